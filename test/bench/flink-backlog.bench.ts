// A Flink join in a backlog, with a tenth of its keys absent: under Wait with a not-before column, against Absent.
import assert from 'node:assert/strict';
import { HOUR, MINUTE } from '../../src/base/units.ts';
import { dim, LEFT_JOIN } from '../clients/flink/statements.ts';
import { LOGICAL } from '../clients/late-rows.ts';
import { startPostgres } from '../support/postgres.ts';
import { until } from '../support/wait.ts';
import { alternate, type Job, rowsASecond, startJob } from './flink/job.ts';
import { Changes, fill, productsManifest, publish, serveProducts, TYPES } from './joined.ts';
import { markdownWithTargets } from './lookups/figures.ts';

const ROWS = Number(process.env.ROWS ?? 1_000_000);
const ROUNDS = Number(process.env.ROUNDS ?? 11);

const pg = await startPostgres({ log: false, settings: { ...LOGICAL.settings, shared_buffers: '512MB' } });
const table = await fill(pg, ROWS);
const reload = await publish(pg, table);
const sidecar = await serveProducts(pg, table, false, { reload });
const changes = new Changes(pg, table, ROWS);

const common = { rows: ROWS, keys: Math.round(ROWS / 0.9), sidecar };
const from = `${LEFT_JOIN} ON d.id = e.k`;
const absent = await startJob({ ...common, ddl: dim('products', TYPES), from });
const wait = await startJob({
  ...common,
  ddl: dim('products', { ...TYPES, seen: 'TIMESTAMP_LTZ(3)' }, { 'lookup.not-before-column': 'seen' }),
  from: `${from} AND d.seen = TO_TIMESTAMP_LTZ(${Date.now() - MINUTE} - MOD(e.k, ${HOUR}), 3)`,
});

async function turnUnder(onMiss: string, job: Job) {
  sidecar.write(productsManifest(pg, table, { reload, cache: { onMiss } }));
  await until(`onMiss: ${onMiss}`, async () => (await sidecar.describe('products')).onMiss === onMiss);
  return changes.during(job.turn);
}

for (const job of [absent, wait]) await changes.during(job.warmUp);
const turns = await alternate(ROUNDS, {
  wait: () => turnUnder('Wait', wait),
  absent: () => turnUnder('Absent', absent),
});
const followedKeys = () => sidecar.metric('dimtable_follow_keys_total{table="products"}');
await until('the sidecar to have every change', async () => (await followedKeys()) >= changes.count);
assert.equal(await sidecar.metric('dimtable_loads_total{table="products",kind="scan",result="done"}'), 1);
await Promise.all([absent.stop(), wait.stop(), sidecar.stop()]);
await pg.stop();

// By the clock, since what `Wait` may cost is waiting.
const [ours, theirs] = [turns.wait.map(rowsASecond), turns.absent.map(rowsASecond)];
const measure = `${ROWS.toLocaleString('en')} rows: a backlog with 10% misses, under Wait with \`lookup.not-before-column\``;
console.log(
  markdownWithTargets([
    { measure, unit: 'k rows/s', better: 'more', ours, theirs, against: 'Absent', must: 0.8, aim: 0.95 },
  ]),
);
