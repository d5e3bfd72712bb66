import mysql from 'mysql2';
import type { Mysql } from '../../support/mysql.ts';
import type { Cell } from '../contract-fixture.ts';
import type { Column, DifferentialFixture, Subject } from '../differential/fixture.ts';
import type { Random } from '../differential/random.ts';
import { type MysqlType, TYPES } from './differential-types.ts';

const SETTINGS = {
  time_zone: ['+00:00', '+08:00', '-03:30', '+13:00', 'SYSTEM', 'SYSTEM'],
  lc_time_names: ['en_US', 'tr_TR', 'fi_FI'],
  div_precision_increment: [4, 9],
  default_week_format: [0, 3],
  sql_mode: [
    '',
    'TRADITIONAL',
    'ONLY_FULL_GROUP_BY,STRICT_TRANS_TABLES,NO_ZERO_IN_DATE,NO_ZERO_DATE',
    'ANSI,PAD_CHAR_TO_FULL_LENGTH',
    'NO_BACKSLASH_ESCAPES,HIGH_NOT_PRECEDENCE,NO_UNSIGNED_SUBTRACTION',
  ],
  init_connect: [
    '',
    'SET NAMES latin1, sql_select_limit = 1',
    'SET SESSION TRANSACTION ISOLATION LEVEL READ UNCOMMITTED',
    'SET autocommit = 0, character_set_results = NULL',
    "SET time_zone = '+05:45', collation_connection = utf8mb4_bin",
  ],
};

/** Conditions that depend on the session's zone. No zone's clock reaches a row's deadline while a seed runs. */
function filters(): string[] {
  const soon = new Date(Date.now() + 25 * 60_000).toISOString().slice(0, 19).replace('T', ' ');
  return [
    'id > 0',
    `NOW() < TIMESTAMP'${soon}' + INTERVAL CAST(id * 5 % 12 AS SIGNED) * 3 - 7 HOUR`,
    'HOUR(FROM_UNIXTIME(86400 + id * 18000)) < 16',
  ];
}

/** The seeds take turns on one server, whose settings each draws anew. */
export function mysqlDifferential(server: Mysql): DifferentialFixture {
  return {
    types: TYPES,
    atomic: true,
    create: (name, columns, _, random) => subjectOf(server, name, columns, random),
  };
}

async function subjectOf(
  server: Mysql,
  name: string,
  columns: (Column & MysqlType)[],
  random: Random,
): Promise<Subject> {
  const ownModes = server.flavour === 'MariaDB' ? ['EMPTY_STRING_IS_NULL'] : [];
  const settings = random.pickEach({ ...SETTINGS, sql_mode: [...SETTINGS.sql_mode, ...ownModes] });
  const indexed = random.oneIn(2);
  // A TEXT, or bytes that may become a BLOB, can be indexed only by a prefix.
  const indexPart = /TEXT|BLOB|BINARY/.test(columns[0].native) ? 'c0(2)' : 'c0';
  const through = random.pick(['table', 'view', 'query', 'copying query']);
  const filter = random.pick(filters());
  const inner = through !== 'table' && random.oneIn(2) ? filter : 'TRUE';
  const where = inner === filter ? undefined : filter;
  const shown = new Set(through === 'table' ? [] : columns.filter(({ shown }) => shown).map(({ name }) => name));
  const list = columns.map((column) =>
    shown.has(column.name) ? `${column.shown.replaceAll('@', column.name)} AS ${column.name}` : column.name,
  );
  const select = `SELECT id, ${list} FROM ${name} WHERE ${inner}`;
  const insert = (into: string, rows: Cell[][]) => {
    const literal = (cell: Cell, i: number) => (columns[i].write ?? '@').replace('@', () => mysql.escape(cell));
    return `INSERT INTO ${into} (${columns.map((column) => column.name)}) VALUES ${rows.map((row) => `(${row.map(literal)})`)}`;
  };
  let tables = 0;
  /** Each table has its columns in another order. */
  const create = (created: string) => {
    const definitions = columns.map((column) => `${column.name} ${column.native}`);
    if (tables++ % 2 === 1) definitions.reverse();
    return `CREATE TABLE ${created} (${definitions}, id SERIAL${indexed ? `, KEY (${indexPart})` : ''})`;
  };
  const drawn = Object.entries(settings).map(([setting, value]) => `GLOBAL ${setting} = ${mysql.escape(value)}`);
  await server.query(`${create(name)}; CREATE VIEW ${name}_view AS ${select}; SET ${drawn}`);
  const selection = {
    table: { table: name },
    view: { table: `${name}_view` },
    query: { query: select },
    // The LIMIT makes the server copy the rows into a table of its own.
    'copying query': { query: `${select} LIMIT 100000` },
  }[through];

  /** Every row as it is stored, by its id. */
  async function stored(): Promise<Map<string, Cell[]>> {
    const texts = columns.map(
      ({ name, plain = '@' }) => `IF(${name} IS NULL, NULL, CAST(${plain.replace('@', name)} AS CHAR)) AS ${name}`,
    );
    const rows = await server.query(`SELECT id, ${texts} FROM ${name}`);
    const canonical = (text, i) => (text === null ? null : (columns[i].canonical?.(text) ?? text));
    return new Map(rows.map(({ id, ...row }) => [String(id), Object.values(row).map(canonical)]));
  }
  let hidden: Cell[][] = [];

  return {
    settings: { ...settings, indexed, through, inner, where },
    source: (port = server.port) => ({
      mysql: { ...server.source(undefined), ...selection, where, endpoint: `127.0.0.1:${port}` },
    }),
    // The server's own client says which rows there are, and what each expression gives.
    async read() {
      const from = selection.table ?? `(${selection.query}) AS q`;
      const asked = ['id', ...[...shown].map((name) => `HEX(CONVERT(${name} USING utf8mb4))`)];
      // A latin1 connection would turn a letter of a Turkish month into a question mark.
      const names = settings.init_connect.includes('latin1') ? 'SET NAMES utf8mb4;' : '';
      const [rows, judged] = await Promise.all([
        stored(),
        server.asPlainClient(`${names} SELECT ${asked} FROM ${from} WHERE ${where ?? 'TRUE'} LIMIT 100000`),
      ]);
      const visible = judged.map(([id, ...hexes]) => {
        const texts = hexes.map((hex) => (hex === 'NULL' ? null : Buffer.from(hex, 'hex').toString()));
        const row = rows.get(id).map((cell, i) => (shown.has(columns[i].name) ? texts.shift() : cell));
        rows.delete(id);
        return row;
      });
      hidden = [...rows.values()];
      return visible;
    },
    hidden: async () => hidden,
    // The pause lets loads and lookups run while the table is empty, but for the commit.
    replace: async (rows) =>
      void (await server.query(`BEGIN; DELETE FROM ${name}; DO SLEEP(0.1); ${insert(name, rows)}; COMMIT`)),
    async alter(column) {
      columns[columns.findIndex((each) => each.name === column.name)] = column;
      await server.query(`ALTER TABLE ${name} MODIFY ${column.name} ${column.native}`);
    },
    changes: {
      insert: (rows) => server.query(insert(name, rows)),
      delete: () => server.query(`DELETE FROM ${name} WHERE id % 2 = 0`),
      'roll back': (rows) => server.query(`BEGIN; DELETE FROM ${name}; ${insert(name, rows)}; DO SLEEP(0.3); ROLLBACK`),
      'rename swap': (rows) =>
        server.query(`${create(`${name}_new`)}; ${insert(`${name}_new`, rows)};
          RENAME TABLE ${name} TO ${name}_old, ${name}_new TO ${name}; DROP TABLE ${name}_old`),
      'add a column': () => server.query(`ALTER TABLE ${name} ADD extra${++tables} INT DEFAULT 7 FIRST`),
    },
    drop: async () => void (await server.query(`DROP VIEW ${name}_view; DROP TABLE ${name}`)),
  };
}
