import { asProblem, type Problem } from '../../base/problem.ts';
import type { SourceClient } from '../../sources/client.ts';
import { readFollow } from '../../table/follow.ts';
import type { Table } from '../../table/table.ts';
import { tryFeed } from '../check/try-feed.ts';

/** A value of `reload.follow`. */
type Log = Parameters<typeof readFollow>[0];

/** The log that a table can follow today, or else why the likeliest one cannot be followed. Empty if it has none. */
export interface Proposal {
  follow?: Log;
  warnings?: string[];
  refusal?: Problem;
}

/** Each try may make a slot. */
const MAX_PUBLICATIONS = 5;

/** Tries each log by opening its feed, which changes nothing at the server. */
export async function proposeLog(table: Table, client: SourceClient): Promise<Proposal> {
  let refusal: Problem | undefined;
  for (const follow of await logsOf(table, client)) {
    try {
      return { follow, warnings: await tryFeed(client, readFollow(follow)) };
    } catch (error) {
      refusal ??= asProblem(error);
      if (asProblem(error).reason !== 'SourceMismatch') break;
    }
  }
  return { refusal };
}

async function logsOf({ name, source: { kind } }: Table, client: SourceClient): Promise<Log[]> {
  if (kind !== 'postgres' && kind !== 'mysql') return [];
  const { indexes, publications = [] } = await client.catalog();
  // Only a view has no list of indexes, and no log holds a view's rows.
  if (!indexes) return [];
  if (kind === 'mysql') return [{ binlog: {} }];
  // With a name that no publication has, the refusal gives the SQL that makes one.
  const names = publications.length > 0 ? publications : [`dimtable_${name.replace(/\W/g, '_').slice(0, 40)}`];
  return names.slice(0, MAX_PUBLICATIONS).map((publication) => ({ publication }));
}
