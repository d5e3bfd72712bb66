import { isDeepStrictEqual } from 'node:util';
import { formatErrors } from '../table/field-error.ts';
import { spelled } from '../table/fields.ts';
import { followsLog } from '../table/follow.ts';
import { ON_MISS, type OnMiss } from '../table/on-miss.ts';
import type { Spec } from '../table/schema.ts';
import { checkTable, hasSnapshot, parseTable, type Table } from '../table/table.ts';
import { validateTable } from '../table/validate.ts';
import { type Blacklist, parseBlacklist } from '../table/windows/blacklist.ts';
import type { TableObject } from './observed.ts';

/** A spec, read: its table and windows, or why it is invalid. */
export type ParsedSpec =
  | { table: Table; blacklist: Blacklist; invalid?: undefined }
  | { table?: undefined; blacklist?: undefined; invalid: string };

// `plan` sees the same objects many times a second, and parsing one costs more than planning.
const parsedSpecs = new WeakMap<object, { name: string; parsed: ParsedSpec }>();

export function readSpec(name: string, spec: unknown): ParsedSpec {
  if (typeof spec !== 'object' || spec === null) return { invalid: 'spec: is required' };
  const known = parsedSpecs.get(spec);
  if (known?.name === name) return known.parsed;
  const { value: table, errors } = validateTable({ metadata: { name }, spec });
  const parsed: ParsedSpec = errors ? { invalid: formatErrors(errors) } : { table, blacklist: blacklistOf(table.spec) };
  for (const each of [spec, table?.spec ?? spec]) parsedSpecs.set(each, { name, parsed });
  return parsed;
}

export function readWanted({ metadata, spec, unresolved }: TableObject): ParsedSpec {
  return unresolved === undefined ? readSpec(metadata.name, spec) : { invalid: unresolved };
}

/**
 * The spec whose windows and settings are in force: the table's own if that is valid, else the one in service. While its
 * source is missing, a table still has the windows and `suspend` that were last written for it.
 */
export function readInForce(object: TableObject, inService: unknown): ParsedSpec {
  const { name } = object.metadata;
  const [wanted, stored] = [readWanted(object), readSpec(name, inService)];
  if (wanted.table) return wanted;
  if (object.unresolved === undefined || !stored.table) return stored;
  const { timeZone, blacklist, suspend } = (object.spec as Partial<Spec>).reload ?? {};
  const own = stored.table.spec;
  const edited = readSpec(name, { ...own, reload: { ...own.reload, timeZone, blacklist, suspend } });
  return edited.table ? edited : stored;
}

/**
 * An older spec with the settings that are in force: `reload`, `podSelector` and the ttl between rolls. The probe stays
 * with its own spec, and so do the guard's query and `follow` if the source differs. With `grow`, it also takes a larger
 * `maxMemory` and `maxDisk`.
 */
export function withSettingsOf(older: Table, inForce: Table, grow: boolean): Table {
  if (older.specHash === inForce.specHash) return inForce;
  const { podSelector, reload, cache } = inForce.spec;
  const { guard, follow } = (isDeepStrictEqual(older.source, inForce.source) ? inForce : older).spec.reload;
  const larger = (limit: 'maxMemory' | 'maxDisk') =>
    (grow && (inForce.cache[limit] ?? 0) > (older.cache[limit] ?? Infinity) ? inForce : older).spec.cache[limit];
  const settings = { ttl: cache.ttl, maxMemory: larger('maxMemory'), maxDisk: larger('maxDisk') };
  const spec = {
    ...older.spec,
    podSelector,
    cache: { ...older.spec.cache, ...(hasSnapshot(older) && hasSnapshot(inForce) && settings) },
    reload: {
      ...reload,
      schedule: hasSnapshot(older) ? reload.schedule : undefined,
      guard: { ...reload.guard, query: guard.query },
      probe: older.spec.reload.probe,
      follow,
    },
  };
  if (isDeepStrictEqual(JSON.parse(JSON.stringify(spec)), older.spec)) return older;
  // The mix goes without a `follow` that does not suit it.
  const { name } = older;
  const unfollowed = { ...spec, reload: { ...spec.reload, follow: undefined } };
  return checkTable(name, withSuitedOnMiss(spec)).value ?? parseTable(name, withSuitedOnMiss(unfollowed));
}

function onMissOf({ cache }: Spec): OnMiss {
  return spelled(cache?.onMiss ?? 'Absent', ON_MISS);
}

/** Whether a key that an ALL table lacks is waited for, or read from the source. */
export function asksOnMiss(spec: Spec): boolean {
  return onMissOf(spec) !== 'Absent';
}

/** A spec whose `follow` has changed under it goes on finding late rows, in the way that this `follow` allows. */
export function withSuitedOnMiss(spec: Spec): Spec {
  const follow = spec.reload?.follow;
  const onMiss = followsLog(follow) ? 'Wait' : follow ? 'Absent' : 'Source';
  return asksOnMiss(spec) && onMissOf(spec) !== onMiss ? { ...spec, cache: { ...spec.cache, onMiss } } : spec;
}

/** Of a spec that is valid. */
export function blacklistOf({ reload }: Spec): Blacklist {
  return parseBlacklist(reload.blacklist, reload.timeZone).value as Blacklist;
}
