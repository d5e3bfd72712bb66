import type { Millis } from '../../base/units.ts';
import { mayRoll } from '../../roll/gate.ts';
import { concurrencyOf, holdsOf } from '../../roll/observe.ts';
import type { Shared, TableObject } from '../../roll/observed.ts';
import type { TableRules } from './observed.ts';

/** A table that was deleted has no windows, and its pods go one by one. */
export const NO_TABLE: TableRules = { concurrency: 1 };

/**
 * `suspend` and a pin hold rows, which an upgrade keeps, so they hold no upgrade: a pinned table has the most need of a
 * holder that new pods can copy from. The table's windows count even so. If its calendars cannot be read, it may be in one.
 */
export function rulesFor(object: TableObject, shared: Shared, pods: number, now: Millis): TableRules {
  const { blacklist, calendars = [] } = holdsOf(object, shared);
  const unsuspended = calendars.map((calendar) => ({ ...calendar, suspend: calendar.invalid !== undefined }));
  const gate = mayRoll({ blacklist, suspend: false, calendars: unsuspended }, 0, now);
  return { window: gate.go ? undefined : { until: gate.until }, concurrency: concurrencyOf(object, pods) };
}
