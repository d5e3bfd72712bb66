import { formatInstant, type Millis } from '../base/units.ts';
import { isReachable, type Pod } from './pod.ts';
import type { Condition } from './status.ts';

/** A condition without its name and times. */
export interface Finding {
  holds: boolean;
  reason: string;
  message: string;
}

export function some(pods: Pod[]): string {
  return `pod ${pods[0]?.name}${pods.length > 1 ? ` (and ${pods.length - 1} more)` : ''}`;
}

export function yes(reason: string, message: string): Finding {
  return { holds: true, reason, message };
}

export function no(reason: string, message: string): Finding {
  return { holds: false, reason, message };
}

/** `what` is what a pod cannot do while its compactions fail. */
export function compactionFailing(pods: Pod[], what: string): Finding | undefined {
  const stuck = pods.filter((pod) => isReachable(pod) && pod.report?.compactionError);
  const error = stuck[0]?.report?.compactionError;
  return error && no('CompactionFailing', `${some(stuck)} ${what}: ${error.message}`);
}

/** It keeps the time of the condition that stands, where that has the same status. */
export function conditionOf(
  type: string,
  { holds, reason, message }: Finding,
  standing: Condition[] | undefined,
  observedGeneration: number,
  now: Millis,
): Condition {
  const status = holds ? 'True' : 'False';
  const old = standing?.find((condition) => condition.type === type && condition.status === status);
  const lastTransitionTime = old?.lastTransitionTime ?? formatInstant(now - (now % 1000));
  return { type, status, reason, message, lastTransitionTime, observedGeneration };
}
