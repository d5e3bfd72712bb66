import type { Table } from '../table/table.ts';
import { compileJsonWriter, type FieldsWriter } from './json-writer.ts';
import { AS_KEY, afterKey, afterNumber, LONG, NULL, NUMBER_BYTES, numberAt, TEXT } from './record.ts';

/** Reads one table's records. */
export class RecordLayout {
  readonly table: Table;
  /** For each column, the JSON before its value. */
  readonly #names: Buffer[];
  readonly #namesLength: number;
  readonly #columns: number;
  #writeFields: FieldsWriter | undefined;

  constructor(table: Table) {
    const names = table.columns.map(({ name }, i) => Buffer.from(`${i === 0 ? '{' : ','}${JSON.stringify(name)}:`));
    this.table = table;
    this.#names = names;
    this.#namesLength = names.reduce((sum, name) => sum + name.length, '}'.length);
    this.#columns = names.length;
  }

  jsonLength(view: DataView, at: number): number {
    return this.#namesLength + numberAt(view, afterKey(view, at));
  }

  /** At least the record's length. It reads only the key and the number after that. */
  longest(view: DataView, record: number): number {
    const at = afterKey(view, record);
    return at - record + NUMBER_BYTES * (1 + this.#columns) + numberAt(view, at);
  }

  /** Where the next record starts. */
  end(view: DataView, record: number): number {
    let at = afterNumber(view, afterKey(view, record));
    for (let left = this.#columns; left > 0; left--) {
      const head = view.getUint8(at++);
      if (head === LONG) at += 4 + Math.max(0, (view.getInt32(at, true) >> 1) - TEXT);
      else if (head >> 1 > TEXT) at += (head >> 1) - TEXT;
    }
    return at;
  }

  /** Writes the row as JSON, where the caller has reserved `jsonLength`. Gives the end of what it wrote. */
  writeJson(view: DataView, record: number, out: DataView, start: number): number {
    const keyLength = numberAt(view, record);
    const keyAt = afterNumber(view, record);
    this.#writeFields ??= compileJsonWriter(this.#names);
    return this.#writeFields(view, afterNumber(view, keyAt + keyLength), keyAt, keyLength, out, start);
  }

  /** Each column as text: a scalar without quotes or escapes, an ARRAY or ROW as JSON. */
  texts(view: DataView, record: number): (string | null)[] {
    const bytes = Buffer.from(view.buffer, view.byteOffset, view.byteLength);
    let at = afterNumber(view, afterKey(view, record));
    return this.table.columns.map(() => {
      const head = numberAt(view, at);
      const start = afterNumber(view, at);
      at = start + Math.max(0, (head >> 1) - TEXT);
      if (head >> 1 === NULL) return null;
      if (head >> 1 === AS_KEY) return bytes.toString('utf8', afterNumber(view, record), afterKey(view, record));
      const text = bytes.toString('utf8', start, at);
      return head & 1 && text.includes('\\') ? (JSON.parse(`"${text}"`) as string) : text;
    });
  }
}
