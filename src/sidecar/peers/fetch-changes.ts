import { abortable } from '../../base/async/deadline.ts';
import { allocate, free } from '../../base/memory.ts';
import type { Millis } from '../../base/units.ts';
import type { Peer } from '../../protocol/peer.ts';
import { checked, heartbeat, lengthOf, SET_HEADER } from '../../snapshot/change-set.ts';
import type { Overlay } from '../../snapshot/overlay.ts';
import type { Links } from './links.ts';

export interface FetchChangesOptions {
  links: Links;
  peer: Peer;
  table: string;
  after: Pick<Overlay, 'stamp' | 'position'>;
  /** Called before a change set is taken into memory. It throws if there is no room for that. */
  admit(length: number): void;
  signal: AbortSignal;
}

/** A change set, which is valid until the next is asked for, or a heartbeat with the upstream's `sourceTime`. */
export interface Fetched {
  set: Buffer;
  sourceTime?: Millis;
}

/** The change sets that come after an overlay's, each whole, and heartbeats. It ends only by throwing. */
export async function* fetchChanges(options: FetchChangesOptions): AsyncGenerator<Fetched> {
  const { links, peer, table, admit, signal } = options;
  const { stream } = options.after.stamp;
  let after = options.after.position.number;
  let asOf = 0;
  /** The set that comes in several slices, and how much of it has come. */
  let large: Buffer | undefined;
  let offset = 0;
  try {
    for (;;) {
      const asked = links.ask(peer, { kind: 'pull', table, stream, after, offset, asOf });
      const { mark, body } = await abortable(asked, signal);
      if (!mark) throw new Error('it has no change sets for this pod and its snapshot');
      for (let rest = body; rest.length >= (large ? 1 : SET_HEADER); ) {
        const length = large?.length ?? lengthOf(rest);
        if (!large) admit(length);
        if (length > rest.length) large ??= allocate(length);
        const piece = rest.subarray(0, length - offset);
        rest = rest.subarray(piece.length);
        large?.set(piece, offset);
        offset += piece.length;
        if (offset < length) break;
        yield { set: checked(large ?? piece) };
        if (large) free(large);
        [large, offset, after] = [undefined, 0, after + 1];
      }
      asOf = mark.asOf;
      // A heartbeat that is ahead shows that the upstream no longer has the next set.
      if (body.length === 0 || mark.number === after) yield { set: heartbeat(mark), sourceTime: mark.sourceTime };
    }
  } finally {
    if (large) free(large);
  }
}
