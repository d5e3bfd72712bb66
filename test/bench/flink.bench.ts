// Lookup joins on mini-clusters: the connector beside Flink's full cache and its JDBC connector, on one PostgreSQL table.
// PARTS=small,wide picks some of the parts at the end of this file.
import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { MiB } from '../../src/base/units.ts';
import { createTable, dim } from '../clients/flink/statements.ts';
import { LOGICAL } from '../clients/late-rows.ts';
import { currentFile } from '../store/files.ts';
import { startPostgres } from '../support/postgres.ts';
import type { Serve } from '../support/serve.ts';
import { until } from '../support/wait.ts';
import { alternate, type JobOptions, rowsACpuSecond, rowsASecond, startJob, type Turn } from './flink/job.ts';
import { Changes, fill, publish, serveProducts, TYPES, typesOf, WIDE } from './joined.ts';
import { memoryOf } from './lookups/drivers.ts';
import { type Figure, markdownWithTargets, median, short } from './lookups/figures.ts';

const ROUNDS = Number(process.env.ROUNDS ?? 5);
const MILLION = 1_000_000;
const HEAP = 'every row in the heap';
const SYNCHRONOUS = { 'lookup.async': false };

const pg = await startPostgres({ log: false, settings: { ...LOGICAL.settings, shared_buffers: '512MB' } });
const figures: Figure[] = [];
const notes: string[] = [];

function jdbc(table: string, types = TYPES, options = {}): string {
  const { username, password } = pg;
  const url = `jdbc:postgresql://${pg.endpoint}/${pg.database}`;
  return createTable('dim', types, { connector: 'jdbc', url, 'table-name': table, username, password, ...options });
}

const fullCache = (table: string, types = TYPES) =>
  jdbc(table, types, { connector: 'full-jdbc', 'scan.fetch-size': 5000, 'scan.auto-commit': false });

/** In MiB: the sidecar, and its rows file if it has one. Uniform keys bring all of that file into the kernel's cache. */
async function outsideTheHeap(sidecar: Serve): Promise<number> {
  const { snapshotFile } = await sidecar.describe('products');
  const file = snapshotFile && currentFile({ dataFile: (name) => join(snapshotFile, '../..', name) }, 'products');
  return memoryOf(sidecar.child.pid) + (file ? statSync(file).size / MiB : 0);
}

interface Runner extends Omit<JobOptions, 'rows'> {
  /** Wraps each of its turns. */
  around?: (turn: () => Promise<Turn>) => Promise<Turn>;
}

/** Gives each join's turns and all its memory, and stops the sidecars. */
async function race(rows: number, runners: Record<string, Runner>) {
  const [jobs, turns, memory] = [[], {}, {}];
  for (const [name, { around = (turn) => turn(), ...options }] of Object.entries(runners)) {
    const job = await startJob({ rows, ...options });
    turns[name] = () => around(job.turn);
    memory[name] = await job.warmUp(turns[name]);
    jobs.push(job);
  }
  const results = await alternate(ROUNDS, turns);
  for (const [name, { sidecar }] of Object.entries(runners)) {
    if (!sidecar) continue;
    memory[name] += await outsideTheHeap(sidecar);
    if (!(await sidecar.describe('products')).snapshotFile) continue;
    for (const { asked } of results[name]) assert.equal(asked, 0, `${name}: every lookup is mapped`);
  }
  await Promise.all(jobs.map((job) => job.stop()));
  await Promise.all(Object.values(runners).map(({ sidecar }) => sidecar?.stop()));
  return { turns: results, memory };
}

function speed(measure: string, ours: Turn[], theirs: Turn[], rest: Partial<Figure> = {}): void {
  const rates = { ours: ours.map(rowsACpuSecond), theirs: theirs.map(rowsACpuSecond) };
  figures.push({ measure, unit: 'k rows/CPU s', better: 'more', against: HEAP, ...rates, ...rest });
}

function size(measure: string, ours: number, theirs: number, must: number, aim: number): void {
  figures.push({ measure, unit: 'MiB', better: 'less', against: HEAP, ours: [ours], theirs: [theirs], must, aim });
}

async function small(): Promise<void> {
  const table = await fill(pg, MILLION);
  const sidecar = await serveProducts(pg, table, true);
  const { turns, memory } = await race(MILLION, {
    mapped: { ddl: dim('products', TYPES), sidecar },
    full: { ddl: fullCache(table) },
    synchronous: { ddl: dim('products', TYPES, SYNCHRONOUS), sidecar },
    socket: { ddl: dim('products', TYPES), sidecar: await serveProducts(pg, table, false) },
    uncached: { ddl: jdbc(table) },
  });
  speed('1,000,000 rows: mapped, default settings', turns.mapped, turns.full, { must: 1.1, aim: 1.5 });
  speed("1,000,000 rows: mapped, `'lookup.async' = 'false'`", turns.synchronous, turns.full);
  speed('1,000,000 rows: over the socket', turns.socket, turns.full);
  // JDBC mostly waits, and PostgreSQL's CPU is not counted, so this one goes by the clock.
  const [ours, theirs] = [turns.socket, turns.uncached].map((each) => each.map(rowsASecond));
  const measure = '1,000,000 rows: over the socket, by the clock';
  figures.push({ measure, unit: 'k rows/s', better: 'more', against: 'JDBC with no cache', ours, theirs });
  size('1,000,000 rows: live heap, sidecar and mapped file', memory.mapped, memory.full, 0.35, 0.2);
}

async function wide(): Promise<void> {
  const [table, types, columns] = [await fill(pg, MILLION, WIDE), typesOf(WIDE), 'name, stock, price'];
  const { turns } = await race(MILLION, {
    mapped: { ddl: dim('products', types), columns, sidecar: await serveProducts(pg, table, true, { types }) },
    full: { ddl: fullCache(table, types), columns },
  });
  speed('1,000,000 rows: 3 of 40 declared columns', turns.mapped, turns.full, { must: 1.1, aim: 1.5 });
}

async function followed(): Promise<void> {
  const table = await fill(pg, MILLION);
  const still = await serveProducts(pg, table, true);
  const sidecar = await serveProducts(pg, table, true, { reload: await publish(pg, table) });
  const changes = new Changes(pg, table, MILLION);
  const caughtUp = () =>
    until('the sidecar to have every change', async () => {
      return (await sidecar.metric('dimtable_follow_keys_total{table="products"}')) >= changes.count;
    });
  // A compaction comes when an eighth of the rows have changed, so a sixteenth is usual. These commits warm the lead up.
  changes.number++;
  while (changes.count < MILLION / 16) await changes.commit(10);
  await caughtUp();

  const rates: number[] = [];
  /** The writer and PostgreSQL share the cores with the job, so they work in the still table's turns too. */
  async function withChanges(turn: () => Promise<Turn>): Promise<Turn> {
    const before = changes.count;
    const result = await changes.during(turn);
    rates.push((changes.count - before) / result.seconds);
    await caughtUp();
    return result;
  }

  async function seeingChanges(turn: () => Promise<Turn>): Promise<Turn> {
    const result = await withChanges(turn);
    assert.equal(result.newestChange, changes.number, "the join has seen this turn's changes");
    return result;
  }

  const ddl = dim('products', TYPES);
  const { turns } = await race(MILLION, {
    followed: { ddl, sidecar, around: seeingChanges },
    still: { ddl, sidecar: still, around: withChanges },
  });
  const target = { against: 'a still table', must: 0.85, aim: 0.95 };
  speed('1,000,000 rows: followed, at 1,000 changes a second', turns.followed, turns.still, target);
  const share = median(turns.followed.map((turn) => turn.sidecarSeconds / turn.cpuSeconds));
  notes.push(
    `The followed table got ${short(median(rates))} changes a second. Its sidecar is the lead, and took ${short(100 * share)}% of that join's CPU time.`,
  );
}

async function large(): Promise<void> {
  const table = await fill(pg, 10 * MILLION);
  const cache = { storage: 'Disk', maxDisk: '2Gi' };
  const { turns, memory } = await race(10 * MILLION, {
    mapped: { ddl: dim('products', TYPES), sidecar: await serveProducts(pg, table, true) },
    full: { ddl: fullCache(table), heap: '14g' },
    disk: { ddl: dim('products', TYPES), sidecar: await serveProducts(pg, table, true, { cache }) },
  });
  speed('10,000,000 rows: mapped, default settings', turns.mapped, turns.full, { must: 1.5, aim: 2.5 });
  speed('10,000,000 rows: mapped, `storage: Disk`', turns.disk, turns.full);
  size('10,000,000 rows: live heap, sidecar and mapped file', memory.mapped, memory.full, 0.35, 0.2);
  size('10,000,000 rows: the same with `storage: Disk`', memory.disk, memory.full, 0.13, 0.1);
}

const PARTS = { small, wide, followed, large };
for (const name of process.env.PARTS?.split(',') ?? Object.keys(PARTS)) {
  assert.ok(name in PARTS, `there is no part "${name}": PARTS takes ${Object.keys(PARTS).join(', ')}`);
  await PARTS[name]();
}
await pg.stop();
console.log([markdownWithTargets(figures), ...notes].join('\n\n'));
