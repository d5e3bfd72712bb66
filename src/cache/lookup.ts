import { Bytes } from '../base/bytes.ts';
import { free } from '../base/memory.ts';
import { asProblem, Problem } from '../base/problem.ts';
import { formatDuration, type Millis } from '../base/units.ts';
import { tooManyRows } from '../table/join-rows.ts';
import { type KeyAnswer, Rows } from './answer.ts';
import { type Batch, OTHER } from './batch.ts';
import type { Cache } from './cache.ts';
import type { FetchWaiter } from './fetcher.ts';
import { type LiveTable, Wait } from './late-rows.ts';
import { answerTooLarge, MAX_ANSWER } from './limits.ts';
import { PendingKey } from './pending-key.ts';

/** The connection that waits for a lookup, and is charged for its memory. */
export interface LookupOwner {
  /** Grants the lookup this much more memory. After a refusal, the owner calls `advance` when there may be room. */
  reserve(lookup: Lookup, bytes: number): boolean;
  /** The lookup has ended, or has more to ask for. */
  wake(): void;
}

/** What a waiting key takes on the heap. */
const KEY_OVERHEAD = 160;
const WAIT_OVERHEAD = 512;
/** Lets the source's own deadline, which is as long, pass first: its error says more. */
const TIMEOUT_GRACE = 50;
/** A buffer up to this size is left to the collector. */
const SMALL_BUFFER = 65_536;

/**
 * A request whose answer cannot be written at once: it needs the source, a slow disk or later commits, is large, or is behind another.
 * It keeps only rows that its owner has granted memory for. Others it lets go, and asks for them again when there is room.
 */
export class Lookup implements FetchWaiter {
  ended = false;
  paused = false;
  /** The first error of any key, which fails the whole request. */
  problem: Problem | undefined;
  /** The length of all its rows as JSON. */
  jsonLength = 0;
  /** If it was answered from a snapshot: the rows hold every commit before this time, as ISO text. */
  asOf: string | undefined;
  readonly #owner: LookupOwner;
  readonly #answers: (Rows | null | PendingKey)[];
  #records: Bytes | undefined;
  #bytes = 0;
  /** The place and the cache of each key that needs the source or the disk. Those before `#asked` have been asked for. */
  readonly #pending: number[] = [];
  readonly #caches: Cache[] = [];
  /** The keys to ask for again, as indexes into `#pending`. */
  readonly #returned: number[] = [];
  /** The keys that have yet to be looked up again. No key is asked of the source before they all have been. */
  #waits: Wait[] | undefined;
  /** They let go of the snapshots on disk that its keys wait for. */
  #holds: (() => void)[] | undefined;
  #asked = 0;
  #inFlight = 0;
  /** The memory granted for the rows in flight. */
  #reserved = 0;
  /** The largest rows that were let go. The next reservation includes them, so that they fit then. */
  #refused = 0;
  #deadline: NodeJS.Timeout | undefined;

  /** The most that `take` will hold for a whole batch. */
  static bytesFor(batch: Batch): number {
    return batch.jsonLength + 2 * batch.keys.length + batch.count * KEY_OVERHEAD + (batch.doubts ? WAIT_OVERHEAD : 0);
  }

  constructor(owner: LookupOwner, keys: number) {
    this.#owner = owner;
    this.#answers = new Array(keys).fill(null);
  }

  get bytes(): number {
    return this.#bytes + this.#reserved;
  }

  /** Each key's rows, once it has ended without a problem. */
  get answers(): readonly (Rows | null)[] {
    return this.#answers as (Rows | null)[];
  }

  /** Takes what `findInTime` found for the keys of a batch from `from` to before `to`. `place` is the first one's. */
  take(live: LiveTable, batch: Batch, from: number, to: number, place: number): void {
    const cache = live.cache as Cache;
    this.#bytes += (to - from) * KEY_OVERHEAD;
    if (this.ended || !Wait.isNeeded(cache, batch, from, to)) {
      this.#takeFound(cache, batch, from, to, place);
      return;
    }
    const wait = new Wait(live, batch, from, to, place, () => this.#owner.wake());
    this.#bytes += WAIT_OVERHEAD + Math.ceil((2 * batch.keys.length * (to - from)) / batch.count);
    this.#waits ??= [];
    this.#waits.push(wait);
  }

  /** Asks the source for the next keys, as far as there is room. At most two requests' worth are in flight. */
  advance(): void {
    if (this.#waits && !this.#takeWaited(this.#waits)) return;
    if (this.#unanswered === 0) this.#end();
    while (!this.ended && this.#unanswered > this.#inFlight) {
      const next = this.#returned.at(-1) ?? this.#asked;
      const cache = this.#caches[next] as Cache;
      const { requestKeys, bytesPerKey } = this.#pendingKey(next).fetcher;
      if (this.#inFlight > requestKeys) return;
      const count = Math.min(requestKeys, this.#unanswered - this.#inFlight);
      if (!this.#reserve((this.#inFlight + count) * bytesPerKey + this.#refused)) {
        // Waiting for memory is no fault of the source's.
        if (this.#inFlight === 0) this.#stopClock();
        return;
      }
      this.paused = false;
      this.#refused = 0;
      this.#startClock(cache.table.timeout);
      for (let left = count; left > 0; left--) this.#ask(this.#returned.pop() ?? this.#asked++);
    }
  }

  receive(index: number, fetched: KeyAnswer | undefined): void {
    if (this.ended) return;
    const answer = fetched instanceof Problem ? this.#staleOr(index, fetched) : fetched;
    this.#inFlight--;
    const next = answer === null && this.#pendingKey(index).ifAbsent;
    if (next) {
      this.#answers[this.#pending[index] as number] = next;
      (this.#caches[index] as Cache).counters.lateKeys++;
    }
    if (next || answer === undefined || !this.#accept(index, answer)) this.#returned.push(index);
    if (this.#inFlight === 0) this.#reserved = 0;
    if (this.#unanswered === 0) this.#end();
    this.#owner.wake();
  }

  /** Frees the lookup's memory, once its answer is written or its client is gone. */
  release(): void {
    this.#end();
    if (this.#records && this.#records.bytes.length > SMALL_BUFFER) free(this.#records.bytes);
  }

  get #unanswered(): number {
    return this.#pending.length - this.#asked + this.#returned.length + this.#inFlight;
  }

  #takeFound(cache: Cache, batch: Batch, from: number, to: number, first: number): void {
    const { counters } = cache;
    this.asOf ??= cache.freshness?.text;
    if (batch.cold > 0 && !this.ended) this.#holds = [...(this.#holds ?? []), cache.holdDisk() as () => void];
    for (let i = from, place = first; i < to; i++, place++) {
      const found = batch.rows[i] === OTHER ? (batch.others[i] as Problem | PendingKey) : this.#copy(cache, batch, i);
      if (found instanceof PendingKey) {
        countPending(cache, found);
        for (const part of found.key) this.#bytes += part.length;
        this.#answers[place] = found;
        this.#pending.push(place);
        this.#caches.push(cache);
      } else {
        if (!(found instanceof Problem)) counters.hits++;
        this.#keep(cache, place, found);
      }
    }
  }

  /** Takes the rows of the waits that have ended. False while some wait goes on, or its rows have no room. */
  #takeWaited(waits: Wait[]): boolean {
    for (let wait = waits.at(-1); wait && !this.ended; waits.pop(), wait = waits.at(-1)) {
      if (!wait.ended) {
        this.#startClock(wait.timeout);
        return false;
      }
      if (!this.#takeAgain(wait)) {
        this.#stopClock();
        return false;
      }
    }
    this.#waits = undefined;
    return true;
  }

  #takeAgain(wait: Wait): boolean {
    if (!this.#reserve(wait.needs)) return false;
    try {
      const [cache, batch] = wait.findAgain();
      wait.needs = batch.jsonLength;
      if (!this.#reserve(wait.needs)) return false;
      this.#reserved = 0;
      this.#takeFound(cache, batch, 0, batch.count, wait.place);
    } catch (error) {
      this.#end(asProblem(error));
    }
    return true;
  }

  #reserve(bytes: number): boolean {
    if (bytes > this.#reserved && !this.#owner.reserve(this, bytes - this.#reserved)) return false;
    this.#reserved = Math.max(this.#reserved, bytes);
    return true;
  }

  /** False where the rows have no room. */
  #accept(index: number, answer: KeyAnswer): boolean {
    let kept = answer;
    if (answer instanceof Rows) {
      const size = answer.byteLength;
      if (!this.#reserve(size)) {
        this.paused = true;
        this.#refused = Math.max(this.#refused, size);
        return false;
      }
      this.#records ??= new Bytes(Math.ceil(Math.min(this.#reserved, 2 * size * this.#unanswered + size)));
      this.#reserved -= size;
      kept = answer.copyTo(this.#records);
    }
    this.#keep(this.#caches[index] as Cache, this.#pending[index] as number, kept);
    return true;
  }

  #copy(cache: Cache, batch: Batch, i: number): Rows | null {
    if (batch.rows[i] === 0) return null;
    // Of a run of GETs, each lookup takes one key.
    this.#records ??= new Bytes(Math.ceil(batch.jsonLength * Math.min(1, this.#answers.length / batch.count)));
    return cache.copy(batch, i, this.#records);
  }

  #keep({ table, counters, mostRows }: Cache, place: number, found: KeyAnswer): void {
    // Every key with several rows comes this way, from a snapshot, an LRU or the source.
    const answer = found instanceof Rows && found.count > mostRows ? tooManyRows(table) : found;
    if (answer instanceof Problem) {
      counters.failed++;
      this.#end(answer);
      return;
    }
    this.#answers[place] = answer;
    if (!answer) counters.absent++;
    this.#bytes += answer?.byteLength ?? 0;
    this.jsonLength += answer?.jsonLength ?? 0;
    if (this.jsonLength > MAX_ANSWER) this.#end(answerTooLarge());
  }

  #pendingKey(index: number): PendingKey {
    return this.#answers[this.#pending[index] as number] as PendingKey;
  }

  #ask(index: number): void {
    const { key, fetcher } = this.#pendingKey(index);
    this.#inFlight++;
    fetcher.ask(key, this, index);
  }

  #staleOr(index: number, problem: Problem): KeyAnswer {
    return (this.#caches[index] as Cache).staleOr(this.#pendingKey(index).key, problem);
  }

  #timeOut(): void {
    const wait = this.#waits?.at(-1);
    if (wait) this.#end(wait.timedOut());
    let problem: Problem | undefined;
    for (const [index, place] of this.#pending.entries()) {
      const pending = this.#answers[place];
      if (!(pending instanceof PendingKey)) continue;
      const { table, counters } = this.#caches[index] as Cache;
      problem ??= pending.fetcher.loader.error ?? noAnswer(table, pending);
      if (!this.ended && this.#accept(index, this.#staleOr(index, problem))) continue;
      counters.failed++;
      this.#end(problem);
    }
    this.#end();
    this.#owner.wake();
  }

  /** A wait for commits and the read of the source that follows it share one `source.timeout`. */
  #startClock(timeout: Millis): void {
    this.#deadline ??= setTimeout(() => this.#timeOut(), timeout + TIMEOUT_GRACE);
  }

  #stopClock(): void {
    clearTimeout(this.#deadline);
    this.#deadline = undefined;
  }

  #end(problem?: Problem): void {
    if (this.ended) return;
    this.ended = this.paused = true;
    this.problem = problem;
    this.#reserved = 0;
    this.#stopClock();
    if (this.#waits) for (const wait of this.#waits) wait.cancel();
    if (this.#holds) for (const release of this.#holds) release();
  }
}

function countPending({ counters, fetcher, table }: Cache, pending: PendingKey): void {
  if (pending.onDisk) {
    counters.hits++;
    counters.coldKeys++;
    return;
  }
  counters.misses++;
  if (pending.fetcher !== fetcher) counters.lateKeys++;
  else if (table.mode === 'partitioned') counters.outsideShares++;
}

function noAnswer({ name, timeout }: Cache['table'], { onDisk }: PendingKey): Problem {
  const late = `gave no answer within ${formatDuration(timeout)}`;
  return onDisk
    ? new Problem('NotLoaded', `the pod's disk ${late} (source.timeout)`, name)
    : new Problem('SourceUnavailable', `the source ${late}`, name);
}
