// The built command, with the memory limit that injection would give it.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { memoryFor } from '../../../src/operator/inject/memory.ts';
import { parseTable } from '../../../src/table/table.ts';
import { peakMemory } from '../../support/memory.ts';
import { startPostgres } from '../../support/postgres.ts';
import { startServe, tableManifest } from '../../support/serve.ts';
import { until } from '../../support/wait.ts';
import { open, post } from '../lookup-fixture.ts';

const MiB = 2 ** 20;
const ROWS = 126_000;
const postgres = await startPostgres({ log: false });
after(() => postgres.stop());
await postgres.query(`CREATE VIEW wide AS SELECT id, repeat('x', 1000) AS text FROM generate_series(1, ${ROWS}) AS id`);

const specOf = (policy) => ({
  source: { postgres: postgres.source('wide'), timeout: '2m' },
  columns: [
    { name: 'id', type: 'INT' },
    { name: 'text', type: 'STRING' },
  ],
  key: ['id'],
  cache: { policy },
});

const LARGEST = JSON.stringify({ keys: Array.from({ length: 65_000 }, (_, i) => i + 1) }).padEnd(16 * MiB);

/** Twenty clients that never read: the first has sent the largest request, for nearly the largest answer. */
async function press(t, serve, largest = LARGEST) {
  const requests = [post('wide', largest), post('wide', JSON.stringify({ keys: new Array(1000).fill(1) })).repeat(200)];
  for (let i = 0; i < 20; i++) {
    const socket = await open(serve.ports.http);
    t.after(() => socket.destroy());
    socket.pause().write(requests[i % 2]);
    if (i === 0) await until('its answer begins', () => socket.read(1), { interval: 20 });
  }
}

function assertUnderLimit(t, serve, ...tables) {
  const { limit } = memoryFor(
    tables.map((table) => ({ table })),
    {},
    {},
  );
  const peak = peakMemory(serve.child.pid);
  const sizes = `peak ${Math.round(peak / MiB)} MiB, limit ${limit / MiB} MiB`;
  t.diagnostic(sizes);
  assert.ok(peak < limit, sizes);
}

test('reloads at maxMemory stay under the injected limit, while twenty clients never read', async (t) => {
  const spec = specOf('ALL');
  const table = parseTable('wide', spec);
  const serve = await startServe(tableManifest('wide', spec));
  t.after(() => serve.stop());
  const loads = () => serve.logs.filter(({ message }) => message === 'loaded');
  assert.ok(loads()[0].bytes > 0.95 * table.cache.maxMemory);
  await press(t, serve);
  for (const reload of [1, 2]) {
    serve.write(tableManifest('wide', spec, { 'dimtable.io/reload-requested-at': String(reload) }));
    await serve.child.until('the reload', () => loads().length > reload);
  }
  assert.equal((await serve.lookup('wide', [ROWS]))[0][0].id, ROWS);
  assertUnderLimit(t, serve, table);
});

test('so do two small tables that reload together, with no room to spare in the pool', async (t) => {
  const source = { postgres: { ...postgres.source('wide'), where: 'id <= 1000' }, timeout: '2m' };
  const spec = { ...specOf('ALL'), source, cache: { policy: 'ALL', maxMemory: '2Mi' } };
  const manifests = (annotations) => ['wide', 'other'].map((name) => tableManifest(name, spec, annotations));
  const serve = await startServe(manifests());
  t.after(() => serve.stop());
  await press(t, serve, JSON.stringify({ keys: new Array(65_000).fill(1) }).padEnd(16 * MiB));
  for (const reload of [1, 2, 3]) {
    serve.write(manifests({ 'dimtable.io/reload-requested-at': String(reload) }));
    await serve.child.until(
      'the reloads',
      () => serve.logs.filter(({ message }) => message === 'loaded').length >= 2 + 2 * reload,
    );
  }
  assertUnderLimit(t, serve, parseTable('wide', spec), parseTable('other', spec));
});

test('the largest lookups from the source stay under the injected limit too', async (t) => {
  await postgres.query('CREATE TABLE stored AS TABLE wide; ALTER TABLE stored ADD PRIMARY KEY (id); ANALYZE stored');
  const spec = { ...specOf('None'), source: { postgres: postgres.source('stored'), timeout: '2m' } };
  const serve = await startServe(tableManifest('wide', spec));
  t.after(() => serve.stop());
  const lengths = await Promise.all(
    Array.from({ length: 6 }, async () => {
      const response = await fetch(`${serve.url}/v1/tables/wide/lookup`, { method: 'POST', body: LARGEST });
      return (await response.arrayBuffer()).byteLength;
    }),
  );
  assert.ok(lengths.every((length) => length > 60 * MiB));
  await press(t, serve);
  assert.equal((await serve.lookup('wide', [ROWS]))[0][0].id, ROWS);
  assertUnderLimit(t, serve, parseTable('wide', spec));
});
