import { EventEmitter } from 'node:events';
import { type Millis, SECOND } from '../../base/units.ts';
import { type Position, positionOf } from '../../snapshot/change-set.ts';
import type { Overlay } from '../../snapshot/overlay.ts';
import type { TableStore } from '../../store/store.ts';
import type { ChangeRoom } from '../load/change-memory.ts';
import type { MemoryPool } from '../load/pool.ts';

const HEARTBEAT_INTERVAL: Millis = 2 * SECOND;
/** A compaction drops change sets, so it waits for a peer that is in the middle of them, but no longer than this. */
const MAX_WAIT_FOR_PEERS: Millis = 15 * SECOND;
/** With a heartbeat's interval on top, this is less than the silence after which a copy gives its peer up. */
const MAX_WAIT_FOR_COMPACTION: Millis = 5 * SECOND;

/** How far a pod has come in a stream. */
export interface Mark extends Position {
  /** By the source's clock: every commit that had returned before this is in the rows. Only a log tells it. */
  sourceTime?: Millis;
}

/** A table's change sets on their way through one pod: from its lead or a peer into the store, and on to other peers. */
export class Journal {
  /** The keys in the change sets that were applied. */
  keys = 0;
  /** Does the work of `sync`, while changes come from the pod's own lead or from its upstream. */
  syncer?: () => Promise<boolean>;
  /** Emits `moved` after each change set and heartbeat. The slot emits it too, after a swap and at its end. */
  readonly events: EventEmitter = new EventEmitter().setMaxListeners(0);
  readonly room: ChangeRoom;
  readonly #store: TableStore;
  #source?: { stream: string; time: Millis };
  /** The first and the last of a run of moments at which some peer was left with more to pull. */
  #peersBehind = { from: 0, until: Number.NEGATIVE_INFINITY };

  constructor(pool: MemoryPool, store: TableStore) {
    this.room = pool.changes.roomFor(() => this.overlay?.bytes ?? 0);
    this.#store = store;
  }

  /** The changes on the snapshot in service, if that is of a stream. */
  get overlay(): Overlay | undefined {
    return this.#store.overlay;
  }

  /** As in a Mark, of the rows in service. */
  get sourceTime(): Millis | undefined {
    return this.#source?.stream === this.overlay?.stamp.stream ? this.#source?.time : undefined;
  }

  get needsCompaction(): boolean {
    const [now, { from, until }] = [performance.now(), this.#peersBehind];
    const waits = now < until + HEARTBEAT_INTERVAL && now < from + MAX_WAIT_FOR_PEERS;
    return !waits && (this.#store.needsCompaction || this.room.crowded);
  }

  /** A copy takes the unmerged changes too, and its pod may have room for the rows alone. So it waits for many to be merged. */
  async beforeCopy(): Promise<void> {
    const until = performance.now() + MAX_WAIT_FOR_COMPACTION;
    while (this.overlay?.isLarge && performance.now() < until) await this.moved();
  }

  /** Undefined if the rows in service are not of this stream. */
  markOf(stream: string): Mark | undefined {
    if (this.overlay?.stamp.stream !== stream) return undefined;
    const { number, asOf, readAt } = this.overlay.position;
    return { number, asOf, readAt, sourceTime: this.sourceTime };
  }

  /**
   * Takes a change set or a heartbeat of this stream. The caller has claimed its memory. One that the pod has already is
   * passed over. Throws Gap.
   */
  async apply(stream: string, set: Buffer, sourceTime?: Millis): Promise<void> {
    const keys = await this.#store.apply(stream, set);
    this.keys += keys;
    const isLatest = positionOf(set).number === this.markOf(stream)?.number;
    // The latest reading counts, and not the greatest, since the source's clock may be set back.
    if (isLatest && sourceTime !== undefined) this.#source = { stream, time: sourceTime };
    this.events.emit('moved');
  }

  /**
   * Resolves true once the rows in service hold every commit that had returned before this call, and false as soon as
   * there is no stream to wait for. It never rejects, and has no time limit. Callers share the questions to the source.
   */
  sync(): Promise<boolean> {
    return this.syncer?.() ?? Promise.resolve(false);
  }

  /** Resolves when there is something to tell a peer that has come so far, or it is time for a heartbeat. */
  async news(number: number, asOf: Millis): Promise<void> {
    const position = this.overlay?.position;
    if (position && position.number <= number && position.asOf === asOf) await this.moved();
  }

  /** Resolves at the next `moved`, or after a heartbeat's interval. */
  moved(): Promise<void> {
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

  /** Fills a slice for a peer with the log from `offset` bytes after one set, and gives its length. */
  copy(after: number, offset: number, into: Buffer): number {
    // A copy, since a swap may free the overlay while the socket writes.
    const rest = this.overlay?.after(after)?.subarray(offset);
    if (rest && rest.length > into.length) {
      const [now, { from, until }] = [performance.now(), this.#peersBehind];
      this.#peersBehind = { from: now < until + HEARTBEAT_INTERVAL ? from : now, until: now };
    }
    return rest?.copy(into) ?? 0;
  }
}
