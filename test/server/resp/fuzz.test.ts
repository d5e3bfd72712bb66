import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import * as fc from 'fast-check';
import { until } from '../../support/wait.ts';
import { addSamples, exchange, open, PEN, PREFIXES, resp, split, startServers } from '../lookup-fixture.ts';

const fixture = await startServers();
addSamples(fixture);
after(() => fixture.servers.close());

const MiB = 2 ** 20;
const port = fixture.servers.redisPort;
const key = fc
  .tuple(
    fc.constantFrom(...PREFIXES, 'all', 'all', 'unknown'),
    fc.constantFrom('products:42', 'products:042', 'products:7', 'products:\r\n', 'rates:null:2', 'rates:a\\:b:1.5'),
  )
  .map((parts) => parts.join('-'));
const command = fc.oneof(
  { weight: 5, arbitrary: key.map((each) => resp('GET', each)) },
  fc.array(key, { maxLength: 4 }).map((keys) => resp('MGET', ...keys)),
  key.map((each) => resp('HGETALL', each)),
  key.map((each) => resp('LRANGE', each, '0', '-1')),
  fc.string({ unit: fc.constantFrom('*', '$', '1', '\r', '\n') }).map((text) => resp('ECHO', text)),
  fc
    .constantFrom('PING\r\n', 'GET all-products:42\n', '\r\n', '*0\r\n', 'SET a b\r\n')
    .map((text) => Buffer.from(text)),
);
const commands = fc.array(command, { minLength: 1, maxLength: 12 });

test('any split of a valid stream gives the replies that each command gets alone', async () => {
  const property = fc.property(commands, fc.array(fc.nat(1000), { maxLength: 20 }), async (sent, cuts) => {
    let expected = '';
    for (const each of sent) expected += await exchange(port, each);
    assert.equal(await exchange(port, ...split(Buffer.concat(sent), cuts)), expected);
  });
  await fc.assert(property, { seed: 8, numRuns: 150 });
});

test('a stream that comes a byte at a time gives the same replies', async () => {
  const stream = Buffer.concat(await fc.sample(command, { seed: 9, numRuns: 60 }));
  assert.equal(await exchange(port, ...[...stream].map((byte) => Buffer.of(byte))), await exchange(port, stream));
});

test('no input crashes it, hangs it or stays in its memory, and a split changes nothing', async () => {
  const tokens = ['*', '$', '-1', '0', '3', '99999999999', '16777216', '\r\n', '\n', '"', 'GET', ' '];
  const noise = fc.oneof(
    fc.uint8Array({ maxLength: 20 }),
    fc.array(fc.constantFrom(...tokens)).map((parts) => Buffer.from(parts.join(''))),
  );
  const edits = fc.array(fc.tuple(fc.nat(), noise), { minLength: 1, maxLength: 3 });
  const property = fc.property(commands, edits, fc.array(fc.nat(1000)), async (sent, changes, cuts) => {
    let stream = Buffer.concat(sent);
    for (const [place, bytes] of changes) {
      const at = place % (stream.length + 1);
      stream = Buffer.concat([stream.subarray(0, at), bytes, stream.subarray(at + (place % 3))]);
    }
    assert.equal(await exchange(port, ...split(stream, cuts)), await exchange(port, stream));
  });
  await fc.assert(property, { seed: 10, numRuns: 400 });
  await until('every connection has closed', () => fixture.servers.stats().connections === 0, { interval: 5 });
  assert.equal(fixture.servers.stats().heldBytes, 0);
  assert.deepEqual(fixture.warnings, []);
});

test('an MGET tells apart tables whose names differ in one byte, or in their length', async () => {
  const long = 'a'.repeat(17);
  const names = [...long].flatMap((_, i) => [long.slice(i), `${long.slice(0, i)}b${long.slice(i + 1)}`]);
  for (const name of names) fixture.add(name, { id: 'INT', of: 'STRING' }, [['1', name]], { cache: { policy: 'ALL' } });
  const asked = names.flatMap((first) => names.flatMap((second) => [first, second]));
  const rows = resp(...asked.map((name) => `{"id":1,"of":"${name}"}`)).toString();
  assert.equal(await exchange(port, resp('MGET', ...asked.map((name) => `${name}:1`))), rows);
});

test('keys of any length, with any number of zeros first, find their own rows', async () => {
  const lengths = Array.from({ length: 110 }, (_, i) => i);
  const texts = lengths.map((length) => `${'0'.repeat(length)}7`);
  const cache = { policy: 'ALL' };
  fixture.add(
    'texts',
    { id: 'STRING' },
    texts.map((text) => [text]),
    { cache },
  );
  fixture.add('numbers', { id: 'BIGINT' }, [['0'], ['7'], ['70000000007']], { cache });
  const cases = texts.flatMap((text) => [
    [`numbers:${text}`, '{"id":7}'],
    [`numbers:${text}0000000007`, '{"id":70000000007}'],
    [`numbers:${text.replace('7', '0')}`, '{"id":0}'],
  ]);
  cases.push(...texts.map((text) => [`texts:${text}`, `{"id":"${text}"}`]));
  const rows = resp(...cases.map(([, row]) => row)).toString();
  assert.equal(await exchange(port, resp('MGET', ...cases.map(([each]) => each))), rows);
});

test('a length past the limit is refused before its bytes come', async () => {
  for (const start of ['*2000000000\r\n', '*3000000\r\n', '*1\r\n$16777216\r\n', '*1\r\n$99999999999999999999']) {
    assert.match(await exchange(port, start), /^-ERR TooLarge: a request may be at most 16 MiB[^\n]*\n$/);
  }
  assert.match(await exchange(port, 'a'.repeat(70_000)), /^-ERR TooLarge: an inline command/);
});

test('a command that never ends is refused at 16 MiB, and no more is held', async () => {
  const socket = await open(port);
  let reply = '';
  socket.on('data', (chunk) => {
    reply += chunk;
  });
  const argument = resp('x'.repeat(MiB / 4)).subarray('*1\r\n'.length);
  socket.write('*1000\r\n');
  for (let i = 0; i < 100; i++) {
    await new Promise((resolve) => socket.write(argument, resolve));
    assert.ok(fixture.servers.stats().heldBytes <= 17 * MiB);
  }
  await until('the refusal', () => /^-ERR TooLarge/.test(reply), { interval: 5 });
  socket.destroy();
});

test('100,000 keys are answered, and one more is refused on a connection that stays open', async () => {
  const mget = (count) => `*${count + 1}\r\n$4\r\nMGET\r\n${'$15\r\nall-products:42\r\n'.repeat(count)}`;
  assert.ok((await exchange(port, mget(100_000))) === `*100000\r\n${`$${PEN.length}\r\n${PEN}\r\n`.repeat(100_000)}`);
  for (const count of [100_001, 200_000]) {
    assert.match(await exchange(port, mget(count), 'PING\r\n'), /^-ERR TooLarge: .*100,000 keys.*\r\n\+PONG\r\n$/);
  }
});

test('the limit on an answer is for each command, not for a pipeline', async () => {
  const text = 'x'.repeat(MiB);
  fixture.add('wide', { id: 'INT', text: 'STRING' }, [['1', text]], { cache: { policy: 'ALL' } });
  const row = `{"id":1,"text":"${text}"}`;
  assert.equal((await exchange(port, 'GET wide:1\r\n'.repeat(66))).length, 66 * `$${row.length}\r\n${row}\r\n`.length);
  assert.match(await exchange(port, `MGET${' wide:1'.repeat(66)}\r\n`), /^-ERR TooLarge: .*64 MiB/);
  assert.match(await exchange(port, `HMGET wide:1${' text'.repeat(66)}\r\n`), /^-ERR TooLarge: .*64 MiB/);
});
