// This tree beside an earlier commit (AGAINST, by default the last release), in alternating rounds on one PostgreSQL table.
import assert from 'node:assert/strict';
import { builtCommand } from '../support/dimtable.ts';
import { startPostgres } from '../support/postgres.ts';
import { LAST_RELEASE, releaseCommand } from '../support/release.ts';
import { type Serve, startServe } from '../support/serve.ts';
import { until } from '../support/wait.ts';
import { startCopies } from './lookups/copies.ts';
import { ALLOCATOR, CLIENTS, cpuOf, type Load, redisBenchmark, wrk } from './lookups/drivers.ts';
import { type Figure, markdown } from './lookups/figures.ts';
import { checkAnswers, fillPostgres, manifest } from './lookups/products.ts';
import { machine } from './lookups/publish.ts';

const AGAINST = process.env.AGAINST || LAST_RELEASE;
const ROWS = Number(process.env.ROWS || 1_000_000);
const ROUNDS = Number(process.env.ROUNDS || 5);
assert.ok(Number.isInteger(ROWS) && ROWS >= 10_000, 'ROWS must be a whole number, at least 10000');
assert.ok(Number.isInteger(ROUNDS) && ROUNDS >= 1, 'ROUNDS must be a whole number, at least 1');

const ALL = { policy: 'ALL', maxMemory: '1Gi' };
const GET: Load = { rows: ROWS, keys: 1, clients: CLIENTS, pipeline: 64 };
const MGET: Load = { rows: ROWS, keys: 100, clients: CLIENTS, pipeline: 1 };
const ONE_KEY_EACH: Load = { rows: ROWS, keys: 1, clients: 64, pipeline: 1 };

type Driver = (serve: Serve, seed: number) => Promise<{ keys: number; rate: number }>;

const commands = [builtCommand(), await releaseCommand(AGAINST)];
const postgres = await startPostgres({ log: false, settings: { shared_buffers: '256MB' } });
const figures: Figure[] = [];
const cpuFigures: Figure[] = [];

/** Runs `measure` on a `serve` of each build, this tree's first in the pair, and checks their answers around it. */
async function withPair(cache: object, measure: (pair: Serve[]) => Promise<void>): Promise<void> {
  const table = manifest(postgres, 'products', cache);
  const pair = await Promise.all(commands.map((command) => startServe(table, { command, env: ALLOCATOR })));
  for (const serve of pair) await checkAnswers(ROWS, serve.ports.redis, serve.url);
  await measure(pair);
  for (const serve of pair) await checkAnswers(ROWS, serve.ports.redis, serve.url);
  await Promise.all(pair.map((serve) => serve.stop()));
}

/** One round to warm up, then ROUNDS that count. The build that goes first changes with each round. */
async function alternate<Side, T>(what: string, pair: Side[], run: (side: Side, seed: number) => Promise<T>) {
  console.error(`${Math.round(process.uptime())} s: ${what}`);
  const results: T[][] = [[], []];
  for (let round = 0; round <= ROUNDS; round++) {
    for (const side of round % 2 ? [1, 0] : [0, 1]) results[side].push(await run(pair[side], round + 1));
  }
  return { ours: results[0].slice(1), theirs: results[1].slice(1) };
}

async function compareRates(measure: string, pair: Serve[], drive: Driver): Promise<void> {
  const misses = (serve: Serve) => serve.metric('dimtable_keys_absent_total{table="products"}');
  const { ours, theirs } = await alternate(measure, pair, async (serve, seed) => {
    const missed = await misses(serve);
    assert.notEqual(missed, undefined, 'the count of misses cannot be read');
    const cpu = cpuOf(serve.child.pid);
    const { keys, rate } = await drive(serve, seed);
    const result = { rate: rate / 1000, cpu: (cpuOf(serve.child.pid) - cpu) / keys };
    assert.equal(await misses(serve), missed, `${measure}: a key was not found`);
    return result;
  });
  const both = (name: 'rate' | 'cpu') => ({ ours: ours.map((r) => r[name]), theirs: theirs.map((r) => r[name]) });
  figures.push({ measure, against: AGAINST, unit: 'k keys/s', better: 'more', ...both('rate') });
  cpuFigures.push({ measure, against: AGAINST, unit: 'ns', better: 'less', ...both('cpu') });
}

const overRedis =
  (load: Load, keys: number): Driver =>
  (serve, seed) =>
    redisBenchmark(serve.ports.redis, load, Math.ceil(keys / load.keys), seed);
const overHttp: Driver = (serve, seed) => wrk(serve.url, ROWS, seed);

async function reloadSeconds(serve: Serve): Promise<number> {
  const loads = () => serve.logs.filter(({ message }) => message === 'loaded');
  const before = loads().length;
  serve.write(manifest(postgres, 'products', ALL, { 'dimtable.io/reload-requested-at': String(before) }));
  const { rows, seconds } = await until('the reload to end', () => loads()[before], { interval: 20, timeout: 600_000 });
  assert.equal(rows, ROWS);
  return seconds;
}

/** A copy needs two pods of each build, which `serve` cannot give. */
async function compareCopies(): Promise<void> {
  const { spec } = manifest(postgres, 'products', ALL);
  const pair = await Promise.all(commands.map((command) => startCopies(command, spec)));
  const { ours, theirs } = await alternate('copy from a peer', pair, (pods, roll) => pods.round(roll));
  await Promise.all(pair.map((pods) => pods.stop()));
  for (const [measure, unit, name] of [
    ['copy from a peer', 'ms', 'copyTime'],
    ['CPU of a copy, in both pods', 'ms', 'copyCpu'],
    ['CPU of a scan that is written to disk', 'ms', 'scanCpu'],
    ['peak memory of a pod that copies', 'MiB', 'copyPeak'],
    ['peak memory of a pod that scans', 'MiB', 'scanPeak'],
  ] as const) {
    const both = { ours: ours.map((round) => round[name]), theirs: theirs.map((round) => round[name]) };
    figures.push({ measure, against: AGAINST, unit, better: 'less', ...both });
  }
}

await fillPostgres(postgres, 'products', ROWS);
await postgres.query('ALTER TABLE products ADD PRIMARY KEY (id)');

await compareCopies();
await withPair(ALL, async (pair) => {
  const measure = 'full load from PostgreSQL';
  const loads = await alternate(measure, pair, reloadSeconds);
  figures.push({ measure, against: AGAINST, unit: 's', better: 'less', ...loads });
  await compareRates('ALL: GET, pipelined by 64', pair, overRedis(GET, 2 * ROWS));
  await compareRates('ALL: MGET of 100', pair, overRedis(MGET, 2 * ROWS));
  await compareRates('ALL: HTTP batch of 1,000', pair, overHttp);
});

await withPair({ policy: 'LRU', maxKeys: ROWS + 1, maxMemory: '1Gi' }, async (pair) => {
  const ids = (from: number) => Array.from({ length: Math.min(5000, ROWS - from) }, (_, i) => from + i);
  for (let from = 0; from < ROWS; from += 5000) {
    await Promise.all(pair.map((serve) => serve.lookup('products', ids(from))));
  }
  // With the table out of reach, a key that is no hit is an error.
  await postgres.query('ALTER TABLE products RENAME TO hidden');
  await compareRates('LRU, every key a hit: MGET of 100', pair, overRedis(MGET, 2 * ROWS));
  await compareRates('LRU, every key a hit: HTTP batch', pair, overHttp);
  await postgres.query('ALTER TABLE hidden RENAME TO products');
});

await withPair({ policy: 'None' }, (pair) =>
  compareRates('None, 64 clients of one key each', pair, overRedis(ONE_KEY_EACH, ROWS / 25)),
);
await postgres.stop();

const cpu = "The server's own CPU time for a key, which swings less than a rate:";
console.log([markdown(figures), cpu, markdown(cpuFigures), await machine()].join('\n\n'));
