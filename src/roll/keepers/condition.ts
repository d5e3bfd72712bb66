// The condition `Kept`. A managed keeper counts in no other, since a job is well without it.
import { isKeptWhole } from '../../table/table.ts';
import { type Finding, no, yes } from '../finding.ts';
import type { Pod } from '../pod.ts';
import { fullHolders, isCurrent, servingOf } from '../standing.ts';
import { acceptedRoll, type Outcome, type State } from '../state.ts';
import { keptCondition } from '../status.ts';
import { isResting } from './need.ts';
import { isManaged } from './pods.ts';
import { isDistrusted } from './workers.ts';

const DISTRUSTED =
  "does not scan for a day, since a job's pod could not copy from it, or it failed in a scan or in taking the lead over";

/** Undefined if the table needs no managed keeper. */
export function kept({ keeperNeed, active, pods, keeperRefusal }: Outcome): Finding | undefined {
  if (!keeperNeed || !active) return undefined;
  const keepers = pods
    .filter(isManaged)
    .sort((a, b) => Number(a.view.managed === 'retiring') - Number(b.view.managed === 'retiring'));
  const ofShares = isKeptWhole(active.table);
  // A keeper that is behind a partitioned table's pods cannot catch up by a copy from them.
  const canCatchUp = !ofShares || fullHolders(active).length > 0;
  const holder = keepers.find(
    (pod) => canCatchUp && pod.contact !== 'unreachable' && servingOf(active, pod) && !cannotCopy(active, pod),
  );
  if (holder) return keeping(active, holder, keeperRefusal);
  if (keeperRefusal) return no('KeeperRefused', keeperRefusal);
  if (keepers[0]) return whyNotHeld(active, keepers[0]);
  return no('Starting', `Its keeper has no pod yet${ofShares ? '' : '. It gets one once a pod has loaded the table'}`);
}

/** One failed copy is routine, since a roll may replace the rows in mid-copy. */
function cannotCopy(state: State, pod: Pod): boolean {
  return !isCurrent(state, pod) && pod.work?.roll === acceptedRoll(state) && pod.work.attempt > 1;
}

function keeping(state: State, pod: Pod, refusal: string | undefined): Finding {
  const holds = `pod ${pod.name} holds the rows`;
  const error = pod.report?.keeper?.error;
  if (refusal) return yes('KeeperRefused', `${holds}, and cannot be replaced. ${refusal}`);
  if (isResting(state)) return yes('Resting', `${holds}. No job has the table, so it is not reloaded`);
  if (error) return yes('CopiesOnly', `${holds}, and does not scan until it can read the source: ${error.message}`);
  if (!isDistrusted(state, pod)) return yes('Keeping', holds);
  return yes('CopiesOnly', `${holds}, and ${DISTRUSTED}`);
}

function whyNotHeld(state: State, pod: Pod): Finding {
  const { name, contact, report, work, view } = pod;
  if (!view.grant) return no('KeeperFailing', `pod ${name} got no sidecar, so the webhook does not see its namespace`);
  if (contact === 'unreachable')
    return no('KeeperFailing', `pod ${name}: the operator gets no answer from the sidecar's status port`);
  if (isKeptWhole(state.table) && fullHolders(state).length === 0) {
    const cause = isDistrusted(state, pod) ? `it ${DISTRUSTED}` : report?.keeper?.error?.message;
    if (cause) return no('KeeperFailing', `Each pod scans for its own shares, for want of pod ${name}: ${cause}`);
  }
  // If no pod has the rows, this one must scan, and so it must reach the source.
  const error = cannotCopy(state, pod) ? work?.error : state.track.accepted ? undefined : report?.keeper?.error;
  if (error) return no('KeeperFailing', `pod ${name}: ${error.message}`);
  // While a further try runs, the report has no error, and the last one still stands.
  const standing = keptCondition(state.object.status);
  if (standing?.reason === 'KeeperFailing' && cannotCopy(state, pod)) return no(standing.reason, standing.message);
  return no('Starting', `pod ${name} has yet to ${contact === 'unstarted' ? 'start' : 'get the rows'}`);
}
