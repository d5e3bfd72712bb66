// Whether a due roll may start, and when it will. `startRoll`, the status and the Events all ask here, so that they agree.
import { formatInstant, type Millis, parseDuration } from '../base/units.ts';
import type { Roll } from '../table/track.ts';
import { againstForce, type Gate, type Hold, mayRoll } from './gate.ts';
import { exempt } from './inside-window.ts';
import { canWork } from './keepers/workers.ts';
import { bringsPin } from './pin.ts';
import type { Pod } from './pod.ts';
import { type Due, type State, withTrack } from './state.ts';
import { isTimed, nextTimed } from './timed.ts';

export interface Opening {
  gate: Gate;
  /** The pods that could go first if nothing held the roll. */
  answering: Pod[];
  /** The pods that may go first now. */
  free: Pod[];
}

/** The gate that the loads of a roll must pass. With no roll, that for pods that catch up with the accepted version. */
export function gateOf(state: State, roll: Roll | undefined): Gate {
  if (bringsPin(state, roll)) return { go: true };
  return roll?.force ? state.forcedGate : state.gate;
}

export function openingFor(state: State, due: Due): Opening {
  const gate = gateFor(state, due);
  const able = due.restorers ?? state.pods.filter((pod) => canWork(state, pod));
  const answering = able.filter(({ contact }) => contact === 'answering');
  return { gate, answering, free: gate.go ? answering : exempt(state, answering) };
}

/** When a due roll starts if the pods stay as they are. Without `at`, it starts at once, or when a `hold` with no end is lifted. */
export function startOf(state: State, due: Due): { at?: Millis; hold?: Hold } {
  const { gate, free } = openingFor(atTime(state, Math.max(state.now, due.at ?? 0)), due);
  if (gate.go || free.length > 0) return { at: due.at };
  if (gate.until === undefined || !isTimed(due.roll)) return { at: gate.until, hold: gate };
  // The jitter of a roll that a window has held counts from the window's end.
  const released = withTrack({ ...state, now: gate.until }, { putOffUntil: formatInstant(gate.until) });
  return { at: nextTimed(released)?.at ?? gate.until, hold: gate };
}

function atTime(state: State, now: Millis): State {
  if (now === state.now) return state;
  const { holds } = state;
  return { ...state, now, gate: mayRoll(holds, 0, now), forcedGate: mayRoll(againstForce(holds), 0, now) };
}

function gateFor({ track, holds, gate, forcedGate, now }: State, { roll, restorers }: Due): Gate {
  if (restorers) return { go: true };
  if (roll.force) return forcedGate;
  const waitedOnce = track.putOffUntil !== undefined && Date.parse(track.putOffUntil) <= now;
  return waitedOnce ? gate : mayRoll(holds, parseDuration(track.lastRoll?.took ?? '') ?? 0, now);
}
