// A keeper is a pod with no job, which holds a table while the job's pods are replaced. A user may make one. A managed
// keeper is one that the operator has made.
import { isDriven, type Pod } from '../pod.ts';

export function isKeeper({ view: { grant } }: Pod): boolean {
  return grant !== 'any' && grant?.keeper === true;
}

/** A managed keeper's pod that was made while no webhook ran has no sidecar, so only its label tells what it is. */
export function isManaged({ view }: Pod): boolean {
  return view.managed !== undefined;
}

export function isJob(pod: Pod): boolean {
  return pod.view.grant !== undefined && !isKeeper(pod);
}

export function isUsersKeeper(pod: Pod): boolean {
  return isKeeper(pod) && !isManaged(pod);
}

/** Whether the pod has started, and someone waits for it to get its first rows. Nobody waits for a managed keeper. */
export function waitsForRows(pod: Pod): boolean {
  return isDriven(pod) && !pod.serving && !isManaged(pod);
}

/** Whether the pod is a keeper that is not about to be removed. */
export function isStaying(pod: Pod): boolean {
  return isKeeper(pod) && pod.view.managed !== 'retiring';
}
