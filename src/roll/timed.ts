import { createHash } from 'node:crypto';
import { type Millis, parseDuration } from '../base/units.ts';
import type { Table } from '../table/table.ts';
import { type NextTime, parseSchedule } from '../table/windows/cron-times.ts';
import { impliedTtl } from './follow/scans.ts';
import { type Due, isFromTheFuture, type State } from './state.ts';

// `plan` sees the same table many times a second, and reading its schedule costs more than planning.
const schedules = new WeakMap<Table, NextTime>();

/** The next roll that `ttl` or `reload.schedule` asks for. It has no `at` where it is due whatever the clock says. */
export function nextTimed(state: State): Due | undefined {
  const { table, track } = state;
  if (!track.lastRoll) return undefined;
  const endedAt = Date.parse(track.lastRoll.endedAt);
  const byTtl = endedAt + (ttlOf(table) ?? Number.POSITIVE_INFINITY);
  // From the start, so that a time which passes during a roll gets a roll of its own.
  const bySchedule = scheduleOf(table)?.(Date.parse(track.lastRoll.startedAt)) ?? Number.POSITIVE_INFINITY;
  const due = Math.min(byTtl, bySchedule);
  if (!Number.isFinite(due)) return undefined;
  const roll = { reason: bySchedule < byTtl ? 'Scheduled' : 'TTL' } as const;
  if (isFromTheFuture(state, endedAt)) return { roll };
  // The rolls that a window has held would all start at its end.
  const windowEnd = Date.parse(track.putOffUntil ?? '');
  return { roll, at: (windowEnd <= state.now ? Math.max(due, windowEnd) : due) + jitterOf(state) };
}

/** The time between a table's rolls, apart from its schedule. */
export function ttlOf(table: Table): Millis | undefined {
  return impliedTtl(table) ?? table.cache.ttl;
}

export function isTimed({ reason }: Due['roll']): boolean {
  return reason === 'TTL' || reason === 'Scheduled';
}

function scheduleOf(table: Table): NextTime | undefined {
  const { schedule, timeZone } = table.spec.reload;
  if (schedule && !schedules.has(table)) schedules.set(table, parseSchedule(schedule, timeZone));
  return schedules.get(table);
}

function jitterOf({ object, table }: State): Millis {
  const { jitter } = table.spec.reload;
  if (jitter === undefined) return 0;
  const share = createHash('sha256').update(object.metadata.uid).digest().readUInt32BE() / 2 ** 32;
  // A jitter that was chosen for a nightly roll must not stretch the minutes between the scans of rows that drift.
  return Math.floor(share * Math.min(parseDuration(jitter) as Millis, impliedTtl(table) ?? Number.POSITIVE_INFINITY));
}
