// A table that follows a publication, against rolls, against a still table, and at ten times its rows.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { PlannedPods, TABLE } from '../sidecar/planned-pods.ts';
import type { TestPod } from '../sidecar/test-pod.ts';
import { startPostgres } from '../support/postgres.ts';
import { until } from '../support/wait.ts';
import { lag, whileChanging } from './lookups/changes.ts';
import { ALLOCATOR, CLIENTS, memoryOf, redisBenchmark } from './lookups/drivers.ts';
import { type Figure, markdownWithTargets } from './lookups/figures.ts';
import { fillPostgres, manifest } from './lookups/products.ts';

const ROWS = 1_000_000;
const BURST = 20_000;
const ROUNDS = 5;
const FOLLOW = { follow: { publication: 'dim' } };

const settings = { wal_level: 'logical', shared_buffers: '2GB', max_wal_size: '8GB', full_page_writes: 'off' };
const server = await startPostgres({ log: false, settings });
const figures: Figure[] = [];
const announce = (part: string) => console.error(`${Math.round(process.uptime())} s: ${part}`);

async function create(table: string, rows: number): Promise<void> {
  await fillPostgres(server, table, rows, { logged: true });
  await server.query(`ALTER TABLE ${table} ADD PRIMARY KEY (id)`);
}

async function start(table: string, pods: number, reload: object, ttl?: string): Promise<PlannedPods> {
  const { spec } = manifest(server, table, { policy: 'ALL', maxMemory: '1Gi', ttl });
  const fleet = new PlannedPods(
    { ...spec, reload: { ...reload, maxConcurrent: '100%' } },
    { env: ALLOCATOR, interval: 250 },
  );
  await fleet.add(pods);
  await fleet.status('its pods', (status) => status.pods.ready === pods);
  return fleet;
}

async function assertRight({ pods }: PlannedPods, table: string): Promise<void> {
  const rows = await server.query(
    `SELECT id::int, name, category, price, in_stock FROM ${table} WHERE id % 997 = 0 ORDER BY id`,
  );
  const keys = rows.map(({ id }) => id);
  for (const pod of pods) {
    await until('the last change', async () => !assert.deepEqual((await pod.client.lookup(TABLE, keys)).flat(), rows));
  }
}

/** A server's processes tell their counts when they end. */
async function rowsRead(): Promise<number> {
  const sql = "SELECT seq_tup_read + idx_tup_fetch AS n FROM pg_stat_user_tables WHERE relname = 'products'";
  return Number((await server.query(sql))[0].n);
}

async function freshness(): Promise<void> {
  const marks = 400;
  const before = await rowsRead();
  const followed = await start('products', 4, FOLLOW);
  const [ours, changed] = await whileChanging(server, ROWS, () => lag(server, followed, marks));
  await followed.stop();
  await until(
    'its connections to end',
    async () => (await server.query("SELECT FROM pg_stat_activity WHERE application_name = 'dimtable'")).length === 0,
  );
  // The first scan read every row, and each update read its own.
  const read = (await rowsRead()) - before - ROWS - (changed + marks);

  const rolled = await start('products', 4, {}, '1s');
  const [theirs] = await whileChanging(server, ROWS, () => lag(server, rolled, marks));
  await rolled.stop();
  const measure = 'from a commit to its answer in the last of four pods, p99';
  figures.push(
    {
      measure,
      unit: 's',
      ours: [ours],
      against: 'rolls at `ttl: 1s`',
      theirs: [theirs],
      better: 'less',
      must: 0.25,
      aim: 0.05,
    },
    {
      measure: 'rows read at the source',
      unit: 'rows',
      ours: [read],
      against: 'changed',
      theirs: [changed + marks],
      better: 'less',
      must: 2,
      aim: 1,
    },
  );
}

const metricOf = (pod: TestPod, name: string, labels = '') =>
  pod.client.metric(`dimtable_${name}{table="${TABLE}"${labels}}`);
const compactions = async (pod: TestPod) => (await metricOf(pod, 'loads_total', ',kind="compact",result="done"')) ?? 0;

/** Changes the table's rows in turn, as fast as the pod takes them, until `done`. Gives its CPU for each, in µs. */
async function burst(pod: TestPod, table: string, rows: number, done: (changed: number) => Promise<boolean> | boolean) {
  const cpu = () => pod.client.metric('process_cpu_seconds_total');
  const [cpuBefore, keysBefore] = [await cpu(), await metricOf(pod, 'follow_keys_total')];
  let changed = 0;
  for (; !(await done(changed)); changed += BURST) {
    await server.query(
      `UPDATE ${table} SET price = price + 1 WHERE id >= ${changed % rows} AND id < ${(changed % rows) + BURST}`,
    );
    const taken = async () => (await metricOf(pod, 'follow_keys_total')) >= keysBefore + changed;
    await until('the burst before', taken, { interval: 50 });
  }
  return (1e6 * ((await cpu()) - cpuBefore)) / changed;
}

/** V8 gives back what it has used after some eight idle seconds. */
const settledMemory = (pods: TestPod[]) => sleep(12_000).then(() => pods.map(({ child }) => memoryOf(child.pid)));

async function lookups(pod: TestPod): Promise<void> {
  const still = await start('products', 1, {});
  // Half of what a compaction waits for.
  await burst(pod, 'products', ROWS, (changed) => changed >= 40_000);
  const load = { rows: ROWS, keys: 100, clients: CLIENTS, pipeline: 1 };
  const rate = async ({ client }: TestPod, seed: number) =>
    (await redisBenchmark(client.ports.redis, load, 20_000, seed)).rate / 1e6;
  const [ours, theirs] = [[], []];
  await whileChanging(server, ROWS, async () => {
    for (let seed = 0; seed <= ROUNDS; seed++) {
      ours.push(await rate(pod, seed + 1));
      theirs.push(await rate(still.pods[0], seed + 1));
    }
  });
  await still.stop();
  const rounds = { ours: ours.slice(1), theirs: theirs.slice(1) };
  figures.push({
    measure: 'MGET of 100',
    unit: 'M keys/s',
    ...rounds,
    against: 'a still table',
    better: 'more',
    must: 0.8,
    aim: 0.95,
  });
}

async function costs(): Promise<void> {
  const small = await start('products', 2, FOLLOW);
  const pods = [small.lead, small.followers[0]];
  const fresh = await settledMemory(pods);
  announce('lookups');
  await lookups(pods[1]);
  announce('every row, five times');
  const theirs = [await burst(pods[1], 'products', ROWS, (changed) => changed >= 5 * ROWS)];
  await assertRight(small, 'products');
  for (const [i, used] of (await settledMemory(pods)).entries()) {
    const measure = `memory of ${i === 0 ? 'the lead' : 'another pod'} after every row has changed five times`;
    figures.push({
      measure,
      unit: 'MiB',
      ours: [used],
      against: 'a fresh load',
      theirs: [fresh[i]],
      better: 'less',
      must: 1.5,
      aim: 1.2,
    });
  }
  await small.stop();

  announce('10,000,000 rows');
  await create('many', 10 * ROWS);
  const large = await start('many', 2, FOLLOW);
  const [pod] = large.followers;
  const ours = [await burst(pod, 'many', 10 * ROWS, async () => (await compactions(pod)) > 0)];
  await assertRight(large, 'many');
  await large.stop();
  const measure = "a pod's CPU for a change at 10,000,000 rows, with compaction";
  figures.push({ measure, unit: 'µs', ours, against: '1,000,000 rows', theirs, better: 'less', must: 2, aim: 1.2 });
  for (const { events } of [small, large])
    assert.equal(events.filter(({ reason }) => reason === 'RollStarted').length, 1);
}

await create('products', ROWS);
await server.query('CREATE PUBLICATION dim FOR ALL TABLES');
announce('lag');
await freshness();
await costs();
await server.stop();
console.log(markdownWithTargets(figures));
