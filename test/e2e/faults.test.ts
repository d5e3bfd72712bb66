import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { ORDER_PREFIX } from '../../src/protocol/order.ts';
import { startCluster } from '../cluster/cluster.ts';
import { startPostgres } from '../support/postgres.ts';
import { startProxy } from '../support/proxy.ts';
import { secretManifest } from '../support/serve.ts';
import { clientOf, createFleet, ENDLESS_WINDOW, reading, restartsOf, SIDECAR, TABLE } from './fleet.ts';

const [cluster, shared] = await Promise.all([startCluster({ values: { replicas: 1 } }), startPostgres()]);
after(() => Promise.all([cluster.stop(), shared.stop()]));

const ORDER = ORDER_PREFIX + TABLE;

describe('faults, with a client that reads throughout', { concurrency: true }, () => {
  test('a password whose Secret follows 30 s later costs 503s and few refused logins, but no restart', async (t) => {
    const server = await startPostgres();
    t.after(() => server.stop());
    const fleet = await createFleet(cluster, server, 'password');
    const { username, password } = server;
    const source = { secretRef: { name: 'db' } };
    await cluster.create(secretManifest('db', { username, password }), fleet.namespace);
    await fleet.addTable({ source, cache: { policy: 'ALL', ttl: '5s' } }, 'whole');
    await fleet.start(2, { source, cache: { policy: 'None' } });
    const [stop, stopWhole] = [fleet.keepReading(), fleet.keepReading('whole')];

    await server.setPassword('second-s3cret');
    await Promise.all([fleet.notReady('LoginRefused', /password authentication failed/), sleep(30_000)]);
    await cluster.patch('secrets', 'db', { stringData: { password: server.password } }, fleet.namespace);
    await fleet.until('lookups to recover', async () => [await fleet.assertServes(1)]);
    await fleet.settled();
    await fleet.settled(await fleet.request({ name: 'whole' }), 'whole');

    assert.deepEqual([await stop(), await stopWhole()], [reading([1], [503]), reading([1])]);
    assert.ok((await server.refusedLogins()) <= 3 * fleet.pods.length);
    assert.deepEqual(fleet.pods.map(restartsOf), [0, 0]);
    const said = [await cluster.list('events', fleet.namespace), fleet.pods.map((pod) => pod.logs(SIDECAR))];
    assert.doesNotMatch(JSON.stringify(said), /s3cret/);
    await fleet.removePods();
  });

  for (const [fault, does, message] of [
    ['hang', 'hangs', /the scan stalled/],
    ['cut', 'cuts the connection', /connection/i],
  ]) {
    test(`a source that ${does} in mid-scan fails the roll, and no part of its table is served`, async (t) => {
      const proxy = await startProxy(shared.port);
      t.after(() => proxy.close());
      const fleet = await createFleet(cluster, shared, fault);
      const postgres = { ...shared.source(fleet.products.view), endpoint: proxy.endpoint };
      await fleet.start(2, { source: { postgres, timeout: '4s' } });
      await fleet.products.setVersion(2);
      const stop = fleet.keepReading();
      // The check takes a few kilobytes, and the rows about fifty.
      proxy[fault](25_000);
      await fleet.request();
      await fleet.until('the fault to strike', () => proxy.tripped);
      await fleet.notReady('SourceUnavailable', message);
      assert.deepEqual(await stop(), reading([1]));
      proxy.heal();
      await fleet.settled(await fleet.request());
      await fleet.assertServes(2);
      await fleet.removePods();
    });
  }

  test('orders that are erased, or an old forced one that is put back, change no answer and cause no scan', async () => {
    const fleet = await createFleet(cluster, shared, 'orders');
    await fleet.start(1, { reload: ENDLESS_WINDOW });
    const [pod] = fleet.pods;
    const written = async () => (await cluster.get('pods', pod.name, fleet.namespace)).metadata.annotations[ORDER];
    await fleet.settled(await fleet.request({ force: true }));
    const forced = await written();
    await fleet.settled(await fleet.request({ force: true }));
    await fleet.products.setVersion(2);
    const [scans, stop] = [await fleet.products.scans(), fleet.keepReading()];

    for (const order of [null, forced, '{"format":1,']) {
      const before = JSON.parse(await written()).id;
      await cluster.patch('pods', pod.name, { metadata: { annotations: { [ORDER]: order } } }, fleet.namespace);
      await fleet.until('a new order', async () => (await clientOf(pod).status()).tables[TABLE].order > before);
    }
    await fleet.settled();
    assert.equal(await fleet.products.scans(), scans);
    assert.deepEqual(await stop(), reading([1]));
    await fleet.removePods();
  });

  test('a table that is deleted and made again with another key leaves running pods their key, and reloads them', async () => {
    const fleet = await createFleet(cluster, shared, 'remade');
    await fleet.start(2);
    const older = fleet.pods;
    await fleet.products.setVersion(2);
    const stop = fleet.keepReading();
    await cluster.delete('dimensiontables', TABLE, fleet.namespace);
    await fleet.addTable({ key: ['name'] });
    await fleet.status('a call for restarts', ({ pods }) => pods?.restartRequired === 2);
    const [fresh] = await fleet.addPods(1);
    const request = await fleet.request();
    await fleet.status('a roll', ({ lastHandledReloadAt }) => lastHandledReloadAt === request);
    assert.deepEqual(await clientOf(fresh).lookup(TABLE, ['product 7']), [[{ id: 7, name: 'product 7', version: 2 }]]);
    await fleet.until('the older pods to reload', async () => [await fleet.assertServes(2, older)]);
    assert.deepEqual(await stop(), reading([1, 2]));
    await fleet.removePods();
  });

  test('odd names and keys stay text, and neither a key nor a row reaches the status port', async () => {
    const odd = 'a"b\\c;\n$(id) {x="y"}';
    const fleet = await createFleet(cluster, shared, 'odd');
    const columns = [
      { name: odd, type: 'STRING', from: 'name' },
      { name: 'version', type: 'INT' },
    ];
    await shared.query(`INSERT INTO ${fleet.products.base} VALUES (0, $1, 1)`, [`key-${odd}`]);
    await fleet.addTable({ columns, key: [odd], cache: { policy: 'LRU' } }, '0.odd-name');
    await fleet.start(1);
    const [client, stop] = [clientOf(fleet.pods[0]), fleet.keepReading()];
    const rows = await client.lookup('0.odd-name', [`key-${odd}`, `absent-${odd}`]);
    assert.deepEqual(rows, [[{ [odd]: `key-${odd}`, version: 1 }], []]);
    await assert.rejects(client.lookup(encodeURIComponent(odd), [1]), /404/);

    const metrics = await client.metrics();
    for (const line of metrics.split('\n').filter((each) => each && !each.startsWith('# '))) {
      assert.match(line, /^[a-z_]+(\{([a-z]+="[-a-z0-9.]+",?)+\})? [-+\d.e]+$/);
    }
    assert.equal(await client.metric('dimtable_keys_absent_total{table="0.odd-name"}'), 1);
    assert.doesNotMatch(metrics + JSON.stringify(await client.status()), /key-|absent-|product \d/);
    assert.deepEqual(await stop(), reading([1]));
    await fleet.removePods();
  });
});
