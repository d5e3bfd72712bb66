// A partitioned table with a `maxDisk` is scanned whole by a keeper, and each other pod copies its shares from that keeper.
// A pod reports a claim, and is then given a load as a new pod is. So a keeper's order names only the pods that are
// copying. Only if no keeper has the rows or is about to have them does each pod scan for its own shares.
import { MINUTE, type Millis } from '../base/units.ts';
import { isKeptWhole } from '../table/table.ts';
import { keepersFor } from './keepers/waits.ts';
import { canWork, KEEPER_TRIES, SILENT_FAILURES } from './keepers/workers.ts';
import { needsRows, type Pod } from './pod.ts';
import { fullHolders, mayStillHold } from './standing.ts';
import type { State } from './state.ts';

/** Most claims are served sooner, and so cost no order beside their task. */
const SLOW_CLAIM: Millis = MINUTE;

export function hasAbleKeeper(state: State): boolean {
  return keepersFor(state).some((pod) => pod.contact === 'answering' && canWork(state, pod));
}

/** Whether a keeper could scan, and none has the accepted rows. It cannot put them together from the pods' shares. */
export function keeperMustScan(state: State): boolean {
  return isKeptWhole(state.table) && fullHolders(state).length === 0 && hasAbleKeeper(state) && !mayStillHold(state);
}

/**
 * Whether pods that have no keeper to copy from wait for one. If its scan has failed with an error, they do not wait for
 * the retry, so that each claim gets its rows or an error of its own.
 */
export function awaitsKeepersRows(state: State): boolean {
  const { failure, roll } = state.track;
  const wasCutShort = failure && SILENT_FAILURES.includes(failure.reason) && failure.attempts < KEEPER_TRIES;
  return mayStillHold(state) || (hasAbleKeeper(state) && (!failure || wasCutShort || roll?.phase === 'FirstPod'));
}

/** The pods that can go first if no keeper does. A pod with no share would prove nothing about the data. */
export function withShares(pods: Pod[]): Pod[] {
  return pods.filter((pod) => pod.serving && (pod.serving.shares?.held || needsRows(pod)));
}

/** Whether the pod waits for shares that its last load cannot have failed to bring. */
export function hasNewClaim({ report, work }: Pod): boolean {
  const claimedAt = report?.claimedAt;
  return claimedAt !== undefined && (work?.state === 'done' || claimedAt > (work?.endedAt ?? 0));
}

/** When the pod is to be told that its claim waits for a task. Undefined if it has no such claim. */
export function claimIsSlowAt({ report, order }: Pod): Millis | undefined {
  if (report?.claimedAt === undefined) return undefined;
  return order?.claimWaits ? 0 : report.claimedAt + SLOW_CLAIM;
}

/** The size of the largest pod's shares. Undefined if no pod has any. */
export function largestShares({ pods, track }: State): number | undefined {
  const sizes = pods.flatMap(({ serving }) =>
    serving?.key === track.key && serving.shares?.held ? (serving.bytes ?? []) : [],
  );
  return sizes.length > 0 ? sizes.reduce((a, b) => Math.max(a, b)) : undefined;
}
