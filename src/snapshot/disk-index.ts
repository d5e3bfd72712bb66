import { viewOf } from '../base/memory.ts';
import { blocking } from './blocking.ts';
import type { RecordVisitor } from './each-record.ts';
import { placeOf } from './hash.ts';
import { chunkAt, LINK, mayHold, offsetAt, SLOT, SnapshotIndex } from './hash-index.ts';
import { hasKey, NUMBER_BYTES } from './record.ts';
import type { RecordLayout } from './record-layout.ts';
import type { DiskSnapshot } from './snapshot.ts';
import { UNREAD, Window } from './window.ts';

const [SLOTS, LINKS, RECORDS] = [0, 1, 2];
/** So many reads from the kernel's cache take about half a millisecond. */
const READS_PER_TURN = 256;

/** Few keys lie further from their first slot than this. */
const GLANCED_SLOTS = 32;
/** A damaged slot that leads to the length and bytes of a key this long is rarer than damage that passes a checksum. */
const PROVING_KEY_BYTES = 4;

/** It yields each window that is to be filled, and gives the key's count of rows. */
export type Search = Generator<Window, number>;

/** Finds keys in a snapshot on disk, one at a time. */
export class DiskIndex {
  readonly #layout: RecordLayout;
  readonly #places: number;
  readonly #slots: Window;
  readonly #links: Window;
  readonly #records: Window;
  /** Reads the slots and links that are in the windows. */
  readonly #index: SnapshotIndex;
  readonly #sizes: number[];
  readonly #glance: { at: number; view: DataView; fillSync(): void };
  #reads = 0;

  constructor(snapshot: DiskSnapshot, layout: RecordLayout) {
    this.#layout = layout;
    this.#places = (snapshot.header.partSizes[SLOTS] as number) / SLOT;
    this.#slots = new Window(snapshot);
    this.#links = new Window(snapshot);
    this.#records = new Window(snapshot);
    this.#index = new SnapshotIndex(this.#slots.view, this.#links.view, []);
    this.#sizes = snapshot.header.partSizes;
    const slots = new Uint8Array(GLANCED_SLOTS * SLOT);
    this.#glance = { at: 0, view: viewOf(slots), fillSync: () => snapshot.file.glance(SLOTS, this.#glance.at, slots) };
  }

  /** Visits the key's records, from the last to the first, as links lead. The key has SLACK after it. */
  *search(hash: number, key: DataView, keyAt: number, length: number, visit: RecordVisitor): Search {
    const [index, records, layout] = [this.#index, this.#records, this.#layout];
    for (let n = placeOf(hash, this.#places); ; n = n + 1 === this.#places ? 0 : n + 1) {
      while (this.#slots.place(SLOTS, n * SLOT, SLOT) === UNREAD) yield this.#slots;
      const slot = this.#slots.place(SLOTS, n * SLOT, SLOT);
      const may = mayHold(index.slots, slot, hash);
      if (may === undefined) return 0;
      if (!may) continue;
      const several = index.hasSeveral(slot);
      const places = several ? index.links : index.slots;
      for (let link = index.lastLink(slot), rows = 1; ; rows++) {
        while (several && this.#links.place(LINKS, link, LINK) === UNREAD) yield this.#links;
        const place = several ? this.#links.place(LINKS, link, LINK) : slot;
        const part = RECORDS + chunkAt(places, place);
        const at = offsetAt(places, place);
        while (records.record(layout, part, at) === UNREAD) yield records;
        const record = records.place(part, at, 0);
        if (!hasKey(records.view, record, key, keyAt, length)) break;
        visit(records.view, record, layout.end(records.view, record));
        if (!several || index.rowsUpTo(place) === 1) return rows;
        link = index.linkBefore(place);
      }
    }
  }

  /**
   * A shorter way to most hits, which takes a third off their time. It does not check the slots, since a record that is
   * checked and has the key proves its slot right, if no key has several rows. False proves nothing: `search` then.
   */
  findSole(hash: number, key: DataView, keyAt: number, length: number, visit: RecordVisitor): boolean {
    const [glance, records, layout] = [this.#glance, this.#records, this.#layout];
    glance.at = placeOf(hash, this.#places) * SLOT;
    if (this.#sizes[LINKS] !== 0 || length < PROVING_KEY_BYTES || !blocking.fill(glance)) return false;
    let slot = 0;
    while (slot < (GLANCED_SLOTS - 1) * SLOT && mayHold(glance.view, slot, hash) === false) slot += SLOT;
    const part = RECORDS + chunkAt(glance.view, slot);
    const at = offsetAt(glance.view, slot);
    if (!mayHold(glance.view, slot, hash) || at + NUMBER_BYTES + length > (this.#sizes[part] ?? 0)) return false;
    records.clear();
    records.place(part, at, NUMBER_BYTES + length);
    if (!blocking.fill(records) || !hasKey(records.view, records.place(part, at, 0), key, keyAt, length)) return false;
    const record = records.record(layout, part, at);
    if (record === UNREAD) return false;
    visit(records.view, record, layout.end(records.view, record));
    return true;
  }

  /** Runs a search on this turn of the event loop. Undefined if that would block it: see blocking.ts. */
  runNow(search: Search): number | undefined {
    try {
      for (let step = search.next(); ; step = search.next()) {
        if (step.done) return step.value;
        if (!blocking.fill(step.value)) return undefined;
      }
    } finally {
      this.#records.clear();
    }
  }

  /** Runs a search however slow the disk is. Lookups get a turn every so many reads. */
  async run(search: Search): Promise<number> {
    try {
      for (let step = search.next(); ; step = search.next()) {
        if (step.done) return step.value;
        if (++this.#reads % READS_PER_TURN === 0 || !blocking.fill(step.value)) await step.value.fill();
      }
    } finally {
      this.#records.clear();
    }
  }
}
