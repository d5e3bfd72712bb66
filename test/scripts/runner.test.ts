import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { folderWith, root } from '../support/folders.ts';
import { run } from '../support/processes.ts';

const file = (body) => `import { test } from 'node:test';\n${body}`;
const cwd = folderWith({
  'test/durations.json': '{ "test/good-z.test.ts": 100 }',
  'test/good-a.test.ts': file("test('a', () => {}); test('b', () => {});"),
  'test/good-z.test.ts': file("test('a', () => {});"),
  'test/e2e/good.test.ts': file("test('a', () => {});"),
  'test/e2e/good.real.test.ts': file("test('a', () => {});"),
  'test/node/main.ts': file("test('a', () => {}); test('b', () => {});"),
  'test/bad-throws.test.ts': file("test('a', () => { throw new Error('the cause'); });"),
  'test/bad-skips.test.ts': file("test.skip('a', () => {});"),
  'test/bad-crashes.test.ts': "throw new Error('at the start');",
  'test/bad-empty.test.ts': '',
});
const runTests = (...args) => run(process.execPath, [join(root, 'scripts/test.ts'), '--jobs=1', ...args], { cwd });

test('the longest files run first, and the quick subset leaves out the slow ones', async () => {
  const { code, stdout } = await runTests('good');
  assert.equal(code, 0);
  assert.deepEqual(stdout.match(/test\/\S+/g), ['test/good-z.test.ts', 'test/e2e/good.test.ts', 'test/good-a.test.ts']);
  assert.match(stdout, /\n4 passed, 0 failed\n$/);
  assert.match((await runTests('--quick', 'good')).stdout, /\n3 passed, 0 failed\n$/);
});

test('the real subset has the files that the others leave out, and the real node last', async () => {
  const { code, stdout } = await runTests('--real');
  assert.equal(code, 0);
  assert.deepEqual(stdout.match(/test\/\S+/g), ['test/e2e/good.real.test.ts', 'test/node/main.ts']);
  assert.match(stdout, /\n3 passed, 0 failed\n$/);
});

test('a failure, a skip, a crash and an empty file each fail the run, and so does running nothing', async () => {
  const { code, stdout } = await runTests('bad');
  assert.equal(code, 1);
  assert.match(stdout, /the cause/);
  assert.match(stdout, /at the start/);
  assert.match(stdout, /\n0 passed, 4 failed\n$/);
  assert.equal((await runTests('nothing')).code, 1);
});
