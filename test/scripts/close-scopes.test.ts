import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { build, transform } from 'esbuild';
import { closeScopes } from '../../scripts/close-scopes.js';
import { builtCommand } from '../support/dimtable.ts';
import { folderWith } from '../support/folders.ts';

test('closed chunks give the same values, and an export that is assigned later stays live', async () => {
  const root = folderWith({
    'package.json': '{ "type": "module" }',
    'src/fixed.js': 'export const step = Number("2");',
    'src/own.js': 'export let own = 0;\nexport const raiseOwn = (by) => { own += by; };',
    'node_modules/theirs/index.js':
      'let theirs = 0; const raise = (by) => { theirs += by; }; export { theirs, raise };',
    'src/main.js': `import { step } from './fixed.js'; import { own, raiseOwn } from './own.js';
      import { theirs, raise } from 'theirs';
      export default () => { raiseOwn(step); raise(step + 1); return [own, theirs]; };`,
  });
  const entryPoints = ['src/main.js', 'src/fixed.js', 'src/own.js', 'theirs'];
  const options = { bundle: true, splitting: true, format: 'esm', metafile: true, minifyWhitespace: true };
  const names = { outdir: 'out', entryNames: '[name]', banner: { js: '// A banner' } };
  closeScopes(root, (await build({ absWorkingDir: root, entryPoints, ...options, ...names })).metafile);
  assert.match(readFileSync(join(root, 'out/main.js'), 'utf8'), /=\(function\(step\)\{/);
  assert.deepEqual((await import(join(root, 'out/main.js'))).default(), [2, 3]);
});

test('every file of the built command is a valid module, also one that few commands load', async () => {
  const dist = dirname(builtCommand());
  const files = readdirSync(dist).filter((file) => file.endsWith('.js'));
  assert.ok(files.length > 10);
  for (const sourcefile of files) await transform(readFileSync(join(dist, sourcefile)), { sourcefile, format: 'esm' });
});
