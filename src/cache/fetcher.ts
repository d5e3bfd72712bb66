import { asProblem, Problem } from '../base/problem.ts';
import { MiB } from '../base/units.ts';
import type { RecordLayout } from '../snapshot/record-layout.ts';
import { type Key, keyText } from '../table/key.ts';
import { type KeyAnswer, Rows } from './answer.ts';
import type { Counters } from './counters.ts';
import { DiskReader } from './disk-reader.ts';
import type { KeyLoader } from './key-loader.ts';
import { readLargeKey } from './large-keys.ts';
import { keyTooLarge, MAX_ANSWER } from './limits.ts';
import { RowReader } from './row-reader.ts';

export interface FetchWaiter {
  /** True while the waiter can take no rows: it has ended, or lacks memory. */
  readonly paused: boolean;
  /** Rows must be copied before this returns. Undefined hands the key back unasked, since its waiters are paused. */
  receive(index: number, answer: KeyAnswer | undefined): void;
}

/** Gets each key's rows before its waiters do, with the loader's facts from when they were asked for. */
type Remember = (key: Key, rows: Rows | null, facts: KeyLoader['facts']) => void;

interface Fetch {
  key: Key;
  text: string;
  waiters: [FetchWaiter, number][];
  /** The most keys for a request that starts with this one. It falls each time such a request is too large. */
  maxKeys: number;
  /** No more lookups join it. */
  closed: boolean;
}

const MAX_REQUESTS = 4;
const MAX_REQUEST_KEYS = 1000;
/** Requests shrink where rows are large, so that each brings about this much. */
const REQUEST_BYTES = MiB;
/** A request that brings more is given up, and split into SPLIT smaller ones. A key that alone does is large. */
const MAX_REQUEST_BYTES = 4 * MiB;
const SPLIT = 8;

/** Lets lookups that wait at the same time share one request to the source or the disk, and asks once for each key. */
export class Fetcher {
  readonly loader: Pick<KeyLoader, 'facts' | 'error'>;
  /** What a key's records are expected to take. */
  bytesPerKey = 256;
  readonly #name: string;
  readonly #reader: RowReader | DiskReader;
  readonly #counters: Counters;
  readonly #remember: Remember;
  /** Whether a lookup may take the answer of a request that began before it. */
  readonly #joinsLate: boolean;
  /** By key text: the fetches that a lookup may join. */
  #fetches = new Map<string, Fetch>();
  readonly #queue: Fetch[] = [];
  /** The last request brought one key past MAX_REQUEST_BYTES, so the next lone key is likely as large. */
  #expectsLarge = false;
  #requests = 0;
  #scheduled = false;

  constructor(layout: RecordLayout, loader: KeyLoader | DiskReader, counters: Counters, remember: Remember) {
    this.loader = loader instanceof DiskReader ? {} : loader;
    const { name, mode, cache } = layout.table;
    this.#name = name;
    // Such a request may miss a row that was committed before the lookup. An LRU would keep that miss anyway.
    this.#joinsLate = mode === 'lru' && cache.cacheEmpty;
    this.#reader = loader instanceof DiskReader ? loader : new RowReader(layout, loader, counters);
    this.#counters = counters;
    this.#remember = remember;
  }

  get requestKeys(): number {
    return Math.max(1, Math.min(MAX_REQUEST_KEYS, Math.floor(REQUEST_BYTES / this.bytesPerKey)));
  }

  ask(key: Key, waiter: FetchWaiter, index: number): void {
    const text = keyText(key);
    const known = this.#fetches.get(text);
    if (known) {
      known.waiters.push([waiter, index]);
      return;
    }
    const fetch: Fetch = { key, text, waiters: [[waiter, index]], maxKeys: MAX_REQUEST_KEYS, closed: false };
    this.#fetches.set(text, fetch);
    this.#queue.push(fetch);
    this.#schedule();
  }

  /** Sends the queued keys once every ready socket has been read, so that concurrent lookups share a request. */
  #schedule(): void {
    if (this.#scheduled || this.#queue.length === 0) return;
    this.#scheduled = true;
    setImmediate(() => {
      this.#scheduled = false;
      while (this.#requests < MAX_REQUESTS && this.#queue.length > 0) {
        const fetches = this.#queue.splice(0, Math.min(this.requestKeys, (this.#queue[0] as Fetch).maxKeys));
        if (this.#expectsLarge && fetches.length === 1) this.#requestLarge(fetches);
        else void this.#requestUsual(fetches);
      }
    });
  }

  async #requestUsual(fetches: Fetch[]): Promise<void> {
    this.#requests++;
    const tooLarge = await this.#request(fetches, MAX_REQUEST_BYTES);
    this.#requests--;
    if (tooLarge.length === 1) this.#requestLarge(tooLarge);
    else if (tooLarge.length > 1) {
      for (const fetch of tooLarge) fetch.maxKeys = Math.ceil(tooLarge.length / SPLIT);
      this.#queue.unshift(...tooLarge);
    }
    this.#schedule();
  }

  #requestLarge(sole: Fetch[]): void {
    void readLargeKey(async () => {
      for (const fetch of await this.#request(sole, MAX_ANSWER)) this.#deliver(fetch, keyTooLarge(this.#name));
    });
  }

  /** Answers the fetches' waiters, or gives the fetches back where their rows pass `maxBytes`. */
  async #request(all: Fetch[], maxBytes: number): Promise<Fetch[]> {
    const fetches = all.filter((fetch) => this.#isAwaited(fetch));
    if (fetches.length === 0) return [];
    if (!this.#joinsLate) for (const fetch of fetches) this.#close(fetch);
    const counters = this.#counters;
    const { facts } = this.loader;
    const started = performance.now();
    const settle = (answers: KeyAnswer[]): void => {
      if (answers.some((answer) => answer instanceof Problem)) counters.fetchFailures++;
      for (const [i, fetch] of fetches.entries()) {
        const answer = answers[i] as KeyAnswer;
        if (!(answer instanceof Problem)) this.#remember(fetch.key, answer, facts);
        this.#deliver(fetch, answer);
      }
    };
    counters.fetches++;
    counters.fetchedKeys += fetches.length;
    try {
      const keys = fetches.map(({ key }) => key);
      await this.#reader.read(keys, maxBytes, (answers) => {
        this.#estimate(answers);
        settle(answers);
      });
    } catch (error) {
      const problem = asProblem(error);
      if (problem.reason === 'TooLarge') return fetches;
      settle(new Array(fetches.length).fill(problem));
    } finally {
      counters.fetchSeconds += (performance.now() - started) / 1000;
      // An old Map keeps its outgrown tables, and all that they pointed at, alive until a full collection.
      if (this.#fetches.size < 256) this.#fetches = new Map(this.#fetches);
    }
    return [];
  }

  /** The estimate grows at once and shrinks slowly, so that a few misses do not invite a huge request. */
  #estimate(answers: KeyAnswer[]): void {
    const bytes = answers.reduce((sum, answer) => sum + (answer instanceof Rows ? answer.byteLength : 0), 0);
    this.#expectsLarge = answers.length === 1 && bytes > MAX_REQUEST_BYTES;
    if (!this.#expectsLarge) this.bytesPerKey = Math.max(16, bytes / answers.length, 0.75 * this.bytesPerKey);
  }

  #isAwaited(fetch: Fetch): boolean {
    if (fetch.waiters.some(([waiter]) => !waiter.paused)) return true;
    this.#deliver(fetch, undefined);
    return false;
  }

  /** Later lookups of the key get a fetch of their own. */
  #close(fetch: Fetch): void {
    if (!fetch.closed) this.#fetches.delete(fetch.text);
    fetch.closed = true;
  }

  #deliver(fetch: Fetch, answer: KeyAnswer | undefined): void {
    const { waiters } = fetch;
    this.#close(fetch);
    for (const [waiter, index] of waiters) waiter.receive(index, answer);
    waiters.length = 0;
  }
}
