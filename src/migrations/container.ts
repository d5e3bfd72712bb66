// An upgrade in place changes only the image, so today's sidecar runs in the container that any release injected.
// The command, the ports, the probes and the paths have always been the same. Only what tells its memory differs.
import * as z from 'zod';
import { BASE_MEMORY, FETCH_MEMORY } from '../protocol/container.ts';

/** What a pod's base lacks to read keys from a source. Release 0.2.0 set no DIMTABLE_FETCH_MEMORY, so its base tells. */
export function fetchMemoryOf(base: number, variable: number | undefined): number {
  return variable ?? (base === BASE_MEMORY ? FETCH_MEMORY : 0);
}

const firstGrants = z.record(z.string(), z.object({ memory: z.number(), headroom: z.number() }));

/**
 * Release 0.1.0 gave a container no file with its memory limit. That limit was sized for each table's `maxMemory` of the
 * time, and for one reload of the largest, and DIMTABLE_GRANTS holds those numbers. Undefined if it does not.
 */
export function poolOfGrants(json = ''): number | undefined {
  try {
    const grants = Object.values(firstGrants.parse(JSON.parse(json)));
    return grants.reduce((sum, { memory }) => sum + memory, Math.max(0, ...grants.map(({ headroom }) => headroom)));
  } catch {
    return undefined;
  }
}
