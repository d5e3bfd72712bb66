// A version on its way to a peer:
//
//   a frame: { key, meta, header, sequence }, or null if the sender has no data
//   its rows file, up to the directory
//   its change sets, up to the one numbered `sequence`
import * as z from 'zod';
import { allocate, free, SMALL } from '../base/memory.ts';
import { Problem } from '../base/problem.ts';
import { formatSize, MiB } from '../base/units.ts';
import { checked, lengthOf, SET_HEADER } from '../snapshot/change-set.ts';
import { emptySnapshot, type Memory } from '../snapshot/snapshot.ts';
import { bytesOf, freeTableData, newOverlay, type SnapshotMeta, type TableData } from '../snapshot/table-data.ts';
import type { Table } from '../table/table.ts';
import type { NewFile } from './disk.ts';
import { decodeFrame, encodeFrame, FRAME_START, frameLength } from './frame.ts';
import { metaSchema, needsLog } from './manifest.ts';
import { BlockSums, encodeParts, inFileOrder, slicesOf, tailLength } from './rows-file.ts';

/** A copy goes to its file in pieces of this size. */
const WRITE_BYTES = 2 * MiB;

const startSchema = z.object({ key: z.string(), meta: metaSchema, header: z.unknown(), sequence: z.int().optional() });

/** The bytes are views of the data, which must not be freed meanwhile. Later change sets are no part of them. */
export function* encodeVersion(data: TableData | undefined): Generator<Uint8Array> {
  if (!data?.snapshot) return yield encodeFrame(null);
  const { table, meta, snapshot } = data;
  const overlay = needsLog(data) ? data.overlay : undefined;
  const sets = overlay?.unmerged();
  yield encodeFrame({ key: table.trackKey, meta, header: snapshot.header, sequence: overlay?.position.number });
  yield* encodeParts(snapshot);
  if (sets) yield* slicesOf(sets);
}

export interface ReceiveOptions {
  table: Table;
  /** Throws if the version is not the one that is wanted. */
  accept(meta: SnapshotMeta): void;
  memory: Memory;
  /** The data in service, if any. */
  served?: TableData;
  /** Gets the rows while they arrive. */
  file?: NewFile;
}

/** Takes a version in pieces of any size, and throws at the first sign of damage. */
export class VersionReceiver {
  /** All of the version has come, and has passed its checks. */
  whole = false;
  data?: TableData;
  readonly #options: ReceiveOptions;
  readonly #steps: Generator<Uint8Array> = this.#read();
  #target: Uint8Array = this.#steps.next().value;
  #filled = 0;

  constructor(options: ReceiveOptions) {
    this.#options = options;
  }

  push(bytes: Uint8Array): void {
    let at = 0;
    while (!this.whole && (at < bytes.length || this.#target.length === 0)) {
      const piece = bytes.subarray(at, at + this.#target.length - this.#filled);
      this.#target.set(piece, this.#filled);
      this.#filled += piece.length;
      at += piece.length;
      if (this.#filled === this.#target.length) this.#advance();
    }
    if (at < bytes.length) throw new Error('it goes on after its end');
  }

  /** Removes the file, and frees what has come. */
  async discard(): Promise<void> {
    await this.#options.file?.discard();
    if (this.data) freeTableData(this.data);
  }

  #advance(): void {
    const step = this.#steps.next();
    if (step.done) this.whole = true;
    else this.#target = step.value;
    this.#filled = 0;
  }

  /** Yields each buffer that is to be filled next. */
  *#read(): Generator<Uint8Array> {
    const { data: start } = startSchema.safeParse(decodeFrame(yield* readSized(FRAME_START, frameLength)));
    const { table, accept, memory, served } = this.#options;
    if (!start?.meta.snapshot) throw new Error('it holds no snapshot');
    if (start.key !== table.trackKey) throw new Error('it holds the rows of another spec');
    accept(start.meta);
    const snapshot = emptySnapshot(start.header, withinMaxMemory(table, memory));
    this.data = { table, meta: start.meta, snapshot };
    for (const part of inFileOrder(snapshot.parts)) yield* this.#readPart(part);
    if (start.sequence === undefined) return;
    const overlay = newOverlay(this.data, served);
    this.data.overlay = overlay;
    while (overlay.position.number < start.sequence) {
      const whole = (start: Buffer): number => {
        memory.take(bytesOf(this.data as TableData) + 2 * lengthOf(start));
        return lengthOf(start);
      };
      const set = checked(yield* readSized(SET_HEADER, whole));
      if (!overlay.isNext(set)) throw new Error('it is damaged: its change sets are out of order');
      overlay.apply(set);
      if (set.length > SMALL) free(set);
    }
  }

  *#readPart(part: Uint8Array): Generator<Uint8Array> {
    const { file } = this.#options;
    const sums = new BlockSums();
    for (const piece of slicesOf(part, WRITE_BYTES)) {
      for (const slice of slicesOf(piece)) {
        yield slice;
        sums.add(slice);
      }
      void file?.append(piece);
    }
    const tail = Buffer.alloc(tailLength(part.length));
    yield tail;
    sums.check(part, tail);
    void file?.append(tail);
  }
}

/** For a snapshot that is not in service yet, which must also fit its table's `maxMemory`. */
export function withinMaxMemory({ name, cache: { maxMemory } }: Table, memory: Memory): Memory {
  return {
    take(bytes) {
      if (bytes <= maxMemory) return memory.take(bytes);
      const sizes = `${formatSize(bytes)}, and cache.maxMemory is ${formatSize(maxMemory)}`;
      throw new Problem('OutOfMemory', `the snapshot takes ${sizes}. Raise maxMemory`, name);
    },
  };
}

/** Reads something whose first `startBytes` give its whole length. */
function* readSized(startBytes: number, wholeLength: (start: Buffer) => number): Generator<Uint8Array, Buffer> {
  const start = Buffer.alloc(startBytes);
  yield start;
  const whole = allocate(wholeLength(start));
  whole.set(start);
  yield whole.subarray(startBytes);
  return whole;
}
