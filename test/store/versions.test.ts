// What a followed table's version, history and rollback say, with PostgreSQL as the source.
import assert from 'node:assert/strict';
import { rmSync, writeFileSync } from 'node:fs';
import { after, describe, test } from 'node:test';
import { digestOf } from '../../src/protocol/snapshot-id.ts';
import { createPrices } from '../sidecar/follow/prices.ts';
import { createProducts, rowsOf } from '../sidecar/products.ts';
import { startPod } from '../sidecar/test-pod.ts';
import { startPostgres } from '../support/postgres.ts';
import { currentFile, manifestOf, strayFiles } from './files.ts';
import { IDS, table, Upstream } from './upstream.ts';

const server = await startPostgres({ settings: { wal_level: 'logical' } });
after(() => server.stop());

/** A lead of 100 rows that keeps two versions. Changes of 8 KiB bring a compaction. */
async function lead(t, reload = (_) => ({})) {
  const prices = await createPrices(server);
  const spec = { ...prices.spec(reload(prices)), cache: { policy: 'ALL', maxMemory: '64Ki' } };
  const pod = await startPod(t, { products: spec });
  const follow = { lead: { settings: prices.publication } };
  let roll = 0;
  const run = (task = {}) => pod.run('products', { roll: ++roll, history: 2, ...task }, { follow });
  const report = () => pod.report('products');
  await run();
  return {
    prices,
    spec,
    pod,
    run,
    report,
    serving: async () => (await report()).serving,
    async change(sql: string) {
      await prices.sql(sql);
      await pod.child.until('the change', () => prices.areIn([pod.client]));
    },
    async restart() {
      await pod.kill();
      await pod.start();
    },
  };
}

describe('the version of a followed table', { concurrency: 3 }, () => {
  for (const compacts of [false, true]) {
    test(`comes back after a bad load as it was in service, ${compacts ? 'after a' : 'with no'} compaction`, async (t) => {
      const { prices, spec, pod, run, report, serving, change, restart } = await lead(t);
      const { snapshot } = await serving();
      const compactions = () =>
        pod.client.metric('dimtable_loads_total{table="products",kind="compact",result="done"}');
      if (compacts) {
        for (const price of [2, 3, 4, 5, 6]) await change(`UPDATE @ SET price = ${price}`);
        await pod.child.until('a compaction', compactions);
      }
      const changedAt = Date.now();
      await change(
        'UPDATE @ SET price = 7 WHERE id = 1; DELETE FROM @ WHERE id IN (2, 3); INSERT INTO @ VALUES (105, 7)',
      );
      await pod.child.until(
        'a later heartbeat',
        async () => Date.parse((await pod.client.describe('products')).verifiedAt) > changedAt,
      );
      const [good, { version, bytes }] = [await prices.rows(), await serving()];
      await prices.sql('BEGIN; TRUNCATE @; INSERT INTO @ SELECT i, -1 FROM generate_series(1, 100) i; COMMIT');
      await pod.child.until('the stream to end', async () => (await report()).follow.state === 'needsScan');
      const loadedAt = Date.now();
      await run();
      const bad = (await serving()).version;
      await restart();
      const [{ asOf, ...kept }] = (await report()).history;
      assert.partialDeepStrictEqual(kept, { id: version, snapshot, rows: 99, bytes });
      assert.ok(changedAt < asOf && asOf < loadedAt);
      assert.ok(kept.servedFrom < changedAt && kept.servedUntil > loadedAt);
      for (const id of [1, 2, 4, 105]) {
        const answer = await fetch(`${pod.client.url}/v1/tables/products/inspect/${version}?key=${id}`);
        assert.deepEqual((await answer.json()).found.rows.map(JSON.parse), good[id - 1]);
      }

      assert.equal((await run({ kind: 'restore', version: compacts ? snapshot : version })).state, 'done');
      const restored = await serving();
      assert.partialDeepStrictEqual(restored, { snapshot: version, version, rows: 99, scanned: 99, bytes, asOf });
      assert.equal(restored.stream, undefined);
      assert.deepEqual(
        (await report()).history.map(({ id, rolledBack }) => [id, rolledBack]),
        [[bad, true]],
      );
      await restart();
      const peer = await startPod(t, { products: spec });
      await pod.order('products', { allow: [(await peer.peer()).fingerprint] });
      await peer.run('products', await pod.copyOf('products'));
      await peer.kill();
      await peer.start();
      await prices.areIn([pod.client, peer.client], good);
      assert.deepEqual([await serving(), (await peer.report('products')).serving], [restored, restored]);
      assert.deepEqual(strayFiles(pod, 'products'), []);
    });
  }

  test('has the id of a scan of the same rows, and such a scan adds nothing to the history', async (t) => {
    const { run, report, serving, change } = await lead(t);
    await change('UPDATE @ SET price = 7 WHERE id < 9; DELETE FROM @ WHERE id = 50');
    const changed = await serving();
    await run();
    const scanned = await serving();
    assert.notEqual(changed.version, changed.snapshot);
    assert.deepEqual([digestOf(changed.version), changed.bytes], [digestOf(scanned.snapshot), scanned.bytes]);
    assert.equal((await report()).history, undefined);
  });

  test('keeps the changes that were served during the scan that replaced it', async (t) => {
    const products = await createProducts(server);
    await server.query(`ALTER TABLE ${products.base} ADD stamp timestamptz DEFAULT now() - interval '2 days'`);
    // Only a scan of the whole view waits for the lock, so the lead goes on reading keys.
    await server.query(`CREATE OR REPLACE VIEW ${products.view} AS SELECT * FROM ${products.base}
      WHERE id <> 100 OR pg_advisory_xact_lock_shared(${products.view.split('_')[1]} + id - id)::text = ''`);
    await server.query(`CREATE INDEX ON ${products.base} (stamp)`);
    const pod = await startPod(t, { a: products.spec() });
    const follow = { lead: { settings: { column: 'stamp', every: '200ms', overlap: '2s' } } };
    const served = () => pod.client.lookup('a', [1, 2]);
    await pod.run('a', { roll: 1 }, { follow });
    const { snapshot, stream } = (await pod.report('a')).serving;
    // The feed does not see this write, since it leaves the stamp alone.
    await server.query(`UPDATE ${products.base} SET version = -1 WHERE id = 2`);
    const hold = await products.hold();
    t.after(hold.release);
    await pod.order('a', { task: { roll: 2, history: 1 } });
    await hold.reached();
    await server.query(`UPDATE ${products.base} SET version = 2, stamp = now() WHERE id = 1`);
    const good = [...rowsOf([1], 2), ...rowsOf([2], 1)];
    await pod.child.until('the change', async () => (await served())[0][0].version === 2);
    await hold.release();
    await pod.ended('a');
    assert.deepEqual([await served(), (await pod.report('a')).serving.stream], [[good[0], ...rowsOf([2], -1)], stream]);
    await pod.run('a', { kind: 'restore', roll: 3, version: snapshot, history: 1 });
    assert.deepEqual(await served(), good);
  });

  test('stays as it is once it is pinned in service, with no new file', async (t) => {
    const { prices, pod, run, report, serving, change, restart } = await lead(t);
    await change('UPDATE @ SET price = 7 WHERE id = 1');
    const [rows, { snapshot, version }, file] = [await prices.rows(), await serving(), currentFile(pod, 'products')];
    await run({ kind: 'restore', version: snapshot });
    await prices.set(8);
    await pod.child.until('the stream to end', async () => (await report()).follow.state === 'needsScan');
    await restart();
    await prices.areIn([pod.client], rows);
    assert.partialDeepStrictEqual(await serving(), { snapshot: version, version, roll: 2 });
    assert.deepEqual([(await report()).history, currentFile(pod, 'products')], [undefined, file]);
  });

  test('is not confirmed by a probe once changes have come', async (t) => {
    const { run, serving, change } = await lead(t, ({ name }) => ({
      probe: { query: `SELECT count(*) FROM ${name}` },
    }));
    const { probe } = await serving();
    assert.equal((await run({ unchangedIf: probe })).state, 'unchanged');
    await change('UPDATE @ SET price = 7 WHERE id = 1');
    assert.equal((await serving()).probe, undefined);
    assert.equal((await run({ unchangedIf: probe })).state, 'done');
    assert.equal((await serving()).probe, probe);
  });

  test('leaves the manifest when its log cannot be written, and is whole on disk after the next swap', async (t) => {
    const upstream = await new Upstream().start(t);
    const pod = await startPod(
      t,
      { a: table.spec },
      { NODE_OPTIONS: `--import=${import.meta.resolve('./full-disk.ts')}` },
    );
    const numbers = async () => new Set((await pod.client.lookup('a', IDS)).map(([{ n }]) => n));
    const history = async () => (await pod.report('a')).history.map(({ id }) => id);
    const copy = () => pod.run('a', { ...upstream.scan(), history: 2 }, { follow: { upstream: upstream.peer } });
    await copy();
    await copy();
    writeFileSync(pod.dataFile('../disk-size'), '0');
    upstream.change();
    await pod.child.until('the change', async () => (await numbers()).has(2));
    assert.deepEqual([manifestOf(pod, 'a')?.current, await history()], [undefined, [upstream.ids[0]]]);
    rmSync(pod.dataFile('../disk-size'));
    await copy();
    await pod.kill();
    await pod.start();
    assert.deepEqual(await history(), [upstream.ids[2], upstream.ids[0]]);
    await pod.run('a', { kind: 'restore', roll: 9, version: upstream.ids[2] });
    assert.deepEqual(await numbers(), new Set([2]));
  });
});
