import { withDeadline } from '../../../base/async/deadline.ts';
import { Mutex } from '../../../base/async/mutex.ts';
import { type Millis, SECOND } from '../../../base/units.ts';
import { checkEpoch, type Epoch, silence } from '../../feed.ts';
import type { SourceOptions } from '../../source.ts';
import { MysqlConnection, type Query } from '../connection.ts';
import { errorNumber } from '../errors.ts';

/** A connection that says nothing for this long is taken for dead. Giving one up costs a login, and no scan. */
export const SILENCE: Millis = 5 * SECOND;

export type Work<T> = (connection: MysqlConnection, signal: AbortSignal) => Promise<T>;

/** One run of one server. It makes a reader's connections, and holds the one for questions. */
export class Server {
  readonly #options: SourceOptions;
  readonly #closing: AbortSignal;
  readonly #questions = new Mutex();
  readonly #descriptions = new Mutex();
  #connection?: MysqlConnection;
  #epoch?: Epoch;

  constructor(options: SourceOptions, closing: AbortSignal) {
    this.#options = options;
    this.#closing = closing;
  }

  /** For a statement that waits for no lock. */
  readonly query: Query = (sql) => this.use((connection, signal) => connection.query(sql, signal, 'follow'));

  /** Runs `work` on the connection for questions, and again on a new one if that has died. */
  use<T>(work: Work<T>): Promise<T> {
    return this.#questions.run(async () => {
      const used = this.#connection;
      try {
        if (used?.open) return await this.#within(SILENCE, (signal) => work(used, signal));
      } catch (error) {
        // The server has refused the statement itself.
        if (used?.open && errorNumber(error) !== undefined) throw error;
        void used?.close();
      }
      return this.connect((connection, signal) => {
        this.#connection = connection;
        return work(connection, signal);
      });
    });
  }

  /** A table's description may wait for a lock, and no other table is to wait with it. So it gets a connection for the moment. */
  aside<T>(work: Work<T>, outer: AbortSignal): Promise<T> {
    const describe = async (connection: MysqlConnection, signal: AbortSignal): Promise<T> => {
      try {
        await connection.query('SET lock_wait_timeout = 1', signal, 'session');
        return await work(connection, signal);
      } finally {
        await connection.close();
      }
    };
    return this.#descriptions.run(() => this.connect(describe), outer);
  }

  /** Gives a new connection to `work`, which then owns it. Throws FeedLost if it leads to another server, or another run. */
  connect<T>(work: Work<T>): Promise<T> {
    // Each caller has a deadline of its own, and one table's short timeout is to fail no other.
    return this.#within(Math.max(this.#options.table.timeout, 2 * SILENCE), async (signal) => {
      const connection = await MysqlConnection.open(this.#options, signal);
      try {
        const epoch = await readEpoch((sql) => connection.query(sql, signal, 'follow'));
        this.#epoch ??= epoch;
        checkEpoch(this.#epoch, epoch);
      } catch (error) {
        void connection.close();
        throw error;
      }
      return work(connection, signal);
    });
  }

  async close(): Promise<void> {
    await this.#connection?.close();
  }

  #within<T>(time: Millis, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const late = () => silence(time);
    return withDeadline(time, late, this.#closing, ({ signal }) => work(signal));
  }
}

/** The uptime is read between two readings of the clock, so that a slow reply cannot look like a restart. */
async function readEpoch(query: Query): Promise<Epoch> {
  const [server = []] = (await query('SELECT @@hostname, @@port, @@server_id, @@datadir')).rows;
  for (;;) {
    const [[before] = []] = (await query('SELECT UNIX_TIMESTAMP()')).rows;
    const [[, uptime] = []] = (await query("SHOW GLOBAL STATUS LIKE 'Uptime'")).rows;
    const [[after] = []] = (await query('SELECT UNIX_TIMESTAMP()')).rows;
    if (Number(after) - Number(before) <= 1)
      return { server: server.join(), startedAt: Number(before) - Number(uptime) };
  }
}
