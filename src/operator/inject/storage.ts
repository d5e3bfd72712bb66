import { formatSize } from '../../base/units.ts';
import type { NewPod } from '../../kubernetes/objects.ts';
import { DATA_VOLUME, LOGS } from '../../protocol/container.ts';
import { annotationName } from './annotations.ts';
import { type Amount, runningContainers, sumOfLimits } from './quantity.ts';

/** The same in the job's containers, since the sidecar tells clients where a snapshot is. */
export const DATA_PATH = '/var/lib/dimtable';

/** In bytes: what the snapshots take on disk at their tables' present room, and if those in memory grow to fill the pool. */
export interface DiskUse {
  expected: number;
  most: number;
}

/** A pool holds the snapshots in service and those being built. Each of `history` earlier ones may be as large. */
export const mostOnDisk = (pool: number, history: number): number => Math.max(0, pool) * (2 + history);

/** Whether the snapshots count as ephemeral storage. They do not in a persistent volume of the pod's own. */
function isEphemeral({ volumes = [] }: NewPod['spec']): boolean {
  return volumes.every(({ name, emptyDir }) => name !== DATA_VOLUME || emptyDir);
}

/** Says so if a size that the pod sets itself is less than its tables are known to take. */
export function storageWarnings({ spec }: NewPod, known: number, size = Infinity): string[] {
  if (size >= known || !isEphemeral(spec)) return [];
  const cause = `the annotation ${annotationName('ephemeral-storage')} gives the sidecar ${formatSize(size)}`;
  return [
    `${cause}, but a reload of its tables takes ${formatSize(known)}. The pod may be evicted: raise or remove it`,
  ];
}

/** The sidecar's `ephemeral-storage`. `size` is the pod's own choice, for both the request and the limit. */
export function storageFor({ spec }: NewPod, { expected, most }: DiskUse, size?: number): Amount {
  const counted = (bytes: number): number => size ?? LOGS + (isEphemeral(spec) ? bytes : 0);
  const request = counted(expected);
  // The kubelet holds a pod's volumes to the sum of its containers' limits, so a lone limit would become the job's.
  const running = sumOfLimits(runningContainers(spec), 'ephemeral-storage');
  const podLimit = Math.max(
    running,
    ...(spec.initContainers ?? []).map((each) => sumOfLimits([each], 'ephemeral-storage')),
  );
  if (podLimit === 0) return { request };
  // An init container's limit is the pod's only while it is above the sum. The job keeps that room too.
  return { request, limit: Math.max(request, counted(most)) + podLimit - running };
}
