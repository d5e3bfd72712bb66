import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { FLAVOURS } from '../../support/mysql.ts';
import { secretManifest, startServe, tableManifest } from '../../support/serve.ts';
import { until } from '../../support/wait.ts';
import { columnCases } from './column-cases.ts';
import { feedOf, mysqlInShanghai, postgresInShanghai, stampedTable } from './stamped.ts';

const [postgres, ...others] = await Promise.all([postgresInShanghai(), ...FLAVOURS.map(mysqlInShanghai)]);
after(() => Promise.all([postgres, ...others].map(({ server }) => server.stop())));

for (const db of others) describe(`a column's feed on ${db.name}`, () => columnCases(db));

const BATCH = 250_000;
/** A question about so many rows gets only a fifth of the time. */
const SLOWLY = { timeout: 600_000 };

test('a batch in the overlap of a feed that opens is named again in parts, and is no backlog', async (t) => {
  const table = await stampedTable(postgres, { rows: BATCH, type: 'timestamp(0)', stamp: postgres.at(5) });
  const { ask, room } = await feedOf(t, table);
  const named = new Set();
  await until(
    'every key',
    async () => {
      const keys = await ask();
      assert.ok(keys.length <= 50_000);
      for (const key of keys) named.add(key);
      return named.size === BATCH;
    },
    SLOWLY,
  );
  assert.ok(room.held < 36 * BATCH);
});

test('a batch under a long overlap ends in one scan, and changes are followed after it', async (t) => {
  const table = await stampedTable(postgres, { rows: BATCH, stamp: postgres.at(-3000) });
  const spec = {
    source: { postgres: { ...postgres.server.source(table.name) }, secretRef: { name: 'db' } },
    columns: ['id', 'v'].map((name) => ({ name, type: 'INT' })),
    key: ['id'],
    cache: { policy: 'ALL', ttl: '1d' },
    reload: { follow: { column: 'stamp', overlap: '30m' } },
  };
  const serve = await startServe([secretManifest('db', table.secret), tableManifest('batch', spec)]);
  t.after(() => serve.stop());
  const has = (id, v) =>
    until(`${id} to be ${v}`, async () => (await serve.lookup('batch', [id]))[0][0].v === v, SLOWLY);
  await has(1, 0);
  await table.sql(`UPDATE @ SET v = 1, stamp = ${postgres.at(0)}`);
  await has(1, 1);
  for (const id of [1, BATCH]) {
    await table.write(id, postgres.at(0));
    await has(id, 2);
  }
  assert.equal(await serve.metric('dimtable_loads_total{table="batch",kind="scan",result="done"}'), 2);
});

test('a long transaction beside many changes makes the feed read them again only when it ends', async (t) => {
  const table = await stampedTable(postgres, { rows: 60_000, stamp: postgres.at(-3000) });
  const { ask, settle, position } = await feedOf(t, table);
  const writer = await postgres.server.connect();
  t.after(() => writer.end());
  await writer.query(`BEGIN; ${table.update(1, postgres.at(0))}`);
  await table.sql(`UPDATE @ SET stamp = ${postgres.at(0)} WHERE id > 1`);
  const rowsOfNextQuestion = async () => (await table.sql(`SELECT FROM @ WHERE stamp > '${position()}'`)).length;
  await until('the feed to pass the batch', async () => (await ask()) && (await rowsOfNextQuestion()) === 0);
  await settle(2, postgres.at(0));
  await writer.query('COMMIT');
  // The day's 60,000 rows are read only once a minute.
  await until('the transaction', async () => (await ask()).includes(1), { timeout: 30_000 });
});
