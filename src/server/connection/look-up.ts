import { Problem } from '../../base/problem.ts';
import type { Batch } from '../../cache/batch.ts';
import type { Cache } from '../../cache/cache.ts';
import { Lookup } from '../../cache/lookup.ts';
import { type Catalog, noSuchTable, type ServedTable } from '../catalog.ts';
import type { Connection } from './connection.ts';

export function servedTable(catalog: Catalog, name: string): ServedTable {
  const served = catalog.get(name);
  if (!served) throw noSuchTable(catalog, name);
  return served;
}

/** Throws NotLoaded. */
export function cacheOf({ cache }: ServedTable): Cache {
  if (cache instanceof Problem) throw cache;
  return cache;
}

/** Makes a lookup of all that `findInTime` left in the batch, if the connection has room for it. */
export function takeBatch(connection: Connection, served: ServedTable, batch: Batch): Lookup | undefined {
  if (!connection.mayHold(Lookup.bytesFor(batch))) return undefined;
  const lookup = new Lookup(connection, batch.count);
  lookup.take(served, batch, 0, batch.count, 0);
  return lookup;
}

export function severalRows(table: string, count: number, advice: string): Problem {
  return new Problem('SeveralRows', `the key has ${count} rows: ${advice}`, table);
}
