import assert from 'node:assert/strict';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import manifest from '../../../package.json' with { type: 'json' };
import { root } from '../../support/folders.ts';
import { freePort } from '../../support/ports.ts';
import { output, start } from '../../support/processes.ts';
import { startServe } from '../../support/serve.ts';
import { manifests } from '../flink/tables.ts';
import { installPackage, PACKAGE } from './package.ts';

const { python, pg, wheels, site, env, unittests } = await installPackage(['requirements.txt']);

test('the wheel has the version of the product, and is typed', () => {
  assert.deepEqual(readdirSync(wheels), [`dimtable-${manifest.version}-py3-none-any.whl`]);
  assert.ok(existsSync(join(site, 'dimtable/py.typed')));
});

test('ruff finds nothing', async () => {
  const options = ['--no-cache', '--config', join(PACKAGE, 'pyproject.toml'), PACKAGE, import.meta.dirname];
  await output(python, ['-m', 'ruff', 'check', ...options], { cwd: root });
  await output(python, ['-m', 'ruff', 'format', '--check', ...options], { cwd: root });
});

test('lookups, and joins with pandas', () => unittests('test_lookups'));

test('lookups and joins with a not-before time', () => unittests('test_not_before'));

test("a lookup outlasts the sidecar's restart, and gives up on one that stays away", async (t) => {
  const port = await freePort();
  const serve = () => startServe(manifests(pg).slice(5, 6), { args: ['--http-port', String(port)] });
  let own = await serve();
  t.after(() => own.stop());
  const script = `
import dimtable
client = dimtable.Client()
print(client.lookup("products", [1])[0][0]["price"], flush=True)
input()
try:
    dimtable.lookup("products", [1], retry_timeout=0.1)
except dimtable.Unavailable as error:
    print(error, flush=True)
print(client.lookup("products", [2])[0][0]["price"])`;
  const child = start(python, ['-S', '-c', script], { env: { ...env, DIMTABLE_URL: own.url } });
  await child.waitForOutput(/0\.25/);
  await own.child.stop('SIGKILL');
  child.process.stdin.write('\n');
  await child.waitForOutput(/no answer from the sidecar at http:.* within 0.1 s: .*refused/);
  own = await serve();
  assert.match((await child.exited).stdout, /\n0\.50\n$/);
});
