// A copy from a peer against a scan of the same table, each until its rows are on disk and in service. Also what a
// copy does to the taker's lookups, and a restart from the disk copy.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { formatSize } from '../../src/base/units.ts';
import { TestPod } from '../sidecar/test-pod.ts';
import { startPostgres } from '../support/postgres.ts';

const ROWS = 1_000_000;
const ROUNDS = 7;
const TABLE = 'products';
const SPEED_UP = 5;
const SLOW_DOWN = 3;
const RESTART_LIMIT = 5000;

const server = await startPostgres({ log: false });
await server.query(`
  CREATE TABLE products AS
  SELECT i::bigint AS id, 'product ' || i AS name, 'category ' || i % 100 AS category,
    (i % 100000 / 100.0)::numeric(10,2) AS price, i % 1000 AS stock
  FROM generate_series(1, ${ROWS}) i`);
await server.query('VACUUM (FREEZE, ANALYZE) products');
const types = { id: 'BIGINT', name: 'STRING', category: 'STRING', price: 'DECIMAL(10,2)', stock: 'INT' };
const spec = {
  source: { postgres: server.source(TABLE) },
  columns: Object.entries(types).map(([name, type]) => ({ name, type })),
  key: ['id'],
  cache: { policy: 'ALL' },
};
const sample = await server.query(
  'SELECT id::int, name, category, price, stock FROM products WHERE id % 997 = 0 ORDER BY id',
);
const giver = await new TestPod({ [TABLE]: spec }).start();
const taker = await new TestPod({ [TABLE]: spec }).start();

async function assertServes(pod: TestPod, roll: number): Promise<void> {
  const keys = sample.map(({ id }) => id);
  assert.deepEqual((await pod.client.lookup(TABLE, keys)).flat(), sample);
  assert.partialDeepStrictEqual((await pod.report(TABLE))?.serving, { roll, rows: ROWS });
}

async function load(pod: TestPod, task: Parameters<TestPod['run']>[1], allow?: string[]): Promise<number> {
  assert.equal((await pod.run(TABLE, task, { allow })).state, 'done');
  await assertServes(pod, task.roll);
  return lastLoad(pod);
}

async function lastLoad(pod: TestPod): Promise<number> {
  return 1000 * ((await pod.client.metric(`dimtable_last_load_duration_seconds{table="${TABLE}"}`)) as number);
}

async function restart(pod: TestPod, roll: number): Promise<number> {
  await pod.kill();
  const began = performance.now();
  await pod.start();
  await assertServes(pod, roll);
  return performance.now() - began;
}

/** Sends one GET at a time until `done`, and gives the 99th percentile in microseconds. */
async function p99(pod: TestPod, done: (sent: number) => boolean): Promise<number> {
  const socket = connect({ host: '127.0.0.1', port: pod.client.ports.redis, noDelay: true });
  const latencies: number[] = [];
  while (!done(latencies.length)) {
    const row = sample[latencies.length % sample.length];
    const key = `${TABLE}:${row.id}`;
    const began = performance.now();
    socket.write(`*2\r\n$3\r\nGET\r\n$${key.length}\r\n${key}\r\n`);
    const [reply] = await once(socket, 'data');
    latencies.push(1000 * (performance.now() - began));
    assert.ok(reply.includes(JSON.stringify(row)));
  }
  socket.destroy();
  return latencies.sort((a, b) => a - b)[Math.floor(0.99 * latencies.length)];
}

const busyCopies: number[] = [];

async function p99InCopy(attempt: number): Promise<number> {
  const logged = taker.child.stdout.length;
  await taker.order(TABLE, { task: { ...(await giver.copyOf(TABLE)), attempt } });
  const figure = await p99(taker, (sent) => sent > 0 && taker.child.stdout.length > logged);
  assert.equal((await taker.ended(TABLE)).state, 'done');
  busyCopies.push(await lastLoad(taker));
  return figure;
}

const times = { scan: [] as number[], copy: [] as number[], restart: [] as number[] };
for (let roll = 1; roll <= ROUNDS; roll++) {
  times.scan.push(await load(giver, { roll }, [(await taker.peer()).fingerprint]));
  times.copy.push(await load(taker, await giver.copyOf(TABLE)));
  times.restart.push(await restart(taker, roll));
}
const latency = { quiet: [] as number[], copying: [] as number[] };
await giver.order(TABLE, { allow: [(await taker.peer()).fingerprint] });
await p99(taker, (sent) => sent === 20_000);
for (let round = 1; round <= ROUNDS; round++) {
  latency.quiet.push(await p99(taker, (sent) => sent === 5000));
  latency.copying.push(await p99InCopy(round + 1));
}
const size = formatSize((await giver.report(TABLE))?.serving?.bytes as number);
await Promise.all([giver.kill(), taker.kill(), server.stop()]);

const median = (all: number[]) => all.toSorted((a, b) => a - b)[all.length >> 1] as number;
const shown = (all: number[], unit = 'ms') =>
  `${median(all).toFixed(0)} ${unit} (${Math.min(...all).toFixed(0)} to ${Math.max(...all).toFixed(0)})`;
const verdict = (met: boolean) => (met ? 'met' : 'missed');
const ratio = median(times.scan) / median(times.copy);
const slowDown = median(latency.copying) / median(latency.quiet);
const rows = `${ROWS.toLocaleString('en')} rows (${size})`;

console.log(`| measure | dimtable | against | ratio | target | |
|---|---|---|---|---|---|
| copy of ${rows} from a peer | ${shown(times.copy)} | a scan: ${shown(times.scan)} | ${ratio.toFixed(1)}× as fast | ${SPEED_UP}× or more | ${verdict(ratio >= SPEED_UP)} |
| the same copy, giving way to a client that never pauses | ${shown(busyCopies)} | | | | |
| p99 of one GET at a time, during a copy | ${shown(latency.copying, 'µs')} | with none: ${shown(latency.quiet, 'µs')} | ${slowDown.toFixed(1)}× | ${SLOW_DOWN}× or less | ${verdict(slowDown <= SLOW_DOWN)} |
| restart after SIGKILL, to the first answer | ${shown(times.restart)} | | | ${RESTART_LIMIT / 1000} s or less | ${verdict(Math.max(...times.restart) <= RESTART_LIMIT)} |`);
