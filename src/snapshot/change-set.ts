// A change set says "these keys now have these rows, or none". The same bytes are kept in memory, logged and sent:
//
//   u32 its whole length, u32 CRC-32 of the rest, f64 number, f64 asOf, f64 readAt, entry…
//
// An entry is number(key's length), the key's text, u32 rows, u32 their length, then their records. So it begins as a
// record does. A set with no entry is a heartbeat: it repeats the last number, with a later `asOf`.
import { crc32 } from 'node:zlib';
import { Bytes } from '../base/bytes.ts';
import { splitFrames } from '../base/split-frames.ts';
import { MiB, type Millis } from '../base/units.ts';
import { afterKey, putNumber } from './record.ts';

export const SET_HEADER = 32;
export const MAX_SET_BYTES: number = 32 * MiB;

/** How far a stream of change sets has come. The times are on its lead's clock. */
export interface Position {
  /** Rises by one with each change set. */
  number: number;
  /** Every commit before this time is in the rows. */
  asOf: Millis;
  /** No commit after this time is. */
  readAt: Millis;
}

export function positionOf(set: Buffer): Position {
  return { number: set.readDoubleLE(8), asOf: set.readDoubleLE(16), readAt: set.readDoubleLE(24) };
}

export function isHeartbeat(set: Buffer): boolean {
  return set.length === SET_HEADER;
}

export function heartbeat(position: Position): Buffer {
  return seal(Buffer.alloc(SET_HEADER), position);
}

export function rowsOfEntry(view: DataView, entry: number): number {
  return view.getUint32(afterKey(view, entry), true);
}

/** Where an entry's first record starts. */
export function recordsOfEntry(view: DataView, entry: number): number {
  return afterKey(view, entry) + 8;
}

export function entryEnd(view: DataView, entry: number): number {
  const at = afterKey(view, entry);
  return at + 8 + view.getUint32(at + 4, true);
}

export class ChangeSetWriter {
  readonly #out = new Bytes(4096);

  constructor() {
    this.#out.length = SET_HEADER;
  }

  get length(): number {
    return this.#out.length;
  }

  add(key: Uint8Array, rows: number, records: Uint8Array): void {
    const out = this.#out;
    out.reserve(5 + key.length + 8);
    out.length = putNumber(out.view, out.length, key.length);
    out.append(key);
    out.view.setUint32(out.length, rows, true);
    out.view.setUint32(out.length + 4, records.length, true);
    out.length += 8;
    out.append(records);
  }

  /** `last` is the number of the set before this one. The set is valid until `clear`. */
  finish(last: number, times: Omit<Position, 'number'>): Buffer {
    const set = this.#out.bytes.subarray(0, this.#out.length);
    return seal(set, { ...times, number: isHeartbeat(set) ? last : last + 1 });
  }

  /** Begins another set, and gives back the memory of a large one. */
  clear(): void {
    this.#out.clear();
    this.#out.length = SET_HEADER;
  }
}

/** Cuts a log's bytes into change sets. It throws at damage, and leaves out a last set that is cut short. */
export function splitChangeSets(pieces: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  return splitFrames(pieces, lengthOf, checked);
}

/** Gives the set, or throws if it is damaged. */
export function checked(set: Buffer): Buffer {
  if (set.readUInt32LE(4) !== crc32(set.subarray(8))) throw new Error('a change set has a wrong checksum');
  return set;
}

/** The length of the set that these bytes begin, or of a set's header if they are fewer than that. */
export function lengthOf(bytes: Buffer): number {
  const length = bytes.length < SET_HEADER ? SET_HEADER : bytes.readUInt32LE(0);
  if (length < SET_HEADER || length > MAX_SET_BYTES) throw new Error('a change set has a wrong length');
  return length;
}

function seal(set: Buffer, { number, asOf, readAt }: Position): Buffer {
  set.writeUInt32LE(set.length, 0);
  set.writeDoubleLE(number, 8);
  set.writeDoubleLE(asOf, 16);
  set.writeDoubleLE(readAt, 24);
  set.writeUInt32LE(crc32(set.subarray(8)), 4);
  return set;
}
