// The data folder is a file system of 8Mi, in a mount namespace of the sidecar's own. That needs no root.
import assert from 'node:assert/strict';
import { globSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { RELOAD_REQUESTED_AT } from '../../src/table/schema.ts';
import { createProducts } from '../sidecar/products.ts';
import { builtCommand } from '../support/dimtable.ts';
import { tempFolder } from '../support/folders.ts';
import { startPostgres } from '../support/postgres.ts';
import { start } from '../support/processes.ts';
import { listeningPorts, Serve, tableManifest } from '../support/serve.ts';

const server = await startPostgres();
after(() => server.stop());

test('a load that fills the disk fails with OutOfDisk, leaves no file, and the old rows stay until one fits', async (t) => {
  const products = await createProducts(server, 1000);
  const spec = products.spec({ cache: { policy: 'ALL', storage: 'Disk', maxDisk: '1Gi' } });
  const [folder, file] = [tempFolder('small'), join(tempFolder('serve'), 'table.json')];
  writeFileSync(file, JSON.stringify(tableManifest('a', spec)));
  const ports = ['--http-port', '0', '--redis-port', '0', '--status-port', '0'];
  const command = [process.execPath, builtCommand(), 'serve', '-f', file, '--data-dir', folder, ...ports];
  const child = start('unshare', [
    '-Urm',
    'sh',
    '-c',
    'mount -t tmpfs -o size=8m small "$0" && exec "$@"',
    folder,
    ...command,
  ]);
  t.after(() => child.stop());
  const serve = new Serve(child, await listeningPorts(child), file);
  await serve.ready();

  const used = () =>
    globSync(`/proc/${child.pid}/root${folder}/a/*/*`).reduce((sum, path) => sum + statSync(path).size, 0);
  const versions = async () => (await serve.lookup('a', [1, 500, 1000])).map(([{ version }]) => version);
  const reload = async (version: number, rowBytes: number) => {
    const before = (await serve.status()).tables.a.task.roll;
    await server.query(`UPDATE ${products.base} SET version = ${version}, name = repeat('x', ${rowBytes})`);
    serve.write(tableManifest('a', spec, { [RELOAD_REQUESTED_AT]: String(version) }));
    return child.until('the load to end', async () => {
      const { task } = (await serve.status()).tables.a;
      return task.roll > before && task.state !== 'running' && task;
    });
  };

  const before = used();
  const { error } = await reload(2, 20_000);
  assert.match(`${error?.reason}: ${error?.message}`, /^OutOfDisk: .*no space left on device/);
  assert.deepEqual(await versions(), [1, 1, 1]);
  await child.until('its files to go', () => before > 0 && used() === before);

  await reload(3, 4000);
  await child.until('the new rows', async () => String(await versions()) === '3,3,3');
});
