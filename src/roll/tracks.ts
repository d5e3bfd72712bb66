// Keeps a table's list of tracks in step with its spec and its pods.
import { groupBy } from '../base/group-by.ts';
import { tracksOf } from '../migrations/status.ts';
import type { Table } from '../table/table.ts';
import type { Track } from '../table/track.ts';
import { revisionOf } from './annotations.ts';
import type { TableObject } from './observed.ts';
import type { Pod } from './pod.ts';
import { readInForce, readSpec, withSettingsOf, withSuitedOnMiss } from './specs.ts';
import type { OpenTrack, Scene } from './state.ts';
import { keysOf, trackFor } from './track-for.ts';
import { inheritFrom, withEdit } from './trial.ts';

/** Each cohort costs the source a scan at every reload. The pods of older ones are frozen. */
const MAX_COHORTS = 3;

/** The newest track that is known to work, or else the newest one. */
export function activeTrack(tracks: readonly Track[]): Track | undefined {
  const own = tracks.filter(({ recovered }) => !recovered);
  return own.find(({ accepted }) => accepted) ?? own[0];
}

/** The spec of the active track, as the stored status has it. */
export function specInService({ status }: TableObject): unknown {
  return activeTrack(tracksOf(status))?.spec;
}

/** The stored tracks, with the spec's own first, and with the settings that are in force in all of them. */
export function openTracks(scene: Scene): OpenTrack[] {
  const { object, wanted } = scene;
  const stored = tracksOf(object.status).filter(({ spec }) => readSpec(object.metadata.name, spec).table);
  if (!wanted) return withRoles(scene, stored);
  const own = withEdit(stored, wanted);
  const others = stored.filter(({ key }) => key !== own.key);
  const newest = { ...inheritFrom(activeTrack(others), own), revision: revisionOf(object) || undefined };
  return withRoles(scene, [newest, ...others]);
}

/** Parses each track. A role changes when a track is accepted, so this runs again after that. */
export function withRoles(scene: Scene, tracks: readonly Track[]): OpenTrack[] {
  const active = activeTrack(tracks);
  return tracks.map((track) => {
    const isWanted = track.key === scene.wanted?.trackKey;
    return open(scene, track, track === active ? 'active' : isWanted ? 'trial' : 'cohort');
  });
}

function open({ object, wanted }: Scene, track: Track, role: OpenTrack['role']): OpenTrack {
  if (track.key === wanted?.trackKey) return { track, table: wanted, role };
  // Once the spec has moved on, nobody will verify the settings of this track's last edit.
  const own = readSpec(object.metadata.name, track.verifiedSpec ?? track.spec).table as Table;
  const { table: inForce = own } = readInForce(object, role === 'active' ? own.spec : specInService(object));
  const table = withSettingsOf(own, inForce, role === 'cohort');
  return { track: { ...track, spec: table.spec, verifiedSpec: undefined }, table, role };
}

export interface Grouping {
  /** The tracks that are still needed, each with its own pods. */
  groups: Map<OpenTrack, Pod[]>;
  frozen: Pod[];
}

/** Puts each pod on its track. A cohort lasts for as long as it has pods, and is among the newest. */
export function groupPods(scene: Scene, tracks: readonly OpenTrack[]): Grouping {
  const pods = scene.allPods.filter(({ view }) => view.grant);
  let members = groupBy(pods, trackFor(scene, tracks));
  const all = [...tracks, ...recoverTracks(scene, tracks, members.get(undefined) ?? [])];
  if (all.length > tracks.length) members = groupBy(pods, trackFor(scene, all));
  const podsOf = (track: OpenTrack): Pod[] => members.get(track) ?? [];
  const blocksJob = (track: OpenTrack): number => Number(podsOf(track).some(({ serving }) => !serving));
  // A spec that was edited again before any pod had loaded it left no trace in the status. So its pods tell its age.
  const bornAt = (track: OpenTrack): number =>
    podsOf(track).reduce((newest, { view }) => Math.max(newest, view.createdAt ?? 0), 0);
  const dropped = all
    .filter((track) => track.role === 'cohort' && members.has(track))
    .sort((a, b) => blocksJob(b) - blocksJob(a) || bornAt(b) - bornAt(a))
    .slice(MAX_COHORTS);
  const kept = all.filter((track) => track.role !== 'cohort' || (members.has(track) && !dropped.includes(track)));
  const homeless = members.get(undefined)?.filter((pod) => tracks.length > 0 && keysOf(pod).length > 0) ?? [];
  return {
    groups: new Map(kept.map((track) => [track, podsOf(track)])),
    frozen: [...homeless, ...dropped.flatMap(podsOf)],
  };
}

/** For pods whose spec the status does not have: they were frozen or admitted late, or the table was made again. */
function recoverTracks(scene: Scene, tracks: readonly OpenTrack[], homeless: readonly Pod[]): OpenTrack[] {
  const active = tracks.find(({ role }) => role === 'active');
  const recovered = new Map<string, OpenTrack>();
  for (const pod of active ? homeless : []) {
    const ordered = pod.view.order?.tracks ?? [];
    const entry = ordered.find(({ key }) => key === pod.serving?.key) ?? ordered[0];
    if (!entry || recovered.has(entry.key) || tracks.some(({ track }) => track.key === entry.key)) continue;
    // An order's spec has no `follow`.
    const [key, spec] = [entry.key, withSuitedOnMiss(entry.spec)];
    if (readSpec(scene.object.metadata.name, spec).table?.trackKey !== key) continue;
    const track = { key, spec, recovered: true, handledRequest: active?.track.handledRequest };
    recovered.set(key, open(scene, track, 'cohort'));
  }
  return [...recovered.values()];
}
