import { close, mkdirSync, openSync, read, readSync, write, writeSync } from 'node:fs';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { free } from '../base/memory.ts';

const [readAsync, writeAsync, closeAsync] = [promisify(read), promisify(write), promisify(close)];

/**
 * A file that a builder appends to between two rows, when it cannot wait. In a scan's thread its reads and writes block, so
 * a slow disk slows the scan. In the thread that answers lookups they do not, and the builder's caller waits for `drain`.
 */
export class BuildFile {
  length = 0;
  readonly #descriptor: number;
  readonly #blocks: boolean;
  #writes: Promise<void> = Promise.resolve();
  #failure?: unknown;
  #closed?: Promise<void>;

  constructor(path: string, mode: number, blocks: boolean) {
    mkdirSync(dirname(path), { recursive: true });
    this.#descriptor = openSync(path, 'w+', mode);
    this.#blocks = blocks;
  }

  /** The caller may use the bytes again at once. */
  append(bytes: Uint8Array): void {
    if (this.#failure) throw this.#failure;
    const at = this.length;
    this.length += bytes.length;
    if (!this.#blocks) this.#writeLater(new Uint8Array(bytes), at);
    // A write that fills the disk is cut short, and only the next one fails.
    else for (let n = 0; n < bytes.length; ) n += writeSync(this.#descriptor, bytes, n, bytes.length - n, at + n);
  }

  /** Resolves when all appends have been written, and throws if one failed. */
  async drain(): Promise<void> {
    await this.#writes;
    if (this.#failure) throw this.#failure;
  }

  async read(at: number, into: Uint8Array): Promise<void> {
    await this.drain();
    const request = [this.#descriptor, into, 0, into.length, at] as const;
    const length = this.#blocks ? readSync(...request) : (await readAsync(...request)).bytesRead;
    if (length < into.length) throw new Error('a file was cut short');
  }

  close(): Promise<void> {
    this.#closed ??= this.#writes.then(() => closeAsync(this.#descriptor));
    return this.#closed;
  }

  #writeLater(bytes: Uint8Array, at: number): void {
    const writeAll = async (): Promise<void> => {
      for (let n = 0; n < bytes.length && !this.#failure; ) {
        n += (await writeAsync(this.#descriptor, bytes, n, bytes.length - n, at + n)).bytesWritten;
      }
    };
    this.#writes = this.#writes
      .then(writeAll)
      .catch((error) => {
        this.#failure = error;
      })
      .finally(() => free(bytes));
  }
}
