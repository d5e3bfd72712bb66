import type { Millis } from '../base/units.ts';
import type { Grant } from '../protocol/grant.ts';
import type { Order } from '../protocol/order.ts';
import type { Report } from '../protocol/report.ts';
import type { Calendar } from '../table/calendar.ts';
import type { Status } from './status.ts';

/** A DimensionTable as the API server gives it. */
export interface TableObject {
  metadata: { name: string; uid: string; generation: number; annotations?: Record<string, string> };
  spec: unknown;
  status?: Status;
  /** Why `spec` still has its `source.ref`: see `resolveTable`. */
  unresolved?: string;
}

/** What a table has in common with others. */
export interface Shared {
  /** Those that select it. */
  calendars?: readonly Calendar[];
  /** Why it is not known which do. Its rolls are then held. */
  calendarError?: string;
  /** Where its source limits scans: what `scanAllowance` gives it. */
  maxScans?: number;
  /** Of the other tables of its namespace, by their newest plans. */
  otherLeads?: readonly Lead[];
  /** The operator makes keepers. */
  makesKeepers?: boolean;
  /** Why the cluster does not give the table's managed keeper a pod, as a sentence. */
  keeperRefusal?: string;
}

/** A table that follows a log, and the pod that leads it or is about to. */
export interface Lead {
  table: string;
  /** What `logOf` gives. */
  log: string;
  pod?: string;
}

/** A pod that has the table, or that its selector matches. Leave out pods that have ended or are being deleted. */
export interface PodView {
  name: string;
  createdAt?: Millis;
  /** Its IP address. */
  host?: string;
  /** Absent where the pod has no sidecar for this table. */
  grant?: Grant | 'any';
  /** Its sidecar's container runs, or has run. */
  started: boolean;
  /** The newest order: one that still waits to be written, else the annotation's. */
  order?: Order;
  /** The pod that sends it the changes of the table that `treeModel` names. */
  modelUpstream?: string;
  /** Its last answer, kept while later polls fail. */
  report?: Report;
  /** When the polls of a started pod began to fail. Absent while it answers. */
  silentSince?: Millis;
  /** Its sidecar speaks another protocol. The pod then has no `report`, and gets no orders. */
  older?: OlderSidecar;
  /** It is a keeper that the operator has made. A retiring one goes once another has taken its place. */
  managed?: 'staying' | 'retiring';
}

export interface OlderSidecar {
  /** It answers this table's lookups. */
  serves: boolean;
  /** It is being upgraded, or soon will be, so the rows that it holds are worth waiting for. */
  upgrading: boolean;
  /** What the pod waits for, or what its user should do, as a sentence. */
  advice: string;
}

export interface TableEvent {
  type: 'Normal' | 'Warning';
  reason: string;
  message: string;
}

/** What a table asks of its managed keeper. */
export interface KeeperPlan {
  /** Absent if it needs none. While it is `soon`, its size or its server is about to be known. */
  wanted?: 'now' | 'soon';
  /** The retiring pods that have nothing more to hand over. */
  spare: string[];
  /** The pods that cannot take the table's spec. */
  unfit: string[];
}

/** What `plan` decides. Write the status first, against the version that was read; only then the orders and events. */
export interface Plan {
  /** Equal to the old one, as JSON values, where nothing changed. */
  status: Status;
  /** The orders that changed, by pod name, the most urgent first. `first` marks those for a pod that has no data. */
  orders: { pod: string; order: Order; first: boolean }[];
  events: TableEvent[];
  /** Pods that wait in Init for this table, and why. */
  blocked: { pod: string; reason: string; message: string }[];
  /** Pods whose next report matters, so that they are worth polling often. */
  awaited: string[];
  keeper: KeeperPlan;
  /** When to plan again if nothing is observed before. */
  wakeAt?: Millis;
}
