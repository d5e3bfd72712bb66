import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { Counters } from '../../src/cache/counters.ts';
import { snapshotCache } from '../../src/cache/policies.ts';
import { heartbeat } from '../../src/snapshot/change-set.ts';
import { RecordLayout } from '../../src/snapshot/record-layout.ts';
import { NewFile } from '../../src/store/disk.ts';
import { SLICE_BYTES, writeRows } from '../../src/store/rows-file.ts';
import { readStoredKey } from '../../src/store/stored-key.ts';
import { lookUp, tableOf } from '../cache/tables.ts';
import { changeSetOf, followedData } from '../snapshot/changes.ts';
import { tempFolder } from '../support/folders.ts';

const table = tableOf('t', { id: 'STRING', name: 'STRING' }, { cache: { policy: 'ALL' } });
const folder = tempFolder('stored');
const files = { rows: join(folder, 'rows'), log: join(folder, 'log') };
const read = (key, sequence) => readStoredKey({ ...files, sequence }, new RecordLayout(table), () => key);

/** Writes a snapshot and a log with heartbeats. `each` is called with the data after each change set, and before the first. */
async function store(rows, changes, each = async (_) => {}) {
  const data = followedData(table, rows, { chunkBytes: 5000 });
  await writeRows(new NewFile(files.rows, { durable: false, mapped: false }), data.snapshot);
  const log = [];
  await each(data);
  for (const [changed, removed] of changes) {
    log.push(heartbeat(data.overlay.position), changeSetOf(data, changed, removed));
    data.overlay.apply(log.at(-1));
    await each(data);
  }
  writeFileSync(files.log, Buffer.concat(log));
}

test('a key of a stored version has the rows that memory had at that position of the log', async () => {
  const keys = ['', 'a', 'A', 'ab', '茶', 'k'.repeat(300), '1', '2'];
  const row = fc.tuple(fc.constantFrom(...keys), fc.option(fc.string({ maxLength: 900, size: 'max', unit: 'binary' })));
  const change = fc.tuple(fc.array(row, { minLength: 1, maxLength: 4 }), fc.subarray(keys, { maxLength: 2 }));
  const property = fc.asyncProperty(fc.array(row), fc.array(change, { maxLength: 3 }), async (rows, changes) => {
    const expected = [];
    await store(rows, changes, async ({ snapshot, overlay }) => {
      expected.push(await lookUp(snapshotCache(table, snapshot, new Counters(), overlay), keys));
    });
    for (const [sequence, answers] of expected.entries()) {
      const found = await Promise.all(keys.map((key) => read(key, sequence)));
      assert.deepEqual(
        found,
        answers.map((rows) => ({ count: rows.length, rows })),
      );
    }
  });
  await fc.assert(property, { seed: 23, numRuns: 10 });
});

test('a change set of many slices is read, and rows past 1 MiB are only counted', async () => {
  const [wide, huge] = ['x'.repeat(SLICE_BYTES + 1), 'y'.repeat(600_000)];
  const many = Array.from({ length: 3000 }, (_, i) => [`k${i}`, 'z'.repeat(100)]);
  const twice = (key) => [
    [key, huge],
    [key, huge],
  ];
  await store(twice('stored'), [[[...twice('changed'), ['wide', wide], ...many]]]);
  assert.deepEqual((await read('wide', 1)).rows, [JSON.stringify({ id: 'wide', name: wide })]);
  assert.deepEqual((await read('k2999', 1)).rows, [JSON.stringify({ id: 'k2999', name: 'z'.repeat(100) })]);
  for (const key of ['stored', 'changed']) assert.deepEqual(await read(key, 1), { count: 2, rows: undefined });
});

test('a damaged or short file is an error, and never a miss or another row', async () => {
  const changes = [[[['b', 'changed']]]];
  for (const [file, word] of [
    [files.rows, 'stored'],
    [files.log, 'changed'],
  ]) {
    await store([['a', 'stored']], changes);
    const bytes = readFileSync(file);
    bytes[bytes.indexOf(word)] ^= 1;
    writeFileSync(file, bytes);
    await assert.rejects(read('a', 1), /checksum/);
  }
  await store([['a', 'stored']], changes);
  await assert.rejects(read('a', 2), /cut short/);
});
