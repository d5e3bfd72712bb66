import { type Millis, SECOND } from '../../../base/units.ts';
import type { Writer } from '../dialect.ts';

/** Since when the server's open transactions have been writing. Their rows will come with stamps that old. */
export class OpenWriters {
  readonly #interval: Millis;
  /** By transaction, on the monotonic clock. */
  #began = new Map<string, Millis>();
  #listedAt?: Millis;

  /**
   * A question covers `lookBack` anyway, so the server is asked only twice in that time. InnoDB does not renew its list
   * of transactions, for any client, while that is read more often than ten times a second.
   */
  constructor(lookBack: Millis) {
    this.#interval = Math.max(lookBack / 2, SECOND);
  }

  isDue(at: Millis): boolean {
    return this.#listedAt === undefined || at - this.#listedAt >= this.#interval;
  }

  /** If the server hides a transaction's age, its first write came after the last list that did not have it. */
  note(at: Millis, writers: readonly Writer[]): void {
    const began = ({ id, age }: Writer) =>
      age === undefined ? (this.#began.get(id) ?? this.#listedAt ?? at) : at - age;
    this.#began = new Map(writers.map((writer) => [writer.id, began(writer)]));
    this.#listedAt = at;
  }

  /** The age of the oldest, or 0. */
  age(at: Millis): Millis {
    return [...this.#began.values()].reduce((oldest, began) => Math.max(oldest, at - began), 0);
  }
}
