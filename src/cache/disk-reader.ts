import { Bytes } from '../base/bytes.ts';
import { free } from '../base/memory.ts';
import { asProblem, Problem } from '../base/problem.ts';
import { DiskIndex } from '../snapshot/disk-index.ts';
import { hashKey } from '../snapshot/hash.ts';
import type { RecordLayout } from '../snapshot/record-layout.ts';
import type { DiskSnapshot } from '../snapshot/snapshot.ts';
import { type Key, keyText } from '../table/key.ts';
import { type KeyAnswer, Rows } from './answer.ts';
import { RowsCopy } from './rows-copy.ts';

/** Node's thread pool has four threads, and a disk serves several reads at once about as fast as one. */
const READS_AT_ONCE = 4;

/** Reads keys of a snapshot on disk without blocking the event loop. To a Fetcher it is what a source's RowReader is. */
export class DiskReader {
  readonly #snapshot: DiskSnapshot;
  readonly #layout: RecordLayout;

  constructor(snapshot: DiskSnapshot, layout: RecordLayout) {
    this.#snapshot = snapshot;
    this.#layout = layout;
  }

  /** Keeps the file open past a swap, until the function that this gives has been called. */
  hold(): () => void {
    return this.#snapshot.file.hold();
  }

  /** Gives `use` each key's answer, whose rows are valid only until it returns. Rejects with TooLarge past `maxBytes`. */
  async read(keys: Key[], maxBytes: number, use: (answers: KeyAnswer[]) => void): Promise<void> {
    const answers: KeyAnswer[] = [];
    const buffers = keys.slice(0, READS_AT_ONCE).map(() => new Bytes(4096));
    const held = (): number => buffers.reduce((sum, { length }) => sum + length, 0);
    const rest = keys.entries();
    const readRest = async (records: Bytes): Promise<void> => {
      const index = new DiskIndex(this.#snapshot, this.#layout);
      const copy = new RowsCopy(records, (length) => held() + length <= maxBytes);
      const text = new Bytes(256);
      for (const [i, key] of rest) {
        text.clear();
        text.text(keyText(key));
        const at = records.length;
        copy.begin();
        const search = index.search(hashKey(text.view, 0, text.length), text.view, 0, text.length, copy.visit);
        const rows = await index.run(search).catch(asProblem);
        if (rows instanceof Problem && rows.reason === 'TooLarge') throw rows;
        copy.end();
        answers[i] =
          rows instanceof Problem ? rows : rows === 0 ? null : new Rows(this.#layout, records, at, records.length);
      }
    };
    const release = this.hold();
    try {
      const outcomes = await Promise.allSettled(buffers.map(readRest));
      for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
      use(answers);
    } finally {
      release();
      for (const { bytes } of buffers) free(bytes);
    }
  }
}
