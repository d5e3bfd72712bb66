import type pg from 'pg';
import type { WireRow } from '../../value/scan-sink.ts';
import type { RowHandlers } from './wire.ts';

export interface Statement {
  text: string;
  values?: (string | null)[];
  /** The type id of each value, or 0 for the server to infer it. */
  types?: number[];
  /** The statement holds a user's SQL, so it must not write. */
  readOnly?: boolean;
  /** A view or a policy may run a user's SQL for it. As under `readOnly`, that SQL gets the server's own styles. */
  computed?: boolean;
  /** The rows come by COPY. */
  copy?: boolean;
  /** Rows are fetched this many at a time. */
  batchSize?: number;
  /** The server keeps its plan, unless a pooler stands between. Only a few texts may have this. */
  frequent?: boolean;
}

/** A prepared statement of one session. */
export interface Prepared {
  name: string;
  exists: boolean;
}

/** Takes a statement's reply as it arrives. What it throws ends the statement. */
export interface Reply extends RowHandlers {
  /** Comes before any row, and gives the rows' decoders. */
  columns(fields: pg.FieldDef[]): WireRow['decoders'];
  /** Comes after each chunk of the socket has been read. */
  received?(chunk: Buffer): void;
}

/**
 * The part of a pg query object that sends a statement between others, in one round trip. All go by the extended
 * protocol, which takes one statement a message. Until the Sync they share a transaction, and a pooler's connection.
 */
export function pipeline(before: string[], statement: Statement, after: string[], prepared?: Prepared) {
  const { values, types = [], copy, batchSize } = statement;
  const text = copy ? `COPY (${statement.text}) TO STDOUT` : statement.text;
  // COPY takes its snapshot before it waits for its locks, and would miss the rows of a TRUNCATE and INSERT. So a query
  // with no rows takes them first, in the same transaction. It also gives the reply's columns.
  const prelude = copy && `${statement.text} LIMIT 0`;
  let unfinished = before.length + (prelude ? 2 : 1);
  const send = (wire: pg.Connection, sql: string, describe = false) => {
    wire.parse({ name: '', text: sql, types: [] }, false);
    wire.bind({}, false);
    if (describe) wire.describe({ type: 'P' }, false);
    wire.execute({}, false);
  };
  const finish = (wire: pg.Connection) => {
    for (const sql of after) send(wire, sql);
    wire.sync();
  };
  const fetch = (wire: pg.Connection) => {
    wire.execute({ rows: String(batchSize ?? 0) }, false);
    if (batchSize) wire.flush();
    else finish(wire);
  };
  return {
    submit(wire: pg.Connection): void {
      wire.stream.cork();
      for (const sql of before) send(wire, sql);
      if (prelude) send(wire, prelude, true);
      const name = prepared?.name ?? '';
      // A run that failed may have left the name taken.
      if (prepared && !prepared.exists) wire.close({ type: 'S', name }, false);
      // pg's declarations have the wrong types for both lists.
      if (!prepared?.exists) wire.parse({ name, text, types: types as never }, false);
      wire.bind({ statement: name, values: values as never }, false);
      if (!prelude) wire.describe({ type: 'P' }, false);
      fetch(wire);
      wire.stream.uncork();
    },
    handlePortalSuspended: fetch,
    handleCommandComplete(_: unknown, wire: pg.Connection): void {
      if (batchSize && --unfinished === 0) finish(wire);
    },
  };
}
