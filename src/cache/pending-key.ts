import type { Key } from '../table/key.ts';
import type { Fetcher } from './fetcher.ts';

/** A key that only the source can answer. */
export class PendingKey {
  readonly key: Key;
  readonly fetcher: Fetcher;

  constructor(key: Key, fetcher: Fetcher) {
    this.key = key;
    this.fetcher = fetcher;
  }
}
