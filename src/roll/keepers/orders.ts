// What a keeper does beside its loads: it checks that it reaches the source, and copies the history that it lacks.

import { type KeeperOrder, orderedSpec } from '../../protocol/order.ts';
import type { KeptVersion } from '../../protocol/report.ts';
import { isCopied } from '../../table/table.ts';
import { earlierVersions } from '../pin.ts';
import { hasAllRows, isReachable, type Pod, peerOf } from '../pod.ts';
import { fullHolders, holders } from '../standing.ts';
import type { Outcome, State } from '../state.ts';
import { canTake } from '../track-for.ts';
import { needsKeeper } from './need.ts';
import { hasReachedSource, isJob, isManaged, isStaying } from './pods.ts';

/** By pod name. */
export function keeperOrders(outcome: Outcome): Map<string, KeeperOrder> {
  const { pods, active } = outcome;
  const heirs = new Set(active && !active.track.roll ? heirsOf(active).map(({ name }) => name) : []);
  const orders = pods.flatMap((pod): [string, KeeperOrder][] => {
    const check = isManaged(pod) ? specsToCheck(outcome, pod) : undefined;
    const inherit = active && heirs.has(pod.name) ? nextInheritance(active, pod) : undefined;
    return check || inherit ? [[pod.name, { check, inherit }]] : [];
  });
  return new Map(orders);
}

/** The pods that have the rows, and should have the history too: the staying keepers, or a job's pod if the last one goes. */
export function heirsOf(state: State): Pod[] {
  if (needsKeeper(state)) return fullHolders(state).filter(isStaying);
  const kept = ({ report }: Pod): number => report?.history?.length ?? 0;
  const jobs = state.pods.some(isManaged) ? holders(state).filter((pod) => isJob(pod) && hasAllRows(pod)) : [];
  return jobs.sort((a, b) => kept(b) - kept(a)).slice(0, 1);
}

function specsToCheck(outcome: Outcome, pod: Pod): KeeperOrder['check'] {
  const states = outcome.states.filter((state) => state.role !== 'cohort' || state.pods.includes(pod));
  const specs = states
    .filter((state) => isCopied(state.table) && canTake(pod, state) && !hasReachedSource(pod, state))
    .map(({ table }) => orderedSpec(table.spec));
  return specs.length > 0 ? specs : undefined;
}

/** The newest version that a pin could bring back and that this heir lacks, with a pod that has it. */
export function nextInheritance(state: State, heir: Pod): KeeperOrder['inherit'] {
  const keptIn = (pod: Pod, id?: string): KeptVersion | undefined =>
    pod.report?.history?.find((kept) => kept.id === id);
  const history = earlierVersions(state)?.map(({ id }) => id) ?? [];
  const lacking = history.find((id) => !keptIn(heir, id));
  const having = lacking === undefined ? [] : state.pods.filter((pod) => isReachable(pod) && keptIn(pod, lacking));
  // Only the pod that made a rollback knows which version that replaced.
  const holder = having.find((pod) => keptIn(pod, lacking)?.rolledBack) ?? having[0];
  const [peer, version] = holder ? [peerOf(holder), keptIn(holder, lacking)] : [];
  return peer && version && { peer, version, history };
}
