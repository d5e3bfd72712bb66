// What a publication needs before it shows every change of a table's keys. Each refusal has the SQL that mends it.
import { printable, quote } from '../../../base/problem.ts';
import { mismatch } from '../../sql/names.ts';
import type { Query } from '../catalog.ts';
import { type Layout, readLayout } from './layout.ts';
import { planFor } from './plan.ts';
import { covers, GENERATED_SINCE, identityOf, leavesOf, whyLacksKeys, whyRefusesWrites } from './rules.ts';

const SERVER = `SELECT pg_catalog.current_setting('wal_level'), pg_catalog.pg_is_in_recovery(),
  pg_catalog.current_setting('synchronous_standby_names'), pg_catalog.to_regrole('rds_replication') IS NOT NULL`;

/** Throws a refusal unless the table can be followed. It changes nothing: a publication can make a table's writes fail. */
export async function checkSetUp(name: string, tableId: number, key: string[], query: Query): Promise<Layout> {
  const [[level, standby, synchronous, isRds] = []] = (await query({ text: SERVER })).rows;
  if (standby === 't') throw refusal('the server is a standby. Follow the primary, or use follow.column');
  if (synchronous?.includes('*')) {
    throw refusal('synchronous_standby_names has *, so commits would wait for dimtable. Name the standbys there');
  }
  const layout = await readLayout(tableId, query);
  const never = whyCannotBePublished(layout, key);
  if (never) throw refusal(`${never}. Use follow.column`);

  const fault = firstFault(layout, name, key);
  const plan = fault ? planFor(layout, name, key) : { publication: name, steps: [] };
  if ('why' in plan) {
    const what = `No SQL is safe to advise: under REPLICA IDENTITY FULL, ${plan.leaf.sql} could not be updated, since ${plan.why}`;
    const index = 'a unique index of NOT NULL columns that has the key and the present replica identity';
    throw refusal(`${fault}. ${what}. Mend that, or add ${index}, or use follow.column`);
  }
  // A restart is asked for only once the table is known to be one that can be followed.
  if (level !== 'logical') {
    const what = `the server's wal_level is ${level}, and a publication needs logical, from its next restart on`;
    if (isRds === 't') {
      throw refusal(
        `${what}. Set rds.logical_replication to 1 in its parameter group (the cluster's, on Aurora), and reboot it`,
      );
    }
    throw refusal(what, [["ALTER SYSTEM SET wal_level = 'logical'"]]);
  }
  if (!fault) return layout;
  const other = `. Changing it could harm its other tables or subscribers, so set reload.follow.publication to ${plan.publication}`;
  throw refusal(plan.publication === name ? fault : fault + other, plan.steps);
}

/** For a user whom the server has refused a replication connection. */
export async function lacksRight(query: Query): Promise<Error> {
  const [[, , , isRds] = []] = (await query({ text: SERVER })).rows;
  const grant = isRds === 't' ? 'GRANT rds_replication TO <user>' : 'ALTER ROLE <user> REPLICATION';
  return refusal('the user may not read a publication', [[grant]]);
}

function whyCannotBePublished({ tree, version }: Layout, key: string[]): string | undefined {
  for (const { sql, kind, isLogged, stored, virtual } of tree) {
    if (kind !== 'r' && kind !== 'p') return `${sql} is no plain table, so it cannot be published`;
    if (kind === 'r' && !isLogged) return `${sql} is UNLOGGED, so it cannot be published`;
    const column = key.find((part) => virtual.includes(part) || (version < GENERATED_SINCE && stored.includes(part)));
    if (column !== undefined) {
      return `the key column ${quote(column)} is generated, and can be published only if it is STORED, from PostgreSQL 18 on`;
    }
  }
  return undefined;
}

/** What harms the application comes first. */
function firstFault(layout: Layout, name: string, key: string[]): string | undefined {
  const leaves = leavesOf(layout);
  for (const leaf of leaves) {
    const why = whyRefusesWrites(layout, leaf, identityOf(leaf));
    if (why) return `the server refuses updates or deletes of ${leaf.sql}: ${why}`;
  }
  const publication = layout.publications.find((each) => each.name === name);
  if (!publication) return `there is no publication ${quote(name)}`;
  for (const leaf of leaves) {
    const why = whyLacksKeys(layout, publication, leaf, key);
    if (why) return why;
    const outside = key.find((column) => !covers(identityOf(leaf), [column]));
    if (outside !== undefined) {
      return `the key column ${quote(outside)} is outside the replica identity of ${leaf.sql}, so a key that a row leaves is not told`;
    }
  }
  return undefined;
}

/** Each step has a line of its own, since psql goes on after an error with the rest of what was pasted. */
export function refusal(what: string, steps: string[][] = []): Error {
  const lines = steps.map((step) => printable(`Run: ${step.map((sql) => `${withEscapes(sql)};`).join(' ')}`));
  if (lines.length <= 1) return mismatch([printable(what), ...lines].join('. '));
  return mismatch([`${printable(what)}. Run its SQL a line at a time, and stop at an error.`, ...lines].join('\n'));
}

/** Writes a name that holds a control character with SQL's own escapes, so that it is safe to print and still runs. */
function withEscapes(sql: string): string {
  return sql.replace(/(?:"[^"]*")+/g, (name) =>
    printable(name) === name ? name : `U&${[...name].map(escaped).join('')}`,
  );
}

function escaped(character: string): string {
  return character === '\\' ? '\\\\' : printable(character).replace('\\u', '\\');
}
