// Gives a key column's value in the log the form that a lookup's reply gives it, so that both become one canonical text.
import { quote } from '../../../base/problem.ts';
import { withoutTrailing } from '../../../table/key.ts';
import type { RawValue } from '../../../value/row.ts';
import type { Query } from '../connection.ts';
import { quoteName } from '../names.ts';
import type { SourceColumn } from '../relation.ts';
import type { Kind } from '../types.ts';
import type { CatalogColumn } from './catalog.ts';
import type { LoggedColumn } from './rows.ts';
import { refusal } from './set-up.ts';
import * as stored from './stored-values.ts';
import { tokensOf } from './tokens.ts';

export type ValueReader<T = RawValue> = (bytes: Buffer, column: LoggedColumn) => T;

const utf8 = (bytes: Buffer): string => bytes.toString();
const utf16 = (bytes: Buffer): string => Buffer.from(bytes).swap16().toString('utf16le');
const utf32 = (bytes: Buffer): string =>
  Array.from({ length: bytes.length / 4 }, (_, i) => String.fromCodePoint(bytes.readUInt32BE(4 * i))).join('');

const UNICODE: Record<string, (bytes: Buffer) => string> = {
  ...{ utf8, utf8mb3: utf8, utf8mb4: utf8, ucs2: utf16, utf16, utf32 },
  utf16le: (bytes) => bytes.toString('utf16le'),
};

/** By the catalog's name of the type. */
const PLAIN: Record<string, ValueReader<string>> = {
  float: (bytes) => String(bytes.readFloatLE()),
  double: (bytes) => String(bytes.readDoubleLE()),
  bit: (bytes) => String(stored.bigEndian(bytes)),
  year: stored.year,
  date: stored.date,
  datetime: stored.datetime,
  timestamp: stored.timestamp,
  time: stored.time,
  uuid: (bytes, column) => stored.uuid(stored.withZeros(bytes, column)),
  inet4: (bytes, column) => stored.inet4(stored.withZeros(bytes, column)),
  inet6: (bytes, column) => stored.inet6(stored.withZeros(bytes, column)),
};

const ESCAPES: Record<string, string> = { "''": "'", '\\\\': '\\', '\\0': '\0', '\\n': '\n', '\\r': '\r' };

/** Refuses a column whose values cannot be read from the log exactly. */
export async function keyReader(
  column: CatalogColumn,
  { decode, decodeBytes, family }: SourceColumn,
  kind: Kind,
  query: Query,
): Promise<ValueReader> {
  const { dataType, columnType } = column;
  if (column.isVirtual) throw unreadable(column, 'is a virtual column. Make it STORED');
  if (columnType === 'year(2)') throw unreadable(column, 'is YEAR(2). Make it YEAR');
  if (/^\w+(\(\d+\))? \/\*.*COMPRESSED/i.test(columnType)) throw unreadable(column, 'is COMPRESSED. Store it plainly');
  if (decodeBytes && /binary|blob/.test(dataType))
    return (bytes, logged) => decodeBytes(stored.withZeros(bytes, logged));
  if (decodeBytes) throw unreadable(column, `is a binary ${dataType.toUpperCase()}. Give it a character set`);

  const text = await textReader(column, query);
  if (kind === 'BOOLEAN') return (bytes, logged) => (Number(text(bytes, logged)) === 0 ? 'f' : 't');
  if (family === 'char') return (bytes, logged) => withoutTrailing(' ', text(bytes, logged));
  return decode ? (bytes, logged) => decode(text(bytes, logged)) : text;
}

async function textReader(column: CatalogColumn, query: Query): Promise<ValueReader<string>> {
  const { dataType, columnType, charset } = column;
  if (dataType === 'enum' || dataType === 'set') return labelReader(column);
  if (dataType in PLAIN) return PLAIN[dataType] as ValueReader<string>;
  if (charset) return UNICODE[charset] ?? singleByteReader(column, charset, query);
  const [, digits = 0, scale = 0] = /\((\d+)(?:,(\d+))?\).* zerofill/.exec(columnType) ?? [];
  const width = Number(digits) + Math.sign(Number(scale));
  if (dataType === 'decimal') return (bytes, logged) => stored.decimal(bytes, logged).padStart(width, '0');
  const isUnsigned = columnType.includes('unsigned');
  if (dataType.endsWith('int')) return (bytes) => String(stored.integer(bytes, isUnsigned)).padStart(width, '0');
  throw unreadable(column, `has the type ${quote(dataType)}. Choose another key`);
}

/** The log has an ENUM's number, and a SET's bits. */
function labelReader(column: CatalogColumn): ValueReader<string> {
  const labels = [...tokensOf(column.columnType)]
    .filter(({ kind }) => kind === 'string')
    .map(({ text }) => text.slice(1, -1).replace(/''|\\./gs, (pair) => ESCAPES[pair] ?? pair));
  if (labels.some((label) => label.includes('?'))) {
    throw unreadable(column, 'has a label that the catalog shows with "?", as it does an emoji. Make it a VARCHAR');
  }
  if (column.dataType === 'enum') return (bytes) => labels[Number(stored.integer(bytes, true)) - 1] ?? '';
  // Servers differ in the commas that they write around an empty label.
  if (labels.includes('')) throw unreadable(column, 'is a SET with an empty label. Make it a VARCHAR');
  return (bytes) => labels.filter((_, i) => ((bytes[i >> 3] ?? 0) >> (i & 7)) & 1).join();
}

/** The server says what each byte stands for: its tables differ from the standard ones. */
async function singleByteReader(column: CatalogColumn, charset: string, query: Query): Promise<ValueReader<string>> {
  if (column.bytesPerCharacter !== 1)
    throw unreadable(column, `has the character set ${charset}. Convert it to utf8mb4`);
  const characters = Array.from({ length: 256 }, (_, byte) => `CHAR(${byte} USING ${quoteName(charset)})`);
  const [row = []] = (await query(`SELECT ${characters}`)).rows;
  return (bytes) => Array.from(bytes, (byte) => row[byte] || '?').join('');
}

function unreadable({ name }: CatalogColumn, why: string): Error {
  return refusal(`the key column ${quote(name)} cannot be read from the binlog, since it ${why}, or use follow.column`);
}
