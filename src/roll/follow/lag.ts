// What the status says of a table that follows changes.
import { formatDuration, SECOND } from '../../base/units.ts';
import type { Follow } from '../../table/follow.ts';
import { type Finding, no, some } from '../finding.ts';
import { isReachable, type Pod } from '../pod.ts';
import type { State } from '../state.ts';
import type { Progress } from '../status.ts';
import { followGate, leadOf } from './lead.ts';

/** In seconds: a lag up to this is no more than the time between two questions, and a busy moment. */
function usualLag({ every }: Follow): number {
  return Math.ceil((2 * every) / SECOND) + 3;
}

const lagOf = ({ report }: Pod): number => report?.follow?.lagSeconds ?? 0;

function podsBehind({ pods }: State, follow: Follow): Pod[] {
  return pods.filter((pod) => isReachable(pod) && lagOf(pod) > usualLag(follow)).sort((a, b) => lagOf(b) - lagOf(a));
}

export function followStatus(state: State): Progress['follow'] {
  const { follow } = state.table.reload;
  const lead = leadOf(state);
  if (!follow || !lead?.report) return follow && { lead: state.track.lead };
  const { state: doing, error } = lead.report.follow ?? {};
  const behind = podsBehind(state, follow);
  const usual = usualLag(follow);
  const lagSeconds = behind[0] ? usual * 2 ** Math.ceil(Math.log2(lagOf(behind[0]) / usual)) : usual;
  const working = error && doing !== 'needsScan' ? 'Failing' : doing === 'leading' ? 'Following' : 'Starting';
  const held = !followGate(state, follow).go;
  return { lead: lead.name, state: held ? 'Held' : working, lagSeconds, podsBehind: behind.length || undefined };
}

/** Why the table's pods do not get its changes, or soon will not. A hold that the user has asked for is no such cause. */
export function followFinding(state: State): Finding | undefined {
  const { follow } = state.table.reload;
  if (!follow || !state.track.accepted) return undefined;
  const { state: doing, lead, lagSeconds = 0 } = followStatus(state) ?? {};
  const error = leadOf(state)?.report?.follow?.error;
  if (doing === 'Failing') return no('FollowFailing', `pod ${lead} cannot follow changes: ${error?.message}`);
  const stuck = state.pods.filter((pod) => isReachable(pod) && pod.report?.follow?.compactionError);
  if (stuck[0]) {
    const what = 'cannot merge its changes into its rows, and stops following when they fill its memory';
    return no('CompactionFailing', `${some(stuck)} ${what}: ${stuck[0].report?.follow?.compactionError?.message}`);
  }
  const behind = doing === 'Held' ? [] : podsBehind(state, follow);
  if (!behind[0]) return undefined;
  const cause = error ?? behind[0].report?.follow?.error;
  const lag = `${some(behind)} lags by up to ${formatDuration(lagSeconds * SECOND)}`;
  return no('Lagging', cause ? `${lag}: ${cause.message}` : lag);
}
