import { SLACK } from '../base/bytes.ts';
import { viewOf } from '../base/memory.ts';
import type { Table } from '../table/table.ts';
import { type BuildOptions, RECORDS_PER_TURN, SnapshotBuilder } from './builder.ts';
import { entryEnd, recordsOfEntry } from './change-set.ts';
import { NO_ENTRY } from './entry-index.ts';
import { hashRecord } from './hash-index.ts';
import type { Overlay } from './overlay.ts';
import { afterNumber, numberAt } from './record.ts';
import { RecordLayout } from './record-layout.ts';
import type { Snapshot } from './snapshot.ts';

/**
 * Builds the snapshot that holds an overlay's changes up to now. Lookups and further changes go on in each `turn`, which is
 * shown the chunks of records so far.
 */
export async function compact(
  table: Table,
  { header, parts }: Snapshot,
  overlay: Overlay,
  grow: BuildOptions['grow'],
  turn: (chunks: Uint8Array[]) => Promise<void>,
): Promise<Snapshot> {
  const { position, stamp, header: changedHeader } = overlay;
  const changed = overlay.index.frozen();
  const layout = new RecordLayout(table);
  const builder = new SnapshotBuilder(table, { paddedKey: header.paddedKey, grow });
  let left = RECORDS_PER_TURN;
  /** Adds records until their end or the turn's, and gives where it stopped. */
  const add = (view: DataView, from: number, to: number): number => {
    let at = from;
    for (; at < to && left > 0; left--) {
      const end = layout.end(view, at);
      const kept =
        view === overlay.view ||
        changed.find(hashRecord(view, at), view, afterNumber(view, at), numberAt(view, at)) === NO_ENTRY;
      if (kept) builder.addRecord(view, at, end - at);
      at = end;
    }
    return at;
  };
  function* ranges(): Generator<[DataView, number, number]> {
    const { view } = overlay;
    for (const chunk of parts.slice(2)) yield [viewOf(chunk), 0, chunk.length - SLACK];
    for (const entry of changed.entries()) yield [view, recordsOfEntry(view, entry), entryEnd(view, entry)];
  }
  try {
    for (const [view, from, to] of ranges()) {
      for (let at = add(view, from, to); at < to; at = add(view, at, to)) {
        await turn(builder.chunks());
        left = RECORDS_PER_TURN;
      }
    }
    const built = await builder.finishInTurns(() => turn(builder.chunks()));
    const { bytes, partSizes } = built.header;
    const follow = { ...stamp, ...position };
    return { header: { ...changedHeader, bytes, partSizes, follow }, parts: built.parts };
  } catch (error) {
    builder.discard();
    throw error;
  }
}
