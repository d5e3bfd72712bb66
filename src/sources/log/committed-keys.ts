import { EventEmitter, once } from 'node:events';
import { type Key, keyText } from '../../table/key.ts';
import { backlog, type FeedLost, type KeyRoom, keyBytes, MAX_CHANGED_KEYS, noRoomForKeys } from '../feed.ts';

/** What a commit takes on the heap, beside its keys. */
const COMMIT_BYTES = 160;

/**
 * One table's keys from a log that several tables share. A server logs a commit before it shows it, and a lookup in
 * between would get the old rows, so keys wait here until their commit is visible. `Commit` is what tells that.
 *
 * Nothing here throws. If the table is lost, its keys are dropped, and the log goes on for the other tables.
 */
export class CommittedKeys<Commit> {
  /** Why the table's changes can no longer be known. */
  lost?: FeedLost;
  readonly #room: KeyRoom;
  readonly #events = new EventEmitter();
  /** The keys of the transaction that is being read. */
  #open = new Set<string>();
  #committed: { commit: Commit; keys: string[] }[] = [];
  #count = 0;
  #bytes = 0;

  constructor(room: KeyRoom) {
    this.#room = room;
  }

  add(key: Key): void {
    const text = keyText(key);
    if (this.lost || this.#open.has(text)) return;
    this.#bytes += keyBytes(text) + (this.#open.size === 0 ? COMMIT_BYTES : 0);
    this.#open.add(text);
    if (++this.#count > MAX_CHANGED_KEYS) this.lose(backlog());
    else if (!this.#room.hold(this.#bytes)) this.lose(noRoomForKeys());
  }

  /** Ends the transaction that is being read. */
  commit(commit: Commit): void {
    if (this.#open.size === 0) return;
    this.#committed.push({ commit, keys: [...this.#open] });
    this.#open = new Set();
    this.#events.emit('news');
  }

  /** Gives the keys of the commits that are visible, and forgets them. Throws FeedLost. */
  take(isVisible: (commit: Commit) => boolean): Set<string> {
    if (this.lost) throw this.lost;
    const taken = new Set<string>();
    this.#committed = this.#committed.filter(({ commit, keys }) => {
      if (!isVisible(commit)) return true;
      this.#count -= keys.length;
      this.#bytes -= COMMIT_BYTES;
      for (const text of keys) {
        this.#bytes -= keyBytes(text);
        taken.add(text);
      }
      return false;
    });
    this.#room.hold(this.#bytes);
    return taken;
  }

  /** The first cause is kept. */
  lose(why: FeedLost): void {
    this.lost ??= why;
    this.#open.clear();
    this.#committed = [];
    this.#room.hold(0);
    this.#events.emit('news');
  }

  /** As `ChangeFeed.wait`. */
  async wait(signal: AbortSignal): Promise<void> {
    if (this.#committed.length === 0 && !this.lost) await once(this.#events, 'news', { signal }).catch(() => {});
  }
}
