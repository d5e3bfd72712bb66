import { MiB } from '../../base/units.ts';
import { SnapshotBuilder } from '../../snapshot/builder.ts';
import { freeSnapshot } from '../../snapshot/snapshot.ts';
import type { Table } from '../../table/table.ts';
import { isScalar } from '../../value/column-type.ts';
import { type Row, rowJson } from '../../value/row.ts';
import { valueJson } from '../../value/value.ts';

export interface Measure {
  /** The first rows, as JSON. */
  samples: string[];
  /** Rows that have a key. */
  rows: number;
  nullKeys: number;
  /** Rows that `onTooManyRows: Cut` leaves out. */
  cutRows: number;
  /** Keys whose lookups fail, since they have more rows than `maxJoinRows`. One may count in several slices. */
  keysOverLimit: number;
  /** The size of a snapshot of those rows. */
  bytes: number;
}

/** A snapshot's size grows evenly with its rows, so a large table is measured in slices, in little memory. */
const SLICE_BYTES = 16 * MiB;

/** `unique` and `maxJoinRows` are checked within a slice, so a table with either gets larger ones. */
function sliceBytesOf({ unique, spec, mode, cache }: Table): number {
  if (!unique && !spec.maxJoinRows) return SLICE_BYTES;
  return Math.max(256 * MiB, mode === 'replicated' && cache.storage === 'Memory' ? cache.maxMemory : 0);
}

/** Takes rows as a SnapshotBuilder does, and keeps only their measure. That is complete after `endSlice`. */
export class Meter {
  readonly found: Measure = { samples: [], rows: 0, nullKeys: 0, cutRows: 0, keysOverLimit: 0, bytes: 0 };
  readonly #table: Table;
  readonly #samples: number;
  readonly #sliceBytes: number;
  readonly #onEnough: () => void;
  #builder: SnapshotBuilder;
  #isFull = false;

  constructor(table: Table, samples: number, onEnough: () => void) {
    this.#table = { ...table, cache: { ...table.cache, storage: 'Memory', maxMemory: Number.MAX_SAFE_INTEGER } };
    this.#samples = samples;
    this.#sliceBytes = sliceBytesOf(table);
    this.#onEnough = onEnough;
    this.#builder = this.#newSlice();
  }

  add(row: Row): void {
    this.#builder.add(row);
    this.#count(() => rowJson(this.#table, row));
  }

  addFields(bytes: Uint8Array, starts: Int32Array, ends: Int32Array): void {
    this.#builder.addFields(bytes, starts, ends);
    this.#count(() => fieldsJson(this.#table, bytes, starts, ends));
  }

  endSlice(): void {
    const snapshot = this.#builder.finish();
    const { scanned, nullKeys = 0, cutRows, keysOverLimit = 0, bytes } = snapshot.header;
    this.found.rows += scanned;
    this.found.nullKeys += nullKeys;
    if (this.#table.onTooManyRows === 'Cut') this.found.cutRows += cutRows;
    this.found.keysOverLimit += keysOverLimit;
    this.found.bytes += bytes;
    freeSnapshot(snapshot);
    this.#builder = this.#newSlice();
  }

  #newSlice(): SnapshotBuilder {
    this.#isFull = false;
    const grow = (bytes: number): number => {
      this.#isFull = bytes >= this.#sliceBytes;
      return bytes + MiB;
    };
    return new SnapshotBuilder(this.#table, { grow });
  }

  #count(json: () => string): void {
    const { samples } = this.found;
    if (samples.length < this.#samples) samples.push(json());
    else this.#onEnough();
    if (this.#isFull) this.endSlice();
  }
}

/** A row that a builder gets as canonical bytes. */
export function fieldsJson({ columns }: Table, bytes: Uint8Array, starts: Int32Array, ends: Int32Array): string {
  const fields = columns.map(({ name, type }, i) => {
    const text = starts[i] === -1 ? null : Buffer.from(bytes.subarray(starts[i], ends[i])).toString();
    const value = type.kind === 'BOOLEAN' ? text && String(text.startsWith('t')) : text;
    return `${JSON.stringify(name)}:${isScalar(type) ? valueJson(type, value) : value}`;
  });
  return `{${fields.join(',')}}`;
}
