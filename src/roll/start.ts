import { crc32 } from 'node:zlib';
import { formatInstant } from '../base/units.ts';
import { hasSnapshot } from '../table/table.ts';
import type { Roll } from '../table/track.ts';
import { dueRolls } from './due.ts';
import { orderFirstPod } from './first-pod.ts';
import { followGate } from './follow/hold.ts';
import { leadRank, ranked } from './follow/lead.ts';
import { siblingsOf } from './follow/siblings.ts';
import { awaitsKeeper, keeperWaitsEnd } from './keepers/waits.ts';
import { bestWorkers } from './keepers/workers.ts';
import { gateOf, openingFor } from './may-start.ts';
import { isLoading, needsRows, type Pod, taskOf } from './pod.ts';
import { replacedVersion } from './rows-change.ts';
import { withShares } from './shares.ts';
import { endRoll } from './spread.ts';
import { isCurrent } from './standing.ts';
import { acceptedRoll, type Due, freeSlots, loadingPods, type State, withEvent, withTrack } from './state.ts';

/** Whether the track has a roll that no other may interrupt. One that is held halfway gives way, to a forced one for example. */
export function isRolling(state: State): boolean {
  const { roll } = state.track;
  return roll !== undefined && (roll.phase === 'FirstPod' || gateOf(state, roll).go);
}

/** Starts the most urgent roll that is due and not held. */
export function startRoll(state: State): State {
  if (isRolling(state)) return { ...state, rollIsNext: state.track.roll?.phase === 'FirstPod' };
  if (state.outOfTurn) return state;
  let { hold } = state;
  for (const due of dueRolls(state).filter(({ at = state.now }) => at <= state.now)) {
    const { gate, answering, free } = openingFor(state, due);
    if (free.length > 0) {
      const scans = hasSnapshot(state.table) && !due.restorers;
      if (scans && awaitsKeeper(state)) return state;
      const pod = isQuiet(state) ? firstPod(state, free, due) : undefined;
      if (pod && scans && state.freeScans <= 0) return { ...state, wantsScan: true };
      return { ...(pod ? begin(state, due, pod) : state), rollIsNext: true };
    }
    if (!gate.go && answering.length > 0) hold ??= gate;
  }
  if (!hold) return state;
  const putOffUntil = hold.until === undefined ? state.track.putOffUntil : formatInstant(hold.until);
  return withTrack({ ...state, hold }, { putOffUntil });
}

/** Notes when the track must be planned again, and that its roll has been held. */
export function noteWaits(state: State): State {
  const { track, table, hold } = state;
  const times = [
    ...(track.roll ? [] : dueRolls(state)).map(({ at }) => at),
    ...keeperWaitsEnd(state),
    hold?.until,
    table.reload.follow && followGate(state, table.reload.follow).until,
  ];
  const noted = { ...state, wakeTimes: [...state.wakeTimes, ...times.filter((at) => at !== undefined)] };
  return track.roll && hold ? withTrack(noted, { roll: { ...track.roll, paused: true } }) : noted;
}

// Rolls never overlap. A new pod's copy is no part of one, though it takes a slot.
function isQuiet(state: State): boolean {
  const isFirstCopy = (pod: Pod): boolean => needsRows(pod) && taskOf(pod)?.kind === 'copy';
  return freeSlots(state) > 0 && loadingPods(state).every(isFirstCopy);
}

/** The best pod; and another after each failure, in case the pod was the cause. */
function firstPod(state: State, free: Pod[], { restorers }: Due): Pod | undefined {
  const { table, track } = state;
  const workers = bestWorkers(state, free);
  const others = table.mode === 'partitioned' ? withShares(free) : [];
  // A restore reads no source, so any pod can do it if no better one has the version.
  const able = [workers, others].find(({ length }) => length > 0) ?? free;
  const asLead = leadRank(state);
  const rankOf = (pod: Pod): number[] => [
    ...asLead(pod),
    Number(!isCurrent(state, pod)) + Number(Boolean(pod.report?.error)),
    // The same pod each time, so that the history is in one place; but another for each table.
    -(pod.report?.history?.[0]?.asOf ?? 0),
    spreadOf(table.name, pod.name),
  ];
  const idle = able.filter((pod) => !isLoading(pod));
  const attempts = track.failure?.attempts ?? 0;
  const siblings = siblingsOf(state);
  if (siblings.length === 0 || restorers || workers.length === 0) return ranked(idle, rankOf)[attempts % idle.length];
  // Siblings often fail together, and then they all try the same pod next.
  if (attempts > 0) return ranked(idle, ({ name }) => [spreadOf(track.log as string, name)])[attempts % idle.length];
  // Their lead is waited for if it has only missed a poll or is loading, since a move to it would cost another scan.
  const isAwaited = (pod: Pod): boolean =>
    (pod.contact === 'quiet' || able.includes(pod)) && siblings.some((sibling) => sibling.pod === pod.name);
  const [best] = ranked(bestWorkers(state, [...idle, ...state.pods.filter(isAwaited)]), rankOf);
  return best && idle.includes(best) ? best : undefined;
}

// A CRC alone is linear, and would rank the pods alike for many tables.
function spreadOf(table: string, pod: string): number {
  return Math.imul(crc32(`${table}/${pod}`), 0x9e3779b1) >>> 0;
}

function begin(before: State, due: Due, pod: Pod): State {
  const state = endRoll(before);
  const { now } = state;
  // Above every id that a pod has seen, whatever the clock says.
  const id = state.pods.reduce(
    (most, { work, serving }) => Math.max(most, (work?.roll ?? 0) + 1, (serving?.roll ?? 0) + 1),
    Math.max(now, acceptedRoll(state) + 1),
  );
  const [startedAt, replaces] = [formatInstant(now), replacedVersion(state)];
  const roll: Roll = { id, ...due.roll, phase: 'FirstPod', firstPod: pod.name, startedAt, replaces };
  const started = orderFirstPod(withTrack({ ...state, hold: undefined }, { roll, putOffUntil: undefined }), roll, pod);
  const why = roll.force && !due.restorers ? `${roll.reason}, forced` : roll.reason;
  return withEvent(started, 'Normal', 'RollStarted', `Roll ${id} (${why}) started with pod ${pod.name}`);
}
