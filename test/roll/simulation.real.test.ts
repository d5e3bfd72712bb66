import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Fleet, specWith } from './fleet.ts';
import { simulate } from './simulation.ts';

// A followed table's rolls are those of any replicated one, so that mode is left to the small fleets.
for (const mode of ['followed', 'partitioned']) {
  test(`1,000 pods of a ${mode} table that join, leave, crash and fall silent, under edits and pins, never break a rule`, () => {
    const { fleet, seen } = simulate({ seed: 1, mode, pods: 1000, limit: 250, seconds: 660, trouble: 1 });
    assert.ok(fleet.count('RollStarted') >= 4 && fleet.count('RollHeld') >= 1);
    for (const state of ['cohorts', 'keepers']) assert.ok(seen.has(state), state);
    if (mode === 'partitioned') return assert.deepEqual(fleet.copies, []);
    assert.ok(
      fleet.scans.length < 1.5 * fleet.count('RollStarted') && fleet.copies.length > 2000,
      `${fleet.scans.length} scans`,
    );
    assert.ok(seen.has('Pinned'));
  });
}

test('nor do 1,000 pods that copy their shares from a keeper, whose order stays small', () => {
  const { fleet, seen } = simulate({ seed: 1, mode: 'kept', pods: 1000, limit: 250, seconds: 660, trouble: 0.2 });
  const byKeepers = fleet.scans.filter(({ keeper }) => keeper);
  assert.ok(byKeepers.length >= 2 && byKeepers.length <= fleet.count('RollStarted'), `${byKeepers.length} scans`);
  assert.ok(fleet.copies.length > 1000 && seen.has('keepers'), `${fleet.copies.length} copies`);
});

test('a start and a roll of 1,000 pods with shares cost one scan each, and then nothing is written', () => {
  const fleet = new Fleet(specWith({ cache: { policy: 'ALL', partitioned: true, maxDisk: '1Gi' } }), 1, {
    keeper: true,
  });
  fleet.edit({ reload: { maxConcurrent: '10%' } });
  fleet.join(1000);
  for (const pod of fleet.sidecars) pod.claim(1000);
  assert.equal(fleet.settle().scans.length, 1);
  const { patches, statusWrites } = fleet.reloadWith(2).settle();
  assert.deepEqual([fleet.scans.length, fleet.copies.length, fleet.contents.length], [2, 2000, 1]);
  assert.deepEqual([fleet.run(30).patches, fleet.statusWrites], [patches, statusWrites]);
});
