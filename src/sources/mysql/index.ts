import { Problem } from '../../base/problem.ts';
import { MYSQL_SYNTAX } from '../../table/kinds/sql-syntaxes.ts';
import { parenthesized, readSql } from '../../table/kinds/sql-text.ts';
import { MAX_QUERY_ROWS, type OpenSource, type TextRow } from '../source.ts';
import type { DialectOf } from '../sql/dialect.ts';
import { mismatch } from '../sql/names.ts';
import { SqlSource } from '../sql/source.ts';
import { BinlogFeed } from './binlog/feed.ts';
import { catalog } from './catalog.ts';
import { MysqlConnection } from './connection.ts';
import { type MysqlSpec, mysqlProblem } from './errors.ts';
import { lookup, scan } from './read.ts';
import { describe, type Relation } from './relation.ts';
import { after, readClock } from './stamps.ts';
import { PacketRow } from './wire.ts';

const MAX_QUERY_ROW_BYTES = 2 ** 16;

/** MySQL and MariaDB. */
export const openSource: OpenSource = (options) => new SqlSource(dialectOf, options);

const dialectOf: DialectOf<MysqlConnection, Relation> = (options) => {
  const { table } = options;
  const spec = table.source as MysqlSpec;
  return {
    connect: (signal) => MysqlConnection.open(options, signal),
    describe: (connection, signal) => describe(table, connection.session, (sql) => connection.query(sql, signal)),
    lookup: (connection, relation, keys, signal, sink) => lookup(table, relation, connection, keys, sink, signal),
    scan: (connection, relation, sink, signal) => scan(table, relation, connection, sink, signal),
    select,
    catalog: (connection, signal) => catalog(spec, (sql) => connection.query(sql, signal)),
    clock: (connection, relation, question, signal) =>
      readClock(connection.session, relation, question, (sql) => connection.query(sql, signal)),
    after,
    log: (_, room) => new BinlogFeed(options, room),
    problem: (error) => mysqlProblem(spec, error),
  };
};

/** As a subquery it can only be a SELECT, and the read-only session stops the functions that it calls. */
async function select(connection: MysqlConnection, query: string, signal: AbortSignal): Promise<TextRow[]> {
  const { error } = readSql(query, MYSQL_SYNTAX);
  if (error) throw mismatch(`it ${error}`);
  const rows: TextRow[] = [];
  await connection.read(
    { sql: `SELECT * FROM ${parenthesized(query, MYSQL_SYNTAX)} AS q LIMIT ${MAX_QUERY_ROWS + 1}` },
    signal,
    {
      purpose: 'query',
      chunk(rowBytes) {
        if (rowBytes > MAX_QUERY_ROW_BYTES) throw new Problem('TooLarge', 'one of its rows passes 64Ki');
      },
      begin: (fields) => new PacketRow(new Array(fields.length)),
      // Latin-1 keeps every byte, so a change in a binary column shows too.
      row: (row) => void rows.push(Array.from(row.starts, (_, i) => row.text(i, 'latin1'))),
    },
  );
  return rows;
}
