import assert from 'node:assert/strict';
import { readdirSync, writeFileSync } from 'node:fs';
import { after, describe, test } from 'node:test';
import { digestOf } from '../../../src/protocol/snapshot-id.ts';
import { orderedTrack } from '../../../src/roll/admission.ts';
import { startInPod } from '../../../src/sidecar/pod.ts';
import { readSettings } from '../../../src/sidecar/settings.ts';
import { parseTable } from '../../../src/table/table.ts';
import { manifestOf } from '../../store/files.ts';
import { startPostgres } from '../../support/postgres.ts';
import { SidecarClient } from '../../support/serve.ts';
import { until } from '../../support/wait.ts';
import { createProducts, rowsOf } from '../products.ts';
import { startPod, TestPod } from '../test-pod.ts';

const server = await startPostgres();
after(() => server.stop());

/** A pod that serves version 1 as roll 1. */
async function loadedPod(t, changes = () => ({}), env = {}) {
  const products = await createProducts(server);
  const pod = await startPod(t, { a: products.spec(changes(products)) }, env);
  assert.equal((await pod.run('a', { roll: 1 })).state, 'done');
  return {
    products,
    pod,
    serving: async () => (await pod.report('a')).serving,
    serves: async (version) => assert.deepEqual(await pod.client.lookup('a', [1, 100]), rowsOf([1, 100], version)),
    async restart() {
      await pod.kill();
      await pod.start();
    },
  };
}

const fallbacksOf = (spec) => [orderedTrack(parseTable('a', spec), 3)];

describe("a table's life in one sidecar", { concurrency: 3 }, () => {
  test('earlier snapshots stay on disk, and come back with no source', async (t) => {
    const { products, pod, serving, serves, restart } = await loadedPod(t);
    const history = async () => (await pod.report('a')).history?.map(({ id }) => id);
    const ids = [];
    for (const [roll, version] of [
      [2, 2],
      [3, 3],
      [4, 3],
      [5, 4],
    ]) {
      ids[roll - 1] = (await serving()).snapshot;
      await products.setVersion(version);
      await pod.run('a', { roll, history: 2 });
    }
    assert.equal(digestOf(ids[3]), digestOf(ids[4]));
    await restart();
    assert.deepEqual(await history(), [ids[4], ids[2]]);
    await until('older files to go', () => readdirSync(pod.dataFile('a/rows')).length === 3);

    await server.query(`DROP VIEW ${products.view}`);
    const { snapshot: newest } = await serving();
    const restore = (roll, id) => pod.run('a', { kind: 'restore', roll, version: id, history: 2 });
    assert.match((await restore(6, ids[1])).error?.message, /does not have it/);
    assert.equal((await restore(7, ids[2])).state, 'done');
    await restart();
    await serves(2);
    assert.partialDeepStrictEqual(await serving(), { snapshot: ids[2], roll: 7 });
    assert.deepEqual(await history(), [newest, ids[4]]);

    writeFileSync(pod.dataFile(`a/${manifestOf(pod, 'a').history[1].rows}`), 'x'.repeat(100));
    assert.match((await restore(8, ids[4])).error?.message, /no rows file/);
    assert.deepEqual(await history(), [newest]);
    await serves(2);
  });

  test("a keeper serves what an earlier pod left on its volume, and not that pod's order", async (t) => {
    const { products, pod, serving } = await loadedPod(t, undefined, { DIMTABLE_KEEPER: 'true' });
    const before = await serving();
    await pod.order('a', { id: 1000 });
    await pod.kill();
    const { DIMTABLE_DATA_DIR, DIMTABLE_KEEPER } = pod.env;
    const next = await startPod(t, { a: products.spec() }, { DIMTABLE_DATA_DIR, DIMTABLE_KEEPER });
    assert.partialDeepStrictEqual(await next.report('a'), { order: 1, serving: before });
    assert.equal(await products.scans(), 1);
  });

  test('a spec on trial is not served unchecked, and the last verified one is', async (t) => {
    const products = await createProducts(server);
    const spec = products.spec({ cache: { policy: 'None' } });
    const typo = { ...spec, source: { postgres: server.source('absent') } };
    const pod = await startPod(t, { a: undefined });
    const { error } = await pod.run('a', { kind: 'check', roll: 1 }, { spec: typo, fallbacks: fallbacksOf(spec) });
    assert.equal(error?.reason, 'SourceMismatch');
    await pod.order('a', {});
    assert.equal((await pod.report('a')).serving, undefined);
    assert.equal((await pod.run('a', { kind: 'check', roll: 2 }, { fallbacks: [] })).state, 'failed');
    assert.equal(await pod.client.readiness(), 'ok\n');
  });

  test('with no operator a pod tries the spec on trial and then its fall-back, and a pinned one scans nothing', async (t) => {
    const [products, pinned] = [await createProducts(server), await createProducts(server)];
    const pod = new TestPod({ a: undefined, b: undefined });
    const typo = products.spec({ source: { postgres: server.source('absent') } });
    await pod.send('a', { spec: typo, fallbacks: fallbacksOf(products.spec()) });
    await pod.send('b', { spec: pinned.spec(), noScan: true });
    const lines = [];
    const keep = (message, fields) => void lines.push({ message, ...fields });
    let ahead = 0;
    const log = { error: keep, warn: keep, info: keep, debug: keep };
    t.after(await startInPod(readSettings(pod.env), log, () => Date.now() + ahead));
    const client = new SidecarClient(lines.find(({ ports }) => ports).ports);
    ahead = 60_000;
    assert.equal((await until('its fall-back', async () => (await client.status()).tables.a.serving)).roll, 3);
    assert.ok(lines.some(({ reason }) => reason === 'SourceMismatch'));
    assert.ok(!lines.some(({ table }) => table === 'b'));
  });

  test("the age counts from a scan's start, and then from a probe here or in another pod", async (t) => {
    const { products, pod, serving } = await loadedPod(t, ({ probe }) => ({ reload: { probe } }));
    const hold = await products.hold();
    t.after(hold.release);
    await pod.order('a', { task: { roll: 2 } });
    await hold.reached();
    const begun = Date.now();
    await hold.release();
    await pod.ended('a');
    const { asOf, loadedAt, probe } = await serving();
    assert.ok(asOf < begun && begun < loadedAt);
    const countsFrom = async (time) => {
      const [before, { ageSeconds }, after] = [Date.now(), await pod.client.describe('a'), Date.now()];
      assert.ok(before - 20 <= time + 1000 * ageSeconds && time + 1000 * ageSeconds <= after + 20);
    };
    await countsFrom(asOf);

    await pod.run('a', { roll: 3, unchangedIf: probe });
    const { verifiedAt } = await serving();
    assert.ok(verifiedAt > loadedAt);
    await pod.order('a', { confirmed: { roll: 1, at: Date.now() } });
    await countsFrom(verifiedAt);
    const at = Date.now();
    await pod.order('a', { confirmed: { roll: 2, at } });
    await countsFrom(at);
    assert.equal(await pod.client.metric('dimtable_table_verified_timestamp_seconds{table="a"}'), at / 1000);
  });

  test('reload.timeout ends a scan that is still going, at the server too', async (t) => {
    const { products, pod, serves } = await loadedPod(t);
    const hold = await products.hold();
    t.after(hold.release);
    const { error } = await pod.run('a', { roll: 2 }, { spec: products.spec({ reload: { timeout: '3s' } }) });
    assert.match(error?.message, /^a: the scan took longer than reload.timeout \(3s\)/);
    await until('the scan to end', async () => (await hold.waiting()) === 0);
    await serves(1);
  });

  test('the guard counts only rows with a key, and the others are counted and logged', async (t) => {
    const { products, pod, serves } = await loadedPod(t, () => ({ reload: { guard: { minRows: 90 } } }));
    const { base } = products;
    await server.query(`ALTER TABLE ${base} DROP CONSTRAINT ${base}_pkey, ALTER id DROP NOT NULL`);
    await server.query(`UPDATE ${base} SET id = NULL WHERE id BETWEEN 2 AND 6`);
    await pod.run('a', { roll: 2 });
    assert.equal((await pod.logged(/key is null/)).nullKeys, 5);
    assert.equal(await pod.client.metric('dimtable_null_key_rows_total{table="a"}'), 5);
    await server.query(`UPDATE ${base} SET id = NULL`);
    const { error } = await pod.run('a', { roll: 3 });
    assert.equal(error?.reason, 'GuardRefused');
    assert.match(error.message, /0 rows, fewer than 90 \(100 rows with a null key/);
    await serves(1);
  });

  test("the guard's query spares a scan of bad rows, and refuses rows that went bad as it began", async (t) => {
    const guarded = ({ base }) => ({ reload: { guard: { query: `SELECT min(version) > 0 FROM ${base}` } } });
    const { products, pod, serves } = await loadedPod(t, guarded);
    const hold = await products.hold();
    t.after(hold.release);
    await pod.order('a', { task: { roll: 2 } });
    await hold.reached();
    await products.setVersion(0);
    await hold.release();
    assert.equal((await pod.ended('a')).error?.reason, 'GuardRefused');
    assert.match((await pod.run('a', { roll: 3 })).error?.message, /reload.guard.query/);
    assert.equal(await products.scans(), 2);
    await serves(1);
  });

  test('values that a scan sets to null are counted', async (t) => {
    const columns = [
      { name: 'id', type: 'BIGINT' },
      { name: 'name', type: 'VARCHAR(9)', onBadValue: 'SetNull' },
    ];
    const { pod } = await loadedPod(t, () => ({ columns }));
    assert.deepEqual(await pod.client.lookup('a', [9, 10]), [[{ id: 9, name: 'product 9' }], [{ id: 10, name: null }]]);
    assert.equal(await pod.client.metric('dimtable_bad_values_total{table="a"}'), 91);
  });
});
