import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { currentFile, damage } from '../../store/files.ts';
import { tempFolder } from '../../support/folders.ts';
import { startPostgres } from '../../support/postgres.ts';
import { startServe, tableManifest } from '../../support/serve.ts';
import { until } from '../../support/wait.ts';
import { createProducts, rowsOf } from '../products.ts';

test('dimtable serve scans again for a file that it finds damaged, of a whole table and of shares', async (t) => {
  const server = await startPostgres();
  t.after(() => server.stop());
  const products = await createProducts(server, 20_000);
  const cache = { policy: 'ALL', storage: 'Disk', maxDisk: '10Mi' };
  const tables = { whole: cache, shares: { ...cache, partitioned: true } };
  const folder = tempFolder('data');
  const manifests = Object.entries(tables).map(([name, cache]) => tableManifest(name, products.spec({ cache })));
  const serve = await startServe(manifests, { args: ['--data-dir', folder] });
  t.after(() => serve.stop());
  await serve.claim('shares', 0, 1);
  for (const name of Object.keys(tables)) {
    const path = currentFile({ dataFile: (file) => join(folder, file) }, name);
    damage(path, 'product 7000');
    await assert.rejects(serve.lookup(name, [7000]), /503.*checksum/s);
    assert.deepEqual(await until('its scan', () => serve.lookup(name, [7000])), rowsOf([7000], 1));
  }
  assert.deepEqual([await products.scans(), await products.lookups()], [4, 0]);
});
