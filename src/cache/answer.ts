import type { Bytes } from '../base/bytes.ts';
import type { Problem } from '../base/problem.ts';
import type { RecordLayout } from '../snapshot/record-layout.ts';

/** One key's records, one after another. */
export class Rows {
  readonly layout: RecordLayout;
  readonly count: number;
  readonly #store: { readonly view: DataView };
  readonly at: number;
  readonly byteLength: number;
  /** The length of all rows as JSON, without separators. */
  readonly jsonLength: number;

  /** `store` may still grow, which replaces its view. */
  constructor(layout: RecordLayout, store: { readonly view: DataView }, at: number, end: number) {
    this.layout = layout;
    this.#store = store;
    this.at = at;
    this.byteLength = end - at;
    let count = 0;
    let jsonLength = 0;
    for (let record = at; record < end; record = layout.end(store.view, record)) {
      count++;
      jsonLength += layout.jsonLength(store.view, record);
    }
    this.count = count;
    this.jsonLength = jsonLength;
  }

  get view(): DataView {
    return this.#store.view;
  }

  copyTo(records: Bytes): Rows {
    records.copy(this.view, this.at, this.byteLength);
    return new Rows(this.layout, records, records.length - this.byteLength, records.length);
  }

  /** Where the record after this one starts. The first is at `at`. */
  next(record: number): number {
    return this.layout.end(this.view, record);
  }

  each(visit: (view: DataView, record: number) => void): void {
    for (let n = 0, record = this.at; n < this.count; n++, record = this.next(record)) visit(this.view, record);
  }

  writeJson(record: number, out: Bytes): void {
    out.reserve(this.layout.jsonLength(this.view, record));
    out.length = this.layout.writeJson(this.view, record, out.view, out.length);
  }
}

/** Rows, "no such key", or an error. */
export type KeyAnswer = Rows | null | Problem;
