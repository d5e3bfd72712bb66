import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads';
import * as fc from 'fast-check';
import { viewOf } from '../../src/base/memory.ts';
import { Counters } from '../../src/cache/counters.ts';
import { snapshotCache } from '../../src/cache/policies.ts';
import { SnapshotBuilder } from '../../src/snapshot/builder.ts';
import { digestText, RowsDigest } from '../../src/snapshot/digest.ts';
import { CHUNK_BYTES, chunkAt, MAX_CHUNKS, offsetAt, SnapshotIndex } from '../../src/snapshot/hash-index.ts';
import { checkedHeader, emptySnapshot, freeSnapshot } from '../../src/snapshot/snapshot.ts';
import { keyText, shareOf } from '../../src/table/key.ts';
import { rowJson } from '../../src/value/row.ts';
import { byKey, cacheOf, cacheSpec, lookUp, POLICIES, snapshotOf, tableOf } from '../cache/tables.ts';

const COLUMNS = {
  id: 'BIGINT',
  'na"me\n': 'STRING',
  flag: 'BOOLEAN',
  名: 'DOUBLE',
  price: 'DECIMAL(4,2)',
  tags: 'ARRAY<STRING>',
};
const NAMES = Object.keys(COLUMNS);

const text = fc.oneof(
  fc.string({ unit: fc.constantFrom('a', ':', '\\', '"', ' ', '\n', '\0', 'é', '😀', '\ufffd'), maxLength: 3 }),
  fc.string({ unit: 'binary' }),
  // Around the lengths where a record's numbers need more than a byte.
  fc.integer({ min: 110, max: 270 }).map((length) => 'x'.repeat(length)),
);
const orNull = (values) => fc.option(values, { freq: 8 });
const row = fc.tuple(
  orNull(fc.oneof(fc.integer({ min: -3, max: 12 }), fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n })).map(String)),
  orNull(text),
  orNull(fc.constantFrom('true', 'false')),
  orNull(fc.constantFrom('0', '1.5', '-1e+21', '1e-7', 'NaN', 'Infinity', '-Infinity')),
  orNull(fc.constantFrom('0.00', '19.90', '-1.25')),
  orNull(fc.array(orNull(text), { maxLength: 3 })),
);
const key = fc.shuffledSubarray(NAMES.slice(0, 5), { minLength: 1, maxLength: 3 });
const rows = fc.array(row, { maxLength: 60, size: 'max' });

async function assertAnswersAsMap(table, cache, stored, others) {
  const model = byKey(table, stored);
  const texts = [...byKey(table, [...stored, ...others]).keys()];
  const expected = texts.map((each) =>
    (model.get(each) ?? []).slice(0, table.maxJoinRows).map((r) => rowJson(table, r)),
  );
  assert.deepEqual(await lookUp(cache, texts), expected);
}

test('a snapshot answers as a Map does, for any rows, key, cut and size of chunk', async () => {
  const options = fc.record({ key, maxJoinRows: fc.integer({ min: 1, max: 5 }), onTooManyRows: fc.constant('Cut') });
  const property = fc.property(rows, rows, options, fc.nat(2000), async (stored, others, spec, chunkBytes) => {
    const table = tableOf('t', COLUMNS, { ...spec, cache: { policy: 'ALL' } });
    const snapshot = snapshotOf(table, stored, { chunkBytes });
    await assertAnswersAsMap(table, snapshotCache(table, snapshot, new Counters()), stored, others);
    const sizes = [...byKey(table, stored).values()].map((group) => group.length);
    const kept = sizes.reduce((sum, size) => sum + Math.min(size, spec.maxJoinRows), 0);
    const { rows: held, scanned, nullKeys, cutRows } = snapshot.header;
    const keyed = sizes.reduce((a, b) => a + b, 0);
    assert.deepEqual([held, scanned, nullKeys, cutRows], [kept, keyed, stored.length - keyed, keyed - kept]);
  });
  await fc.assert(property, { seed: 1, numRuns: 150 });
});

for (const policy of POLICIES) {
  test(`${policy} answers as a Map does, the first time and the second`, async () => {
    const property = fc.property(rows, rows, key, async (stored, others, columns) => {
      const table = tableOf('t', COLUMNS, {
        key: columns,
        maxJoinRows: 3,
        onTooManyRows: 'Cut',
        cache: cacheSpec(policy),
      });
      const { cache } = cacheOf(table, stored);
      await assertAnswersAsMap(table, cache, stored, others);
      await assertAnswersAsMap(table, cache, stored, others);
      cache.close();
    });
    await fc.assert(property, { seed: 2, numRuns: 40 });
  });
}

test('rows that come as bytes make the same snapshot as rows that come as values', async () => {
  const property = fc.property(rows, key, async (stored, columns) => {
    const table = tableOf('t', COLUMNS, { key: columns, cache: { policy: 'ALL' } });
    const builder = new SnapshotBuilder(table);
    for (const [id, name, flag, number, price, tags] of stored) {
      const fields = [id, name, flag?.[0] ?? null, number, price, tags && JSON.stringify(tags)];
      const starts = new Int32Array(6);
      const ends = new Int32Array(6);
      let at = 0;
      for (const [i, field] of fields.entries()) {
        starts[i] = field === null ? -1 : at;
        at += Buffer.byteLength(field ?? '');
        ends[i] = at++;
      }
      builder.addFields(Buffer.from(fields.join('\t')), starts, ends);
    }
    assert.deepEqual(builder.finish(), snapshotOf(table, stored));
  });
  await fc.assert(property, { seed: 3, numRuns: 60 });
});

const products = (spec = {}, cache = {}) =>
  tableOf('products', { id: 'BIGINT', name: 'STRING' }, { ...spec, cache: { policy: 'ALL', ...cache } });
const numbered = (count) => Array.from({ length: count }, (_, i) => [String(i), `product ${i}`]);

test('every key of a large table is found, and no other', async () => {
  const table = products();
  const cache = snapshotCache(table, snapshotOf(table, numbered(40_000), { chunkBytes: 300_000 }), new Counters());
  const keys = Array.from({ length: 60_000 }, (_, i) => String(i));
  const expected = keys.map((id, i) => (i < 40_000 ? [`{"id":${id},"name":"product ${id}"}`] : []));
  assert.deepEqual(await lookUp(cache, keys), expected);
});

test('the index can name the last byte of the last chunk, far past 4 GiB', () => {
  const index = new SnapshotIndex(viewOf(new Uint8Array(6)), viewOf(new Uint8Array(28)), []);
  index.putFirst(0, -1, MAX_CHUNKS - 1, CHUNK_BYTES - 1);
  assert.deepEqual([chunkAt(index.slots, 0), offsetAt(index.slots, 0), index.rows(0)], [4095, 2 ** 26 - 1, 1]);
  index.putAnother(0, 65, 7, 0);
  assert.deepEqual([chunkAt(index.links, 0), chunkAt(index.links, index.lastLink(0)), index.rows(0)], [4095, 65, 2]);
});

test('a load past maxMemory fails at once and says what to change, and one of just that size fits', () => {
  const { bytes } = snapshotOf(products(), numbered(60_000)).header;
  assert.equal(snapshotOf(products({}, { maxMemory: bytes }), numbered(60_000)).header.bytes, bytes);
  assert.throws(() => snapshotOf(products({}, { maxMemory: bytes - 1 }), numbered(90_000)), {
    reason: 'OutOfMemory',
    message: /^products: the table does not fit in cache.maxMemory .* after 60000 rows\. Raise maxMemory/,
  });
});

test('rows past maxJoinRows are counted, and take no room', async () => {
  const table = products({ maxJoinRows: 2, onTooManyRows: 'Cut' }, { maxMemory: '1Mi' });
  const snapshot = snapshotOf(
    table,
    numbered(200_000).map(([id, name]) => [String(id % 10), name]),
  );
  assert.deepEqual([snapshot.header.rows, snapshot.header.cutRows], [20, 199_980]);
  assert.ok(snapshot.header.bytes < 2000);
  const [found] = await lookUp(snapshotCache(table, snapshot, new Counters()), ['7']);
  assert.deepEqual(found, ['{"id":7,"name":"product 7"}', '{"id":7,"name":"product 17"}']);
});

test('a unique table refuses a second row for a key, and does not name the key', () => {
  const table = products({ unique: true });
  assert.equal(snapshotOf(table, [...numbered(9), [null, 'a'], [null, 'b']]).header.rows, 9);
  assert.throws(() => snapshotOf(table, [...numbered(9), ['7', 'again']]), {
    reason: 'GuardRefused',
    message: /^products: the load was refused: several rows have the same id, [^7]*$/,
  });
});

test('a builder stays within the memory that it is granted, and rows that are cut take none of it', () => {
  const grow = (bytes) => Math.min(bytes, 200_000);
  assert.throws(() => snapshotOf(products(), numbered(60_000), { grow }), { reason: 'OutOfMemory' });
  const repeated = numbered(60_000).map(([id, name]) => [String(id % 10), name]);
  assert.equal(snapshotOf(products({ maxJoinRows: 2, onTooManyRows: 'Cut' }), repeated, { grow }).header.rows, 20);
});

const digestOf = (table, stored, options?) =>
  digestText(snapshotOf(table, stored, { ...options, digest: new RowsDigest() }).header);

test('the digest is the same for the same rows in any order and chunks, and differs for any others', () => {
  const table = tableOf('t', COLUMNS, { cache: { policy: 'ALL' } });
  const digest = (stored, options) => digestOf(table, stored, options);
  const sorted = (stored) =>
    JSON.stringify(
      stored
        .filter(([id]) => id !== null)
        .map((each) => JSON.stringify(each))
        .sort(),
    );
  const property = fc.property(rows, row, fc.nat(2000), (stored, other, chunkBytes) => {
    const expected = digest(stored);
    assert.equal(digest(stored.toReversed(), { chunkBytes }), expected);
    for (const changed of [
      [...stored.slice(1), other],
      [...stored, other, other],
    ]) {
      assert.equal(digest(changed) === expected, sorted(changed) === sorted(stored));
    }
  });
  fc.assert(property, { seed: 5, numRuns: 60 });
});

test("a builder's digest is that of its snapshot, without the rows that it cut", () => {
  const table = products({ maxJoinRows: 2, onTooManyRows: 'Cut', cache: { policy: 'ALL', maxMemory: '64Ki' } });
  const stored = numbered(30_000).map(([id, name]) => [String(id % 100), name]);
  assert.equal(digestOf(table, stored), digestOf(table, stored.slice(0, 200)));
});

test('values that swap rows change the digest, and a release does not', () => {
  const digest = (stored) => digestOf(products(), stored);
  assert.notEqual(
    digest([
      ['1', 'a'],
      ['2', 'b'],
    ]),
    digest([
      ['1', 'b'],
      ['2', 'a'],
    ]),
  );
  assert.equal(digest(numbered(30_000)), '69375fe63c9461c4');
});

test('only the rows of the held shares are kept, while all are counted', () => {
  const table = products({ key: ['name', 'id'] }, { partitioned: true });
  const { header } = snapshotOf(table, numbered(1000), { shares: { of: 4, held: [1, 3] } });
  const own = numbered(1000).filter(([id, name]) => shareOf(keyText([name, id]), 4) % 2 === 1);
  assert.deepEqual([header.rows, header.scanned], [own.length, 1000]);
});

test('a snapshot answers the same after a move to another thread, and after a copy of its bytes', async () => {
  const table = products();
  const built = snapshotOf(table, numbered(30_000));
  const { port1, port2 } = new MessageChannel();
  port1.postMessage(
    built,
    built.parts.map(({ buffer }) => buffer),
  );
  const moved = receiveMessageOnPort(port2).message;
  port1.close();
  const copy = emptySnapshot(JSON.parse(JSON.stringify(moved.header)), { take() {} });
  for (const [i, part] of copy.parts.entries()) part.set(moved.parts[i]);
  for (const snapshot of [moved, copy]) {
    const answers = await lookUp(snapshotCache(table, snapshot, new Counters()), ['29999', '30000']);
    assert.deepEqual(answers, [['{"id":29999,"name":"product 29999"}'], []]);
  }
});

test('a header with wrong sizes is refused', () => {
  const { header } = snapshotOf(products(), numbered(10));
  for (const wrong of [{ ...header, partSizes: [2 ** 40, 1] }, { ...header, rows: -1 }, null]) {
    assert.throws(() => checkedHeader(wrong), /describes no snapshot/);
  }
});

test('freeing a snapshot gives its memory back with no collection', () => {
  const builder = new SnapshotBuilder(products());
  const name = 'x'.repeat(100_000);
  for (let id = 0; id < 1000; id++) builder.add([String(id), name]);
  const snapshot = builder.finish();
  const before = process.memoryUsage.rss();
  freeSnapshot(snapshot);
  assert.ok(before - process.memoryUsage.rss() > 0.8 * snapshot.header.bytes);
  assert.ok(snapshot.parts.every((part) => part.length === 0));
});
