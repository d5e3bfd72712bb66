// Releases 0.1.0 and 0.2.0 kept a table in these files of the data folder, and each had NAME.new and NAME.old beside it
// while it was replaced:
//
//   TABLE.notes, TABLE.snapshot, TABLE.changes/STREAM-NUMBER, TABLE.history/index, TABLE.history/ID
//
// A sidecar that finds them serves from them, and leaves them as they are until its ports are open: up to then the pod
// may get its old image back. Then it writes the table's folder and removes them, and the rows stand still meanwhile. So
// old notes or an old snapshot are never older than the folder, and they count whenever they are there.
import { readdir, rm, rmdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { asProblem } from '../base/problem.ts';
import type { Millis } from '../base/units.ts';
import type { KeptVersion } from '../protocol/report.ts';
import type { Memory } from '../snapshot/snapshot.ts';
import { freeTableData, newOverlay, type TableData } from '../snapshot/table-data.ts';
import { checkChangeable } from '../store/disk.ts';
import type { TableFolder } from '../store/folder.ts';
import { replayLog } from '../store/log-file.ts';
import { writeRows } from '../store/rows-file.ts';
import type { TableStore } from '../store/store.ts';
import type { Table } from '../table/table.ts';
import { readOldJson, readOldSnapshot, rewriteOldSnapshot } from './files-format-1.ts';
import { parseOrder } from './order.ts';

/** A job looks at the file that it maps every 50 ms. The file's room is free only once the job has let go of it. */
const UNMAP_TIME: Millis = 250;

// A table's name may have dots, so TABLE.history may also be the folder of another table. Only these names are ours.
const LOG_NAME = /^[0-9a-f]{16}-\d+(\.new|\.old)?$/;
const HISTORY_NAME = /^(index|\d+-[0-9a-f]+)(\.new|\.old)?$/;

type Opened = TableData | 'unusable' | undefined;

export interface ConversionOptions {
  memory: Memory;
  tableOf?(spec: unknown): Table;
  /** Resolves when the sidecar's ports are open. */
  serving: Promise<void>;
  /** Waits as long as the container's CPU limit asks for. */
  rest(): Promise<void>;
}

/** The files of format 1 that one table has. */
export class OldFiles {
  /** Each old file's path, by what follows the table's name and a dot in it. */
  readonly #paths: Map<string, string>;
  readonly #prefix: string;
  readonly #name: string;

  private constructor(prefix: string, name: string, ends: string[]) {
    this.#paths = new Map(ends.map((end) => [end, prefix + end]));
    this.#prefix = prefix;
    this.#name = name;
  }

  /** Undefined if the table has none. */
  static async find(dataFolder: string, name: string): Promise<OldFiles | undefined> {
    const prefix = join(dataFolder, `${name}.`);
    const present = await filesIn(dataFolder);
    const inside = async (folder: string, names: RegExp) =>
      (await filesIn(prefix + folder)).filter((each) => names.test(each)).map((each) => `${folder}/${each}`);
    // They are removed in this order. Notes with no snapshot would say that an old sidecar had lost its rows.
    const ends = ['notes.new', 'notes.old', 'notes', 'snapshot.new', 'snapshot.old', 'snapshot', 'probe']
      .filter((end) => present.includes(`${name}.${end}`))
      .concat(await inside('changes', LOG_NAME), await inside('history', HISTORY_NAME));
    return ends.length > 0 ? new OldFiles(prefix, name, ends) : undefined;
  }

  get paths(): string[] {
    return [...this.#paths.values()];
  }

  /** In place of the store's own `open`. The conversion goes on by itself, once the sidecar serves. */
  async open(store: TableStore, options: ConversionOptions): Promise<Opened> {
    const folder = store.folder as TableFolder;
    // If neither is there, the sidecar was killed while it converted the history.
    const oldCounts = (this.#pathOf('notes') ?? this.#pathOf('snapshot')) !== undefined;
    const found = oldCounts
      ? await this.#readCurrent(folder, options.memory)
      : await store.open(options.memory, options.tableOf);
    const data = typeof found === 'object' ? found : undefined;
    store.incoming = await this.#readHistory(folder);
    folder.superseded = [...this.#paths].flatMap(([end, path]) => (end.startsWith('history/') ? [] : path));
    const convert = async (): Promise<void> => {
      await options.serving;
      const saved = !oldCounts || (await this.#saveCurrent(folder, found, options));
      if (!oldCounts) await removeAll(folder.superseded.splice(0));
      // The failure has removed the old snapshot. Its room serves each earlier version in turn, and last the current one.
      if (!saved) await sleep(UNMAP_TIME);
      await this.#convertHistory(store, folder, options);
      if (!saved) await this.#saveCurrent(folder, found, options);
      for (const each of ['changes', 'history']) await rmdir(this.#prefix + each).catch(() => {});
    };
    void store.hold(data, convert);
    return found === 'tooLarge' ? 'unusable' : found;
  }

  /** If a crash came between the two renames of a file, it is found under its second name. */
  #pathOf(end: string): string | undefined {
    return this.#paths.get(end) ?? this.#paths.get(`${end}.old`);
  }

  async #readJson(folder: TableFolder, end: string): Promise<unknown> {
    const path = this.#pathOf(end);
    return path && readOldJson(path).catch((error) => folder.warn(`cannot use ${path}`, error));
  }

  async #readCurrent(folder: TableFolder, memory: Memory): Promise<Opened | 'tooLarge'> {
    // If the folder has a version, an old sidecar has run since, or that version is the old files' own.
    await folder.open();
    await folder.withdraw();
    const notes = (await this.#readJson(folder, 'notes')) as { order?: unknown } | undefined;
    if (notes) await folder.writeNotes({ ...notes, order: parseOrder(JSON.stringify(notes.order)) });
    const path = this.#pathOf('snapshot');
    let data: TableData | undefined;
    try {
      if (!path) return undefined;
      // No table's name begins with a dot.
      await checkChangeable(join(dirname(path), `.${this.#name}.probe`));
      data = await readOldSnapshot(path, this.#name, memory);
      if (data.meta.stream) await this.#replay(data);
      return data;
    } catch (error) {
      if (data) freeTableData(data);
      folder.warn(`cannot use ${path}`, error);
      return asProblem(error).reason === 'OutOfMemory' ? 'tooLarge' : 'unusable';
    }
  }

  async #replay(data: TableData): Promise<void> {
    data.overlay = newOverlay(data);
    const { stream, number, needs } = data.overlay.stamp;
    const path = this.#pathOf(`changes/${stream}-${number}`);
    if (path) await replayLog(path, data.overlay, Number.POSITIVE_INFINITY);
    if (!path || data.overlay.position.number < needs) throw new Error('its log is missing, or cut short');
  }

  async #readHistory(folder: TableFolder): Promise<KeptVersion[]> {
    type Entry = Pick<KeptVersion, 'id' | 'asOf' | 'rows' | 'bytes'> & { rowsHash: string };
    const entries = ((await this.#readJson(folder, 'history/index')) ?? []) as Entry[];
    return entries
      .filter(({ id }) => this.#pathOf(`history/${id}`))
      .map(({ id, rowsHash: key, asOf, rows, bytes }) => ({ id, snapshot: id, key, asOf, rows, bytes }));
  }

  /** Also removes the old notes, snapshot and logs. False if the folder did not take the data. */
  async #saveCurrent(folder: TableFolder, found: Opened | 'tooLarge', { rest }: ConversionOptions): Promise<boolean> {
    // A keeper's file may be the only copy, and a pod with more memory can use it. It goes at the next load.
    if (found === 'tooLarge') return true;
    if (typeof found !== 'object') return folder.withdraw().then(() => true);
    const file = folder.newRows();
    // `save` meets the same failure, and deals with it.
    if (found.snapshot) await writeRows(file, found.snapshot, rest).catch(() => {});
    return folder.save(found, folder.manifest.history, file);
  }

  /** The oldest goes first, and each goes to the front. So the order is right after a kill at any point too. */
  async #convertHistory(store: TableStore, folder: TableFolder, { rest }: ConversionOptions): Promise<void> {
    for (const kept of store.incoming.toReversed()) {
      const path = this.#pathOf(`history/${kept.id}`) as string;
      const file = folder.newRows();
      try {
        const old = await rewriteOldSnapshot(path, this.#name, file, rest);
        // A compaction may have merged changes into a snapshot of a stream, which its probe does not describe.
        const probe = old.stream ? undefined : old.probe;
        const meta = { ...old, snapshot: kept.id, asOf: kept.asOf, probe, stream: undefined };
        const others = folder.manifest.history.filter((each) => each.kept.id !== kept.id);
        store.incoming.pop();
        await folder.saveHistory([{ meta, rows: folder.adopt(file), kept }, ...others]);
      } catch (error) {
        store.incoming.pop();
        folder.warn(`cannot convert ${path}, so no rollback can bring it back`, error);
        await file.discard();
      }
      await removeAll([path]);
    }
    await removeAll([...this.#paths].flatMap(([end, path]) => (end.startsWith('history/') ? path : [])));
  }
}

async function filesIn(folder: string): Promise<string[]> {
  const entries = await readdir(folder, { withFileTypes: true }).catch(() => []);
  return entries.filter((entry) => entry.isFile()).map(({ name }) => name);
}

/** For files that do no harm if they stay. */
async function removeAll(paths: string[]): Promise<void> {
  for (const path of paths) await rm(path).catch(() => {});
}
