import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { admit } from '../../src/roll/admission.ts';
import { every, Fleet, settled, specWith, windows, wrongHost } from './fleet.ts';

const { columns, source } = specWith();
const withSecret = (name) => ({ source: { ...source, secretRef: { name } } });
const noName = { columns: [columns[0]] };
const freeze = windows('11:00 -> 13:00');
const names = (pod) => String(pod.shape?.columns.map(([name]) => name));

describe('spec changes', () => {
  test('a pod with no memory to read keys stays on ALL when its table turns LRU, until it is resized', () => {
    const fleet = settled({}, 2);
    const [small, large] = fleet.sidecars;
    small.grant.fetchRoom = 2 ** 20;
    large.grant.fetchRoom = 2 ** 25;
    const before = small.serving.specHash;
    const moved = () => fleet.run(30).sidecars.map(({ serving }) => serving.specHash !== before);
    fleet.edit({ cache: { policy: 'LRU' } });
    assert.deepEqual([moved(), fleet.condition('UpToDate')], [[false, true], 'False RestartRequired']);
    assert.match(fleet.message('UpToDate'), /too little memory to read keys from the source/);
    small.grant.fetchRoom = 2 ** 25;
    assert.deepEqual(moved(), [true, true]);
  });

  test('a spec is active once one pod has it, and Reconciling until all have', () => {
    const fleet = settled();
    fleet.edit({ maxJoinRows: 5 });
    fleet.run(2);
    assert.deepEqual(
      [fleet.condition('Reconciling'), fleet.status.activeSpec.maxJoinRows],
      ['True SpecChanged', undefined],
    );
    fleet.until(() => fleet.status.activeSpec.maxJoinRows === 5);
    assert.deepEqual([fleet.condition('Reconciling'), fleet.status.pods.current], ['True SpecChanged', 1]);
    assert.equal(fleet.settle().condition('Reconciling'), 'False Settled');
  });

  test('a wrong host leaves running and new pods on the last good spec, which still reloads', () => {
    const fleet = settled(every('1m'));
    fleet.edit(wrongHost);
    const pod = fleet.run(10).join();
    fleet.until(() => fleet.count('RollFinished') === 3);
    assert.equal(fleet.status.activeSpec.source.postgres.endpoint, 'db:5432');
    assert.equal(pod.serving.specHash, fleet.sidecars[0].serving.specHash);
    assert.match(fleet.message('Ready'), /typo:5432/);
    fleet.edit({ source: specWith().source });
    assert.equal(fleet.settle().condition('Ready'), 'True Serving');
  });

  test('while a wrong host stands, a job whose pods are all replaced starts on the last good spec', () => {
    const fleet = settled();
    fleet.edit(wrongHost);
    fleet.run(10).pods.clear();
    fleet.join(3);
    fleet.until(() => fleet.status.pods.ready === 3, 60);
  });

  test('a spec that has failed does not become active just because its pods are gone for a while', () => {
    const fleet = settled();
    fleet.edit(wrongHost);
    fleet.run(10).pods.clear();
    fleet.run(60).join(3);
    fleet.until(() => fleet.status.pods.ready === 3, 60);
    assert.equal(fleet.status.activeSpec.source.postgres.endpoint, 'db:5432');
  });

  test('an invalid spec stalls, and the last good one goes on', () => {
    const fleet = settled(every('1m'));
    fleet.edit(windows('whenever'));
    fleet.until(() => fleet.count('RollFinished') === 2);
    const conditions = ['Stalled', 'Ready', 'Reconciling'].map((type) => fleet.condition(type));
    assert.deepEqual(conditions, ['True InvalidSpec', 'False InvalidSpec', 'False Settled']);
    assert.match(fleet.message('Stalled'), /^spec.reload.blacklist\[0\]: "whenever" is not a window/);
  });

  test('an added column needs no restart', () => {
    const fleet = settled();
    fleet.edit({ columns: [...columns, { name: 'price', type: 'DOUBLE' }] });
    assert.equal(fleet.settle().sidecars[3].shape.columns.length, 3);
  });

  test('a selected pod with no sidecar is counted and named', () => {
    const fleet = settled();
    fleet.bystanders.push({ name: 'older', started: false });
    assert.equal(fleet.run(1).message('Ready'), 'pod older must be replaced: it has no sidecar for this table');
  });

  test('a table that is made again reloads running pods, with their own key where it has another', () => {
    for (const key of ['id', 'name']) {
      const fleet = settled();
      fleet.object = { metadata: { name: 'products', uid: 'second', generation: 1 }, spec: specWith({ key: [key] }) };
      const served = fleet.run(60).sidecars.map(({ serving, shape }) => `${serving.uid} ${shape.key}`);
      assert.deepEqual(new Set(served), new Set(['second id']));
    }
  });
});

describe('edits that change no rows', () => {
  const edit = { cache: { policy: 'ALL', ttl: '2h', maxMemory: '1Gi' }, source: { ...source, timeout: '3s' } };

  test('reach every pod with no scan or copy, inside a window too, and leave the ttl running', () => {
    const fleet = settled({ ...every('1h'), ...freeze }).run(60);
    const before = [
      fleet.scans.length,
      fleet.copies.length,
      fleet.status.accepted.snapshot,
      fleet.status.lastReloadTime,
    ];
    fleet.edit(edit);
    fleet.settle();
    assert.deepEqual(
      [fleet.scans.length, fleet.copies.length, fleet.status.accepted.snapshot, fleet.status.lastReloadTime],
      before,
    );
    assert.deepEqual([fleet.condition('UpToDate'), fleet.condition('Verified')], ['True UpToDate', 'True Verified']);
  });

  test('do not make a reload that was requested with them, and failed, look done', () => {
    const fleet = settled({ cache: { policy: 'ALL', maxMemory: '8Ki' } });
    fleet.bytes = 10_000;
    fleet.edit({ cache: { policy: 'ALL', maxMemory: '9Ki' } });
    assert.equal(fleet.reloadWith(2).run(3600).condition('Ready'), 'False OutOfMemory');
    fleet.bytes = 9000;
    fleet.until(() => fleet.status.bytes === 9000, 3600);
  });

  test('start no roll, and are Reconciling until every pod has them', () => {
    const fleet = settled();
    fleet.edit(edit);
    assert.equal(fleet.run(1).condition('Reconciling'), 'True SpecChanged');
    assert.deepEqual([fleet.run(1).condition('Reconciling'), fleet.count('RollStarted')], ['False Settled', 1]);
    assert.ok(fleet.sidecars.every(({ table }) => table.timeout === 3000));
  });

  test('reach the pods that stay on the active spec while another is on trial', () => {
    const fleet = settled();
    fleet.edit({ ...wrongHost, reload: { guard: { minRows: 7 } } });
    fleet.until(() => fleet.count('RollFailed') === 4).run(3);
    assert.deepEqual(
      fleet.sidecars.map(({ table }) => table.reload.guard.minRows),
      [7, 7, 7, 7],
    );
  });

  test('another redisPort reaches new pods alone, and all pods still share one scan', () => {
    const fleet = settled({ ...every('1m'), redisPort: 6379 }, 2);
    fleet.edit({ ...every('30s'), redisPort: 6380 });
    assert.match(fleet.run(5).message('UpToDate'), /must be replaced to take the spec: redisPort changed/);
    assert.deepEqual([fleet.condition('Verified'), fleet.status.activeSpec.redisPort], ['False Untried', 6379]);
    fleet.join();
    Object.assign(fleet, { version: 2 }).until(() => fleet.contents.every((content) => content?.endsWith('2')));
    const served = fleet.sidecars.map(({ table }) => `${table.redisPort} ${table.cache.ttl}`);
    assert.deepEqual(served, ['6379 30000', '6379 30000', '6380 30000']);
    assert.deepEqual([fleet.scans.length, fleet.condition('Verified')], [2, 'True Verified']);
  });

  test('need no scan of shares either', () => {
    const cache = { policy: 'ALL', partitioned: true };
    const fleet = settled({ cache }).reloadWith(2);
    fleet.edit({ cache: { ...cache, ttl: '1d' } });
    assert.equal(fleet.settle().scans.length, 4);
  });

  test('a larger maxMemory lets a table that outgrew it reload, in the same pods', () => {
    const fleet = settled({ cache: { policy: 'ALL', maxMemory: '8Ki' } });
    fleet.bytes = 10_000;
    assert.equal(fleet.reloadWith(2).condition('Ready'), 'False OutOfMemory');
    assert.equal(admit(fleet.object, {}, fleet.now).measuredBytes, undefined);
    fleet.edit({ cache: { policy: 'ALL', maxMemory: '16Ki' } });
    fleet.until(() => fleet.status.bytes === 10_000, 60).settle();
    assert.deepEqual(
      [fleet.condition('Ready'), admit(fleet.object, {}, fleet.now).measuredBytes],
      ['True Serving', 10_000],
    );
  });

  test('a pod whose pool is too small for a copy does not scan, and is named', () => {
    const fleet = settled();
    fleet.request('now');
    const first = fleet.run(1).firstPod;
    fleet.sidecars.find((pod) => pod !== first).room = 1;
    assert.deepEqual([fleet.run(600).scans.length, fleet.condition('Ready')], [2, 'True PodBehind']);
  });

  test('a maxMemory below the rows in service keeps serving and fails the next reload, and new pods still start', () => {
    const fleet = settled();
    fleet.edit({ cache: { policy: 'ALL', maxMemory: '1Ki' } });
    const conditions = () => ['Verified', 'Ready'].map((type) => fleet.condition(type));
    assert.deepEqual(fleet.run(20) && conditions(), ['False OutOfMemory', 'True Serving']);
    assert.match(fleet.message('Verified'), /take 4Ki, and cache.maxMemory is 1Ki/);
    fleet.join();
    assert.deepEqual(fleet.settle().reloadWith(2) && conditions(), ['False OutOfMemory', 'False OutOfMemory']);
    assert.deepEqual(
      fleet.contents.map((content) => content.at(-1)),
      ['1'],
    );
    fleet.edit({ cache: { policy: 'ALL' } });
    assert.deepEqual(fleet.run(30) && conditions(), ['True Verified', 'True Serving']);
  });
});

describe('trials', () => {
  test('a spec that no pod can try is not verified, and keeps no tool waiting', () => {
    const fleet = settled();
    fleet.edit(noName);
    const conditions = ['Verified', 'UpToDate', 'Ready', 'Reconciling'].map((type) => fleet.run(10).condition(type));
    assert.deepEqual(conditions, ['False Untried', 'False RestartRequired', 'True RestartRequired', 'False Settled']);
    assert.equal(fleet.status.activeSpec.columns.length, 2);
    assert.equal(fleet.reloadWith(2).scans.length, 2);
  });

  for (const policy of ['ALL', 'None']) {
    for (const running of [0, 3]) {
      test(`${policy}, ${running} pods: a new pod falls back from a typo, and the revert needs no restart`, () => {
        const fleet = settled({ cache: { policy }, ...withSecret('db') }, 3);
        if (running === 0) fleet.pods.clear();
        fleet.edit({ source: { ...wrongHost.source, secretRef: { name: 'other' } } });
        const pod = fleet.run(5).join();
        fleet.until(() => pod.serving, 30);
        assert.deepEqual([pod.table.secretRef.name, fleet.condition('Verified')], ['db', 'False SourceUnavailable']);
        fleet.edit(withSecret('db'));
        assert.equal(fleet.settle().condition('Verified'), 'True Verified');
      });
    }
  }

  test("a trial's retries do not take a new pod out of a long load of its fall-back", () => {
    const fleet = settled();
    fleet.pods.clear();
    Object.assign(fleet, { scanTime: 200_000 }).edit(wrongHost);
    fleet.join(2);
    fleet.until(() => fleet.status.pods.ready === 2, 240);
    assert.equal(fleet.scans.length, 2);
  });

  test('a first spec that never worked is nothing to fall back to', () => {
    const fleet = new Fleet(specWith(wrongHost));
    fleet.edit({ source });
    assert.equal(admit(fleet.object, {}, fleet.now).fallback, undefined);
    assert.equal(fleet.run(1).status.activeSpec.source.postgres.endpoint, 'db:5432');
  });

  test('inside a window a new pod copies where running pods can try the spec later', () => {
    const fleet = settled(freeze);
    fleet.edit({ maxJoinRows: 5 });
    const pod = fleet.run(5).join();
    assert.equal(fleet.until(() => pod.serving).run(60).scans.length, 1);
  });

  test('inside a window a new pod tries a spec that no running pod can, with a warning', () => {
    const fleet = settled(freeze);
    const warnings = fleet.count('ScanInWindow');
    fleet.edit(noName);
    const pod = fleet.run(5).join(2);
    fleet.until(() => fleet.status.pods.current === 2, 30);
    assert.deepEqual([names(pod), fleet.scans.length, fleet.count('ScanInWindow') - warnings], ['id', 2, 1]);
  });

  test('a pod that has loaded nothing loads the spec that it was admitted with', () => {
    const fleet = settled(withSecret('old'), 1);
    fleet.pods.clear();
    const late = Object.assign(fleet.join(), { started: false });
    fleet.edit(withSecret('new'));
    const newer = fleet.run(1).join();
    fleet.until(() => newer.serving).run(5);
    late.started = true;
    fleet.until(() => late.serving, 30);
    assert.equal(late.table.secretRef.name, 'old');
  });
});

describe('revisions', () => {
  const added = { columns: [...columns, { name: 'price', type: 'DOUBLE' }] };

  test('a pod is refused until the table has its revision', () => {
    const fleet = settled();
    assert.throws(() => fleet.join(1, { revision: 7 }), {
      message: /^products: the pod needs revision 7, and .* is 0/,
    });
    fleet.annotate('revision', '8');
    const pod = fleet.join(1, { revision: 7 });
    assert.equal(fleet.until(() => pod.serving, 10).scans.length, 1);
  });

  for (const [where, reload] of Object.entries({ outside: {}, inside: freeze })) {
    test(`${where} a window, its first load is the new spec`, () => {
      const fleet = settled(reload);
      fleet.edit(added);
      fleet.annotate('revision', '1');
      const pod = fleet.join(1, { revision: 1 });
      assert.deepEqual([names(fleet.until(() => pod.serving, 30) && pod), fleet.status.revision], ['id,name,price', 1]);
    });
  }

  test('it never falls back to an earlier revision, and starts once the typo is mended', () => {
    const fleet = settled();
    fleet.edit({ ...added, ...wrongHost });
    fleet.annotate('revision', '1');
    const pod = fleet.join(1, { revision: 1 });
    assert.equal(fleet.run(120) && pod.serving, undefined);
    fleet.edit({ source });
    assert.equal(names(fleet.until(() => pod.serving, 30) && pod), 'id,name,price');
  });

  test('it does fall back from a later typo', () => {
    const fleet = settled();
    fleet.annotate('revision', '1');
    fleet.run(1).edit(wrongHost);
    fleet.pods.clear();
    const pod = fleet.join(1, { revision: 1 });
    fleet.until(() => pod.serving, 30);
  });
});

describe('cohorts', () => {
  for (const [why, change] of Object.entries({
    'does not mount the Secret other': withSecret('other'),
    'the key changed': { key: ['name'] },
    '"name" was removed': noName,
    '"name" was retyped': { columns: [columns[0], { name: 'name', type: 'INT' }] },
  })) {
    test(`running pods are reloaded with their own spec, at one scan for them all, where: ${why}`, () => {
      const fleet = settled(every('1m'), 4);
      const older = fleet.sidecars;
      const { specHash } = older[0].serving;
      fleet.edit(change);
      fleet.run(10);
      assert.deepEqual([fleet.status.pods.restartRequired, fleet.count('RestartRequired')], [4, 1]);
      assert.equal(fleet.condition('Ready'), 'True RestartRequired');
      assert.ok(fleet.message('UpToDate').includes(why), fleet.message('UpToDate'));
      fleet.join(2);
      fleet.until(() => fleet.status.pods.current === 2, 30);
      fleet.version = 2;
      fleet.until(() => fleet.contents.every((content) => content.endsWith('2')), 120);
      assert.equal(fleet.scans.filter(({ version }) => version === 2).length, 2);
      assert.deepEqual(new Set(older.map(({ serving }) => serving.specHash)), new Set([specHash]));
      assert.deepEqual([fleet.status.cohorts[0].pods, fleet.condition('UpToDate')], [4, 'False RestartRequired']);
      for (const { name } of older) fleet.pods.delete(name);
      assert.deepEqual([fleet.run(2).condition('UpToDate'), fleet.status.cohorts], ['True UpToDate', undefined]);
    });

    test(`so they are if the edit comes at any moment of the table's first load, where: ${why}`, () => {
      for (let i = 0; i < 24; i++) {
        const fleet = new Fleet(specWith(every('1m')), 1 + (i % 2)).run(i >> 1);
        fleet.edit(change);
        fleet.run(30).version = 2;
        fleet.until(() => fleet.contents.every((content) => content?.endsWith('2')), 120);
        const specs = new Set(fleet.sidecars.map(({ serving }) => serving.specHash));
        assert.equal(fleet.scans.filter(({ version }) => version === 2).length, specs.size);
      }
    });
  }

  function withCohort(changes = {}) {
    const fleet = settled(changes, 2);
    fleet.edit(noName);
    fleet.join();
    return fleet.until(() => fleet.status.cohorts).run(5);
  }

  test("a cohort follows the table's current ttl, windows, guard and requests", () => {
    const fleet = withCohort();
    const [pod] = fleet.sidecars;
    Object.assign(fleet, { version: 2 }).edit({ ...every('1m'), ...freeze });
    assert.deepEqual([fleet.run(300).scans.length, fleet.condition('Held')], [2, 'True Blacklisted']);
    fleet.edit({ reload: { guard: { maxShrinkPercent: 10 } } });
    fleet.until(() => pod.data.content.endsWith('2'), 30);
    fleet.rows = 50;
    assert.equal(fleet.run(120).status.cohorts[0].failures[0].reason, 'GuardRefused');
    fleet.request('now', { accept: true });
    fleet.until(() => pod.serving.rows === 50, 30);
  });

  test('a cohort whose column is dropped keeps its rows, and says so without failing the table', () => {
    const fleet = withCohort(every('1m'));
    fleet.dropped = ['name'];
    assert.deepEqual(
      [fleet.run(120).condition('UpToDate'), fleet.condition('Ready')],
      ['False CohortFailing', 'True RestartRequired'],
    );
    assert.match(fleet.message('UpToDate'), /no column name/);
  });

  test('a revert brings a cohort back', () => {
    const fleet = withCohort();
    fleet.edit({ columns });
    assert.deepEqual([fleet.settle().run(2).condition('UpToDate'), fleet.status.cohorts], ['True UpToDate', undefined]);
  });

  test("a revert scans first, so that no pod goes back to the cohort's older rows", () => {
    const fleet = settled({}, 2);
    Object.assign(fleet, { version: 2 }).edit(noName);
    const pod = fleet.join();
    fleet
      .until(() => fleet.status.cohorts)
      .run(5)
      .edit({ columns });
    assert.equal(fleet.until(() => names(pod) === 'id,name') && pod.data.content.at(-1), '2');
  });

  test("a spec that is known only from a pod's annotation is given to no other pod", () => {
    const fleet = settled(withSecret('old'), 1);
    const spec = specWith({ source: { ...wrongHost.source, secretRef: { name: 'new' } } });
    fleet.object = { metadata: { name: 'products', uid: 'second', generation: 1 }, spec };
    assert.equal(fleet.run(30).sidecars[0].serving.uid, 'second');
    const { fallback, order } = admit(fleet.object, {}, fleet.now);
    assert.deepEqual([fallback, order.tracks.length], [undefined, 1]);
  });

  test('an idle table with a cohort causes no writes, across an operator restart too', () => {
    const fleet = withCohort(every('1h'));
    const before = [fleet.patches, fleet.statusWrites];
    fleet.run(50).restartOperator();
    assert.deepEqual([fleet.run(50).patches, fleet.statusWrites], before);
  });

  test('past three older cohorts the oldest is frozen, until there is room again', () => {
    const fleet = settled({ ...every('1m'), ...withSecret('s0') }, 1);
    for (let i = 1; i <= 4; i++) {
      fleet.edit(withSecret(`s${i}`));
      const pod = fleet.join();
      fleet.until(() => pod.serving).run(2);
    }
    const fresh = () => fleet.sidecars.map(({ data }) => data.content.endsWith('2'));
    Object.assign(fleet, { version: 2 }).run(120);
    assert.deepEqual(fresh(), [false, true, true, true, true]);
    assert.deepEqual(
      [fleet.condition('UpToDate'), fleet.status.pods.frozen, fleet.count('Frozen')],
      ['False Frozen', 1, 1],
    );
    fleet.pods.delete(fleet.sidecars[2].name);
    fleet.until(() => fresh().every(Boolean), 120);
  });
});
