// SEEDS=N runs N seeds.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { FeedLost } from '../../../src/sources/feed.ts';
import { PgOutput } from '../../../src/sources/postgres/publication/pgoutput.ts';
import { Random } from '../differential/random.ts';

const [FOLLOWED, OTHER] = [0x0101_4001, 0x0202_5002];
const END = 0x2000n;

/** A part of a message. The protocol has no checksum, so nothing can tell damage to a part that is `free` to be anything. */
type Part = { bytes: Buffer; free?: boolean };

const text = (value: string): Part => ({ bytes: Buffer.from(value) });
const free = (part: Part): Part => ({ ...part, free: true });
const int = (size: number, value: number | bigint): Part => ({
  bytes: Buffer.from(value.toString(16).padStart(2 * size, '0'), 'hex'),
});
const join = (parts: Part[]) => Buffer.concat(parts.map(({ bytes }) => bytes));
const frame = (body: Buffer) => Buffer.concat([join([text('d'), int(4, body.length + 4)]), body]);
const wal = (type: string, ...parts: Part[]) => [text('w'), free(int(24, 0)), text(type), ...parts];

const COLUMNS = ['note', 'id', 'more'];
const relation = (id: number) =>
  wal(
    'R',
    ...[int(4, id), text('public\0dim\0f'), int(2, COLUMNS.length)],
    ...COLUMNS.flatMap((name) => [int(1, 1), text(`${name}\0`), int(4, 25), int(4, 0)]),
  );

function transaction(random: Random) {
  const keys = new Set<string>();
  const value = (content: string) => [text('t'), int(4, Buffer.byteLength(content)), free(text(content))];
  const filler = () => random.pick([[text('n')], [text('u')], value(''), value('é'.repeat(random.below(40)))]);
  const change = (id: number) => {
    const [type, ...kinds] = random.pick(['IN', 'UN', 'UKN', 'UON', 'DK', 'DO']);
    const tuples = kinds.flatMap((kind) => {
      const key = `ключ ${random.below(1000)}`;
      if (id === FOLLOWED) keys.add(key);
      return [text(kind), int(2, COLUMNS.length), ...filler(), ...value(key), ...filler()];
    });
    return wal(type, int(4, id), ...tuples);
  };
  const messages = [
    wal('B', int(8, 0x1000), free(int(8, 0)), free(int(4, 777))),
    wal('O', int(8, 0), text('origin\0')),
    wal('Y', int(4, 20_000), text('public\0size\0')),
    ...[relation(OTHER), change(OTHER), relation(FOLLOWED), change(FOLLOWED)],
    [text('k'), free(int(8, 0x800)), int(8, 0), int(1, 0)],
    wal('T', int(4, 1), int(1, 0), int(4, OTHER)),
    ...[change(FOLLOWED), change(random.pick([FOLLOWED, OTHER]))],
    wal('C', int(1, 0), int(8, 0x1000), free(int(8, END)), int(8, 0)),
  ];
  return { messages, keys };
}

/** Gives the stream to a decoder in chunks of any size, each of which is spoilt afterwards. */
function decode(stream: Buffer, random: Random) {
  const outcome = { keys: new Set<string>(), isLost: false, isCommitted: false };
  const listener = {
    key: ['id'],
    leaves: new Map([[FOLLOWED, 'f']]),
    add: ([key]) => void outcome.keys.add(key),
    lose: () => void Object.assign(outcome, { isLost: true }),
  };
  const output = new PgOutput(
    {
      begin() {},
      listenersOf: (id) => (id === FOLLOWED ? [listener] : []),
      commit: () => void Object.assign(outcome, { isCommitted: true }),
    },
    // The driver ends the connection at a message that it does not expect.
    { advance() {}, other: listener.lose },
  );
  try {
    for (let at = 0, size = random.pick([1, 7, 50, 1e6]); at < stream.length; at += size) {
      const chunk = Buffer.from(stream.subarray(at, at + size));
      output.read(chunk);
      chunk.fill(0xff);
    }
  } catch (error) {
    assert.ok(error instanceof FeedLost, error.stack);
    outcome.isLost = true;
  }
  return outcome;
}

function damaged(parts: Part[], random: Random): Buffer {
  const whole = join(parts);
  if (random.oneIn(4)) return whole.subarray(0, random.below(whole.length));
  if (random.oneIn(6)) return Buffer.concat([whole, Buffer.alloc(1 + random.below(9), random.below(256))]);
  const part = random.pick(parts.filter(({ free }) => !free));
  const bytes = Buffer.from(part.bytes);
  bytes[random.below(bytes.length)] = random.pick([0, 0xff, random.below(256), ...Buffer.from('BCIUDRTYOKNtnuk')]);
  const at = parts.indexOf(part);
  return join(parts.with(at, { bytes }));
}

const seeds = Array.from({ length: Number(process.env.SEEDS ?? 200) }, (_, seed) => seed);

test('a transaction gives its keys, wherever the chunks end', () => {
  for (const seed of seeds) {
    const random = new Random(seed);
    const { messages, keys } = transaction(random);
    const stream = Buffer.concat(messages.map(join).map(frame));
    assert.deepEqual(decode(stream, random), { keys, isLost: false, isCommitted: true }, `seed ${seed}`);
  }
});

test('a damaged message loses the feed, unless every key is still named', () => {
  let losses = 0;
  for (const seed of seeds) {
    const random = new Random(seed);
    const { messages, keys } = transaction(random);
    for (const [i, parts] of messages.entries()) {
      const bodies = messages.map(join).with(i, damaged(parts, random));
      const outcome = decode(Buffer.concat(bodies.map(frame)), random);
      if (outcome.isLost) losses++;
      else assert.deepEqual(outcome, { keys, isLost: false, isCommitted: true }, `seed ${seed}, message ${i}`);
    }
  }
  assert.ok(losses > 5 * seeds.length);
});

test('a length of gigabytes is refused at once, or is skipped with nothing held', () => {
  const random = new Random(1);
  const [begin] = transaction(random).messages;
  const start = [frame(join(begin)), frame(join(relation(FOLLOWED)))];
  const claiming = (type: string, parts: Part[]) => join([text(type), int(4, 2 ** 31), ...parts]);
  const row = [int(4, FOLLOWED), text('N'), int(2, COLUMNS.length), text('t'), int(4, 2 ** 30)];
  for (const message of [
    claiming('E', []),
    claiming('d', wal('R')),
    claiming('d', wal('T')),
    claiming('d', wal('C')),
  ]) {
    assert.ok(decode(Buffer.concat([...start, message]), random).isLost);
  }
  const before = process.memoryUsage().arrayBuffers;
  assert.ok(!decode(Buffer.concat([...start, claiming('d', wal('I', ...row))]), random).isCommitted);
  assert.ok(process.memoryUsage().arrayBuffers - before < 2 ** 20);
});
