import { free } from '../../base/memory.ts';
import { Problem } from '../../base/problem.ts';
import { formatSize, MiB } from '../../base/units.ts';
import type { BaseBuilder, BuildOptions } from '../../snapshot/base-builder.ts';
import { SnapshotBuilder } from '../../snapshot/builder.ts';
import { RowsDigest } from '../../snapshot/digest.ts';
import { sinkInto } from '../../snapshot/sink.ts';
import type { SourceClient } from '../../sources/client.ts';
import { DiskBuilder } from '../../store/disk-builder.ts';
import { requireFile } from '../../store/disk-rows.ts';
import { ScanFile } from '../../store/scan-file.ts';
import type { RawValue } from '../../value/row.ts';
import type { ScanSink } from '../../value/scan-sink.ts';
import { type Lease, THREAD_BYTES } from './lease.ts';
import type { Scanned, ScanRequest, ScanResult } from './messages.ts';
import type { Pacer } from './pacer.ts';

/** A thread's own memory covers rows up to this size. */
const LARGE_ROW = MiB;
/** A row on its way to a record is held about so many times: as sent, as text, decoded, converted and encoded. */
const ROW_COPIES = 6;
/** Reading the clock costs as much as a small row. */
const ROWS_PER_PACE = 64;
/** A few thousand small rows fill one slice of the file. */
const PAUSES_PER_WRITE = 64;

/** A snapshot that a scan is building. */
interface Build {
  builder: BaseBuilder;
  /** Called every few rows. */
  pause(): void;
  finish(): Promise<Scanned>;
  /** Frees all that `finish` has not given away. */
  close(): Promise<void>;
}

/** The work of a scan thread. */
export async function scanTable(
  request: ScanRequest,
  client: SourceClient,
  lease: Lease,
  pacer: Pacer,
  signal: AbortSignal,
): Promise<ScanResult> {
  const { table, shares } = request;
  const { paddedKey } = await client.check(signal);
  pacer.expectCompiling();
  const query = request.probe && table.reload.probe?.query;
  const probe = query === undefined ? undefined : await client.probe(query, signal);
  if (probe !== undefined && probe === request.probe?.unchanged) return { unchanged: true, probe };

  // The guard's query sees another state than the scan does, so it has to pass on both sides of it.
  const guard = async () => table.reload.guard.query && client.guard(table.reload.guard.query, signal);
  const digest = table.mode === 'replicated' ? new RowsDigest() : undefined;
  const options = { paddedKey, shares, digest, grow: (bytes: number) => lease.grow(bytes) };
  const build = (table.cache.storage === 'Disk' ? buildOnDisk : buildInMemory)(request, options, pacer);
  let badValues = 0;
  try {
    await guard();
    const sink = sinkInto(table, build.builder, () => badValues++);
    await client.scan(within(lease, build.pause, sink), signal);
    await guard();
    pacer.expectCompiling();
    return { ...(await build.finish()), probe, badValues };
  } finally {
    await build.close();
  }
}

function buildInMemory({ table, file: place }: ScanRequest, options: BuildOptions, pacer: Pacer): Build {
  const builder = new SnapshotBuilder(table, options);
  const file = place && new ScanFile(place);
  let pauses = 0;
  return {
    builder,
    pause() {
      if (++pauses % PAUSES_PER_WRITE === 0) file?.catchUp(builder.chunks());
      pacer.block();
    },
    async finish() {
      const snapshot = await builder.finishInTurns(async () => pacer.block());
      return { ...snapshot, tails: file?.finish(snapshot, () => pacer.block()) };
    },
    async close() {
      builder.discard();
      file?.close();
    },
  };
}

function buildOnDisk({ table, file }: ScanRequest, options: BuildOptions, pacer: Pacer): Build {
  const builder = new DiskBuilder(table, { ...options, file: requireFile(file, table), blocks: true });
  return {
    builder,
    pause: () => pacer.block(),
    finish: async () => ({ header: await builder.finish(async () => pacer.block()) }),
    close: () => builder.discard(),
  };
}

/** Charges the copies of large rows to the lease, and calls `pause` every few rows. */
function within(lease: Lease, pause: () => void, sink: ScanSink): ScanSink {
  let rows = 0;
  const expect = (bytes: number): void => {
    if (bytes <= LARGE_ROW || lease.work(THREAD_BYTES + ROW_COPIES * bytes)) return;
    throw new Problem(
      'OutOfMemory',
      `the work on one row, which the source sends as ${formatSize(bytes)}, does not fit`,
    );
  };
  return {
    expect,
    raw(row) {
      expect(lengthOf(row));
      if (++rows % ROWS_PER_PACE === 0) pause();
      sink.raw(row);
    },
    wire(row) {
      const { bytes, starts, ends } = row;
      if (bytes.length > LARGE_ROW) {
        let length = 0;
        for (let i = 0; i < starts.length; i++) {
          if ((starts[i] as number) >= 0) length += (ends[i] as number) - (starts[i] as number);
        }
        expect(length);
      }
      if (++rows % ROWS_PER_PACE === 0) pause();
      sink.wire(row);
    },
    // A scan makes so few objects that the collector would let tens of MiB of replies pile up.
    spent: free,
  };
}

function lengthOf(value: RawValue): number {
  if (typeof value === 'string') return value.length;
  return Array.isArray(value) ? value.reduce<number>((sum, part) => sum + lengthOf(part), 0) : 0;
}
