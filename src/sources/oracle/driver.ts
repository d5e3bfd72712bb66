// The only file that calls oracledb. The rest of the source sees SQL text going in, and plain values coming out.
import { AsyncLocalStorage } from 'node:async_hooks';
import { generateKeyPairSync } from 'node:crypto';
import { subscribe } from 'node:diagnostics_channel';
import { addAbortListener } from 'node:events';
import type { Socket } from 'node:net';
import oracledb from 'oracledb';
import { abortable } from '../../base/async/deadline.ts';
import type { Millis } from '../../base/units.ts';
import type { Credentials } from '../source.ts';

/** A NUMBER is text, with every digit. */
export type Cell = string | number | boolean | Buffer | null;

/** A number is bound as a BINARY_DOUBLE, and `national` text as an NVARCHAR2. */
export type Bind = string | number | boolean | Buffer | null | { national: string };

export interface ResultColumn {
  name: string;
  /** Oracle's name for it, like VARCHAR2, without a size. */
  type: string;
  /** The most that a value can have, unless it is a LOB. For text that is sized in characters, it counts those. */
  bytes: number;
  /** For a TIMESTAMP, the digits of its fraction. */
  precision?: number;
  scale?: number;
  nullable?: boolean;
}

const READ_BATCH = 1024;
const LOG_OFF_TIMEOUT = 1000;
/** What a number or a time takes as text. */
const SMALL_VALUE = 64;

const FETCH_AS = new Map<unknown, { type: oracledb.DbType }>([
  [oracledb.DB_TYPE_NUMBER, { type: oracledb.DB_TYPE_VARCHAR }],
  [oracledb.DB_TYPE_CLOB, { type: oracledb.DB_TYPE_VARCHAR }],
  [oracledb.DB_TYPE_NCLOB, { type: oracledb.DB_TYPE_VARCHAR }],
  [oracledb.DB_TYPE_BLOB, { type: oracledb.DB_TYPE_RAW }],
]);

/**
 * The driver's `connectTimeout` ends when the listener accepts, and it has no call that stops a login. If the server
 * then hangs, each try would keep a socket, and a process at the server, for good. So a login's sockets are noted as
 * Node makes them, and are closed when its signal aborts.
 *
 * A socket is closed with an error, since the driver notices no other close. It would else write to that socket when the
 * login is garbage collected, and the error from that finalizer would end the process.
 */
const loginSignal = new AsyncLocalStorage<AbortSignal>();
subscribe('net.client.socket', (message) => {
  const signal = loginSignal.getStore();
  const { socket } = message as { socket: Socket };
  if (signal) addAbortListener(signal, () => socket.on('error', () => {}).destroy(new Error('the login was given up')));
});

export class OracleConnection {
  readonly #connection: oracledb.Connection;
  #closed?: Promise<void>;

  private constructor(connection: oracledb.Connection) {
    this.#connection = connection;
  }

  /** `timeout` is for each address. `signal` ends the whole login, and must not abort once that has succeeded. */
  static async open(
    connectString: string,
    credentials: Credentials,
    timeout: Millis,
    signal: AbortSignal,
  ): Promise<OracleConnection> {
    const options = {
      connectString,
      user: credentials.username,
      password: credentials.password,
      walletContent: credentials.ca && asWallet(credentials.ca),
      walletPassword: credentials.walletPassword,
      // After this long, a listener that does not answer gives way to the next address.
      connectTimeout: Math.max(1, Math.floor(timeout / 1000)),
      // TCP keep-alive, in minutes.
      expireTime: 1,
      program: 'dimtable',
    };
    return new OracleConnection(await loginSignal.run(signal, () => oracledb.getConnection(options)));
  }

  get open(): boolean {
    return !this.#closed && this.#connection.isHealthy();
  }

  /** Runs a statement that has no result. Nothing is ever committed. */
  async run(sql: string): Promise<void> {
    await this.#connection.execute(sql);
  }

  /** A query's rows, a round trip's at a time. `begin` is given its columns first. */
  async *batches(
    sql: string,
    binds: Bind[],
    batchSize: number,
    begin?: (columns: ResultColumn[]) => void,
  ): AsyncGenerator<Cell[][]> {
    const { resultSet, metaData = [] } = await this.#connection.execute<Cell[]>(sql, binds.map(typed), {
      resultSet: true,
      fetchArraySize: batchSize,
      prefetchRows: batchSize,
      fetchTypeHandler: ({ dbType }) => FETCH_AS.get(dbType),
    });
    const rows = resultSet as oracledb.ResultSet<Cell[]>;
    try {
      begin?.(metaData.map(resultColumn));
      for (;;) {
        const batch = await rows.getRows(batchSize);
        if (this.#closed) throw new Error('the connection was closed');
        if (batch.length === 0) return;
        yield batch;
      }
    } finally {
      if (this.open) await rows.close();
    }
  }

  /** The rows of a query whose result is small. */
  async read(sql: string, binds: Bind[], begin?: (columns: ResultColumn[]) => void): Promise<Cell[][]> {
    const rows: Cell[][] = [];
    for await (const batch of this.batches(sql, binds, READ_BATCH, begin)) rows.push(...batch);
    return rows;
  }

  /** The columns of a query that has no WHERE of its own. It proves the right to read them, and reads no row. */
  async describe(select: string, where?: string): Promise<ResultColumn[]> {
    const columns: ResultColumn[] = [];
    await this.read(`${select} WHERE ${where ? `${where} AND ` : ''}1 = 0`, [], (given) => columns.push(...given));
    return columns;
  }

  /** Logs off, which rolls back. */
  close(): Promise<void> {
    this.#closed ??= this.#end(this.#connection.close());
    return this.#closed;
  }

  /** Ends the call under way. It sends a break first: a server does not notice a closed socket while it computes. */
  abandon(): void {
    this.#closed ??= this.#end(this.#connection.break());
  }

  /** The driver's `close` and `callTimeout` wait for the server, so this does what its own pool does to a hung one. */
  async #end(farewell: Promise<void>): Promise<void> {
    await abortable(farewell, AbortSignal.timeout(LOG_OFF_TIMEOUT)).catch(() => {});
    (this.#connection as { _impl?: { nscon: { forceDisconnect(): void } } })._impl?.nscon.forceDisconnect();
  }
}

function resultColumn(column: oracledb.Metadata<Cell[]>): ResultColumn {
  const { name, dbTypeName, byteSize = 0, precision, scale, nullable } = column;
  const type = dbTypeName ?? 'unknown';
  return { name, type, bytes: Math.max(byteSize, SMALL_VALUE), precision, scale, nullable };
}

function typed(bind: Bind): oracledb.BindParameter {
  if (typeof bind === 'number') return { val: bind, type: oracledb.DB_TYPE_BINARY_DOUBLE };
  if (bind && typeof bind === 'object' && 'national' in bind)
    return { val: bind.national, type: oracledb.DB_TYPE_NVARCHAR };
  return { val: bind };
}

/**
 * The driver trusts a CA only from a wallet, and refuses a wallet with no private key. One of a kind that CAs do not
 * use pairs with no certificate, so it is never presented.
 */
function asWallet(pem: string): string {
  if (pem.includes('PRIVATE KEY-----')) return pem;
  return `${pem}\n${generateKeyPairSync('ed448').privateKey.export({ type: 'pkcs8', format: 'pem' })}`;
}
