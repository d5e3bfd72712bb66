// `storage: Disk` without a sidecar: the builder, and lookups in its file.
import assert from 'node:assert/strict';
import { closeSync, openSync, readFileSync, truncateSync, writeSync } from 'node:fs';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { viewOf } from '../../src/base/memory.ts';
import { MiB } from '../../src/base/units.ts';
import { Counters } from '../../src/cache/counters.ts';
import { snapshotCache } from '../../src/cache/policies.ts';
import { BlockingBudget } from '../../src/snapshot/blocking.ts';
import { RowsDigest } from '../../src/snapshot/digest.ts';
import { hashKey } from '../../src/snapshot/hash.ts';
import { readRows } from '../../src/store/rows-file.ts';
import { lookUp, snapshotOf, tableOf } from '../cache/tables.ts';
import { slowDown } from '../snapshot/slow-disk.ts';
import { anyMemory, diskSnapshotOf, newFile, ON_DISK } from './on-disk.ts';

const tableWith = (spec = {}) => tableOf('t', { id: 'STRING', name: 'STRING' }, { cache: ON_DISK, ...spec });
const table = tableWith();
const answers = (snapshot, keys, of = table) => lookUp(snapshotCache(of, snapshot, new Counters()), keys);
const numbered = (count, name = (i) => `name ${i}`) => Array.from({ length: count }, (_, i) => [`k${i}`, name(i)]);
const expected = (rows) => rows.map(([id, name]) => [JSON.stringify({ id, name })]);
const keysOf = (rows) => rows.map(([id]) => id);

test('a snapshot built on disk has the header and the answers of one built in memory, however it is read', async () => {
  const keys = ['', 'a', 'A', '茶', 'k'.repeat(300), 'w'.repeat(40_000), ...keysOf(numbered(30))];
  const row = fc.tuple(fc.option(fc.constantFrom(...keys)), fc.option(fc.string({ maxLength: 5000, size: 'max' })));
  const limit = fc.constantFrom({}, { maxJoinRows: 2, onTooManyRows: 'Cut' }, { maxJoinRows: 3 });
  const cases = [fc.array(row, { maxLength: 80, size: 'max' }), limit, fc.boolean()] as const;
  const property = fc.asyncProperty(...cases, async (rows, spec, blocks) => {
    const [limited, file] = [tableWith(spec), newFile()];
    const inMemory = snapshotOf(limited, rows, { chunkBytes: 20_000, digest: new RowsDigest() });
    const onDisk = await diskSnapshotOf(limited, rows, { chunkBytes: 20_000, digest: new RowsDigest(), blocks, file });
    // Memory closes the gaps of cut rows in each chunk, so its chunks then end elsewhere.
    const sizes = inMemory.header.cutRows > 0 ? { bytes: 0, partSizes: [] } : {};
    const facts = ({ header }) => JSON.parse(JSON.stringify({ ...header, ...sizes }));
    assert.deepEqual(facts(onDisk), facts(inMemory));
    const each = (snapshot) => Promise.all(keys.map((key) => answers(snapshot, [key], limited).catch(String)));
    const wanted = await each(inMemory);
    assert.deepEqual(await each(onDisk), wanted);
    assert.deepEqual(await each(await readRows(file.path, anyMemory)), wanted);
    slowDown(onDisk.file);
    assert.deepEqual(await each(onDisk), wanted);
    onDisk.file.close();
  });
  await fc.assert(property, { seed: 24, numRuns: 25 });
});

test('keys that crowd one bucket overflow into the next ones, and round the end of the slots', async () => {
  const bucketOf = (key) => hashKey(viewOf(Buffer.from(`${key}\0\0\0\0`)), 0, key.length) >>> 24;
  const crowded = numbered(60_000).filter(([id]) => [0, 100, 255].includes(bucketOf(id)));
  const rows = [...crowded, ['other', 'x']];
  const snapshot = await diskSnapshotOf(table, rows);
  assert.deepEqual(await answers(snapshot, [...keysOf(rows), 'absent']), [...expected(rows), []]);
  snapshot.file.close();
});

test('a build holds a small part of a large index, and a key with very many rows costs it no more', async () => {
  const rows = function* () {
    for (let i = 0; i < 1_200_000; i++) yield [i % 3 === 0 ? 'hot' : `a long key, number ${i}`, ''];
  };
  let most = 0;
  const grow = (bytes) => {
    most = Math.max(most, bytes);
    return bytes;
  };
  const snapshot = await diskSnapshotOf(table, rows(), { grow });
  assert.ok(most > 0 && most < 10 * MiB && snapshot.header.bytes > 4 * most, `${most} of ${snapshot.header.bytes}`);
  const [hot, last] = await answers(snapshot, ['hot', 'a long key, number 1199999']);
  assert.deepEqual([hot.length, last.length], [400_000, 1]);
  snapshot.file.close();
});

test('a build fails with the cause: maxDisk, a second row of a unique key, no memory, or a disk that refuses', async () => {
  const rows = numbered(30_000);
  for (const maxDisk of ['100Ki', '790Ki']) {
    const small = tableWith({ cache: { ...ON_DISK, maxDisk } });
    await assert.rejects(diskSnapshotOf(small, rows), { reason: 'OutOfDisk', message: /cache\.maxDisk \(\d+Ki\)/ });
  }
  await assert.rejects(diskSnapshotOf(tableWith({ unique: true }), [...rows, rows[7]]), { reason: 'GuardRefused' });
  await assert.rejects(diskSnapshotOf(table, rows, { grow: () => 1000 }), { reason: 'OutOfMemory' });
  const file = { path: `${import.meta.filename}/rows`, mode: 0o600 };
  await assert.rejects(diskSnapshotOf(table, rows, { file }), { reason: 'OutOfDisk', message: /cannot be written/ });
});

test('a batch whose rows pass what is read at once gets the rest in later turns, also if the snapshot is replaced', async () => {
  const rows = numbered(300, (i) => `${i}`.repeat(5000));
  const [snapshot, counters] = [await diskSnapshotOf(table, rows), new Counters()];
  const waiting = lookUp(snapshotCache(table, snapshot, counters), [...keysOf(rows), 'absent']);
  snapshot.file.close();
  assert.deepEqual(await waiting, [...expected(rows), []]);
  assert.deepEqual([counters.coldKeys > 100, counters.hits, counters.misses, counters.absent], [true, 301, 0, 1]);
  await assert.rejects(snapshot.file.read(0, 0, Buffer.alloc(1)), /closed/);
});

for (const [what, more] of [
  ['unique keys', []],
  ['repeated keys', [['k100', 'again']]],
]) {
  test(`a byte that changes anywhere in an open file of ${what} gives an error or the right rows, also after it was read`, async () => {
    const rows = [...numbered(250).slice(100), ...more];
    const [keys, file] = [[...keysOf(rows), 'absent'], newFile()];
    const snapshot = await diskSnapshotOf(table, rows, { file });
    const right = await answers(snapshot, keys);
    const [bytes, descriptor] = [readFileSync(file.path), openSync(file.path, 'r+')];
    let errors = 0;
    for (let at = 0; at < bytes.length; at += 37) {
      writeSync(descriptor, Buffer.of(bytes[at] ^ 0x04), 0, 1, at);
      const found = await answers(snapshot, keys).catch((error) => error);
      if (Array.isArray(found)) assert.deepEqual(found, right);
      else assert.deepEqual([found.reason, ++errors > 0], ['NotLoaded', true]);
      writeSync(descriptor, bytes, at, 1, at);
    }
    closeSync(descriptor);
    assert.ok(errors >= Math.floor(snapshot.header.bytes / 37) - 3);
    assert.match(snapshot.file.damage.message, /a checksum is wrong/);
    truncateSync(file.path, 100);
    await assert.rejects(answers(snapshot, ['k100']), /cut short/);
    snapshot.file.close();
  });
}

test('reads block while they are quick, and for a tenth of the time if they are slow', () => {
  let now = 0;
  const budget = new BlockingBudget(() => now);
  const blockedShare = (read) => {
    const began = now;
    let blocked = 0;
    const fillSync = () => {
      blocked += read;
      now += read;
    };
    while (now < began + 5000) if (!budget.fill({ fillSync })) now += 0.1;
    return blocked / (now - began);
  };
  assert.ok(blockedShare(0.01) > 0.999);
  for (const read of [0.5, 20]) assert.ok(Math.abs(blockedShare(read) - 0.1) < 0.01, `${read} ms`);
  budget.fill({ fillSync: () => (now += 3_600_000) });
  assert.ok(blockedShare(0.01) > 0.7);
});
