import { abortable } from '../../../base/async/deadline.ts';
import { type ChangeFeed, type Changes, FeedLost, type KeyRoom } from '../../feed.ts';
import { Readers } from '../../log/readers.ts';
import type { SourceOptions } from '../../source.ts';
import { type MysqlSpec, mysqlProblem } from '../errors.ts';
import { cascadeWarning } from './cascades.ts';
import { readLayout } from './layout.ts';
import type { Moment } from './moments.ts';
import { BinlogReader } from './reader.ts';
import { serverWarnings } from './set-up.ts';
import { Watch } from './watch.ts';

/** A table that is lost while it starts has missed nothing yet, so it starts again, this often in all. */
const STARTS = 3;

const readers = new Readers<{ current?: BinlogReader }>(() => ({}));

/** Follows one table in the binlog. It takes only keys from it: their rows come by the ordinary lookup. */
export class BinlogFeed implements ChangeFeed {
  warnings: string[] = [];
  readonly #options: SourceOptions;
  readonly #room: KeyRoom;
  #joined?: { reader: BinlogReader; watch: Watch };

  constructor(options: SourceOptions, room: KeyRoom) {
    this.#options = options;
    this.#room = room;
  }

  async changes(since: string | undefined, signal: AbortSignal): Promise<Changes> {
    try {
      return await (since === undefined ? this.#start(signal) : this.#next(signal));
    } catch (error) {
      throw mysqlProblem(this.#options.table.source as MysqlSpec, error);
    }
  }

  async wait(signal: AbortSignal): Promise<void> {
    if (!this.#joined) return;
    const over = new AbortController();
    const end = (): void => over.abort();
    signal.addEventListener('abort', end);
    const { reader, watch } = this.#joined;
    if (!signal.aborted) await Promise.race([watch.keys.wait(over.signal), reader.dropped(over.signal)]);
    signal.removeEventListener('abort', end);
    end();
  }

  async close(): Promise<void> {
    const joined = this.#joined;
    this.#joined = undefined;
    await joined?.reader.leave(joined.watch);
  }

  async #next(signal: AbortSignal): Promise<Changes> {
    if (!this.#joined) throw new FeedLost('it had stopped reading the binlog');
    const { reader, watch } = this.#joined;
    if (watch.keys.lost) throw watch.keys.lost;
    const moment = await reader.now(signal);
    // The caller of a call that was given up would never get the keys.
    signal.throwIfAborted();
    return changesAt(moment, watch.take(moment));
  }

  async #start(signal: AbortSignal): Promise<Changes> {
    for (let tries = 1; ; tries++) {
      const { reader, watch } = this.#join();
      try {
        const moment = await this.#begin(reader, watch, signal);
        if (watch.keys.lost) throw watch.keys.lost;
        return changesAt(moment, new Set());
      } catch (error) {
        if (error instanceof FeedLost && tries < STARTS && !signal.aborted && this.#joined?.watch === watch) continue;
        await reader.leave(watch);
        throw error;
      }
    }
  }

  /** The new watch joins before the old one leaves, so that the reader goes on. */
  #join(): { reader: BinlogReader; watch: Watch } {
    const shared = readers.of(this.#options);
    if (!shared.current || shared.current.hasEnded) shared.current = new BinlogReader(this.#options);
    const joined = { reader: shared.current, watch: new Watch(this.#options.table, this.#room) };
    joined.reader.join(joined.watch);
    void this.close();
    this.#joined = joined;
    return joined;
  }

  async #begin(reader: BinlogReader, watch: Watch, signal: AbortSignal): Promise<Moment> {
    const settings = await abortable(reader.checkSetUp(), signal);
    // The catalog is to show each ALTER that the watch has not been told of.
    await reader.now(signal);
    watch.forget();
    await reader.settle(signal);
    const layout = await reader.aside(
      (connection, within) =>
        readLayout(this.#options.table, connection.session, settings, (sql) => connection.query(sql, within)),
      signal,
    );
    this.warnings = [...serverWarnings(settings), ...layout.ancestors.map(cascadeWarning)];
    reader.begin(watch, layout);
    // The scan is to see each commit whose rows went by before that.
    return reader.settle(signal);
  }
}

/** The watch keeps the table's place in the log, so a position has nothing to say. */
function changesAt({ time }: Moment, keys: Set<string>): Changes {
  return { keys, sourceTime: time, position: 'binlog' };
}
