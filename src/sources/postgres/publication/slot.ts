import { randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';
import pg from 'pg';
import { abortable, LONGEST_TIMER } from '../../../base/async/deadline.ts';
import { free } from '../../../base/memory.ts';
import { asProblem } from '../../../base/problem.ts';
import type { Millis } from '../../../base/units.ts';
import { FeedLost } from '../../feed.ts';
import type { SourceOptions } from '../../source.ts';
import { cancel } from '../cancel.ts';
import { type PostgresSpec, postgresProblem } from '../errors.ts';
import { logIn } from '../login.ts';
import { assignments } from '../styles.ts';
import { PgOutput, type Transactions } from './pgoutput.ts';

/** A server says how far it has read before it sleeps. One that is too busy to sleep is asked this often. */
const ASK_INTERVAL: Millis = 10;
/** After a chunk of this size, the event loop gets a turn. */
const LARGE_CHUNK = 16 * 1024;

/** A temporary replication slot and its stream. The server drops the slot when the connection ends, however it does. */
export class Slot {
  readonly name: string = `dimtable_${randomBytes(8).toString('hex')}`;
  readonly publications: ReadonlySet<string>;
  /** Every commit up to this place in the log has been read, or is from before the slot. */
  position = 0n;
  /** How many of the reader's pings have gone out since the server last sent anything. */
  unanswered = 0;
  /** Why the stream has ended. */
  lost?: FeedLost;
  onLost?: (why: FeedLost) => void;
  readonly #client: pg.Client;
  readonly #socket: Socket;
  readonly #spec: PostgresSpec;
  readonly #waiters = new Set<{ position: bigint; wake(): void }>();
  #asking?: NodeJS.Timeout;

  private constructor(client: pg.Client, spec: PostgresSpec, publications: string[]) {
    this.#client = client;
    this.#socket = client.connection.stream as Socket;
    this.#spec = spec;
    this.publications = new Set(publications);
    client.on('error', (error) => this.#fail(error));
  }

  /** The server first waits for every open transaction that has written, and for each at most `wait`. */
  static async create(
    options: SourceOptions,
    publications: string[],
    wait: Millis,
    signal: AbortSignal,
  ): Promise<Slot> {
    const client = await logIn(options, signal, { replication: 'database' });
    const slot = new Slot(client, options.table.source as PostgresSpec, publications);
    const limits = [`lock_timeout = ${Math.min(Math.ceil(wait), LONGEST_TIMER)}`, 'statement_timeout = 0'];
    try {
      await abortable(client.query([...assignments(), ...limits].map((each) => `SET ${each}`).join('; ')), signal);
      const create = `CREATE_REPLICATION_SLOT ${slot.name} TEMPORARY LOGICAL pgoutput NOEXPORT_SNAPSHOT`;
      const [high, low] = (await abortable(client.query(create), signal)).rows[0].consistent_point.split('/');
      slot.position = (BigInt(`0x${high}`) << 32n) + BigInt(`0x${low}`);
      return slot;
    } catch (error) {
      // A server that waits for a transaction does not notice a closed connection.
      if (signal.aborted && !slot.lost) void cancel(client);
      slot.close();
      throw error;
    }
  }

  /** Streams the commits after `from`, or after the slot's own start if that is later. */
  start(from: bigint, transactions: Transactions): void {
    if (from > this.position) this.position = from;
    // pg would hold a row of any size, and make an object for each, so it is shown only the other messages.
    const [other] = this.#socket.listeners('data') as [(message: Buffer) => void];
    const output = new PgOutput(transactions, { other, advance: (...news) => this.#advance(...news) });
    this.#socket.removeAllListeners('data').on('data', (chunk: Buffer) => this.#receive(chunk, output));
    // A replication command knows no escape but the doubled quote.
    const names = [...this.publications].map(pg.escapeIdentifier).join().replaceAll("'", "''");
    const place = [this.position >> 32n, this.position & 0xffff_ffffn].map((half) => half.toString(16)).join('/');
    this.#client
      .query(`START_REPLICATION SLOT ${this.name} LOGICAL ${place} (proto_version '1', publication_names '${names}')`)
      .then(
        () => this.close(new FeedLost('the server ended its replication slot')),
        (error) => this.#fail(error),
      );
  }

  /** Resolves when every commit up to this place has been read, or the slot has closed. */
  async reach(position: bigint, signal: AbortSignal): Promise<void> {
    if (this.lost || this.position >= position) return;
    const waiter = { position, wake() {} };
    this.#waiters.add(waiter);
    this.#asking ??= setInterval(() => this.acknowledge(true), ASK_INTERVAL);
    try {
      await abortable(new Promise<void>((resolve) => Object.assign(waiter, { wake: resolve })), signal);
    } finally {
      this.#waiters.delete(waiter);
      if (this.#waiters.size === 0) {
        clearInterval(this.#asking);
        this.#asking = undefined;
      }
    }
  }

  /** Lets the server drop the WAL that has been read. No later connection can ask for it again. */
  acknowledge(wantsReply: boolean): void {
    // A server that is not reading has enough of these.
    if (this.lost || this.#socket.writableLength > 0) return;
    // A standby's status: written, flushed and applied, its clock, and whether it wants a keepalive at once.
    const status = Buffer.alloc(34);
    status.write('r');
    for (const at of [1, 9, 17]) status.writeBigUInt64BE(this.position, at);
    status[33] = Number(wantsReply);
    (this.#client.connection as pg.Connection & { sendCopyFromChunk(chunk: Buffer): void }).sendCopyFromChunk(status);
  }

  close(why: FeedLost = givenUp()): void {
    if (this.lost) return;
    this.lost = why;
    this.#socket.destroy();
    this.onLost?.(why);
    for (const { wake } of this.#waiters) wake();
  }

  #fail(error: unknown): void {
    this.close(new FeedLost(`its replication slot was lost: ${postgresProblem(this.#spec, error).cause}`));
  }

  #receive(chunk: Buffer, output: PgOutput): void {
    if (this.lost) return;
    this.unanswered = 0;
    try {
      output.read(chunk);
    } catch (error) {
      this.close(new FeedLost(asProblem(error).cause));
    }
    if (chunk.length < LARGE_CHUNK) return;
    if (chunk.length === chunk.buffer.byteLength) free(chunk);
    this.#socket.pause();
    setImmediate(() => this.#socket.resume());
  }

  #advance(position: bigint, mustReply: boolean): void {
    if (position > this.position) this.position = position;
    if (mustReply) this.acknowledge(false);
    for (const waiter of this.#waiters) if (waiter.position <= position) waiter.wake();
  }
}

export function givenUp(): FeedLost {
  return new FeedLost('its replication slot was given up');
}
