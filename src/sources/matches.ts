import { asProblem, Problem } from '../base/problem.ts';
import { formatSize, MiB } from '../base/units.ts';
import { keptRows } from '../table/join-rows.ts';
import { type Key, keyText, withoutTrailing } from '../table/key.ts';
import type { Table } from '../table/table.ts';
import { columnConverter, type RawRow, type RawValue } from '../value/row.ts';
import type { SourceFacts } from './source.ts';

/** A key's first `keptRows` rows and how many more were seen, or the BadValue that fails this key alone. */
export type Match<Kept> = { rows: Kept[]; cut: number } | Problem;

/** What one `lookup` of a SourceClient may keep, and how. All its calls to the source share it. */
export interface Keeping<Kept> {
  keep(raw: RawRow): Kept;
  /** Is told the key of each row that the source gave for some other key, as one that ignores letter case does. */
  stray?(key: Key): void;
  readonly maxBytes: number;
  keptBytes: number;
}

/** One key may have millions of rows, so a call ends once the rows that it dropped come to this. */
const MAX_DROPPED = 4 * MiB;
/** What a dropped row costs beyond its text, so that tiny rows count too. */
const ROW_COST = 256;

/** Ends a call whose keys have too many rows that are not wanted. */
export class Surplus extends Problem {
  constructor() {
    super('TooLarge', 'these keys have too many rows');
  }
}

export function replyTooLarge(maxBytes: number): Problem {
  const advice = 'Add a column to the key, or declare fewer columns';
  return new Problem('TooLarge', `the rows of one lookup pass ${formatSize(maxBytes)}. ${advice}`);
}

/** Drops the trailing blanks of each key part that is CHAR in the source, as the rows' values do. */
export function unpadded(key: Key, { paddedKey }: SourceFacts): Key {
  return paddedKey.includes(true) ? key.map((part, i) => (paddedKey[i] ? withoutTrailing(' ', part) : part)) : key;
}

/** Makes the function that gives a row's key, unless a part of that is null or does not fit its type. */
export function keyOfRow(table: Table): (raw: RawRow) => Key | undefined {
  const parts = table.key.map(({ index }) => ({ index, convert: columnConverter(table, index) }));
  return (raw) => {
    const key = parts.map(({ index, convert }) => convert(raw[index] ?? null));
    return key.every((part) => typeof part === 'string') ? key : undefined;
  };
}

/** Groups a source's rows, as they arrive, by the keys that were asked for. */
export class Matcher {
  readonly #keptRows: number;
  readonly #keyOf: ReturnType<typeof keyOfRow>;

  constructor(table: Table) {
    this.#keptRows = keptRows(table);
    this.#keyOf = keyOfRow(table);
  }

  /**
   * Gives the function that takes one call's rows, and fills `matches` by key text. A row whose key is not exactly one
   * of `keys` is dropped, so a source's collation changes nothing.
   */
  collect<Kept>(
    keys: readonly Key[],
    keeping: Keeping<Kept>,
    matches: Map<string, Match<Kept>>,
  ): (raw: RawRow) => void {
    for (const key of keys) matches.set(keyText(key), { rows: [], cut: 0 });
    let dropped = 0;
    return (raw) => {
      const key = this.#keyOf(raw);
      const text = key && keyText(key);
      const match = text === undefined ? undefined : matches.get(text);
      if (match && !(match instanceof Problem)) {
        if (match.rows.length < this.#keptRows) return void matches.set(text as string, kept(match, raw, keeping));
        match.cut++;
      }
      if (key && !match) keeping.stray?.(key);
      dropped += ROW_COST + sizeOf(raw);
      // A lone key's own rows may lie behind any number of strays.
      if (dropped > MAX_DROPPED && (match || keys.length > 1)) throw new Surplus();
    };
  }
}

function kept<Kept>(match: { rows: Kept[]; cut: number }, raw: RawRow, keeping: Keeping<Kept>): Match<Kept> {
  keeping.keptBytes += sizeOf(raw);
  if (keeping.keptBytes > keeping.maxBytes) throw replyTooLarge(keeping.maxBytes);
  try {
    match.rows.push(keeping.keep(raw));
    return match;
  } catch (error) {
    const problem = asProblem(error);
    if (problem.reason !== 'BadValue') throw problem;
    return problem;
  }
}

function sizeOf(value: RawValue): number {
  if (typeof value === 'string') return value.length;
  let size = 1;
  if (Array.isArray(value)) for (const part of value) size += sizeOf(part);
  return size;
}
