import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { startPostgres } from '../support/postgres.ts';
import { until } from '../support/wait.ts';
import { check, findsNewRows, init } from './logs.ts';

const server = await startPostgres({ log: false, settings: { wal_level: 'logical' } });
after(() => server.stop());
await server.query(`CREATE TABLE items (id int PRIMARY KEY); INSERT INTO items VALUES (1);
  CREATE TABLE parts (id int PRIMARY KEY, at timestamptz) PARTITION BY RANGE (id);
  CREATE TABLE parts_all PARTITION OF parts DEFAULT; INSERT INTO parts VALUES (1);
  CREATE PUBLICATION a_inserts FOR TABLE parts WITH (publish = 'insert'); CREATE PUBLICATION b_all FOR TABLE parts`);

const count = async (from: string) => (await server.query(`SELECT FROM ${from}`)).length;

test('init says what SQL the log needs, and once that has run, writes a table that misses no committed row', async (t) => {
  for (const needed of [/^CREATE PUBLICATION "dimtable_items" FOR TABLE/, /^ALTER ROLE dim_reader REPLICATION/]) {
    const publications = await count('pg_publication');
    const { spec, sql } = await init('postgres', server, 'items');
    assert.deepEqual([spec.cache, spec.reload], [{ policy: 'ALL', ttl: '1h', maxMemory: '8Mi' }, undefined]);
    assert.equal(await count('pg_publication'), publications);
    assert.match(sql.join('\n'), needed);
    for (const line of sql) await server.query(line);
  }
  const { spec, yaml, sql } = await init('postgres', server, 'items');
  assert.deepEqual(spec.cache, { policy: 'ALL', maxMemory: '8Mi', onMiss: 'Wait' });
  assert.deepEqual([spec.reload, sql], [{ follow: { publication: 'dimtable_items' } }, []]);
  await until('no slot to be left', async () => (await count('pg_replication_slots')) === 0);
  assert.match(await check(yaml), /gets 128Mi more\n +Follows +the publication "dimtable_items"\n +Misses +.* waits/);
  await findsNewRows(t, server, yaml, 'items');
});

test("init takes the publication that suits the table, and check prints a feed's warnings", async () => {
  await server.query(`ALTER ROLE ${server.username} REPLICATION`);
  const { spec, yaml } = await init('postgres', server, 'parts');
  assert.deepEqual(spec.reload, { follow: { publication: 'b_all' } });
  const byColumn = yaml.replace('publication: b_all', 'column: at').replace('onMiss: Wait', 'ttl: 1d');
  assert.match(await check(byColumn), /Follows +the column "at", every 1s\n +Warning +.*"at" may be null/);
});
