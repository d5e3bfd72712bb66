import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { MiB, parseSize } from '../../src/base/units.ts';
import { readCalendar } from '../../src/table/calendar.ts';
import { every, specWith, windows, wrongHost } from './fleet.ts';
import { KeptNamespace } from './kept-namespace.ts';

const [MINUTE, HOUR, DAY] = [60, 3600, 86_400];
/** The model's clock starts at 12:00. */
const daily = windows('13:00 -> 15:00');
const follow = { reload: { follow: { publication: 'p' } } };
const withSecret = (name) => ({ source: { ...specWith().source, secretRef: { name } } });

function kept(changes = daily, prepare = {}) {
  const namespace = Object.assign(new KeptNamespace(), prepare);
  const table = namespace.table(changes);
  return { namespace: namespace.join('job').settle(), table };
}

const inWindow = (namespace) => namespace.skip(HOUR).settle();
const scanners = ({ scans }, from = 0) => scans.slice(from).map(({ pod }) => pod.replace(/-\d+$/, ''));
const memoryOf = ({ spec }) => parseSize(spec.template.metadata.annotations['dimtable.io/memory-request']) / MiB;

/** The source's version in the rows that the job's pod first serves. */
function startsOn(namespace, table) {
  const job = table.pods.get('job');
  for (let i = 0; !job.data; i++) assert.ok(namespace.run(1) && i < 60, 'the job never starts');
  return Number.parseInt(job.data.content.slice(8), 16);
}

describe('which tables get a keeper', () => {
  for (const [what, changes, count] of [
    ['a window', daily, 1],
    ['a dated window that is to come', windows('2026-11-11 00:00 -> 2026-11-12 00:00'), 1],
    ['a dated window that is over', windows('2026-11-01 00:00 -> 2026-11-02 00:00'), 0],
    ['follow', follow, 1],
    ['suspend', { reload: { suspend: true } }, 1],
    ['a volume', { keeper: { volumeSize: '1Gi' } }, 1],
    ['only a ttl', every('1h'), 0],
    ['a window and an LRU', { ...daily, cache: { policy: 'LRU' } }, 0],
    ['a window and keeper.enabled false', { ...daily, keeper: { enabled: false } }, 0],
  ]) {
    test(`a table with ${what} gets ${count ? 'one' : 'none'}`, () => {
      const { namespace, table } = kept(changes);
      assert.deepEqual([namespace.made.length, table.status.readyPods], [count, '1/1']);
      if (count) assert.equal(table.condition('Kept'), 'True Keeping');
      else assert.ok(!table.status.conditions.some(({ type }) => type === 'Kept'));
    });
  }

  test("a calendar's window brings one, and a calendar that cannot be read neither brings nor removes it", () => {
    const { namespace, table } = kept({});
    const count = (shared) => Object.assign(table.shared, shared) && namespace.settle().keepers.length;
    const calendars = [readCalendar('sale', daily.reload)];
    const unread = { calendars: [], calendarError: 'forbidden' };
    assert.deepEqual([unread, { calendars, calendarError: undefined }, unread].map(count), [0, 1, 1]);
  });

  test('it comes with the first job, unless the spec asks for it', () => {
    const namespace = new KeptNamespace();
    const table = namespace.table(daily);
    assert.equal(namespace.settle().made.length, 0);
    table.edit({ keeper: { enabled: true } });
    namespace.settle();
    assert.deepEqual([scanners(table), table.condition('Kept')], [['keeper'], 'True Keeping']);
    assert.deepEqual(namespace.made.map(memoryOf), [480, 228], 'it shrinks once the table is measured');
  });

  test("a user's own keeper takes the rows and the history over, and then ours goes", () => {
    const { namespace, table } = kept();
    table.request('again');
    table.version = 2;
    namespace.settle().remove('job').run(5).join('own', [table], { keeper: true }).settle();
    assert.deepEqual([namespace.keepers, table.status.snapshots.length, table.scans.length], [[], 1, 2]);
  });

  test("after its last window, the keeper gives the history to the job's pod, and goes even if that fails", () => {
    for (const [cannotInherit, versions] of [
      [false, '32'],
      [true, '3'],
    ]) {
      const { reload } = windows('2026-11-10 13:00 -> 2026-11-10 15:00');
      const { namespace, table } = kept({ reload: { ...reload, history: 2 } });
      Object.assign(table.pods.get('job'), { cannotInherit });
      for (const version of [2, 3, 4]) {
        if (version === 4) inWindow(namespace);
        Object.assign(table, { version }).request(`${version}`);
        namespace.settle();
      }
      assert.deepEqual(namespace.skip(2 * HOUR).settle().workloads, []);
      assert.equal(table.status.snapshots.map(({ id }) => id.at(-1)).join(''), versions);
    }
  });

  test('turned off in the chart, keepers are removed', () => {
    const { namespace, table } = kept(follow);
    namespace.settings.keepers.enabled = false;
    assert.deepEqual([namespace.settle().workloads, table.status.follow.lead], [[], 'job']);
  });
});

describe('a job that restarts', () => {
  test("inside a window gets the window's rows with no scan, also after a day and with the source down", () => {
    const { namespace, table } = kept({ ...every('1m'), ...windows('2026-11-10 13:00 -> 2026-11-15 00:00') });
    inWindow(namespace);
    const { length } = table.scans;
    table.version = 2;
    for (const [gap, sourceDown] of [
      [5, false],
      [2 * DAY, false],
      [5, true],
    ]) {
      Object.assign(table, { sourceDown });
      assert.equal(startsOn(namespace.restartJob(gap), table), 1);
    }
    assert.deepEqual([table.scans.length, table.count('ScanInWindow')], [length, 0]);
  });

  for (const [what, changes, gap, scans] of [
    ['copies rows that are within their ttl', { ...daily, ...every('30m') }, 5, 0],
    ['waits for a scan if the rows are overdue', { ...daily, ...every('30m') }, 40 * MINUTE, 1],
    ['waits for a scan if its table has no ttl', daily, 5, 1],
    ['copies rows that are followed', follow, 5, 0],
    ['waits for a scan if following has rested', follow, 11 * MINUTE, 1],
  ]) {
    test(`outside a window ${what}`, () => {
      const { namespace, table } = kept(changes);
      const before = table.scans.length;
      namespace.restartJob(gap);
      table.version = 2;
      assert.equal(startsOn(namespace, table), scans || changes === follow ? 2 : 1);
      namespace.settle();
      assert.deepEqual(scanners(table, before), Array(scans).fill('keeper'));
    });
  }

  test('takes overdue rows if the source is down, but not for an outage that is over', () => {
    const { namespace, table } = kept({ ...daily, ...every('1m') });
    Object.assign(table, { sourceDown: true, version: 2 });
    assert.equal(startsOn(namespace.run(200).restartJob(), table), 1);
    namespace.run(200).remove('job').run(30);
    table.sourceDown = false;
    assert.equal(startsOn(namespace.join('job'), table), 2);
  });

  test('gets changes again inside a window if its table follows them there', () => {
    const { namespace, table } = kept({
      reload: { ...daily.reload, follow: { publication: 'p', duringWindows: true } },
    });
    inWindow(namespace).restartJob(11 * MINUTE);
    table.version = 2;
    assert.equal(startsOn(namespace, table), 2);
    table.version = 3;
    assert.deepEqual([namespace.settle() && table.contents.length, table.contents[0].at(-1)], [1, '3']);
  });

  test('starts on a column that was added with it, inside a window too', () => {
    for (const wait of [(namespace) => namespace, inWindow]) {
      const { namespace, table } = kept({ ...daily, ...every('1d') });
      wait(namespace).remove('job');
      table.edit({ columns: [...specWith().columns, { name: 'price', type: 'INT' }] });
      startsOn(namespace.join('job'), table);
      assert.equal(table.pods.get('job').shape.columns.length, 3);
    }
  });

  test('is not scanned for again and again if its pod has no room for the rows', () => {
    const { namespace, table } = kept();
    namespace.restartJob();
    table.pods.get('job').room = 1;
    assert.equal(namespace.run(600).scans, 2);
  });

  test('keeps the pinned rows, and the history for the next rollback', () => {
    const { namespace, table } = kept({ reload: { history: 2 } });
    for (const version of [2, 3]) {
      Object.assign(table, { version }).request(`${version}`);
      namespace.settle();
    }
    table.annotate('pin', table.status.snapshots[0].id);
    assert.equal(startsOn(namespace.settle().restartJob(), table), 2);
    table.annotate('pin', table.status.snapshots.at(-1).id);
    assert.deepEqual([namespace.settle().scans, table.contents.map((each) => each.at(-1))], [3, ['1']]);
  });
});

describe('with no job', () => {
  test('a keeper reloads for ten minutes, then only holds its rows with no write, and goes after a day', () => {
    const { namespace, table } = kept({ ...every('1m'), reload: { ...daily.reload, ...follow.reload } });
    const { scans } = namespace;
    assert.ok(namespace.remove('job').run(11 * MINUTE).scans > scans + 5);
    assert.deepEqual([table.condition('Kept'), table.sidecars[0].order.follow], ['True Resting', undefined]);
    const rest = [namespace.scans, namespace.writes];
    assert.deepEqual([namespace.run(10 * MINUTE).scans, namespace.writes], rest);
    assert.equal(namespace.skip(23.5 * HOUR).run(5).keepers.length, 1);
    assert.equal(table.plan.wakeAt, Date.parse(table.status.jobEndedAt) + 1000 * DAY);
    assert.deepEqual([namespace.skip(HOUR / 2).run(5).workloads, table.status.jobEndedAt], [[], undefined]);
  });

  test('a resting keeper still reloads when a user asks', () => {
    const { namespace, table } = kept();
    namespace.remove('job').run(11 * MINUTE);
    table.request('now');
    assert.deepEqual([namespace.settle().scans, table.status.lastHandledReloadAt], [2, 'now']);
  });

  test('a keeper that has lost its rows does not scan inside a window', () => {
    const { namespace, table } = kept();
    inWindow(namespace).remove('job').remove(namespace.keeper.name).run(300);
    assert.deepEqual([table.scans.length, table.condition('Kept')], [1, 'False Starting']);
  });
});

describe('a keeper that is cut off', () => {
  for (const [what, changes] of Object.entries({ reloaded: { ...daily, ...every('1m') }, followed: follow })) {
    test(`from the source only copies, and a ${what} table never fails for it`, () => {
      const { namespace, table } = kept(changes, { traits: { broken: true } });
      table.version = 2;
      namespace.run(300);
      assert.deepEqual([new Set(scanners(table)), table.count('RollFailed')], [new Set(['job']), 0]);
      assert.deepEqual([table.condition('Kept'), table.contents.length], ['True CopiesOnly', 1]);
      table.sidecars.at(-1).broken = false;
      assert.equal(scanners(namespace.run(120) && table).at(-1), 'keeper');
    });

    test(`from the source in month two leaves a ${what} table to the job`, () => {
      const { namespace, table } = kept(changes);
      Object.assign(table.sidecars.at(-1), { broken: true, leads: undefined });
      table.version = 2;
      namespace.run(300);
      assert.deepEqual([table.contents.map((each) => each.at(-1)), table.condition('Ready')], [['2'], 'True Serving']);
      assert.ok(table.count('RollFailed') <= 1);
    });

    test(`from the job's copies gives a ${what} table back to the job`, () => {
      const { namespace, table } = kept(changes, { traits: { closed: true } });
      namespace.run(200);
      const before = table.scans.length;
      table.version = 2;
      namespace.run(300);
      assert.deepEqual(
        [scanners(table, before).includes('keeper'), table.pods.get('job').data.content.at(-1)],
        [false, '2'],
      );
      assert.deepEqual([table.condition('Kept'), table.condition('UpToDate')], ['True CopiesOnly', 'True UpToDate']);
    });
  }

  test("for a while before a window catches up inside it, so that the job's restart needs no scan", () => {
    const { namespace, table } = kept(daily, { traits: { broken: true } });
    Object.assign(table, { version: 2, peersBlocked: true }).request('before the window');
    inWindow(namespace.run(60));
    assert.deepEqual([table.condition('Kept'), table.count('KeeperFailing')], ['False KeeperFailing', 1]);
    Object.assign(table, { version: 3, peersBlocked: false });
    assert.deepEqual([startsOn(namespace.run(400).restartJob(), table), table.scans.length], [2, 2]);
  });

  test('from the operator, or never started, delays no job and leaves its table Ready', () => {
    for (const traits of [{ silent: true }, { started: false }]) {
      const { namespace, table } = kept(daily, { traits });
      startsOn(namespace.run(30).restartJob(), table);
      assert.deepEqual(
        [namespace.settle() && table.condition('Ready'), table.condition('Kept').at(0)],
        ['True Serving', 'F'],
      );
    }
  });
});

describe('month two', () => {
  test('thirty small tables get one keeper of under 512Mi, which leads them all and writes nothing while idle', () => {
    const namespace = new KeptNamespace();
    namespace.create(30);
    const { writes, made, leading } = namespace.join('job').settle();
    assert.deepEqual([made.map(memoryOf), leading], [[414], ['keeper-1']]);
    assert.equal(namespace.run(60).writes, writes);
  });

  test('tables of another server or Secret have another keeper, and a keeper stays within sidecar.maxMemory', () => {
    const namespace = new KeptNamespace();
    namespace.settings.sidecar.maxMemory = 200 * MiB;
    for (const name of ['a', 'a', 'a', 'a', 'b']) namespace.table({ ...daily, ...withSecret(name) });
    assert.deepEqual(
      namespace
        .join('job')
        .settle()
        .keepers.map(({ tables }) => tables.length),
      [3, 1, 1],
    );
  });

  test('a table is added: the new keeper has the rows, the history and the streams before the old one goes', () => {
    const { namespace, table } = kept(follow);
    // The scan that follows a lost stream gives other rows, and so makes a history.
    Object.assign(table, { version: 2 }).sidecars.at(-1).leads = undefined;
    const { snapshots } = namespace.settle() && table.status;
    namespace.remove('job').join('other', namespace.create(1));
    for (let i = 0; i < 60; i++) {
      namespace.run(1);
      assert.ok(
        table.sidecars.some(({ leads, data }) => leads && leads === data.stream),
        'some pod has a stream',
      );
    }
    assert.deepEqual([namespace.keeper.tables.length, namespace.leading], [2, ['keeper-2']]);
    assert.deepEqual([snapshots.length, table.status.snapshots], [1, snapshots]);
  });

  test('a table that fails, or was deleted, holds up no change of keepers', () => {
    const namespace = new KeptNamespace();
    const [good, bad, deleted] = namespace.create(3);
    namespace
      .join('job')
      .settle()
      .join('job', [namespace.table({ ...follow, ...wrongHost })]);
    Object.assign(bad, { dropped: ['name'] }).request('fails');
    namespace.run(5).tables.splice(namespace.tables.indexOf(deleted), 1);
    assert.deepEqual([namespace.run(60).keeper.tables, good.status.follow.lead], [[good.name, bad.name], 'keeper-2']);
    assert.equal(bad.condition('Kept'), 'True Keeping');
  });

  test('a Secret is renamed: one new keeper tries it for all its tables, and a typo in a host moves none', () => {
    const namespace = new KeptNamespace();
    const tables = namespace.create(5, withSecret('old'));
    namespace.join('job').settle();
    for (const table of tables) table.edit(withSecret('new'));
    namespace.settle();
    assert.deepEqual(namespace.made.map(memoryOf), [364, 364]);
    for (const table of tables)
      assert.deepEqual([table.condition('Verified'), table.status.follow.lead], ['True Verified', 'keeper-2']);
    tables[0].edit({ source: { ...wrongHost.source, secretRef: { name: 'new' } } });
    assert.deepEqual([namespace.run(120).made.length, tables[0].condition('Reconciling')], [2, 'False Settled']);
  });

  test('a Secret is renamed inside a window, and the job restarts for it with no scan', () => {
    const { namespace, table } = kept({ ...daily, ...withSecret('old') });
    inWindow(namespace);
    Object.assign(table, { version: 2 }).edit(withSecret('new'));
    assert.deepEqual([startsOn(namespace.restartJob(0), table), namespace.settle().scans], [1, 1]);
    namespace.skip(2 * HOUR).settle();
    assert.deepEqual(
      [table.contents.map((each) => each.at(-1)), table.condition('UpToDate')],
      [['2'], 'True UpToDate'],
    );
  });

  test('a table grows: its keeper is replaced before it is full, and not at each step', () => {
    const { namespace, table } = kept({ ...daily, ...every('20s') });
    for (table.bytes = 10 * MiB; table.bytes < 60 * MiB; table.bytes += MiB) {
      namespace.run(30);
      assert.ok(memoryOf(namespace.made.at(-1)) >= 192 + (2.1 * table.bytes) / MiB);
    }
    assert.ok(namespace.made.length <= 7 && namespace.keepers.length === 1, `${namespace.made.length}`);
  });

  test("a table outgrows its keeper at once: the job's pod scans, and no roll fails", () => {
    const { namespace, table } = kept();
    table.sidecars.at(-1).room = 36 * MiB;
    Object.assign(table, { bytes: 50 * MiB }).request('grown');
    namespace.settle();
    assert.deepEqual([scanners(table, 1), table.count('RollFailed')], [['keeper', 'job'], 0]);
    assert.deepEqual([namespace.keeper.name, table.condition('Kept')], ['keeper-2', 'True Keeping']);
  });

  test("a node is drained inside a window: the keeper's rows reach a new one before it goes", () => {
    const { namespace, table } = kept();
    inWindow(namespace).remove('job').keeper.evicted = true;
    table.version = 2;
    assert.equal(namespace.settle().keeper.name, 'keeper-2');
    assert.equal(startsOn(namespace.join('job'), table), 1);
  });

  test('a quota refuses it: the table says so once, its job runs, and an old keeper stays', () => {
    const { namespace, table } = kept(daily, { refusal: 'exceeded quota' });
    assert.deepEqual(
      [table.condition('Kept'), table.condition('Ready'), table.count('KeeperRefused')],
      ['False KeeperRefused', 'True Serving', 1],
    );
    assert.match(table.message('Kept'), /Deployment dimtable-keeper-\w+ gets no pod: exceeded quota/);
    Object.assign(namespace, { refusal: undefined }).settle().refusal = 'exceeded quota';
    namespace.settings.sidecar.image = 'dimtable:2';
    assert.deepEqual([namespace.settle().keeper.name, table.condition('Kept')], ['keeper-1', 'True KeeperRefused']);
  });

  test('a new operator keeps the keepers that it finds', () => {
    const { namespace, table } = kept(follow);
    const { writes } = namespace;
    table.restartOperator();
    namespace.settings.leaderSince = namespace.now;
    assert.deepEqual([namespace.run(30).made.length, namespace.writes], [1, writes]);
  });

  test('with a volume, the keeper is made again under its name, and its claim belongs to the table', () => {
    const { namespace, table } = kept({ keeper: { volumeSize: '1Gi' } });
    namespace.settings.sidecar.image = 'dimtable:2';
    const [first, second] = namespace.settle().made;
    assert.deepEqual([first.kind, second.metadata.name], ['StatefulSet', first.metadata.name]);
    assert.equal(first.spec.volumeClaimTemplates[0].metadata.ownerReferences[0].uid, table.object.metadata.uid);
  });
});
