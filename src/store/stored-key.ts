// Reads one key of a version that is on disk, and leaves the version there. It reads only the blocks of the rows file that
// the key needs, and the log in slices, so it takes a few MiB however large the table is.
import type { FileHandle } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { SLACK } from '../base/bytes.ts';
import { viewOf } from '../base/memory.ts';
import type { KeyRows } from '../protocol/inspection.ts';
import { entryEnd, lengthOf, positionOf, recordsOfEntry, rowsOfEntry, SET_HEADER } from '../snapshot/change-set.ts';
import { hashKey, placeOf } from '../snapshot/hash.ts';
import { chunkAt, LINK, offsetAt, SLOT, SnapshotIndex } from '../snapshot/hash-index.ts';
import { afterKey, hasKey } from '../snapshot/record.ts';
import type { RecordLayout } from '../snapshot/record-layout.ts';
import { RowTexts } from '../snapshot/row-texts.ts';
import type { SnapshotHeader } from '../snapshot/snapshot.ts';
import { readAt, withFile } from './disk.ts';
import { type Directory, placeOfPart, readDirectory, readInPart, SLICE_BYTES } from './rows-file.ts';

/** The most bytes that a record's or an entry's number takes. */
const NUMBER = 5;

export interface VersionFiles {
  rows: string;
  log?: string;
  /** The version's last change set. */
  sequence?: number;
}

/** Gives at least so many bytes from this place on, or all that there are. */
type Read = (at: number, length: number) => Promise<DataView>;

/** `keyOf` gives the key's text as a snapshot with this header has it, or null if no row can have it. */
export function readStoredKey(
  { rows, log, sequence = 0 }: VersionFiles,
  layout: RecordLayout,
  keyOf: (header: SnapshotHeader) => string | null,
): Promise<KeyRows> {
  return withFile(rows, async (file) => {
    const directory = await readDirectory(file);
    const text = keyOf(directory.header);
    if (text === null) return new RowTexts(layout).of(0);
    const key = new StoredKey(text, layout);
    const merged = directory.header.follow?.number ?? 0;
    const changed = log ? await withFile(log, (changes) => key.inLog(changes, merged, sequence)) : undefined;
    return changed ?? key.inRows(file, directory);
  });
}

class StoredKey {
  readonly #bytes: DataView;
  readonly #length: number;
  readonly #layout: RecordLayout;

  constructor(text: string, layout: RecordLayout) {
    this.#bytes = viewOf(Buffer.from(text + '\0'.repeat(SLACK)));
    this.#length = Buffer.byteLength(text);
    this.#layout = layout;
  }

  async inRows(file: FileHandle, directory: Directory): Promise<KeyRows> {
    const part = (index: number): Read => readInPart.bind(undefined, file, placeOfPart(directory, index));
    const chunkOf = (place: DataView): Read => part(2 + chunkAt(place, 0));
    const slots = placeOfPart(directory, 0).length / SLOT;
    const texts = new RowTexts(this.#layout);
    for (let n = placeOf(hashKey(this.#bytes, 0, this.#length), slots); ; n = (n + 1) % slots) {
      const slot = await part(0)(n * SLOT, SLOT);
      // An index of this one slot, and later of one link at a time.
      const index = new SnapshotIndex(slot, slot, []);
      if (index.isEmpty(0)) return texts.of(0);
      if (index.hasSeveral(0)) index.links = await part(1)(index.lastLink(0), LINK);
      const last = await chunkOf(index.links)(offsetAt(index.links, 0), NUMBER + this.#length);
      if (!this.#isAt(last)) continue;
      const count = index.hasSeveral(0) ? index.rowsUpTo(0) : 1;
      for (let left = count; left > 0 && texts.fit; left--) {
        await this.#addRecord(texts, chunkOf(index.links), offsetAt(index.links, 0));
        if (left > 1) index.links = await part(1)(index.linkBefore(0), LINK);
      }
      // The links lead from the last row to the first.
      return { count, rows: texts.of(count).rows?.reverse() };
    }
  }

  /** The key's rows in the last of the change sets after `merged` and up to `sequence` that has it, if one does. */
  async inLog(file: FileHandle, merged: number, sequence: number): Promise<KeyRows | undefined> {
    const read = await inSlices(file);
    let latest: number | undefined;
    for (let start = 0, number = merged; number < sequence; ) {
      const { buffer, byteOffset } = await read(start, SET_HEADER);
      const header = Buffer.from(new Uint8Array(buffer, byteOffset, SET_HEADER));
      const end = start + lengthOf(header);
      if ((await checksum(read, start + 8, end)) !== header.readUInt32LE(4))
        throw new Error('a change set has a wrong checksum');
      for (let at = start + SET_HEADER; at < end; ) {
        const entry = await read(at, recordsOfEntry(await read(at, NUMBER), 0));
        if (this.#isAt(entry)) latest = at;
        at += entryEnd(entry, 0);
      }
      [start, number] = [end, positionOf(header).number];
    }
    if (latest === undefined) return undefined;
    const entry = await read(latest, NUMBER + this.#length + 8);
    const count = rowsOfEntry(entry, 0);
    const texts = new RowTexts(this.#layout);
    for (let left = count, at = latest + recordsOfEntry(entry, 0); left > 0 && texts.fit; left--) {
      at += await this.#addRecord(texts, read, at);
    }
    return texts.of(count);
  }

  #isAt(view: DataView): boolean {
    return hasKey(view, 0, this.#bytes, 0, this.#length);
  }

  /** Gives the record's length. A record that is too large to show is not read. */
  async #addRecord(texts: RowTexts, read: Read, at: number): Promise<number> {
    const layout = this.#layout;
    const head = await read(at, 2 * NUMBER + this.#length);
    if (!texts.reserve(head, 0)) return 0;
    const most = afterKey(head, 0) + NUMBER * (1 + layout.table.columns.length) + layout.jsonLength(head, 0);
    const record = await read(at, most);
    texts.write(record, 0);
    return layout.end(record, 0);
  }
}

/** Reads a file through one buffer, which is filled again if a read falls outside it. A view lasts until the next read. */
async function inSlices(file: FileHandle): Promise<Read> {
  const { size } = await file.stat();
  let [bytes, start, end] = [Buffer.alloc(SLICE_BYTES + SLACK), 0, 0];
  return async (at, length) => {
    if (at >= size) throw new Error('it is cut short');
    if (at < start || Math.min(size, at + length) > end) {
      if (length + SLACK > bytes.length) bytes = Buffer.alloc(length + SLACK);
      [start, end] = [at, Math.min(size, at + bytes.length - SLACK)];
      await readAt(file, at, bytes.subarray(0, end - at));
    }
    return viewOf(bytes.subarray(at - start));
  };
}

async function checksum(read: Read, start: number, end: number): Promise<number> {
  let sum = 0;
  for (let at = start; at < end; at += SLICE_BYTES) {
    const length = Math.min(SLICE_BYTES, end - at);
    const { buffer, byteOffset, byteLength } = await read(at, length);
    sum = crc32(new Uint8Array(buffer, byteOffset, Math.min(length, byteLength)), sum);
  }
  return sum;
}
