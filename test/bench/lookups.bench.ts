// The built `dimtable serve` beside a real Redis and PostgreSQL, in alternating rounds. PUBLISH=1 also rewrites the docs.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { TestPod } from '../sidecar/test-pod.ts';
import { startPostgres } from '../support/postgres.ts';
import { start } from '../support/processes.ts';
import { startRedis } from '../support/redis.ts';
import { startServe } from '../support/serve.ts';
import { until } from '../support/wait.ts';
import {
  ALLOCATOR,
  CLIENTS,
  copySeconds,
  cpuOf,
  inTurns,
  type Load,
  memoryOf,
  pgbench,
  redisBenchmark,
  wrk,
} from './lookups/drivers.ts';
import { type Figure, markdownWithTargets, median, short } from './lookups/figures.ts';
import { checkAnswers, fillPostgres, fillRedis, manifest } from './lookups/products.ts';
import { machine, publish } from './lookups/publish.ts';

const ROWS = 1_000_000;
const MANY_ROWS = 10 * ROWS;
const ROUNDS = 5;
const ALL = { policy: 'ALL', maxMemory: '1Gi' };
const RATE = 'M keys/s';

const PIPELINED: Load = { rows: ROWS, keys: 1, clients: CLIENTS, pipeline: 64 };
const MGET: Load = { rows: ROWS, keys: 100, clients: CLIENTS, pipeline: 1 };
const SINGLE: Load = { rows: ROWS, keys: 1, clients: 1, pipeline: 1 };

const figures: Figure[] = [];
const cpuFigures: Figure[] = [];
const postgres = await startPostgres({ log: false, settings: { shared_buffers: '256MB' } });
const redis = await startRedis({ args: ['--shutdown-on-sigterm', 'nosave'] });

const serveOf = (table: string, cache: object) => startServe(manifest(postgres, table, cache), { env: ALLOCATOR });
const announce = (part: string) => console.error(`${Math.round(process.uptime())} s: ${part}`);

const loadsOf = (serve) => serve.logs.filter(({ message }) => message === 'loaded');

/** V8 gives back what it used at its start after some eight idle seconds. */
async function settledMemory(pid: number): Promise<number> {
  await sleep(12_000);
  return memoryOf(pid);
}

/** Asks for a reload, runs `meanwhile` as soon as it has begun, and gives how long the load took. */
async function reload(serve, table: string, meanwhile?: () => Promise<void>): Promise<number> {
  const before = loadsOf(serve).length;
  serve.write(manifest(postgres, table, ALL, { 'dimtable.io/reload-requested-at': String(before) }));
  const begun = async () => (await serve.status()).tables.products.task?.state === 'running';
  if (meanwhile) await until('the reload to begin', begun, { interval: 5 }).then(meanwhile);
  return (await until('the reload to end', () => loadsOf(serve)[before], { interval: 20, timeout: 600_000 })).seconds;
}

function withCpu(pid: number, run: (seed: number) => Promise<{ keys: number; rate: number }>) {
  return async (seed: number) => {
    const before = cpuOf(pid);
    const { keys, rate } = await run(seed);
    return { rate: rate / 1e6, cpu: (cpuOf(pid) - before) / keys };
  };
}

const KEYS_A_ROUND = 2_000_000;
const drive = (pid: number, port: number, load: Load) =>
  withCpu(pid, (seed) => redisBenchmark(port, load, KEYS_A_ROUND / load.keys, seed));
const driveServe = (serve, load: Load) => drive(serve.child.pid, serve.ports.redis, load);
const driveHttp = (serve, rows: number) => withCpu(serve.child.pid, (seed) => wrk(serve.url, rows, seed));

async function race(figure: Omit<Figure, 'ours' | 'theirs' | 'unit' | 'better'>, ourSide, theirSide): Promise<void> {
  announce(figure.measure);
  const { ours, theirs } = await inTurns<{ rate: number; cpu: number }>(ROUNDS, ourSide, theirSide);
  const both = (name: 'rate' | 'cpu') => ({ ours: ours.map((r) => r[name]), theirs: theirs.map((r) => r[name]) });
  figures.push({ ...figure, unit: RATE, better: 'more', ...both('rate') });
  cpuFigures.push({ measure: figure.measure, against: figure.against, unit: 'ns', better: 'less', ...both('cpu') });
}

/** Runs a part of the benchmark in which every key must be found. */
async function withoutMisses(serve, part: () => Promise<void>): Promise<void> {
  const missed = async () => [
    await serve.metric('dimtable_keys_absent_total{table="products"}'),
    /keyspace_misses:(\d+)/.exec(String(await redis.call('INFO', 'stats')))?.[1],
  ];
  const before = await missed();
  assert.ok(!before.includes(undefined), 'the counts of misses cannot be read');
  await part();
  assert.deepEqual(await missed(), before);
}

/** Gives that of `serve`, which the other measures start from. */
async function idleMemory(): Promise<number> {
  const bare = start(process.execPath, ['-e', 'setInterval(() => {}, 1000)']);
  const serve = await serveOf('nothing', ALL);
  const pod = await new TestPod({ products: manifest(postgres, 'nothing', ALL).spec }, ALLOCATOR).start();
  await pod.run('products', { roll: 1 });
  const [served, injected, node] = await Promise.all([serve.child.pid, pod.child.pid, bare.pid].map(settledMemory));
  await Promise.all([serve.stop(), pod.kill(), bare.stop()]);
  const about = { against: 'bare Node', unit: 'MiB', theirs: [node], better: 'less' as const, must: 1.8, aim: 1.3 };
  figures.push({ ...about, measure: 'memory of an idle sidecar', ours: [injected] });
  figures.push({ ...about, measure: 'memory of an idle `dimtable serve`', ours: [served] });
  return served;
}

async function againstRedis(serve): Promise<void> {
  const peer = (load: Load) => drive(redis.pid, redis.port, load);
  const get = { measure: 'GET, pipelined by 64', label: 'GET, pipelined by 64', against: 'Redis', must: 1, aim: 1.5 };
  await race(get, driveServe(serve, PIPELINED), peer(PIPELINED));
  const mget = { measure: 'MGET of 100', label: 'MGET of 100', against: 'Redis', must: 1.3, aim: 2 };
  await race(mget, driveServe(serve, MGET), peer(MGET));
  const valkey = await startRedis({ program: 'valkey-server', args: ['--shutdown-on-sigterm', 'nosave'] });
  await fillRedis(valkey.port, ROWS);
  await checkAnswers(ROWS, valkey.port);
  await race(
    { ...mget, label: undefined, against: 'Valkey' },
    driveServe(serve, MGET),
    drive(valkey.pid, valkey.port, MGET),
  );
  await valkey.stop();
  const http = {
    measure: 'HTTP batch of 1,000',
    label: 'HTTP / MGET of 1,000',
    against: "Redis's MGET",
    must: 1,
    aim: 2,
  };
  await race(http, driveHttp(serve, ROWS), peer({ ...MGET, keys: 1000 }));
}

async function latency(serve, loadSeconds: number): Promise<void> {
  announce('latency');
  const single = (port: number, requests: number) => (seed: number) => redisBenchmark(port, SINGLE, requests, seed);
  const quiet = await inTurns(ROUNDS, single(serve.ports.redis, 30_000), single(redis.port, 30_000));
  const [ours, theirs] = [quiet.ours.map(({ p99 }) => p99), quiet.theirs.map(({ p99 }) => p99)];
  const about = { unit: 'µs', better: 'less' as const };
  const measure = 'p99 latency of one GET at a time';
  figures.push({ ...about, measure, label: 'p99 of one GET', against: 'Redis', ours, theirs, must: 1.25, aim: 1 });

  // Few enough that they fall within the reload, which is checked.
  const requests = Math.round(median(quiet.ours.map(({ rate }) => rate)) * loadSeconds * 0.4);
  const during: number[] = [];
  for (let seed = 1; during.length < ROUNDS; seed++) {
    assert.ok(seed <= 3 * ROUNDS, 'the lookups keep outlasting the reload');
    const loads = loadsOf(serve).length;
    await reload(serve, 'products', async () => {
      const { p99 } = await single(serve.ports.redis, requests)(seed);
      if (loadsOf(serve).length === loads) during.push(p99);
    });
  }
  figures.push({
    ...about,
    measure: 'p99 latency during a reload',
    against: 'no reload',
    ours: during,
    theirs: ours,
    must: 3,
    aim: 1.5,
  });
}

async function lru(all): Promise<void> {
  const serve = await serveOf('products', { policy: 'LRU', maxKeys: ROWS, maxMemory: '256Mi' });
  const ids = (from: number) => Array.from({ length: 5000 }, (_, i) => from + i);
  for (let from = 0; from < ROWS; from += 5000) await serve.lookup('products', ids(from));
  const about = { against: 'ALL', must: 0.75, aim: 0.9 };
  await postgres.query('ALTER TABLE products RENAME TO hidden');
  // With the table out of reach, a key that is no hit would be an error.
  await race(
    { ...about, measure: 'LRU, every key a hit: MGET of 100' },
    driveServe(serve, MGET),
    driveServe(all, MGET),
  );
  await race({ ...about, measure: 'LRU, every key a hit: HTTP batch' }, driveHttp(serve, ROWS), driveHttp(all, ROWS));
  await postgres.query('ALTER TABLE hidden RENAME TO products');
  await checkAnswers(ROWS, serve.ports.redis, serve.url);
  await serve.stop();
}

async function none(): Promise<void> {
  announce('None');
  const serve = await serveOf('products', { policy: 'None' });
  await checkAnswers(ROWS, serve.ports.redis, serve.url);
  await withoutMisses(serve, async () => {
    const rounds = await inTurns(
      ROUNDS,
      async (seed) => (await redisBenchmark(serve.ports.redis, { ...SINGLE, clients: 64 }, 80_000, seed)).rate / 1000,
      async (seed) => (await pgbench(postgres, ROWS, seed)) / 1000,
    );
    const measure = 'None, 64 clients of one key each';
    figures.push({ measure, against: 'pgbench', unit: 'k keys/s', ...rounds, better: 'more', must: 1, aim: 3 });
  });
  await serve.stop();
}

async function tenTimesTheRows(small, idle: number, smallMemory: number, smallLoads: number[]): Promise<void> {
  announce('10,000,000 rows');
  await fillPostgres(postgres, 'many', MANY_ROWS);
  const serve = await serveOf('many', ALL);
  const ours = [(await settledMemory(serve.child.pid)) - idle];
  const loads = [await reload(serve, 'many'), await reload(serve, 'many'), await reload(serve, 'many')];
  const about = { against: '1,000,000 rows', better: 'less' as const, must: 12 };
  figures.push({ ...about, measure: '10,000,000 rows: load', unit: 's', ours: loads, theirs: smallLoads });
  figures.push({ ...about, measure: '10,000,000 rows: memory', unit: 'MiB', ours, theirs: [smallMemory] });
  await checkAnswers(MANY_ROWS, serve.ports.redis, serve.url);
  await withoutMisses(serve, async () => {
    const speed = (measure: string) => ({ measure: `10,000,000 rows: ${measure}`, against: about.against, must: 0.7 });
    await race(speed('MGET of 100'), driveServe(serve, { ...MGET, rows: MANY_ROWS }), driveServe(small, MGET));
    await race(speed('HTTP batch'), driveHttp(serve, MANY_ROWS), driveHttp(small, ROWS));
  });
  await serve.stop();
}

announce('memory and loads');
await fillPostgres(postgres, 'nothing', 0);
await fillPostgres(postgres, 'products', ROWS);
await postgres.query('ALTER TABLE products ADD PRIMARY KEY (id)');
const emptyRedis = memoryOf(redis.pid);
const serve = await serveOf('products', ALL);
const [idle, loaded] = await Promise.all([idleMemory(), settledMemory(serve.child.pid), fillRedis(redis.port, ROWS)]);
const added = { ours: [loaded - idle], theirs: [memoryOf(redis.pid) - emptyRedis] };
const memory = { unit: 'MiB', better: 'less' as const };
figures.push({
  ...memory,
  ...added,
  measure: 'memory that the table adds',
  label: 'memory of the table',
  against: 'Redis',
  must: 0.7,
  aim: 0.4,
});

const loads = await inTurns(
  ROUNDS,
  () => reload(serve, 'products'),
  () => copySeconds(postgres),
);
const { bytes } = loadsOf(serve)[0];
const peak = { ours: [memoryOf(serve.child.pid, 'VmHWM') - idle], theirs: [bytes / 2 ** 20] };
figures.push({
  ...memory,
  ...peak,
  measure: 'peak memory in six reloads, above idle',
  against: 'the snapshot',
  must: 2.5,
  aim: 2.1,
});
figures.push({
  ...loads,
  measure: 'full load from PostgreSQL',
  against: "psql's COPY",
  unit: 's',
  better: 'less',
  must: 2,
  aim: 1.3,
});

await checkAnswers(ROWS, redis.port);
await checkAnswers(ROWS, serve.ports.redis, serve.url);
await withoutMisses(serve, async () => {
  await againstRedis(serve);
  await latency(serve, median(loads.ours));
  await lru(serve);
});
await none();
await tenTimesTheRows(serve, idle, added.ours[0], loads.ours);
await Promise.all([serve.stop(), redis.stop(), postgres.stop()]);

const cpu = cpuFigures.map(
  ({ measure, against, ours, theirs }) =>
    `| ${measure} | ${short(median(ours))} ns | ${against}: ${short(median(theirs))} ns |`,
);
const notes = [
  ["| the server's own CPU time for a key | dimtable | against |", '|---|---|---|', ...cpu].join('\n'),
  `The snapshot takes ${short(bytes / ROWS)} bytes for a row.`,
];
console.log([markdownWithTargets(figures), ...notes, await machine()].join('\n\n'));
if (process.env.PUBLISH) await publish(figures, notes);
