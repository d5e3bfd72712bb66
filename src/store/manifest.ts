// What a table's manifest says: see docs/snapshot-format.md.
import * as z from 'zod';
import type { KeptVersion } from '../protocol/report.ts';
import { SNAPSHOT_ID } from '../protocol/snapshot-id.ts';
import type { SnapshotHeader } from '../snapshot/snapshot.ts';
import { headerNow, type SnapshotMeta, type TableData, versionOf } from '../snapshot/table-data.ts';

const instant = z.number().min(0).max(8e15);

/** A peer sends one too, and what it says can reach a status. */
export const metaSchema: z.ZodType<SnapshotMeta> = z.object({
  uid: z.string().max(256),
  roll: z.number(),
  loadedAt: instant,
  asOf: instant,
  probe: z.string().max(256).optional(),
  snapshot: z.string().regex(SNAPSHOT_ID).optional(),
  servedFrom: instant.optional(),
  stream: z.string().max(256).optional(),
});

/** A version on disk. Its paths are from the manifest's folder. */
export interface StoredVersion {
  meta: SnapshotMeta;
  rows?: string;
  log?: string;
  /** The version's last change set. If `meta` has a stream, the log may go on past it. */
  sequence?: number;
}

export interface StoredEarlier extends StoredVersion {
  /** As the report lists it. */
  kept: KeptVersion;
}

export interface Manifest {
  current?: StoredVersion;
  /** Present if a job may answer from `current`. It says how. */
  mapping?: object;
  /** The newest first. */
  history: StoredEarlier[];
  /** The spec that `current` was stored under. */
  label?: unknown;
}

/** Whether the data's snapshot alone is not its version, now or later. */
export function needsLog({ meta, overlay }: TableData): boolean {
  return overlay !== undefined && (meta.stream !== undefined || overlay.unmerged().length > 0);
}

/** The data's present version as the history lists it. Undefined unless it has every row of an ALL table. */
export function keptOf(data: TableData): KeptVersion | undefined {
  const { id, asOf } = versionOf(data);
  const { snapshot, servedFrom } = data.meta;
  if (!id || !snapshot || data.snapshot?.header.shares) return undefined;
  const { rows, bytes } = headerNow(data) as SnapshotHeader;
  return { id, snapshot, key: data.table.trackKey, asOf, rows, bytes, servedFrom };
}
