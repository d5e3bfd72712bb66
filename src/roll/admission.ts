import { Problem } from '../base/problem.ts';
import type { Millis } from '../base/units.ts';
import { tracksOf } from '../migrations/status.ts';
import type { Grant } from '../protocol/grant.ts';
import { type Order, type OrderedTrack, orderedSpec } from '../protocol/order.ts';
import { PROTOCOL } from '../protocol/protocol.ts';
import { lackedRoom } from '../protocol/report.ts';
import { REVISION } from '../table/schema.ts';
import type { Table } from '../table/table.ts';
import type { Track } from '../table/track.ts';
import { revisionOf } from './annotations.ts';
import { freshnessOf, notedHold, together } from './follow/hold.ts';
import { observe } from './observe.ts';
import type { TableObject } from './observed.ts';
import { readSpec, readWanted } from './specs.ts';
import { activeTrack } from './tracks.ts';
import { tableForNewPods, withEdit } from './trial.ts';

/** What a new pod gets of one table. */
export interface Admitted {
  table: Table;
  /** The last verified spec, if `table` is not verified yet. The pod must be able to take both. */
  fallback?: Table;
  /** The order that the pod is born with. */
  order: Order;
  grant: Grant;
  /** The size of the rows in service, if that says what the pod will load. */
  measuredBytes?: number;
}

interface NewPod extends Pick<Grant, 'revision' | 'keeper'> {
  /** It is a keeper that the operator has made. */
  managed?: boolean;
}

/** Throws if the table is invalid, or has not reached the revision that the pod names. */
export function admit(object: TableObject, pod: NewPod, now: Millis): Admitted {
  const { name } = object.metadata;
  const { revision = 0 } = pod;
  if (revision > revisionOf(object)) {
    const cause = `the pod needs revision ${revision}, and the table's ${REVISION} is ${revisionOf(object)}`;
    throw new Problem('NoSuchTable', `${cause}. It is admitted once that is applied`, name);
  }
  const tracks = tracksOf(object.status);
  const active = activeTrack(tracks);
  const suitsJob = active && revision <= (active.revision ?? 0);
  const inService = suitsJob ? readSpec(name, active.verifiedSpec ?? active.spec).table : undefined;
  const wanted = readWanted(object);
  const table = wanted.table ?? inService;
  if (!table) throw new Problem('InvalidSpec', wanted.invalid as string, name);
  const fallback = active?.accepted && inService?.specHash !== table.specHash ? inService : undefined;
  const own = withEdit(tracks, table);
  const baseline = (own.accepted ?? active?.accepted)?.rows;
  const ordered = [orderedTrack(tableForNewPods(own, table), own.accepted?.roll, baseline)];
  if (fallback && !own.accepted) ordered.push(orderedTrack(fallback, active?.accepted?.roll, baseline));
  const scene = observe(object, [], now, {});
  const specs = fallback && !own.accepted ? [table, fallback] : [table];
  const freshness = together([
    ...specs.map((each) => freshnessOf(scene, each)),
    ...tracks.map((each) => notedHold(each, now)),
  ]);
  const order = {
    ...orderOf(object, ordered),
    noScan: scene.noScan || pod.managed || undefined,
    ...freshness,
    id: now,
  };
  const mounted = ({ secretRef, redisPort }: Table) => ({
    secret: secretRef?.name,
    redisPort: pod.keeper ? undefined : redisPort,
  });
  const grant = {
    ...mounted(table),
    fallback: fallback && mounted(fallback),
    keeper: pod.keeper || undefined,
    revision: revision || undefined,
  };
  // A managed keeper is replaced if its table grows. So it need not have room for whatever a new spec may load.
  const measured = pod.managed && active && !own.accepted && !lackedRoom(own.failure) ? active : own;
  const bytes = table.mode === 'replicated' ? measuredBytes(measured) : undefined;
  return { table, fallback, order, grant, measuredBytes: bytes };
}

// A table that has outgrown a pod is larger than its rows in service say.
function measuredBytes({ accepted, failure }: Track): number | undefined {
  return lackedRoom(failure) ? undefined : accepted?.bytes;
}

/** An order with no task. */
export function orderOf({ metadata, status }: TableObject, tracks: OrderedTrack[]): Omit<Order, 'id'> {
  return { protocol: PROTOCOL, uid: metadata.uid, tracks, pods: status?.pods?.total ?? 0 };
}

export function orderedTrack({ trackKey, specHash, spec }: Table, roll = 0, baseline?: number): OrderedTrack {
  return { key: trackKey, specHash, spec: orderedSpec(spec), roll, baseline };
}
