// What `planUpgrades` takes and gives.
import type { Millis } from '../../base/units.ts';
import { PROTOCOL } from '../../protocol/protocol.ts';
import type { OlderSidecar, TableEvent } from '../../roll/observed.ts';
import type { Polled } from '../controller/poller.ts';
import type { PodRecord } from '../controller/records.ts';
import type { SidecarContainer, Upgrade } from './container.ts';

export const UPGRADE_POLICIES = ['WhenNeeded', 'Always', 'Never'] as const;

/** What the chart says. */
export interface UpgradeSettings {
  policy: (typeof UPGRADE_POLICIES)[number];
  image: string;
  /** How long a new container may take until it runs and restores. */
  timeout: Millis;
}

/** A pod with a sidecar, and what its polls have shown. */
export interface SidecarPod extends PodRecord, Polled {
  container: SidecarContainer;
  /** Why the API server has lately refused to change it. */
  refusal?: string;
}

export interface TableRules {
  /** Present while the table is inside a window. Its end may be unknown. */
  window?: { until?: Millis };
  /** `maxConcurrent`, in pods. */
  concurrency: number;
}

/** `table` is a `tableId`. */
export type RulesOf = (table: string) => TableRules;

export interface PodPatch {
  pod: SidecarPod;
  /** Absent if only the annotation changes. */
  image?: string;
  upgrade: Upgrade;
  event?: TableEvent;
}

export type Prospect = Omit<OlderSidecar, 'serves'>;

export interface UpgradePlan {
  /** The most urgent first. */
  patches: PodPatch[];
  /** For each pod of another protocol, by UID. */
  prospects: Map<string, Prospect>;
  /** When to decide again if nothing is observed before. */
  wakeAt?: Millis;
}

export const tableId = ({ metadata }: PodRecord, table: string): string => `${metadata.namespace}/${table}`;

export function protocolOf({ answer, container }: Pick<SidecarPod, 'answer' | 'container'>): number {
  return answer?.protocol ?? container.orderProtocol ?? PROTOCOL;
}

export function tablesOf({ sidecar }: PodRecord): string[] {
  return [...(sidecar?.grants.keys() ?? [])];
}

/** The tables that its last answer showed in service. */
export function answeredTables(pod: SidecarPod): string[] {
  return tablesOf(pod).filter((table) => pod.answer?.tables[table]?.serving);
}

export function isOnTrial({ container }: SidecarPod): boolean {
  return container.upgrade?.state === 'trying';
}

/** The tables whose lookups it answers. While its container is replaced, those are the old sidecar's. */
export function servedTables(pod: SidecarPod): string[] {
  const { upgrade } = pod.container;
  return upgrade?.state === 'trying' ? tablesOf(pod).filter((t) => upgrade.tables.includes(t)) : answeredTables(pod);
}

export function isKeeper({ sidecar }: PodRecord): boolean {
  return [...(sidecar?.grants.values() ?? [])].some(({ keeper }) => keeper);
}
