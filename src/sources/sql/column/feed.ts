import { pause } from '../../../base/async/deadline.ts';
import { quote } from '../../../base/problem.ts';
import type { Millis } from '../../../base/units.ts';
import type { Follow } from '../../../table/follow.ts';
import { keyText } from '../../../table/key.ts';
import type { Table } from '../../../table/table.ts';
import { columnConverter, type RawRow } from '../../../value/row.ts';
import { rawRowOf, type WireRow } from '../../../value/scan-sink.ts';
import {
  type ChangeFeed,
  type Changes,
  checkEpoch,
  type Epoch,
  type KeyRoom,
  noRoomForKeys,
  replaced,
} from '../../feed.ts';
import { keyOfRow } from '../../matches.ts';
import type { SourceFacts, SourceOptions, SourceSink } from '../../source.ts';
import { type Clock, type DialectOf, type SqlConnection, type SqlDialect, StaleRelation } from '../dialect.ts';
import { Answer, GRAIN } from './answer.ts';
import { DayTooLarge, FURTHEST_ZONE, LastDay, MAX_DAY_ROWS } from './last-day.ts';
import { OpenWriters } from './open-writers.ts';
import { SeenRows } from './seen-rows.ts';
import { earliest, latest, type Stamp, shifted } from './stamp.ts';

/** The newest stamp of a table that has none. MySQL's TIMESTAMP begins a day before it. */
const NO_STAMP = '1970-01-02 00:00:00';
/** Stands for a stamp that is no TIMESTAMP, like `infinity`. */
const END_OF_TIME = '9999-12-31 23:59:59';
/** While each question must read more rows than this, as after a batch, the questions get only a share of the time. */
const CROWD = 50_000;
const CROWD_SHARE = 1 / 5;
/** The day's rows take at most this share of the free memory, since the changes themselves need it more. */
const DAY_SHARE = 1 / 3;
/** If this share of the stamps has fractions of a second, the others are whole by chance. */
const FRACTIONAL_SHARE = 0.98;

/** The table's source under its present settings, which lends the feed a connection for each question. */
export interface Lender<Connection> {
  timeout: Millis;
  use<T>(signal: AbortSignal, work: (connection: Connection) => Promise<T>): Promise<T>;
}

/**
 * Finds changed keys by a column that each insert and update sets. A row can be committed long after it was stamped,
 * so each question reaches `overlap` back from the start of the oldest transaction that is writing. Some questions also
 * read the whole `LastDay`. The `Answer` tells the rows that come again from the new ones.
 */
export class ColumnFeed<Connection extends SqlConnection, Relation extends SourceFacts> implements ChangeFeed {
  readonly warnings: string[] = [];
  lender: Lender<Connection>;
  readonly #dialect: SqlDialect<Connection, Relation>;
  readonly #column: string;
  readonly #lookBack: Millis;
  readonly #room: KeyRoom;
  readonly #keyOf: ReturnType<typeof keyOfRow>;
  readonly #stampOf: (raw: RawRow[number]) => Stamp | undefined;
  readonly #writers: OpenWriters;
  /** Connections on which the table has been described. */
  readonly #known = new WeakSet<Connection>();
  readonly #stamps = { rows: 0, withFractions: 0 };
  #relation?: Relation;
  #epoch?: Epoch;
  #seen = new SeenRows();
  #day = new LastDay();
  /**
   * The stamp of the last write that has settled. Each question reaches back to it, which costs nothing on a quiet
   * table. So a writer whose stamps are behind the server's clock need not wait for a read of the day.
   */
  #lastWrite?: Stamp;
  #askedAt: Millis = 0;
  #restsUntil: Millis = 0;

  constructor(
    dialectOf: DialectOf<Connection, Relation>,
    options: SourceOptions,
    { column = '', overlap }: Follow,
    room: KeyRoom,
    lender: Lender<Connection>,
  ) {
    const table = keysAndStamps(options.table, column);
    const convert = columnConverter({ ...table, timeZone: undefined }, table.key.length);
    this.lender = lender;
    this.#dialect = dialectOf({ ...options, table });
    this.#column = column;
    this.#lookBack = overlap + GRAIN;
    this.#room = room;
    this.#keyOf = keyOfRow(table);
    this.#stampOf = (raw) => [convert(raw)].find((stamp) => typeof stamp === 'string');
    this.#writers = new OpenWriters(this.#lookBack);
  }

  /** With whole seconds, a key's second commit may look like its first, and is named only when that one settles. */
  get lateness(): Millis {
    const { rows, withFractions } = this.#stamps;
    return withFractions > FRACTIONAL_SHARE * rows ? 0 : this.#lookBack + GRAIN;
  }

  async changes(since: Stamp | undefined, signal: AbortSignal): Promise<Changes> {
    const ask = () => this.lender.use(signal, (connection) => this.#ask(connection, since, signal));
    const rest = this.#restsUntil - performance.now();
    if (rest > 0) await pause(Math.min(rest, this.lender.timeout), signal);
    try {
      return await ask().catch((error) => (error instanceof DayTooLarge ? ask() : Promise.reject(error)));
    } catch (error) {
      throw error instanceof StaleRelation && since !== undefined ? replaced() : error;
    } finally {
      this.#room.hold(this.#seen.bytes);
    }
  }

  /** It holds nothing at the server. It frees its memory, so the next question names the rows that it reads once more. */
  async close(): Promise<void> {
    this.#seen = new SeenRows();
    this.#day = new LastDay();
    this.#room.hold(0);
  }

  async #ask(connection: Connection, since: Stamp | undefined, signal: AbortSignal): Promise<Changes> {
    const relation = await this.#describe(connection, signal);
    const opens = since === undefined;
    const at = performance.now();
    const clock = await this.#readClock(connection, relation, opens, at, signal);
    const now = this.#stampOf(clock.now) as Stamp;
    const recent = shifted(now, -this.#lookBack - Math.min(this.#writers.age(at), FURTHEST_ZONE));
    const usual = earliest(recent, since);
    const dayFrom = this.#day.begin(at, now, this.#seen.size);
    const bound = earliest(usual, dayFrom);
    const from = earliest(usual, opens ? undefined : this.#day.knownFrom);
    const question = { at, previousAt: this.#askedAt, lookBack: this.#lookBack, now, usual, from, opens };
    const answer = new Answer(question, this.#seen);
    const sink = this.#sinkOf((key, stamp) => {
      answer.add(key, stamp);
      this.#checkSize(answer, at, dayFrom !== undefined);
    });
    await this.#dialect.scan(connection, this.#dialect.after(relation, bound), sink, signal);
    // The caller gets no keys after an abort, so they must not count as named.
    signal.throwIfAborted();
    this.#accept(answer, at);
    if (opens) this.#open(clock);

    // The next question must read the rows that are not settled again, and none that this one has left out.
    const unsettled = answer.oldestUnsettled && latest(bound, shifted(earliest(now, answer.oldestUnsettled), -GRAIN));
    const position = earliest(earliest(recent, this.#lastWrite), unsettled);
    if (dayFrom || this.#day.isCut) {
      this.#day.end(at, dayFrom ?? earliest(usual, position), answer.rows);
      this.#seen.sweep();
    }
    return { keys: answer.keys, position };
  }

  #accept(answer: Answer, at: Millis): void {
    const { rows, usualRows, unknown, newestSettled } = answer;
    answer.accept();
    this.#askedAt = at;
    this.#lastWrite = newestSettled ?? this.#lastWrite;
    this.#stamps.rows += unknown.rows;
    this.#stamps.withFractions += unknown.withFractions;
    this.#writers.answered();
    if (usualRows <= CROWD) return;
    this.#writers.defer(at);
    this.#restsUntil = at + ((performance.now() - at) * usualRows) / rows / CROWD_SHARE;
  }

  async #describe(connection: Connection, signal: AbortSignal): Promise<Relation> {
    if (!this.#known.has(connection)) {
      const relation = await this.#dialect.describe(connection, signal);
      this.#relation ??= relation;
      if (JSON.stringify(relation) !== JSON.stringify(this.#relation)) throw replaced();
      this.#known.add(connection);
    }
    return this.#relation as Relation;
  }

  async #readClock(connection: Connection, relation: Relation, first: boolean, at: Millis, signal: AbortSignal) {
    const writers = this.#writers.isDue(at);
    const clock = await this.#dialect.clock(connection, relation, { first, writers }, signal);
    this.#epoch ??= clock;
    checkEpoch(this.#epoch, clock);
    if (writers) this.#writers.note(at, clock.writers ?? []);
    // It is not known yet how many rows were stamped since they began.
    if (first) this.#writers.defer(at);
    return clock;
  }

  #sinkOf(take: (key: string, stamp: Stamp) => void): SourceSink {
    const raw = (row: RawRow): void => {
      const key = this.#keyOf(row);
      if (key) take(keyText(key), this.#stampOf(row.at(-1) ?? null) ?? END_OF_TIME);
    };
    return { raw, wire: (row: WireRow) => raw(rawRowOf(row)), progress() {} };
  }

  /** If the day's rows are too many, the question is asked again without them. */
  #checkSize({ rows, bytes }: Answer, at: Millis, readsDay: boolean): void {
    const isLong = readsDay && (rows > MAX_DAY_ROWS || performance.now() - at > this.lender.timeout);
    if (!isLong && this.#room.hold(bytes + this.#seen.bytes / (readsDay ? DAY_SHARE : 1))) return;
    this.#day.isCut ||= readsDay;
    throw readsDay ? new DayTooLarge() : noRoomForKeys();
  }

  /** Notes what only the first question asks. */
  #open({ newest, mayBeNull }: Clock): void {
    this.#lastWrite = this.#stampOf(newest ?? NO_STAMP);
    const column = `reload.follow.column ${quote(this.#column)}`;
    if (mayBeNull) {
      this.warnings.push(`${column} may be null, and a write that leaves it null is seen only by the next roll`);
    }
    if (this.#day.isCut) {
      const what = `${column} has too many stamps from the last day to read them all`;
      this.warnings.push(`${what}, so a write that is stamped hours behind the other writes may be missed`);
    }
  }
}

/** The table as the feed reads it: its key, and last the stamp. It has no `where`, so a row that leaves that is seen. */
function keysAndStamps(table: Table, column: string): Table {
  const key = table.key.map((part, index) => ({ ...part, index }));
  const stamp = { index: key.length, name: column, from: column, type: { kind: 'TIMESTAMP', precision: 9 } as const };
  return { ...table, source: { ...table.source, where: undefined } as Table['source'], key, columns: [...key, stamp] };
}
