import assert from 'node:assert/strict';
import { mkdirSync, rmSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { after, describe, test } from 'node:test';
import { PROTOCOL } from '../../../src/protocol/protocol.ts';
import { POLL_HEADER, reportSchema } from '../../../src/protocol/report.ts';
import { startInPod } from '../../../src/sidecar/pod.ts';
import { readSettings } from '../../../src/sidecar/settings.ts';
import { ownScanDelay } from '../../../src/sidecar/table/own-loads.ts';
import { runDimtable } from '../../support/dimtable.ts';
import { freePort, freePorts } from '../../support/ports.ts';
import { startPostgres } from '../../support/postgres.ts';
import { output } from '../../support/processes.ts';
import { startProxy } from '../../support/proxy.ts';
import { SidecarClient } from '../../support/serve.ts';
import { eventually, until } from '../../support/wait.ts';
import { createProducts, rowsOf } from '../products.ts';
import { startPod, TestPod } from '../test-pod.ts';

const server = await startPostgres();
after(() => server.stop());

/** A pod that serves version 1 as roll 1, of a source that has gone on to version 2. */
async function loadedPod(t, changes = {}) {
  const products = await createProducts(server);
  const pod = await startPod(t, { a: products.spec(changes) });
  assert.equal((await pod.run('a', { roll: 1 })).state, 'done');
  await products.setVersion(2);
  const serves = async (version) => assert.deepEqual(await pod.client.lookup('a', [1, 100]), rowsOf([1, 100], version));
  return { products, pod, serves };
}

describe('a sidecar under orders', { concurrency: 4 }, () => {
  test('an ALL table waits for a task: it is live but not ready, and a lookup is an error, not a miss', async (t) => {
    const products = await createProducts(server);
    const pod = await startPod(t, { a: products.spec() });
    assert.equal((await fetch(`${pod.client.statusUrl}/healthz`)).status, 200);
    assert.equal((await fetch(`${pod.client.statusUrl}/readyz`)).status, 503);
    await assert.rejects(pod.client.lookup('a', [1]), /503.*not loaded/);
    assert.equal(await products.scans(), 0);

    await pod.run('a', { roll: 7 });
    assert.equal(await pod.client.readiness(), 'ok\n');
    assert.deepEqual(await pod.client.lookup('a', [1, 101]), [...rowsOf([1], 1), []]);
    assert.partialDeepStrictEqual(reportSchema.parse(await pod.client.status()).tables.a, {
      order: 2,
      serving: { uid: 'uid-1', roll: 7, rows: 100, scanned: 100 },
      shape: { key: ['id'] },
      task: { roll: 7, attempt: 1, state: 'done' },
    });
  });

  test('a table with no order yet is an error, and does not hide the others', async (t) => {
    const spec = (await createProducts(server)).spec({ cache: { policy: 'None' } });
    const pod = await startPod(t, { a: spec, b: undefined });
    await assert.rejects(pod.client.lookup('b', [1]), /503/);
    await assert.rejects(pod.client.describe('b'), /503.*orders.dimtable.io\/b is missing or unreadable/);
    assert.match(await pod.client.readiness(), /^b: .*is missing or unreadable/);
    assert.equal((await (await fetch(`${pod.client.url}/v1/tables`)).json()).tables.length, 1);
    await pod.order('b', { spec });
    assert.deepEqual(await pod.client.lookup('b', [1]), rowsOf([1], 1));
  });

  test('an order that is missing, invalid or older changes nothing', async (t) => {
    const { products, pod, serves } = await loadedPod(t);
    const current = await pod.order('a', { task: { roll: 1 } });
    rmSync(join(pod.env.DIMTABLE_ORDERS_DIR, 'a'));
    await pod.logged(/annotation .* is empty or missing/);
    pod.write('a', JSON.stringify(current).slice(0, -20));
    await pod.logged(/annotation .* is invalid/);
    pod.write('a', { ...current, id: 1, task: { ...current.task, roll: 2 } });
    await pod.logged(/ignored an older annotation/);
    assert.partialDeepStrictEqual(await pod.report('a'), {
      order: current.id,
      task: { roll: 1 },
      serving: { roll: 1 },
    });
    assert.equal(await products.scans(), 1);
    await serves(1);
  });

  test('a task whose spec this sidecar cannot read fails, and the last good order stays', async (t) => {
    const { pod, serves } = await loadedPod(t);
    const good = await pod.order('a', { task: { roll: 1 } });
    const tracks = good.tracks.map((track) => ({ ...track, spec: { ...track.spec, sharding: 1 } }));
    pod.write('a', { ...good, id: 9, tracks, task: { ...good.task, roll: 2 } });
    const failed = { order: good.id, task: { roll: 2, state: 'failed', error: { reason: 'InvalidSpec' } } };
    await eventually(async () => assert.partialDeepStrictEqual(await pod.report('a'), failed));
    await serves(1);
  });

  test('a task runs once, and not at all when it is late, past its stop, or for an earlier run', async (t) => {
    const { products, pod, serves } = await loadedPod(t);
    await pod.run('a', { roll: 1 });
    assert.equal((await pod.run('a', { roll: 2, expiresAt: Date.now() })).state, 'stopped');
    assert.equal((await pod.run('a', { roll: 3, stopAt: Date.now() })).state, 'stopped');
    assert.equal((await pod.run('a', { roll: 4, instance: 'earlier' })).roll, 3);
    assert.equal(await products.scans(), 1);
    await serves(1);
    assert.equal((await pod.run('a', { roll: 3, attempt: 2 })).state, 'done');
    await serves(2);
  });

  test('a scan that runs into a window stops', async (t) => {
    const { products, pod, serves } = await loadedPod(t);
    const hold = await products.hold();
    t.after(hold.release);
    await pod.order('a', { task: { roll: 2, stopAt: Date.now() + 100 * 86_400_000 } });
    await hold.reached();
    await pod.order('a', {});
    assert.equal((await pod.report('a')).task?.state, 'running');
    assert.equal((await pod.run('a', { roll: 2, stopAt: Date.now() + 500 })).state, 'stopped');
    await hold.release();
    await serves(1);
  });

  test('a load that the guard refuses, or that does not fit, leaves the old rows, and later ones run', async (t) => {
    const { products, pod, serves } = await loadedPod(t);
    const tight = products.spec({ cache: { policy: 'ALL', maxMemory: '1Mi' } });
    await server.query(`UPDATE ${products.base} SET name = repeat('x', 100000)`);
    assert.equal((await pod.run('a', { roll: 2 }, { spec: tight })).error?.reason, 'OutOfMemory');
    await products.deleteAbove(0);
    assert.match((await pod.run('a', { roll: 3 }, { baseline: 100 })).error?.message ?? '', /empty.*allowEmpty/);
    await serves(1);
    assert.equal((await pod.report('a')).error, undefined);
    const spec = products.spec({ reload: { guard: { allowEmpty: true } } });
    assert.equal((await pod.run('a', { roll: 4 }, { spec, baseline: 100 })).state, 'done');
    assert.deepEqual(await pod.client.lookup('a', [1]), [[]]);
  });

  test("a scan that the user has accepted passes the guard's limits on size, and not its query", async (t) => {
    const guard = { minRows: 50, maxShrinkPercent: 20 };
    const { products, pod } = await loadedPod(t, { reload: { guard } });
    await products.deleteAbove(0);
    assert.equal((await pod.run('a', { roll: 2 }, { baseline: 100 })).error?.reason, 'GuardRefused');
    assert.equal((await pod.run('a', { roll: 3, accept: true })).state, 'done');
    const spec = products.spec({ reload: { guard: { query: 'SELECT false' } } });
    assert.equal((await pod.run('a', { roll: 4, accept: true }, { spec })).error?.reason, 'GuardRefused');
  });

  test('a probe that shows no change saves the scan, and one that fails never does', async (t) => {
    const products = await createProducts(server);
    const broken = products.spec({ reload: { probe: { query: 'SELECT nothing' } } });
    const pod = await startPod(t, { a: broken });
    assert.equal((await pod.run('a', { roll: 1 })).state, 'done', 'a first load does not depend on the probe');
    await pod.run('a', { roll: 2 }, { spec: products.spec({ reload: { probe: products.probe } }) });
    const unchangedIf = (await pod.report('a')).serving?.probe;
    assert.equal((await pod.run('a', { roll: 3, unchangedIf })).state, 'unchanged');
    assert.equal(await products.scans(), 2);
    await products.setVersion(2);
    assert.equal((await pod.run('a', { roll: 4, unchangedIf })).state, 'done');
    assert.equal((await pod.run('a', { roll: 5, unchangedIf }, { spec: broken })).error?.reason, 'ProbeFailed');
    assert.deepEqual(await pod.client.lookup('a', [1]), rowsOf([1], 2));
  });

  test('a check empties an LRU, and a spec that fails its check is not served', async (t) => {
    const products = await createProducts(server);
    const spec = products.spec({ cache: { policy: 'LRU' } });
    const pod = await startPod(t, { a: spec });
    await pod.client.lookup('a', [1]);
    await products.setVersion(2);
    const wrong = { ...spec, source: { postgres: server.source('absent') } };
    assert.equal((await pod.run('a', { kind: 'check', roll: 1 }, { spec: wrong })).error?.reason, 'SourceMismatch');
    assert.deepEqual(await pod.client.lookup('a', [1, 2]), [...rowsOf([1], 1), ...rowsOf([2], 2)]);
    await pod.run('a', { kind: 'check', roll: 2 }, { spec });
    assert.deepEqual(await pod.client.lookup('a', [1]), rowsOf([1], 2));
  });

  test('a None table whose source is down starts the job, says why, and recovers with no lookup', async (t) => {
    const products = await createProducts(server);
    const proxy = await startProxy(server.port);
    t.after(() => proxy.close());
    proxy.cut();
    const postgres = { ...server.source(products.view), endpoint: proxy.endpoint };
    const pod = await startPod(t, { a: products.spec({ source: { postgres }, cache: { policy: 'None' } }) });
    assert.equal(await pod.client.readiness(), 'ok\n');
    await until('its error', async () => (await pod.report('a')).error?.reason === 'SourceUnavailable');
    assert.equal((await pod.report('a')).shape, undefined);
    for (const _ of ['never reached', 'lost later']) {
      proxy.heal();
      await until('it to clear', async () => (await pod.client.describe('a')).state === 'ready');
      assert.ok((await pod.report('a')).shape);
      proxy.cut();
      await assert.rejects(pod.client.lookup('a', [1]), /503/);
      assert.equal((await pod.client.describe('a')).state, 'failing');
    }
  });

  test('SIGTERM during a load ends the sidecar with no wait for the load', async (t) => {
    const products = await createProducts(server);
    const pod = await startPod(t, { a: products.spec() });
    const hold = await products.hold();
    t.after(hold.release);
    await pod.order('a', { task: { roll: 1 } });
    await hold.reached();
    assert.partialDeepStrictEqual(await pod.child.stop('SIGTERM'), { code: 0, signal: null });
  });

  test('a new pod scans for itself only when no operator has polled it for a while, and only once', async (t) => {
    const products = await createProducts(server);
    const { env } = new TestPod({ a: products.spec() });
    const clock = { now: Date.now(), reads: 0 };
    const now = () => ++clock.reads && clock.now;
    const lines = [];
    const keep = (message, fields) => void lines.push({ message, ...fields });
    t.after(await startInPod(readSettings(env), { error: keep, warn: keep, info: keep, debug: keep }, now));
    const client = new SidecarClient(lines.find(({ ports }) => ports).ports);
    const pass = async (time) => {
      const { reads } = Object.assign(clock, { now: clock.now + time });
      await until('the sidecar to see the time', () => clock.reads > reads);
    };

    await pass(40_000);
    await fetch(`${client.statusUrl}/status`, { headers: { [POLL_HEADER]: '1' } });
    await pass(40_000);
    await client.status();
    assert.ok(!lines.some(({ message }) => /scans for itself/.test(message)));
    await pass(10_000);
    await until('its own scan', async () => (await client.readiness()) === 'ok\n');
    await pass(3_600_000);
    assert.equal(await products.scans(), 1);
  });

  test('the scans of pods with no operator spread over a time that grows with their number', () => {
    assert.deepEqual([ownScanDelay(100, 0), ownScanDelay(10, 1), ownScanDelay(100, 1)], [45_000, 65_000, 245_000]);
  });

  test("the status port is on the pod's address and on loopback, and lookups on loopback alone", async (t) => {
    const port = String(await freePort());
    const env = { DIMTABLE_POD_IP: '127.0.0.2', DIMTABLE_STATUS_PORT: port };
    const { client } = await startPod(t, { a: undefined }, env);
    const fromOutside = new SidecarClient(client.ports, '127.0.0.2');
    assert.equal((await fromOutside.status()).instance, (await client.status()).instance);
    await assert.rejects(fetch(`${fromOutside.url}/v1/tables`), /fetch failed/);
    assert.equal((await fetch(`${fromOutside.statusUrl}/v1/tables`)).status, 404);
    assert.equal((await fetch(`${fromOutside.statusUrl}/status`, { method: 'DELETE' })).status, 405);
  });

  test('while it reopens its files it is live, says so, and has no lookup port', async (t) => {
    const [status, http] = await freePorts(2);
    const pod = new TestPod({ a: undefined }, { DIMTABLE_STATUS_PORT: `${status}`, DIMTABLE_HTTP_PORT: `${http}` });
    t.after(() => pod.kill());
    mkdirSync(pod.dataFile('a'), { recursive: true });
    // Opening a pipe waits for its writer.
    await output('mkfifo', [pod.dataFile('a/notes')]);
    const started = pod.start();
    const get = async (path, port = status) => {
      const response = await fetch(`http://127.0.0.1:${port}${path}`);
      return [response.status, await response.text()];
    };
    assert.deepEqual(await until('the status port', () => get('/healthz')), [200, 'ok\n']);
    for (const path of ['/status', '/readyz']) assert.deepEqual(await get(path), [503, 'restoring']);
    await assert.rejects(get('/v1/tables', http), /fetch failed/);
    await writeFile(pod.dataFile('a/notes'), '');
    await started;
    assert.equal((await pod.client.status()).protocol, PROTOCOL);
  });

  test('a wrong environment, or a port that is taken, ends it with the cause', async (t) => {
    const pod = await startPod(t, { a: undefined });
    const cases = [
      [{ DIMTABLE_TABLES: '../a' }, /DIMTABLE_TABLES: must be a list/],
      [{ DIMTABLE_POD_IP: '' }, /DIMTABLE_POD_IP: is required/],
      [{ DIMTABLE_SHARES: '4', DIMTABLE_POD_INDEX: 'job-x7k2p' }, /StatefulSet or an indexed Job/],
      [{ DIMTABLE_STATUS_PORT: String(pod.client.ports.status) }, /status port.*in use/],
    ];
    for (const [env, message] of cases) {
      const { code, stderr } = await runDimtable(['sidecar'], { env: { ...pod.env, ...env } });
      assert.equal(code, 1);
      assert.match(stderr, message);
    }
  });
});
