import { Problem } from '../../../base/problem.ts';
import { HOUR, MINUTE, type Millis } from '../../../base/units.ts';
import { latest, type Stamp, shifted } from './stamp.ts';

/** No two time zones are further apart. */
export const FURTHEST_ZONE: Millis = 27 * HOUR;
export const MAX_DAY_ROWS = 2_000_000;
/** So the reads of the day cost the source 1,000 rows a second. */
const WAIT_PER_ROW: Millis = 1;
const WAIT_AFTER_FAILURE: Millis = MINUTE;
/** The rows that were seen may pass twice the day's by this many, before a read of the day drops the old ones. */
const SLACK_ROWS = 10_000;

/** The day's rows are too many, for the time or the memory that there is. */
export class DayTooLarge extends Problem {
  constructor() {
    super('TooLarge', 'too many rows were stamped in the last day');
  }
}

/**
 * Says when a question reads every row that was stamped in the last day. That finds a write whose stamp is far behind
 * the server's clock, for whatever cause: a writer in another zone, a clock change, a replica's lag or a long transaction.
 */
export class LastDay {
  /** The feed has seen every row after this stamp. */
  knownFrom?: Stamp;
  /** The day's rows were too many. So the day is to begin anew, at the rows that an ordinary question reads. */
  isCut = false;
  #rows = 0;
  #dueAt: Millis = 0;

  /** Gives the stamp to read from, if a read is due. If that read fails, ordinary questions go on for a while. */
  begin(at: Millis, now: Stamp, seenRows: number): Stamp | undefined {
    const hasGrown = seenRows > 2 * this.#rows + SLACK_ROWS;
    if (this.isCut || (at < this.#dueAt && !hasGrown)) return undefined;
    this.#rows = Math.max(this.#rows, seenRows);
    this.#dueAt = at + Math.max(WAIT_AFTER_FAILURE, this.#rows * WAIT_PER_ROW);
    // Rows before `knownFrom` would look new, as they would when the clock goes back.
    return latest(shifted(now, -FURTHEST_ZONE), this.knownFrom);
  }

  /** A question has read all rows after this stamp. */
  end(at: Millis, from: Stamp, rows: number): void {
    this.knownFrom = from;
    this.isCut = false;
    this.#rows = rows;
    this.#dueAt = at + rows * WAIT_PER_ROW;
  }
}
