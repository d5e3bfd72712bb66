// Which pod reads a table's changes from the source.
import type { Roll } from '../../table/track.ts';
import { isResting } from '../keepers/need.ts';
import { heldBy, isKeeper, isManaged } from '../keepers/pods.ts';
import { bestWorkers, isDistrusted } from '../keepers/workers.ts';
import { isReachable, type Pod } from '../pod.ts';
import { isCurrent, isDiverged } from '../standing.ts';
import { type State, withTrack } from '../state.ts';
import { betterLeads, failedMove, logOf, shareOf, siblingsOf } from './siblings.ts';

export function leadOf({ pods, track }: State): Pod | undefined {
  return pods.find(({ name }) => name === track.lead);
}

/** The lead, if it has a stream. */
export function workingLead(state: State): Pod | undefined {
  const lead = leadOf(state);
  return lead?.report?.follow?.state === 'leading' ? lead : undefined;
}

/** The lead stays for as long as it can, since another one costs a scan. */
export function chooseLead(before: State): State {
  const state = withTrack(before, { log: logOf(before.table) });
  const { table, track } = state;
  if (!table.reload.follow || !track.accepted || isResting(state))
    return withTrack(state, { lead: undefined, failedMove: failedMove(state) ? track.failedMove : undefined });
  const lead = leadOf(state);
  if (lead && isReachable(lead) && !isDistrusted(state, lead) && heldBy(lead, table).mode === 'replicated') {
    const hasRecovered = failedMove(state) === lead.name && lead.report?.follow?.state === 'needsScan';
    return hasRecovered || !failedMove(state) ? withTrack(state, { failedMove: undefined }) : state;
  }
  const able = bestWorkers(
    state,
    state.pods.filter((pod) => pod.contact === 'answering' && pod.serving),
  );
  const rankOf = leadRank(state);
  const [best] = ranked(able, (pod) => [...rankOf(pod), Number(!isCurrent(state, pod))]);
  return withTrack(state, { lead: best?.name });
}

/** Makes the function that says how well a pod suits as the next lead. The lowest is the best. */
export function leadRank(state: State): (pod: Pod) => number[] {
  const [siblings, lead, failed] = [siblingsOf(state), workingLead(state), failedMove(state)];
  const better = lead && successors(state, lead);
  // The lead's own scan does not break its stream.
  const preferred = new Set(better?.length === 0 ? [lead] : better);
  return (pod) => {
    const { holds, leads } = shareOf(siblings, pod);
    const isLead = pod.name === state.track.lead;
    return [Number(pod.name === failed), Number(!preferred.has(pod)), -holds, -leads, Number(!isLead)];
  };
}

/** The pods by their ranks, which are compared number by number. */
export function ranked(pods: Pod[], rankOf: (pod: Pod) => number[]): Pod[] {
  return pods
    .map((pod) => ({ pod, rank: rankOf(pod) }))
    .sort((a, b) => a.rank.reduce((order, each, i) => order || each - (b.rank[i] as number), 0))
    .map(({ pod }) => pod);
}

/** The pods that should take a working stream over. A keeper does, so that a job's restart does not end the stream. */
function successors(state: State, lead: Pod): Pod[] {
  const isAble = (pod: Pod): boolean => pod === lead || (pod.contact === 'answering' && isCurrent(state, pod));
  const able = bestWorkers(state, state.pods.filter(isAble));
  return able.includes(lead) ? betterLeads(state, lead, able) : able;
}

/**
 * Whether the roll's first pod is to take a working stream over only because it is a managed keeper, or so that it leads
 * the table's siblings too. If it fails, the table has not.
 */
export function isMove(state: State, { firstPod, pin }: Roll): boolean {
  const [lead, pod] = [workingLead(state), state.pods.find(({ name }) => name === firstPod)];
  if (!lead || !pod || pod === lead || pin !== undefined || state.track.failure) return false;
  return isManaged(pod) || (siblingsOf(state).length > 0 && isKeeper(pod) === isKeeper(lead));
}

/** Whether only a scan can set the table's following right. */
export function needsResync(state: State): boolean {
  // Pods that stop following may stop at different change sets.
  if (!state.table.reload.follow) return state.track.accepted?.stream !== undefined;
  const lead = workingLead(state);
  if (!lead) return leadOf(state)?.report?.follow?.state === 'needsScan';
  // A lead whose file is damaged gets a copy, and goes on with its stream.
  if (!lead.serving) return false;
  // A lead that has scanned in place of a copy has begun a stream that no other pod is of.
  return isDiverged(state, lead) || successors(state, lead).length > 0;
}
