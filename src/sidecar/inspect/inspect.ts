// Answers `dimtable get --explain` and `--snapshot`: see protocol/inspection.ts.
import { setImmediate as yieldToLookups } from 'node:timers/promises';
import { Mutex } from '../../base/async/mutex.ts';
import { asProblem, Problem, quote } from '../../base/problem.ts';
import { SECOND } from '../../base/units.ts';
import { sourceKeyConverter } from '../../cache/cache.ts';
import { Counters } from '../../cache/counters.ts';
import { snapshotCache } from '../../cache/policies.ts';
import { type Inspection, type KeyRows, splitWholeKey } from '../../protocol/inspection.ts';
import type { Place } from '../../server/catalog.ts';
import { RowTexts } from '../../snapshot/row-texts.ts';
import type { Snapshot } from '../../snapshot/snapshot.ts';
import { tooManyRows } from '../../table/join-rows.ts';
import { type Key, keyText, splitKeyText } from '../../table/key.ts';
import type { Table } from '../../table/table.ts';
import type { Context } from '../context.ts';
import { Pacer } from '../load/pacer.ts';
import type { TableCommits } from '../table/commits.ts';
import type { TableSlot } from '../table/slot.ts';
import { askSource, MAX_SIMILAR } from './in-source.ts';
import { hasTextKey, similarKeysIn } from './similar-keys.ts';

interface Inspected {
  table: Table;
  slot: TableSlot;
  commits: TableCommits;
}

type Finding = Omit<Inspection, 'columns'>;

const MAX_WAITING = 8;

/** A sidecar reads one key at a time from its disk, and one from its sources, so that its base memory pays for both. */
class Turns {
  readonly #mutex = new Mutex();
  #waiting = 0;

  async take<T>(job: () => Promise<T>): Promise<T> {
    if (this.#waiting >= MAX_WAITING) throw new Problem('NotLoaded', 'too many keys are being inspected; try again');
    this.#waiting++;
    return this.#mutex.run(job).finally(() => this.#waiting--);
  }
}

const [sourceTurns, diskTurns] = [new Turns(), new Turns()];

/** It rejects only for a bad key. Any other failure is the answer's `error`. */
export async function inspect(inspected: Inspected, context: Context, place: Place, text: string): Promise<Inspection> {
  const { table } = inspected;
  const raw = splitWholeKey(table, text);
  const key = sourceKeyConverter(table)(raw);
  const base = { columns: table.columns.map(({ name }) => name), impossible: key ? undefined : true };
  const find = async (): Promise<Finding> => {
    if (place === 'memory') return inMemory(inspected, raw);
    if (place !== 'source') return diskTurns.take(() => inSnapshot(inspected, place.snapshot, raw));
    return key ? sourceTurns.take(() => inSource(inspected, context, key)) : { found: { count: 0, rows: [] } };
  };
  try {
    const finding = await find();
    if ((finding.found?.count ?? 0) > table.maxJoinRows) throw tooManyRows(table);
    return { ...base, ...finding };
  } catch (error) {
    return { ...base, error: errorOf(error) };
  }
}

function errorOf(error: unknown): Inspection['error'] {
  const { reason, cause } = asProblem(error);
  return { reason, message: cause };
}

async function inMemory({ slot: { cache, served }, commits }: Inspected, raw: string[]): Promise<Finding> {
  if (cache instanceof Problem) throw cache;
  const texts = new RowTexts(cache.layout);
  const peeked = await cache.peek(raw, (view, record) => texts.add(view, record));
  if (!peeked && served?.source?.error) throw served.source.error;
  if (!peeked) return {};
  const { count, entry } = peeked;
  const { onMiss } = cache.table.cache;
  return {
    found: texts.of(count),
    entry: entry && { ageSeconds: entry.age && Math.round(entry.age) / SECOND, expired: entry.expired },
    onMiss: count > 0 || onMiss === 'Absent' ? undefined : commits.held ? 'held' : onMiss,
  };
}

async function inSnapshot(inspected: Inspected, id: string, raw: string[]): Promise<{ found?: KeyRows }> {
  const { table, slot } = inspected;
  let found: KeyRows | undefined;
  try {
    await slot.store.settled();
    const version = slot.store.find(id, table);
    if (version === 'served') return { found: (await inMemory(inspected, raw)).found };
    await slot.withEarlier(version, new AbortController().signal, async ({ snapshot, overlay }) => {
      const cache = snapshotCache(table, snapshot as Snapshot, new Counters(), overlay);
      const texts = new RowTexts(cache.layout);
      found = texts.of((await cache.peek(raw, (view, record) => texts.add(view, record)))?.count ?? 0);
    });
    return { found };
  } catch (error) {
    throw new Problem('NotLoaded', `the snapshot ${quote(id)} cannot be read: ${asProblem(error).cause}`);
  }
}

async function inSource(inspected: Inspected, context: Context, key: Key): Promise<Finding> {
  const inPod = () => similarInMemory(inspected, context, key);
  try {
    return await askSource(inspected.table, context, key, inPod);
  } catch (error) {
    return { error: errorOf(error), similar: (await inPod()).map(keyText) };
  }
}

/** The other keys with rows in the snapshot in service that look like this one. */
async function similarInMemory({ table, slot }: Inspected, { cpuLimit }: Context, key: Key): Promise<Key[]> {
  const { served } = slot;
  if (!served || !hasTextKey(table)) return [];
  const pacer = new Pacer(cpuLimit);
  const found = new Map<string, Key>();
  for await (const text of similarKeysIn(served, served.cache.layout, keyText(key))) {
    if (text === undefined) await Promise.all([yieldToLookups(), pacer.rest()]);
    else if (text !== keyText(key) && !found.has(text)) {
      const other = splitKeyText(table, text);
      if ((await served.cache.peek(other, () => {}))?.count) found.set(text, other);
    }
    // A snapshot that has been replaced is freed.
    if (found.size === MAX_SIMILAR || slot.served !== served) break;
  }
  return [...found.values()];
}
