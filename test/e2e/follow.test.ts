// A table that follows its changes, through each fault of its pods, its operator and its server.
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { DEFAULT_PORTS } from '../../src/protocol/container.ts';
import { startCluster } from '../cluster/cluster.ts';
import { createPrices } from '../sidecar/follow/prices.ts';
import { range } from '../sidecar/products.ts';
import { runDimtable } from '../support/dimtable.ts';
import { startPostgres } from '../support/postgres.ts';
import { startProxy } from '../support/proxy.ts';
import { tableManifest } from '../support/serve.ts';
import { clientOf, createFleet, restartsOf, SIDECAR, TABLE } from './fleet.ts';
import { leaderOf, operatorMetric } from './job.ts';

const cluster = await startCluster({
  values: { replicas: 1, keepers: { enabled: false } },
  firewall: [DEFAULT_PORTS.status, DEFAULT_PORTS.peer],
});
after(() => cluster.stop());

/** Each test has a server of its own, so that its slots can be counted. */
async function start(t, name: string, pods: number, prepare = async (_prices, spec) => spec) {
  const server = await startPostgres({ settings: { wal_level: 'logical' } });
  const [fleet, prices] = await Promise.all([createFleet(cluster, server, name, 1), createPrices(server)]);
  t.after(() => Promise.all([fleet.removePods(), server.stop()]));
  const spec = { ...prices.spec({ follow: prices.publication }), podSelector: { matchLabels: { app: 'job' } } };
  await cluster.create(tableManifest(TABLE, await prepare(prices, spec)), name);
  await fleet.addPods(pods);
  let price = 1;
  const arrive = (some = fleet.pods) =>
    fleet.until('the pods to equal the table', () => prices.areIn(some.map(clientOf)));
  /** Waits until all is well, and shows that by a change. Gives the lead, and then the other pods. */
  const follows = async () => {
    await arrive();
    await fleet.settled();
    const { follow } = await fleet.status(
      'to follow',
      (s) => s.follow.state === 'Following' && s.UpToDate.status === 'True',
    );
    await prices.set(++price);
    await arrive();
    await fleet.until('one slot', async () => (await prices.slots()) === 1);
    return fleet.pods.toSorted((a, b) => Number(b.name === follow.lead) - Number(a.name === follow.lead));
  };
  return { fleet, prices, server, arrive, follows, change: () => prices.set(++price) };
}

async function crash(fleet, pod): Promise<void> {
  const before = restartsOf(pod);
  pod.signal(SIDECAR, 'SIGKILL');
  await fleet.until('a restart', () => restartsOf(pod) > before);
}

describe('side by side', { concurrency: true }, () => {
  test('a follower that is killed catches up with no scan, and a lead that is killed or deleted is replaced', async (t) => {
    const { fleet, prices, follows, change } = await start(t, 'crashes', 3);
    const [lead, follower] = await follows();
    await Promise.all([crash(fleet, follower), change()]);
    await follows();
    assert.equal(await prices.scans(), 1);
    await Promise.all([crash(fleet, lead), change()]);
    await follows();
    await Promise.all([cluster.delete('pods', lead.name, fleet.namespace), change()]);
    await fleet.until('the lead to go', () => fleet.pods.length === 2);
    await follows();
    assert.equal(await prices.scans(), 3);
    await fleet.removePods();
    await fleet.until('no slot', async () => (await prices.slots()) === 0);
  });

  test('a pod behind a blocked peer port says that it lags, and catches up when the port opens', async (t) => {
    const { fleet, prices, arrive, follows, change } = await start(t, 'blocked', 2);
    const [lead, follower] = await follows();
    const unblock = cluster.block(DEFAULT_PORTS.peer, lead.name);
    await crash(fleet, follower);
    await change();
    await arrive([lead]);
    const { follow } = await fleet.status(
      'the lag',
      ({ UpToDate }) => UpToDate.reason === 'Lagging' && UpToDate.message.includes(follower.name),
    );
    assert.equal(follow.podsBehind, 1);
    await fleet.until('its age', async () => (await clientOf(follower).describe(TABLE)).ageSeconds > 5);
    const { stdout } = await runDimtable(['status', '-n', fleet.namespace], { env: cluster.env });
    assert.match(stdout, new RegExp(`Following, led by ${lead.name}`));
    unblock();
    await follows();
    assert.equal(await prices.scans(), 1);
  });

  test('a dropped slot, a restart, a truncate, an alter and a swap each end with every pod right', async (t) => {
    const { prices, server, follows, change } = await start(t, 'server', 2);
    const faults = [
      () => server.query('SELECT pg_terminate_backend(active_pid, 60000) FROM pg_replication_slots').then(change),
      () =>
        server
          .stop()
          .then(() => server.start())
          .then(change),
      () => prices.sql('TRUNCATE @; INSERT INTO @ SELECT i, 100 FROM generate_series(1, 50) i'),
      () => prices.sql('ALTER TABLE @ ALTER price TYPE bigint USING price + 100'),
      () =>
        prices.sql(`CREATE TABLE @_new (LIKE @ INCLUDING ALL); INSERT INTO @_new SELECT id + 1, 7 FROM @;
          DROP TABLE @; ALTER TABLE @_new RENAME TO @; ALTER PUBLICATION @ ADD TABLE @`),
    ];
    await follows();
    for (const fault of faults) await fault().then(follows);
  });

  for (const way of ['publication', 'column']) {
    test(`${way}: after a standby is promoted, the commits that it lacks leave every pod`, async (t) => {
      const other = {};
      const { fleet, prices, server, arrive, change } = await start(t, `failover-${way}`, 2, async (prices, spec) => {
        other.standby = await prices.server.startStandby();
        other.proxy = await startProxy(prices.server.port);
        t.after(() => Promise.all([other.standby.stop(), other.proxy.close()]));
        spec.source.postgres.endpoint = other.proxy.endpoint;
        return { ...spec, reload: { ...spec.reload, follow: prices[way] } };
      });
      await fleet.status('to follow', ({ follow }) => follow.state === 'Following');
      await other.standby.query('SELECT pg_promote()');
      await change();
      await arrive();
      other.proxy.target = other.standby.port;
      await server.stop();
      prices.server = other.standby;
      await arrive();
      await change();
      await arrive();
    });
  }
});

test('eight pods cost the source what one does and the API server nothing, and go on without the operator', async (t) => {
  const { fleet, prices, server, arrive, follows, change } = await start(t, 'eight', 1);
  const cost = async () => {
    await follows();
    const before = await server.lookups(prices.name);
    for (const _ of range(5)) await change().then(() => arrive());
    return [(await server.lookups(prices.name)) - before, await prices.scans(), await prices.slots()];
  };
  assert.deepEqual(await cost(), [5, 1, 1]);
  await fleet.addPods(7);
  assert.deepEqual(await cost(), [5, 1, 1]);

  const leader = await leaderOf(cluster);
  const objects = async () => [
    await cluster.get('dimensiontables', TABLE, 'eight'),
    ...(await cluster.list('pods', 'eight')),
  ];
  const versions = async () => (await objects()).map(({ metadata }) => metadata.resourceVersion);
  const polls = () => operatorMetric(leader, 'polls_total');
  const changeWhilePolled = async () => {
    const first = await polls();
    await fleet.until(
      'two polls of each pod',
      async () => (await change().then(() => arrive())) && (await polls()) > first + 16,
    );
  };
  await changeWhilePolled();
  const before = await versions();
  await changeWhilePolled();
  assert.deepEqual(await versions(), before);

  const opens = new Date(Date.now() + 15_000).toISOString().slice(0, 19);
  await fleet.patch({ spec: { reload: { timeZone: 'UTC', blacklist: [`${opens} -> 2099-01-01 00:00`] } } });
  await fleet.until('the order', async () =>
    (await objects()).slice(1).every(({ metadata }) => /hold\\":/.test(JSON.stringify(metadata.annotations ?? {}))),
  );
  leader.signal('operator', 'SIGSTOP');
  t.after(() => leader.signal('operator', 'SIGCONT'));
  await change().then(() => arrive());
  await fleet.until('the window to free the slot', async () => (await prices.slots()) === 0);
  assert.ok(Date.now() >= Date.parse(`${opens}Z`));
});
