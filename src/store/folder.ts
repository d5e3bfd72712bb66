import { randomBytes } from 'node:crypto';
import { readdir, readFile, rename, rm, truncate } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { Mutex } from '../base/async/mutex.ts';
import type { Log } from '../base/log.ts';
import { messageOf } from '../base/problem.ts';
import type { Memory } from '../snapshot/snapshot.ts';
import { freeTableData, newOverlay, type TableData } from '../snapshot/table-data.ts';
import type { Table } from '../table/table.ts';
import { checkChangeable, type DataFolder, hasCode, NewFile, syncFolder } from './disk.ts';
import { decodeFrame, encodeFrame } from './frame.ts';
import { LogWriter, replayLog } from './log-file.ts';
import { type Manifest, needsLog, type StoredEarlier, type StoredVersion } from './manifest.ts';
import { mappingOf } from './mapping.ts';
import { readRows, writeRows } from './rows-file.ts';
import { openRows } from './rows-reader.ts';

const SUBFOLDERS = ['rows', 'log'];

/**
 * One table's folder. Its manifest never names older rows than those in service: if a write fails, the current version
 * is withdrawn. So a disk error is logged, and costs nothing but the copy on disk. Only TableStore changes versions in
 * it, one change at a time.
 */
export class TableFolder {
  readonly manifestPath: string;
  /** What the manifest says. After a failed write it is what the manifest should say. */
  manifest: Manifest = { history: [] };
  /** What the sidecar remembers beside its data. */
  notes?: unknown;
  /** Files outside the folder that hold the table's rows. They go, in this order, once the current version changes. */
  superseded: string[] = [];
  /** The disk may name older rows than those in service, and refuses to take them back. No job may read it. */
  outdated = false;
  readonly #data: DataFolder;
  readonly #path: string;
  readonly #table: string;
  readonly #log: Log;
  readonly #notesWrites = new Mutex();
  /** The rows files and logs that may be on disk, but for those that a load is still writing. */
  readonly #files = new Set<string>();
  #writer?: LogWriter;
  #removals: Promise<unknown> = Promise.resolve();

  constructor(data: DataFolder, table: string, log: Log) {
    this.#data = data;
    this.#path = join(data.path, table);
    this.#table = table;
    this.#log = log;
    this.manifestPath = join(this.#path, 'manifest');
  }

  /** Reads the notes and the manifest, and removes the files that it does not name. False if it cannot be trusted. */
  async open(): Promise<boolean> {
    this.notes = await this.#readFrame('notes').catch((error) => this.warn('cannot use its notes', error));
    await this.list();
    try {
      const manifest = (await this.#readFrame('manifest')) as Manifest | undefined;
      const history = manifest?.history.filter((version) => filesOf(version).every((file) => this.#files.has(file)));
      this.manifest = { ...manifest, history: history ?? [] };
      if (manifest?.current) await checkChangeable(join(this.#path, 'probe'));
      this.#removeUnnamed();
      return true;
    } catch (error) {
      this.warn(`cannot use ${this.manifestPath}`, error);
      await this.withdraw();
      return false;
    }
  }

  /** Takes note of the files that an earlier run left, so that those which no manifest names are removed. */
  async list(): Promise<void> {
    for (const subfolder of SUBFOLDERS) {
      const names = await readdir(join(this.#path, subfolder)).catch(() => []);
      for (const name of names) this.#files.add(`${subfolder}/${name}`);
    }
  }

  /** Reads a version into the table's storage. If it is of a stream, further change sets go to its log. After a failure no memory stays behind. */
  async read({ meta, rows, log, sequence = 0 }: StoredVersion, table: Table, memory: Memory): Promise<TableData> {
    const data: TableData = { table, meta };
    const file = rows && join(this.#path, rows);
    if (file)
      data.snapshot = await (table.cache.storage === 'Disk'
        ? openRows(file, table.name, memory)
        : readRows(file, memory));
    if (!log) return data;
    try {
      const path = join(this.#path, log);
      data.overlay = newOverlay(data);
      const length = await replayLog(path, data.overlay, meta.stream ? Number.POSITIVE_INFINITY : sequence);
      if (data.overlay.position.number < sequence) throw new Error('its log is cut short');
      if (meta.stream) await truncate(path, length).then(() => this.#openLog(log));
      return data;
    } catch (error) {
      freeTableData(data);
      throw error;
    }
  }

  /** A rows file under a new name. No manifest names it, so it can be written while the table changes. */
  newRows(): NewFile {
    return new NewFile(join(this.#path, 'rows', randomBytes(8).toString('hex')), this.#data);
  }

  /** Takes over a file of `newRows`, and gives its name for a manifest. It is removed if the next one lacks it. */
  adopt({ path }: NewFile): string {
    const name = `${basename(dirname(path))}/${basename(path)}`;
    this.#files.add(name);
    return name;
  }

  /** Writes the data's rows and log, unless `files` has them, and gives its present version. Throws a disk's error. */
  async write(data: TableData, files: StoredVersion | NewFile = this.newRows()): Promise<StoredVersion> {
    const { meta, snapshot } = data;
    const overlay = needsLog(data) ? data.overlay : undefined;
    const sequence = overlay?.position.number;
    if (!(files instanceof NewFile)) return { meta, rows: files.rows, log: overlay && files.log, sequence };
    if (!snapshot) return { meta };
    const log = new NewFile(join(this.#path, 'log', basename(files.path)), this.#data);
    try {
      await writeRows(files, snapshot);
      if (overlay) await log.append(overlay.unmerged()).then(() => log.end());
      return { meta, rows: this.adopt(files), log: overlay && this.adopt(log), sequence };
    } catch (error) {
      await Promise.all([files.discard(), log.discard()]);
      throw error;
    }
  }

  /** Makes this data the current version, with `history` behind it. `files` is as for `write`. False if the disk failed. */
  async save(data: TableData, history: StoredEarlier[], files?: StoredVersion | NewFile): Promise<boolean> {
    try {
      const current = await this.write(data, files);
      await this.#commit({ current, mapping: mappingOf(data), history, label: data.table.spec });
      await this.#openLog(data.meta.stream && current.log);
      await this.#removeSuperseded();
      this.outdated = false;
      return true;
    } catch (error) {
      this.warn(`cannot write to ${this.#path}, so a crash would lose the table`, error);
      this.manifest = { history };
      await this.withdraw();
      return false;
    }
  }

  /** Changes the history alone. If the disk fails, the next manifest has it. */
  async saveHistory(history: StoredEarlier[]): Promise<void> {
    this.manifest = { ...this.manifest, history };
    await this.#commit(this.manifest).catch((error) => this.warn(`cannot write ${this.manifestPath}`, error));
  }

  /** Adds a change set or a heartbeat to the current version's log, and gives whether the log has grown. */
  async append(set: Buffer): Promise<boolean> {
    try {
      return (await this.#writer?.append(set)) ?? false;
    } catch (error) {
      this.warn(`cannot write to ${this.#path}, so a crash would lose the table`, error);
      await this.withdraw();
      return false;
    }
  }

  /** Takes the current version off the disk, so that neither a restart nor a job goes back to it. The history stays. */
  async withdraw(): Promise<void> {
    await this.#openLog(undefined);
    this.manifest = { history: this.manifest.history };
    const removeManifest = () => this.#removeForGood(this.manifestPath);
    try {
      // A full disk takes no new manifest, but lets one be removed.
      await (this.manifest.history.length > 0 ? this.#commit(this.manifest).catch(removeManifest) : removeManifest());
      this.#removeUnnamed();
      await this.#removeSuperseded();
      this.outdated = false;
    } catch (error) {
      if (!this.outdated) this.warn('cannot remove its old rows, so jobs are told not to map them', error);
      this.outdated = true;
    }
    await this.#removals;
  }

  /** If the disk fails, the old notes go too, since they would take the sidecar back in time. */
  writeNotes(notes: unknown): Promise<void> {
    this.notes = notes;
    const path = join(this.#path, 'notes');
    return this.#notesWrites.run(() =>
      this.#replace(path, notes, false).catch(async (error) => {
        this.warn(`cannot write ${path}, so a crash would lose it`, error);
        await rm(path).catch(() => {});
      }),
    );
  }

  async close(): Promise<void> {
    await this.#openLog(undefined);
    await this.#removals;
  }

  warn(what: string, error: unknown): undefined {
    this.#log.warn(`${what}: ${messageOf(error)}`, { table: this.#table });
  }

  async #commit(manifest: Manifest): Promise<void> {
    if (this.#data.durable) {
      const folders = [manifest.current ?? [], manifest.history].flat().flatMap(filesOf).map(dirname);
      // The folder itself comes last: it holds the names of its subfolders.
      for (const each of new Set(folders)) await syncFolder(join(this.#path, each));
      if (folders.length > 0) await syncFolder(this.#path);
    }
    await this.#replace(this.manifestPath, manifest, this.#data.mapped);
    this.manifest = manifest;
    this.#removeUnnamed();
  }

  /** Replaces a small file by one rename. */
  async #replace(path: string, value: unknown, mapped: boolean): Promise<void> {
    const { durable } = this.#data;
    const file = new NewFile(`${path}.new`, { durable, mapped });
    try {
      await file.append(encodeFrame(value)).then(() => file.end());
      await rename(file.path, path);
    } catch (error) {
      await file.discard();
      throw error;
    }
    if (durable) for (const folder of [this.#path, this.#data.path]) await syncFolder(folder);
  }

  /** Undefined if there is no such file. */
  #readFrame(name: string): Promise<unknown> {
    return readFile(join(this.#path, name)).then(decodeFrame, (error) => {
      if (!hasCode(error, 'ENOENT', 'ENOTDIR')) throw error;
    });
  }

  async #openLog(log: string | undefined): Promise<void> {
    await this.#writer?.close();
    this.#writer = undefined;
    if (log) this.#writer = await LogWriter.open(join(this.#path, log), this.#data.durable);
  }

  /** No swap waits for this, since freeing a large file's pages takes long. A file that stays is tried again next time. */
  #removeUnnamed(): void {
    const { current, history } = this.manifest;
    const named = [current ?? [], history].flat().flatMap(filesOf);
    const removals = [...this.#files]
      .filter((file) => !named.includes(file))
      .map((file) => rm(join(this.#path, file), { force: true }).then(() => this.#files.delete(file)));
    this.#removals = Promise.allSettled([this.#removals, ...removals]).then(() => {});
  }

  async #removeSuperseded(): Promise<void> {
    for (const path of this.superseded) await this.#removeForGood(path);
    this.superseded = [];
  }

  /** For a file that would take answers back in time if it came back after a node's crash. */
  async #removeForGood(path: string): Promise<void> {
    try {
      await rm(path);
    } catch (error) {
      if (hasCode(error, 'ENOENT', 'ENOTDIR')) return;
      throw error;
    }
    if (this.#data.durable) await syncFolder(dirname(path));
  }
}

function filesOf({ rows, log }: StoredVersion): string[] {
  return [rows ?? [], log ?? []].flat();
}
