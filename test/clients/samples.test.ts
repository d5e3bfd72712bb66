import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { runDimtable } from '../support/dimtable.ts';
import { folderWith, root } from '../support/folders.ts';
import { output } from '../support/processes.ts';

test('the samples are valid together', async () => {
  const { code, stderr } = await runDimtable(['validate', '-f', join(root, 'config/samples')]);
  assert.equal(code, 0, stderr);
});

// test/engines runs them.
for (const engine of ['flink', 'spark']) {
  test(`examples/${engine} builds, with a valid table`, async () => {
    const built = await output('kubectl', ['kustomize', `examples/${engine}`], {
      cwd: root,
      env: { KUBECONFIG: '/dev/null' },
    });
    const { stdout, stderr } = await runDimtable(['validate', '-f', folderWith({ 'all.yaml': built })]);
    assert.match(stdout, /^products is valid/, stderr);
  });
}
