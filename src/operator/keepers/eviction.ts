// A drain may take a keeper and the job's pods at once, and with them the only copies of a window's rows. So the eviction
// of a keeper is put off, as a disruption budget would do, until a new keeper on another node has taken over.
import { formatInstant, type Millis, SECOND } from '../../base/units.ts';
import { type Api, MERGE_PATCH, podsPath } from '../../kubernetes/api.ts';
import type { Pod } from '../../kubernetes/objects.ts';
import { isLeaving, MANAGED_KEEPER_LABEL } from '../sidecar-of.ts';

/** On a keeper's pod: when its eviction was first asked for. */
export const EVICTED_AT = 'dimtable.io/evicted-at';
/** The cluster autoscaler tries an eviction for two minutes. */
const MAX_DELAY: Millis = 100 * SECOND;

/** Why the pod should not be evicted yet, if it should not. Its first refusal marks the pod, and the leader replaces it. */
export async function whyNotEvict(
  { namespace, name, dryRun }: { namespace: string; name: string; dryRun?: boolean },
  api: Api,
  now: Millis,
): Promise<string | undefined> {
  const path = podsPath(namespace, name);
  const pod = await api.find<Pod>(path);
  if (dryRun || !pod?.metadata.labels?.[MANAGED_KEEPER_LABEL] || isLeaving(pod)) return undefined;
  if (pod.spec.volumes?.some((volume) => 'persistentVolumeClaim' in volume)) return undefined;
  const asked = pod.metadata.annotations?.[EVICTED_AT];
  if (asked !== undefined && !(Math.abs(now - Date.parse(asked)) < MAX_DELAY)) return undefined;
  if (asked === undefined) {
    const body = { metadata: { annotations: { [EVICTED_AT]: formatInstant(now) } } };
    await api.request('PATCH', path, { body, contentType: MERGE_PATCH });
  }
  return `the keeper ${name} is handing its rows to a new pod, and goes within ${MAX_DELAY / SECOND} s`;
}
