import { isUtf8 } from 'node:buffer';
import type { Bytes } from '../base/bytes.ts';
import { asProblem, Problem, type Reason } from '../base/problem.ts';
import { STRIDE } from '../snapshot/prefetch.ts';
import type { RecordLayout } from '../snapshot/record-layout.ts';
import { mostRows, type SnapshotHeader } from '../snapshot/snapshot.ts';
import { type Key, keyConverter, keyText, type RawKey, splitKeyText } from '../table/key.ts';
import type { Table } from '../table/table.ts';
import { type KeyAnswer, Rows } from './answer.ts';
import { Batch, COLD, NO_KEY, OTHER, UNKNOWN } from './batch.ts';
import { Counters } from './counters.ts';
import { Fetcher } from './fetcher.ts';
import type { KeyLoader } from './key-loader.ts';
import { answerTooLarge, keyTooLarge, MAX_ANSWER } from './limits.ts';
import { PendingKey } from './pending-key.ts';
import type { Peeked, Store } from './store.ts';

export interface CacheParts {
  layout: RecordLayout;
  counters: Counters;
  store?: Store;
  /** Absent only where the store is complete. */
  loader?: KeyLoader;
  /** A snapshot's. Without one, the loader's facts say which key parts are CHAR. */
  header?: SnapshotHeader;
}

type Visit = Parameters<Store['each']>[2];

/** Errors that are a key's own answer, and no failure of the source. */
const KEY_ERRORS: Reason[] = ['BadValue', 'SeveralRows', 'TooLarge'];

/** For one key at a time, outside a request. */
const single = new Batch();

/** Every policy is this class, with or without a store and a fetcher. So the policy cannot change an answer. */
export class Cache {
  /** An edit of the settings replaces it with a spec that gives the same rows. */
  table: Table;
  readonly layout: RecordLayout;
  readonly counters: Counters;
  readonly fetcher: Fetcher | undefined;
  /** The table's key is one integer column. */
  readonly integers: boolean;
  /** A lookup fails for a key with more rows than this. */
  readonly mostRows: number;
  /** Where it has a snapshot: when that was last known to match the source, as ISO text. */
  freshness?: { readonly text: string };
  readonly #plainStrings: boolean;
  readonly #store: Store | undefined;
  readonly #diskFetcher: Fetcher | undefined;
  /** Gives a key as the store has it. */
  #convert: (raw: RawKey) => Key | null;
  readonly #withBlanks: (raw: RawKey) => Key | undefined;
  /** The loader's facts that an LRU's entries were read under. */
  #facts: KeyLoader['facts'];

  constructor({ layout, counters, store, loader, header }: CacheParts) {
    const { key } = layout.table;
    const sole = key.length === 1 ? key[0] : undefined;
    this.table = layout.table;
    this.layout = layout;
    this.counters = counters;
    this.fetcher = loader && new Fetcher(layout, loader, counters, (...fetched) => this.#remember(...fetched));
    this.integers = sole?.type.kind.endsWith('INT') ?? false;
    this.mostRows = header ? mostRows(this.table, header) : this.table.maxJoinRows;
    this.#plainStrings = sole?.type.kind === 'STRING' && sole.length === undefined;
    this.#store = store;
    // The table's counters of fetches are about its source.
    this.#diskFetcher = store?.disk && new Fetcher(layout, store.disk, new Counters(), () => {});
    this.#convert = keyConverter(this.table, header?.paddedKey);
    this.#withBlanks = sourceKeyConverter(this.table);
  }

  /**
   * Answers what memory can. Bytes that equal a stored key are that key, so only the others are converted.
   * Throws TooLarge. It updates no counter, since a request that finds no room is read again: see `count`.
   */
  find(batch: Batch): void {
    const { rows, chunk, at, jsonLengths, count } = batch;
    let jsonLength = 0;
    this.#followSource();
    this.#store?.begin?.();
    batch.absent = 0;
    batch.cold = 0;
    batch.simple = true;
    batch.doubts = undefined;
    for (let from = 0; from < count; from += STRIDE) {
      const to = Math.min(from + STRIDE, count);
      this.#store?.find(batch, from, to);
      for (let i = from; i < to; i++) {
        if ((rows[i] as number) < 0) this.#resolveSlowly(batch, i);
        if (rows[i] === 1) {
          const length = this.layout.jsonLength(batch.chunks[chunk[i] as number] as DataView, at[i] as number);
          jsonLengths[i] = length;
          jsonLength += length;
        } else if (rows[i] === 0) batch.absent++;
        else if (jsonLength <= MAX_ANSWER) jsonLength += this.#jsonLength(batch, i);
      }
      if (jsonLength > MAX_ANSWER) throw answerTooLarge();
    }
    batch.jsonLength = jsonLength;
  }

  /** Keeps a snapshot on disk open for the keys that wait for it, until the function that this gives has been called. */
  holdDisk(): (() => void) | undefined {
    return this.#store?.disk?.hold();
  }

  /** Counts a simple batch that was answered in place. */
  count(batch: Batch): void {
    this.counters.hits += batch.count;
    this.counters.absent += batch.absent;
  }

  /** Copies a found key's records to `records`, so that its answer can wait. */
  copy(batch: Batch, i: number, records: Bytes): Rows {
    const at = records.length;
    this.#store?.each(batch, i, (view, record) => records.copy(view, record, this.layout.end(view, record) - record));
    return new Rows(this.layout, records, at, records.length);
  }

  /** A key that `find` has found or missed in the store. Null if no row can have it. */
  keyOf(batch: Batch, i: number): Key | null {
    return batch.keyLength[i] === NO_KEY ? null : this.#convert(splitKeyText(this.table, this.#textOf(batch, i)));
  }

  /**
   * Visits the records that the pod has for a key, and changes no counter and no LRU entry. Undefined if a lookup would ask
   * the source. Throws BadKey.
   */
  async peek(raw: RawKey, visit: Visit): Promise<{ count: number; entry?: Peeked } | undefined> {
    const store = this.#store;
    this.#followSource();
    const key = this.#convert(raw);
    if (!key) return { count: 0 };
    if (store?.peek) {
      const entry = store.peek(keyText(key));
      entry?.rows?.each(visit);
      return entry && { count: entry.rows?.count ?? 0, entry };
    }
    return store?.covers(keyText(key)) ? { count: await this.visitStored(keyText(key), visit) } : undefined;
  }

  /** Visits a snapshot's records for a key's canonical text, and gives their count. It fills a batch, so no request may be using one. */
  async visitStored(text: string, visit: Visit): Promise<number> {
    const store = this.#store as Store;
    single.clear(false);
    single.keys.text(text);
    single.addWritten(0);
    store.begin?.();
    store.find(single, 0, 1);
    let count = single.rows[0] as number;
    if (count > 0) store.each(single, 0, visit);
    if (count !== COLD) return Math.max(0, count);
    await store.disk?.read([splitKeyText(this.table, text)], MAX_ANSWER, ([rows]) => {
      if (rows instanceof Problem) throw rows;
      rows?.each(visit);
      count = rows?.count ?? 0;
    });
    return count;
  }

  /** For a key whose fetch failed: its expired entry where `staleIfError` allows that, else the problem. */
  staleOr(key: Key, problem: Problem): KeyAnswer {
    if (!this.#store?.stale || KEY_ERRORS.includes(problem.reason)) return problem;
    this.#followSource();
    const stored = this.#convert(key);
    const rows = stored ? this.#store.stale(keyText(stored)) : undefined;
    return rows === undefined ? problem : rows;
  }

  size(): { rows: number; bytes: number } {
    return this.#store?.size() ?? { rows: 0, bytes: 0 };
  }

  /** Frees an LRU's memory. Lookups that wait for the source still get their answers. */
  close(): void {
    this.#store?.close();
  }

  #jsonLength(batch: Batch, i: number): number {
    let length = 0;
    batch.simple = false;
    if (batch.rows[i] === OTHER) return 0;
    this.#store?.each(batch, i, (view, record) => {
      length += this.layout.jsonLength(view, record);
    });
    if (length > MAX_ANSWER) throw keyTooLarge(this.table.name);
    return length;
  }

  #resolveSlowly(batch: Batch, i: number): void {
    if (batch.rows[i] === UNKNOWN && this.#store?.complete && this.#isPlain(batch, i)) {
      batch.rows[i] = 0;
      return;
    }
    let other: Problem | PendingKey | undefined;
    try {
      other = this.#findConverted(batch, i);
    } catch (error) {
      other = asProblem(error);
    }
    if (!other) return;
    batch.rows[i] = OTHER;
    batch.others[i] = other;
  }

  #findConverted(batch: Batch, i: number): PendingKey | undefined {
    const text = batch.rows[i] === OTHER ? undefined : this.#textOf(batch, i);
    const raw = text === undefined ? (batch.others[i] as RawKey) : splitKeyText(this.table, text);
    const key = this.#convert(raw);
    const canonical = key && keyText(key);
    if (canonical !== null && canonical !== text && this.#store) {
      const at = batch.keys.length;
      batch.keys.text(canonical);
      batch.setWritten(i, at);
      this.#store.find(batch, i, i + 1);
      if ((batch.rows[i] as number) >= 0) return undefined;
    }
    const covered = canonical !== null && this.#store?.covers(canonical);
    if (key && covered && batch.rows[i] === COLD) {
      batch.cold++;
      return new PendingKey(key, this.#diskFetcher as Fetcher, true);
    }
    const asked = !covered && this.fetcher && (raw.some(endsInBlank) ? this.#withBlanks(raw) : key);
    if (asked) return new PendingKey(asked, this.fetcher as Fetcher);
    if (!key) batch.keyLength[i] = NO_KEY;
    batch.rows[i] = 0;
    return undefined;
  }

  /** Empties an LRU whose table has changed shape in the source. */
  #followSource(): void {
    const facts = this.fetcher?.loader.facts;
    if (facts === this.#facts || !this.#store?.clear) return;
    this.#facts = facts;
    this.#convert = keyConverter(this.table, facts?.paddedKey);
    this.#store.clear();
  }

  #remember(key: Key, rows: Rows | null, askedUnder: KeyLoader['facts']): void {
    if (!this.#store?.put) return;
    this.#followSource();
    if (askedUnder && askedUnder !== this.#facts) return;
    const stored = key.some(endsInBlank) ? this.#convert(key) : key;
    if (stored) this.#store.put(keyText(stored), rows);
  }

  #textOf(batch: Batch, i: number): string {
    const at = batch.keyAt[i] as number;
    const text = batch.keys.bytes.toString('utf8', at, at + (batch.keyLength[i] as number));
    if (!text.includes('\ufffd') || isUtf8(batch.keyBytes(i))) return text;
    throw new Problem('BadKey', `a key is not UTF-8 text (send a key of bytes as base64)`, this.table.name);
  }

  /** Is it certain that conversion would neither refuse this key nor turn it into another? */
  #isPlain({ keys: { bytes }, keyAt, keyLength }: Batch, i: number): boolean {
    const start = keyAt[i] as number;
    const end = start + (keyLength[i] as number);
    if (start === end) return false;
    let at = start;
    if (this.integers && bytes[start] !== 0x30) while (at < end && ((bytes[at] as number) ^ 0x30) < 10) at++;
    else if (this.#plainStrings && bytes[end - 1] !== 0x20) while (at < end && (bytes[at] as number) < 0x80) at++;
    return at === end;
  }
}

/** Converts keys for the source. It gets their trailing blanks, since only it knows whether its column is CHAR now. */
export function sourceKeyConverter(table: Table): (raw: RawKey) => Key | undefined {
  const { key } = table;
  const convertPadded = keyConverter(table, new Array(key.length).fill(true));
  return (raw) =>
    convertPadded(raw)?.map((part, i) =>
      key[i]?.length === undefined && endsInBlank(raw[i]) ? (raw[i] as string) : part,
    );
}

function endsInBlank(part: RawKey[number]): boolean {
  return part?.endsWith(' ') ?? false;
}
