// Change sets flow down a tree of pods, whose root is the lead. An order names only a pod's neighbours in it.

import { groupBy } from '../../base/group-by.ts';
import type { FollowOrder, LeadOrder } from '../../protocol/follow.ts';
import type { Order } from '../../protocol/order.ts';
import { isKeptWhole } from '../../table/table.ts';
import { readsSource } from '../first-pod.ts';
import { isDriven, isLoading, isReachable, needsRows, type Pod, peerOf } from '../pod.ts';
import { asksOnMiss } from '../specs.ts';
import { holders } from '../standing.ts';
import type { Outcome, State } from '../state.ts';
import { type Freshness, freshnessOf, holdOf, together } from './hold.ts';
import { leadOf } from './lead.ts';

/** The most children of a pod in the tree. A thousand pods are then within three hops of the lead. */
const FAN_OUT = 16;

export function followOrders(states: readonly State[]): Map<string, FollowOrder> {
  const orders = new Map(states.flatMap(treeOrders));
  // A roll's first pod starts a stream with its scan. Until that is accepted, the old lead goes on with its own.
  for (const state of states) {
    const { roll } = state.track;
    const lead = roll?.phase === 'FirstPod' && readsSource(roll) && leadOrder(state);
    if (lead) orders.set(roll.firstPod, { lead, followers: orders.get(roll.firstPod)?.followers });
  }
  return orders;
}

function leadOrder(state: State): LeadOrder | undefined {
  const settings = state.table.spec.reload.follow;
  return settings && { settings };
}

/**
 * Makes the function that gives a pod's `followsLog` and `hold`. They go by the pod's own track and by those in its
 * order, since a pod that a trial borrows serves the one and leads the other.
 */
export function freshnessOrders(
  outcome: Outcome,
): (order: Omit<Order, 'id'>, home?: State, leads?: boolean) => Freshness {
  const ofStates = outcome.states.map((state) => {
    const { follow } = state.table.reload;
    const ofAll = freshnessOf(state, state.table);
    // Under a column no lookup waits, so only the lead is written to for each window.
    return { state, ofAll, ofLead: follow?.column ? { hold: holdOf(state, follow) } : ofAll };
  });
  const only = ofStates.length === 1 ? ofStates[0] : undefined;
  const ofFrozen = outcome.frozen.length > 0 ? holdOf(outcome, undefined) : undefined;
  return ({ tracks, followsLog }, home, leads) => {
    // Most tables have one track, and may have a thousand pods.
    if (home && only) return leads ? only.ofLead : only.ofAll;
    const own = ofStates.filter(({ state }) => state === home || tracks.some(({ key }) => key === state.track.key));
    if (own.length > 0) return together(own.map(({ ofAll, ofLead }) => (leads ? ofLead : ofAll)));
    // A frozen pod has no track, and its lookups still ask the source.
    const asks = followsLog || tracks.some(({ spec }) => asksOnMiss(spec));
    return { followsLog, hold: asks ? ofFrozen : undefined };
  };
}

/** Until a pod has answered this operator, its address and fingerprint are known only from the orders. */
function treeOrders(state: State): [string, FollowOrder][] {
  const lead = leadOf(state);
  if (!lead) return [];
  const tree = treeOf(state, lead);
  const parents = new Map([...tree].flatMap(([parent, children]) => children.map((child) => [child, parent])));
  return [...tree].map(([pod, children]) => {
    const known = children.flatMap((child) => peerOf(child)?.fingerprint ?? []);
    const unknown = known.length < children.length ? (pod.order?.follow?.followers ?? []) : [];
    const followers = children.length > 0 ? [...new Set([...known, ...unknown])].sort() : undefined;
    const parent = parents.get(pod);
    if (!parent) return [pod.name, { lead: leadOrder(state), followers }];
    return [pod.name, { upstream: peerOf(parent) ?? pod.order?.follow?.upstream, followers }];
  });
}

/**
 * Each pod's children. A pod takes the parent that it has for the table's siblings, or else keeps its own where it can,
 * so that a pod that comes or goes changes few orders.
 */
function treeOf(state: State, lead: Pod): Map<Pod, Pod[]> {
  // A pod of a partitioned table that has copied nothing, and is not about to, would take a place and pass nothing on.
  const hasCopied = ({ serving }: Pod): boolean => serving?.snapshot !== undefined;
  const takesPart = (pod: Pod): boolean =>
    hasCopied(pod) || needsRows(pod) || isLoading(pod) || !isKeptWhole(state.table);
  const members = state.pods.filter((pod) => pod !== lead && isDriven(pod) && takesPart(pod));
  const holding = new Set(holders(state).filter(hasCopied));
  // In a roll, a parent that lacks the new snapshot is about to get it.
  const canSend = (pod: Pod): boolean =>
    pod === lead || holding.has(pod) || (isReachable(pod) && (state.track.roll !== undefined || !pod.view.report));
  const senders = new Set<string | undefined>([lead, ...members].filter(canSend).map(({ name }) => name));
  const byModel = ({ view }: Pod): boolean => senders.has(view.modelUpstream);
  const wishes = groupBy([...members.filter(byModel), ...members.filter((pod) => !byModel(pod))], (pod) =>
    byModel(pod) ? pod.view.modelUpstream : pod.order?.follow?.upstream?.pod,
  );
  const tree = new Map<Pod, Pod[]>();
  const plant = (pod: Pod): void => {
    const wishing = canSend(pod) ? (wishes.get(pod.name) ?? []) : [];
    const children = wishing.filter((child) => child !== pod && !tree.has(child)).slice(0, FAN_OUT);
    tree.set(pod, children);
    children.forEach(plant);
  };
  plant(lead);
  const parents = [...tree.keys()].filter((pod) => pod === lead || holding.has(pod));
  // Those that can be parents go first.
  for (const pod of members.toSorted((a, b) => Number(holding.has(b)) - Number(holding.has(a)))) {
    while ((tree.get(parents[0] as Pod)?.length ?? 0) >= FAN_OUT) parents.shift();
    if (tree.has(pod) || !parents[0] || !peerOf(pod)) continue;
    tree.get(parents[0])?.push(pod);
    plant(pod);
    if (holding.has(pod)) parents.push(pod);
  }
  return tree;
}
