import { MINUTE, type Millis } from '../base/units.ts';
import type { Table } from '../table/table.ts';
import type { Roll, Track } from '../table/track.ts';
import type { Gate, Hold, Holds } from './gate.ts';
import type { Lead, Shared, TableEvent, TableObject } from './observed.ts';
import { isDriven, isLoading, isUnheard, type Pod, taskOf } from './pod.ts';

export interface KeeperNeed {
  /** When the table's last job pod went. Absent while there is one, and if the spec asks for a keeper at all times. */
  jobEndedAt?: Millis;
  /** The keeper only holds its rows: it neither scans nor follows. */
  resting: boolean;
}

/** What is observed of a table. It is the same for each of its tracks. */
export interface Scene extends Pick<Shared, 'makesKeepers' | 'keeperRefusal'> {
  object: TableObject;
  now: Millis;
  /** The spec, unless it is invalid. */
  wanted?: Table;
  invalid?: string;
  /** Every pod of the table, as it was observed. */
  allPods: Pod[];
  holds: Holds;
  /** Whether work is held now. */
  gate: Gate;
  /** The same for a forced reload. */
  forcedGate: Gate;
  /** No scan can give the rows that are wanted, so pods may only copy and restore. */
  noScan: boolean;
  /** The pods of one track that may load at once. */
  limit: number;
  otherLeads: readonly Lead[];
  /** Absent if the table needs no managed keeper. */
  keeperNeed?: KeeperNeed;
}

/** A track, with its spec parsed. */
export interface OpenTrack {
  track: Track;
  table: Table;
  /**
   * `active` is the newest track that is known to work, or else the spec's. A `trial` is newer than that, and a `cohort`
   * is any other.
   */
  role: 'trial' | 'active' | 'cohort';
}

/** One track and its pods: what each step of `plan` takes, and gives back changed. */
export interface State extends Scene, OpenTrack {
  /** Its own pods. A track that is newer than the active one also has the running pods that could try it. */
  pods: Pod[];
  /** The rows in service, which the guard compares a scan with. */
  baseline?: number;
  /** The scans that the table may still start, as far as its source is concerned. */
  freeScans: number;
  /** A scan is due, and waits only for that. */
  wantsScan?: boolean;
  /** Another track of the same pods is rolling, so this one starts no roll. */
  outOfTurn?: boolean;
  /** A roll is under way or about to start, so that catching up with the last one would be wasted. */
  rollIsNext?: boolean;
  /** What keeps due work waiting. */
  hold?: Hold;
  events: TableEvent[];
  /** Instants at which something comes due. */
  wakeTimes: Millis[];
}

export type Step = (state: State) => State;

/** A table after all of its tracks were planned. */
export interface Outcome extends Scene {
  /** The newest first. */
  states: State[];
  /** The one of them that new pods can start on. Absent if the table has never had a valid spec. */
  active?: State;
  /** With the tasks that this plan gives them. */
  pods: Pod[];
  /** The pods whose spec has no track, and that are therefore not reloaded. */
  frozen: Pod[];
  freeScans: number;
}

/** A roll that is wanted: at once, or from `at`. */
export interface Due {
  roll: Omit<Roll, 'id' | 'phase' | 'firstPod' | 'startedAt'>;
  at?: Millis;
  /** If it restores a version: the pods that have that version. It then reads no source, and nothing holds it. */
  restorers?: Pod[];
}

export function withTrack(state: State, changes: Partial<Track>): State {
  return { ...state, track: { ...state.track, ...changes } };
}

export function withEvent(state: State, type: TableEvent['type'], reason: string, message: string): State {
  return { ...state, events: [...state.events, { type, reason, message }] };
}

export function withPods(state: State, changed: Pod[]): State {
  return { ...state, pods: replacePods(state.pods, changed) };
}

export function replacePods(pods: Pod[], changed: Pod[]): Pod[] {
  if (changed.length === 0) return pods;
  const byName = new Map(changed.map((pod) => [pod.name, pod]));
  return pods.map((pod) => byName.get(pod.name) ?? pod);
}

export function acceptedRoll({ track }: OpenTrack): number {
  return track.accepted?.roll ?? 0;
}

/** Whether a roll of this track would reach some pod, now or once that pod's sidecar has been upgraded. */
export function hasPodToLoad({ pods }: State): boolean {
  return pods.some((pod) => isDriven(pod) || isUnheard(pod));
}

/** The track's pods that are loading, and those that have moved to another track and still load this one. */
export function loadingPods({ track, pods, allPods }: State): Pod[] {
  const own = pods.filter(isLoading);
  const names = new Set(own.map(({ name }) => name));
  return [
    ...own,
    ...allPods.filter((pod) => taskOf(pod)?.track === track.key && isLoading(pod) && !names.has(pod.name)),
  ];
}

export function freeSlots(state: State): number {
  return state.limit - loadingPods(state).length;
}

/** A time that has not come yet was taken from a clock that ran ahead, so nothing may wait for it. */
export function isFromTheFuture({ now }: Pick<Scene, 'now'>, instant: Millis): boolean {
  return instant > now + MINUTE;
}

/** The tracks that the top of the status speaks of: the spec's own, and the active one. */
export function newestStates({ states }: Outcome): State[] {
  return states.filter(({ role }) => role !== 'cohort');
}
