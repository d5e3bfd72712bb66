import type { Millis } from '../base/units.ts';
import type { RecordLayout } from '../snapshot/record-layout.ts';
import type { Rows } from './answer.ts';
import type { Batch } from './batch.ts';
import type { DiskReader } from './disk-reader.ts';

/** An LRU's entry that a lookup would be answered from. An entry that never expires has no age. */
export interface Peeked {
  rows: Rows | null;
  age?: Millis;
  expired: boolean;
}

/** Rows that the pod holds, found by the bytes of their key's canonical text: a snapshot, or an LRU. */
export interface Store {
  /** True where a key that the store lacks has no rows in the source. */
  readonly complete: boolean;
  /** For a store that is not complete: is this key in a share that it holds in full? */
  covers(keyText: string): boolean;
  /** A snapshot on disk has this. It reads the keys that `find` has left COLD. */
  readonly disk?: DiskReader;
  /** Called before a batch's first `find`. The records of the batch before it are no longer needed. */
  begin?(): void;
  /** Sets `rows`, `chunk` and `at` for the UNKNOWN keys that the store has. The range is at most a STRIDE. */
  find(batch: Batch, from: number, to: number): void;
  /** Visits the records of a key that `find` found, in the source's order. */
  each(batch: Batch, i: number, visit: (view: DataView, record: number) => void): void;
  /** Remembers what the source said of a key. This and the next three are an LRU's. */
  put?(keyText: string, rows: Rows | null): void;
  /** What `staleIfError` allows as a key's answer, if anything. The rows are valid until the store next changes. */
  stale?(keyText: string): Rows | null | undefined;
  /** What it holds of a key, without counting that as a use. The rows are valid until the store next changes. */
  peek?(keyText: string): Peeked | undefined;
  clear?(): void;
  size(): { rows: number; bytes: number };
  close(): void;
}

/** `Store.each`, for a key whose records lie one after another in `view`. */
export function eachInRow(
  layout: RecordLayout,
  view: DataView,
  batch: Batch,
  i: number,
  visit: Parameters<Store['each']>[2],
): void {
  let record = batch.at[i] as number;
  for (let left = batch.rows[i] as number; left > 0; left--, record = layout.end(view, record)) visit(view, record);
}
