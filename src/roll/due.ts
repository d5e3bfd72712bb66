import { hasSnapshot } from '../table/table.ts';
import { requestOf } from './annotations.ts';
import { retryTime } from './failure.ts';
import { needsResync } from './follow/lead.ts';
import { dueWithoutFeed } from './follow/scans.ts';
import { jobAwaitsScan } from './keepers/fresh-start.ts';
import { isResting } from './keepers/need.ts';
import { dueForPin } from './pin.ts';
import { keeperMustScan } from './shares.ts';
import { holders, isAhead, mayStillHold, podsBehind } from './standing.ts';
import { type Due, hasPodToLoad, type State, withTrack } from './state.ts';
import { nextTimed } from './timed.ts';

/** The rolls that are wanted, the most urgent first. */
export function dueRolls(state: State): Due[] {
  if (!hasPodToLoad(state)) return [];
  const [forPin, others] = [dueForPin(state), [requested(state), reload(state)]];
  // A resting keeper does only what a user asks for.
  if (isResting(state)) return [forPin?.restorers && forPin, others[0]].filter((due) => due !== undefined);
  // A restore comes before all else. After a resume, a request covers that reload too.
  return (forPin?.restorers ? [forPin, ...others] : [others[0], forPin, others[1]]).filter((due) => due !== undefined);
}

/** A request is handled at once if the track has no pod to reload. A roll under way takes a `force` that came after it. */
export function settleRequest(state: State): State {
  const { roll } = state.track;
  const { request, force } = requestOf(state.object);
  if (requested(state) && !hasPodToLoad(state)) return withTrack(state, { handledRequest: request });
  return force && roll && roll.request === request ? withTrack(state, { roll: { ...roll, force } }) : state;
}

function requested(state: State): Due | undefined {
  const { handledRequest, roll } = state.track;
  const { request, force, accept } = requestOf(state.object);
  if (!request || [handledRequest, roll?.request].includes(request)) return undefined;
  return { roll: { reason: isEdit(state) ? 'SpecChanged' : 'Requested', request, force, accept } };
}

function reload(state: State): Due | undefined {
  const { track, table } = state;
  const at = track.failure && retryTime(state);
  if (isEdit(state)) return { roll: { reason: 'SpecChanged' }, at };
  if (track.failure) return { roll: { reason: 'Retry' }, at };
  if (lacksRows(state) || jobAwaitsScan(state)) return { roll: { reason: 'FirstLoad' } };
  if (needsResync(state) || holders(state).some(({ serving }) => serving?.mayBeCut))
    return { roll: { reason: 'Resync' } };
  if (!hasSnapshot(table) || !track.accepted?.scannedAt) return undefined;
  const timed = [dueWithoutFeed(state), nextTimed(state)].filter((due) => due !== undefined);
  return timed.sort((a, b) => (a.at ?? 0) - (b.at ?? 0))[0];
}

/** Whether pods come from another spec, and the track has no version yet that they could move to. */
function isEdit(state: State): boolean {
  const { track, role, pods } = state;
  if (track.accepted) return pods.some((pod) => isAhead(state, pod));
  return role === 'trial' || pods.some(({ serving }) => serving && serving.key !== track.key);
}

/** Once a track is accepted, pods that scan or check for themselves need no roll. Those that copy need a holder. */
function lacksRows(state: State): boolean {
  if (state.track.accepted && state.table.mode !== 'replicated') return keeperMustScan(state);
  const isNeeded = podsBehind(state).some(({ contact }) => contact === 'answering');
  return isNeeded && holders(state).length === 0 && !mayStillHold(state);
}
