import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import product from '../../package.json' with { type: 'json' };
import { copyOfCheckout } from '../support/checkout.ts';
import { folderWith, tempFolder } from '../support/folders.ts';
import { pathWith } from '../support/path.ts';
import { freePorts } from '../support/ports.ts';
import { output, run, start } from '../support/processes.ts';
import { servesTheKettle, startSampleShop } from './sample-shop.ts';

const { version } = product;
const manifest = await startSampleShop();

/** Installs as a user would, with Node 20, and gives a folder for PATH. */
async function install(source) {
  const prefix = tempFolder('prefix');
  const env = { PATH: `${pathWith(['node=node20'])}:${process.env.PATH}` };
  await output('npm', ['install', '--global', '--prefer-offline', `--prefix=${prefix}`, source], { cwd: prefix, env });
  assert.deepEqual(
    readdirSync(join(prefix, 'lib/node_modules/dimtable')).filter((name) => !/^[A-Z]/.test(name)),
    ['dist', 'package.json'],
  );
  return { cwd: folderWith({ 'products.yaml': manifest }), env: { PATH: `${join(prefix, 'bin')}:${env.PATH}` } };
}

async function serves(installed) {
  const [http, redis, status] = await freePorts(3);
  const args = `serve -f products.yaml --http-port ${http} --redis-port ${redis} --status-port ${status}`;
  await servesTheKettle(start('dimtable', args.split(' '), installed), http);
}

test('a packed command serves a table on Node 20, and says which commands need a newer one', async () => {
  const cwd = await copyOfCheckout({ packages: true });
  await output('npm', ['pack'], { cwd });
  const installed = await install(join(cwd, `dimtable-${version}.tgz`));
  await serves(installed);
  assert.equal(await output('kubectl-dimtable', ['--version'], installed), `${version}\n`);
  const offline = ['serve', 'validate', 'import', 'ddl', 'check'];
  for (const name of offline) assert.match(await output('dimtable', [name, '--help'], installed), /Example/i);
  assert.match(await output('dimtable', ['ddl', '-f', 'products.yaml'], installed), /CREATE/);
  assert.match(await output('dimtable', ['check', '-f', 'products.yaml'], installed), /Kettle/);
  await output('dimtable', ['validate', '-f', 'products.yaml'], installed);
  const { code, stderr } = await run('dimtable', ['status'], installed);
  assert.equal(code, 1);
  assert.match(stderr, /needs Node 22\.19 or later; this is Node 20/);
});

test('a command installed from a git URL serves a table', async () => {
  const cwd = await copyOfCheckout({ packages: false });
  const git = (line) => output('git', `-c user.name=test -c user.email=test@example.com ${line}`.split(' '), { cwd });
  for (const line of ['init', 'add .', 'commit --no-verify --no-gpg-sign -m all']) await git(line);
  await serves(await install(`git+file://${cwd}`));
});
