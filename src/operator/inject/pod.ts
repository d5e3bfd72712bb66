// What both the sidecar and the connector add to the pod itself.
import type { NewPod } from '../../kubernetes/objects.ts';
import { DATA_VOLUME } from '../../protocol/container.ts';
import { type Addition, add, addEntries, addItems, lacking } from './patch.ts';
import { NO_TOKEN } from './security.ts';

/** The cluster autoscaler leaves a node alone while a pod there has an `emptyDir` that this does not list. */
const EVICTABLE_VOLUMES = 'cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes';

/** Adds the volumes, and these annotations. */
export function volumesPatch(
  { metadata, spec }: NewPod,
  wanted: { name: string; emptyDir?: object }[],
  annotations: Record<string, string> = {},
): Addition[] {
  // A keeper with storage brings its own data volume, and our two containers share the one that hides the token.
  const reused = spec.volumes?.filter(({ name }) => name === DATA_VOLUME || name === NO_TOKEN.name);
  const volumes = lacking(wanted, reused);
  const emptyDirs = volumes.flatMap(({ name, emptyDir }) => (emptyDir ? name : []));
  const evictable = [metadata?.annotations?.[EVICTABLE_VOLUMES], ...emptyDirs].filter(Boolean).join(',');
  return [
    ...(metadata ? [] : [add('/metadata', {})]),
    ...addEntries('/metadata/annotations', metadata?.annotations, { ...annotations, [EVICTABLE_VOLUMES]: evictable }),
    ...addItems('/spec/volumes', spec.volumes, volumes),
  ];
}

export function pullSecretsPatch({ spec }: NewPod, names: readonly string[]): Addition[] {
  const secrets = names.map((name) => ({ name }));
  return addItems('/spec/imagePullSecrets', spec.imagePullSecrets, lacking(secrets, spec.imagePullSecrets));
}
