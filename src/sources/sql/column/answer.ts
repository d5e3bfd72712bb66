import { type Millis, SECOND } from '../../../base/units.ts';
import { backlog, keyBytes, MAX_CHANGED_KEYS } from '../../feed.ts';
import { type RowId, rowId, SETTLED, type SeenRows } from './seen-rows.ts';
import { earliest, latest, type Stamp } from './stamp.ts';

/** A column with no fraction of a second may be this much behind the time of its change. */
export const GRAIN: Millis = SECOND;
/** Known keys are named again at this rate at most, so that a batch that a scan has brought is no second backlog. */
const REPEATS_PER_SECOND = 20_000;
/** What an id takes in a list, and then among the rows that were seen. */
const ID_BYTES = 48;

export interface Question {
  /** When it is asked, and when the one before it was, on the monotonic clock. */
  at: Millis;
  previousAt: Millis;
  lookBack: Millis;
  /** The server's clock. */
  now: Stamp;
  /** The question would read from here if it did not read the day. */
  usual: Stamp;
  /** A row after this that is not known has changed. An earlier one is only read for the first time. */
  from: Stamp;
  /** The first question. A scan follows it, so it names no key. */
  opens: boolean;
}

/**
 * Tells which rows of one question's answer have changed. A row is named when it is first read. A second change of its
 * key may get the same stamp, and so look like the first. So the row is named again while a whole second lasts, and
 * once more after `lookBack`. Then it is settled.
 */
export class Answer {
  readonly keys: Set<string> = new Set();
  /** What it takes on the heap. */
  bytes = 0;
  rows = 0;
  /** Those after `usual`. */
  usualRows = 0;
  /** The rows that were not known, and those of them whose stamps have a fraction of a second. */
  readonly unknown = { rows: 0, withFractions: 0 };
  /** The oldest stamp that is not settled, and the newest past one that this answer settles. */
  oldestUnsettled?: Stamp;
  newestSettled?: Stamp;
  readonly #question: Question;
  readonly #seen: SeenRows;
  readonly #named: RowId[] = [];
  readonly #settled: RowId[] = [];
  #repeatsLeft: number;

  constructor(question: Question, seen: SeenRows) {
    const seconds = Math.max(1, (question.at - question.previousAt) / SECOND);
    this.#question = question;
    this.#seen = seen;
    this.#repeatsLeft = Math.min(REPEATS_PER_SECOND * seconds, MAX_CHANGED_KEYS / 4);
    seen.beginRound();
  }

  /** Throws FeedLost where too many keys have changed. */
  add(key: string, stamp: Stamp): void {
    const id = rowId(stamp, key);
    const due = this.#seen.read(id);
    this.rows++;
    if (stamp > this.#question.usual) this.usualRows++;
    if (due === SETTLED) return;
    const settles = due === undefined ? this.#addUnknown(id, key, stamp) : this.#addUnsettled(id, key, stamp, due);
    if (!settles) this.oldestUnsettled = earliest(stamp, this.oldestUnsettled);
    else if (stamp <= this.#question.now) this.newestSettled = latest(stamp, this.newestSettled);
  }

  /** Notes what was named. An answer that fails half way is not accepted, so the next one names those keys. */
  accept(): void {
    const { at, lookBack } = this.#question;
    for (const id of this.#settled) this.#seen.set(id, SETTLED);
    for (const id of this.#named) this.#seen.set(id, at + lookBack);
  }

  #addUnknown(id: RowId, key: string, stamp: Stamp): boolean {
    const { at, lookBack, now, from, opens } = this.#question;
    if (stamp <= now) {
      this.unknown.rows++;
      if (stamp.includes('.')) this.unknown.withFractions++;
    }
    if (opens) this.#seen.set(id, stamp > from ? at + lookBack : SETTLED);
    // Whether this row has changed since the scan is not known, so it is named as soon as the rate allows.
    else if (stamp <= from) this.#seen.set(id, at);
    else this.#name(key, id, this.#named);
    return opens && stamp <= from;
  }

  #addUnsettled(id: RowId, key: string, stamp: Stamp, due: Millis): boolean {
    const { at, previousAt, lookBack, opens } = this.#question;
    const isDue = due <= at;
    const secondLasts = !stamp.includes('.') && previousAt - (due - lookBack) < GRAIN;
    if (opens || !(isDue || secondLasts) || this.#repeatsLeft-- <= 0) return false;
    this.#name(key, id, isDue ? this.#settled : undefined);
    return isDue;
  }

  #name(key: string, id: RowId, list: RowId[] | undefined): void {
    list?.push(id);
    this.bytes += ID_BYTES + (this.keys.has(key) ? 0 : keyBytes(key));
    if (this.keys.add(key).size > MAX_CHANGED_KEYS) throw backlog();
  }
}
