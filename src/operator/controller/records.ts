import { isDeepStrictEqual } from 'node:util';
import type { Millis } from '../../base/units.ts';
import type { KubeObject, Pod } from '../../kubernetes/objects.ts';
import { parseOrder } from '../../migrations/order.ts';
import { ORDER_PREFIX, type Order } from '../../protocol/order.ts';
import type { TableObject } from '../../roll/observed.ts';
import type { CalendarStatus, SourceStatus } from '../../roll/shared-status.ts';
import { type Calendar, readCalendar } from '../../table/calendar.ts';
import { formatErrors } from '../../table/field-error.ts';
import { TABLE_ANNOTATIONS } from '../../table/schema.ts';
import { type SharedSource, validateSource } from '../../table/shared-source.ts';
import { namedTables, wantsOnlyJar } from '../inject/annotations.ts';
import { EVICTED_AT } from '../keepers/eviction.ts';
import {
  hasStarted,
  INJECT_LABEL,
  isCoordinator,
  isLeaving,
  MANAGED_KEEPER_LABEL,
  type Sidecar,
  selectsPod,
  sidecarOf,
} from '../sidecar-of.ts';
import { containerOf, type SidecarContainer } from '../upgrade/container.ts';

export type TableRecord = TableObject & KubeObject;

/** A calendar or a source, as the API server gives it. */
export type SharedObject = KubeObject & {
  metadata: { generation: number };
  spec?: unknown;
  status?: CalendarStatus | SourceStatus;
};
export type CalendarRecord = SharedObject & { calendar: Calendar };
export type SourceRecord = SharedObject & { source?: SharedSource; invalid?: string };

/** What the controller keeps of a pod. */
export interface PodRecord extends KubeObject {
  createdAt?: Millis;
  host?: string;
  started: boolean;
  leaving: boolean;
  sidecar?: Sidecar;
  container?: SidecarContainer;
  /** Present if it is a managed keeper. */
  keeper?: {
    workload: string;
    /** Those that its annotation names. */
    tables: string[];
    /** Its node is being drained. */
    evicted: boolean;
  };
  /** The tables that its annotation names, where it was admitted with no sidecar. */
  named?: string[];
  /** By table name, as they stand in its annotations. */
  orders?: Map<string, Order | undefined>;
}

export function trimTable({ metadata, spec, status }: TableRecord): TableRecord {
  const { name, namespace, uid, resourceVersion, generation, labels } = metadata;
  const read = Object.entries(metadata.annotations ?? {}).filter(([key]) => TABLE_ANNOTATIONS.includes(key));
  return {
    metadata: { name, namespace, uid, resourceVersion, generation, labels, annotations: Object.fromEntries(read) },
    spec,
    status,
  };
}

function trimShared({
  metadata: { name, namespace, uid, resourceVersion, generation },
  status,
}: SharedObject): SharedObject {
  return { metadata: { name, namespace, uid, resourceVersion, generation }, status };
}

export function trimCalendar(object: SharedObject): CalendarRecord {
  return { ...trimShared(object), calendar: readCalendar(object.metadata.name, object.spec) };
}

export function trimSource(object: SharedObject): SourceRecord {
  const { value: source, errors } = validateSource(object.metadata.name, object.spec);
  return { ...trimShared(object), source, invalid: errors && formatErrors(errors) };
}

export function trimNamespace({ metadata: { name, uid, resourceVersion, labels } }: KubeObject): KubeObject {
  return { metadata: { name, namespace: '', uid, resourceVersion, labels } };
}

export function trimPod(pod: Pod): PodRecord {
  const { name, namespace, uid, resourceVersion, labels, annotations, creationTimestamp } = pod.metadata;
  const sidecar = sidecarOf(pod);
  const workload = labels?.[MANAGED_KEEPER_LABEL];
  const orderFor = (table: string) => [table, parseOrder(annotations?.[ORDER_PREFIX + table])] as const;
  return {
    metadata: { name, namespace, uid, resourceVersion, labels },
    createdAt: creationTimestamp ? Date.parse(creationTimestamp) : undefined,
    host: pod.status?.podIP,
    started: hasStarted(pod),
    leaving: isLeaving(pod),
    sidecar,
    container: sidecar && containerOf(pod),
    keeper: workload
      ? { workload, tables: namedTables(annotations), evicted: EVICTED_AT in (annotations ?? {}) }
      : undefined,
    named: sidecar || labels?.[INJECT_LABEL] === 'false' || wantsOnlyJar(pod) ? undefined : namedTables(annotations),
    orders: sidecar && new Map([...sidecar.grants.keys()].map(orderFor)),
  };
}

export function belongsTo(table: TableRecord, pod: PodRecord): boolean {
  if (pod.leaving) return false;
  const { name } = table.metadata;
  if (pod.sidecar?.grants.has(name) || pod.named?.includes(name)) return true;
  // A selector for a job's labels matches its job manager or driver too, which lacks nothing without a sidecar.
  return selectsPod(table, pod.metadata.labels) && !isCoordinator(pod.metadata.labels);
}

export function hasSameTables(before: PodRecord, after: PodRecord): boolean {
  const grouping = ({ metadata: { uid, labels }, leaving, named }: PodRecord): unknown => [uid, labels, leaving, named];
  return isDeepStrictEqual(grouping(before), grouping(after));
}

/** The tables for which this change of a pod matters. Most changes matter to none. */
export function tablesAffected(before: PodRecord, after: PodRecord): string[] {
  const tables = [...(after.orders?.keys() ?? [])];
  if (before.host !== after.host || before.started !== after.started) return tables;
  // A resize changes what the pod has room for.
  if (!isDeepStrictEqual(before.sidecar, after.sidecar)) return tables;
  if (before.container?.orderProtocol !== after.container?.orderProtocol) return tables;
  return tables.filter((name) => !isDeepStrictEqual(before.orders?.get(name), after.orders?.get(name)));
}
