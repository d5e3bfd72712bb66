import { createHash } from 'node:crypto';
import type { SnapshotHeader } from './snapshot.ts';

/**
 * Names a snapshot's rows, whatever their order: the sum of a 64-bit hash of each record. It tells apart rows that
 * differ by accident, and is no defence against a forger. Pods of different releases compare it, so it must not change.
 */
export class RowsDigest {
  readonly #sums = new Int32Array(2);

  /** What a snapshot's header keeps, so that change sets can go on from it. */
  get sums(): number[] {
    return [...this.#sums];
  }

  /** Adds all the records of another digest. */
  addSums(sums: readonly number[]): void {
    for (const [i, sum] of sums.entries()) this.#sums[i] = (this.#sums[i] as number) + sum;
  }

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

  /** Takes back an `add` of the same bytes. */
  remove(view: DataView, record: number, end: number): void {
    this.#negate();
    this.add(view, record, end);
    this.#negate();
  }

  #negate(): void {
    this.#sums[0] = -(this.#sums[0] as number);
    this.#sums[1] = -(this.#sums[1] as number);
  }
}

/** The digest as a snapshot's id has it. */
export function digestText({ digest = [], rows, paddedKey }: SnapshotHeader): string {
  const facts = JSON.stringify([...digest, rows, paddedKey]);
  return createHash('sha256').update(facts).digest('hex').slice(0, 16);
}

function mix(word: number, first: number, second: number): number {
  const once = Math.imul(word, first);
  const twice = Math.imul(once ^ (once >>> 15), second);
  return twice ^ (twice >>> 16);
}
