import { pause } from '../../base/async/deadline.ts';
import type { Millis } from '../../base/units.ts';
import type { Journal } from './journal.ts';

/** Changes that come faster than this share a change set. */
const MIN_INTERVAL: Millis = 50;
/** Waiters bring the next step forward, but no nearer to the last than this. It bounds what misses cost the source. */
const WAITED_INTERVAL: Millis = 12;

/** When the next step is worth its cost. The times count from the last step's start. */
export interface Rest {
  /** No step may begin sooner, whoever waits. */
  least: Millis;
  most: Millis;
  /** Resolves when there are changes to read. Without it, only `most` and waiters end the rest. */
  changed?(signal: AbortSignal): Promise<void>;
}

/**
 * Takes a lead's steps, and answers the journal's waiters: each by the first step that begins after it came. It ends when
 * the signal aborts or a step throws, and the waiters are then told that there is no stream.
 */
export async function takeSteps(step: () => Promise<Rest>, journal: Journal, signal: AbortSignal): Promise<void> {
  let [current, next] = [new Waiters(), new Waiters()];
  const syncer = (): Promise<boolean> => next.join();
  const end = (): void => {
    if (journal.syncer === syncer) journal.syncer = undefined;
    for (const waiters of [current, next]) waiters.answer(false);
  };
  signal.addEventListener('abort', end);
  try {
    while (!signal.aborted) {
      const began = performance.now();
      [current, next] = [next, new Waiters()];
      const rest = await step();
      signal.throwIfAborted();
      current.answer(true);
      journal.syncer = syncer;
      await next.rest(rest, began, signal);
    }
  } finally {
    signal.removeEventListener('abort', end);
    end();
  }
}

/** Those who wait for one step. */
class Waiters {
  answer!: (synced: boolean) => void;
  readonly #synced = new Promise<boolean>((resolve) => {
    this.answer = resolve;
  });
  readonly #restEnded = new AbortController();

  join(): Promise<boolean> {
    this.#endRest();
    return this.#synced;
  }

  /** Resolves when their step is due. */
  async rest({ least, most, changed }: Rest, began: Millis, signal: AbortSignal): Promise<void> {
    const { signal: ended } = this.#restEnded;
    const until = async (interval: Millis, end: AbortSignal): Promise<void> => {
      const left = began + interval - performance.now();
      if (left > 0 && !end.aborted) await pause(left, end);
    };
    signal.addEventListener('abort', this.#endRest);
    await until(Math.max(least, WAITED_INTERVAL), signal);
    await until(MIN_INTERVAL, ended);
    if (!ended.aborted) await Promise.race([until(most, ended), changed?.(ended) ?? []].flat());
    signal.removeEventListener('abort', this.#endRest);
    this.#endRest();
  }

  // Without a reason, each call would make an error with its stack.
  readonly #endRest = (): void => this.#restEnded.abort(null);
}
