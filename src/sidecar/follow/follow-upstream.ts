import { abortable } from '../../base/async/deadline.ts';
import { NextRun } from '../../base/async/next-run.ts';
import type { Peer } from '../../protocol/peer.ts';
import { isHeartbeat } from '../../snapshot/change-set.ts';
import type { Overlay } from '../../snapshot/overlay.ts';
import { fetchChanges } from '../peers/fetch-changes.ts';
import type { Links } from '../peers/links.ts';
import type { Journal } from './journal.ts';

export interface Upstream {
  links: Links;
  peer: Peer;
  table: string;
}

/**
 * Applies an upstream's change sets, and passes this pod's waiters on to it. `onProgress` is called after each set and
 * heartbeat. It ends only by throwing, and the waiters are then told that there is no stream.
 */
export async function followUpstream(upstream: Upstream, journal: Journal, onProgress: () => void, outer: AbortSignal) {
  const after = journal.overlay as Overlay;
  const { stream } = after.stamp;
  const failed = new AbortController();
  const ended = AbortSignal.any([outer, failed.signal]);
  const syncs = new NextRun(() => syncWith(upstream, journal, stream, ended).catch(() => false));
  const syncer = (): Promise<boolean> => syncs.join();
  const claim = journal.room.claim();
  const admit = (length: number): void => claim.takeSet(length);
  try {
    for await (const { set, sourceTime } of fetchChanges({ ...upstream, after, admit, signal: outer })) {
      outer.throwIfAborted();
      await journal.apply(stream, set, sourceTime);
      claim.release();
      outer.throwIfAborted();
      // Until the pod has caught up once, the source answers sooner than the stream would.
      if (isHeartbeat(set)) journal.syncer = syncer;
      onProgress();
    }
  } finally {
    if (journal.syncer === syncer) journal.syncer = undefined;
    claim.release();
    failed.abort();
  }
}

async function syncWith({ links, peer, table }: Upstream, journal: Journal, stream: string, ended: AbortSignal) {
  ended.throwIfAborted();
  const { mark } = await abortable(links.ask(peer, { kind: 'sync', table, stream }), ended);
  if (!mark) return false;
  while ((journal.markOf(stream)?.number ?? -1) < mark.number) await abortable(journal.moved(), ended);
  return true;
}
