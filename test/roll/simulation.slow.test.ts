import assert from 'node:assert/strict';
import { test } from 'node:test';
import { digestOf } from '../../src/protocol/snapshot-id.ts';
import { Fleet, specWith } from './fleet.ts';
import { simulate } from './simulation.ts';

const MODES = ['replicated', 'followed', 'partitioned'];

const small = (seed) => ({ seed, pods: 2 + (seed % 13), limit: 1 + (seed % 4), seconds: 1500, trouble: 0.5 });

/** The usual ones end with seeds that have found faults. */
function seeds() {
  const { SEED = 1, SEEDS } = process.env;
  const first = (length) => Array.from({ length }, (_, i) => Number(SEED) + i);
  return SEEDS ? first(Number(SEEDS)) : [...first(6), 50, 64, 70, 84, 98];
}

test('small fleets, where trouble often hits the first pod, the lead or the only peer, never break a rule', async (t) => {
  const seen = new Set();
  for (const seed of seeds()) {
    await t.test(`seed ${seed}`, () => {
      const run = simulate({ ...small(seed), mode: MODES[seed % MODES.length] });
      for (const state of [...run.seen, ...run.fleet.events.map(({ reason }) => reason)]) seen.add(state);
    });
  }
  for (const state of [
    'RollFailed',
    'cohorts',
    'Pinned',
    'Resync',
    'keeperLostAt',
    'False Diverged',
    'False FollowFailing',
    'False FollowHeld',
  ])
    assert.ok(seen.has(state), state);
});

test('nor do those of a partitioned table whose keeper comes and goes', async (t) => {
  for (const seed of process.env.SEEDS ? seeds() : [1, 2, 3])
    await t.test(`seed ${seed}`, () => assert.ok(simulate({ ...small(seed), mode: 'kept' }).fleet.copies.length > 0));
});

test('the check of ids fails if a copy keeps its old rows or skips a change set, or a restore drops the changes', () => {
  const faults = [
    ['replicated', { copy: (sent, own) => ({ ...sent, content: own?.content ?? sent.content }) }],
    ['followed', { copy: (sent) => ({ ...sent, sets: sent.sets && sent.sets - 1 }) }],
    ['followed', { restore: (kept) => ({ ...kept, content: digestOf(kept.snapshot) }) }],
  ];
  for (const [mode, spoil] of faults) {
    // Not every run has a pin of a version with changes.
    const runs = () => [1, 2, 3, 4, 5].map((seed) => simulate({ ...small(seed), mode, spoil }));
    assert.throws(runs, /names different rows|other rows is not counted/);
  }
});

test('the rounds of copies grow with the logarithm of the pods', () => {
  const rounds = (pods, maxConcurrent) => {
    const fleet = new Fleet(specWith({ reload: { maxConcurrent } }), pods).settle();
    assert.equal(fleet.scans.length, 1);
    return new Set(fleet.copies.map(({ at }) => at)).size;
  };
  assert.deepEqual(
    [9, 81, 729].map((pods) => rounds(pods, '100%')),
    [2, 4, 6],
  );
  assert.deepEqual(
    [9, 81, 729].map((pods) => rounds(pods, '25%')),
    [4, 6, 8],
  );
});
