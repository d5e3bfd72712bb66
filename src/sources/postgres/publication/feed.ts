import { pause } from '../../../base/async/deadline.ts';
import { Problem } from '../../../base/problem.ts';
import { formatDuration, type Millis, SECOND } from '../../../base/units.ts';
import { type ChangeFeed, type Changes, FeedLost, type KeyRoom } from '../../feed.ts';
import { Readers } from '../../log/readers.ts';
import type { SourceOptions } from '../../source.ts';
import type { Query } from '../catalog.ts';
import { type PostgresSpec, postgresProblem } from '../errors.ts';
import { FollowedTable } from './followed-table.ts';
import type { Moment } from './moment.ts';
import { Reader } from './reader.ts';
import { givenUp } from './slot.ts';
import { capacityWarnings, SlotMaker } from './slot-maker.ts';

/** The whole set-up is checked again this often. Each question checks all that could hide a change. */
const CHECK_INTERVAL: Millis = 10 * SECOND;

const WRITERS = `SELECT virtualtransaction, pid FROM pg_catalog.pg_locks
  WHERE mode = 'RowExclusiveLock' AND granted AND relation = ANY ($1)
    AND database = (SELECT oid FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database())`;

const databases = new Readers<{ maker: SlotMaker; reader?: Reader }>(() => ({ maker: new SlotMaker() }));

/** Reads one table's keys from a publication, through the reader of its database. Their rows come by the ordinary lookup. */
export class PublicationFeed implements ChangeFeed {
  warnings?: string[];
  readonly #options: SourceOptions;
  readonly #publication: string;
  readonly #room: KeyRoom;
  #open?: { reader: Reader; table: FollowedTable };
  #checkedAt: Millis = 0;

  constructor(options: SourceOptions, publication: string, room: KeyRoom) {
    this.#options = options;
    this.#publication = publication;
    this.#room = room;
  }

  async changes(since: string | undefined, signal: AbortSignal): Promise<Changes> {
    if (since === undefined) this.#enter();
    if (!this.#open) throw givenUp();
    const { reader, table } = this.#open;
    try {
      return await (since === undefined ? this.#start(reader, table, signal) : this.#next(reader, table, signal));
    } catch (error) {
      const problem = postgresProblem(this.#options.table.source as PostgresSpec, error);
      // Changes may have gone unsent while the set-up was wrong, so no later call may succeed.
      if (problem instanceof FeedLost) table.lose(problem);
      else if (since !== undefined && problem.reason === 'SourceMismatch') table.lose(new FeedLost(problem.cause));
      const failure = table.keys.lost ?? problem;
      if (since === undefined || table.keys.lost) reader.leave(table);
      throw failure;
    }
  }

  async wait(signal: AbortSignal): Promise<void> {
    await this.#open?.table.keys.wait(signal);
  }

  async close(): Promise<void> {
    this.#open?.reader.leave(this.#open.table);
  }

  #enter(): void {
    void this.close();
    const database = databases.of(this.#options);
    if (!database.reader || database.reader.closed.aborted) database.reader = new Reader(database.maker, this.#options);
    this.#open = { reader: database.reader, table: new FollowedTable(this.#options, this.#publication, this.#room) };
    database.reader.enter(this.#open.table);
  }

  async #start(reader: Reader, table: FollowedTable, signal: AbortSignal): Promise<Changes> {
    const query = reader.questions.queryUntil(signal);
    await table.describe(query);
    // The table's state is noted before the checks, so that no change of it falls between the two.
    table.since = (await reader.ask(table, signal)).moment;
    await table.checkDescription(query);
    await this.#check(table, query);
    await reader.join(table, signal);
    await untilWritersEnd(table, query, signal);
    table.since = (await reader.ask(table, signal)).moment;
    this.warnings = await capacityWarnings(query);
    return changesAt(table.since, new Set());
  }

  async #next(reader: Reader, table: FollowedTable, signal: AbortSignal): Promise<Changes> {
    if (table.keys.lost) throw table.keys.lost;
    const answer = await reader.ask(table, signal);
    if (performance.now() - this.#checkedAt > CHECK_INTERVAL)
      await this.#check(table, reader.questions.queryUntil(signal));
    await reader.catchUp(answer, signal);
    // The caller of a call that was given up would never get the keys.
    signal.throwIfAborted();
    return changesAt(answer.moment, table.keys.take(answer.moment.sees));
  }

  async #check(table: FollowedTable, query: Query): Promise<void> {
    await table.checkSetUp(query);
    this.#checkedAt = performance.now();
  }
}

function changesAt({ end, sourceTime }: Moment, keys: Set<string>): Changes {
  return { keys, sourceTime, position: String(end) };
}

/**
 * The scan must see the writes that the stream will not bring: a commit that is logged but still waits for a standby,
 * and a write from before the table was published. Their transactions hold a lock on the table until they can be seen.
 */
async function untilWritersEnd({ leaves, options }: FollowedTable, query: Query, signal: AbortSignal): Promise<void> {
  const writers = async () => (await query({ text: WRITERS, values: [`{${[...leaves.keys()]}}`] })).rows;
  const { timeout } = options.table;
  const end = performance.now() + timeout;
  for (let left = await writers(); left.length > 0; ) {
    if (performance.now() > end) {
      const pid = left[0]?.[1];
      const what = `a long transaction (${pid ? `process ${pid}` : 'a prepared one'}) writes to the table`;
      const cause = `${what}, and did not end within ${formatDuration(timeout)} (source.timeout)`;
      throw new Problem('SourceUnavailable', `${cause}. Following begins when it ends`);
    }
    await pause(20, signal);
    const open = new Set((await writers()).map(([id]) => id));
    left = left.filter(([id]) => open.has(id));
  }
}
