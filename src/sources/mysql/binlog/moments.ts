// Asks a server which commits a query can see. A commit is in the binlog before that, so the log's end would not do.
import { isDeepStrictEqual } from 'node:util';
import { pause } from '../../../base/async/deadline.ts';
import type { Millis } from '../../../base/units.ts';
import { type FeedLost, restarted } from '../../feed.ts';
import type { Query } from '../connection.ts';
import { PacketRow } from '../wire.ts';
import { gtidsOff, notLogged, wasReset } from './breaks.ts';
import { GtidSet } from './gtids.ts';
import { type Commit, isBefore, type Place } from './place.ts';
import type { Server } from './server.ts';
import { logStatus } from './set-up.ts';

/** How often a server is asked while a commit is not yet visible. */
export const POLL: Millis = 10;

/** One moment of the server. It has every commit that had returned by then, and unless it is doubtful, only those that a query sees. */
export interface Moment {
  /** The server's clock as the statement began. */
  time: Millis;
  /** On MySQL. */
  gtids?: GtidSet;
  /** On MariaDB: the commits are those before this place. */
  place?: Place;
  /** On MariaDB: that place as the server showed it, how many commits it had made, and whether one waited for a replica. */
  shown?: { place: Place; commits: string; isHolding: boolean };
  /**
   * A new file or a checkpoint moves MariaDB's place too, even past a commit that is not yet visible. So a place is in
   * doubt unless a transaction ends there.
   */
  isDoubtful?: boolean;
  /** A proxy may send a connection's next statement to another server. */
  server: string;
  /** On a MariaDB that does not log what it replicates: how far it has replicated. */
  unlogged?: string | null;
}

const COMMON = "FLOOR(@@timestamp * 1000), CONCAT_WS(',', @@hostname, @@port, @@global.server_id)";

/** MySQL adds a GTID to this set after the engine has committed, and before the commit returns. */
export async function mysqlMoment(query: Query): Promise<Moment> {
  const [[time, server, mode, executed] = []] = (await query(`SELECT ${COMMON}, @@gtid_mode, @@global.gtid_executed`))
    .rows;
  if (mode !== 'ON') throw gtidsOff();
  return { time: Number(time), server: server as string, gtids: GtidSet.parse(executed ?? '') };
}

const SHOWN = [
  'BINLOG_SNAPSHOT_FILE',
  'BINLOG_SNAPSHOT_POSITION',
  'BINLOG_COMMITS',
  'RPL_SEMI_SYNC_MASTER_WAIT_SESSIONS',
];
const ON_MARIADB = `SELECT ${COMMON}, IF(@@log_slave_updates, NULL, @@gtid_slave_pos), variable_name, variable_value
  FROM information_schema.global_status WHERE variable_name IN (${SHOWN.map((name) => `'${name}'`)})`;

/** MariaDB sets the place of a snapshot, and counts commits, under the lock under which the engine commits. */
export async function mariaDbMoment(query: Query, earlier?: Moment): Promise<Moment> {
  let moment = await shownMoment(query);
  // Sessions share the variable for that place, so one with an old snapshot can put its own there for an instant.
  if (earlier?.shown && isBefore(moment.place, earlier.shown.place)) moment = await shownMoment(query);
  if (isDeepStrictEqual(moment.shown, earlier?.shown)) return { ...moment, place: earlier?.place };
  const known = earlier?.place;
  if (known?.file === moment.place.file && !earlier?.isDoubtful && !isBefore(moment.place, known)) return moment;

  // A commit that a new file overtakes leaves the name of the new file with an offset of the old one.
  const end = await endOfLog(query);
  if (known && isBefore(end, known)) throw moment.server === earlier?.server ? wasReset() : restarted();
  return isBefore(end, moment.place) ? { ...moment, place: end } : moment;
}

async function shownMoment(query: Query): Promise<Moment & { place: Place }> {
  const { rows } = await query(ON_MARIADB);
  const [[time, server, unlogged] = []] = rows;
  const [file = '', offset, commits = '', waiting] = SHOWN.map(
    (name) => rows.find((row) => row[3] === name)?.[4] ?? '',
  );
  const place = { file, offset: Number(offset) };
  const shown = { place, commits, isHolding: Number(waiting) > 0 };
  return { time: Number(time), server: server as string, unlogged, place, shown, isDoubtful: true };
}

export function sees({ gtids, place }: Moment, commit: Commit): boolean {
  if (commit.isPrepared) return false;
  return commit.gtid ? gtids?.has(commit.gtid) === true : place !== undefined && !isBefore(place, commit.place);
}

/** Why the log cannot have all that happened between two moments, if so. */
export function breakBetween(earlier: Moment, { server, unlogged, gtids }: Moment): FeedLost | undefined {
  if (server !== earlier.server) return restarted();
  if (unlogged !== earlier.unlogged) return notLogged();
  return gtids && !gtids.covers(earlier.gtids as GtidSet) ? wasReset() : undefined;
}

export async function endOfLog(query: Query): Promise<Place> {
  const [file, offset] = await logStatus(query);
  return { file: file ?? '', offset: Number(offset) };
}

/** On MySQL: a place before which every commit is visible. A GTID is owned from before it is logged until it is visible. */
export async function visiblePlace(query: Query, signal: AbortSignal): Promise<Place> {
  const place = await endOfLog(query);
  const owned = async (): Promise<string[]> =>
    (await query('SELECT @@global.gtid_owned')).rows[0]?.[0]?.match(/\d+#\d+/g) ?? [];
  await untilGone(owned, signal);
  signal.throwIfAborted();
  return place;
}

/** Waits until nothing is listed that was listed at first, or the signal aborts. */
export async function untilGone(list: () => Promise<string[]>, signal: AbortSignal): Promise<void> {
  for (let left = await list(); left.length > 0 && !signal.aborted; ) {
    await pause(POLL, signal);
    const now = new Set(await list());
    left = left.filter((item) => now.has(item));
  }
}

/** On MariaDB: the XA transactions that the engine has not yet ended, as the log writes their ids. */
export function preparedXids(server: Server): Promise<string[]> {
  return server.use(async (connection, signal) => {
    const xids: string[] = [];
    await connection.read({ sql: 'XA RECOVER' }, signal, {
      purpose: 'follow',
      begin: () => new PacketRow(new Array(4)),
      row(row) {
        const [data, split] = [row.text(3, 'hex') ?? '', 2 * Number(row.text(1))];
        xids.push(`x'${data.slice(0, split)}',x'${data.slice(split)}',${row.text(0)}`);
      },
    });
    return xids;
  });
}
