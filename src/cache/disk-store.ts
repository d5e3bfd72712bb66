import { Bytes } from '../base/bytes.ts';
import { MiB } from '../base/units.ts';
import { DiskIndex } from '../snapshot/disk-index.ts';
import { hashKey } from '../snapshot/hash.ts';
import type { RecordLayout } from '../snapshot/record-layout.ts';
import { HeldKeys } from '../snapshot/shares.ts';
import type { DiskSnapshot, SnapshotHeader } from '../snapshot/snapshot.ts';
import { type Batch, COLD, UNKNOWN } from './batch.ts';
import { DiskReader } from './disk-reader.ts';
import { RowsCopy } from './rows-copy.ts';
import { eachInRow, type Store } from './store.ts';

/** The most records that one batch reads at once. Its other keys are read in later turns, so other requests get theirs. */
const MOST_BYTES = MiB;

/** The records of the present batch. All tables share it, as they share the batch's arrays. It never grows, so it never moves. */
const found = new Bytes(MOST_BYTES);
const chunks = [found.view];
const copy = new RowsCopy(found, (length) => found.length + length <= MOST_BYTES);

/** A snapshot that stays in its file. It answers at once while the kernel's cache has the blocks. */
export class DiskStore implements Store {
  readonly complete: boolean;
  readonly disk: DiskReader;
  readonly #header: SnapshotHeader;
  readonly #held: HeldKeys;
  readonly #layout: RecordLayout;
  readonly #index: DiskIndex;
  /** A key of this batch has been left for later. */
  #stopped = false;

  constructor(layout: RecordLayout, snapshot: DiskSnapshot) {
    this.#header = snapshot.header;
    this.#held = new HeldKeys(snapshot.header.shares);
    this.#layout = layout;
    this.#index = new DiskIndex(snapshot, layout);
    this.complete = this.#held.all;
    this.disk = new DiskReader(snapshot, layout);
  }

  covers(keyText: string): boolean {
    return this.#held.has(keyText);
  }

  begin(): void {
    found.length = 0;
    this.#stopped = false;
  }

  find(batch: Batch, from: number, to: number): void {
    const { rows, keys, keyAt, keyLength, hash, chunk, at } = batch;
    batch.chunks = chunks;
    for (let i = from; i < to; i++) {
      if (rows[i] !== UNKNOWN) continue;
      hash[i] = hashKey(keys.view, keyAt[i] as number, keyLength[i] as number);
      chunk[i] = 0;
      at[i] = found.length;
      const count = this.#stopped ? undefined : this.#read(batch, i);
      this.#stopped = count === undefined;
      rows[i] = count === undefined ? COLD : count || UNKNOWN;
    }
  }

  each(batch: Batch, i: number, visit: (view: DataView, record: number) => void): void {
    eachInRow(this.#layout, found.view, batch, i, visit);
  }

  size(): { rows: number; bytes: number } {
    return { rows: this.#header.rows, bytes: this.#header.bytes };
  }

  /** The snapshot's owner closes its file. */
  close(): void {}

  /** Undefined if the key is left to the DiskReader, which also gives a damaged block's error to that key alone. */
  #read({ keys, keyAt, keyLength, hash }: Batch, i: number): number | undefined {
    const index = this.#index;
    const [at, length] = [keyAt[i] as number, keyLength[i] as number];
    try {
      copy.begin();
      if (index.findSole(hash[i] as number, keys.view, at, length, copy.visit)) return 1;
      const rows = index.runNow(index.search(hash[i] as number, keys.view, at, length, copy.visit));
      copy.end();
      return rows;
    } catch {
      return undefined;
    }
  }
}
