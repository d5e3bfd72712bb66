import type { Table } from '../../../table/table.ts';
import type { RawValue } from '../../../value/row.ts';
import { FeedLost, type KeyRoom, replaced } from '../../feed.ts';
import { CommittedKeys } from '../../log/committed-keys.ts';
import { keyOfRow } from '../../matches.ts';
import { damaged } from './bytes.ts';
import type { Ancestor } from './cascades.ts';
import type { CatalogTable } from './catalog.ts';
import type { LogEvent } from './events.ts';
import type { Layout } from './layout.ts';
import { type Moment, sees } from './moments.ts';
import { type Commit, isBefore, type Place } from './place.ts';
import { type Image, type LoggedColumn, ROWS_KINDS, readRows, type TableMap, TYPE } from './rows.ts';
import type { Effect } from './statements.ts';

/** The log's type for each of the catalog's that can be a key. */
const LOGGED_TYPES: Record<string, number> = {
  ...{ tinyint: TYPE.tiny, smallint: TYPE.short, mediumint: TYPE.int24, int: TYPE.long, bigint: TYPE.longlong },
  ...{ float: TYPE.float, double: TYPE.double, decimal: TYPE.decimal, bit: TYPE.bit, year: TYPE.year },
  ...{ date: TYPE.date, time: TYPE.time, datetime: TYPE.datetime, timestamp: TYPE.timestamp },
  ...{ enum: TYPE.enum, set: TYPE.set, varchar: TYPE.varchar, varbinary: TYPE.varchar },
  ...{ char: TYPE.string, binary: TYPE.string, uuid: TYPE.string, inet4: TYPE.string, inet6: TYPE.string },
};

/** One table's part of a shared binlog: it takes the keys from the table's rows. Nothing here throws. */
export class Watch {
  readonly keys: CommittedKeys<Commit>;
  /** It has seen every row of the transactions after this one. */
  since = Number.POSITIVE_INFINITY;
  readonly #keyOf: ReturnType<typeof keyOfRow>;
  #layout?: Layout;
  #doubted?: { keys: string[]; until: Place; commits: string };
  /** The statements that were logged while the layout was being read, and that may have outdated it. */
  #early: Effect[] = [];
  /** How many columns each table had in its first row event. */
  readonly #widths = new Map<string, number>();

  constructor(table: Table, room: KeyRoom) {
    this.keys = new CommittedKeys(room);
    this.#keyOf = keyOfRow(table);
  }

  /**
   * Gives the keys of the moment's commits. Throws FeedLost. Those of a doubtful moment may not be visible yet, so they
   * are given again after each further commit, until a moment that is sure has passed them.
   */
  take(moment: Moment): Set<string> {
    const keys = this.keys.take((commit) => sees(moment, commit));
    const { place, shown, isDoubtful } = moment;
    if (!place || !shown) return keys;
    const doubted = this.#doubted;
    const all = doubted ? new Set([...doubted.keys, ...keys]) : keys;
    const until = doubted && isBefore(place, doubted.until) ? doubted.until : place;
    const isSure = !isDoubtful && until === place;
    this.#doubted = isSure || all.size === 0 ? undefined : { keys: [...all], until, commits: shown.commits };
    return doubted?.commits === shown.commits ? keys : all;
  }

  /** Drops the statements so far, for a layout that will be read after they have taken effect. */
  forget(): void {
    this.#early = [];
  }

  begin(layout: Layout, since: number): void {
    this.#layout = layout;
    this.since = since;
    for (const effect of this.#early.splice(0)) this.statement(effect);
  }

  statement(effect: Effect): void {
    const why = this.#layout && lossBy(effect, this.#layout);
    if (why) this.keys.lose(why);
    if (!this.#layout) this.#early.push(effect);
  }

  /** Whether a transaction that wrote to these tables may have changed this one. Without `maps`, it may have written to any. */
  concerns(maps?: TableMap[]): boolean {
    if (!this.#layout || this.keys.lost) return false;
    const tables = [this.#layout, ...this.#layout.ancestors].map(({ table }) => table);
    return maps?.some((map) => tables.some((table) => this.#isOf(map, table))) ?? true;
  }

  /** If the watch began in the middle of this transaction, it takes none of its keys. The scan will see that one. */
  rows(map: TableMap, event: LogEvent, serial: number): void {
    const layout = this.#layout;
    if (!layout || this.keys.lost || serial <= this.since) return;
    try {
      for (const ancestor of layout.ancestors) if (this.#isOf(map, ancestor.table)) this.#cascade(ancestor, map, event);
      if (this.#isOf(map, layout.table)) this.#takeKeys(layout, map, event);
    } catch (error) {
      this.keys.lose(error instanceof FeedLost ? error : damaged());
    }
  }

  #isOf({ schema, name }: TableMap, { name: [ownSchema, ownName] }: CatalogTable): boolean {
    if (!this.#layout?.foldsCase) return name === ownName && schema === ownSchema;
    return name.toLowerCase() === ownName.toLowerCase() && schema.toLowerCase() === ownSchema.toLowerCase();
  }

  #takeKeys({ table, key }: Layout, map: TableMap, event: LogEvent): void {
    const positions = new Set(key.map(({ position }) => position));
    const columns = this.#columnsOf(table, map, positions);
    const row: RawValue[] = [];
    // A column that the new image leaves out has not changed.
    const add = (image: Image, old?: Image): void => {
      for (const { index, position, read } of key) {
        const bytes = image[position] === undefined ? old?.[position] : image[position];
        if (bytes === undefined) {
          throw new FeedLost('a session logged a row without its key. That session needs binlog_row_image = FULL');
        }
        row[index] = bytes && read(bytes, columns[position] as LoggedColumn);
      }
      const found = this.#keyOf(row);
      if (found) this.keys.add(found);
    };
    readRows(event, columns, positions, (before, after) => {
      if (before) add(before);
      if (after && (!before || differ(before, after, positions))) add(after, before);
    });
  }

  #cascade({ table, byDelete, byUpdateOf }: Ancestor, map: TableMap, event: LogEvent): void {
    const lost = (change: string) =>
      new FeedLost(
        `${change} in ${table.title} may have cascaded through a foreign key, which the binlog does not show`,
      );
    const change = ROWS_KINDS.get(event.type)?.change;
    if (change === 'delete' && byDelete) throw lost('a delete');
    if (change !== 'update' || byUpdateOf.size === 0) return;
    const referenced = table.columns.filter(({ name }) => byUpdateOf.has(name.toLowerCase()));
    const positions = new Set(referenced.map(({ position }) => position));
    readRows(event, this.#columnsOf(table, map, positions), positions, (before = [], after = []) => {
      if (differ(before, after, positions)) throw lost('an update');
    });
  }

  /** A session can keep an ALTER out of the log. A row may also have hidden columns after the catalog's. */
  #columnsOf(table: CatalogTable, { columns }: TableMap, read: ReadonlySet<number>): LoggedColumn[] {
    const fits = table.columns.every(({ position, dataType }) => {
      const type = columns[position]?.type;
      return read.has(position) ? type === (LOGGED_TYPES[dataType] ?? TYPE.blob) : type !== undefined;
    });
    if (!fits || columns.length !== (this.#widths.get(table.sql) ?? columns.length)) throw replaced();
    this.#widths.set(table.sql, columns.length);
    return columns;
  }
}

function lossBy(effect: Effect, { table, ancestors }: Layout): FeedLost | undefined {
  if (effect.kind === 'write') {
    const what = 'a session logged a write as a statement, which can change any table';
    return new FeedLost(`${what}. Every session needs binlog_format = ROW`);
  }
  if (effect.changes(table.name)) return replaced();
  const altered = ancestors.find((ancestor) => effect.changes(ancestor.table.name));
  return altered && new FeedLost(`${altered.table.title} was altered, and a foreign key cascades from it`);
}

/** Whether an update may have changed one of these columns. */
function differ(before: Image, after: Image, positions: ReadonlySet<number>): boolean {
  for (const position of positions) {
    const [old, value] = [before[position], after[position]];
    if (value !== undefined && (old && value ? !old.equals(value) : old !== value)) return true;
  }
  return false;
}
