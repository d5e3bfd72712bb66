import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { plan } from '../../src/roll/plan.ts';
import { every, Fleet, settled, specWith, windows } from './fleet.ts';

const rollsOf = (fleet) => new Set(fleet.sidecars.map((pod) => pod.serving?.roll));
const clock = (instant) => new Date(instant).toISOString().slice(11, 19);

describe('rolls', () => {
  test('a table with no pods is ready, active at once, and never rolls', () => {
    const fleet = new Fleet(specWith(every('5s'))).run(60);
    assert.equal(fleet.condition('Ready'), 'True NoPods');
    assert.equal(fleet.status.activeSpec.cache.ttl, '5s');
    assert.deepEqual([fleet.events, fleet.statusWrites], [[], 1]);
  });

  test('pods that start together cause one scan, and are not ready until they have it', () => {
    const fleet = new Fleet(specWith(), 8).run(2);
    assert.equal(fleet.condition('Ready'), 'False Loading');
    fleet.settle();
    assert.deepEqual([fleet.scans.length, fleet.copies.length, fleet.status.rows], [1, 7, 100]);
    assert.deepEqual(fleet.status.pods, { total: 8, ready: 8, current: 8, unreachable: 0, restartRequired: 0 });
  });

  test('a settled table causes no writes, across an operator restart too', () => {
    const fleet = settled(every('1h'));
    const before = [fleet.patches, fleet.statusWrites];
    fleet.run(100).restartOperator();
    fleet.run(100);
    assert.deepEqual([fleet.patches, fleet.statusWrites], before);
  });

  test("the ttl runs from a roll's end, and the table stays ready through the next", () => {
    const fleet = settled(every('1m'));
    const due = Date.parse(fleet.status.lastReloadTime) + 60_000;
    assert.deepEqual([Date.parse(fleet.status.nextReloadTime), fleet.plan.wakeAt], [due, due]);
    fleet.until(() => fleet.status.roll);
    assert.deepEqual([fleet.now, fleet.status.roll.reason], [due, 'TTL']);
    fleet.until(() => {
      assert.equal(fleet.condition('Ready'), 'True Serving');
      return !fleet.status.roll;
    });
    assert.equal(fleet.scans.length, 2);
  });

  test('a request starts one roll, and is echoed when that ends', () => {
    const fleet = settled();
    fleet.request('now');
    fleet.run(2);
    assert.equal(fleet.status.lastHandledReloadAt, undefined);
    fleet.run(100);
    assert.deepEqual([fleet.status.lastHandledReloadAt, fleet.scans.length], ['now', 2]);
  });

  test('a request for a table with no pods is handled at once', () => {
    const fleet = new Fleet(specWith());
    fleet.request('now');
    assert.equal(fleet.run(1).status.lastHandledReloadAt, 'now');
  });

  test('a change of maxConcurrent or podSelector, or a default written out, changes no order', () => {
    const fleet = settled();
    const { patches } = fleet;
    fleet.edit({ podSelector: {}, reload: { maxConcurrent: 3 }, cache: { policy: 'all', maxMemory: '128Mi' } });
    fleet.run(30);
    assert.deepEqual([fleet.patches, fleet.status.observedGeneration], [patches, 2]);
    assert.equal(fleet.status.activeSpec.reload.maxConcurrent, 3);
  });

  test('a roll that was recorded, but not ordered, goes on with one scan', () => {
    const fleet = settled();
    fleet.request('now');
    fleet.step({ dies: true });
    const { id } = fleet.status.roll;
    fleet.settle();
    assert.deepEqual([fleet.scans.length, [...rollsOf(fleet)]], [2, [id]]);
  });

  test('a job that comes back long after the ttl costs one scan', () => {
    const fleet = settled(every('1m'));
    fleet.pods.clear();
    fleet.run(600).join(8);
    assert.equal(fleet.settle().run(30).scans.length, 2);
  });

  test('a pod that scanned while no operator ran becomes the source of copies', () => {
    const fleet = new Fleet(specWith(every('1h')), 3);
    const [pod] = fleet.sidecars;
    pod.serveAlone({ content: 'abc', scanned: 7, rows: 7, bytes: 1 });
    fleet.settle();
    assert.deepEqual([fleet.scans.length, fleet.status.rows], [0, 7]);
    assert.ok(fleet.status.nextReloadTime);
  });

  test('new None and LRU pods need no order, and a request flushes each LRU', () => {
    const fleet = settled({ cache: { policy: 'LRU', ttl: '5s' } }).run(60);
    assert.equal(fleet.patches, 0);
    fleet.request('now');
    fleet.settle();
    assert.deepEqual(
      fleet.sidecars.map((pod) => pod.order.task.kind),
      ['check', 'check', 'check', 'check'],
    );
  });

  test('a pod that has yet to answer starts no roll of a table that its pods load by themselves', () => {
    for (const cache of [{ policy: 'LRU' }, { policy: 'ALL', partitioned: true }]) {
      const fleet = new Fleet(specWith({ cache }), 2);
      const [unproven, late] = fleet.sidecars;
      [unproven.shape, late.silent] = [undefined, true];
      assert.deepEqual([fleet.run(5).count('RollStarted'), fleet.patches], [0, 0]);
    }
  });

  test('each pod of a partitioned table scans for itself, and one with a share goes first', () => {
    const fleet = settled({ cache: { policy: 'ALL', partitioned: true, ttl: '1m' } });
    const claimer = fleet.sidecars[2];
    claimer.claim();
    fleet.until(() => fleet.status.roll);
    assert.equal(fleet.firstPod, claimer);
    assert.deepEqual([fleet.settle().scans.length, fleet.copies.length], [4, 0]);
  });

  test('tables spread their first pods over the fleet', () => {
    const fleet = new Fleet(specWith(), 4);
    const views = fleet.sidecars.map((pod) => pod.poll());
    const firsts = Array.from({ length: 40 }, (_, i) => {
      const metadata = { ...fleet.object.metadata, name: `table-${i}` };
      return plan({ ...fleet.object, metadata }, views, fleet.now).status.roll.firstPod;
    });
    const counts = [...Map.groupBy(firsts, (name) => name).values()].map(({ length }) => length);
    assert.ok(counts.length === 4 && Math.max(...counts) <= 20, String(counts));
  });

  test('plan changes none of its arguments, and the order of the pods does not matter', () => {
    const fleet = settled();
    fleet.request('now');
    const views = fleet.sidecars.map((pod) => pod.poll());
    const before = structuredClone([fleet.object, views]);
    assert.deepEqual(plan(fleet.object, views, fleet.now), plan(fleet.object, views.toReversed(), fleet.now));
    assert.deepEqual([fleet.object, views], before);
  });
});

describe('failures', () => {
  test('a failed roll names the cause, touches no other pod, backs off, and recovers', () => {
    const fleet = settled(every('1m'));
    const before = rollsOf(fleet);
    fleet.sourceDown = true;
    fleet.until(() => fleet.count('RollFailed') === 4);
    assert.equal(fleet.condition('Ready'), 'False SourceUnavailable');
    assert.match(fleet.message('Ready'), /^pod pod-\d+: cannot reach db:5432$/);
    assert.deepEqual(rollsOf(fleet), before);
    const at = fleet.events.filter(({ reason }) => reason === 'RollFailed').map((event) => event.at / 1000);
    assert.deepEqual([at[1] - at[0], at[2] - at[1], at[3] - at[2]], [6, 11, 21]);
    fleet.sourceDown = false;
    fleet.until(() => fleet.count('RollFinished') === 2);
    assert.deepEqual([fleet.condition('Ready'), fleet.status.failures], ['True Serving', undefined]);
  });

  for (const [reason, harm] of Object.entries({
    FirstPodRestarted: (fleet) => fleet.firstPod.crash(),
    FirstPodGone: (fleet) => fleet.pods.delete(fleet.firstPod.name),
    FirstPodSilent: (fleet) => Object.assign(fleet.firstPod, { silent: true }),
  })) {
    test(`${reason} fails the roll, and another pod goes first next`, () => {
      const fleet = settled();
      fleet.scanTime = 60_000;
      fleet.request('now');
      const first = fleet.run(3).firstPod;
      harm(fleet);
      fleet.until(() => !fleet.status.roll);
      assert.deepEqual([fleet.condition('Ready'), fleet.status.lastHandledReloadAt], [`False ${reason}`, 'now']);
      assert.equal(rollsOf(fleet).size, 1);
      assert.notEqual(fleet.until(() => fleet.status.roll).firstPod, first);
    });
  }

  test('a silent follower holds nobody up, shows in the status and the Event, and catches up by a copy', () => {
    const fleet = settled();
    fleet.request('now');
    const first = fleet.run(1).firstPod;
    const pod = fleet.sidecars.find((each) => each !== first);
    pod.silent = true;
    fleet.until(() => fleet.status.lastHandledReloadAt, 30);
    assert.deepEqual(fleet.status.pods, { total: 4, ready: 3, current: 3, unreachable: 1, restartRequired: 0 });
    assert.equal(fleet.condition('Ready'), 'False PodUnreachable');
    assert.match(fleet.events.find(({ reason }) => reason === 'RollIncomplete').message, /reached 3 of 4 pods/);
    pod.silent = false;
    assert.equal(fleet.settle().scans.length, 2);
  });

  test('with all peers blocked a pod tries two of them, then scans', () => {
    const fleet = settled();
    fleet.peersBlocked = true;
    const pod = fleet.join();
    fleet.settle();
    assert.deepEqual([pod.order.task.attempt, pod.order.task.kind], [3, 'scan']);
  });

  test('a follower that cannot load does not keep the roll from ending, and is named', () => {
    const fleet = settled();
    fleet.peersBlocked = true;
    fleet.request('now');
    const first = fleet.run(1).firstPod;
    const pod = fleet.sidecars.find((each) => each !== first);
    pod.broken = true;
    fleet.until(() => fleet.status.lastHandledReloadAt).until(() => fleet.condition('Ready') === 'True PodBehind', 10);
    assert.equal(fleet.status.pods.current, 3);
    assert.match(fleet.message('Ready'), new RegExp(`${pod.name} could not reload`));
    fleet.peersBlocked = false;
    assert.equal(fleet.settle().condition('Ready'), 'True Serving');
  });

  test("a None pod's own error makes the table unready, with its cause", () => {
    const fleet = settled({ cache: {} });
    fleet.sidecars[1].error = { reason: 'SourceUnavailable', message: 'connection refused' };
    assert.equal(fleet.run(1).message('Ready'), 'pod pod-0001: connection refused');
    assert.equal(fleet.run(5).count('SourceUnavailable'), 1);
  });

  test('a job that waits for a source starts within 30 s of its return, however long that took', () => {
    for (const partitioned of [false, true]) {
      const fleet = settled({ cache: { policy: 'ALL', partitioned } }, 1);
      fleet.pods.clear();
      fleet.sourceDown = true;
      const pod = Object.assign(fleet.run(5).join(), { data: undefined, shape: undefined });
      fleet.run(480).sourceDown = false;
      fleet.until(() => pod.serving, 20);
    }
  });

  test('a roll or a failure under a clock that was a day ahead delays nothing', () => {
    for (const sourceDown of [false, true]) {
      const fleet = settled(every('10m'));
      Object.assign(fleet, { now: fleet.now + 86_400_000, sourceDown });
      fleet.until(() => fleet.count('RollFinished') + fleet.count('RollFailed') === 2).run(3);
      Object.assign(fleet, { now: fleet.now - 86_400_000, sourceDown: false, version: 2 });
      fleet.until(() => fleet.contents.length === 1 && fleet.contents[0].endsWith('2'), 60);
    }
  });

  test('a load that waits for memory shows in the status', () => {
    const fleet = settled();
    fleet.request('now');
    fleet.run(2).firstPod.task.waiting = 'it waits for room';
    assert.equal(fleet.run(1).condition('Held'), 'True WaitingForMemory');
    assert.match(fleet.message('Held'), /^pod pod-\d+: it waits for room$/);
  });

  test('an erased order, or an old one put back, is written anew with no task', () => {
    const fleet = settled();
    const [erased, reverted] = fleet.sidecars;
    const old = reverted.annotation;
    fleet.request('now');
    fleet.settle();
    erased.annotation = undefined;
    reverted.annotation = old;
    fleet.run(30);
    for (const pod of [erased, reverted]) assert.deepEqual([pod.order.task, pod.order], [undefined, pod.annotation]);
    assert.equal(fleet.scans.length, 2);
  });
});

describe('windows', () => {
  test('what came due inside a window runs once, when it ends', () => {
    const fleet = settled({ ...every('2m'), ...windows('12:01 -> 12:30') }).runTo('12:10:00');
    fleet.request('now');
    fleet.edit({ maxJoinRows: 5 });
    fleet.runTo('12:29:59');
    assert.deepEqual([fleet.condition('Held'), fleet.condition('Ready')], ['True Blacklisted', 'True Serving']);
    assert.deepEqual([fleet.status.heldUntil, fleet.plan.wakeAt], ['2026-11-10T12:30:00Z', fleet.now + 1000]);
    assert.equal(fleet.count('RollHeld'), 1);
    fleet.runTo('12:31:30');
    assert.deepEqual(
      fleet.scans.slice(1).map(({ at }) => clock(at)),
      ['12:30:01'],
    );
    assert.deepEqual([fleet.condition('Held'), fleet.status.heldUntil], ['False NotHeld', undefined]);
  });

  test("a new pod inside a window copies from a peer, and a job's first pod scans", () => {
    const fleet = settled({ ...every('1s'), ...windows('11:00 -> 13:00') });
    fleet.sourceDown = true;
    fleet.join();
    assert.deepEqual([fleet.settle().run(30).scans.length, fleet.count('RollFailed')], [1, 0]);
  });

  test('a scan that runs into a window stops, is no failure, and runs after it', () => {
    const fleet = settled(windows('12:05 -> 12:10')).runTo('12:04:00');
    fleet.scanTime = 120_000;
    fleet.request('now');
    fleet.runTo('12:05:01');
    assert.deepEqual([fleet.sidecars.some((pod) => pod.running), fleet.condition('Held')], [false, 'True Blacklisted']);
    fleet.until(() => fleet.status.lastHandledReloadAt);
    assert.deepEqual([clock(fleet.scans.at(-1).at), fleet.count('RollFailed')], ['12:10:01', 0]);
  });

  test('a roll that would not finish in time is put off, but only once', () => {
    const fleet = new Fleet(specWith(windows('12:05 -> 12:10, 12:11 -> 12:20')), 1);
    fleet.scanTime = 120_000;
    fleet.settle().runTo('12:04:00').request('now');
    assert.equal(fleet.run(1).condition('Held'), 'True PutOff');
    fleet.until(() => fleet.status.roll);
    assert.equal(clock(fleet.now), '12:10:00');
  });

  test('suspend stops a roll under way, and it goes on afterwards with no second scan', () => {
    const fleet = settled({}, 8);
    const { lastReloadDuration } = fleet.status;
    fleet.request('now');
    fleet.until(() => fleet.status.roll?.phase === 'Spreading');
    fleet.edit({ reload: { suspend: true } });
    fleet.run(600);
    assert.equal(fleet.condition('Held'), 'True Suspended');
    assert.ok(fleet.status.pods.current < 8);
    fleet.edit({ reload: {} });
    assert.deepEqual([fleet.settle().scans.length, fleet.status.lastReloadDuration], [2, lastReloadDuration]);
  });

  test('force overrides a window and suspend, for that one roll', () => {
    const fleet = settled({ reload: { ...windows('11:00 -> 13:00').reload, suspend: true } });
    fleet.request('one', { force: true });
    assert.equal(fleet.settle().scans.length, 2);
    fleet.request('two');
    assert.equal(fleet.run(60).scans.length, 2);
  });

  test('a forced request takes the place of a roll that is held halfway', () => {
    const fleet = settled({}, 8);
    fleet.request('one');
    fleet.until(() => fleet.status.roll?.phase === 'Spreading');
    fleet.edit({ reload: { suspend: true } });
    fleet.run(30).request('two', { force: true });
    fleet.until(() => fleet.status.lastHandledReloadAt === 'two', 60);
    assert.equal(fleet.status.pods.current, 8);
  });

  test('a window holds an LRU flush, but no other change to an LRU table', () => {
    const fleet = settled({ cache: { policy: 'LRU' }, ...windows('11:00 -> 13:00') });
    fleet.edit({ cache: { policy: 'LRU', maxKeys: 5 } });
    assert.equal(fleet.run(30).status.pods.current, 4);
    fleet.request('now');
    assert.deepEqual(
      [fleet.run(30).condition('Held'), fleet.status.lastHandledReloadAt],
      ['True Blacklisted', undefined],
    );
  });
});

describe('guards and probes', () => {
  test('after a TRUNCATE all pods, new ones too, keep the old rows until the guard is loosened', () => {
    const fleet = settled(every('1m'));
    fleet.rows = 0;
    fleet.until(() => fleet.count('RollFailed') === 5).join();
    fleet.run(10);
    assert.deepEqual(
      fleet.sidecars.map((pod) => pod.serving.rows),
      [100, 100, 100, 100, 100],
    );
    assert.match(fleet.message('Ready'), /empty, after one of 100 rows.*reload.guard.allowEmpty/);
    fleet.edit({ reload: { guard: { allowEmpty: true } } });
    fleet.until(() => fleet.status.rows === 0, 10);
  });

  const probed = { ...every('1m'), reload: { probe: { query: 'SELECT 1', maxAge: '1h' } } };

  test('an unchanged table is not scanned until maxAge, and a changed one is', () => {
    const fleet = settled(probed).run(700);
    assert.ok(fleet.count('RollSkipped') >= 10);
    assert.equal(fleet.scans.length, 1);
    fleet.version++;
    assert.equal(fleet.run(80).scans.length, 2);
    assert.equal(fleet.run(3700).scans.length, 3);
  });

  test('a request scans whatever the probe says', () => {
    const fleet = settled(probed);
    fleet.request('now');
    assert.equal(fleet.settle().scans.length, 2);
  });

  test('each unchanged probe reaches every pod as the time at which its rows were confirmed', () => {
    const fleet = settled(probed);
    const { asOf } = fleet.status;
    fleet.until(() => fleet.count('RollSkipped') === 5).run(3);
    assert.ok(fleet.now - Date.parse(fleet.status.verifiedAt) < 10_000);
    assert.equal(fleet.status.asOf, asOf);
    const confirmed = { roll: fleet.status.accepted.roll, at: Date.parse(fleet.status.verifiedAt) };
    for (const pod of fleet.sidecars) assert.deepEqual(pod.order.confirmed, confirmed);
    assert.equal(fleet.reloadWith(2).status.verifiedAt, undefined);
  });

  test('asOf is the start of the scan', () => {
    const fleet = new Fleet(specWith(), 2);
    fleet.scanTime = 20_000;
    assert.equal(Date.parse(fleet.settle().status.asOf), fleet.scans[0].at);
  });

  test('accept lets one scan pass the size guards, and new pods start on it', () => {
    const fleet = settled({ reload: { guard: { maxShrinkPercent: 20, minRows: 60 } } });
    fleet.rows = 50;
    assert.equal(fleet.reloadWith(2).condition('Ready'), 'False GuardRefused');
    fleet.request('cure', { accept: true });
    fleet.until(() => fleet.status.lastHandledReloadAt === 'cure').join();
    assert.deepEqual([fleet.settle().status.rows, fleet.condition('Ready')], [50, 'True Serving']);
    assert.equal(fleet.reloadWith(3).condition('Ready'), 'False GuardRefused');
  });

  test('the probe is not trusted while a pod holds a scan of its own that saw another result', () => {
    const fleet = settled(probed);
    Object.assign(fleet, { peersBlocked: true, version: 2 }).join();
    Object.assign(fleet.settle(), { peersBlocked: false, version: 1 });
    assert.deepEqual(new Set(fleet.run(90).sidecars.map((pod) => pod.serving.probe)), new Set(['version 1']));
  });
});
