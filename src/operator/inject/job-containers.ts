import { Problem } from '../../base/problem.ts';
import type { Container, NewPod } from '../../kubernetes/objects.ts';
import { DATA_VOLUME } from '../../protocol/container.ts';
import type { Ports } from '../sidecar-of.ts';
import { annotationName } from './annotations.ts';
import { type Addition, addItems, lacking } from './patch.ts';
import { DATA_PATH } from './storage.ts';

export const LOOKUP_HOST = '127.0.0.1';

/** Tells each of the job's containers where the sidecar is, and shows them its snapshots if they are to map them. */
export function jobContainersPatch(pod: NewPod, ports: Ports, mapSnapshots: boolean): Addition[] {
  const urls = [
    { name: 'DIMTABLE_URL', value: `http://${LOOKUP_HOST}:${ports.http}` },
    { name: 'DIMTABLE_REDIS_URL', value: `redis://${LOOKUP_HOST}:${ports.redis}` },
  ];
  const data = { name: DATA_VOLUME, mountPath: DATA_PATH, readOnly: true };
  return pod.spec.containers.flatMap((container, i) => [
    // First, so that the job's own variables can refer to them.
    ...addItems(`/spec/containers/${i}/env`, container.env, lacking(urls, container.env), 0),
    ...(mapSnapshots ? mountPatch(pod, container, data, `${annotationName('map-snapshots')} puts the snapshots`) : []),
  ]);
}

/** Adds a mount that the container lacks. Throws BadRequest if it has another volume at that path. */
export function mountPatch<Mount extends { name: string; mountPath: string }>(
  { spec }: NewPod,
  container: Container,
  mount: Mount,
  purpose: string,
): Addition[] {
  const { name, volumeMounts } = container;
  const taken = volumeMounts?.find(({ mountPath }) => mountPath.replace(/\/+$/, '') === mount.mountPath);
  if (!taken)
    return addItems(`/spec/containers/${spec.containers.indexOf(container)}/volumeMounts`, volumeMounts, [mount]);
  if (taken.name === mount.name) return [];
  const cause = `the container ${name} mounts the volume ${taken.name} at ${mount.mountPath}`;
  throw new Problem('BadRequest', `${cause}, where ${purpose}`);
}
