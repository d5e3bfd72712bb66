import type { Catalog } from '../source.ts';

export interface Index {
  unique: boolean;
  /** Undefined for a part that is an expression, or a column that the user may not read. */
  columns: (string | undefined)[];
}

/** What a catalog says of a table's indexes, given with the primary key first. */
export function keysOfIndexes(all: readonly Index[]): Required<Pick<Catalog, 'uniqueKeys' | 'indexes'>> {
  const keys = { uniqueKeys: [] as string[][], indexes: [] as string[][] };
  for (const { unique, columns } of all) {
    const end = columns.indexOf(undefined);
    const leading = (end < 0 ? columns : columns.slice(0, end)) as string[];
    if (leading.length > 0) keys.indexes.push(leading);
    if (unique && end < 0) keys.uniqueKeys.push(leading);
  }
  return keys;
}
