// The question that each `changes` asks: how far the log has come, and whether the tables are still what they were.
import type { Millis } from '../../../base/units.ts';
import type { Epoch } from '../../feed.ts';
import type { TextRow } from '../../source.ts';
import { among, EPOCH, epochOf, withTree } from '../epoch.ts';
import type { Statement } from '../statement.ts';
import { ABOVE } from './layout.ts';

/** One moment of the server. */
export interface Moment {
  /** The server's clock, from before the rest. */
  sourceTime: Millis;
  /** Which transactions had ended, as the server writes it. */
  snapshot: string;
  /** Whether a query could see this transaction's commit. */
  sees(xid: number): boolean;
  /** Every commit that a query could see lies before this place in the log. */
  end: bigint;
  /** The server streams the log only as far as it is on disk. */
  flushed: bigint;
  /** Those of the slot's publications that exist. */
  publications: string[];
}

export interface Subject {
  readonly id: number;
  readonly publication: string;
}

export interface TableState {
  epoch: Epoch;
  /** Changes whenever the table's place in its publication does, even if that is undone. */
  membership: string;
  /** A publication of the slot that could keep some of the table's changes out of the stream. */
  filteredBy: string | null;
}

const FAMILY = 'SELECT id FROM tree UNION ALL SELECT id FROM above';
const IN_SLOT = among('pubname', 'SELECT pg_catalog.json_array_elements_text($2)::name');
const lsn = (which: string) =>
  `CASE WHEN NOT pg_catalog.pg_is_in_recovery() THEN pg_catalog.pg_current_wal_${which}_lsn() - '0/0' END`;

// The transaction's time is from before its snapshot. statement_timestamp() is set again at Execute, which is after it.
const SERVER = `pg_catalog.floor(extract(epoch FROM pg_catalog.transaction_timestamp()) * 1000),
  pg_catalog.txid_current_snapshot(), ${lsn('insert')}, ${lsn('flush')},
  pg_catalog.to_json(ARRAY(SELECT pubname FROM pg_catalog.pg_publication WHERE ${IN_SLOT}))`;

// to_regclass would tell as much, but it raises an error for a schema that is closed to the user, and fails all tables.
const NAME = `(SELECT ROW(relnamespace::pg_catalog.regnamespace, relname, pg_catalog.pg_table_is_visible(oid))
  FROM pg_catalog.pg_class WHERE oid = table_id)`;

// A catalog row that is dropped and made again has a new oid, and one that is changed and changed back has a new xmin.
// A table's row in pg_depend names its schema.
const SCHEMAS = `ARRAY(SELECT s.oid FROM pg_catalog.pg_publication_namespace s WHERE pnpubid = p.oid
    AND ${among('pnnspid', `SELECT relnamespace FROM pg_catalog.pg_class WHERE ${among('oid', FAMILY)}`)} ORDER BY 1),
  ARRAY(SELECT d.xmin FROM pg_catalog.pg_depend d WHERE classid = 'pg_catalog.pg_class'::pg_catalog.regclass
    AND ${among('objid', FAMILY)} AND refclassid = 'pg_catalog.pg_namespace'::pg_catalog.regclass ORDER BY objid)`;
const membership = (version: number) => `(SELECT ROW(p.oid, p.xmin,
    ARRAY(SELECT r.oid FROM pg_catalog.pg_publication_rel r WHERE prpubid = p.oid AND ${among('prrelid', FAMILY)} ORDER BY 1),
    ARRAY(SELECT i.xmin FROM pg_catalog.pg_inherits i WHERE ${among('inhrelid', FAMILY)} ORDER BY inhrelid, inhparent)
    ${version >= 150_000 ? `, ${SCHEMAS}` : ''})
  FROM pg_catalog.pg_publication p WHERE pubname = publication)`;

// Where one publication of a slot sends a partition's changes as its parent's, only that one's row filter counts.
const FILTERED_BY = `(SELECT pubname FROM pg_catalog.pg_publication_rel JOIN pg_catalog.pg_publication p ON p.oid = prpubid
  WHERE ${among('prrelid', FAMILY)} AND prqual IS NOT NULL AND pubname <> publication AND ${IN_SLOT}
    AND (SELECT relkind FROM pg_catalog.pg_class WHERE oid = prrelid) = 'p' LIMIT 1)`;

/** It gives one row for each subject. Its text is the same whatever is asked, so that the server plans it once. */
export function question(version: number, subjects: Subject[], publications: Iterable<string>): Statement {
  const text = `SELECT ${SERVER}, state.*
    FROM ROWS FROM (pg_catalog.json_to_recordset($1) AS (id oid, publication name))
      WITH ORDINALITY AS asked (table_id, publication, place),
      LATERAL (${withTree(['table_id'])}${ABOVE}
        SELECT ${version >= 150_000 ? FILTERED_BY : 'NULL'}, ${membership(version)}, ${EPOCH}, ${NAME}) AS state
    ORDER BY place`;
  const values = [subjects.map(({ id, publication }) => ({ id, publication })), [...publications]];
  return { text, values: values.map((value) => JSON.stringify(value)), frequent: true };
}

export function momentOf([time, snapshot, end, flushed, publications]: TextRow): Moment {
  // The stream's transaction ids have 32 bits, and wrap around.
  const [, next = 0, ...open] = (snapshot?.match(/\d+/g) ?? []).map((xid) => Number(BigInt.asIntN(32, BigInt(xid))));
  const running = new Set(open);
  return {
    sourceTime: Number(time),
    snapshot: snapshot as string,
    sees: (xid) => ((xid - next) | 0) < 0 && !running.has(xid | 0),
    end: BigInt(end ?? 0),
    flushed: BigInt(flushed ?? 0),
    publications: JSON.parse(publications as string),
  };
}

export function stateOf(row: TextRow): TableState {
  const [filteredBy = null, membership, ...epoch] = row.slice(5);
  return { epoch: epochOf(epoch), membership: membership ?? '', filteredBy };
}
