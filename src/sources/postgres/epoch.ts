// No log says that a table was swapped or rewritten, that a partition came or went, or that a failover lost commits.
import type { Epoch } from '../feed.ts';
import type { TextRow } from '../source.ts';

/** Defines `tree`: the tables with these ids, or SQL expressions for ids, and their partitions at any depth. */
export function withTree(ids: (number | string)[]): string {
  return `WITH RECURSIVE tree (id, root) AS (SELECT oid, true FROM pg_catalog.pg_class WHERE oid IN (${ids})
    UNION SELECT pg_catalog.unnest(ARRAY(SELECT inhrelid FROM pg_catalog.pg_inherits WHERE inhparent = id)), false FROM tree)`;
}

/** A condition that the planner serves by an index. For a join with a recursive query it may read a whole catalog. */
export function among(column: string, select: string): string {
  return `${column} = ANY (ARRAY(${select}))`;
}

const COLUMNS = `FROM pg_catalog.pg_attribute WHERE ${among('attrelid', 'SELECT id FROM tree WHERE root')} AND attnum > 0`;
const FIELDS = 'FROM pg_catalog.pg_type t JOIN pg_catalog.pg_attribute ON attrelid = typrelid AND attnum > 0';
const SHAPES = 'pg_catalog.array_agg(ROW(attname, atttypid, atttypmod) ORDER BY attrelid, attnum)';
const TYPE = "'pg_catalog.pg_type'::pg_catalog.regclass";
const FIRST_USER_OID = 16_384;

// ALTER TYPE changes how stored values read, and writes no row. An array, a domain or a range depends on the type within
// it. A label's xmin also shows a rename that was undone. Each depth is one row, and LIMIT tells the planner so: it would
// otherwise expect enough work to compile the query.
const USED = 'SELECT pg_catalog.unnest(ids) FROM types';
const TYPES = `WITH RECURSIVE types (ids) AS (SELECT ARRAY(SELECT atttypid ${COLUMNS} AND atttypid >= ${FIRST_USER_OID})
    UNION SELECT ARRAY(
      SELECT refobjid FROM pg_catalog.pg_depend WHERE classid = ${TYPE} AND objid = ANY (ids) AND refclassid = ${TYPE}
      UNION SELECT atttypid ${FIELDS} WHERE t.oid = ANY (ids)) FROM (SELECT ids FROM types WHERE ids <> '{}' LIMIT 1) AS depth)
  SELECT ROW(ARRAY(SELECT xmin FROM pg_catalog.pg_enum WHERE ${among('enumtypid', USED)} ORDER BY oid),
    (SELECT ${SHAPES} ${FIELDS} WHERE ${among('t.oid', USED)}))`;

/** Two values for a SELECT under `withTree`. */
export const EPOCH = `extract(epoch FROM pg_catalog.pg_postmaster_start_time()),
  pg_catalog.concat(
    (SELECT pg_catalog.array_agg(ROW(oid, relfilenode, relreplident) ORDER BY oid)
      FROM pg_catalog.pg_class WHERE ${among('oid', 'SELECT id FROM tree')}),
    (SELECT ${SHAPES} ${COLUMNS}), (${TYPES}))`;

export function epochOf([server, ...table]: TextRow): Epoch {
  return { server: String(server), table: table.join() };
}
