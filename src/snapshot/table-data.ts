import type { Millis } from '../base/units.ts';
import { digestOf, rollOf, snapshotId } from '../protocol/snapshot-id.ts';
import type { Table } from '../table/table.ts';
import { digestText } from './digest.ts';
import { Overlay } from './overlay.ts';
import { freeSnapshot, memoryOf, type Snapshot, type SnapshotHeader } from './snapshot.ts';

/** Which load some data came from. It is the same in every pod that has a copy, and a compaction leaves it alone. */
export interface SnapshotMeta {
  uid: string;
  roll: number;
  /** When its scan ended; under None and LRU, when it was taken. */
  loadedAt: Millis;
  /** The rows hold every commit before this time: the start of their scan, or the time of a restored version. */
  asOf: Millis;
  probe?: string;
  /** The id of the whole table's rows, as they were scanned or restored. A pod that scans its own shares has none. */
  snapshot?: string;
  /** When the rows of `snapshot` came into service. A later scan that gives the same rows leaves it alone. */
  servedFrom?: Millis;
  /** Present if the data takes the further change sets of a stream. */
  stream?: string;
}

/** A spec with its data, ready to be served. None and LRU have no snapshot. */
export interface TableData {
  table: Table;
  meta: SnapshotMeta;
  snapshot?: Snapshot;
  /** The change sets on top of the snapshot. A restored version keeps those that it had, and takes no more. */
  overlay?: Overlay;
}

export function freeTableData({ snapshot, overlay }: TableData): void {
  if (snapshot) freeSnapshot(snapshot);
  overlay?.free();
}

/** What the snapshot and its changes take in memory. */
export function bytesOf({ snapshot, overlay }: TableData): number {
  return (snapshot ? memoryOf(snapshot) : 0) + (overlay?.bytes ?? 0);
}

/** The snapshot's header, with counts and a digest that are true of its changes too. */
export function headerNow({ snapshot, overlay }: TableData): SnapshotHeader | undefined {
  return overlay?.header ?? snapshot?.header;
}

/** What is true of the data with its changes. Shares that follow a stream have no `id`, since they lack most changes. */
export function versionOf({ meta, snapshot, overlay }: TableData): { id?: string; asOf: Millis; probe?: string } {
  if (!overlay || !meta.snapshot) return { id: meta.snapshot, asOf: meta.asOf, probe: meta.probe };
  const ofShares = meta.stream ? undefined : meta.snapshot;
  const id = snapshot?.header.shares ? ofShares : snapshotId(rollOf(meta.snapshot), digestText(overlay.header));
  // The probe describes the rows that were scanned. A row that came and went since would not show in it.
  const probe = id === meta.snapshot ? meta.probe : undefined;
  const { drifts, overlap = 0 } = overlay.stamp;
  return { id, asOf: drifts ? meta.asOf : Math.max(meta.asOf, overlay.position.asOf - overlap), probe };
}

/** The meta of the data's present version, taken out of its stream. */
export function outOfStream(data: TableData): SnapshotMeta {
  const { id, asOf, probe } = versionOf(data);
  return { ...data.meta, snapshot: id, asOf, probe, stream: undefined };
}

/** The `servedFrom` of the rows with this id, if they replace `served` at `now`. */
export function servedFrom(id: string, served: TableData | undefined, now: Millis): Millis {
  if (!served) return now;
  const unchanged = [served.meta.snapshot, versionOf(served).id].every((old) => old && digestOf(old) === digestOf(id));
  return unchanged ? (served.meta.servedFrom ?? served.meta.loadedAt) : now;
}

/** The overlay, if it takes further change sets. */
export function followedOverlay(data: TableData | undefined): Overlay | undefined {
  return data?.meta.stream ? data.overlay : undefined;
}

/** An overlay with no changes yet. If `served` is of the same stream, it keeps that one's last sets for peers. */
export function newOverlay({ table, meta, snapshot }: TableData, served?: TableData): Overlay {
  if (!snapshot?.header.follow) throw new Error('it is damaged: its changes belong to no snapshot');
  return new Overlay(snapshot, table, served?.meta.stream === meta.stream ? followedOverlay(served) : undefined);
}
