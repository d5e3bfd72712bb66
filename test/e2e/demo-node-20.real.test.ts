import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startDemo } from '../demo/start.ts';
import { copyOfCheckout } from '../support/checkout.ts';
import { pathWith } from '../support/path.ts';

test('with only Node 20, make demo says what to install, and shows a reload, a window and a new row on PGlite', async (t) => {
  const cwd = await copyOfCheckout({ packages: true });
  const basics = ['make', 'sh', 'bash', 'sort', 'mkdir', 'dirname', 'uname', 'rm', 'sleep'];
  const PATH = pathWith(['node=node20', 'npm', 'npx', ...basics]);
  const args = ['demo', '--assume-old=node_modules/.installed'];
  const { demo, leavesNothing } = startDemo(t, 'make', args, { cwd, env: { PATH, MAKEFLAGS: undefined } });
  const { code, stdout, stderr } = await demo.exited;
  assert.equal(code, 0, demo.output);
  assert.match(stderr, /- Node 24.*- PostgreSQL 16.*micromamba, mamba or conda/s);
  assert.deepEqual(stdout.match(/(?<=\{"id":1,"name":"Kettle","price":")[\d.]+/g), ['19.90', '24.90', '29.90']);
  assert.match(stdout, /onMiss: Source.*\{"id":10001,"name":"Toaster"/s);
  await leavesNothing();
});
