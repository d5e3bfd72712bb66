import { isManaged } from './keepers/pods.ts';
import { isReachable, needsRows, type Pod } from './pod.ts';
import { isCurrent, isDiverged } from './standing.ts';
import type { Outcome, State } from './state.ts';
import { whyMustRestart } from './track-for.ts';

/** The pods that the status counts, and that its conditions speak of. Managed keepers have a condition of their own. */
export interface Tally {
  all: Pod[];
  frozen: Pod[];
  ready: Pod[];
  current: Pod[];
  unreachable: Pod[];
  diverged: Pod[];
  older: Pod[];
  restartRequired: { pod: Pod; why: string }[];
}

/** The track of the table's spec. If that is invalid, the active one. */
export function stateOfSpec({ wanted, states, active }: Outcome): State | undefined {
  return wanted ? states[0] : active;
}

export function tallyOf(outcome: Outcome): Tally {
  const counted = (pods: Pod[]): Pod[] => pods.filter((pod) => !isManaged(pod));
  const pods = counted(outcome.pods);
  const own = stateOfSpec(outcome);
  const serves = (pod: Pod): boolean => isReachable(pod) && !needsRows(pod) && !!pod.report?.shape && !pod.report.error;
  return {
    all: pods,
    frozen: counted(outcome.frozen),
    ready: pods.filter((pod) => pod.view.older?.serves ?? serves(pod)),
    current: own ? pods.filter((pod) => pod.serving?.specHash === own.table.specHash && isCurrent(own, pod)) : [],
    unreachable: pods.filter(({ contact }) => contact === 'unreachable'),
    diverged: outcome.states.flatMap((state) => counted(state.pods).filter((pod) => isDiverged(state, pod))),
    older: pods.filter(({ contact }) => contact === 'older'),
    restartRequired: pods.flatMap((pod) => {
      const why = own && whyMustRestart(pod, own);
      return why ? [{ pod, why }] : [];
    }),
  };
}
