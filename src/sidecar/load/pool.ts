import { asProblem, Problem } from '../../base/problem.ts';
import { formatSize, type Millis, SECOND } from '../../base/units.ts';
import { ChangeMemory, type Spare } from './change-memory.ts';
import { available, Lease, MAX_LEASES, newAccounts, setRoom, THREAD_BYTES, unused } from './lease.ts';

/** More scans at once would only share the sidecar's CPU. One that waits for its source is not busy. */
const MAX_BUSY_SCANS = 2;
const MAX_SCANS = 16;
/** After this, smaller loads no longer pass a load that waits for room. */
const MAX_OVERTAKING: Millis = 30 * SECOND;

/** A new snapshot is expected to be this much larger than the one that it replaces. */
export const REBUILD_FACTOR = 1.05;

export interface PoolSizes {
  size: number;
  /** The data in service. */
  served: number;
  /** The size of each table's rows, with their changes. A reload or a compaction builds that much again. */
  rebuilds?: number[];
  /** What a user does to make the pool larger. */
  advice: string;
}

export interface LoadRequest {
  table: string;
  /** It needs a thread. */
  scans: boolean;
  /** The size that its data is likely to have. */
  expected: number;
  /** Told what the load waits for, and undefined when it no longer does. */
  onWait(why: string | undefined): void;
}

export interface RunningLoad {
  readonly lease: Lease;
  /** A scan sets this: the time that its thread has spent with nothing to do. */
  idleTime?: () => Millis;
}

interface Attempt extends LoadRequest {
  /** The attempts before this one, each of which ran out of room. */
  retries: number;
}

interface Running extends RunningLoad {
  attempt: Attempt;
  /** It was idle for nearly all of the last tick. */
  stalled: boolean;
  sample?: { at: Millis; idle: Millis };
}

/**
 * The memory that a sidecar's tables share. A load starts when its expected size fits, and takes more as it grows. It
 * never waits while it holds memory, so nothing deadlocks: one that finds the pool full frees all and starts again.
 */
export class MemoryPool {
  readonly changes: ChangeMemory = new ChangeMemory(
    (overlays) => this.#spare(overlays),
    () => this.#refresh(),
  );
  readonly #sizes: () => PoolSizes;
  readonly #accounts = newAccounts();
  readonly #spareLeases = Array.from({ length: MAX_LEASES }, (_, index) => index);
  readonly #running = new Set<Running>();
  /** In the order of their coming. */
  readonly #waiting = new Map<Attempt, { since: Millis; start(running: Running): void }>();

  constructor(sizes: () => PoolSizes) {
    this.#sizes = sizes;
  }

  stats(): { size: number; used: number; waiting: number } {
    const { size, served } = this.#sizes();
    return {
      size,
      used: served + this.changes.claimed + this.#refresh() - available(this.#accounts),
      waiting: this.#waiting.size,
    };
  }

  /**
   * Runs a load, from its first byte until the data that it replaces is free. Where other loads took the room that it
   * needed, it runs again with room set aside, and then once more alone.
   */
  async run<T>(request: LoadRequest, signal: AbortSignal, load: (running: RunningLoad) => Promise<T>): Promise<T> {
    for (let attempt: Attempt = { ...request, retries: 0 }; ; ) {
      const running = await this.#admit(attempt, signal);
      try {
        return await load(running);
      } catch (error) {
        const { wanted } = running.lease;
        const { reason, cause } = asProblem(error);
        if (wanted === 0 || reason !== 'OutOfMemory') throw error;
        if (wanted > this.#refresh() || attempt.retries === 2) throw this.#outOfMemory(request.table, cause, wanted);
        const expected = attempt.retries === 1 ? Number.POSITIVE_INFINITY : request.scans ? 2 * wanted : wanted;
        attempt = { ...request, expected, retries: attempt.retries + 1 };
      } finally {
        this.#release(running);
      }
    }
  }

  /** Notices a resize, and scans that wait for their source. Called about once a second. */
  tick(): void {
    for (const running of this.#running) {
      const { sample, idleTime, attempt } = running;
      const next = idleTime && { at: performance.now(), idle: idleTime() };
      running.stalled = !!sample && !!next && next.idle - sample.idle > 0.9 * (next.at - sample.at);
      running.sample = next;
      if (running.stalled && attempt.retries === 0 && this.#waiting.size > 0) running.lease.dropReservation();
    }
    this.#startWaiting();
  }

  #admit(attempt: Attempt, signal: AbortSignal): Promise<Running> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const stopWaiting = (): void => {
        signal.removeEventListener('abort', leave);
        this.#waiting.delete(attempt);
        attempt.onWait(undefined);
      };
      const leave = (): void => {
        stopWaiting();
        reject(signal.reason);
      };
      const start = (running: Running): void => {
        stopWaiting();
        resolve(running);
      };
      signal.addEventListener('abort', leave);
      this.#waiting.set(attempt, { since: performance.now(), start });
      this.#startWaiting();
    });
  }

  #release(running: Running): void {
    this.#running.delete(running);
    // The room first: what the lease held may now be in service.
    this.#refresh();
    running.lease.reset(0, 0);
    this.#spareLeases.push(running.lease.index);
    this.#startWaiting();
  }

  #startWaiting(): void {
    const room = this.#refresh();
    let overtaken: string | undefined;
    for (const [attempt, { since, start }] of this.#waiting) {
      const reserved = Math.min(attempt.expected, room);
      const why = (attempt.scans ? overtaken : undefined) ?? this.#obstacle(attempt, reserved);
      if (why === undefined) {
        start(this.#start(attempt, reserved));
        continue;
      }
      attempt.onWait(why);
      const starves = performance.now() - since > MAX_OVERTAKING && ![...this.#running].some(({ stalled }) => stalled);
      if (starves) overtaken ??= `it waits for memory, behind the load of ${attempt.table}`;
    }
  }

  #obstacle({ scans, retries }: Attempt, reserved: number): string | undefined {
    const running = [...this.#running];
    if (running.length === 0) return undefined;
    const names = (loads: Running[]) => loads.map(({ attempt }) => attempt.table).join(', ');
    const threads = running.filter(({ attempt }) => attempt.scans);
    const busy = threads.filter(({ stalled }) => !stalled);
    const alone =
      (retries === 2 && threads.length > 0) || (scans && threads.some(({ attempt }) => attempt.retries === 2));
    const needsRoom = scans || reserved > 0;
    if (alone || (needsRoom && available(this.#accounts, scans ? THREAD_BYTES : 0) < reserved)) {
      return `it waits for memory, which the loads of ${names(running)} hold`;
    }
    if (scans && (busy.length >= MAX_BUSY_SCANS || threads.length >= MAX_SCANS)) {
      return `it waits for one of the scans of ${names(threads)} to end`;
    }
    return running.length === MAX_LEASES ? `it waits for one of ${MAX_LEASES} loads to end` : undefined;
  }

  #start(attempt: Attempt, reserved: number): Running {
    const lease = new Lease({ accounts: this.#accounts, index: this.#spareLeases.pop() as number });
    const running = { lease, attempt, stalled: false };
    lease.reset(reserved, attempt.scans ? THREAD_BYTES : 0);
    this.#running.add(running);
    return running;
  }

  /** Tells the leases the room that there is now, and gives it. */
  #refresh(): number {
    const { size, served } = this.#sizes();
    const room = Math.max(0, size - served - this.changes.claimed + this.changes.paidByBase);
    setRoom(this.#accounts, room);
    return room;
  }

  #spare(overlays: number): Spare {
    const { size, served, rebuilds = [] } = this.#sizes();
    const room = Math.max(0, size - served + overlays);
    const loads = this.#refresh() - unused(this.#accounts);
    // No room is kept for a table that is too large to be rebuilt in any case.
    const kept = REBUILD_FACTOR * Math.max(0, ...rebuilds.filter((bytes) => bytes <= room));
    return { now: Math.max(0, room - Math.max(kept, loads)), later: Math.max(0, room - kept) };
  }

  #outOfMemory(table: string, cause: string, wanted: number): Problem {
    const { size, served, advice } = this.#sizes();
    const sums = `the load needs at least ${formatSize(wanted)} beside the ${formatSize(served)} in service`;
    const pool = `the sidecar has ${formatSize(size)} for its tables`;
    return new Problem('OutOfMemory', `${cause} in the sidecar's memory: ${sums}, and ${pool}. ${advice}`, table);
  }
}
