// An edit is on trial until some pod has shown that it works. Until then the last verified spec stays in service, and new
// pods can fall back to it. An edit of the rows is a track of its own that is not yet accepted. An edit of the settings
// alone changes its track's spec, and leaves the one before in `verifiedSpec`.
import { formatSize } from '../base/units.ts';
import type { Table } from '../table/table.ts';
import type { Track } from '../table/track.ts';
import { type Finding, no, yes } from './finding.ts';
import { isDriven, isReachable } from './pod.ts';
import { readSpec } from './specs.ts';
import { type OpenTrack, type Scene, type State, withTrack } from './state.ts';

/** The track of the table's spec: the one that is stored for its rows, or else a new one. */
export function withEdit(stored: readonly Track[], { name, trackKey: key, specHash, spec }: Table): Track {
  const track = stored.find((each) => each.key === key);
  if (!track) return { key, spec };
  // If the spec goes back to an older track whose reloads fail, that track must be tried like a new one.
  const failing = track.failure && stored.slice(0, stored.indexOf(track)).some(({ accepted }) => accepted);
  if (failing) return { key, spec };
  const verified = track.accepted && !track.recovered ? (track.verifiedSpec ?? track.spec) : undefined;
  const differs = verified && readSpec(name, verified).table?.specHash !== specHash;
  return { ...track, spec, verifiedSpec: differs ? verified : undefined, recovered: undefined };
}

/** A track on trial expects its roll to take as long as the active one's did, and owes no request that that has handled. */
export function inheritFrom(active: Track | undefined, track: Track): Track {
  if (track.accepted || !active) return track;
  return { ...track, lastRoll: active.lastRoll, handledRequest: track.handledRequest ?? active.handledRequest };
}

/** Whether new pods may wait to try the track. After a failure they fall back, until the next try is due. */
export function isOpenToNewPods({ object, now, noScan }: Scene, { track: { failure } }: OpenTrack): boolean {
  return !noScan && !(failure?.generation === object.metadata.generation && Date.parse(failure.retryAt) > now);
}

/** An edit of the settings is verified once a pod serves it, unless its `maxMemory` or `maxDisk` would fail the next load. */
export function verifySettings(state: State): State {
  const { track, table, pods } = state;
  if (!track.verifiedSpec || passedLimit(track, table)) return state;
  const served = pods.some((pod) => isReachable(pod) && pod.serving?.specHash === table.specHash);
  return served ? withTrack(state, { verifiedSpec: undefined }) : state;
}

/** The settings that a pod with no rows loads the track under. A limit that is too low must not stop its job. */
export function tableForNewPods(track: Track, table: Table): Table {
  return (passedLimit(track, table) && readSpec(table.name, track.verifiedSpec).table) || table;
}

/** The limit of this spec that the rows in service are too large for, if there is one. */
function passedLimit({ accepted }: Track, { cache }: Table) {
  const { bytes = 0, wholeBytes = 0 } = accepted ?? {};
  const { storage, maxMemory, maxDisk = Number.POSITIVE_INFINITY } = cache;
  const [inMemory, onDisk] = storage === 'Disk' ? [0, Math.max(bytes, wholeBytes)] : [bytes, wholeBytes];
  return [
    { reason: 'OutOfMemory', field: 'maxMemory', size: inMemory, limit: maxMemory },
    { reason: 'OutOfDisk', field: 'maxDisk', size: onDisk, limit: maxDisk },
  ].find(({ size, limit }) => size > limit);
}

/** The condition `Verified`, from the track of the table's spec. */
export function verified({ track, table }: State): Finding {
  const { accepted, verifiedSpec, failure } = track;
  if (accepted && !verifiedSpec) return yes('Verified', 'A pod has loaded or checked the spec');
  const passed = passedLimit(track, table);
  if (passed) {
    const sizes = `take ${formatSize(passed.size)}, and cache.${passed.field} is ${formatSize(passed.limit)}`;
    return no(passed.reason, `The rows in service ${sizes}, so the next reload will fail. Raise ${passed.field}`);
  }
  if (failure && !accepted) return no(failure.reason, failure.message);
  return no('Untried', 'No pod has loaded or checked the spec yet');
}

/** Whether the track waits for its first roll, and has a pod that could try it. */
export function isBeingTried({ role, pods }: State): boolean {
  return role === 'trial' && pods.some(isDriven);
}
