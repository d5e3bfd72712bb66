// The status: the tracks themselves, and what users see of them. No decision is made from the part that users see.
import { formatInstant, type Millis, optionalInstant } from '../base/units.ts';
import { conditionsOf } from './conditions.ts';
import { dueRolls } from './due.ts';
import { followHold, followStatus } from './follow/lag.ts';
import { isKeeper, isManaged } from './keepers/pods.ts';
import { keeperLostAt } from './keepers/waits.ts';
import { startOf } from './may-start.ts';
import { earlierVersions } from './pin.ts';
import { isScanning } from './pod.ts';
import type { ScanUsage } from './references.ts';
import { newestStates, type Outcome, type State } from './state.ts';
import type { Progress, Status } from './status.ts';
import { tallyOf } from './tally.ts';

export function statusOf(outcome: Outcome): Status {
  const { object, states, active } = outcome;
  const tally = tallyOf(outcome);
  const pods = {
    total: tally.all.length,
    ready: tally.ready.length,
    current: tally.current.length,
    unreachable: tally.unreachable.length,
    restartRequired: tally.restartRequired.length,
    frozen: tally.frozen.length || undefined,
    diverged: tally.diverged.length || undefined,
    keepers: tally.all.filter(isKeeper).length || undefined,
    older: tally.older.length || undefined,
  };
  const cohorts = states
    .filter(({ role }) => role === 'cohort')
    .map((state) => ({
      specHash: state.table.specHash,
      pods: state.pods.filter((pod) => !isManaged(pod)).length,
      ...progressOf(state),
    }));
  return {
    observedGeneration: object.metadata.generation,
    conditions: conditionsOf(outcome, tally),
    source: active?.table.source.kind,
    policy: active?.table.cache.policy,
    pods,
    readyPods: `${pods.ready}/${pods.total}`,
    nextReloadTime: optionalInstant(nextReload(outcome)),
    heldUntil: optionalInstant([...states.map(({ hold }) => hold), ...states.map(followHold)].find(Boolean)?.until),
    ...(active && newestProgress(outcome, active)),
    revision: active?.track.revision,
    snapshots: active && earlierVersions(active),
    cohorts: cohorts.length > 0 ? cohorts : undefined,
    ...scanUsage(outcome),
    keeperLostAt: optionalInstant(keeperLostAt(outcome)),
    jobEndedAt: optionalInstant(outcome.keeperNeed?.jobEndedAt),
    tracks: states.length > 0 ? states.map(({ track }) => track) : undefined,
  };
}

function progressOf(state: State): Progress {
  const { accepted, roll, failure, lastRoll, handledRequest, spec, verifiedSpec } = state.track;
  const { specHash } = state.table;
  return {
    rows: accepted?.rows,
    bytes: accepted?.bytes,
    asOf: accepted?.asOf,
    servedFrom: accepted?.servedFrom,
    verifiedAt: accepted?.confirmedAt,
    lastReloadTime: lastRoll?.endedAt,
    lastReloadDuration: lastRoll?.took,
    lastHandledReloadAt: handledRequest,
    roll: roll && { ...roll, specHash },
    accepted: accepted && { roll: accepted.roll, snapshot: accepted.snapshot },
    follow: followStatus(state),
    failures: failure && [{ ...failure, specHash }],
    activeSpec: verifiedSpec ?? spec,
  };
}

/** The active track's progress, with the roll and the failure of a newer spec that is being tried. */
function newestProgress(outcome: Outcome, active: State): Progress {
  const all = newestStates(outcome).map(progressOf);
  const own = all.at(-1) ?? progressOf(active);
  const failures = all.flatMap((each) => each.failures ?? []);
  const bothHandled = all.every((each) => each.lastHandledReloadAt === own.lastHandledReloadAt);
  return {
    ...own,
    roll: all.find(({ roll }) => roll)?.roll,
    failures: failures.length > 0 ? failures : undefined,
    lastHandledReloadAt: (bothHandled ? own : outcome.object.status)?.lastHandledReloadAt,
  };
}

function scanUsage({ pods, freeScans, states, object, now }: Outcome): ScanUsage {
  if (!Number.isFinite(freeScans)) return {};
  // A table that has just had a turn goes to the back.
  const since = pods.some(({ assigned }) => assigned?.kind === 'scan') ? undefined : object.status?.scanWaitingSince;
  return {
    scans: pods.filter(isScanning).length || undefined,
    scanWaitingSince: states.some(({ wantsScan }) => wantsScan) ? (since ?? formatInstant(now)) : undefined,
  };
}

function nextReload(outcome: Outcome): Millis | undefined {
  const newest = newestStates(outcome);
  const rolling = newest.some(({ track }) => track.roll);
  const starts = newest.flatMap((state) => {
    const { hold, now } = state;
    const dues = rolling ? [] : dueRolls(state);
    // If no roll is due yet, the hold is on the copies of an earlier roll.
    const ofCopies = dues.every(({ at = now }) => at > now) ? hold?.until : undefined;
    return [...dues.map((due) => startOf(state, due).at), ofCopies].filter((at) => at !== undefined);
  });
  return starts.length > 0 ? Math.min(...starts) : undefined;
}
