// Reading bytes that may be cut short or damaged.
import { FeedLost } from '../../feed.ts';

/** It says nothing of the bytes, which may hold any table's rows. */
export function damaged(how = 'is malformed'): FeedLost {
  return new FeedLost(`the binlog is damaged: an event ${how}`);
}

/** A place in one event. A read past its end throws `damaged`. */
export class Cursor {
  readonly bytes: Buffer;
  at = 0;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
  }

  get left(): number {
    return this.bytes.length - this.at;
  }

  /** Gives the place from which it moved. */
  skip(count: number): number {
    if (!(count >= 0 && count <= this.left)) throw damaged();
    this.at += count;
    return this.at - count;
  }

  take(count: number): Buffer {
    return this.bytes.subarray(this.skip(count), this.at);
  }

  /** Little-endian. It is exact up to 2⁵³. */
  uint(size: number): number {
    const start = this.skip(size);
    let value = 0;
    for (let at = this.at - 1; at >= start; at--) value = value * 256 + (this.bytes[at] as number);
    return value;
  }

  /** The protocol's length-encoded integer. */
  packed(): number {
    const first = this.uint(1);
    return first < 0xfb ? first : this.uint([-1, 2, 3, 8][first - 0xfb] ?? -1);
  }
}

/** Reads a stream by counts of bytes. It takes a chunk only when one is needed, so the sender waits for the reader. */
export class ByteStream {
  readonly #chunks: AsyncIterator<Buffer> | Iterator<Buffer>;
  #chunk: Buffer = Buffer.alloc(0);
  #at = 0;

  constructor(chunks: AsyncIterable<Buffer> | Buffer[]) {
    this.#chunks = Array.isArray(chunks) ? chunks.values() : chunks[Symbol.asyncIterator]();
  }

  async read(count: number): Promise<Buffer> {
    if (this.#at + count <= this.#chunk.length) return this.#take(count);
    const whole = Buffer.allocUnsafe(count);
    let filled = 0;
    for await (const piece of this.pieces(count)) filled += piece.copy(whole, filled);
    return whole;
  }

  async skip(count: number): Promise<void> {
    for await (const _ of this.pieces(count));
  }

  /** So many bytes, in the pieces in which they come. */
  async *pieces(count: number): AsyncGenerator<Buffer> {
    for (let left = count; left > 0; ) {
      if (await this.isAtEnd()) throw damaged();
      const piece = this.#take(Math.min(left, this.#chunk.length - this.#at));
      left -= piece.length;
      yield piece;
    }
  }

  async isAtEnd(): Promise<boolean> {
    while (this.#at === this.#chunk.length) {
      const { done, value } = await this.#chunks.next();
      if (done) return true;
      [this.#chunk, this.#at] = [value, 0];
    }
    return false;
  }

  #take(count: number): Buffer {
    this.#at += count;
    return this.#chunk.subarray(this.#at - count, this.#at);
  }
}
