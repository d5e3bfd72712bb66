import { SLACK } from '../base/bytes.ts';
import { viewOf } from '../base/memory.ts';
import { type KeyRows, MAX_SHOWN_BYTES } from '../protocol/inspection.ts';
import type { RecordLayout } from './record-layout.ts';

/** Gathers one key's rows as JSON texts, for as long as they fit MAX_SHOWN_BYTES. */
export class RowTexts {
  readonly #layout: RecordLayout;
  readonly #texts: string[] = [];
  #bytes = 0;

  constructor(layout: RecordLayout) {
    this.#layout = layout;
  }

  get fit(): boolean {
    return this.#bytes <= MAX_SHOWN_BYTES;
  }

  add(view: DataView, record: number): void {
    if (this.reserve(view, record)) this.write(view, record);
  }

  /** Counts a record, of which it needs only the key and the number after that. Gives whether it may be written. */
  reserve(view: DataView, record: number): boolean {
    this.#bytes += this.#layout.jsonLength(view, record);
    return this.fit;
  }

  write(view: DataView, record: number): void {
    const json = Buffer.alloc(this.#layout.jsonLength(view, record) + SLACK);
    this.#texts.push(json.toString('utf8', 0, this.#layout.writeJson(view, record, viewOf(json), 0)));
  }

  /** The answer for a key that has so many rows. */
  of(count: number): KeyRows {
    return { count, rows: this.fit ? this.#texts : undefined };
  }
}
