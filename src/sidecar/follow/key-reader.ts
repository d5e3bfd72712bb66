import { setImmediate as yieldToLookups } from 'node:timers/promises';
import { asProblem, Problem } from '../../base/problem.ts';
import { formatSize, MiB } from '../../base/units.ts';
import type { KeyAnswer, Rows } from '../../cache/answer.ts';
import { RowReader } from '../../cache/row-reader.ts';
import { ChangeSetWriter, MAX_SET_BYTES, SET_HEADER } from '../../snapshot/change-set.ts';
import { RecordLayout } from '../../snapshot/record-layout.ts';
import type { SourceClient } from '../../sources/client.ts';
import { FeedLost } from '../../sources/feed.ts';
import { splitKeyText } from '../../table/key.ts';
import type { Table } from '../../table/table.ts';
import type { ChangeMemory, Claim } from '../load/change-memory.ts';
import type { ServedData } from '../table/served-data.ts';
import type { TableSlot } from '../table/slot.ts';

/** Each lookup has `source.timeout` to itself. */
const KEYS_PER_LOOKUP = 2000;
/** The most that a lead reads without waiting for its turn among the pod's large reads. */
const SMALL_READ = MiB;
const NO_BYTES = new Uint8Array(0);

/** A change set that has no number yet. */
export interface Draft {
  writer: ChangeSetWriter;
  /** The rows that the table gains by it. */
  gain: number;
  /** Some key loses rows. */
  removes: boolean;
}

/** Reads changed keys again by the ordinary lookup, and compares their rows with those in service. */
export class KeyReader {
  /** Leave out no key, although its rows are those in service. */
  keepAll = false;
  readonly #table: Table;
  readonly #slot: TableSlot;
  readonly #memory: ChangeMemory;
  readonly #claim: Claim;
  readonly #reader: RowReader;
  readonly #writer = new ChangeSetWriter();

  constructor(table: Table, client: SourceClient, slot: TableSlot, memory: ChangeMemory) {
    this.#table = table;
    this.#slot = slot;
    this.#memory = memory;
    this.#claim = slot.journal.room.claim();
    const fetch: SourceClient['lookup'] = (...request) => client.lookup(...request);
    this.#reader = new RowReader(new RecordLayout(table), { fetch }, slot.counters);
  }

  /**
   * The draft is valid until the next `read` or `clear`. Throws NoRoom, and FeedLost if some key's rows cannot be in a
   * snapshot, or all are too many.
   */
  async read(keys: ReadonlySet<string>, signal: AbortSignal): Promise<Draft> {
    const all = [...keys];
    const small = all.length <= KEYS_PER_LOOKUP && (await this.#read(all, SMALL_READ, signal));
    const draft = small || (await this.#memory.largeReads.run(() => this.#read(all, MAX_SET_BYTES, signal), signal));
    if (!draft) throw backlog();
    return draft;
  }

  /** Frees the draft. */
  clear(): void {
    this.#writer.clear();
    this.#claim.release();
  }

  /** How many rows these keys have in service. */
  async countServed(texts: Iterable<string>): Promise<number> {
    let [count, seen] = [0, 0];
    for (const text of texts) {
      count += await (this.#slot.served as ServedData).cache.visitStored(text, () => {});
      if (++seen % KEYS_PER_LOOKUP === 0) await yieldToLookups();
    }
    return count;
  }

  /** Undefined if one lookup's rows pass `maxBytes`. */
  async #read(texts: string[], maxBytes: number, signal: AbortSignal): Promise<Draft | undefined> {
    this.clear();
    const draft = { writer: this.#writer, gain: 0, removes: false };
    for (let from = 0; from < texts.length; from += KEYS_PER_LOOKUP) {
      signal.throwIfAborted();
      const part = texts.slice(from, from + KEYS_PER_LOOKUP);
      const use = async (answers: KeyAnswer[]): Promise<void> => {
        for (const [i, text] of part.entries()) await this.#add(draft, text, answers[i] as KeyAnswer, signal);
      };
      const keys = part.map((text) => splitKeyText(this.#table, text));
      try {
        await this.#reader.read(keys, maxBytes, use);
      } catch (error) {
        if (asProblem(error).reason === 'TooLarge') return undefined;
        throw error;
      }
      if (draft.writer.length > SET_HEADER) this.#claim.takeSet(draft.writer.length);
    }
    return draft;
  }

  async #add(draft: Draft, text: string, rows: KeyAnswer, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    if (rows instanceof Problem) throw new FeedLost(`a changed key cannot be served: ${rows.cause}`);
    const { cache } = this.#slot.served as ServedData;
    const records = bytesOf(rows);
    let [same, compared] = [true, 0];
    const before = await cache.visitStored(text, (view, record) => {
      const served = new Uint8Array(view.buffer, view.byteOffset + record, cache.layout.end(view, record) - record);
      same &&= Buffer.compare(served, records.subarray(compared, compared + served.length)) === 0;
      compared += served.length;
    });
    if (!this.keepAll && same && compared === records.length) return;
    const gain = (rows?.count ?? 0) - before;
    draft.writer.add(Buffer.from(text), rows?.count ?? 0, records);
    draft.gain += gain;
    draft.removes ||= gain < 0;
    if (draft.writer.length > MAX_SET_BYTES) throw backlog();
  }
}

function bytesOf(rows: Rows | null): Uint8Array {
  return rows ? new Uint8Array(rows.view.buffer, rows.view.byteOffset + rows.at, rows.byteLength) : NO_BYTES;
}

function backlog(): FeedLost {
  return new FeedLost(`the rows that changed at once pass ${formatSize(MAX_SET_BYTES)}`);
}
