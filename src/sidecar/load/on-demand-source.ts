import { asProblem, type Problem } from '../../base/problem.ts';
import { MINUTE, MiB, type Millis } from '../../base/units.ts';
import type { KeyLoader } from '../../cache/key-loader.ts';
import { openClient, type SourceClient } from '../../sources/client.ts';
import type { Match } from '../../sources/matches.ts';
import type { Key } from '../../table/key.ts';
import type { Table } from '../../table/table.ts';
import type { RawRow } from '../../value/row.ts';
import type { Context } from '../context.ts';

/** After so long with no read, it gives back its connections and its memory. */
const IDLE: Millis = MINUTE;
/** The rows of one request that the smaller base has room to decode. */
export const SMALL_REQUEST: number = MiB / 4;

/**
 * The source of a table that has its rows, for the few keys that those cannot answer. Nothing but a lookup asks it, and
 * its failure is that lookup's alone.
 */
export class OnDemandSource implements KeyLoader {
  /** The pod has set aside the memory to decode large rows. */
  hasRoom = false;
  readonly #name: string;
  readonly #context: Context;
  readonly #client: SourceClient;
  #reads = 0;
  /** When the last read ended. Undefined while nothing is open. */
  #usedAt?: Millis;
  #closed = false;
  #failure?: Problem;

  constructor(table: Table, context: Context) {
    this.#name = table.name;
    this.#context = context;
    this.#client = openClient(table, context.logins);
  }

  /** A pod that was admitted before `onMiss` was set may have no memory to spare. It still reads all but large rows. */
  async fetch<T>(keys: readonly Key[], maxBytes: number, keep: (raw: RawRow) => T): Promise<Match<T>[]> {
    const noRoom = this.#takeRoom();
    this.#reads++;
    try {
      const matches = await this.#client.lookup(keys, noRoom ? SMALL_REQUEST : maxBytes, keep);
      this.#note(undefined);
      return matches;
    } catch (error) {
      const problem = asProblem(error);
      // The cache asks again for fewer keys.
      if (problem.reason === 'TooLarge' && !(noRoom && keys.length === 1)) throw problem;
      const failure = problem.reason === 'TooLarge' ? noRoom : problem;
      this.#note(failure);
      throw failure;
    } finally {
      this.#reads--;
      this.#usedAt = performance.now();
      if (this.#closed) void this.#client.close();
    }
  }

  takeSettings(table: Table): void {
    this.#client.takeSettings(table);
  }

  closeIfIdle(): void {
    if (this.#reads > 0 || this.#usedAt === undefined || performance.now() < this.#usedAt + IDLE) return;
    this.#usedAt = undefined;
    this.hasRoom = false;
    void this.#client.close();
  }

  /** Lookups that are under way end first. */
  close(): Promise<void> {
    this.#closed = true;
    return this.#client.close();
  }

  /** Gives why there is none. */
  #takeRoom(): Problem | undefined {
    try {
      if (!this.hasRoom) this.#context.checkFetchRoom(this.#name);
      this.hasRoom = true;
      return undefined;
    } catch (error) {
      return asProblem(error);
    }
  }

  /** Logs the start and the end of an outage. */
  #note(failure: Problem | undefined): void {
    const { log } = this.#context;
    const [before, table] = [this.#failure, this.#name];
    this.#failure = failure;
    if (failure?.reason === before?.reason) return;
    if (failure) log.warn(`cannot read a key from the source: ${failure.cause}`, { table, reason: failure.reason });
    else log.info('the source answers again', { table });
  }
}
