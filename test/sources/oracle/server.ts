// The database of the Oracle tests: the server that DIMTABLE_TEST_ORACLE_URL names, or a stand-in for one.
import { connect } from 'node:net';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { test } from 'node:test';
import oracledb from 'oracledb';
import { Mutex } from '../../../src/base/async/mutex.ts';
import { connectString } from '../../../src/table/kinds/oracle-url.ts';
import { mavenClasspath } from '../../support/maven.ts';
import { freePort } from '../../support/ports.ts';
import { start } from '../../support/processes.ts';

const H2 = join(import.meta.dirname, 'h2');

// What H2 lacks of Oracle's catalog.
const CATALOG = [
  `CREATE ALIAS sys_context AS 'String get(Connection c, String space, String name) throws SQLException {
    return c.getSchema(); }'`,
  `CREATE ALIAS standard_hash DETERMINISTIC AS 'byte[] get(String text) throws Exception {
    return text == null ? null : text.getBytes("UTF-8"); }'`,
  `CREATE VIEW all_objects (owner, object_name, object_type) AS
    SELECT table_schema, table_name, CASE table_type WHEN 'VIEW' THEN 'VIEW' ELSE 'TABLE' END FROM information_schema.tables
    UNION ALL SELECT synonym_schema, synonym_name, 'SYNONYM' FROM information_schema.synonyms`,
  `CREATE ALIAS oracle_type AS 'String get(String type) {
    if (type.startsWith("INTERVAL")) return "INTERVAL DAY(2) TO SECOND(6)";
    return type.equals("UUID") ? "XMLTYPE" : type.equals("BOOLEAN") ? type : type.contains("CHAR") ? "VARCHAR2" : "NUMBER"; }'`,
  // It tells only whether dimtable reads a type. Which one it is, the driver says.
  `CREATE VIEW all_tab_columns (owner, table_name, column_name, column_id, data_type) AS
    SELECT table_schema, table_name, column_name, ordinal_position, oracle_type(data_type) FROM information_schema.columns`,
  `CREATE VIEW all_synonyms (owner, synonym_name, table_owner, table_name, db_link) AS
    SELECT synonym_schema, synonym_name, synonym_for_schema, synonym_for, NULL FROM information_schema.synonyms`,
  'CREATE VIEW all_views (owner, view_name) AS SELECT table_schema, table_name FROM information_schema.views',
  `CREATE VIEW all_indexes (owner, index_name, table_owner, table_name, uniqueness) AS
    SELECT index_schema, index_name, table_schema, table_name,
      CASE index_type_name WHEN 'INDEX' THEN 'NONUNIQUE' ELSE 'UNIQUE' END FROM information_schema.indexes`,
  `CREATE VIEW all_ind_columns (index_owner, index_name, column_name, column_position) AS
    SELECT index_schema, index_name, column_name, ordinal_position FROM information_schema.index_columns`,
  `CREATE VIEW all_constraints (owner, table_name, index_name, constraint_type) AS
    SELECT table_schema, table_name, index_name, LEFT(constraint_type, 1) FROM information_schema.table_constraints`,
];

export type Oracle = Awaited<ReturnType<typeof startOracle>>;

/** The given server, or else H2 behind the adapter. */
export async function startOracle(given = process.env.DIMTABLE_TEST_ORACLE_URL) {
  const oracle = await administer(given ? realServer(given) : await startH2());
  if (oracle.h2) await oracle.run(...CATALOG);
  return oracle;
}

/** Adds a connection on which the tests make and change their tables. */
export async function administer(server) {
  const { url, username, password } = server;
  const admin = await oracledb.getConnection({ connectString: connectString(url), user: username, password });
  const mutex = new Mutex();
  const run = (...statements: (string | unknown[])[]) =>
    mutex.run(async () => {
      for (const statement of statements) await admin.execute(...[statement].flat());
      await admin.execute('COMMIT');
    });
  const made: string[] = [];
  return {
    ...server,
    /** Defines a test that runs on each kind of server. A stand-in's own `test` leaves out what it cannot show. */
    test: server.test ?? test,
    run,
    select: (sql: string, options: object) => mutex.run(async () => (await admin.execute(sql, [], options)).rows),
    /** Makes a TABLE, VIEW or SYNONYM, which `stop` drops. */
    async create(kind: string, name: string, definition: string) {
      await run(`CREATE ${kind} ${name} ${definition}`);
      made.unshift(`DROP ${kind} ${name}`);
    },
    async stop() {
      // A test may have dropped one itself.
      if (!server.standIn) for (const sql of made) await run(sql).catch(() => {});
      await admin.close();
      await server.standIn?.stop();
    },
  };
}

function realServer(given: string) {
  const [, username, password, rest] = /^jdbc:oracle:thin:([^/]+)\/(.+)@([^@]+)$/is.exec(given) ?? [];
  if (!rest)
    throw new Error('DIMTABLE_TEST_ORACLE_URL must be like jdbc:oracle:thin:USER/PASSWORD@//HOST:1521/SERVICE');
  return { url: `jdbc:oracle:thin:@${rest}`, username, password, schema: username.toUpperCase() };
}

async function startH2() {
  const [port, username, password] = [await freePort(), 'shop', 'h2-sesame'];
  const classpath = await mavenClasspath(join(H2, 'pom.xml'));
  const jvm = [
    '-Xmx512m',
    '-XX:TieredStopAtLevel=1',
    '-XX:+UseSerialGC',
    '-Dh2.delayWrongPasswordMax=0',
    '-cp',
    classpath,
  ];
  const bridge = start('java', [...jvm, join(H2, 'Bridge.java'), String(port), username, password]);
  await bridge.waitForOutput(/listening/);
  const preload = join(H2, 'adapter.ts');
  await import(preload);
  const urlAt = (at: number) => `jdbc:oracle:thin:@127.0.0.1:${at}:ORCL`;
  /** How many entries of the bridge's log hold this text. */
  const count = async (text: string): Promise<number> => {
    const socket = connect(port, '127.0.0.1').end(`${JSON.stringify({ count: text })}\n`);
    return json(socket);
  };
  const h2 = { port, preload, urlAt, count, refusedLogins: () => count('refused login'), stop: () => bridge.stop() };
  return { url: urlAt(port), username, password, schema: 'SHOP', standIn: h2, h2 };
}
