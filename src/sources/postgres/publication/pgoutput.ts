// A replication stream with the messages of PostgreSQL's pgoutput, protocol 1, as far as they say which keys changed.
import { formatSize, MiB } from '../../../base/units.ts';
import { FeedLost, replaced } from '../../feed.ts';
import type { TextRow } from '../../source.ts';
import { check, Fields } from './fields.ts';

/** The most that is held at once: a key's value, or a message that is no row. Other values are skipped as they come. */
const MAX_HELD = MiB;
const COPY_DATA = 0x64;
/** Two places in the log, and a time. */
const WAL_DATA_HEADER = 24;

/** A followed table, as the stream sees it. */
export interface Listener {
  /** The names of the key's columns. */
  readonly key: readonly string[];
  /** The tables that hold its rows, by id, each with pg_class's letter for its replica identity. */
  readonly leaves: ReadonlyMap<number, string>;
  /** The texts of a row's key columns, before or after a change. */
  add(texts: TextRow): void;
  lose(why: FeedLost): void;
}

export interface Transactions {
  /** Only committed transactions are sent, each whole, in the order of their commits. */
  begin(xid: number, commitLsn: bigint): void;
  /** Who wants this transaction's changes of a table. */
  listenersOf(tableId: number): readonly Listener[];
  commit(): void;
}

export interface Wire {
  /** Every commit up to this place in the log has been read. */
  advance(position: bigint, mustReply: boolean): void;
  /** A whole message of the server that is not part of the stream, such as an error. */
  other(message: Buffer): void;
}

interface Column {
  name: string;
  inIdentity: boolean;
}

const TOO_LONG = Symbol('too long');

/** The wanted values of a row, by column number. The server leaves out a long one that an update did not change. */
type Tuple = (string | null | undefined | typeof TOO_LONG)[];

/** A step of the parser, which yields when it needs the next chunk. */
type Reading<T = void> = Generator<void, T>;

/** A fault in one table's changes goes to that table's listeners. Only a damaged stream throws. */
export class PgOutput {
  readonly #transactions: Transactions;
  readonly #wire: Wire;
  /** The server describes a table only once, so this has the tables that nobody follows yet too. */
  readonly #columns = new Map<number, Column[]>();
  readonly #parser = this.#messages();
  #bytes: Buffer = Buffer.alloc(0);
  #at = 0;
  /** The bytes that are left of the message. */
  #left = 0;
  /** Where the commit of the open transaction lies. */
  #commitLsn?: bigint;

  constructor(transactions: Transactions, wire: Wire) {
    this.#transactions = transactions;
    this.#wire = wire;
  }

  /** Takes the socket's next bytes, and keeps no reference to them. Throws FeedLost. */
  read(chunk: Buffer): void {
    this.#bytes = this.#bytes.length > 0 ? Buffer.concat([this.#bytes, chunk]) : chunk;
    check(!this.#parser.next().done);
    this.#bytes = Buffer.from(this.#bytes.subarray(this.#at));
    this.#at = 0;
  }

  *#messages(): Reading {
    for (;;) {
      this.#left = 5;
      const at = yield* this.#take(5);
      this.#left = this.#bytes.readUInt32BE(at + 1) - 4;
      if (this.#bytes[at] === COPY_DATA) yield* this.#copyData();
      else this.#wire.other(Buffer.concat([Buffer.from(this.#bytes.subarray(at, at + 5)), (yield* this.#rest()).all]));
      check(this.#left === 0);
    }
  }

  *#copyData(): Reading {
    const kind = yield* this.#letter();
    if (kind === 'k') {
      const at = yield* this.#take(17);
      check(this.#left === 0);
      return this.#wire.advance(this.#bytes.readBigUInt64BE(at), this.#bytes[at + 16] === 1);
    }
    check(kind === 'w');
    const at = yield* this.#take(WAL_DATA_HEADER + 1);
    const type = String.fromCharCode(this.#bytes[at + WAL_DATA_HEADER] as number);
    check((type === 'B') === (this.#commitLsn === undefined));
    if (type === 'I' || type === 'U' || type === 'D') return yield* this.#change(type);
    const fields = yield* this.#rest();
    if (type === 'B') this.#begin(fields);
    else if (type === 'C') this.#commit(fields);
    else if (type === 'R') this.#relation(fields);
    else if (type === 'T') this.#truncate(fields);
    // A type's id, schema and name; an origin's place and name.
    else if (type === 'Y') fields.skip(4).skipName().skipName().end();
    else if (type === 'O') fields.skip(8).skipName().end();
    else check(false);
  }

  #begin(fields: Fields): void {
    this.#commitLsn = fields.lsn();
    const xid = fields.skip(8).number(4);
    fields.end();
    this.#transactions.begin(xid, this.#commitLsn);
  }

  #commit(fields: Fields): void {
    const [start, end] = [fields.skip(1).lsn(), fields.lsn()];
    fields.skip(8).end();
    check(start === this.#commitLsn && end > start);
    this.#commitLsn = undefined;
    this.#transactions.commit();
    this.#wire.advance(end, false);
  }

  #relation(fields: Fields): void {
    const id = fields.number(4);
    const identity = String.fromCharCode(fields.skipName().skipName().number(1));
    const columns: Column[] = [];
    for (let count = fields.number(2); count > 0; count--) {
      columns.push({ inIdentity: fields.number(1) === 1, name: fields.name() });
      fields.skip(8);
    }
    fields.end();
    this.#columns.set(id, columns);
    for (const listener of this.#transactions.listenersOf(id)) {
      if ((listener.leaves.get(id) ?? identity) !== identity) listener.lose(replaced());
    }
  }

  #truncate(fields: Fields): void {
    const count = fields.number(4);
    fields.skip(1);
    for (let i = 0; i < count; i++) {
      for (const listener of this.#transactions.listenersOf(fields.number(4))) listener.lose(replaced());
    }
    fields.end();
  }

  /** An update has an old tuple only where the replica identity changed, is long, or is the whole row. */
  *#change(type: 'I' | 'U' | 'D'): Reading {
    const id = yield* this.#number(4);
    const columns = this.#columns.get(id);
    check(columns !== undefined);
    const listeners = this.#transactions.listenersOf(id);
    if (listeners.length === 0) return yield* this.#skip(this.#left);

    const wanted = columns.map(({ name }) => listeners.some(({ key }) => key.includes(name)));
    const tuples: Tuple[] = [];
    for (let more = true; more; ) {
      const kind = yield* this.#letter();
      const isOld = kind === 'K' || kind === 'O';
      check(isOld ? type !== 'I' && tuples.length === 0 : kind === 'N' && type !== 'D');
      tuples.push(yield* this.#tuple(wanted));
      more = isOld && type === 'U';
    }
    for (const listener of listeners) {
      const fault = tell(listener, id, columns, tuples);
      if (fault) listener.lose(new FeedLost(fault));
    }
  }

  *#tuple(wanted: boolean[]): Reading<Tuple> {
    check((yield* this.#number(2)) === wanted.length);
    const tuple: Tuple = [];
    for (let column = 0; column < wanted.length; column++) {
      const kind = yield* this.#letter();
      check(kind === 't' || kind === 'n' || kind === 'u');
      if (kind === 'n') tuple[column] = null;
      if (kind !== 't') continue;
      const length = yield* this.#number(4);
      if (wanted[column] && length <= MAX_HELD) {
        const at = yield* this.#take(length);
        tuple[column] = this.#bytes.toString('utf8', at, at + length);
      } else {
        yield* this.#skip(length);
        if (wanted[column]) tuple[column] = TOO_LONG;
      }
    }
    return tuple;
  }

  /** Waits for the message's next bytes, and gives where they begin in `#bytes`. */
  *#take(length: number): Reading<number> {
    check(length >= 0 && length <= this.#left && length <= MAX_HELD);
    while (this.#bytes.length - this.#at < length) yield;
    this.#left -= length;
    this.#at += length;
    return this.#at - length;
  }

  *#skip(length: number): Reading {
    check(length <= this.#left);
    this.#left -= length;
    for (this.#at += length; this.#at > this.#bytes.length; ) {
      const missing = this.#at - this.#bytes.length;
      yield;
      this.#at = missing;
    }
  }

  *#number(length: number): Reading<number> {
    const at = yield* this.#take(length);
    return this.#bytes.readUIntBE(at, length);
  }

  *#letter(): Reading<string> {
    const at = yield* this.#take(1);
    return String.fromCharCode(this.#bytes[at] as number);
  }

  *#rest(): Reading<Fields> {
    const at = yield* this.#take(this.#left);
    return new Fields(this.#bytes.subarray(at, this.#at));
  }
}

/**
 * Gives a listener the keys of a change, or returns why it cannot. The columns are not checked sooner, since the server
 * may misdescribe a partition whose changes it sends as its parent's.
 */
function tell(listener: Listener, id: number, columns: Column[], tuples: Tuple[]): string | undefined {
  const places = listener.key.map((part) => columns.findIndex(({ name }) => name === part));
  if (places.includes(-1)) return 'the publication leaves out a key column';
  if (listener.leaves.has(id) && places.some((place) => !columns[place]?.inIdentity)) {
    return 'a key column has left the replica identity';
  }
  for (const tuple of tuples) {
    const texts = places.map((place) => (tuple[place] === undefined ? tuples[0]?.[place] : tuple[place]));
    if (texts.includes(TOO_LONG)) return `a changed key passes ${formatSize(MAX_HELD)}`;
    if (texts.includes(undefined)) return 'the server left a long key out of a change';
    listener.add(texts as TextRow);
  }
  return undefined;
}
