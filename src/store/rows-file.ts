// A snapshot as a file, which docs/snapshot-format.md describes:
//
//   for each part: its bytes, then its tail, which is a u32 CRC-32 for each block and zeros up to the next block
//   the directory, as a frame; u32 that frame's length; "ROWS"
import type { FileHandle } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import {
  BLOCK_BYTES,
  checkedHeader,
  type DiskSnapshot,
  emptySnapshot,
  freeSnapshot,
  type Memory,
  type MemorySnapshot,
  SLICE_BYTES,
  type Snapshot,
  type SnapshotHeader,
} from '../snapshot/snapshot.ts';
import { type NewFile, readAt, withFile } from './disk.ts';
import { decodeFrame, encodeFrame, u32 } from './frame.ts';

const END = 'ROWS';

interface Place {
  name: string;
  at: number;
  length: number;
}

export interface Directory {
  requires: string[];
  blockBytes: number;
  parts: Place[];
  header: SnapshotHeader;
}

/** A part keeps the checksums of where it was built, so that a copy of a copy is checked against the original. */
const tails = new WeakMap<Uint8Array, Uint8Array>();

/** The checksums of a snapshot that has been encoded, for `keepTails` in the thread that it moves to. */
export function tailsOf({ parts }: MemorySnapshot): Uint8Array[] {
  return parts.map((part) => tails.get(part) as Uint8Array);
}

export function keepTails({ parts }: MemorySnapshot, known: Uint8Array[]): void {
  for (const [i, part] of parts.entries()) tails.set(part, known[i] as Uint8Array);
}

/** Takes the checksums of a part, from the `slicesOf` it in their order. */
export class BlockSums {
  /** The bytes that have been added. */
  length = 0;
  readonly #sums: number[] = [];

  add({ buffer, byteOffset, length }: Uint8Array): void {
    for (let at = 0; at < length; at += BLOCK_BYTES) {
      this.#sums.push(crc32(new Uint8Array(buffer, byteOffset + at, Math.min(BLOCK_BYTES, length - at))));
    }
    this.length += length;
  }

  /** What follows the part in a file, once every slice has been added. */
  tail(): Buffer {
    const tail = Buffer.alloc(tailLength(this.length));
    for (const [i, sum] of this.#sums.entries()) tail.writeUInt32LE(sum, 4 * i);
    return tail;
  }

  /** Throws unless the part has come with this tail. `part` is its bytes, if they stay in memory. */
  check(tail: Buffer, part?: Uint8Array): void {
    if (!tail.equals(this.tail())) throw wrongChecksum();
    if (part) tails.set(part, tail);
  }
}

export function* slicesOf(bytes: Uint8Array, size: number = SLICE_BYTES): Generator<Uint8Array> {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

/** Puts a list in the order of a Snapshot's parts into that of a file, whose index comes after its records. */
export function inFileOrder<T>(parts: readonly T[]): T[] {
  return [...parts.slice(2), ...parts.slice(0, 2)];
}

/** Gives the bytes of a rows file up to its directory, each once. It can begin while the snapshot is being built. */
export class PartsEncoder {
  /** The tails of the parts that have been given whole. */
  readonly #tails: Uint8Array[] = [];
  #sums = new BlockSums();

  /** What can be written of a builder's chunks of records. The last one still grows, so only its whole slices can. */
  *grown(chunks: Uint8Array[]): Generator<Uint8Array> {
    while (this.#tails.length < chunks.length - 1) yield* this.#restOf(chunks[this.#tails.length] as Uint8Array);
    const last = chunks[this.#tails.length];
    if (last) yield* this.#summed(last.subarray(0, last.length - (last.length % SLICE_BYTES)));
  }

  /** All that `grown` has not given. */
  *rest({ parts }: MemorySnapshot): Generator<Uint8Array> {
    for (const [i, part] of inFileOrder(parts).entries()) {
      if (i === this.#tails.length) yield* this.#restOf(part);
      tails.set(part, this.#tails[i] as Uint8Array);
    }
  }

  *#restOf(part: Uint8Array): Generator<Uint8Array> {
    const known = tails.get(part);
    yield* known ? slicesOf(part) : this.#summed(part);
    const tail = known ?? this.#sums.tail();
    this.#tails.push(tail);
    this.#sums = new BlockSums();
    yield tail;
  }

  *#summed(part: Uint8Array): Generator<Uint8Array> {
    for (const slice of slicesOf(part.subarray(this.#sums.length))) {
      this.#sums.add(slice);
      yield slice;
    }
  }
}

/** The bytes of a rows file up to its directory. Each piece is valid until the next is asked for. */
export function encodeParts(snapshot: Snapshot): Iterable<Uint8Array> | AsyncIterable<Uint8Array> {
  return snapshot.file ? partsOnDisk(snapshot) : new PartsEncoder().rest(snapshot);
}

async function* partsOnDisk({ header, file }: DiskSnapshot): AsyncGenerator<Uint8Array> {
  const buffer = Buffer.allocUnsafeSlow(SLICE_BYTES);
  for (const [part, size] of inFileOrder([...header.partSizes.entries()])) {
    for (let at = 0; at < size; at += SLICE_BYTES) {
      const slice = buffer.subarray(0, Math.min(SLICE_BYTES, size - at));
      await file.read(part, at, slice);
      yield slice;
    }
    yield file.tail(part);
  }
}

/** The rest of that file. */
export function encodeDirectory(header: SnapshotHeader): Buffer {
  const parts: Place[] = [];
  let at = 0;
  for (const [index, length] of inFileOrder([...header.partSizes.entries()])) {
    parts.push({ name: nameOfPart(index), at, length });
    at += length + tailLength(length);
  }
  const frame = encodeFrame({ requires: [], blockBytes: BLOCK_BYTES, parts, header } satisfies Directory);
  return Buffer.concat([frame, u32(frame.length), Buffer.from(END)]);
}

/** Writes what the file still lacks: a load has usually written its parts while they came. It waits for `rest` between slices. */
export async function writeRows(file: NewFile, snapshot: Snapshot, rest?: () => Promise<void>): Promise<void> {
  if (!file.begun) for await (const slice of encodeParts(snapshot)) await file.append(slice).then(rest);
  if (!file.ended) void file.append(encodeDirectory(snapshot.header));
  await file.end();
}

/** Reads a whole file into memory, and checks every block. After a failure no memory stays behind. */
export function readRows(path: string, memory: Memory): Promise<MemorySnapshot> {
  return withFile(path, async (file) => {
    const directory = await readDirectory(file);
    const snapshot = emptySnapshot(directory.header, memory);
    try {
      for (const [index, part] of snapshot.parts.entries()) {
        const { at } = placeOfPart(directory, index);
        const sums = new BlockSums();
        for (const slice of slicesOf(part))
          sums.add(await readAt(file, at + slice.byteOffset - part.byteOffset, slice));
        sums.check(await readAt(file, at + part.length, Buffer.alloc(tailLength(part.length))), part);
      }
      return snapshot;
    } catch (error) {
      freeSnapshot(snapshot);
      throw error;
    }
  });
}

export async function readDirectory(file: FileHandle): Promise<Directory> {
  const endAt = (await file.stat()).size - 4 - END.length;
  const end = await readAt(file, endAt, Buffer.alloc(4 + END.length));
  const length = end.readUInt32LE();
  if (end.toString('latin1', 4) !== END || length > endAt) throw new Error('it is cut short, or no rows file');
  const directory = decodeFrame(await readAt(file, endAt - length, Buffer.alloc(length))) as Directory;
  if (directory.requires.length > 0 || directory.blockBytes !== BLOCK_BYTES) {
    throw new Error('a later release wrote it, in a way that this sidecar cannot read');
  }
  checkedHeader(directory.header);
  return directory;
}

export function placeOfPart({ parts }: Directory, index: number): Place {
  const place = parts.find(({ name }) => name === nameOfPart(index));
  if (!place) throw new Error('it is damaged: a part is missing');
  return place;
}

export function wrongChecksum(): Error {
  return new Error('it is damaged: a checksum is wrong');
}

/** `index` is its place among a Snapshot's parts. */
function nameOfPart(index: number): string {
  return ['slots', 'links'][index] ?? `records.${index - 2}`;
}

export function tailLength(partLength: number): number {
  const sums = 4 * Math.ceil(partLength / BLOCK_BYTES);
  return Math.ceil((partLength + sums) / BLOCK_BYTES) * BLOCK_BYTES - partLength;
}
