import { hashKey } from '../snapshot/hash.ts';
import { chunkAt, indexOf, offsetAt, type SnapshotIndex } from '../snapshot/hash-index.ts';
import { prefetchSpans, RECORD_SPAN, SLOTS_SPAN, STRIDE } from '../snapshot/prefetch.ts';
import { hasKey } from '../snapshot/record.ts';
import { HeldKeys } from '../snapshot/shares.ts';
import type { MemorySnapshot, SnapshotHeader } from '../snapshot/snapshot.ts';
import { type Batch, UNKNOWN } from './batch.ts';
import type { Store } from './store.ts';

const MANY_ROWS = 1000;

export class SnapshotStore implements Store {
  readonly complete: boolean;
  readonly #header: SnapshotHeader;
  readonly #held: HeldKeys;
  readonly #index: SnapshotIndex;
  readonly #slots: Uint8Array;
  readonly #chunks: Uint8Array[];
  /** For each chunk, the records in it that a stride will read, and how many. */
  readonly #picked: Uint32Array;
  readonly #pickedCounts: Int32Array;

  constructor({ header, parts }: MemorySnapshot) {
    this.complete = header.shares === undefined;
    this.#header = header;
    this.#held = new HeldKeys(header.shares);
    this.#index = indexOf(parts);
    this.#slots = parts[0] as Uint8Array;
    this.#chunks = parts.slice(2);
    this.#picked = new Uint32Array(this.#chunks.length * STRIDE);
    this.#pickedCounts = new Int32Array(this.#chunks.length);
  }

  covers(keyText: string): boolean {
    return this.#held.has(keyText);
  }

  /** Takes all keys through each step together: snapshot/prefetch.ts says why. */
  find(batch: Batch, from: number, to: number): void {
    batch.chunks = this.#index.chunks;
    this.#hash(batch, from, to);
    if (to - from === 1) {
      if (batch.rows[from] === UNKNOWN) this.#seek(batch, from);
      return;
    }
    prefetchSpans(this.#slots, batch.at, from, to, SLOTS_SPAN);
    this.#pickRecords(batch, from, to);
    this.#prefetchRecords();
    this.#compare(batch, from, to);
  }

  each(batch: Batch, i: number, visit: (view: DataView, record: number) => void): void {
    const index = this.#index;
    const rows = batch.rows[i] as number;
    if (rows === 1) {
      visit(index.chunks[batch.chunk[i] as number] as DataView, batch.at[i] as number);
      return;
    }
    // One key may have millions of rows, which take half as much in a typed array. Making one costs more for a few.
    const links = rows < MANY_ROWS ? new Array<number>(rows) : new Uint32Array(rows);
    for (let n = rows, link = batch.at[i] as number; n > 0; link = index.linkBefore(link)) links[--n] = link;
    for (const link of links) visit(index.chunks[chunkAt(index.links, link)] as DataView, offsetAt(index.links, link));
  }

  size(): { rows: number; bytes: number } {
    return { rows: this.#header.rows, bytes: this.#header.bytes };
  }

  /** The snapshot's owner frees it, since a peer may still be copying it. */
  close(): void {}

  #hash({ rows, keys, keyAt, keyLength, hash, at }: Batch, from: number, to: number): void {
    for (let i = from; i < to; i++) {
      const value = rows[i] === UNKNOWN ? hashKey(keys.view, keyAt[i] as number, keyLength[i] as number) : 0;
      hash[i] = value;
      at[i] = this.#index.home(value);
    }
  }

  /** Notes the record that is most likely each key's, or a chunk of -1. */
  #pickRecords({ rows, hash, chunk, at }: Batch, from: number, to: number): void {
    const index = this.#index;
    const counts = this.#pickedCounts;
    for (let i = from; i < to; i++) {
      const slot = index.candidate(at[i] as number, hash[i] as number);
      chunk[i] = -1;
      if (rows[i] !== UNKNOWN || index.isEmpty(slot) || index.hasSeveral(slot)) continue;
      const number = chunkAt(index.slots, slot);
      chunk[i] = number;
      at[i] = offsetAt(index.slots, slot);
      this.#picked[number * STRIDE + (counts[number] as number)++] = at[i] as number;
    }
  }

  #prefetchRecords(): void {
    const counts = this.#pickedCounts;
    for (let number = 0; number < counts.length; number++) {
      const from = number * STRIDE;
      const to = from + (counts[number] as number);
      prefetchSpans(this.#chunks[number] as Uint8Array, this.#picked, from, to, RECORD_SPAN);
      counts[number] = 0;
    }
  }

  #compare(batch: Batch, from: number, to: number): void {
    const { rows, keys, keyAt, keyLength, chunks, chunk, at } = batch;
    for (let i = from; i < to; i++) {
      if (rows[i] !== UNKNOWN) continue;
      const picked = chunk[i] as number;
      const view = picked < 0 ? undefined : chunks[picked];
      if (view && hasKey(view, at[i] as number, keys.view, keyAt[i] as number, keyLength[i] as number)) rows[i] = 1;
      else this.#seek(batch, i);
    }
  }

  #seek({ rows, keys, keyAt, keyLength, hash, chunk, at }: Batch, i: number): void {
    const index = this.#index;
    const slot = index.seek(hash[i] as number, keys.view, keyAt[i] as number, keyLength[i] as number);
    if (index.isEmpty(slot)) return;
    rows[i] = index.rows(slot);
    chunk[i] = chunkAt(index.slots, slot);
    at[i] = index.hasSeveral(slot) ? index.lastLink(slot) : offsetAt(index.slots, slot);
  }
}
