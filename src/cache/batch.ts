import { Bytes, copyWords, zeroBytes } from '../base/bytes.ts';
import type { Problem } from '../base/problem.ts';
import { STRIDE } from '../snapshot/prefetch.ts';
import type { RawKey } from '../table/key.ts';
import { MAX_KEYS, tooManyKeys } from './limits.ts';
import type { PendingKey } from './pending-key.ts';

/** In `rows`: memory has no answer for the key's bytes, or has yet to be asked. */
export const UNKNOWN = -1;
/** In `rows`: the key is in `others`. */
export const OTHER = -2;
/** In `rows`, until `Cache.find` has made it OTHER: the key has to be read from the disk in a later turn. */
export const COLD = -3;
/** In `keyLength`: no row can have the key. */
export const NO_KEY = -1;

const ZEROS = 0x30303030;

/**
 * The keys of one request and where their rows are, in arrays that are used again for the next: the fast path makes
 * no object and no string. It is valid only until the event loop turns, or any batch is filled again.
 */
export class Batch {
  count = 0;
  /** Each key's text, as in a Redis key. */
  readonly keys: Bytes = new Bytes(64 * 1024);
  declare readonly keyAt: Int32Array;
  declare readonly keyLength: Int32Array;
  declare readonly hash: Int32Array;
  /** How many rows each key has, or UNKNOWN or OTHER. */
  declare readonly rows: Int32Array;
  /** The record of a key with one row is at `at` in `chunks[chunk]`. For several, the store says what these mean. */
  declare readonly chunk: Int32Array;
  declare readonly at: Uint32Array;
  chunks: readonly DataView[] = [];
  /** After `Cache.find`: that record's length as JSON. */
  declare readonly jsonLengths: Int32Array;
  /** For each OTHER key: its parts, if it came as strings. After `Cache.find`, its error, or a PendingKey. */
  readonly others: (RawKey | Problem | PendingKey | undefined)[] = [];
  /** After `Cache.find`: the found rows' length as JSON, the misses, and whether each key has 0 or 1 rows. */
  jsonLength = 0;
  absent = 0;
  /** After `Cache.find`: the keys that have yet to be read from the disk. Each may turn out to be a miss. */
  cold = 0;
  simple = true;
  /** After `findInTime`: the keys that must wait for later commits, if any. */
  doubts: 'misses' | 'all' | undefined = undefined;
  #integers = false;

  // On the prototype an array is a constant to V8, which then compiles in its address and its length.
  static {
    const words = () => new Int32Array(MAX_KEYS);
    const ofKeys = { keyAt: words(), keyLength: words(), hash: words() };
    const ofRows = { rows: words(), chunk: words(), at: new Uint32Array(MAX_KEYS), jsonLengths: words() };
    Object.assign(Batch.prototype, ofKeys, ofRows);
  }

  clear(integers: boolean): void {
    this.count = 0;
    this.keys.clear();
    if (this.others.length > STRIDE) this.others.length = 0;
    this.#integers = integers;
  }

  /** Adds a key's text, which has SLACK after it. */
  add(view: DataView, start: number, end: number): void {
    const at = this.#integers ? afterZeros(view, start, end) : start;
    const { keys } = this;
    const i = this.#next(UNKNOWN);
    keys.reserve(end - at);
    copyWords(view, at, keys.view, keys.length, end - at);
    this.keyAt[i] = keys.length;
    this.keyLength[i] = end - at;
    keys.length += end - at;
  }

  /** The same for the texts from `first` to before `last`, each without its first `skip` bytes. They lie in that order. */
  addAll(view: DataView, starts: Int32Array, ends: Int32Array, first: number, last: number, skip: number): void {
    const { keys, keyAt, keyLength, rows } = this;
    const integers = this.#integers;
    if (this.count + last - first > MAX_KEYS) throw tooManyKeys();
    keys.reserve((ends[last - 1] as number) - (starts[first] as number) - (last - first) * skip);
    const into = keys.view;
    let { count } = this;
    let to = keys.length;
    for (let i = first; i < last; i++, count++) {
      const start = (starts[i] as number) + skip;
      const end = ends[i] as number;
      const at = integers ? afterZeros(view, start, end) : start;
      into.setBigInt64(to, view.getBigInt64(at, true), true);
      if (end - at > 8) copyWords(view, at + 8, into, to + 8, end - at - 8);
      rows[count] = UNKNOWN;
      keyAt[count] = to;
      keyLength[count] = end - at;
      to += end - at;
    }
    this.count = count;
    keys.length = to;
  }

  /** Adds the key whose text the caller has appended to `keys`, from `at` on. */
  addWritten(at: number): void {
    this.setWritten(this.#next(UNKNOWN), at);
  }

  addRaw(key: RawKey): void {
    this.others[this.#next(OTHER)] = key;
  }

  /** Adds a key that no row can have. */
  addNull(): void {
    this.keyLength[this.#next(0)] = NO_KEY;
  }

  setWritten(i: number, at: number): void {
    this.rows[i] = UNKNOWN;
    this.keyAt[i] = at;
    this.keyLength[i] = this.keys.length - at;
  }

  keyBytes(i: number): Buffer {
    const at = this.keyAt[i] as number;
    return this.keys.bytes.subarray(at, at + (this.keyLength[i] as number));
  }

  #next(rows: number): number {
    if (this.count === MAX_KEYS) throw tooManyKeys();
    this.rows[this.count] = rows;
    return this.count++;
  }
}

function afterZeros(view: DataView, start: number, end: number): number {
  let at = start;
  for (let zeros = 4; zeros === 4 && at < end; at += zeros) zeros = zeroBytes(view.getInt32(at, true) ^ ZEROS);
  at = Math.min(at, end);
  // A zero stays unless a digit follows it.
  return at > start && (at === end || (view.getUint8(at) ^ 0x30) > 9) ? at - 1 : at;
}
