import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { BASE_MEMORY } from '../../../src/protocol/container.ts';
import { tempFolder } from '../../support/folders.ts';
import { startPostgres } from '../../support/postgres.ts';
import { PlannedPods, TABLE } from '../planned-pods.ts';
import { createProducts, range } from '../products.ts';

const ROWS = 10_000;

test('a pod with no room for a change set that fits its lead gets the rows by a copy, with no scan', async (t) => {
  const server = await startPostgres({ settings: { wal_level: 'logical' } });
  t.after(() => server.stop());
  const products = await createProducts(server, ROWS);
  const update = (version) =>
    server.query(`UPDATE ${products.base} SET version = ${version}, name = repeat('x', 1000)`);
  await update(1);
  await server.query(`CREATE PUBLICATION dim FOR TABLE ${products.base}`);
  const source = { postgres: server.source(products.base) };
  const env = {};
  const fleet = new PlannedPods(products.spec({ source, reload: { follow: { publication: 'dim' } } }), { env });
  t.after(() => fleet.stop());
  await fleet.add();
  await fleet.settled();
  // The pool holds the table twice, and no more.
  const file = join(tempFolder('limit'), 'memory');
  writeFileSync(file, String(BASE_MEMORY + 21 * 2 ** 20));
  Object.assign(env, { DIMTABLE_MEMORY_LIMIT_FILE: file, DIMTABLE_BASE_MEMORY: String(BASE_MEMORY) });
  await fleet.add();
  await fleet.settled();

  const [small] = fleet.followers;
  const copies = () => small.client.metric(`dimtable_loads_total{table="${TABLE}",kind="copy",result="done"}`);
  for (const version of [2, 3]) {
    await update(version);
    await fleet.until(`version ${version}`, async () => {
      const rows = await small.client.lookup(TABLE, range(ROWS));
      return rows.every(([row]) => row.version === version);
    });
    await fleet.settled();
    assert.equal(await copies(), version);
  }
  assert.equal(fleet.events.filter(({ reason }) => reason === 'RollStarted').length, 1);
});
