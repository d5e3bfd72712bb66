// What a statement in the log may have done to a table. Its text goes no further than this file: it can hold a password.
import { isUtf8 } from 'node:buffer';
import { Cursor } from './bytes.ts';
import { inflate, type LogEvent } from './events.ts';
import { type TableName, type Token, tableAt, tokensOf } from './tokens.ts';

export const QUERY = 2;
export const COMPRESSED_QUERY = 165;

export type Statement =
  { kind: 'begin' | 'end' | 'harmless' } | { kind: 'XA END' | 'XA COMMIT' | 'XA ROLLBACK'; xid: string } | Effect;

/** A change for which the log has no rows. */
export type Effect =
  | { kind: 'definition'; changes(table: TableName): boolean }
  /** Through a trigger, a view or a function, such a statement can write to a table that it does not name. */
  | { kind: 'write' };

const WRITE: Effect = { kind: 'write' };
const HARMLESS: Statement = { kind: 'harmless' };

/** A longer statement is judged by its start. */
const MAX_TEXT = 2 ** 20;
const HARMLESS_START =
  /^(SAVEPOINT|RELEASE|ROLLBACK TO|GRANT|REVOKE|FLUSH|OPTIMIZE|ANALYZE TABLES?|RENAME USER|SET PASSWORD|SET DEFAULT ROLE) /;
/** Amazon RDS writes to its own tables in statement format, every few minutes. That schema can have no trigger. */
const RDS_HOUSEKEEPING = /^(INSERT INTO|REPLACE INTO|DELETE FROM|UPDATE) MYSQL \. RDS_\w+ (\(|VALUES|SET|WHERE|$)/;
const WITHOUT_ROWS = /^(VIEW|TRIGGER|PROCEDURE|FUNCTION|PACKAGE|EVENT|USER|ROLE|SERVER|TABLESPACE|INSTANCE|REFERENCE)$/;
const WITH_ROWS = /^(TABLES?|SEQUENCE|INDEX|DATABASE|SCHEMA)$/;

export function readStatement({ type, body, isCut }: LogEvent): Statement {
  const cursor = new Cursor(body);
  cursor.skip(8);
  const schemaLength = cursor.uint(1);
  cursor.skip(2);
  if (isCut) return WRITE;
  cursor.skip(cursor.uint(2));
  const schema = cursor.take(schemaLength + 1).toString('utf8', 0, schemaLength);
  const bytes = type === COMPRESSED_QUERY ? inflate(cursor) : cursor.take(cursor.left);
  return bytes ? judge(bytes, schema) : WRITE;
}

/** A statement that is not known to be harmless is a write. */
export function judge(bytes: Buffer, schema: string): Statement {
  const sql = bytes.toString('utf8', 0, MAX_TEXT);
  if (sql === 'BEGIN' || sql.startsWith('XA START ')) return { kind: 'begin' };
  if (sql === 'COMMIT' || sql === 'ROLLBACK') return { kind: 'end' };
  const [, step, xid] = /^(XA (?:END|COMMIT|ROLLBACK)) (X'\w*',X'\w*',-?\d+)/.exec(sql) ?? [];
  if (xid) return { kind: step as 'XA END', xid: xid.toLowerCase() };

  const tokens = withoutSettings([...tokensOf(sql)]);
  const codes = tokens.map(({ code }) => code);
  const start = `${codes.slice(0, 6).join(' ')} `;
  if (HARMLESS_START.test(start) || RDS_HOUSEKEEPING.test(start)) return HARMLESS;
  const [verb = ''] = codes;
  if (!/^(CREATE|ALTER|DROP|RENAME|TRUNCATE|REPAIR)$/.test(verb)) return WRITE;
  const isBare = verb === 'TRUNCATE' && codes[1] !== 'TABLE';
  const at = isBare ? 0 : codes.findIndex((code) => WITH_ROWS.test(code) || WITHOUT_ROWS.test(code));
  const object = isBare ? 'TABLE' : (codes[at] ?? '');
  if (WITHOUT_ROWS.test(object)) return HARMLESS;
  if (at < 0 || bytes.length > MAX_TEXT) return WRITE;

  // Where a string ends depends on the session's sql_mode and character set, if it holds such bytes.
  const isDoubtful = /\\['"]/.test(sql) || !isUtf8(bytes);
  const isNew = verb === 'CREATE' && object !== 'INDEX';
  // In row format, the log has a CREATE TABLE without its SELECT.
  if (isNew && /\bSELECT\b|\bVALUES\b(?!\s+(LESS|IN)\b)/i.test(isDoubtful ? sql : codes.join(' '))) return WRITE;
  if (isNew && codes.includes('TABLE', at + 1)) return WRITE;
  if ((isNew && codes[1] !== 'OR') || codes[at - 1] === 'TEMPORARY') return HARMLESS;

  const nameAfter = (index: number): TableName => {
    const skipped = codes[index + 1] !== 'IF' ? 0 : codes[index + 2] === 'NOT' ? 3 : 2;
    return tableAt(tokens, index + 1 + skipped, schema);
  };
  if (object === 'DATABASE' || object === 'SCHEMA') {
    const [, dropped] = nameAfter(at);
    return verb === 'ALTER' ? HARMLESS : { kind: 'definition', changes: ([each]) => mayBeSame(each, dropped) };
  }
  // An ALTER names a second table only as in `EXCHANGE PARTITION … WITH TABLE`. The other verbs take lists.
  const marks = object === 'INDEX' ? ['ON'] : verb === 'ALTER' || isNew ? ['TABLE'] : [',', 'TO'];
  const named = codes.flatMap((code, i) => (i === at || (i > at && marks.includes(code)) ? [nameAfter(i)] : []));
  const tables = object === 'INDEX' ? named.slice(1) : named;
  const mentions = (name: string): boolean =>
    /[^ -~]|[`"]/.test(name) || sql.toLowerCase().includes(name.toLowerCase());
  return {
    kind: 'definition',
    changes: ([inSchema, name]) =>
      tables.some((table) => mayBeSame(table[0], inSchema) && mayBeSame(table[1], name)) ||
      (isDoubtful && mentions(name)),
  };
}

/** MariaDB's `SET STATEMENT a = 1 FOR …`. */
function withoutSettings(tokens: Token[]): Token[] {
  if (tokens[0]?.code !== 'SET' || tokens[1]?.code !== 'STATEMENT') return tokens;
  return tokens.slice(tokens.findIndex(({ code }) => code === 'FOR') + 1);
}

/** A statement is in its session's character set, so any two names that are not ASCII may be one. */
function mayBeSame(a: string, b: string): boolean {
  return a.toLowerCase() === b.toLowerCase() || (/[^ -~]/.test(a) && /[^ -~]/.test(b));
}
