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
import { RowsDigest } from './digest.ts';
import { EntryIndex, NO_ENTRY } from './entry-index.ts';
import { hashKey } from './hash.ts';
import { chunkAt, linkBytes, offsetAt, SnapshotIndex, slotBytes } from './hash-index.ts';
import { afterNumber, numberAt } from './record.ts';
import { RecordLayout } from './record-layout.ts';
import type { FollowStamp, Snapshot, SnapshotHeader } from './snapshot.ts';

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
 */
export class Overlay {
  readonly stamp: FollowStamp;
  readonly view: DataView;
  readonly index: EntryIndex;
  position: Position;
  /** The rows of the snapshot with these changes. */
  rows: number;
  readonly #log: Buffer;
  readonly #base: SnapshotIndex;
  readonly #baseHeader: SnapshotHeader;
  readonly #layout: RecordLayout;
  readonly #digest: RowsDigest;
  readonly #compactAt: number;
  /** The bytes of records and links that the changes have added, less those that they have replaced. */
  #growth = 0;
  #keysOverLimit: number;
  /** Where each set in the log starts, and last the log's end. */
  readonly #starts = [0];

  /** `earlier` is the overlay of the same stream that this one follows. */
  constructor({ header, parts }: Snapshot, table: Table, earlier?: Overlay) {
    const { maxMemory } = table.cache;
    const [slots, links, ...chunks] = parts.map(viewOf) as [DataView, DataView, ...DataView[]];
    this.stamp = header.follow as FollowStamp;
    this.position = this.stamp;
    this.rows = header.rows;
    this.#base = new SnapshotIndex(slots, links, chunks);
    this.#baseHeader = header;
    this.#layout = new RecordLayout(table);
    this.#digest = new RowsDigest(header.digest);
    this.#keysOverLimit = header.keysOverLimit ?? 0;
    this.#compactAt = Math.max(header.bytes * COMPACT_SHARE, Math.min(MiB, maxMemory * COMPACT_SHARE));
    // Pages cost nothing until they are written.
    this.#log = allocate(Math.min(2 * MAX_SET_BYTES + Math.ceil(header.bytes / 2), MAX_CAPACITY));
    this.view = viewOf(this.#log);
    this.index = new EntryIndex(this.view);
    if (earlier) for (const set of earlier.#recent(this.stamp.number)) this.#write(set);
  }

  get bytes(): number {
    return this.#length + this.index.bytes;
  }

  /** The snapshot's header, with the counts, size and digest that a scan of the rows with their changes would give. */
  get header(): SnapshotHeader {
    const { rows } = this;
    const base = this.#baseHeader;
    return {
      ...base,
      rows,
      scanned: base.scanned + rows - base.rows,
      keysOverLimit: this.#keysOverLimit || undefined,
      digest: this.#digest.sums,
      bytes: base.bytes + this.#growth + slotBytes(rows) - slotBytes(base.rows),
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

  checkRoomFor(set: Buffer): void {
    if (this.#length + set.length + SLACK <= this.#log.length) return;
    throw new Problem('OutOfMemory', 'the changes wait for the earlier ones to be merged into the rows');
  }

  /** Applies the next set whole, and gives its count of keys. The caller has seen to its number. */
  apply(set: Buffer): number {
    this.checkRoomFor(set);
    const { view } = this;
    let keys = 0;
    for (let entry = this.#write(set) + SET_HEADER; entry < this.#length; entry = entryEnd(view, entry)) {
      const keyAt = afterNumber(view, entry);
      const length = numberAt(view, entry);
      const hash = hashKey(view, keyAt, length);
      const replaced = this.index.put(hash, keyAt, length, entry);
      if (replaced === NO_ENTRY) this.#uncountBase(this.#base.seek(hash, view, keyAt, length));
      else this.#countEntry(replaced, -1);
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

  /** Takes the rows of a snapshot's key out of the counts. */
  #uncountBase(slot: number): void {
    const base = this.#base;
    const rows = base.rows(slot);
    const places = rows > 1 ? base.links : base.slots;
    let place = rows > 1 ? base.lastLink(slot) : slot;
    for (let left = rows; left > 0; left--) {
      this.#countRecord(base.chunks[chunkAt(places, place)] as DataView, offsetAt(places, place), -1);
      if (left > 1) place = base.linkBefore(place);
    }
    this.#countKey(rows, -1);
  }

  #countEntry(entry: number, sign: 1 | -1): void {
    const { view } = this;
    const end = entryEnd(view, entry);
    for (let record = recordsOfEntry(view, entry); record < end; ) record = this.#countRecord(view, record, sign);
    this.#countKey(rowsOfEntry(view, entry), sign);
  }

  /** Gives the record's end. */
  #countRecord(view: DataView, record: number, sign: 1 | -1): number {
    const end = this.#layout.end(view, record);
    if (sign > 0) this.#digest.add(view, record, end);
    else this.#digest.remove(view, record, end);
    this.#growth += sign * (end - record);
    return end;
  }

  #countKey(rows: number, sign: 1 | -1): void {
    this.rows += sign * rows;
    this.#growth += sign * linkBytes(rows);
    if (rows > this.#layout.table.maxJoinRows) this.#keysOverLimit += sign;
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
