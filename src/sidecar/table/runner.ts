import { isDeepStrictEqual } from 'node:util';
import { asProblem, Problem } from '../../base/problem.ts';
import { type Millis, SECOND } from '../../base/units.ts';
import type { Cache } from '../../cache/cache.ts';
import { type Load, ORDER_PREFIX, type Order, type Task } from '../../protocol/order.ts';
import type { Shape, TableReport } from '../../protocol/report.ts';
import type { Place, ServedTable } from '../../server/catalog.ts';
import type { Shares } from '../../snapshot/snapshot.ts';
import type { Spec } from '../../table/schema.ts';
import { checkTable, hasSnapshot, parseTable, type Table } from '../../table/table.ts';
import { type Context, heldHere } from '../context.ts';
import { Following } from '../follow/following.ts';
import type { Journal } from '../follow/journal.ts';
import { type LoadOptions, type LoadTarget, unchecked } from '../load/run-load.ts';
import { sendEarlier } from '../peers/history.ts';
import type { PeerTable, SendVersion } from '../peers/server.ts';
import { TableCommits } from './commits.ts';
import { KeeperWork } from './keeper-work.ts';
import { OwnLoads, ownScanDelay } from './own-loads.ts';
import { ShareLoads } from './share-loads.ts';
import { TableSlot } from './slot.ts';
import { type Outcome, reported, TaskRun } from './task-run.ts';

/** What a sidecar remembers of a table, beside the data that it serves. */
interface SavedState {
  order?: Order;
  /** The spec in service, whose settings may be newer than its data, and may be in no order. */
  spec?: Spec;
  claims?: Shares;
  shape?: Shape;
}

/** One table in one sidecar: it applies its orders, and reports what came of them. */
export class TableRunner implements ServedTable, PeerTable {
  readonly name: string;
  readonly slot: TableSlot;
  readonly commits: TableCommits;
  readonly #context: Context;
  readonly #following: Following;
  readonly #shares: ShareLoads;
  readonly #ownLoads: OwnLoads;
  readonly #keeperWork: KeeperWork;
  readonly #closed = new AbortController();
  readonly #jitter = Math.random();
  #order?: Order;
  /** The order's tracks, the best first. */
  #targets: LoadTarget[] = [];
  /** Why there is no order. */
  #orderError: Problem;
  #task?: TaskRun;
  /** No operator has polled for so long that the pod loads for itself. */
  #isAlone = false;
  #compaction?: Promise<Outcome>;
  /** Why the last compaction of the data in service failed, if it did. */
  #compactionError?: Problem;
  /** The state as it is on disk. */
  #saved: SavedState = {};

  constructor(name: string, context: Context) {
    this.name = name;
    this.#context = context;
    this.slot = new TableSlot(name, context);
    this.commits = new TableCommits(this.slot, context);
    this.#following = new Following(name, this.slot, context);
    this.#ownLoads = new OwnLoads(context);
    this.#keeperWork = new KeeperWork(name, this.slot, context);
    const shared = {
      name,
      slot: this.slot,
      following: this.#following,
      closed: this.#closed.signal,
      spec: () => this.spec,
      order: () => this.#order,
      isAlone: () => this.#isAlone,
      saveState: () => this.#saveState(),
    };
    this.#shares = new ShareLoads(shared, context);
    this.#orderError = new Problem(
      'NotLoaded',
      `the pod's annotation ${ORDER_PREFIX}${name} is missing or unreadable`,
      name,
    );
  }

  /** The spec in service, else the one ordered. Absent until an order has come. */
  get spec(): Table | undefined {
    return (this.slot.served ?? this.#targets[0])?.table;
  }

  /** Every spec that the pod serves, or may have to load. */
  get specs(): Table[] {
    return [this.slot.served, ...this.#targets].flatMap((each) => each?.table ?? []);
  }

  get table(): Table {
    const { spec } = this;
    if (!spec) throw this.#orderError;
    return spec;
  }

  get cache(): Cache | Problem {
    return this.slot.cache;
  }

  /** Whether it reads keys from the source, for lookups or as a lead, or is about to. */
  get fetches(): boolean {
    return this.slot.fetches || this.commits.fetches || this.#following.fetches;
  }

  get snapshotFile(): string | undefined {
    const { folder } = this.slot.store;
    return this.#context.data?.mapped && !folder?.outdated ? folder?.manifestPath : undefined;
  }

  /** `room` is the most memory that its snapshot may take. `serving` resolves when the sidecar's ports are open. */
  async restore(room: number, serving: Promise<void>): Promise<void> {
    await this.slot.restore(room, serving);
    // What a keeper finds on its volume may be another pod's order.
    if (!this.#context.pod?.keeper) this.#saved = this.slot.store.folder?.notes ?? {};
    const { value: table } = checkTable(this.name, this.#saved.spec);
    if (table) this.slot.takeSettings([heldHere(this.#context, table)]);
    this.#shares.claims.standing = this.#shares.held ?? this.#saved.claims ?? this.#shares.claims.standing;
    if (this.#saved.order) this.applyOrder(this.#saved.order);
  }

  applyOrder(order: Order): void {
    const last = this.#order?.id ?? Number.NEGATIVE_INFINITY;
    if (order.id < last) this.#context.log.warn('ignored an older annotation', { table: this.name, id: order.id });
    if (order.id <= last) return;
    const task = order.task?.instance === this.#context.instance ? order.task : undefined;
    try {
      this.#targets = order.tracks.map(({ spec, roll, baseline }) => {
        return { table: heldHere(this.#context, parseTable(this.name, spec)), uid: order.uid, roll, baseline };
      });
    } catch (error) {
      this.#refuse(asProblem(error), task);
      return;
    }
    this.#order = order;
    const before = this.slot.served?.table.specHash;
    this.slot.takeSettings(this.#targets.map(({ table }) => table));
    // The edit may mend what made a compaction, or a scan of shares, fail.
    if (this.slot.served?.table.specHash !== before) {
      this.#ownLoads.endBackoff();
      this.#compactionError = undefined;
    }
    this.#following.update(order);
    if (task) this.#startTask(task, (signal) => this.#runTask(task, signal));
    this.tick(0);
    this.#context.changed();
  }

  /** Does what no order asks for. `unpolled` is how long ago an operator was last heard. */
  tick(unpolled: Millis): void {
    void this.#saveState();
    void this.slot.store.withdrawOutdated();
    const { served, mutex } = this.slot;
    const order = this.#order;
    const [target, ...fallbacks] = this.#targets;
    const confirmed = order?.confirmed;
    if (confirmed && confirmed.roll === served?.meta.roll && order.uid === served.meta.uid) {
      served.freshness?.verify(confirmed.at);
    }
    if (this.#closed.signal.aborted) return;
    this.commits.update(order);
    this.#following.update(order);
    this.#keeperWork.update(order?.keeper);
    this.#isAlone = unpolled > ownScanDelay(order?.pods, this.#jitter);
    this.#shares.scanForClaims();
    if (this.#task?.running) return;
    // A keeper whose table has lost its `maxDisk` must not move every row into its memory. The next roll takes them away.
    const isUnkept = this.#context.pod?.keeper && served?.table.mode === 'partitioned';
    if (this.slot.needsCompaction && !isUnkept)
      this.#ownLoads.start((signal) => mutex.run(() => this.#compact(signal), signal));
    if (this.#shares.lacking && this.#shares.mayScan) {
      this.#ownLoads.start((signal) =>
        mutex.run(() => this.#shares.scan(this.#shares.claims.standing, signal), signal),
      );
    }
    if (this.slot.sound || !order || !target) return;
    if (!served && target.table.mode !== 'replicated' && fallbacks.length === 0) {
      this.#ownLoads.stop();
      this.slot.adopt(unchecked(target, this.#context.now()));
    } else if (this.#isAlone) {
      const allowed = this.#targets.filter(({ table }) => !order.noScan || (!served && table.mode !== 'replicated'));
      if (allowed.length > 0)
        this.#ownLoads.start((signal) => mutex.run(() => this.#loadAlone(allowed, fallbacks, signal), signal));
    }
  }

  claim(share: number, of: number): Promise<void> {
    return this.#shares.claims.claim(share, of);
  }

  settled(): Promise<void> {
    return this.slot.store.settled();
  }

  async inspect(place: Place, key: string): Promise<object> {
    // A pod that nobody asks does not pay for the code.
    return (await import('../inspect/inspect.ts')).inspect(this, this.#context, place, key);
  }

  allows(fingerprint: string): boolean {
    return this.#order?.allow?.includes(fingerprint) ?? false;
  }

  journalFor(fingerprint: string): Journal | undefined {
    const allowed = this.allows(fingerprint) || this.#order?.follow?.followers?.includes(fingerprint);
    return allowed ? this.slot.journal : undefined;
  }

  async retain(send: SendVersion, earlier?: string): Promise<void> {
    if (earlier !== undefined) return sendEarlier(earlier, this.slot, send, this.#closed.signal);
    await this.slot.journal.beforeCopy();
    // A compaction would cut the copy off, or drop the change sets that it lacks, and the peer would scan.
    if (this.#compaction) this.#ownLoads.stop();
    await this.#compaction?.catch(() => {});
    return this.slot.served?.retain(send) ?? send(undefined, this.#closed.signal);
  }

  /** Why the job should not start yet. */
  unready(): Problem | undefined {
    const { cache, failure } = this.slot;
    if (!this.spec) return this.#orderError;
    if (cache instanceof Problem) return cache;
    return this.#shares.lacking
      ? (failure ?? new Problem('NotLoaded', `its shares are loading`, this.name))
      : undefined;
  }

  condition(): ReturnType<ServedTable['condition']> {
    const { served, failure } = this.slot;
    const failing = this.#error ?? (this.unready() && failure);
    const state = failing ? 'failing' : this.unready() ? 'loading' : 'ready';
    if (!served?.freshness) return { state, ageSeconds: null };
    const { age, asOf, verifiedAt } = served.freshness;
    return { state, ageSeconds: Math.round(age) / SECOND, asOf, verifiedAt };
  }

  report(): TableReport {
    const error = this.#error;
    const task = this.#task;
    const { store, waiting } = this.slot;
    const { history } = store;
    return {
      order: this.#order?.id,
      serving: this.slot.sound?.serving(),
      shape: this.#shape,
      claimedAt: this.#shares.claimedAt,
      history: history.length > 0 ? history : undefined,
      task: task && { ...task.report, waiting: task.running ? waiting : undefined },
      follow: this.#following.report(),
      compactionError: this.#compactionError && reported(this.#compactionError),
      keeper: this.#keeperWork.report(),
      error: error && reported(error),
    };
  }

  async close(): Promise<void> {
    this.#closed.abort();
    this.#task?.stop();
    this.#ownLoads.stop();
    this.#shares.claims.close();
    this.#keeperWork.update(undefined);
    await Promise.all([this.#following.close(), this.commits.close(), this.slot.close()]);
  }

  get #error(): Problem | undefined {
    if (!this.spec) return this.#orderError;
    return this.slot.served?.source?.error ?? (this.unready() && this.#ownLoads.failure);
  }

  /** The columns that the job relies on. Kept on disk apart from the snapshot, which may be damaged. */
  get #shape(): Shape | undefined {
    const { served } = this.slot;
    return served?.proven ? served.shape : this.#saved.shape;
  }

  async #saveState(): Promise<void> {
    const saved = {
      order: this.#order,
      spec: this.slot.served?.table.spec,
      claims: this.#shares.claims.standing,
      shape: this.#shape,
    };
    if (!this.#context.pod || !saved.order || isDeepStrictEqual(saved, this.#saved)) return;
    this.#saved = saved;
    await this.slot.store.folder?.writeNotes(saved);
  }

  /** The order's track with this key. */
  #targetOf(key: string): LoadTarget | undefined {
    return this.#targets.find(({ table }) => table.trackKey === key);
  }

  /** The last good order stays. A task in the bad one fails, so that the operator need not wait for it. */
  #refuse(problem: Problem, task?: Task): void {
    this.#orderError = problem;
    this.#context.log.error(`ignored the operator's annotation: ${problem.message}`, { table: this.name });
    if (task) this.#startTask(task, () => Promise.reject(problem));
  }

  #startTask(task: Task, work: (signal: AbortSignal) => Promise<Outcome>): void {
    if (this.#task?.is(task)) {
      this.#task.stopAt(task.stopAt);
      return;
    }
    const run = new TaskRun(task, this.#context.now);
    this.#task?.stop();
    this.#ownLoads.stop();
    this.#task = run;
    void run.run(work).then(() => {
      const { state, roll } = run.report;
      if (state === 'failed' && task.kind === 'scan') this.#keeperWork.doubt(task.track);
      if (state === 'stopped') this.#context.log.info('stopped a load', { table: this.name, kind: task.kind, roll });
      this.tick(0);
      this.#context.changed();
    });
  }

  #runTask(task: Task, signal: AbortSignal): Promise<Outcome> {
    const target = this.#targetOf(task.track);
    if (!target) throw new Problem('Internal', 'the operator asked for a load, and sent no spec for it', this.name);
    return this.slot.mutex.run(() => this.#load(task, target, signal, task), signal);
  }

  async #load(load: Load, track: LoadTarget, signal: AbortSignal, task?: Task): Promise<Outcome> {
    const options: LoadOptions = {
      target: { ...track, roll: task?.roll ?? track.roll },
      baselines: this.#following.baselinesFor(track),
      expiresAt: task?.expiresAt,
      history: task?.history,
    };
    const run = (shares?: Shares): Promise<Outcome> =>
      this.#following.around(load, track.table, signal, (more) =>
        this.slot.load(load, { ...options, ...more, shares }, signal),
      );
    const outcome = await (track.table.mode === 'partitioned' ? this.#shares.around(load, run, signal) : run());
    if (outcome === 'done') this.#compactionError = undefined;
    return outcome;
  }

  async #compact(signal: AbortSignal): Promise<void> {
    const { served, needsCompaction } = this.slot;
    if (!served || !needsCompaction) return;
    this.#compaction = this.slot.load({ kind: 'compact' }, { target: { ...served.meta, table: served.table } }, signal);
    try {
      await this.#compaction;
      this.#compactionError = undefined;
    } catch (error) {
      if (!signal.aborted) this.#compactionError = asProblem(error);
      throw error;
    } finally {
      this.#compaction = undefined;
    }
  }

  /** With no operator: loads the first of these tracks that works. A fall-back has been verified, so it needs no check. */
  async #loadAlone(targets: LoadTarget[], fallbacks: LoadTarget[], signal: AbortSignal): Promise<void> {
    this.#context.log.warn('no operator polls this pod, so it scans for itself', { table: this.name });
    for (const target of targets) {
      if (fallbacks.includes(target) && target.table.mode !== 'replicated') {
        return this.slot.adopt(unchecked(target, this.#context.now()));
      }
      try {
        return void (await this.#load({ kind: hasSnapshot(target.table) ? 'scan' : 'check' }, target, signal));
      } catch (error) {
        if (signal.aborted || target === targets.at(-1)) throw error;
      }
    }
  }
}
