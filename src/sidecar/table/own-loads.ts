import { backoff, jittered } from '../../base/async/backoff.ts';
import { asProblem, type Problem } from '../../base/problem.ts';
import { MINUTE, type Millis, SECOND } from '../../base/units.ts';
import type { Context } from '../context.ts';

/** An operator that has not polled for this long counts as gone. A change of leader takes less. */
const OPERATOR_TIMEOUT: Millis = 45 * SECOND;
const SPREAD_PER_POD: Millis = 2 * SECOND;
/** The spread stays well inside the hour for which a pod's startup probe waits. */
const LONGEST_SPREAD: Millis = 30 * MINUTE;
const LONGEST_BACKOFF: Millis = 5 * MINUTE;
/** A try costs a source that is down nothing, and a job may be waiting to start. */
const LONGEST_OUTAGE_BACKOFF: Millis = 20 * SECOND;

/** How long a pod with no data waits for an operator. `jitter` is from 0 to 1. */
export function ownScanDelay(pods: number | undefined, jitter: number): Millis {
  return OPERATOR_TIMEOUT + jitter * Math.min(Math.max(1, pods ?? 1) * SPREAD_PER_POD, LONGEST_SPREAD);
}

/** A table's loads that no task asks for: one at a time, with backoff. */
export class OwnLoads {
  /** Why the last load failed, if it did. */
  failure?: Problem;
  /** The loads that have failed in a row. */
  failures = 0;
  readonly #context: Context;
  #running?: AbortController;
  #retryAt: Millis = 0;

  constructor(context: Context) {
    this.#context = context;
  }

  /** Does nothing while a load runs, or soon after a failure. */
  start(load: (signal: AbortSignal) => Promise<unknown>): void {
    if (this.#running || performance.now() < this.#retryAt) return;
    this.#running = new AbortController();
    void this.#run(load, this.#running.signal);
  }

  /** Lets the next load start at once. */
  endBackoff(): void {
    this.#retryAt = 0;
  }

  stop(): void {
    this.#running?.abort();
    this.failure = undefined;
  }

  async #run(load: (signal: AbortSignal) => Promise<unknown>, signal: AbortSignal): Promise<void> {
    const { changed } = this.#context;
    try {
      await load(signal);
      this.failure = undefined;
      this.failures = 0;
    } catch (error) {
      if (signal.aborted) return;
      this.failure = asProblem(error);
      const longest = this.failure.reason === 'SourceUnavailable' ? LONGEST_OUTAGE_BACKOFF : LONGEST_BACKOFF;
      this.#retryAt = performance.now() + jittered(backoff(this.failures++, 2 * SECOND, longest));
    } finally {
      this.#running = undefined;
      changed();
    }
  }
}
