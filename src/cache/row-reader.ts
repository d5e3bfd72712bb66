import { Bytes } from '../base/bytes.ts';
import { free } from '../base/memory.ts';
import { Problem } from '../base/problem.ts';
import { MiB } from '../base/units.ts';
import { RecordEncoder } from '../snapshot/record-encoder.ts';
import type { RecordLayout } from '../snapshot/record-layout.ts';
import type { Key } from '../table/key.ts';
import { MAX_VALUE, type RawRow, type Row, rowConverter, valueTooLarge } from '../value/row.ts';
import { type KeyAnswer, Rows } from './answer.ts';
import type { Counters } from './counters.ts';
import type { KeyLoader } from './key-loader.ts';
import { answerTooLarge, MAX_ANSWER } from './limits.ts';

const BUFFER_SIZE = 2 * MiB;
const MAX_IDLE_BUFFERS = 4;
const idleBuffers: Bytes[] = [];

/** Reads keys' rows from a source, and encodes each as it arrives, so that no reply ever lies on the heap whole. */
export class RowReader {
  readonly #layout: RecordLayout;
  readonly #loader: KeyLoader;
  readonly #counters: Counters;
  readonly #encoder: RecordEncoder;
  readonly #convert: (raw: RawRow) => Row;

  constructor(layout: RecordLayout, loader: KeyLoader, counters: Counters) {
    this.#layout = layout;
    this.#loader = loader;
    this.#counters = counters;
    this.#encoder = new RecordEncoder(layout.table);
    this.#convert = rowConverter(layout.table, () => counters.badValues++);
  }

  /** Gives `use` each key's answer, whose rows are valid only until it has ended. Rejects as `KeyLoader.fetch` does. */
  async read(keys: Key[], maxBytes: number, use: (answers: KeyAnswer[]) => unknown): Promise<void> {
    let records: Bytes | undefined = idleBuffers.pop() ?? new Bytes(BUFFER_SIZE);
    let jsonLength = 0;
    try {
      const results = await this.#loader.fetch(keys, maxBytes, (raw) => {
        // Parts of a failed request may still be running, and the buffer is another request's by then.
        if (!records || records.length > maxBytes) throw answerTooLarge();
        const start = this.#encode(raw, records);
        // Narrow rows are far longer as JSON, so this ends a key with millions of them before its records would.
        if (keys.length === 1) jsonLength += this.#layout.jsonLength(records.view, start);
        if (jsonLength > MAX_ANSWER) throw answerTooLarge();
        return start;
      });
      await use(keys.map((_, i) => this.#answer(results[i], records as Bytes)));
    } finally {
      records.clear();
      if (idleBuffers.length < MAX_IDLE_BUFFERS) idleBuffers.push(records);
      else free(records.bytes);
      records = undefined;
    }
  }

  /** Gives where the row's record starts. */
  #encode(raw: RawRow, records: Bytes): number {
    const { table } = this.#layout;
    for (const { index, type } of table.columns) {
      const value = raw[index];
      if (typeof value !== 'string' || value.length <= MAX_VALUE / 3) continue;
      const size = Buffer.byteLength(value, type.kind === 'BYTES' ? 'base64' : 'utf8');
      if (size > MAX_VALUE) throw valueTooLarge(table, index);
    }
    const start = records.length;
    this.#encoder.row(this.#convert(raw), records);
    return start;
  }

  #answer(result: { rows: number[]; cut: number } | Problem | undefined, records: Bytes): KeyAnswer {
    const layout = this.#layout;
    const { name, unique, onTooManyRows } = layout.table;
    if (!result) return new Problem('Internal', 'the source left a key unanswered', name);
    if (result instanceof Problem) return result;
    const { rows: starts, cut } = result;
    if (unique && starts.length + cut > 1) {
      return new Problem('SeveralRows', 'the key has several rows in the source, but spec.unique is true', name);
    }
    if (onTooManyRows === 'Cut') this.#counters.cutRows += cut;
    if (starts.length === 0) return null;
    const endOf = (i: number): number => layout.end(records.view, starts[i] as number);
    if (starts.every((start, i) => i === 0 || start === endOf(i - 1))) {
      return new Rows(layout, records, starts[0] as number, endOf(starts.length - 1));
    }
    // Other keys' rows came between this key's.
    const at = records.length;
    for (const [i, start] of starts.entries()) {
      const length = endOf(i) - start;
      records.reserve(length);
      records.copy(records.view, start, length);
    }
    return new Rows(layout, records, at, records.length);
  }
}
