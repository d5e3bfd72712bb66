import type { Column } from '../table/column.ts';
import type { Table } from '../table/table.ts';
import { canonicalEnd, type Form, formOf } from '../value/canonical.ts';
import { InvalidValue } from '../value/invalid-value.ts';
import { badValue, columnConverter, rowConverter } from '../value/row.ts';
import type { ScanSink, WireRow } from '../value/scan-sink.ts';
import { valueJson } from '../value/value.ts';
import type { BaseBuilder } from './base-builder.ts';

const DECODED = -1;

/** Gives a builder each row of a scan, in whichever form it comes. */
export function sinkInto(
  table: Table,
  builder: Pick<BaseBuilder, 'add' | 'addFields'>,
  onBadValue?: () => void,
): ScanSink {
  const convert = rowConverter(table, onBadValue);
  const wireRows = new WireRows(table, builder, onBadValue);
  return { raw: (row) => builder.add(convert(row)), wire: (row) => wireRows.add(row) };
}

/** Passes a source's bytes to a builder as they are. Only a value that is not plainly canonical becomes a string. */
export class WireRows {
  readonly #table: Table;
  readonly #builder: Pick<BaseBuilder, 'addFields'>;
  readonly #forms: Form[];
  readonly #converters: ReturnType<typeof columnConverter>[];
  /** Where each column's canonical text ends, or -1 where it has to be converted. */
  readonly #ends: Int32Array;
  readonly #starts: Int32Array;
  #converted = Buffer.alloc(16 * 1024);

  constructor(table: Table, builder: Pick<BaseBuilder, 'addFields'>, onBadValue?: () => void) {
    this.#table = table;
    this.#builder = builder;
    this.#forms = table.columns.map(({ type }) => formOf(type));
    this.#converters = table.columns.map((_, i) => columnConverter(table, i, onBadValue));
    this.#starts = new Int32Array(table.columns.length);
    this.#ends = new Int32Array(table.columns.length);
  }

  /** Throws BadValue, or what the builder does. */
  add(row: WireRow): void {
    if (row.canonical) this.#builder.addFields(row.bytes, row.starts, row.ends);
    else this.#addChecked(row);
  }

  #addChecked(row: WireRow): void {
    const { bytes, starts, ends, decoders } = row;
    const forms = this.#forms;
    let plain = true;
    for (let i = 0; i < forms.length; i++) {
      const start = starts[i] as number;
      if (start < 0) continue;
      const end = decoders[i] ? DECODED : canonicalEnd(forms[i] as Form, bytes, start, ends[i] as number);
      this.#ends[i] = end;
      if (end < 0) plain = false;
    }
    if (plain) this.#builder.addFields(bytes, starts, this.#ends);
    else this.#addConverted(row);
  }

  #addConverted(row: WireRow): void {
    const { bytes, starts } = row;
    let at = 0;
    for (let i = 0; i < starts.length; i++) {
      const start = starts[i] as number;
      const end = this.#ends[i] as number;
      this.#starts[i] = start < 0 ? -1 : at;
      if (start < 0) continue;
      if (end < 0) {
        const text = this.#convert(row, i);
        if (text === null) this.#starts[i] = -1;
        else at += this.#room(at, 3 * text.length).write(text, at);
      } else {
        const to = this.#room(at, end - start);
        for (let from = start; from < end; from++) to[at++] = bytes[from] as number;
      }
      this.#ends[i] = at;
    }
    this.#builder.addFields(this.#converted, this.#starts, this.#ends);
  }

  #convert({ bytes, starts, ends, decoders }: WireRow, i: number): string | null {
    const text = bytes.toString('utf8', starts[i], ends[i]);
    const value = this.#converters[i]?.(decoders[i]?.(text) ?? text) ?? null;
    if (value instanceof InvalidValue) throw badValue(this.#table, i, value);
    return value === null || typeof value === 'string'
      ? value
      : valueJson((this.#table.columns[i] as Column).type, value);
  }

  #room(used: number, more: number): Buffer {
    if (used + more > this.#converted.length) {
      this.#converted = Buffer.concat([this.#converted.subarray(0, used)], Math.ceil(1.25 * (used + more)));
    }
    return this.#converted;
  }
}
