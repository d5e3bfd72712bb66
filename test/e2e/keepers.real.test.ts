// The operator's keepers in month two, on the chart's default values. test/roll/managed-keepers.test.ts has their rules.
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { MiB, parseSize } from '../../src/base/units.ts';
import { OPERATOR_NAMESPACE, startCluster } from '../cluster/cluster.ts';
import { range } from '../sidecar/products.ts';
import { startPostgres } from '../support/postgres.ts';
import { clientOf, ENDLESS_WINDOW, restartsOf, SIDECAR, TABLE } from './fleet.ts';
import { operatorMetric } from './job.ts';
import { isKept, keeperOf, keepersOf, workloadsOf } from './keepers.ts';
import { createShop, ROWS, servedBy, sidecarIn, versionIn } from './shop.ts';

const values = { replicas: 1, keepers: { podLabels: { tier: 'data' } } };
const [cluster, shared] = await Promise.all([
  startCluster({ values }),
  startPostgres({ settings: { wal_level: 'logical' } }),
]);
after(() => Promise.all([cluster.stop(), shared.stop()]));

await shared.query(`ALTER ROLE ${shared.username} REPLICATION`);

const source = { secretRef: { name: 'db' }, maxRetries: 0 };
const later = { timeZone: 'UTC', blacklist: ['2098-01-01 00:00 -> 2099-01-01 00:00'] };

async function open(t, name, changes = {}, server = shared) {
  const shop = await createShop(cluster, server, name);
  t.after(() => cluster.delete('namespaces', name, ''));
  await cluster.patch(
    'namespaces',
    name,
    { metadata: { labels: { 'pod-security.kubernetes.io/warn': 'restricted' } } },
    '',
  );
  await cluster.create(shop.secret('db'), name);
  if (changes) await shop.addTable({ podSelector: undefined, source, reload: later, ...changes });
  return shop;
}

async function following(shop) {
  const publication = shop.namespace.replaceAll('-', '_');
  await shop.server.query(`CREATE PUBLICATION ${publication} FOR TABLE ${shop.products.base}`);
  return {
    podSelector: undefined,
    source: { ...source, postgres: shop.server.source(shop.products.base) },
    reload: { follow: { publication } },
  };
}

const ledBy = (shop, pod, name = TABLE) =>
  shop.status(
    `${name} to be led by ${pod.name}`,
    (s) => s.follow.lead === pod.name && s.follow.state === 'Following' && !s.roll,
    name,
  );

/** Begins a window, changes the source, and ends the job. */
async function freeze(shop) {
  await shop.patch({ spec: { reload: ENDLESS_WINDOW } });
  await shop.status('to see the window', () => true);
  await shop.products.setVersion(9);
  await shop.deploy('job', { replicas: 0 });
}

describe("the operator's keepers", { concurrency: 3 }, () => {
  test('a table is added and another deleted: each new keeper has the rows and the history before the old one goes', async (t) => {
    const shop = await open(t, 'added', { reload: { ...later, history: 2 } });
    await shop.deploy('job');
    const first = await keeperOf(shop, [TABLE]);
    assert.equal(first.object.metadata.labels.tier, 'data');
    await shop.publish(2);
    await shop.publish(3);
    const { snapshots } = await shop.status('a history', (s) => s.snapshots?.length === 2 && !s.roll);
    await freeze(shop);

    await shop.addTable({ podSelector: undefined, source, reload: later }, 'shops');
    await shop.deploy('other', { annotations: { tables: 'shops' } });
    await keeperOf(shop, [TABLE, 'shops']);
    await cluster.delete('dimensiontables', 'shops', shop.namespace);
    await keeperOf(shop, [TABLE]);
    assert.deepEqual((await shop.status('to be kept', isKept)).snapshots, snapshots);

    const [pod] = await shop.deploy('job');
    assert.equal(await versionIn(pod), 3);
    await shop.dimtable('rollback', TABLE, '--to', snapshots[1].id);
    const pinned = await shop.status('the rollback', (s) => s.accepted.snapshot === snapshots[1].id && !s.roll);
    await shop.served(1, [pod]);

    await shop.patch({ spec: { keeper: { enabled: false } } });
    await shop.until('the keeper to go', async () => (await workloadsOf(shop)).length + keepersOf(shop).length === 0);
    const { history } = (await clientOf(pod).status()).tables[TABLE];
    assert.deepEqual(
      history.map(({ id }) => id),
      pinned.snapshots.map(({ id }) => id),
      "the job's pod has the history",
    );
  });

  test("a pin brings a keeper, which takes the history from the job's pod", async (t) => {
    const shop = await open(t, 'pinned', { reload: {} });
    await shop.deploy('job');
    await shop.publish(2);
    await shop.status('a history', (s) => s.snapshots && !s.roll);
    assert.deepEqual(await workloadsOf(shop), []);
    await shop.dimtable('rollback', TABLE);
    const keeper = await keeperOf(shop, [TABLE]);
    await shop.until('its history', async () => (await clientOf(keeper).status()).tables[TABLE].history[0].rolledBack);
    const [pod] = await shop.deploy('job', { replicas: 0 }).then(() => shop.deploy('job'));
    assert.equal(await versionIn(pod), 1);
    await shop.dimtable('resume', TABLE);
    await shop.until('the keeper to go', async () => (await workloadsOf(shop)).length === 0);
  });

  test("a followed table's Secret is renamed: a new keeper takes the lead, and the job's restart costs no scan", async (t) => {
    const shop = await open(t, 'renamed', false);
    await shop.addTable(await following(shop));
    await shop.deploy('job');
    const old = await keeperOf(shop, [TABLE]);
    await ledBy(shop, old);
    await cluster.create(shop.secret('db-2'), shop.namespace);
    await shop.patch({ spec: { source: { secretRef: { name: 'db-2' } } } });
    await shop.until('the old keeper to go', () => !keepersOf(shop).includes(old));
    const keeper = await keeperOf(shop, [TABLE]);
    const { accepted } = await ledBy(shop, keeper);
    await cluster.delete('secrets', 'db', shop.namespace);
    const [pod] = await shop.deploy('job', { replicas: 0 }).then(() => shop.deploy('job'));
    await shop.products.setVersion(2);
    await shop.served(2, [pod]);
    assert.deepEqual([(await servedBy(pod)).roll, keepersOf(shop)], [accepted.roll, [keeper]]);
  });

  test("a node is drained inside a window, with the source stopped and the job's pod gone first", async (t) => {
    const server = await startPostgres();
    const shop = await open(t, 'drained', {}, server);
    await shop.deploy('job');
    const old = await keeperOf(shop, [TABLE]);
    await freeze(shop);
    await server.stop();
    const drain = [
      'drain',
      old.object.spec.nodeName,
      '--pod-selector',
      `dimtable.io/managed-keeper=${old.object.metadata.labels['dimtable.io/managed-keeper']}`,
    ];
    await cluster.kubectl([...drain, '--delete-emptydir-data']);
    await cluster.kubectl(['uncordon', old.object.spec.nodeName]);
    assert.notEqual(await keeperOf(shop, [TABLE]), old);
    const [pod] = await shop.deploy('job');
    assert.equal(await versionIn(pod), 1);
    assert.deepEqual([await shop.events('ScanInWindow'), await shop.events('RollFailed')], [[], []]);
  });

  test('keeper.enabled loads a table that has no job, and the commands work on that keeper', async (t) => {
    const shop = await open(t, 'forced', { reload: {}, keeper: { enabled: true } });
    await shop.status('a keeper of its size', (s) => isKept(s) && s.bytes);
    await shop.until('a small keeper', async () =>
      (await workloadsOf(shop)).every(
        ({ spec }) => spec.template.metadata.annotations['dimtable.io/memory-request'] === '228Mi',
      ),
    );
    await keeperOf(shop, [TABLE]);
    await shop.products.setVersion(2);
    assert.match(await shop.dimtable('reload', TABLE, '--wait'), /reloaded its keeper/);
    await shop.status('a history', (s) => s.snapshots);
    assert.match(await shop.dimtable('rollback', TABLE, '--wait'), /rolled its keeper back/);
    assert.match(await shop.dimtable('get', TABLE, '7', '-o', 'json'), /"version": ?1/);
    assert.match(await shop.dimtable('status', TABLE), /Keeper +pod dimtable-keeper-\S+ holds the rows/);
    await shop.dimtable('suspend', TABLE);
    assert.match(await cluster.kubectl(['get', 'dim', '-n', shop.namespace]), /SUSPENDED.*\n.* true /);
  });

  test('a quota refuses it: the table says so and stays Ready, and gets its keeper when the quota is lifted', async (t) => {
    const shop = await open(t, 'quota');
    const quota = (hard) =>
      shop.apply({ apiVersion: 'v1', kind: 'ResourceQuota', metadata: { name: 'team' }, spec: { hard } });
    const refused = (cause) =>
      shop.status(`${cause}`, ({ Kept }) => Kept.reason === 'KeeperRefused' && cause.test(Kept.message));
    await quota({ 'count/deployments.apps': 1 });
    await shop.until(
      'the quota to count',
      async () => (await cluster.get('resourcequotas', 'team', shop.namespace)).status.used,
    );
    await shop.deploy('job');
    await refused(/could not be made.*exceeded quota: team/);
    await quota({ pods: 1 });
    const { Ready, Kept } = await refused(/gets no pod: exceeded quota: team/);
    assert.deepEqual(
      [Ready.status, Kept.status, (await shop.events('KeeperRefused')).length > 0],
      ['True', 'False', true],
    );
    await quota({ pods: 2 });
    await keeperOf(shop, [TABLE]);
  });

  test('with a volume, the rows outlive the keeper and the job, and the claim goes only with the table', async (t) => {
    const shop = await open(t, 'volume', { keeper: { volumeSize: '1Gi' } });
    const claims = () => cluster.list('persistentvolumeclaims', shop.namespace);
    await shop.deploy('job');
    const keeper = await keeperOf(shop, [TABLE]);
    await freeze(shop);
    await cluster.delete('pods', keeper.name, shop.namespace);
    await shop.until('the keeper to go', () => !keepersOf(shop).includes(keeper));
    const [pod] = await shop.deploy('job');
    assert.equal(await versionIn(pod), 1);
    await shop.patch({ spec: { keeper: { enabled: false } } });
    await shop.until('the keeper to go', async () => (await workloadsOf(shop)).length + keepersOf(shop).length === 0);
    assert.deepEqual(
      (await claims()).map(({ metadata }) => metadata.deletionTimestamp),
      [undefined],
    );
    await cluster.delete('dimensiontables', TABLE, shop.namespace);
    await shop.until('the claim to go', async () => (await claims()).length === 0);
  });

  test("a table outgrows its keeper in one reload: the job's pod scans, no roll fails, and a larger keeper comes", async (t) => {
    const shop = await open(t, 'grown');
    const [pod] = await shop.deploy('job');
    const old = await keeperOf(shop, [TABLE]);
    await shop.until('its check', async () => (await clientOf(old).status()).tables[TABLE].keeper.reached.length);
    await shared.query(`UPDATE ${shop.products.base} SET version = 2, name = repeat('x', ${(50 * MiB) / ROWS})`);
    await shop.settled(await shop.request());
    await shop.until('the old keeper to go', () => !keepersOf(shop).includes(old));
    const keeper = await keeperOf(shop, [TABLE]);
    assert.deepEqual([await versionIn(pod), await versionIn(keeper), await shop.events('RollFailed')], [2, 2, []]);
    assert.match(String(await shop.events('RollStopped')), /keeper.*memory/);
  });

  test('tables of two jobs that use one redisPort share a keeper, which no selector gives a further table', async (t) => {
    const shop = await open(t, 'ports', { redisPort: 6379 });
    await shop.addTable({ podSelector: undefined, source, reload: later, redisPort: 6379 }, 'shops');
    await shop.addTable({ podSelector: { matchLabels: { tier: 'data' } } }, 'selecting');
    await Promise.all([shop.deploy('job'), shop.deploy('other', { annotations: { tables: 'shops' } })]);
    const keeper = await keeperOf(shop, [TABLE, 'shops']);
    assert.deepEqual(Object.keys((await clientOf(keeper).status()).tables), [TABLE, 'shops']);
    await shop.status('to be Ready', ({ Ready }) => Ready.reason === 'NoPods', 'selecting');
  });
});

test('none of that has made the operator log an error', () => {
  const lines = cluster.pods('', OPERATOR_NAMESPACE)[0].logs('operator').split('\n');
  assert.deepEqual(
    lines.filter((line) => line.includes('"level":"error"') && !/exceeded quota|being terminated/.test(line)),
    [],
  );
});

test('thirty small tables of one database cost one keeper of at most 512Mi, and then no write', async (t) => {
  const shop = await open(t, 'thirty', false);
  const [spec, names] = [await following(shop), range(30).map((i) => `t${String(i).padStart(2, '0')}`)];
  for (const name of names) await shop.addTable({ ...spec, cache: { policy: 'ALL', maxMemory: '128Mi' } }, name);
  await shop.deploy('job', { annotations: { tables: String(names) } });
  const keeper = await keeperOf(shop, names);
  for (const name of names) await ledBy(shop, keeper, name);
  const limits = [sidecarIn(keeper.object), keeper.object.spec.containers[0]].map((each) =>
    parseSize(each.resources.limits.memory),
  );
  t.diagnostic(
    `limits of ${limits.map((each) => each / MiB)} MiB, peak ${Math.round(keeper.container(SIDECAR).peakMemory / MiB)} MiB`,
  );
  assert.ok(limits[0] + limits[1] <= 512 * MiB);
  assert.deepEqual(
    [restartsOf(keeper), (await cluster.list('replicasets', shop.namespace, 'dimtable.io/managed-keeper')).length],
    [0, 1],
  );

  const [operator] = cluster.pods('', OPERATOR_NAMESPACE);
  const [writes, polls] = ['api_writes_total', 'polls_total'].map((name) => () => operatorMetric(operator, name));
  const idlesThrough = async (count) => {
    const before = [await writes(), await polls()];
    await shop.until('more polls', async () => (await polls()) >= before[1] + count);
    return (await writes()) === before[0];
  };
  await shop.until('the last write', () => idlesThrough(4));
  assert.ok(await idlesThrough(8));
});

test('the chart is uninstalled and installed again: keepers stay, and one that lost its sidecar meanwhile is replaced', async (t) => {
  const shops = await Promise.all(['stays', 'loses'].map((name) => open(t, name)));
  await Promise.all(shops.map((shop) => shop.deploy('job')));
  const [stays, loses] = await Promise.all(shops.map((shop) => keeperOf(shop, [TABLE])));
  await freeze(shops[0]);
  await cluster.helm(['uninstall', 'dimtable', '-n', OPERATOR_NAMESPACE, '--wait']);
  await cluster.delete('pods', loses.name, loses.namespace);
  await shops[1].until('a pod with no sidecar', () =>
    keepersOf(shops[1]).some(({ object }) => !object.spec.initContainers),
  );
  await cluster.installChart(values);
  await keeperOf(shops[1], [TABLE]);
  const [pod] = await shops[0].deploy('job');
  assert.deepEqual([await versionIn(pod), keepersOf(shops[0])], [1, [stays]]);
});
