// A read that the kernel's cache answers takes a microsecond on this thread, and ten times that through the thread pool.
// A read that goes to the disk would hold up every table's lookups, and Node cannot ask which of the two it will be. So
// reads block while they are quick, and after slow ones they go to the pool for a while.
import type { Millis } from '../base/units.ts';

/** A read that takes longer than this did not come from the cache. */
const WARM_READ: Millis = 0.02;
/** Reads may block for so long at a stretch. */
const BURST: Millis = 2;
/** In the long run they may block for this share of the time. */
const SHARE = 1 / 10;
/** So a pause of the whole process keeps reads in the pool for at most a second. */
const MAX_DEBT: Millis = 100;

export class BlockingBudget {
  readonly #now: () => Millis;
  /** The time at which all blocking so far has been made up for. */
  #paidAt: Millis = Number.NEGATIVE_INFINITY;

  constructor(now: () => Millis = () => performance.now()) {
    this.#now = now;
  }

  /** Fills the buffer now, if the budget allows, and gives whether it did. */
  fill(buffer: { fillSync(): void }): boolean {
    const began = this.#now();
    if (this.#paidAt - began > BURST / SHARE) return false;
    buffer.fillSync();
    const blocked = this.#now() - began - WARM_READ;
    if (blocked > 0) this.#paidAt = Math.max(this.#paidAt, began) + Math.min(blocked, MAX_DEBT) / SHARE;
    return true;
  }
}

/** All tables share it, as they share the event loop. */
export const blocking: BlockingBudget = new BlockingBudget();
