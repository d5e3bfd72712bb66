import { asProblem, Problem, type Reason } from '../../base/problem.ts';
import type { Shares, SnapshotHeader } from '../../snapshot/snapshot.ts';
import type { Credentials } from '../../sources/source.ts';
import type { NewFile } from '../../store/disk.ts';
import type { Table } from '../../table/table.ts';
import type { Lease } from './lease.ts';

export interface ScanRequest {
  table: Table;
  /** Keep only the rows of these shares. */
  shares?: Shares;
  /** The container's CPU limit, in cores. */
  cpuLimit?: number;
  /** Write the snapshot's parts to this file while they are scanned. */
  file?: Pick<NewFile, 'path' | 'mode'>;
  /** Run the table's probe first, if it has one. There is no scan where its digest is `unchanged`. */
  probe?: { unchanged?: string };
}

export interface WorkerData {
  request: ScanRequest;
  lease: Pick<Lease, 'accounts' | 'index'>;
}

export interface Scanned {
  header: SnapshotHeader;
  /** Absent with `Disk`, where they are only in the request's file. */
  parts?: Uint8Array[];
  /** The checksums of `parts`, if the request's file holds those too. */
  tails?: Uint8Array[];
}

export type ScanResult =
  { unchanged: true; probe: string } | (Scanned & { unchanged?: false; probe?: string; badValues: number });

/** A Problem loses its class between threads. */
export interface Failure {
  reason: Reason;
  cause: string;
  table?: string;
}

export type FromWorker =
  | { kind: 'login' | 'credentials'; id: number }
  | { kind: 'loginEnded'; id: number; failure?: Failure }
  | { kind: 'refused'; credentials: Credentials; message: string }
  | { kind: 'loaded'; loaded: ScanResult }
  | { kind: 'failed'; failure: Failure };

export type ToWorker = { kind: 'abort' } | { kind: 'answer'; id: number; credentials?: Credentials; failure?: Failure };

export function failureOf(error: unknown): Failure {
  const { reason, cause, table } = asProblem(error);
  return { reason, cause, table };
}

export function problemOf({ reason, cause, table }: Failure): Problem {
  return new Problem(reason, cause, table);
}
