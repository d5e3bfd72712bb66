import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { test } from 'node:test';
import { fetchReport, pollingAgent, Restoring } from '../../../src/operator/controller/fetch-report.ts';
import { Poller } from '../../../src/operator/controller/poller.ts';
import { Metrics } from '../../../src/operator/metrics.ts';
import { PROTOCOL } from '../../../src/protocol/protocol.ts';
import { POLL_HEADER } from '../../../src/protocol/report.ts';
import { releases } from '../../compatibility/releases.ts';
import { fakeClock, log, podRecord } from '../fixtures.ts';

const metrics = new Metrics();
const reportWith = (tables) => JSON.stringify({ protocol: PROTOCOL, instance: 'one', version: '1.0.0', tables });

function setUp(t) {
  const world = { advance: fakeClock(t), answer: reportWith({}), awaited: '', polls: [], changes: [] };
  const poller = new Poller({
    log,
    metrics,
    now: () => Date.now(),
    fetch: async ({ host, drives }) => {
      world.polls.push(host);
      world.drives = drives;
      if (world.answer instanceof Error) throw world.answer;
      return world.answer ?? assert.fail('refused');
    },
    isAwaited: ({ metadata }) => metadata.name === world.awaited,
    changed: (_, tables) => world.changes.push(tables),
  });
  return Object.assign(world, { poller });
}

test('an awaited pod is polled often, the rest every few seconds, and one that is leaving not at all', async (t) => {
  const world = setUp(t);
  world.awaited = 'awaited';
  for (const name of ['awaited', 'idle', 'leaving']) world.poller.track(podRecord(name));
  world.poller.track(podRecord('leaving', { leaving: true }));
  await world.advance(2500, 10);
  const count = (name) => world.polls.filter((host) => host === name).length;
  assert.ok(count('awaited') >= 10);
  assert.deepEqual([count('idle'), count('leaving')], [1, 0]);
  await world.advance(1000, 10);
  assert.equal(count('idle'), 2);
});

test("a followed table's changes cause a plan only when they have moved its size", async (t) => {
  const world = setUp(t);
  const plansAfter = async (rows) => {
    const serving = {
      uid: 'u',
      key: 'k',
      specHash: 'h',
      roll: 1,
      loadedAt: 1,
      stream: 's',
      version: `1-${rows}`,
      rows,
    };
    world.answer = reportWith({ products: { serving } });
    await world.advance(3500, 100);
    return world.changes.length;
  };
  world.poller.track(podRecord('pod'));
  assert.deepEqual([await plansAfter(1010), await plansAfter(1011), await plansAfter(1100)], [1, 1, 2]);
});

test('only the tables whose report has changed are planned again', async (t) => {
  const world = setUp(t);
  const pod = podRecord('pod');
  pod.sidecar.grants.set('prices', {});
  world.poller.track(pod);
  assert.ok(world.poller.isUntried(pod));
  await world.advance(10_000, 100);
  world.answer = reportWith({ prices: { order: 1 } });
  await world.advance(10_000, 100);
  assert.deepEqual(world.changes, [['products', 'prices'], ['prices']]);
});

for (const [what, answer] of [
  ['refuses', undefined],
  ['answers with something else', '{"format":1}'],
]) {
  test(`a pod that ${what} is silent from its first failed poll, and keeps its last report`, async (t) => {
    const world = setUp(t);
    const pod = podRecord('pod');
    world.poller.track(pod);
    await world.advance(100, 100);
    world.answer = answer;
    await world.advance(20_000, 100);
    assert.deepEqual([world.poller.get(pod).silentSince, world.poller.get(pod).report.instance], [3000, 'one']);
    world.answer = reportWith({});
    await world.advance(3000, 100);
    assert.equal(world.poller.get(pod).silentSince, undefined);
    assert.equal(world.changes.length, 3);
  });
}

test('a pod whose sidecar has not started is not silent', async (t) => {
  const world = setUp(t);
  const pod = podRecord('pod', { started: false });
  world.answer = undefined;
  world.poller.track(pod);
  await world.advance(20_000, 100);
  assert.deepEqual([world.poller.get(pod).silentSince, world.poller.isUntried(pod)], [undefined, false]);
});

for (const { name, report } of releases.filter(({ report }) => report.protocol !== PROTOCOL)) {
  test(`a sidecar of ${name} answers with no report, and is left to scan for itself until its successor has restored`, async (t) => {
    const world = setUp(t);
    const pod = podRecord('pod');
    const seen = async (answer) => {
      world.answer = answer;
      await world.advance(7000, 100);
      const { answer: last, report, restoring } = world.poller.get(pod);
      return [last.version, report?.instance, restoring, world.drives];
    };
    world.poller.track(pod);
    assert.deepEqual(await seen(JSON.stringify(report)), [name, undefined, undefined, false]);
    assert.deepEqual(await seen(new Restoring()), [name, undefined, true, false]);
    assert.deepEqual(await seen(undefined), [name, undefined, true, false]);
    assert.deepEqual(await seen(reportWith({})), ['1.0.0', 'one', undefined, true]);
  });
}

async function poll(t, handler, timeout = 60_000, drives = true) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  t.after(() => server.close().closeAllConnections());
  await once(server, 'listening');
  return fetchReport(pollingAgent(), { host: '127.0.0.1', port: server.address().port, drives }, timeout);
}

test("a poll says that it is the operator's only to a sidecar that the operator drives", async (t) => {
  const echo = ({ url, headers }, response) => response.end(`${url} ${POLL_HEADER in headers}`);
  assert.deepEqual([await poll(t, echo), await poll(t, echo, 60_000, false)], ['/status true', '/status false']);
});

test('a poll gives up on an answer that is too large, never ends, is cut, or redirects', async (t) => {
  await assert.rejects(
    poll(t, (_, response) => response.write(Buffer.alloc(5 * 2 ** 20))),
    /larger than 4Mi/,
  );
  await assert.rejects(
    poll(t, (_, response) => response.write('{'), 200),
    /no answer in 200 ms/,
  );
  await assert.rejects(
    poll(t, (_, response) => response.write('{', () => response.destroy())),
    /aborted|ECONNRESET|hang up/,
  );
  await assert.rejects(
    poll(t, (_, response) => response.writeHead(302, { location: '/' }).end()),
    /it answered 302/,
  );
});
