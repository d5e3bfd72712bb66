import type { Table } from '../table/table.ts';
import { RowsDigest } from './digest.ts';
import { linkBytes } from './hash-index.ts';

/** What some changes add to a snapshot's counts, size and digest, less what they replace. */
export class Tally {
  rows = 0;
  /** Of records and links. */
  bytes = 0;
  keysOverLimit = 0;
  readonly digest: RowsDigest = new RowsDigest();
  readonly #maxJoinRows: number;

  constructor({ maxJoinRows }: Table) {
    this.#maxJoinRows = maxJoinRows;
  }

  countRecord(view: DataView, record: number, end: number, sign: 1 | -1): void {
    if (sign > 0) this.digest.add(view, record, end);
    else this.digest.remove(view, record, end);
    this.bytes += sign * (end - record);
  }

  countKey(rows: number, sign: 1 | -1): void {
    this.rows += sign * rows;
    this.bytes += sign * linkBytes(rows);
    if (rows > this.#maxJoinRows) this.keysOverLimit += sign;
  }

  add(other: Tally): void {
    this.rows += other.rows;
    this.bytes += other.bytes;
    this.keysOverLimit += other.keysOverLimit;
    this.digest.addSums(other.digest.sums);
  }
}
