import { type Millis, SECOND } from '../../base/units.ts';
import type { Cache } from '../../cache/cache.ts';
import type { Counters } from '../../cache/counters.ts';
import { lruCache, noneCache, snapshotCache } from '../../cache/policies.ts';
import { shapeOf } from '../../protocol/grant.ts';
import type { Serving, Shape } from '../../protocol/report.ts';
import type { Overlay } from '../../snapshot/overlay.ts';
import type { Snapshot } from '../../snapshot/snapshot.ts';
import { freeTableData, headerNow, type SnapshotMeta, type TableData, versionOf } from '../../snapshot/table-data.ts';
import type { Table } from '../../table/table.ts';
import type { Context } from '../context.ts';
import { MonitoredSource } from '../load/monitored-source.ts';
import type { LoadResult } from '../load/run-load.ts';
import type { SendVersion } from '../peers/server.ts';
import { Freshness } from './freshness.ts';

const CATCH_UP_GRACE: Millis = 3 * SECOND;

/** What answers a table's lookups between two swaps. It owns its snapshot and its connections. */
export class ServedData implements TableData {
  /** The spec with the settings that are in force. */
  table: Table;
  readonly meta: SnapshotMeta;
  readonly snapshot?: Snapshot;
  readonly overlay?: Overlay;
  readonly source?: MonitoredSource;
  /** Present with a snapshot. */
  readonly freshness?: Freshness;
  readonly cache: Cache;
  readonly shape: Shape;
  readonly #retired = new AbortController();
  readonly #readers = new Set<Promise<void>>();
  #copiedAt: Millis = Number.NEGATIVE_INFINITY;

  constructor(data: LoadResult, counters: Counters, context: Context, previous?: ServedData) {
    const { table, meta, snapshot, overlay, source } = data;
    this.table = table;
    this.meta = meta;
    this.snapshot = snapshot;
    this.overlay = overlay;
    // A restore of the version in service keeps what a probe has confirmed.
    const same = snapshot === previous?.snapshot && meta.asOf === previous?.meta.asOf;
    if (snapshot) this.freshness = same ? previous.freshness : new Freshness(meta.asOf, context.now);
    this.shape = shapeOf(table);
    if (table.mode !== 'replicated') this.source = source ?? new MonitoredSource(table, context);
    if (snapshot) this.cache = snapshotCache(table, snapshot, counters, overlay, this.source);
    else this.cache = (table.mode === 'lru' ? lruCache : noneCache)(table, this.source as MonitoredSource, counters);
    this.cache.freshness = this.freshness;
    if (!snapshot) void this.source?.watch();
  }

  /** A peer is copying the snapshot, or has yet to ask for the change sets that follow it. */
  get retained(): boolean {
    return this.#readers.size > 0 || performance.now() < this.#copiedAt + CATCH_UP_GRACE;
  }

  /** Its snapshot is not where `cache.storage` now says. A compaction moves it. */
  get isMisplaced(): boolean {
    const { snapshot, table } = this;
    return snapshot !== undefined && (snapshot.file !== undefined) !== (table.cache.storage === 'Disk');
  }

  /** The spec has loaded, or has passed a check. */
  get proven(): boolean {
    return this.snapshot !== undefined || this.source?.proven === true;
  }

  /** The source's rows with a key, as the guard counts them: in all shares, uncut, and with their changes. */
  get scanned(): number | undefined {
    return headerNow(this)?.scanned;
  }

  /** `table` is of the same track, so it gives the same rows. */
  takeSettings(table: Table): void {
    this.table = table;
    this.cache.table = table;
    this.source?.takeSettings(table);
  }

  serving(): Serving {
    const { rows, bytes, scanned, keysOverLimit, mayBeCut, shares } = headerNow(this) ?? {};
    const { id: version, probe } = versionOf(this);
    const { asOf, verifiedAt } = this.freshness ?? {};
    return {
      ...this.meta,
      key: this.table.trackKey,
      specHash: this.table.specHash,
      version,
      probe,
      asOf,
      // A change feed confirms the rows every second. The report has its lag in place of this.
      verifiedAt: this.meta.stream ? undefined : verifiedAt,
      rows,
      bytes,
      scanned,
      shares: shares && { held: shares.held.length, of: shares.of },
      keysOverLimit,
      mayBeCut,
    };
  }

  /** The snapshot is not freed before `use` ends, which its signal asks it to do. */
  retain(use: SendVersion): Promise<void> {
    const reader = use(this, this.#retired.signal).finally(() => {
      this.#readers.delete(reader);
      this.#copiedAt = performance.now();
    });
    this.#readers.add(reader);
    return reader;
  }

  /** Frees data that is out of service, but no snapshot that its successor shares. It resolves when the memory is free. */
  async retire(successor?: TableData): Promise<void> {
    this.#retired.abort();
    this.cache.close();
    void this.source?.close();
    await Promise.allSettled(this.#readers);
    if (this.snapshot !== successor?.snapshot) freeTableData(this);
  }
}
