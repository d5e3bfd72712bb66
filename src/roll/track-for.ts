// Which track a pod belongs on. This is the only file that knows what a running pod cannot change: its Secrets, its
// ports, its memory, and the columns and the revision that its job relies on.
import { quote } from '../base/problem.ts';
import { whyTooLittleDisk, withinDisk } from '../protocol/disk-room.ts';
import { type Grant, shapeOf } from '../protocol/grant.ts';
import type { Shape } from '../protocol/report.ts';
import { hasSnapshot, parseTable, type Table } from '../table/table.ts';
import { heldBy, isKeeper, isManaged } from './keepers/pods.ts';
import { isLoading, isReachable, isUnheard, type Pod, taskOf } from './pod.ts';
import type { OpenTrack, Scene } from './state.ts';
import { isOpenToNewPods, tableForNewPods } from './trial.ts';

/** Makes the function that gives a pod's track. That is undefined if the pod can take none of them. */
export function trackFor(scene: Scene, tracks: readonly OpenTrack[]): (pod: Pod) => OpenTrack | undefined {
  const [trial, active] = ['trial', 'active'].map((role) => tracks.find((each) => each.role === role));
  const newPodsTry = trial && active && isOpenToNewPods(scene, trial) && needsNewPod(scene, trial, active);
  return (pod) => {
    if (!isUnheard(pod)) {
      // If a retry of the trial took a new pod out of its fall-back's load, a long load would never end.
      const loading = pod.serving || !isLoading(pod) ? undefined : taskOf(pod)?.track;
      if (loading !== undefined && loading === trial?.track.key) return trial;
      if (loading !== undefined && loading === active?.track.key) return active;
      const isNew = !pod.serving && isReachable(pod) && !isManaged(pod);
      if (newPodsTry && isNew && canTake(pod, trial)) return trial;
      if (active && canTake(pod, active)) return active;
    }
    const own = keysOf(pod).flatMap((key) => tracks.filter((each) => each.track.key === key && canStay(pod, each)));
    const loaded = own.find(({ track }) => track.accepted);
    if (loaded) return loaded;
    if (active && canTake(pod, active)) return active;
    return trial && !pod.serving && canTake(pod, trial) ? trial : own[0];
  };
}

/** The keys of the track that a pod serves, and of those in its order. */
export function keysOf({ serving, view }: Pod): string[] {
  return [...(serving ? [serving.key] : []), ...(view.order?.tracks.map(({ key }) => key) ?? [])];
}

/** Whether the active spec would leave the new one untried, or would give a job columns that shut it out of the new one. */
function needsNewPod({ allPods, gate }: Scene, trial: OpenTrack, active: OpenTrack): boolean {
  if (shapeChange(shapeOf(active.table), trial.table) !== undefined) return true;
  const running = allPods.filter((pod) => pod.serving && isReachable(pod));
  // In a window, a managed keeper's rows will do for the job unless the new spec adds a column.
  const isKept = running.some((pod) => isManaged(pod) && pod.serving?.key === active.track.key);
  if (!gate.go && isKept && shapeChange(shapeOf(trial.table), active.table) === undefined) return false;
  return !running.some((pod) => !isManaged(pod) && canTake(pod, trial));
}

export function canTake(pod: Pod, track: OpenTrack): boolean {
  return whyCannotTake(pod, track) === undefined;
}

/** A pod keeps the revision that it was given a spec under, so only its Secrets and columns count here. */
function canStay(pod: Pod, track: OpenTrack): boolean {
  return canTake(pod, { ...track, track: { ...track.track, revision: Number.POSITIVE_INFINITY } });
}

/** Why the pod must be replaced before it can serve the track's spec in full, if it must. */
export function whyMustRestart(pod: Pod, track: OpenTrack): string | undefined {
  return whyCannotTake(pod, track) ?? portChange(pod, track.table) ?? whyTooLittleDisk(pod.view.grant, track.table);
}

function whyCannotTake(pod: Pod, { track, table }: OpenTrack): string | undefined {
  const { grant, order } = pod.view;
  if (!grant) return 'it has no sidecar for this table';
  if (grant === 'any' || (pod.serving ?? order?.tracks[0])?.key === track.key) return undefined;
  const { revision = 0, fetchRoom = Number.POSITIVE_INFINITY } = grant;
  const { secretRef, cache, mode } = heldBy(pod, table);
  if (revision > (track.revision ?? 0)) return `its job needs revision ${revision}`;
  if (secretRef && !mountsOf(grant).some(({ secret }) => secret === secretRef.name))
    return `it does not mount the Secret ${secretRef.name}`;
  if (mode !== 'replicated' && fetchRoom < (mode === 'lru' ? cache.maxMemory : 0))
    return 'its sidecar has too little memory to read keys from the source';
  const tooLittleDisk = whyTooLittleDisk(grant, table);
  if (tooLittleDisk) return tooLittleDisk;
  const shape = isKeeper(pod) ? undefined : pod.report?.shape;
  // Under ALL the port is a setting, so the pod can take the rows and keep its own port.
  return (hasSnapshot(table) ? undefined : portChange(pod, table)) ?? (shape && shapeChange(shape, table));
}

// `plan` runs many times a second, and would parse the same spec for each pod.
const withOtherPorts = new WeakMap<Table, Map<number | undefined, Table>>();

/** The track's table as this pod can serve it. If it was not admitted with the `redisPort`, it keeps the one that it has. */
export function tableFor(pod: Pod, open: OpenTrack): Table {
  const { order, grant } = pod.view;
  const own = order?.tracks.find(({ key }) => key === open.track.key)?.spec;
  const table = withinDisk(grant, pod.serving ? open.table : tableForNewPods(open.track, open.table), own);
  if (!portChange(pod, table)) return table;
  const { redisPort } = order?.tracks[0]?.spec ?? (grant as Grant);
  const known = withOtherPorts.get(table) ?? new Map<number | undefined, Table>();
  if (!known.has(redisPort)) known.set(redisPort, parseTable(table.name, { ...table.spec, redisPort }));
  withOtherPorts.set(table, known);
  return known.get(redisPort) as Table;
}

function mountsOf(grant: Grant): Pick<Grant, 'secret' | 'redisPort'>[] {
  return grant.fallback ? [grant, grant.fallback] : [grant];
}

/** A keeper opens no `redisPort`. */
function portChange({ view: { grant } }: Pod, { redisPort }: Table): string | undefined {
  if (!grant || grant === 'any' || grant.keeper || mountsOf(grant).some((each) => each.redisPort === redisPort))
    return undefined;
  return 'redisPort changed';
}

// Formatting a table's types for each of a thousand pods would cost more than the rest of the plan.
const columnTypes = new WeakMap<Table, Map<string, string>>();

/** Why a job that relies on this shape cannot go on with the table, if it cannot. */
function shapeChange(shape: Shape, table: Table): string | undefined {
  const { key } = table;
  if (key.length !== shape.key.length || key.some(({ name }, i) => name !== shape.key[i])) return 'the key changed';
  const types = columnTypes.get(table) ?? new Map(shapeOf(table).columns);
  columnTypes.set(table, types);
  const lost = shape.columns.find(([name, type]) => types.get(name) !== type);
  return lost && `the column ${quote(lost[0])} was ${types.has(lost[0]) ? 'retyped' : 'removed'}`;
}
