// A version as bytes: in a rows file, and on its way to a peer.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { crc32 } from 'node:zlib';
import * as fc from 'fast-check';
import { Counters } from '../../src/cache/counters.ts';
import { snapshotCache } from '../../src/cache/policies.ts';
import { SLICE_BYTES } from '../../src/snapshot/snapshot.ts';
import { freeTableData, headerNow, versionOf } from '../../src/snapshot/table-data.ts';
import { NewFile } from '../../src/store/disk.ts';
import { decodeFrame, encodeFrame, u32 } from '../../src/store/frame.ts';
import { VersionReceiver } from '../../src/store/receiver.ts';
import { readRows, writeRows } from '../../src/store/rows-file.ts';
import { encodeVersion } from '../../src/store/transfer.ts';
import { shareOf } from '../../src/table/key.ts';
import { loaderOf, lookUp, tableOf } from '../cache/tables.ts';
import { changeSetOf, followedData } from '../snapshot/changes.ts';
import { tempFolder } from '../support/folders.ts';
import { newFile as anotherFile, anyMemory as memory, ON_DISK } from './on-disk.ts';

const table = tableOf('t', { id: 'INT', name: 'STRING' }, { cache: { policy: 'ALL' } });
const onDisk = tableOf('t', { id: 'INT', name: 'STRING' }, { cache: ON_DISK });
const path = join(tempFolder('rows'), 'rows');
const rows = fc.array(fc.tuple(fc.nat(30).map(String), fc.string({ maxLength: 300, size: 'max' })), { maxLength: 60 });
const seeded = { seed: 4, numRuns: 30 };

/** Small chunks, so that it has several parts of records. */
function versionWith(stored, changes = [[['1', 'new']], [['2', 'newer']]]) {
  const data = followedData(table, stored, { chunkBytes: 5000 });
  for (const changed of changes) data.overlay.apply(changeSetOf(data, changed));
  return data;
}

const sent = async (data, shares?) =>
  Buffer.concat(await Array.fromAsync(encodeVersion(data, shares), (each) => Buffer.from(each)));
const receiver = (options = {}) => new VersionReceiver({ table, accept() {}, memory, ...options });
const newFile = () => new NewFile(path, { durable: false, mapped: false });

async function fileOf({ snapshot }, file = newFile()) {
  await writeRows(file, snapshot);
  return readFileSync(path);
}

function directoryOf(file: Buffer) {
  const at = file.length - 8 - file.readUInt32LE(file.length - 8);
  return { at, directory: decodeFrame(file.subarray(at, -8)) };
}

function received(bytes, step, options) {
  const into = receiver(options);
  for (let at = 0; at < bytes.length; at += step) into.push(bytes.subarray(at, at + step));
  assert.ok(into.whole);
  return into.finish();
}

const step = fc.integer({ min: 1, max: 5000 });
const storage = fc.constantFrom(table, onDisk);

test('a version arrives with its changes however it is split, and leaves the same rows file as at its sender', async () => {
  const property = fc.asyncProperty(rows, step, storage, async (stored, step, to) => {
    const data = versionWith(stored);
    const [bytes, expected, file] = [await sent(data), await fileOf(data), newFile()];
    const copy = await received(bytes, step, { table: to, file });
    assert.deepEqual([versionOf(copy), copy.snapshot.file !== undefined], [versionOf(data), to === onDisk]);
    assert.deepEqual(await fileOf(copy, file), expected);
    assert.deepEqual((await readRows(path, memory)).parts, data.snapshot.parts);
    assert.deepEqual(await sent(copy), bytes);
    freeTableData(copy);
  });
  await fc.assert(property, seeded);
});

test('a copy of some shares has their rows and their changes, and leaves all other keys to the source', async () => {
  const keys = Array.from({ length: 32 }, (_, id) => String(id));
  const held = fc.subarray([0, 1, 2]);
  const property = fc.asyncProperty(rows, held, step, storage, storage, async (stored, held, step, from, to) => {
    const [data, shares] = [versionWith(stored), { of: 3, held }];
    const sender = await received(await sent(data), 5000, { table: from, file: anotherFile() });
    const copy = await received(await sent(sender, shares), step, { table: to, shares, file: anotherFile() });
    const loader = loaderOf(
      table,
      keys.map((id) => [id, 'source']),
    );
    const answers = ({ snapshot, overlay }) =>
      lookUp(snapshotCache(table, snapshot, new Counters(), overlay, loader), keys);
    const own = (await answers(data)).map((each, id) => held.includes(shareOf(keys[id], 3)) && each);
    assert.deepEqual(
      await answers(copy),
      own.map((each, id) => each || [`{"id":${id},"name":"source"}`]),
    );
    assert.deepEqual(
      [headerNow(copy).rows, copy.meta, versionOf(copy).id],
      [own.filter(Boolean).flat().length, data.meta, undefined],
    );
    assert.deepEqual(await sent(copy), encodeFrame(null));
    for (const each of [sender, copy]) freeTableData(each);
  });
  await fc.assert(property, seeded);
});

for (const shares of [undefined, { of: 1, held: [0] }]) {
  test(`${shares ? 'a copy of shares' : 'a version'} that is cut anywhere, or has any byte changed, is never whole`, async () => {
    const bytes = await sent(
      versionWith([
        ['1', 'a'],
        ['1', 'b'],
        ['3', 'c'],
      ]),
      shares,
    );
    // The zeros between parts are many, and alike.
    for (let at = 0; at < bytes.length; at += bytes.subarray(at, at + 100).some(Boolean) ? 1 : 50) {
      const [cut, changed] = [receiver({ shares }), receiver({ shares })];
      cut.push(bytes.subarray(0, at));
      try {
        changed.push(Buffer.from(bytes).fill(bytes[at] ^ 0x10, at, at + 1));
      } catch (error) {
        assert.match(error.message, /damaged|format|wrong/);
      }
      assert.deepEqual([cut.whole, changed.whole], [false, false], `byte ${at}`);
      await Promise.all([cut.discard(), changed.discard()]);
    }
    assert.throws(() => receiver({ shares }).push(Buffer.concat([bytes, Buffer.of(0)])), /goes on after its end/);
  });
}

test('a part that changed in memory after it was first encoded is refused by the next reader', async () => {
  const data = versionWith([['1', 'x'.repeat(2 * SLICE_BYTES)]]);
  receiver().push(await sent(data));
  data.snapshot.parts[2][SLICE_BYTES] = 1;
  const changed = await sent(data);
  assert.throws(() => receiver().push(changed), /a checksum is wrong/);
});

test('each block of a rows file can be checked by itself, from where the directory says that it is', async () => {
  const file = await fileOf(
    versionWith([
      ['1', 'x'.repeat(SLICE_BYTES + 5000)],
      ['1', 'b'],
      ['2', 'c'],
    ]),
  );
  const { parts, blockBytes } = directoryOf(file).directory;
  assert.deepEqual(
    parts.map(({ name }) => name),
    ['records.0', 'records.1', 'slots', 'links'],
  );
  for (const { at, length } of parts) {
    assert.equal(at % 4096, 0);
    for (let n = 0; n * blockBytes < length; n++) {
      const block = file.subarray(at, at + length).subarray(n * blockBytes, (n + 1) * blockBytes);
      assert.equal(file.readUInt32LE(at + length + 4 * n), crc32(block));
    }
  }
});

test('a part that a reader does not know is passed over, unless the file requires it', async () => {
  const data = versionWith([['1', 'a']]);
  const file = await fileOf(data);
  const { at, directory } = directoryOf(file);
  const readWith = (requires: string[]) => {
    const frame = encodeFrame({
      ...directory,
      requires,
      parts: [{ name: 'folding', at, length: 0 }, ...directory.parts],
    });
    writeFileSync(path, Buffer.concat([file.subarray(0, at), frame, u32(frame.length), file.subarray(-4)]));
    return readRows(path, memory);
  };
  assert.deepEqual((await readWith([])).parts, data.snapshot.parts);
  await assert.rejects(readWith(['folding']), /a later release wrote it/);
});
