import { backoff, jittered } from '../../base/async/backoff.ts';
import { pause } from '../../base/async/deadline.ts';
import { asProblem, type Problem } from '../../base/problem.ts';
import { type Millis, SECOND } from '../../base/units.ts';
import type { KeyLoader } from '../../cache/key-loader.ts';
import { openClient, type SourceClient } from '../../sources/client.ts';
import type { Match } from '../../sources/matches.ts';
import type { Key } from '../../table/key.ts';
import type { Table } from '../../table/table.ts';
import type { RawRow } from '../../value/row.ts';
import type { Context } from '../context.ts';

const LONGEST_BACKOFF: Millis = 12 * SECOND;

/** A source that lookups read. After a failure it is checked until it works, so its error clears with no lookup. */
export class MonitoredSource implements KeyLoader {
  /** Why lookups fail now. */
  error?: Problem;
  /** The source has shown, at some time, that it has this table. */
  proven = false;
  readonly #table: Table;
  readonly #context: Context;
  readonly #client: SourceClient;
  readonly #closed = new AbortController();
  #watching = false;

  constructor(table: Table, context: Context) {
    this.#table = table;
    this.#context = context;
    this.#client = openClient(table, context.logins);
  }

  get facts(): KeyLoader['facts'] {
    return this.#client.facts;
  }

  fetch<T>(keys: readonly Key[], maxBytes: number, keep: (raw: RawRow) => T): Promise<Match<T>[]> {
    return this.#monitored(this.#client.lookup(keys, maxBytes, keep));
  }

  takeSettings(table: Table): void {
    this.#client.takeSettings(table);
  }

  /** Throws where the source fails, or lacks the table or a column. */
  async check(signal: AbortSignal): Promise<void> {
    await this.#client.check(signal);
    this.proven = true;
  }

  /** Checks in the background until a check passes. */
  async watch(): Promise<void> {
    if (this.#watching) return;
    this.#watching = true;
    const { signal } = this.#closed;
    for (let retries = 0; !signal.aborted; retries++) {
      if (this.error) await pause(jittered(backoff(retries, 0.75 * SECOND, LONGEST_BACKOFF)), signal);
      if (this.proven && !this.error) break;
      await this.#monitored(this.#client.check(signal)).catch(() => {});
    }
    this.#watching = false;
  }

  /** Lookups that are under way end first. */
  close(): Promise<void> {
    this.#closed.abort();
    return this.#client.close();
  }

  async #monitored<T>(call: Promise<T>): Promise<T> {
    try {
      const result = await call;
      if (this.error || !this.proven) this.#setError(undefined);
      return result;
    } catch (error) {
      // The cache asks again for fewer keys.
      if (asProblem(error).reason === 'TooLarge') throw error;
      this.#setError(asProblem(error));
      void this.watch();
      throw error;
    } finally {
      // A lookup that was queued when its cache was replaced has opened the source again.
      if (this.#closed.signal.aborted) void this.#client.close();
    }
  }

  #setError(error: Problem | undefined): void {
    if (this.#closed.signal.aborted) return;
    const { log, changed } = this.#context;
    const before = this.error;
    const table = this.#table.name;
    this.error = error;
    this.proven ||= !error;
    if (error && error.reason === before?.reason) return;
    if (error) log.warn(error.message, { table, reason: error.reason });
    else if (before) log.info('the source answers again', { table });
    changed();
  }
}
