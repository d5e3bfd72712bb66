// One slot reads several publications as one. The server ends its stream if two of them give a table different columns.
import { printable, quote } from '../../../base/problem.ts';
import type { Query } from '../catalog.ts';
import { refusal } from './set-up.ts';

const ASKED = 'pubname IN (SELECT pg_catalog.json_array_elements_text($1))';
// A catalog's row is read through JSON, since an older server lacks the columns.
const OPTIONS = `SELECT pubname, pg_catalog.to_jsonb(p) ->> 'pubgencols', EXISTS (SELECT FROM pg_catalog.pg_publication_rel r
    WHERE prpubid = p.oid AND pg_catalog.to_jsonb(r) ->> 'prattrs' IS NOT NULL)
  FROM pg_catalog.pg_publication p WHERE ${ASKED}`;
const DISPUTED = `SELECT pg_catalog.format('%I.%I', schemaname, tablename), pg_catalog.json_object_agg(pubname, attnames::text)
  FROM pg_catalog.pg_publication_tables WHERE ${ASKED} GROUP BY 1 HAVING count(DISTINCT attnames) > 1`;

/** Gives those of the publications that cannot be in one slot with the ones before them, each with the reason. */
export async function clashesOf(publications: string[], query: Query): Promise<Map<string, Error>> {
  const values = [JSON.stringify(publications)];
  const { rows } = await query({ text: OPTIONS, values });
  const mayDiffer = rows.length > 1 && rows.some(([, stored, hasLists]) => stored !== rows[0]?.[1] || hasLists === 't');
  // That view locks each published table, so it is read only where it can matter.
  const disputed = (mayDiffer ? (await query({ text: DISPUTED, values })).rows : []).map(([table, json]) => ({
    table: printable(table as string),
    columns: new Map(Object.entries(JSON.parse(json as string))),
  }));
  const refused = new Map<string, Error>();
  for (const [i, name] of publications.entries()) {
    if (!rows.some(([found]) => found === name)) refused.set(name, refusal(`there is no publication ${quote(name)}`));
    for (const { table, columns } of disputed.filter(({ columns }) => columns.has(name))) {
      const rivals = publications.slice(0, i).filter((other) => !refused.has(other) && columns.has(other));
      const rival = rivals.find((other) => columns.get(other) !== columns.get(name));
      if (rival === undefined) continue;
      const what = `the publications ${quote(name)} and ${quote(rival)} send different columns of ${table}, so one slot cannot read both`;
      refused.set(name, refusal(`${what}. Take that table out of one of them, or give this table another Secret`));
    }
  }
  return refused;
}
