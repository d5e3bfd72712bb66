import type { Container, NewPod } from '../../kubernetes/objects.ts';
import { LOGS } from '../../protocol/container.ts';
import { BASE_MEMORY_VARIABLE, SIDECAR, type Sidecar } from '../sidecar-of.ts';
import { readOverrides } from './annotations.ts';
import { MAP_VARIABLE } from './container.ts';
import { jobContainersPatch } from './job-containers.ts';
import { type Addition, add } from './patch.ts';
import { choosePorts } from './ports.ts';
import { amountIn, formatAmount } from './quantity.ts';
import { ownUserPatch } from './security.ts';
import { mostOnDisk, storageFor } from './storage.ts';

/**
 * The API server calls again where a later webhook has changed an injected pod. This mends what such a change breaks,
 * and undoes nothing else. It throws where the first pass would have refused the pod.
 */
export function secondPass(pod: NewPod, sidecar: Sidecar): Addition[] {
  const { initContainers = [] } = pod.spec;
  const index = initContainers.findIndex(({ name }) => name === SIDECAR);
  const container = initContainers[index] as Container;
  const path = `/spec/initContainers/${index}`;
  const rest = { ...pod, spec: { ...pod.spec, initContainers: initContainers.toSpliced(index, 1) } };
  const overrides = readOverrides(pod.metadata?.annotations);
  const tables = [...sidecar.grants].map(([name, { redisPort }]) => ({ name, redisPort }));
  choosePorts(rest, overrides.ports, tables);

  const storage = storageLimit(rest, container, overrides.ephemeralStorage);
  return [
    // A webhook that was built on an older Kubernetes library drops the fields that it does not know.
    ...(container.restartPolicy ? [] : [add(`${path}/restartPolicy`, 'Always')]),
    ...ownUserPatch(pod, index),
    ...(storage ? [add(`${path}/resources/limits/ephemeral-storage`, formatAmount('ephemeral-storage', storage))] : []),
    ...jobContainersPatch(pod, sidecar.ports, container.env?.some(({ name }) => name === MAP_VARIABLE) === true),
  ];
}

/** The limit that the sidecar lacks, where another container has been given one. */
function storageLimit(rest: NewPod, { resources, env }: Container, size?: number): number | undefined {
  const memory = amountIn(resources?.limits, 'memory');
  if (!memory || resources?.limits?.['ephemeral-storage']) return undefined;
  const base = Number(env?.find(({ name }) => name === BASE_MEMORY_VARIABLE)?.value ?? 0);
  const expected = Math.max(0, (amountIn(resources?.requests, 'ephemeral-storage') ?? 0) - LOGS);
  // The pod does not say how many snapshots its tables keep, but the request counts them, each at its table's room.
  return storageFor(rest, { expected, most: Math.max(mostOnDisk(memory - base, 1), 2 * expected) }, size).limit;
}
