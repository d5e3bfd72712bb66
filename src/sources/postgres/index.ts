import { POSTGRES_SYNTAX } from '../../table/kinds/sql-syntaxes.ts';
import { parenthesized } from '../../table/kinds/sql-text.ts';
import { MAX_QUERY_ROWS, type OpenSource } from '../source.ts';
import type { DialectOf } from '../sql/dialect.ts';
import { SqlSource } from '../sql/source.ts';
import { readCatalog } from './catalog.ts';
import { PostgresConnection } from './connection.ts';
import { describe, type Relation } from './describe.ts';
import { type PostgresSpec, postgresProblem, withoutRows } from './errors.ts';
import { Lookup, mayUseArray } from './lookup.ts';
import { PublicationFeed } from './publication/feed.ts';
import { scan } from './scan.ts';
import { after, readClock } from './stamps.ts';

// The time to plan a query grows faster than its number of ORs.
const MAX_ALTERNATIVES = 200;

/** PostgreSQL, and Hologres, which is a subset of it. */
export const openSource: OpenSource = (options) => new SqlSource(dialectOf, options);

const dialectOf: DialectOf<PostgresConnection, Relation> = (options) => {
  const { table } = options;
  const spec = table.source as PostgresSpec;
  return {
    keysPerLookup: mayUseArray(table) ? undefined : MAX_ALTERNATIVES,
    connect: (signal) => PostgresConnection.open(options, signal),
    async describe(connection, signal) {
      try {
        const relation = await describe(table, (statement) => connection.query(statement, signal));
        await new Lookup(table, relation, connection, signal).prepare();
        return relation;
      } catch (error) {
        throw withoutRows(spec, error);
      }
    },
    lookup: (connection, relation, keys, signal, sink) =>
      new Lookup(table, relation, connection, signal).read(keys, sink),
    scan: (connection, relation, sink, signal) => scan(table, relation, connection, sink, signal),
    // As a subquery it can only be a SELECT, and a read-only transaction stops the functions that it calls.
    async select(connection, query, signal) {
      const text = `SELECT * FROM ${parenthesized(query, POSTGRES_SYNTAX)} AS probe LIMIT ${MAX_QUERY_ROWS + 1}`;
      return (await connection.query({ text, readOnly: true }, signal)).rows;
    },
    catalog: (connection, signal) => readCatalog(spec, (statement) => connection.query(statement, signal)),
    clock: (connection, relation, question, signal) =>
      readClock(spec, relation, question, (statement) => connection.query(statement, signal)),
    after,
    log: ({ publication }, room) => new PublicationFeed(options, publication as string, room),
    problem: (error) => postgresProblem(spec, error),
  };
};
