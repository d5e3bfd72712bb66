// What a ColumnFeed needs of MySQL. The relation's last column is the stamp.
import { SECOND } from '../../base/units.ts';
import type { Clock, ClockQuestion, Writer } from '../sql/dialect.ts';
import { notAStamp } from '../sql/names.ts';
import type { Query } from './connection.ts';
import { errorNumber } from './errors.ts';
import { unixTime } from './instants.ts';
import { textLiteral } from './key-parts.ts';
import type { Relation, SourceColumn } from './relation.ts';
import type { Session } from './session.ts';
import { columnsIn, selected, statement } from './statement.ts';

/** Other sessions stamp a DATETIME in the server's zone, which is this session's too. */
const NOW: Partial<Record<SourceColumn['family'], string>> = { timestamp: 'UTC_TIMESTAMP()', datetime: 'NOW()' };

/** InnoDB gives a transaction's start in the machine's zone, whatever the session's is. */
const WRITERS = `SELECT trx_id, TIMESTAMPDIFF(SECOND, trx_started, CONVERT_TZ(UTC_TIMESTAMP(), '+00:00', 'SYSTEM'))
  FROM information_schema.innodb_trx WHERE trx_rows_modified > 0 OR trx_lock_structs > 0`;
const NOT_NULL = 1;

export async function readClock(
  session: Session,
  relation: Relation,
  question: ClockQuestion,
  query: Query,
): Promise<Clock> {
  const { name, columns } = relation;
  const { sql, family } = columns.at(-1) as SourceColumn;
  if (!NOW[family]) throw notAStamp(sql.slice(1, -1));
  const named = name && `table_schema = ${textLiteral(name[0])} AND table_name = ${textLiteral(name[1])}`;
  const created = named ? `(SELECT MAX(create_time) FROM information_schema.tables WHERE ${named})` : 'NULL';
  const [[, uptime] = []] = (await query("SHOW GLOBAL STATUS LIKE 'Uptime'")).rows;
  const asked = ['UNIX_TIMESTAMP()', NOW[family], created, '@@hostname', '@@port', '@@server_id'];
  const [[seconds, now, table, ...server] = []] = (await query(`SELECT ${asked}`)).rows;
  const epoch = { server: server.join(), startedAt: Number(seconds) - Number(uptime), table: String(table) };
  return {
    now: now as string,
    newest: question.first ? await newestStamp(session, relation, query) : null,
    mayBeNull: question.first && (await mayBeNull(sql, relation, query)),
    writers: question.writers ? await readWriters(query) : undefined,
    ...epoch,
  };
}

export function after(relation: Relation, time: string): Relation {
  const { sql, family } = relation.columns.at(-1) as SourceColumn;
  if (family === 'timestamp') return { ...relation, stampedAfter: unixTime(time) ?? '0' };
  return { ...relation, where: `${sql} > TIMESTAMP '${time}'` };
}

async function mayBeNull(column: string, { from }: Relation, query: Query): Promise<boolean> {
  const { fields } = await query(`SELECT ${column} FROM ${from} LIMIT 0`);
  return (Number(fields[0]?.flags) & NOT_NULL) === 0;
}

/** The server refuses a user that lacks PROCESS. Servers that only speak MySQL's protocol have no such table. */
async function readWriters(query: Query): Promise<Writer[] | undefined> {
  try {
    return (await query(WRITERS)).rows.map(([id, seconds]) => ({ id: id as string, age: Number(seconds) * SECOND }));
  } catch (error) {
    if (errorNumber(error) === undefined) throw error;
    return undefined;
  }
}

/** MAX would compare local times, and an ORDER BY compares instants. */
async function newestStamp(session: Session, relation: Relation, query: Query): Promise<string | null> {
  const stamp = columnsIn(session, relation).at(-1) as SourceColumn;
  const { rows } = await query(
    statement(session, relation, [selected(stamp)], {
      where: `${stamp.sql} <= NOW(6)`,
      orderBy: `${stamp.sql} DESC`,
      limit: 1,
    }),
  );
  return rows[0]?.[0] ?? null;
}
