import type { Millis } from '../base/units.ts';
import type { Overlay } from '../snapshot/overlay.ts';
import { RecordLayout } from '../snapshot/record-layout.ts';
import type { Snapshot } from '../snapshot/snapshot.ts';
import type { Table } from '../table/table.ts';
import { Cache } from './cache.ts';
import type { Counters } from './counters.ts';
import { DiskStore } from './disk-store.ts';
import { FollowedStore } from './followed-store.ts';
import type { KeyLoader } from './key-loader.ts';
import { LruStore } from './lru-store.ts';
import { SnapshotStore } from './snapshot-store.ts';

export function noneCache(table: Table, loader: KeyLoader, counters: Counters): Cache {
  return new Cache({ layout: new RecordLayout(table), counters, loader });
}

/** `now` is monotonic, so that a clock that is set neither expires entries nor keeps them. */
export function lruCache(
  table: Table,
  loader: KeyLoader,
  counters: Counters,
  now: () => Millis = () => performance.now(),
): Cache {
  const layout = new RecordLayout(table);
  return new Cache({ layout, counters, store: new LruStore(layout, loader, counters, now), loader });
}

/** A snapshot of some shares needs the `loader`, which reads all other keys from the source. */
export function snapshotCache(
  table: Table,
  snapshot: Snapshot,
  counters: Counters,
  overlay?: Overlay,
  loader?: KeyLoader,
): Cache {
  const layout = new RecordLayout(table);
  const base = snapshot.file ? new DiskStore(layout, snapshot) : new SnapshotStore(snapshot);
  const store = overlay ? new FollowedStore(layout, base, overlay) : base;
  return new Cache({ layout, counters, store, loader, header: snapshot.header });
}
