import type { Millis } from '../base/units.ts';
import type { Calendar } from '../table/calendar.ts';
import { NO_WINDOWS } from '../table/windows/blacklist.ts';
import { againstForce, type Holds, mayRoll } from './gate.ts';
import { keeperNeedOf } from './keepers/need.ts';
import type { PodView, Shared, TableObject } from './observed.ts';
import { isPinned } from './pin.ts';
import { podOf } from './pod.ts';
import { readInForce, readWanted } from './specs.ts';
import type { Scene } from './state.ts';
import { specInService } from './tracks.ts';

export function observe(object: TableObject, views: readonly PodView[], now: Millis, shared: Shared): Scene {
  const { table: wanted, invalid } = readWanted(object);
  const holds = holdsOf(object, shared);
  // By name, so that the plan does not depend on the order of a list.
  const allPods = views.map((view) => podOf(view, object.metadata.name, now));
  allPods.sort((a, b) => (a.name < b.name ? -1 : 1));
  const { makesKeepers, keeperRefusal } = shared;
  const scene = {
    ...{ object, now, wanted, invalid, holds, allPods, makesKeepers, keeperRefusal },
    gate: mayRoll(holds, 0, now),
    forcedGate: mayRoll(againstForce(holds), 0, now),
    noScan: holds.pinned === true,
    limit: concurrencyOf(object, views.filter(({ grant }) => grant).length),
    otherLeads: shared.otherLeads ?? [],
  };
  return { ...scene, keeperNeed: keeperNeedOf(scene, readInForce(object, specInService(object)).table) };
}

export function holdsOf(object: TableObject, shared: Shared): Holds {
  const inService = specInService(object);
  const { table, blacklist = NO_WINDOWS } = readInForce(object, inService);
  const suspend = table?.spec.reload.suspend ?? false;
  return { suspend, blacklist, pinned: isPinned(object, inService), calendars: calendarsOf(shared) };
}

/** How many of so many pods `reload.maxConcurrent` lets load at once. */
export function concurrencyOf(object: TableObject, pods: number): number {
  const maxConcurrent = String(readInForce(object, specInService(object)).table?.spec.reload.maxConcurrent ?? 1);
  const amount = Number.parseInt(maxConcurrent, 10);
  return Math.max(1, maxConcurrent.endsWith('%') ? Math.floor((pods * amount) / 100) : amount);
}

function calendarsOf({ calendars = [], calendarError }: Shared): readonly Calendar[] {
  if (calendarError === undefined) return calendars;
  return [{ name: '', blacklist: NO_WINDOWS, suspend: true, allowForce: true, invalid: calendarError }, ...calendars];
}
