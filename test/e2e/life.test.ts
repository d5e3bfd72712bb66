// A table after its first day: shared by jobs, mistyped, growing, kept, and rolled back.
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { MiB } from '../../src/base/units.ts';
import { DEFAULT_PORTS } from '../../src/protocol/container.ts';
import { REVISION } from '../../src/table/schema.ts';
import { OPERATOR_NAMESPACE, startCluster } from '../cluster/cluster.ts';
import { createProducts, range } from '../sidecar/products.ts';
import { freePort } from '../support/ports.ts';
import { startPostgres } from '../support/postgres.ts';
import { tableManifest } from '../support/serve.ts';
import { clientOf, ENDLESS_WINDOW, restartsOf, SIDECAR, TABLE } from './fleet.ts';
import { argoHealth, fluxHealthIn } from './health.ts';
import { operatorMetric } from './job.ts';
import { isKept } from './keepers.ts';
import { createShop, hashOf, ROWS, servedBy, versionIn } from './shop.ts';

const options = { values: { replicas: 1 }, firewall: [DEFAULT_PORTS.status, DEFAULT_PORTS.peer] };
const [cluster, shared] = await Promise.all([startCluster(options), startPostgres()]);
after(() => Promise.all([cluster.stop(), shared.stop()]));

const nowhere = `127.0.0.1:${await freePort()}`;
const holds = (condition) => condition.status === 'True';
const gauge = ({ namespace }, name) =>
  operatorMetric(cluster.pods('', OPERATOR_NAMESPACE)[0], `table_${name}{namespace="${namespace}"`);

async function open(t, name, changes = {}, { ownServer = false } = {}) {
  const server = ownServer ? await startPostgres() : shared;
  const shop = await createShop(cluster, server, name);
  t.after(() => Promise.all([shop.close(), ownServer && server.stop()]));
  await cluster.create(shop.secret('db'), name);
  await shop.addTable({ podSelector: undefined, source: { secretRef: { name: 'db' }, maxRetries: 0 }, ...changes });
  return shop;
}

const specOf = async ({ namespace }) => (await cluster.get('dimensiontables', TABLE, namespace)).spec;
const idle = (shop) => shop.status('no roll', ({ roll, cohorts = [] }) => !roll && !cohorts.some((each) => each.roll));

describe("a table's life", { concurrency: 6 }, () => {
  test('two jobs on two specs both get reloads, at one scan for each, until the one behind restarts', async (t) => {
    const shop = await open(t, 'two-jobs');
    const [behind] = await Promise.all([shop.deploy('behind', { replicas: 2 }), shop.deploy('ahead')]);
    await shop.settled();
    const seen = await shop.whileReading(async () => {
      await shop.patch({ spec: { columns: shop.products.spec().columns.toSpliced(1, 1) } });
      const [ahead] = await shop.deploy('ahead');
      const { UpToDate, Ready } = await shop.status('a cohort', (s) => s.cohorts?.[0].pods === 2 && !s.roll);
      assert.deepEqual([UpToDate.status, UpToDate.reason, Ready.status], ['False', 'RestartRequired', 'True']);
      assert.match(UpToDate.message, /behind-/);
      assert.match(await cluster.kubectl(['get', 'dim', '-n', shop.namespace]), /False/);
      assert.equal(await gauge(shop, 'cohorts'), 1);
      assert.match(await shop.dimtable('status'), /Older specs +2 pods.*ahead-\S+ +current .*behind-\S+ +old-spec /s);

      for (const version of [2, 3])
        assert.equal(await shop.scansOf(() => shop.publish(version).then(() => idle(shop))), 2);
      assert.deepEqual(await clientOf(behind[0]).lookup(TABLE, [7]), [[{ id: 7, name: 'product 7', version: 3 }]]);
      assert.deepEqual(await clientOf(ahead).lookup(TABLE, [7]), [[{ id: 7, version: 3 }]]);
      assert.equal(await shop.scansOf(() => shop.deploy('behind')), 0);
      await shop.status('to be up to date', ({ UpToDate, cohorts }) => holds(UpToDate) && !cohorts);
    });
    assert.deepEqual([seen.at(0), seen.at(-1)], [1, 3]);
  });

  test('a job that does not restart after a type is widened keeps its reloads, and its type', async (t) => {
    const shop = await open(t, 'widened', { cache: { policy: 'ALL', ttl: '2s' } });
    const [pod] = await shop.deploy('job');
    await shop.patch({ spec: { columns: shop.products.spec().columns.with(2, { name: 'version', type: 'BIGINT' }) } });
    await shop.status('to name the pod', ({ UpToDate }) => /job-.*"version" was retyped/.test(UpToDate.message));
    await shop.whileReading(() => shop.products.setVersion(2).then(() => shop.served(2)));
    assert.deepEqual((await clientOf(pod).status()).tables[TABLE].shape.columns[2], ['version', 'INT']);
  });

  test('past three older cohorts the oldest is frozen, as status and the health checks say', async (t) => {
    const shop = await open(t, 'frozen');
    const { columns } = shop.products.spec();
    const pods = [];
    for (const i of range(5)) {
      await shop.patch({ spec: { columns: [...columns, { name: `only${i}`, type: 'STRING', from: 'name' }] } });
      pods.push(...(await shop.deploy(`job${i}`)));
    }
    await shop.status('a frozen pod', ({ UpToDate, roll }) => UpToDate.reason === 'Frozen' && !roll);
    assert.equal(await shop.scansOf(() => shop.publish(2, pods.slice(1)).then(() => idle(shop))), 4);
    assert.equal(await versionIn(pods[0]), 1);
    assert.match(await shop.dimtable('status'), /job1-\S+ +frozen .*job2-\S+ +old-spec .*job5-\S+ +current /s);
    const table = await cluster.get('dimensiontables', TABLE, shop.namespace);
    assert.match(await argoHealth(table), /^Degraded: pod job1-/);
    assert.equal(await (await fluxHealthIn(cluster))(table), 'failed');
  });

  test('a pod that names a revision with a typo does not fall back, and starts once that is mended', async (t) => {
    const shop = await open(t, 'revision');
    const [old] = await shop.deploy('job');
    const adding = (from) => ({ columns: [...shop.products.spec().columns, { name: 'title', type: 'STRING', from }] });
    const job = shop.job('job', { annotations: { tables: `${TABLE}@1` } });
    await shop.whileReading(async () => {
      await shop.patch({ metadata: { annotations: { [REVISION]: '1' } }, spec: adding('nmae') });
      await shop.apply(job);
      await shop.status('three tries', ({ pods, failures }) => pods.total === 2 && failures[0].attempts >= 3);
      assert.deepEqual(
        shop.pods.filter(({ ready }) => ready),
        [old],
      );
      await shop.patch({ spec: adding('name') });
      const [pod] = await shop.rolledOut(job);
      assert.equal(await shop.startedOn(pod), hashOf(await specOf(shop)));
    });
  });

  const typos = ({ columns }) => [
    [{ source: { postgres: { endpoint: nowhere } } }, 'SourceUnavailable', new RegExp(nowhere)],
    [{ source: { postgres: { table: 'prodcuts' } } }, 'SourceMismatch', /prodcuts/],
    [{ columns: columns.with(1, { name: 'nmae', type: 'STRING' }) }, 'SourceMismatch', /nmae/],
    [{ source: { secretRef: { name: 'bd' } } }, 'SecretMissing', /\bbd\b/],
  ];
  // rolls.test.ts has the first typo under both policies, with pods running.
  for (const [policy, running, tried] of [
    ['ALL', true, [2, 3]],
    ['ALL', false, [0, 1]],
    ['None', false, [1, 3]],
  ]) {
    test(`under ${policy}, with ${running ? 'pods' : 'no pod'} running, new pods start on the verified spec after a typo`, async (t) => {
      const shop = await open(t, `typos-${policy.toLowerCase()}-${running}`, { cache: { policy } });
      await shop.deploy('job');
      await shop.status('to be verified', ({ Verified }) => holds(Verified));
      const good = await specOf(shop);
      const scenario = async () => {
        for (const [typo, reason, message] of tried.map((i) => typos(good)[i])) {
          if (!running) await shop.deploy('job', { replicas: 0 });
          await shop.patch({ spec: typo });
          await shop.status('to doubt the spec', ({ Verified }) => !holds(Verified));
          const [pod] = await shop.deploy('job');
          assert.equal(await shop.startedOn(pod), hashOf(good), reason);
          await shop.status(reason, ({ Verified }) => Verified.reason === reason && message.test(Verified.message));
          await shop.patch({ spec: good });
          await shop.status('to recover', (s) => [s.Verified, s.UpToDate, s.Ready].every(holds) && !s.roll);
        }
      };
      assert.deepEqual(await shop.whileReading(scenario), [1]);
    });
  }

  test('a table that outgrows maxMemory reloads once that is raised, and one that outgrows the pool after a resize', async (t) => {
    const shop = await open(t, 'growth', { cache: { policy: 'ALL', maxMemory: '1Mi' } });
    // The base is 192Mi, so the pool has 8Mi.
    const [pod] = await shop.deploy('job', { annotations: { 'memory-request': '200Mi' } });
    await shop.settled();
    const grow = (version, bytes) =>
      shared.query(
        `UPDATE ${shop.products.base} SET version = ${version}, name = repeat('x', ${Math.floor(bytes / ROWS)})`,
      );
    const seen = await shop.whileReading(async () => {
      await grow(2, 2 * MiB);
      await shop.request();
      await shop.notReady('OutOfMemory', /maxMemory/);
      await shop.patch({ spec: { cache: { maxMemory: '64Mi' } } });
      await shop.served(2);

      await grow(3, 12 * MiB);
      await shop.request();
      await shop.notReady('OutOfMemory', /dimtable.io\/memory|resize/);
      await cluster.resize(pod, SIDECAR, '272Mi');
      await shop.until(
        'the pool to grow',
        async () => (await clientOf(pod).metric('dimtable_pool_bytes')) === 80 * MiB,
      );
      await shop.settled(await shop.request());
    });
    assert.deepEqual([seen, restartsOf(pod), shop.pods], [[1, 2, 3], 0, [pod]]);
  });

  for (const storage of [false, true]) {
    test(`a keeper ${storage ? 'with storage that goes too' : 'that stays'} gives a job its rows inside a window, with the source stopped`, async (t) => {
      const shop = await open(t, `keeper-${storage}`, {}, { ownServer: true });
      const [old] = await shop.deploy('job');
      await cluster.apply(await shop.dimtable('keeper', TABLE, ...(storage ? ['--storage', '1Gi'] : [])));
      const keepers = () => cluster.pods('app.kubernetes.io/name=dimtable-keeper', shop.namespace);
      const keeper = await shop.until('the keeper', () => keepers().find(({ ready }) => ready));
      const scansIn = (pod) => clientOf(pod).metric(`dimtable_loads_total{table="${TABLE}",kind="scan",result="done"}`);
      await shop.status('to count it', ({ pods, roll }) => pods.current === 2 && !roll);
      await shop.publish(2, [keeper, old]);
      assert.deepEqual([await scansIn(keeper), await scansIn(old)], [1, 1], 'the keeper goes first');
      const { snapshot } = await servedBy(old);
      await shop.products.setVersion(3);
      await shop.patch({ spec: { reload: ENDLESS_WINDOW } });

      const redeploy = async () => {
        await shop.server.stop();
        await shop.deploy('job', { replicas: 0 });
        if (storage) await cluster.delete('pods', keeper.name, shop.namespace);
        if (storage) await shop.until('the keeper to go', () => !keepers().includes(keeper));
        for (const pod of await shop.deploy('job', { replicas: 2 }))
          assert.equal((await servedBy(pod)).snapshot, snapshot);
      };
      assert.equal(await shop.scansOf(async () => assert.deepEqual(await shop.whileReading(redeploy), [2])), 0);
      assert.deepEqual(await shop.events('RollFailed'), []);
    });
  }

  test('a keeper gives a job its rows after a TRUNCATE, which the guard refuses', async (t) => {
    const shop = await open(t, 'truncated');
    await cluster.apply(await shop.dimtable('keeper', TABLE));
    await shop.status('the keeper to load', ({ pods, roll }) => pods.current === 1 && !roll);
    await shared.query(`TRUNCATE ${shop.products.base}`);
    await shop.request();
    await shop.notReady('GuardRefused', /empty/);
    assert.deepEqual(await shop.whileReading(() => shop.deploy('job')), [1]);
    assert.match(await shop.dimtable('status'), /Not ready \(GuardRefused\).*products-keeper\S+ \(keeper\)/s);
  });

  test("a job's only pod waits in Init for a stopped source, and the backoff does not hold it", async (t) => {
    const shop = await open(t, 'outage', {}, { ownServer: true });
    await shop.server.stop();
    const job = shop.job('job');
    await shop.apply(job);
    await shop.notReady('SourceUnavailable');
    // The backoff after a third failure would be 20 s.
    await shop.status('a try ahead of its time', ({ failures: [{ attempts, failedAt, retryAt }] }) => {
      return attempts >= 3 && Date.parse(retryAt) - Date.parse(failedAt) === 10_000;
    });
    await shop.server.start();
    assert.deepEqual(await shop.whileReading(() => shop.rolledOut(job)), [1]);
  });

  test('by default, a job that is replaced inside a window keeps its rows', async (t) => {
    const shop = await open(t, 'managed-keeper', { reload: ENDLESS_WINDOW });
    await shop.deploy('job', { strategy: 'Recreate' });
    await shop.status('to be kept', isKept);
    await shop.products.setVersion(2);
    assert.deepEqual(await shop.whileReading(() => shop.deploy('job', { strategy: 'Recreate' })), [1]);
    assert.equal(await shop.products.scans(), 1);
  });

  test('without a keeper, a job that is replaced inside a window scans, with a warning', async (t) => {
    const shop = await open(t, 'no-keeper', { reload: ENDLESS_WINDOW, keeper: { enabled: false } });
    await shop.deploy('job', { strategy: 'Recreate' });
    const warned = await shop.until('a warning', async () => (await shop.events('ScanInWindow')).length);
    assert.equal(await shop.scansOf(() => shop.deploy('job', { strategy: 'Recreate' })), 1);
    await shop.until('another', async () => (await shop.events('ScanInWindow')).length > warned);
  });

  test('rollback brings the old rows to running and new pods with the source stopped, and resume lets rolls go on', async (t) => {
    const shop = await open(t, 'rollback', {}, { ownServer: true });
    await shop.deploy('job', { replicas: 2 });
    const { accepted } = await shop.settled();
    const seen = await shop.whileReading(async () => {
      await shop.publish(0);
      await shop.status('the history', ({ snapshots, roll }) => snapshots?.[0].id === accepted.snapshot && !roll);
      const goBack = async () => {
        await shop.server.stop();
        await shop.dimtable('rollback', TABLE);
        await shop.served(1);
        const [late] = await shop.deploy('late');
        assert.deepEqual([await versionIn(late), (await servedBy(late)).snapshot], [1, accepted.snapshot]);
        await shop.server.start();
        await shop.products.setVersion(2);
        await shop.request();
        await shop.status('a hold', ({ Held, UpToDate }) => Held.reason === 'Pinned' && UpToDate.reason === 'Pinned');
        assert.equal(await gauge(shop, 'pinned'), 1);
      };
      assert.equal(await shop.scansOf(goBack), 0);
      assert.equal(await shop.scansOf(() => shop.dimtable('resume', TABLE).then(() => shop.served(2))), 1);
      await shop.status('to be up to date', ({ UpToDate }) => holds(UpToDate));
    });
    assert.deepEqual([seen.at(-1), await gauge(shop, 'pinned')], [2, 0]);
  });

  const doubled = (base) =>
    `ALTER TABLE ${base} DROP CONSTRAINT ${base}_pkey; INSERT INTO ${base} SELECT id, name, 0 FROM ${base}`;
  for (const [name, spec] of [
    ['unique', { unique: true }],
    ['maxGrowthPercent', { reload: { guard: { maxGrowthPercent: 50 } } }],
  ]) {
    test(`${name} stops a bad load before any pod serves it`, async (t) => {
      const shop = await open(t, `guard-${name.toLowerCase()}`, spec);
      await shop.deploy('job');
      await shop.settled();
      const seen = await shop.whileReading(async () => {
        await shared.query(doubled(shop.products.base));
        await shop.request();
        await shop.status('a refusal', ({ Ready }) => !holds(Ready) && Ready.message.includes(name));
        await shop.deploy('job');
      });
      assert.deepEqual(seen, [1]);
    });
  }

  test('a pod that scanned other rows while copies were blocked is told apart, and healed when they work again', async (t) => {
    const shop = await open(t, 'diverged');
    const [first] = await shop.deploy('first');
    await shop.settled();
    const unblock = cluster.block(DEFAULT_PORTS.peer, first.name);
    await shop.products.setVersion(2);
    const [second] = await shop.deploy('second');
    const { pods, UpToDate } = await shop.status('to tell', ({ pods }) => pods.diverged === 1);
    assert.deepEqual([pods.current, UpToDate.reason], [1, 'Diverged']);
    assert.notEqual((await servedBy(first)).snapshot, (await servedBy(second)).snapshot);
    assert.match(await shop.dimtable('status'), /first-\S+ +current .*second-\S+ +(diverged|loading) /s);
    unblock();
    await shop.settled();
    assert.equal(await versionIn(first), await versionIn(second));
  });

  test('an edit of ttl, timeout, maxKeys or maxMemory reaches pods with no scan, and the data keeps its age', async (t) => {
    const shop = await open(t, 'settings');
    const pods = await shop.deploy('job', { replicas: 2, annotations: { memory: '2Gi' } });
    const { asOf } = await shop.settled();
    const edit = async () => {
      for (const spec of [
        { cache: { ttl: '1d' } },
        { source: { timeout: '9s' } },
        { cache: { maxKeys: 7 } },
        { cache: { maxMemory: '1Gi' } },
      ]) {
        await shop.patch({ spec });
        assert.equal((await shop.settled()).asOf, asOf);
        for (const pod of pods) assert.equal((await servedBy(pod)).specHash, hashOf(await specOf(shop)));
      }
    };
    assert.equal(await shop.scansOf(() => shop.whileReading(edit)), 0);
    const least = (Date.now() - Date.parse(asOf)) / 1000;
    const age = await gauge(shop, 'age_seconds');
    assert.ok(least <= age && age <= (Date.now() - Date.parse(asOf)) / 1000, `${age}`);
  });

  test('a table reloads while the scan of another in the same pod waits for its source', async (t) => {
    const shop = await open(t, 'side-by-side');
    const slow = await createProducts(shared, ROWS);
    await cluster.create(tableManifest('slow', slow.spec()), shop.namespace);
    await shop.deploy('job', { annotations: { tables: `${TABLE},slow` } });
    await shop.settled(undefined, 'slow');
    const hold = await slow.hold();
    t.after(() => hold.release());
    await shop.request({ name: 'slow' });
    await hold.reached();
    await shop.publish(2);
    assert.equal(await hold.waiting(), 1);
  });
});
