import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { Mutex } from '../../base/async/mutex.ts';
import { asProblem } from '../../base/problem.ts';
import type { Millis } from '../../base/units.ts';
import type { LeadOrder } from '../../protocol/follow.ts';
import { isHeartbeat } from '../../snapshot/change-set.ts';
import { checkGuard } from '../../snapshot/guard.ts';
import type { FollowStamp } from '../../snapshot/snapshot.ts';
import { openClient, type SourceClient } from '../../sources/client.ts';
import {
  backlog,
  type ChangeFeed,
  type Changes,
  FeedLost,
  keyBytes,
  MAX_CHANGED_KEYS,
  noRoomForKeys,
  replaced,
} from '../../sources/feed.ts';
import { unpadded } from '../../sources/matches.ts';
import { drifts } from '../../table/drift.ts';
import { type Follow, followsLog, readFollow } from '../../table/follow.ts';
import { keyText, splitKeyText } from '../../table/key.ts';
import type { Table } from '../../table/table.ts';
import type { Context } from '../context.ts';
import { type Claim, NoRoom } from '../load/change-memory.ts';
import type { ServedData } from '../table/served-data.ts';
import type { TableSlot } from '../table/slot.ts';
import type { Mark } from './journal.ts';
import { type Draft, KeyReader } from './key-reader.ts';
import type { RecentRows } from './recent-rows.ts';
import type { Rest } from './take-steps.ts';

/** The guard's query may read the whole table, so it gets at most this share of the time. */
const GUARD_SHARE = 1 / 5;
/** Deletes may empty a table of this many rows without `allowEmpty`: a block list or a queue is often empty. */
const SMALL_TABLE = 100;

/** When a step asked its question, by the lead's clock and by the source's. */
type Times = Pick<Mark, 'asOf' | 'sourceTime'>;

/** Gives a scan that has just ended its place in a stream. */
export type Stamper = () => Promise<FollowStamp>;

/**
 * The only writer of one stream of change sets. A stream begins with a scan and ends with its Lead, so no number is
 * ever given twice. Each set is read after the one before it, so no key goes back.
 */
export class Lead {
  readonly stream: string = randomBytes(8).toString('hex');
  /** It has let go of the source, and has taken no step since. */
  released = false;
  readonly #trackKey: string;
  readonly #follow: Follow;
  readonly #drifts?: true;
  readonly #slot: TableSlot;
  readonly #now: () => Millis;
  readonly #recent: RecentRows;
  readonly #feed: ChangeFeed;
  readonly #steps = new Mutex();
  readonly #client: SourceClient;
  readonly #reader: KeyReader;
  readonly #feedClaim: Claim;
  readonly #pendingClaim: Claim;
  #position?: string;
  /** The keys that the feed has named, and that no set holds yet. */
  #pending = new Set<string>();
  #scanning = false;
  /** How long after its start the last step lets the next begin. */
  #least: Millis = 0;
  /** What the first lookup learnt of the table's shape. */
  #facts: SourceClient['facts'];

  constructor(table: Table, { settings }: LeadOrder, slot: TableSlot, recent: RecentRows, context: Context) {
    const { logins, now, pool } = context;
    this.#follow = readFollow(settings);
    this.#trackKey = table.trackKey;
    this.#drifts = drifts(table) || undefined;
    this.#slot = slot;
    this.#now = now;
    this.#recent = recent;
    this.#client = openClient(table, logins);
    this.#feedClaim = slot.journal.room.claim();
    this.#pendingClaim = slot.journal.room.claim();
    this.#feed = this.#client.feed(this.#follow, this.#feedClaim);
    this.#reader = new KeyReader(table, this.#client, slot, pool.changes);
  }

  /** Whether it can go on for this table and order. */
  suits({ trackKey }: Table, { settings }: LeadOrder): boolean {
    const { every, duringWindows } = this.#follow;
    const same = isDeepStrictEqual({ ...readFollow(settings), every, duringWindows }, this.#follow);
    return same && trackKey === this.#trackKey;
  }

  /** Checks the set-up, and starts the feed. The stream's first scan must begin afterwards. */
  async open(signal: AbortSignal): Promise<Stamper> {
    const asOf = this.#now();
    this.#position = (await this.#feed.changes(undefined, signal)).position;
    return async () => this.#stamp({ number: 0, needs: 0, asOf });
  }

  /**
   * Runs a later scan, while the stream goes on. Its snapshot takes the sets from the scan's start on. Those may hold
   * older rows than the scan saw, so it `needs` them all up to the scan's end before it answers.
   */
  async rescan<T>(scan: (stamper: Stamper) => Promise<T>, signal: AbortSignal): Promise<T> {
    const { journal } = this.#slot;
    // During a rescan, the sets hold unchanged rows too: they may differ in the snapshot that is being built. A step
    // that is under way has left those out, so the scan starts after it.
    const start = await this.#steps.run(async () => {
      this.#scanning = this.#reader.keepAll = true;
      return journal.overlay?.position as FollowStamp;
    }, signal);
    const stamper = async (): Promise<FollowStamp> => {
      const needs = await this.#steps.run(async () => journal.overlay?.position.number ?? 0);
      return this.#stamp({ number: start.number, needs, asOf: start.asOf });
    };
    return scan(stamper).finally(() => {
      this.#scanning = false;
    });
  }

  /** Makes and applies one change set, or a heartbeat. Throws FeedLost where the stream cannot go on. */
  step(signal: AbortSignal): Promise<void> {
    return this.#steps.run(async () => {
      try {
        await this.#step(signal);
        this.released = false;
      } catch (error) {
        throw error instanceof NoRoom && error.hopeless ? new FeedLost(error.cause) : error;
      } finally {
        this.#reader.clear();
      }
    }, signal);
  }

  /** What decides when the next step is worth its cost. */
  rest({ settings }: LeadOrder): Rest {
    const changed = this.#feed.wait && this.#pending.size > 0 ? async () => {} : this.#feed.wait;
    return { least: this.#least, most: readFollow(settings).every, changed };
  }

  /** Lets go of the source. A later step takes it up again, if the feed can. */
  release(): Promise<void> {
    this.released = true;
    return this.#steps.run(async () => {
      await this.#feed.close().catch(() => {});
      this.#feedClaim.release();
      this.#pendingClaim.release();
      await this.#client.close();
    });
  }

  /** A lead takes steps only while the data in service is of its stream. That has the settings that are in force. */
  get #served(): ServedData {
    return this.#slot.served as ServedData;
  }

  #stamp(place: Pick<FollowStamp, 'number' | 'needs' | 'asOf'>): FollowStamp {
    const overlap = followsLog(this.#follow) ? undefined : this.#follow.overlap;
    return {
      ...place,
      stream: this.stream,
      readAt: this.#now(),
      lateness: this.#feed.lateness,
      overlap,
      drifts: this.#drifts,
    };
  }

  async #step(signal: AbortSignal): Promise<void> {
    const afterScan = !this.#scanning;
    this.#client.takeSettings(this.#served.table);
    this.#least = 0;
    const asOf = this.#now();
    const { sourceTime } = await this.#ask(signal);
    let draft = await this.#reader.read(this.#pending, signal);
    // What was read may be the edge of a mass delete that came after the question.
    let later = draft.removes ? (await this.#ask(signal)).keys : undefined;
    if (later && this.#refusal(draft.gain - (await this.#reader.countServed(later)))) {
      draft = await this.#reader.read(this.#pending, signal);
      later = undefined;
    }
    await this.#publish(draft, { asOf, sourceTime }, signal);
    this.#keep(later ?? new Set());
    if (afterScan && !this.#scanning) this.#reader.keepAll = false;
  }

  /** Adds the keys that have changed to the pending ones, and gives them as the snapshot has them. */
  async #ask(signal: AbortSignal): Promise<Changes> {
    const changes = await this.#feed.changes(this.#position, signal);
    const { table, snapshot } = this.#served;
    const facts = { paddedKey: snapshot?.header.paddedKey ?? [] };
    const stored = (text: string): string => keyText(unpadded(splitKeyText(table, text), facts));
    const keys = facts.paddedKey.includes(true) ? new Set([...changes.keys].map(stored)) : changes.keys;
    this.#position = changes.position;
    this.#keep(this.#pending.size === 0 ? keys : new Set([...this.#pending, ...keys]));
    return { ...changes, keys };
  }

  #keep(pending: Set<string>): void {
    this.#pending = pending;
    let bytes = 0;
    for (const text of pending) bytes += keyBytes(text);
    if (pending.size > MAX_CHANGED_KEYS) throw backlog();
    if (!this.#pendingClaim.hold(bytes)) throw noRoomForKeys();
  }

  async #publish({ writer, gain }: Draft, { asOf, sourceTime }: Times, signal: AbortSignal): Promise<void> {
    const { journal } = this.#slot;
    const set = writer.finish(journal.overlay?.position.number ?? 0, { asOf, readAt: this.#now() });
    if (!isHeartbeat(set)) {
      const { query } = this.#served.table.reload.guard;
      if (this.#refusal(gain)) throw new FeedLost('its changes together would fail reload.guard');
      if (query !== undefined) await this.#guard(query, signal);
    }
    const { facts = this.#facts } = this.#client;
    this.#facts ??= facts;
    if (!isDeepStrictEqual(this.#facts, facts)) throw replaced();
    signal.throwIfAborted();
    await journal.apply(this.stream, set, sourceTime);
  }

  async #guard(query: string, signal: AbortSignal): Promise<void> {
    const began = performance.now();
    await this.#client.guard(query, signal).catch((error) => {
      throw asProblem(error).reason === 'GuardRefused' ? new FeedLost(asProblem(error).cause) : error;
    });
    this.#least = (performance.now() - began) / GUARD_SHARE;
  }

  /** Whether the guard refuses a change set by which the table gains so many rows. */
  #refusal(gain: number): boolean {
    const { table, scanned = 0 } = this.#served;
    const [most, least] = this.#recent.baselines(this.#served);
    const guard = { ...table.reload.guard, allowEmpty: table.reload.guard.allowEmpty || most <= SMALL_TABLE };
    const guarded = { ...table, reload: { ...table.reload, guard } };
    try {
      for (const baseline of [most, least]) checkGuard(guarded, Math.max(0, scanned + gain), baseline);
      return false;
    } catch {
      return true;
    }
  }
}
