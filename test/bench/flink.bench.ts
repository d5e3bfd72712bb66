// One lookup join on a mini-cluster: the connector beside Flink's JDBC connector, on the same PostgreSQL table.
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { MiB } from '../../src/base/units.ts';
import { startFlink } from '../clients/flink/cluster.ts';
import { createTable, JOIN } from '../clients/flink/statements.ts';
import { currentFile } from '../store/files.ts';
import { startPostgres } from '../support/postgres.ts';
import { fill, serveProducts, TYPES } from './joined.ts';
import { type Figure, markdownWithTargets } from './lookups/figures.ts';

const pg = await startPostgres({ log: false, settings: { shared_buffers: '512MB' } });
const figures: Figure[] = [];

/** A third as many rows as are `timed` go first. */
async function measure(flink, rows: number, options: object, timed: number) {
  const warmUp = timed / 3;
  const [[result]] = await flink.sql([
    "CREATE FUNCTION tally AS 'Tally'",
    createTable('dim', TYPES, options),
    `CREATE TABLE events (k BIGINT, pt AS PROCTIME()) WITH ('connector' = 'datagen', 'rows-per-second' = '1000000000',
      'number-of-rows' = '${warmUp + timed}', 'fields.k.min' = '1', 'fields.k.max' = '${rows}')`,
    `SELECT t.figures FROM (SELECT e.k, d.* ${JOIN} ON d.id = e.k),
      LATERAL TABLE(tally(${warmUp}, ${timed}, ${rows}, k, name, category, stock, price)) AS t (figures)`,
  ]);
  const [rate, heap] = result.split(' ').map(Number);
  return { rate: rate / 1000, heap: heap / MiB };
}

async function race(rows: number, heap: string, must: number, aim: number): Promise<void> {
  const small = rows === 1_000_000;
  const table = await fill(pg, rows);
  const [mapped, plain] = [
    await serveProducts(pg, table, true),
    small ? await serveProducts(pg, table, false) : undefined,
  ];
  const flink = await startFlink({
    line: '2',
    sidecar: mapped.url,
    benchmark: join(import.meta.dirname, 'flink'),
    heap,
  });
  const ours = { connector: 'dimtable', table: 'products' };
  const { username, password } = pg;
  const jdbc = {
    connector: 'jdbc',
    url: `jdbc:postgresql://${pg.endpoint}/${pg.database}`,
    'table-name': table,
    username,
    password,
  };
  // Each runs for a few seconds.
  const joins = {
    mapped: [ours, 1_500_000],
    synchronous: [{ ...ours, 'lookup.async': false }, 1_500_000],
    full: [{ ...jdbc, connector: 'full-jdbc', 'scan.fetch-size': 5000, 'scan.auto-commit': false }, 1_500_000],
    ...(plain && { socket: [{ ...ours, url: plain.url }, 450_000], uncached: [jdbc, 30_000] }),
  };
  const results = Object.fromEntries(Object.keys(joins).map((name) => [name, []]));
  for (let round = 0; round < (small ? 5 : 3); round++) {
    for (const [name, [options, timed]] of Object.entries(joins))
      results[name].push(await measure(flink, rows, options, timed));
  }
  const resident = await mapped.metric('process_resident_memory_bytes');
  const { snapshotFile } = await mapped.describe('products');
  const rowsFile = currentFile({ dataFile: (name) => join(snapshotFile, '../..', name) }, 'products');
  const outside = (resident + statSync(rowsFile).size) / MiB;
  await Promise.all([flink.stop(), mapped.stop(), plain?.stop()]);

  const size = `${rows.toLocaleString('en')} rows`;
  const against = { full: 'every row in the heap', uncached: 'JDBC with no cache' };
  const rate = (how: string, own: string, peer: string, target = {}) => {
    const [ours, theirs] = [own, peer].map((name) => results[name].map(({ rate }) => rate));
    figures.push({
      measure: `${size}: ${how}`,
      unit: 'k rows/s',
      better: 'more',
      ours,
      theirs,
      against: against[peer],
      ...target,
    });
  };
  rate('mapped, default settings', 'mapped', 'full', { must, aim });
  rate("mapped, `'lookup.async' = 'false'`", 'synchronous', 'full');
  if (small) for (const peer of ['full', 'uncached']) rate('over the socket', 'socket', peer);
  figures.push({
    ...{
      measure: `${size}: live heap, sidecar and mapped file`,
      against: against.full,
      unit: 'MiB',
      better: 'less',
      must: 0.35,
      aim: 0.2,
    },
    ours: results.mapped.map(({ heap }) => heap + outside),
    theirs: results.full.map(({ heap }) => heap),
  });
}

await race(1_000_000, '2g', 1, 1.5);
if (!process.env.SMALL) await race(10_000_000, '14g', 1.2, 2);
await pg.stop();
console.log(markdownWithTargets(figures));
