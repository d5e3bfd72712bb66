// The demo for a machine without the cluster's tools: `dimtable serve` on an embedded PostgreSQL.
import assert from 'node:assert/strict';
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PGlite } from '@electric-sql/pglite';
import { PGLiteSocketServer } from '@electric-sql/pglite-socket';
import { parseAllDocuments } from 'yaml';
import { startDimtable } from '../support/dimtable.ts';
import { tempFolder } from '../support/folders.ts';
import { freePort, freePorts } from '../support/ports.ts';
import type { Child } from '../support/processes.ts';
import {
  atTheEnd,
  clock,
  newProduct,
  perform,
  priceChange,
  sample,
  say,
  showCommand,
  step,
  windowFromNow,
} from './stage.ts';

const file = join(tempFolder('demo'), 'products.yaml');
const manifests = parseAllDocuments(sample('postgres.yaml'));

function edit(path: string[], value: unknown): void {
  manifests[0].setIn(path, value);
}

function save(): void {
  writeFileSync(`${file}.new`, manifests.join(''));
  renameSync(`${file}.new`, file);
}

function requestReload(): void {
  edit(['metadata', 'annotations', 'dimtable.io/reload-requested-at'], new Date().toISOString());
  say('The annotation dimtable.io/reload-requested-at gets a new value in products.yaml.');
  save();
}

async function startDatabase(): Promise<PGlite> {
  const db = await PGlite.create();
  await db.exec(sample('shop.sql'));
  const port = await freePort();
  await new PGLiteSocketServer({ db, port, host: '127.0.0.1', maxConnections: 10 }).start();
  edit(['spec', 'source', 'postgres', 'endpoint'], `127.0.0.1:${port}`);
  edit(['spec', 'source', 'postgres', 'sslMode'], 'disable');
  edit(['spec', 'reload'], {});
  return db;
}

async function showRow(serve: Child, url: string, price: string): Promise<void> {
  const row = await serve.until(`the price ${price}`, async () => {
    const text = await (await fetch(url)).text();
    return JSON.parse(text).price === price && text;
  });
  showCommand(`curl '${url}'`);
  say(`${clock()}  ${row}`);
}

await perform(async () => {
  console.log('\nWithout those, the demo shows the sidecar alone, with no Kubernetes.');
  step('Start an embedded PostgreSQL (PGlite), and serve config/samples/postgres.yaml from it');
  const db = await startDatabase();
  save();
  const [http, redis, status] = await freePorts(3);
  const ports = `--http-port ${http} --redis-port ${redis} --status-port ${status}`;
  showCommand(`dimtable serve -f products.yaml ${ports}`);
  const serve = startDimtable(['serve', '-f', file, ...ports.split(' ')]);
  atTheEnd(() => serve.stop());
  const url = `http://127.0.0.1:${http}/v1/tables/products/row?id=1`;
  await showRow(serve, url, '19.90');

  const changePrice = (price: string) => {
    showCommand(`psql -c "${priceChange(price)}"`);
    return db.exec(priceChange(price));
  };
  step('Change a price, and ask for a reload');
  await changePrice('24.90');
  requestReload();
  await showRow(serve, url, '24.90');

  step('Change it again, inside a blacklist window');
  await changePrice('29.90');
  const window = windowFromNow(6);
  edit(['spec', 'reload'], window.reload);
  say(`products.yaml gets the window "${window.reload.blacklist}" (UTC).`);
  requestReload();
  say(`The old price stays until ${clock(window.end)}, when the reload that was held runs.`);
  await showRow(serve, url, '29.90');
  assert.ok(Date.now() >= window.end, 'the price changed inside the window');

  step('Add a product, and look it up the instant it is committed');
  say('PGlite has no log to follow. So products.yaml gets cache.onMiss: Source, which asks the database on a miss.');
  edit(['spec', 'reload'], {});
  edit(['spec', 'cache', 'onMiss'], 'Source');
  save();
  const table = `http://127.0.0.1:${http}/v1/tables/products`;
  await serve.until('the edit', async () => (await (await fetch(table)).json()).onMiss === 'Source');
  showCommand(`psql -c "${newProduct(10_001, 'Toaster')}"`);
  await db.exec(newProduct(10_001, 'Toaster'));
  showCommand(`curl '${table}/row?id=10001'`);
  const response = await fetch(`${table}/row?id=10001`);
  say(`${clock()}  ${await response.text()}`);
  assert.equal(response.status, 200);
});
