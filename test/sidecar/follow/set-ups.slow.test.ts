import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { reportSchema } from '../../../src/protocol/report.ts';
import { checkTable } from '../../../src/table/table.ts';
import { runDimtable } from '../../support/dimtable.ts';
import { startPostgres } from '../../support/postgres.ts';
import { secretManifest, tableManifest } from '../../support/serve.ts';
import { PlannedPods, TABLE } from '../planned-pods.ts';
import { createPrices } from './prices.ts';

const [logical, replica] = await Promise.all([startPostgres({ settings: { wal_level: 'logical' } }), startPostgres()]);
after(() => Promise.all([logical.stop(), replica.stop()]));
const secret = { username: logical.username, password: logical.password };

const check = (spec) => {
  const input = [tableManifest(TABLE, spec), secretManifest('db', secret)].map((each) => JSON.stringify(each));
  return runDimtable(['check', '-f', '-'], { input: input.join('\n---\n') });
};

const BAD = {
  'no such column': { follow: { column: 'stmap' }, error: /column "stmap" is not in public.prices/ },
  'a column that is no timestamp': { follow: { column: 'price' }, error: /must be a timestamp .* "price"/ },
  'no such publication': { sql: 'DROP PUBLICATION @', error: /no publication "prices_\d+"\. Run: CREATE PUBLICATION/ },
  'a table that is not in it': { sql: 'ALTER PUBLICATION @ DROP TABLE @', error: /is not in the publication/ },
  'a publication of inserts': { sql: "ALTER PUBLICATION @ SET (publish = 'insert')", error: /leaves out some kinds/ },
  'a row filter': { sql: 'ALTER PUBLICATION @ SET TABLE @ WHERE (id > 5)', error: /has a row filter/ },
  'a key outside the replica identity': { key: ['id', 'price'], error: /"price" is outside the replica identity/ },
  'no REPLICATION right': { secretRef: { name: 'db' }, error: /may not read a publication\. Run: ALTER ROLE/ },
  'the wrong wal_level': { server: replica, error: /wal_level is replica.* Run: ALTER SYSTEM/ },
};

describe('a bad set-up', { concurrency: 2 }, () => {
  for (const [name, { server = logical, sql, follow, key = ['id'], secretRef, error }] of Object.entries(BAD)) {
    test(`${name} is named by check and in the status, and the table is served`, async (t) => {
      const prices = await createPrices(server);
      if (sql) await prices.sql(sql);
      const spec = { ...prices.spec({ follow: follow ?? prices.publication }), key };
      spec.source.secretRef = secretRef;
      const fleet = new PlannedPods(spec, { secret });
      t.after(() => fleet.stop());
      const [{ code, stderr }] = await Promise.all([check(spec), fleet.add()]);
      assert.equal(code, 1);
      assert.match(stderr, error);
      const {
        UpToDate,
        Ready,
        follow: status,
      } = await fleet.status('the error', (s) => s.UpToDate.reason === 'FollowFailing');
      assert.match(UpToDate.message, error);
      assert.deepEqual([Ready.status, status.state], ['True', 'Failing']);

      const cure = [...stderr.matchAll(/Run: (.*)/g)].map(([, line]) => line.replace('<user>', server.username));
      if (cure.length === 0 || server === replica) return;
      const reported = JSON.stringify(reportSchema.parse(await fleet.pods[0].client.status()));
      assert.match(reported, cure.length === 1 ? /\. Run: .*;"/ : /\. `dimtable check` prints the SQL"/);
      for (const line of cure) await server.query(line);
      await fleet.settled();
    });
  }
});

test('check warns of a column with no index, and its SQL mends that', async () => {
  const prices = await createPrices(logical);
  await prices.sql('DROP INDEX @_stamp_idx');
  const spec = prices.spec({ follow: prices.column });
  const { code, stdout } = await check(spec);
  assert.equal(code, 0);
  await logical.query(/no index starts with "stamp".* Run: (CREATE INDEX CONCURRENTLY .*)/.exec(stdout)[1]);
  assert.doesNotMatch((await check(spec)).stdout, /no index/);
});

test('a table that cannot be followed is invalid, and the message says why', async () => {
  const { spec, publication, column } = await createPrices(logical).then((prices) => ({
    ...prices,
    spec: prices.spec({}),
  }));
  const errorOf = (follow, changes = {}) =>
    checkTable(TABLE, { ...spec, reload: { follow }, ...changes }).errors?.[0].message;
  const sql = { endpoint: 'db:1', database: 'shop' };
  assert.equal(errorOf(publication, { cache: { policy: 'ALL' } }), undefined);
  assert.match(errorOf(column, { cache: { policy: 'ALL' } }), /needs cache.ttl or reload.schedule/);
  assert.match(errorOf({ ...column, ...publication }), /exactly one of/);
  assert.match(errorOf(column, { cache: { policy: 'LRU' } }), /policy ALL/);
  assert.match(errorOf(publication, { cache: { policy: 'ALL', partitioned: true } }), /partitioned/);
  assert.match(errorOf(publication, { source: { mysql: { ...sql, table: 't' } } }), /only PostgreSQL/);
  assert.match(errorOf(publication, { source: { postgres: { ...sql, query: 'SELECT 1' } } }), /not a query/);
});
