// Builds a snapshot's index with a 256th of it in memory at a time. A key's first slot rises with its hash, so the keys
// whose hashes share their first byte, a bucket, fill one stretch of the slots. While the rows come, each row's key and
// place go to its bucket's list on disk. Afterwards the buckets are indexed in their order, and no record is read again.
import { Bytes } from '../base/bytes.ts';
import { allocate, free, viewOf } from '../base/memory.ts';
import { MAX_PART, notUnique, snapshotTooLarge } from '../snapshot/base-builder.ts';
import { placeOf } from '../snapshot/hash.ts';
import {
  chunkAt,
  hashRecord,
  LINK,
  offsetAt,
  putLink,
  SLOT,
  SnapshotIndex,
  slotBytes,
} from '../snapshot/hash-index.ts';
import { afterKey, afterNumber, hasKey, numberAt } from '../snapshot/record.ts';
import { keptRows } from '../table/join-rows.ts';
import type { Table } from '../table/table.ts';
import type { BuildFile } from './build-file.ts';
import { Spill } from './spill.ts';

const BUCKETS = 256;
/** Two more lists hold the finished slots and links. */
const [SLOTS, LINKS] = [BUCKETS, BUCKETS + 1];
/** After its key, an entry has the u16 chunk and the u32 offset of its record, and the u32 number of its row. */
const ENTRY_END = 10;
/** Slots go to their list in pieces of this size. */
const PIECE = 1024 * SLOT;

export class DiskIndexer {
  /** After `build`: a bit for each row that is past its key's `keptRows`. Undefined if there is none. */
  cut?: Uint8Array;
  keysOverLimit = 0;
  linkBytes = 0;
  readonly #table: Table;
  readonly #keptRows: number;
  readonly #spill: Spill;
  readonly #bucketRows = new Uint32Array(BUCKETS);
  #rows = 0;
  /** The slots of one bucket, from slot `#first` on. Those that the bucket before it overflowed into are taken already. */
  #slots: Buffer = allocate(0);
  #first = 0;
  /** For each of those slots: one more than the place of its key in `#keys`, and the count of its rows. */
  #notes: Uint32Array = new Uint32Array(0);
  readonly #keys = new Bytes(4096);
  /** The slots that overflowed the last bucket's stretch. At the end they are those that go round to the start. */
  #overflow: Buffer = Buffer.alloc(0);
  #stretch = 0;

  constructor(table: Table, file: BuildFile) {
    this.#table = table;
    this.#keptRows = keptRows(table);
    this.#spill = new Spill(file, BUCKETS + 2);
  }

  /** The memory that it holds. */
  get bytes(): number {
    return this.#spill.bytes + this.#keys.length + (SLOT + 8) * this.#stretch + (this.cut?.length ?? 0);
  }

  add(view: DataView, record: number, chunk: number, offset: number): void {
    const bucket = hashRecord(view, record) >>> 24;
    const out = this.#spill.end(bucket);
    const length = afterKey(view, record) - record;
    out.reserve(length + ENTRY_END);
    out.copy(view, record, length);
    out.view.setUint16(out.length, chunk, true);
    out.view.setUint32(out.length + 2, offset, true);
    out.view.setUint32(out.length + 6, this.#rows++, true);
    out.length += ENTRY_END;
    this.#bucketRows[bucket] = (this.#bucketRows[bucket] as number) + 1;
  }

  /** Indexes all rows. It waits for `turn` after every few thousand. */
  async build(turn: () => Promise<void>): Promise<void> {
    if (slotBytes(this.#rows) > MAX_PART) throw snapshotTooLarge(this.#table);
    const places = slotBytes(this.#rows) / SLOT;
    for (let bucket = 0; bucket < BUCKETS; bucket++) {
      const next = bucket + 1 === BUCKETS ? places : placeOf((bucket + 1) << 24, places);
      this.#stretch = next - this.#first;
      const index = this.#begin(this.#bucketRows[bucket] as number);
      for await (const run of this.#spill.take(bucket)) {
        this.#indexRun(index, run, places);
        if (run.length > 0) await turn();
      }
      this.#end(index);
      this.#first = next;
    }
  }

  /** After `build`: the part `slots`, in pieces that are each valid until the next. */
  async *slots(): AsyncGenerator<Uint8Array> {
    let around = this.#overflow;
    for await (const { bytes, view, length } of this.#spill.take(SLOTS)) {
      const index = new SnapshotIndex(view, view, []);
      for (let slot = 0; slot < length && around.length > 0; slot += SLOT) {
        if (index.isEmpty(slot)) around = around.subarray(around.copy(bytes, slot, 0, SLOT));
      }
      yield bytes.subarray(0, length);
    }
  }

  async *links(): AsyncGenerator<Uint8Array> {
    for await (const { bytes, length } of this.#spill.take(LINKS)) yield bytes.subarray(0, length);
  }

  drain(): Promise<void> {
    return this.#spill.drain();
  }

  close(): Promise<void> {
    for (const each of [this.#slots, this.#notes, this.#keys.bytes]) free(each);
    return this.#spill.close();
  }

  /** The slots have room for every row to overflow. Pages that are never written cost nothing. */
  #begin(rows: number): SnapshotIndex {
    const places = Math.max(this.#stretch, this.#overflow.length / SLOT) + rows + 2;
    if (places * SLOT > this.#slots.length) {
      for (const each of [this.#slots, this.#notes]) free(each);
      this.#slots = allocate(2 * places * SLOT);
      this.#notes = new Uint32Array(allocate(2 * places * 8).buffer);
    }
    this.#overflow.copy(this.#slots);
    this.#keys.length = 0;
    return new SnapshotIndex(viewOf(this.#slots), viewOf(this.#slots), []);
  }

  #indexRun(index: SnapshotIndex, { view, length }: Bytes, places: number): void {
    const [notes, keys] = [this.#notes, this.#keys];
    for (let entry = 0, end = 0; entry < length; entry = end + ENTRY_END) {
      end = afterKey(view, entry);
      const hash = hashRecord(view, entry);
      let slot = index.candidate((placeOf(hash, places) - this.#first) * SLOT, hash);
      for (; !index.isEmpty(slot); slot = index.candidate(slot + SLOT, hash)) {
        const keyAt = (notes[(2 * slot) / SLOT] as number) - 1;
        if (keyAt >= 0 && hasKey(keys.view, keyAt, view, afterNumber(view, entry), numberAt(view, entry))) break;
      }
      if (!index.isEmpty(slot)) {
        this.#addAnother(index, slot, view, end);
        continue;
      }
      index.putFirst(slot, hash, view.getUint16(end, true), view.getUint32(end + 2, true));
      notes[(2 * slot) / SLOT] = keys.length + 1;
      notes[(2 * slot) / SLOT + 1] = 1;
      keys.copy(view, entry, end - entry);
    }
  }

  /** `at` is after the entry's key. */
  #addAnother(index: SnapshotIndex, slot: number, view: DataView, at: number): void {
    if (this.#table.unique) throw notUnique(this.#table);
    const note = (2 * slot) / SLOT + 1;
    const rows = this.#notes[note] as number;
    if (rows >= this.#keptRows) {
      const row = view.getUint32(at + 6, true);
      this.cut ??= allocate(Math.ceil(this.#rows / 8));
      this.cut[row >>> 3] = (this.cut[row >>> 3] as number) | (1 << (row & 7));
      return;
    }
    if (rows === this.#table.maxJoinRows) this.keysOverLimit++;
    const before =
      rows > 1 ? index.lastLink(slot) : this.#link(chunkAt(index.slots, slot), offsetAt(index.slots, slot), 0, 1);
    index.setLastLink(slot, this.#link(view.getUint16(at, true), view.getUint32(at + 2, true), before, rows + 1));
    this.#notes[note] = rows + 1;
  }

  /** Gives the new link's offset. */
  #link(chunk: number, offset: number, before: number, rows: number): number {
    if (this.linkBytes + LINK > MAX_PART) throw snapshotTooLarge(this.#table);
    const out = this.#spill.end(LINKS);
    out.reserve(LINK);
    out.length = putLink(out.view, out.length, chunk, offset, before, rows);
    this.linkBytes += LINK;
    return this.linkBytes - LINK;
  }

  #end(index: SnapshotIndex): void {
    const length = this.#stretch * SLOT;
    for (let at = 0; at < length; at += PIECE)
      this.#spill.end(SLOTS).append(this.#slots.subarray(at, Math.min(length, at + PIECE)));
    // The bucket's last keys may begin their search at the first slot of the next stretch, and none begins later.
    let end = length;
    while (!index.isEmpty(end)) end += SLOT;
    this.#overflow = Buffer.from(this.#slots.subarray(length, end));
    this.#slots.fill(0, 0, end);
    this.#notes.fill(0, 0, (2 * end) / SLOT);
  }
}
