import { createHash } from 'node:crypto';
import { type Millis, parseDuration } from '../base/units.ts';
import type { Table } from '../table/table.ts';
import { type NextTime, parseSchedule } from '../table/windows/cron-times.ts';
import { type Due, isFromTheFuture, type State } from './state.ts';

// `plan` sees the same table many times a second, and reading its schedule costs more than planning.
const schedules = new WeakMap<Table, NextTime>();

/** The next roll that `ttl` or `reload.schedule` asks for. It has no `at` where it is due whatever the clock says. */
export function nextTimed(state: State): Due | undefined {
  const { table, track } = state;
  if (!track.lastRoll) return undefined;
  const endedAt = Date.parse(track.lastRoll.endedAt);
  const byTtl = endedAt + (table.cache.ttl ?? Number.POSITIVE_INFINITY);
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

export function isTimed({ reason }: Due['roll']): boolean {
  return reason === 'TTL' || reason === 'Scheduled';
}

function scheduleOf(table: Table): NextTime | undefined {
  const { schedule, timeZone } = table.spec.reload;
  if (schedule && !schedules.has(table)) schedules.set(table, parseSchedule(schedule, timeZone));
  return schedules.get(table);
}

function jitterOf({ object, table: { spec } }: State): Millis {
  if (spec.reload.jitter === undefined) return 0;
  const share = createHash('sha256').update(object.metadata.uid).digest().readUInt32BE() / 2 ** 32;
  return Math.floor(share * (parseDuration(spec.reload.jitter) as Millis));
}
