import { Problem, quote } from '../base/problem.ts';
import type { Millis } from '../base/units.ts';
import type { LiveTable } from '../cache/late-rows.ts';
import type { Policy } from '../table/kinds/kind.ts';
import type { OnMiss } from '../table/on-miss.ts';
import type { Table } from '../table/table.ts';
import { formatType } from '../value/column-type.ts';

/** What the lookup servers need from the sidecar's tables. They ask again for every request, and keep nothing. */
export interface Catalog {
  names(): string[];
  get(name: string): ServedTable | undefined;
  /** The body of `/status`. The lookup port has it too, so that one URL serves every command. */
  status(): object;
}

/** Where `inspect` looks for a key. */
export type Place = 'memory' | 'source' | { snapshot: string };

export interface ServedTable extends LiveTable {
  /** The spec in service; before the first load, the one that is awaited. */
  readonly table: Table;
  /** The manifest that names the files which the job may map, if it may. */
  readonly snapshotFile?: string;
  /** `ageSeconds` counts from the later of the two times. It is null where no snapshot is served. */
  condition(): { state: TableState; ageSeconds: number | null; asOf?: Millis; verifiedAt?: Millis };
  /** Resolves when all that the table's files held at the call is served. */
  settled(): Promise<void>;
  /** Resolves when the share is loaded. The table is partitioned, and 0 <= share < of. */
  claim(share: number, of: number): Promise<void>;
  /** What that place has for a key, whose text is as in a Redis key. It changes nothing. */
  inspect(place: Place, key: string): Promise<object>;
}

/** `failing`: lookups get errors, since the first load failed or the source is down. */
export type TableState = 'loading' | 'ready' | 'failing';

/** The body of `GET /v1/tables/NAME`. */
export interface Description {
  name: string;
  columns: { name: string; type: string }[];
  key: string[];
  policy: Policy;
  partitioned: boolean;
  /** Under ALL. Unless it is `Absent`, a client that maps the snapshot asks the socket for a key that the file lacks. */
  onMiss?: OnMiss;
  state: TableState;
  /** The rows in memory. */
  rows: number;
  ageSeconds: number | null;
  /** When the snapshot's scan began. */
  asOf?: string;
  /** When a probe last confirmed the snapshot. */
  verifiedAt?: string;
  snapshotFile?: string;
}

export function describe(served: ServedTable): Description {
  const { table, cache } = served;
  const { state, ageSeconds, asOf, verifiedAt } = served.condition();
  return {
    name: table.name,
    columns: table.columns.map(({ name, type }) => ({ name, type: formatType(type) })),
    key: table.key.map(({ name }) => name),
    policy: table.cache.policy,
    partitioned: table.cache.partitioned,
    onMiss: table.cache.policy === 'ALL' ? table.cache.onMiss : undefined,
    state,
    rows: cache instanceof Problem ? 0 : cache.size().rows,
    ageSeconds,
    asOf: asOf === undefined ? undefined : new Date(asOf).toISOString(),
    verifiedAt: verifiedAt === undefined ? undefined : new Date(verifiedAt).toISOString(),
    snapshotFile: served.snapshotFile,
  };
}

export function noSuchTable(catalog: Catalog, name: string): Problem {
  const known = catalog.names().slice(0, 50).join(', ') || 'none';
  return new Problem('NoSuchTable', `there is no table ${quote(name)} here (this sidecar has ${known})`);
}
