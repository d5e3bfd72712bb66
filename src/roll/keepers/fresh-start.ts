// With no keeper, a job starts on a new scan. A managed keeper must not make it start on older rows than its user expects,
// so the job takes that keeper's rows only if they are current, or held, or if the source cannot give better ones.

import { type Millis, SECOND } from '../../base/units.ts';
import { isKeptWhole } from '../../table/table.ts';
import { requestOf } from '../annotations.ts';
import { followGate } from '../follow/hold.ts';
import { workingLead } from '../follow/lead.ts';
import { needsRows, type Pod } from '../pod.ts';
import { holders } from '../standing.ts';
import { acceptedRoll, isFromTheFuture, type State } from '../state.ts';
import { nextTimed } from '../timed.ts';
import { isJob, isManaged } from './pods.ts';

/** The first try is usually the keeper's, and the second that of the job's own pod. */
const TRIES = 2;
/** A pod's time of creation is in whole seconds, and by another clock. */
const CLOCK_MARGIN: Millis = 10 * SECOND;

/** Whether a job's new pods wait for a scan, although a managed keeper could give them a copy. */
export function jobAwaitsScan(state: State): boolean {
  const { track, pods } = state;
  if (!pods.some(isManaged) || track.roll?.phase === 'Spreading') return false;
  const holding = holders(state).filter(({ serving }) => serving?.snapshot !== undefined);
  if (holding.length === 0 || !holding.every(isManaged)) return false;
  const isNew = (pod: Pod): boolean =>
    isJob(pod) && pod.contact === 'answering' && hasNeverLoaded(pod) && pod.work?.roll !== acceptedRoll(state);
  const newPods = pods.filter(isNew);
  return newPods.length > 0 && isOutdated(state) && !wasScannedFor(state) && !scansFail(state, newPods);
}

/** A pod that has a shape and no rows has a damaged file, and its job is running. */
function hasNeverLoaded(pod: Pod): boolean {
  return pod.serving ? needsRows(pod) && !pod.serving.shares : !pod.report?.shape;
}

/** A partitioned table's keeper scans as soon as the job has a pod, which may be well before the job's first claim. */
function wasScannedFor({ table, track, pods }: State): boolean {
  const scannedAt = Date.parse(track.accepted?.scannedAt ?? '');
  return isKeptWhole(table) && pods.some((pod) => isJob(pod) && (pod.view.createdAt ?? 0) <= scannedAt);
}

function isOutdated(state: State): boolean {
  const { table, track, object, gate, now } = state;
  const { follow } = table.reload;
  const follows = workingLead(state) !== undefined && track.feedFailedAt === undefined;
  if (follow && !follows && followGate(state, follow).go) return true;
  if (!gate.go) return false;
  const { request = track.handledRequest } = requestOf(object);
  const timed = nextTimed(state);
  const isOverdue = timed === undefined || (timed.at ?? now) <= now;
  return isOverdue || request !== track.handledRequest || !!track.accepted?.pin || !!track.failure;
}

/** An outage from before the job came may be over, and costs little to try again. */
function scansFail(state: State, newPods: Pod[]): boolean {
  const { attempts = 0, cheap, failedAt = '' } = state.track.failure ?? {};
  const cameAt = Math.min(...newPods.map(({ view }) => view.createdAt ?? 0));
  const isNews = Date.parse(failedAt) + CLOCK_MARGIN > cameAt || isFromTheFuture(state, cameAt);
  return attempts >= TRIES && (isNews || !cheap);
}
