// examples/datastream on a Flink mini-cluster, beside real sidecars.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { root, tempFolder } from '../../support/folders.ts';
import { startPostgres } from '../../support/postgres.ts';
import { output } from '../../support/processes.ts';
import { startProxy } from '../../support/proxy.ts';
import { startServe } from '../../support/serve.ts';
import { until } from '../../support/wait.ts';
import { PRODUCTS, tableOn } from '../flink/tables.ts';
import { startFront } from '../front.ts';
import { startExample } from './job.ts';

const pg = await startPostgres();
await pg.query(readFileSync(join(root, 'config/samples/shop.sql'), 'utf8'));
await pg.query('ALTER TABLE products RENAME unit_price TO price');
const products = (policy: string, types = PRODUCTS) => tableOn(pg, 'products', types, ['id'], { policy });
const socket = await startServe(products('None'));
const mapped = await startServe(products('ALL'), { args: ['--data-dir', tempFolder('data')] });
/** The job's DIMTABLE_URL is the front's. The proxy behind it chooses the sidecar, and brings the faults. */
const proxy = await startProxy(socket.ports.http);
const front = await startFront(proxy.port);
const example = await startExample(front.url);
after(() => Promise.all([example.jvm.stop(), socket.stop(), mapped.stop(), proxy.close(), pg.stop()]));

const NAMES = ['unknown', 'Kettle at 19.90', 'Teapot at 34.00', 'Cup at 4.50'];
const firstOrders = (length: number) =>
  Array.from({ length }, (_, id) => `order ${id}: product ${id % 4} is ${NAMES[id % 4]}`);

async function runOn(sidecar, orders: number) {
  proxy.target = sidecar.ports.http;
  const job = example.run(1);
  await job.until(`${orders} orders`, ({ length }) => length >= orders);
  assert.deepEqual(job.orders().slice(0, orders), firstOrders(orders));
  return job;
}

/** Gives once a lookup waits for an answer that will not come. */
async function hang() {
  const before = proxy.tripped;
  proxy.hang();
  await until('a lookup to hang', () => proxy.tripped > before);
}

test('the job prints the lines on its page, by the socket, and from a mapped snapshot with no request', async () => {
  const page = readFileSync(join(root, 'docs/datastream.md'), 'utf8');
  assert.deepEqual(page.match(/^order .*/gm), firstOrders(4));
  for (const sidecar of [socket, mapped]) {
    const before = front.lookups('products');
    assert.equal(await (await runOn(sidecar, 8)).cancel(), 'CANCELED');
    assert.equal(front.lookups('products') > before, sidecar === socket);
  }
});

test('through an outage of the sidecar, every order gets its product, in order', async () => {
  const job = await runOn(socket, 1);
  const before = proxy.tripped;
  proxy.cut();
  await until('several tries', () => proxy.tripped > before + 6);
  const printed = job.orders().length;
  proxy.heal();
  await job.until('the orders that waited', ({ length }) => length >= printed + 8);
  assert.equal(await job.cancel(), 'CANCELED');
  assert.deepEqual(job.orders(), firstOrders(job.orders().length));
});

test('a stop with a savepoint, while lookups are pending, loses no order and repeats none, also in a rescale', async () => {
  const job = await runOn(socket, 1);
  await hang();
  const savepoint = await job.stop();
  assert.match(savepoint, /^file:/);
  assert.equal(await job.ended(), 'SUCCEEDED');
  const printed = job.orders();
  proxy.heal();
  const next = example.run(2, savepoint);
  const missing = () =>
    firstOrders(printed.length + 12).filter((line) => ![...printed, ...next.orders()].includes(line));
  await next.until('the next orders', () => missing().length === 0);
  assert.equal(await next.cancel(), 'CANCELED');
  assert.deepEqual(missing(), []);
  assert.equal(new Set([...printed, ...next.orders()]).size, printed.length + next.orders().length);
});

test('a job that is cancelled while lookups are pending ends, and leaves no thread of the library', async () => {
  const job = await runOn(socket, 1);
  await hang();
  const threads = () => output('sh', ['-c', 'cat /proc/"$0"/task/*/comm; true', String(example.jvm.pid)]);
  assert.match(await threads(), /^dimtable-/m);
  assert.equal(await job.cancel(), 'CANCELED');
  await until('the threads to end', async () => !/^dimtable-/m.test(await threads()), { timeout: 60_000 });
  proxy.heal();
});

test('a lookup that fails ends the job with its cause, and so does a column that the table lacks', async () => {
  const { price: _, ...withoutPrice } = PRODUCTS;
  for (const [types, cause] of [
    [{ ...PRODUCTS, name: 'VARCHAR(3)' }, /^FAILED .*column "name" does not fit VARCHAR\(3\)/],
    [withoutPrice, /^FAILED .*products: column "price" is not in the DimensionTable \(it has id, name\)/],
  ]) {
    const sidecar = await startServe(products('None', types));
    proxy.target = sidecar.ports.http;
    const job = example.run(1);
    assert.match(await job.ended().finally(() => sidecar.stop()), cause);
    assert.deepEqual(job.orders(), firstOrders(job.orders().length));
  }
});
