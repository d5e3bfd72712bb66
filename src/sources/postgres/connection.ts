import type { Socket } from 'node:net';
import type pg from 'pg';
import { abortable } from '../../base/async/deadline.ts';
import { Problem } from '../../base/problem.ts';
import { formatSize, MiB } from '../../base/units.ts';
import type { WireRow } from '../../value/scan-sink.ts';
import type { SourceOptions, TextRow } from '../source.ts';
import type { SqlConnection } from '../sql/dialect.ts';
import { cancel, cancelKeyOf } from './cancel.ts';
import { isTransient, type PostgresSpec, sqlState } from './errors.ts';
import { logIn } from './login.ts';
import { type Prepared, pipeline, type Reply, type Statement } from './statement.ts';
import { assignments, CURRENT_STYLES, otherStyles, type Styles, withExactValues } from './styles.ts';
import { WireReader } from './wire.ts';

export interface Result {
  fields: pg.FieldDef[];
  rows: TextRow[];
}

// At a higher level a statement takes its snapshot before it waits for a lock, and so misses the rows of a TRUNCATE and
// INSERT. A standby also refuses SERIALIZABLE.
const BEGIN = 'BEGIN ISOLATION LEVEL READ COMMITTED';
const SESSION_ISOLATION = "default_transaction_isolation = 'read committed'";

const MAX_RESULT = 32 * MiB;

/** One connection. Every value that it gives is text: pg's own parsers lose digits, and read dates in our zone. */
export class PostgresConnection implements SqlConnection {
  /** As server_version_num writes it, or 0 if the server will not tell. */
  version = 0;
  readonly #client: pg.Client;
  readonly #socket: Socket;
  readonly #reader: WireReader;
  /** By their text. */
  readonly #prepared = new Map<string, Prepared>();
  /** Whether the server takes a transaction of several statements. Hologres does not. */
  #hasTransactions: boolean;
  /** Whether settings are made once for the session, rather than in each transaction. */
  #hasSession = false;
  /** What each transaction sets, where there is no session. */
  #localSettings: string[] = [];
  /** The server's own styles, if some are not the exact ones. */
  #otherStyles?: Styles;
  /** Whether the session is in those, which only one with no transactions ever is. */
  #isInOtherStyles = false;
  #current?: { reply: Reply; fail(error: unknown): void };
  #closed?: Promise<void>;

  /** `settings` are what follows SET. */
  static async open(options: SourceOptions, signal: AbortSignal, settings: string[] = []): Promise<PostgresConnection> {
    const { kind } = options.table.source as PostgresSpec;
    const connection = new PostgresConnection(await logIn(options, signal), kind === 'postgres');
    await connection.#setUp(kind === 'hologres', settings, signal).catch(async (error) => {
      await connection.close();
      throw error;
    });
    return connection;
  }

  private constructor(client: pg.Client, hasTransactions: boolean) {
    this.#client = client;
    this.#socket = client.connection.stream as Socket;
    this.#hasTransactions = hasTransactions;
    // pg would hold a row of any size, and make an object for each, so it is shown only the other messages.
    const [toDriver] = this.#socket.listeners('data') as [(message: Buffer) => void];
    this.#reader = new WireReader(toDriver);
    this.#socket.removeAllListeners('data').on('data', (chunk: Buffer) => {
      try {
        this.#reader.read(chunk);
        this.#current?.reply.received?.(chunk);
      } catch (error) {
        this.#current?.fail(error);
        this.#abandon();
      }
    });
  }

  get open(): boolean {
    return !this.#closed && !this.#socket.destroyed;
  }

  /** Runs one statement. An abort ends it at the server too, and the connection with it. */
  async run(given: Statement, reply: Reply, signal: AbortSignal): Promise<void> {
    const { readOnly, computed } = given;
    const styles = readOnly || computed ? this.#otherStyles : undefined;
    const statement = styles ? { ...given, text: withExactValues(given.text, styles) } : given;
    if (!this.#hasTransactions) {
      if (readOnly) await this.#trySet('default_transaction_read_only = on', signal);
      if (this.#isInOtherStyles !== !!styles) {
        for (const setting of assignments(styles)) await this.#trySet(setting, signal);
        this.#isInOtherStyles = !!styles;
      }
      return this.#send([], statement, [], reply, signal);
    }
    if (this.#hasSession && !readOnly && !styles) return this.#send([], statement, [], reply, signal);
    const settings = [...this.#localSettings, ...(styles ? assignments(styles) : [])].map(
      (each) => `SET LOCAL ${each}`,
    );
    try {
      // A rollback also undoes what a user's SQL may have set.
      const [begin, end] = readOnly ? [`${BEGIN} READ ONLY`, 'ROLLBACK'] : [BEGIN, 'COMMIT'];
      await this.#send([begin, ...settings], statement, [end], reply, signal);
    } catch (error) {
      // A fetch that fails has sent no Sync, so the server would not answer.
      if (statement.batchSize) void this.close();
      if (this.open) await this.#send([], { text: 'ROLLBACK' }, [], NO_ROWS, signal).catch(() => this.close());
      throw error;
    }
  }

  /** Runs a statement whose result is small. */
  async query(statement: Statement, signal: AbortSignal): Promise<Result> {
    const result: Result = { fields: [], rows: [] };
    const tooLarge = () => new Problem('TooLarge', `its result passes ${formatSize(MAX_RESULT)}`);
    let bytes = 0;
    const reply: Reply = {
      columns(fields) {
        result.fields = fields;
        return fields.map(() => undefined);
      },
      row: (row) => void result.rows.push(textsOf(row)),
      received(chunk) {
        bytes += chunk.length;
        if (bytes > MAX_RESULT) throw tooLarge();
      },
    };
    await this.run(statement, reply, signal);
    return result;
  }

  /** Sends Terminate, but does not wait for an answer that may never come. */
  close(): Promise<void> {
    if (!this.#closed) {
      this.#closed = Promise.resolve();
      this.#client.end().catch(() => {});
      this.#socket.destroy();
    }
    return this.#closed;
  }

  /**
   * A pooler gives a client a process id of its own making. Behind one, each transaction may have another server
   * connection, and a session's settings would reach other clients.
   */
  async #setUp(isHologres: boolean, settings: string[], signal: AbortSignal): Promise<void> {
    const [processId, ...current] = await this.#askSession(signal);
    this.version = Number(current[0] ?? 0);
    const styles = otherStyles(current, isHologres);
    if (Object.keys(styles).length > 0) this.#otherStyles = styles;
    if (this.#hasTransactions && Number(processId) !== cancelKeyOf(this.#client).processID) {
      this.#localSettings = [...assignments(), ...settings];
      return;
    }
    for (const setting of [...assignments(), SESSION_ISOLATION, ...settings]) await this.#trySet(setting, signal);
    this.#hasSession = true;
  }

  /** The session's process id and styles, or nothing if the server will not tell. It finds out about transactions too. */
  async #askSession(signal: AbortSignal): Promise<TextRow> {
    try {
      return (
        (await this.query({ text: `SELECT pg_catalog.pg_backend_pid(), ${CURRENT_STYLES}` }, signal)).rows[0] ?? []
      );
    } catch (error) {
      if (!this.open || (this.#hasTransactions && isTransient(error))) throw error;
      if (!this.#hasTransactions) return [];
      this.#hasTransactions = false;
      return this.#askSession(signal);
    }
  }

  /** Goes on if the server refuses the setting, as Hologres does some. */
  async #trySet(setting: string, signal: AbortSignal): Promise<void> {
    await this.#send([], { text: `SET ${setting}` }, [], NO_ROWS, signal).catch((error) => {
      if (!this.open || signal.aborted) throw error;
    });
  }

  async #send(before: string[], statement: Statement, after: string[], reply: Reply, signal: AbortSignal) {
    signal.throwIfAborted();
    const prepared = statement.frequent && this.#hasSession ? this.#preparedFor(statement.text) : undefined;
    const answered = new Promise<void>((resolve, reject) => {
      this.#current = { reply, fail: reject };
      this.#client.query({
        ...pipeline(before, statement, after, prepared),
        handleRowDescription: ({ fields }: { fields: pg.FieldDef[] }) =>
          this.#reader.begin(reply.columns(fields), reply),
        handleError: reject,
        handleReadyForQuery: () => resolve(),
      } as pg.Submittable);
    });
    try {
      await abortable(answered, signal);
      if (prepared) prepared.exists = true;
    } catch (error) {
      if (signal.aborted) this.#abandon();
      // A statement that the server refused leaves the connection fit for use.
      else if (/^($|08|57P)/.test(sqlState(error))) void this.close();
      throw error;
    } finally {
      this.#current = undefined;
      this.#reader.end();
    }
  }

  #preparedFor(text: string): Prepared {
    const prepared = this.#prepared.get(text) ?? { name: `dimtable_${this.#prepared.size}`, exists: false };
    this.#prepared.set(text, prepared);
    return prepared;
  }

  /** A server does not notice a closed connection while it computes or waits for a lock. PgBouncer needs it open meanwhile. */
  #abandon(): void {
    if (!this.open) return;
    this.#socket.removeAllListeners('data').pause();
    this.#closed = cancel(this.#client).then(() => void this.#socket.destroy());
  }
}

const NO_ROWS: Reply = { columns: () => [], row() {} };

function textsOf({ bytes, starts, ends }: WireRow): TextRow {
  return Array.from(starts, (start, i) => (start < 0 ? null : bytes.toString('utf8', start, ends[i])));
}
