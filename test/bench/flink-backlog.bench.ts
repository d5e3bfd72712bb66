// A Flink join in a backlog, with a tenth of its keys absent: under Wait with a not-before column, against Absent.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { HOUR, MINUTE } from '../../src/base/units.ts';
import { startFlink } from '../clients/flink/cluster.ts';
import { dim, LEFT_JOIN } from '../clients/flink/statements.ts';
import { followed, LOGICAL } from '../clients/late-rows.ts';
import { startPostgres } from '../support/postgres.ts';
import { startServe } from '../support/serve.ts';
import { until } from '../support/wait.ts';
import { fill, TYPES } from './joined.ts';
import { ALLOCATOR } from './lookups/drivers.ts';
import { markdownWithTargets } from './lookups/figures.ts';

const ROWS = Number(process.env.ROWS ?? 1_000_000);
const ROUNDS = Number(process.env.ROUNDS ?? 21);
const CHANGES_A_SECOND = 1000;
const [WARM_UP, TIMED] = [200_000, 600_000];

const pg = await startPostgres({ log: false, settings: { ...LOGICAL.settings, shared_buffers: '512MB' } });
const table = await fill(pg, ROWS);
await pg.query(`ALTER TABLE ${table} SET LOGGED; CREATE PUBLICATION ${table} FOR TABLE ${table}`);

function products(onMiss: string) {
  const manifest = followed(pg, 'products', TYPES, onMiss, table);
  manifest.spec.cache.maxMemory = '1Gi';
  return manifest;
}

const sidecar = await startServe(products('Absent'), { env: ALLOCATOR });
const benchmark = join(import.meta.dirname, 'flink');
const flink = await startFlink({ line: '2', sidecar: sidecar.url, benchmark, heap: '2g' });

/** Tally accepts a stock that has grown by thousands. Gives the number of rows that it has changed. */
async function changeRows(signal: AbortSignal): Promise<number> {
  const [writer, began] = [await pg.connect(), performance.now()];
  let changed = 0;
  while (!signal.aborted) {
    const ids = Array.from({ length: 10 }, () => 1 + ((changed++ * 7919) % ROWS));
    await writer.query(`UPDATE ${table} SET stock = stock + 1000 WHERE id = ANY($1)`, [ids]);
    await sleep(Math.max(0, began + (1000 * changed) / CHANGES_A_SECOND - performance.now()));
  }
  await writer.end();
  return changed;
}

/** In thousands of rows a second. */
async function rateUnder(onMiss: string): Promise<number> {
  sidecar.write(products(onMiss));
  await until(`onMiss: ${onMiss}`, async () => (await sidecar.describe('products')).onMiss === onMiss);
  const [ddl, on] =
    onMiss === 'Wait'
      ? [
          dim('products', { ...TYPES, seen: 'TIMESTAMP_LTZ(3)' }, { 'lookup.not-before-column': 'seen' }),
          'AND d.seen = e.t',
        ]
      : [dim('products', TYPES), ''];
  const [[figures]] = await flink.sql([
    "CREATE FUNCTION tally AS 'Tally'",
    ddl,
    `CREATE TABLE events (k BIGINT, millis BIGINT, t AS TO_TIMESTAMP_LTZ(millis, 3), pt AS PROCTIME())
      WITH ('connector' = 'datagen', 'rows-per-second' = '1000000000', 'number-of-rows' = '${WARM_UP + TIMED}',
        'fields.k.min' = '1', 'fields.k.max' = '${Math.round(ROWS / 0.9)}',
        'fields.millis.min' = '${Date.now() - HOUR}', 'fields.millis.max' = '${Date.now() - MINUTE}')`,
    `SELECT t.figures FROM (SELECT e.k, d.* ${LEFT_JOIN} ON d.id = e.k ${on}),
      LATERAL TABLE(tally(${WARM_UP}, ${TIMED}, ${ROWS}, k, name, category, stock, price)) AS t (figures)`,
  ]);
  return Number.parseFloat(figures) / 1000;
}

const done = new AbortController();
const changing = changeRows(done.signal);
const rates = { Wait: [], Absent: [] };
// The first round warms the compilers up.
for (let round = 0; round <= ROUNDS; round++) {
  for (const onMiss of round % 2 ? ['Wait', 'Absent'] : ['Absent', 'Wait']) rates[onMiss].push(await rateUnder(onMiss));
}
done.abort();
const changed = await changing;
const followedKeys = () => sidecar.metric('dimtable_follow_keys_total{table="products"}');
await until('the sidecar to have every change', async () => (await followedKeys()) >= changed);
assert.equal(await sidecar.metric('dimtable_loads_total{table="products",kind="scan",result="done"}'), 1);
await Promise.all([flink.stop(), sidecar.stop()]);
await pg.stop();

const measure = `${ROWS.toLocaleString('en')} rows: a backlog with 10% misses, under Wait with \`lookup.not-before-column\``;
const [ours, theirs] = [rates.Wait.slice(1), rates.Absent.slice(1)];
console.log(
  markdownWithTargets([
    { measure, unit: 'k rows/s', better: 'more', ours, theirs, against: 'Absent', must: 0.8, aim: 0.95 },
  ]),
);
