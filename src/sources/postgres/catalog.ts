// What is read from pg_catalog.

import pg from 'pg';
import { printable, quote } from '../../base/problem.ts';
import { POSTGRES_SYNTAX } from '../../table/kinds/sql-syntaxes.ts';
import { parenthesized } from '../../table/kinds/sql-text.ts';
import type { Catalog } from '../source.ts';
import { StaleRelation } from '../sql/dialect.ts';
import { keysOfIndexes } from '../sql/indexes.ts';
import { ambiguousTable, bestMatches, mismatch, readings, sameButCase } from '../sql/names.ts';
import type { Result } from './connection.ts';
import { withTree } from './epoch.ts';
import type { PostgresSpec } from './errors.ts';
import type { Statement } from './statement.ts';
import { fittingType, type SourceType } from './types.ts';

export type Query = (statement: Statement) => Promise<Result>;

/** A spec's table or query. */
export interface From {
  /** What follows FROM. */
  sql: string;
  /** For messages. */
  name: string;
  columns: string[];
  /** For a table or a view. */
  entry?: { id: string; hasIndexes: boolean; hasPolicies: boolean };
}

type Texts = [string, string, string, string, string, string];

// Tables, partitioned and foreign tables, views and materialized views.
const RELATIONS = `SELECT n.nspname, c.relname, c.oid, pg_catalog.pg_table_is_visible(c.oid), c.relkind, c.relrowsecurity
  FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relkind IN ('r', 'p', 'f', 'v', 'm') AND pg_catalog.length(c.relname::text) = $1`;
const ATTRIBUTES = 'FROM pg_catalog.pg_attribute WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped';
const COLUMNS = `SELECT attname ${ATTRIBUTES} ORDER BY attnum`;
const READABLE_COLUMNS = `SELECT attname, attnum, attndims ${ATTRIBUTES}
  AND pg_catalog.has_column_privilege(attrelid, attnum, 'SELECT') ORDER BY attnum`;
const TYPES = `SELECT oid, typname, typelem, typdelim, typbasetype, typcategory, pg_catalog.format_type(oid, -1)
  FROM pg_catalog.pg_type WHERE oid IN`;
const INDEXES = `SELECT indisunique, indnkeyatts, indkey FROM pg_catalog.pg_index
  WHERE indrelid = $1 AND indisvalid AND indpred IS NULL ORDER BY indisprimary DESC, indexrelid`;
const PUBLICATIONS = `SELECT DISTINCT pubname FROM pg_catalog.pg_publication_tables
  JOIN pg_catalog.pg_namespace n ON nspname = schemaname
  JOIN pg_catalog.pg_class c ON relnamespace = n.oid AND relname = tablename
  WHERE c.oid IN (SELECT id FROM tree) ORDER BY 1`;

export async function findFrom(spec: PostgresSpec, query: Query): Promise<From> {
  if (spec.query === undefined) return findTable(spec.table as string, spec.database, query);
  const sql = `${parenthesized(spec.query, POSTGRES_SYNTAX)} AS query`;
  const { fields } = await query({ text: `SELECT * FROM ${sql} LIMIT 0`, readOnly: true });
  return { sql, name: 'the query', columns: fields.map((field) => field.name) };
}

async function findTable(text: string, database: string, query: Query): Promise<From> {
  for (const { schema: inSchema, name: wanted } of readings(text)) {
    const all = (await query({ text: RELATIONS, values: [String([...wanted].length)] })).rows as Texts[];
    const reachable = all.filter(([schema, , , visible]) =>
      inSchema === undefined ? visible === 't' : sameButCase(schema, inSchema),
    );
    const named = bestMatches(reachable, ([, name]) => name, wanted);
    const found = inSchema === undefined ? named : bestMatches(named, ([schema]) => schema, inSchema);
    if (found.length > 1) {
      const names = found.map(([schema, name]) => `${schema}.${name}`);
      throw ambiguousTable(text, names);
    }
    if (!found[0]) continue;
    const [schema, name, id, , kind, hasPolicies] = found[0];
    return {
      // A name with no schema is left for the server to resolve, each time.
      sql: (inSchema === undefined ? [name] : [schema, name]).map(pg.escapeIdentifier).join('.'),
      name: printable(`${schema}.${name}`),
      columns: (await query({ text: COLUMNS, values: [id] })).rows.map(([column]) => column as string),
      entry: { id, hasIndexes: kind !== 'v' && kind !== 'f', hasPolicies: hasPolicies === 't' },
    };
  }
  const hint = text.includes('.') ? '' : " on the user's search_path. Write it as schema.table";
  throw mismatch(`there is no table or view ${quote(text)} in the database ${quote(database)}${hint}`);
}

export async function readTypes(ids: number[], query: Query): Promise<Map<number, SourceType>> {
  const types = new Map<number, SourceType>();
  if (ids.length === 0) return types;
  const rows = (await query({ text: `${TYPES} (${[...new Set(ids)].join(', ')})` })).rows as string[][];
  const innerId = ([, , element, , base, category]: string[]) =>
    Number(base) || (category === 'A' ? Number(element) : 0);
  const inner = await readTypes(rows.map(innerId).filter(Boolean), query);
  for (const row of rows) {
    const [id, name = '', , delimiter, base, category = '', sql = ''] = row;
    const within = inner.get(innerId(row));
    const own = { id: Number(id), name, sql, category, element: within, delimiter };
    types.set(own.id, within && base !== '0' ? within : own);
  }
  // The catalog has no type that was dropped since the columns were read.
  if (ids.some((id) => !types.has(id))) throw new StaleRelation();
  return types;
}

/** How many of a `money`'s digits are decimals, which depends on lc_monetary. */
export async function readMoneyScale(query: Query): Promise<number> {
  const { rows } = await query({ text: 'SELECT 0::pg_catalog.money::pg_catalog.numeric' });
  return rows[0]?.[0]?.split('.')[1]?.length ?? 0;
}

/** The columns that the user may read, and their indexes. */
export async function readCatalog(spec: PostgresSpec, query: Query): Promise<Catalog> {
  const { sql, name, entry } = await findFrom(spec, query);
  const readable = entry && ((await query({ text: READABLE_COLUMNS, values: [entry.id] })).rows as Texts[]);
  if (readable?.length === 0) throw mismatch(`this user may read no column of ${name}`);
  const selected = readable?.map(([column]) => pg.escapeIdentifier(column)).join(', ') ?? '*';
  const { fields } = await query({ text: `SELECT ${selected} FROM ${sql} LIMIT 0`, readOnly: true });
  const types = await readTypes(
    fields.map((field) => field.dataTypeID),
    query,
  );
  const columns = fields.map(({ name, dataTypeID, dataTypeModifier }, i) => {
    const type = types.get(dataTypeID) as SourceType;
    return { name, sourceType: type.sql, type: fittingType(type, dataTypeModifier, Number(readable?.[i]?.[2] ?? 1)) };
  });
  if (!entry?.hasIndexes) return { columns, uniqueKeys: [] };

  const names = new Map(readable?.map(([column, number]) => [number, column]));
  const rows = (await query({ text: INDEXES, values: [entry.id] })).rows as Texts[];
  const indexes = rows.map(([unique, count, numbers]) => ({
    unique: unique === 't',
    columns: numbers.split(' ', Number(count)).map((number) => names.get(number)),
  }));
  const published = spec.kind === 'postgres' && (await query({ text: `${withTree([entry.id])} ${PUBLICATIONS}` }));
  const publications = published ? published.rows.map(([name]) => name as string) : undefined;
  return { columns, ...keysOfIndexes(indexes), publications };
}
