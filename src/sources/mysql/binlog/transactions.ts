import { FeedLost, restarted } from '../../feed.ts';
import { gtidsOff, wasReset } from './breaks.ts';
import { Cursor, damaged } from './bytes.ts';
import { COMPRESSED_TRANSACTION, type EventSink, FORMAT_DESCRIPTION, HEARTBEATS, type LogEvent } from './events.ts';
import { type Gtid, type GtidSet, readGtid, readTaggedGtid } from './gtids.ts';
import { type Commit, type Place, textOf } from './place.ts';
import { ROWS_KINDS, TableMap } from './rows.ts';
import { COMPRESSED_QUERY, type Effect, QUERY, readStatement } from './statements.ts';
import type { Watch } from './watch.ts';

const EVENT = {
  ...{ stop: 3, rotate: 4, xid: 16, loadData: 18, tableMap: 19, incident: 26, xaPrepare: 38 },
  ...{ gtid: 33, anonymousGtid: 34, taggedGtid: 42, mariaGtid: 162 },
} as const;
/** Events that change no row: a statement's variables and files, comments, and the servers' own bookkeeping. */
const WITHOUT_EFFECT = new Set([5, 9, 11, 13, 14, 17, 28, 29, 35, 36, 37, 160, 161, 163, 164, COMPRESSED_TRANSACTION]);
const IGNORABLE = 0x80;
/** In MariaDB's GTID event: the transaction is one statement, with no COMMIT. */
const STANDALONE = 1;
const REMEMBERED_ENDS = 2048;

interface Transaction {
  /** Counts the transactions that this reader has met. */
  serial: number;
  commit: Commit;
  maps: Map<number, TableMap>;
  /** If not, its first statement is all of it. */
  hasBegin: boolean;
  /** It has a write in statement format. */
  isOpaque?: boolean;
  xid?: string;
  hasEnded?: boolean;
}

/** Groups a binlog's events into transactions, and hands their rows and statements to each table's Watch. */
export class Transactions implements EventSink {
  /** All before this place has been read whole, so a new connection can go on from it. */
  place: Place;
  /** On MySQL: the transactions that have been read whole, or that were visible before the reading began. */
  readonly gtids?: GtidSet;
  /** The last transaction of which any event was read. */
  latest?: Transaction;
  /** On MariaDB: the XA transactions whose commit has been read. The reader removes those that it knows to be visible. */
  readonly committing = new Map<string, Commit>();
  readonly #watches: ReadonlySet<Watch>;
  readonly #prepared = new Map<string, Transaction>();
  /** On MariaDB: where the latest transactions end. */
  #ends = new Set<string>();
  #at: Place;
  #open?: Transaction;
  /** When the file that is being read was made. */
  #made?: { file: string; time: number };

  constructor(place: Place, gtids: GtidSet | undefined, watches: ReadonlySet<Watch>) {
    this.place = this.#at = place;
    this.gtids = gtids;
    this.#watches = watches;
  }

  /** False too for a transaction of long ago. */
  hasEndAt(place: Place): boolean {
    return this.#ends.has(textOf(place));
  }

  /** For a new connection, which sends the unfinished transaction again. */
  rewind(): void {
    this.#at = this.place;
    this.#open = undefined;
  }

  event(event: LogEvent): void {
    if (HEARTBEATS.includes(event.type)) return;
    const { file, offset } = this.#at;
    // A file can pass 4 GiB, and an event has only 32 bits for its place.
    if (event.end !== 0) this.#at = { file, offset: offset + Math.max(0, (event.end - offset) | 0) };
    this.inner(event);
    if (this.#open?.hasEnded) this.#commit(this.#open);
    if (!this.#open) this.place = this.#at;
  }

  inner(event: LogEvent): void {
    const { type, body } = event;
    switch (type) {
      case EVENT.gtid:
        this.#begin(false, readGtid(body));
        break;
      case EVENT.taggedGtid:
        this.#begin(false, readTaggedGtid(body));
        break;
      case EVENT.mariaGtid:
        this.#begin(!(new Cursor(body.subarray(12)).uint(1) & STANDALONE));
        break;
      case EVENT.tableMap: {
        const map = new TableMap(body);
        this.#current.maps.set(map.id, map);
        break;
      }
      case QUERY:
      case COMPRESSED_QUERY:
        this.#statement(event);
        break;
      case EVENT.loadData:
        this.#effect({ kind: 'write' });
        break;
      case EVENT.xid:
      case EVENT.xaPrepare:
        // The first byte is set for XA COMMIT … ONE PHASE.
        this.#current.commit.isPrepared = type === EVENT.xaPrepare && body[0] === 0;
        this.#current.hasEnded = true;
        break;
      case EVENT.rotate: {
        const cursor = new Cursor(body);
        this.#at = { offset: cursor.uint(8), file: cursor.take(cursor.left).toString() };
        break;
      }
      case FORMAT_DESCRIPTION:
        this.#describeFile(event);
        break;
      case EVENT.stop:
        throw restarted();
      case EVENT.anonymousGtid:
        throw gtidsOff();
      case EVENT.incident:
        throw new FeedLost('the server says that it has left changes out of its binlog');
      default:
        if (ROWS_KINDS.has(type)) this.#rows(event);
        else if (!WITHOUT_EFFECT.has(type) && !(event.flags & IGNORABLE)) {
          throw new FeedLost(`the binlog has an event of type ${type}, which dimtable does not know`);
        }
    }
  }

  get #current(): Transaction {
    if (!this.#open) throw damaged('stands outside any transaction');
    return this.#open;
  }

  #describeFile({ time, body }: LogEvent): void {
    const { file } = this.#at;
    if (this.#made?.file === file && this.#made.time !== time) throw wasReset();
    // After the versions stands a time that is set only in the first file of a server's run.
    if (this.#made && this.#made.file !== file && new Cursor(body.subarray(52)).uint(4) !== 0) throw restarted();
    this.#made = { file, time };
  }

  #begin(hasBegin: boolean, gtid?: Gtid): void {
    if (this.#open) throw damaged('begins a transaction inside another');
    const serial = (this.latest?.serial ?? 0) + 1;
    this.latest = this.#open = { serial, commit: { place: this.#at, gtid }, maps: new Map(), hasBegin };
  }

  #rows(event: LogEvent): void {
    const cursor = new Cursor(event.body);
    const { maps, serial } = this.#current;
    const map = maps.get(cursor.uint(6));
    if (map) for (const watch of this.#watches) watch.rows(map, event, serial);
    // An event of no table and no columns only marks the end of a statement.
    else if (cursor.left > 5) throw damaged('has rows of no known table');
  }

  #statement(event: LogEvent): void {
    const open = this.#current;
    const statement = readStatement(event);
    if (statement.kind === 'begin') open.hasBegin = true;
    else if (statement.kind === 'definition' || statement.kind === 'write') this.#effect(statement);
    else if (statement.kind === 'XA END') open.xid = statement.xid;
    else if ('xid' in statement) this.#decide(statement.xid, statement.kind === 'XA COMMIT');
    open.hasEnded = !open.hasBegin || ['end', 'XA COMMIT', 'XA ROLLBACK'].includes(statement.kind);
  }

  #effect(effect: Effect): void {
    this.#current.isOpaque ||= effect.kind === 'write';
    for (const watch of this.#watches) watch.statement(effect);
  }

  /** Ends a prepared transaction. After a rollback its keys are named too, which does no harm. */
  #decide(xid: string, commits: boolean): void {
    const prepared = this.#prepared.get(xid);
    this.#prepared.delete(xid);
    if (prepared) Object.assign(prepared.commit, this.#current.commit, { isPrepared: false });
    if (!commits) return;
    const maps = prepared && !prepared.isOpaque ? [...prepared.maps.values()] : undefined;
    for (const watch of this.#watches) {
      if (!watch.concerns(maps)) continue;
      if (!prepared || prepared.serial <= watch.since) {
        watch.keys.lose(new FeedLost('an XA transaction was committed that had been prepared before following began'));
      } else if (!this.gtids) this.committing.set(xid, this.#current.commit);
    }
  }

  #commit(transaction: Transaction): void {
    const { commit, xid } = transaction;
    if (commit.isPrepared) {
      if (xid === undefined) throw damaged();
      this.#prepared.set(xid, transaction);
      this.committing.delete(xid);
    }
    if (commit.gtid) this.gtids?.add(commit.gtid);
    else this.#ends.add(textOf(this.#at));
    if (this.#ends.size > REMEMBERED_ENDS) this.#ends = new Set([...this.#ends].slice(REMEMBERED_ENDS / 2));
    this.#open = undefined;
    for (const { keys } of this.#watches) keys.commit(commit);
  }
}
