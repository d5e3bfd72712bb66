// The kubelet evicts a pod that passes its ephemeral-storage limit, so no edit may lead a running pod there.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MiB } from '../../src/base/units.ts';
import { settled } from './fleet.ts';

const onDisk = (maxDisk) => ({ cache: { policy: 'ALL', storage: 'Disk', maxDisk } });
const RESTART = /must be replaced to take the spec: its ephemeral-storage limit is too low/;

/** Two pods. The first has the room for a maxDisk of 100Mi, and the second has no limit. */
function fleetWith(changes) {
  const fleet = settled(changes, 2);
  fleet.sidecars[0].grant.diskRoom = 375 * MiB;
  return fleet;
}

const heldIn = (fleet) =>
  fleet.sidecars.map(({ table: { cache } }) => `${cache.storage} ${(cache.maxDisk ?? 0) / MiB}`);

test('a pod takes storage: Disk if its limit has the room, and otherwise stays in memory and is reloaded as before', () => {
  const fleet = fleetWith();
  fleet.edit(onDisk('101Mi'));
  assert.match(fleet.run(60).message('UpToDate'), RESTART);
  Object.assign(fleet, { version: 2 }).request('now');
  assert.deepEqual(heldIn(fleet.run(60)), ['Memory 0', 'Disk 101']);
  assert.ok(fleet.contents.every((content) => content.endsWith('2')));

  fleet.edit(onDisk('100Mi'));
  assert.deepEqual(heldIn(fleet.run(60)), ['Disk 100', 'Disk 100']);
  assert.deepEqual([fleet.status.pods.current, fleet.scans.length], [2, 2]);
});

test('a pod takes a larger maxDisk, or a longer history, with the maxDisk that its limit has the room for', () => {
  const fleet = fleetWith(onDisk('50Mi'));
  fleet.edit(onDisk('1Gi'));
  assert.deepEqual(heldIn(fleet.run(60)), ['Disk 100', 'Disk 1024']);
  fleet.edit({ ...onDisk('100Mi'), reload: { history: 3 } });
  assert.deepEqual(heldIn(fleet.run(60)), ['Disk 62.5', 'Disk 100']);
  assert.match(fleet.message('UpToDate'), RESTART);
});

test('a pod whose limit is too low for a spec with other rows stays on its own, as a cohort', () => {
  const fleet = fleetWith({ cache: { policy: 'LRU' } });
  fleet.edit(onDisk('1Gi'));
  assert.deepEqual(heldIn(fleet.run(60)), ['Memory 0', 'Disk 1024']);
  assert.match(fleet.message('UpToDate'), RESTART);
  assert.equal(fleet.status.cohorts.length, 1);
});
