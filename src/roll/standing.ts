// Where each pod of a track stands: whether it has the accepted rows, other rows, or none.

import type { Serving, TableReport } from '../protocol/report.ts';
import { digestOf } from '../protocol/snapshot-id.ts';
import { isCopied, isKeptWhole } from '../table/table.ts';
import type { Version } from '../table/track.ts';
import { isKeeper } from './keepers/pods.ts';
import { awaitsKeeper } from './keepers/waits.ts';
import { hasAllRows, isReachable, isUnheard, needsRows, type Pod } from './pod.ts';
import { acceptedRoll, type State } from './state.ts';

/** What the pod serves of this track, from whichever roll. */
export function servingOf({ object, track }: State, { serving }: Pod): Serving | undefined {
  return serving?.uid === object.metadata.uid && serving.key === track.key ? serving : undefined;
}

/** Whether the pod has the accepted roll, but other rows. */
export function isDiverged(state: State, pod: Pod): boolean {
  return servingOf(state, pod)?.roll === acceptedRoll(state) && hasOtherRows(pod.report ?? {}, state.track.accepted);
}

/** For a pod on the accepted roll: it scanned for itself, or has missed change sets. */
export function hasOtherRows({ serving, follow }: TableReport, accepted: Version | undefined): boolean {
  const { snapshot, stream } = accepted ?? {};
  if (!serving || snapshot === undefined) return false;
  // Shares from a pod's own scan have no id, so nothing shows that they are of the accepted rows.
  if (serving.snapshot === undefined) return serving.shares !== undefined;
  if (serving.stream !== stream || follow?.state === 'needsCopy') return true;
  return digestOf(serving.snapshot) !== digestOf(snapshot);
}

/** A first pod that was given up may have finished after all. Its rows are newer, so it is current if new rows are wanted. */
export function isCurrent(state: State, pod: Pod): boolean {
  if (needsRows(pod) || (isKeptWhole(state.table) && isKeeper(pod) && !hasAllRows(pod))) return false;
  const { roll = -1 } = servingOf(state, pod) ?? {};
  return roll === acceptedRoll(state) ? !isDiverged(state, pod) : roll > acceptedRoll(state) && !state.noScan;
}

/** Whether the pod serves another track's rows from a later roll. A copy of the accepted ones would take it back in time. */
export function isAhead(state: State, { serving }: Pod): boolean {
  const { table, track, object, noScan } = state;
  if (!isCopied(table) || noScan || serving?.snapshot === undefined) return false;
  return serving.uid === object.metadata.uid && serving.key !== track.key && serving.roll > acceptedRoll(state);
}

/** The reachable pods that serve exactly the accepted rows, or their shares of them. */
export function holders(state: State): Pod[] {
  const { roll } = state.track.accepted ?? {};
  if (roll === undefined) return [];
  return state.pods.filter(
    (pod) => isReachable(pod) && servingOf(state, pod)?.roll === roll && !isDiverged(state, pod),
  );
}

/** The holders that a new pod could get its rows from. If a keeper is to hold a partitioned table, only keepers are. */
export function fullHolders(state: State): Pod[] {
  return isKeptWhole(state.table) ? holders(state).filter(hasAllRows) : holders(state);
}

/** The reachable pods that should take the accepted roll, and do not serve it. */
export function podsBehind(state: State): Pod[] {
  return state.pods.filter((pod) => isReachable(pod) && !isCurrent(state, pod));
}

/** Whether a pod that has not answered this operator yet may well hold the accepted rows. */
export function mayStillHold(state: State): boolean {
  const hasLoaded = ({ view, order }: Pod): boolean => view.older?.serves ?? order?.task !== undefined;
  return awaitsKeeper(state) || state.pods.some((pod) => isUnheard(pod) && hasLoaded(pod));
}
