// The scans that a followed table gets beyond its ttl and schedule, for the changes that no feed shows.
import { DAY, formatInstant, MINUTE, type Millis } from '../../base/units.ts';
import { drifts } from '../../table/drift.ts';
import type { Table } from '../../table/table.ts';
import { type Due, isFromTheFuture, type State, withTrack } from '../state.ts';
import { leadOf } from './lead.ts';

/** The time between the scans of a table whose changes do not arrive. */
const OFTEN: Millis = 5 * MINUTE;

// `plan` sees the same table many times a second, and its SQL can be long.
const drifting = new WeakMap<Table, boolean>();

const often = ({ cache }: Table): Millis => Math.min(cache.ttl ?? OFTEN, OFTEN);

/** The ttl of a followed table that has no times of its own. Some changes write no row, such as a new default. */
export function impliedTtl(table: Table): Millis | undefined {
  if (!table.reload.follow || table.cache.ttl !== undefined || table.spec.reload.schedule !== undefined)
    return undefined;
  return isDrifting(table) ? OFTEN : DAY;
}

function isDrifting(table: Table): boolean {
  if (!drifting.has(table)) drifting.set(table, drifts(table));
  return drifting.get(table) as boolean;
}

/** Whether a timed scan is for changes that write no row, or that the feed misses. A probe was not written to see those. */
export function outranksProbe(state: State): boolean {
  return scanInterval(state) !== undefined || (state.table.reload.follow !== undefined && isDrifting(state.table));
}

/** The time between the scans that following asks for. */
export function scanInterval({ table, track }: State): Millis | undefined {
  return track.feedFailedAt === undefined ? impliedTtl(table) : often(table);
}

/** Notes since when the lead has read no changes. A lead that is starting or scanning says nothing of that. */
export function noteFeed(state: State): State {
  const { feedFailedAt, failure, lead } = state.track;
  const { state: doing, error } = leadOf(state)?.report?.follow ?? {};
  if (doing === 'needsScan' || (doing === 'leading' && !error) || lead === undefined) {
    // The scans in place of the feed have failed as it did, so the server was down. It is back, and no retry need wait.
    const isOver = lead !== undefined && feedFailedAt !== undefined && failure?.cheap;
    return withTrack(state, { feedFailedAt: undefined, failure: isOver ? undefined : failure });
  }
  const isNew = feedFailedAt === undefined || isFromTheFuture(state, Date.parse(feedFailedAt));
  return error && isNew ? withTrack(state, { feedFailedAt: formatInstant(state.now) }) : state;
}

/** The next scan in place of a feed that fails. */
export function dueWithoutFeed(state: State): Due | undefined {
  const { feedFailedAt, accepted, lastRoll } = state.track;
  if (feedFailedAt === undefined) return undefined;
  const roll = { reason: 'Resync' } as const;
  // The stream is lost, so the rows are known to lack changes.
  if (accepted?.stream && leadOf(state)?.report?.follow?.state === 'noFeed') return { roll };
  // Rows that had a stream were fresh until it failed.
  const since = Math.max(
    Date.parse(lastRoll?.endedAt ?? feedFailedAt),
    accepted?.stream ? Date.parse(feedFailedAt) : 0,
  );
  return { roll, at: since + often(state.table) };
}
