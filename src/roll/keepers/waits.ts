// The plan waits a while for a keeper that is on its way, since it may bring the rows on its volume.
import { MINUTE, type Millis } from '../../base/units.ts';
import type { Spec } from '../../table/schema.ts';
import type { Pod } from '../pod.ts';
import { isFromTheFuture, type Scene, type State } from '../state.ts';
import { keptCondition } from '../status.ts';
import { isKeeper, isManaged } from './pods.ts';

/** For a keeper's volume to be attached, and its snapshot to be read. */
const START_TIMEOUT: Millis = 3 * MINUTE;
/** For a StatefulSet or a Deployment to make the next keeper. */
const REPLACE_TIMEOUT: Millis = MINUTE;

type Seen = Pick<Scene, 'object' | 'allPods' | 'now'>;

const hasVolume = ({ object }: Seen): boolean => (object.spec as Partial<Spec>)?.keeper?.volumeSize !== undefined;

/** A managed keeper with no volume starts empty, and may never be scheduled. So no job waits for it. */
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

/** Whether a keeper is on its way. It may bring the rows, and otherwise it should scan in place of a job's pod. */
export function awaitsKeeper(state: State): boolean {
  const keepers = state.pods.filter(isKeeper);
  if (state.table.mode !== 'replicated' || keepers.some(({ contact }) => contact === 'answering')) return false;
  if (keepers.some(({ contact, view }) => contact === 'quiet' || view.older?.upgrading)) return true;
  return keeperWaitsEnd(state).some((end) => state.now < end);
}

export function keeperWaitsEnd(state: State): Millis[] {
  const starting = state.pods.filter((pod) => isWorthWaitingFor(state, pod) && !pod.view.report && !pod.view.older);
  // A keeper's replacement is admitted with the newest spec, so it is of no use to a cohort.
  const lostAt = state.role === 'cohort' ? undefined : keeperLostAt(state);
  const lost = lostAt === undefined ? [] : [lostAt + REPLACE_TIMEOUT];
  return [...lost, ...starting.map(({ view }) => (view.createdAt ?? 0) + START_TIMEOUT)];
}
