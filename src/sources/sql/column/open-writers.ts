import { type Millis, SECOND } from '../../../base/units.ts';
import type { Writer } from '../dialect.ts';

/** Since when the server's open transactions have been writing. Their rows will come with stamps that old. */
export class OpenWriters {
  readonly #lookBack: Millis;
  /** By transaction, on the monotonic clock. */
  #began = new Map<string, Millis>();
  /** The transactions that a question reaches back for only once they have ended. */
  readonly #deferred = new Set<string>();
  /** The start of the oldest of those that has ended since the last answer. */
  #endedBegan: Millis = Number.POSITIVE_INFINITY;
  #listedAt?: Millis;

  constructor(lookBack: Millis) {
    this.#lookBack = lookBack;
  }

  /**
   * A question covers `lookBack` anyway, so the server is asked only twice in that time. InnoDB does not renew its list
   * of transactions, for any client, while that is read more often than ten times a second.
   */
  isDue(at: Millis): boolean {
    return this.#listedAt === undefined || at - this.#listedAt >= Math.max(this.#lookBack / 2, SECOND);
  }

  /** If the server hides a transaction's age, its first write came after the last list that did not have it. */
  note(at: Millis, writers: readonly Writer[]): void {
    const before = this.#began;
    const began = ({ id, age }: Writer) => (age === undefined ? (before.get(id) ?? this.#listedAt ?? at) : at - age);
    this.#began = new Map(writers.map((writer) => [writer.id, began(writer)]));
    this.#listedAt = at;
    for (const id of this.#deferred) {
      if (this.#began.has(id)) continue;
      this.#endedBegan = Math.min(this.#endedBegan, before.get(id) as Millis);
      this.#deferred.delete(id);
    }
  }

  /** Keeps the long transactions, which may well write other tables, from making each question read hours of rows. */
  defer(at: Millis): void {
    for (const [id, began] of this.#began) if (at - began > this.#lookBack) this.#deferred.add(id);
  }

  /** How far a question must reach back for them. */
  age(at: Millis): Millis {
    let oldest = Math.min(at, this.#endedBegan);
    for (const [id, began] of this.#began) if (!this.#deferred.has(id)) oldest = Math.min(oldest, began);
    return at - oldest;
  }

  /** A question that reached back by `age` has been answered. */
  answered(): void {
    this.#endedBegan = Number.POSITIVE_INFINITY;
  }
}
