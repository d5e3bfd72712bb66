// Change sets flow down a tree of pods, whose root is the lead. An order names only a pod's neighbours in it.
import { groupBy } from '../../base/group-by.ts';
import type { FollowOrder, LeadOrder } from '../../protocol/follow.ts';
import type { Order } from '../../protocol/order.ts';
import { followsLog } from '../../table/follow.ts';
import { readsSource } from '../first-pod.ts';
import { isDriven, isReachable, type Pod, peerOf } from '../pod.ts';
import { holders } from '../standing.ts';
import type { State } from '../state.ts';
import { followGate, leadOf } from './lead.ts';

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

/** What a pod must know to lead, to wait for a commit, or to ask the source for a key that it lacks. */
export function freshnessOrder(state: State): Pick<Order, 'followsLog' | 'hold'> {
  const { reload, cache } = state.table;
  if (!reload.follow && cache.onMiss === 'Absent') return {};
  const gate = reload.follow ? followGate(state, reload.follow) : state.gate;
  const next = gate.until === undefined ? undefined : { from: gate.until };
  return { followsLog: followsLog(reload.follow) || undefined, hold: gate.go ? next : { from: 0, until: gate.until } };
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

/** Each pod's children. A pod keeps its parent where it can, so that one that comes or goes changes few orders. */
function treeOf(state: State, lead: Pod): Map<Pod, Pod[]> {
  const members = state.pods.filter((pod) => pod !== lead && isDriven(pod));
  const holding = new Set(holders(state));
  const asBefore = groupBy(members, (pod) => pod.order?.follow?.upstream?.pod);
  const tree = new Map<Pod, Pod[]>();
  const plant = (pod: Pod): void => {
    // In a roll, a parent that lacks the new snapshot is about to get it.
    const keeps = pod === lead || holding.has(pod) || (isReachable(pod) && (state.track.roll || !pod.view.report));
    const children = keeps ? (asBefore.get(pod.name) ?? []).filter((child) => !tree.has(child)) : [];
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
