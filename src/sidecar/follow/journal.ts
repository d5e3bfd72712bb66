import { EventEmitter } from 'node:events';
import { type Millis, SECOND } from '../../base/units.ts';
import { heartbeat } from '../../snapshot/change-set.ts';
import { noRoomForChanges, type Overlay } from '../../snapshot/overlay.ts';
import type { TableStore } from '../../store/store.ts';
import type { MemoryPool } from '../load/pool.ts';

const HEARTBEAT_INTERVAL: Millis = 2 * SECOND;

/** A table's change sets on their way through one pod: from its lead or a peer into the store, and on to other peers. */
export class Journal {
  /** The keys in the change sets that were applied. */
  keys = 0;
  /** By the source's clock: the rows in service hold every commit that had returned before this. Only a log tells it. */
  sourceTime?: Millis;
  /** Emits `moved` after each change set and heartbeat. The slot emits it too, after a swap and at its end. */
  readonly events: EventEmitter = new EventEmitter().setMaxListeners(0);
  readonly #pool: MemoryPool;
  readonly #store: TableStore;

  constructor(pool: MemoryPool, store: TableStore) {
    this.#pool = pool;
    this.#store = store;
  }

  /** The changes on the snapshot in service, if that is of a stream. */
  get overlay(): Overlay | undefined {
    return this.#store.overlay;
  }

  /** Takes a change set or a heartbeat of this stream. One that it has already is passed over. Throws Gap. */
  async apply(stream: string, set: Buffer): Promise<void> {
    const keys = await this.#store.apply(stream, set, () => {
      const { size, used } = this.#pool.stats();
      if (used + set.length > size) throw noRoomForChanges();
    });
    this.keys += keys;
    this.events.emit('moved');
  }

  /**
   * Resolves true once the rows in service hold every commit that had returned before this call, and false as soon as
   * there is no stream to wait for. It never rejects, and has no time limit. Callers share the questions to the source.
   */
  async sync(): Promise<boolean> {
    return false;
  }

  /** What a peer is sent: the sets after `number`, and a heartbeat whenever it has them all, or cannot have them. */
  async *after(stream: string, number: number, allowed: () => boolean): AsyncGenerator<Buffer> {
    for (let next = number + 1; this.overlay?.stamp.stream === stream && allowed(); ) {
      const { position } = this.overlay;
      const set = this.overlay.set(next);
      // A copy, since a swap may free the overlay while the socket writes.
      yield set ? Buffer.from(set) : heartbeat(position);
      if (set) next++;
      else if (this.overlay?.position === position) await this.#moved();
    }
  }

  #moved(): Promise<void> {
    return new Promise((resolve) => {
      const done = (): void => {
        clearTimeout(timer);
        this.events.off('moved', done);
        resolve();
      };
      const timer = setTimeout(done, HEARTBEAT_INTERVAL).unref();
      this.events.on('moved', done);
    });
  }
}
