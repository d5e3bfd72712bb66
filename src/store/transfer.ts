// A version on its way to a peer:
//
//   a frame: { key, meta, header, sequence }, or null if the sender has no data
//   its rows file, up to the directory; or, if the peer asked for some shares, their records in runs
//   its change sets, up to the one numbered `sequence`
//
// A run is u32 the length of its records, u32 the bytes of the table that the sender has looked through for them, u32 the
// CRC-32 of all the rest, and the records. The last run has looked through none.
import { crc32 } from 'node:zlib';
import { Bytes } from '../base/bytes.ts';
import { free } from '../base/memory.ts';
import { eachRecord, type RecordVisitor } from '../snapshot/each-record.ts';
import { RecordLayout } from '../snapshot/record-layout.ts';
import { HeldKeys } from '../snapshot/shares.ts';
import { type Shares, SLICE_BYTES, type Snapshot } from '../snapshot/snapshot.ts';
import type { TableData } from '../snapshot/table-data.ts';
import { encodeFrame } from './frame.ts';
import { needsLog } from './manifest.ts';
import { encodeParts, slicesOf } from './rows-file.ts';

export const RUN_HEADER = 12;

/**
 * The data must not be freed meanwhile, and each piece is valid until the next is asked for. Later change sets are no
 * part of it. Data that has only some shares is of no use to a peer, so it is sent as none.
 */
export async function* encodeVersion(data: TableData | undefined, shares?: Shares): AsyncGenerator<Uint8Array> {
  if (!data?.snapshot || data.snapshot.header.shares) return yield encodeFrame(null);
  const { table, meta, snapshot } = data;
  const overlay = needsLog(data) ? data.overlay : undefined;
  const sets = overlay?.unmerged();
  yield encodeFrame({ key: table.trackKey, meta, header: snapshot.header, sequence: overlay?.position.number });
  yield* shares ? runsOf(snapshot, new RecordLayout(table), shares) : encodeParts(snapshot);
  if (sets) yield* slicesOf(sets);
}

export function checksumOfRun(run: Buffer): number {
  return crc32(run.subarray(RUN_HEADER), crc32(run.subarray(0, 8)));
}

async function* runsOf(snapshot: Snapshot, layout: RecordLayout, shares: Shares): AsyncGenerator<Uint8Array> {
  const held = new HeldKeys(shares);
  const out = new Bytes(SLICE_BYTES);
  out.length = RUN_HEADER;
  const add: RecordVisitor = (view, record, end) => {
    if (held.hasRecord(view, record)) out.copy(view, record, end - record);
  };
  const seal = (passed: number): Buffer => {
    const run = out.bytes.subarray(0, out.length);
    run.writeUInt32LE(run.length - RUN_HEADER, 0);
    run.writeUInt32LE(passed, 4);
    run.writeUInt32LE(checksumOfRun(run), 8);
    out.length = RUN_HEADER;
    return run;
  };
  if (shares.held.length > 0) for await (const passed of eachRecord(snapshot, layout, add)) yield seal(passed);
  yield seal(0);
  free(out.bytes);
}
