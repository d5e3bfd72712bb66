import { SLACK } from '../base/bytes.ts';
import { allocate, free, viewOf } from '../base/memory.ts';
import { Problem } from '../base/problem.ts';
import { MiB } from '../base/units.ts';
import type { Table } from '../table/table.ts';
import {
  entryEnd,
  isHeartbeat,
  MAX_SET_BYTES,
  type Position,
  positionOf,
  recordsOfEntry,
  rowsOfEntry,
  SET_HEADER,
} from './change-set.ts';
import { DiskIndex } from './disk-index.ts';
import type { RecordVisitor } from './each-record.ts';
import { EntryIndex, NO_ENTRY } from './entry-index.ts';
import { hashKey } from './hash.ts';
import { chunkAt, indexOf, offsetAt, SnapshotIndex, slotBytes } from './hash-index.ts';
import { afterNumber, numberAt } from './record.ts';
import { RecordLayout } from './record-layout.ts';
import { HeldKeys } from './shares.ts';
import type { FollowStamp, Snapshot, SnapshotHeader } from './snapshot.ts';
import { Tally } from './tally.ts';

/** Compaction costs as much as the snapshot is large, and comes after changes of this share of it. */
const COMPACT_SHARE = 1 / 8;
/** The next overlay keeps this share of the changes, or at least so many bytes, for peers that are a little behind. */
const KEPT_SHARE = 1 / 4;
const KEPT_BYTES = 16 * 1024;
const MAX_CAPACITY = 2 ** 31 - 1;

/** The change sets between this pod's last and a peer's first are gone, so only a copy mends its rows. */
export class Gap extends Error {
  constructor() {
    super('it no longer has the change sets that this pod lacks');
  }
}

/**
 * The change sets on top of a snapshot, which itself never changes. They lie one after another in a buffer that never
 * moves, so they are also the log that peers are served from. That may begin with sets that the snapshot holds already.
 * If the snapshot is of some shares, the log has all keys, and only those of its shares are applied.
 */
export class Overlay {
  readonly stamp: FollowStamp;
  readonly view: DataView;
  readonly index: EntryIndex;
  position: Position;
  readonly #log: Buffer;
  readonly #base: SnapshotIndex | DiskIndex;
  readonly #baseHeader: SnapshotHeader;
  readonly #layout: RecordLayout;
  readonly #held: HeldKeys;
  readonly #tally: Tally;
  readonly #compactAt: number;
  /** Where each set in the log starts, and last the log's end. */
  readonly #starts = [0];

  /** `earlier` is the overlay of the same stream that this one follows. */
  constructor(snapshot: Snapshot, table: Table, earlier?: Overlay) {
    const { header } = snapshot;
    const { maxMemory } = table.cache;
    this.stamp = header.follow as FollowStamp;
    this.position = this.stamp;
    this.#layout = new RecordLayout(table);
    this.#base = snapshot.file ? new DiskIndex(snapshot, this.#layout) : indexOf(snapshot.parts);
    this.#baseHeader = header;
    this.#held = new HeldKeys(header.shares);
    this.#tally = new Tally(table);
    this.#tally.digest.addSums(header.digest ?? []);
    // The changes on a snapshot on disk are still in memory, so `maxMemory` bounds them.
    const bytes = snapshot.file ? Math.min(header.bytes, 2 * maxMemory) : header.bytes;
    this.#compactAt = Math.max(bytes * COMPACT_SHARE, Math.min(MiB, maxMemory * COMPACT_SHARE));
    // Pages cost nothing until they are written.
    this.#log = allocate(Math.min(2 * MAX_SET_BYTES + Math.ceil(bytes / 2), MAX_CAPACITY));
    this.view = viewOf(this.#log);
    this.index = new EntryIndex(this.view);
    if (earlier) for (const set of earlier.#recent(this.stamp.number)) this.#write(set);
  }

  get bytes(): number {
    return this.#length + this.index.bytes;
  }

  /** The rows of the snapshot with these changes. */
  get rows(): number {
    return this.#baseHeader.rows + this.#tally.rows;
  }

  /** The snapshot's header, with the counts, size and digest that a scan of the rows with their changes would give. */
  get header(): SnapshotHeader {
    const [{ rows }, base, tally] = [this, this.#baseHeader, this.#tally];
    return {
      ...base,
      rows,
      scanned: base.scanned + tally.rows,
      keysOverLimit: (base.keysOverLimit ?? 0) + tally.keysOverLimit || undefined,
      digest: base.shares ? undefined : tally.digest.sums,
      bytes: base.bytes + tally.bytes + slotBytes(rows) - slotBytes(base.rows),
    };
  }

  get needsCompaction(): boolean {
    return this.#unmergedBytes > this.#compactAt;
  }

  /** It is far past the size at which it is merged, as after an update of most rows. */
  get isLarge(): boolean {
    return this.#unmergedBytes > 2 * this.#compactAt;
  }

  /** Whether this is the set that comes now, and no heartbeat or earlier set. Throws Gap if it shows that one was missed. */
  isNext(set: Buffer): boolean {
    const ahead = positionOf(set).number - this.position.number;
    if (ahead > (isHeartbeat(set) ? 0 : 1)) throw new Gap();
    return ahead === 1;
  }

  /**
   * Applies the next set whole, and gives its count of keys. The caller has seen to its number, and waits before it
   * applies another. `log` is called once nothing can fail any more, before any lookup sees the set.
   */
  async apply(set: Buffer, log?: () => Promise<unknown>): Promise<number> {
    if (this.#length + set.length + SLACK > this.#log.length) {
      throw new Problem('OutOfMemory', 'the changes wait for the earlier ones to be merged into the rows');
    }
    const [base, { view }] = [this.#base, this];
    const replacedOnDisk = base instanceof DiskIndex && (await this.#replacedIn(base, set));
    if (log) await log();
    if (replacedOnDisk) this.#tally.add(replacedOnDisk);
    let keys = 0;
    for (let entry = this.#write(set) + SET_HEADER; entry < this.#length; entry = entryEnd(view, entry)) {
      if (!this.#held.hasRecord(view, entry)) continue;
      const keyAt = afterNumber(view, entry);
      const length = numberAt(view, entry);
      const hash = hashKey(view, keyAt, length);
      const replaced = this.index.put(hash, keyAt, length, entry);
      if (replaced !== NO_ENTRY) this.#countEntry(replaced, -1);
      else if (base instanceof SnapshotIndex) this.#uncountBase(base, base.seek(hash, view, keyAt, length));
      this.#countEntry(entry, 1);
      keys++;
    }
    const { number, asOf, readAt } = positionOf(set);
    this.position = { number, asOf, readAt: Math.max(readAt, this.position.readAt) };
    return keys;
  }

  /** Takes note of a heartbeat. */
  confirm({ number, asOf }: Position): void {
    if (number === this.position.number && asOf > this.position.asOf) this.position = { ...this.position, asOf };
  }

  /** A view of one set, valid until `free`. Undefined where the log does not have it. */
  set(number: number): Buffer | undefined {
    const [start, end] = [this.#startOf(number), this.#startOf(number + 1)];
    return start === undefined || end === undefined ? undefined : this.#log.subarray(start, end);
  }

  /** A view of all the sets after this one, valid until `free`. Undefined where the log lacks the first of them. */
  after(number: number): Buffer | undefined {
    const start = this.#startOf(number + 1);
    return start === undefined ? undefined : this.#log.subarray(start, this.#length);
  }

  /** The sets that the snapshot lacks, as they are logged on disk. */
  unmerged(): Buffer {
    return this.after(this.stamp.number) as Buffer;
  }

  free(): void {
    free(this.#log);
  }

  get #length(): number {
    return this.#starts[this.#starts.length - 1] as number;
  }

  get #unmergedBytes(): number {
    return this.bytes - (this.#startOf(this.stamp.number + 1) as number);
  }

  #startOf(number: number): number | undefined {
    return this.#starts[this.#starts.length - 1 - (this.position.number + 1 - number)];
  }

  /** Counts the rows on disk that a set replaces. */
  async #replacedIn(base: DiskIndex, set: Buffer): Promise<Tally> {
    const tally = new Tally(this.#layout.table);
    const uncount: RecordVisitor = (records, record, end) => tally.countRecord(records, record, end, -1);
    const view = viewOf(set);
    for (let entry = SET_HEADER; entry < set.length; entry = entryEnd(view, entry)) {
      const [keyAt, length] = [afterNumber(view, entry), numberAt(view, entry)];
      const hash = hashKey(view, keyAt, length);
      if (!this.#held.hasRecord(view, entry) || this.index.find(hash, view, keyAt, length) !== NO_ENTRY) continue;
      tally.countKey(await base.run(base.search(hash, view, keyAt, length, uncount)), -1);
    }
    return tally;
  }

  /** Takes the rows of a key in memory out of the counts. */
  #uncountBase(base: SnapshotIndex, slot: number): void {
    const rows = base.rows(slot);
    const places = rows > 1 ? base.links : base.slots;
    let place = rows > 1 ? base.lastLink(slot) : slot;
    for (let left = rows; left > 0; left--) {
      this.#countRecord(base.chunks[chunkAt(places, place)] as DataView, offsetAt(places, place), -1);
      if (left > 1) place = base.linkBefore(place);
    }
    this.#tally.countKey(rows, -1);
  }

  #countEntry(entry: number, sign: 1 | -1): void {
    const { view } = this;
    const end = entryEnd(view, entry);
    for (let record = recordsOfEntry(view, entry); record < end; ) record = this.#countRecord(view, record, sign);
    this.#tally.countKey(rowsOfEntry(view, entry), sign);
  }

  /** Gives the record's end. */
  #countRecord(view: DataView, record: number, sign: 1 | -1): number {
    const end = this.#layout.end(view, record);
    this.#tally.countRecord(view, record, end, sign);
    return end;
  }

  /** The last few sets up to this one. */
  #recent(last: number): Buffer[] {
    const sets: Buffer[] = [];
    let room = Math.min(this.#compactAt * KEPT_SHARE, Math.max(this.#length * KEPT_SHARE, KEPT_BYTES));
    for (let set = this.set(last); set && set.length <= room; set = this.set(last - sets.length)) {
      sets.push(set);
      room -= set.length;
    }
    return sets.reverse();
  }

  /** Gives where the set starts. */
  #write(set: Buffer): number {
    const start = this.#length;
    this.#log.set(set, start);
    this.#starts.push(start + set.length);
    return start;
  }
}
