import { SLACK } from '../base/bytes.ts';
import { viewOf } from '../base/memory.ts';
import { RECORDS_PER_TURN } from './base-builder.ts';
import type { RecordLayout } from './record-layout.ts';
import { type DiskSnapshot, SLICE_BYTES, type Snapshot } from './snapshot.ts';
import { UNREAD, Window } from './window.ts';

/** The view has SLACK after the record, and is valid only during the call. */
export type RecordVisitor = (view: DataView, record: number, end: number) => void;

/** Visits a snapshot's records in their order. After about a millisecond of work it yields the bytes that it has passed. */
export async function* eachRecord(
  snapshot: Snapshot,
  layout: RecordLayout,
  visit: RecordVisitor,
): AsyncGenerator<number> {
  if (snapshot.file) return yield* onDisk(snapshot, layout, visit);
  for (const chunk of snapshot.parts.slice(2))
    yield* eachRecordIn(viewOf(chunk), 0, chunk.length - SLACK, layout, visit);
}

/** The same for the records in a part of a buffer. */
export function* eachRecordIn(
  view: DataView,
  from: number,
  to: number,
  layout: RecordLayout,
  visit: RecordVisitor,
): Generator<number> {
  const some = (start: number): number => {
    const until = Math.min(to, start + SLICE_BYTES);
    let at = start;
    for (let left = RECORDS_PER_TURN; at < until && left > 0; left--) {
      const end = layout.end(view, at);
      visit(view, at, end);
      at = end;
    }
    return at - start;
  };
  for (let at = from, passed = 0; at < to; at += passed) {
    passed = some(at);
    yield passed;
  }
}

async function* onDisk(snapshot: DiskSnapshot, layout: RecordLayout, visit: RecordVisitor): AsyncGenerator<number> {
  const window = new Window(snapshot, SLICE_BYTES / 2);
  const inWindow = (part: number, from: number, to: number): number => {
    let at = from;
    while (at < to) {
      const start = window.record(layout, part, at);
      if (start === UNREAD) break;
      const end = layout.end(window.view, start);
      visit(window.view, start, end);
      at += end - start;
    }
    return at - from;
  };
  try {
    for (const [part, size] of [...snapshot.header.partSizes.entries()].slice(2)) {
      for (let at = 0, passed = 0; at < size - SLACK; at += passed) {
        while (window.record(layout, part, at) === UNREAD) await window.fill();
        passed = inWindow(part, at, size - SLACK);
        yield passed;
      }
    }
  } finally {
    window.clear();
  }
}
