import type { Key } from '../table/key.ts';
import type { Fetcher } from './fetcher.ts';

/** A key that memory cannot answer: it is read from the source, or from a snapshot on disk. */
export class PendingKey {
  readonly key: Key;
  readonly fetcher: Fetcher;
  readonly onDisk: boolean;
  /** Where it is asked for next, if the disk lacks it. */
  ifAbsent?: PendingKey;

  constructor(key: Key, fetcher: Fetcher, onDisk = false) {
    this.key = key;
    this.fetcher = fetcher;
    this.onDisk = onDisk;
  }
}
