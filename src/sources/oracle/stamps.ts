// What a ColumnFeed needs of Oracle. The relation's last column is the stamp.
import type { Clock } from '../sql/dialect.ts';
import { notAStamp } from '../sql/names.ts';
import type { OracleConnection } from './driver.ts';
import type { Relation, SourceColumn } from './relation.ts';
import { inFormat, SECONDS } from './types.ts';

export async function readClock(
  connection: OracleConnection,
  { from, columns }: Relation,
  first: boolean,
): Promise<Clock> {
  const { quoted, typeName, type, kind } = columns.at(-1) as SourceColumn;
  if (!/^(DATE|TIMESTAMP)/.test(typeName)) throw notAStamp(quoted.slice(1, -1));
  // A stamp with a zone is read in UTC. SYSDATE is in the server's own zone.
  const now = inFormat('TO_CHAR', typeName.endsWith('ZONE') ? "SYSTIMESTAMP AT TIME ZONE 'UTC'" : 'SYSDATE', SECONDS);
  const past = `${from} WHERE ${quoted} <= ${typeName.endsWith('ZONE') ? 'SYSTIMESTAMP' : 'SYSDATE'}`;
  const newest = first ? `(SELECT ${type.select?.(`MAX(${quoted})`)} FROM ${past})` : "''";
  const [[time, stamp] = []] = await connection.read(`SELECT ${now}, ${newest} FROM DUAL`, []);
  const [column] = first ? await connection.describe(`SELECT ${quoted} FROM ${from}`) : [];
  return {
    now: time as string,
    newest: stamp ? (type.read(stamp, kind) as string) : null,
    mayBeNull: column?.nullable,
  };
}

/** The literal has the column's type, so that its index serves. */
export function after(relation: Relation, time: string): Relation {
  const { quoted, typeName } = relation.columns.at(-1) as SourceColumn;
  const zone = typeName.endsWith('ZONE') ? ' +00:00' : '';
  const literal = typeName === 'DATE' ? inFormat('TO_DATE', `'${time}'`, SECONDS) : `TIMESTAMP '${time}${zone}'`;
  return { ...relation, where: `${quoted} > ${literal}` };
}
