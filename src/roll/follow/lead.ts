// Which pod reads a table's changes from the source, and when it may.

import type { Follow } from '../../table/follow.ts';
import { againstForce, type Gate, mayRoll } from '../gate.ts';
import { bestWorkers } from '../keepers.ts';
import { isReachable, type Pod } from '../pod.ts';
import { isCurrent } from '../standing.ts';
import { type State, withTrack } from '../state.ts';

export function leadOf({ pods, track }: State): Pod | undefined {
  return pods.find(({ name }) => name === track.lead);
}

/** The lead stays for as long as it can, since another one costs a scan. */
export function chooseLead(state: State): State {
  if (!state.table.reload.follow || !state.track.accepted) return withTrack(state, { lead: undefined });
  const lead = leadOf(state);
  if (lead && isReachable(lead)) return state;
  const able = bestWorkers(state.pods.filter((pod) => pod.contact === 'answering' && pod.serving));
  return withTrack(state, { lead: (able.find((pod) => isCurrent(state, pod)) ?? able[0])?.name });
}

/** Whether only a scan can set the table's following right. */
export function needsResync(state: State): boolean {
  // Pods that stop following may stop at different change sets.
  if (!state.table.reload.follow) return state.track.accepted?.stream !== undefined;
  const lead = leadOf(state);
  const { state: doing } = lead?.report?.follow ?? {};
  if (!lead || doing !== 'leading') return doing === 'needsScan';
  // A pod with no job takes the lead, so that a job's restart does not end the stream.
  const able = state.pods.filter((pod) => pod === lead || (pod.contact === 'answering' && isCurrent(state, pod)));
  return !bestWorkers(able).includes(lead);
}

/** `duringWindows` passes the windows that a forced reload would, and nothing else that holds a roll. */
export function followGate({ holds, gate, now }: State, { duringWindows }: Follow): Gate {
  const suspended = !gate.go && gate.reason === 'Suspended';
  return duringWindows && !suspended ? mayRoll(againstForce(holds), 0, now) : gate;
}
