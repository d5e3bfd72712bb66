import { RELOAD_ACCEPT, RELOAD_FORCE, RELOAD_REQUESTED_AT, REVISION } from '../table/schema.ts';
import type { Roll } from '../table/track.ts';
import { parseRevision } from '../table/validate.ts';
import type { TableObject } from './observed.ts';

export function revisionOf({ metadata }: TableObject): number {
  return parseRevision(metadata.annotations?.[REVISION] ?? '') ?? 0;
}

/** The newest request for a reload. Force and accept count only where they repeat its value. */
export function requestOf({ metadata: { annotations = {} } }: TableObject): Pick<Roll, 'request' | 'force' | 'accept'> {
  const request = annotations[RELOAD_REQUESTED_AT] || undefined;
  const repeats = (name: string): true | undefined =>
    (request !== undefined && annotations[name] === request) || undefined;
  return { request, force: repeats(RELOAD_FORCE), accept: repeats(RELOAD_ACCEPT) };
}
