import { withDeadline } from '../../base/async/deadline.ts';
import { MINUTE, type Millis, SECOND } from '../../base/units.ts';
import type { Peer } from '../../protocol/peer.ts';
import { isHeartbeat, positionOf } from '../../snapshot/change-set.ts';
import type { Overlay } from '../../snapshot/overlay.ts';
import { bytesOf, followedOverlay, type TableData } from '../../snapshot/table-data.ts';
import type { LoadRun } from '../load/run-load.ts';
import { fetchChanges } from '../peers/fetch-changes.ts';

/** How long a copy waits, with no change set, for its peer to pass the rows that this pod serves. */
const CATCH_UP_TIMEOUT: Millis = 15 * SECOND;

/** Gives a version that was just copied the change sets that its peer has had since, until no key of it would go back. */
export async function catchUp(data: TableData, peer: Peer, run: LoadRun): Promise<void> {
  const { served, running, context } = run;
  const overlay = followedOverlay(data);
  if (!overlay || !context.pod) return;
  const admit = (length: number): void => running.lease.take(bytesOf(data) + 2 * length);
  const request = { links: context.pod.links, peer, table: data.table.name, after: overlay, admit };
  const late = () => new Error('its rows are older than those that this pod serves');
  await withDeadline(CATCH_UP_TIMEOUT + (overlay.stamp.lateness ?? 0), late, run.signal, async ({ signal, extend }) => {
    for await (const { set } of fetchChanges({ ...request, signal })) {
      signal.throwIfAborted();
      if (overlay.isNext(set)) {
        await overlay.apply(set);
        extend();
      }
      overlay.confirm(positionOf(set));
      if (isHeartbeat(set) && !goesBack(overlay, data.meta.asOf, served, context.now())) return;
    }
  });
}

/** Within one stream the swap adds this pod's own later sets. Between two, only times can be compared. */
function goesBack(
  { stamp, position }: Overlay,
  scanBegan: Millis,
  served: TableData | undefined,
  now: Millis,
): boolean {
  if (position.number < stamp.needs) return true;
  if (!served?.snapshot || served.meta.stream === stamp.stream) return false;
  const readAt = served.overlay?.position.readAt ?? served.meta.loadedAt;
  const lateness = scanBegan < readAt ? (stamp.lateness ?? 0) : 0;
  // A time that has not come yet is from a clock that was wrong.
  return position.asOf < readAt + lateness && readAt < now + MINUTE;
}
