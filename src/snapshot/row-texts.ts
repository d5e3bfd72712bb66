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

  add(view: DataView, record: number): void {
    const length = this.#layout.jsonLength(view, record);
    this.#bytes += length;
    if (this.#bytes > MAX_SHOWN_BYTES) return;
    const json = Buffer.alloc(length + SLACK);
    this.#texts.push(json.toString('utf8', 0, this.#layout.writeJson(view, record, viewOf(json), 0)));
  }

  /** The answer for a key that has so many rows. */
  of(count: number): KeyRows {
    return { count, rows: this.#bytes <= MAX_SHOWN_BYTES ? this.#texts : undefined };
  }
}
