import { Bytes } from '../base/bytes.ts';
import { Problem } from '../base/problem.ts';
import type { Table } from '../table/table.ts';
import type { Row } from '../value/row.ts';
import type { RowsDigest } from './digest.ts';
import { STRIDE } from './prefetch.ts';
import { RecordEncoder } from './record-encoder.ts';
import { HeldKeys } from './shares.ts';
import type { Shares, SnapshotHeader } from './snapshot.ts';

/** About a millisecond of work. */
export const RECORDS_PER_TURN: number = 64 * STRIDE;
/** Offsets into the slots and the links have 32 bits. */
export const MAX_PART: number = 2 ** 32 - 1;

export interface BuildOptions {
  paddedKey?: readonly boolean[];
  /** Keep only the rows of these shares. */
  shares?: Shares;
  /** Gets the records that are kept. */
  digest?: RowsDigest;
  /** At most CHUNK_BYTES. */
  chunkBytes?: number;
  /** Asks for memory for so many bytes in all, and gives how many it may have. By default `maxMemory` is there. */
  grow?(bytes: number): number;
}

/** Turns rows into records and counts them, for a snapshot in memory or on disk. */
export abstract class BaseBuilder {
  protected readonly table: Table;
  protected readonly options: BuildOptions;
  /** These four are as in the header. */
  protected rows = 0;
  protected scanned = 0;
  protected cutRows = 0;
  protected keysOverLimit = 0;
  readonly #held: HeldKeys;
  readonly #encoder: RecordEncoder;
  readonly #record = new Bytes(4096);
  #nullKeys = 0;

  constructor(table: Table, options: BuildOptions = {}) {
    this.table = table;
    this.options = options;
    this.#held = new HeldKeys(options.shares);
    this.#encoder = new RecordEncoder(table);
  }

  /** Throws OutOfMemory or OutOfDisk. It and the build's end throw GuardRefused if a key of a `unique` table has a second row. */
  add(row: Row): void {
    this.#record.length = 0;
    if (this.#encoder.row(row, this.#record)) this.#keep();
    else this.#nullKeys++;
  }

  /**
   * Adds a row whose column i is `bytes` from `starts[i]` to `ends[i]`, or null where the start is -1. Each is its
   * canonical text in UTF-8, which is not checked. A BOOLEAN may be `t` or `f`; an ARRAY or a ROW is its JSON.
   */
  addFields(bytes: Uint8Array, starts: Int32Array, ends: Int32Array): void {
    this.#record.length = 0;
    if (this.#encoder.fields(bytes, starts, ends, this.#record)) this.#keep();
    else this.#nullKeys++;
  }

  /** Adds a record of another snapshot of the same rows. */
  addRecord(view: DataView, at: number, length: number): void {
    this.scanned++;
    this.append(view, at, length);
  }

  protected abstract append(view: DataView, at: number, length: number): void;

  protected header(partSizes: number[]): SnapshotHeader {
    const { paddedKey = [], shares, digest } = this.options;
    return {
      rows: this.rows,
      scanned: this.scanned,
      nullKeys: this.#nullKeys,
      cutRows: this.cutRows,
      keysOverLimit: this.keysOverLimit || undefined,
      digest: digest?.sums,
      bytes: partSizes.reduce((sum, size) => sum + size),
      paddedKey: [...paddedKey],
      shares,
      partSizes,
    };
  }

  #keep(): void {
    this.scanned++;
    const { view, length } = this.#record;
    if (this.#held.hasRecord(view, 0)) this.append(view, 0, length);
  }
}

export function notUnique({ name, key }: Table): Problem {
  const why = `several rows have the same ${key.map((column) => column.name).join(' and ')}, and the table is unique`;
  return new Problem('GuardRefused', `the load was refused: ${why}. Mend the source, or remove spec.unique`, name);
}

export function snapshotTooLarge({ name, cache }: Table): Problem {
  const limits = 'a snapshot holds at most 256Gi and 300,000,000 rows';
  const reason = cache.storage === 'Disk' ? 'OutOfDisk' : 'OutOfMemory';
  return new Problem(reason, `${limits}. Set cache.partitioned with no maxDisk, or use the policy LRU`, name);
}
