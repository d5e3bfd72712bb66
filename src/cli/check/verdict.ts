import { Problem, quote } from '../../base/problem.ts';
import { formatSize, MiB, parseSize } from '../../base/units.ts';
import { diskFor } from '../../protocol/disk-room.ts';
import { checkGuard } from '../../snapshot/guard.ts';
import type { Catalog } from '../../sources/source.ts';
import { findColumn } from '../../sources/sql/names.ts';
import type { Column } from '../../table/column.ts';
import { tooManyRowsIn } from '../../table/join-rows.ts';
import { hasSnapshot, inKeeper, isCopied, type Table } from '../../table/table.ts';
import { formatType } from '../../value/column-type.ts';
import { counted } from '../show/words.ts';
import type { BadColumn } from './bad-values.ts';
import type { Survey } from './survey.ts';

/** Past this size, `storage: Disk` is proposed: in memory each pod holds a snapshot, and two during a reload. */
export const LARGE_TABLE: number = 256 * MiB;

/** A `maxMemory` or `maxDisk` that leaves the table a quarter to grow by. */
export function roomFor(bytes: number): string {
  return formatSize(Math.max(1, Math.ceil((bytes * 1.25) / MiB)) * MiB);
}

/** Throws the Problem that would fail the table's first load or its lookups, or make its answers useless. */
export function checkSurvey(table: Table, { rows, nullKeys, bytes, keysOverLimit, whole, badColumns }: Survey): void {
  const { name, mode, cache } = table;
  if (badColumns.length > 0) {
    throw new Problem('BadValue', badColumns.map((bad) => describeBad(table, bad)).join(`\n${name}: `), name);
  }
  if (keysOverLimit > 0) throw tooManyRowsIn(table, keysOverLimit);
  const room = `${roomFor(bytes)}${whole ? '' : ' or more'}`;
  if (cache.maxDisk !== undefined && bytes > cache.maxDisk) {
    const what = `it does not fit in cache.maxDisk (${formatSize(cache.maxDisk)})`;
    throw new Problem('OutOfDisk', `${what}. Set it to ${room}`, name);
  }
  if (mode === 'replicated' && cache.storage === 'Memory' && bytes > cache.maxMemory) {
    const what = `it does not fit in cache.maxMemory (${formatSize(cache.maxMemory)})`;
    const advice = `Set it to ${room}, or set storage: Disk with that maxDisk, or use the policy LRU`;
    throw new Problem('OutOfMemory', `${what}. ${advice}`, name);
  }
  if (whole && hasSnapshot(table)) checkGuard(table, rows, 0, nullKeys);
}

function describeBad(table: Table, { index, count, why, keys, fits }: BadColumn): string {
  const { name, type } = table.columns[index] as Column;
  const where = `${counted(count, 'row')} (${keys.length === 1 ? 'key' : 'keys'} ${keys.map(quote).join(', ')})`;
  const isKey = table.key.some((part) => part.index === index);
  const remedy = fits ? `Use ${formatType(fits)}` : 'Mend the source';
  return `column ${quote(name)} does not fit ${formatType(type)} in ${where}: ${why}. ${remedy}${isKey ? '' : ', or set onBadValue'}`;
}

/** Fields that are set, and that the table's policy does not read. */
export function idleFields(table: Table): string[] {
  const { mode, spec, cache } = table;
  const idle = {
    'cache.ttl': mode === 'none' && spec.cache.ttl,
    'cache.emptyTTL': mode !== 'lru' && spec.cache.emptyTTL,
    'cache.staleIfError': mode !== 'lru' && spec.cache.staleIfError,
    'reload.probe': !hasSnapshot(table) && spec.reload.probe,
    'reload.guard.query': !hasSnapshot(table) && spec.reload.guard.query,
  };
  return Object.entries(idle).flatMap(([field, value]) =>
    value ? `${field} has no effect under the policy ${cache.policy}${spec.cache.policy ? '' : ', the default'}` : [],
  );
}

/** Says so if the volume of the table's keeper cannot hold all that `maxDisk` allows. */
export function smallVolume(table: Table): string[] {
  const { volumeSize } = table.spec.keeper ?? {};
  const needed = diskFor(inKeeper(table));
  if (volumeSize === undefined || (parseSize(volumeSize) as number) >= needed) return [];
  return [
    `keeper.volumeSize is ${volumeSize}, but with this maxDisk and history a reload may take ${formatSize(needed)}`,
  ];
}

/** The field by which a table that some pod holds whole reads keys from its source too, if any. */
export function whyAllReadsKeys(table: Table): string | undefined {
  if (!isCopied(table)) return undefined;
  if (table.reload.follow) return 'reload.follow';
  return table.cache.onMiss === 'Absent' ? undefined : 'cache.onMiss';
}

export function missingIndex(table: Table, { columns, indexes }: Catalog): string[] {
  const names = columns.map(({ name }) => name);
  const parts = table.key.map((column) => findColumn(column, names, 'the source'));
  if (!indexes || indexes.some(([first = '']) => parts.includes(first))) return [];
  const field = whyAllReadsKeys(table);
  const reader = field ? `each key that ${field} asks for` : 'each lookup';
  const what = `no index starts with ${parts.map(quote).join(' or ')}, so ${reader} reads the whole table`;
  return [`${what}. Add one, or ${field ? `remove ${field}` : 'use the policy ALL'}`];
}
