import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { Mutex } from '../base/async/mutex.ts';

const mutex = new Mutex();
let collect: (() => void) | undefined;

/**
 * Reads one large key at a time in the whole process, since each may bring a whole answer. Decoding leaves several
 * copies of its values behind, and V8 would let those of many keys pile up, so they are collected before the next.
 */
export function readLargeKey(read: () => Promise<void>): Promise<void> {
  return mutex.run(() => read().finally(collectGarbage));
}

export function collectGarbage(): void {
  if (!collect) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('gc') as () => void;
  }
  collect();
}
