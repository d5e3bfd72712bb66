import { type Millis, SECOND } from '../../base/units.ts';
import type { Follow } from '../../table/follow.ts';
import { keyText } from '../../table/key.ts';
import type { Table } from '../../table/table.ts';
import { columnConverter, type RawRow } from '../../value/row.ts';
import { rawRowOf, type WireRow } from '../../value/scan-sink.ts';
import { backlog, type ChangeFeed, type Changes, checkEpoch, type Epoch, MAX_CHANGED_KEYS, replaced } from '../feed.ts';
import { keyOfRow } from '../matches.ts';
import type { SourceFacts, SourceOptions } from '../source.ts';
import { type DialectOf, type SqlConnection, type SqlDialect, StaleRelation } from './dialect.ts';

/** A column with no fraction of a second may be this much behind the time of its change. */
const GRAIN: Millis = SECOND;
/** No time zone is further ahead. A later stamp is a sentinel, or comes from a wrong clock. */
const MAX_AHEAD: Millis = 27 * 3600 * SECOND;

/** The newest stamp of a table that has none. MySQL's TIMESTAMP begins a day before it. */
const NO_STAMP = '1970-01-02 00:00:00';

/** A time as the canonical text of a TIMESTAMP, in the column's own zone. Such texts sort as their times do. */
type Stamp = string;

/**
 * Finds changed keys by a column that each insert and update sets. A row can be committed long after it was stamped,
 * so each question reaches `overlap` back, and the rows that it gives again are told from the new ones here.
 */
export class ColumnFeed<Connection extends SqlConnection, Relation extends SourceFacts> implements ChangeFeed {
  readonly #dialect: SqlDialect<Connection, Relation>;
  readonly #lookBack: Millis;
  readonly #keyOf: ReturnType<typeof keyOfRow>;
  readonly #stampOf: (raw: RawRow[number]) => Stamp | undefined;
  #connection?: Connection;
  #relation?: Relation;
  #epoch?: Epoch;
  /** When each row of the last answer, by its stamp and key, was first seen. */
  #seen = new Map<string, Millis>();
  #askedAt: Millis = 0;
  #hasFractions = false;
  /** The newest stamp that was known at some recent times, the oldest first. */
  #newest: { at: Millis; stamp: Stamp }[] = [];

  constructor(dialectOf: DialectOf<Connection, Relation>, options: SourceOptions, { column, overlap }: Follow) {
    const table = keysAndStamps(options.table, column as string);
    const convert = columnConverter({ ...table, timeZone: undefined }, table.key.length);
    this.#dialect = dialectOf({ ...options, table });
    this.#lookBack = overlap + GRAIN;
    this.#keyOf = keyOfRow(table);
    this.#stampOf = (raw) => [convert(raw)].find((stamp) => typeof stamp === 'string');
  }

  /** A key's second commit with one stamp looks like its first, and is named only when that stamp leaves the overlap. */
  get lateness(): Millis {
    return this.#hasFractions ? 0 : this.#lookBack + GRAIN;
  }

  async changes(since: Stamp | undefined, signal: AbortSignal): Promise<Changes> {
    try {
      const { keys, position } = await this.#ask(since, signal);
      return { keys: since === undefined ? new Set() : keys, position };
    } catch (error) {
      await this.close();
      throw error instanceof StaleRelation && since !== undefined ? replaced() : this.#dialect.problem(error);
    }
  }

  async close(): Promise<void> {
    await this.#connection?.close();
  }

  async #ask(since: Stamp | undefined, signal: AbortSignal): Promise<Changes> {
    const [connection, relation] = await this.#open(signal);
    const at = performance.now();
    const clock = await this.#dialect.clock(connection, relation, since === undefined, signal);
    this.#epoch ??= clock;
    checkEpoch(this.#epoch, clock);
    const now = this.#stampOf(clock.now) as Stamp;
    const latest = shifted(now, MAX_AHEAD);
    let newest = this.#newest.at(-1)?.stamp;
    const note = (stamp: Stamp = ''): void => {
      this.#hasFractions ||= stamp.includes('.');
      if (stamp > (newest ?? '') && stamp < latest) newest = stamp;
    };
    if (since === undefined) note(this.#stampOf(clock.newest ?? NO_STAMP));
    const position = earliest(shifted(now, -this.#lookBack), this.#newestBefore(at - this.#lookBack) ?? newest);

    const seen = new Map<string, Millis>();
    const keys = new Set<string>();
    const take = (row: RawRow): void => {
      const key = this.#keyOf(row);
      const stamp = this.#stampOf(row.at(-1) ?? null) ?? '';
      const id = JSON.stringify([stamp, key]);
      note(stamp);
      if (!key || seen.has(id)) return;
      const first = this.#seen.get(id);
      if (seen.set(id, first ?? at).size > MAX_CHANGED_KEYS) throw backlog();
      // Two changes of a key may get one stamp. So it is named while a whole second lasts, and once more at the end.
      const mayRepeat = first !== undefined && !stamp.includes('.') && this.#askedAt - first < GRAIN;
      if (first === undefined || mayRepeat || stamp <= position) keys.add(keyText(key));
    };
    const sink = { raw: take, wire: (row: WireRow) => take(rawRowOf(row)), progress() {} };
    await this.#dialect.scan(connection, this.#dialect.after(relation, earliest(position, since)), sink, signal);

    this.#seen = seen;
    this.#askedAt = at;
    if (newest && newest !== this.#newest.at(-1)?.stamp) this.#newest.push({ at, stamp: newest });
    return { keys, position };
  }

  /**
   * The server's clock alone would miss every change where writers stamp in a zone behind the server's, or where a
   * replica lags. So a question also reaches back to the newest stamp that was seen `overlap` ago.
   */
  #newestBefore(time: Millis): Stamp | undefined {
    while ((this.#newest[1]?.at ?? time) < time) this.#newest.shift();
    return this.#newest[0]?.stamp;
  }

  async #open(signal: AbortSignal): Promise<[Connection, Relation]> {
    if (this.#connection?.open) return [this.#connection, this.#relation as Relation];
    this.#connection = await this.#dialect.connect(signal);
    const relation = await this.#dialect.describe(this.#connection, signal);
    this.#relation ??= relation;
    if (JSON.stringify(relation) !== JSON.stringify(this.#relation)) throw replaced();
    return [this.#connection, relation];
  }
}

/** The table as the feed reads it: its key, and last the stamp. It has no `where`, so a row that leaves that is seen. */
function keysAndStamps(table: Table, column: string): Table {
  const key = table.key.map((part, index) => ({ ...part, index }));
  const stamp = { index: key.length, name: column, from: column, type: { kind: 'TIMESTAMP', precision: 9 } as const };
  return { ...table, source: { ...table.source, where: undefined } as Table['source'], key, columns: [...key, stamp] };
}

function shifted(stamp: Stamp, by: Millis): Stamp {
  const time = new Date(Date.parse(`${stamp.slice(0, 19).replace(' ', 'T')}Z`) + by);
  return time.toISOString().slice(0, 19).replace('T', ' ');
}

function earliest(stamp: Stamp, other: Stamp = stamp): Stamp {
  return other < stamp ? other : stamp;
}
