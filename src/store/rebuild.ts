import type { BaseBuilder, BuildOptions } from '../snapshot/base-builder.ts';
import { SnapshotBuilder } from '../snapshot/builder.ts';
import { freeSnapshot, type Memory, type Snapshot, type SnapshotHeader } from '../snapshot/snapshot.ts';
import type { Table } from '../table/table.ts';
import type { NewFile } from './disk.ts';
import { DiskBuilder } from './disk-builder.ts';
import { finishOnDisk, requireFile } from './disk-rows.ts';
import { PartsEncoder } from './rows-file.ts';

export interface RebuildOptions {
  memory: Memory & Required<Pick<BuildOptions, 'grow'>>;
  /** Gets the snapshot while it is built. */
  file?: NewFile;
  /** Lets lookups run, and throws if the load is to stop. */
  pause(): Promise<void>;
}

/**
 * Builds a snapshot from another's records, in the table's storage, on the thread that answers lookups. A compaction
 * does that, and so does a copy of some shares.
 */
export class Rebuild {
  readonly #builder: SnapshotBuilder | DiskBuilder;
  readonly #table: Table;
  readonly #options: RebuildOptions;
  readonly #encoder = new PartsEncoder();

  constructor(table: Table, options: RebuildOptions) {
    const { memory, file } = options;
    const grow = (bytes: number): number => memory.grow(bytes);
    this.#table = table;
    this.#options = options;
    this.#builder =
      table.cache.storage === 'Disk'
        ? new DiskBuilder(table, { grow, file: requireFile(file, table), blocks: false })
        : new SnapshotBuilder(table, { grow });
  }

  get builder(): BaseBuilder {
    return this.#builder;
  }

  /** Writes what has been added, and pauses. One call must end before the next. */
  async turn(): Promise<void> {
    const builder = this.#builder;
    await (builder instanceof DiskBuilder ? builder.drain() : this.#write(this.#encoder.grown(builder.chunks())));
    await this.#options.pause();
  }

  /** `describe` makes the snapshot's header of what the builder knows. */
  async finish(describe: (built: SnapshotHeader) => SnapshotHeader): Promise<Snapshot> {
    const builder = this.#builder;
    const { file, memory, pause } = this.#options;
    if (builder instanceof DiskBuilder) {
      return finishOnDisk(file as NewFile, describe(await builder.finish(pause)), this.#table, memory);
    }
    const { header, parts } = await builder.finishInTurns(() => this.turn());
    try {
      await this.#write(this.#encoder.rest({ header, parts }));
      return { header: describe(header), parts };
    } catch (error) {
      freeSnapshot({ parts });
      throw error;
    }
  }

  async discard(): Promise<void> {
    await this.#builder.discard();
  }

  async #write(slices: Iterable<Uint8Array>): Promise<void> {
    const { file, pause } = this.#options;
    if (file) for (const slice of slices) await file.append(slice).then(pause);
  }
}
