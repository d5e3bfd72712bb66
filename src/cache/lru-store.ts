import { Bytes, SLACK } from '../base/bytes.ts';
import { allocate, free, viewOf } from '../base/memory.ts';
import type { Millis } from '../base/units.ts';
import { hashKey, placeOf } from '../snapshot/hash.ts';
import { prefetch, prefetchSpans, RECORD_SPAN, STRIDE } from '../snapshot/prefetch.ts';
import { afterNumber, hasKey, putNumber } from '../snapshot/record.ts';
import type { RecordLayout } from '../snapshot/record-layout.ts';
import type { Table } from '../table/table.ts';
import { Rows } from './answer.ts';
import { type Batch, UNKNOWN } from './batch.ts';
import type { Counters } from './counters.ts';
import type { KeyLoader } from './key-loader.ts';
import type { Peeked, Store } from './store.ts';
import { UseOrder } from './use-order.ts';

// An entry is eight words. Its first two are one float, the stamp of its last use. Entry 0 is "none".
const ENTRY = 8;
const HASH = 2;
const CHAIN = 3;
const AT = 4;
const ROWS = 5;
/** The last two words, as one float. */
const EXPIRES = 3;
/** malloc starts a large block 16 bytes into a page. After 16 more, no entry lies in two cache lines. */
const PADDING = 16;

/** In the arena, each key's records follow their entry (0 once it is gone) and their size. */
const HEAD = 8;
const MAX_ARENA = 2 ** 31 - 1;
/** Entries and buckets take 40 bytes for each key that there may be, so this keeps them to a third of `maxMemory`. */
const BYTES_PER_KEY = 120;

/** The second entries of a stride's chains. */
const prefetched = new Uint32Array(STRIDE);

/** An exact LRU in flat buffers, so that `maxMemory` is real memory and the collector has nothing to walk. */
export class LruStore implements Store {
  readonly complete = false;
  readonly #options: Table['cache'];
  readonly #layout: RecordLayout;
  readonly #loader: KeyLoader;
  readonly #counters: Counters;
  readonly #now: () => Millis;
  readonly #capacity: number;
  readonly #buckets: Int32Array;
  readonly #entries: Int32Array;
  readonly #bucketBytes: Uint8Array;
  readonly #entryBytes: Uint8Array;
  readonly #times: Float64Array;
  readonly #order: UseOrder;
  readonly #arena: Buffer;
  readonly #view: DataView;
  readonly #chunks: DataView[];
  readonly #key = new Bytes(256);
  #top = 0;
  #liveBytes = 0;
  #keys = 0;
  #rows = 0;
  /** The head of the list of free entries, and the highest entry that was ever used. */
  #freeList = 0;
  #last = 0;
  #closed = false;

  constructor(layout: RecordLayout, loader: KeyLoader, counters: Counters, now: () => Millis) {
    const { maxKeys, maxMemory } = layout.table.cache;
    this.#options = layout.table.cache;
    this.#layout = layout;
    this.#loader = loader;
    this.#counters = counters;
    this.#now = now;
    this.#capacity = Math.max(1, Math.min(maxKeys, Math.floor(Math.min(maxMemory, MAX_ARENA) / BYTES_PER_KEY)));
    this.#buckets = words(2 * this.#capacity);
    this.#entries = words(ENTRY * (this.#capacity + 1));
    this.#bucketBytes = new Uint8Array(this.#buckets.buffer, PADDING);
    this.#entryBytes = new Uint8Array(this.#entries.buffer, PADDING);
    this.#times = new Float64Array(this.#entries.buffer, PADDING, this.#entries.length / 2);
    this.#order = new UseOrder(this.#times, ENTRY / 2);
    const rest = maxMemory - this.#buckets.byteLength - this.#entries.byteLength;
    this.#arena = allocate(Math.max(SLACK, Math.min(rest, MAX_ARENA)));
    this.#view = viewOf(this.#arena);
    this.#chunks = [this.#view];
  }

  covers(): boolean {
    return false;
  }

  find(batch: Batch, from: number, to: number): void {
    const { rows, keys, keyAt, keyLength, hash, chunk, at } = batch;
    const entries = this.#entries;
    batch.chunks = this.#chunks;
    for (let i = from; i < to; i++) {
      hash[i] = rows[i] === UNKNOWN ? hashKey(keys.view, keyAt[i] as number, keyLength[i] as number) : 0;
    }
    if (to - from > 1) this.#prefetch(batch, from, to);
    const now = this.#now();
    for (let i = from; i < to; i++) {
      if (rows[i] !== UNKNOWN) continue;
      const entry = this.#seek(hash[i] as number, keys.view, keyAt[i] as number, keyLength[i] as number);
      if (entry === 0) continue;
      if ((this.#times[(entry >> 1) + EXPIRES] as number) <= now) {
        // While the source is known to fail, a stale entry answers at once. The loader finds out when it is back.
        if (!this.#keepStale(entry, now) || !this.#loader.error) continue;
        this.#counters.staleHits++;
      }
      this.#order.touch(entry >> 1);
      rows[i] = entries[entry + ROWS] as number;
      chunk[i] = 0;
      at[i] = entries[entry + AT] as number;
    }
  }

  each(batch: Batch, i: number, visit: (view: DataView, record: number) => void): void {
    let record = batch.at[i] as number;
    for (let left = batch.rows[i] as number; left > 0; left--) {
      visit(this.#view, record);
      record = this.#layout.end(this.#view, record);
    }
  }

  /** Rows that alone would fill the arena are not kept. */
  put(keyText: string, rows: Rows | null): void {
    const { cacheEmpty, ttl, emptyTTL } = this.#options;
    if (this.#closed) return;
    const hash = this.#setKey(keyText);
    const old = this.#seekKey(hash);
    if (old !== 0) this.#remove(old);
    if (!rows && !cacheEmpty) return;
    // A miss is kept as a record that ends after its key.
    const key = this.#key;
    const content = rows
      ? new Uint8Array(rows.view.buffer, rows.view.byteOffset + rows.at, rows.byteLength)
      : key.bytes.subarray(0, key.length);
    if (!this.#makeRoom(HEAD + content.length)) return;
    const entry = this.#add(hash, content, rows?.count ?? 0);
    this.#times[(entry >> 1) + EXPIRES] = this.#now() + (rows ? (ttl ?? Number.POSITIVE_INFINITY) : emptyTTL);
  }

  stale(keyText: string): Rows | null | undefined {
    if (this.#closed || !this.#options.staleIfError) return undefined;
    const entry = this.#seekKey(this.#setKey(keyText));
    if (entry === 0 || !this.#keepStale(entry, this.#now())) return undefined;
    this.#counters.staleHits++;
    return this.#rowsOf(entry);
  }

  peek(keyText: string): Peeked | undefined {
    const { ttl, emptyTTL, staleIfError = 0 } = this.#options;
    const entry = this.#seekKey(this.#setKey(keyText));
    if (entry === 0) return undefined;
    const left = (this.#times[(entry >> 1) + EXPIRES] as number) - this.#now();
    if (left + (this.#loader.error ? staleIfError : 0) <= 0) return undefined;
    const rows = this.#rowsOf(entry);
    const life = rows ? ttl : emptyTTL;
    return { rows, age: life && life - left, expired: left <= 0 };
  }

  clear(): void {
    for (let bucket = 0; this.#keys > 0 && !this.#closed; bucket++) {
      while (this.#buckets[bucket] !== 0) this.#remove(this.#buckets[bucket] as number);
    }
  }

  size(): { rows: number; bytes: number } {
    return { rows: this.#rows, bytes: this.#liveBytes + this.#keys * 4 * (ENTRY + 2) };
  }

  close(): void {
    this.#closed = true;
    for (const buffer of [this.#buckets, this.#entries, this.#arena]) free(buffer);
  }

  /** Buckets, then entries, then records: see snapshot/prefetch.ts. */
  #prefetch({ at, hash }: Batch, from: number, to: number): void {
    const entries = this.#entries;
    const buckets = this.#buckets;
    for (let i = from; i < to; i++) at[i] = 4 * placeOf(hash[i] as number, buckets.length);
    prefetch(this.#bucketBytes, at, from, to);
    for (let i = from; i < to; i++) at[i] = 4 * (buckets[(at[i] as number) >>> 2] as number);
    prefetch(this.#entryBytes, at, from, to);
    let second = 0;
    for (let i = from; i < to; i++) {
      const first = (at[i] as number) >>> 2;
      if (entries[first + HASH] !== hash[i]) prefetched[second++] = at[i] = 4 * (entries[first + CHAIN] as number);
    }
    prefetch(this.#entryBytes, prefetched, 0, second);
    for (let i = from; i < to; i++) at[i] = entries[((at[i] as number) >>> 2) + AT] as number;
    prefetchSpans(this.#arena, at, from, to, RECORD_SPAN);
  }

  #rowsOf(entry: number): Rows | null {
    const at = this.#entries[entry + AT] as number;
    const end = at - HEAD + this.#view.getInt32(at - HEAD + 4, true);
    return this.#entries[entry + ROWS] === 0 ? null : new Rows(this.#layout, { view: this.#view }, at, end);
  }

  /** Removes an expired entry, unless `staleIfError` may still need it. */
  #keepStale(entry: number, now: Millis): boolean {
    const kept = (this.#times[(entry >> 1) + EXPIRES] as number) + (this.#options.staleIfError ?? 0) > now;
    if (!kept) this.#remove(entry);
    return kept;
  }

  /** Writes a key to `#key`, as a record starts, and gives its hash. */
  #setKey(keyText: string): number {
    const key = this.#key;
    const length = Buffer.byteLength(keyText);
    key.clear();
    key.length = putNumber(key.view, 0, length);
    key.text(keyText);
    return hashKey(key.view, key.length - length, length);
  }

  #seekKey(hash: number): number {
    const { view, length } = this.#key;
    return this.#seek(hash, view, afterNumber(view, 0), length - afterNumber(view, 0));
  }

  #seek(hash: number, key: DataView, keyAt: number, length: number): number {
    const entries = this.#entries;
    let entry = this.#buckets[placeOf(hash, this.#buckets.length)] as number;
    for (; entry !== 0; entry = entries[entry + CHAIN] as number) {
      if (entries[entry + HASH] !== hash) continue;
      if (hasKey(this.#view, entries[entry + AT] as number, key, keyAt, length)) break;
    }
    return entry;
  }

  /** An eighth of the arena stays free, so that it is seldom compacted. */
  #makeRoom(size: number): boolean {
    const end = this.#arena.length - SLACK;
    const most = end * (7 / 8);
    if (size > most) return false;
    while (this.#keys === this.#capacity || this.#liveBytes + size > most) {
      this.#remove(this.#order.takeOldest() << 1);
      this.#counters.evictions++;
    }
    if (this.#top + size > Math.min(end, 2 * (this.#liveBytes + size) + 65_536)) this.#compact();
    return true;
  }

  #compact(): void {
    let kept = 0;
    for (let at = 0, size = 0; at < this.#top; at += size) {
      const entry = this.#view.getInt32(at, true);
      size = this.#view.getInt32(at + 4, true);
      if (entry === 0) continue;
      this.#arena.copyWithin(kept, at, at + size);
      this.#entries[entry + AT] = kept + HEAD;
      kept += size;
    }
    this.#top = kept;
  }

  #add(hash: number, content: Uint8Array, rows: number): number {
    const entries = this.#entries;
    const bucket = placeOf(hash, this.#buckets.length);
    if (this.#freeList === 0) this.#last += ENTRY;
    const entry = this.#freeList || this.#last;
    this.#freeList = entries[this.#freeList + CHAIN] as number;
    entries[entry + HASH] = hash;
    entries[entry + CHAIN] = this.#buckets[bucket] as number;
    entries[entry + AT] = this.#top + HEAD;
    entries[entry + ROWS] = rows;
    this.#buckets[bucket] = entry;
    this.#order.add(entry >> 1);
    this.#view.setInt32(this.#top, entry, true);
    this.#view.setInt32(this.#top + 4, HEAD + content.length, true);
    this.#arena.set(content, this.#top + HEAD);
    this.#top += HEAD + content.length;
    this.#liveBytes += HEAD + content.length;
    this.#keys++;
    this.#rows += rows;
    return entry;
  }

  #remove(entry: number): void {
    const entries = this.#entries;
    const bucket = placeOf(entries[entry + HASH] as number, this.#buckets.length);
    let before = this.#buckets[bucket] as number;
    if (before === entry) this.#buckets[bucket] = entries[entry + CHAIN] as number;
    else {
      while (entries[before + CHAIN] !== entry) before = entries[before + CHAIN] as number;
      entries[before + CHAIN] = entries[entry + CHAIN] as number;
    }
    this.#order.remove(entry >> 1);
    entries[entry + CHAIN] = this.#freeList;
    this.#freeList = entry;
    const head = (entries[entry + AT] as number) - HEAD;
    this.#view.setInt32(head, 0, true);
    this.#liveBytes -= this.#view.getInt32(head + 4, true);
    this.#keys--;
    this.#rows -= entries[entry + ROWS] as number;
  }
}

function words(count: number): Int32Array {
  return new Int32Array(allocate(PADDING + 4 * count).buffer, PADDING, count);
}
