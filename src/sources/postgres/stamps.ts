// What a ColumnFeed needs of PostgreSQL. The relation's last column is the stamp.
import pg from 'pg';
import { SECOND } from '../../base/units.ts';
import type { Clock, ClockQuestion, Writer } from '../sql/dialect.ts';
import { notAStamp } from '../sql/names.ts';
import type { Query } from './catalog.ts';
import type { Relation } from './describe.ts';
import { EPOCH, epochOf, withTree } from './epoch.ts';
import { type PostgresSpec, sqlState } from './errors.ts';

const NOW: Record<number, string> = { 1114: 'LOCALTIMESTAMP', 1184: 'CURRENT_TIMESTAMP' };

/** Every user sees the ids. The start of another role's transaction needs pg_read_all_stats. */
const WRITERS = `SELECT backend_xid, extract(epoch FROM CURRENT_TIMESTAMP - xact_start) FROM pg_catalog.pg_stat_activity
    WHERE datname = pg_catalog.current_database() AND backend_xid IS NOT NULL
  UNION ALL SELECT transaction, NULL FROM pg_catalog.pg_prepared_xacts WHERE database = pg_catalog.current_database()`;
const INSUFFICIENT_PRIVILEGE = '42501';

export async function readClock(
  spec: PostgresSpec,
  relation: Relation,
  question: ClockQuestion,
  query: Query,
): Promise<Clock> {
  const { select, fields, readOnly, computed } = relation;
  const column = fields.at(-1) as pg.FieldDef;
  const { name, dataTypeID } = column;
  if (!NOW[dataTypeID]) throw notAStamp(name);
  const names = fields.map((_, i) => `c${i}`);
  const past = `(${select}) AS stamped (${names}) WHERE ${names.at(-1)} <= ${NOW[dataTypeID]}`;
  const newest = question.first ? `(SELECT max(${names.at(-1)}) FROM ${past})` : 'NULL';
  const times = `SELECT ${NOW[dataTypeID]}, ${newest}`;
  // Hologres keeps its tables elsewhere than its catalog says.
  const text =
    spec.kind === 'hologres' ? times : `${withTree(fields.map(({ tableID }) => tableID))} ${times}, ${EPOCH}`;
  const [[now, stamp, ...epoch] = []] = (await query({ text, readOnly, computed })).rows;
  return {
    now: now as string,
    newest: stamp,
    mayBeNull: question.first && (await mayBeNull(column, query)),
    writers: question.writers && spec.kind === 'postgres' ? await readWriters(query) : undefined,
    ...epochOf(epoch),
  };
}

/** The catalog does not know this of a view's column, or of one that a query computes. */
async function mayBeNull({ tableID, columnID }: pg.FieldDef, query: Query): Promise<boolean> {
  const text = `SELECT 1 FROM pg_catalog.pg_attribute JOIN pg_catalog.pg_class c ON c.oid = attrelid
    WHERE attrelid = ${tableID} AND attnum = ${columnID} AND NOT attnotnull AND relkind IN ('r', 'p')`;
  return (await query({ text })).rows.length > 0;
}

async function readWriters(query: Query): Promise<Writer[] | undefined> {
  try {
    const { rows } = await query({ text: WRITERS });
    return rows.map(([id, seconds]) => ({ id: id as string, age: seconds ? Number(seconds) * SECOND : undefined }));
  } catch (error) {
    if (sqlState(error) === INSUFFICIENT_PRIVILEGE) return undefined;
    throw error;
  }
}

/** The zone is ignored where the column has none. */
export function after(relation: Relation, time: string): Relation {
  const column = pg.escapeIdentifier((relation.fields.at(-1) as pg.FieldDef).name);
  return { ...relation, where: `${column} > ${pg.escapeLiteral(`${time}+00`)}` };
}
