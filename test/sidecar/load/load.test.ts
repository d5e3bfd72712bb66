import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { MemoryPool } from '../../../src/sidecar/load/pool.ts';
import { type ScanOptions, scanInThread } from '../../../src/sidecar/load/scan-thread.ts';
import { SnapshotBuilder } from '../../../src/snapshot/builder.ts';
import { RowsDigest } from '../../../src/snapshot/digest.ts';
import { openClient } from '../../../src/sources/client.ts';
import { Logins } from '../../../src/sources/credentials/logins.ts';
import { shareOf } from '../../../src/table/key.ts';
import type { Row } from '../../../src/value/row.ts';
import { clientOf, tableOf } from '../../sources/tables.ts';
import { startPostgres } from '../../support/postgres.ts';
import { startProxy } from '../../support/proxy.ts';
import { until } from '../../support/wait.ts';

const server = await startPostgres({ settings: { timezone: 'America/Los_Angeles' } });
after(() => server.stop());
await server.query(`SELECT setseed(0.5); CREATE TABLE mixed AS SELECT i AS id,
  nullif(repeat(chr(1 + i % 300), i % 7), '') || 'x' AS name, round(random()::numeric * 99, i % 4) AS price,
  (random() * 10 ^ (i % 40 - 20))::float8 AS ratio, i % 3 = 0 AS flag, (i % 50)::char(4) AS code,
  '2026-01-01'::timestamptz + random() * interval '365 days' AS at, ARRAY[i, NULL] AS list
  FROM generate_series(1, 3000) i`);

const COLUMNS = {
  id: 'BIGINT',
  name: 'STRING',
  price: 'DECIMAL(10,3)',
  ratio: 'DOUBLE',
  flag: 'BOOLEAN',
  code: 'CHAR(4)',
  at: 'TIMESTAMP_LTZ',
  list: 'ARRAY<INT>',
};
const IDS = Array.from({ length: 3000 }, (_, i) => String(i + 1));
const secret = { username: server.username, password: server.password };

function table(spec = {}, fields = {}) {
  const postgres = { ...server.source('mixed'), ...fields };
  return tableOf({ postgres }, COLUMNS, { secret, spec: { cache: { policy: 'ALL' }, ...spec } });
}

const pool = new MemoryPool(() => ({ size: 2 ** 30, served: 0, advice: '' }));

function load(options: Partial<ScanOptions>) {
  const { signal } = new AbortController();
  return pool.run({ table: 't', scans: true, expected: 0, onWait: () => {} }, signal, (running) =>
    scanInThread({ table: table(), logins: new Logins(() => secret), signal, running, ...options }),
  );
}

test('a snapshot built from the wire is, byte for byte, the one built from converted rows', async (t) => {
  const builder = new SnapshotBuilder(table(), { paddedKey: [false], digest: new RowsDigest() });
  const matches = await clientOf(t, table(), { secret }).fetch(IDS.map((id) => [id]));
  for (const [row] of matches as Row[][]) builder.add(row);
  const { header, parts } = builder.finish();
  for (const scanBatchSize of [undefined, 700]) {
    const snapshot = await load({ table: table({ cache: { policy: 'ALL', scanBatchSize } }) });
    assert.deepEqual(snapshot.header, header);
    assert.ok(Buffer.concat(snapshot.parts).equals(Buffer.concat(parts)));
  }
});

test('a load of some shares holds their rows, and counts all', async () => {
  const { header } = await load({ shares: { of: 5, held: [1, 3] } });
  const held = IDS.filter((id) => [1, 3].includes(shareOf(id, 5)));
  assert.deepEqual([header.rows, header.scanned], [held.length, 3000]);
});

test('an unchanged probe spares the scan', async () => {
  const probed = table({ reload: { probe: { query: 'SELECT count(*) FROM mixed' } } });
  const { probe } = await load({ table: probed, probe: { unchanged: 'another' } });
  const scans = await server.scans('mixed');
  assert.deepEqual(await load({ table: probed, probe: { unchanged: probe } }), { unchanged: true, probe });
  assert.equal(await server.scans('mixed'), scans);
});

for (const [where, afterBytes] of [
  ['its login', 0],
  ['mid-scan', 100_000],
] as const) {
  test(`an abort ends a load that hangs in ${where}, and leaves nothing in the way of the next`, async (t) => {
    const proxy = await startProxy(server.port);
    t.after(() => proxy.close());
    proxy.hang(afterBytes);
    const shared = { table: table({}, { endpoint: proxy.endpoint }), logins: new Logins(() => secret) };
    const controller = new AbortController();
    const loading = load({ ...shared, signal: controller.signal });
    await until('the hang', () => proxy.tripped);
    controller.abort(new Error('a window began'));
    await assert.rejects(loading, /a window began/);
    await until('its connection to close', () => proxy.open === 0);
    proxy.heal();
    assert.equal((await load(shared)).header.rows, 3000);
  });
}

test('a changed password costs one refusal among workers, tables and pooled connections', async (t) => {
  const mounted = { ...secret };
  const logins = new Logins(() => mounted);
  const readers = [1, 2, 3].map(() => openClient(table(), logins));
  t.after(() => Promise.all(readers.map((reader) => reader.close())));
  const lookups = () => readers.flatMap((reader) => IDS.slice(0, 8).map((id) => reader.fetch([[id]])));
  await Promise.all(lookups());

  await server.setPassword('second-s3cret');
  await assert.rejects(load({ logins }), { reason: 'LoginRefused' });
  const failed = await Promise.allSettled([load({ logins }), ...lookups()]);
  assert.deepEqual(new Set(failed.map(({ reason }) => reason?.reason)), new Set(['LoginRefused']));
  assert.equal(await server.refusedLogins(), 1);

  mounted.password = server.password;
  await Promise.all([load({ logins }), ...lookups()]);
});
