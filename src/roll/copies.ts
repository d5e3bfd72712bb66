// Which peer each pod copies from, and when it scans in place of that.

import type { Load } from '../protocol/order.ts';
import type { Peer } from '../protocol/peer.ts';
import { lackedRoom } from '../protocol/report.ts';
import { isKeptWhole } from '../table/table.ts';
import { isKeeper, isManaged, isStaying } from './keepers/pods.ts';
import { isDistrusted } from './keepers/workers.ts';
import { hasAllRows, isLoading, needsRows, type Pod, peerOf, senderOf, taskOf } from './pod.ts';
import { awaitsKeepersRows } from './shares.ts';
import { fullHolders, isDiverged, servingOf } from './standing.ts';
import { acceptedRoll, loadingPods, type State } from './state.ts';

const COPIES_PER_PEER = 2;
const PEERS_BEFORE_SCAN = 2;

interface Sender {
  peer: Peer;
  answering: boolean;
}

/**
 * A pod does not scan in place of a copy if no scan can give the wanted rows, or if its own scan has already diverged and it
 * lacks no share. Nor does a managed keeper, for which no job waits.
 */
export function mayScan(state: State, pod: Pod): boolean {
  if (state.noScan || isManaged(pod)) return false;
  // A roll that restores a version passes windows, also if the pin is removed meanwhile.
  return needsRows(pod) || (!isDiverged(state, pod) && state.track.roll?.pin === undefined);
}

/** The copy failed, and another peer or a scan may work. That is not so if the pod lacked the room. */
export function lostItsPeer(pod: Pod): boolean {
  return pod.work?.state === 'failed' && taskOf(pod)?.kind === 'copy' && !lackedRoom(pod.work.error);
}

/** Makes the function that says how a pod gets the accepted rows. That gives undefined if the pod must wait. */
export function copyOrScan(state: State, scan: Load): (pod: Pod) => Load | undefined {
  const { snapshot: version, stream } = state.track.accepted ?? {};
  const senders = sendersOf(state);
  const ofShares = isKeptWhole(state.table);
  if (senders.length === 0 || version === undefined) {
    // If no pod has the rows, a roll makes them. Only a keeper's roll gives other pods their shares.
    const scansAlone = ofShares && !awaitsKeepersRows(state);
    return (pod) => (scansAlone && !isKeeper(pod) && mayScan(state, pod) ? scan : undefined);
  }
  const busy = new Map<string | undefined, number>();
  for (const sender of loadingPods(state).map(senderOf)) busy.set(sender, (busy.get(sender) ?? 0) + 1);
  const isFree = ({ peer, answering }: Sender): boolean => answering && (busy.get(peer.pod) ?? 0) < COPIES_PER_PEER;
  let firstFree = 0;
  return (pod) => {
    // A pod that a bad roll never reached already serves the version that the others go back to.
    const hasVersion = !stream && hasAllRows(pod) && servingOf(state, pod)?.version === version;
    if (hasVersion && pod.work?.roll !== acceptedRoll(state)) return { kind: 'restore', version };
    let tried = triedBy(state, pod);
    // Shares have only their keeper to come from, so it is asked twice, and anew if it has restarted or been replaced.
    if (ofShares) tried = tried.filter((each) => senders.some(({ peer }) => peer.fingerprint === each));
    const isAskedAgain = ofShares && senders.length === 1;
    const untried = ({ peer }: Sender): boolean => isAskedAgain || !tried.includes(peer.fingerprint);
    if (tried.length >= PEERS_BEFORE_SCAN || !senders.some(untried)) {
      if (mayScan(state, pod)) return scan;
      // Only the last peer is passed over, so that the list stays short and every peer gets its turn.
      tried = senders.length > 1 ? tried.slice(-1) : [];
    }
    while (firstFree < senders.length && !isFree(senders[firstFree] as Sender)) firstFree++;
    for (let i = firstFree; i < senders.length; i++) {
      const sender = senders[i] as Sender;
      if (!isFree(sender) || !untried(sender)) continue;
      const { peer } = sender;
      busy.set(peer.pod, (busy.get(peer.pod) ?? 0) + 1);
      return { kind: 'copy', peer, version, tried: tried.length > 0 ? tried : undefined };
    }
    return undefined;
  };
}

/** The best first. A holder that is loading is about to drop these rows, so it comes last. */
function sendersOf(state: State): Sender[] {
  const rank = (pod: Pod): number =>
    isDistrusted(state, pod) ? 4 : 2 * Number(isLoading(pod)) + Number(!isStaying(pod));
  return fullHolders(state)
    .toSorted((a, b) => rank(a) - rank(b))
    .flatMap((pod) => {
      const peer = peerOf(pod);
      return peer ? { peer, answering: pod.contact === 'answering' } : [];
    });
}

function triedBy(state: State, pod: Pod): string[] {
  const task = taskOf(pod);
  if (task?.kind !== 'copy' || task.roll !== acceptedRoll(state) || pod.work?.state === 'restarted') return [];
  return [...(task.tried ?? []), ...(lostItsPeer(pod) ? [task.peer.fingerprint] : [])];
}
