import type { DifferentialFixture } from './differential/fixture.ts';

/** A value's canonical text (its JSON without quotes; bytes as base64), null, or an array's elements. */
export type Cell = string | null | Cell[];

export interface TableDefinition {
  /** New for each call. It holds quotes, blanks, `;` and `$(…)` only where the fixture does not lack 'odd names'. */
  name: string;
  /** With Flink types. Store each as the source's nearest type, and CHAR(n) as its blank-padded one. */
  columns: { name: string; type: string }[];
  /** The first columns. Keys repeat only where the fixture does not lack 'one-to-many'. */
  key: string[];
}

export interface StoredTable {
  /** What stands under `spec.source`, like `{postgres: {…}}`. With a port, it reaches the server through that. */
  source(port?: number): object;
  /** `spec.columns`, in the same order, where they need more than the definition's: `from`, `length`. */
  columns?: { name: string; type: string }[];
  /** Makes these the table's only rows. */
  replace(rows: Cell[][]): Promise<void>;
  /** Removes the table itself. Absent where the source has no tables. */
  drop?(): Promise<void>;
  /** How many reads by key the server has seen for this table. */
  lookups?(): Promise<number>;
}

export type Lack =
  /** The policy ALL. */
  | 'ALL'
  /** Any definition but a STRING key and one STRING value. */
  | 'types'
  /** Tables, whose absence is an error. */
  | 'tables'
  | 'one-to-many'
  | 'composite keys'
  /** A composite key's parts can only be STRING. */
  | 'typed composite keys'
  /** CHAR(n) with blanks as padding. */
  | 'CHAR'
  /** A stored '' is null. */
  | 'empty strings'
  /** A text key may hold a NUL character. */
  | 'NUL'
  | 'NaN and infinity'
  /** Times end at the millisecond. */
  | 'microseconds'
  /** Names of tables and columns with `'`, blanks, `;`, a line end or `$(…)`. */
  | 'odd names'
  /** Names that hold `"`. */
  | 'quotes in names';

/** What `sourceContract` needs of a source. Its server must be running. */
export interface SourceFixture {
  /** Makes a table with these rows. Calls may overlap. */
  create(definition: TableDefinition, rows: Cell[][]): Promise<StoredTable>;
  lacks?: Lack[];
  /** Matches the Flink types that it lacks, like /^TIME$|^ARRAY/. */
  lacksTypes?: RegExp;
  /** The Secret's data. */
  secret?: Record<string, string>;
  /** Counts them at the server. With it, a wrong password is tested. */
  refusedLogins?(): Promise<number>;
  /** The server's one port, before which a proxy can stand. With it, hangs and cuts are tested. */
  port?: number;
  /** A module that each thread of the sidecar imports first. The sidecar then runs from source, not bundled. */
  preload?: string;
  /** The source's own types and changes. Without it, the differential test has only `create` and `replace`. */
  differential?: DifferentialFixture;
}
