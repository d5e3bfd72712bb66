import { Problem } from '../../base/problem.ts';
import type { Millis } from '../../base/units.ts';
import type { Follow } from '../../table/follow.ts';
import type { Key } from '../../table/key.ts';
import type { ChangeFeed, Epoch, KeyRoom } from '../feed.ts';
import type { Catalog, LookupSink, SourceFacts, SourceOptions, SourceSink, TextRow } from '../source.ts';

export interface SqlConnection {
  /** False once the connection is closed or broken. */
  readonly open: boolean;
  /** May be called again. Where it gives a promise, that resolves once the server has been told to stop. */
  close(): void | Promise<void>;
}

/** A reply shows that the table is no longer as it was described. */
export class StaleRelation extends Problem {
  constructor() {
    super('SourceUnavailable', 'the table was altered or replaced while it was read');
  }
}

/** What a ColumnFeed wants to know beside the time. */
export interface ClockQuestion {
  /** Asks for `newest` and `mayBeNull`. */
  first: boolean;
  writers: boolean;
}

/** An open transaction that has written, or waits to. `age` is absent where the user may not know it. */
export interface Writer {
  id: string;
  age?: Millis;
}

export interface Clock extends Epoch {
  /** The server's time, as it would stamp a row now. */
  now: string;
  /** The table's newest stamp that is not after `now`, as a sentinel would be. */
  newest?: string | null;
  /** The catalog says that the stamp may be null. */
  mayBeNull?: boolean;
  /** Absent where the server does not list them for this user. */
  writers?: Writer[];
}

export type DialectOf<Connection extends SqlConnection, Relation extends SourceFacts> = (
  options: SourceOptions,
) => SqlDialect<Connection, Relation>;

/**
 * What differs between SQL servers, for one table. `Relation` is the table as the server's catalog describes it; its
 * JSON must change whenever an answer could. When `signal` aborts or a sink throws, a call rejects at once, and ends
 * its statement at the server. A `where` or a `query` can write nothing.
 */
export interface SqlDialect<Connection extends SqlConnection, Relation extends SourceFacts> {
  /** The most keys for one lookup. Default 1000. */
  readonly keysPerLookup?: number;
  connect(signal: AbortSignal): Promise<Connection>;
  /** Throws SourceMismatch unless the declared columns can be read, and the key can be looked up. */
  describe(connection: Connection, signal: AbortSignal): Promise<Relation>;
  /**
   * Throws StaleRelation, before any row, where the reply's columns are not `relation`'s. So it asks the server even
   * when `relation` says that no key can match.
   */
  lookup(
    connection: Connection,
    relation: Relation,
    keys: readonly Key[],
    signal: AbortSignal,
    sink: LookupSink,
  ): Promise<void>;
  /** Reads one committed state of the table, or throws StaleRelation. */
  scan(connection: Connection, relation: Relation, sink: SourceSink, signal: AbortSignal): Promise<void>;
  /** As `Source.select`. */
  select(connection: Connection, query: string, signal: AbortSignal): Promise<TextRow[]>;
  /** As `Source.catalog`. */
  catalog(connection: Connection, signal: AbortSignal): Promise<Catalog>;
  /** For a relation whose last column is a ColumnFeed's stamp. */
  clock(connection: Connection, relation: Relation, question: ClockQuestion, signal: AbortSignal): Promise<Clock>;
  /** The rows of such a relation that were stamped after this canonical TIMESTAMP, which for a zoned column is UTC. */
  after(relation: Relation, time: string): Relation;
  /** For a server that has a log to follow. */
  log?(follow: Follow, room: KeyRoom): ChangeFeed;
  /** Says what a driver's error means. A Problem passes unchanged. */
  problem(error: unknown): Problem;
}
