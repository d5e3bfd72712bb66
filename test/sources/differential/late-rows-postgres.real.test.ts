import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { createPrices } from '../../sidecar/follow/prices.ts';
import { PlannedPods, TABLE } from '../../sidecar/planned-pods.ts';
import { startPostgres } from '../../support/postgres.ts';
import { startProxy } from '../../support/proxy.ts';
import { until } from '../../support/wait.ts';
import { ON_DISK } from './followed.ts';
import { lateRowCases } from './late-rows.ts';

// A session that turns synchronous_commit on waits for a standby that never comes: in the log, and not yet visible.
const settings = { wal_level: 'logical', synchronous_standby_names: 'absent', synchronous_commit: 'local' };
const server = await startPostgres({ log: false, settings });
const proxy = await startProxy(server.port);
after(() => Promise.all([server.stop(), proxy.close()]));
await server.query('CREATE PUBLICATION everything FOR ALL TABLES');

async function connect() {
  const [writer, releaser] = await Promise.all([server.connect(), server.connect()]);
  await writer.query('SET synchronous_commit = on');
  const held = `FROM pg_stat_activity WHERE pid = ${writer.processID} AND wait_event = 'SyncRep'`;
  const release = async () => {
    await until('a held commit', async () => (await releaser.query(`SELECT ${held}`)).rowCount);
    await sleep(40);
    await releaser.query(`SELECT pg_cancel_backend(pid) ${held}`);
  };
  let released = Promise.resolve();
  return {
    query: (sql) => {
      if (sql === 'COMMIT') released = released.then(release);
      return writer.query(sql);
    },
    end: () => released.then(() => Promise.all([writer.end(), releaser.end()])),
  };
}

const source = {
  source: (selection) => ({ postgres: { endpoint: proxy.endpoint, database: server.database, ...selection } }),
  connect,
  create: (name, columns) =>
    server.query(`CREATE TABLE ${name} (${columns}); ALTER TABLE ${name} REPLICA IDENTITY FULL`),
  stamps: ['timestamptz'],
  proxy,
  server,
};
lateRowCases('a publication', source, { publication: 'everything' });
lateRowCases('a publication, on Disk', source, { publication: 'everything' }, ON_DISK);

test('a pin answers from its rows on every pod, with no wait and no read, until it is taken away', async (t) => {
  const prices = await createPrices(server);
  const fleet = new PlannedPods({
    ...prices.spec({ follow: prices.publication }),
    cache: { policy: 'ALL', onMiss: 'Wait' },
  });
  t.after(() => fleet.stop());
  await fleet.add(2);
  await fleet.settled();
  const pinned = await prices.rows();
  await prices.sql('BEGIN; TRUNCATE @; INSERT INTO @ SELECT i, 2 FROM generate_series(1, 105) i; COMMIT');
  const truncated = Date.now();
  const { snapshots } = await fleet.status('a history', ({ snapshots, roll }) => !roll && snapshots);
  fleet.annotate('pin', snapshots[0].id);
  await fleet.add();
  const clients = fleet.pods.map(({ client }) => client);
  await fleet.until('the pinned rows', () => prices.areIn(clients, pinned));
  for (const client of clients) {
    const costs = async () => (await client.metrics()).match(/^dimtable_(waits|source_requests)_total.*/gm);
    const before = await costs();
    const { results, asOf } = await client.answer(TABLE, [1, 105], 'now');
    assert.deepEqual([results, await costs()], [[pinned[0], []], before]);
    assert.ok(asOf <= truncated);
  }
  fleet.annotate('pin');
  await fleet.settled();
  await prices.sql('INSERT INTO @ VALUES (106, 3)');
  await prices.areIn(clients);
});
