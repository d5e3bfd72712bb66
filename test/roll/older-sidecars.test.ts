import assert from 'node:assert/strict';
import { test } from 'node:test';
import { every, settled, upgrading, windows } from './fleet.ts';

const leftBehind = { serves: true, upgrading: false, advice: 'Restart its job' };

function withOlder(older, changes = {}) {
  const fleet = settled(changes, 3);
  for (const pod of fleet.sidecars) Object.assign(pod, { older }).crash();
  return fleet;
}

test('a pod that is left behind is ready, is named, and holds up no other pod', () => {
  const fleet = withOlder(leftBehind, every('1m')).run(200);
  assert.deepEqual([fleet.condition('Ready'), fleet.condition('UpToDate')], ['True Serving', 'False OlderSidecar']);
  assert.match(fleet.message('UpToDate'), /^pod pod-0000 \(and 2 more\) .*\. Restart its job$/);
  assert.deepEqual([fleet.status.pods.older, fleet.status.pods.ready, fleet.scans.length], [3, 3, 1]);
  const pod = fleet.join();
  fleet.until(() => pod.serving, 10).reloadWith(2);
});

test('inside a window, a new pod waits for the rows of a pod that is being upgraded, and copies them', () => {
  const fleet = withOlder(upgrading, windows('11:00 -> 13:00'));
  const pod = fleet.join();
  assert.equal(fleet.run(50) && pod.serving, undefined);
  fleet.sidecars[1].older = undefined;
  assert.equal(fleet.until(() => pod.serving, 10).scans.length, 1);
});

test('an upgrade costs no scan and no order, and a cohort keeps its ttl through it', () => {
  const fleet = settled(every('1h'), 2);
  fleet.edit({ columns: [{ name: 'id', type: 'BIGINT' }] });
  fleet.join();
  const { status, patches, scans } = fleet.until(() => fleet.status.cohorts).run(30);
  const before = [status.tracks, patches, scans.length];
  for (const pod of fleet.sidecars) Object.assign(pod, { older: upgrading }).crash();
  for (const pod of fleet.sidecars) Object.assign(fleet.run(10) && pod, { older: undefined });
  assert.deepEqual([fleet.run(30).status.tracks, fleet.patches, fleet.scans.length], before);
});

test('rows that may hold a cut key are served, and scanned again once no window holds that', () => {
  const fleet = settled(windows('11:00 -> 12:10'), 2);
  for (const pod of fleet.sidecars) pod.data = { ...pod.data, mayBeCut: true };
  assert.equal(fleet.runTo('12:09:00').scans.length, 1);
  assert.deepEqual([fleet.runTo('12:30:00').scans.length, fleet.condition('Ready')], [2, 'True Serving']);
});
