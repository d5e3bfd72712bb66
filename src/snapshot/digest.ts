import { createHash } from 'node:crypto';
import { setImmediate as yieldToLookups } from 'node:timers/promises';
import { SLACK } from '../base/bytes.ts';
import { viewOf } from '../base/memory.ts';
import { MiB } from '../base/units.ts';
import type { Table } from '../table/table.ts';
import { RecordLayout } from './record-layout.ts';
import type { Snapshot, SnapshotHeader } from './snapshot.ts';

const SLICE_BYTES = MiB / 4;

/**
 * Names a snapshot's rows, whatever their order: the sum of a 64-bit hash of each record. It tells apart rows that
 * differ by accident, and is no defence against a forger. Pods of different releases compare it, so it must not change.
 */
export class RowsDigest {
  readonly #sums = new Int32Array(2);

  clear(): void {
    this.#sums.fill(0);
  }

  add(view: DataView, record: number, end: number): void {
    const sums = this.#sums;
    let at = record;
    let a = end - at;
    let b = ~a;
    // One multiplication for a word in each half: every step waits for the one before.
    for (; at + 4 <= end; at += 4) {
      const word = view.getInt32(at, true);
      a = Math.imul(a ^ (a >>> 15) ^ word, 0x85ebca6b);
      b = Math.imul((((b << 13) | (b >>> 19)) + word) | 0, 0x7feb352d);
    }
    const rest = view.getInt32(at, true) & ~(-1 << ((end - at) << 3));
    sums[0] = ((sums[0] as number) + mix(a ^ (a >>> 15) ^ rest, 0x2c1b3c6d, 0x297a2d39)) | 0;
    sums[1] = ((sums[1] as number) + mix((((b << 13) | (b >>> 19)) + rest) | 0, 0x9e3779b1 | 0, 0x27d4eb2f)) | 0;
  }

  /** Once each of the snapshot's records has been added. */
  text({ rows, paddedKey }: SnapshotHeader): string {
    const facts = JSON.stringify([...this.#sums, rows, paddedKey]);
    return createHash('sha256').update(facts).digest('hex').slice(0, 16);
  }
}

/** For a snapshot that came without its digest. A builder takes one while it indexes. */
export async function rowsDigest(table: Table, { header, parts }: Snapshot): Promise<string> {
  const layout = new RecordLayout(table);
  const digest = new RowsDigest();
  for (const chunk of parts.slice(2)) {
    const view = viewOf(chunk);
    const length = chunk.length - SLACK;
    for (let at = 0; at < length; await yieldToLookups()) {
      for (const until = Math.min(at + SLICE_BYTES, length); at < until; ) {
        const end = layout.end(view, at);
        if (end <= at) throw new Error('it is damaged: a record has no length');
        digest.add(view, at, end);
        at = end;
      }
    }
  }
  return digest.text(header);
}

function mix(word: number, first: number, second: number): number {
  const once = Math.imul(word, first);
  const twice = Math.imul(once ^ (once >>> 15), second);
  return twice ^ (twice >>> 16);
}
