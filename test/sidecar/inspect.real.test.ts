// Inspecting a key where it is hard: in a large table with no memory to spare, and in a source that ignores letter case.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { startMysql } from '../support/mysql.ts';
import { startPostgres } from '../support/postgres.ts';
import { secretManifest, startServe, tableManifest } from '../support/serve.ts';
import { createProducts } from './products.ts';
import { startPod } from './test-pod.ts';

const MiB = 2 ** 20;

async function inspect({ client }, place, key) {
  return (await fetch(`${client.url}/v1/tables/t/inspect/${place}?${new URLSearchParams({ key })}`)).json();
}

test('a kept version of 100 MiB is read in a small part of that, after a restart too', async (t) => {
  const server = await startPostgres();
  t.after(() => server.stop());
  const products = await createProducts(server, 1_000_000);
  await server.query(`UPDATE ${products.base} SET name = 'Item' || id || repeat('x', 80)`);
  const pod = await startPod(t, { t: products.spec({ key: ['name'], cache: { policy: 'ALL', maxMemory: '256Mi' } }) });
  await pod.run('t', { roll: 1, history: 1 });
  await products.setVersion(2);
  await pod.run('t', { roll: 2, history: 1 });
  await pod.kill();
  await pod.start();
  const [{ id, bytes }] = (await pod.report('t')).history;
  const peak = () => 1024 * Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pod.child.pid}/status`, 'utf8'))[1]);
  const nameOf = (n) => `Item${n}${'x'.repeat(80)}`;
  const before = peak();
  for (let n = 1; n < 1_000_000; n += 20_000) {
    assert.deepEqual(JSON.parse((await inspect(pod, id, nameOf(n))).found.rows[0]), {
      id: n,
      name: nameOf(n),
      version: 1,
    });
  }
  t.diagnostic(
    `the version has ${Math.round(bytes / MiB)} MiB, and the peak grew by ${Math.round((peak() - before) / MiB)} MiB`,
  );
  assert.ok(bytes > 100 * MiB && peak() - before < 16 * MiB);

  await server.stop();
  const { error, similar } = await inspect(pod, 'source', nameOf(999_999).toUpperCase());
  assert.deepEqual([error.reason, similar], ['SourceUnavailable', [nameOf(999_999)]]);
});

test("MySQL's collation finds a key's other spelling with no snapshot, and a filtered row is never shown", async (t) => {
  const server = await startMysql();
  t.after(() => server.stop());
  await server.query('CREATE TABLE users (email varchar(40) PRIMARY KEY, active bool)');
  await server.query(`INSERT INTO users VALUES ('Zoë.McKay@example.com', true), ('gone@example.com', false)`);
  const source = { mysql: { ...server.source('users'), where: 'active' }, secretRef: { name: 'db' } };
  const spec = { source, columns: [{ name: 'email', type: 'STRING' }], key: ['email'], cache: { policy: 'None' } };
  const serve = await startServe([
    secretManifest('db', { username: server.username, password: server.password }),
    tableManifest('t', spec),
  ]);
  t.after(() => serve.stop());
  const nothing = { columns: ['email'], found: { count: 0, rows: [] } };
  const ask = (key) => inspect({ client: serve }, 'source', key);
  assert.deepEqual(await ask('zoe.mckay@example.com'), { ...nothing, similar: ['Zoë.McKay@example.com'] });
  assert.deepEqual(await ask('gone@example.com'), { ...nothing, similar: [], filtered: true });
});
