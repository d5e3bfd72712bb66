// Whether a table needs a managed keeper, and whether that keeper has any work.
import { DAY, MINUTE, type Millis } from '../../base/units.ts';
import { isCopied, isKeptWhole, type Table } from '../../table/table.ts';
import { mayRoll } from '../gate.ts';
import { isFromTheFuture, type KeeperNeed, type Scene } from '../state.ts';
import { keptCondition } from '../status.ts';
import { isJob, isUsersKeeper } from './pods.ts';
import { keeperLostAt } from './waits.ts';

/** A job's upgrade takes less. After it, nobody reads the rows, so they are not worth the source's work. */
export const REST_AFTER: Millis = 10 * MINUTE;
const KEEP_FOR: Millis = DAY;

type Seen = Omit<Scene, 'keeperNeed'>;

/** Undefined if the table needs none. `table` is the spec whose settings are in force. */
export function keeperNeedOf(scene: Seen, table: Table | undefined): KeeperNeed | undefined {
  const { object, allPods, gate, now, makesKeepers } = scene;
  const { enabled, volumeSize } = table?.spec.keeper ?? {};
  if (!makesKeepers || !table || !isCopied(table) || enabled === false) return undefined;
  if (enabled) return { resting: false };
  const hadNeed = keptCondition(object.status) !== undefined;
  const hasOwn = allPods.some(isUsersKeeper) || (!hadNeed && keeperLostAt(scene) !== undefined);
  if (hasOwn || !(volumeSize || table.reload.follow || isKeptWhole(table) || hasHolds(scene, hadNeed)))
    return undefined;
  if (allPods.some(isJob)) return { resting: false };
  if (!hadNeed) return undefined;
  const noted = Date.parse(object.status?.jobEndedAt ?? '');
  const jobEndedAt = Number.isNaN(noted) || isFromTheFuture(scene, noted) ? now : noted;
  if (now >= jobEndedAt + KEEP_FOR && gate.go) return undefined;
  return { jobEndedAt, resting: now >= jobEndedAt + REST_AFTER };
}

/** Whether a hold is in force, or is to come. A calendar that cannot be read neither brings a keeper nor removes one. */
function hasHolds({ holds, now }: Seen, hadNeed: boolean): boolean {
  const calendars = holds.calendars?.filter(({ invalid }) => hadNeed || invalid === undefined);
  const { go, until } = mayRoll({ ...holds, calendars }, 0, now);
  return !go || until !== undefined;
}

/** When the keeper begins to rest, and when it goes. */
export function keeperNeedChanges({ keeperNeed }: Scene): Millis[] {
  const { jobEndedAt } = keeperNeed ?? {};
  return jobEndedAt === undefined ? [] : [jobEndedAt + REST_AFTER, jobEndedAt + KEEP_FOR];
}

export function isResting({ keeperNeed }: Scene): boolean {
  return keeperNeed?.resting === true;
}

/** Whether the table is to have a keeper of either kind. If not, one that is left hands over to a job's pod. */
export function needsKeeper({ keeperNeed, allPods }: Scene): boolean {
  return keeperNeed !== undefined || allPods.some(isUsersKeeper);
}
