// The Java library on a table with storage: Disk, beside rocksdbjni with the same rows. Each has one thread, the same
// random keys and the same checks. PARTS=warm or PARTS=cold runs one half, and ROWS changes the table's size.
import { globSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { MiB } from '../../src/base/units.ts';
import { columnsOf } from '../clients/columns.ts';
import { currentFile } from '../store/files.ts';
import { root, tempFolder } from '../support/folders.ts';
import { mavenClasspath } from '../support/maven.ts';
import { startPostgres } from '../support/postgres.ts';
import { output } from '../support/processes.ts';
import { startServe, tableManifest } from '../support/serve.ts';
import { fill, TYPES } from './joined.ts';
import { type Figure, markdownWithTargets } from './lookups/figures.ts';

const ROWS = Number(process.env.ROWS ?? 10_000_000);
const PARTS = process.env.PARTS ?? 'warm,cold';
const WARM = { must: 4, aim: 8 };
const COLD = { must: 1, aim: 2 };

const [here, classes, data] = [join(import.meta.dirname, 'rocksdb'), tempFolder('classes'), tempFolder('data')];
const classpath = [classes, await mavenClasspath(join(here, 'pom.xml'))].join(delimiter);
const sources = globSync([join(here, '*.java'), join(root, 'clients/java/src/**/*.java')]);
await output('javac', ['-cp', classpath, '-d', classes, ...sources]);

const pg = await startPostgres({ log: false });
const spec = {
  source: { postgres: pg.source(await fill(pg, ROWS)) },
  columns: columnsOf(TYPES),
  key: ['id'],
  cache: { policy: 'ALL', storage: 'Disk', maxDisk: '4Gi' },
};
const serve = await startServe(tableManifest('products', spec), { args: ['--data-dir', data] });
await pg.stop();
const rowsFile = currentFile({ dataFile: (name) => join(data, name) }, 'products');
const args = ['-Xmx1g', '-cp', classpath, 'Race', String(ROWS), rowsFile, tempFolder('rocksdb'), PARTS];
const printed = await output('java', args, { env: { DIMTABLE_URL: serve.url } });
await serve.stop();

function figure(id: string, measure: string, more = {}, unitSize = 1000): Figure {
  const [ours, theirs] = ['ours', 'theirs'].map((store) =>
    [...printed.matchAll(new RegExp(`^${store} ${id} (.*)`, 'gm'))].map(([, value]) => Number(value) / unitSize),
  );
  return { measure, unit: 'k keys/s', better: 'more', against: 'rocksdbjni', ours, theirs, ...more };
}

const figures = [
  figure('warm-1', 'warm, one key at a time', WARM),
  figure('warm-64', 'warm, 64 keys at a time', WARM),
  figure('cold-1000', "dropped from the kernel's cache: the first 1,000 keys", COLD),
  figure('cold-10000', 'the first 10,000', COLD),
  figure('cold-100000', 'the first 100,000', COLD),
  figure('read', 'read from the disk for those', { unit: 'MiB', better: 'less' }, MiB),
];
console.log(markdownWithTargets(figures.filter(({ ours }) => ours.length > 0)));
