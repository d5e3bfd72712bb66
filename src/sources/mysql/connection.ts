// The only file that calls mysql2. It logs in and frames packets; rows reach the caller as the server's own bytes.
import { randomBytes } from 'node:crypto';
import { connect, type Socket } from 'node:net';
import mysql from 'mysql2';
import { type Address, parseAddress } from '../../base/address.ts';
import { abortable } from '../../base/async/deadline.ts';
import { Problem } from '../../base/problem.ts';
import { SECOND } from '../../base/units.ts';
import { lacksTls, modeInForce, tlsChecks } from '../../table/kinds/ssl-modes.ts';
import { lacksKey } from '../credentials/secrets.ts';
import type { Credentials, SourceOptions } from '../source.ts';
import { errorNumber, type MysqlSpec, mysqlProblem } from './errors.ts';
import { HANDSHAKE_COLLATION, type Session, sqlModeOf, startSession } from './session.ts';
import { PacketRow } from './wire.ts';

export type Field = mysql.FieldPacket & { extendedTypeName?: string; extendedFormat?: string };

export interface Statement {
  sql: string;
  /** A date that the server copies to a temporary table must stay as it is stored. */
  exactCopies?: boolean;
}

export interface Result {
  fields: Field[];
  rows: (string | null)[][];
}
export type Query = (statement: string | Statement) => Promise<Result>;

type Purpose = 'session' | 'catalog' | 'scan' | 'lookup' | 'query' | 'follow';

export interface Reading {
  /** Goes into a comment, by which the server's process list and logs show what a statement is for. */
  purpose: Purpose;
  /** Called for each chunk from the server, with the size of the row that it ends in, so far as that is known. */
  chunk?(rowBytes: number): void;
  /** Called before the first row. What it gives is filled anew for each. */
  begin(fields: Field[]): PacketRow;
  row(row: PacketRow): void;
}

/** What this file needs of mysql2's insides. */
interface Packet {
  buffer: Buffer;
  offset: number;
  end: number;
  isEOF(): boolean;
}
type RowState = (this: unknown, packet: Packet, connection: unknown) => unknown;
type Driver = mysql.Connection & { stream: Socket; packetParser: { length: number; largePacketLength: number } };

const CANCEL_TIMEOUT = 5 * SECOND;

export class MysqlConnection {
  open = true;
  session!: Session;
  readonly #options: SourceOptions;
  readonly #socket: Socket;
  readonly #driver: Driver;
  /** Marks this connection's statements, so that `#cancel` can find them. */
  readonly #tag = randomBytes(8).toString('hex');
  /** Fails the call under way. A query that is read row by row is not told when its connection ends. */
  #fail: (error: unknown) => void = () => {};
  #cancelled?: Promise<void>;
  /** What the session's `sql_mode` is set for. A statement that needs the other sets it first. */
  #exactCopies = false;

  static async open(options: SourceOptions, signal: AbortSignal): Promise<MysqlConnection> {
    const connection = await MysqlConnection.#logIn(options, signal);
    try {
      connection.session = await startSession((sql) => connection.query(sql, signal, 'session'));
      return connection;
    } catch (error) {
      void connection.close();
      throw error;
    }
  }

  static #logIn(options: SourceOptions, signal: AbortSignal): Promise<MysqlConnection> {
    const { table, login } = options;
    const spec = table.source as MysqlSpec;
    return login(async (credentials) => {
      if (credentials.password && !credentials.username) throw lacksKey(table, 'usernameKey');
      const mode = modeInForce(spec.sslMode, credentials.ca);
      const attempt = (ssl?: mysql.SslOptions) => new MysqlConnection(options, credentials, ssl).#connect(signal);
      // The driver gives these codes before it sends the password, so the second try is no second login.
      const mayDoWithoutTls = ({ code = '' }) =>
        (mode === 'prefer' || mode === 'allow') && /^HANDSHAKE_(NO_SSL_SUPPORT|SSL_ERROR)$/.test(code);
      return attempt(mode === 'disable' ? undefined : tlsOptions(mode, credentials))
        .catch((error) => (!signal.aborted && mayDoWithoutTls(error) ? attempt() : Promise.reject(error)))
        .catch((error) => Promise.reject(loginProblem(spec, error)));
    }, signal);
  }

  private constructor(options: SourceOptions, { username = 'root', password }: Credentials, ssl?: mysql.SslOptions) {
    const { endpoint, database } = options.table.source as MysqlSpec;
    const address = parseAddress(endpoint) as Address;
    this.#options = options;
    this.#socket = connect({ ...address, noDelay: true, keepAlive: true, keepAliveInitialDelay: 30 * SECOND });
    // For an IP address the driver tells TLS no host, and Node would check the certificate against "localhost".
    Object.assign(this.#socket, { _host: address.host });
    this.#driver = mysql.createConnection({
      ...address,
      stream: this.#socket,
      user: username,
      password,
      database,
      ssl,
      charset: HANDSHAKE_COLLATION.toUpperCase(),
      flags: ['-LOCAL_FILES', '-IGNORE_SPACE'],
      // Without TLS, caching_sha2_password encrypts the password with a key that the server sends.
      allowPublicKeyRetrieval: true,
      connectAttributes: { program_name: 'dimtable' },
      connectTimeout: 0,
      disableEval: true,
    }) as Driver;
    this.#driver.on('error', (error) => this.#break(error));
  }

  /** Runs one statement, and gives its whole result as text. */
  async query(statement: string | Statement, signal: AbortSignal, purpose: Purpose = 'catalog'): Promise<Result> {
    const result: Result = { fields: [], rows: [] };
    await this.read(typeof statement === 'string' ? { sql: statement } : statement, signal, {
      purpose,
      begin(fields) {
        result.fields = fields;
        return new PacketRow(fields.map(() => undefined));
      },
      row: (row) => void result.rows.push(result.fields.map((_, i) => row.text(i))),
    });
    return result;
  }

  /** Runs one statement. An abort, or what `reading` throws, ends it at the server too, and the connection with it. */
  async read({ sql, exactCopies = false }: Statement, signal: AbortSignal, reading: Reading): Promise<void> {
    if (exactCopies !== this.#exactCopies) {
      const setting = `SET sql_mode = ${sqlModeOf(this.session, exactCopies)}`;
      await this.#run(setting, signal, { purpose: 'session', begin: () => new PacketRow([]), row() {} });
      this.#exactCopies = exactCopies;
    }
    await this.#run(sql, signal, reading);
  }

  async #run(sql: string, signal: AbortSignal, reading: Reading): Promise<void> {
    signal.throwIfAborted();
    const { stream, packetParser } = this.#driver;
    const afterChunk = () => {
      try {
        reading.chunk?.(packetParser.largePacketLength + packetParser.length);
      } catch (error) {
        this.#break(error);
      }
    };
    stream.on('data', afterChunk);
    const done = new Promise<void>((resolve, reject) => {
      this.#fail = reject;
      const query = this.#driver.query(`/* dimtable ${reading.purpose} ${this.#tag} */ ${sql}`);
      let row: PacketRow;
      query.on('error', reject).on('end', resolve);
      query.on('fields', (fields?: Field[]) => {
        if (fields) row = reading.begin(fields);
      });
      // The driver would make an object for each value, so its state for a row is replaced. What that throws comes
      // back as the connection's error.
      const states = query as unknown as { row: RowState };
      const last = states.row;
      states.row = function next(packet, connection) {
        if (packet.isEOF()) return last.call(this, packet, connection);
        row.split(packet.buffer, packet.offset, packet.end);
        reading.row(row);
        return next;
      };
    });
    try {
      await abortable(done, signal);
    } catch (error) {
      // A statement that the server refused leaves the connection fit for use.
      if (this.open && errorNumber(error) !== undefined && !isLost(error)) throw error;
      this.#destroy();
      // A lookup whose rows are flowing ends by itself, at its next write. What is asked of a session or a log takes no time.
      if (reading.purpose === 'scan' || (signal.aborted && !['session', 'follow'].includes(reading.purpose))) {
        this.#cancelled = this.#cancel();
      }
      throw error;
    } finally {
      stream.off('data', afterChunk);
    }
  }

  /** Sends a command of the protocol, and gives the bytes that come back. The driver sees none, and is of no more use. */
  takeOver(command: Buffer): AsyncIterable<Buffer> {
    const { stream } = this.#driver;
    const header = Buffer.alloc(4);
    header.writeUIntLE(command.length, 0, 3);
    stream
      .removeAllListeners('data')
      .pause()
      .write(Buffer.concat([header, command]));
    return stream;
  }

  /** Sends Quit, which spares the server's log an "aborted connection", but does not wait for the server. */
  async close(): Promise<void> {
    if (this.open) this.#driver.end(() => {});
    this.#destroy();
    await this.#cancelled;
  }

  #break(error: unknown): void {
    this.#destroy();
    this.#fail(error);
  }

  #destroy(): void {
    this.open = false;
    this.#driver.stream.destroy();
    this.#socket.destroy();
  }

  async #connect(signal: AbortSignal): Promise<MysqlConnection> {
    const connected = new Promise((resolve, reject) => {
      this.#fail = reject;
      this.#driver.once('connect', resolve);
    });
    await abortable(connected, signal).catch((error) => {
      this.#destroy();
      throw error;
    });
    return this;
  }

  /**
   * A server does not notice a closed connection while it computes. The statement is found by its tag, since behind a
   * load balancer, or after a restart, this connection's id may be another's.
   */
  async #cancel(): Promise<void> {
    const signal = AbortSignal.timeout(CANCEL_TIMEOUT);
    // The login gate is held until the second connection has closed, so that a pod has only one of these at a time.
    const login: SourceOptions['login'] = (connect) =>
      this.#options.login(async (credentials) => {
        const other = await connect(credentials);
        await (other as MysqlConnection).#kill(this.#tag, signal);
        return other;
      }, signal);
    await MysqlConnection.#logIn({ ...this.#options, login }, signal).catch(() => {});
  }

  /** Ends the statement that has this tag, and then this connection. */
  async #kill(tag: string, signal: AbortSignal): Promise<void> {
    const tagged = `id <> CONNECTION_ID() AND info LIKE '/* dimtable % ${tag} */%'`;
    await this.query(`SELECT id FROM information_schema.processlist WHERE ${tagged} LIMIT 1`, signal, 'session')
      .then(({ rows: [found] }) => found && this.query(`KILL ${Number(found[0])}`, signal, 'session'))
      .catch(() => {})
      .finally(() => this.close());
  }
}

/** Whether the server closes the connection after this error. */
function isLost(error: unknown): boolean {
  return errorNumber(error) === 1927 || ((error as { sqlState?: string }).sqlState ?? '').startsWith('08');
}

function loginProblem(spec: MysqlSpec, error: { code?: string }): Problem {
  if (error.code !== 'HANDSHAKE_NO_SSL_SUPPORT') return mysqlProblem(spec, error);
  return new Problem('SourceUnavailable', `MySQL at ${spec.endpoint}: ${lacksTls(spec.sslMode)}`);
}

function tlsOptions(mode: string, { ca }: Credentials): mysql.SslOptions {
  const { chain, host } = tlsChecks(mode, ca);
  return { ca, verifyIdentity: host, rejectUnauthorized: chain };
}
