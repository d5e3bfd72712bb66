import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { every, Fleet, settled, specWith, windows } from './fleet.ts';

const freeze = windows('11:00 -> 13:00');

describe('pods whose own scans differ', () => {
  function diverged() {
    const fleet = settled({}, 2);
    const pod = Object.assign(fleet, { peersBlocked: true, version: 2 }).join();
    fleet.until(() => pod.serving).run(600);
    return { fleet, pod };
  }

  test('are told apart, scan no more, give no copies, and are healed by a copy', () => {
    const { fleet, pod } = diverged();
    assert.deepEqual([fleet.status.pods.current, fleet.status.pods.diverged, fleet.scans.length], [2, 1, 2]);
    assert.equal(fleet.condition('UpToDate'), 'False Diverged');
    Object.assign(fleet, { peersBlocked: false }).join(6);
    fleet.until(() => fleet.status.pods.current === 8);
    assert.ok(pod.data.content.endsWith('1') || !fleet.copies.some(({ from }) => from === pod.name));
    assert.deepEqual([fleet.settle().contents.length, fleet.condition('UpToDate')], [1, 'True UpToDate']);
  });

  test('give copies once nobody else can', () => {
    const { fleet, pod } = diverged();
    for (const other of fleet.sidecars) if (other !== pod) fleet.pods.delete(other.name);
    Object.assign(fleet, { peersBlocked: false, sourceDown: true }).join();
    assert.deepEqual(
      [fleet.settle().contents, fleet.status.accepted.snapshot],
      [[pod.data.content], pod.serving.snapshot],
    );
  });

  test('a scan that gives the same rows is as good as a copy', () => {
    const fleet = settled({}, 2);
    Object.assign(fleet, { peersBlocked: true }).join();
    assert.equal(fleet.settle().condition('UpToDate'), 'True UpToDate');
  });
});

describe('keepers', () => {
  function kept(changes = {}) {
    const fleet = new Fleet(specWith(changes), 3);
    const keeper = Object.assign(fleet.join(1, { keeper: true }), { started: false });
    fleet.run(20);
    keeper.started = true;
    return { fleet: fleet.settle(), keeper };
  }
  const endJob = (fleet) => {
    for (const { name, grant } of fleet.sidecars) if (!grant.keeper) fleet.pods.delete(name);
  };

  test('do every scan, retries too, and a job waits for one that is starting', () => {
    const { fleet, keeper } = kept(every('1m'));
    Object.assign(fleet, { sourceDown: true }).run(200);
    Object.assign(fleet, { sourceDown: false }).run(400);
    assert.ok(fleet.scans.length > 2);
    assert.deepEqual(new Set(fleet.scans.map(({ pod }) => pod)), new Set([keeper.name]));
  });

  test('one that never starts holds a job up for three minutes at most', () => {
    const fleet = new Fleet(specWith(), 1);
    fleet.join(1, { keeper: true }).started = false;
    assert.ok(fleet.run(2).plan.wakeAt <= fleet.now + 180_000);
    fleet.until(() => fleet.sidecars[0].serving, 190);
  });

  test('a job comes back on the same rows, inside a window and with the source down', () => {
    const { fleet } = kept({ ...every('1s'), ...freeze });
    endJob(fleet);
    Object.assign(fleet.run(30), { sourceDown: true, version: 2 }).join(3);
    assert.deepEqual([fleet.settle().scans.length, fleet.contents.length], [1, 1]);
  });

  test('with storage, so it does when the keeper is replaced too, and comes last', () => {
    const { fleet, keeper } = kept(freeze);
    fleet.pods.clear();
    Object.assign(fleet.run(2), { version: 2 }).join(3);
    const next = Object.assign(fleet.run(30).join(1, { keeper: true }), { started: false });
    fleet.run(100);
    Object.assign(next, { started: true }).serve(keeper.table, keeper.data);
    assert.deepEqual([fleet.settle().scans.length, fleet.contents], [1, [keeper.data.content]]);
  });

  for (const [where, reload] of Object.entries({ outside: {}, inside: freeze })) {
    test(`${where} a window, a keeper takes a removed column for the job that is restarting`, () => {
      const { fleet, keeper } = kept(reload);
      endJob(fleet);
      fleet.edit({ columns: specWith().columns.slice(0, 1) });
      const pod = fleet.join(2);
      assert.deepEqual(
        [fleet.settle().scans.map((scan) => scan.pod), pod.shape.columns.length],
        [[keeper.name, keeper.name], 1],
      );
    });
  }
});

describe("the Event at a roll's end", () => {
  const lastEnd = ({ events }) => events.findLast(({ reason }) => reason === 'RollFinished').message;

  for (const [change, rows, version, words] of [
    ['more rows', 1200, 2, '1,200 rows, 1,100 more than before'],
    ['fewer rows', 99, 2, '99 rows, 1 fewer than before'],
    ['other rows', 100, 2, '100 rows, as many as before, with changes'],
    ['no change', 100, 1, '100 rows, the same as before'],
  ]) {
    test(`has the version and its rows, and tells of ${change}`, () => {
      const fleet = settled({}, 2);
      assert.match(lastEnd(fleet), /: version \d+-\w+ has 100 rows$/);
      Object.assign(fleet, { rows }).reloadWith(version);
      assert.equal(lastEnd(fleet).split(': ')[1], `version ${fleet.status.accepted.snapshot} has ${words}`);
    });
  }

  test('counts from the rows that a followed table had with its changes', () => {
    const fleet = settled({ reload: { follow: { publication: 'dimtable' } } }, 2);
    Object.assign(fleet, { rows: 103, version: 2 }).run(10).reloadWith(2);
    assert.match(lastEnd(fleet), /has 103 rows, the same as before$/);
  });

  test('counts all shares of a partitioned table, and no rows under LRU', () => {
    const fleet = settled({ cache: { policy: 'ALL', partitioned: true } }, 2);
    for (const pod of fleet.sidecars) pod.claim();
    Object.assign(fleet.run(2), { rows: 110 }).reloadWith(2);
    assert.match(lastEnd(fleet), /: all shares have 110 rows, 10 more than before$/);
    assert.match(lastEnd(settled({ cache: { policy: 'LRU' } }).reloadWith(2)), /pods in \w+$/);
  });
});

test("a partitioned table's bytes are those of its largest pod", () => {
  const fleet = settled({ cache: { policy: 'ALL', partitioned: true } }, 3);
  for (const [i, bytes] of [1000, 3000, 2000].entries()) Object.assign(fleet, { bytes }).run(2).sidecars[i].claim();
  assert.equal(fleet.run(2).status.bytes, 3000);
});

describe('pins', () => {
  function afterBadLoad(changes = {}) {
    const fleet = settled({ ...every('5m'), ...changes });
    const [good] = fleet.contents;
    return { fleet: fleet.reloadWith(2), good, id: fleet.status.snapshots[0].id };
  }

  test('the status lists reload.history snapshots before the one in service', () => {
    for (const [history, versions] of [
      [undefined, '3'],
      [2, '32'],
      [0, undefined],
    ]) {
      const fleet = settled({ reload: { history } }).reloadWith(2).reloadWith(3).reloadWith(4);
      assert.equal(fleet.status.snapshots?.map(({ id }) => id.at(-1)).join(''), versions);
    }
  });

  test('the status says when each snapshot was in service, after a rollback too', () => {
    const { fleet, id } = afterBadLoad();
    const { servedFrom: badFrom, snapshots } = fleet.status;
    assert.ok(Date.parse(snapshots[0].servedFrom) < Date.parse(badFrom));
    assert.equal(snapshots[0].servedUntil, badFrom);
    fleet.annotate('pin', id);
    const { servedFrom, snapshots: after } = fleet.run(30).status;
    assert.deepEqual([after[0].servedFrom, after[0].servedUntil], [badFrom, servedFrom]);
  });

  test('a pin reaches every pod, new ones too, by copies alone, and holds reloads until it is removed', () => {
    const { fleet, good, id } = afterBadLoad();
    fleet.settle().edit(windows('11:00 -> 12:20'));
    Object.assign(fleet, { sourceDown: true, version: 3 }).annotate('pin', id);
    fleet.run(3).join();
    assert.deepEqual([fleet.settle().contents, fleet.status.accepted.snapshot], [[good], id]);
    fleet.sourceDown = false;
    fleet.request('now', { force: true });
    assert.equal(fleet.runTo('12:40:00').scans.length, 2);
    const conditions = ['Ready', 'UpToDate', 'Held'].map((type) => fleet.condition(type));
    assert.deepEqual(conditions, ['True Serving', 'False Pinned', 'True Pinned']);
    fleet.annotate('pin', undefined);
    assert.deepEqual(
      fleet.run(30).contents.map((content) => content.at(-1)),
      ['3'],
    );
  });

  test('the snapshot that a pin replaced can be pinned in turn', () => {
    const { fleet, id } = afterBadLoad();
    const [bad] = fleet.contents;
    fleet.annotate('pin', id);
    fleet.run(30).annotate('pin', fleet.status.snapshots[0].id);
    assert.deepEqual(fleet.run(30).contents, [bad]);
  });

  for (const phase of ['FirstPod', 'Spreading']) {
    test(`a pin of the snapshot in service undoes a roll in its phase ${phase}`, () => {
      const fleet = settled({}, 8);
      const { contents, status } = fleet;
      Object.assign(fleet, { version: 2 }).request('now', { force: true });
      fleet.until(() => fleet.status.roll?.phase === phase).run(2);
      fleet.annotate('pin', status.accepted.snapshot);
      assert.deepEqual(fleet.run(60).contents, contents);
    });
  }

  test('under a pin a pod that cannot copy waits, and never scans', () => {
    const { fleet, good, id } = afterBadLoad();
    fleet.annotate('pin', id);
    const pod = Object.assign(fleet.run(30), { peersBlocked: true }).join();
    assert.deepEqual([fleet.run(300).scans.length, pod.serving, pod.order.noScan], [2, undefined, true]);
    Object.assign(fleet, { peersBlocked: false }).until(() => pod.data?.content === good, 20);
  });

  test('removing a pin makes a reload due, whatever the ttl, and the version that was rolled back stays marked', () => {
    const fleet = settled({ reload: { history: 3 } }).reloadWith(2);
    const [bad, good] = [fleet.status.accepted.snapshot, fleet.status.snapshots[0].id];
    Object.assign(fleet, { version: 3 }).annotate('pin', good);
    fleet.run(30).annotate('pin', undefined);
    assert.equal(fleet.run(1).status.roll.reason, 'Resumed');
    assert.deepEqual([fleet.run(600).scans.length, fleet.contents.map((content) => content.at(-1))], [3, ['3']]);
    const kept = fleet.status.snapshots.map(({ id, rolledBack }) => [id, rolledBack]);
    assert.deepEqual(kept, [
      [bad, true],
      [good, undefined],
    ]);
  });

  test('a pod that the bad roll never reached goes back with no copy', () => {
    const fleet = settled({ reload: { maxConcurrent: 1 } }, 6);
    const { snapshot } = fleet.status.accepted;
    Object.assign(fleet, { version: 2 }).request('now');
    fleet.until(() => fleet.status.roll?.phase === 'Spreading');
    const copies = fleet.copies.length;
    fleet.annotate('pin', snapshot);
    assert.ok(fleet.run(10).settle().copies.length - copies <= 2 && fleet.status.accepted.snapshot === snapshot);
  });

  test('a pin that no pod has is named, and new pods still copy', () => {
    const { fleet } = afterBadLoad();
    fleet.annotate('pin', '1-abc');
    fleet.join();
    assert.deepEqual([fleet.settle().run(600).condition('Ready'), fleet.scans.length], ['False PinUnavailable', 2]);
  });
});
