import { formatDuration, formatInstant } from '../base/units.ts';
import type { Load } from '../protocol/order.ts';
import type { ReportedError, Serving } from '../protocol/report.ts';
import { tooManyRowsIn } from '../table/join-rows.ts';
import { hasSnapshot } from '../table/table.ts';
import type { Roll } from '../table/track.ts';
import { versionOf } from './adopt.ts';
import { dueRolls } from './due.ts';
import { withFailure } from './failure.ts';
import { isMove } from './follow/lead.ts';
import { outranksProbe } from './follow/scans.ts';
import { withFailedMove } from './follow/siblings.ts';
import { untilWhen } from './gate.ts';
import { heldBy } from './keepers/pods.ts';
import { keepersFault } from './keepers/workers.ts';
import { startOf } from './may-start.ts';
import type { TableEvent } from './observed.ts';
import { restoreOf, whyOverruled } from './pin.ts';
import { assign, type Pod, SILENCE_TIMEOUT, TASK_LIFE } from './pod.ts';
import { holders, servingOf } from './standing.ts';
import { isFromTheFuture, type State, withEvent, withPods, withTrack } from './state.ts';
import { isTimed } from './timed.ts';

/** Only the first pod's reported success lets a roll go on. Its error, restart or silence fails the roll. */
export function checkFirstPod(state: State): State {
  const { roll } = state.track;
  if (roll?.phase !== 'FirstPod') return state;
  const pod = state.allPods.find(({ name }) => name === roll.firstPod);
  const serving = pod && servingOf(state, pod);
  const loaded = serving?.roll === roll.id ? serving : undefined;
  const overruled = whyOverruled(state, roll, loaded !== undefined);
  if (overruled) return stop(state, roll, overruled);
  if (loaded) return accept(state, roll, loaded);
  const error = errorOf(roll, pod);
  if (error && isMove(state, roll))
    return stop(
      withFailedMove(state, roll.firstPod),
      roll,
      `pod ${roll.firstPod} could not take the lead over: ${error.message}`,
    );
  const fault = error && keepersFault(state, pod, error);
  if (fault)
    return stop(withFailedMove(state, roll.firstPod), roll, `the keeper ${roll.firstPod} ${fault}: ${error.message}`);
  if (error) return fail(state, roll, error);
  if (!pod || !state.pods.includes(pod)) return stop(state, roll, 'its first pod has moved on to another spec');
  if (pod.work?.roll !== roll.id) return state;
  if (pod.work.state === 'done' && !pod.serving) return stop(state, roll, "its first pod's file is damaged");
  if (pod.work.state === 'stopped') return stop(state, roll, 'it was held before its first pod had loaded');
  return pod.work.state === 'unchanged' ? skip(state, roll, serving) : state;
}

/** If a roll was recorded, but its order was not written or was erased, its first pod is ordered again. */
export function remindFirstPod(state: State): State {
  const { roll } = state.track;
  if (roll?.phase !== 'FirstPod') return state;
  const pod = state.pods.find(({ name }) => name === roll.firstPod);
  return pod?.contact === 'answering' && pod.work?.roll !== roll.id ? orderFirstPod(state, roll, pod) : state;
}

/** Whether the roll's first pod reads the source. */
export function readsSource(roll: Roll): boolean {
  return restoreOf(roll) === undefined;
}

export function orderFirstPod(state: State, roll: Roll, pod: Pod): State {
  const { table, track, now } = state;
  const unchangedIf = isTimed(roll) && !outranksProbe(state) ? trustedProbe(state) : undefined;
  const read: Load = hasSnapshot(table) ? { kind: 'scan', unchangedIf, accept: roll.accept } : { kind: 'check' };
  const load = restoreOf(roll) ?? read;
  const history = heldBy(pod, table).mode === 'replicated' ? table.reload.history : undefined;
  const freeScans = state.freeScans - Number(load.kind === 'scan');
  return withPods({ ...state, freeScans }, [assign(pod, load, { track: track.key, roll: roll.id, history }, now)]);
}

// A pod that scanned for itself saw the source at another moment, so every holder's probe must agree.
function trustedProbe(state: State): string | undefined {
  const { probe, scannedAt = '' } = state.track.accepted ?? {};
  const scannedTime = Date.parse(scannedAt);
  if (!(state.now - scannedTime < (state.table.reload.probe?.maxAge ?? 0)) || isFromTheFuture(state, scannedTime))
    return undefined;
  const scanned = holders(state).filter(({ serving }) => serving?.scanned !== undefined);
  return scanned.length > 0 && scanned.every(({ serving }) => serving?.probe === probe) ? probe : undefined;
}

function accept(state: State, roll: Roll, loaded: Serving): State {
  const { table, track } = state;
  const lostStream = isMove(state, roll) && !loaded.stream;
  const accepted = withTrack(lostStream ? withFailedMove(state, roll.firstPod) : state, {
    accepted: versionOf(state, loaded),
    roll: { ...roll, phase: 'Spreading' },
    failure: undefined,
    // Whoever scans starts the next stream of change sets.
    lead: table.reload.follow && readsSource(roll) ? roll.firstPod : track.lead,
  });
  const warning = loaded.keysOverLimit && readsSource(roll) && tooManyRowsIn(table, loaded.keysOverLimit);
  return warning ? withEvent(accepted, 'Warning', warning.reason, `Roll ${roll.id}: ${warning.cause}`) : accepted;
}

function skip(state: State, { id, startedAt }: Roll, serving: Serving | undefined): State {
  const { accepted, lastRoll } = state.track;
  const probedAt = Math.min(state.now, Math.max(Date.parse(startedAt), serving?.verifiedAt ?? 0));
  const ended = withTrack(state, {
    roll: undefined,
    lastRoll: { ...lastRoll, startedAt, endedAt: formatInstant(state.now) },
    accepted: accepted && { ...accepted, confirmedAt: formatInstant(probedAt) },
  });
  return withEvent(ended, 'Normal', 'RollSkipped', `Roll ${id} needed no scan: the probe shows no change`);
}

function errorOf(roll: Roll, pod: Pod | undefined): ReportedError | undefined {
  if (!pod) return { reason: 'FirstPodGone', message: 'it ended during its load' };
  const work = pod.work?.roll === roll.id ? pod.work : undefined;
  if (work?.state === 'failed') return work.error ?? { reason: 'Internal', message: 'its load failed' };
  if (work?.state === 'restarted' || pod.contact === 'older') {
    return {
      reason: 'FirstPodRestarted',
      message: "its sidecar restarted during its load; see the container's last state",
    };
  }
  if (pod.contact === 'unreachable' || pod.contact === 'unstarted') {
    return { reason: 'FirstPodSilent', message: `it has not answered for ${formatDuration(SILENCE_TIMEOUT)}` };
  }
  if (work?.state !== 'expired') return undefined;
  return { reason: 'OrderLost', message: `its order did not reach it in ${formatDuration(TASK_LIFE)}` };
}

export function stopped({ id }: Roll, why: string): TableEvent {
  return { type: 'Normal', reason: 'RollStopped', message: `Roll ${id} stopped: ${why}` };
}

// What started the roll is still due, so it runs again when it may.
function stop(state: State, roll: Roll, why: string): State {
  return withTrack({ ...state, events: [...state.events, stopped(roll, why)] }, { roll: undefined });
}

function fail(state: State, roll: Roll, error: ReportedError): State {
  const failed = withFailure(state, roll, error);
  const message = `Roll ${roll.id} failed, and is tried again ${retryText(failed)}: ${failed.track.failure?.message}`;
  return withEvent(failed, 'Warning', 'RollFailed', message);
}

function retryText(state: State): string {
  const starts = dueRolls(state).map((due) => startOf(state, due));
  const times = starts.flatMap(({ at, hold }) => at ?? (hold ? [] : state.now));
  if (times.length > 0) return `at ${formatInstant(Math.min(...times))}`;
  return starts[0]?.hold ? untilWhen(starts[0].hold) : 'when a pod needs it';
}
