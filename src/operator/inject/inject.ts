import { messageOf, Problem, quote } from '../../base/problem.ts';
import type { Millis } from '../../base/units.ts';
import type { LimitRangeItem, NewPod } from '../../kubernetes/objects.ts';
import { KEEPER_IMAGE } from '../../protocol/container.ts';
import { ORDER_PREFIX } from '../../protocol/order.ts';
import { type Admitted, admit } from '../../roll/admission.ts';
import type { TableObject } from '../../roll/observed.ts';
import { INJECTED_LABEL, MANAGED_KEEPER_LABEL, SIDECAR, selectsPod, sidecarOf } from '../sidecar-of.ts';
import { annotationName, type PodOverrides, readOverrides, wantsOnlyJar } from './annotations.ts';
import { connectorPatch } from './connector.ts';
import { containerFor, type Injection, type SidecarDefaults, volumesFor } from './container.ts';
import { jobContainersPatch } from './job-containers.ts';
import { specsOf } from './memory.ts';
import { type Addition, addEntries, addItems, patched } from './patch.ts';
import { pullSecretsPatch, volumesPatch } from './pod.ts';
import { choosePorts } from './ports.ts';
import { podResourcesPatch, resourcesFor } from './resources.ts';
import { secondPass } from './second-pass.ts';

/** Kubernetes' limit on all of an object's annotations. */
const MAX_ANNOTATION_BYTES = 256 * 1024;
/** What an order grows by when it holds a task and peers. */
const ORDER_GROWTH = 1024;

const NO_TABLES = `the pod gets the connector but no sidecar, since it has no table: name its tables in the annotation ${annotationName('tables')}`;

export interface Injected {
  patch: Addition[];
  warnings: string[];
}

/** The JSON Patch that gives a pod its connector, and its sidecar from the tables of its namespace. Throws a Problem to refuse the pod. */
export function inject(
  pod: NewPod,
  objects: readonly TableObject[],
  defaults: SidecarDefaults,
  now: Millis,
  ranges: readonly LimitRangeItem[] = [],
): Injected {
  const overrides = readOverrides(pod.metadata?.annotations);
  const { connector } = overrides;
  const jar = connector ? connectorPatch(pod, connector, imageFor(overrides, defaults), defaults) : [];
  const withJar = connector ? patched(pod, jar) : pod;
  const { patch, warnings } = injectSidecar(withJar, overrides, objects, defaults, now, ranges);
  return { patch: [...jar, ...patch], warnings };
}

function injectSidecar(
  pod: NewPod,
  overrides: PodOverrides,
  objects: readonly TableObject[],
  defaults: SidecarDefaults,
  now: Millis,
  ranges: readonly LimitRangeItem[],
): Injected {
  const sidecar = sidecarOf(pod);
  if (sidecar) return { patch: secondPass(pod, sidecar), warnings: [] };
  if (wantsOnlyJar(pod)) return { patch: [], warnings: overrides.warnings };
  const { admitted, warnings } = admitTables(pod, overrides, objects, now);
  if (admitted.length === 0) return { patch: [], warnings: overrides.connector ? [...warnings, NO_TABLES] : warnings };
  if ([...(pod.spec.initContainers ?? []), ...pod.spec.containers].some(({ name }) => name === SIDECAR)) {
    throw new Problem('BadRequest', `the sidecar needs the container name ${SIDECAR}: rename the pod's own`);
  }
  const image = imageFor(overrides, defaults);
  const injectTables = (admitted: Admitted[], ...more: string[]): Injected => {
    const ports = choosePorts(pod, overrides.ports, overrides.keeper ? [] : admitted.flatMap(specsOf));
    const resources = resourcesFor(pod, admitted, overrides, defaults, ranges);
    const injection = { pod, admitted, overrides, ports, image, resources, defaults };
    return {
      patch: [...ordersPatch(injection), ...specPatch(injection)],
      warnings: [...warnings, ...more, ...resources.warnings],
    };
  };
  try {
    return injectTables(admitted);
  } catch (error) {
    const onTrial = new Map(
      admitted.flatMap(({ table, fallback }) =>
        fallback ? [[table.name, { ...fallback.spec, podSelector: table.spec.podSelector }]] : [],
      ),
    );
    if (onTrial.size === 0) throw error;
    // A typo in maxMemory or redisPort must not stop a job from replacing its pods either.
    const verified = objects.map((object) => ({ ...object, spec: onTrial.get(object.metadata.name) ?? object.spec }));
    const names = [...onTrial.keys()].join(', ');
    const warning = `the pod gets the last verified spec of ${names}, since with the new one ${messageOf(error)}`;
    return injectTables(admitTables(pod, overrides, verified, now).admitted, warning);
  }
}

function imageFor({ image }: PodOverrides, defaults: SidecarDefaults): string {
  if (image === undefined || defaults.allowImageAnnotation) return image ?? defaults.image;
  const cause = "needs the value sidecar.allowImageAnnotation in dimtable's chart";
  throw new Problem('BadRequest', `the annotation ${annotationName('image')} ${cause}`);
}

function admitTables(
  pod: NewPod,
  { tables, keeper, warnings: ignored }: PodOverrides,
  objects: readonly TableObject[],
  now: Millis,
): { admitted: Admitted[]; warnings: string[] } {
  const missing = [...tables.keys()].find((name) => !objects.some(({ metadata }) => metadata.name === name));
  if (missing !== undefined) {
    const where = `which the annotation ${annotationName('tables')} names`;
    throw new Problem('NoSuchTable', `this namespace has no DimensionTable ${quote(missing)}, ${where}`);
  }
  const warnings = [...ignored];
  const managed = keeper && !!pod.metadata?.labels?.[MANAGED_KEEPER_LABEL];
  const admitted = objects.flatMap((object) => {
    const { name } = object.metadata;
    if (!tables.has(name) && !selectsPod(object, pod.metadata?.labels)) return [];
    try {
      return [admit(object, { revision: tables.get(name), keeper, managed }, now)];
    } catch (error) {
      if (tables.has(name)) throw error;
      // A job that has run without this table must still be able to replace its pods.
      warnings.push(`an invalid table that selects this pod is left out: ${messageOf(error)}`);
      return [];
    }
  });
  return { admitted, warnings };
}

function checkRoom({ metadata }: NewPod, orders: Record<string, string>): void {
  const texts = Object.entries({ ...metadata?.annotations, ...orders }).flat();
  const count = Object.keys(orders).length;
  if (Buffer.byteLength(texts.join('')) + count * ORDER_GROWTH <= MAX_ANNOTATION_BYTES) return;
  const cause = `the orders for its ${count} tables do not fit in the 256 KiB of a pod's annotations`;
  throw new Problem('TooLarge', `${cause}: give the pod fewer tables, or the tables fewer columns`);
}

function ordersPatch({ pod, admitted }: Injection): Addition[] {
  const orders = Object.fromEntries(
    admitted.map(({ table, order }) => [ORDER_PREFIX + table.name, JSON.stringify(order)]),
  );
  checkRoom(pod, orders);
  return [
    ...volumesPatch(pod, volumesFor(admitted), orders),
    ...addEntries('/metadata/labels', pod.metadata?.labels, { [INJECTED_LABEL]: 'true' }),
  ];
}

function specPatch(injection: Injection): Addition[] {
  const { pod, ports, overrides, resources, defaults } = injection;
  return [
    ...addItems('/spec/initContainers', pod.spec.initContainers, [containerFor(injection)]),
    ...pullSecretsPatch(pod, defaults.pullSecrets),
    ...podResourcesPatch(pod, resources),
    ...jobContainersPatch(pod, ports, overrides.mapSnapshots),
    ...(overrides.keeper ? keeperPatch(injection) : []),
  ];
}

function keeperPatch({ pod, image, defaults }: Injection): Addition[] {
  return pod.spec.containers.flatMap((container, i) =>
    container.image === KEEPER_IMAGE
      ? addEntries(`/spec/containers/${i}`, container, { image, imagePullPolicy: defaults.pullPolicy })
      : [],
  );
}
