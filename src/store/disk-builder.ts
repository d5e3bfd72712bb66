import { rmSync } from 'node:fs';
import { Bytes, SLACK } from '../base/bytes.ts';
import { free } from '../base/memory.ts';
import { Problem } from '../base/problem.ts';
import { BaseBuilder, type BuildOptions, snapshotTooLarge } from '../snapshot/base-builder.ts';
import { eachRecord } from '../snapshot/each-record.ts';
import { CHUNK_BYTES, MAX_CHUNKS, slotBytes } from '../snapshot/hash-index.ts';
import { RecordLayout } from '../snapshot/record-layout.ts';
import { SLICE_BYTES, type SnapshotHeader } from '../snapshot/snapshot.ts';
import type { Table } from '../table/table.ts';
import { BuildFile } from './build-file.ts';
import type { NewFile } from './disk.ts';
import { DiskIndexer } from './disk-indexer.ts';
import { cannotWrite, checkMaxDisk } from './disk-rows.ts';
import { BlockSums, encodeDirectory } from './rows-file.ts';
import { openRows } from './rows-reader.ts';

export interface DiskBuildOptions extends BuildOptions {
  file: Pick<NewFile, 'path' | 'mode'>;
  /** As for a BuildFile. */
  blocks: boolean;
}

/** Writes a rows file up to its directory, and keeps neither its records nor its index in memory. */
export class DiskBuilder extends BaseBuilder {
  readonly #options: DiskBuildOptions;
  readonly #chunkBytes: number;
  readonly #file: BuildFile;
  readonly #indexer: DiskIndexer;
  /** The bytes of the present part that are not written yet. */
  readonly #unwritten = new Bytes(SLICE_BYTES + 4096);
  #sums = new BlockSums();
  /** The sizes of the parts that are whole, in the file's order. */
  readonly #sizes: number[] = [];
  #recordBytes = 0;
  #granted = 0;

  constructor(table: Table, options: DiskBuildOptions) {
    super(table, options);
    const { path, mode } = options.file;
    this.#options = options;
    this.#chunkBytes = options.chunkBytes ?? CHUNK_BYTES;
    let spill: BuildFile | undefined;
    try {
      spill = new BuildFile(`${path}.index`, 0o600, options.blocks);
      // With no name, the temporary file cannot outlive the process.
      rmSync(`${path}.index`);
      this.#file = new BuildFile(path, mode, options.blocks);
      this.#indexer = new DiskIndexer(table, spill);
    } catch (error) {
      void spill?.close();
      throw cannotWrite(error, table);
    }
  }

  /** Resolves when all that was added has been written. */
  async drain(): Promise<void> {
    await Promise.all([this.#file.drain(), this.#indexer.drain()]).catch((error) => this.#fail(error));
  }

  /** Writes the index. It waits for `turn` after about a millisecond of work. */
  async finish(turn: () => Promise<void>): Promise<SnapshotHeader> {
    const indexer = this.#indexer;
    const pause = (): Promise<void> =>
      this.drain()
        .then(() => this.#takeMemory())
        .then(turn);
    try {
      if (this.rows > 0) this.#endChunk();
      await indexer.build(pause);
      checkMaxDisk(this.table, this.#recordBytes + slotBytes(this.rows) + indexer.linkBytes, this.rows);
      for (const part of [indexer.slots(), indexer.links()]) {
        for await (const piece of part) {
          this.#unwritten.append(piece);
          if (this.#writeSlices()) await pause();
        }
        this.#endPart();
      }
      this.keysOverLimit = indexer.keysOverLimit;
      const header = this.header([...this.#sizes.slice(-2), ...this.#sizes.slice(0, -2)]);
      if (indexer.cut) this.#file.append(encodeDirectory(header));
      await this.drain();
      await this.discard();
      return indexer.cut ? await this.#withoutCutRows(header, indexer.cut, turn) : header;
    } catch (error) {
      return this.#fail(error);
    }
  }

  /** Frees its memory and closes its files. The rows file is its owner's to remove. */
  async discard(): Promise<void> {
    free(this.#unwritten.bytes);
    await Promise.allSettled([this.#file.close(), this.#indexer.close()]);
  }

  protected append(view: DataView, at: number, length: number): void {
    try {
      if (this.#partLength > 0 && this.#partLength + length + SLACK > this.#chunkBytes) this.#endChunk();
      if (this.#sizes.length === MAX_CHUNKS) throw snapshotTooLarge(this.table);
      this.#indexer.add(view, at, this.#sizes.length, this.#partLength);
      this.options.digest?.add(view, at, at + length);
      this.#unwritten.copy(view, at, length);
      this.#recordBytes += length;
      this.rows++;
      if (!this.#writeSlices()) return;
      checkMaxDisk(this.table, this.#recordBytes + slotBytes(this.rows), this.rows);
      this.#takeMemory();
    } catch (error) {
      this.#fail(error);
    }
  }

  get #partLength(): number {
    return this.#sums.length + this.#unwritten.length;
  }

  /** Gives whether there was a whole slice to write. */
  #writeSlices(): boolean {
    const unwritten = this.#unwritten;
    if (unwritten.length < SLICE_BYTES) return false;
    const whole = unwritten.length - (unwritten.length % SLICE_BYTES);
    this.#write(unwritten.bytes.subarray(0, whole));
    unwritten.bytes.copyWithin(0, whole, unwritten.length);
    unwritten.length -= whole;
    return true;
  }

  #write(bytes: Uint8Array): void {
    this.#sums.add(bytes);
    this.#file.append(bytes);
  }

  #endChunk(): void {
    this.#unwritten.append(new Uint8Array(SLACK));
    this.#recordBytes += SLACK;
    this.#endPart();
  }

  #endPart(): void {
    this.#write(this.#unwritten.bytes.subarray(0, this.#unwritten.length));
    this.#unwritten.clear();
    this.#file.append(this.#sums.tail());
    this.#sizes.push(this.#sums.length);
    this.#sums = new BlockSums();
  }

  #takeMemory(): void {
    const bytes = this.#indexer.bytes;
    if (bytes > this.#granted) this.#granted = this.options.grow?.(bytes) ?? bytes;
    if (bytes > this.#granted) throw new Problem('OutOfMemory', 'the work on its index does not fit', this.table.name);
  }

  /** Only the index shows which rows are cut, and their records are written by then. So the file is written again. */
  async #withoutCutRows(uncut: SnapshotHeader, cut: Uint8Array, turn: () => Promise<void>): Promise<SnapshotHeader> {
    const { table } = this;
    const { file, digest } = this.#options;
    const written = await openRows(file.path, table.name, { take() {} });
    let again: DiskBuilder | undefined;
    try {
      rmSync(file.path);
      digest?.clear();
      again = new DiskBuilder(table, this.#options);
      let row = 0;
      const addKept = (view: DataView, record: number, end: number): void => {
        if (!((cut[row >>> 3] as number) & (1 << (row++ & 7)))) again?.addRecord(view, record, end - record);
      };
      for await (const _ of eachRecord(written, new RecordLayout(table), addKept)) await again.drain().then(turn);
      const header = await again.finish(turn);
      return { ...header, scanned: uncut.scanned, nullKeys: uncut.nullKeys, cutRows: uncut.rows - header.rows };
    } finally {
      written.file.close();
      await again?.discard();
    }
  }

  /** An abort is no failure of the disk, and keeps its reason. */
  #fail(error: unknown): never {
    throw (error as Error).name === 'AbortError' ? error : cannotWrite(error, this.table);
  }
}
