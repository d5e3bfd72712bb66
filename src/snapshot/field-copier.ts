// Turning a source's texts into fields is the largest part of a scan's work. As in json-writer.ts, code that is made
// for one table's columns does it faster than a loop over them, and no user's text enters that code.
import { copyWords, zeroBytes } from '../base/bytes.ts';
import type { ColumnType } from '../value/column-type.ts';
import { COLUMNS_PER_FUNCTION } from './json-writer.ts';
import { AS_KEY, LONG, NULL, TEXT } from './record.ts';

// How a column's text becomes JSON.
const BARE = 0;
export const QUOTED = 1;
export const FLOAT = 2;
export const BOOLEAN = 3;
/** Quoted, and it may need escapes. */
export const STRING = 4;

/** A field whose text is no longer than this has a head of one byte. */
export const SHORT: number = (LONG >> 1) - TEXT - 1;

/**
 * Writes a row's fields at `at`, and gives their end. It adds their length as JSON to `json`, and leaves the sum in
 * `copied`. It gives -1 for a text that is not SHORT, needs an escape, or ends past `limit`.
 */
export type FieldsCopier = (
  from: DataView,
  starts: Int32Array,
  ends: Int32Array,
  limit: number,
  to: DataView,
  at: number,
  json: number,
) => number;

export const copied = { jsonLength: 0 };

const wordOf = (text: string): string => `${Buffer.from(text.padEnd(8)).readBigInt64LE()}n`;

export function formOf({ kind }: ColumnType): number {
  if (kind === 'BOOLEAN') return BOOLEAN;
  if (kind === 'STRING') return STRING;
  if (kind === 'FLOAT' || kind === 'DOUBLE') return FLOAT;
  return kind.endsWith('INT') || kind === 'ARRAY' || kind === 'ROW' ? BARE : QUOTED;
}

/** `key` is the column whose text is the key's. */
export function compileFieldsCopier(forms: Uint8Array, key: number, first = 0): FieldsCopier {
  const next = first + COLUMNS_PER_FUNCTION;
  const columns = Array.from(forms.subarray(first, next), (form, i) => codeOfColumn(form, first + i, key));
  const parameters = 'from, starts, ends, limit, to, at, json';
  const code = `return (${parameters}) => {
    let start, end, length, quoted;
    ${columns.join('')}
    ${next < forms.length ? `return copyOthers(${parameters});` : 'copied.jsonLength = json; return at;'}
  };`;
  const helpers = {
    copyWords,
    copyUnescaped,
    copied,
    copyOthers: next < forms.length && compileFieldsCopier(forms, key, next),
  };
  return new Function(...Object.keys(helpers), code)(...Object.values(helpers));
}

function codeOfColumn(form: number, column: number, key: number): string {
  // NaN and the infinities are JSON strings.
  const quoted = form === FLOAT ? 'from.getUint8(end - 1) > 0x39 ? 1 : 0' : Number(form === STRING || form === QUOTED);
  return `start = starts[${column}];
    if (start < 0) {
      to.setUint8(at++, ${NULL << 1});
      json += ${'null'.length};
    } else {
      end = ends[${column}];
      length = (end - start) | 0;
      if (length > ${SHORT} || end > limit) return -1;
      ${codeOfCopy(form)}
      quoted = ${quoted};
      json = (json + length + 2 * quoted) | 0;
      to.setUint8(at, (${column === key ? AS_KEY : `(${TEXT} + length)`} << 1) | quoted);
      at = (at + 1 + ${column === key ? 0 : 'length'}) | 0;
    }`;
}

function codeOfCopy(form: number): string {
  if (form === STRING) return 'if (!copyUnescaped(from, start, to, (at + 1) | 0, length)) return -1;';
  if (form === BOOLEAN) {
    return `length = from.getUint8(start) === 0x74 ? ${'true'.length} : ${'false'.length};
      if (length === ${'true'.length}) to.setBigInt64((at + 1) | 0, ${wordOf('true')}, true);
      else to.setBigInt64((at + 1) | 0, ${wordOf('false')}, true);`;
  }
  return `to.setBigInt64((at + 1) | 0, from.getBigInt64(start, true), true);
    if (length > 8) copyWords(from, start + 8, to, at + 9, length - 8);`;
}

/** False where a byte needs an escape. It tests four at a time: a byte below n borrows when n is taken from it. */
function copyUnescaped(from: DataView, at: number, to: DataView, toAt: number, length: number): boolean {
  for (let i = 0; i < length; i += 4) {
    const word = from.getInt32(at + i, true);
    to.setInt32(toAt + i, word, true);
    const borrows = (word - 0x20202020) | ((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101);
    const found = borrows & ~word & 0x80808080;
    if (found !== 0) return i + zeroBytes(found) >= length;
  }
  return true;
}
