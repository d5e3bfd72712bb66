import type { OpenSource } from '../source.ts';
import type { DialectOf } from '../sql/dialect.ts';
import { SqlSource } from '../sql/source.ts';
import { catalog } from './catalog.ts';
import { connect, during } from './connect.ts';
import type { OracleConnection } from './driver.ts';
import { oracleProblem } from './errors.ts';
import type { OracleSpec } from './names.ts';
import { lookup, scan, select } from './read.ts';
import { describe, type Relation } from './relation.ts';
import { enterZone } from './session-zone.ts';
import { after, readClock } from './stamps.ts';

export const openSource: OpenSource = (options) => new SqlSource(dialectOf, options);

const dialectOf: DialectOf<OracleConnection, Relation> = (options) => {
  const { table } = options;
  const spec = table.source as OracleSpec;
  const inSession = <T>(connection: OracleConnection, signal: AbortSignal, work: () => Promise<T>) =>
    during(connection, signal, () => enterZone(connection, table.timeZone).then(work));
  return {
    connect: (signal) => connect(options, spec.url, signal),
    describe: (connection, signal) => inSession(connection, signal, () => describe(connection, table)),
    lookup: (connection, relation, keys, signal, sink) =>
      inSession(connection, signal, () => lookup(table, relation, connection, keys, sink)),
    scan: (connection, relation, sink, signal) =>
      inSession(connection, signal, () => scan(table, relation, connection, sink)),
    // Closing the connection ends the read-only transaction.
    select: (connection, query, signal) =>
      inSession(connection, signal, () => select(connection, query)).finally(() => void connection.close()),
    catalog: (connection, signal) => inSession(connection, signal, () => catalog(connection, spec)),
    clock: (connection, relation, { first }, signal) =>
      inSession(connection, signal, () => readClock(connection, relation, first)),
    after,
    problem: oracleProblem,
  };
};
