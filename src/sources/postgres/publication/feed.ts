import { pause } from '../../../base/async/deadline.ts';
import { Problem } from '../../../base/problem.ts';
import { type Millis, SECOND } from '../../../base/units.ts';
import type { RawValue } from '../../../value/row.ts';
import { type ChangeFeed, type Changes, checkEpoch, type Epoch, type KeyRoom } from '../../feed.ts';
import { CommittedKeys } from '../../log/committed-keys.ts';
import { keyOfRow } from '../../matches.ts';
import type { SourceOptions, TextRow } from '../../source.ts';
import type { Query } from '../catalog.ts';
import { PostgresConnection } from '../connection.ts';
import { describe, type Relation } from '../describe.ts';
import { EPOCH, epochOf, withTree } from '../epoch.ts';
import { type PostgresSpec, postgresProblem, sqlState } from '../errors.ts';
import { PgOutput } from './pgoutput.ts';
import { checkSetUp, refusal } from './set-up.ts';
import { Slot } from './slot.ts';

/** The whole set-up is checked again this often. Each question checks what costs little. */
const CHECK_INTERVAL: Millis = 10 * SECOND;

const MEMBERSHIP = `(SELECT ROW(p.oid, pubinsert, pubupdate, pubdelete, pubtruncate, ARRAY(SELECT r.oid
    FROM pg_catalog.pg_publication_rel r JOIN tree ON prrelid = id WHERE prpubid = p.oid ORDER BY 1))
  FROM pg_catalog.pg_publication p WHERE pubname = $1)`;

/** One moment of the server. */
interface Moment {
  lsn: string;
  sourceTime: Millis;
  /** The transactions that a query could not see yet: those from `next` on, and the `running` ones. */
  next: number;
  running: Set<number>;
}

/** Reads a publication through a temporary slot. It takes only keys from it: their rows come by the ordinary lookup. */
export class PublicationFeed implements ChangeFeed {
  readonly #options: SourceOptions;
  readonly #publication: string;
  #connection?: PostgresConnection;
  #relation?: Relation;
  #slot?: Slot;
  #epoch?: Epoch;
  #checkedAt: Millis = 0;
  readonly #keys: CommittedKeys<number>;

  constructor(options: SourceOptions, publication: string, room: KeyRoom) {
    this.#keys = new CommittedKeys(room);
    this.#options = options;
    this.#publication = publication;
  }

  async changes(since: string | undefined, signal: AbortSignal): Promise<Changes> {
    const query: Query = async (statement) => {
      if (!this.#connection?.open) this.#connection = await PostgresConnection.open(this.#options, signal);
      return this.#connection.query(statement, signal);
    };
    try {
      return await (since === undefined ? this.#start(query, signal) : this.#next(query, signal));
    } catch (error) {
      // A stream that does not reach the log's end in time may have died in silence.
      if (since === undefined || signal.aborted) await this.close();
      throw postgresProblem(this.#options.table.source as PostgresSpec, error);
    }
  }

  wait(signal: AbortSignal): Promise<void> {
    return this.#keys.wait(signal);
  }

  async close(): Promise<void> {
    this.#slot?.close();
    await this.#connection?.close();
  }

  async #start(query: Query, signal: AbortSignal): Promise<Changes> {
    this.#relation = await describe(this.#options.table, query);
    // Before the set-up is checked, so that no change of it falls between the two.
    await this.#now(query);
    const output = this.#outputFor(await this.#check(query));
    const read = (message: Buffer): void => output.read(message);
    this.#slot = await Slot.open(this.#options, this.#publication, read, signal).catch((error) => {
      throw slotProblem(error);
    });
    const slot = this.#slot;
    slot.events.on('moved', () => slot.lost && this.#keys.lose(slot.lost));
    // A commit from just before the slot is not in the stream. The scan must see it, though it may wait for a standby.
    const { lsn, running, sourceTime } = await this.#now(query);
    for (
      let left = running;
      left.size > 0;
      left = new Set([...(await this.#now(query)).running].filter((xid) => left.has(xid)))
    ) {
      await pause(20, signal);
    }
    return { keys: new Set(), position: lsn, sourceTime };
  }

  /** A commit is streamed before others can see it, and a lookup then would get the old rows. So its keys wait. */
  async #next(query: Query, signal: AbortSignal): Promise<Changes> {
    const slot = this.#slot as Slot;
    if (slot.lost) throw slot.lost;
    const { lsn, next, running, sourceTime } = await this.#now(query);
    if (performance.now() - this.#checkedAt > CHECK_INTERVAL) await this.#check(query);
    await slot.reach(BigInt(lsn), signal);
    // Transaction ids have 32 bits, and wrap around.
    const keys = this.#keys.take((xid) => ((xid - next) | 0) < 0 && !running.has(xid));
    return { keys, position: lsn, sourceTime };
  }

  async #now(query: Query): Promise<Moment> {
    const { from, fields } = this.#relation as Relation;
    // A transaction's time is from before its snapshot. statement_timestamp() is set again at Execute, which is after it.
    const text = `${withTree([fields[0]?.tableID ?? 0])} SELECT pg_catalog.txid_current_snapshot(),
      pg_catalog.floor(extract(epoch FROM pg_catalog.transaction_timestamp()) * 1000),
      CASE WHEN NOT pg_catalog.pg_is_in_recovery() THEN pg_catalog.pg_current_wal_flush_lsn() - '0/0' END,
      ${EPOCH}, pg_catalog.to_regclass($2)::oid, ${MEMBERSHIP}`;
    const [[snapshot, time, lsn, ...epoch] = []] = (await query({ text, values: [this.#publication, from] })).rows;
    this.#epoch ??= epochOf(epoch);
    checkEpoch(this.#epoch, epochOf(epoch));
    const [, next = 0, ...running] = (snapshot?.match(/\d+/g) ?? []).map((xid) =>
      Number(BigInt.asIntN(32, BigInt(xid))),
    );
    return { lsn: lsn ?? '0', sourceTime: Number(time), next, running: new Set(running) };
  }

  #check(query: Query): Promise<Set<number>> {
    this.#checkedAt = performance.now();
    return checkSetUp(this.#publication, this.#relation?.fields[0]?.tableID ?? 0, this.#keyNames(), query);
  }

  #keyNames(): string[] {
    return this.#options.table.key.map(({ index }) => this.#relation?.fields[index]?.name as string);
  }

  #outputFor(tables: Set<number>): PgOutput {
    const { table } = this.#options;
    const { decoders } = this.#relation as Relation;
    const keyOf = keyOfRow(table);
    const row: RawValue[] = [];
    let open = 0;
    const key = (texts: TextRow): void => {
      for (const [i, { index }] of table.key.entries()) {
        const text = texts[i] ?? null;
        row[index] = text === null ? null : (decoders[index]?.(text) ?? text);
      }
      const found = keyOf(row);
      if (found) this.#keys.add(found);
    };
    return new PgOutput(tables, this.#keyNames(), {
      begin(xid) {
        open = xid;
      },
      key,
      commit: (endLsn) => {
        this.#keys.commit(open);
        this.#slot?.advance(endLsn);
      },
    });
  }
}

function slotProblem(error: unknown): unknown {
  if (sqlState(error) === '55P03') {
    return new Problem('SourceUnavailable', 'no replication slot can be made while a long transaction writes');
  }
  const lacksRight = error instanceof Problem && error.cause.includes('SQLSTATE 42501');
  return lacksRight ? refusal('the user may not read a publication', [['ALTER ROLE <user> REPLICATION']]) : error;
}
