// Partitioned tables that a keeper holds whole.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Fleet, specWith } from './fleet.ts';
import { KeptNamespace } from './kept-namespace.ts';

const unkept = { policy: 'ALL', partitioned: true };
const cache = { ...unkept, maxDisk: '1Gi' };
const JOBS = ['job-0', 'job-1', 'job-2'];
// The model's clock starts at 12:00.
const window = { timeZone: 'UTC', blacklist: ['10 12 * * * for 1h'] };
const follow = { publication: 'p' };

function started(changes = {}, prepare = (_namespace) => {}) {
  const namespace = new KeptNamespace();
  const table = namespace.table({ cache, ...changes });
  prepare(namespace);
  const jobs = () => table.sidecars.filter(({ grant }) => !grant.keeper);
  const until = (done) => {
    for (let i = 0; !done(); i++) {
      assert.ok(i < 900, `never ${done}\n${JSON.stringify(table.status.conditions)}`);
      namespace.run(1);
    }
  };
  const claim = (of = 4) => {
    for (const pod of jobs()) pod.claim(of);
    until(() => jobs().every(({ claimed }) => !claimed));
    namespace.settle();
    assert.deepEqual(new Set(jobs().map(({ data }) => data.shares.of)), new Set([of]));
  };
  const join = () => {
    for (const name of JOBS) namespace.join(name);
  };
  const reload = () => {
    table.version++;
    table.request(`${table.version}`);
    namespace.settle();
  };
  /** Who has scanned since the last call: k for a keeper, and j for a job's pod. */
  const scans = () =>
    table.scans
      .splice(0)
      .map(({ keeper }) => (keeper ? 'k' : 'j'))
      .join('');
  const keeper = () => table.pods.get(namespace.keeper.name);
  join();
  return { namespace, table, jobs, until, claim, join, reload, scans, keeper };
}

function running(changes = {}) {
  const job = started(changes);
  job.claim();
  assert.equal(job.scans(), 'k');
  return job;
}

function assertWell(table) {
  const conditions = ['Ready', 'UpToDate', 'Kept'].map((type) => table.condition(type));
  assert.deepEqual([...conditions, table.contents.length], ['True Serving', 'True UpToDate', 'True Keeping', 1]);
}

describe('one scan', () => {
  test('a first start and each roll cost one, the status has the sizes, and an idle table causes no writes', () => {
    const { namespace, table, reload, scans } = running();
    reload();
    assert.equal(scans(), 'k');
    assertWell(table);
    const { rows, bytes, tracks, accepted } = table.status;
    assert.deepEqual([rows, bytes, tracks[0].accepted.wholeBytes], [100, 1024, 4096]);
    assert.ok(table.sidecars.every(({ serving }) => serving.snapshot === accepted.snapshot));
    const { writes } = namespace;
    assert.equal(namespace.run(120).writes, writes);
  });

  test('claims wait for a keeper that is slow to start and to scan', () => {
    const { namespace, table, jobs, claim, scans, keeper } = started({}, (each) => {
      each.traits = { started: false };
    });
    table.scanTime = 400_000;
    for (const pod of jobs()) pod.claim();
    namespace.run(150);
    assert.equal(table.condition('Ready'), 'False Loading');
    assert.ok(jobs().every(({ order }) => order.claimWaits));
    keeper().started = true;
    claim();
    assert.ok(jobs().every(({ order }) => !order.claimWaits));
    assert.equal(scans(), 'k');
  });

  test('a job that first claims long after its start takes the scan that was made for it', () => {
    const { namespace, claim, scans } = started();
    namespace.run(60);
    claim();
    assert.equal(scans(), 'k');
  });

  test('a restarted job takes the rows that are within their ttl, and else one new scan', () => {
    for (const [ttl, expected] of [
      ['1h', ''],
      [undefined, 'k'],
    ]) {
      const { namespace, table, claim, join, scans } = running({ cache: { ...cache, ttl } });
      for (const name of JOBS) namespace.remove(name);
      namespace.run(5);
      join();
      claim(8);
      assert.equal(scans(), expected);
      assertWell(table);
    }
  });

  test("a claim does not wait for the end of the keeper's next scan", () => {
    const { table, jobs, until, keeper } = running();
    Object.assign(table, { scanTime: 600_000 }).request('now');
    until(() => keeper().running);
    jobs()[0].claim(8);
    until(() => !jobs()[0].claimed);
    assert.ok(keeper().running);
  });

  test('claim after claim is served at once, with no backoff', () => {
    const { namespace, jobs, until, scans } = running();
    const [pod] = jobs();
    for (let of = 5; of < 15; of++) {
      const { now } = namespace;
      pod.claim(of);
      until(() => !pod.claimed);
      assert.ok(namespace.now - now <= 5000);
    }
    assert.equal(scans(), '');
  });

  test('a claim that does not fit is dropped, and leaves the table well', () => {
    const { namespace, table, jobs, scans } = running();
    Object.assign(jobs()[0], { room: 2000 }).claim(1);
    namespace.settle();
    assert.deepEqual([jobs()[0].claimed, jobs()[0].data.shares.of, scans()], [undefined, 4, '']);
    assertWell(table);
  });

  test('an edit of the columns is tried by the keeper, and so is one that makes a table partitioned', () => {
    const { namespace, table, scans } = running();
    table.edit({ columns: [...specWith().columns, { name: 'price', type: 'INT' }] });
    namespace.settle();
    assert.equal(scans(), 'k');
    assertWell(table);

    const grown = started({ cache: { policy: 'ALL' } });
    grown.namespace.settle();
    assert.equal(grown.scans(), 'j');
    grown.table.edit({ cache });
    grown.namespace.settle();
    grown.claim();
    assert.equal(grown.scans(), 'k');
    assertWell(grown.table);
  });
});

describe('holds', () => {
  test("a rescale inside a window gets the window's rows while the source is down", () => {
    const { namespace, table, claim, join, scans } = running({ reload: window });
    const { contents } = table;
    namespace.skip(900).settle();
    Object.assign(table, { sourceDown: true, version: 2 });
    claim(8);
    for (const name of JOBS) namespace.remove(name);
    join();
    claim(3);
    assert.deepEqual([table.contents, scans()], [contents, '']);
  });

  test('a claim inside a window is no reason to try an edit', () => {
    const { namespace, table, claim, scans } = running({ reload: window });
    namespace.skip(900).settle();
    table.edit({ maxJoinRows: 5 });
    namespace.settle();
    claim(8);
    assert.deepEqual([scans(), table.condition('Verified')], ['', 'False Untried']);
  });

  test('inside a window, a first start costs one scan', () => {
    const { table, claim, scans } = started({ reload: window }, (namespace) => namespace.skip(900));
    claim();
    assert.deepEqual([scans(), table.count('ScanInWindow')], ['k', 1]);
  });

  test('a rollback reaches every share and later claims with no source, and no pod may scan meanwhile', () => {
    const { namespace, table, jobs, claim, reload, scans } = running();
    const { contents } = table;
    reload();
    table.sourceDown = true;
    table.annotate('pin', table.status.snapshots[0].id);
    namespace.settle();
    claim(8);
    assert.deepEqual([table.contents, scans()], [contents, 'k']);
    assert.ok(jobs().every(({ order }) => order.noScan));
    table.sourceDown = false;
    table.annotate('pin', undefined);
    namespace.settle();
    assert.equal(scans(), 'k');
    assert.ok(jobs().every(({ order }) => !order.noScan));
    assertWell(table);
  });

  test('a pin whose keeper is lost is unavailable', () => {
    const { namespace, table, keeper } = running();
    table.annotate('pin', table.status.accepted.snapshot);
    namespace.settle();
    keeper().crash({ loseDisk: true });
    namespace.settle();
    assert.equal(table.condition('Ready'), 'False PinUnavailable');
  });
});

describe('the keeper', () => {
  test('is replaced with no scan while claims come, and the next one has the history', () => {
    const { namespace, table, claim, reload, scans } = running();
    reload();
    const { name } = Object.assign(namespace.keeper, { evicted: true });
    claim(8);
    assert.notEqual(namespace.keeper.name, name);
    assert.deepEqual([scans(), table.status.snapshots.length], ['k', 1]);
    assertWell(table);
  });

  test('may restart, or swap its rows, in the middle of a copy', () => {
    const { table, jobs, until, claim, scans, keeper } = running({ reload: { maxConcurrent: 4 } });
    for (const [of, upset] of [
      [8, () => keeper().crash()],
      [3, () => table.request('now')],
    ]) {
      for (const pod of jobs()) pod.claim(of);
      until(() => jobs().some((pod) => pod.running));
      upset();
      claim(of);
    }
    assert.equal(scans(), 'k');
    assertWell(table);
  });

  test('scans again if it is lost with its disk, and inside a window only for a claim', () => {
    const { namespace, table, claim, scans } = running({ reload: window });
    namespace.remove(namespace.keeper.name).settle();
    assert.equal(scans(), 'k');
    namespace.skip(900).remove(namespace.keeper.name).settle();
    assert.deepEqual([scans(), table.condition('Kept')], ['', 'False Starting']);
    claim(8);
    assert.equal(scans(), 'k');
    assertWell(table);
  });

  test('leads, and changes reach every share, past pods that have claimed nothing', () => {
    const { namespace, table, jobs, claim, scans } = running({ reload: { follow } });
    for (let i = 0; i < 20; i++) namespace.join(`idle-${i}`);
    namespace.settle().join('late');
    table.pods.get('late').claim();
    namespace.settle();
    table.version++;
    namespace.settle();
    assert.deepEqual(
      [table.status.follow.lead, table.pods.get('late').data.content],
      [namespace.keeper.name, table.contentOf(jobs()[0].table)],
    );
    claim();
    assert.equal(scans(), '');
    assertWell(table);
  });

  test("may be the user's own", () => {
    const { namespace, table, claim, reload, scans } = started({}, (each) =>
      each.join('own', each.tables, { keeper: true }),
    );
    claim();
    reload();
    assert.deepEqual([scans(), namespace.made.length, table.contents.length], ['kk', 0, 1]);
  });

  test('comes with maxDisk and goes with it, while the job runs', () => {
    const { namespace, table, claim, reload, scans } = started({ cache: unkept });
    claim();
    table.edit({ cache });
    namespace.settle();
    assert.equal(scans(), 'k');
    assertWell(table);
    table.edit({ cache: unkept });
    namespace.settle();
    reload();
    assert.deepEqual([scans(), namespace.keepers, table.status.accepted.snapshot], ['jjj', [], undefined]);
    assert.equal(table.condition('UpToDate'), 'True UpToDate');
  });

  test('fails the roll if the table passes maxDisk, and the old rows stay', () => {
    const { namespace, table, scans } = running();
    const { contents } = table;
    Object.assign(table, { bytes: 2 ** 31, version: 2 }).request('now');
    namespace.run(100);
    assert.deepEqual([table.condition('Ready'), table.contents], ['False OutOfDisk', contents]);
    assert.match(scans(), /^k+$/);
  });
});

describe("the pods' own scans", () => {
  const ways = {
    'keepers are off': (namespace) => (namespace.settings.keepers.enabled = false),
    'the keeper is refused': (namespace) => (namespace.refusal = 'exceeded quota'),
    'the keeper never starts': (namespace) => (namespace.traits = { started: false }),
    'the keeper cannot reach the source': (namespace) => (namespace.traits = { broken: true }),
  };
  for (const [name, prepare] of Object.entries(ways)) {
    test(`serve claims and rolls if ${name}, and the status says that changes are not followed`, () => {
      const { table, jobs, claim, reload, scans } = started({ reload: { follow } }, prepare);
      claim();
      reload();
      assert.deepEqual([scans(), table.condition('Ready')], ['jjjjjj', 'True Serving']);
      assert.ok(jobs().every(({ data, table: spec }) => data.content === table.contentOf(spec)));
      assert.match(table.message('UpToDate'), /changes are not followed.*followed by a keeper/);
    });
  }

  test('end when the keeper reaches the source', () => {
    const { namespace, table, claim, scans, keeper } = started({}, ways['the keeper cannot reach the source']);
    claim();
    assert.match(table.message('Kept'), /^Each pod scans for its own shares.*no route/);
    keeper().broken = false;
    namespace.settle();
    assert.equal(scans(), 'jjjk');
    assertWell(table);
  });

  test('take over from a keeper that has no room, gives no copies or dies in each scan, with no scan after scan', () => {
    for (const traits of [
      { room: 10 },
      { closed: true },
      {
        swap() {
          this.crash();
        },
      },
    ]) {
      const { namespace, table, claim, reload, scans } = started({}, (each) => Object.assign(each, { traits }));
      claim();
      namespace.run(60);
      reload();
      assert.match(scans(), /^k+j+$/);
      namespace.run(400);
      assert.deepEqual(
        [scans(), table.condition('Ready'), table.condition('Kept')],
        ['', 'True Serving', 'False KeeperFailing'],
      );
    }
  });
});

describe('a pod whose file is damaged', () => {
  test('gets a copy inside a window, also if it leads', () => {
    const fleet = new Fleet(specWith({ reload: { ...window, follow } }), 3).settle().runTo('12:15:00');
    const { contents } = fleet;
    for (const pod of fleet.sidecars) {
      pod.damage();
      fleet.until(() => pod.data, 10);
    }
    assert.deepEqual([fleet.settle().contents, fleet.scans.length], [contents, 1]);
  });

  test('scans if it is the only pod, also if it has just gone first', () => {
    const fleet = new Fleet(specWith({ reload: window }), 1).settle();
    const [pod] = fleet.sidecars;
    fleet.request('now');
    fleet.until(() => pod.running);
    while (pod.running) fleet.step({ operator: false });
    pod.damage();
    fleet.settle().runTo('12:15:00');
    pod.damage();
    assert.equal(fleet.until(() => pod.data, 10).scans.length, 4);
  });

  test('copies from the managed keeper, and that keeper copies from it with no change of the lead', () => {
    for (const [kind, reload] of [
      [{ policy: 'ALL' }, { follow }],
      [cache, { follow }],
    ]) {
      const { namespace, table, jobs, scans, keeper } = started({ cache: kind, reload });
      for (const pod of jobs()) pod.claim();
      namespace.settle();
      scans();
      for (const pod of [jobs()[0], keeper()]) {
        pod.damage();
        namespace.settle();
      }
      // A keeper cannot put a partitioned table together from its shares.
      assert.equal(scans(), kind.partitioned ? 'k' : '');
      assertWell(table);
    }
  });
});

test('under Disk the rows in service are held against maxDisk, and not against maxMemory', () => {
  const disk = { policy: 'ALL', storage: 'Disk', maxDisk: '1Gi', maxMemory: '32Mi' };
  const fleet = Object.assign(new Fleet(specWith({ cache: disk }), 2), { bytes: 2 ** 29 }).settle();
  fleet.edit({ cache: { ...disk, maxMemory: '16Mi' } });
  assert.equal(fleet.settle().run(3).condition('Verified'), 'True Verified');
  fleet.edit({ cache: { ...disk, maxDisk: '256Mi' } });
  assert.equal(fleet.run(5).condition('Verified'), 'False OutOfDisk');
  assert.match(fleet.message('Verified'), /take 512Mi, and cache.maxDisk is 256Mi.*Raise maxDisk$/);
});
