import { crc32 } from 'node:zlib';
import { Bytes } from '../base/bytes.ts';
import { free } from '../base/memory.ts';
import type { BuildFile } from './build-file.ts';

/** A list's buffer has doubled to just above this size, so it does not grow again. */
const RUN_BYTES = 32 * 1024;

/** Many lists of bytes that grow side by side in one temporary file. Each keeps only its last run of entries in memory. */
export class Spill {
  readonly #file: BuildFile;
  readonly #last: Bytes[];
  /** For each list: the place, length and checksum of each of its runs in the file. */
  readonly #runs: number[][];
  readonly #read = new Bytes(256);

  constructor(file: BuildFile, lists: number) {
    this.#file = file;
    this.#last = Array.from({ length: lists }, () => new Bytes(256));
    this.#runs = Array.from({ length: lists }, () => []);
  }

  /** The memory that it holds. */
  get bytes(): number {
    return this.#last.reduce((sum, { bytes }) => sum + bytes.length, this.#read.bytes.length);
  }

  /** Where to append one whole entry of this list. */
  end(list: number): Bytes {
    const last = this.#last[list] as Bytes;
    if (last.length >= RUN_BYTES) {
      const run = last.bytes.subarray(0, last.length);
      this.#runs[list]?.push(this.#file.length, run.length, crc32(run));
      this.#file.append(run);
      last.clear();
    }
    return last;
  }

  /** Gives a list in runs of whole entries, each valid until the next, and then frees it. */
  async *take(list: number): AsyncGenerator<Bytes> {
    const [runs, last, read] = [this.#runs[list]?.splice(0) ?? [], this.#last[list] as Bytes, this.#read];
    for (let i = 0; i < runs.length; i += 3) {
      const [at, length, checksum] = runs.slice(i, i + 3) as [number, number, number];
      read.clear();
      read.reserve(length);
      read.length = length;
      await this.#file.read(at, read.bytes.subarray(0, length));
      if (crc32(read.bytes.subarray(0, length)) !== checksum) throw new Error('the disk changed a temporary file');
      yield read;
    }
    yield last;
    free(last.bytes);
  }

  drain(): Promise<void> {
    return this.#file.drain();
  }

  close(): Promise<void> {
    for (const { bytes } of [this.#read, ...this.#last]) free(bytes);
    return this.#file.close();
  }
}
