// What `onMiss: Wait` costs a miss, the source and a hit, while the table changes. ROWS=N makes the table smaller.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { PlannedPods, TABLE } from '../sidecar/planned-pods.ts';
import { range } from '../sidecar/products.ts';
import { Random } from '../sources/differential/random.ts';
import { startPostgres } from '../support/postgres.ts';
import { type SidecarClient, startServe } from '../support/serve.ts';
import { whileChanging, whilePacing } from './lookups/changes.ts';
import { ALLOCATOR, CLIENTS, redisBenchmark } from './lookups/drivers.ts';
import { type Figure, markdownWithTargets, median } from './lookups/figures.ts';
import { fillPostgres, manifest, redisKey } from './lookups/products.ts';

const ROWS = Number(process.env.ROWS ?? 1_000_000);
const ROUNDS = 5;
const MISSES = 10_000;

const settings = { wal_level: 'logical', shared_buffers: '1GB', shared_preload_libraries: 'pg_stat_statements' };
const server = await startPostgres({ log: false, settings });
const { username, password } = server;
await fillPostgres(server, 'products', ROWS, { logged: true });
await server.query(`ALTER TABLE products ADD PRIMARY KEY (id); CREATE PUBLICATION dim FOR TABLE products;
  ALTER ROLE ${username} REPLICATION; CREATE EXTENSION pg_stat_statements`);

const cacheOf = (onMiss: string) => ({ policy: 'ALL', maxMemory: '1Gi', onMiss });
const { spec } = manifest(server, 'products', cacheOf('Wait'));
const fleet = new PlannedPods(
  {
    ...spec,
    source: { ...spec.source, secretRef: { name: 'db' } },
    reload: { follow: { publication: 'dim' }, maxConcurrent: '100%' },
  },
  { env: ALLOCATOR, interval: 250, secret: { username, password } },
);
await fleet.add(4);
await fleet.settled();
const follower = fleet.followers[0].client;

const figures: Figure[] = [];
const random = new Random(1);
const announce = (part: string) => console.error(`${Math.round(process.uptime())} s: ${part}`);
const redisOf = ({ ports }: SidecarClient) => new Redis(ports.redis, '127.0.0.1');
const metricOf = (client: SidecarClient, name: string) => client.metric(`dimtable_${name}_total{table="${TABLE}"}`);
let lastMissing = 10 * ROWS;
let lastInserted = ROWS;

async function miss(redis: Redis): Promise<void> {
  assert.equal(await redis.get(redisKey(++lastMissing)), null);
}

/** Commits a row, and must find it at once on every pod. */
async function checkLateRow(): Promise<void> {
  const id = lastInserted++;
  await server.query(`INSERT INTO products (id, name) VALUES (${id}, 'late')`);
  const answers = await Promise.all(fleet.pods.map(({ client }) => client.lookup(TABLE, [id])));
  for (const [rows] of answers) assert.equal(rows[0]?.name, 'late');
}

/** The median of some misses, in milliseconds. */
async function timeMisses(redis: Redis, count: number, pause: () => unknown): Promise<number> {
  const times = [];
  while (times.length < count) {
    await pause();
    const began = performance.now();
    await miss(redis);
    times.push(performance.now() - began);
  }
  return median(times);
}

async function oneMiss(): Promise<void> {
  const none = await startServe(manifest(server, 'products', { policy: 'None' }), { env: ALLOCATOR });
  const clients = [redisOf(follower), redisOf(none)];
  await timeMisses(clients[1], 2000, () => {});
  const manners = { 'at independent moments': () => sleep(15 + random.below(50)), 'back to back': () => {} };
  for (const [manner, pause] of Object.entries(manners)) {
    const times: number[][] = [[], []];
    for (const _ of range(ROUNDS + 1)) {
      for (const [i, redis] of clients.entries()) times[i].push(await timeMisses(redis, 41, pause));
      await checkLateRow();
    }
    const [ours, theirs] = times.map((rounds) => rounds.slice(1));
    const measure = `a true miss under Wait on a follower, median, ${manner}`;
    figures.push({ measure, unit: 'ms', ours, against: 'None', theirs, better: 'less', must: 50, aim: 10 });
  }
  for (const redis of clients) redis.disconnect();
  await none.stop();
}

/** Only the pods log in as this user. */
async function statements(): Promise<number> {
  const sql = `SELECT sum(calls)::int AS n FROM pg_stat_statements WHERE userid = '${username}'::regrole`;
  return (await server.query(sql))[0].n;
}

async function manyMisses(): Promise<void> {
  const clients = fleet.pods.map(
    ({ client }) => new Redis(client.ports.redis, '127.0.0.1', { enableAutoPipelining: true }),
  );
  const underWay = new Set<Promise<unknown>>();
  let answered = 0;
  const ask = () => {
    const misses = Promise.all(clients.flatMap((redis) => range(5).map(() => miss(redis)))).then(({ length }) => {
      answered += length;
      underWay.delete(misses);
    });
    underWay.add(misses);
  };
  const round = async () => {
    const [began, statementsBefore, answeredBefore] = [performance.now(), await statements(), answered];
    await Promise.all([sleep(2000), checkLateRow()]);
    const counts = [(await statements()) - statementsBefore, answered - answeredBefore];
    return counts.map((count) => (1000 * count) / (performance.now() - began));
  };
  const rounds = async () => {
    const all = [];
    for (const _ of range(ROUNDS + 1)) all.push(await round());
    return all.slice(1);
  };
  const [rates] = await whilePacing(MISSES, 5 * clients.length, ask, rounds);
  await Promise.all(underWay);
  for (const redis of clients) redis.disconnect();
  figures.push({
    measure: 'statements at the source, with misses on four pods',
    unit: 'a second',
    ours: rates.map(([count]) => count),
    against: 'misses',
    theirs: rates.map(([, misses]) => misses),
    better: 'less',
    must: 200 / MISSES,
    aim: 50 / MISSES,
  });
}

/** One pod under both settings in turn, so that nothing else differs. */
async function hits(): Promise<void> {
  const loads = { 'MGET of 100': { keys: 100, pipeline: 1 }, 'GET, 100 to a pipeline': { keys: 1, pipeline: 100 } };
  const waits = await metricOf(follower, 'waits');
  for (const [name, load] of Object.entries(loads)) {
    const rates = { Wait: [], Absent: [] };
    for (const seed of range(2 * ROUNDS)) {
      for (const onMiss of seed % 2 ? ['Absent', 'Wait'] : ['Wait', 'Absent']) {
        fleet.edit({ cache: cacheOf(onMiss) });
        await fleet.until('the edit', async () => (await follower.describe(TABLE)).onMiss === onMiss);
        const all = { ...load, rows: ROWS, clients: CLIENTS };
        rates[onMiss].push((await redisBenchmark(follower.ports.redis, all, 1_000_000 / load.keys, seed)).rate / 1e6);
      }
    }
    const rounds = { ours: rates.Wait.slice(1), theirs: rates.Absent.slice(1) };
    const measure = `hits under Wait, ${name}`;
    figures.push({ measure, unit: 'M keys/s', ...rounds, against: 'Absent', better: 'more', must: 0.95, aim: 1 });
  }
  assert.equal(await metricOf(follower, 'waits'), waits, 'every key was a hit');
}

await whileChanging(server, ROWS, async () => {
  for (const part of [oneMiss, manyMisses, hits]) {
    announce(part.name);
    await part();
  }
});
const rows = await server.query('SELECT id::int, name, category, price, in_stock FROM products WHERE id % 997 = 0');
const keys = rows.map(({ id }) => id);
for (const { client } of fleet.pods) {
  assert.deepEqual((await client.lookup(TABLE, keys, 'now')).flat(), rows);
  assert.equal(await metricOf(client, 'keys_rechecked'), 0, 'the stream answered every wait');
}
await fleet.stop();
await server.stop();
console.log(markdownWithTargets(figures));
