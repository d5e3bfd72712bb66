import { Mutex } from '../base/async/mutex.ts';
import { asProblem, Problem } from '../base/problem.ts';
import type { KeptVersion } from '../protocol/report.ts';
import { digestOf } from '../protocol/snapshot-id.ts';
import { isHeartbeat, positionOf } from '../snapshot/change-set.ts';
import type { Overlay } from '../snapshot/overlay.ts';
import type { Memory } from '../snapshot/snapshot.ts';
import {
  bytesOf,
  followedOverlay,
  freeTableData,
  newOverlay,
  outOfStream,
  type TableData,
} from '../snapshot/table-data.ts';
import { parseTable, type Table } from '../table/table.ts';
import type { NewFile } from './disk.ts';
import { leftOnDisk } from './disk-rows.ts';
import type { TableFolder } from './folder.ts';
import { keptOf, type StoredEarlier } from './manifest.ts';
import { withinMaxMemory } from './receiver.ts';
import { encodeParts } from './rows-file.ts';

/** An idle table's log is heartbeats alone, and a compaction starts a new one. This many are 1 MiB, or four days. */
const MAX_LOGGED_HEARTBEATS = 32_768;

export interface SwapOptions {
  /** The data's rows file, from the folder's `newRows`, with as much of it as the load has written. */
  file?: NewFile;
  /** Keep the version that is replaced, and at most so many versions. If it is absent, the history stays. */
  history?: number;
  /** The data is what `restore` gave. */
  restores?: boolean;
}

/**
 * Owns a table's version in service, the earlier ones, and their files. The version changes in two ways, by a change set
 * or by a swap, and one change at a time. Each is on disk before it is served, so that a crash cannot take back an answer.
 */
export class TableStore {
  /** Absent if the sidecar has no data folder. It then keeps no history. */
  readonly folder?: TableFolder;
  /** Earlier versions that a job of `hold` has yet to bring into the folder. The newest first. */
  incoming: KeptVersion[] = [];
  readonly #name: string;
  readonly #changes = new Mutex();
  #data?: TableData;
  #loggedHeartbeats = 0;

  constructor(name: string, folder?: TableFolder) {
    this.#name = name;
    this.folder = folder;
  }

  /** The changes on the snapshot in service, if that takes further ones. */
  get overlay(): Overlay | undefined {
    return followedOverlay(this.#data);
  }

  get needsCompaction(): boolean {
    const { overlay } = this;
    return overlay !== undefined && (overlay.needsCompaction || this.#loggedHeartbeats > MAX_LOGGED_HEARTBEATS);
  }

  /** The earlier versions, the newest first. */
  get history(): KeptVersion[] {
    return [...this.incoming, ...this.earlier.map(({ kept }) => kept)];
  }

  /** Those of them that are in the folder. */
  get earlier(): StoredEarlier[] {
    return this.folder?.manifest.history ?? [];
  }

  /** Gives the version that an earlier run served, which is now in service. Undefined if there was none. */
  async open(
    memory: Memory,
    tableOf = (spec: unknown): Table => parseTable(this.#name, spec),
  ): Promise<TableData | 'unusable' | undefined> {
    const { folder } = this;
    if (!folder) return undefined;
    if (!(await folder.open())) return 'unusable';
    const { current, label } = folder.manifest;
    try {
      this.#data = current && (await folder.read(current, tableOf(label), memory));
      return this.#data;
    } catch (error) {
      folder.warn(`cannot use the version that ${folder.manifestPath} names`, error);
      // A keeper's files may be the only copy, and a pod with more memory can use them.
      if (asProblem(error).reason !== 'OutOfMemory') await folder.withdraw();
      return 'unusable';
    }
  }

  /** In place of `open`: puts data from elsewhere in service. Nothing changes until `job` has brought it into the folder. */
  hold(data: TableData | undefined, job: () => Promise<void>): Promise<void> {
    this.#data = data;
    return this.#changes.run(job);
  }

  /**
   * Logs and applies a change set or a heartbeat of this stream, and gives its count of keys. A set that it has already is
   * passed over. Throws Gap.
   */
  apply(stream: string, set: Buffer): Promise<number> {
    return this.#changes.run(async () => {
      const { overlay } = this;
      if (overlay?.stamp.stream !== stream) throw new Error('the snapshot was replaced');
      const position = positionOf(set);
      if (overlay.isNext(set)) return overlay.apply(set, async () => this.folder?.append(set));
      const news = isHeartbeat(set) && position.number === overlay.position.number;
      if (news && (await this.folder?.append(set))) this.#loggedHeartbeats++;
      overlay.confirm(position);
      return 0;
    });
  }

  /** Gives the version that `find` does, to swap in. If it is the version in service, the two share their memory. */
  async restore(id: string, table: Table, memory: Memory): Promise<TableData> {
    await this.settled();
    const earlier = this.find(id, table);
    if (earlier !== 'served') return this.#readEarlier(earlier, table, memory, checkEveryBlock);
    const { meta, snapshot, overlay } = this.#data as TableData;
    return { table, meta, snapshot, overlay };
  }

  /** Lets `use` read an earlier version from its file. Only its change sets take memory meanwhile. */
  async withEarlier(
    version: StoredEarlier,
    table: Table,
    memory: Memory,
    use: (data: TableData) => Promise<void>,
  ): Promise<void> {
    freeTableData(await this.#readEarlier(version, leftOnDisk(table), memory, use));
  }

  /** Adds a peer's earlier version to the history. The versions in `wanted` go first, and others make room for them. */
  inherit(data: TableData, file: NewFile | undefined, kept: KeptVersion, wanted: readonly string[]): Promise<void> {
    const folder = this.folder as TableFolder;
    return this.#changes.run(async () => {
      const most = Math.max(wanted.length, this.earlier.length);
      const added = { ...(await folder.write(data, file)), kept };
      const all = [added, ...this.earlier.filter((each) => each.kept.id !== kept.id)];
      const first = wanted.flatMap((id) => all.filter((each) => each.kept.id === id));
      await folder.saveHistory([...new Set([...first, ...all])].slice(0, most));
    });
  }

  /** Resolves when any version that is still on its way into the folder has arrived, so that `find` knows it. */
  settled(): Promise<void> {
    return this.#changes.run(async () => {});
  }

  /** The version with this id. If none has it, that is the last one whose `snapshot` has. Throws if there is none. */
  find(id: string, table: Table): StoredEarlier | 'served' {
    const served = this.#sound && keptOf(this.#sound);
    const versions = [served ?? [], this.history].flat().filter(({ key }) => key === table.trackKey);
    const wanted = versions.find((each) => each.id === id) ?? versions.find((each) => each.snapshot === id);
    if (!wanted) throw new Error('this pod does not have it, or has it for a spec that gives other rows');
    return wanted === served ? 'served' : (this.earlier.find(({ kept }) => kept === wanted) as StoredEarlier);
  }

  /**
   * Replaces the version in service. New data of the same stream first gets the change sets that it lacks, and further
   * ones wait until `serve` has been called. If it throws, nothing has changed.
   */
  swap(data: TableData, options: SwapOptions, serve: () => void): Promise<void> {
    return this.#changes.run(async () => {
      const old = this.#data;
      if (options.restores) data.meta = outOfStream(data);
      if (data.meta.stream) data.overlay ??= newOverlay(data, old);
      if (data.overlay && this.overlay && data.meta.stream === old?.meta.stream)
        await carry(this.overlay, data.overlay);
      if (this.folder) await this.#save(this.folder, data, options);
      this.#data = data;
      this.#loggedHeartbeats = 0;
      serve();
    });
  }

  /** Takes the version in service off the disk, with what an earlier run left and these `others`. So no job reads it. */
  withdraw(others: string[] = []): Promise<void> {
    const { folder } = this;
    return this.#changes.run(async () => {
      folder?.superseded.push(...others);
      await folder?.list();
      await folder?.withdraw();
    });
  }

  /** Tries again to take back outdated files. If the disk recovers, a restart could not tell them from current ones. */
  async withdrawOutdated(): Promise<void> {
    const { folder } = this;
    if (folder?.outdated) await this.#changes.run(async () => folder.outdated && folder.withdraw());
  }

  close(): Promise<void> {
    return this.#changes.run(async () => {
      this.#data = undefined;
      await this.folder?.close();
    });
  }

  /** The data in service, unless its file is damaged. */
  get #sound(): TableData | undefined {
    return this.#data?.snapshot?.file?.damage ? undefined : this.#data;
  }

  async #readEarlier(
    version: StoredEarlier,
    table: Table,
    memory: Memory,
    use: (data: TableData) => Promise<void>,
  ): Promise<TableData> {
    const folder = this.folder as TableFolder;
    let data: TableData | undefined;
    try {
      data = await folder.read(
        version,
        table,
        table.cache.storage === 'Disk' ? memory : withinMaxMemory(table, memory),
      );
      memory.take(bytesOf(data));
      await use(data);
      return data;
    } catch (error) {
      const lost = data ? data.snapshot?.file?.damage : asProblem(error).reason !== 'OutOfMemory';
      if (data) freeTableData(data);
      // A damaged or lost version leaves the report, so that it is not asked for again.
      if (lost) await this.#changes.run(() => folder.saveHistory(this.earlier.filter((each) => each !== version)));
      throw error;
    }
  }

  async #save(folder: TableFolder, data: TableData, { file, history: most, restores }: SwapOptions): Promise<void> {
    const next = keptOf(data);
    const isNext = ({ kept }: StoredEarlier) => kept.id === next?.id && kept.key === next.key;
    const replaced = most ? await this.#keep(folder, next, restores) : undefined;
    const others = this.earlier.filter((each) => !isNext(each) && each.kept.id !== replaced?.kept.id);
    // A restored version has its files already, so a restore needs no room on the disk.
    const stays = data.snapshot === this.#data?.snapshot;
    const files = restores ? (stays ? folder.manifest.current : this.earlier.find(isNext)) : file;
    await folder.save(data, [replaced ?? [], others].flat().slice(0, most), files);
  }

  /** The version in service as the history keeps it. Rows that the next version has too are not worth keeping. */
  async #keep(folder: TableFolder, next?: KeptVersion, rolledBack?: boolean): Promise<StoredEarlier | undefined> {
    const old = this.#sound;
    const kept = old && keptOf(old);
    if (!old || !kept || (kept.key === next?.key && digestOf(kept.id) === digestOf(next.id))) return undefined;
    try {
      // If the disk failed earlier, the version has no files, and they are written now.
      const stored = await folder.write({ ...old, meta: outOfStream(old) }, folder.manifest.current);
      return { ...stored, kept: { ...kept, servedUntil: next?.servedFrom, rolledBack: rolledBack || undefined } };
    } catch (error) {
      return folder.warn(`cannot keep the version ${kept.id} for a rollback`, error);
    }
  }
}

async function carry(from: Overlay, to: Overlay): Promise<void> {
  while (to.position.number < from.position.number) {
    const set = from.set(to.position.number + 1);
    if (!set) throw new Problem('CopyFailed', 'the new snapshot is too far behind the one in service');
    await to.apply(set);
  }
  to.confirm(from.position);
}

/** A damaged file must not replace the rows in service. One that was read into memory has been checked already. */
async function checkEveryBlock({ snapshot }: TableData): Promise<void> {
  if (snapshot?.file) for await (const _ of encodeParts(snapshot));
}
