// A pin makes an earlier version the wanted one. A pod that has that version restores it in a roll that nothing holds, and
// the others copy it. Meanwhile the table's gate is closed and no pod scans. Removing the pin makes a reload due.
import { quote } from '../base/problem.ts';
import { formatInstant, optionalInstant } from '../base/units.ts';
import type { Load } from '../protocol/order.ts';
import type { KeptVersion } from '../protocol/report.ts';
import { PIN } from '../table/schema.ts';
import { hasSnapshot, isCopied, isKeptWhole } from '../table/table.ts';
import type { Roll } from '../table/track.ts';
import { retryTime } from './failure.ts';
import { type Finding, no } from './finding.ts';
import type { TableObject } from './observed.ts';
import { hasAllRows, isReachable, type Pod } from './pod.ts';
import { readSpec } from './specs.ts';
import { fullHolders, mayStillHold, servingOf } from './standing.ts';
import { type Due, type Scene, type State, withTrack } from './state.ts';
import type { Status } from './status.ts';

/** The id in the table's annotation. */
export function pinOf({ metadata }: TableObject): string | undefined {
  return metadata.annotations?.[PIN]?.trim().toLowerCase().slice(0, 64) || undefined;
}

/** The annotation counts only if the spec in service has the policy ALL. */
export function isPinned(object: TableObject, inService: unknown): boolean {
  const { table } = readSpec(object.metadata.name, inService);
  return pinOf(object) !== undefined && table !== undefined && hasSnapshot(table);
}

function pinIn({ object, holds }: Scene): string | undefined {
  return holds.pinned ? pinOf(object) : undefined;
}

/** Whether the accepted version is the pinned one. A pin names a version of the active spec, and only holds the others. */
function servesPin(state: State): boolean {
  const { snapshot, pin } = state.track.accepted ?? {};
  return state.role === 'active' && pinIn(state) !== undefined && [snapshot, pin].includes(pinIn(state));
}

/** Notes which pin has put the accepted version in service or holds it there, and forgets a failure to restore another. */
export function notePin(state: State): State {
  const { accepted, roll, failure } = state.track;
  const pin = pinIn(state);
  const restoredBy = roll?.phase === 'Spreading' ? roll.pin : undefined;
  const heldBy = servesPin(state) ? pin : restoredBy;
  const noted = accepted && heldBy ? withTrack(state, { accepted: { ...accepted, pin: heldBy } }) : state;
  return failure?.pin !== undefined && failure.pin !== pin ? withTrack(noted, { failure: undefined }) : noted;
}

/** The roll that restores the pinned version, or the one that replaces it when the pin is gone. */
export function dueForPin(state: State): Due | undefined {
  const { accepted, failure } = state.track;
  const pin = pinIn(state);
  if (pin === undefined) return accepted?.pin && !failure ? { roll: { reason: 'Resumed' } } : undefined;
  if (state.role !== 'active' || isHeldInService(state)) return undefined;
  const restorers = state.pods.filter((pod) => hasVersion(state, pod, pin));
  const at = failure?.pin === pin ? retryTime(state) : undefined;
  return restorers.length > 0 ? { roll: { reason: 'Pinned', force: true, pin }, at, restorers } : undefined;
}

function isHeldInService(state: State): boolean {
  return servesPin(state) && (fullHolders(state).length > 0 || mayStillHold(state));
}

/** The id that a followed table was scanned under also stands for that scan with all the changes that it got. */
function hasVersion(state: State, pod: Pod, id: string): boolean {
  if (!isReachable(pod) || !isCopied(state.table)) return false;
  const { snapshot, version } = (hasAllRows(pod) && servingOf(state, pod)) || {};
  const kept = pod.report?.history?.filter(({ key }) => key === state.track.key) ?? [];
  return [snapshot, version, ...kept.flatMap((each) => [each.snapshot, each.id])].includes(id);
}

/** The load of a roll's first pod, if the roll restores a version. */
export function restoreOf({ pin }: Roll): Load | undefined {
  return pin === undefined ? undefined : { kind: 'restore', version: pin };
}

/** Whether the roll, or the spreading of the accepted version, brings pods the pinned rows. Nothing holds that. */
export function bringsPin(state: State, roll: Roll | undefined): boolean {
  const pin = pinIn(state);
  if (roll?.pin !== undefined && (pin === undefined || roll.pin === pin)) return true;
  return roll?.phase !== 'FirstPod' && servesPin(state);
}

/** Why a roll must end before it spreads, if it must. If its first pod has loaded, removing the pin changes nothing. */
export function whyOverruled(state: State, roll: Roll, loaded: boolean): string | undefined {
  const pin = pinIn(state);
  return roll.pin !== pin && (!loaded || pin !== undefined) ? 'the pin changed' : undefined;
}

/** The versions that a pin can bring back, the newest first. */
export function earlierVersions({ track, table, pods }: State): Status['snapshots'] {
  if (!isCopied(table)) return undefined;
  const kept = pods.filter(isReachable).flatMap(({ report }) => report?.history ?? []);
  const usable = kept.filter(({ id, key }) => key === track.key && id !== track.accepted?.snapshot);
  // If several pods have one version, the entry that says that it was rolled back comes last, and counts.
  usable.sort((a, b) => Number(a.rolledBack ?? false) - Number(b.rolledBack ?? false));
  const newest = [...new Map(usable.map((each) => [each.id, each])).values()]
    .sort((a, b) => b.asOf - a.asOf)
    .slice(0, table.reload.history)
    .map(listed);
  return newest.length > 0 ? newest : undefined;
}

function listed(kept: KeptVersion): NonNullable<Status['snapshots']>[number] {
  const { id, rows, bytes, rolledBack } = kept;
  const [servedFrom, servedUntil] = [kept.servedFrom, kept.servedUntil].map(optionalInstant);
  const changed = id !== kept.snapshot || undefined;
  return { id, asOf: formatInstant(kept.asOf), rows, bytes, servedFrom, servedUntil, changed, rolledBack };
}

/** For the condition `UpToDate`. */
export function pinned(scene: Scene): Finding | undefined {
  const pin = pinIn(scene);
  if (pin === undefined) return undefined;
  return no('Pinned', `The table is pinned to ${quote(pin)}, and is not reloaded until dimtable resume`);
}

/** For the condition `Ready`. */
export function pinUnavailable(active: State): Finding | undefined {
  const pin = pinIn(active);
  if (pin === undefined || !active.pods.some(({ contact }) => contact === 'answering')) return undefined;
  if (isHeldInService(active) || mayStillHold(active) || active.pods.some((pod) => hasVersion(active, pod, pin)))
    return undefined;
  const advice = 'Pin one of status.snapshots, or run dimtable resume';
  return no(
    'PinUnavailable',
    `no pod has ${isKeptWhole(active.table) ? 'all of ' : ''}the pinned snapshot ${quote(pin)}. ${advice}`,
  );
}
