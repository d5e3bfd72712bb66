import { readSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { allocate, free } from '../base/memory.ts';
import { messageOf, Problem } from '../base/problem.ts';
import { BLOCK_BYTES, checksumBytes, type DiskSnapshot, type Memory, type PartsFile } from '../snapshot/snapshot.ts';
import { readAt } from './disk.ts';
import { placeOfPart, readDirectory, tailLength, wrongChecksum } from './rows-file.ts';

interface Part {
  at: number;
  tail: Buffer;
}

/** Opens a rows file and leaves its parts there. Only their checksums are read now. */
export async function openRows(path: string, table: string, memory: Memory): Promise<DiskSnapshot> {
  const file = await open(path);
  try {
    const directory = await readDirectory(file);
    const { header } = directory;
    memory.take(checksumBytes(header));
    const parts: Part[] = [];
    for (const [index, size] of header.partSizes.entries()) {
      const { at } = placeOfPart(directory, index);
      parts.push({ at, tail: await readAt(file, at + size, allocate(tailLength(size))) });
    }
    return { header, file: new RowsReader(file, parts, table) };
  } catch (error) {
    await file.close();
    throw error;
  }
}

/** It checks a block at every read, since the kernel may have dropped it and read it from the disk again. */
class RowsReader implements PartsFile {
  damage?: Problem;
  onDamage?: (damage: Problem) => void;
  readonly #file: FileHandle;
  readonly #parts: Part[];
  readonly #table: string;
  /** Its owner is the first. */
  #holders = 1;
  #closed = false;

  constructor(file: FileHandle, parts: Part[], table: string) {
    this.#file = file;
    this.#parts = parts;
    this.#table = table;
  }

  async read(part: number, at: number, into: Uint8Array): Promise<void> {
    const release = this.hold();
    try {
      const place = this.#parts[part] as Part;
      check(place, at, await readAt(this.#file, place.at + at, into));
    } catch (error) {
      throw this.#fail(error);
    } finally {
      release();
    }
  }

  readSync(part: number, at: number, into: Uint8Array): void {
    try {
      const place = this.#parts[part] as Part;
      if (readSync(this.#file.fd, into, 0, into.length, place.at + at) < into.length)
        throw new Error('it is cut short');
      check(place, at, into);
    } catch (error) {
      throw this.#fail(error);
    }
  }

  glance(part: number, at: number, into: Uint8Array): void {
    readSync(this.#file.fd, into, 0, into.length, (this.#parts[part] as Part).at + at);
  }

  tail(part: number): Uint8Array {
    return (this.#parts[part] as Part).tail;
  }

  hold(): () => void {
    this.#holders++;
    return () => this.#release();
  }

  close(): void {
    if (!this.#closed) this.#release();
    this.#closed = true;
  }

  #release(): void {
    if (--this.#holders > 0) return;
    for (const { tail } of this.#parts) free(tail);
    this.#file.close().catch(() => {});
  }

  #fail(error: unknown): Problem {
    const cause = `its rows file cannot be read: ${messageOf(error)}. The pod loads the table again by itself`;
    const problem = new Problem('NotLoaded', cause, this.#table);
    if (!this.damage && !this.#closed) {
      this.damage = problem;
      this.onDamage?.(problem);
    }
    return problem;
  }
}

function check({ tail }: Part, start: number, bytes: Uint8Array): void {
  for (let at = 0; at < bytes.length; at += BLOCK_BYTES) {
    const block = bytes.length <= BLOCK_BYTES ? bytes : bytes.subarray(at, at + BLOCK_BYTES);
    if (crc32(block) !== tail.readUInt32LE((4 * (start + at)) / BLOCK_BYTES)) throw wrongChecksum();
  }
}
