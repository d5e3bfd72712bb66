// Asks sidecars what their memory, their kept snapshots or their source have for one key.
import { asProblem, quote } from '../../base/problem.ts';
import type { Millis } from '../../base/units.ts';
import { type Inspection, inspectionSchema } from '../../protocol/inspection.ts';
import type { KeptVersion } from '../../protocol/report.ts';
import type { PolledPod, PolledTable } from '../polled-tables.ts';
import { tableReport } from '../show/status.ts';
import { call, read } from '../sidecar-call.ts';

/** A second pod tells one pod's fault from that of the source or of a snapshot. */
const MAX_TRIES = 2;

/** The reason of the `error` of a pod that gave no answer. */
export const NO_ANSWER = 'PodUnreachable';

/** `place` is memory, source, or a snapshot's id. It throws only for a bad key. */
export async function inspect(
  { port }: PolledPod,
  table: string,
  place: string,
  key: string,
  timeout: Millis,
): Promise<Inspection> {
  const path = `/v1/tables/${encodeURIComponent(table)}/inspect/${place}?${new URLSearchParams({ key })}`;
  try {
    return read(inspectionSchema, await call(port, path, timeout), port);
  } catch (error) {
    const { reason, message } = asProblem(error);
    if (reason === 'BadKey') throw error;
    return { columns: [], error: { reason: NO_ANSWER, message } };
  }
}

/** The answer of the first of these pods that has one, or else the first one's error. */
export async function inspectAny(
  pods: PolledPod[],
  table: string,
  place: string,
  key: string,
  timeout: Millis,
): Promise<Inspection & { pod: string }> {
  const failed = [];
  for (const pod of pods.slice(0, MAX_TRIES)) {
    const answer = { ...(await inspect(pod, table, place, key, timeout)), pod: pod.name };
    if (!answer.error) return answer;
    failed.push(answer);
  }
  return failed[0] ?? { columns: [], pod: '', error: { reason: NO_ANSWER, message: 'no pod can be asked' } };
}

/** The earlier versions that a pod can read: those of the spec that it serves. */
export function keptBy(pod: PolledPod, table: string): KeptVersion[] {
  const { history = [], serving } = tableReport(pod, table);
  return history.filter(({ key }) => !serving || key === serving.key);
}

/** The pods that have all of a version, in service or on disk. As for a pin, the id of a followed table's scan will do. */
export function holdersOf({ table: { metadata }, pods }: PolledTable, id: string): PolledPod[] {
  return pods.filter((pod) => {
    const { version, snapshot, shares } = tableReport(pod, metadata.name).serving ?? {};
    const inService = shares ? [] : [version, snapshot];
    return [...inService, ...keptBy(pod, metadata.name).flatMap((kept) => [kept.id, kept.snapshot])].includes(id);
  });
}

export function whyNoHolder({ table: { metadata }, pods }: PolledTable, id: string): string {
  const reports = pods.map((pod) => tableReport(pod, metadata.name));
  if (reports.some(({ history }) => history?.some((kept) => kept.id === id)))
    return `the snapshot ${id} is of an earlier spec, whose columns or source were different, so it cannot be read`;
  const kept = pods.flatMap((pod) => keptBy(pod, metadata.name).map((each) => each.id));
  const all = new Set([...reports.flatMap(({ serving }) => serving?.version ?? []), ...kept]);
  const silent = pods.find(({ error }) => error);
  return [
    `no pod keeps the snapshot ${quote(id)}${all.size > 0 ? ` (there are ${[...all].slice(0, 12).join(', ')})` : ''}`,
    all.size === 0 &&
      !silent &&
      'Only a loaded table with the policy ALL has snapshots with an id. A partitioned one needs a keeper for that',
    all.size > 0 &&
      kept.length === 0 &&
      'reload.history says how many earlier ones are kept, and "dimtable serve" needs --data-dir for them',
    silent && `Not every pod was heard: ${silent.error}`,
  ]
    .filter(Boolean)
    .join('. ');
}
