import { MINUTE, type Millis, SECOND } from '../../base/units.ts';
import { destinationOf } from '../../table/destination.ts';
import { followsLog } from '../../table/follow.ts';
import type { Key } from '../../table/key.ts';
import type { RawRow } from '../../value/row.ts';
import type { ChangeFeed } from '../feed.ts';
import type { Catalog, LookupSink, Source, SourceFacts, SourceOptions, SourceSink, TextRow } from '../source.ts';
import { ColumnFeed, type Lender } from './column/feed.ts';
import { type DialectOf, type SqlConnection, type SqlDialect, StaleRelation } from './dialect.ts';
import { type Attempt, hedged } from './hedge.ts';
import { type Borrower, type Demand, Pool } from './pool.ts';

/** After this long, the next lookup describes the table again. */
const DESCRIPTION_AGE = 30 * SECOND;
/** A role's settings reach new connections only, so a table in constant use is described on a new one this often. */
const CONNECTION_AGE = 5 * MINUTE;
/** For that purpose a connection is new for this long, so that the tables of a pod share one. */
const NEW_FOR = MINUTE;
/** Keys that have queued for this long get one more connection. It is about what a login takes. */
const LOOKUP_PATIENCE: Millis = 10;
/** No job waits for any other call, so it gets one more connection only after this share of `timeout`, or a second. */
const PATIENT_SHARE = 1 / 10;
/** A used connection may be silent for this share of `timeout` before a new one is tried beside it. */
const SILENT_SHARE = 1 / 3;

/** By login gate. */
const pools = new WeakMap<object, Pool>();

/**
 * What all SQL sources share: a pool of connections, and when the catalog is read again. That is on each new connection,
 * for each check and scan, with age, and after a failure.
 */
export class SqlSource<Connection extends SqlConnection, Relation extends SourceFacts> implements Source {
  readonly keysPerLookup?: number;
  facts?: SourceFacts;
  readonly feed: Source['feed'];
  readonly #dialect: SqlDialect<Connection, Relation>;
  readonly #timeout: Millis;
  readonly #pool: Pool;
  readonly #borrower: Borrower<Connection>;
  readonly #forLookups: Demand;
  readonly #forOthers: Demand;
  /** Connections on which the table has been described. */
  readonly #known = new WeakSet<Connection>();
  readonly #closing = new AbortController();
  #relation?: Relation;
  #describedAt = 0;
  #renewedAt = performance.now();

  constructor(dialectOf: DialectOf<Connection, Relation>, options: SourceOptions) {
    const dialect = dialectOf(options);
    const lender: Lender<Connection> = {
      timeout: options.table.timeout,
      use: (signal, work) => this.#use(signal, work),
    };
    this.feed = (follow, room, earlier?: ChangeFeed) => {
      if (earlier instanceof ColumnFeed) earlier.lender = lender;
      if (earlier) return earlier;
      const log = followsLog(follow) && dialect.log?.(follow, room);
      return log || new ColumnFeed(dialectOf, options, follow, room, lender);
    };
    this.keysPerLookup = dialect.keysPerLookup;
    this.#dialect = dialect;
    const { table, gate = this } = options;
    this.#timeout = table.timeout;
    this.#pool = pools.get(gate) ?? new Pool();
    pools.set(gate, this.#pool);
    this.#borrower = { table, settings: destinationOf(table), connect: (signal) => dialect.connect(signal) };
    // An older connection may have logged in before the Secret got another user or a CA.
    const openedSince = performance.now();
    this.#forLookups = { openedSince, patience: LOOKUP_PATIENCE };
    this.#forOthers = { openedSince, patience: Math.min(PATIENT_SHARE * table.timeout, SECOND) };
  }

  async check(signal: AbortSignal): Promise<SourceFacts> {
    await hedged(signal, (attempt) =>
      this.#attempt(attempt, this.#forOthers, (connection) => this.#describe(connection, attempt.signal)),
    );
    return this.facts as SourceFacts;
  }

  async lookup(keys: readonly Key[], outer: AbortSignal, sink: LookupSink): Promise<void> {
    let mayBeStale = false;
    const work = (attempt: Attempt) =>
      this.#attempt(attempt, this.#forLookups, async (connection) => {
        const remembered = this.#remembered(connection);
        const relation = remembered ?? (await this.#describe(connection, attempt.signal));
        mayBeStale = remembered !== undefined;
        const row = (raw: RawRow) => {
          attempt.claim();
          mayBeStale = false;
          sink.row(raw);
        };
        try {
          await this.#dialect.lookup(connection, relation, keys, attempt.signal, { ...sink, row });
        } catch (error) {
          mayBeStale &&= error instanceof StaleRelation || this.#dialect.problem(error).reason === 'SourceMismatch';
          // A server may keep its own old knowledge of a table for as long as the connection lasts.
          if (mayBeStale) void connection.close();
          throw error;
        }
      });
    try {
      await hedged(outer, work);
    } catch (error) {
      if (!mayBeStale || outer.aborted) throw error;
      await hedged(outer, work);
    }
    if (performance.now() - this.#renewedAt > CONNECTION_AGE) this.#renew();
  }

  scan(sink: SourceSink, signal: AbortSignal): Promise<void> {
    return this.#use(signal, async (connection) => {
      const relation = await this.#describe(connection, signal);
      await this.#dialect.scan(connection, relation, sink, signal).finally(() => void connection.close());
    });
  }

  select(query: string, signal: AbortSignal): Promise<TextRow[]> {
    return this.#use(signal, (connection) => this.#dialect.select(connection, query, signal));
  }

  catalog(signal: AbortSignal): Promise<Catalog> {
    return this.#use(signal, (connection) => this.#dialect.catalog(connection, signal));
  }

  close(): Promise<void> {
    this.#closing.abort();
    return this.#pool.leave(this.#borrower);
  }

  #remembered(connection: Connection): Relation | undefined {
    const young = performance.now() - this.#describedAt < DESCRIPTION_AGE;
    return young && this.#known.has(connection) ? this.#relation : undefined;
  }

  async #describe(connection: Connection, signal: AbortSignal): Promise<Relation> {
    const relation = await this.#dialect.describe(connection, signal);
    const shape = JSON.stringify(relation);
    if (shape !== this.facts?.shape) {
      // Older connections may have settings under which the name means another table.
      if (this.facts) this.#pool.retireAllBut(connection, this.#borrower);
      this.facts = { paddedKey: relation.paddedKey, shape };
    }
    this.#known.add(connection);
    this.#describedAt = performance.now();
    this.#relation = relation;
    return relation;
  }

  /** In the background: if the server takes no new connection, the open ones go on working. */
  #renew(): void {
    const signal = AbortSignal.any([this.#closing.signal, AbortSignal.timeout(Math.min(this.#timeout, MINUTE))]);
    this.#renewedAt = performance.now();
    const demand = { ...this.#forOthers, openedSince: this.#renewedAt - NEW_FOR };
    this.#use(signal, (connection) => this.#describe(connection, signal), demand).catch(() => {});
  }

  #attempt<T>(
    { signal, second, hedgeAfter }: Attempt,
    demand: Demand,
    work: (connection: Connection) => Promise<T>,
  ): Promise<T> {
    const watched = (connection: Connection, used: boolean) => {
      if (used) hedgeAfter(Math.min(SILENT_SHARE * this.#timeout, MINUTE));
      return work(connection);
    };
    // The connections that are open may all be dead. A new one counts against `maxConnections` as any other does.
    return this.#use(signal, watched, second ? { ...demand, openedSince: performance.now() } : demand);
  }

  async #use<T>(
    signal: AbortSignal,
    work: (connection: Connection, used: boolean) => Promise<T>,
    demand = this.#forOthers,
  ): Promise<T> {
    const guarded = (connection: Connection, used: boolean) =>
      work(connection, used).catch((error) => {
        // The retry is to have a new connection.
        if (this.#dialect.problem(error).reason === 'SourceUnavailable') void connection.close();
        throw error;
      });
    try {
      return await this.#pool.use(this.#borrower, demand, signal, guarded);
    } catch (error) {
      const problem = this.#dialect.problem(error);
      // The table may have been altered, or made again.
      if (problem.reason !== 'TooLarge' && problem.reason !== 'BadValue') this.#relation = undefined;
      throw problem;
    }
  }
}
