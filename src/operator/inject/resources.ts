import { Problem } from '../../base/problem.ts';
import type { Container, LimitRangeItem, NewPod } from '../../kubernetes/objects.ts';
import type { Admitted } from '../../roll/admission.ts';
import { annotationName, type PodOverrides } from './annotations.ts';
import { fitToRanges, rangeWarnings } from './limit-ranges.ts';
import {
  baseWithin,
  bytesInReload,
  bytesOnDisk,
  diskUseOf,
  keptWhole,
  type MemoryDefaults,
  memoryFor,
  memoryWarnings,
} from './memory.ts';
import { type Addition, add } from './patch.ts';
import { type Amount, amountIn, formatAmount, RESOURCES, type Resource } from './quantity.ts';
import { storageFor, storageWarnings } from './storage.ts';

/** In thousandths of a core. */
export interface CpuDefaults {
  cpuRequest: number;
  cpuLimit?: number;
  /** Request and limit in a Guaranteed pod, where no limit is named. A small request would make a poor limit. */
  guaranteedCpu: number;
}

export interface SidecarResources {
  amounts: Record<Resource, Amount>;
  /** The part of the memory limit that is not the tables' pool. */
  baseMemory: number;
  /** What the pool must give up if a table later reads keys from its source. */
  fetchMemory: number;
  /** Each table's part of the request for ephemeral storage, in the tables' order. */
  diskParts: number[];
  warnings: string[];
}

/** What decides a pod's quality of service, and all that a pod's own `resources` may name. */
const COMPUTE = ['cpu', 'memory'] as const;

export function resourcesFor(
  pod: NewPod,
  tables: readonly Admitted[],
  overrides: PodOverrides,
  defaults: CpuDefaults & MemoryDefaults,
  ranges: readonly LimitRangeItem[],
): SidecarResources {
  const admitted = overrides.keeper ? tables.map(keptWhole) : tables;
  const warnings = [
    ...memoryWarnings(admitted, overrides, defaults),
    ...storageWarnings(pod, bytesInReload(admitted) + bytesOnDisk(admitted), overrides.ephemeralStorage),
  ];
  const fitted = (resource: Resource, wanted: Amount): Amount => {
    const amount = fitToRanges(resource, wanted, ranges);
    warnings.push(...rangeWarnings(pod, resource, wanted, amount, ranges));
    return amount;
  };
  const wanted = memoryFor(admitted, overrides, defaults);
  const memory = fitted('memory', wanted);
  const { limit = wanted.limit } = memory;
  const baseMemory = limit < wanted.limit ? baseWithin(limit, wanted.base) : wanted.base;
  const disk = diskUseOf(admitted, overrides, defaults, limit - baseMemory);
  const amounts = {
    cpu: fitted('cpu', cpuFor(pod, overrides, defaults)),
    memory,
    'ephemeral-storage': fitted('ephemeral-storage', storageFor(pod, disk, overrides.ephemeralStorage)),
  };
  return { amounts, baseMemory, fetchMemory: wanted.fetchMemory, diskParts: disk.parts, warnings };
}

export function formatResources({ amounts }: SidecarResources): Container['resources'] {
  const list = (part: keyof Amount): Record<string, string> =>
    Object.fromEntries(
      RESOURCES.flatMap((resource) => {
        const amount = amounts[resource][part];
        return amount === undefined ? [] : [[resource, formatAmount(resource, amount)]];
      }),
    );
  return { requests: list('request'), limits: list('limit') };
}

/** A pod's own `resources` are the budget of all its containers. They grow by the sidecar's, so that the job keeps its own. */
export function podResourcesPatch({ spec: { resources } }: NewPod, { amounts }: SidecarResources): Addition[] {
  return COMPUTE.flatMap((resource) => {
    const { request, limit = request } = amounts[resource];
    const [podRequest, podLimit] = [amountIn(resources?.requests, resource), amountIn(resources?.limits, resource)];
    const raise = (list: string, from: number | undefined, by: number): Addition[] =>
      from === undefined ? [] : [add(`/spec/resources/${list}/${resource}`, formatAmount(resource, from + by))];
    // Equal ones stay equal, so that a Guaranteed pod stays so.
    return [
      ...raise('requests', podRequest, podRequest === podLimit ? limit : request),
      ...raise('limits', podLimit, limit),
    ];
  });
}

function cpuFor(pod: NewPod, overrides: PodOverrides, defaults: CpuDefaults): Amount {
  const { cpuRequest, cpuLimit } = overrides;
  if (cpuRequest && cpuLimit) {
    if (cpuRequest <= cpuLimit) return { request: cpuRequest, limit: cpuLimit };
    const [request, limit] = ['cpu-request', 'cpu-limit'].map(annotationName);
    throw new Problem('BadRequest', `the annotation ${request} is more than ${limit}`);
  }
  if (hasGuaranteedContainers(pod)) {
    const both = cpuRequest ?? cpuLimit ?? defaults.cpuLimit ?? defaults.guaranteedCpu;
    return { request: both, limit: both };
  }
  const limit = cpuLimit ?? (defaults.cpuLimit && Math.max(defaults.cpuLimit, cpuRequest ?? 0));
  return { request: cpuRequest ?? Math.min(defaults.cpuRequest, limit ?? Infinity), limit };
}

function hasGuaranteedContainers({ spec }: NewPod): boolean {
  return [...(spec.initContainers ?? []), ...spec.containers].every(({ resources: { requests, limits } = {} }) =>
    COMPUTE.every((resource) => {
      const limit = amountIn(limits, resource);
      return limit && (amountIn(requests, resource) ?? limit) === limit;
    }),
  );
}
