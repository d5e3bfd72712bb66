import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { test } from 'node:test';
import { ApiError } from '../../../src/kubernetes/api.ts';
import { Controller } from '../../../src/operator/controller/controller.ts';
import { Metrics } from '../../../src/operator/metrics.ts';
import { PROTOCOL } from '../../../src/protocol/protocol.ts';
import { admit } from '../../../src/roll/admission.ts';
import { fakeClock, log, tableObject } from '../fixtures.ts';

const ORDER = 'orders.dimtable.io/products';

/**
 * One new table, and one pod whose order was erased, so that the first plan writes a status and an order.
 * The API server's watches bring only what the test sends, and `during` runs while a write is under way.
 */
async function setUp(t, during = (_world, _resource) => {}, protocol = PROTOCOL) {
  const report = JSON.stringify({ protocol, instance: 'one', version: '1.0.0', tables: {} });
  const sidecar = createServer((_, response) => response.end(report)).listen(0, '127.0.0.1');
  t.after(() => sidecar.close().closeAllConnections());
  await once(sidecar, 'listening');
  const advance = fakeClock(t);
  const table = tableObject('products');
  Object.assign(table.metadata, { namespace: 'shop', resourceVersion: '1' });
  const env = [
    { name: 'DIMTABLE_GRANTS', value: '{"products":{}}' },
    { name: 'DIMTABLE_STATUS_PORT', value: `${sidecar.address().port}` },
  ];
  const pod = {
    metadata: { name: 'pod', namespace: 'shop', uid: 'first', resourceVersion: '2' },
    spec: { initContainers: [{ name: 'dimtable', image: 'dimtable:old', env }], containers: [] },
    status: {
      podIP: '127.0.0.1',
      initContainerStatuses: [{ name: 'dimtable', started: true, state: { running: {} } }],
    },
  };
  const term = new AbortController();
  t.after(() => term.abort());
  const watchers = {};
  const changed = (object, metadata) => ({ ...object, metadata: { ...object.metadata, ...metadata } });
  const world = {
    advance,
    table,
    leads: true,
    writes: [],
    events: [],
    sendPod: (metadata, more) => watchers.pods({ type: 'MODIFIED', object: { ...changed(pod, metadata), ...more } }),
    sendTable: (metadata, type = 'MODIFIED') => watchers.dimensiontables({ type, object: changed(table, metadata) }),
  };
  const api = {
    async watch(path, _query, signal, see) {
      watchers[path.split('/').at(-1)] = see;
      await once(signal, 'abort');
    },
    async request(method, path, { body } = {}) {
      const isPod = path.includes('/pods');
      if (method === 'GET')
        return {
          metadata: { resourceVersion: '2' },
          items: isPod ? [pod] : path.includes('/dimensiontables') ? [table] : [],
        };
      if (path.endsWith('/events')) return world.events.push(`${body.reason} on ${body.involvedObject.kind}`);
      if (!isPod) world.status = body[1].value;
      world.writes.push(isPod ? `pod at ${body.metadata.resourceVersion}` : `status at ${body[0].value}`);
      during(world, isPod ? 'pod' : 'status');
      const resourceVersion = `${100 + world.writes.length}`;
      if (isPod) return changed(pod, { ...body.metadata, resourceVersion });
      return { ...changed(table, { resourceVersion }), status: body[1].value };
    },
  };
  const options = { api, log, metrics: new Metrics(), namespaces: [''], patchesPerSecond: 20, now: () => Date.now() };
  const upgrade = { policy: 'WhenNeeded', image: 'dimtable:new', timeout: 60_000 };
  const [keepers, defaults] = [{ enabled: true }, { image: upgrade.image }];
  new Controller(
    { ...options, upgrade, keepers, sidecar: defaults },
    { signal: term.signal, check: () => assert.ok(world.leads) },
  ).start();
  while (world.writes.length === 0) await advance(1);
  await advance(1000, 10);
  return world;
}

test('the status is written before the order, each against the version that was read, and then nothing', async (t) => {
  const { writes, advance } = await setUp(t);
  assert.deepEqual(writes.splice(0).slice(0, 2), ['status at 1', 'pod at 2']);
  await advance(200_000, 500);
  assert.deepEqual(writes, []);
});

test('a watch that is behind our own writes causes no more of them', async (t) => {
  const world = await setUp(t);
  const before = world.writes.length;
  world.sendTable({ resourceVersion: '50' });
  world.sendPod({ resourceVersion: '51' });
  await world.advance(1000, 10);
  assert.equal(world.writes.length, before);
});

test('a plan whose status meets a conflict gives no order', async (t) => {
  const { writes } = await setUp(t, () => {
    throw new ApiError(409, 'conflict');
  });
  assert.deepEqual(new Set(writes), new Set(['status at 1']));
});

const newer = (table) => ({ [ORDER]: JSON.stringify(admit(table, {}, 9999).order) });
for (const [what, happen] of [
  [
    'the pod has got a newer one',
    (world) => world.sendPod({ resourceVersion: '3', annotations: newer(world.table) }, { status: {} }),
  ],
  [
    "another pod has taken the pod's name",
    (world) =>
      world.sendPod(
        {
          uid: 'second',
          resourceVersion: '3',
          annotations: { [ORDER]: JSON.stringify(admit(world.table, {}, 0).order) },
        },
        { status: {} },
      ),
  ],
  ['the pod is being deleted', (world) => world.sendPod({ resourceVersion: '3', deletionTimestamp: 'now' })],
  ['the table has been deleted', (world) => world.sendTable({ resourceVersion: '3' }, 'DELETED')],
  ['the term has run out', (world) => Object.assign(world, { leads: false })],
]) {
  test(`an order is not written once ${what}`, async (t) => {
    const { writes } = await setUp(t, (world) => world.writes.length === 1 && happen(world));
    assert.deepEqual([writes[0], writes.filter((write) => write.startsWith('pod'))], ['status at 1', []]);
  });
}

test("an order that meets a conflict is written again, against the pod's new version", async (t) => {
  const { writes } = await setUp(t, (world, resource) => {
    if (resource !== 'pod' || world.writes.at(-1) !== 'pod at 2') return;
    world.sendPod({ resourceVersion: '3' });
    throw new ApiError(409, 'conflict');
  });
  assert.deepEqual(
    writes.filter((write) => write.startsWith('pod')),
    ['pod at 2', 'pod at 3'],
  );
});

test('an upgrade that a policy refuses is told of, and tried again only after a while', async (t) => {
  const refuse = (_, resource) => {
    if (resource === 'pod') throw new ApiError(403, 'no such image is allowed');
  };
  const world = await setUp(t, refuse, PROTOCOL - 1);
  const tries = () => world.writes.filter((write) => write.startsWith('pod')).length;
  await world.advance(30_000, 50);
  assert.deepEqual(
    [tries(), world.events],
    [1, ['Pod', 'DimensionTable'].map((kind) => `SidecarUpgradeRefused on ${kind}`)],
  );
  const { reason, message } = world.status.conditions.find(({ type }) => type === 'UpToDate');
  assert.match(`${reason}: ${message}`, /^OlderSidecar: .*refused: no such image is allowed/);
  await world.advance(40_000, 50);
  assert.equal(tries(), 2);
});
