import { recordsOfEntry, rowsOfEntry } from '../snapshot/change-set.ts';
import { NO_ENTRY } from '../snapshot/entry-index.ts';
import type { Overlay } from '../snapshot/overlay.ts';
import { STRIDE } from '../snapshot/prefetch.ts';
import type { RecordLayout } from '../snapshot/record-layout.ts';
import { type Batch, OTHER, UNKNOWN } from './batch.ts';
import { eachInRow, type Store } from './store.ts';

const seen = new Int32Array(STRIDE);

/** A snapshot under its change sets. A table that is not followed has the snapshot's store alone, and pays nothing. */
export class FollowedStore implements Store {
  readonly complete: boolean;
  readonly disk: Store['disk'];
  readonly #layout: RecordLayout;
  readonly #base: Store;
  readonly #overlay: Overlay;
  /** The snapshot's chunks, and last the overlay's buffer. */
  #chunks?: readonly DataView[];

  constructor(layout: RecordLayout, base: Store, overlay: Overlay) {
    this.#layout = layout;
    this.#base = base;
    this.complete = base.complete;
    this.disk = base.disk;
    this.#overlay = overlay;
  }

  covers(keyText: string): boolean {
    return this.#base.covers(keyText);
  }

  begin(): void {
    this.#base.begin?.();
  }

  find(batch: Batch, from: number, to: number): void {
    const { rows, chunk, at } = batch;
    const { view, index } = this.#overlay;
    this.#base.find(batch, from, to);
    this.#chunks ??= [...batch.chunks, view];
    batch.chunks = this.#chunks;
    index.glance(batch.hash, from, to, seen);
    for (let i = from; i < to; i++) {
      if (seen[i - from] === NO_ENTRY || rows[i] === 0 || rows[i] === OTHER) continue;
      const entry = this.#entryOf(batch, i);
      if (entry === NO_ENTRY) continue;
      rows[i] = rowsOfEntry(view, entry) || UNKNOWN;
      chunk[i] = this.#chunks.length - 1;
      at[i] = recordsOfEntry(view, entry);
    }
  }

  each(batch: Batch, i: number, visit: (view: DataView, record: number) => void): void {
    if (this.#entryOf(batch, i) === NO_ENTRY) this.#base.each(batch, i, visit);
    else eachInRow(this.#layout, this.#overlay.view, batch, i, visit);
  }

  size(): { rows: number; bytes: number } {
    return { rows: this.#overlay.rows, bytes: this.#base.size().bytes + this.#overlay.bytes };
  }

  close(): void {}

  /** The base has left the key's hash in the batch. */
  #entryOf({ hash, keys, keyAt, keyLength }: Batch, i: number): number {
    return this.#overlay.index.find(hash[i] as number, keys.view, keyAt[i] as number, keyLength[i] as number);
  }
}
