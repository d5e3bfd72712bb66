// Turns what was planned into orders. A pod with nothing new to do is not written to.

import { groupBy } from '../base/group-by.ts';
import type { Millis } from '../base/units.ts';
import { type Order, type OrderedTrack, orderedSpec, type Task } from '../protocol/order.ts';
import { hasSnapshot, isKeptWhole, type Table } from '../table/table.ts';
import { orderedTrack, orderOf } from './admission.ts';
import { keptHold } from './follow/hold.ts';
import { followOrders, freshnessOrders } from './follow/orders.ts';
import { staysExempt } from './inside-window.ts';
import { keeperOrders } from './keepers/orders.ts';
import { isJob, isManaged } from './keepers/pods.ts';
import { gateOf } from './may-start.ts';
import type { Plan } from './observed.ts';
import { isLoading, needsRows, type Pod, senderOf, waitsForWindows } from './pod.ts';
import { claimIsSlowAt } from './shares.ts';
import { isCurrent, servingOf } from './standing.ts';
import { acceptedRoll, type Outcome, type State } from './state.ts';
import { canTake, tableFor } from './track-for.ts';

type NewOrder = Omit<Order, 'id'>;

/** The orders that must change. Only a pod that has reported in our protocol gets one, so an older one keeps its own. */
export function changedOrders(outcome: Outcome): Plan['orders'] {
  const { pods, states, now } = outcome;
  const keeping = keeperOrders(outcome);
  const receiversOf = groupBy(pods.filter(isLoading), senderOf);
  const inheritorsOf = groupBy(
    pods.filter(({ name }) => keeping.has(name)),
    ({ name }) => keeping.get(name)?.inherit?.peer.pod,
  );
  const following = followOrders(states);
  const freshnessFor = freshnessOrders(outcome);
  // A pod that could try a newer track is listed by both, and the later entry is its own.
  const homes = new Map(states.flatMap((state) => state.pods.map(({ name }) => [name, state])));
  const changed = pods.flatMap((pod) => {
    const home = homes.get(pod.name);
    const base = pod.view.report && baseOrder(outcome, pod, home);
    if (!base) return [];
    const receivers = [receiversOf, inheritorsOf].flatMap((each) => each.get(pod.name) ?? []);
    const follow = following.get(pod.name);
    const { followsLog, hold } = freshnessFor(base, home, follow?.lead !== undefined);
    // A pod that copies its shares may get a claim at any time.
    const mayNeedRows = !pod.serving || (home !== undefined && isKeptWhole(home.table) && isJob(pod));
    const parts = {
      task: base.task && withStop(outcome, pod, base, base.task),
      allow: allowed(pod, receivers),
      confirmed: (home && confirmation(home, pod)) ?? base.confirmed,
      noScan: mayNeedRows ? outcome.noScan || isManaged(pod) || undefined : base.noScan,
      claimWaits: (home && (claimIsSlowAt(pod) ?? Infinity) <= now) || undefined,
      keeper: keeping.get(pod.name),
      follow,
      followsLog,
      hold: keptHold(pod.order?.hold, hold, now),
    };
    const isSame = ([field, value]: [string, unknown]): boolean => {
      const old = base[field as keyof typeof parts];
      return value === old || JSON.stringify(value) === JSON.stringify(old);
    };
    if (base === pod.order && Object.entries(parts).every(isSame)) return [];
    const id = Math.max(now, (pod.view.order?.id ?? 0) + 1, (pod.report?.order ?? 0) + 1);
    const first = [pod, ...receivers].some(needsRows);
    return [{ pod: pod.name, order: { ...base, ...parts, id }, first }];
  });
  return changed.sort((a, b) => Number(b.first) - Number(a.first));
}

/** The pod's tracks and task. It is the pod's own order, the same object, if neither changes. */
function baseOrder(outcome: Outcome, pod: Pod, home: State | undefined): NewOrder | undefined {
  const { object, active } = outcome;
  const { assigned: task, order } = pod;
  const state = task && stateOf(outcome, task.track);
  if (state) {
    const fallsBack = !pod.serving && !state.track.accepted && active && active !== state && canTake(pod, active);
    return {
      ...orderOf(
        object,
        [state, ...(fallsBack ? [active] : [])].map((each) => entryFor(pod, each)),
      ),
      task,
    };
  }
  // The order was erased, or is for a spec that this pod has tried in vain.
  const staysHome = home && servingOf(home, pod) && pod.contact === 'answering' && !isLoading(pod);
  if (!order || (staysHome && !order.tracks.some(({ key }) => key === home.track.key))) {
    return home && orderOf(object, [entryFor(pod, home)]);
  }
  const tracks = order.tracks.map((entry) => withSettings(pod, entry, stateOf(outcome, entry.key)));
  return tracks.every((entry, i) => entry === order.tracks[i]) ? order : { ...order, tracks };
}

function stateOf({ states }: Outcome, key: string): State | undefined {
  return states.find(({ track }) => track.key === key);
}

function entryFor(pod: Pod, state: State): OrderedTrack {
  return orderedTrack(tableFor(pod, state), acceptedRoll(state), state.baseline);
}

/** An edit of the settings is no more than this: the track's new spec, in each pod's order. */
function withSettings(pod: Pod, entry: OrderedTrack, state: State | undefined): OrderedTrack {
  if (!state) return entry;
  const table = tableFor(pod, state);
  // Under None and LRU, `reload` matters only to a check, which comes with an order of its own.
  const same = entry.specHash === table.specHash && (!hasSnapshot(table) || hasReloadOf(entry, table));
  return same ? entry : orderedTrack(table, entry.roll, state.baseline);
}

// Comparing the settings of a thousand pods anew in each plan would cost more than the rest of it.
const comparedWith = new WeakMap<OrderedTrack, Table>();

function hasReloadOf(entry: OrderedTrack, table: Table): boolean {
  if (comparedWith.get(entry) === table) return true;
  if (JSON.stringify(entry.spec.reload) !== JSON.stringify(orderedSpec(table.spec).reload)) return false;
  comparedWith.set(entry, table);
  return true;
}

function allowed(sender: Pod, receivers: Pod[]): Order['allow'] {
  if (receivers.length === 0) return undefined;
  // Until a receiver has answered this operator, its fingerprint is known only from the order.
  if (receivers.some(({ view }) => !view.report)) return sender.order?.allow;
  return receivers.flatMap(({ view }) => view.report?.peer?.fingerprint ?? []).sort();
}

/** Only the first pod runs the probe, so the others learn of it from their orders. */
function confirmation(state: State, pod: Pod): Order['confirmed'] {
  const { roll = 0, confirmedAt } = state.track.accepted ?? {};
  return confirmedAt && isCurrent(state, pod) ? { roll, at: Date.parse(confirmedAt) } : undefined;
}

function withStop(outcome: Outcome, pod: Pod, { uid }: NewOrder, task: Task): Task {
  const { object, now } = outcome;
  if (pod.work?.state !== 'live' || (task.stopAt !== undefined && task.stopAt <= now)) return task;
  const state = uid === object.metadata.uid ? stateOf(outcome, task.track) : undefined;
  const stopAt = state ? stopTime(state, pod, task) : now;
  return stopAt === task.stopAt ? task : { ...task, stopAt };
}

function stopTime(state: State, pod: Pod, task: Task): Millis | undefined {
  const { track, now } = state;
  const roll = track.roll?.id === task.roll ? track.roll : undefined;
  const rollIsOver = !roll && task.roll > acceptedRoll(state);
  if (rollIsOver || (state.noScan && task.kind === 'scan')) return now;
  if (!waitsForWindows(pod, state) || (isManaged(pod) && task.kind === 'copy')) return undefined;
  const gate = roll || task.roll === acceptedRoll(state) ? gateOf(state, roll) : state.gate;
  if (gate.go) return gate.until;
  return roll && staysExempt(state, pod, task) ? undefined : now;
}
