import oracledb from 'oracledb';
import type { Cell } from '../contract-fixture.ts';
import type { Column, DifferentialFixture, NativeType, Subject } from '../differential/fixture.ts';
import type { Random } from '../differential/random.ts';
import type { Oracle } from './server.ts';

interface OracleType extends NativeType {
  /** SQL that stores the literal `@`. Default: the literal itself. */
  write?: string;
  /** SQL that gives the column `@`, and from what the driver makes of that to the canonical text. */
  plain?: string;
  canonical?(cell: unknown): string;
}

const TEXTS = ['a', 'A', 'a ', ' ', 'é', 'e\u0301', 'ß', 'a:1\\', 'NULL', "'", '商', '42', '042', '\n\t'];
const BIGINTS = ['0', '42', '9007199254740993', '9007199254740992', '-9223372036854775808'];
const SECONDS = ['0001-01-02 00:00:00', '1900-01-01 00:00:00', '2026-03-08 02:30:00', '9999-12-30 23:59:59'];
const TIMES = [...SECONDS, '2026-03-04 12:00:00.12', '1970-01-01 00:00:00.000000001'];
const FORMAT = "'YYYY-MM-DD HH24:MI:SS.FF9'";

const text = (native: string, becomes: string[] = []) => ({ native, type: 'STRING', values: TEXTS, becomes });
const shortTime = (time: string) => time.replace(/\.0+$|(\.\d*[1-9])0+$/, '$1');
const time = { write: 'TIMESTAMP @', plain: `TO_CHAR(CAST(@ AS TIMESTAMP(9)), ${FORMAT})`, canonical: shortTime };
const withZero = (digits: string) => digits.replace(/^(-?)\./, '$10.');
const bytes = { values: ['00', '00FF', '61', '6120'], write: 'HEXTORAW(@)' };

const TYPES: OracleType[] = [
  text('VARCHAR2(40)', ['CHAR(40)']),
  { ...text('CHAR(40)', ['VARCHAR2(40)']), padded: true, canonical: (cell) => cell.replace(/ +$/, '') },
  text('NVARCHAR2(40)'),
  { ...text('CLOB'), key: false },
  { native: 'NUMBER(19)', type: 'BIGINT', values: BIGINTS, becomes: ['NUMBER'] },
  { native: 'NUMBER', type: 'BIGINT', values: BIGINTS },
  { native: 'NUMBER', type: 'STRING', values: [...BIGINTS, '-0.5', '0.001'], canonical: withZero },
  { native: 'NUMBER(38,2)', type: 'DECIMAL(38,2)', values: ['-0.05', `${'9'.repeat(36)}.99`], canonical: withZero },
  { native: 'NUMBER(1)', type: 'BOOLEAN', values: ['0', '1'], canonical: (n) => String(n === '1') },
  { native: 'BINARY_DOUBLE', type: 'DOUBLE', values: ['0', '0.30000000000000004', '-1e100'] },
  { native: 'DATE', type: 'TIMESTAMP', values: SECONDS, ...time, becomes: ['TIMESTAMP(9)'] },
  { native: 'TIMESTAMP(9)', type: 'TIMESTAMP', values: TIMES, ...time },
  { native: 'TIMESTAMP(9)', type: 'STRING', values: TIMES, ...time },
  {
    native: 'TIMESTAMP(9) WITH TIME ZONE',
    type: 'TIMESTAMP_LTZ',
    values: TIMES.flatMap((each) => [`${each} +08:00`, `${each} -03:30`]),
    write: 'TIMESTAMP @',
    plain: `TO_CHAR(@ AT TIME ZONE '+00:00', ${FORMAT})`,
    canonical: (each) => `${shortTime(each)}Z`,
  },
  { native: 'RAW(4)', type: 'BYTES', ...bytes, canonical: (cell) => cell.toString('base64') },
  { native: 'RAW(4)', type: 'STRING', ...bytes, canonical: (cell) => cell.toString('hex').toUpperCase() },
];

const AS_TEXT = [oracledb.DB_TYPE_NUMBER, oracledb.DB_TYPE_CLOB];

/** In Oracle each DDL statement commits, so a rename swap is not one change. */
export function oracleDifferential(oracle: Oracle): DifferentialFixture {
  return {
    types: TYPES,
    atomic: false,
    create: (name, columns, _, random) => subjectOf(oracle, name, columns, random),
  };
}

async function subjectOf(
  oracle: Oracle,
  name: string,
  columns: (Column & OracleType)[],
  random: Random,
): Promise<Subject> {
  const through = random.pick(['table', 'query']);
  // LOCALTIMESTAMP is in the session's zone. The judge goes by SYSDATE, as a client in the server's zone does.
  const where = 'LOCALTIMESTAMP < ends';
  const selection = through === 'table' ? { table: name, where } : { query: `SELECT * FROM ${name} WHERE ${where}` };
  const ends = () => `SYSDATE + INTERVAL '${random.oneIn(4) ? -3 : 3}' HOUR`;
  const literal = (cell: Cell, i: number) =>
    cell === null ? 'NULL' : (columns[i].write ?? '@').replace('@', () => `'${cell.replaceAll("'", "''")}'`);
  const insert = (rows: Cell[][]) =>
    rows.map(
      (row) =>
        `INSERT INTO ${name} (${columns.map((column) => column.name)}, ends) VALUES (${row.map(literal)}, ${ends()})`,
    );
  const definition = () => `(${columns.map((column) => `${column.name} ${column.native}`).reverse()}, ends DATE)`;
  const read = async (condition: string) => {
    const list = columns.map(({ name, plain = '@' }) => plain.replace('@', name));
    const fetchTypeHandler = ({ dbType }) => (AS_TEXT.includes(dbType) ? { type: oracledb.STRING } : undefined);
    const rows = await oracle.select(`SELECT ${list} FROM ${name} WHERE ${condition}`, { fetchTypeHandler });
    return rows.map((row) => row.map((cell, i) => (cell === null ? null : (columns[i].canonical ?? String)(cell))));
  };
  await oracle.create('TABLE', name, definition());
  return {
    settings: { through },
    source: (port) => ({ oracle: { url: port ? oracle.standIn.urlAt(port) : oracle.url, ...selection } }),
    read: () => read('SYSDATE < ends'),
    hidden: () => read('SYSDATE >= ends'),
    replace: (rows) => oracle.run(`DELETE FROM ${name}`, ...insert(rows)),
    async alter(column) {
      columns[columns.findIndex((each) => each.name === column.name)] = column;
      await oracle.run(`ALTER TABLE ${name} MODIFY ${column.name} ${column.native}`);
    },
    changes: {
      insert: (rows) => oracle.run(...insert(rows)),
      delete: () => oracle.run(`DELETE FROM ${name} WHERE ROWNUM <= 3`),
      'drop and create': (rows) =>
        oracle.run(`DROP TABLE ${name}`, `CREATE TABLE ${name} ${definition()}`, ...insert(rows)),
    },
  };
}
