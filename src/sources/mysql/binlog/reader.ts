import { once } from 'node:events';
import { abortable, pause } from '../../../base/async/deadline.ts';
import { NextRun } from '../../../base/async/next-run.ts';
import { type Millis, SECOND } from '../../../base/units.ts';
import { FeedLost } from '../../feed.ts';
import type { SourceOptions } from '../../source.ts';
import { notLogged } from './breaks.ts';
import { Dump, HEARTBEAT } from './dump.ts';
import type { Layout } from './layout.ts';
import {
  breakBetween,
  endOfLog,
  type Moment,
  mariaDbMoment,
  mysqlMoment,
  POLL,
  preparedXids,
  sees,
  untilGone,
  visiblePlace,
} from './moments.ts';
import { isBefore, type Place } from './place.ts';
import { Server, type Work } from './server.ts';
import { checkServer, isMariaDb, type Settings } from './set-up.ts';
import { Transactions } from './transactions.ts';
import type { Watch } from './watch.ts';

/** A table's start waits this long for XA transactions that are prepared. One that commits later costs a scan. */
const XA_PATIENCE: Millis = SECOND;

const CALM_MOMENTS = 3;

interface Stream {
  transactions: Transactions;
  dump: Dump;
}

/**
 * Reads one server's binlog for all the tables that follow it with one login. It ends for good when the last table leaves,
 * or when the log can no longer be followed, and then every table is lost.
 */
export class BinlogReader {
  readonly #server: Server;
  readonly #watches = new Set<Watch>();
  readonly #ending = new AbortController();
  readonly #questions = new NextRun(() => this.#ask());
  #isMariaDb = false;
  #stream?: Stream;
  #moment?: Moment;

  constructor(options: SourceOptions) {
    this.#server = new Server(options, this.#ending.signal);
  }

  get hasEnded(): boolean {
    return this.#ending.signal.aborted;
  }

  join(watch: Watch): void {
    this.#watches.add(watch);
  }

  /** From now on, the table's keys are taken from the log. */
  begin(watch: Watch, layout: Layout): void {
    watch.begin(layout, this.#stream?.transactions.latest?.serial ?? 0);
  }

  async leave(watch: Watch): Promise<void> {
    const why = new FeedLost('it had stopped reading the binlog');
    watch.keys.lose(why);
    this.#watches.delete(watch);
    if (this.#watches.size === 0) await this.#end(why);
  }

  /** It must have passed once before the first question. */
  async checkSetUp(): Promise<Settings> {
    const settings = await this.#endingIfLost(checkServer(this.#server.query));
    this.#isMariaDb = isMariaDb(settings);
    return settings;
  }

  /** As `Server.aside`. */
  aside<T>(work: Work<T>, signal: AbortSignal): Promise<T> {
    return this.#endingIfLost(this.#server.aside(work, signal));
  }

  /** A moment after this call began, all of whose commits have been read. Callers share a question. */
  now(signal: AbortSignal): Promise<Moment> {
    return abortable(this.#endingIfLost(this.#questions.join()), signal);
  }

  /** As `now`, for a moment at which a query also sees every commit of which any part had been read before this call. */
  async settle(signal: AbortSignal): Promise<Moment> {
    const { gtids, latest } = this.#stream?.transactions ?? {};
    const [read, last] = [gtids?.copy(), latest && { ...latest.commit, isPrepared: false }];
    if (this.#isMariaDb) {
      await untilGone(() => preparedXids(this.#server), AbortSignal.any([signal, AbortSignal.timeout(XA_PATIENCE)]));
    }
    for (let calm = 0; ; await pause(POLL, signal)) {
      const moment = await this.now(signal);
      // An idle server's place stays in doubt. Only the wait for a replica keeps a logged commit from the engine.
      calm = moment.shown?.isHolding ? 0 : calm + 1;
      if (moment.isDoubtful && calm < CALM_MOMENTS) continue;
      if ((!last || sees(moment, last)) && (!read || moment.gtids?.covers(read))) return moment;
    }
  }

  /** Resolves when the binlog's connection has ended, which the next question mends, or when the signal aborts. */
  async dropped(signal: AbortSignal): Promise<void> {
    const { dump } = this.#stream ?? {};
    if (dump?.isOpen) await once(dump.events, 'ended', { signal }).catch(() => {});
  }

  async #ask(): Promise<Moment> {
    this.#stream ??= await this.#start();
    const moment = await this.#readMoment();
    await this.#reach(moment, this.#stream);
    const { place, shown } = moment;
    if (place && shown) moment.isDoubtful = isBefore(place, shown.place) || !this.#stream.transactions.hasEndAt(place);
    await this.#awaitXaCommits(moment, this.#stream.transactions);
    return moment;
  }

  async #start(): Promise<Stream> {
    const visible = this.#isMariaDb ? undefined : await visiblePlace(this.#server.query, this.#ending.signal);
    const { place = visible, gtids } = await this.#readMoment();
    const transactions = new Transactions(place as Place, gtids?.copy(), this.#watches);
    const dump = new Dump(transactions);
    dump.events.on('ended', () => dump.failure instanceof FeedLost && void this.#end(dump.failure));
    return { transactions, dump };
  }

  async #readMoment(): Promise<Moment> {
    const earlier = this.#moment;
    const moment = await (this.#isMariaDb
      ? mariaDbMoment(this.#server.query, earlier)
      : mysqlMoment(this.#server.query));
    const why = earlier && breakBetween(earlier, moment);
    if (why) throw why;
    this.#moment = moment;
    return moment;
  }

  /** Waits until every commit of this moment has been read. It opens the binlog's connection once, if need be. */
  async #reach({ gtids, place }: Moment, { transactions, dump }: Stream): Promise<void> {
    const { signal } = this.#ending;
    const isReached = () => (gtids ? transactions.gtids?.covers(gtids) : !isBefore(transactions.place, place as Place));
    const began = performance.now();
    let end: Place | undefined;
    for (let mayOpen = true; !dump.isOpen || !isReached(); ) {
      if (!dump.isOpen) {
        if (!mayOpen) throw dump.failure;
        mayOpen = false;
        await dump.open(this.#server);
      } else if (!end && performance.now() - began > HEARTBEAT) end = await endOfLog(this.#server.query);
      // A restore that sets gtid_purged, for one, adds GTIDs that will never come.
      else if (end && !isBefore(transactions.place, end)) throw notLogged();
      else await once(dump.events, 'moved', { signal });
    }
  }

  /** MariaDB moves its place past an XA COMMIT just before the engine commits. */
  async #awaitXaCommits(moment: Moment, { committing }: Transactions): Promise<void> {
    const due = () => [...committing].filter(([, commit]) => sees(moment, commit));
    for (let waiting = due(); waiting.length > 0; waiting = due()) {
      const prepared = new Set(await preparedXids(this.#server));
      for (const [xid, commit] of waiting)
        if (!prepared.has(xid) && committing.get(xid) === commit) committing.delete(xid);
      if (due().length > 0) await pause(POLL, this.#ending.signal);
    }
  }

  async #endingIfLost<T>(work: Promise<T>): Promise<T> {
    try {
      return await work;
    } catch (error) {
      if (error instanceof FeedLost) await this.#end(error);
      throw this.#ending.signal.reason ?? error;
    }
  }

  async #end(why: FeedLost): Promise<void> {
    this.#ending.abort(why);
    for (const { keys } of this.#watches) keys.lose(why);
    await Promise.all([this.#stream?.dump.close(), this.#server.close()]);
  }
}
