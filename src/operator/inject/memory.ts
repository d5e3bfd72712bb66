import { Problem } from '../../base/problem.ts';
import { formatSize, MiB } from '../../base/units.ts';
import { BASE_MEMORY, FETCH_MEMORY } from '../../protocol/container.ts';
import { diskFor } from '../../protocol/disk-room.ts';
import { headroomFor } from '../../protocol/grant.ts';
import type { Admitted } from '../../roll/admission.ts';
import { hasSnapshot, inKeeper, type Table } from '../../table/table.ts';
import { annotationName, type PodOverrides, type Sizing } from './annotations.ts';
import { type DiskUse, mostOnDisk } from './storage.ts';

/** The base of a pod that is admitted with a table whose keys are read from the source. */
export const FETCHING_BASE_MEMORY: number = BASE_MEMORY + FETCH_MEMORY;
/** The least room that a measured table gets, since twice a few rows is no room to grow. */
const MIN_ROOM = 2 * MiB;
/** A limit that a pod sets itself may be just above the base. At least this share of it is left for the pool. */
const MIN_POOL_SHARE = 1 / 4;

export interface MemoryDefaults {
  /** In place of both usual bases. */
  baseMemory?: number;
  memory?: Sizing;
  /** The highest limit that a sidecar may get. */
  maxMemory?: number;
}

/** In bytes. The limit less the base is the pool that the sidecar's tables share. */
export interface Memory {
  request: number;
  limit: number;
  base: number;
  /** What the pool must give up if a table later reads keys from its source. 0 where the base pays for that. */
  fetchMemory: number;
}

type Sized = Pick<Admitted, 'table' | 'fallback' | 'measuredBytes'>;

const wholeMiB = (bytes: number): number => Math.ceil(bytes / MiB) * MiB;
const sum = (sizes: readonly number[]): number => sizes.reduce((total, bytes) => total + bytes, 0);

/** Every spec of a table that its pod must be able to take. */
export const specsOf = ({ table, fallback }: Sized): Table[] => (fallback ? [table, fallback] : [table]);

/** The table as a keeper holds it. */
export function keptWhole(admitted: Admitted): Admitted {
  const { table, fallback } = admitted;
  return { ...admitted, table: inKeeper(table), fallback: fallback && inKeeper(fallback) };
}

const isOnDisk = ({ cache }: Table): boolean => cache.storage === 'Disk';

/** What a table's `maxDisk` asks of the pod's disk, under its spec or its fall-back. */
const declaredDisk = (sized: Sized): number => Math.max(...specsOf(sized).map(diskFor));

/** What the Disk tables among these take of a pod's disk at most. */
export const bytesOnDisk = (tables: readonly Sized[]): number => sum(tables.map(declaredDisk));

/** Throws where the pod's annotations contradict each other, or the limit would pass the chart's. */
export function memoryFor(tables: readonly Sized[], overrides: PodOverrides, defaults: MemoryDefaults): Memory {
  const { memory = defaults.memory ?? 'declared', memoryRequest = 0 } = overrides;
  const { baseMemory = usualBase(tables, memory), maxMemory = Infinity } = defaults;
  const fetchMemory = defaults.baseMemory === undefined ? FETCHING_BASE_MEMORY - baseMemory : 0;
  const sized = (bytes: number, base: number, origin: string): Memory => {
    const limit = wholeMiB(bytes);
    if (limit <= maxMemory) return { request: wholeMiB(memoryRequest) || limit, limit, base, fetchMemory };
    const most = `more than the ${formatSize(maxMemory)} that the chart's sidecar.maxMemory allows`;
    throw new Problem('TooLarge', `the sidecar would need ${formatSize(limit)} of memory (${origin}), ${most}`);
  };
  const [limitName, requestName] = ['memory', 'memory-request'].map(annotationName);
  if (typeof memory === 'number') {
    if (memoryRequest > memory)
      throw new Problem('BadRequest', `the annotation ${requestName} is more than ${limitName}`);
    // A sidecar whose limit is not above its base has no pool, and goes by each table's maxMemory.
    const base = memory > baseMemory ? baseWithin(memory, baseMemory) : baseMemory;
    return sized(memory, base, `the annotation ${limitName}`);
  }
  const { held, reload } = poolFor(tables, memory);
  const total = baseMemory + held + reload;
  // A sum moves with the tables, so a request above it raises the limit, and does not refuse the pod.
  if (memoryRequest > total) return sized(memoryRequest, baseMemory, `the annotation ${requestName}`);
  const [base, data, spare] = [baseMemory, held, reload].map(formatSize);
  return sized(total, baseMemory, `a base of ${base}, ${data} for its tables, and ${spare} to reload the largest`);
}

/** A limit that a pod sets itself, up to the larger base, gives no pool: its tables may need more than the rest would be. */
function usualBase(tables: readonly Sized[], memory: Sizing | number): number {
  const isTight = typeof memory === 'number' && memory <= FETCHING_BASE_MEMORY;
  return isTight ? FETCHING_BASE_MEMORY : neededBase(tables);
}

function neededBase(tables: readonly Sized[]): number {
  const fetches = (table?: Table): boolean =>
    !!table && (table.mode !== 'replicated' || !!table.reload.follow || table.cache.onMiss !== 'Absent');
  return tables.some(({ table, fallback }) => fetches(table) || fetches(fallback)) ? FETCHING_BASE_MEMORY : BASE_MEMORY;
}

/** What the tables that are held in memory are known to take, there and on disk alike, while the largest is reloaded. */
export function bytesInReload(tables: readonly Sized[]): number {
  const sizes = tables.map(({ table, measuredBytes = 0 }) => (isOnDisk(table) ? 0 : measuredBytes));
  return wholeMiB(sum(sizes) + Math.max(0, ...sizes));
}

/** Says so if a limit that the pod sets itself is too low for the base, or for the rows that its tables are known to have. */
export function memoryWarnings(tables: readonly Sized[], { memory }: PodOverrides, defaults: MemoryDefaults): string[] {
  if (typeof memory !== 'number') return [];
  const base = defaults.baseMemory ?? neededBase(tables);
  const rows = bytesInReload(tables) + headroomFor(tables.map(({ table }) => table).filter(isOnDisk));
  if (memory > base + rows) return [];
  const needs = `a base of ${formatSize(base)}, and ${rows > 0 ? formatSize(rows) : 'more'} to hold and reload its tables`;
  const cause = `the annotation ${annotationName('memory')} gives the sidecar ${formatSize(memory)}, but it needs ${needs}`;
  return [`${cause}. It may fail to load, or be killed: raise the annotation, or set it to auto`];
}

export function baseWithin(limit: number, base: number): number {
  return Math.min(base, Math.floor(limit * (1 - MIN_POOL_SHARE)));
}

/** `pool` is what the sidecar's memory limit leaves for its tables. `parts` has each table's part of `expected`. */
export function diskUseOf(
  tables: readonly Sized[],
  overrides: PodOverrides,
  defaults: MemoryDefaults,
  pool: number,
): DiskUse & { parts: number[] } {
  const sizing = (overrides.memory ?? defaults.memory) === 'auto' ? 'auto' : 'declared';
  const inMemory = tables.map((each) => roomsOf(each, sizing, (table) => hasSnapshot(table) && !isOnDisk(table)));
  const kept = tables.map(({ table }, i) => (inMemory[i] as number) * (1 + table.reload.history));
  const most = mostOnDisk(pool, Math.max(1, ...tables.map(({ table }) => table.reload.history)));
  // With no pool, only each table's maxMemory bounds its snapshots.
  const expected = Math.min(sum(kept) + Math.max(0, ...inMemory), pool > 0 ? most : Infinity);
  const declared = tables.map(declaredDisk);
  return {
    expected: wholeMiB(expected) + sum(declared),
    most: wholeMiB(most) + sum(declared),
    parts: tables.map((_, i) => (declared[i] as number) + Math.min(kept[i] as number, expected)),
  };
}

/** The room for every table's data, and that in which a reload builds its snapshot beside the old one. */
function poolFor(tables: readonly Sized[], sizing: Sizing): { held: number; reload: number } {
  const reloads = tables.map((each) => headroomFor(specsOf(each), (table) => roomOf(table, each, sizing)));
  return { held: sum(tables.map((each) => roomsOf(each, sizing))), reload: Math.max(0, ...reloads) };
}

/** The larger room of a table's spec and its fall-back, of those that count. */
function roomsOf(sized: Sized, sizing: Sizing, counts = (_: Table) => true): number {
  return Math.max(0, ...specsOf(sized).map((table) => (counts(table) ? roomOf(table, sized, sizing) : 0)));
}

/** The size of a Disk table's rows says nothing of its memory, which is for the kernel's cache and for its changes. */
function roomOf(table: Table, { measuredBytes }: Sized, sizing: Sizing): number {
  const { maxMemory } = table.cache;
  if (sizing !== 'auto' || measuredBytes === undefined || isOnDisk(table)) return maxMemory;
  return Math.min(maxMemory, Math.max(MIN_ROOM, wholeMiB(2 * measuredBytes)));
}
