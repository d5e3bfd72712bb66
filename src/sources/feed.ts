import { Problem } from '../base/problem.ts';
import { formatDuration, type Millis } from '../base/units.ts';

/** More changed keys than this are a backlog that only a scan clears. */
export const MAX_CHANGED_KEYS = 200_000;

export interface Changes {
  /** The `keyText` of each key. A key that has not changed does no harm. */
  keys: Set<string>;
  /** From a log: the server's clock, read before its position. Every commit that had returned by then is named. */
  sourceTime?: Millis;
  /** What to ask with next. Only the feed reads it. */
  position: string;
}

/** The memory for the keys that a feed holds. */
export interface KeyRoom {
  /** Asks to hold so many bytes in all. False if there is no room for that. It is cheap enough to call for each key. */
  hold(bytes: number): boolean;
}

/** What a key's text takes on the heap, with its place in a Set. */
export function keyBytes(text: string): number {
  return 64 + 2 * text.length;
}

/** Says which keys of one table changed, as its `reload.follow` describes. Calls come one at a time. */
export interface ChangeFeed {
  /**
   * Every key whose rows changed after `since`, the last position given, by a commit that ended before this call began.
   * A lookup that begins after the call sees those commits. Without `since` it checks the set-up and gives no keys: a
   * scan that begins after the call, and the changes since its position, leave out no commit.
   * A log names all the keys of a commit, or none, also if the feed starts in the middle of it.
   *
   * It throws FeedLost where the changes cannot be known, and any other Problem where the same call may yet succeed.
   */
  changes(since: string | undefined, signal: AbortSignal): Promise<Changes>;
  /** Where some commits are named later than that: by how much at most. */
  readonly lateness?: Millis;
  /** What `check` should say of a set-up that works. The first call of `changes` finds it. */
  readonly warnings?: string[];
  /** Resolves when `changes` has keys to give, or the signal aborts. A feed without it is only polled. */
  wait?(signal: AbortSignal): Promise<void>;
  /** Lets go of all that it holds at the server. `changes` may be called again. */
  close(): Promise<void>;
}

/** The changes since a position cannot be known, so only a scan gives the right rows. */
export class FeedLost extends Problem {
  constructor(cause: string, table?: string) {
    super('SourceUnavailable', cause, table);
  }
}

export function silence(time: Millis): Problem {
  return new Problem('SourceUnavailable', `the server gave no answer within ${formatDuration(time)}`);
}

export function backlog(): FeedLost {
  return new FeedLost(`more than ${MAX_CHANGED_KEYS.toLocaleString('en-US')} keys have changed at once`);
}

export function noRoomForKeys(): FeedLost {
  return new FeedLost("the keys that changed at once do not fit in the sidecar's free memory");
}

/** What a feed must find unchanged each time. Commits may have been lost, or rows replaced, with no word in any log. */
export interface Epoch {
  /** Tells one server from another. */
  server?: string;
  /** When the server started, in seconds, where `server` cannot hold that: it is known only to a second or two. */
  startedAt?: number;
  /** Changes when the table is truncated, swapped or altered. */
  table?: string;
}

export function checkEpoch(before: Epoch, { server, startedAt = 0, table }: Epoch): void {
  if (server !== before.server || Math.abs(startedAt - (before.startedAt ?? 0)) > 2) throw restarted();
  if (table !== before.table) throw replaced();
}

export function restarted(): FeedLost {
  return new FeedLost('the server has restarted, or is another');
}

export function replaced(): FeedLost {
  return new FeedLost('the table was truncated, altered or replaced');
}
