// A snapshot's index is a table of six-byte slots, probed in line. A slot is
//
//   u16  tag (9 bits; 0 in an empty slot), SEVERAL, the chunk's high 6 bits
//   u32  the chunk's low 6 bits, the record's offset in it (26 bits)
//
// Where a key has several rows, the u32 is instead the offset of its last row's link. A link is a record's place in
// the same six bytes, then the u32 offset of the link before it, then the u32 count of rows up to this one.
import { viewOf } from '../base/memory.ts';
import { hashKey, placeOf } from './hash.ts';
import { afterNumber, hasKey, numberAt } from './record.ts';

export const SLOT = 6;
export const LINK = 14;
export const CHUNK_BYTES: number = 2 ** 26;
export const MAX_CHUNKS = 4096;

const SEVERAL = 0x40;
const TAG = 0xff80;
const FILL = 0.7;

export function slotBytes(keys: number): number {
  return SLOT * (Math.ceil(keys / FILL) + 1);
}

/** What the links of one key with so many rows take. */
export function linkBytes(rows: number): number {
  return rows > 1 ? LINK * rows : 0;
}

export class SnapshotIndex {
  readonly slots: DataView;
  links: DataView;
  readonly chunks: DataView[];
  readonly #size: number;
  readonly #places: number;

  constructor(slots: DataView, links: DataView, chunks: DataView[]) {
    this.slots = slots;
    this.links = links;
    this.chunks = chunks;
    this.#size = slots.byteLength;
    this.#places = slots.byteLength / SLOT;
  }

  home(hash: number): number {
    return placeOf(hash, this.#places) * SLOT;
  }

  /** The first slot from this one on that is empty or has the hash's tag. It reads no record. */
  candidate(from: number, hash: number): number {
    const tag = tagOf(hash);
    for (let slot = from; ; slot = this.next(slot)) {
      const found = this.slots.getUint16(slot, true) & TAG;
      if (found === tag || found === 0) return slot;
    }
  }

  next(slot: number): number {
    return slot + SLOT === this.#size ? 0 : slot + SLOT;
  }

  /** The key's slot, or the empty one where it would go. */
  seek(hash: number, key: DataView, keyAt: number, length: number): number {
    for (let slot = this.candidate(this.home(hash), hash); ; slot = this.candidate(this.next(slot), hash)) {
      if (this.isEmpty(slot)) return slot;
      const several = this.hasSeveral(slot);
      const view = several ? this.links : this.slots;
      const at = several ? this.lastLink(slot) : slot;
      if (hasKey(this.chunks[chunkAt(view, at)] as DataView, offsetAt(view, at), key, keyAt, length)) return slot;
    }
  }

  isEmpty(slot: number): boolean {
    return this.slots.getUint16(slot, true) === 0;
  }

  hasSeveral(slot: number): boolean {
    return (this.slots.getUint16(slot, true) & SEVERAL) !== 0;
  }

  rows(slot: number): number {
    if (this.hasSeveral(slot)) return this.rowsUpTo(this.lastLink(slot));
    return this.isEmpty(slot) ? 0 : 1;
  }

  rowsUpTo(link: number): number {
    return this.links.getUint32(link + 10, true);
  }

  lastLink(slot: number): number {
    return this.slots.getUint32(slot + 2, true);
  }

  linkBefore(link: number): number {
    return this.links.getUint32(link + 6, true);
  }

  putFirst(slot: number, hash: number, chunk: number, offset: number): void {
    putPlace(this.slots, slot, tagOf(hash), chunk, offset);
  }

  /** Adds a row to a key that has some, in new links from `free` on. Gives their end. */
  putAnother(slot: number, chunk: number, offset: number, free: number): number {
    const { slots, links } = this;
    const rows = this.rows(slot);
    const before = rows === 1 ? free : this.lastLink(slot);
    const link = rows === 1 ? putLink(links, free, chunkAt(slots, slot), offsetAt(slots, slot), 0, 1) : free;
    this.setLastLink(slot, link);
    return putLink(links, link, chunk, offset, before, rows + 1);
  }

  setLastLink(slot: number, link: number): void {
    this.slots.setUint16(slot, this.slots.getUint16(slot, true) | SEVERAL, true);
    this.slots.setUint32(slot + 2, link, true);
  }
}

export function indexOf(parts: Uint8Array[]): SnapshotIndex {
  const [slots, links, ...chunks] = parts.map(viewOf) as [DataView, DataView, ...DataView[]];
  return new SnapshotIndex(slots, links, chunks);
}

/** Gives the link's end. */
export function putLink(
  view: DataView,
  at: number,
  chunk: number,
  offset: number,
  before: number,
  rows: number,
): number {
  putPlace(view, at, 0, chunk, offset);
  view.setUint32(at + 6, before, true);
  view.setUint32(at + 10, rows, true);
  return at + LINK;
}

/** Whether the slot at this place may be that of a key with this hash. Undefined if it is empty. */
export function mayHold(slots: DataView, slot: number, hash: number): boolean | undefined {
  const tag = slots.getUint16(slot, true) & TAG;
  return tag === 0 ? undefined : tag === tagOf(hash);
}

export function hashRecord(view: DataView, at: number): number {
  return hashKey(view, afterNumber(view, at), numberAt(view, at));
}

/** The chunk that a slot or link names. */
export function chunkAt(view: DataView, at: number): number {
  return ((view.getUint8(at) & 0x3f) << 6) | (view.getUint8(at + 5) >> 2);
}

export function offsetAt(view: DataView, at: number): number {
  return view.getInt32(at + 2, true) & 0x3ffffff;
}

function putPlace(view: DataView, at: number, tag: number, chunk: number, offset: number): void {
  view.setUint16(at, tag | (chunk >> 6), true);
  view.setInt32(at + 2, (chunk << 26) | offset, true);
}

function tagOf(hash: number): number {
  return (hash << 7) & TAG || 0x80;
}
