import type { BaseBuilder } from './base-builder.ts';
import { entryEnd, recordsOfEntry } from './change-set.ts';
import { eachRecord, eachRecordIn, type RecordVisitor } from './each-record.ts';
import { NO_ENTRY } from './entry-index.ts';
import { hashRecord } from './hash-index.ts';
import { afterNumber, numberAt } from './record.ts';
import { RecordLayout } from './record-layout.ts';
import type { Snapshot, SnapshotHeader } from './snapshot.ts';
import type { TableData } from './table-data.ts';

/** Changed records are scattered, so a turn takes fewer of them. */
const BYTES_PER_TURN = 64 * 1024;

/**
 * Gives a builder the data's rows with its changes up to now. It resolves to the header of those rows, but for their size.
 * Lookups and further changes go on in each `turn`.
 */
export async function compact(
  data: TableData,
  builder: BaseBuilder,
  turn: () => Promise<void>,
): Promise<SnapshotHeader> {
  const { table, overlay } = data;
  const snapshot = data.snapshot as Snapshot;
  const header = overlay ? { ...overlay.header, follow: { ...overlay.stamp, ...overlay.position } } : snapshot.header;
  const changed = overlay?.index.frozen();
  const layout = new RecordLayout(table);
  const add: RecordVisitor = (view, at, end) => builder.addRecord(view, at, end - at);
  const addUnchanged: RecordVisitor = (view, at, end) => {
    const entry = changed?.find(hashRecord(view, at), view, afterNumber(view, at), numberAt(view, at)) ?? NO_ENTRY;
    if (entry === NO_ENTRY) builder.addRecord(view, at, end - at);
  };
  for await (const _ of eachRecord(snapshot, layout, addUnchanged)) await turn();
  if (!overlay || !changed) return header;
  const { view } = overlay;
  let bytes = 0;
  for (const entry of changed.entries()) {
    for (const passed of eachRecordIn(view, recordsOfEntry(view, entry), entryEnd(view, entry), layout, add)) {
      bytes += passed;
      if (bytes < BYTES_PER_TURN) continue;
      bytes = 0;
      await turn();
    }
  }
  return header;
}
