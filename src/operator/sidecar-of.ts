import * as z from 'zod';
import type { Container, NewPod, Pod } from '../kubernetes/objects.ts';
import { fetchMemoryOf } from '../migrations/container.ts';
import { DATA_VOLUME, DEFAULT_PORTS, LOGS } from '../protocol/container.ts';
import { type Grant, grantSchema } from '../protocol/grant.ts';
import type { TableObject } from '../roll/observed.ts';
import { type LabelSelector, selects } from '../table/selector.ts';
import { amountIn, parseQuantity } from './inject/quantity.ts';

export const SIDECAR = 'dimtable';
/** The init container that copies a connector's jar. */
export const CONNECTOR = 'dimtable-connector';
export const INJECT_LABEL = 'dimtable.io/inject';
export const INJECTED_LABEL = 'dimtable.io/injected';
/** On a keeper that the operator has made, and on its pod: the name of its Deployment or StatefulSet. */
export const MANAGED_KEEPER_LABEL = 'dimtable.io/managed-keeper';
/** In the sidecar's environment, which nobody can edit later: each table's Grant, as JSON. */
export const GRANTS_VARIABLE = 'DIMTABLE_GRANTS';
export const BASE_MEMORY_VARIABLE = 'DIMTABLE_BASE_MEMORY';
export const FETCH_MEMORY_VARIABLE = 'DIMTABLE_FETCH_MEMORY';

export type PortName = keyof typeof DEFAULT_PORTS;
export type Ports = Record<PortName, number>;
export const PORT_NAMES = Object.keys(DEFAULT_PORTS) as PortName[];
export const portVariable = (port: PortName): string => `DIMTABLE_${port.toUpperCase()}_PORT`;

/** What injection gave a pod. */
export interface Sidecar {
  /** By table name. */
  grants: Map<string, Grant>;
  ports: Ports;
}

const grantsSchema = z.record(z.string(), grantSchema);

/** Undefined where the pod has no sidecar. */
export function sidecarOf({ spec }: NewPod): Sidecar | undefined {
  const container = spec.initContainers?.find(({ name }) => name === SIDECAR);
  const grants = container && parseGrants(variable(container, GRANTS_VARIABLE));
  if (!grants) return undefined;
  const fetchRoom = fetchRoomOf(container);
  if (fetchRoom !== undefined) for (const grant of grants.values()) grant.fetchRoom = fetchRoom;
  shareDisk([...grants.values()], diskOf(spec, container));
  const ports = PORT_NAMES.map((port) => [
    port,
    Number(variable(container, portVariable(port)) ?? DEFAULT_PORTS[port]),
  ]);
  return { grants, ports: Object.fromEntries(ports) };
}

/** Whether the sidecar's container runs, or has run. */
export function hasStarted({ status }: Pod): boolean {
  const { state, restartCount } = status?.initContainerStatuses?.find(({ name }) => name === SIDECAR) ?? {};
  return Boolean(state?.running || state?.terminated || restartCount);
}

/** Whether the pod has ended, or is being deleted. */
export function isLeaving({ metadata, status }: Pod): boolean {
  return Boolean(metadata.deletionTimestamp) || status?.phase === 'Succeeded' || status?.phase === 'Failed';
}

/** Whether a table's selector matches a pod with these labels, and the pod has not opted out. A managed keeper has. */
export function selectsPod({ spec }: Pick<TableObject, 'spec'>, labels?: Record<string, string>): boolean {
  return (
    labels?.[INJECT_LABEL] !== 'false' &&
    !labels?.[MANAGED_KEEPER_LABEL] &&
    selects((spec as { podSelector?: LabelSelector } | undefined)?.podSelector, labels)
  );
}

/** Whether these labels are those that Flink gives a job manager, or Spark a driver. Lookups run in the job's other pods. */
export function isCoordinator(labels?: Record<string, string>): boolean {
  return labels?.component === 'jobmanager' || labels?.['spark-role'] === 'driver';
}

function fetchRoomOf(container: Container): Grant['fetchRoom'] {
  const base = Number(variable(container, BASE_MEMORY_VARIABLE));
  const given = variable(container, FETCH_MEMORY_VARIABLE);
  const needed = fetchMemoryOf(base, given === undefined ? undefined : Number(given));
  if (needed === 0) return undefined;
  return (amountIn(container.resources?.limits, 'memory') ?? Number.POSITIVE_INFINITY) - base - needed;
}

/**
 * The disk that the tables may take before the kubelet evicts the pod. It goes by the request, since the rest of the limit
 * is for tables in memory to grow into, or is the job's own.
 */
function diskOf({ volumes }: NewPod['spec'], { resources }: Container): number {
  const emptyDir: { sizeLimit?: string } | undefined = volumes?.find(({ name }) => name === DATA_VOLUME)?.emptyDir;
  if (!emptyDir) return Infinity;
  const limit = amountIn(resources?.limits, 'ephemeral-storage');
  const allowed = limit === undefined ? Infinity : (amountIn(resources?.requests, 'ephemeral-storage') ?? limit) - LOGS;
  return Math.min(allowed, emptyDir.sizeLimit ? parseQuantity(emptyDir.sizeLimit) : Infinity);
}

/** Each table has the part that it was admitted with, and an equal share of the rest. */
function shareDisk(grants: Grant[], total: number): void {
  if (total === Infinity) return;
  const rest = grants.reduce((left, { disk = 0 }) => left - disk, total);
  for (const grant of grants) grant.diskRoom = (grant.disk ?? 0) + Math.max(0, Math.floor(rest / grants.length));
}

function variable({ env }: Container, name: string): string | undefined {
  return env?.find((each) => each.name === name)?.value;
}

function parseGrants(text = ''): Map<string, Grant> | undefined {
  try {
    return new Map(Object.entries(grantsSchema.parse(JSON.parse(text))));
  } catch {
    return undefined;
  }
}
