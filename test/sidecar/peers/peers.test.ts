import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer as createTcpServer, connect as tcpConnect } from 'node:net';
import { after, describe, test } from 'node:test';
import { connect, createServer } from 'node:tls';
import { makeIdentity } from '../../../src/sidecar/peers/identity.ts';
import { encodeFrame } from '../../../src/store/frame.ts';
import { parseTable } from '../../../src/table/table.ts';
import { currentFile, manifestOf, strayFiles } from '../../store/files.ts';
import { freePort } from '../../support/ports.ts';
import { startPostgres } from '../../support/postgres.ts';
import { until } from '../../support/wait.ts';
import { createProducts, range, rowsOf } from '../products.ts';
import { startPod, TestPod } from '../test-pod.ts';

const ROWS = 30_000;
const server = await startPostgres();
const products = await createProducts(server, ROWS);
const spec = products.spec();
const sender = await new TestPod({ a: spec, b: spec }).start();
after(() => Promise.all([sender.kill(), server.stop()]));
await sender.run('a', { roll: 1 });
const file = await sentBy(sender);
const fromSender = await sender.copyOf('a');
const allowed = [];

function allow(fingerprint) {
  allowed.push(fingerprint);
  return sender.send('a', { allow: [...allowed] });
}

/** All that a client of the test's own gets from a peer port. */
async function ask({ address }, tls, request = 'a\n') {
  const port = Number(address.split(':')[1]);
  const socket = tls
    ? connect({ host: '127.0.0.1', port, rejectUnauthorized: false, ...tls })
    : tcpConnect(port, '127.0.0.1');
  const chunks = [];
  socket.on('data', (chunk) => chunks.push(chunk)).on('error', () => {});
  socket.write(request);
  await new Promise((resolve) => socket.once('close', resolve));
  return Buffer.concat(chunks);
}

/** What a pod sends to a peer that copies. */
async function sentBy(pod) {
  const { tls, fingerprint } = makeIdentity();
  await pod.order('a', { allow: [fingerprint] });
  return ask(await pod.peer(), tls);
}

/** A peer that does `answer` where a real one would send its snapshot. */
async function faultyPeer(t, answer) {
  const { tls, fingerprint } = makeIdentity();
  const listener = createServer(tls, (socket) => socket.on('error', () => {}).once('data', () => answer(socket)));
  return { pod: 'faulty', address: await listening(t, listener), fingerprint };
}

async function listening(t, listener) {
  listener.on('connection', (socket) => t.after(() => socket.on('error', () => {}).destroy()));
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  t.after(() => listener.close());
  return `127.0.0.1:${listener.address().port}`;
}

async function assertRefused(pod, attempt, peer, why, reason = 'CopyFailed') {
  const { state, error } = await pod.run('a', { ...fromSender, attempt, peer });
  assert.deepEqual([state, error?.reason], ['failed', reason]);
  assert.match(error.message, why);
  await assert.rejects(pod.client.lookup('a', [1]), /503/);
  assert.deepEqual([manifestOf(pod, 'a'), strayFiles(pod, 'a')], [undefined, []]);
}

/** A table of 30 MB, which is more than sockets can hold. */
async function largeProducts() {
  const large = await createProducts(server, 300);
  await server.query(`UPDATE ${large.base} SET name = repeat('x', 100000)`);
  return large;
}

describe('copies between sidecars', { concurrency: true }, () => {
  test('a pod asks until its peer has its order, then serves the same snapshot and passes it on', async (t) => {
    const [second, third] = await Promise.all([startPod(t, { a: spec }), startPod(t, { a: spec })]);
    await second.order('a', { task: fromSender });
    await allow((await second.peer()).fingerprint);
    assert.equal((await second.ended('a')).state, 'done');
    await second.order('a', { allow: [(await third.peer()).fingerprint] });
    await third.run('a', await second.copyOf('a'));
    assert.deepEqual((await third.report('a')).serving, (await sender.report('a')).serving);
    assert.deepEqual(await third.client.lookup('a', range(ROWS)), rowsOf(range(ROWS), 1));
    assert.ok(readFileSync(currentFile(third, 'a')).equals(readFileSync(currentFile(sender, 'a'))));
    assert.equal(await products.scans(), 1);
  });

  test('only an assigned certificate gets a byte, and only of the table whose order names it', async () => {
    const [assigned, stranger, peer] = [makeIdentity(), makeIdentity(), await sender.peer()];
    await allow(assigned.fingerprint);
    await until('the assigned one to get it', async () => (await ask(peer, assigned.tls)).equals(file));
    assert.equal((await ask(peer, stranger.tls)).length, 0);
    assert.equal((await ask(peer, {})).length, 0);
    assert.ok(!(await ask(peer, undefined, 'a\n'.repeat(10))).includes('DIMTABLE'));
    for (const request of ['b\n', 'constructor\n', 'a'.repeat(100_000)]) {
      assert.equal((await ask(peer, assigned.tls, request)).length, 0);
    }
  });

  test('a copy that is cut, damaged, too large, of another snapshot or from another peer is not served', async (t) => {
    const pod = await startPod(t, { a: spec });
    const start = JSON.parse(file.toString('utf8', 20, 20 + file.readUInt32LE(12)));
    const startWith = (changes) => encodeFrame({ ...start, ...changes });
    const damaged = Buffer.from(file);
    damaged[file.indexOf('product 20000')] ^= 1;
    const cases = [
      [file.subarray(0, file.length >> 1), /was cut/],
      [file.subarray(0, -1), /was cut/],
      [damaged, /checksum is wrong/],
      [Buffer.alloc(100, 'x'), /damaged/],
      [encodeFrame(null), /holds no snapshot/],
      [startWith({ header: null }), /describes no snapshot/],
      [startWith({ meta: { ...start.meta, snapshot: '../a.notes' } }), /holds no snapshot/],
      [
        startWith({ header: { ...start.header, bytes: 2 ** 41, partSizes: [2 ** 40, 2 ** 40] } }),
        /maxMemory/,
        'OutOfMemory',
      ],
      [startWith({ meta: { ...start.meta, roll: 2 } }), /another snapshot/],
      [startWith({ meta: { ...start.meta, uid: 'uid-2' } }), /another snapshot/],
      [startWith({ key: 'other' }), /another spec/],
      [startWith({ meta: { ...start.meta, snapshot: '1-abc' } }), /other rows than the snapshot/],
    ];
    let attempt = 0;
    for (const [bytes, why, reason] of cases) {
      await assertRefused(pod, ++attempt, await faultyPeer(t, (socket) => socket.end(bytes)), why, reason);
    }
    const honest = await faultyPeer(t, (socket) => socket.end(file));
    await assertRefused(pod, ++attempt, { ...honest, fingerprint: makeIdentity().fingerprint }, /certificate/);
    await assertRefused(pod, ++attempt, { ...honest, address: `127.0.0.1:${await freePort()}` }, /ECONNREFUSED/);
    assert.equal((await pod.run('a', { ...fromSender, attempt: ++attempt, peer: honest })).state, 'done');
  });

  test('a pod copies from a peer that has other settings for the same rows, and keeps its own', async (t) => {
    const edited = products.spec({ cache: { policy: 'ALL', ttl: '1h' } });
    const pod = await startPod(t, { a: edited });
    await allow((await pod.peer()).fingerprint);
    assert.equal((await pod.run('a', fromSender)).state, 'done');
    const { specHash } = parseTable('a', edited);
    assert.deepEqual((await pod.report('a')).serving, { ...(await sender.report('a')).serving, specHash });
  });

  test('a peer that stalls is given up', async (t) => {
    const peer = await faultyPeer(t, (socket) => socket.write(file.subarray(0, 100_000)));
    await assertRefused(await startPod(t, { a: spec }), 1, peer, /sent nothing for 10s/);
  });

  test('a peer that trickles is given up', async (t) => {
    const peer = await faultyPeer(t, (socket) => {
      let at = 0;
      const timer = setInterval(() => socket.write(file.subarray(at, ++at)), 100);
      socket.once('close', () => clearInterval(timer));
    });
    await assertRefused(await startPod(t, { a: spec }), 1, peer, /too slowly/);
  });

  test('a peer that never completes the handshake is given up', async (t) => {
    const peer = { pod: 'silent', address: await listening(t, createTcpServer()), fingerprint: 'none' };
    await assertRefused(await startPod(t, { a: spec }), 1, peer, /no connection within 5s/);
  });

  test('a pod that is never assigned fails when its task expires, and holds up no other table', async (t) => {
    const other = await createProducts(server);
    const pod = await startPod(t, { a: spec, b: other.spec() });
    let asked = 0;
    const peer = await faultyPeer(t, (socket) => socket.end(() => asked++));
    await pod.order('a', { task: { ...fromSender, peer } });
    await until('it to ask again', () => asked > 1);
    assert.equal((await pod.run('b', { roll: 1 })).state, 'done');
    assert.equal((await pod.report('a')).task?.state, 'running');
    const { error } = await pod.run('a', { ...fromSender, attempt: 2, peer, expiresAt: Date.now() + 10_000 });
    assert.match(error?.message, /never told to serve this pod/);
  });

  test('the memory of a replaced snapshot, and of a failed copy, is free when the task ends', async (t) => {
    const pod = await startPod(t, { a: (await largeProducts()).spec() });
    await pod.run('a', { roll: 1 });
    const bytes = await sentBy(pod);
    const copy = await pod.copyOf('a');
    const resident = () => pod.client.metric('process_resident_memory_bytes');
    const before = await resident();
    for (const attempt of [2, 3, 4, 5, 6, 7]) {
      const whole = attempt % 2 === 0;
      const peer = await faultyPeer(t, (socket) => socket.end(whole ? bytes : bytes.subarray(0, -1)));
      assert.equal((await pod.run('a', { ...copy, attempt, peer })).state, whole ? 'done' : 'failed');
      assert.ok((await resident()) < before + 0.8 * bytes.length);
    }
  });

  test('a peer that reloads cuts a pod that does not read, and goes on', async (t) => {
    const pod = await startPod(t, { a: (await largeProducts()).spec() });
    const { tls, fingerprint } = makeIdentity();
    await pod.run('a', { roll: 1 }, { allow: [fingerprint] });
    const socket = connect({ host: '127.0.0.1', port: pod.client.ports.peer, rejectUnauthorized: false, ...tls });
    t.after(() => socket.destroy());
    socket.on('error', () => {}).write('a\n');
    await once(socket, 'readable');
    assert.equal((await pod.run('a', { roll: 2 })).state, 'done');
    await pod.logged(/copy to a peer broke off/);
  });
});
