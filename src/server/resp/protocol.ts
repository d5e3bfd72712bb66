import { Problem } from '../../base/problem.ts';
import type { Cache } from '../../cache/cache.ts';
import { findInTime } from '../../cache/late-rows.ts';
import { answerTooLarge, MAX_ANSWER } from '../../cache/limits.ts';
import { Lookup } from '../../cache/lookup.ts';
import type { Catalog } from '../catalog.ts';
import type { Connection, Protocol, Step } from '../connection/connection.ts';
import type { Input } from '../connection/input.ts';
import { takeBatch } from '../connection/look-up.ts';
import { Command, CommandParser } from './command.ts';
import { type ClientState, checkArity, handshakeReply } from './handshake.ts';
import { Keyspace } from './keyspace.ts';
import { checkFields, isRead, type Read, readOf } from './reads.ts';
import { ROWS, writeReply } from './replies.ts';
import { FRAMING, OK, problemReply, writeFound } from './resp.ts';
import { hasPlainKeys, readOfSource } from './source-port.ts';
import { Transaction } from './transaction.ts';

/** So many pipelined GETs are looked up as one batch. */
const MAX_RUN = 128;
/** Names as little-endian words, in lower case. */
const GET = 0x746567;
const MGET = 0x7465676d;

const command = new Command();
/** Where each GET of a run ends in the input. */
const runEnds = new Int32Array(MAX_RUN);
let lastClientId = 0;

/** The Redis protocol, on one connection. */
export class RedisProtocol implements Protocol {
  readonly #connection: Connection;
  readonly #keyspace: Keyspace;
  readonly #totals: { redisCommands: number };
  readonly #parser = new CommandParser();
  readonly #state: ClientState = { id: ++lastClientId, version: 2 };
  #transaction: Transaction | undefined;

  /** `table` is given on that table's own port. */
  constructor(connection: Connection, catalog: Catalog, totals: { redisCommands: number }, table?: string) {
    this.#connection = connection;
    this.#keyspace = new Keyspace(catalog, table);
    this.#totals = totals;
  }

  step(input: Input): Step {
    let end = -1;
    try {
      if (this.#transaction) return this.#queue(this.#transaction, input);
      if (!this.#parser.read(input, input.at, command)) return 'incomplete';
      end = command.end;
      if (isGet(input) && this.#getRun(input)) return 'answered';
      if (command.count > 0 && !this.#execute(input)) return 'no room';
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      this.#connection.send(problemReply(error));
    }
    this.#totals.redisCommands++;
    if (end < 0) this.#connection.finish();
    else input.at = end;
    return 'answered';
  }

  #queue(transaction: Transaction, input: Input): Step {
    if (!this.#parser.read(input, input.at + transaction.length, command)) return 'incomplete';
    this.#connection.send(transaction.take(command, input));
    if (transaction.ended) this.#transaction = undefined;
    return 'answered';
  }

  /** Answers a run of GETs at the start of the input. Where it answers none, `command` is the first one again. */
  #getRun(input: Input): boolean {
    const table = this.#keyspace.redisTable();
    if (table && !hasPlainKeys(table)) return false;
    const connection = this.#connection;
    const { batch, out } = connection.shared;
    const cache = this.#gatherRun(input);
    let done = 0;
    if (this.#findRun(cache)) {
      if (this.#mayWriteFound(cache)) {
        cache.count(batch);
        writeFound(cache.layout, batch, this.#state.version, out);
        done = batch.count;
      } else if (connection.mayHold(Lookup.bytesFor(batch))) {
        // Each has its own reply, which may be an error; their keys still wait, or go to the source, together.
        for (; done < batch.count; done++) {
          const lookup = new Lookup(connection, 1);
          lookup.take(this.#keyspace.served, batch, done, done + 1, 0);
          connection.sendAfter(lookup, writeReply(ROWS.one, lookup, this.#state.version, out));
        }
      }
    }
    if (done > 0) input.at = runEnds[done - 1] as number;
    else this.#parser.read(input, input.at, command);
    this.#totals.redisCommands += done;
    return done > 0;
  }

  #gatherRun(input: Input): Cache {
    const { batch } = this.#connection.shared;
    const keyspace = this.#keyspace;
    const { starts, ends } = command;
    const cache = keyspace.cacheFor(input, starts[1] as number, ends[1] as number);
    batch.clear(cache.integers);
    do {
      runEnds[batch.count] = command.end;
      batch.add(input.view, (starts[1] as number) + keyspace.prefixLength, ends[1] as number);
    } while (
      batch.count < MAX_RUN &&
      this.#parser.peek(input, command.end, command) &&
      isGet(input) &&
      keyspace.hasPrefix(input, starts[1] as number, ends[1] as number)
    );
    return cache;
  }

  /** False where the rows together pass the limit for one answer, which each alone may not. */
  #findRun(cache: Cache): boolean {
    try {
      findInTime(this.#keyspace.served, cache, this.#connection.shared.batch);
      return true;
    } catch (error) {
      if (error instanceof Problem) return false;
      throw error;
    }
  }

  #mayWriteFound({ table }: Cache): boolean {
    const { simple, jsonLength, count } = this.#connection.shared.batch;
    return simple && !table.traits.bareValue && this.#connection.mayWrite(jsonLength + count * FRAMING);
  }

  /** False where the reply has no room yet. */
  #execute(input: Input): boolean {
    const connection = this.#connection;
    const name = isNamed(input, MGET, 4) ? 'MGET' : command.word(input, 0).toUpperCase();
    const table = this.#keyspace.redisTable();
    if (isRead(name, command)) {
      return this.#read(table ? readOfSource(name, command, input, table) : readOf(name, command, input), input);
    }
    if (name === 'ECHO' || name === 'PING') {
      checkArity(name, command.count - 1, name === 'ECHO' ? 1 : 0, 1);
      if (command.count === 2) return this.#echo(command.bytes(input, 1));
      connection.send('+PONG\r\n');
    } else if (name === 'MULTI') {
      connection.send(OK);
      this.#transaction = new Transaction();
    } else if (name === 'QUIT') {
      connection.send(OK);
      connection.finish();
    } else {
      const words = Array.from({ length: Math.min(command.count, 16) }, (_, i) => command.word(input, i));
      connection.send(handshakeReply(this.#state, words, table?.traits.redisLayout?.db));
    }
    return true;
  }

  #echo(text: Buffer): boolean {
    if (!this.#connection.mayHold(text.length)) return false;
    this.#connection.send(Buffer.concat([Buffer.from(`$${text.length}\r\n`), text, Buffer.from('\r\n')]));
    return true;
  }

  #read(read: Read, input: Input): boolean {
    const connection = this.#connection;
    const { batch, out } = connection.shared;
    const { version } = this.#state;
    const cache = read.keyOf ? this.#findOwn(input, read, read.keyOf) : this.#find(input, read.first, read.last);
    checkFields(read, command, input, cache.table);
    const oneTable = batch.count === read.last - read.first;
    if (oneTable && read.render === ROWS.many && this.#mayWriteFound(cache)) {
      cache.count(batch);
      out.ascii(`*${batch.count}\r\n`);
      writeFound(cache.layout, batch, version, out);
      return true;
    }
    // What the reply keeps of the arguments after its keys.
    const kept = read.last < command.count ? 4 * (command.end - (command.ends[read.last - 1] as number)) : 0;
    if (!connection.mayHold(kept)) return false;
    const lookup = oneTable ? takeBatch(connection, this.#keyspace.served, batch) : this.#takeMixed(input, read);
    if (lookup) connection.sendAfter(lookup, writeReply(read.render, lookup, version, out), kept);
    return lookup !== undefined;
  }

  /** Looks up the arguments from `first` on, as far as they are keys of one table. */
  #find(input: Input, first: number, last: number): Cache {
    const { batch } = this.#connection.shared;
    const keyspace = this.#keyspace;
    const { starts, ends } = command;
    const cache = keyspace.cacheFor(input, starts[first] as number, ends[first] as number);
    let until = first + 1;
    while (until < last && keyspace.hasPrefix(input, starts[until] as number, ends[until] as number)) until++;
    batch.clear(cache.integers);
    batch.addAll(input.view, starts, ends, first, until, keyspace.prefixLength);
    findInTime(keyspace.served, cache, batch);
    return cache;
  }

  #findOwn(input: Input, { first, last }: Read, keyOf: NonNullable<Read['keyOf']>): Cache {
    const { batch } = this.#connection.shared;
    const cache = this.#keyspace.ownCache();
    batch.clear(cache.integers);
    for (let i = first; i < last; i++) batch.addRaw(keyOf(command.bytes(input, i)));
    findInTime(this.#keyspace.served, cache, batch);
    return cache;
  }

  /** Keys of several tables are found twice: for their size, then to be taken. */
  #takeMixed(input: Input, { first, last }: Read): Lookup | undefined {
    const { batch } = this.#connection.shared;
    let bytes = 0;
    let jsonLength = 0;
    for (let at = first; at < last; at += batch.count) {
      this.#find(input, at, last);
      bytes += Lookup.bytesFor(batch);
      jsonLength += batch.jsonLength;
      if (jsonLength > MAX_ANSWER) throw answerTooLarge();
    }
    if (!this.#connection.mayHold(bytes)) return undefined;
    const lookup = new Lookup(this.#connection, last - first);
    for (let at = first; at < last; at += batch.count) {
      this.#find(input, at, last);
      lookup.take(this.#keyspace.served, batch, 0, batch.count, at - first);
    }
    return lookup;
  }
}

function isGet(input: Input): boolean {
  return command.count === 2 && isNamed(input, GET, 3);
}

function isNamed({ view }: Input, name: number, length: number): boolean {
  const start = command.starts[0] as number;
  if ((command.ends[0] as number) - start !== length) return false;
  return ((view.getInt32(start, true) | 0x20202020) & (-1 >>> (32 - 8 * length))) === name;
}
