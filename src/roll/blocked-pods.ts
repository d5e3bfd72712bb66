import type { Plan } from './observed.ts';
import { isReachable, needsRows, type Pod } from './pod.ts';
import type { Status } from './status.ts';

/** The pods that cannot start for lack of this table, each with the cause. A load that is merely long is no cause. */
export function blockedPods(pods: Pod[], status: Status): Plan['blocked'] {
  const [ready, held] = ['Ready', 'Held'].map((type) => status.conditions?.find((each) => each.type === type));
  const ofTable = [
    ready?.status === 'False' && !['Loading', 'PodUnreachable'].includes(ready.reason) ? ready : undefined,
    held && ['SourceBusy', 'WaitingForMemory'].includes(held.reason) ? held : undefined,
  ].find(Boolean);
  return pods.flatMap((pod) => {
    if (!needsRows(pod) || !isReachable(pod) || !pod.view.report) return [];
    const cause = pod.report?.error ?? pod.work?.error ?? ofTable;
    return cause ? { pod: pod.name, reason: cause.reason, message: cause.message } : [];
  });
}
