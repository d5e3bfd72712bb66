import { backoff, jittered } from '../../base/async/backoff.ts';
import { pause } from '../../base/async/deadline.ts';
import { asProblem, messageOf, Problem } from '../../base/problem.ts';
import { MINUTE, type Millis, SECOND } from '../../base/units.ts';
import type { FollowOrder, LeadOrder } from '../../protocol/follow.ts';
import type { Load, Order } from '../../protocol/order.ts';
import type { Peer } from '../../protocol/peer.ts';
import type { FollowReport } from '../../protocol/report.ts';
import { Gap } from '../../snapshot/overlay.ts';
import { FeedLost } from '../../sources/feed.ts';
import type { Table } from '../../table/table.ts';
import type { Context } from '../context.ts';
import { NoRoom } from '../load/change-memory.ts';
import type { LoadOptions, LoadTarget } from '../load/run-load.ts';
import type { ServedData } from '../table/served-data.ts';
import type { TableSlot } from '../table/slot.ts';
import { reported } from '../table/task-run.ts';
import { catchUp } from './catch-up.ts';
import { followUpstream } from './follow-upstream.ts';
import { Lead, type Stamper } from './lead.ts';
import { RecentRows } from './recent-rows.ts';
import { type Rest, takeSteps } from './take-steps.ts';

/** A stream that has lived so many times as long as its first scan took shows that streams can last. */
const LASTING = 10;
/** So many failures in a row are not reported, if they are of a kind that usually passes by itself. */
const PATIENCE = 3;

/** Runs a load, with what following adds to it. */
type RunLoad<T> = (more: Pick<LoadOptions, 'stamp' | 'catchUp'>) => Promise<T>;

/** What the pod does for now. One with another key takes its place. */
interface Activity {
  key: unknown[];
  run(signal: AbortSignal): Promise<void>;
}

/** One table's part in following changes, as its order says: to lead, to ask for the scan that a lead needs, or to follow. */
export class Following {
  /** The pod has the memory to lead, and keeps it for as long as its order says to lead. */
  fetches = false;
  readonly #name: string;
  readonly #slot: TableSlot;
  readonly #context: Context;
  readonly #recent = new RecentRows();
  #order?: FollowOrder;
  #hold?: Order['hold'];
  #lead?: Lead;
  #running?: { key: unknown[]; stop: AbortController };
  #state?: FollowReport['state'];
  #error?: Problem;
  /** A load is under way whose snapshot could be older than the changes that come meanwhile. */
  #paused = false;
  /** The lead's scans since a stream last lasted, and when the present one will have. They space out the next. */
  #scans = 0;
  #lastsAt: Millis = 0;

  constructor(name: string, slot: TableSlot, context: Context) {
    this.#name = name;
    this.#slot = slot;
    this.#context = context;
  }

  /** Called with each order, after each load, and about once a second. */
  update(order: Order | undefined): void {
    this.#order = order?.follow;
    this.#hold = order?.hold;
    this.#review();
  }

  #review(): void {
    const order = this.#order;
    const { served, journal } = this.#slot;
    if (served) this.#recent.note(served);
    const suits = order?.lead && served && this.#lead?.suits(served.table, order.lead);
    if (!suits || this.#lead?.stream !== journal.overlay?.stamp.stream) this.#setLead(undefined);
    if (!order) this.#error = undefined;
    if (!order?.lead) this.fetches = false;
    const activity = this.#activity();
    const running = this.#running;
    if (activity && running && activity.key.every((part, i) => part === running.key[i])) return;
    running?.stop.abort();
    this.#state = undefined;
    this.#running = activity && { key: activity.key, stop: new AbortController() };
    if (this.#running) void activity?.run(this.#running.stop.signal);
  }

  /** Runs a load, and keeps it in step with the change sets. */
  async around<T>({ kind }: Load, table: Table, signal: AbortSignal, run: RunLoad<T>): Promise<T> {
    if (kind === 'scan') return this.#scan(table, signal, (stamp) => run({ stamp }));
    if (kind === 'restore') this.#pause(true);
    const pauseAndCatchUp: typeof catchUp = (...copy) => {
      this.#pause(true);
      return catchUp(...copy);
    };
    return run({ catchUp: pauseAndCatchUp }).finally(() => this.#pause(false));
  }

  /**
   * If this pod follows the changes of this track's roll, its own rows are the guard's baselines for a scan, since the
   * order's are coarse and late. So the scan that follows refused changes is refused too.
   */
  baselinesFor({ table, uid, roll }: LoadTarget): LoadOptions['baselines'] {
    const { served } = this.#slot;
    const current = served?.table.trackKey === table.trackKey && served.meta.uid === uid && served.meta.roll >= roll;
    // A pod with shares does not count the changes of the others.
    return current && served.overlay && table.mode === 'replicated' ? () => this.#recent.baselines(served) : undefined;
  }

  report(): FollowReport | undefined {
    const lag = this.#slot.served?.freshness?.lag;
    if (!this.#order || lag === undefined) return undefined;
    const state = this.#lead ? 'leading' : this.#state;
    return { state, lagSeconds: Math.max(0, Math.floor(lag / SECOND)), error: this.#error && reported(this.#error) };
  }

  async close(): Promise<void> {
    const lead = this.#lead;
    this.update(undefined);
    await lead?.release();
  }

  /** The lead's scan joins its stream, or else starts one. */
  async #scan<T>(table: Table, signal: AbortSignal, scan: (stamper?: Stamper) => Promise<T>): Promise<T> {
    const order = table.mode === 'replicated' ? this.#order?.lead : undefined;
    if (order && this.#lead?.suits(table, order)) return this.#lead.rescan(scan, signal);
    this.#pause(true);
    const lead = order && !this.#isHeld ? this.#newLead(table, order) : undefined;
    try {
      const began = performance.now();
      // A feed that cannot start must not keep the table from its reloads.
      const outcome = await scan(lead && (await this.#open(lead, signal)));
      if (lead) this.#scans++;
      if (lead && lead.stream === this.#slot.journal.overlay?.stamp.stream) {
        this.#setLead(lead);
        this.#error = undefined;
        this.#lastsAt = began + LASTING * (performance.now() - began);
      }
      return outcome;
    } finally {
      if (lead !== this.#lead) void lead?.release();
      this.#pause(false);
    }
  }

  /** Undefined if the pod cannot lead. The report then says why. */
  async #open(lead: Lead, signal: AbortSignal): Promise<Stamper | undefined> {
    try {
      this.#context.checkFetchRoom(this.#name);
      this.fetches = true;
      return await lead.open(signal);
    } catch (error) {
      this.#fail(error, signal);
      return undefined;
    }
  }

  #activity(): Activity | undefined {
    const { served, journal } = this.#slot;
    const { lead: order, upstream } = this.#order ?? {};
    const lead = this.#lead;
    // A pod with shares can follow, but not lead.
    if (this.#paused || !served?.snapshot || (order && served.table.mode !== 'replicated')) return undefined;
    if (order && this.#isHeld) return { key: ['held', lead], run: async () => lead?.release() };
    if (lead) return { key: ['lead', lead], run: (signal) => this.#runLead(lead, signal) };
    if (order) {
      const key = ['check', served.meta.roll, JSON.stringify(order.settings)];
      return { key, run: (signal) => this.#askForScan(order, signal) };
    }
    const stream = journal.overlay?.stamp.stream;
    if (!upstream || !stream) return undefined;
    const key = ['follow', stream, upstream.address, upstream.fingerprint];
    return { key, run: (signal) => this.#follow(upstream, signal) };
  }

  async #runLead(lead: Lead, signal: AbortSignal): Promise<void> {
    let failures = 0;
    const step = async (): Promise<Rest> => {
      if (this.#isHeld) this.#review();
      const began = performance.now();
      await lead.step(signal);
      signal.throwIfAborted();
      this.#recover();
      failures = 0;
      if (began > this.#lastsAt) this.#scans = 0;
      return lead.rest(this.#order?.lead as LeadOrder);
    };
    while (!signal.aborted) {
      try {
        await takeSteps(step, this.#slot.journal, signal);
      } catch (error) {
        // A stream that a hold has ended is no fault, and neither is a short wait for a compaction.
        const waitsForRoom = asProblem(error).reason === 'OutOfMemory' && failures <= PATIENCE;
        const expected = error instanceof FeedLost ? lead.released : waitsForRoom;
        if (!expected) this.#fail(error, signal);
        if (error instanceof FeedLost && lead === this.#lead) {
          this.#setLead(undefined);
          return this.#review();
        }
        await pause(jittered(backoff(failures++, SECOND / 4, 10 * SECOND)), signal);
      }
    }
  }

  /** Only once the feed is seen to work, so that a bad set-up costs no scan. It holds no slot while it waits. */
  async #askForScan(order: LeadOrder, signal: AbortSignal): Promise<void> {
    if (this.#scans > 0) await pause(backoff(this.#scans - 1, SECOND, 10 * MINUTE), signal);
    for (let failures = 0; !signal.aborted; failures++) {
      const lead = this.#newLead((this.#slot.served as ServedData).table, order);
      const works = await this.#open(lead, signal);
      await lead.release();
      if (signal.aborted) return;
      this.#state = works ? 'needsScan' : 'noFeed';
      // Why the last stream ended is worth showing until the next begins.
      if (works && !(this.#error instanceof FeedLost)) this.#error = undefined;
      this.#context.changed();
      if (works) return;
      await pause(jittered(backoff(failures, SECOND, 15 * SECOND)), signal);
    }
  }

  async #follow(peer: Peer, signal: AbortSignal): Promise<void> {
    const { pod } = this.#context;
    for (let failures = 0; pod && !signal.aborted; failures++) {
      const onProgress = (): void => {
        this.#recover();
        failures = 0;
      };
      try {
        await followUpstream({ links: pod.links, peer, table: this.#name }, this.#slot.journal, onProgress, signal);
      } catch (error) {
        const needsCopy = error instanceof Gap || (error instanceof NoRoom && error.hopeless);
        if (needsCopy && !signal.aborted) this.#state = 'needsCopy';
        // Each try at a set that does not fit would put off the upstream's compaction, which the copy needs.
        if (error instanceof NoRoom && error.hopeless) await pause(5 * SECOND, signal);
        const cause = `no changes come from pod ${peer.pod}: ${messageOf(error)}`;
        // The peer's order may come a little after this pod's.
        if (failures > PATIENCE) this.#fail(asProblem(error instanceof Problem ? error : cause, 'CopyFailed'), signal);
      }
      await pause(jittered(backoff(failures, 100, 2 * SECOND)), signal);
    }
  }

  get #isHeld(): boolean {
    return this.#hold !== undefined && this.#context.now() >= this.#hold.from;
  }

  #pause(paused: boolean): void {
    this.#paused = paused;
    this.#review();
  }

  #newLead(table: Table, order: LeadOrder): Lead {
    return new Lead(table, order, this.#slot, this.#recent, this.#context);
  }

  #setLead(lead: Lead | undefined): void {
    void this.#lead?.release();
    this.#lead = lead;
  }

  #fail(error: unknown, signal: AbortSignal): void {
    if (signal.aborted) return;
    const before = this.#error;
    this.#error = asProblem(error);
    if (this.#error.cause === before?.cause) return;
    const what = error instanceof FeedLost ? 'following needs a scan' : 'cannot follow changes';
    this.#context.log.warn(`${what}: ${this.#error.cause}`, { table: this.#name, reason: this.#error.reason });
    this.#context.changed();
  }

  #recover(): void {
    this.#state = undefined;
    if (!this.#error) return;
    this.#error = undefined;
    this.#context.log.info('follows changes again', { table: this.#name });
    this.#context.changed();
  }
}
