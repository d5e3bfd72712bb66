import { Bytes } from '../base/bytes.ts';
import { afterKey, NUMBER_BYTES } from './record.ts';
import type { RecordLayout } from './record-layout.ts';
import { BLOCK_BYTES, type DiskSnapshot } from './snapshot.ts';

/** A place that the window lacks. It has noted which blocks are wanted: fill it, and ask again. */
export const UNREAD = -1;

/** Some blocks of a snapshot on disk, read into a buffer that is used again. */
export class Window {
  readonly #snapshot: DiskSnapshot;
  readonly #least: number;
  readonly #buffer: Bytes;
  /** The part of the buffer that the last read filled. Most reads are as long as the last. */
  #into: Uint8Array = new Uint8Array(0);
  #part = 0;
  #start = 0;
  #end = 0;
  #filled = false;

  /** A read takes at least `least` bytes. */
  constructor(snapshot: DiskSnapshot, least = 0) {
    this.#snapshot = snapshot;
    this.#least = least;
    this.#buffer = new Bytes(least + 2 * BLOCK_BYTES);
  }

  /** It has SLACK after what was read. A fill may replace it. */
  get view(): DataView {
    return this.#buffer.view;
  }

  /** Where these bytes of a part are in `view`, or UNREAD. */
  place(part: number, at: number, length: number): number {
    const size = this.#snapshot.header.partSizes[part] as number;
    const end = Math.min(at + length, size);
    if (this.#filled && part === this.#part && at >= this.#start && end <= this.#end) return at - this.#start;
    this.#filled = false;
    this.#part = part;
    this.#start = at - (at % BLOCK_BYTES);
    this.#end = Math.min(size, Math.ceil(Math.max(end, at + this.#least) / BLOCK_BYTES) * BLOCK_BYTES);
    return UNREAD;
  }

  /** The same for a whole record, whose length shows only as it is read. */
  record(layout: RecordLayout, part: number, at: number): number {
    const { view } = this;
    const start = this.place(part, at, NUMBER_BYTES);
    if (start === UNREAD || this.place(part, at, afterKey(view, start) - start + NUMBER_BYTES) === UNREAD)
      return UNREAD;
    return this.place(part, at, layout.longest(view, start));
  }

  fillSync(): void {
    this.#snapshot.file.readSync(this.#part, this.#start, this.#room());
    this.#filled = true;
  }

  async fill(): Promise<void> {
    await this.#snapshot.file.read(this.#part, this.#start, this.#room());
    this.#filled = true;
  }

  /** Forgets its blocks, and gives back the memory that a large record took. */
  clear(): void {
    this.#filled = false;
    this.#buffer.clear();
  }

  #room(): Uint8Array {
    const length = this.#end - this.#start;
    this.#buffer.reserve(length);
    if (this.#into.length !== length) this.#into = new Uint8Array(this.#buffer.bytes.buffer, 0, length);
    return this.#into;
  }
}
