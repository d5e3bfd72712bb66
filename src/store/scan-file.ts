import { appendFileSync, closeSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import type { MemorySnapshot } from '../snapshot/snapshot.ts';
import type { NewFile } from './disk.ts';
import { PartsEncoder, tailsOf } from './rows-file.ts';

/**
 * A rows file that a scan's thread writes while the rows come. Its writes block that thread, so a slow disk slows the scan,
 * and nothing queues up in memory. If it gives up, the main thread writes the file anew, and deals with a disk's error.
 */
export class ScanFile {
  readonly #encoder = new PartsEncoder();
  #descriptor?: number;

  constructor({ path, mode }: Pick<NewFile, 'path' | 'mode'>) {
    this.#orGiveUp(() => {
      mkdirSync(dirname(path), { recursive: true });
      this.#descriptor = openSync(path, 'w', mode);
    });
  }

  /** Writes what the builder has added to its chunks of records since the last call. */
  catchUp(chunks: Uint8Array[]): void {
    this.#write(this.#encoder.grown(chunks), () => {});
  }

  /** Writes the rest of the parts, and gives their checksums. Undefined if the file does not hold this snapshot. */
  finish(snapshot: MemorySnapshot, rest: () => void): Uint8Array[] | undefined {
    // Cutting a key's rows moves records that have been written already.
    if (snapshot.header.cutRows > 0) this.close();
    this.#write(this.#encoder.rest(snapshot), rest);
    return this.#descriptor === undefined ? undefined : tailsOf(snapshot);
  }

  close(): void {
    const descriptor = this.#descriptor;
    this.#descriptor = undefined;
    if (descriptor !== undefined) closeSync(descriptor);
  }

  #write(slices: Iterable<Uint8Array>, rest: () => void): void {
    const descriptor = this.#descriptor;
    if (descriptor === undefined) return;
    this.#orGiveUp(() => {
      for (const slice of slices) {
        appendFileSync(descriptor, slice);
        rest();
      }
    });
  }

  #orGiveUp(step: () => void): void {
    try {
      step();
    } catch {
      this.close();
    }
  }
}
