import { pause } from '../../base/async/deadline.ts';
import type { Millis } from '../../base/units.ts';

/** Changes that come faster than this share a change set. */
const MIN_INTERVAL: Millis = 50;
/** Waiters bring the next step forward, but no nearer to the last than this. It bounds what misses cost the source. */
const WAITED_INTERVAL: Millis = 12;

export interface Rest {
  /** The last step's start, on the monotonic clock. */
  began: Millis;
  /** No step may begin sooner after it, whoever waits. */
  least: Millis;
  /** The next step begins this long after it at the latest. */
  most: Millis;
  /** Resolves when there are changes to read. Without it, only `most` and waiters end the rest. */
  changed?(signal: AbortSignal): Promise<void>;
}

/** When a lead takes its next step, and who waits for that step. */
export class Pace {
  #waiters?: { synced: Promise<boolean>; settle(synced: boolean): void };
  #wake?: () => void;

  /** As `Journal.sync`: the next step that begins settles it. */
  readonly join = (): Promise<boolean> => {
    if (!this.#waiters) {
      let settle = (_: boolean): void => {};
      const synced = new Promise<boolean>((resolve) => {
        settle = resolve;
      });
      this.#waiters = { synced, settle };
      this.#wake?.();
    }
    return this.#waiters.synced;
  };

  /** Gives the function that answers those who have waited so far. Later waiters need a later step. */
  takeWaiters(): (synced: boolean) => void {
    const { settle = () => {} } = this.#waiters ?? {};
    this.#waiters = undefined;
    return settle;
  }

  async rest({ began, least, most, changed }: Rest, signal: AbortSignal): Promise<void> {
    const until = async (interval: Millis, end: AbortSignal): Promise<void> => {
      const left = began + interval - performance.now();
      if (left > 0) await pause(left, end);
    };
    await until(Math.max(least, WAITED_INTERVAL), signal);
    if (this.#waiters || signal.aborted) return;
    const over = new AbortController();
    const end = (): void => over.abort();
    this.#wake = end;
    signal.addEventListener('abort', end);
    await until(MIN_INTERVAL, over.signal);
    if (!over.signal.aborted) await Promise.race([until(most, over.signal), changed?.(over.signal) ?? []].flat());
    signal.removeEventListener('abort', end);
    this.#wake = undefined;
    end();
  }
}
