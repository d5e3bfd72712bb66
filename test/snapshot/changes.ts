// Snapshots of a stream, and change sets for them, with no source.
import { randomBytes } from 'node:crypto';
import { Bytes } from '../../src/base/bytes.ts';
import { snapshotId } from '../../src/protocol/snapshot-id.ts';
import { ChangeSetWriter } from '../../src/snapshot/change-set.ts';
import { digestText, RowsDigest } from '../../src/snapshot/digest.ts';
import { RecordEncoder } from '../../src/snapshot/record-encoder.ts';
import { newOverlay, type TableData } from '../../src/snapshot/table-data.ts';
import { keptRows } from '../../src/table/join-rows.ts';
import { byKey, snapshotOf } from '../cache/tables.ts';

/** What a lead's scan of these rows gives. The other options are the builder's. */
export function followedData(table, rows, { roll = 1, ...options } = {}): TableData {
  const [stream, now] = [randomBytes(8).toString('hex'), Date.now()];
  const snapshot = snapshotOf(table, rows, { ...options, digest: new RowsDigest() });
  snapshot.header.follow = { stream, number: 0, needs: 0, asOf: now, readAt: now };
  const id = snapshotId(roll, digestText(snapshot.header));
  const data = { table, snapshot, meta: { uid: 'uid-1', roll, loadedAt: now, asOf: now, snapshot: id, stream } };
  return { ...data, overlay: newOverlay(data) };
}

/** The data's next set. It gives each key of `rows` those rows, and each of `removed` none. */
export function changeSetOf({ table, overlay }: TableData, rows, removed: string[] = []): Buffer {
  const writer = new ChangeSetWriter();
  const encoder = new RecordEncoder(table);
  for (const [key, all] of new Map([...removed.map((each) => [each, []]), ...byKey(table, rows)])) {
    const kept = all.slice(0, keptRows(table));
    const records = new Bytes(16);
    for (const row of kept) encoder.row(row, records);
    writer.add(Buffer.from(key), kept.length, records.bytes.subarray(0, records.length));
  }
  return writer.finish(overlay.position.number, { asOf: Date.now(), readAt: Date.now() });
}
