import { createReadStream } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { type Millis, SECOND } from '../base/units.ts';
import { isHeartbeat, positionOf, splitChangeSets } from '../snapshot/change-set.ts';
import type { Overlay } from '../snapshot/overlay.ts';

/** A heartbeat in the log only makes the time after a restart more exact, so few are worth a write. */
const HEARTBEAT_INTERVAL: Millis = 10 * SECOND;

/** The end of the log of the version in service. */
export class LogWriter {
  readonly #file: FileHandle;
  readonly #durable: boolean;
  #wroteAt: Millis = performance.now();

  private constructor(file: FileHandle, durable: boolean) {
    this.#file = file;
    this.#durable = durable;
  }

  static async open(path: string, durable: boolean): Promise<LogWriter> {
    return new LogWriter(await open(path, 'a'), durable);
  }

  /** Gives whether it wrote the set, which it does for every one but a heartbeat that is too soon. */
  async append(set: Buffer): Promise<boolean> {
    if (isHeartbeat(set) && performance.now() < this.#wroteAt + HEARTBEAT_INTERVAL) return false;
    this.#wroteAt = performance.now();
    await this.#file.writeFile(set);
    if (this.#durable) await this.#file.datasync();
    return true;
  }

  close(): Promise<void> {
    return this.#file.close().catch(() => {});
  }
}

/**
 * Applies a log's change sets to an overlay, up to the one numbered `last`, and gives the bytes that it has read. It
 * leaves out a last set that is cut short, which was never served, and throws at other damage.
 */
export async function replayLog(path: string, overlay: Overlay, last: number): Promise<number> {
  let length = 0;
  for await (const set of splitChangeSets(createReadStream(path))) {
    if (overlay.position.number >= last) break;
    if (positionOf(set).number !== overlay.position.number + Number(!isHeartbeat(set))) {
      throw new Error('a change set is missing');
    }
    if (isHeartbeat(set)) overlay.confirm(positionOf(set));
    else await overlay.apply(set);
    length += set.length;
  }
  return length;
}
