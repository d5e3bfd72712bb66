// Whether a table's rows can change with no write to it, which no feed would show. Only the text of its SQL is read, so
// a view, or an Oracle function that is called without parentheses, is taken for a table or a column.
import { kindOf, type SourceSpec } from './kinds/registry.ts';
import type { Selection } from './kinds/sql.ts';
import { readSql, type SqlSyntax } from './kinds/sql-text.ts';

const words = (list: string): Set<string> => new Set(list.trim().split(/\s+/));

/** What may stand before a `(`: keywords, types, and the functions whose result depends on their arguments alone. */
const PURE = words(`
  ALL AND ANY ARRAY AS BETWEEN BY CASE DISTINCT DIV ELSE ESCAPE FOR FROM ILIKE IN INTERVAL IS LIKE NOT OF OR OVERLAPS
  REGEXP RLIKE ROW SELECT SOME THEN TO VALUES WHEN WHERE XOR ZONE

  BINARY BIT CHAR CHARACTER DATE DATETIME DEC DECIMAL FLOAT NCHAR NUMBER NUMERIC NVARCHAR2 RAW TIME TIMESTAMP TIMESTAMPTZ
  VARCHAR VARCHAR2 VARYING

  CAST COALESCE CONVERT DECODE GREATEST IF IFNULL ISNULL LEAST LNNVL NULLIF NUM_NONNULLS NUM_NULLS NVL NVL2 TO_CHAR
  TO_DATE TO_NUMBER TO_TIMESTAMP

  ABS BITAND CEIL CEILING EXP FLOOR LN LOG MOD POW POWER ROUND SIGN SQRT TRUNC TRUNCATE

  ASCII BIN_TO_UUID BTRIM CHAR_LENGTH CHARACTER_LENGTH CHR CONCAT CONCAT_WS CRC32 ENCODE FIELD FIND_IN_SET HASHTEXT HEX
  HEXTORAW INITCAP INSTR LCASE LEFT LENGTH LOCATE LOWER LPAD LTRIM MD5 OCTET_LENGTH ORA_HASH POSITION RAWTOHEX
  REGEXP_INSTR REGEXP_LIKE REGEXP_REPLACE REGEXP_SUBSTR REPLACE REVERSE RIGHT RPAD RTRIM SPLIT_PART STARTS_WITH STRPOS
  SUBSTR SUBSTRING SUBSTRING_INDEX TRANSLATE TRIM UCASE UNHEX UPPER UUID_TO_BIN

  ADD_MONTHS DATE_ADD DATE_FORMAT DATE_PART DATE_SUB DATE_TRUNC DATEDIFF DAY EXTRACT FROM_UNIXTIME HOUR LAST_DAY
  MAKE_DATE MONTH STR_TO_DATE TIMESTAMPADD TIMESTAMPDIFF YEAR

  ARRAY_LENGTH ARRAY_POSITION ARRAY_TO_STRING CARDINALITY ISEMPTY JSON_CONTAINS JSON_EXISTS JSON_EXTRACT JSON_LENGTH
  JSON_TYPEOF JSON_UNQUOTE JSON_VALUE JSONB_ARRAY_LENGTH JSONB_EXTRACT_PATH_TEXT JSONB_TYPEOF STRING_TO_ARRAY`);

/** What reads the clock, a sequence or a table with no parentheses. Any other bare word is a name. */
const IMPURE = words(`
  CURRENT_DATE CURRENT_TIME CURRENT_TIMESTAMP LOCALTIME LOCALTIMESTAMP SYSDATE SYSTIMESTAMP UTC_DATE UTC_TIME
  UTC_TIMESTAMP CURRVAL NEXTVAL JOIN SELECT STRAIGHT_JOIN TABLE`);

const AFTER_FROM = words('WHERE GROUP ORDER');
const NAME = /^[\p{L}_"`]/u;
const STRING = /^(?:e?'|\$.)/i;

/** True if the table's `where` or `query` reads the clock or another table, or calls what is not known to do neither. */
export function drifts({ source }: { source: SourceSpec }): boolean {
  const { syntax } = kindOf(source);
  if (!syntax) return false;
  const { where, query } = source as Selection;
  if (where !== undefined && isImpure(readSql(where, syntax).tokens, syntax)) return true;
  if (query === undefined) return false;
  // The query's own SELECT reads the table itself.
  const tokens = readSql(query, syntax).tokens.slice(1);
  return isImpure(tokens, syntax) || listsTables(tokens);
}

function isImpure(tokens: string[], { clockInString }: SqlSyntax): boolean {
  return tokens.some((token, at) => {
    if (STRING.test(token)) return clockInString?.test(token) === true;
    if (IMPURE.has(token)) return true;
    // MySQL's @@timestamp is the clock.
    if (token === 'TIMESTAMP' && ['@', '.'].includes(tokens[at - 1] ?? '') && tokens.includes('@')) return true;
    // With a schema before it, a function of a known name is the user's own.
    return tokens[at + 1] === '(' && NAME.test(token) && (!PURE.has(token) || tokens[at - 1] === '.');
  });
}

/** Whether a comma in the FROM clause joins two tables. */
function listsTables(tokens: string[]): boolean {
  let depth = 0;
  let inFrom = false;
  return tokens.some((token, at) => {
    if (token === '(') depth++;
    else if (token === ')') depth--;
    else if (depth === 0 && token === 'FROM' && tokens[at - 1] !== 'DISTINCT') inFrom = true;
    else if (depth === 0 && AFTER_FROM.has(token)) inFrom = false;
    return inFrom && token === ',';
  });
}
