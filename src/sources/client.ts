import { isDeepStrictEqual } from 'node:util';
import { type Deadline, withDeadline } from '../base/async/deadline.ts';
import { mapLimit } from '../base/async/map-limit.ts';
import { asProblem, Problem } from '../base/problem.ts';
import { formatDuration, MiB } from '../base/units.ts';
import type { Follow } from '../table/follow.ts';
import { tooManyRows } from '../table/join-rows.ts';
import { type Key, keyText } from '../table/key.ts';
import type { Table } from '../table/table.ts';
import { type RawRow, type Row, rowConverter } from '../value/row.ts';
import type { ScanSink } from '../value/scan-sink.ts';
import type { Account, Logins } from './credentials/logins.ts';
import { scrub } from './credentials/scrub.ts';
import { type ChangeFeed, FeedLost, type KeyRoom } from './feed.ts';
import { type Keeping, type Match, Matcher, Surplus, unpadded } from './matches.ts';
import { loadSource } from './registry.ts';
import { Retries, SCAN_IDLE_FACTOR } from './retries.ts';
import type {
  Catalog,
  Credentials,
  KeySample,
  OpenSource,
  Source,
  SourceFacts,
  SourceSink,
  TextRow,
} from './source.ts';
import { probeDigest, untrue } from './user-query.ts';

const KEYS_PER_CALL = 1000;
const CALLS_AT_ONCE = 4;
const FETCH_BYTES = 64 * MiB;
const REMEMBERED_CREDENTIALS = 4;

/** The latest credentials of each gate, to be scrubbed from messages. A table may use a connection that another opened. */
const usedCredentials = new WeakMap<object, Credentials[]>();

/** The source's driver is loaded, and connects, when first used. `openSource` stands in for the registry's. */
export function openClient(table: Table, logins: Pick<Logins, 'accountOf'>, openSource?: OpenSource): SourceClient {
  return new SourceClient(table, logins.accountOf(table), openSource);
}

/** What is the same for every source: deadlines, retries, conversion, and messages that hold no credential. */
export class SourceClient {
  /** The latest that is known. It stays the same object until the source's shape changes. */
  facts?: SourceFacts;
  #table: Table;
  readonly #account: Account;
  readonly #openSource?: OpenSource;
  readonly #matcher: Matcher;
  readonly #inFlight = new Set<Promise<unknown>>();
  #source?: Promise<Source>;
  /** The credentials last given to a source that sends them with each request. */
  #sent?: Credentials;

  constructor(table: Table, account: Account, openSource?: OpenSource) {
    this.#table = table;
    this.#account = account;
    this.#openSource = openSource;
    this.#matcher = new Matcher(table);
  }

  /**
   * Takes a spec of the same track, whose settings may differ. A source reads them when it is opened, so later calls get
   * a new one, and the old one is closed after the calls in flight. A feed goes on.
   */
  takeSettings(table: Table): void {
    const edited = table.specHash !== this.#table.specHash;
    this.#table = table;
    if (!edited) return;
    const closing: Promise<unknown> = this.#closeAfter([...this.#inFlight]).then(() => this.#inFlight.delete(closing));
    this.#inFlight.add(closing);
  }

  check(signal?: AbortSignal): Promise<SourceFacts> {
    return this.#withTimeout(signal, (source, retries, signal) => this.#check(source, retries, signal));
  }

  /**
   * One match for each key, in order. `keep` is given each wanted row as it arrives, and may throw BadValue for its key.
   * It rejects where the source fails, and with TooLarge once the kept rows, or one reply, pass `maxBytes`.
   */
  lookup<Kept>(
    keys: readonly Key[],
    maxBytes: number,
    keep: (raw: RawRow) => Kept,
    stray?: Keeping<Kept>['stray'],
  ): Promise<Match<Kept>[]> {
    return this.#withTimeout(undefined, async (source, retries, signal) => {
      const size = source.keysPerLookup ?? KEYS_PER_CALL;
      for (
        let facts = this.facts ?? (await this.#check(source, retries, signal));
        ;
        facts = this.facts as SourceFacts
      ) {
        const asked = keys.map((key) => unpadded(key, facts));
        const distinct = [...new Map(asked.map((key) => [keyText(key), key])).values()];
        const parts = Array.from({ length: Math.ceil(distinct.length / size) }, () => distinct.splice(0, size));
        const matches = new Map<string, Match<Kept>>();
        const keeping = { keep, stray, maxBytes, keptBytes: 0 };
        const ask = (some: Key[]) => retries.run(() => this.#ask(source, some, keeping, signal), signal);
        await mapLimit(parts, CALLS_AT_ONCE, (part) => this.#match(part, ask, matches));
        // Where a key column became or ceased to be CHAR meanwhile, the wrong keys were asked for.
        if (facts === this.facts || isDeepStrictEqual(facts.paddedKey, this.facts?.paddedKey)) {
          return asked.map((key) => matches.get(keyText(key)) as Match<Kept>);
        }
      }
    });
  }

  /** A lookup for a caller that wants plain rows. */
  async fetch(keys: readonly Key[]): Promise<(Row[] | Problem)[]> {
    const matches = await this.lookup(keys, FETCH_BYTES, rowConverter(this.#table));
    return matches.map((match) => {
      if (match instanceof Problem) return match;
      return match.rows.length > this.#table.maxJoinRows ? tooManyRows(this.#table) : match.rows;
    });
  }

  /** Gives the sink every row once. A scan cannot go on from its middle, so it is retried only before its first row. */
  async scan(sink: ScanSink, signal?: AbortSignal): Promise<void> {
    if (!this.facts) await this.check(signal);
    let begun = false;
    const read = async (source: Source, { signal, extend }: Deadline) => {
      if (!source.scan) throw new Problem('InvalidSpec', `${this.#table.source.kind} has no policy ALL`);
      const watched: SourceSink = {
        raw(row) {
          begun = true;
          sink.raw(row);
        },
        wire(row) {
          begun = true;
          sink.wire(row);
        },
        expect: sink.expect,
        spent: sink.spent,
        progress: () => void extend(),
      };
      return source.scan(watched, signal);
    };
    await this.#withIdleTimeout('the scan', signal, read, () => !begun);
  }

  /** A digest of the query and its result. */
  async probe(query: string, signal?: AbortSignal): Promise<string> {
    if (!this.facts) await this.check(signal);
    try {
      return probeDigest(query, await this.#select('the probe', query, signal));
    } catch (error) {
      signal?.throwIfAborted();
      const { reason, cause } = asProblem(error);
      if (reason === 'LoginRefused' || reason === 'SecretMissing') throw error;
      throw new Problem('ProbeFailed', `reload.probe.query failed: ${cause}`, this.#table.name);
    }
  }

  /** Throws GuardRefused unless the query gives true. A source that cannot be reached is no refusal. */
  async guard(query: string, signal?: AbortSignal): Promise<void> {
    const refused = (why: string) => new Problem('GuardRefused', `reload.guard.query ${why}`, this.#table.name);
    const rows = await this.#select("the guard's query", query, signal).catch((error) => {
      signal?.throwIfAborted();
      const { reason, cause } = asProblem(error);
      throw ['SourceMismatch', 'BadValue', 'TooLarge'].includes(reason) ? refused(`failed: ${cause}`) : error;
    });
    const gave = untrue(rows);
    if (gave) throw refused(`gave ${gave}, and must give true`);
  }

  /** It needs no declared column to exist. */
  catalog(outer?: AbortSignal): Promise<Catalog> {
    return this.#withTimeout(outer, (source, retries, signal) =>
      retries.run(() => source.catalog?.(signal) ?? this.#needsSql('a catalog'), signal),
    );
  }

  /** Its calls are not retried. Each must end within the time for which a scan may be silent. */
  feed(follow: Follow, room: KeyRoom = { hold: () => true }): ChangeFeed {
    let feed: ChangeFeed | undefined;
    return {
      changes: (since, outer) => {
        const time = SCAN_IDLE_FACTOR * this.#table.timeout;
        const late = () =>
          new Problem('SourceUnavailable', `the source named no changes within ${formatDuration(time)}`);
        return this.#call(outer, (source) =>
          withDeadline(time, late, outer, ({ signal }) => {
            feed = source.feed?.(follow, room, feed);
            return feed?.changes(since, signal) ?? this.#needsSql('reload.follow');
          }),
        );
      },
      get lateness() {
        return feed?.lateness;
      },
      get warnings() {
        return feed?.warnings;
      },
      get wait() {
        return feed?.wait?.bind(feed);
      },
      close: async () => feed?.close(),
    };
  }

  sample(limit: number, outer?: AbortSignal): Promise<KeySample[]> {
    return this.#withTimeout(outer, async (source, retries, signal) =>
      retries.run(async () => source.sample?.(limit, signal) ?? [], signal),
    );
  }

  /** Waits for the calls in flight first. */
  async close(): Promise<void> {
    while (this.#inFlight.size > 0) await Promise.allSettled(this.#inFlight);
    await this.#closeAfter([]);
  }

  /** Closes the source once these calls have ended. Later calls open another. */
  async #closeAfter(calls: Promise<unknown>[]): Promise<void> {
    const source = this.#source;
    this.#source = undefined;
    await Promise.allSettled(calls);
    await source?.then((opened) => opened.close()).catch(() => {});
  }

  async #check(source: Source, retries: Retries, signal: AbortSignal): Promise<SourceFacts> {
    return this.#learn(await retries.run(() => source.check(signal), signal));
  }

  #learn(facts: SourceFacts): SourceFacts {
    if (!this.facts || !isDeepStrictEqual(facts, this.facts)) this.facts = facts;
    return this.facts;
  }

  /** One call to the source. */
  async #ask<Kept>(source: Source, keys: Key[], keeping: Keeping<Kept>, signal: AbortSignal) {
    const matches = new Map<string, Match<Kept>>();
    const collect = this.#matcher.collect(keys, keeping, matches);
    const row = (raw: RawRow) => {
      signal.throwIfAborted();
      collect(raw);
    };
    try {
      await source.lookup(keys, signal, { maxBytes: keeping.maxBytes, row });
    } catch (error) {
      if (!(error instanceof Surplus) || keys.length > 1) throw error;
    } finally {
      if (source.facts) this.#learn(source.facts);
    }
    return matches;
  }

  /** One key's bad value or many rows can fail a whole call. The keys are then bisected until that key is alone. */
  async #match<Kept>(
    keys: Key[],
    ask: (keys: Key[]) => Promise<Map<string, Match<Kept>>>,
    matches: Map<string, Match<Kept>>,
  ): Promise<void> {
    try {
      for (const [text, match] of await ask(keys)) matches.set(text, match);
    } catch (error) {
      if (!(error instanceof Surplus) && asProblem(error).reason !== 'BadValue') throw error;
      if (keys.length === 1) return void matches.set(keyText(keys[0] as Key), this.#scrubbed(error));
      await this.#match(keys.slice(0, keys.length >> 1), ask, matches);
      await this.#match(keys.slice(keys.length >> 1), ask, matches);
    }
  }

  #select(what: string, query: string, outer: AbortSignal | undefined): Promise<TextRow[]> {
    return this.#withIdleTimeout(
      what,
      outer,
      (source, { signal }) => source.select?.(query, signal) ?? this.#needsSql(what),
    );
  }

  #needsSql(what: string): Promise<never> {
    return Promise.reject(new Problem('InvalidSpec', `${what} needs a SQL source`));
  }

  /** For a check or a lookup, which must end within `source.timeout`, retries included. */
  #withTimeout<T>(
    outer: AbortSignal | undefined,
    work: (source: Source, retries: Retries, signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    return this.#call(outer, (source) => {
      const retries = new Retries(this.#table);
      const late = () => retries.late();
      return withDeadline(this.#table.timeout, late, outer, ({ signal }) => work(source, retries, signal));
    });
  }

  /** For a scan or a probe, which may take any time while the source keeps sending. */
  #withIdleTimeout<T>(
    what: string,
    outer: AbortSignal | undefined,
    work: (source: Source, deadline: Deadline) => Promise<T>,
    mayRetry?: () => boolean,
  ): Promise<T> {
    const time = SCAN_IDLE_FACTOR * this.#table.timeout;
    const silence = `the source sent nothing for ${formatDuration(time)} (${SCAN_IDLE_FACTOR} times source.timeout)`;
    const late = () => new Problem('SourceUnavailable', `${what} stalled: ${silence}`);
    return this.#call(outer, (source) => {
      const attempt = () => withDeadline(time, late, outer, (deadline) => work(source, deadline));
      return new Retries(this.#table).run(attempt, outer, mayRetry);
    });
  }

  async #call<T>(outer: AbortSignal | undefined, work: (source: Source) => Promise<T>): Promise<T> {
    this.#source ??= this.#open();
    const before = this.#sent;
    const call = this.#source.then(work);
    this.#inFlight.add(call);
    try {
      return await call;
    } catch (error) {
      outer?.throwIfAborted();
      const problem = this.#scrubbed(error);
      // If the Secret changed during the call, it is not known which credentials were refused.
      if (problem.reason === 'LoginRefused' && this.#sent && isDeepStrictEqual(before ?? this.#sent, this.#sent)) {
        this.#account.refused(this.#sent, problem.cause);
      }
      throw problem;
    } finally {
      this.#inFlight.delete(call);
    }
  }

  async #open(): Promise<Source> {
    const openSource = this.#openSource ?? (await loadSource(this.#table.source.kind));
    return openSource({
      table: this.#table,
      gate: this.#account.gate,
      login: (connect, signal) => this.#account.login((credentials) => connect(this.#remember(credentials)), signal),
      credentials: async () => {
        this.#sent = undefined;
        this.#sent = this.#remember(await this.#account.credentials());
        return this.#sent;
      },
    });
  }

  get #used(): Credentials[] {
    return usedCredentials.get(this.#account.gate ?? this.#account) ?? [];
  }

  #remember(credentials: Credentials): Credentials {
    if (!isDeepStrictEqual(credentials, this.#used[0])) {
      const latest = [credentials, ...this.#used].slice(0, REMEMBERED_CREDENTIALS);
      usedCredentials.set(this.#account.gate ?? this.#account, latest);
    }
    return credentials;
  }

  #scrubbed(error: unknown): Problem {
    const { reason, cause } = asProblem(error);
    const { name } = this.#table;
    const scrubbed = scrub(cause, this.#table, this.#used);
    return error instanceof FeedLost ? new FeedLost(scrubbed, name) : new Problem(reason, scrubbed, name);
  }
}
