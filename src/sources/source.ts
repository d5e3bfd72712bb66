import type { Follow } from '../table/follow.ts';
import type { Key } from '../table/key.ts';
import type { Table } from '../table/table.ts';
import type { ColumnType } from '../value/column-type.ts';
import type { RawRow } from '../value/row.ts';
import type { ScanSink } from '../value/scan-sink.ts';
import type { ChangeFeed, KeyRoom } from './feed.ts';

export interface Credentials {
  username?: string;
  password?: string;
  /** PEM, from the Secret's `ca.crt`. */
  ca?: string;
  sentinelUsername?: string;
  sentinelPassword?: string;
  /** For the private key of an Oracle wallet in `ca`. */
  walletPassword?: string;
}

export interface SourceOptions {
  table: Table;
  /** The same object for all of a thread's tables that use one Secret on one server. They may share connections. */
  gate?: object;
  /**
   * Open each connection inside this, and throw LoginRefused there. Logins to one server run one at a time, so a
   * changed password costs one refusal. It throws SecretMissing or LoginRefused where no login may be tried.
   */
  login<T>(connect: (credentials: Credentials) => Promise<T>, signal: AbortSignal): Promise<T>;
  /** For a protocol that sends the credentials with every request. It throws as `login` does. */
  credentials(): Promise<Credentials>;
}

export interface SourceSink extends ScanSink {
  /** Says that the source is still sending. A source that asks for batches waits for this before the next one. */
  progress(): void | Promise<void>;
}

/** Takes a lookup's rows as they arrive. What `row` throws ends the lookup, which rejects with it. */
export interface LookupSink {
  /** The most of a reply that the source may hold at once. Past it, the source throws `replyTooLarge`. */
  readonly maxBytes: number;
  row(row: RawRow): void;
}

export type TextRow = (string | null)[];

/** The most rows that a probe may give. */
export const MAX_QUERY_ROWS = 1000;

/** What a SQL source says of a table or a query, whatever columns are declared. */
export interface Catalog {
  /** Names are as `from` writes them. `type` fits every value, but for a number with no scale; absent where none does. */
  columns: { name: string; sourceType: string; type?: ColumnType }[];
  /** The primary key first. None is partial, or holds an expression. */
  uniqueKeys: string[][];
  /** Each index's leading plain columns, in order. Absent for a view or a query, where they are not known. */
  indexes?: string[][];
  /** PostgreSQL: the publications that hold the table, or one of its partitions. */
  publications?: string[];
}

export interface KeySample {
  key: string;
  type: string;
  value?: string | Record<string, string>;
}

/** What a source's catalog says, and a lookup must know. */
export interface SourceFacts {
  /** For each key part: is it CHAR in the source, so that trailing blanks do not count? */
  paddedKey: boolean[];
  /** Changes when the table is altered or replaced in a way that could change an answer. */
  shape?: string;
}

/**
 * One way to reach one table. It knows nothing of caches, Kubernetes or HTTP, and connects when first used.
 *
 * It throws a Problem: SourceUnavailable where another try may help, else LoginRefused, SourceMismatch (no such
 * table, column or family; no permission) or BadValue. The SourceClient around it owns deadlines, retries and the
 * conversion of values. When `signal` aborts, a call lets go of its connection.
 */
export interface Source {
  /** The most keys for one lookup. Default 1000. */
  readonly keysPerLookup?: number;
  /** The latest facts, from a source that may learn new ones in a lookup. */
  readonly facts?: SourceFacts;
  /** Connects, and checks that the table and its columns exist. */
  check(signal: AbortSignal): Promise<SourceFacts>;
  /**
   * Gives the sink all rows of these distinct keys, in any order. The SourceClient groups them by key, and drops strays.
   * After BadValue it asks again for fewer keys. For each key, any number of rows above `maxJoinRows` will do.
   */
  lookup(keys: readonly Key[], signal: AbortSignal, sink: LookupSink): Promise<void>;
  /** Gives the sink every row once, and resolves only at the table's true end. ALL needs it. */
  scan?(sink: SourceSink, signal: AbortSignal): Promise<void>;
  /** Runs the user's query so that it cannot write, and gives up to MAX_QUERY_ROWS + 1 rows. SQL sources only. */
  select?(query: string, signal: AbortSignal): Promise<TextRow[]>;
  /** SQL sources only. */
  catalog?(signal: AbortSignal): Promise<Catalog>;
  /** SQL sources only. A feed outlives `close`: given an `earlier` one, a source takes that over and gives it back. */
  feed?(follow: Follow, room: KeyRoom, earlier?: ChangeFeed): ChangeFeed;
  /** Some of the keys of a source that has no catalog. */
  sample?(limit: number, signal: AbortSignal): Promise<KeySample[]>;
  close(): Promise<void>;
}

/** Each source's `index.ts` exports this as `openSource`. */
export type OpenSource = (options: SourceOptions) => Source;
