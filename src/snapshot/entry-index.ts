import { hasKey } from './record.ts';

/** No entry starts here, since a change set's header does. */
export const NO_ENTRY = 0;

/** Each changed key's latest entry in a buffer of change sets. A slot is the key's hash, then the entry's offset. */
export class EntryIndex {
  readonly #entries: DataView;
  #slots: Int32Array = new Int32Array(2 * 256);
  #count = 0;

  constructor(entries: DataView) {
    this.#entries = entries;
  }

  get bytes(): number {
    return this.#slots.byteLength;
  }

  find(hash: number, key: DataView, keyAt: number, length: number): number {
    return this.#slots[this.#seek(hash, key, keyAt, length) + 1] as number;
  }

  /** Notes what each hash's first slot holds: NO_ENTRY rules its key out. This loop is also their prefetch. */
  glance(hashes: Int32Array, from: number, to: number, seen: Int32Array): void {
    const slots = this.#slots;
    const mask = slots.length - 1;
    for (let i = from; i < to; i++) seen[i - from] = slots[(((hashes[i] as number) << 1) & mask) + 1] as number;
  }

  /** The key is the entry's own. Gives the entry that it replaces. */
  put(hash: number, keyAt: number, length: number, entry: number): number {
    const slots = this.#slots;
    const slot = this.#seek(hash, this.#entries, keyAt, length);
    const replaced = slots[slot + 1] as number;
    slots[slot] = hash;
    slots[slot + 1] = entry;
    if (replaced === NO_ENTRY && ++this.#count > slots.length / 4) this.#grow();
    return replaced;
  }

  /** A copy that later entries leave as it is. */
  frozen(): EntryIndex {
    const copy = new EntryIndex(this.#entries);
    copy.#slots = this.#slots.slice();
    return copy;
  }

  *entries(): Generator<number> {
    const slots = this.#slots;
    for (let at = 1; at < slots.length; at += 2) if (slots[at] !== NO_ENTRY) yield slots[at] as number;
  }

  #seek(hash: number, key: DataView, keyAt: number, length: number): number {
    const slots = this.#slots;
    const mask = slots.length - 1;
    for (let slot = (hash << 1) & mask; ; slot = (slot + 2) & mask) {
      const entry = slots[slot + 1] as number;
      if (entry === NO_ENTRY || (slots[slot] === hash && hasKey(this.#entries, entry, key, keyAt, length))) return slot;
    }
  }

  #grow(): void {
    const old = this.#slots;
    const slots = new Int32Array(2 * old.length);
    const mask = slots.length - 1;
    for (let from = 0; from < old.length; from += 2) {
      if (old[from + 1] === NO_ENTRY) continue;
      let slot = ((old[from] as number) << 1) & mask;
      while (slots[slot + 1] !== NO_ENTRY) slot = (slot + 2) & mask;
      slots[slot] = old[from] as number;
      slots[slot + 1] = old[from + 1] as number;
    }
    this.#slots = slots;
  }
}
