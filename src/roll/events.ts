// The Events that come from a table's status as a whole. A roll's own steps make theirs.
import { warnOfScanInWindow } from './inside-window.ts';
import type { TableEvent } from './observed.ts';
import type { Outcome } from './state.ts';
import { type Condition, KEPT, type Status } from './status.ts';
import { tallyOf } from './tally.ts';

// A roll's own failure has an Event already, and loading is no cause for one.
const ROUTINE = ['Serving', 'NoPods', 'Loading'];

// Pods that get no fresh data, or other data than the rest, and will not mend by themselves soon.
const STALE = ['Frozen', 'Diverged', 'FollowFailing', 'CompactionFailing'];

// The next restart of the job may lose the rows.
const UNKEPT = ['KeeperRefused', 'KeeperFailing'];

const warning = ({ reason, message }: Pick<TableEvent, 'reason' | 'message'>): TableEvent => ({
  type: 'Warning',
  reason,
  message,
});

/** What has changed for the worse. */
export function planEvents(outcome: Outcome, status: Status): TableEvent[] {
  const old = outcome.object.status;
  const changed = (type: string): Condition | undefined => {
    const [before, now] = [old, status].map((each) => each?.conditions?.find((condition) => condition.type === type));
    return before?.reason === now?.reason ? undefined : now;
  };
  const [held, ready, upToDate, kept] = ['Held', 'Ready', 'UpToDate', KEPT].map(changed);
  const events: TableEvent[] = [];
  if (held?.status === 'True') events.push({ type: 'Normal', reason: 'RollHeld', message: held.message });
  if (ready && !ROUTINE.includes(ready.reason) && !status.failures) events.push(warning(ready));
  if (upToDate && STALE.includes(upToDate.reason)) events.push(warning(upToDate));
  if (kept && UNKEPT.includes(kept.reason)) events.push(warning(kept));
  if (status.pods?.restartRequired && !old?.pods?.restartRequired && ready?.reason !== 'RestartRequired') {
    const { pod, why } = tallyOf(outcome).restartRequired[0] ?? {};
    events.push(warning({ reason: 'RestartRequired', message: `pod ${pod?.name} must be replaced: ${why}` }));
  }
  return [...events, ...warnOfScanInWindow(outcome)];
}
