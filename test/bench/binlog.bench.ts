// The lag of a table that follows a binlog, in turn with the same table under a publication.
import assert from 'node:assert/strict';
import { PlannedPods, TABLE } from '../sidecar/planned-pods.ts';
import { FLAVOURS, startMysql } from '../support/mysql.ts';
import { startPostgres } from '../support/postgres.ts';
import { until } from '../support/wait.ts';
import { lag, whileChanging } from './lookups/changes.ts';
import { ALLOCATOR } from './lookups/drivers.ts';
import { markdownWithTargets } from './lookups/figures.ts';
import { fillMysql, fillPostgres, manifest } from './lookups/products.ts';

const ROWS = 1_000_000;
const ROUNDS = 3;
const MARKS = 400;

const settings = { wal_level: 'logical', shared_buffers: '512MB', full_page_writes: 'off' };
const postgres = await startPostgres({ log: false, settings });
await fillPostgres(postgres, 'products', ROWS, { logged: true });
await postgres.query('ALTER TABLE products ADD PRIMARY KEY (id); CREATE PUBLICATION dim FOR TABLE products');
const { spec } = manifest(postgres, 'products', { policy: 'ALL' });
const ways = [{ server: postgres, source: spec.source, follow: { publication: 'dim' }, lags: [] }];
for (const flavour of FLAVOURS) {
  const server = await startMysql({ flavour, binlog: true, log: false, settings: { innodb_buffer_pool_size: '512M' } });
  await fillMysql(server);
  const source = { mysql: { ...server.source('products'), sslMode: 'disable' }, secretRef: { name: 'db' } };
  ways.push({ server, source, follow: { binlog: {} }, lags: [] });
}

async function measure({ server, source, follow }): Promise<number> {
  const secret = source.secretRef && { username: server.username, password: server.password };
  const followed = { ...spec, source, reload: { follow, maxConcurrent: '100%' } };
  const fleet = new PlannedPods(followed, { secret, env: ALLOCATOR, interval: 250 });
  await fleet.add(4);
  await fleet.settled();
  const [seconds] = await whileChanging(server, ROWS, () => lag(server, fleet, MARKS));
  const rows = await server.query('SELECT id, price FROM products WHERE id % 97 = 0 ORDER BY id');
  const [keys, prices] = [rows.map(({ id }) => Number(id)), rows.map(({ price }) => price)];
  for (const { client } of fleet.pods) {
    const served = async () => (await client.lookup(TABLE, keys)).map(([{ price }]) => price);
    await until('the last change', async () => !assert.deepEqual(await served(), prices));
  }
  assert.equal(fleet.events.filter(({ reason }) => reason === 'RollStarted').length, 1);
  await fleet.stop();
  return seconds;
}

for (let round = 0; round < ROUNDS; round++) for (const way of ways) way.lags.push(await measure(way));
await Promise.all(ways.map(({ server }) => server.stop()));
const [publication, ...binlogs] = ways;
const about = {
  unit: 's',
  against: 'a publication',
  theirs: publication.lags,
  better: 'less',
  must: 2,
  aim: 1,
} as const;
const figures = binlogs.map(({ server, lags }) => ({
  ...about,
  measure: `lag under ${server.flavour}'s binlog, p99`,
  ours: lags,
}));
console.log(markdownWithTargets(figures));
