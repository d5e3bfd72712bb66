import { randomInt, randomUUID } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { free } from '../../../base/memory.ts';
import { messageOf, Problem } from '../../../base/problem.ts';
import { formatDuration, MINUTE, type Millis, SECOND } from '../../../base/units.ts';
import { FeedLost } from '../../feed.ts';
import type { MysqlConnection } from '../connection.ts';
import { damaged } from './bytes.ts';
import { DumpEnded, FORMAT_DESCRIPTION, HEARTBEATS, readEvents } from './events.ts';
import type { Place } from './place.ts';
import { type Server, SILENCE } from './server.ts';
import { LACKS_RIGHT, noRight } from './set-up.ts';
import type { Transactions } from './transactions.ts';

const BINLOG_DUMP = 0x12;
/** An idle server sends an event this often. */
export const HEARTBEAT: Millis = SECOND;
const CANNOT_READ_LOG = [1236, 1373];
/** MariaDB sends its own kinds of event only to a reader that says that it knows them. */
const KNOWS_GTIDS = 4;

/** The connection on which the server sends its binlog. It can be opened again, and goes on where it was. */
export class Dump {
  /** Emits `moved` after each event and when the connection ends, and `ended` then too. */
  readonly events: EventEmitter = new EventEmitter().setMaxListeners(0);
  /** Why the connection has ended. After FeedLost no other can go on. */
  failure?: Problem;
  readonly #transactions: Transactions;
  /** A server cuts off a reader when another comes with its id. So the id is random, and is kept for the next connection. */
  readonly #id = randomInt(2 ** 30, 2 ** 32);
  readonly #uuid = randomUUID();
  #connection?: MysqlConnection;
  #hasBegun = false;
  /** A server sends nothing while it reads a huge event from its disk, so each silence doubles this, until a heartbeat. */
  #patience = SILENCE;

  constructor(transactions: Transactions) {
    this.#transactions = transactions;
  }

  get isOpen(): boolean {
    return this.#connection !== undefined;
  }

  /** Resolves when the server has begun to send the file. */
  open(server: Server): Promise<void> {
    return server.connect(async (connection, signal) => {
      try {
        await connection.query(this.#settings(), signal, 'session');
        this.#transactions.rewind();
        const chunks = connection.takeOver(this.#command(this.#transactions.place));
        [this.#connection, this.failure, this.#hasBegun] = [connection, undefined, false];
        void this.#read(connection, chunks);
        while (!this.#hasBegun && !this.failure) await once(this.events, 'moved', { signal });
        if (this.failure) throw this.failure;
      } catch (error) {
        void connection.close();
        throw error;
      }
    });
  }

  async close(): Promise<void> {
    await this.#connection?.close();
  }

  /** MySQL has renamed these variables, and MariaDB has not. */
  #settings(): string {
    const values = { binlog_checksum: "'CRC32'", heartbeat_period: HEARTBEAT * 1e6 };
    const both = Object.entries(values).flatMap(([name, value]) => [
      `@master_${name} = ${value}`,
      `@source_${name} = ${value}`,
    ]);
    return `SET ${both}, @slave_uuid = '${this.#uuid}', @replica_uuid = '${this.#uuid}', @mariadb_slave_capability = ${KNOWS_GTIDS}`;
  }

  #command({ file, offset }: Place): Buffer {
    if (offset >= 2 ** 32) throw new FeedLost('the binlog cannot be read from a place past 4 GiB in its file');
    const head = Buffer.alloc(11);
    head[0] = BINLOG_DUMP;
    head.writeUInt32LE(offset, 1);
    head.writeUInt32LE(this.#id, 7);
    return Buffer.concat([head, Buffer.from(file)]);
  }

  async #read(connection: MysqlConnection, chunks: AsyncIterable<Buffer>): Promise<void> {
    const error = await readEvents(this.#watched(chunks, connection), {
      inner: (event) => this.#transactions.inner(event),
      event: (event) => {
        this.#transactions.event(event);
        this.#hasBegun ||= event.type === FORMAT_DESCRIPTION;
        if (HEARTBEATS.includes(event.type)) this.#patience = SILENCE;
        this.events.emit('moved');
      },
    }).catch((error) => error);
    void connection.close();
    this.#connection = undefined;
    this.failure = problemOf(error);
    this.events.emit('ended');
    this.events.emit('moved');
  }

  /** The connection's chunks. Its end, its failure and its silence are each a Problem. */
  async *#watched(chunks: AsyncIterable<Buffer>, connection: MysqlConnection): AsyncGenerator<Buffer> {
    let why: string | undefined;
    const giveUp = (): void => {
      why = `it was silent for ${formatDuration(this.#patience)}`;
      this.#patience = Math.min(2 * this.#patience, MINUTE);
      void connection.close();
    };
    let timer = setTimeout(giveUp, this.#patience).unref();
    try {
      for await (const chunk of chunks) {
        clearTimeout(timer);
        yield chunk;
        // Left to the collector, a huge transaction's chunks pile up. A small buffer may be a part of Node's pool.
        if (chunk.length > Buffer.poolSize && chunk.length === chunk.buffer.byteLength) free(chunk);
        timer = setTimeout(giveUp, this.#patience).unref();
      }
    } catch (error) {
      why ??= messageOf(error);
    } finally {
      clearTimeout(timer);
    }
    throw new Problem('SourceUnavailable', `the connection for the binlog was lost: ${why ?? 'the server closed it'}`);
  }
}

function problemOf(error: unknown): Problem {
  if (error instanceof Problem) return error;
  if (!(error instanceof DumpEnded)) return damaged();
  const { number = 0, message } = error;
  if (LACKS_RIGHT.includes(number)) return noRight();
  if (!CANNOT_READ_LOG.includes(number)) return new Problem('SourceUnavailable', message);
  return new FeedLost(
    `the server cannot send its binlog from where it was read: it was purged, reset or damaged (error ${number})`,
  );
}
