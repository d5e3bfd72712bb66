import { compactionFailing, type Finding, no, some, yes } from './finding.ts';
import { followFinding } from './follow/lag.ts';
import { pinned } from './pin.ts';
import type { Outcome } from './state.ts';
import { stateOfSpec, type Tally } from './tally.ts';

type Check = (outcome: Outcome, tally: Tally) => Finding | undefined;

const olderSidecar: Check = (_, { older }) => {
  // A pod that stays behind needs its user more than one that is about to be upgraded.
  const pods = older.toSorted((a, b) => Number(a.view.older?.upgrading) - Number(b.view.older?.upgrading));
  const advice = pods[0]?.view.older?.advice;
  if (advice === undefined) return undefined;
  return no('OlderSidecar', `${some(pods)} has a sidecar of another release, and is not reloaded. ${advice}`);
};

const frozen: Check = (_, { frozen }) =>
  frozen.length === 0
    ? undefined
    : no('Frozen', `${some(frozen)} is on too old a spec to be reloaded, and keeps its rows until it is replaced`);

const cohortFailing: Check = ({ states }) => {
  const { pods = [], track } = states.find(({ role, track }) => role === 'cohort' && track.failure) ?? {};
  const why = track?.failure?.message;
  return why ? no('CohortFailing', `${some(pods)} is on an older spec, whose reloads fail: ${why}`) : undefined;
};

const restartRequired: Check = (_, { restartRequired: [first, ...others] }) => {
  if (!first) return undefined;
  const pods = some([first, ...others].map(({ pod }) => pod));
  const meanwhile = first.pod.view.grant ? '. Until then it is reloaded with the spec that it has' : '';
  return no('RestartRequired', `${pods} must be replaced to take the spec: ${first.why}${meanwhile}`);
};

const rolling: Check = (outcome, { all }) => {
  const specHash = stateOfSpec(outcome)?.table.specHash;
  const older = all.filter(({ serving }) => serving && serving.specHash !== specHash);
  if (older.length === 0) return undefined;
  const error = older.find(({ work }) => work?.state === 'failed')?.work?.error;
  return no('Rolling', `${some(older)} has yet to take the spec${error ? `: ${error.message}` : ''}`);
};

const diverged: Check = (_, { diverged }) =>
  diverged.length === 0
    ? undefined
    : no(
        'Diverged',
        `${some(diverged)} scanned by itself or missed changes, and has other rows. It copies again when it can`,
      );

const notFollowing: Check = ({ states }) => states.map(followFinding).find(Boolean);

/** If a table is not followed, only an edit of `cache.storage` causes a compaction. */
const notMoved: Check = (_, { all }) => compactionFailing(all, 'cannot move its rows to cache.storage');

/** The gravest first. */
const CHECKS: Check[] = [
  pinned,
  olderSidecar,
  frozen,
  cohortFailing,
  restartRequired,
  rolling,
  diverged,
  notFollowing,
  notMoved,
];

export function upToDate(outcome: Outcome, tally: Tally): Finding {
  for (const check of CHECKS) {
    const finding = check(outcome, tally);
    if (finding) return finding;
  }
  return yes('UpToDate', 'No pod is on an older spec');
}
