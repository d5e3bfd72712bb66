// A row may be committed just before its lookup, and not be in the cache yet. This file decides what `cache.onMiss` and
// Dimtable-Not-Before make of what a cache has found, for every protocol.
import { Problem } from '../base/problem.ts';
import { formatDuration, type Millis, SECOND } from '../base/units.ts';
import { keyText } from '../table/key.ts';
import { Batch, NO_KEY, OTHER } from './batch.ts';
import type { Cache } from './cache.ts';
import type { Fetcher } from './fetcher.ts';
import { PendingKey } from './pending-key.ts';

/** The parts of a table that outlive its caches. */
export interface LiveTable {
  /** What answers now, or why nothing does (NotLoaded, with the cause). It is read on the fast path. */
  readonly cache: Cache | Problem;
  readonly commits: Commits;
}

/** How a table gets at commits that its cache may lack. */
export interface Commits {
  readonly followsLog: boolean;
  /** A window, `suspend` or a pin asks for the old rows. */
  readonly held: boolean;
  /** By the source's clock: the cache holds every commit before this. */
  readonly sourceTime: Millis | undefined;
  /** Ends the waiter in a later turn. It gives the function that withdraws the waiter. */
  wait(waiter: CommitWaiter): () => void;
  /** Reads keys of this cache's table from the source, and keeps none. */
  fetcherFor(cache: Cache): Fetcher;
}

export interface CommitWaiter {
  /** It waits for newer rows of keys that were found too, so `onMiss` does not concern it. */
  readonly doubtsHits: boolean;
  /** `synced`: the cache holds every commit that had returned before the wait. */
  end(synced: boolean): void;
}

/**
 * `Cache.find`, for a client. If a late row could change the answer, the batch is not simple: it has `doubts`, or keys
 * that the source must answer. `notBefore` is by the source's clock, and is infinite for "now".
 */
export function findInTime(live: LiveTable, cache: Cache, batch: Batch, notBefore?: Millis): void {
  const { onMiss } = cache.table.cache;
  const hits = notBefore !== undefined && isBehind(live, cache, notBefore);
  cache.find(batch);
  const misses = notBefore === undefined && batch.absent + batch.cold > 0 && onMiss !== 'Absent';
  if (!(hits || misses) || live.commits.held) return;
  if (!hits && onMiss === 'Source') askSource(live, cache, batch, false);
  else if (hasDoubted(cache, batch, 0, batch.count, hits)) {
    batch.doubts = hits ? 'all' : 'misses';
    batch.simple = false;
  }
}

/** Throws BadRequest if the table cannot tell. */
function isBehind({ commits }: LiveTable, { table }: Cache, time: Millis): boolean {
  if (table.mode === 'none') return false;
  if (table.cache.policy === 'ALL' && (commits.followsLog || table.cache.onMiss === 'Wait')) {
    return !(commits.sourceTime !== undefined && commits.sourceTime > time);
  }
  const needs = 'the policy None, or ALL with reload.follow.publication or reload.follow.binlog';
  throw new Problem('BadRequest', `Dimtable-Not-Before needs a table with ${needs}`, table.name);
}

/** Leaves the batch's misses, or all of its keys, to the source. */
function askSource({ commits }: LiveTable, cache: Cache, batch: Batch, hits: boolean): void {
  const fetcher = commits.fetcherFor(cache);
  for (let i = 0; i < batch.count; i++) {
    const key = isDoubted(batch, i, hits) && cache.keyOf(batch, i);
    if (!key) continue;
    const cold = coldKey(batch, i);
    if (cold && !hits) cold.ifAbsent = new PendingKey(key, fetcher);
    else batch.others[i] = new PendingKey(key, fetcher);
    batch.rows[i] = OTHER;
    batch.simple = false;
  }
}

/** A key that no row can have is never in doubt. */
function hasDoubted(cache: Cache, batch: Batch, from: number, to: number, hits: boolean): boolean {
  for (let i = from; i < to; i++) if (isDoubted(batch, i, hits) && cache.keyOf(batch, i)) return true;
  return false;
}

/** A key that has yet to be read from the disk may be a miss. */
function isDoubted(batch: Batch, i: number, hits: boolean): boolean {
  return batch.rows[i] === OTHER ? coldKey(batch, i) !== undefined : hits || batch.rows[i] === 0;
}

function coldKey({ rows, others }: Batch, i: number): PendingKey | undefined {
  const other = rows[i] === OTHER ? others[i] : undefined;
  return other instanceof PendingKey && other.onDisk ? other : undefined;
}

/** A wait ends in a turn of its own, so no request is using the arrays that all batches share. */
const again = new Batch();

/**
 * Some keys of one table, while they wait for its commits. It holds no rows. Afterwards all its keys are looked up
 * again, those that were found too, so that the answer is of one version.
 */
export class Wait implements CommitWaiter {
  readonly doubtsHits: boolean;
  /** Where its first key stands in the request. */
  readonly place: number;
  /** The memory that its answer is expected to take. */
  needs = 0;
  ended = false;
  readonly #live: LiveTable;
  readonly #table: Cache['table'];
  readonly #counters: Cache['counters'];
  /** Null for a key that no row can have. */
  readonly #texts: (string | null)[] = [];
  readonly #began = performance.now();
  readonly #wake: () => void;
  readonly #withdraw: () => void;
  #synced = false;

  /** Whether these keys of a batch must wait. A request with a bad key fails at once. */
  static isNeeded(cache: Cache, batch: Batch, from: number, to: number): boolean {
    if (!batch.doubts) return false;
    for (let i = from; i < to; i++) if (batch.rows[i] === OTHER && batch.others[i] instanceof Problem) return false;
    return hasDoubted(cache, batch, from, to, batch.doubts === 'all');
  }

  constructor(live: LiveTable, batch: Batch, from: number, to: number, place: number, wake: () => void) {
    const cache = live.cache as Cache;
    for (let i = from; i < to; i++) this.#texts.push(textOf(batch, i));
    this.doubtsHits = batch.doubts === 'all';
    this.place = place;
    this.#live = live;
    this.#table = cache.table;
    this.#counters = cache.counters;
    this.#wake = wake;
    this.#withdraw = live.commits.wait(this);
  }

  get timeout(): Millis {
    return this.#table.timeout;
  }

  end(synced: boolean): void {
    this.#synced = synced;
    this.cancel();
    this.#wake();
  }

  cancel(): void {
    if (this.ended) return;
    this.ended = true;
    this.#withdraw();
    this.#counters.waits++;
    this.#counters.waitSeconds += (performance.now() - this.#began) / SECOND;
  }

  /** Counts the time-out, and gives its error. */
  timedOut(): Problem {
    this.#counters.waitTimeouts++;
    this.#counters.failed += this.#texts.length;
    const what = `the source's latest commits did not reach this pod within ${formatDuration(this.timeout)}`;
    const advice = 'Try again. dimtable status shows why the table is behind';
    return new Problem('SourceUnavailable', `${what} (source.timeout). ${advice}`, this.#table.name);
  }

  /** Looks the keys up in the cache that is in service now. Throws as `Cache.find` does. */
  findAgain(): [Cache, Batch] {
    const { cache, commits } = this.#live;
    if (cache instanceof Problem) throw cache;
    again.clear(false);
    for (const text of this.#texts) {
      const at = again.keys.length;
      again.keys.text(text ?? '');
      if (text === null) again.addNull();
      else again.addWritten(at);
    }
    cache.find(again);
    const stillDoubts = this.doubtsHits || cache.table.cache.onMiss !== 'Absent';
    if (!this.#synced && stillDoubts && !commits.held) askSource(this.#live, cache, again, this.doubtsHits);
    return [cache, again];
  }
}

function textOf({ rows, others, keys, keyAt, keyLength }: Batch, i: number): string | null {
  if (rows[i] === OTHER) return keyText((others[i] as PendingKey).key);
  const [at, length] = [keyAt[i] as number, keyLength[i] as number];
  return length === NO_KEY ? null : keys.bytes.toString('utf8', at, at + length);
}
