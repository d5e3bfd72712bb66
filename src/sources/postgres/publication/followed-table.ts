import { quote } from '../../../base/problem.ts';
import type { RawValue } from '../../../value/row.ts';
import { checkEpoch, FeedLost, type KeyRoom } from '../../feed.ts';
import { CommittedKeys } from '../../log/committed-keys.ts';
import { keyOfRow } from '../../matches.ts';
import type { SourceOptions, TextRow } from '../../source.ts';
import type { Query } from '../catalog.ts';
import { decodersFor, describe, type Relation } from '../describe.ts';
import type { Moment, Subject, TableState } from './moment.ts';
import type { Listener } from './pgoutput.ts';
import { leavesOf } from './rules.ts';
import { checkSetUp, refusal } from './set-up.ts';

/** One table's part in a reader, from the start of its feed until that is lost or closed. */
export class FollowedTable implements Listener, Subject {
  readonly options: SourceOptions;
  readonly publication: string;
  /** A commit is known by its transaction's id. */
  readonly keys: CommittedKeys<number>;
  id = 0;
  key: string[] = [];
  leaves: ReadonlyMap<number, string> = new Map();
  /** The tables under whose names its changes may come. Another publication of the slot may choose its parent's. */
  senders: number[] = [];
  /** A moment before the table's scan. The commits that it sees are no news, however late the stream brings them. */
  since?: Moment;
  readonly #keyOf: ReturnType<typeof keyOfRow>;
  #relation?: Relation;
  #state?: TableState;

  constructor(options: SourceOptions, publication: string, room: KeyRoom) {
    this.options = options;
    this.publication = publication;
    this.keys = new CommittedKeys(room);
    this.#keyOf = keyOfRow(options.table);
  }

  async describe(query: Query): Promise<void> {
    const { table } = this.options;
    this.#relation = await describe(table, query);
    const { fields } = this.#relation;
    this.id = fields[0]?.tableID ?? 0;
    this.key = table.key.map(({ index }) => fields[index]?.name as string);
  }

  /** Throws StaleRelation if the table has changed since it was described. */
  async checkDescription(query: Query): Promise<void> {
    const relation = this.#relation as Relation;
    decodersFor(relation, (await query({ text: `${relation.select} LIMIT 0` })).fields);
  }

  async checkSetUp(query: Query): Promise<void> {
    const layout = await checkSetUp(this.publication, this.id, this.key, query);
    this.leaves = new Map(leavesOf(layout).map(({ id, identity }) => [id, identity]));
    this.senders = [...layout.byId.keys()];
  }

  /** Throws unless the table is as the first call found it. */
  checkState(state: TableState): void {
    if (state.filteredBy !== null) {
      const other = `the publication ${quote(state.filteredBy)}, which another table follows through the same slot`;
      throw refusal(
        `${other}, filters this table's rows. Take the table out of it, or give one of the two another Secret`,
      );
    }
    this.#state ??= state;
    checkEpoch(this.#state.epoch, state.epoch);
    if (state.membership === this.#state.membership) return;
    const name = quote(this.publication);
    if (!state.membership) throw new FeedLost(`the publication ${name} was dropped`);
    throw new FeedLost(`the publication ${name}, or the table's place in it, was altered`);
  }

  wants(xid: number, commitLsn: bigint): boolean {
    return !(this.since && commitLsn < this.since.end && this.since.sees(xid));
  }

  add(texts: TextRow): void {
    const { decoders } = this.#relation as Relation;
    const row: RawValue[] = [];
    try {
      for (const [i, { index }] of this.options.table.key.entries()) {
        const text = texts[i] ?? null;
        row[index] = text === null ? null : (decoders[index]?.(text) ?? text);
      }
      const key = this.#keyOf(row);
      if (key) this.keys.add(key);
    } catch {
      this.lose(new FeedLost('a changed key cannot be read'));
    }
  }

  lose(why: FeedLost): void {
    this.keys.lose(why);
  }
}
