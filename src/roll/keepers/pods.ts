// A keeper is a pod with no job, which holds a table while the job's pods are replaced. A user may make one. A managed
// keeper is one that the operator has made.
import { inKeeper, type Table } from '../../table/table.ts';
import { isDriven, needsRows, type Pod } from '../pod.ts';
import type { OpenTrack } from '../state.ts';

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

/** Whether the pod has started, and someone waits for it to get rows. Nobody waits for a managed keeper. */
export function waitsForRows(pod: Pod): boolean {
  return isDriven(pod) && needsRows(pod) && !isManaged(pod);
}

/** The table as this pod holds it. */
export function heldBy(pod: Pod, table: Table): Table {
  return isKeeper(pod) ? inKeeper(table) : table;
}

export function hasReachedSource({ report }: Pod, { track }: OpenTrack): boolean {
  return report?.keeper?.reached.includes(track.key) ?? false;
}

/** Whether the pod is a keeper that is not about to be removed. */
export function isStaying(pod: Pod): boolean {
  return isKeeper(pod) && pod.view.managed !== 'retiring';
}
