import type { Bytes } from '../base/bytes.ts';
import type { RecordVisitor } from '../snapshot/each-record.ts';
import { answerTooLarge } from './limits.ts';

/**
 * Appends a key's records from a disk in the source's order, although they come from the last to the first. If there are
 * several, it reverses the bytes of each and then those of all, so it needs no list of them.
 */
export class RowsCopy {
  readonly #out: Bytes;
  readonly #fits: (length: number) => boolean;
  #start = 0;
  #rows = 0;

  constructor(out: Bytes, fits: (length: number) => boolean) {
    this.#out = out;
    this.#fits = fits;
  }

  /** Begins a key. */
  begin(): void {
    this.#start = this.#out.length;
    this.#rows = 0;
  }

  /** Throws TooLarge if the record does not fit. */
  readonly visit: RecordVisitor = (view, record, end) => {
    const out = this.#out;
    if (!this.#fits(end - record)) throw answerTooLarge();
    if (++this.#rows === 2) this.#reverseFrom(this.#start);
    out.copy(view, record, end - record);
    if (this.#rows > 1) this.#reverseFrom(out.length - (end - record));
  };

  end(): void {
    if (this.#rows > 1) this.#reverseFrom(this.#start);
  }

  #reverseFrom(at: number): void {
    this.#out.bytes.subarray(at, this.#out.length).reverse();
  }
}
