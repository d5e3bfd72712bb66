// Reads the files that releases 0.1.0 and 0.2.0 wrote. Each is a frame of format 1. A snapshot file goes on with the
// parts that its frame lists, each followed by one CRC-32 of it.
import type { FileHandle } from 'node:fs/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { SLACK } from '../base/bytes.ts';
import { viewOf } from '../base/memory.ts';
import { snapshotId } from '../protocol/snapshot-id.ts';
import { digestText, RowsDigest } from '../snapshot/digest.ts';
import { RecordLayout } from '../snapshot/record-layout.ts';
import {
  checkedHeader,
  emptySnapshot,
  type Memory,
  type MemorySnapshot,
  SLICE_BYTES,
  type SnapshotHeader,
} from '../snapshot/snapshot.ts';
import { freeTableData, type SnapshotMeta, type TableData } from '../snapshot/table-data.ts';
import { type NewFile, readAt, withFile } from '../store/disk.ts';
import { decodeFrame, FRAME_START, frameLength } from '../store/frame.ts';
import { metaSchema } from '../store/manifest.ts';
import { BlockSums, encodeDirectory, inFileOrder } from '../store/rows-file.ts';
import { parseTable, type Table } from '../table/table.ts';

const FORMAT = 1;

interface OldFrame {
  stamp: Pick<SnapshotMeta, 'uid' | 'roll' | 'loadedAt' | 'probe'>;
  spec: unknown;
  /** Absent under None and LRU. 0.1.0 wrote no `id` and no `asOf`. */
  snapshot?: SnapshotHeader & { format: number; id?: string; asOf?: number };
}

interface Place {
  at: number;
  length: number;
}

/** A snapshot file's frame in today's terms, and where its parts are. */
interface Start {
  table: Table;
  meta: SnapshotMeta;
  header?: SnapshotHeader;
  places: Place[];
}

/** Reads notes, or the index of a history. */
export function readOldJson(path: string): Promise<unknown> {
  return withFile(path, async (file) => decodeFrame(await readFrame(file), FORMAT));
}

/** Reads a snapshot file into memory, with no change sets. After a failure no memory stays behind. */
export function readOldSnapshot(path: string, name: string, memory: Memory): Promise<TableData> {
  return withFile(path, async (file) => {
    const { table, meta, header, places } = await readStart(file, name);
    if (!header) return { table, meta };
    const snapshot = emptySnapshot(checkedHeader(header), memory);
    try {
      for (const [index, part] of snapshot.parts.entries()) {
        await readPart(file, places[index] as Place, (at, length) => part.subarray(at, at + length));
      }
      if (meta.stream || (table.mode === 'replicated' && !meta.snapshot)) {
        header.digest = await digestOfRecords(table, snapshot);
        // Every pod that has this snapshot has the same roll and rows, so they all find the same id.
        meta.snapshot ??= snapshotId(meta.roll, digestText(header));
      }
      return { table, meta, snapshot };
    } catch (error) {
      freeTableData({ table, meta, snapshot });
      throw error;
    }
  });
}

/** Writes a snapshot file as a rows file, one slice at a time, and gives its meta. */
export function rewriteOldSnapshot(
  path: string,
  name: string,
  into: NewFile,
  rest: () => Promise<void>,
): Promise<SnapshotMeta> {
  return withFile(path, async (file) => {
    const { meta, header, places } = await readStart(file, name);
    if (!header) throw new Error('it holds no snapshot');
    const buffer = Buffer.alloc(SLICE_BYTES);
    for (const place of inFileOrder(places)) {
      const sums = new BlockSums();
      const write = (slice: Uint8Array): Promise<void> => {
        sums.add(slice);
        return into.append(slice).then(rest);
      };
      await readPart(file, place, (_, length) => buffer.subarray(0, length), write);
      await into.append(sums.tail());
    }
    await into.append(encodeDirectory(header));
    await into.end();
    return meta;
  });
}

async function readFrame(file: FileHandle): Promise<Buffer> {
  const start = await readAt(file, 0, Buffer.alloc(FRAME_START));
  return readAt(file, 0, Buffer.alloc(frameLength(start, FORMAT)));
}

async function readStart(file: FileHandle, name: string): Promise<Start> {
  const frame = await readFrame(file);
  const { stamp, spec, snapshot } = decodeFrame(frame, FORMAT) as OldFrame;
  const table = parseTable(name, spec);
  const meta = metaSchema.parse({
    ...stamp,
    asOf: snapshot?.asOf ?? stamp.loadedAt,
    snapshot: snapshot?.id,
    stream: snapshot?.follow?.stream,
  });
  if (!snapshot) return { table, meta, places: [] };
  const { format: _format, id: _id, asOf: _asOf, ...header } = snapshot;
  // These releases cut the keys of every table, and marked none.
  if (table.onTooManyRows === 'Fail' && header.cutRows > 0 && !header.keysOverLimit) header.mayBeCut = true;
  // Their compactions left `scanned` as it was at the scan.
  if (!header.shares) header.scanned = header.rows + header.cutRows;
  const places: Place[] = [];
  let at = frame.length;
  for (const length of header.partSizes) {
    places.push({ at, length });
    at += length + 4;
  }
  return { table, meta, header, places };
}

/** Reads a part in slices, each into the bytes that `room` gives for it, and checks it. */
async function readPart(
  file: FileHandle,
  part: Place,
  room: (at: number, length: number) => Uint8Array,
  use?: (slice: Uint8Array) => Promise<void>,
): Promise<void> {
  let checksum = 0;
  for (let at = 0; at < part.length; at += SLICE_BYTES) {
    const slice = await readAt(file, part.at + at, room(at, Math.min(SLICE_BYTES, part.length - at)));
    checksum = crc32(slice, checksum);
    await use?.(slice);
  }
  const expected = await readAt(file, part.at + part.length, Buffer.alloc(4));
  if (checksum !== expected.readUInt32LE()) throw new Error('it is damaged: a checksum is wrong');
}

/** It gives up the thread now and then, so that the status port answers. */
async function digestOfRecords(table: Table, { parts }: MemorySnapshot): Promise<number[]> {
  const layout = new RecordLayout(table);
  const digest = new RowsDigest();
  for (const chunk of parts.slice(2)) {
    const view = viewOf(chunk);
    const length = chunk.length - SLACK;
    for (let at = 0; at < length; await nextTurn()) {
      for (const until = Math.min(at + SLICE_BYTES, length); at < until; ) {
        const end = layout.end(view, at);
        digest.add(view, at, end);
        at = end;
      }
    }
  }
  return digest.sums;
}
