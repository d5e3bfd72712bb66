import { setMaxListeners } from 'node:events';
import { abortable } from '../../../base/async/deadline.ts';
import { NextRun } from '../../../base/async/next-run.ts';
import { formatDuration, MINUTE, type Millis, SECOND } from '../../../base/units.ts';
import { FeedLost, restarted } from '../../feed.ts';
import { SCAN_IDLE_FACTOR } from '../../retries.ts';
import type { SourceOptions } from '../../source.ts';
import { Audience } from './audience.ts';
import { clashesOf } from './clashes.ts';
import type { FollowedTable } from './followed-table.ts';
import type { Moment } from './moment.ts';
import { type Answer, type Asker, Questions } from './questions.ts';
import { givenUp, type Slot } from './slot.ts';
import type { SlotMaker } from './slot-maker.ts';

/** A publication stays in the slot for this long after its last table, which may be back after a scan. */
const LINGER: Millis = MINUTE;
const MAX_PATIENCE: Millis = 30 * SECOND;
/** On a busy server another commit flushes the log within this time. */
const FLUSH_GRACE: Millis = 2;

/** A WAL sender sends nothing while it works through a large transaction that is not published. */
const IS_WORKING = `SELECT FROM pg_catalog.pg_replication_slots JOIN pg_catalog.pg_stat_activity ON pid = active_pid
  WHERE slot_name = $1 AND coalesce(wait_event_type, '') NOT IN ('Client', 'Activity')`;

/** One slot and one connection for all the tables that follow one database by one login. It ends with its last table. */
export class Reader implements Asker {
  readonly questions: Questions;
  readonly #maker: SlotMaker;
  readonly #closing = new AbortController();
  readonly #tables = new Set<FollowedTable>();
  /** The tables whose set-up has passed, and which wait for a slot that has their publication. */
  readonly #joining = new Set<FollowedTable>();
  readonly #audience = new Audience();
  readonly #renewals = new NextRun(() => this.#renew());
  readonly #timer = setInterval(() => this.#tick(), SECOND).unref();
  #options: SourceOptions;
  #slot?: Slot;
  /** When each of the slot's publications is to go, unless a table needs it. */
  #expiries = new Map<string, Millis>();
  /** The slot's server, as an Epoch names it. */
  #server?: string;
  #nextTidy: Millis = 0;
  #isProbing = false;

  constructor(maker: SlotMaker, options: SourceOptions) {
    this.#maker = maker;
    this.#options = options;
    setMaxListeners(0, this.closed);
    this.questions = new Questions(this);
  }

  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  /** Any table's login will do. These are of the one with the longest timeout, so that a hasty table fails no other. */
  get options(): SourceOptions {
    return this.#options;
  }

  get patience(): Millis {
    return Math.min(SCAN_IDLE_FACTOR * this.#options.table.timeout, MAX_PATIENCE);
  }

  get publications(): ReadonlySet<string> {
    return this.#slot?.publications ?? new Set();
  }

  enter(table: FollowedTable): void {
    this.#tables.add(table);
    this.#chooseOptions();
  }

  leave(table: FollowedTable): void {
    table.lose(givenUp());
    if (!this.#tables.delete(table)) return;
    this.#audience.delete(table);
    this.#chooseOptions();
    if (this.#tables.size > 0) return;
    clearInterval(this.#timer);
    this.#closing.abort(givenUp());
    this.#slot?.close();
  }

  /** From now on the table gets the keys of each transaction that begins in the stream. */
  async join(table: FollowedTable, signal: AbortSignal): Promise<void> {
    this.#joining.add(table);
    try {
      while (!this.publications.has(table.publication)) {
        const refusal = (await abortable(this.#renewals.join(), signal)).get(table.publication);
        if (refusal) throw refusal;
      }
      if (table.keys.lost) throw table.keys.lost;
      this.#audience.add(table);
    } finally {
      this.#joining.delete(table);
    }
  }

  /** Gives a moment from after the call, at which the table was what it had been. */
  async ask(table: FollowedTable, signal: AbortSignal): Promise<Answer> {
    const slot = this.#slot;
    const answer = await this.questions.ask(table, signal);
    if (slot && slot === this.#slot) {
      // A server that a failover has replaced may keep its stream open.
      if (answer.state.epoch.server !== this.#server) slot.close(restarted());
      else this.#noteDropped(slot, answer.moment);
    }
    table.checkState(answer.state);
    return answer;
  }

  /** Resolves when the stream has brought every commit that the moment sees, or the slot is lost. */
  async catchUp({ moment: { end, flushed }, flush }: Answer, signal: AbortSignal): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    // The log's end may stay off the disk for seconds: after an asynchronous commit, or while an open transaction is idle.
    const failedFlush = new Promise((_, reject) => {
      if (flushed < end) timer = setTimeout(() => flush().catch(reject), FLUSH_GRACE);
    });
    try {
      while (this.#slot && this.#slot.position < end) await Promise.race([this.#slot.reach(end, signal), failedFlush]);
    } finally {
      clearTimeout(timer);
    }
  }

  #chooseOptions(): void {
    const [longest] = [...this.#tables].sort((a, b) => b.options.table.timeout - a.options.table.timeout);
    this.#options = longest?.options ?? this.#options;
  }

  /** Before PostgreSQL 18, the next change in the database ends a stream that names a dropped publication. */
  #noteDropped({ publications }: Slot, moment: Moment): void {
    const dropped = [...publications].filter((name) => !moment.publications.includes(name));
    if (dropped.length === 0) return;
    for (const name of dropped) this.#expiries.set(name, 0);
    this.#tidy();
  }

  #tick(): void {
    const [slot, now] = [this.#slot, performance.now()];
    if (!slot) return;
    // Silence is counted in pings, so that a pause of this process is not taken for one of the server.
    if (slot.unanswered++ * SECOND > this.patience && !this.#isProbing) void this.#probe(slot);
    slot.acknowledge(true);
    const needed = new Set(this.#needed());
    for (const [name, expiry] of this.#expiries) {
      if (needed.has(name)) this.#expiries.set(name, now + LINGER);
      else if (expiry < now) this.#tidy();
    }
  }

  /** Ends a stream that has died in silence. */
  async #probe(slot: Slot): Promise<void> {
    this.#isProbing = true;
    const query = this.questions.queryUntil(this.closed);
    const found = await query({ text: IS_WORKING, values: [slot.name] }).catch(() => undefined);
    this.#isProbing = false;
    if (found?.rows.length) slot.unanswered = 0;
    if (slot.unanswered * SECOND <= this.patience) return;
    slot.close(new FeedLost(`its replication slot was silent for ${formatDuration(this.patience)}`));
  }

  /** No table waits for this renewal, so a failure only means a later try. */
  #tidy(): void {
    if (performance.now() < this.#nextTidy) return;
    this.#renewals.join().catch(() => {
      this.#nextTidy = performance.now() + LINGER;
    });
  }

  /** Those of the tables that already follow come first. */
  #needed(): string[] {
    return [...this.#audience.tables, ...this.#joining]
      .filter(({ keys }) => !keys.lost)
      .map((table) => table.publication);
  }

  /** Gets a slot with the publications that are wanted now, and gives the reasons for those that it cannot have. */
  async #renew(): Promise<Map<string, Error>> {
    const query = this.questions.queryUntil(this.closed);
    const lingering = [...this.publications].filter((name) => (this.#expiries.get(name) ?? 0) > performance.now());
    const wanted = [...new Set([...this.#needed(), ...lingering])];
    const refused = await clashesOf(wanted, query);
    for (const table of this.#audience.tables) {
      const refusal = refused.get(table.publication);
      if (refusal) table.lose(new FeedLost(refusal.message));
    }
    const names = wanted.filter((name) => !refused.has(name));
    const isSame = names.length === this.publications.size && names.every((name) => this.publications.has(name));
    if (names.length === 0) this.#slot?.close();
    else if (!isSame) await this.#handOver(await this.#maker.make(this, names, query));
    return refused;
  }

  /** The old slot reads on to where the new one begins, and the new one starts where the old one has come to. */
  async #handOver({ slot, server }: { slot: Slot; server: string }): Promise<void> {
    try {
      if (server !== this.#server) this.#slot?.close(restarted());
      await this.#slot?.reach(slot.position, this.closed);
      this.closed.throwIfAborted();
      if (slot.lost) throw slot.lost;
    } catch (error) {
      slot.close();
      throw error;
    }
    // A table may have joined the old slot meanwhile, for a publication that was to go.
    const isLeftOut = ({ publication, keys }: FollowedTable) => !keys.lost && !slot.publications.has(publication);
    if ([...this.#audience.tables].some(isLeftOut)) return slot.close();

    const old = this.#slot;
    this.#slot = slot;
    this.#server = server;
    this.#expiries = new Map([...slot.publications].map((name) => [name, performance.now() + LINGER]));
    slot.onLost = (why) => {
      if (slot !== this.#slot) return;
      this.#slot = undefined;
      for (const table of this.#audience.tables) table.lose(why);
    };
    old?.close();
    slot.start(old?.position ?? 0n, this.#audience);
  }
}
