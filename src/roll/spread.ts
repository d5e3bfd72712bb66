// Brings the accepted version to the pods that lack it.

import { formatDuration, formatInstant, type Millis, SECOND } from '../base/units.ts';
import type { Load } from '../protocol/order.ts';
import { hasSnapshot, isCopied, isKeptWhole } from '../table/table.ts';
import { copyOrScan, lostItsPeer, mayScan } from './copies.ts';
import { BLOCKED_RETRY, CHEAP_FAILURES, retryDelay } from './failure.ts';
import { readsSource } from './first-pod.ts';
import { jobAwaitsScan } from './keepers/fresh-start.ts';
import { isKeeper, isManaged } from './keepers/pods.ts';
import { gateOf } from './may-start.ts';
import { assign, isDriven, isLoading, needsRows, type Pod, TASK_LIFE, taskOf, waitsForWindows } from './pod.ts';
import { rowsChange } from './rows-change.ts';
import { hasNewClaim, keeperMustScan } from './shares.ts';
import { fullHolders, isAhead, isCurrent, isDiverged, podsBehind } from './standing.ts';
import {
  acceptedRoll,
  freeSlots,
  isFromTheFuture,
  loadingPods,
  type State,
  withEvent,
  withPods,
  withTrack,
} from './state.ts';

/** A pod's attempts before it counts as failing: two peers, a scan, and one more for a restart or a window. */
const MAX_ATTEMPTS = 4;
/** After a copy of shares has failed, this is time enough to hear that the keeper has restarted, or has other rows. */
const KEEPER_PAUSE: Millis = 5 * SECOND;

/** New pods and claims go first, and no window holds them. */
export function loadNewPods(state: State): State {
  return jobAwaitsScan(state) ? state : spread(state, needsRows);
}

export function reloadOtherPods(state: State): State {
  return state.rollIsNext ? state : spread(state, (pod) => !needsRows(pod) && !isAhead(state, pod));
}

/** A roll is over when every reachable pod has it or is failing. Failing pods catch up on their own. */
export function finishRoll(state: State): State {
  if (state.track.roll?.phase !== 'Spreading') return state;
  const hasNoSender = isCopied(state.table) && fullHolders(state).length === 0;
  // Pods go on scanning for their own shares, unless a keeper can now do that for them all.
  const lost = isKeptWhole(state.table) && readsSource(state.track.roll) ? keeperMustScan(state) : hasNoSender;
  const isLeft = (pod: Pod): boolean =>
    isFailing(state, pod) || isDiverged(state, pod) || isAhead(state, pod) || (hasNoSender && isKeeper(pod));
  return lost || podsBehind(state).every(isLeft) ? endRoll(state) : state;
}

export function endRoll(state: State): State {
  const { track, now } = state;
  const { roll, lastRoll } = track;
  if (!roll) return state;
  const { id, startedAt } = roll;
  const took = formatDuration(Math.max(1, now - Date.parse(startedAt)));
  const thisRoll = { startedAt, endedAt: formatInstant(now), took: roll.paused ? lastRoll?.took : took };
  const ended = withTrack(state, {
    roll: undefined,
    // A roll that read nothing of the source leaves the ttl running.
    lastRoll: readsSource(roll) ? thisRoll : lastRoll,
    handledRequest: roll.request ?? track.handledRequest,
  });
  const started = state.pods.filter((pod) => isDriven(pod) && !isManaged(pod));
  const current = started.filter((pod) => isCurrent(state, pod)).length;
  const message = `Roll ${id} reached ${current} of ${started.length} pods in ${took}${rowsChange(state, roll)}`;
  return current === started.length
    ? withEvent(ended, 'Normal', 'RollFinished', message)
    : withEvent(ended, 'Warning', 'RollIncomplete', message);
}

function isFailing(state: State, pod: Pod): boolean {
  const { work } = pod;
  if (work?.roll !== acceptedRoll(state)) return false;
  return work.attempt > MAX_ATTEMPTS || work.state === 'expired' || (work.state === 'failed' && !lostItsPeer(pod));
}

function spread(state: State, isTurnOf: (pod: Pod) => boolean): State {
  const { track, now } = state;
  if (!track.accepted) return state;
  const gate = gateOf(state, track.roll);
  const behind = podsBehind(state).filter(isTurnOf);
  // No job reads a managed keeper, and the next job needs it to have the rows in service.
  const held = (pod: Pod): boolean => !gate.go && waitsForWindows(pod, state) && !isManaged(pod);
  const waiting = behind.filter((pod) => pod.contact === 'answering' && !isLoading(pod) && !held(pod));
  // Failing pods go last, so that they do not take the slots of the rest.
  const ready = waiting.filter((pod) => retryAt(state, pod) <= now);
  ready.sort((a, b) => Number(isFailing(state, a)) - Number(isFailing(state, b)));
  return {
    ...assignTasks(state, ready),
    wakeTimes: [...state.wakeTimes, ...waiting.map((pod) => retryAt(state, pod))],
    hold: !gate.go && behind.some(held) ? gate : state.hold,
  };
}

function retryAt(state: State, pod: Pod): Millis {
  const { work } = pod;
  const endedAt = work?.endedAt ?? (taskOf(pod)?.expiresAt ?? 0) - TASK_LIFE;
  if (work?.roll !== acceptedRoll(state) || isFromTheFuture(state, endedAt)) return 0;
  const hasNextTry = lostItsPeer(pod) && (!isFailing(state, pod) || mayScan(state, pod));
  if (hasNextTry) return isKeptWhole(state.table) ? endedAt + KEEPER_PAUSE : 0;
  if (!isFailing(state, pod) || (hasNewClaim(pod) && !lostItsPeer(pod))) return 0;
  const delay = retryDelay(lostItsPeer(pod) ? work.attempt - MAX_ATTEMPTS : work.attempt);
  const blocksJob = needsRows(pod) && !isManaged(pod) && CHEAP_FAILURES.includes(work.error?.reason ?? '');
  return endedAt + (blocksJob ? Math.min(delay, BLOCKED_RETRY) : delay);
}

function assignTasks(state: State, pods: Pod[]): State {
  const { track, table, now } = state;
  const assigned: Pod[] = [];
  let { freeScans, wantsScan } = state;
  // A claim does not wait for the end of its keeper's next scan, which may take an hour.
  const slots = freeSlots(state) + (isKeptWhole(table) ? loadingPods(state).filter(isKeeper).length : 0);
  if (pods.length === 0 || slots <= 0) return state;
  const roll = acceptedRoll(state);
  const accept = track.roll?.id === roll ? track.roll.accept : undefined;
  const read: Load = hasSnapshot(table) ? { kind: 'scan', accept } : { kind: 'check' };
  const loadFor = isCopied(table) ? copyOrScan(state, read) : () => read;
  for (const pod of pods) {
    const load = loadFor(pod);
    if (load?.kind === 'scan' && freeScans <= 0) wantsScan = true;
    else if (load) {
      assigned.push(assign(pod, load, { track: track.key, roll }, now));
      freeScans -= Number(load.kind === 'scan');
    }
    if (assigned.length === slots) break;
  }
  return withPods({ ...state, freeScans, wantsScan }, assigned);
}
