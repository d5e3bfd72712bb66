// What holds changes back, and what ends in a scan. The faults of pods and networks are in test/e2e/follow.test.ts.
import assert from 'node:assert/strict';
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { after, describe, test } from 'node:test';
import { currentFile } from '../../store/files.ts';
import { startPostgres } from '../../support/postgres.ts';
import { output } from '../../support/processes.ts';
import { startServe, tableManifest } from '../../support/serve.ts';
import { until } from '../../support/wait.ts';
import { PlannedPods, TABLE } from '../planned-pods.ts';
import { createProducts } from '../products.ts';
import { createPrices, ROWS } from './prices.ts';

const LOGICAL = { settings: { wal_level: 'logical' } };
const WINDOW = { timeZone: 'UTC', blacklist: ['2020-01-01 00:00 -> 2099-01-01 00:00'] };
const shared = await startPostgres(LOGICAL);
after(() => shared.stop());

async function follow(t, way: 'publication' | 'column', reload = {}, { pods = 2, server = shared } = {}) {
  const prices = await createPrices(server);
  const fleet = new PlannedPods(prices.spec({ follow: prices[way], ...reload }));
  t.after(() => fleet.stop());
  await fleet.add(pods);
  await fleet.settled();
  const clients = () => fleet.pods.map(({ client }) => client);
  return {
    prices,
    fleet,
    set: (changes: object) => fleet.edit(prices.spec({ follow: prices[way], ...reload, ...changes })),
    arrive: () => fleet.until('the pods to equal the table', () => prices.areIn(clients())),
    stay: (rows) => prices.areIn(clients(), rows),
    /** Waits until the pods would have had a change that was made just now. */
    lag: () => fleet.until('the lag', async () => (await fleet.lead.client.describe(TABLE)).ageSeconds > 2),
  };
}

async function ownServer(t) {
  const server = await startPostgres(LOGICAL);
  t.after(() => server.stop());
  return server;
}

describe('following changes', { concurrency: 3 }, () => {
  test('a key fails in every pod while changes take it past maxJoinRows, and none of that needs a scan', async (t) => {
    const prices = await createPrices(shared);
    await prices.sql('ALTER TABLE @ REPLICA IDENTITY FULL; UPDATE @ SET price = id');
    const fleet = new PlannedPods({ ...prices.spec({ follow: prices.publication }), key: ['price'], maxJoinRows: 2 });
    t.after(() => fleet.stop());
    await fleet.add(2);
    await fleet.settled();
    const { snapshot } = (await fleet.lead.report(TABLE)).serving;
    const answerOf = ({ client }) => client.lookup(TABLE, [0]).then(([rows]) => rows.length, String);
    for (const [change, expected] of [
      ['UPDATE @ SET price = 0 WHERE id <= 2', /^2$/],
      ['UPDATE @ SET price = 0 WHERE id <= 9', /TooManyRows/],
      ['DELETE FROM @ WHERE price = 0', /^0$/],
    ] as const) {
      await prices.sql(change);
      await fleet.until(change, async () =>
        (await Promise.all(fleet.pods.map(answerOf))).every((answer) => expected.test(answer)),
      );
    }
    assert.equal((await fleet.lead.report(TABLE)).serving.snapshot, snapshot);
  });

  for (const way of ['publication', 'column'] as const) {
    test(`${way}: a window and suspend hold changes, and what was missed comes afterwards`, async (t) => {
      const { prices, fleet, set, arrive, stay, lag } = await follow(t, way, {}, { server: await ownServer(t) });
      for (const [i, hold] of [WINDOW, { suspend: true, follow: { ...prices[way], duringWindows: true } }].entries()) {
        const before = await prices.rows();
        set(hold);
        await fleet.status('to be held', ({ follow }) => follow.state === 'Held');
        await lag();
        assert.equal(await prices.slots(), 0);
        await prices.set(10 + i);
        await fleet.status('the lag', ({ follow }) => follow.podsBehind === 2);
        await stay(before);
        set({});
        await arrive();
        await fleet.settled();
      }
      assert.equal(await prices.scans(), way === 'column' ? 1 : 3);

      set({ ...WINDOW, follow: { ...prices[way], duringWindows: true } });
      await fleet.settled();
      await prices.set(20);
      await arrive();
    });

    test(`${way}: a truncated, altered or swapped table is scanned again`, async (t) => {
      const { prices, fleet, arrive } = await follow(t, way);
      const changes = [
        "TRUNCATE @; INSERT INTO @ SELECT i, 2, now() - interval '2 days' FROM generate_series(1, 50) i",
        'ALTER TABLE @ ALTER price TYPE bigint USING price + 1',
        `CREATE TABLE @_new (LIKE @ INCLUDING ALL); INSERT INTO @_new SELECT id + 1, 9, stamp FROM @;
         ALTER TABLE @ RENAME TO @_old; ALTER TABLE @_new RENAME TO @; ALTER PUBLICATION @ ADD TABLE @`,
      ];
      for (const [i, change] of changes.entries()) {
        await prices.sql(change);
        await arrive();
        await fleet.settled();
        assert.equal(await prices.scans(), i + 2);
      }
      await prices.set(5);
      await arrive();
    });
  }

  test('a mass delete and a failed guard query reach no pod, until the source is mended', async (t) => {
    const { prices, fleet, set, arrive, stay } = await follow(t, 'publication', { guard: { maxShrinkPercent: 20 } });
    await prices.sql('DELETE FROM @ WHERE id <= 10');
    await arrive();
    let before = await prices.rows();
    await prices.sql('DELETE FROM @ WHERE id <= 90');
    await fleet.status('the refusal', ({ Ready }) => Ready.reason === 'GuardRefused');
    await stay(before);
    await prices.sql('INSERT INTO @ SELECT i, 2 FROM generate_series(1, 90) i');
    set({ guard: { query: `SELECT min(price) > 0 FROM ${prices.name}` } });
    await arrive();
    await fleet.settled();

    before = await prices.rows();
    await prices.set(0);
    await fleet.status('the refusal', ({ Ready }) => /guard.query/.test(Ready.message));
    await stay(before);
  });

  test('a pin brings back the earlier rows and holds changes, and resume follows again', async (t) => {
    const { prices, fleet, arrive, stay } = await follow(t, 'publication');
    await prices.set(2);
    await arrive();
    const first = await prices.rows();
    await prices.sql('BEGIN; TRUNCATE @; INSERT INTO @ SELECT i, -1 FROM generate_series(1, 100) i; COMMIT');
    await arrive();
    const { snapshots } = await fleet.status('a history', ({ snapshots }) => snapshots);
    fleet.annotate('pin', snapshots[0].id);
    await fleet.until('the old rows', () => stay(first));
    await prices.set(3);
    await fleet.add();
    await fleet.status('the new pod', ({ pods, follow }) => pods.current === 3 && follow.state === 'Held');
    await stay(first);
    fleet.annotate('pin');
    await arrive();
    await fleet.settled();
  });

  test('follow is added, outlasts an edit of the ttl, and is removed, at one scan for each end', async (t) => {
    const { prices, fleet, set, arrive } = await follow(t, 'publication', { follow: undefined });
    set({ follow: prices.publication });
    await fleet.settled();
    fleet.edit({ cache: { policy: 'ALL', ttl: '2d' } });
    await fleet.settled();
    await prices.set(2);
    await arrive();
    assert.equal(await prices.scans(), 2);
    fleet.edit({ reload: {} });
    await fleet.status('the end', ({ follow, roll }) => !follow && !roll);
    await fleet.until('the stream to end', async () => !(await fleet.pods[0].report(TABLE)).serving.stream);
    assert.equal(await prices.scans(), 3);
  });

  test('a pod does not go back to the rows from before a change set that its disk refused', async (t) => {
    const { prices, fleet, arrive } = await follow(t, 'column', {}, { pods: 1 });
    const [pod] = fleet.pods;
    await output('prlimit', [`--pid=${pod.child.pid}`, '--fsize=0:']);
    await prices.set(2);
    await arrive();
    await fleet.stop();
    await pod.start();
    await assert.rejects(pod.client.lookup(TABLE, [1]), /503/);
  });

  test('a lead takes a longer source.timeout, and its stream goes on', async (t) => {
    const prices = await createPrices(shared);
    // The lead's read of a changed row takes 2 s, and the feed's question, which has no `where`, does not.
    const where = "CASE WHEN price = 2 THEN pg_sleep(2)::text = '' ELSE true END";
    const spec = prices.spec({ follow: prices.column });
    const sourceWith = (timeout: string) => ({ postgres: { ...spec.source.postgres, where }, timeout });
    const fleet = new PlannedPods({ ...spec, source: sourceWith('30s') });
    t.after(() => fleet.stop());
    await fleet.add();
    await fleet.settled();
    const { stream } = (await fleet.lead.report(TABLE)).serving;
    fleet.edit({ source: sourceWith('1s') });
    await fleet.settled();
    await prices.set(2, 'id = 1');
    await fleet.status('the timeout', ({ UpToDate }) => /within 1s/.test(UpToDate.message));
    fleet.edit({ source: sourceWith('30s') });
    await fleet.until('the change', () => prices.areIn([fleet.lead.client]));
    assert.equal((await fleet.lead.report(TABLE)).serving.stream, stream);
  });

  test('a compaction that fails is in UpToDate, until one succeeds', async (t) => {
    const { prices, fleet } = await follow(t, 'publication', {}, { pods: 1 });
    const setMaxMemory = (maxMemory: string) => fleet.edit({ cache: { policy: 'ALL', maxMemory } });
    const failure = async () => (await fleet.lead.report(TABLE)).compactionError;
    setMaxMemory('1Mi');
    await fleet.settled();
    for (let rows = ROWS + 2000; !(await failure()); rows += 2000) {
      await prices.sql(`INSERT INTO @ SELECT i, 1 FROM generate_series(${rows - 1999}, ${rows}) i`);
      await fleet.until(`${rows} rows`, async () => (await fleet.lead.client.describe(TABLE)).rows === rows);
    }
    await fleet.status(
      'the failure',
      ({ UpToDate }) => UpToDate.status === 'False' && /maxMemory/.test(UpToDate.message),
    );
    assert.equal((await failure()).reason, 'OutOfMemory');
    setMaxMemory('32Mi');
    await fleet.status('the mend', ({ UpToDate }) => UpToDate.status === 'True');
    assert.deepEqual([await failure(), await prices.scans()], [undefined, 1]);
  });

  test("a lead's reads share the pod's connections, under a maxConnections that is edited", async (t) => {
    const [prices, products] = [await createPrices(shared), await createProducts(shared)];
    const manifests = (maxConnections: number) => {
      const spec = prices.spec({ follow: prices.column });
      return [
        tableManifest(TABLE, { ...spec, source: { ...spec.source, maxConnections } }),
        tableManifest('direct', products.spec({ cache: { policy: 'None' } })),
      ];
    };
    const serve = await startServe(manifests(1));
    t.after(() => serve.stop());
    const change = (price: number) => prices.set(price).then(() => until('a change', () => prices.areIn([serve])));
    await change(2);
    const scans = await prices.scans();
    const specHash = async () => (await serve.status()).tables[TABLE].serving.specHash;
    const before = await specHash();
    serve.write(manifests(3));
    await until('the edit', async () => (await specHash()) !== before);
    await change(3);
    const hold = await products.hold();
    t.after(hold.release);
    const asking = [];
    await until('two queries at once', async () => {
      asking.push(serve.lookup('direct', [asking.length]));
      return (await hold.waiting()) === 2;
    });
    await change(4);
    await hold.release();
    await Promise.all(asking);
    assert.equal(await prices.scans(), scans);
  });

  test('a crash loses no change set, and a damaged log costs a copy', async (t) => {
    const { prices, fleet, set, arrive, stay } = await follow(t, 'column');
    await prices.set(2);
    await arrive();
    set({ suspend: true });
    await fleet.status('to be held', ({ follow }) => follow.state === 'Held');
    const [pod] = fleet.followers;
    const log = currentFile(pod, TABLE, 'log');
    const restored = () => pod.client.metric(`dimtable_loads_total{table="${TABLE}",kind="restore",result="done"}`);
    await Promise.all([pod.kill(), fleet.lead.kill()]);
    appendFileSync(log, 'torn');
    await pod.start();
    await prices.areIn([pod.client]);
    assert.equal(await restored(), 1);

    await pod.kill();
    writeFileSync(log, readFileSync(log).fill(7, 40, 44));
    await Promise.all([pod.start(), fleet.lead.start()]);
    assert.equal(await restored(), undefined);
    await fleet.until('a copy', async () => stay(await prices.rows()));
    assert.equal(await prices.scans(), 1);
  });

  test('a commit that waits for its standby is read only once it can be seen', async (t) => {
    const server = await ownServer(t);
    const { prices, arrive, stay, fleet } = await follow(t, 'publication', {}, { server, pods: 1 });
    const before = await prices.rows();
    const standbys = async (names: string) => {
      await server.query(`ALTER SYSTEM SET synchronous_standby_names = '${names}'`);
      await server.query('SELECT pg_reload_conf()');
      await fleet.until(
        'the setting',
        async () => (await server.query('SHOW synchronous_standby_names'))[0].synchronous_standby_names === names,
      );
    };
    await standbys('absent');
    const committed = prices.set(2);
    const waits = "SELECT now() FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
    const [{ now }] = await fleet.until('the commit to wait', async () =>
      [await server.query(waits)].find((rows) => rows.length),
    );
    await fleet.until(
      'a later question',
      async () => new Date((await fleet.lead.client.describe(TABLE)).verifiedAt) > now,
    );
    await stay(before);
    await standbys('');
    await committed;
    await arrive();
  });

  test('the partitions of a table are followed, and a detached one is noticed', async (t) => {
    const prices = await createPrices(shared);
    await prices.sql(`ALTER TABLE @ RENAME TO @_low; CREATE TABLE @ (LIKE @_low INCLUDING ALL) PARTITION BY RANGE (id);
      ALTER TABLE @ ATTACH PARTITION @_low FOR VALUES FROM (0) TO (101); CREATE TABLE @_high PARTITION OF @ DEFAULT;
      ALTER PUBLICATION @ SET TABLE @`);
    const serve = await startServe(tableManifest(TABLE, prices.spec({ follow: prices.publication })));
    t.after(() => serve.stop());
    for (const change of ['UPDATE @ SET id = 105 WHERE id = 5', 'ALTER TABLE @ DETACH PARTITION @_high']) {
      await prices.sql(change);
      await serve.child.until('the change', () => prices.areIn([serve]));
    }
    assert.equal(await prices.scans(), 2);
  });

  test('dimtable serve follows, and an answer says that it holds every commit before Dimtable-As-Of', async (t) => {
    const prices = await createPrices(shared);
    const serve = await startServe(tableManifest(TABLE, prices.spec({ follow: prices.publication })));
    t.after(() => serve.stop());
    await prices.set(2);
    const committed = Date.now();
    for (const [route, request] of [['row?id=1'], ['lookup', { method: 'POST', body: '{"keys":[1]}' }]] as const) {
      const response = await serve.child.until('a later answer', async () => {
        const answer = await fetch(`${serve.url}/v1/tables/${TABLE}/${route}`, request);
        return Date.parse(answer.headers.get('dimtable-as-of')) > committed && answer;
      });
      assert.match(await response.text(), /"price":2/);
    }
    assert.equal(await serve.metric(`dimtable_follow_keys_total{table="${TABLE}"}`), 3);
    assert.equal(await prices.scans(), 1);
  });
});
