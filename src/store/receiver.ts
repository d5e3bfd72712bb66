import * as z from 'zod';
import { SLACK } from '../base/bytes.ts';
import { allocate, free, SMALL } from '../base/memory.ts';
import { Problem } from '../base/problem.ts';
import { formatSize, MiB } from '../base/units.ts';
import { checked, isHeartbeat, lengthOf, positionOf, SET_HEADER } from '../snapshot/change-set.ts';
import { eachRecordIn } from '../snapshot/each-record.ts';
import { RecordLayout } from '../snapshot/record-layout.ts';
import {
  checkedHeader,
  emptySnapshot,
  type Memory,
  type Shares,
  SLICE_BYTES,
  type Snapshot,
  type SnapshotHeader,
} from '../snapshot/snapshot.ts';
import { bytesOf, freeTableData, newOverlay, type SnapshotMeta, type TableData } from '../snapshot/table-data.ts';
import type { Table } from '../table/table.ts';
import { cannotWrite, checkMaxDisk, finishOnDisk, requireFile } from './disk-rows.ts';
import { decodeFrame, FRAME_START, frameLength } from './frame.ts';
import { metaSchema } from './manifest.ts';
import { Rebuild, type RebuildOptions } from './rebuild.ts';
import { BlockSums, inFileOrder, slicesOf, tailLength, wrongChecksum } from './rows-file.ts';
import { checksumOfRun, RUN_HEADER } from './transfer.ts';

/** A copy to memory goes to its file in pieces of this size. */
const WRITE_BYTES = 2 * MiB;

const startSchema = z.object({ key: z.string(), meta: metaSchema, header: z.unknown(), sequence: z.int().optional() });

/** It yields each buffer that is to be filled next. */
type Reading<T = void> = Generator<Uint8Array, T>;

export interface ReceiveOptions extends Omit<RebuildOptions, 'pause'>, Partial<Pick<RebuildOptions, 'pause'>> {
  table: Table;
  /** Throws if the version is not the one that is wanted. */
  accept(meta: SnapshotMeta): void;
  /** The shares that the sender was asked for, if not the whole table. */
  shares?: Shares;
  /** The data in service, if any. */
  served?: TableData;
}

/** Takes what `encodeVersion` gives in pieces of any size, and throws at the first sign of damage. */
export class VersionReceiver {
  /** All of the version has come, and has passed its checks. */
  whole = false;
  /** The bytes of the table that the sender has looked through for shares, which may be far more than it has sent. */
  passed = 0;
  readonly #options: ReceiveOptions;
  readonly #steps: Reading = this.#read();
  #target: Uint8Array = this.#steps.next().value as Uint8Array;
  #filled = 0;
  #data?: TableData;
  #rebuild?: Rebuild;
  /** What cannot be done between two pieces goes on behind them, in order. */
  #work: Promise<unknown> = Promise.resolve();
  /** The part of that work that holds rows in memory until they are on disk. */
  #writes: Promise<unknown> = Promise.resolve();
  /** The memory that a build of shares may have, and that of the change sets which wait for it. */
  #building = 0;
  #unappliedBytes = 0;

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

  /** Resolves when the disk has caught up, so that more may be pushed. It rejects if the disk has failed. */
  ready(): Promise<unknown> {
    return this.#writes;
  }

  /** Gives the version, once it is `whole`. */
  async finish(): Promise<TableData> {
    await this.#work;
    return this.#data as TableData;
  }

  /** Removes the file, and frees what has come. */
  async discard(): Promise<void> {
    await this.#work.catch(() => {});
    await this.#options.file?.discard();
    await this.#rebuild?.discard();
    if (this.#data) freeTableData(this.#data);
  }

  #advance(): void {
    const step = this.#steps.next();
    if (step.done) this.whole = true;
    else this.#target = step.value;
    this.#filled = 0;
  }

  #later(step: () => Promise<unknown>): Promise<unknown> {
    this.#work = this.#work.then(step);
    // `ready` or `finish` gives the failure.
    this.#work.catch(() => {});
    return this.#work;
  }

  *#read(): Reading {
    const { data: start } = startSchema.safeParse(decodeFrame(yield* readSized(FRAME_START, frameLength)));
    const { table, accept, shares } = this.#options;
    if (!start?.meta.snapshot) throw new Error('it holds no snapshot');
    if (start.key !== table.trackKey) throw new Error('it holds the rows of another spec');
    accept(start.meta);
    const header = checkedHeader(start.header);
    const keep = (snapshot: Snapshot): void => {
      this.#data = { table, meta: start.meta, snapshot };
    };
    if (shares) yield* this.#readShares(header, shares, keep);
    else if (table.cache.storage === 'Disk') yield* this.#readToDisk(header, keep);
    else yield* this.#readToMemory(header, keep);
    if (start.sequence !== undefined) yield* this.#readSets(header.follow?.number ?? 0, start.sequence);
  }

  *#readToMemory(header: SnapshotHeader, keep: (snapshot: Snapshot) => void): Reading {
    const { table, memory, file } = this.#options;
    const snapshot = emptySnapshot(header, withinMaxMemory(table, memory));
    keep(snapshot);
    for (const part of inFileOrder(snapshot.parts)) {
      const sums = new BlockSums();
      for (const piece of slicesOf(part, WRITE_BYTES)) {
        for (const slice of slicesOf(piece)) sums.add(yield* filled(slice));
        void file?.append(piece);
      }
      const tail = yield* filled(Buffer.alloc(tailLength(part.length)));
      sums.check(tail, part);
      void file?.append(tail);
    }
  }

  *#readToDisk(header: SnapshotHeader, keep: (snapshot: Snapshot) => void): Reading {
    const { table, memory } = this.#options;
    const file = requireFile(this.#options.file, table);
    checkMaxDisk(table, header.bytes, header.rows);
    const write = (bytes: Uint8Array): void => {
      this.#writes = this.#later(async () => {
        await file.append(bytes).then(() => free(bytes));
        if (file.failure) throw cannotWrite(file.failure, table);
      });
    };
    for (const size of inFileOrder(header.partSizes)) {
      const sums = new BlockSums();
      while (sums.length < size) {
        const slice = yield* filled(Buffer.allocUnsafeSlow(Math.min(SLICE_BYTES, size - sums.length)));
        sums.add(slice);
        write(slice);
      }
      const tail = yield* filled(allocate(tailLength(size)));
      sums.check(tail);
      write(tail);
    }
    void this.#later(() => finishOnDisk(file, header, table, memory).then(keep));
  }

  *#readShares(whole: SnapshotHeader, shares: Shares, keep: (snapshot: Snapshot) => void): Reading {
    const { table, memory, file, pause = async () => {} } = this.#options;
    const take = (bytes: number): void => memory.take(bytes + this.#unappliedBytes);
    const grow = (bytes: number): number => {
      this.#building = memory.grow(bytes + this.#unappliedBytes) - this.#unappliedBytes;
      return this.#building;
    };
    const layout = new RecordLayout(table);
    const rebuild = new Rebuild(table, { memory: { take, grow }, file, pause });
    this.#rebuild = rebuild;
    const add = (view: DataView, record: number, end: number): void =>
      rebuild.builder.addRecord(view, record, end - record);
    const lengthOfRun = (start: Buffer): number => {
      if (start.readUInt32LE(0) > whole.bytes) throw new Error('it is damaged: a run of records has a wrong length');
      return RUN_HEADER + start.readUInt32LE(0);
    };
    for (;;) {
      const run = yield* readSized(RUN_HEADER, lengthOfRun);
      if (run.readUInt32LE(8) !== checksumOfRun(run)) throw wrongChecksum();
      if (run.readUInt32LE(4) === 0) break;
      this.passed += run.readUInt32LE(4);
      this.#writes = this.#later(async () => {
        const view = new DataView(run.buffer);
        for (const _ of eachRecordIn(view, RUN_HEADER, run.length, layout, add)) await rebuild.turn();
        free(run);
      });
    }
    const describe = ({ rows, keysOverLimit, bytes, partSizes }: SnapshotHeader): SnapshotHeader => {
      return { ...whole, rows, keysOverLimit, bytes, partSizes, shares, digest: undefined };
    };
    void this.#later(() => rebuild.finish(describe).then(keep));
  }

  /** The sets after `merged`, up to `sequence`. */
  *#readSets(merged: number, sequence: number): Reading {
    const { memory, served } = this.#options;
    const take = (more: number): void =>
      memory.take((this.#data ? bytesOf(this.#data) : this.#building) + this.#unappliedBytes + more);
    void this.#later(async () => {
      const data = this.#data as TableData;
      data.overlay = newOverlay(data, served);
    });
    for (let number = merged + 1; number <= sequence; number++) {
      const whole = (start: Buffer): number => {
        take(2 * lengthOf(start));
        return lengthOf(start);
      };
      const set = checked(yield* readSized(SET_HEADER, whole));
      if (positionOf(set).number !== number || isHeartbeat(set))
        throw new Error('it is damaged: its change sets are out of order');
      this.#unappliedBytes += set.length;
      void this.#later(async () => {
        take(set.length);
        await this.#data?.overlay?.apply(set);
        this.#unappliedBytes -= set.length;
        if (set.length > SMALL) free(set);
      });
    }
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

function* filled<T extends Uint8Array>(bytes: T): Reading<T> {
  yield bytes;
  return bytes;
}

/** Reads something whose first `startBytes` give its whole length. Its buffer has SLACK after it. */
function* readSized(startBytes: number, wholeLength: (start: Buffer) => number): Reading<Buffer> {
  const start = yield* filled(Buffer.alloc(startBytes));
  const whole = allocate(wholeLength(start) + SLACK).subarray(0, -SLACK);
  whole.set(start);
  yield whole.subarray(startBytes);
  return whole;
}
