// A pod's link to its upstream, between the real server and the real follower, with journals that the test feeds.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { connect } from 'node:tls';
import { followUpstream } from '../../../src/sidecar/follow/follow-upstream.ts';
import { Journal } from '../../../src/sidecar/follow/journal.ts';
import { MemoryPool } from '../../../src/sidecar/load/pool.ts';
import { makeIdentity } from '../../../src/sidecar/peers/identity.ts';
import { Links } from '../../../src/sidecar/peers/links.ts';
import { LINK_REQUEST, messageStart } from '../../../src/sidecar/peers/messages.ts';
import { createPeerServer } from '../../../src/sidecar/peers/server.ts';
import { newOverlay, versionOf } from '../../../src/snapshot/table-data.ts';
import { TableStore } from '../../../src/store/store.ts';
import { tableOf } from '../../cache/tables.ts';
import { changeSetOf, followedData } from '../../snapshot/changes.ts';
import { until } from '../../support/wait.ts';
import { range } from '../products.ts';

const table = tableOf('a', { id: 'INT', pad: 'STRING' }, { cache: { policy: 'ALL' } });
const log = { debug() {}, info() {}, warn() {}, error() {} };
const poolOf = (size: number) => new MemoryPool(() => ({ size, served: 0, advice: '' }));

async function journalOf(data, pool) {
  const store = new TableStore('a');
  await store.swap(data, {}, () => {});
  return new Journal(pool, store);
}

async function start(t, count: number, followerPool = 2 ** 30) {
  const [upstream, follower] = [makeIdentity(), makeIdentity()];
  const [links, stop, pools] = [new Links(follower), new AbortController(), [2 ** 30, followerPool].map(poolOf)];
  const served = new Map();
  const server = createPeerServer(upstream, served, log);
  const sockets = [];
  await once(server.on('connection', (socket) => sockets.push(socket)).listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  const peer = { pod: 'up', address: `127.0.0.1:${port}`, fingerprint: upstream.fingerprint };
  const cut = () => sockets.map((socket) => socket.destroy());
  t.after(() => [stop.abort(), server.close(), cut()]);
  const add = async (i) => {
    const data = followedData(table, [['0', '']]);
    const copy = { ...data, overlay: newOverlay(data) };
    const [theirs, ours] = [await journalOf(data, pools[0]), await journalOf(copy, pools[1])];
    const self = {
      theirs,
      ours,
      allowed: true,
      change: (keys: number, pad = 10, sourceTime?: number) => {
        const rows = range(keys).map((id) => [String(id), `${data.overlay.position.number}`.padEnd(pad, 'x')]);
        return theirs.apply(data.meta.stream, changeSetOf(data, rows), sourceTime);
      },
      isEqual: () => versionOf(copy).id === versionOf(data).id,
      follow: () => followUpstream({ links, peer, table: `t${i}` }, ours, () => {}, stop.signal).catch((e) => e),
    };
    const journalFor = (fingerprint) => (self.allowed && fingerprint === follower.fingerprint ? theirs : undefined);
    served.set(`t${i}`, { allows: () => false, journalFor });
    return self;
  };
  /** All that a client of the test's own gets for these bytes. */
  const ask = async ({ tls }, bytes: Buffer) => {
    const socket = connect({ host: '127.0.0.1', port, rejectUnauthorized: false, ...tls });
    let length = 0;
    socket.on('error', () => {}).once('data', () => socket.write(bytes));
    socket.on('data', (chunk) => (length += chunk.length)).write(`${LINK_REQUEST}\n`);
    await new Promise((resolve) => socket.once('close', resolve));
    return length;
  };
  return { tables: await Promise.all(range(count).map(add)), sockets, cut, ask, follower };
}

test('thirty tables share one connection, and sets of any size arrive whole', async (t) => {
  const { tables, sockets } = await start(t, 30);
  const seen = new Set<number>();
  tables[0].ours.events.on('moved', () => seen.add(tables[0].ours.overlay.rows));
  await tables[0].change(5000, 1000);
  // These sizes put the end of a slice inside a header, and inside a set.
  for (const [i, each] of tables.entries()) for (const _ of range(3)) await each.change(1, 131_000 + i);
  for (const each of tables) void each.follow();
  for (const each of tables) await each.change(1);
  await until('every table', () => tables.every((each) => each.isEqual()));
  assert.deepEqual([sockets.length, [...seen]], [1, [5001]]);
});

test('a table that has no room, or that the order no longer names, stops no other', async (t) => {
  const { tables, sockets } = await start(t, 3, 0);
  const [large, refused, sound] = tables;
  const ends = tables.map((each) => each.follow());
  await large.change(5000, 1000);
  assert.equal((await ends[0]).hopeless, true);
  refused.allowed = false;
  await refused.change(1);
  assert.match((await ends[1]).message, /no change sets for this pod/);
  await sound.change(1);
  await until('the change', () => sound.isEqual());
  assert.deepEqual([sockets.length, refused.isEqual()], [1, false]);
});

test("a sync ends only when the pod has its upstream's sets, and a later one asks again", async (t) => {
  const { tables, cut } = await start(t, 1);
  const [{ theirs, ours, change, follow, isEqual }] = tables;
  const asked = [];
  theirs.syncer = () => new Promise((resolve) => asked.push(resolve));
  assert.equal(await ours.sync(), false);
  void follow();
  await until('the first heartbeat', () => ours.syncer);
  const first = Promise.all(range(100).map(() => ours.sync()));
  await until('the question', () => asked.length === 1);
  const second = ours.sync();
  await change(5000, 1000, 42);
  asked[0](true);
  assert.deepEqual([new Set(await first), isEqual()], [new Set([true]), true]);
  await until("the source's time, and another question", () => ours.sourceTime === 42 && asked.length === 2);
  asked[1](false);
  assert.equal(await second, false);

  const third = ours.sync();
  await until('a third question', () => asked.length === 3);
  cut();
  assert.equal(await third, false);
});

test('a stranger gets no byte, and a wrong request ends the link', async (t) => {
  const { ask, follower } = await start(t, 1);
  const accepted = messageStart({ id: 0 }).length;
  assert.equal(await ask(makeIdentity(), Buffer.alloc(0)), 0);
  const pull = { id: 1, kind: 'pull', table: 't1', stream: '', after: 0, offset: -1, asOf: 0 };
  for (const wrong of [Buffer.alloc(8, 0xff), Buffer.alloc(8), messageStart(pull)]) {
    assert.equal(await ask(follower, wrong), accepted);
  }
});
