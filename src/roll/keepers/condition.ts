// The condition `Kept`. A managed keeper counts in no other, since a job is well without it.
import { type Finding, no, yes } from '../finding.ts';
import type { Pod } from '../pod.ts';
import { servingOf } from '../standing.ts';
import type { Outcome, State } from '../state.ts';
import { isResting } from './need.ts';
import { isManaged } from './pods.ts';
import { isDistrusted } from './workers.ts';

/** Undefined if the table needs no managed keeper. */
export function kept({ keeperNeed, active, pods, keeperRefusal }: Outcome): Finding | undefined {
  if (!keeperNeed || !active) return undefined;
  const keepers = pods
    .filter(isManaged)
    .sort((a, b) => Number(a.view.managed === 'retiring') - Number(b.view.managed === 'retiring'));
  const holder = keepers.find((pod) => pod.contact !== 'unreachable' && servingOf(active, pod));
  if (holder) return keeping(active, holder, keeperRefusal);
  if (keeperRefusal) return no('KeeperRefused', keeperRefusal);
  return keepers[0]
    ? whyEmpty(keepers[0])
    : no('Starting', 'Its keeper has no pod yet. It gets one once a pod has loaded the table');
}

function keeping(state: State, pod: Pod, refusal: string | undefined): Finding {
  const holds = `pod ${pod.name} holds the rows`;
  const error = pod.report?.keeper?.error;
  if (refusal) return yes('KeeperRefused', `${holds}, and cannot be replaced. ${refusal}`);
  if (isResting(state)) return yes('Resting', `${holds}. No job has the table, so it is not reloaded`);
  if (error) return yes('CopiesOnly', `${holds}, and does not scan until it can read the source: ${error.message}`);
  if (!isDistrusted(state, pod)) return yes('Keeping', holds);
  const cause =
    "a job's pod could not copy from it, or it lacked the memory for a scan, or could not take the lead over";
  return yes('CopiesOnly', `${holds}, and does not scan for a day, since ${cause}`);
}

function whyEmpty({ name, contact, report, work, view }: Pod): Finding {
  if (!view.grant) return no('KeeperFailing', `pod ${name} got no sidecar, so the webhook does not see its namespace`);
  if (contact === 'unreachable')
    return no('KeeperFailing', `pod ${name}: the operator gets no answer from the sidecar's status port`);
  const error = work?.error ?? report?.keeper?.error;
  if (error) return no('KeeperFailing', `pod ${name}: ${error.message}`);
  return no('Starting', `pod ${name} has yet to ${contact === 'unstarted' ? 'start' : 'get the rows'}`);
}
