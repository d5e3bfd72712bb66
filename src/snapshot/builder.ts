import { copyWords, SLACK } from '../base/bytes.ts';
import { allocate, free, SMALL, viewOf } from '../base/memory.ts';
import { Problem } from '../base/problem.ts';
import { formatSize, MiB } from '../base/units.ts';
import { keptRows } from '../table/join-rows.ts';
import type { Table } from '../table/table.ts';
import {
  BaseBuilder,
  type BuildOptions,
  MAX_PART,
  notUnique,
  RECORDS_PER_TURN,
  snapshotTooLarge,
} from './base-builder.ts';
import { CHUNK_BYTES, hashRecord, LINK, MAX_CHUNKS, SLOT, SnapshotIndex, slotBytes } from './hash-index.ts';
import { prefetchSpans, SLOTS_SPAN, STRIDE } from './prefetch.ts';
import { afterNumber, numberAt } from './record.ts';
import { RecordLayout } from './record-layout.ts';
import type { MemorySnapshot } from './snapshot.ts';

interface Chunk {
  bytes: Buffer;
  view: DataView;
  length: number;
}

/** The most that a row adds besides its record: two slots, and a new chunk's slack. */
const MAX_OVERHEAD = 2 * SLOT + SLACK;
/** Links may pass the memory that was granted by this much, until the rows that are cut have made room. */
const LINK_OVERDRAFT = 8 * MiB;

/** Builds a snapshot in memory. It appends records as rows come, and indexes them at the end, when their number is known: nothing is held twice. */
export class SnapshotBuilder extends BaseBuilder {
  readonly #keptRows: number;
  readonly #layout: RecordLayout;
  readonly #chunks: Chunk[] = [];
  readonly #prefetched = {
    ends: new Int32Array(STRIDE),
    hashes: new Int32Array(STRIDE),
    homes: new Uint32Array(STRIDE),
  };
  #slots: Buffer = allocate(0);
  #links: Buffer = allocate(0);
  #linkBytes = 0;
  #recordBytes = 0;
  /** The memory that was granted, at most `maxMemory`. */
  #limit: number;
  /** At least so much of it is unused. It spares most rows the exact sum. */
  #surelyFree = 0;

  constructor(table: Table, options: BuildOptions = {}) {
    super(table, options);
    this.#limit = options.grow ? 0 : table.cache.maxMemory;
    this.#keptRows = keptRows(table);
    this.#layout = new RecordLayout(table);
  }

  /** The chunks of records so far. Unless rows are cut, each but the last is as the snapshot will have it. */
  chunks(): Uint8Array[] {
    return this.#chunks.map(({ bytes, length }, i, all) =>
      bytes.subarray(0, length + (i < all.length - 1 ? SLACK : 0)),
    );
  }

  finish(): MemorySnapshot {
    for (const _ of this.#index());
    return this.#snapshot();
  }

  /** Like `finish`, for the thread that answers lookups. It waits for `turn` after about a millisecond of work. */
  async finishInTurns(turn: () => Promise<void>): Promise<MemorySnapshot> {
    for (const _ of this.#index()) await turn();
    return this.#snapshot();
  }

  /** Frees what an unfinished load holds. */
  discard(): void {
    this.#dropIndex();
    for (const chunk of this.#chunks.splice(0)) free(chunk.bytes);
  }

  #snapshot(): MemorySnapshot {
    const records = this.#chunks.splice(0).map(({ bytes, length }) => trim(bytes, length + SLACK));
    const parts = [this.#slots, trim(this.#links, this.#linkBytes), ...records];
    this.#slots = this.#links = allocate(0);
    return { header: this.header(parts.map((part) => part.length)), parts };
  }

  protected append(view: DataView, at: number, length: number): void {
    const chunk = this.#chunkFor(length);
    if (length > 256) chunk.bytes.set(new Uint8Array(view.buffer, view.byteOffset + at, length), chunk.length);
    else copyWords(view, at, chunk.view, chunk.length, length);
    chunk.length += length;
    this.#recordBytes += length;
    this.rows++;
    this.#surelyFree -= length + MAX_OVERHEAD;
    if (this.#surelyFree >= 0) return;
    if (!this.#fits()) this.#cutNow();
    this.#surelyFree = Math.min(this.#limit - this.#size(), MiB);
  }

  #chunkFor(length: number): Chunk {
    const last = this.#chunks[this.#chunks.length - 1];
    if (last && last.length + length + SLACK <= last.bytes.length) return last;
    if (this.#chunks.length === MAX_CHUNKS) throw snapshotTooLarge(this.table);
    last?.bytes.fill(0, last.length, last.length + SLACK);
    const bytes = allocate(Math.max(this.options.chunkBytes ?? CHUNK_BYTES, length + SLACK));
    const chunk = { bytes, view: viewOf(bytes), length: 0 };
    this.#chunks.push(chunk);
    return chunk;
  }

  #size(): number {
    return this.#recordBytes + this.#chunks.length * SLACK + slotBytes(this.rows) + this.#linkBytes;
  }

  #fits(): boolean {
    const size = this.#size();
    if (size <= this.#limit) return true;
    const { maxMemory } = this.table.cache;
    if (this.#limit < maxMemory) this.#limit = Math.min(maxMemory, this.options.grow?.(Math.min(size, maxMemory)) ?? 0);
    return size <= this.#limit;
  }

  /** Rows past `maxJoinRows` must not fail a load. It goes on only if dropping them makes real room. */
  #cutNow(): void {
    for (const _ of this.#index());
    this.#dropIndex();
    if (this.#size() > this.#limit * (31 / 32)) throw this.#outOfMemory();
  }

  /** It yields now and then, so that a caller can do other work. */
  *#index(): Generator<void> {
    const rows = this.rows;
    yield* this.#indexOnce();
    // The slots were counted for rows that are now gone.
    if (this.rows < rows) yield* this.#indexOnce();
    if (!this.#fits()) throw this.#outOfMemory();
  }

  *#indexOnce(): Generator<void> {
    this.#dropIndex();
    if (slotBytes(this.rows) > MAX_PART) throw snapshotTooLarge(this.table);
    // A new page that is read before it is written costs two faults.
    this.#slots = allocate(slotBytes(this.rows)).fill(0);
    this.#linkBytes = 0;
    this.keysOverLimit = 0;
    this.options.digest?.clear();
    const views = this.#chunks.map(({ view }) => view);
    const index = new SnapshotIndex(viewOf(this.#slots), viewOf(this.#links), views);
    for (const [number, chunk] of this.#chunks.entries()) yield* this.#indexChunk(index, number, chunk);
  }

  /** Indexes a chunk's records, and closes the gaps of those that are cut. */
  *#indexChunk(index: SnapshotIndex, number: number, chunk: Chunk): Generator<void> {
    const { bytes, length } = chunk;
    const cursor = { at: 0, kept: 0 };
    // The first turns are short, since their code is not compiled yet.
    for (let records = STRIDE; cursor.at < length; records = Math.min(records + STRIDE, RECORDS_PER_TURN)) {
      yield this.#indexSome(index, number, chunk, cursor, records);
    }
    const { kept } = cursor;
    bytes.fill(0, kept, kept + SLACK);
    this.#recordBytes -= length - kept;
    chunk.length = kept;
    // The pages of the gap would stay in memory, uncounted.
    if (length - kept > SMALL) index.chunks[number] = moveChunk(chunk);
  }

  /** Goes on from the record `at`. Those before it that were not cut end at `kept`. */
  #indexSome(
    index: SnapshotIndex,
    number: number,
    chunk: Chunk,
    cursor: { at: number; kept: number },
    records: number,
  ): void {
    const { bytes, view, length } = chunk;
    const { digest } = this.options;
    let { at, kept } = cursor;
    for (let end = 0, done = 0; at < length && done < records; at = end, done++) {
      const i = done % STRIDE;
      if (i === 0) this.#prefetch(index, chunk, at);
      end = this.#prefetched.ends[i] as number;
      const hash = this.#prefetched.hashes[i] as number;
      const slot = index.seek(hash, view, afterNumber(view, at), numberAt(view, at));
      if (index.isEmpty(slot)) index.putFirst(slot, hash, number, kept);
      else if (this.table.unique) throw notUnique(this.table);
      else if (index.rows(slot) < this.#keptRows) this.#link(index, slot, number, kept);
      else {
        this.cutRows++;
        this.rows--;
        continue;
      }
      digest?.add(view, at, end);
      if (kept < at) bytes.copyWithin(kept, at, end);
      kept += end - at;
    }
    Object.assign(cursor, { at, kept });
  }

  #prefetch(index: SnapshotIndex, { view, length }: Chunk, from: number): void {
    const { ends, hashes, homes } = this.#prefetched;
    let count = 0;
    for (let at = from; count < STRIDE && at < length; count++) {
      hashes[count] = hashRecord(view, at);
      homes[count] = index.home(hashes[count] as number);
      at = this.#layout.end(view, at);
      ends[count] = at;
    }
    prefetchSpans(this.#slots, homes, 0, count, SLOTS_SPAN);
  }

  #link(index: SnapshotIndex, slot: number, chunk: number, offset: number): void {
    if (this.#links.length === 0) {
      this.#links = allocate(Math.min(this.rows * LINK, this.table.cache.maxMemory, MAX_PART));
      index.links = viewOf(this.#links);
    }
    const needed = this.#linkBytes + (index.hasSeveral(slot) ? LINK : 2 * LINK);
    if (needed > this.#links.length) throw needed > MAX_PART ? snapshotTooLarge(this.table) : this.#outOfMemory();
    if (index.rows(slot) === this.table.maxJoinRows) this.keysOverLimit++;
    this.#linkBytes = index.putAnother(slot, chunk, offset, this.#linkBytes);
    if (this.#size() <= this.#limit + LINK_OVERDRAFT || this.#fits()) return;
    if (this.#limit < this.table.cache.maxMemory) throw this.#outOfMemory();
  }

  #dropIndex(): void {
    free(this.#slots);
    free(this.#links);
    this.#slots = allocate(0);
    this.#links = allocate(0);
  }

  #outOfMemory(): Problem {
    const { name, cache } = this.table;
    // Whoever refused to grow knows the sizes, and the advice.
    if (this.#limit < cache.maxMemory) return new Problem('OutOfMemory', 'the table does not fit', name);
    const what = `the table does not fit in cache.maxMemory (${formatSize(cache.maxMemory)})`;
    const advice = 'Raise maxMemory, leave out columns, set cache.storage: Disk, or use the policy LRU';
    return new Problem('OutOfMemory', `${what}, which was full after ${this.scanned} rows. ${advice}`, name);
  }
}

function moveChunk(chunk: Chunk): DataView {
  const old = chunk.bytes;
  chunk.bytes = allocate(old.length);
  chunk.view = viewOf(chunk.bytes);
  old.copy(chunk.bytes, 0, 0, chunk.length);
  free(old);
  return chunk.view;
}

/** The used start of a buffer. A small one is moved, so that a small table maps no huge page. */
function trim(bytes: Buffer, length: number): Buffer {
  if (length > SMALL) return bytes.subarray(0, length);
  const small = allocate(length);
  bytes.copy(small, 0, 0, length);
  free(bytes);
  return small;
}
