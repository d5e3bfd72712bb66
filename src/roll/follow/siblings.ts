// Siblings are tables that follow one database's log under one login. A pod that leads several of them reads that log
// once, so they gather on one lead.
import { createHash } from 'node:crypto';
import { DAY, formatInstant, MINUTE, type Millis } from '../../base/units.ts';
import { destinationOf } from '../../table/destination.ts';
import { followsLog } from '../../table/follow.ts';
import type { Table } from '../../table/table.ts';
import type { Lead } from '../observed.ts';
import type { Pod } from '../pod.ts';
import { isFromTheFuture, type State, withTrack } from '../state.ts';
import type { Status } from '../status.ts';

/** A pod that leads no table takes over a working stream only at this age, so that a short job costs no scans. */
const SETTLED: Millis = 10 * MINUTE;
/** After a move that failed, a table keeps its lead for so long. */
const RETRY_MOVE: Millis = DAY;

const logs = new WeakMap<Table, string>();

/** What siblings have in common. Undefined if the table follows no log. */
export function logOf(table: Table): string | undefined {
  if (!followsLog(table.reload.follow)) return undefined;
  if (!logs.has(table)) {
    const { name, usernameKey, passwordKey } = table.secretRef ?? {};
    const text = JSON.stringify([destinationOf(table), name, usernameKey, passwordKey]);
    logs.set(table, createHash('sha256').update(text).digest('hex').slice(0, 16));
  }
  return logs.get(table);
}

/** The logs that a table follows. A roll's first pod counts as the lead already, since its scan starts the next stream. */
export function leadsOf(table: string, status: Status | undefined): Lead[] {
  return (status?.tracks ?? []).flatMap(({ log, lead, roll }) => {
    const isScanning = roll?.phase === 'FirstPod' && roll.pin === undefined;
    return log === undefined ? [] : { table, log, pod: isScanning ? roll.firstPod : lead };
  });
}

/** The sibling whose tree of pods this table's follows, so that a pod needs one connection for the changes of all. */
export function treeModel([own]: Lead[], others: readonly Lead[]): string | undefined {
  const earlier = others.filter(({ table, log, pod }) => log === own?.log && pod === own.pod && table < own.table);
  return earlier.map(({ table }) => table).sort()[0];
}

export function siblingsOf({ table, otherLeads }: State): Lead[] {
  const log = logOf(table);
  return otherLeads.filter((lead) => lead.log === log);
}

/** How many siblings a pod holds, and how many of them it leads. */
interface Share {
  holds: number;
  leads: number;
}

export function shareOf(siblings: Lead[], { name, view }: Pod): Share {
  const held = siblings.filter(({ table }) => Object.hasOwn(view.report?.tables ?? {}, table));
  return { holds: held.length, leads: held.filter(({ pod }) => pod === name).length };
}

/**
 * Of these pods, those that are worth the scan which a change of the lead costs. Each move is to a pod that holds more
 * siblings, or as many and leads more of them. So while the pods stay, no table comes back, and the moves come to an end.
 */
export function betterLeads(state: State, lead: Pod, pods: Pod[]): Pod[] {
  const siblings = siblingsOf(state);
  if (failedMove(state) !== undefined || siblings.every(({ pod = lead.name }) => pod === lead.name)) return [];
  const own = shareOf(siblings, lead);
  return pods.filter((pod) => {
    const { holds, leads } = shareOf(siblings, pod);
    const isSettled = leads > 0 || (pod.view.createdAt ?? 0) + SETTLED <= state.now;
    return isSettled && (holds > own.holds || (holds === own.holds && leads > own.leads));
  });
}

/** The pod that has lately failed to take the lead over. */
export function failedMove(state: State): string | undefined {
  const { to, at = '' } = state.track.failedMove ?? {};
  return state.now < Date.parse(at) + RETRY_MOVE && !isFromTheFuture(state, Date.parse(at)) ? to : undefined;
}

export function withFailedMove(state: State, to: string): State {
  return withTrack(state, { failedMove: { to, at: formatInstant(state.now) } });
}
