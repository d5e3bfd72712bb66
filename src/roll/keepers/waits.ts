// The plan waits a while for a keeper that is on its way, since it may bring the rows on its volume, or be the only pod
// that can scan a partitioned table for all.

import { MINUTE, type Millis } from '../../base/units.ts';
import type { Spec } from '../../table/schema.ts';
import { isCopied, isKeptWhole } from '../../table/table.ts';
import type { Pod } from '../pod.ts';
import { isFromTheFuture, type Scene, type State } from '../state.ts';
import { keptCondition } from '../status.ts';
import { canTake } from '../track-for.ts';
import { hasReachedSource, isKeeper, isManaged } from './pods.ts';

/** For a keeper's volume to be attached, and its snapshot to be read. */
const START_TIMEOUT: Millis = 3 * MINUTE;
/** For a StatefulSet or a Deployment to make the next keeper. */
const REPLACE_TIMEOUT: Millis = MINUTE;
/** For a first load, which tells a keeper's size. The tables that are to share that keeper get none meanwhile. */
export const FIRST_LOAD_TIMEOUT: Millis = 10 * MINUTE;

type Seen = Pick<Scene, 'object' | 'allPods' | 'now'>;

const hasVolume = ({ object }: Seen): boolean => (object.spec as Partial<Spec>)?.keeper?.volumeSize !== undefined;

/** A managed keeper with no volume starts empty, and may never be scheduled. So no job that can do without waits for it. */
function isWorthWaitingFor(scene: Seen, pod: Pod): boolean {
  return isKeeper(pod) && (!isManaged(pod) || hasVolume(scene));
}

/** When the last such keeper went, for as long as its replacement is waited for. */
export function keeperLostAt(scene: Seen): Millis | undefined {
  const { object, allPods, now } = scene;
  const wasKept = keptCondition(object.status)?.status === 'True';
  const hadOne = object.status?.pods?.keepers || (wasKept && hasVolume(scene));
  const lostAt = hadOne ? now : Date.parse(object.status?.keeperLostAt ?? '');
  const isRecent = now < lostAt + REPLACE_TIMEOUT && !isFromTheFuture({ now }, lostAt);
  return isRecent && !allPods.some((pod) => isWorthWaitingFor(scene, pod)) ? lostAt : undefined;
}

/** The keepers that may scan for the track. A partitioned table's trial counts on them before it can borrow one. */
export function keepersFor(state: State): Pod[] {
  if (!isKeptWhole(state.table) || state.role === 'cohort') return state.pods.filter(isKeeper);
  return state.allPods.filter((pod) => isKeeper(pod) && canTake(pod, state));
}

/** Whether a keeper is on its way. It may bring the rows, and otherwise it should scan in place of a job's pod. */
export function awaitsKeeper(state: State): boolean {
  if (!isCopied(state.table)) return false;
  const keepers = keepersFor(state);
  const isChecking = (pod: Pod): boolean =>
    isKeptWhole(state.table) && isManaged(pod) && !hasReachedSource(pod, state) && !pod.report?.keeper?.error;
  const answering = keepers.filter(({ contact }) => contact === 'answering');
  if (answering.length > 0) return answering.every(isChecking);
  if (keepers.some(({ contact, view }) => contact === 'quiet' || view.older?.upgrading)) return true;
  return keeperWaitsEnd(state).some((end) => state.now < end);
}

export function keeperWaitsEnd(state: State): Millis[] {
  const ofShares = isKeptWhole(state.table);
  const keepers = keepersFor(state).filter((pod) => ofShares || isWorthWaitingFor(state, pod));
  const starting = keepers.filter(({ view }) => !view.report && !view.older);
  // A keeper's replacement is admitted with the newest spec, so it is of no use to a cohort.
  const lostAt = state.role === 'cohort' ? undefined : keeperLostAt(state);
  const lost = lostAt === undefined ? [] : [lostAt + REPLACE_TIMEOUT];
  const ends = [...lost, ...starting.map(({ view }) => (view.createdAt ?? 0) + START_TIMEOUT)];
  if (!ofShares) return ends;
  const restarts = keepers.flatMap(({ view }) => view.silentSince ?? []).map((since) => since + REPLACE_TIMEOUT);
  return [...ends, ...restarts, ...podlessWaitEnds(state)];
}

/** Until when a managed keeper that has no pod yet is waited for. */
function podlessWaitEnds({ keeperNeed, keeperRefusal, role, allPods, object, now }: State): Millis[] {
  if (!keeperNeed || keeperRefusal || role === 'cohort' || allPods.some(isManaged)) return [];
  const kept = keptCondition(object.status);
  const since = kept?.status === 'False' ? Date.parse(kept.lastTransitionTime) : now;
  return isFromTheFuture({ now }, since) ? [] : [since + FIRST_LOAD_TIMEOUT];
}
