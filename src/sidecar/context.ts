import type { Log } from '../base/log.ts';
import type { Millis } from '../base/units.ts';
import type { Logins } from '../sources/credentials/logins.ts';
import type { DataFolder } from '../store/disk.ts';
import { inKeeper, type Table } from '../table/table.ts';
import type { MemoryPool } from './load/pool.ts';
import type { Identity } from './peers/identity.ts';
import type { Links } from './peers/links.ts';

/** What the tables of one sidecar share. */
export interface Context {
  /** New at each start. */
  instance: string;
  log: Log;
  now(): Millis;
  logins: Logins;
  pool: MemoryPool;
  /**
   * Throws OutOfMemory if this table may not begin to read keys from its source. `next` is the spec that would replace
   * its data.
   */
  checkFetchRoom(table: string, next?: Table): void;
  /** The container's CPU limit, in cores. */
  cpuLimit?: number;
  /** The requests that the lookup ports have had so far. */
  requests(): number;
  /** Tells that a table's report may have changed. */
  changed(): void;
  /** Absent under `dimtable serve` without `--data-dir`. */
  data?: DataFolder;
  /** Absent under `dimtable serve`, which has no peers. */
  pod?: {
    identity: Identity;
    links: Links;
    /** Its data folder may outlive the pod, and its node. */
    keeper: boolean;
    /** What the pod's ordinal claims. */
    share?: { share: number; of: number };
  };
}

/** The table as this sidecar holds it. */
export function heldHere({ pod }: Context, table: Table): Table {
  return pod?.keeper ? inKeeper(table) : table;
}
