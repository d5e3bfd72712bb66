// What the plan tells the maker of keepers: whether to give the table one, and which of the old ones may go.

import type { Millis } from '../../base/units.ts';
import { isKeptWhole } from '../../table/table.ts';
import { followHold } from '../follow/lag.ts';
import { workingLead } from '../follow/lead.ts';
import type { KeeperPlan } from '../observed.ts';
import { isLoading, isUnheard, type Pod, senderOf } from '../pod.ts';
import { holders } from '../standing.ts';
import { newestStates, type Outcome, type State } from '../state.ts';
import { stateOfSpec } from '../tally.ts';
import { canTake } from '../track-for.ts';
import { isResting, needsKeeper } from './need.ts';
import { heirsOf, nextInheritance } from './orders.ts';
import { hasReachedSource, isJob, isManaged } from './pods.ts';
import { FIRST_LOAD_TIMEOUT } from './waits.ts';
import { isDistrusted } from './workers.ts';

export function keeperPlan(outcome: Outcome): KeeperPlan {
  const managed = outcome.pods.filter(isManaged);
  const newest = stateOfSpec(outcome);
  const names = (pods: Pod[]): string[] => pods.map(({ name }) => name);
  return {
    wanted: whenWanted(outcome),
    spare: names(managed.filter((pod) => pod.view.managed === 'retiring' && !isNeeded(outcome, pod))),
    unfit: names(managed.filter((pod) => newest && !canTake(pod, newest))),
  };
}

/** When a table's first load is no longer waited for. */
export function firstLoadDeadlines({ keeperNeed, pods, active }: Outcome): Millis[] {
  return keeperNeed && !active?.track.accepted ? pods.map(deadlineOf) : [];
}

const deadlineOf = ({ view }: Pod): Millis => (view.createdAt ?? 0) + FIRST_LOAD_TIMEOUT;

/** A keeper is sized by the table's rows and placed by its server. So it waits while a load is about to tell those. */
function whenWanted(outcome: Outcome): KeeperPlan['wanted'] {
  const { keeperNeed, states, active, wanted, now } = outcome;
  if (!keeperNeed) return undefined;
  // A partitioned table's first load is its keeper's.
  if (newestStates(outcome).some(({ table }) => isKeptWhole(table))) return 'now';
  if (active?.table.mode !== 'replicated') return undefined;
  if (active.track.accepted) return states.some(isAboutToBeTried) ? 'soon' : 'now';
  const isOnFirstLoad = !active.track.failure && active.pods.some((pod) => isJob(pod) && now < deadlineOf(pod));
  if (isOnFirstLoad) return 'soon';
  return wanted?.spec.keeper?.enabled ? 'now' : undefined;
}

function isAboutToBeTried(state: State): boolean {
  const { role, track, gate, allPods, now } = state;
  if (role !== 'trial' || track.failure || !gate.go || isResting(state)) return false;
  if (track.roll) return now < Date.parse(track.roll.startedAt) + FIRST_LOAD_TIMEOUT;
  const mayTry = (pod: Pod): boolean => pod.contact === 'answering' && pod.serving !== undefined && canTake(pod, state);
  return allPods.some((pod) => mayTry(pod) && !pod.report?.keeper?.error);
}

/** Whether a retiring keeper has something that no heir has yet: the rows, their history, or a working stream. */
function isNeeded({ pods, states, active }: Outcome, pod: Pod): boolean {
  const goesFirst = states.some(({ track: { roll } }) => roll?.phase === 'FirstPod' && roll.firstPod === pod.name);
  if (goesFirst || pods.some((each) => isLoading(each) && senderOf(each) === pod.name && isJob(each))) return true;
  if (!active || !(needsKeeper(active) || pods.some(isJob))) return false;
  if (isUnheard(pod)) return true;
  // A keeper that a roll has yet to reach may still have the history.
  if (!holders(active).some(({ name }) => name === pod.name)) return active.track.roll !== undefined && !!pod.serving;
  const heirs = heirsOf(active);
  if (heirs.length === 0) return needsKeeper(active) || active.track.roll !== undefined;
  return !heirs.some((heir) => !awaitsHistory(active, heir) && !awaitsStream(active, pod, heir));
}

function awaitsHistory(state: State, heir: Pod): boolean {
  return !heir.report?.keeper?.cannotInherit && nextInheritance(state, heir) !== undefined;
}

/** A table whose source fails, or whose changes are held, has no stream to hand over, and so holds nothing up. */
function awaitsStream(state: State, old: Pod, heir: Pod): boolean {
  if (workingLead(state)?.name !== old.name || followHold(state) || state.track.failure) return false;
  const cannotReach = heir.report?.keeper?.error !== undefined && !hasReachedSource(heir, state);
  return !cannotReach && !isDistrusted(state, heir);
}
