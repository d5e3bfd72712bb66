import type { Inspection } from '../../protocol/inspection.ts';
import type { KeptVersion, TableReport } from '../../protocol/report.ts';
import type { ClusterTable } from '../cluster/cluster.ts';
import type { PodStatus } from '../show/status.ts';

export interface PodEvidence {
  status: PodStatus;
  report: TableReport;
  /** Absent if the pod gave no report, and so was not asked. */
  answer?: Inspection;
}

/** All that is known of one key. */
export interface Evidence {
  table: ClusterTable;
  key: string;
  /** `pod` read it, under the spec whose `trackKey` is `track`. */
  source: { answer: Inspection; pod?: string; track?: string };
  pods: PodEvidence[];
  /** The earlier versions, the newest first. */
  snapshots: { version: KeptVersion; answer: Inspection }[];
}

/** Whether two answers have the same rows, in any order. Undefined if either has none to compare. */
export function haveSameRows({ found: a }: Inspection, { found: b }: Inspection): boolean | undefined {
  if (!a || !b) return undefined;
  if (!a.rows || !b.rows) return a.count === b.count && a.rows === b.rows ? undefined : false;
  return a.rows.toSorted().join('\n') === b.rows.toSorted().join('\n');
}
