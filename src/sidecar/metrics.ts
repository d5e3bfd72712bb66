import { Counter, Gauge, Registry } from 'prom-client';
import { Problem } from '../base/problem.ts';
import { SECOND } from '../base/units.ts';
import { VERSION } from '../base/version.ts';
import type { Counters } from '../cache/counters.ts';
import type { LookupServers } from '../server/lookup-servers.ts';
import type { MemoryPool } from './load/pool.ts';
import type { TableRunner } from './table/runner.ts';

export interface Measured {
  readonly tables: ReadonlyMap<string, TableRunner>;
  readonly lookups?: LookupServers;
  readonly pool: MemoryPool;
}

type Labels = Record<string, string>;
type Sample = [labels: Labels, value: number | undefined];

/** A name that ends in `_total` is a counter; any other is a gauge. */
interface Metric {
  name: string;
  help: string;
  labelNames: string[];
  read(sidecar: Measured): Sample[];
}

function ofTables(name: string, help: string, read: (table: TableRunner) => number | undefined): Metric {
  const samples = ({ tables }: Measured) => [...tables].map(([table, runner]): Sample => [{ table }, read(runner)]);
  return { name, help, labelNames: ['table'], read: samples };
}

function counted(name: string, help: string, counter: keyof Counters): Metric {
  return ofTables(name, help, ({ slot }) => slot.counters[counter]);
}

function ofServers(name: string, help: string, stat: keyof ReturnType<LookupServers['stats']>): Metric {
  return { name, help, labelNames: [], read: ({ lookups }) => [[{}, lookups?.stats()[stat]]] };
}

function ofProcess(name: string, help: string, read: (sidecar: Measured) => number): Metric {
  return { name, help, labelNames: [], read: (sidecar) => [[{}, read(sidecar)]] };
}

function ofFreshness(name: string, help: string, time: 'age' | 'asOf' | 'verifiedAt'): Metric {
  return ofTables(name, help, ({ slot }) => {
    const millis = slot.served?.freshness?.[time];
    return millis && millis / SECOND;
  });
}

function sizeOf({ cache }: TableRunner): { rows: number; bytes: number } {
  return cache instanceof Problem ? { rows: 0, bytes: 0 } : cache.size();
}

export const METRICS: readonly Metric[] = [
  ofTables('dimtable_table_ready', '1 while lookups are answered, else 0.', (table) =>
    Number(table.condition().state === 'ready'),
  ),
  ofTables('dimtable_table_rows', 'The rows that the pod holds.', (table) => sizeOf(table).rows),
  ofTables('dimtable_table_bytes', 'The size of the snapshot or the LRU.', (table) => sizeOf(table).bytes),
  ofTables(
    'dimtable_table_max_bytes',
    'cache.maxMemory, or cache.maxDisk with Disk.',
    ({ spec }) => (spec?.cache.storage === 'Disk' ? spec.cache.maxDisk : spec?.cache.maxMemory) || undefined,
  ),
  ofTables('dimtable_table_on_disk', '1 if the rows in service are read from disk, else 0.', ({ slot }) =>
    Number(slot.served?.snapshot?.file !== undefined),
  ),
  ofTables('dimtable_table_ttl_seconds', 'cache.ttl.', ({ spec }) => spec?.cache.ttl && spec.cache.ttl / SECOND),
  ofTables(
    'dimtable_table_loaded_timestamp_seconds',
    'When the scan of the snapshot in service ended.',
    ({ slot: { served } }) => served?.snapshot && served.meta.loadedAt / SECOND,
  ),
  ofFreshness('dimtable_table_as_of_timestamp_seconds', 'When that scan began.', 'asOf'),
  ofFreshness(
    'dimtable_table_verified_timestamp_seconds',
    'When a probe or a change feed last confirmed its rows.',
    'verifiedAt',
  ),
  ofFreshness('dimtable_table_age_seconds', 'The time since the later of those two.', 'age'),
  ofTables('dimtable_follow_lag_seconds', 'How far a followed table is behind its changes.', (table) => {
    const lag = table.report().follow && table.slot.served?.freshness?.lag;
    return lag && Math.round(lag) / SECOND;
  }),
  ofTables('dimtable_follow_keys_total', 'Keys in the change sets that were applied.', ({ slot }) => slot.journal.keys),
  {
    name: 'dimtable_loads_total',
    help: 'Scans, copies, checks, restores and compactions, by how they ended.',
    labelNames: ['table', 'kind', 'result'],
    read: ({ tables }) =>
      [...tables].flatMap(([table, { slot }]) =>
        slot.loads.map(({ kind, result, count }): Sample => [{ table, kind, result }, count]),
      ),
  },
  ofTables(
    'dimtable_last_load_duration_seconds',
    'How long the snapshot in service took to get.',
    ({ slot }) => slot.lastLoadSeconds,
  ),
  counted('dimtable_cache_hits_total', "Keys that the pod's own rows answered.", 'hits'),
  counted('dimtable_cache_misses_total', 'Keys that needed the source.', 'misses'),
  counted('dimtable_cache_evictions_total', 'Keys that an LRU dropped to make room.', 'evictions'),
  counted('dimtable_keys_absent_total', 'Keys that had no row.', 'absent'),
  counted('dimtable_keys_failed_total', 'Keys that got an error.', 'failed'),
  counted('dimtable_keys_outside_shares_total', "Keys outside the pod's shares.", 'outsideShares'),
  counted(
    'dimtable_keys_cold_total',
    'Keys that were read from disk in a later turn, as when the disk is slow.',
    'coldKeys',
  ),
  counted('dimtable_waits_total', 'Lookups that waited for commits, under onMiss or Dimtable-Not-Before.', 'waits'),
  counted('dimtable_wait_seconds_total', 'The time that those lookups waited.', 'waitSeconds'),
  counted('dimtable_wait_timeouts_total', 'Those lookups that failed at source.timeout.', 'waitTimeouts'),
  counted(
    'dimtable_keys_rechecked_total',
    'Keys read from the source, under onMiss or Dimtable-Not-Before.',
    'lateKeys',
  ),
  counted('dimtable_cut_rows_total', 'Rows left out because of maxJoinRows.', 'cutRows'),
  ofTables(
    'dimtable_null_key_rows_total',
    'Rows left out of snapshots because their key is null.',
    ({ slot }) => slot.nullKeyRows,
  ),
  counted('dimtable_bad_values_total', 'Values that onBadValue coerced or set to null.', 'badValues'),
  counted('dimtable_stale_answers_total', 'Keys answered from an expired entry, under staleIfError.', 'staleHits'),
  counted('dimtable_source_requests_total', 'Requests to the source for keys.', 'fetches'),
  counted('dimtable_source_request_keys_total', 'The keys in those requests.', 'fetchedKeys'),
  counted('dimtable_source_request_failures_total', 'Those requests that failed for some key.', 'fetchFailures'),
  counted('dimtable_source_request_seconds_total', 'The time that those requests took.', 'fetchSeconds'),
  ofServers('dimtable_http_requests_total', 'Requests on the HTTP lookup port.', 'httpRequests'),
  ofServers('dimtable_redis_commands_total', 'Commands on the Redis ports.', 'redisCommands'),
  ofServers('dimtable_client_connections', 'Open connections on the lookup ports.', 'connections'),
  ofServers('dimtable_client_held_bytes', 'Requests and answers that wait in memory.', 'heldBytes'),
  ofServers('dimtable_clients_dropped_total', 'Connections that were closed for holding memory.', 'dropped'),
  ofProcess('dimtable_pool_bytes', 'The memory that the tables share.', ({ pool }) => pool.stats().size),
  ofProcess('dimtable_pool_used_bytes', 'What data in service and loads take of it.', ({ pool }) => pool.stats().used),
  ofProcess('dimtable_pool_waiting_loads', 'Loads that wait for room in it.', ({ pool }) => pool.stats().waiting),
  {
    name: 'dimtable_build_info',
    help: 'Always 1. Its labels name the release.',
    labelNames: ['version'],
    read: () => [[{ version: VERSION }, 1]],
  },
  ofProcess('process_resident_memory_bytes', 'Resident memory.', () => process.memoryUsage.rss()),
  ofProcess('process_cpu_seconds_total', 'User and system processor time.', () => {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1e6;
  }),
  ofProcess('process_start_time_seconds', 'When the process started.', () => performance.timeOrigin / SECOND),
];

/** The lookup path counts in plain numbers, which are read only here. */
export async function scrape(sidecar: Measured): Promise<[text: string, contentType: string]> {
  const registry = new Registry();
  for (const { name, help, labelNames, read } of METRICS) {
    const metric = new (name.endsWith('_total') ? Counter : Gauge)({ name, help, labelNames, registers: [registry] });
    for (const [labels, value] of read(sidecar)) if (value !== undefined) metric.inc(labels, value);
  }
  return [await registry.metrics(), registry.contentType];
}
