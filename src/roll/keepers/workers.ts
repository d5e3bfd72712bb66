// Which pods scan and lead. Keepers are preferred, since they have no job to slow. But a managed keeper lacks the job's
// labels and mesh identity, so it must first show that it reaches the source, and that it can trade rows with the job.

import { lackedRoom, type ReportedError } from '../../protocol/report.ts';
import { isCopied, isKeptWhole } from '../../table/table.ts';
import { failedMove, withFailedMove } from '../follow/siblings.ts';
import { type Pod, taskOf } from '../pod.ts';
import { acceptedRoll, type State } from '../state.ts';
import { needsKeeper } from './need.ts';
import { hasReachedSource, isJob, isKeeper, isManaged, isStaying } from './pods.ts';

/** Failures in which a pod has not said what went wrong, so that the pod itself is the likely cause. */
export const SILENT_FAILURES: readonly string[] = ['FirstPodGone', 'FirstPodRestarted', 'FirstPodSilent', 'OrderLost'];
/** A partitioned table's keeper is given up after so many of those in a row. */
export const KEEPER_TRIES = 3;

/** Whether the pod is a managed keeper that has lately failed to take the lead over, to fit a scan, or to give a copy. */
export function isDistrusted(state: State, pod: Pod): boolean {
  return isManaged(pod) && failedMove(state) === pod.name && state.allPods.some(isJob);
}

export function canWork(state: State, pod: Pod): boolean {
  if (!isManaged(pod)) return true;
  if (!needsKeeper(state)) return false;
  const hasCopied = pod.serving !== undefined || !state.allPods.some((other) => other.serving);
  return (hasCopied || isKeptWhole(state.table)) && hasReachedSource(pod, state) && !isDistrusted(state, pod);
}

/** Of these pods, those that should scan or lead. For a partitioned table only keepers can, so there may be none. */
export function bestWorkers(state: State, pods: Pod[]): Pod[] {
  const able = pods.filter((pod) => canWork(state, pod));
  const jobs = state.table.mode === 'replicated' ? able : [];
  // A failure may be the managed keeper's own, so the job's pods take turns with it at the retries.
  const takesTurns = (pod: Pod): boolean => jobs.length > 0 && isManaged(pod) && state.track.failure !== undefined;
  const keepers = isCopied(state.table) ? able.filter((pod) => isKeeper(pod) && !takesTurns(pod)) : [];
  return [keepers.filter(isStaying), keepers].find(({ length }) => length > 0) ?? jobs;
}

/** If a managed keeper's scan has failed in a way in which that of a job's pod may well not, what is wrong with the keeper. */
export function keepersFault(state: State, pod: Pod | undefined, error: ReportedError): string | undefined {
  if (!pod || !isManaged(pod) || !state.pods.some(isJob)) return undefined;
  // It is sized for the rows that were. A limit of the table's own would fail any pod.
  if (lackedRoom(error) && !/cache\.max(Memory|Disk)/.test(error.message)) return 'is too small';
  // A partitioned table's pods take no turns with it at the retries, since each of them would have to scan.
  const tries = (state.track.failure?.attempts ?? 0) + 1;
  const keepsFailing = isKeptWhole(state.table) && tries >= KEEPER_TRIES && SILENT_FAILURES.includes(error.reason);
  return keepsFailing ? 'keeps failing' : undefined;
}

/** If a job's pod could not copy from a managed keeper, it may not get that keeper's changes or next scan either. */
export function noteFailedCopy(state: State): State {
  const keepers = state.pods.filter(isManaged);
  if (keepers.length === 0 || failedMove(state) !== undefined) return state;
  const failedPeers = state.pods.flatMap((pod) => {
    const task = taskOf(pod);
    const hasFailed = pod.work?.error?.reason === 'CopyFailed' && pod.work.roll === acceptedRoll(state);
    if (!isJob(pod) || !hasFailed || task?.kind !== 'copy') return [];
    // Without its keeper, a partitioned table costs a scan for each pod, so one failure is not enough.
    return !isKeptWhole(state.table) || task.tried?.includes(task.peer.fingerprint) ? task.peer.fingerprint : [];
  });
  // A keeper that has restarted has another fingerprint, and the restart explains the failure.
  const keeper = keepers.find(
    ({ contact, view }) => contact === 'answering' && failedPeers.includes(view.report?.peer?.fingerprint ?? ''),
  );
  return keeper ? withFailedMove(state, keeper.name) : state;
}
