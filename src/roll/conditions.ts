import { conditionOf, type Finding, no, some, yes } from './finding.ts';
import { followHold, followHoldMessage } from './follow/lag.ts';
import { holdMessage } from './gate.ts';
import { kept } from './keepers/condition.ts';
import { pinUnavailable } from './pin.ts';
import { isLoading, isReachable } from './pod.ts';
import { isCurrent, servingOf } from './standing.ts';
import { acceptedRoll, newestStates, type Outcome } from './state.ts';
import { type Condition, KEPT } from './status.ts';
import { stateOfSpec, type Tally } from './tally.ts';
import { whyMustRestart } from './track-for.ts';
import { isBeingTried, verified } from './trial.ts';
import { upToDate } from './up-to-date.ts';

export function conditionsOf(outcome: Outcome, tally: Tally): Condition[] {
  const { object, invalid, now } = outcome;
  const own = stateOfSpec(outcome);
  // A missing source may be applied in a moment, so it is no reason for a tool to give up.
  const unusable = invalid === undefined ? undefined : no(object.unresolved ? 'SourceMissing' : 'InvalidSpec', invalid);
  const findings = {
    Ready: unusable ?? notReady(outcome, tally) ?? ready(outcome, tally),
    Reconciling: reconciling(outcome),
    Held: held(outcome),
    Stalled: invalid && !object.unresolved ? yes('InvalidSpec', invalid) : no('ValidSpec', 'The spec is valid'),
    Verified: unusable ?? verified(own as NonNullable<typeof own>),
    UpToDate: upToDate(outcome, tally),
    [KEPT]: kept(outcome),
  };
  return Object.entries(findings).flatMap(([type, finding]) =>
    finding ? conditionOf(type, finding, object.status?.conditions, object.metadata.generation, now) : [],
  );
}

function notReady(outcome: Outcome, tally: Tally): Finding | undefined {
  const { active } = outcome;
  const { all: pods, frozen } = tally;
  const failure = newestStates(outcome).find(({ track }) => track.failure)?.track.failure;
  if (failure) return no(failure.reason, failure.message);
  const unavailable = active && pinUnavailable(active);
  if (unavailable) return unavailable;
  if (tally.unreachable.length > 0) {
    const cause = "the operator gets no answer from the sidecar's status port";
    return no('PodUnreachable', `${some(tally.unreachable)}: ${cause}`);
  }
  const served = new Set(tally.ready);
  const rest = pods.filter((pod) => (isReachable(pod) || pod.contact === 'older') && !served.has(pod));
  for (const pod of rest) {
    const error = pod.report?.error ?? pod.work?.error;
    if (error) return no(error.reason, `pod ${pod.name}: ${error.message}`);
  }
  const stuck = tally.restartRequired.filter(
    ({ pod }) => !served.has(pod) && (!pod.view.grant || frozen.some(({ name }) => name === pod.name)),
  );
  if (stuck[0]) return no('RestartRequired', `${some(stuck.map(({ pod }) => pod))} must be replaced: ${stuck[0].why}`);
  return rest.length > 0 ? no('Loading', `${some(rest)} must still load the table`) : undefined;
}

function ready({ active }: Outcome, { ready, restartRequired }: Tally): Finding {
  if (ready.length === 0) return yes('NoPods', 'No started pod has this table');
  const [stuck] = restartRequired;
  if (stuck) {
    const pods = some(restartRequired.map(({ pod }) => pod));
    return yes('RestartRequired', `${pods} must be replaced to take the spec: ${stuck.why}`);
  }
  // A claim that has failed is dropped, and its pod is not behind for that.
  const behind = ready.filter(
    (pod) =>
      active && pod.work?.roll === acceptedRoll(active) && pod.work.state === 'failed' && !isCurrent(active, pod),
  );
  if (behind[0]) return yes('PodBehind', `${some(behind)} could not reload: ${behind[0].work?.error?.message}`);
  return yes('Serving', 'Every started pod serves the table');
}

// Tools read Reconciling as "wait for it", so it is false for a spec that is held, has failed, or has no pod to try it.
function reconciling(outcome: Outcome): Finding {
  const own = outcome.wanted && stateOfSpec(outcome);
  const settled = no('Settled', 'No changed spec is rolling');
  if (!own) return settled;
  const { track, table, pods } = own;
  const takesSettings = pods.some((pod) => {
    const specHash = pod.contact === 'answering' ? servingOf(own, pod)?.specHash : undefined;
    return specHash !== undefined && specHash !== table.specHash && !whyMustRestart(pod, own);
  });
  const isHeld = outcome.states.some(({ hold }) => hold);
  const rolls = (isBeingTried(own) || track.roll?.reason === 'SpecChanged') && !track.failure && !isHeld;
  return takesSettings || rolls ? yes('SpecChanged', 'A changed spec is rolling') : settled;
}

function held({ states, pods }: Outcome): Finding {
  const hold = states.find((state) => state.hold)?.hold;
  if (hold) return yes(hold.reason, holdMessage(hold));
  if (states.some(({ wantsScan }) => wantsScan))
    return yes('SourceBusy', "A scan waits for its turn under its DimensionSource's maxConcurrentScans");
  const waiting = pods.find((pod) => isLoading(pod) && pod.report?.task?.waiting);
  if (waiting) return yes('WaitingForMemory', `pod ${waiting.name}: ${waiting.report?.task?.waiting}`);
  const ofChanges = states.map(followHold).find(Boolean);
  return ofChanges ? yes(ofChanges.reason, followHoldMessage(ofChanges)) : no('NotHeld', 'No roll waits');
}
