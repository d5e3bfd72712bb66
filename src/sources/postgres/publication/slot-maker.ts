import { backoff } from '../../../base/async/backoff.ts';
import { pause, withDeadline } from '../../../base/async/deadline.ts';
import { Problem, quote } from '../../../base/problem.ts';
import { type Millis, SECOND } from '../../../base/units.ts';
import { silence } from '../../feed.ts';
import type { Query } from '../catalog.ts';
import { type PostgresSpec, postgresProblem, sqlState } from '../errors.ts';
import type { Asker } from './questions.ts';
import { lacksRight } from './set-up.ts';
import { Slot } from './slot.ts';

/** A scan waits for its feed, so the first try is short. Each try that fails doubles it, up to `source.timeout`. */
const FIRST_WAIT: Millis = 3 * SECOND;
/** A server needs a moment to drop the slot of a closed connection. After a network fault it needs far longer. */
const DROP_WAIT: Millis = 2 * SECOND;
/** A standby needs a WAL sender and perhaps a slot, and a base backup needs two senders. */
const SPARE = 2;

const OLDEST_WRITER = `SELECT * FROM (SELECT backend_xid AS xid, pid, datname FROM pg_catalog.pg_stat_activity
    UNION ALL SELECT transaction, NULL, database FROM pg_catalog.pg_prepared_xacts) AS writers
  WHERE xid IS NOT NULL ORDER BY pg_catalog.age(xid) DESC LIMIT 1`;
const SERVER_OF_SLOT = `SELECT extract(epoch FROM pg_catalog.pg_postmaster_start_time())
  FROM pg_catalog.pg_replication_slots WHERE slot_name = $1`;
const FREE = `SELECT pg_catalog.current_setting('max_wal_senders'), (SELECT count(*) FROM pg_catalog.pg_stat_replication),
  pg_catalog.current_setting('max_replication_slots'), (SELECT count(*) FROM pg_catalog.pg_replication_slots)`;

/** Makes the slots of one database and login, one at a time. It remembers what stood in the way, and holds nothing. */
export class SlotMaker {
  /** The slots that it has made, and that the server may still have. */
  #made: Slot[] = [];
  /** The id of the transaction for which the last try waited in vain. */
  #blocker?: string | null;
  #failures = 0;

  /** Gives a slot that has not started, and its server as an Epoch names it. */
  async make(asker: Asker, publications: string[], query: Query): Promise<{ slot: Slot; server: string }> {
    if (this.#blocker) {
      const [writer] = (await query({ text: OLDEST_WRITER })).rows;
      if (writer?.[0] === this.#blocker) throw blockedBy(writer);
      this.#blocker = undefined;
    }
    await this.#untilDropped(query, asker.closed);
    const slot = await this.#create(asker, publications, query);
    this.#made.push(slot);
    try {
      const server = (await query({ text: SERVER_OF_SLOT, values: [slot.name] })).rows[0]?.[0];
      if (server) return { slot, server };
      throw new Problem('SourceUnavailable', 'two connections to the endpoint have reached different servers');
    } catch (error) {
      slot.close();
      throw error;
    }
  }

  async #untilDropped(query: Query, signal: AbortSignal): Promise<void> {
    const end = performance.now() + DROP_WAIT;
    for (const { name } of this.#made.filter(({ lost }) => lost)) {
      while (performance.now() < end && (await query({ text: SERVER_OF_SLOT, values: [name] })).rows.length > 0) {
        await pause(10, signal);
      }
    }
    this.#made = this.#made.filter(({ lost }) => !lost);
  }

  async #create({ options, patience, closed }: Asker, publications: string[], query: Query): Promise<Slot> {
    const wait = backoff(this.#failures, FIRST_WAIT, options.table.timeout);
    // The server waits in two rounds.
    const time = patience + 2 * wait;
    try {
      const slot = await withDeadline(
        time,
        () => silence(time),
        closed,
        ({ signal }) => Slot.create(options, publications, wait, signal),
      );
      this.#failures = 0;
      return slot;
    } catch (error) {
      if (sqlState(error) === '55P03') {
        this.#failures++;
        const [writer] = (await query({ text: OLDEST_WRITER })).rows;
        this.#blocker = writer?.[0];
        throw blockedBy(writer);
      }
      const problem = postgresProblem(options.table.source as PostgresSpec, error);
      if (problem.cause.includes('SQLSTATE 42501')) throw await lacksRight(query);
      const setting =
        /max_wal_senders/.exec(problem.cause)?.[0] ?? (sqlState(error) === '53400' && 'max_replication_slots');
      throw setting
        ? new Problem(problem.reason, `${problem.cause}. Raise ${setting}, which needs a restart`)
        : problem;
    }
  }
}

function blockedBy([xid, pid, database]: (string | null)[] = []): Problem {
  const holder = pid ? `process ${pid}` : `the prepared transaction ${xid}`;
  const which = xid ? `: ${holder}${database ? ` in the database ${quote(database)}` : ''} has one open` : '';
  const what = `no replication slot can be made while a long transaction writes anywhere on the server${which}`;
  return new Problem('SourceUnavailable', `${what}. Following begins when it ends`);
}

/** For a server at which the slot is open. */
export async function capacityWarnings(query: Query): Promise<string[]> {
  const [senders = 0, usedSenders = 0, slots = 0, usedSlots = 0] =
    (await query({ text: FREE })).rows[0]?.map(Number) ?? [];
  const kinds = [
    { what: 'WAL senders', setting: 'max_wal_senders', most: senders, left: senders - usedSenders },
    { what: 'replication slots', setting: 'max_replication_slots', most: slots, left: slots - usedSlots },
  ];
  return kinds
    .filter(({ left }) => left < SPARE)
    .map(({ what, setting, most, left }) => {
      const harm = 'so a standby or a backup may be locked out';
      return `following leaves ${left} of the server's ${most} ${what} free, ${harm}. Raise ${setting}, which needs a restart`;
    });
}
