import { Bytes, copyWords, SLACK } from '../base/bytes.ts';
import { viewOf } from '../base/memory.ts';
import type { Table } from '../table/table.ts';
import type { Row } from '../value/row.ts';
import { valueJson } from '../value/value.ts';
import {
  BOOLEAN,
  compileFieldsCopier,
  copied,
  type FieldsCopier,
  FLOAT,
  formOf,
  QUOTED,
  SHORT,
  STRING,
} from './field-copier.ts';
import { AS_KEY, LONG, NULL, putNumber, TEXT } from './record.ts';

const COLON = 0x3a;
const BACKSLASH = 0x5c;

/** For each byte, what stands for it in a JSON string, if it cannot stand for itself. */
const ESCAPES = Array.from({ length: 256 }, (_, byte) => {
  const json = JSON.stringify(String.fromCharCode(byte)).slice(1, -1);
  return json.length > 1 ? json : undefined;
});

/** Turns rows into the records that record.ts describes. */
export class RecordEncoder {
  readonly #table: Table;
  readonly #forms: Uint8Array;
  readonly #keyColumns: Int32Array;
  /** The column whose text is the key's, or -1 for a composite key. */
  readonly #soleKey: number;
  #copyFields: FieldsCopier | undefined;
  readonly #texts = new Bytes(1024);
  readonly #starts: Int32Array;
  readonly #ends: Int32Array;
  /** The last row's bytes, which the next row often shares, and their view. */
  #source: Uint8Array = new Uint8Array(0);
  #view: DataView = viewOf(this.#source);

  constructor(table: Table) {
    this.#table = table;
    this.#forms = Uint8Array.from(table.columns, ({ type }) => formOf(type));
    this.#keyColumns = Int32Array.from(table.key, ({ index }) => index);
    const [first] = table.key;
    this.#soleKey = first && table.key.length === 1 && first.type.kind !== 'BOOLEAN' ? first.index : -1;
    this.#starts = new Int32Array(table.columns.length);
    this.#ends = new Int32Array(table.columns.length);
  }

  /** Appends a row's record. Gives false, and appends nothing, where a part of its key is null. */
  row(row: Row, out: Bytes): boolean {
    const texts = this.#texts;
    texts.clear();
    for (const { index, type } of this.#table.columns) {
      const value = row[index] ?? null;
      this.#starts[index] = value === null ? -1 : texts.length;
      if (value !== null) appendText(texts, typeof value === 'string' ? value : valueJson(type, value));
      this.#ends[index] = texts.length;
    }
    return this.fields(texts.bytes, this.#starts, this.#ends, out);
  }

  /** The same for a row whose columns are canonical UTF-8 text in `bytes`. A start of -1 is null. */
  fields(bytes: Uint8Array, starts: Int32Array, ends: Int32Array, out: Bytes): boolean {
    return this.#usualFields(bytes, starts, ends, out) || this.#anyFields(bytes, starts, ends, out);
  }

  /** Copies by words. It gives up on a composite or null key, a long text, an escape, and a row with no SLACK after it. */
  #usualFields(bytes: Uint8Array, starts: Int32Array, ends: Int32Array, out: Bytes): boolean {
    const key = this.#soleKey;
    if (key < 0) return false;
    const keyAt = starts[key] as number;
    const keyLength = (ends[key] as number) - keyAt;
    const limit = bytes.length - SLACK;
    if (keyAt < 0 || keyLength > SHORT || keyAt + keyLength > limit) return false;
    if (bytes !== this.#source) [this.#source, this.#view] = [bytes, viewOf(bytes)];
    out.reserve((SHORT + 2) * (this.#table.columns.length + 1));
    const { view, length } = out;
    view.setUint8(length, keyLength);
    copyWords(this.#view, keyAt, view, length + 1, keyLength);
    const lengthAt = length + 1 + keyLength;
    this.#copyFields ??= compileFieldsCopier(this.#forms, key);
    const end = this.#copyFields(this.#view, starts, ends, limit, view, lengthAt + 1, 0);
    if (end >= 0) out.length = putBefore(out, lengthAt, copied.jsonLength, end);
    return end >= 0;
  }

  #anyFields(bytes: Uint8Array, starts: Int32Array, ends: Int32Array, out: Bytes): boolean {
    const forms = this.#forms;
    let most = 16;
    for (let i = 0; i < forms.length; i++) {
      const start = starts[i] as number;
      most += start < 0 ? 1 : 16 + 8 * ((ends[i] as number) - start);
    }
    out.reserve(most);
    const lengthAt = this.#key(bytes, starts, ends, out);
    if (lengthAt < 0) return false;

    const to = out.bytes;
    let at = lengthAt + 1;
    let jsonLength = 0;
    for (let i = 0; i < forms.length; i++) {
      const start = starts[i] as number;
      const end = ends[i] as number;
      if (start < 0) {
        to[at++] = NULL << 1;
        jsonLength += 'null'.length;
        continue;
      }
      const form = forms[i] as number;
      const quoted = quotes(form, bytes, end);
      const textEnd = putText(form, bytes, start, end, to, at + 1);
      const length = textEnd - at - 1;
      jsonLength += length + 2 * quoted;
      if (i === this.#soleKey && length === end - start) to[at++] = (AS_KEY << 1) | quoted;
      else at = putBefore(out, at, ((TEXT + length) << 1) | quoted, textEnd);
    }
    out.length = putBefore(out, lengthAt, jsonLength, at);
    return true;
  }

  /** Writes the key's length and text, as `keyText` gives it. Gives their end, or -1 for a null part. */
  #key(bytes: Uint8Array, starts: Int32Array, ends: Int32Array, out: Bytes): number {
    const columns = this.#keyColumns;
    const to = out.bytes;
    let at = out.length + 1;
    for (let part = 0; part < columns.length; part++) {
      const column = columns[part] as number;
      const start = starts[column] as number;
      const end = ends[column] as number;
      if (start < 0) return -1;
      if (part > 0) to[at++] = COLON;
      if (this.#forms[column] === BOOLEAN) at = putText(BOOLEAN, bytes, start, end, to, at);
      else {
        for (let i = start; i < end; i++) {
          const byte = bytes[i] as number;
          if (columns.length > 1 && (byte === COLON || byte === BACKSLASH)) to[at++] = BACKSLASH;
          to[at++] = byte;
        }
      }
    }
    return putBefore(out, out.length, at - out.length - 1, at);
  }
}

/** 1 where the value's JSON is a string, as it is for NaN and the infinities. */
function quotes(form: number, bytes: Uint8Array, end: number): number {
  return form === STRING || form === QUOTED || (form === FLOAT && (bytes[end - 1] as number) > 0x39) ? 1 : 0;
}

function putText(form: number, bytes: Uint8Array, start: number, end: number, to: Uint8Array, toAt: number): number {
  if (form === BOOLEAN) return putAscii(bytes[start] === 0x74 ? 'true' : 'false', to, toAt);
  let at = toAt;
  for (let i = start; i < end; i++) {
    const byte = bytes[i] as number;
    if ((byte > 0x22 && byte !== BACKSLASH) || form !== STRING || ESCAPES[byte] === undefined) to[at++] = byte;
    else at = putAscii(ESCAPES[byte] as string, to, at);
  }
  return at;
}

function putAscii(text: string, to: Uint8Array, at: number): number {
  for (let i = 0; i < text.length; i++) to[at + i] = text.charCodeAt(i);
  return at + text.length;
}

/** Puts a number in the one byte that was left at `at`, moving what follows if it needs more. Gives the new end. */
function putBefore(out: Bytes, at: number, value: number, end: number): number {
  if (value < LONG) {
    out.bytes[at] = value;
    return end;
  }
  out.bytes.copyWithin(at + 5, at + 1, end);
  putNumber(out.view, at, value);
  return end + 4;
}

/** Short ASCII text is copied faster here than by a call into the runtime. */
function appendText(out: Bytes, text: string): void {
  if (text.length <= 48) {
    out.reserve(text.length);
    let seen = 0;
    for (let i = 0; i < text.length; i++) {
      const code = text.charCodeAt(i);
      seen |= code;
      out.bytes[out.length + i] = code;
    }
    if (seen < 0x80) {
      out.length += text.length;
      return;
    }
  }
  out.text(text);
}
