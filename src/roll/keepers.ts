// A keeper is a pod with no job, which holds a table while the job's pods are replaced. The plan gives it the work that it
// can, and waits a while for one that is on its way.
import { MINUTE, type Millis } from '../base/units.ts';
import type { Pod } from './pod.ts';
import { isFromTheFuture, type Scene, type State } from './state.ts';

/** For a keeper's volume to be attached, and its snapshot to be read. */
const START_TIMEOUT: Millis = 3 * MINUTE;
/** For a StatefulSet or a Deployment to make the next keeper. */
const REPLACE_TIMEOUT: Millis = MINUTE;

export function isKeeper({ view: { grant } }: Pod): boolean {
  return grant !== 'any' && grant?.keeper === true;
}

/** Of these pods, those that should scan or lead: the keepers if there are any, since they have no job to slow. */
export function bestWorkers(pods: Pod[]): Pod[] {
  return pods.some(isKeeper) ? pods.filter(isKeeper) : pods;
}

/** When the last keeper went, for as long as its replacement is waited for. */
export function keeperLostAt({ object: { status }, allPods, now }: Scene): Millis | undefined {
  const lostAt = status?.pods?.keepers ? now : Date.parse(status?.keeperLostAt ?? '');
  const awaited = now < lostAt + REPLACE_TIMEOUT && !isFromTheFuture({ now }, lostAt) && !allPods.some(isKeeper);
  return awaited ? lostAt : undefined;
}

/** Whether a keeper is on its way. It may bring the rows, and otherwise it should scan in place of a job's pod. */
export function awaitsKeeper(state: State): boolean {
  const keepers = state.pods.filter(isKeeper);
  if (state.table.mode !== 'replicated' || keepers.some(({ contact }) => contact === 'answering')) return false;
  if (keepers.some(({ contact, view }) => contact === 'quiet' || view.older?.upgrading)) return true;
  return keeperWaitsEnd(state).some((end) => state.now < end);
}

export function keeperWaitsEnd(state: State): Millis[] {
  const starting = state.pods.filter((pod) => isKeeper(pod) && !pod.view.report && !pod.view.older);
  // A keeper's replacement is admitted with the newest spec, so it is of no use to a cohort.
  const lostAt = state.role === 'cohort' ? undefined : keeperLostAt(state);
  const lost = lostAt === undefined ? [] : [lostAt + REPLACE_TIMEOUT];
  return [...lost, ...starting.map(({ view }) => (view.createdAt ?? 0) + START_TIMEOUT)];
}
