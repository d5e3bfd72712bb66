// Writing rows as JSON is most of a batch's work. Code that is made for one table's columns does it 2.5 times as fast
// as a loop over them. Names enter that code only as numbers, so no user's text is ever compiled.
import { copyWords } from '../base/bytes.ts';
import { AS_KEY, LONG, NULL, TEXT } from './record.ts';

/** Writes a record's fields from `at` on, and the closing brace, at `to`. Gives the end of what it wrote. */
export type FieldsWriter = (
  view: DataView,
  at: number,
  keyAt: number,
  keyLength: number,
  out: DataView,
  to: number,
) => number;

/** V8 does not optimize a very long function, so a wide table gets a chain of them. */
export const COLUMNS_PER_FUNCTION = 16;
const QUOTE = 0x22;
const NULL_WORD = 0x6c6c756e;

/** `names` has the JSON before each column's value. */
export function compileJsonWriter(names: readonly Buffer[]): FieldsWriter {
  const others = names.slice(COLUMNS_PER_FUNCTION);
  const parameters = 'view, at, keyAt, keyLength, out, to';
  const code = `return (${parameters}) => {
    let head, length, from;
    ${names.slice(0, COLUMNS_PER_FUNCTION).map(codeOfColumn).join('')}
    ${others.length > 0 ? `return writeOthers(${parameters});` : 'out.setUint8(to, 0x7d); return to + 1;'}
  };`;
  return new Function('copyWords', 'writeOthers', code)(copyWords, others.length > 0 && compileJsonWriter(others));
}

// Quotes are always written, and overwritten where the value has none: that is cheaper than a branch. A value's first
// two words are copied in line, since V8 checks every view again after a loop.
function codeOfColumn(name: Buffer): string {
  const text = Buffer.concat([name, Buffer.of(QUOTE)], 8 * Math.ceil((name.length + 1) / 8));
  const stores = Array.from(
    { length: text.length / 8 },
    (_, i) => `out.setBigInt64((to + ${8 * i}) | 0, ${text.readBigInt64LE(8 * i)}n, true);`,
  );
  return `${stores.join('')}
    head = view.getUint8(at);
    at = (at + 1) | 0;
    if (head === ${LONG}) {
      head = view.getInt32(at, true);
      at += 4;
    }
    to = (to + ${name.length} + (head & 1)) | 0;
    if (head >> 1 === ${NULL}) {
      out.setInt32(to, ${NULL_WORD}, true);
      to += 4;
    } else {
      length = head >> 1 === ${AS_KEY} ? keyLength : (head >> 1) - ${TEXT};
      from = head >> 1 === ${AS_KEY} ? keyAt : at;
      if (head >> 1 !== ${AS_KEY}) at = (at + length) | 0;
      out.setBigInt64(to, view.getBigInt64(from, true), true);
      if (length > 8) {
        out.setBigInt64((to + 8) | 0, view.getBigInt64((from + 8) | 0, true), true);
        if (length > 16) copyWords(view, from + 16, out, to + 16, length - 16);
      }
      to = (to + length) | 0;
      out.setUint8(to, ${QUOTE});
      to = (to + (head & 1)) | 0;
    }`;
}
