// What a keeper does beside its loads: it checks that it reaches the source, and copies the history that it lacks.
import { type KeeperOrder, orderedSpec } from '../../protocol/order.ts';
import type { KeptVersion } from '../../protocol/report.ts';
import { earlierVersions } from '../pin.ts';
import { isReachable, type Pod, peerOf } from '../pod.ts';
import { holders } from '../standing.ts';
import { newestStates, type Outcome, type State } from '../state.ts';
import { canTake } from '../track-for.ts';
import { isKeeper, isManaged, isStaying } from './pods.ts';
import { hasReachedSource } from './workers.ts';

/** By pod name. */
export function keeperOrders(outcome: Outcome): Map<string, KeeperOrder> {
  const { pods, active } = outcome;
  const orders = pods.filter(isKeeper).flatMap((pod): [string, KeeperOrder][] => {
    const specs = specsToCheck(outcome, pod);
    const check = specs.length > 0 ? specs : undefined;
    const inherit = active && !active.track.roll && isStaying(pod) ? nextInheritance(active, pod) : undefined;
    return check || inherit ? [[pod.name, { check, inherit }]] : [];
  });
  return new Map(orders);
}

function specsToCheck(outcome: Outcome, pod: Pod): NonNullable<KeeperOrder['check']> {
  if (!isManaged(pod)) return [];
  const states = outcome.states.filter((state) => newestStates(outcome).includes(state) || state.pods.includes(pod));
  return states
    .filter((state) => state.table.mode === 'replicated' && canTake(pod, state) && !hasReachedSource(pod, state))
    .map(({ table }) => orderedSpec(table.spec));
}

/** The newest version that a pin could bring back and that this keeper lacks, with a pod that has it. */
export function nextInheritance(state: State, keeper: Pod): KeeperOrder['inherit'] {
  if (!holders(state).some(({ name }) => name === keeper.name)) return undefined;
  const keptIn = (pod: Pod, id?: string): KeptVersion | undefined =>
    pod.report?.history?.find((kept) => kept.id === id);
  const history = earlierVersions(state)?.map(({ id }) => id) ?? [];
  const lacking = history.find((id) => !keptIn(keeper, id));
  const having = lacking === undefined ? [] : state.pods.filter((pod) => isReachable(pod) && keptIn(pod, lacking));
  // Only the pod that made a rollback knows which version that replaced.
  const holder = having.find((pod) => keptIn(pod, lacking)?.rolledBack) ?? having[0];
  const [peer, version] = holder ? [peerOf(holder), keptIn(holder, lacking)] : [];
  return peer && version && { peer, version, history };
}
