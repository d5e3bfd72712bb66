import pg from 'pg';
import type { Postgres } from '../../support/postgres.ts';
import type { Cell } from '../contract-fixture.ts';
import type { Column, DifferentialFixture, Subject } from './fixture.ts';
import { type PostgresType, SET_UP, TYPES, ZONE } from './postgres-types.ts';
import type { Random } from './random.ts';

const SETTINGS = {
  timezone: ['UTC', 'Asia/Shanghai', 'America/St_Johns', 'Pacific/Kiritimati', 'Etc/GMT+12'],
  datestyle: ['ISO, MDY', 'SQL, DMY', 'German', 'Postgres, YMD'],
  intervalstyle: ['postgres', 'iso_8601', 'sql_standard'],
  extra_float_digits: ['-3', '0', '1', '3'],
  default_transaction_isolation: ['read committed', 'repeatable read', 'serializable'],
  bytea_output: ['hex', 'escape'],
  standard_conforming_strings: ['on', 'off'],
  client_encoding: ['UTF8', 'LATIN1'],
  array_nulls: ['on', 'off'],
};
const AT = "(timestamptz '2026-03-04 00:00Z' + n % 9 * interval '7 hours')";
/** Conditions on the row's number that a session's settings decide. None changes as time passes. */
const FILTERS = [
  "now() AT TIME ZONE 'UTC' + (n % 4 * 6 - 7) * interval '1 hour' < localtimestamp",
  "(current_date + localtime) - now() AT TIME ZONE 'UTC' < (n % 4 * 6 - 7) * interval '1 hour'",
  `${AT}::date <> '2026-03-05'`,
  `${AT}::date > '05/03/26' OR n % 3 = 0`,
  "interval '-1 2:00' + n % 2 * interval '1 day' < interval '0'",
  ...[AT, `${AT}::date`, `${AT} - '2026-01-01'`, 'n / 7::float8', 'int4send(n)'].map(
    (value) => `md5((${value})::text) < 'a'`,
  ),
];
const DATABASE = 'differential';

/** The seeds take turns in one database, whose settings each draws anew. */
export async function postgresDifferential(server: Postgres): Promise<DifferentialFixture> {
  await server.query(`CREATE DATABASE ${DATABASE}`);
  await server.query(SET_UP, [], DATABASE);
  // Its settings are the defaults, since it connects before any are drawn.
  const admin = new pg.Client({ host: '127.0.0.1', port: server.port, user: 'postgres', database: DATABASE });
  await admin.on('error', () => {}).connect();
  const create = (name: string, columns: Column[], _: number, random: Random) =>
    subjectOf(server, admin, name, columns, random);
  return { types: TYPES, atomic: true, quickSeeds: 2, create };
}

async function subjectOf(
  server: Postgres,
  admin: pg.Client,
  name: string,
  columns: (Column & PostgresType)[],
  random: Random,
): Promise<Subject> {
  const settings = random.pickEach(SETTINGS);
  const partitioned = random.oneIn(3);
  const indexed = random.oneIn(2);
  const kind = random.oneIn(4) ? 'hologres' : 'postgres';
  const through = random.pick([...(columns.some(({ shown }) => shown) ? [] : ['table', 'table']), 'view', 'query']);
  const filter = random.oneIn(3) ? undefined : random.pick(FILTERS);
  const where = through === 'table' || random.oneIn(2) ? filter : undefined;
  const schemas = [`${name}_a`, `${name}_b`];
  const run = (sql: string) => admin.query(sql);
  const table = () => `${schemas[0]}.${name}`;
  const insert = (into: string, rows: Cell[][]) => {
    const values = rows.map(
      (row) => `(${row.map((cell) => (cell === null ? 'NULL' : pg.escapeLiteral(cell as string)))})`,
    );
    return `INSERT INTO ${into} (${columns.map((column) => column.name)}) VALUES ${values}`;
  };
  const select = (from: string, condition = where ? undefined : filter) => {
    const list = columns.map(({ name, shown = '@' }) => `${shown.replaceAll('@', name)} AS ${name}`);
    return `SELECT ${list}, n FROM ${from} WHERE ${condition ?? true}`;
  };
  const selection = { table: { table: name }, view: { table: `${name}_view` }, query: { query: select(name) } }[
    through
  ];
  const createView = () => (through === 'view' ? `CREATE VIEW ${table()}_view AS ${select(table())}` : '');
  /** A view stands in the way of a change of its table, so it is made again in the same transaction. */
  const reshape = (sql: string) => run(`DROP VIEW IF EXISTS ${table()}_view; ${sql}; ${createView()}`);
  /** A new session with the database's defaults chooses and computes the rows. They are then read in a known style. */
  const judge = async (query: string): Promise<Cell[][]> => {
    // Hologres's own clients are built on JDBC, whose driver asks for every digit.
    const style = kind === 'hologres' ? 'SET extra_float_digits = 3;' : '';
    const keep = `DROP TABLE IF EXISTS public.judged; CREATE TABLE public.judged AS ${query}`;
    await server.query(style + keep, [], DATABASE);
    const texts = columns.map(
      ({ name, plain = '@::text' }) => `CASE WHEN ${name} IS NOT NULL THEN ${plain.replace('@', name)} END`,
    );
    const { rows } = await admin.query({ text: `SELECT ${texts} FROM public.judged`, rowMode: 'array' });
    return rows.map((row) => row.map((text, i) => (text === null ? null : (columns[i].canonical?.(text) ?? text))));
  };
  let tables = 0;
  /** Each table has its columns in another order, and a partitioned one has two partitions. */
  const create = (created: string) => {
    const definitions = columns.map((column) => `${column.name} ${column.native}`);
    if (tables++ % 2 === 1) definitions.reverse();
    const partitions = [0, 1].map(
      (i) => `CREATE TABLE ${created}_${tables}_${i} PARTITION OF ${created} FOR VALUES IN (${i})`,
    );
    return [
      `CREATE TABLE ${created} (${definitions}, n int DEFAULT nextval('${name}_rows'), part int DEFAULT nextval('${name}_parts') % 2)${partitioned ? ' PARTITION BY LIST (part)' : ''}`,
      ...(partitioned ? partitions : []),
      ...(indexed ? [`CREATE INDEX ON ${created} (c0)`] : []),
    ].join(';');
  };
  const usePath = () => `ALTER DATABASE ${DATABASE} SET search_path = ${schemas[0]}, public`;
  const drawn = Object.entries(settings).map(
    ([setting, value]) => `ALTER DATABASE ${DATABASE} SET ${setting} = '${value}'`,
  );
  await run(`CREATE SEQUENCE ${name}_parts; CREATE SEQUENCE ${name}_rows`);
  await run(`CREATE SCHEMA ${schemas[0]}; CREATE SCHEMA ${schemas[1]}`);
  await run([create(table()), createView(), usePath(), ...drawn].join(';'));

  return {
    settings: { ...settings, partitioned, indexed, kind, through, filter, where },
    declared: { source: { timeZone: ZONE }, onBadValue: 'Coerce' },
    source: (port = server.port) => ({
      [kind]: { endpoint: `127.0.0.1:${port}`, database: DATABASE, ...selection, where },
    }),
    read: () => judge(`SELECT * FROM ${selection.table ?? `(${selection.query}) AS query`} WHERE ${where ?? true}`),
    hidden: async () => (filter ? judge(select(name, `NOT (${filter})`)) : []),
    replace: (rows) => run(`DELETE FROM ${table()}; ${insert(table(), rows)}`),
    async alter(column) {
      columns[columns.findIndex((each) => each.name === column.name)] = column;
      await reshape(
        `ALTER TABLE ${table()} ALTER ${column.name} TYPE ${column.native} USING ${column.name}::${column.native}`,
      );
    },
    changes: {
      insert: (rows) => run(insert(table(), rows)),
      update: () => run(`UPDATE ${table()} SET c0 = (SELECT c0 FROM ${table()} LIMIT 1) WHERE part = 1`),
      delete: () => run(`DELETE FROM ${table()} WHERE part = 0`),
      // The pause lets loads and lookups begin, and wait for the lock.
      async 'truncate and insert'(rows) {
        const { rows: leaves } = await run(`SELECT relid::text FROM pg_partition_tree('${table()}') WHERE isleaf`);
        await run(`TRUNCATE ${leaves.at(-1)?.relid ?? table()}; ${insert(table(), rows)}; SELECT pg_sleep(0.5)`);
      },
      'rename swap': (rows) =>
        reshape(`${create(`${table()}_new`)}; ${insert(`${table()}_new`, rows)};
          ALTER TABLE ${table()} RENAME TO ${name}_old${tables}; ALTER TABLE ${table()}_new RENAME TO ${name};
          SELECT pg_sleep(0.1)`),
      'add a column': () => run(`ALTER TABLE ${table()} ADD extra${++tables} float8 DEFAULT random()`),
      async 'move the search path'(rows) {
        schemas.reverse();
        await reshape(`DROP TABLE IF EXISTS ${table()}; ${create(table())}; ${insert(table(), rows)}; ${usePath()}`);
        // Only new sessions get the new path.
        await server.endConnections();
      },
    },
    drop: () => run(`DROP SCHEMA ${schemas} CASCADE`),
  };
}
