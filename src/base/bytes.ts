import { allocate, free, SMALL, viewOf } from './memory.ts';

/** Copies go by whole words, so they read and write up to this far past their end. Every buffer has that to spare. */
export const SLACK = 16;

/** A buffer that is filled from its start, and grows. Hot loops reserve once, then write to `view` themselves. */
export class Bytes {
  bytes: Buffer;
  view: DataView;
  length = 0;
  readonly #usual: number;

  constructor(capacity: number) {
    this.#usual = capacity + SLACK;
    this.bytes = allocate(this.#usual);
    this.view = viewOf(this.bytes);
  }

  reserve(more: number): void {
    const needed = this.length + more + SLACK;
    if (needed > this.bytes.length) this.#move(Math.max(needed, 2 * this.bytes.length));
  }

  /** Empties it, and gives back the memory that an unusual use took. */
  clear(): void {
    this.length = 0;
    if (this.bytes.length > Math.max(SMALL, this.#usual)) this.#move(this.#usual);
  }

  /** Text that is known to be ASCII, and short. */
  ascii(text: string): void {
    this.reserve(text.length);
    for (let i = 0; i < text.length; i++) this.bytes[this.length + i] = text.charCodeAt(i);
    this.length += text.length;
  }

  text(text: string): void {
    this.reserve(text.length < 1024 ? 3 * text.length : Buffer.byteLength(text));
    this.length += this.bytes.write(text, this.length);
  }

  append(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    this.bytes.set(bytes, this.length);
    this.length += bytes.length;
  }

  copy(from: DataView, at: number, length: number): void {
    this.reserve(length);
    if (length > 256) this.bytes.set(new Uint8Array(from.buffer, from.byteOffset + at, length), this.length);
    else copyWords(from, at, this.view, this.length, length);
    this.length += length;
  }

  #move(capacity: number): void {
    const old = this.bytes;
    // All of a mapped buffer may as well be used: it spares the next moves.
    this.bytes = Buffer.from(allocate(capacity).buffer);
    this.view = viewOf(this.bytes);
    old.copy(this.bytes, 0, 0, this.length);
    free(old);
  }
}

/** For short runs this beats any call into the runtime. It needs SLACK on both sides. */
export function copyWords(from: DataView, at: number, to: DataView, toAt: number, length: number): void {
  let i = 0;
  do {
    // V8 compiles this to one load and one store, and makes no BigInt.
    to.setBigInt64(toAt + i, from.getBigInt64(at + i, true), true);
    i += 8;
  } while (i < length);
}

/** How many of a little-endian word's first bytes are 0. */
export function zeroBytes(word: number): number {
  return (32 - Math.clz32(~word & ((word - 1) | 0))) >> 3;
}
