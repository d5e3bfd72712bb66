// How a track learns what its pods serve, where no roll of its own has told it.

import { formatInstant, MiB, optionalInstant } from '../base/units.ts';
import type { Serving } from '../protocol/report.ts';
import { hasSnapshot, isCopied } from '../table/table.ts';
import type { Version } from '../table/track.ts';
import { hasAllRows, isReachable, type Pod } from './pod.ts';
import { largestShares } from './shares.ts';
import { fullHolders, isDiverged, mayStillHold, servingOf } from './standing.ts';
import { acceptedRoll, type State, withTrack } from './state.ts';

/** A followed table's rows and bytes are written to the status when they have moved by this share, and by at least this. */
const STEP = 1 / 16;
const LEAST_STEP = { rows: 10, bytes: MiB / 4, wholeBytes: MiB / 4 };

export function versionOf({ now, table, track, baseline }: State, serving: Serving): Version {
  const { roll, scanned: rows, loadedAt, asOf = loadedAt, probe, snapshot, stream } = serving;
  // A partitioned table with no claim has scanned nothing, and its first scan still needs a baseline.
  if (rows === undefined) return { roll, rows: hasSnapshot(table) ? baseline : undefined };
  const [began, scannedAt] = [asOf, loadedAt].map((instant) => formatInstant(Math.min(instant, now)));
  const servedFrom = optionalInstant(serving.servedFrom);
  const isWhole = table.mode === 'partitioned' && snapshot !== undefined && !serving.shares;
  const sizes = isWhole ? { bytes: track.accepted?.bytes, wholeBytes: serving.bytes } : { bytes: serving.bytes };
  return { roll, snapshot, stream, rows, ...sizes, asOf: began, scannedAt, servedFrom, probe };
}

/** Accepts what no roll ordered: a pod's own check, a claim of shares, or a scan while no operator ran. */
export function adoptLoads(state: State): State {
  const { track, role } = state;
  const serving = role === 'trial' ? undefined : (firstLoad(state) ?? replacement(state));
  if (!serving) return state;
  const accepted = versionOf(state, serving);
  const { scannedAt } = accepted;
  // The ttl counts from the end of a roll, and the track's first scan had none.
  const isFirstScan = scannedAt !== undefined && !track.accepted?.scannedAt;
  const lastRoll = isFirstScan ? { ...track.lastRoll, startedAt: scannedAt, endedAt: scannedAt } : track.lastRoll;
  return withTrack(state, { accepted, lastRoll });
}

/** A load that the track has no record of. A roll that was stopped after its first pod had loaded leaves one too. */
function firstLoad(state: State): Serving | undefined {
  const { accepted, roll } = state.track;
  if (roll || accepted?.scannedAt || (accepted && !hasSnapshot(state.table))) return undefined;
  const loaded = state.pods.filter((pod) => isReachable(pod) && pod.report?.shape);
  const all = bestFirst(state, loaded).filter((serving) => serving.roll >= acceptedRoll(state));
  return all.find(({ scanned }) => scanned !== undefined) ?? (accepted ? undefined : all[0]);
}

/** The rows to accept if the accepted ones have no id yet, or if no pod has them any more. */
function replacement(state: State): Serving | undefined {
  const { accepted } = state.track;
  if (!accepted || !isCopied(state.table)) return undefined;
  const holding = fullHolders(state);
  if (!accepted.snapshot) return bestFirst(state, holding)[0];
  if (holding.length > 0 || state.noScan || mayStillHold(state)) return undefined;
  const scannedAlone = state.pods.filter((pod) => isReachable(pod) && hasAllRows(pod) && isDiverged(state, pod));
  return bestFirst(state, scannedAlone)[0];
}

/** The latest roll first. Within one roll the oldest scan comes first, so that the ttl holds for every pod. */
function bestFirst(state: State, pods: Pod[]): Serving[] {
  return pods.flatMap((pod) => servingOf(state, pod) ?? []).sort((a, b) => b.roll - a.roll || a.loadedAt - b.loadedAt);
}

/** If a partitioned table has lost its `maxDisk`, each pod scans for itself again, and no id names their rows. */
export function dropUnkeptId(state: State): State {
  const { accepted } = state.track;
  if (accepted?.snapshot === undefined || isCopied(state.table)) return state;
  return withTrack(state, {
    accepted: { ...accepted, snapshot: undefined, servedFrom: undefined, wholeBytes: undefined },
  });
}

/** Keeps the rows and bytes near those in service, since they size new pods and are the guard's baseline. */
export function noteSize(state: State): State {
  const { accepted } = state.track;
  if (!accepted?.scannedAt) return state;
  const now = sizeInService(state, accepted);
  const hasMoved = (figure: keyof typeof LEAST_STEP): boolean => {
    const [before = 0, after = before] = [accepted[figure], now[figure]];
    const step = accepted.stream ? Math.max(before * STEP, LEAST_STEP[figure]) : 0;
    // The guard treats an empty table apart, so that is always worth a write.
    return Math.abs(after - before) > step || (after === 0) !== (before === 0);
  };
  const moved = hasMoved('rows') || hasMoved('bytes') || hasMoved('wholeBytes');
  return moved ? withTrack(state, { accepted: { ...accepted, ...now } }) : state;
}

function sizeInService(state: State, accepted: Version): Pick<Version, keyof typeof LEAST_STEP> {
  const holding = accepted.stream ? fullHolders(state) : [];
  const { serving } = holding.find(({ name }) => name === state.track.lead) ?? holding[0] ?? {};
  const rows = serving?.scanned ?? accepted.rows;
  if (state.table.mode !== 'partitioned') return { rows, bytes: serving?.bytes ?? accepted.bytes };
  return { rows, bytes: largestShares(state) ?? accepted.bytes, wholeBytes: serving?.bytes ?? accepted.wholeBytes };
}
