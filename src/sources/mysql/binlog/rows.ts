// Table maps and row events. A column is only measured here: key-values.ts reads the few that are a key.
import { FeedLost } from '../../feed.ts';
import { Cursor, damaged } from './bytes.ts';
import { inflate, type LogEvent } from './events.ts';

/** The log's codes of the column types. */
export const TYPE = {
  ...{ tiny: 1, short: 2, long: 3, float: 4, double: 5, null: 6, longlong: 8, int24: 9, year: 13, bit: 16 },
  ...{ oldTimestamp: 7, date: 10, oldTime: 11, oldDatetime: 12, timestamp: 17, datetime: 18, time: 19 },
  ...{ varchar: 15, vector: 242, json: 245, decimal: 246, enum: 247, set: 248, blob: 252, string: 254, geometry: 255 },
  ...{ compressedBlob: 140, compressedVarchar: 141 },
} as const;

const FIXED_SIZES: Record<number, number> = {
  ...{ [TYPE.null]: 0, [TYPE.tiny]: 1, [TYPE.short]: 2, [TYPE.int24]: 3, [TYPE.long]: 4, [TYPE.longlong]: 8 },
  ...{ [TYPE.year]: 1, [TYPE.date]: 3, [TYPE.oldTime]: 3, [TYPE.oldTimestamp]: 4, [TYPE.oldDatetime]: 8 },
};
/** Without the fraction of a second. */
const TIME_SIZES: Record<number, number> = { [TYPE.time]: 3, [TYPE.timestamp]: 4, [TYPE.datetime]: 5 };

export interface LoggedColumn {
  type: number;
  /** A value has this many bytes, or else `prefix` bytes before it say how many. */
  size?: number;
  prefix?: number;
  /** A DECIMAL's digits, or the most bytes of a CHAR or BINARY. */
  length?: number;
  /** The digits after the point, of a DECIMAL or a time. */
  scale?: number;
}

/** Says which table the next row events are of. Its columns are read only for a table that is followed. */
export class TableMap {
  readonly id: number;
  readonly schema: string;
  readonly name: string;
  readonly #rest: Buffer;
  #columns?: LoggedColumn[];

  constructor(body: Buffer) {
    const cursor = new Cursor(body);
    const name = (): string =>
      cursor
        .take(cursor.packed() + 1)
        .toString()
        .slice(0, -1);
    this.id = cursor.uint(6);
    cursor.skip(2);
    this.schema = name();
    this.name = name();
    // A copy, since the stream's chunk is freed.
    this.#rest = Buffer.from(cursor.take(cursor.left));
  }

  get columns(): LoggedColumn[] {
    if (this.#columns) return this.#columns;
    const cursor = new Cursor(this.#rest);
    const types = cursor.take(cursor.packed());
    const metadata = new Cursor(cursor.take(cursor.packed()));
    const columns = Array.from(types, (type) => columnOf(type, metadata));
    if (metadata.left > 0) throw damaged();
    this.#columns = columns;
    return columns;
  }
}

function columnOf(type: number, metadata: Cursor): LoggedColumn {
  if (type in FIXED_SIZES) return { type, size: FIXED_SIZES[type] };
  switch (type) {
    case TYPE.float:
    case TYPE.double:
      return { type, size: metadata.uint(1) };
    case TYPE.time:
    case TYPE.timestamp:
    case TYPE.datetime: {
      const scale = metadata.uint(1);
      return { type, scale, size: (TIME_SIZES[type] as number) + Math.ceil(scale / 2) };
    }
    case TYPE.decimal: {
      const [length, scale] = [metadata.uint(1), metadata.uint(1)];
      return { type, length, scale, size: decimalSize(length - scale) + decimalSize(scale) };
    }
    case TYPE.bit:
      return { type, size: Math.sign(metadata.uint(1)) + metadata.uint(1) };
    case TYPE.varchar:
    case TYPE.compressedVarchar:
      return { type, prefix: metadata.uint(2) > 255 ? 2 : 1 };
    case TYPE.blob:
    case TYPE.compressedBlob:
    case TYPE.json:
    case TYPE.geometry:
    case TYPE.vector:
      return { type, prefix: metadata.uint(1) };
    case TYPE.string: {
      const [real, low] = [metadata.uint(1), metadata.uint(1)];
      if (real === TYPE.enum || real === TYPE.set) return { type: real, size: low };
      // Two bits of the first byte, inverted, are the length's highest.
      const length = low + ((~real & 0x30) << 4);
      return { type, length, prefix: length > 255 ? 2 : 1 };
    }
    default:
      throw new FeedLost(`the binlog has a column of type ${type}, which dimtable does not know`);
  }
}

/** Nine digits take four bytes, and the others one byte for each two. */
export function decimalSize(digits: number): number {
  return 4 * Math.floor(digits / 9) + Math.ceil((digits % 9) / 2);
}

export interface RowsKind {
  change: 'insert' | 'update' | 'delete';
  /** The second version of the event has data of its own before the columns. */
  hasExtra: boolean;
  /** By MariaDB's log_bin_compress. */
  isCompressed: boolean;
  /** A JSON value may be a list of edits. */
  isPartial?: boolean;
}

const kindsFrom = (first: number, hasExtra: boolean, isCompressed: boolean): [number, RowsKind][] =>
  (['insert', 'update', 'delete'] as const).map((change, i) => [first + i, { change, hasExtra, isCompressed }]);

/** By the event's type. */
export const ROWS_KINDS: ReadonlyMap<number, RowsKind> = new Map([
  ...kindsFrom(23, false, false),
  ...kindsFrom(30, true, false),
  ...kindsFrom(166, false, true),
  ...kindsFrom(169, true, true),
  [39, { change: 'update', hasExtra: true, isCompressed: false, isPartial: true }],
]);

/** The values of the wanted columns, by position. Null is NULL, and a column that the log leaves out is undefined. */
export type Image = (Buffer | null | undefined)[];

/** Calls `row` for each changed row. An insert has no `before`, and a delete no `after`. */
export function readRows(
  event: LogEvent,
  columns: LoggedColumn[],
  wanted: ReadonlySet<number>,
  row: (before: Image | undefined, after: Image | undefined) => void,
): void {
  const { change, hasExtra, isCompressed, isPartial } = ROWS_KINDS.get(event.type) as RowsKind;
  const head = new Cursor(event.body);
  head.skip(8);
  if (hasExtra) head.skip(head.uint(2) - 2);
  if (head.packed() !== columns.length) throw damaged();
  const present = (): number[] => {
    const bits = head.take(Math.ceil(columns.length / 8));
    return columns.map((_, i) => i).filter((i) => isSet(bits, 0, i));
  };
  const inBefore = change === 'insert' ? undefined : present();
  const inAfter = change === 'delete' ? undefined : present();
  const rows = event.isCut ? undefined : isCompressed ? inflate(head) : head.take(head.left);
  if (!rows) throw new FeedLost('a changed row is too large to read from the binlog');

  const cursor = new Cursor(rows);
  const partialBits = isPartial ? Math.ceil(columns.filter(({ type }) => type === TYPE.json).length / 8) : 0;
  // An insert of nothing but defaults is a row of no bytes in a MINIMAL image.
  do {
    const start = cursor.at;
    const before = inBefore && readImage(cursor, columns, inBefore, wanted);
    if (isPartial && cursor.packed() & 1) cursor.skip(partialBits);
    row(before, inAfter && readImage(cursor, columns, inAfter, wanted));
    if (cursor.at === start && cursor.left > 0) throw damaged();
  } while (cursor.left > 0);
}

function readImage(cursor: Cursor, columns: LoggedColumn[], present: number[], wanted: ReadonlySet<number>): Image {
  const image: Image = [];
  const nulls = cursor.skip(Math.ceil(present.length / 8));
  for (let i = 0; i < present.length; i++) {
    const position = present[i] as number;
    const { size, prefix = 0 } = columns[position] as LoggedColumn;
    const isNull = isSet(cursor.bytes, nulls, i);
    const start = cursor.skip(isNull ? 0 : (size ?? cursor.uint(prefix)));
    if (wanted.has(position)) image[position] = isNull ? null : cursor.bytes.subarray(start, cursor.at);
  }
  return image;
}

function isSet(bytes: Buffer, start: number, bit: number): boolean {
  return (((bytes[start + (bit >> 3)] as number) >> (bit & 7)) & 1) === 1;
}
