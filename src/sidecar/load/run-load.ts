import { setImmediate as yieldToLookups } from 'node:timers/promises';
import { asProblem, messageOf, Problem } from '../../base/problem.ts';
import type { Millis } from '../../base/units.ts';
import { DISK_BUILD_MEMORY } from '../../protocol/container.ts';
import type { Attempt, Load, OrderedTrack } from '../../protocol/order.ts';
import type { Peer } from '../../protocol/peer.ts';
import { lackedRoom } from '../../protocol/report.ts';
import { digestOf, snapshotId } from '../../protocol/snapshot-id.ts';
import { compact } from '../../snapshot/compact.ts';
import { digestText } from '../../snapshot/digest.ts';
import { checkGuard } from '../../snapshot/guard.ts';
import { type FollowStamp, freeSnapshot, memoryOf, type Shares } from '../../snapshot/snapshot.ts';
import { headerNow, type SnapshotMeta, servedFrom, type TableData, versionOf } from '../../snapshot/table-data.ts';
import type { NewFile } from '../../store/disk.ts';
import { finishOnDisk } from '../../store/disk-rows.ts';
import { Rebuild } from '../../store/rebuild.ts';
import { VersionReceiver } from '../../store/receiver.ts';
import { keepTails } from '../../store/rows-file.ts';
import type { TableStore } from '../../store/store.ts';
import type { Table } from '../../table/table.ts';
import type { Context } from '../context.ts';
import { fetchOnceAllowed } from '../peers/fetch-snapshot.ts';
import { covers } from '../table/claims.ts';
import { MonitoredSource } from './monitored-source.ts';
import { Pacer } from './pacer.ts';
import type { RunningLoad } from './pool.ts';
import { scanInThread } from './scan-thread.ts';

/** What a load is to make. */
export interface LoadTarget extends Pick<SnapshotMeta, 'uid'>, Pick<OrderedTrack, 'roll' | 'baseline'> {
  table: Table;
}

/** A load that the plan can ask for, or the sidecar's own compaction: it builds the rows in service again, with their changes and in their table's storage. */
export type AnyLoad = Load | { kind: 'compact' };

/** What the sidecar adds to a load. `expiresAt` and `history` are those of its task, if it has one. */
export interface LoadOptions extends Partial<Pick<Attempt, 'expiresAt' | 'history'>> {
  target: LoadTarget;
  /** The shares that a scan or a copy of a partitioned table keeps. */
  shares?: Shares;
  /** The counts of rows that the guard compares a scan with, in place of the target's `baseline`. */
  baselines?(): number[];
  /** In a lead: gives a scan its place in a stream of change sets, when it has ended. */
  stamp?(): Promise<FollowStamp>;
  /** Gives a copy the change sets that its snapshot lacks. */
  catchUp?(data: TableData, peer: Peer, run: LoadRun): Promise<void>;
}

/** What a load works with. */
export interface LoadRun extends LoadOptions {
  context: Context;
  signal: AbortSignal;
  running: RunningLoad;
  served?: TableData;
  store: TableStore;
  /** Gets the snapshot's parts while they are scanned, copied or compacted. */
  file?: NewFile;
}

export interface LoadResult extends TableData {
  /** The connections that a check opened, which lookups go on to use. */
  source?: MonitoredSource;
  /** The values that a scan coerced or set to null. */
  badValues?: number;
}

/**
 * The one way to load: for tasks, claims and a pod's own loads. Undefined where the probe shows no change.
 *
 * A load that fails is not tried again here. Whoever wants it asks again: the operator with a new task, a client with
 * a new claim, and the pod itself through OwnLoads.
 */
export async function runLoad(load: AnyLoad, run: LoadRun): Promise<LoadResult | undefined> {
  if (load.kind === 'copy') return copy(load, run);
  if (load.kind === 'restore') return restore(load.version, run);
  if (load.kind === 'compact') return compacted(run);
  return load.kind === 'scan' && scans(load, run) ? scan(load, run) : check(run);
}

/** A partitioned table with no claim has nothing to scan for, so its spec is only checked. */
export function scans(load: AnyLoad, { target, shares }: LoadOptions): boolean {
  return load.kind === 'scan' && (target.table.mode === 'replicated' || shares !== undefined);
}

/** What data takes of the pool. An LRU may fill up at any time, so all of its `maxMemory` counts. */
export function poolBytes(data: Omit<TableData, 'meta'> | undefined): number {
  if (data?.table.mode === 'lru') return data.table.cache.maxMemory;
  return data?.snapshot ? memoryOf(data.snapshot) : 0;
}

/** The memory that it takes to build the rows in service again, in this table's storage. */
export function rebuildBytes({ cache }: Table, served: TableData | undefined): number {
  const bytes = (served && headerNow(served)?.bytes) ?? 0;
  return cache.storage === 'Disk' ? Math.min(bytes, DISK_BUILD_MEMORY) : bytes;
}

export function unchecked({ table, uid, roll }: LoadTarget, now: Millis): TableData {
  return { table, meta: { uid, roll, loadedAt: now, asOf: now } };
}

async function check({ target, context, signal, running, served }: LoadRun): Promise<LoadResult> {
  const { mode, name } = target.table;
  if (mode === 'replicated') throw new Problem('Internal', 'a check gives no rows, which the policy ALL needs', name);
  // A new LRU is empty, so it needs no room beside the data that it replaces.
  running.lease.take(Math.max(0, poolBytes(target) - poolBytes(served)));
  const source = new MonitoredSource(target.table, context);
  try {
    await source.check(signal);
    return { ...unchecked(target, context.now()), source };
  } catch (error) {
    void source.close();
    throw error;
  }
}

async function scan(load: Load & { kind: 'scan' }, run: LoadRun): Promise<LoadResult | undefined> {
  const { target, context, signal, running, served, shares, file } = run;
  const { table } = target;
  const { logins, log, now } = context;
  const asOf = now();
  const place = file && { path: file.path, mode: file.mode };
  const request = { table, logins, signal, running, shares, cpuLimit: context.cpuLimit, file: place };
  // If the pod lacks these rows, a broken probe must not keep it from them.
  const first = !served?.snapshot || !covers(served.snapshot.header.shares, shares);
  // Once changes have come, an unchanged probe does not show that the rows in service are the source's.
  const changed = served && versionOf(served).id !== served.meta.snapshot;
  const unchanged = changed || served?.snapshot?.file?.damage ? undefined : load.unchangedIf;
  const result = await scanInThread({ ...request, probe: { unchanged } }).catch((error) => {
    if (!first || asProblem(error).reason !== 'ProbeFailed') throw error;
    log.warn(`${messageOf(error)}. A first load goes on without the probe`, { table: table.name });
    return scanInThread(request);
  });
  if (result.unchanged) return undefined;
  const { header, parts, tails, probe, badValues } = result;
  if (parts && tails) {
    keepTails({ header, parts }, tails);
    file?.resume();
  }
  const { scanned, nullKeys } = header;
  if (nullKeys) log.warn('rows whose key is null were left out', { table: table.name, nullKeys });
  try {
    const baselines = load.accept ? [] : (run.baselines?.() ?? [target.baseline]);
    for (const baseline of baselines) checkGuard(table, scanned, baseline, nullKeys);
    header.follow = await run.stamp?.();
  } catch (error) {
    freeSnapshot({ parts });
    throw error;
  }
  const snapshot = parts ? { header, parts } : await finishOnDisk(file as NewFile, header, table, running.lease);
  const { uid, roll } = target;
  const id = header.digest && snapshotId(roll, digestText(header));
  const meta = { uid, roll, loadedAt: now(), asOf, probe, snapshot: id, stream: header.follow?.stream };
  return { table, meta: { ...meta, servedFrom: id ? servedFrom(id, served, now()) : undefined }, snapshot, badValues };
}

async function copy({ peer, version }: Load & { kind: 'copy' }, run: LoadRun): Promise<LoadResult> {
  const { target, context, signal, running, served, file, shares, catchUp, expiresAt = 0 } = run;
  const { table } = target;
  const accept = ({ uid, roll, snapshot = '' }: SnapshotMeta): void => {
    if (uid !== target.uid || roll !== target.roll) throw new Error(`it holds another snapshot, of roll ${roll}`);
    if (digestOf(snapshot) !== digestOf(version)) throw new Error(`it holds other rows than the snapshot ${version}`);
  };
  const into = new VersionReceiver({ table, accept, shares, served, file, memory: running.lease, pause: pauseOf(run) });
  try {
    await fetchOnceAllowed(context, { peer, table: table.name, shares, into, signal }, expiresAt);
    const data = await into.finish();
    await catchUp?.(data, peer, run);
    return data;
  } catch (error) {
    await into.discard();
    throw copyProblem(error, `the copy from pod ${peer.pod} failed`, table);
  }
}

async function restore(id: string, { target, store, running, served, context }: LoadRun): Promise<LoadResult> {
  const { table, uid, roll } = target;
  try {
    const data = await store.restore(id, table, running.lease);
    const since = servedFrom(versionOf(data).id ?? id, served, context.now());
    return { ...data, meta: { ...data.meta, uid, roll, servedFrom: since } };
  } catch (error) {
    throw copyProblem(error, `the snapshot ${id} cannot be restored`, table);
  }
}

async function compacted(run: LoadRun): Promise<LoadResult> {
  const served = run.served as TableData;
  const { table, meta } = served;
  const rebuild = new Rebuild(table, { memory: run.running.lease, file: run.file, pause: pauseOf(run) });
  try {
    const header = await compact(served, rebuild.builder, () => rebuild.turn());
    return { table, meta, snapshot: await rebuild.finish(({ bytes, partSizes }) => ({ ...header, bytes, partSizes })) };
  } catch (error) {
    await rebuild.discard();
    throw error;
  }
}

/** For a load on the thread that answers lookups. */
function pauseOf({ context, signal }: LoadRun): () => Promise<void> {
  const pacer = new Pacer(context.cpuLimit);
  return async () => {
    await Promise.all([yieldToLookups(), pacer.rest()]);
    signal.throwIfAborted();
  };
}

/** No other peer would mend a lack of memory or disk, so that keeps its reason. */
function copyProblem(error: unknown, what: string, { name }: Table): Problem {
  const { reason, cause } = asProblem(error);
  return lackedRoom({ reason })
    ? new Problem(reason, cause, name)
    : new Problem('CopyFailed', `${what}: ${cause}`, name);
}
