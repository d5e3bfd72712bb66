import { allocate, free } from '../base/memory.ts';
import type { Problem } from '../base/problem.ts';
import { MiB, type Millis } from '../base/units.ts';
import type { Table } from '../table/table.ts';
import type { Position } from './change-set.ts';
import { MAX_CHUNKS } from './hash-index.ts';

/** The unit of a rows file that has a checksum. It is a page, so checking one reads no more from a disk than using it does. */
export const BLOCK_BYTES = 4096;
/** Whole blocks, and few enough that their checksums, or a TLS write of them, hold up no lookup. */
export const SLICE_BYTES: number = MiB / 4;

export interface Shares {
  of: number;
  held: number[];
}

/** A snapshot's place in a stream of change sets: it holds those up to `number`. */
export interface FollowStamp extends Position {
  stream: string;
  /** Its scan saw later rows than some sets hold, so it answers only with the sets up to this one. */
  needs: number;
  /** A commit may be in no set until so long after `asOf` has passed it. */
  lateness?: Millis;
  /** From a column: a write that was stamped up to so long before `asOf` may not have been committed by then. */
  overlap?: Millis;
  /** Its rows can change with no write to the table, so change sets do not make them younger than their scan. */
  drifts?: boolean;
}

/** What is true of a snapshot's rows, whichever spec or load they are served under. */
export interface SnapshotHeader {
  /** The rows that it holds. */
  rows: number;
  /** The rows with a key that its scan saw: also those of other shares, and those that were cut. */
  scanned: number;
  /** The rows left out because a part of their key was null. */
  nullKeys?: number;
  /** The rows left out because their key had `keptRows` already. */
  cutRows: number;
  /** The keys that have more rows than `maxJoinRows`, where there are any. Their lookups fail. */
  keysOverLimit?: number;
  /** Keys were cut, and not marked. So any key that has `maxJoinRows` rows may lack some. */
  mayBeCut?: boolean;
  /** The sums of its RowsDigest. Every snapshot that change sets may follow has them. */
  digest?: number[];
  /** The size of all parts, which is what `maxMemory` limits, or `maxDisk`. */
  bytes: number;
  paddedKey: boolean[];
  /** Absent where it holds the whole table. */
  shares?: Shares;
  follow?: FollowStamp;
  partSizes: number[];
}

/** A table's rows with their index. The same bytes are served, kept on disk and sent to peers. */
export type Snapshot = MemorySnapshot | DiskSnapshot;

export interface MemorySnapshot {
  header: SnapshotHeader;
  /** The slots, the links, then the chunks of records: see hash-index.ts. Each has a buffer to itself. */
  parts: Uint8Array[];
  file?: undefined;
}

export interface DiskSnapshot {
  header: SnapshotHeader;
  file: PartsFile;
  parts?: undefined;
}

/** A snapshot's parts, left in their file. They are numbered as in memory. */
export interface PartsFile {
  /** Set by the first read that failed. Other blocks may still be good. */
  readonly damage?: Problem;
  onDamage?(damage: Problem): void;
  /** Fills `into` with whole blocks of a part, and checks each of them. Throws NotLoaded. */
  read(part: number, at: number, into: Uint8Array): Promise<void>;
  readSync(part: number, at: number, into: Uint8Array): void;
  /** Reads any bytes of a part and checks none, for a caller that can prove what it makes of them. */
  glance(part: number, at: number, into: Uint8Array): void;
  /** What follows a part in the file: its checksums. */
  tail(part: number): Uint8Array;
  /** The file stays open, also after `close`, until the function that this gives has been called. */
  hold(): () => void;
  close(): void;
}

/** What a snapshot takes of the sidecar's memory. One on disk takes only its checksums. */
export function memoryOf({ header, file }: Snapshot): number {
  return file ? checksumBytes(header) : header.bytes;
}

export function checksumBytes({ bytes }: SnapshotHeader): number {
  return 4 * Math.ceil(bytes / BLOCK_BYTES);
}

/** A lookup fails for a key of this snapshot that has more rows than this. */
export function mostRows({ maxJoinRows }: Table, { mayBeCut }: SnapshotHeader): number {
  return mayBeCut ? Math.max(1, maxJoinRows - 1) : maxJoinRows;
}

/** The memory that a load may take. */
export interface Memory {
  /** Asks to hold so many bytes in all. Throws OutOfMemory if there is no room for them. */
  take(bytes: number): void;
}

/** For a header from a disk or a peer. */
export function checkedHeader(header: unknown): SnapshotHeader {
  if (!isHeader(header)) throw new Error('it is damaged: its header describes no snapshot');
  return header;
}

/** Makes the parts for a reader to fill. */
export function emptySnapshot(header: SnapshotHeader, memory: Memory): MemorySnapshot {
  memory.take(header.bytes);
  return { header, parts: header.partSizes.map(allocate) };
}

/** Gives its memory back at once. Nothing may read it afterwards. */
export function freeSnapshot({ parts = [], file }: { parts?: Uint8Array[]; file?: PartsFile }): void {
  for (const part of parts) free(part);
  file?.close();
}

/** Not a zod schema, because each load's thread imports this file, and would pay for zod in time and memory. */
function isHeader(input: unknown): input is SnapshotHeader {
  const { rows, scanned, cutRows, bytes, paddedKey, shares, partSizes } = Object(input);
  const { nullKeys = 0, keysOverLimit = 0, digest = [0, 0], follow } = Object(input);
  return (
    areAmounts([rows, scanned, cutRows, keysOverLimit, nullKeys]) &&
    Array.isArray(digest) &&
    digest.length === 2 &&
    Array.isArray(paddedKey) &&
    (shares === undefined || (areAmounts(shares?.held) && areAmounts([shares.of]) && shares.of > 0)) &&
    (follow === undefined || isFollowStamp(Object(follow))) &&
    areAmounts(partSizes) &&
    partSizes.length >= 2 &&
    partSizes.length <= 2 + MAX_CHUNKS &&
    partSizes.reduce((sum, size) => sum + size) === bytes
  );
}

/** A stream's id is one word of a request to a peer. */
function isFollowStamp({ stream, number, needs, asOf, readAt, lateness = 0 }: FollowStamp): boolean {
  return (
    typeof stream === 'string' && /^[0-9a-f]{16}$/.test(stream) && areAmounts([number, needs, asOf, readAt, lateness])
  );
}

function areAmounts(list: unknown): list is number[] {
  return Array.isArray(list) && list.every((each) => Number.isSafeInteger(each) && each >= 0);
}
