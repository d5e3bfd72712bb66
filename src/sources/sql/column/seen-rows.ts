import { hash } from 'node:crypto';
import type { Millis } from '../../../base/units.ts';
import type { Stamp } from './stamp.ts';

/** A key with one stamp, as a number above zero. */
export type RowId = number;

/** The `due` of a row that is not to be named again. */
export const SETTLED = 0;

const MIN_SLOTS = 256;
const SLOT_BYTES = 13;
const MAX_LOAD = 3 / 4;
/** Times are kept in this unit, so that 32 bits last for years. */
const TICK: Millis = 100;

export function rowId(stamp: Stamp, key: string): RowId {
  return Number.parseInt(hash('sha1', `${stamp}|${key}`).slice(0, 13), 16) + 1;
}

/**
 * The rows that a column's feed has read, each with the time at which it is due to be named again. A batch can put a
 * whole table here, so this is a hash table in typed arrays: a row takes 17 to 35 bytes, whatever its key.
 */
export class SeenRows {
  size = 0;
  #ids = new Float64Array(MIN_SLOTS);
  #dues = new Uint32Array(MIN_SLOTS);
  /** The round in which each row was last read. */
  #rounds = new Uint8Array(MIN_SLOTS);
  #round = 0;

  /** If the next row makes the table grow, this includes the larger table. */
  get bytes(): number {
    return SLOT_BYTES * this.#ids.length * (this.#isFull ? 3 : 1);
  }

  beginRound(): void {
    this.#round = (this.#round + 1) % 256;
  }

  /** Gives the row's `due` if it is known, and notes that this round has read it. */
  read(id: RowId): Millis | undefined {
    const slot = this.#slotOf(id);
    if (this.#ids[slot] !== id) return undefined;
    this.#rounds[slot] = this.#round;
    return (this.#dues[slot] as number) * TICK;
  }

  set(id: RowId, due: Millis): void {
    if (this.#isFull) this.#resize(2 * this.#ids.length);
    this.#put(id, Math.ceil(due / TICK), this.#round);
  }

  /** Forgets the rows that this round has not read. */
  sweep(): void {
    const ids = this.#ids;
    // Each row is taken out and put back, from a free slot on, so that no search stops at a slot that was freed.
    for (let i = 0, slot = ids.indexOf(0); i < ids.length; i++, slot = (slot + 1) % ids.length) {
      const id = ids[slot] as RowId;
      if (id === 0) continue;
      ids[slot] = 0;
      this.size--;
      if (this.#rounds[slot] === this.#round) this.#put(id, this.#dues[slot] as number, this.#round);
    }
    const enough = Math.max(MIN_SLOTS, 2 ** Math.ceil(Math.log2(2 * this.size)));
    if (enough < ids.length) this.#resize(enough);
  }

  get #isFull(): boolean {
    return this.size >= MAX_LOAD * this.#ids.length;
  }

  #slotOf(id: RowId): number {
    const mask = this.#ids.length - 1;
    let slot = id & mask;
    while (this.#ids[slot] !== id && this.#ids[slot] !== 0) slot = (slot + 1) & mask;
    return slot;
  }

  #put(id: RowId, ticks: number, round: number): void {
    const slot = this.#slotOf(id);
    if (this.#ids[slot] === 0) this.size++;
    this.#ids[slot] = id;
    this.#dues[slot] = ticks;
    this.#rounds[slot] = round;
  }

  #resize(slots: number): void {
    const [ids, dues, rounds] = [this.#ids, this.#dues, this.#rounds];
    this.#ids = new Float64Array(slots);
    this.#dues = new Uint32Array(slots);
    this.#rounds = new Uint8Array(slots);
    this.size = 0;
    ids.forEach((id, slot) => void (id !== 0 && this.#put(id, dues[slot] as number, rounds[slot] as number)));
  }
}
