import { LONGEST_TIMER } from '../../base/async/deadline.ts';
import { Mutex } from '../../base/async/mutex.ts';
import { asProblem, Problem } from '../../base/problem.ts';
import { formatDuration, type Millis, SECOND } from '../../base/units.ts';
import type { Cache } from '../../cache/cache.ts';
import { Counters } from '../../cache/counters.ts';
import { OldFiles } from '../../migrations/files.ts';
import { freeTableData, type TableData } from '../../snapshot/table-data.ts';
import { TableFolder } from '../../store/folder.ts';
import type { StoredEarlier } from '../../store/manifest.ts';
import { writeRows } from '../../store/rows-file.ts';
import { TableStore } from '../../store/store.ts';
import { tooManyRowsIn } from '../../table/join-rows.ts';
import { parseTable, type Table } from '../../table/table.ts';
import { type Context, heldHere } from '../context.ts';
import { Journal } from '../follow/journal.ts';
import { Pacer } from '../load/pacer.ts';
import { REBUILD_FACTOR, type RunningLoad } from '../load/pool.ts';
import {
  type AnyLoad,
  type LoadOptions,
  type LoadResult,
  poolBytes,
  rebuildBytes,
  runLoad,
  scans,
} from '../load/run-load.ts';
import { ServedData } from './served-data.ts';
import type { Outcome } from './task-run.ts';

/** About the CPU that it takes to end a scan's thread, and again to free the old snapshot and its file. */
const BURST: Millis = 50;

type LoadKind = AnyLoad['kind'];

interface LoadCount {
  kind: LoadKind;
  result: Outcome | 'failed';
  count: number;
}

/** The data that is in service, and the one way to replace it: build aside, hand to the store, serve, free. */
export class TableSlot {
  served?: ServedData;
  /** What answers, or why nothing does. */
  cache: Cache | Problem;
  /** Why the last load failed, if it did. */
  failure?: Problem;
  /** What the load that is under way waits for, if it does. */
  waiting?: string;
  /** Held around `load`, and around the choice of what to load. */
  readonly mutex: Mutex = new Mutex();
  readonly store: TableStore;
  readonly journal: Journal;
  readonly counters: Counters = new Counters();
  readonly loads: LoadCount[] = [];
  nullKeyRows = 0;
  lastLoadSeconds?: number;
  readonly #name: string;
  readonly #context: Context;
  #bytes = 0;
  /** The newest settings that are known for each track, by its key. */
  #settings = new Map<string, Table>();
  /** The load under way is of a spec that reads keys from the source. */
  #loadsFetching = false;

  constructor(name: string, context: Context) {
    this.#name = name;
    this.#context = context;
    this.store = new TableStore(name, context.data && new TableFolder(context.data, name, context.log));
    this.journal = new Journal(context.pool, this.store);
    this.journal.events.on('moved', () => {
      const { overlay } = this.journal;
      if (overlay) this.served?.freshness?.follow(overlay, this.journal.sourceTime);
    });
    this.cache = new Problem('NotLoaded', `the table is not loaded yet`, name);
  }

  /** The data in service, unless its file is damaged. If so, the pod needs a load as one with no data does. */
  get sound(): ServedData | undefined {
    return this.served?.snapshot?.file?.damage ? undefined : this.served;
  }

  /** What the data in service takes of the pool. */
  get bytes(): number {
    return this.#bytes + (this.served?.overlay?.bytes ?? 0);
  }

  /** Whether lookups read keys from the source, or will after the load that is under way. */
  get fetches(): boolean {
    return this.#loadsFetching || this.served?.source !== undefined;
  }

  get needsCompaction(): boolean {
    const { sound } = this;
    return sound !== undefined && !sound.retained && (this.journal.needsCompaction || sound.isMisplaced);
  }

  /** Serves what an earlier run left on disk, if that takes at most `room`. `serving` resolves when the ports are open. */
  async restore(room: number, serving: Promise<void>): Promise<void> {
    const began = performance.now();
    const take = (bytes: number): void => {
      if (bytes > room) throw new Problem('OutOfMemory', "it does not fit in the sidecar's memory");
    };
    const pacer = new Pacer(this.#context.cpuLimit);
    const tableOf = (spec: unknown): Table => heldHere(this.#context, parseTable(this.#name, spec));
    const options = { memory: { take }, tableOf, serving, rest: () => pacer.rest() };
    const old = await this.#oldFiles();
    const data = await (old ? old.open(this.store, options) : this.store.open(options.memory, tableOf));
    if (data === 'unusable') return this.#count('restore', 'failed');
    if (!data) return;
    this.#serve(data);
    await this.#afterSwap(undefined, 'restore', began);
  }

  /** Takes the rows off the disk, those of an earlier release too, before any load that follows. */
  withdraw(): Promise<void> {
    return this.mutex.run(async () => this.store.withdraw((await this.#oldFiles())?.paths));
  }

  /**
   * Puts these specs' settings in force: at once for the track in service, and for any other when a load has made it. If
   * none is of the track in service, that keeps its settings.
   */
  takeSettings(tables: Table[]): void {
    this.#settings = new Map([this.served?.table ?? [], tables].flat().map((table) => [table.trackKey, table]));
    this.#applySettings();
  }

  /** Serves a spec that needs no load, where nothing is served. If the pod lacks the memory, that is its `failure`. */
  adopt(data: LoadResult): void {
    try {
      this.#context.checkFetchRoom(this.#name, data.table);
    } catch (error) {
      // Each tick tries again, since the pod may be resized.
      if (this.failure?.message !== asProblem(error).message) this.#fail('check', asProblem(error));
      return;
    }
    this.#bytes = poolBytes(data);
    this.#serve(data);
    void this.store.swap(data, {}, () => {});
  }

  /** Runs a load within the pool and `reload.timeout`, and serves what it gives. */
  async load(load: AnyLoad, options: LoadOptions, stopped: AbortSignal): Promise<Outcome> {
    const { target } = options;
    const { timeout } = target.table.reload;
    const late = new AbortController();
    const abortLate = () => late.abort(this.#timedOut(load.kind, timeout as Millis));
    const timer = timeout === undefined ? undefined : setTimeout(abortLate, Math.min(timeout, LONGEST_TIMER));
    const signal = timer ? AbortSignal.any([stopped, late.signal]) : stopped;
    const request = {
      table: this.#name,
      scans: scans(load, options),
      expected: scans(load, options) ? Math.ceil(rebuildBytes(target.table, this.served) * REBUILD_FACTOR) : 0,
      onWait: (why?: string) => this.#setWaiting(why),
    };
    try {
      if (target.table.mode !== 'replicated') {
        this.#context.checkFetchRoom(this.#name, target.table);
        this.#loadsFetching = true;
      }
      return await this.#context.pool.run(request, signal, (running) => this.#run(load, options, signal, running));
    } catch (error) {
      if (stopped.aborted) {
        this.#count(load.kind, 'stopped');
        throw error;
      }
      const problem = asProblem(late.signal.reason ?? error);
      this.#fail(load.kind, problem);
      throw problem;
    } finally {
      this.#loadsFetching = false;
      clearTimeout(timer);
    }
  }

  /** Lets `use` read an earlier version of the spec in service, within the pool. */
  withEarlier(version: StoredEarlier, signal: AbortSignal, use: (data: TableData) => Promise<void>): Promise<void> {
    const { table } = this.served as ServedData;
    const request = { table: this.#name, scans: false, expected: 0, onWait: () => {} };
    return this.#context.pool.run(request, signal, ({ lease }) => this.store.withEarlier(version, table, lease, use));
  }

  /** The caller has aborted its loads, and no lookup will come. */
  close(): Promise<void> {
    return this.mutex.run(async () => {
      await this.store.close();
      this.journal.room.close();
      this.journal.events.emit('moved');
      await this.served?.retire();
    });
  }

  async #oldFiles(): Promise<OldFiles | undefined> {
    return this.#context.data && OldFiles.find(this.#context.data.path, this.#name);
  }

  async #run(load: AnyLoad, options: LoadOptions, signal: AbortSignal, running: RunningLoad) {
    const { served, store } = this;
    const context = this.#context;
    const [began, beganAt] = [performance.now(), context.now()];
    const restores = load.kind === 'restore';
    const file = restores ? undefined : store.folder?.newRows();
    const run = { ...options, context, signal, running, served, store, file };
    const data = await runLoad(load, run).catch(async (error) => {
      await file?.discard();
      throw error;
    });
    if (!data) {
      if (load.kind === 'scan' && load.unchangedIf === served?.meta.probe) served?.freshness?.verify(beganAt);
      this.#count(load.kind, 'unchanged');
      return 'unchanged';
    }
    // The file is finished before the swap, since change sets wait for that. If this fails, the store deals with it.
    if (file && data.snapshot) {
      const pacer = new Pacer(context.cpuLimit);
      const built = load.kind !== 'copy';
      if (scans(load, options)) await pacer.restFor(BURST);
      await writeRows(file, data.snapshot, () => pacer.rest()).catch(() => {});
      if (built) await pacer.restFor(BURST);
    }
    let old: ServedData | undefined;
    try {
      await store.swap(data, { file, history: options.history, restores }, () => {
        old = this.served;
        this.#serve(data);
      });
    } catch (error) {
      await file?.discard();
      freeTableData(data);
      throw error;
    }
    await this.#afterSwap(old, load.kind, began);
    if (load.kind === 'scan' || load.kind === 'copy') this.#noteOddRows(data);
    return 'done';
  }

  #noteOddRows({ table, snapshot, badValues = 0 }: LoadResult): void {
    const { cutRows = 0, nullKeys = 0, keysOverLimit } = snapshot?.header ?? {};
    if (table.onTooManyRows === 'Cut') this.counters.cutRows += cutRows;
    this.nullKeyRows += nullKeys;
    this.counters.badValues += badValues;
    if (!keysOverLimit) return;
    const { message, reason } = tooManyRowsIn(table, keysOverLimit);
    this.#context.log.warn(message, { table: this.#name, reason, keys: keysOverLimit });
  }

  /** Counts and logs the load whose data is now in service, and frees the data that it has replaced. */
  async #afterSwap(old: ServedData | undefined, kind: LoadKind, began: number): Promise<void> {
    const served = this.served as ServedData;
    const { roll, snapshot, rows, bytes } = served.serving();
    const seconds = Math.round(performance.now() - began) / SECOND;
    this.#count(kind, 'done');
    if (served.snapshot && served.snapshot !== old?.snapshot && kind !== 'compact') this.lastLoadSeconds = seconds;
    this.#context.log.info('loaded', { table: this.#name, kind, roll, snapshot, rows, bytes, seconds });
    await old?.retire(served);
    this.#bytes = poolBytes(served);
  }

  #serve(data: LoadResult): void {
    this.served = new ServedData(data, this.counters, this.#context, this.served);
    this.cache = this.served.cache;
    this.failure = undefined;
    if (data.snapshot?.file) data.snapshot.file.onDamage = (damage) => this.#noteDamage(damage);
    // The settings may have been edited while the load ran.
    this.#applySettings();
    this.journal.events.emit('moved');
    this.#context.changed();
  }

  #noteDamage({ message, reason }: Problem): void {
    this.#context.log.error(message, { table: this.#name, reason });
    this.#context.changed();
  }

  #applySettings(): void {
    const table = this.served && this.#settings.get(this.served.table.trackKey);
    if (table) this.served?.takeSettings(table);
  }

  #setWaiting(why: string | undefined): void {
    if (why === this.waiting) return;
    this.waiting = why;
    this.#context.changed();
  }

  #timedOut(kind: LoadKind, timeout: Millis): Problem {
    const what = `the ${kind} took longer than reload.timeout (${formatDuration(timeout)})`;
    const reason = kind === 'copy' ? 'CopyFailed' : 'SourceUnavailable';
    return new Problem(reason, this.waiting ? `${what}: ${this.waiting}` : what, this.#name);
  }

  #fail(kind: LoadKind, problem: Problem): void {
    const table = this.#name;
    this.failure = problem;
    this.#count(kind, 'failed');
    this.#context.log.error(problem.message, { table, kind, reason: problem.reason });
    if (!this.served) this.cache = new Problem('NotLoaded', `the table is not loaded: ${problem.cause}`, table);
  }

  #count(kind: LoadKind, result: LoadCount['result']): void {
    const entry = this.loads.find((each) => each.kind === kind && each.result === result);
    if (entry) entry.count++;
    else this.loads.push({ kind, result, count: 1 });
  }
}
