// When a roll that has failed is tried again.
import { backoff } from '../base/async/backoff.ts';
import { formatInstant, MINUTE, type Millis, SECOND } from '../base/units.ts';
import type { ReportedError } from '../protocol/report.ts';
import type { Roll } from '../table/track.ts';
import { jobAwaitsScan } from './keepers/fresh-start.ts';
import { isResting, REST_AFTER } from './keepers/need.ts';
import { waitsForRows } from './keepers/pods.ts';
import { fullHolders } from './standing.ts';
import { hasPodToLoad, isFromTheFuture, type State, withTrack } from './state.ts';

/** The longest wait after a cheap failure, while a job cannot start for want of the table. */
export const BLOCKED_RETRY: Millis = 10 * SECOND;

/** Failures that end before the source has done any work. */
export const CHEAP_FAILURES: readonly string[] = ['SourceUnavailable', 'SourceMismatch', 'SecretMissing', 'CopyFailed'];

/** The wait after some failures in a row. It grows to five minutes, or so that failed scans take 5% of the time. */
export function retryDelay(failures: number, lost: Millis = 0): Millis {
  return backoff(failures - 1, 5 * SECOND, Math.max(5 * MINUTE, 20 * lost));
}

export function withFailure(state: State, roll: Roll, { reason, message }: ReportedError): State {
  const { track, now } = state;
  const attempts = (track.failure?.attempts ?? 0) + 1;
  const lost = now - Date.parse(roll.startedAt);
  const failure = {
    generation: state.object.metadata.generation,
    reason,
    message: `pod ${roll.firstPod}: ${message}`,
    attempts,
    retryAt: formatInstant(now + retryDelay(attempts, lost)),
    failedAt: formatInstant(now),
    cheap: (CHEAP_FAILURES.includes(reason) && lost < MINUTE) || undefined,
    pin: roll.pin,
  };
  return hasten(withTrack(state, { roll: undefined, failure, handledRequest: roll.request ?? track.handledRequest }));
}

/** Forgets a failure that no pod suffers from any more. A spec that has a fall-back stays failed, so that new pods know. */
export function settleFailure(state: State): State {
  const { track, role } = state;
  if (!track.failure) return state;
  if (role !== 'trial' && isResting(state)) {
    // No retry comes while the keeper rests. The failure stays a while, for whoever asked for that roll.
    const until = Date.parse(track.failure.failedAt ?? '') + REST_AFTER;
    return state.now < until
      ? { ...state, wakeTimes: [...state.wakeTimes, until] }
      : withTrack(state, { failure: undefined });
  }
  return role === 'trial' || hasPodToLoad(state) ? hasten(state) : withTrack(state, { failure: undefined });
}

/** Undefined if the track may be tried at once. */
export function retryTime(state: State): Millis | undefined {
  const { generation, retryAt = '', failedAt = '' } = state.track.failure ?? {};
  // An edit may be the cure, such as a looser guard.
  if (generation !== state.object.metadata.generation || isFromTheFuture(state, Date.parse(failedAt))) return undefined;
  return Date.parse(retryAt);
}

/** Brings the retry of a cheap failure forward while a job cannot start for want of the table. */
function hasten(state: State): State {
  const { failure } = state.track;
  const soon = Date.parse(failure?.failedAt ?? '') + BLOCKED_RETRY;
  if (!failure?.cheap || !(soon < Date.parse(failure.retryAt))) return state;
  const blocksJob = (state.pods.some(waitsForRows) && fullHolders(state).length === 0) || jobAwaitsScan(state);
  return blocksJob ? withTrack(state, { failure: { ...failure, retryAt: formatInstant(soon) } }) : state;
}
