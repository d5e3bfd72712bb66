import assert from 'node:assert/strict';
import { test } from 'node:test';
import { admit } from '../../src/roll/admission.ts';
import { every, Fleet, settled, specWith } from './fleet.ts';

const FOLLOW = { reload: { follow: { publication: 'products' }, maxConcurrent: '100%' } };
const leadsOf = (fleet) => fleet.sidecars.filter(({ annotation }) => annotation.follow?.lead).map(({ name }) => name);
const scansOf = (fleet) => fleet.scans.map(({ pod }) => pod);

/** The most hops from the lead to a pod. It fails where some pod gets no changes. */
function depthOf(fleet): number {
  const hops = ({ annotation: { follow }, instance }) => {
    if (follow.lead) return 0;
    const parent = fleet.pods.get(follow.upstream.pod);
    assert.ok(parent.annotation.follow.followers.includes(instance) && parent.annotation.follow.followers.length <= 16);
    assert.equal(follow.upstream.fingerprint, parent.instance);
    return 1 + hops(parent);
  };
  return Math.max(...fleet.sidecars.map(hops));
}

test('1,000 pods get changes from one lead in a few hops, and a pod that goes changes few orders', () => {
  const fleet = settled(FOLLOW, 1000);
  assert.deepEqual(leadsOf(fleet), scansOf(fleet));
  assert.ok(depthOf(fleet) <= 3);
  const { patches, statusWrites } = fleet;
  fleet.restartOperator();
  fleet.run(20);
  assert.deepEqual([fleet.patches, fleet.statusWrites], [patches, statusWrites]);

  const { name } = fleet.sidecars.find(({ annotation: { follow } }) => follow.upstream && follow.followers);
  fleet.pods.delete(name);
  fleet.settle();
  assert.ok(depthOf(fleet) <= 6);
  assert.ok(fleet.patches - patches <= 40, `${fleet.patches - patches} orders`);
  assert.equal(fleet.scans.length, 1);
});

test('the lead goes first in each roll, until a keeper takes its place', () => {
  const fleet = settled(FOLLOW, 5).reloadWith(2).reloadWith(3);
  const [lead] = leadsOf(fleet);
  const { name: keeper } = fleet.join(1, { keeper: true });
  fleet.until(() => fleet.scans.length === 4).settle();
  fleet.run(600);
  assert.deepEqual([scansOf(fleet), leadsOf(fleet), depthOf(fleet)], [[lead, lead, lead, keeper], [keeper], 2]);
});

test('a cohort that cannot take a new spec gets a lead of its own', () => {
  const fleet = settled(FOLLOW, 2);
  fleet.edit({ columns: [{ name: 'id', type: 'BIGINT' }] });
  fleet.join(2);
  fleet.run(120);
  const { follow, cohorts } = fleet.status;
  assert.deepEqual([cohorts[0].follow.state, follow.state], ['Following', 'Following']);
  assert.deepEqual([leadsOf(fleet), depthOf(fleet)], [[cohorts[0].follow.lead, follow.lead], 1]);
});

test('rows and bytes follow in coarse steps, and size new pods and their guard', () => {
  const fleet = settled(FOLLOW, 2).run(10);
  const writes = fleet.statusWrites;
  Object.assign(fleet, { version: 2, rows: 105, bytes: 5000 }).run(10);
  assert.deepEqual([fleet.sidecars[1].serving.rows, fleet.statusWrites], [105, writes]);
  Object.assign(fleet, { version: 3, rows: 6000, bytes: 6_000_000 }).run(10);
  const { measuredBytes, order } = admit(fleet.object, {}, fleet.now);
  assert.deepEqual([fleet.status.rows, measuredBytes, order.tracks[0].baseline], [6000, 6_000_000, 6000]);
  assert.equal(fleet.scans.length, 1);
});

test('a small table that its changes have emptied can be scanned by the next job', () => {
  const fleet = Object.assign(new Fleet(specWith(FOLLOW)), { rows: 3 });
  fleet.join();
  Object.assign(fleet.settle(), { version: 2, rows: 0 }).run(10).pods.clear();
  fleet.run(5).join();
  assert.equal(fleet.settle().condition('Ready'), 'True Serving');
});

test('a probe spares no scan once changes have come', () => {
  const reload = { ...FOLLOW.reload, probe: { query: 'SELECT 1' } };
  const fleet = settled({ ...every('1m'), reload }, 2).run(100);
  assert.deepEqual([fleet.scans.length, fleet.count('RollSkipped')], [1, 1]);
  fleet.sidecars[0].data = { ...fleet.sidecars[0].data, version: '1-abc' };
  assert.equal(fleet.run(60).scans.length, 2);
});

test('a compaction that fails shows in UpToDate and as an Event, until one succeeds', () => {
  const fleet = settled(FOLLOW, 2).run(5);
  const [, pod] = fleet.sidecars;
  pod.compactionError = { reason: 'OutOfMemory', message: 'it does not fit' };
  assert.deepEqual(
    [fleet.run(5).condition('UpToDate'), fleet.count('CompactionFailing')],
    ['False CompactionFailing', 1],
  );
  assert.match(fleet.message('UpToDate'), /^pod pod-0001 .*: it does not fit$/);
  pod.compactionError = undefined;
  assert.equal(fleet.run(1).condition('UpToDate'), 'True UpToDate');
});

test('a pin brings back a version with its changes, by its own id or by that of its scan', () => {
  for (const idOf of [({ snapshots }) => snapshots[0].id, (_, scanned) => scanned]) {
    const fleet = settled(FOLLOW, 3).run(5);
    const scanned = fleet.status.accepted.snapshot;
    const { contents } = Object.assign(fleet, { version: 2 }).run(5);
    fleet.pods.get(fleet.status.follow.lead).crash();
    Object.assign(fleet, { version: 3 })
      .until(() => fleet.scans.length === 2)
      .run(30);
    fleet.annotate('pin', idOf(fleet.status, scanned));
    assert.deepEqual([fleet.run(60).contents, fleet.condition('Ready')], [contents, 'True Serving']);
    assert.equal(fleet.count('RollStarted'), 3);
  }
});
