// Which pods scan and lead. Keepers are preferred, since they have no job to slow. But a managed keeper lacks the job's
// labels and mesh identity, so it must first show that it reaches the source, and that it can trade rows with the job.
import type { ReportedError } from '../../protocol/report.ts';
import { failedMove, withFailedMove } from '../follow/siblings.ts';
import { type Pod, taskOf } from '../pod.ts';
import { acceptedRoll, type OpenTrack, type State } from '../state.ts';
import { needsKeeper } from './need.ts';
import { isJob, isKeeper, isManaged, isStaying } from './pods.ts';

export function hasReachedSource({ report }: Pod, { track }: OpenTrack): boolean {
  return report?.keeper?.reached.includes(track.key) ?? false;
}

/** Whether the pod is a managed keeper that has lately failed to take the lead over, to fit a scan, or to give a copy. */
export function isDistrusted(state: State, pod: Pod): boolean {
  return isManaged(pod) && failedMove(state) === pod.name && state.allPods.some(isJob);
}

export function canWork(state: State, pod: Pod): boolean {
  if (!isManaged(pod)) return true;
  if (!needsKeeper(state)) return false;
  const hasCopied = pod.serving !== undefined || !state.allPods.some((other) => other.serving);
  return hasCopied && hasReachedSource(pod, state) && !isDistrusted(state, pod);
}

/** Of these pods, those that should scan or lead. */
export function bestWorkers(state: State, pods: Pod[]): Pod[] {
  const able = pods.filter((pod) => canWork(state, pod));
  // A failure may be the managed keeper's own, so the job's pods take turns with it at the retries.
  const keepers = able.filter((pod) => isKeeper(pod) && !(isManaged(pod) && state.track.failure));
  return [keepers.filter(isStaying), keepers].find(({ length }) => length > 0) ?? able;
}

/** A managed keeper is sized for the rows that were. If it lacks the memory for a scan, a job's pod may well have it. */
export function isOutgrown(state: State, pod: Pod | undefined, { reason, message }: ReportedError): boolean {
  const isOwnLimit = reason === 'OutOfMemory' && !message.includes('cache.maxMemory');
  return isOwnLimit && pod !== undefined && isManaged(pod) && state.pods.some(isJob);
}

/** If a job's pod could not copy from a managed keeper, it may not get that keeper's changes or next scan either. */
export function noteFailedCopy(state: State): State {
  const keepers = state.pods.filter(isManaged);
  if (keepers.length === 0 || failedMove(state) !== undefined) return state;
  const failedPeers = state.pods.flatMap((pod) => {
    const task = taskOf(pod);
    const hasFailed = pod.work?.error?.reason === 'CopyFailed' && pod.work.roll === acceptedRoll(state);
    return isJob(pod) && hasFailed && task?.kind === 'copy' ? task.peer.fingerprint : [];
  });
  // A keeper that has restarted has another fingerprint, and the restart explains the failure.
  const keeper = keepers.find(
    ({ contact, view }) => contact === 'answering' && failedPeers.includes(view.report?.peer?.fingerprint ?? ''),
  );
  return keeper ? withFailedMove(state, keeper.name) : state;
}
