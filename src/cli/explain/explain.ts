// Gathers what every pod, every kept snapshot and the source have for one key.
import { mapLimit } from '../../base/async/map-limit.ts';
import type { Millis } from '../../base/units.ts';
import { readSpec } from '../../roll/specs.ts';
import { MAX_CONCURRENT_CALLS, type PolledPod, type PolledTable } from '../polled-tables.ts';
import { tableReport, tableStatus } from '../show/status.ts';
import { type Cause, causesOf } from './causes.ts';
import type { Evidence } from './evidence.ts';
import { holdersOf, inspect, inspectAny, keptBy } from './inspect.ts';

export interface Explanation extends Evidence {
  causes: Cause[];
}

export async function explain(polled: PolledTable, key: string, timeout: Millis): Promise<Explanation> {
  const { table, pods } = polled;
  const { name } = table.metadata;
  const statuses = tableStatus(table, pods, Date.now()).pods;
  // The source is read first, so that a pod which is up to date has had the time to get what it says.
  const readers = sourceReaders(polled);
  const answer = await inspectAny(readers, name, 'source', key, timeout);
  const reader = readers.find((pod) => pod.name === answer.pod);
  const inPods = await mapLimit([...pods.entries()], MAX_CONCURRENT_CALLS, async ([i, pod]) => ({
    status: statuses[i] as (typeof statuses)[number],
    report: tableReport(pod, name),
    answer: pod.report && (await inspect(pod, name, 'memory', key, timeout)),
  }));
  const kept = new Map(pods.flatMap((pod) => keptBy(pod, name)).map((version) => [version.id, version]));
  const newestFirst = [...kept.values()].sort((a, b) => (b.servedUntil ?? b.asOf) - (a.servedUntil ?? a.asOf));
  const snapshots = await mapLimit(newestFirst, 1, async (version) => ({
    version,
    answer: await inspectAny(holdersOf(polled, version.id), name, version.id, key, timeout),
  }));
  const source = { answer, pod: reader?.name, track: reader && tableReport(reader, name).serving?.key };
  const evidence = { table, key, source, pods: inPods, snapshots };
  return { ...evidence, causes: causesOf(evidence, Date.now()) };
}

/** The pods that can ask the source, with those on the newest spec first. A keeper may not be allowed to reach it. */
function sourceReaders({ table: { metadata, spec, status }, pods }: PolledTable): PolledPod[] {
  const newest = (readSpec(metadata.name, status?.activeSpec).table ?? readSpec(metadata.name, spec).table)?.trackKey;
  const rank = (pod: PolledPod): number => {
    const { serving, error } = tableReport(pod, metadata.name);
    return 4 * Number(serving?.key !== newest) + 2 * Number(error !== undefined) + Number(pod.keeper === true);
  };
  return pods.filter(({ report }) => report).sort((a, b) => rank(a) - rank(b));
}
