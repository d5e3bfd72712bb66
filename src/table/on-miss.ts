import type { FieldError } from './field-error.ts';
import { type Follow, followsLog } from './follow.ts';

/** What becomes of a key that an ALL table's pod lacks. */
export const ON_MISS = ['Absent', 'Wait', 'Source'] as const;
export type OnMiss = (typeof ON_MISS)[number];

/** The parts of a table that decide which of them it may have. */
interface Missing {
  cache: { policy: string; onMiss: OnMiss };
  reload: { follow?: Follow };
}

/** These rules are no part of `checkTable`, since a sidecar's spec has no `reload.follow`. */
export function onMissErrors({ cache, reload: { follow } }: Missing): FieldError[] {
  const error = (message: string): FieldError[] => [{ path: ['spec', 'cache', 'onMiss'], message }];
  if (cache.onMiss === 'Absent') return [];
  if (cache.policy !== 'ALL')
    return error(`is for the policy ALL. ${cache.policy} reads a key that it lacks from the source`);
  if (cache.onMiss === 'Wait' && !followsLog(follow)) {
    return error('Wait needs reload.follow.publication or reload.follow.binlog. With no follow, use Source');
  }
  if (cache.onMiss === 'Source' && follow) {
    return error('Source is for a table that is not followed. With a publication or the binlog, use Wait');
  }
  return [];
}
