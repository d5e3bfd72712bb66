import type { Millis } from '../base/units.ts';
import { isKeptWhole } from '../table/table.ts';
import { adoptLoads, dropUnkeptId, noteSize } from './adopt.ts';
import { blockedPods } from './blocked-pods.ts';
import { settleRequest } from './due.ts';
import { planEvents } from './events.ts';
import { settleFailure } from './failure.ts';
import { checkFirstPod, remindFirstPod, stopped } from './first-pod.ts';
import { noteHold } from './follow/hold.ts';
import { chooseLead } from './follow/lead.ts';
import { noteFeed } from './follow/scans.ts';
import { firstLoadDeadlines, keeperPlan } from './keepers/handover.ts';
import { isResting, keeperNeedChanges } from './keepers/need.ts';
import { hasReachedSource, isKeeper, isManaged } from './keepers/pods.ts';
import { noteFailedCopy } from './keepers/workers.ts';
import { observe } from './observe.ts';
import type { Plan, PodView, Shared, TableEvent, TableObject } from './observed.ts';
import { changedOrders } from './orders.ts';
import { notePin } from './pin.ts';
import { isLoading, isScanning, type Pod, SILENCE_TIMEOUT, senderOf, taskOf } from './pod.ts';
import { claimIsSlowAt } from './shares.ts';
import { finishRoll, loadNewPods, reloadOtherPods } from './spread.ts';
import { isRolling, noteWaits, startRoll } from './start.ts';
import { type OpenTrack, type Outcome, replacePods, type Scene, type State, type Step } from './state.ts';
import { statusOf } from './summary.ts';
import { canTake } from './track-for.ts';
import { groupPods, openTracks, withRoles } from './tracks.ts';
import { verifySettings } from './trial.ts';

const inOrder =
  (...steps: Step[]): Step =>
  (state) =>
    steps.reduce((before, step) => step(before), state);

/** Records what a track's pods have done since the last plan. */
const reviewTrack = inOrder(
  checkFirstPod,
  dropUnkeptId,
  adoptLoads,
  notePin,
  noteFailedCopy,
  finishRoll,
  noteSize,
  verifySettings,
);

/** Decides what a track's pods do next. */
const planTrack = inOrder(
  chooseLead,
  noteFeed,
  settleFailure,
  settleRequest,
  remindFirstPod,
  loadNewPods,
  startRoll,
  reloadOtherPods,
  noteWaits,
  noteHold,
);

/** Decides a table's next orders and status. It is pure: all that it remembers is in the status and the orders. */
export function plan(table: TableObject, views: readonly PodView[], now: Millis, shared: Shared = {}): Plan {
  const scene = observe(table, views, now, shared);
  const opened = openTracks(scene);
  const reviewed = statesOf(scene, opened).states.map(reviewTrack);
  // If a track was accepted, the pods that can take it belong to it from now on.
  const tracks = withRoles(
    scene,
    reviewed.map(({ track }) => track),
  );
  const outcome = planTracks(scene, tracks, shared);
  const status = statusOf(outcome);
  const events = [...reviewed, ...outcome.states].flatMap((state) => state.events);
  return {
    // Through JSON, so that it compares equal to what the API server gives back.
    status: JSON.parse(JSON.stringify(status)),
    orders: changedOrders(outcome),
    events: [...abandonedRolls(opened, outcome), ...events, ...planEvents(outcome, status)],
    blocked: blockedPods(
      outcome.pods.filter((pod) => !isManaged(pod)),
      status,
    ),
    awaited: awaited(outcome.pods),
    keeper: keeperPlan(outcome),
    wakeAt: wakeAt(outcome),
  };
}

function statesOf(scene: Scene, tracks: OpenTrack[]): Pick<Outcome, 'states' | 'frozen'> {
  const { groups, frozen } = groupPods(scene, tracks);
  const active = tracks.find(({ role }) => role === 'active');
  const states = [...groups].map(([open, own]): State => {
    // A running pod stays on its own track while it tries a newer one.
    const members = new Set(own);
    const isAble = (pod: Pod): boolean => !isManaged(pod) || (hasReachedSource(pod, open) && !isResting(scene));
    // A keeper may have no way to get a partitioned table's older rows, and only it can scan for all pods.
    const isRunning = (pod: Pod): boolean => pod.serving !== undefined || (isKeptWhole(open.table) && isKeeper(pod));
    const mayTry = (pod: Pod): boolean => members.has(pod) || (isRunning(pod) && canTake(pod, open) && isAble(pod));
    const pods = open.role === 'trial' ? scene.allPods.filter(mayTry) : own;
    const baseline = (open.track.accepted ?? active?.track.accepted)?.rows;
    return { ...scene, ...open, pods, baseline, freeScans: 0, events: [], wakeTimes: [] };
  });
  return { states, frozen };
}

/** Plans the newest track first. The tracks share the source's scans, and the two newest take turns to roll. */
function planTracks(scene: Scene, tracks: OpenTrack[], { maxScans = Number.POSITIVE_INFINITY }: Shared): Outcome {
  const { states, frozen } = statesOf(scene, tracks);
  let assigned: Pod[] = [];
  let freeScans = maxScans - scene.allPods.filter(isScanning).length;
  for (const [i, before] of states.entries()) {
    const rival = states.find((other) => other !== before && ![other.role, before.role].includes('cohort'));
    const { rollIsNext } = rival ?? {};
    const outOfTurn = rival && (rollIsNext || isRolling(rival));
    const state = planTrack({ ...before, pods: replacePods(before.pods, assigned), freeScans, outOfTurn, rollIsNext });
    assigned = [...assigned, ...state.pods.filter((pod) => pod.assigned)];
    ({ freeScans } = state);
    states[i] = state;
  }
  const active = states.find(({ role }) => role === 'active');
  return { ...scene, states, active, frozen, freeScans, pods: replacePods(scene.allPods, assigned) };
}

function abandonedRolls(before: OpenTrack[], { states }: Outcome): TableEvent[] {
  const dropped = before.filter(({ track: { key } }) => !states.some(({ track }) => track.key === key));
  return dropped.flatMap(({ track: { roll } }) =>
    roll?.phase === 'FirstPod' ? stopped(roll, 'the spec changed again') : [],
  );
}

function awaited(pods: Pod[]): string[] {
  const loading = pods.filter(isLoading).flatMap((pod) => [pod.name, senderOf(pod) ?? pod.name]);
  const starting = pods.filter(({ contact, report, work }) => {
    return (contact === 'quiet' && !report) || (contact === 'answering' && !report?.shape && !report?.error && !work);
  });
  // A pod takes new settings with no task, and the status says that it is current only when it has reported them.
  const unread = pods.filter(({ order, serving }) =>
    order?.tracks.some(({ key, specHash }) => key === serving?.key && specHash !== serving.specHash),
  );
  // A keeper's check is no task. One that fails may go on failing for good.
  const keeping = pods.filter(({ order, report }) => order?.keeper?.check && !report?.keeper?.error);
  return [...new Set([...loading, ...[...starting, ...unread, ...keeping].map(({ name }) => name)])];
}

function wakeAt(outcome: Outcome): Millis | undefined {
  const { states, gate, forcedGate, pods, now } = outcome;
  const ofPods = pods.flatMap((pod) => [
    pod.contact === 'quiet' && pod.view.silentSince !== undefined ? pod.view.silentSince + SILENCE_TIMEOUT : undefined,
    isLoading(pod) ? taskOf(pod)?.expiresAt : undefined,
    claimIsSlowAt(pod),
  ]);
  const ofTracks = states.flatMap(({ wakeTimes }) => wakeTimes);
  const ofKeepers = [...keeperNeedChanges(outcome), ...firstLoadDeadlines(outcome)];
  const coming = [...ofTracks, ...ofKeepers, gate.until, forcedGate.until, ...ofPods].filter(
    (at): at is Millis => at !== undefined && at > now,
  );
  return coming.length > 0 ? coming.reduce((a, b) => Math.min(a, b)) : undefined;
}
