// Which keepers a namespace should have. A new one runs beside the one that it replaces, which goes only when the plan of
// each of its tables says that it is spare. So no change of keepers loses rows, history or a stream.
import { MINUTE, type Millis } from '../../base/units.ts';
import type { PodRecord } from '../controller/records.ts';
import { type Group, groupsOf, type PlannedTable } from './groups.ts';
import type { KeeperManifest } from './manifest.ts';
import { madeForOf, manifestOf, nameOf, type Settings, type Workload } from './workload.ts';

/** A StatefulSet's status does not tell that its pod was refused. One that has had none for so long is reported. */
const POD_TIMEOUT: Millis = MINUTE;

/** A pod of a managed keeper that has not been deleted. */
export type KeeperPod = NonNullable<PodRecord['keeper']> & { name: string };

export interface Seen {
  /** Every table of the namespace. */
  tables: readonly PlannedTable[];
  workloads: readonly Workload[];
  pods: readonly KeeperPod[];
  /** When one of those pods last went. */
  podLeftAt?: Millis;
}

export interface KeepersPlan {
  create: { manifest: KeeperManifest; tables: string[] }[];
  remove: Workload[];
  /** The names of the workloads that stay, or are being made. Any other is retiring. */
  staying: Set<string>;
  /** By table name: why its keeper has no pod. */
  refusals: Map<string, string>;
  wakeAt?: Millis;
}

/** Decides from what is observed, and from nothing else. */
export function planKeepers(seen: Seen, settings: Settings, now: Millis): KeepersPlan {
  const plan: KeepersPlan = { create: [], remove: [], staying: new Set(), refusals: new Map() };
  const workloads = seen.workloads.filter(({ leaving }) => !leaving);
  const unsettled = new Set(
    seen.tables.flatMap(({ object, keeper }) => (keeper.wanted === 'soon' ? object.metadata.name : [])),
  );
  for (const group of groupsOf(seen.tables, settings.sidecar, now)) {
    const tables = group.members.map(({ name }) => name);
    const related = workloads.filter(({ madeFor }) => madeFor?.tables.some((table) => tables.includes(table)));
    // Tables that are loaded or moved together get one new keeper, and not one each.
    if ([...tables, ...related.flatMap(({ madeFor }) => madeFor?.tables ?? [])].some((table) => unsettled.has(table))) {
      const newest = (table: string): Workload[] =>
        newestOf(related.filter(({ madeFor }) => madeFor?.tables.includes(table)));
      for (const { metadata } of tables.flatMap(newest)) plan.staying.add(metadata.name);
      continue;
    }
    const [suited] = newestOf(related.filter((workload) => suits(workload, group, seen, settings)));
    const name = suited?.metadata.name ?? nameOf(group, related);
    const namesake = seen.workloads.find(({ metadata }) => metadata.name === name);
    plan.staying.add(name);
    if (suited) notePodless(plan, suited, seen, now);
    else if (!namesake) plan.create.push({ manifest: manifestOf(group, name, settings), tables });
    // A StatefulSet is made again under its name, and its new pod finds the rows on the volume.
    else if (!namesake.leaving) plan.remove.push(namesake);
  }
  plan.remove.push(...workloads.filter((each) => !plan.staying.has(each.metadata.name) && isSpare(each, seen)));
  return plan;
}

function newestOf(workloads: Workload[]): Workload[] {
  return workloads
    .toSorted((a, b) => b.createdAt - a.createdAt || (a.metadata.name < b.metadata.name ? -1 : 1))
    .slice(0, 1);
}

function podsOf({ metadata }: Workload, { pods }: Seen): KeeperPod[] {
  return pods.filter(({ workload }) => workload === metadata.name);
}

function suits(workload: Workload, group: Group, seen: Seen, settings: Settings): boolean {
  const { template, memory = 0, disk, specs } = workload.madeFor ?? {};
  const wanted = madeForOf(group, settings);
  const pods = podsOf(workload, seen);
  const isUnfit = pods.some(({ name }) => group.members.some(({ keeper }) => keeper.unfit.includes(name)));
  if (template !== wanted.template || disk !== wanted.disk || (isUnfit && specs !== wanted.specs)) return false;
  return group.memory.least <= memory && memory <= 1.5 * group.memory.limit && !pods.some(({ evicted }) => evicted);
}

function isSpare(workload: Workload, seen: Seen): boolean {
  return podsOf(workload, seen).every((pod) =>
    seen.tables.every(
      ({ object, keeper }) => !pod.tables.includes(object.metadata.name) || keeper.spare.includes(pod.name),
    ),
  );
}

function notePodless(plan: KeepersPlan, workload: Workload, seen: Seen, now: Millis): void {
  if (podsOf(workload, seen).length > 0) return;
  const { kind, metadata, failure, createdAt, madeFor } = workload;
  const due = kind === 'StatefulSet' ? Math.max(createdAt, seen.podLeftAt ?? 0) + POD_TIMEOUT : Infinity;
  if (failure === undefined && now < due) {
    if (due < (plan.wakeAt ?? Infinity)) plan.wakeAt = due;
    return;
  }
  const cause = failure ?? `kubectl describe statefulset ${metadata.name} says why`;
  for (const table of madeFor?.tables ?? [])
    plan.refusals.set(table, `The ${kind} ${metadata.name} gets no pod: ${cause}`);
}
