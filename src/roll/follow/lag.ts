// What the status says of a table that follows changes.

import { formatDuration, SECOND } from '../../base/units.ts';
import type { Follow } from '../../table/follow.ts';
import { isKeptWhole } from '../../table/table.ts';
import { compactionFailing, type Finding, no, some } from '../finding.ts';
import { type Hold, holdMessage } from '../gate.ts';
import { isJob } from '../keepers/pods.ts';
import { awaitsKeeper } from '../keepers/waits.ts';
import { isReachable, type Pod } from '../pod.ts';
import { hasAbleKeeper } from '../shares.ts';
import type { State } from '../state.ts';
import type { Progress } from '../status.ts';
import { followGate } from './hold.ts';
import { leadOf } from './lead.ts';
import { scanInterval } from './scans.ts';

/** In seconds: a lag up to this is no more than the time between two questions, and a busy moment. */
function usualLag({ every }: Follow): number {
  return Math.ceil((2 * every) / SECOND) + 3;
}

const lagOf = ({ report }: Pod): number => report?.follow?.lagSeconds ?? 0;

function podsBehind({ pods }: State, follow: Follow): Pod[] {
  return pods.filter((pod) => isReachable(pod) && lagOf(pod) > usualLag(follow)).sort((a, b) => lagOf(b) - lagOf(a));
}

/** Only a keeper can lead a partitioned table, since a lead needs every row. */
function lacksKeeper(state: State): boolean {
  const isNeeded = isKeptWhole(state.table) && state.track.lead === undefined && state.pods.some(isJob);
  return isNeeded && !hasAbleKeeper(state) && !awaitsKeeper(state);
}

/** What keeps the track's pods from the changes that they would follow. */
export function followHold(state: State): Hold | undefined {
  const { follow } = state.table.reload;
  const gate = follow && state.track.lead !== undefined ? followGate(state, follow) : undefined;
  return gate?.go === false ? gate : undefined;
}

export function followHoldMessage(hold: Hold): string {
  return holdMessage(hold, "The table's changes are not followed. Following");
}

export function followStatus(state: State): Progress['follow'] {
  const { follow } = state.table.reload;
  const lead = leadOf(state);
  const interval = scanInterval(state);
  const scanEvery = interval === undefined ? undefined : formatDuration(interval);
  if (!follow || !lead?.report)
    return follow && { lead: state.track.lead, state: lacksKeeper(state) ? 'Failing' : undefined, scanEvery };
  const { state: doing, error } = lead.report.follow ?? {};
  const behind = podsBehind(state, follow);
  const usual = usualLag(follow);
  const lagSeconds = behind[0] ? usual * 2 ** Math.ceil(Math.log2(lagOf(behind[0]) / usual)) : usual;
  const working = error && doing !== 'needsScan' ? 'Failing' : doing === 'leading' ? 'Following' : 'Starting';
  const shown = followHold(state) ? 'Held' : working;
  return { lead: lead.name, state: shown, lagSeconds, podsBehind: behind.length || undefined, scanEvery };
}

/** Why the table's pods do not get its changes, or soon will not. */
export function followFinding(state: State): Finding | undefined {
  const { follow } = state.table.reload;
  if (!follow || !state.track.accepted) return undefined;
  const { state: doing, lead, lagSeconds = 0 } = followStatus(state) ?? {};
  const error = leadOf(state)?.report?.follow?.error;
  if (lacksKeeper(state)) {
    const cause = 'a partitioned table is followed by a keeper, and it has none that can scan the source';
    return no('FollowFailing', `The table's changes are not followed, so only its reloads bring new rows: ${cause}`);
  }
  if (doing === 'Failing') return no('FollowFailing', `pod ${lead} cannot follow changes: ${error?.message}`);
  const what = 'cannot merge its changes into its rows, and stops following when they fill its memory';
  const stuck = compactionFailing(state.pods, what);
  if (stuck) return stuck;
  const hold = followHold(state);
  if (hold) return no('FollowHeld', followHoldMessage(hold));
  const behind = podsBehind(state, follow);
  if (!behind[0]) return undefined;
  const cause = error ?? behind[0].report?.follow?.error;
  const lag = `${some(behind)} lags by up to ${formatDuration(lagSeconds * SECOND)}`;
  return no('Lagging', cause ? `${lag}: ${cause.message}` : lag);
}
