import oracledb from 'oracledb';
import type { Cell, SourceFixture } from '../contract-fixture.ts';
import { oracleDifferential } from './differential.ts';
import type { Oracle } from './server.ts';

const TIME = "'YYYY-MM-DD HH24:MI:SS.FF'";
const withFraction = (text: string) => (text.includes('.') ? text : `${text}.0`);
const double = (text: string) => ({ val: Number(text), type: oracledb.DB_TYPE_BINARY_DOUBLE });

// A Flink type, the type that stores it, the SQL around its bind, and its bind.
const STORED: [RegExp, string, string?, ((text: string) => unknown)?][] = [
  [/^STRING$/, 'VARCHAR2(1000 CHAR)'],
  // With room for characters that count as two.
  [/^VARCHAR\(\d+\)$/, 'VARCHAR2(100 CHAR)'],
  [/^(CHAR|DECIMAL)\(.*$/, '$&'],
  [/^\w*INT$/, 'NUMBER(19)'],
  [/^BOOLEAN$/, 'NUMBER(1)', '?', (text) => (text === 'true' ? '1' : '0')],
  [/^(FLOAT|DOUBLE)$/, 'BINARY_$&', '?', double],
  [/^BYTES$/, 'RAW(100)', '?', (text) => Buffer.from(text, 'base64')],
  [/^DATE$/, 'DATE', "TO_DATE(?, 'YYYY-MM-DD')"],
  [/^TIMESTAMP\(.*$/, '$&', `TO_TIMESTAMP(?, ${TIME})`, withFraction],
  [
    /^TIMESTAMP_LTZ(.*)$/,
    'TIMESTAMP$1 WITH TIME ZONE',
    `TO_TIMESTAMP_TZ(?, ${TIME.slice(0, -1)} TZH:TZM')`,
    (text) => `${withFraction(text.slice(0, -1))} +00:00`,
  ],
];

function storedAs(type: string) {
  const [pattern, own, sql = '?', bind = String] = STORED.find(([pattern]) => pattern.test(type));
  return { type: type.replace(pattern, own), sql, bind };
}

export function oracleFixture(oracle: Oracle): SourceFixture {
  const { standIn } = oracle;
  return {
    lacks: ['empty strings', 'quotes in names'],
    lacksTypes: /^TIME$|^ARRAY/,
    secret: { username: oracle.username, password: oracle.password },
    // A real server is not given wrong passwords, which could lock its account, nor a proxy, which it may redirect past.
    ...(standIn && { port: standIn.port, preload: standIn.preload, refusedLogins: standIn.refusedLogins }),
    differential: oracleDifferential(oracle),
    async create({ name, columns }, rows) {
      const table = `"${name}"`;
      const stored = columns.map((column) => storedAs(column.type));
      const insert = (row: Cell[]) => {
        const binds: unknown[] = [];
        const values = row.map((cell, i) =>
          cell === null ? 'NULL' : stored[i].sql.replace('?', `:${binds.push(stored[i].bind(cell))}`),
        );
        return [`INSERT INTO ${table} VALUES (${values})`, binds];
      };
      const replace = (rows: Cell[][]) => oracle.run(`DELETE FROM ${table}`, ...rows.map(insert));
      await oracle.create('TABLE', table, `(${columns.map((column, i) => `"${column.name}" ${stored[i].type}`)})`);
      await replace(rows);
      return {
        source: (port) => ({ oracle: { url: port ? standIn.urlAt(port) : oracle.url, table: name } }),
        replace,
        drop: () => oracle.run(`DROP TABLE ${table}`),
        lookups: standIn && (() => standIn.count(`AS place FROM ${table}`)),
      };
    },
  };
}
