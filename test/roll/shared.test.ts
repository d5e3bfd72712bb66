import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { scanAllowance } from '../../src/roll/references.ts';
import { readCalendar } from '../../src/table/calendar.ts';
import { validateSource } from '../../src/table/shared-source.ts';
import { every, Fleet, settled, specWith, windows } from './fleet.ts';

const clock = (instant) => new Date(instant).toISOString().slice(11, 19);
const scanTimes = (fleet) => fleet.scans.slice(1).map(({ at }) => clock(at));
const calendar = (name, blacklist, rest) => readCalendar(name, { timeZone: 'UTC', blacklist, ...rest });

describe('calendars', () => {
  test("their windows add to the table's own, and Held names the calendar", () => {
    const fleet = settled({ ...every('2m'), ...windows('12:10 -> 12:20') });
    fleet.shared = { calendars: [calendar('sales', ['12:01 -> 12:10']), calendar('audit', ['12:15 -> 12:30'])] };
    assert.equal(
      fleet.runTo('12:05:00').message('Held'),
      'A roll waits for a window of the ReloadCalendar sales that ends at 2026-11-10T12:30:00Z',
    );
    assert.deepEqual(scanTimes(fleet.runTo('12:31:00')), ['12:30:01']);
  });

  test('a scan stops at the start of a window while the operator is down', () => {
    const fleet = settled();
    Object.assign(fleet, { scanTime: 600_000, shared: { calendars: [calendar('sales', ['12:05 -> 12:10'])] } });
    fleet.request('now');
    fleet.runTo('12:04:00');
    for (let i = 0; i < 61; i++) fleet.step({ operator: false });
    assert.deepEqual([fleet.scans.length, fleet.sidecars.some((pod) => pod.running)], [2, false]);
  });

  test('suspend stops a scan under way', () => {
    const fleet = Object.assign(settled(), { scanTime: 600_000 });
    fleet.request('now');
    fleet.run(5).shared = { calendars: [calendar('sales', [], { suspend: true })] };
    assert.equal(fleet.run(5).message('Held'), 'A roll waits until suspend is unset in the ReloadCalendar sales');
    assert.ok(!fleet.sidecars.some((pod) => pod.running));
  });

  test('force overrides one, unless allowForce is false', () => {
    for (const [allowForce, times] of [
      [true, ['12:02:02']],
      [false, ['12:10:01']],
    ]) {
      const fleet = settled(windows('12:01 -> 13:00'));
      fleet.shared = { calendars: [calendar('sales', ['12:01 -> 12:10'], { allowForce })] };
      fleet.runTo('12:02:00').request('now', { force: true });
      assert.deepEqual(scanTimes(fleet.runTo('12:15:00')), times);
    }
  });

  test('a forced scan stops for one that allows no force, and a rollback does not', () => {
    const fleet = settled().reloadWith(2);
    Object.assign(fleet, {
      scanTime: 600_000,
      shared: { calendars: [calendar('sales', ['12:05 -> 13:00'], { allowForce: false })] },
    });
    fleet.request('now', { force: true });
    assert.ok(!fleet.runTo('12:05:02').sidecars.some((pod) => pod.running));
    fleet.annotate('pin', fleet.status.snapshots[0].id);
    assert.deepEqual(
      fleet.run(30).contents.map((content) => content.at(-1)),
      ['1'],
    );
  });

  test('rolls are held where a calendar is invalid, or none can be read, and new pods still start', () => {
    for (const [shared, message] of [
      [{ calendars: [calendar('sales', ['whenever'])] }, /the ReloadCalendar sales can be read: spec.blacklist\[0\]/],
      [{ calendarError: '403 Forbidden' }, /the ReloadCalendars can be read: 403/],
    ]) {
      const fleet = Object.assign(settled(every('1m')), { shared });
      fleet.run(120).join();
      assert.match(fleet.settle().message('Held'), message);
      assert.equal(fleet.scans.length, 1);
    }
  });
});

describe('schedule and jitter', () => {
  const scheduled = (schedule, rest) => ({ reload: { timeZone: 'Asia/Shanghai', schedule, ...rest } });

  test('a roll is due at each time of the schedule, in its zone, beside the ttl', () => {
    assert.deepEqual(scanTimes(settled(scheduled('10,40 20 * * *')).runTo('13:30:00')), ['12:10:01', '12:40:01']);
    const fleet = settled({ ...scheduled('5 20 * * *'), ...every('20m') }).runTo('12:30:00');
    assert.deepEqual(
      fleet.events.filter(({ reason }) => reason === 'RollStarted').map(({ message }) => /\((\w+)\)/.exec(message)[1]),
      ['FirstLoad', 'Scheduled', 'TTL'],
    );
  });

  test('a time that passes during a roll gets a roll of its own, and times in a window get one in all', () => {
    const slow = Object.assign(settled(scheduled('5,6 20 * * *')), { scanTime: 90_000 });
    assert.equal(scanTimes(slow.runTo('12:20:00')).length, 2);
    const held = settled(scheduled('5,6,7 20 * * *', { blacklist: ['20:01 -> 20:10'] }));
    assert.deepEqual(scanTimes(held.runTo('12:20:00')), ['12:10:01']);
  });

  test("jitter delays each table by its own fixed share, after a window's end too", () => {
    const delays = (reload, from) =>
      Array.from({ length: 8 }, (_, i) => {
        const fleet = new Fleet(specWith(reload));
        fleet.object.metadata.uid = `table-${i}`;
        fleet.join();
        return fleet.runTo('12:16:00').scans[1].at - Date.parse(`2026-11-10T${from}Z`);
      });
    const plain = delays(scheduled('5 20 * * *', { jitter: '5m' }), '12:05:00');
    assert.ok(new Set(plain).size >= 7 && plain.every((delay) => delay > 0 && delay <= 302_000), String(plain));
    assert.deepEqual(
      delays(scheduled('2 20 * * *', { jitter: '5m', blacklist: ['20:01 -> 20:10'] }), '12:10:00'),
      plain,
    );
  });
});

describe('shared sources', () => {
  const shop = (endpoint) =>
    validateSource('shop', { postgres: { endpoint, database: 'shop', sslMode: 'require' } }).value;
  const referring = specWith({ ...every('1m'), source: { ref: 'shop', postgres: { table: 'products' } } });

  function withSource(pods = 2) {
    const fleet = Object.assign(new Fleet(referring), { sources: { shop: shop('db:5432') } });
    fleet.run(1).join(pods);
    return fleet.settle();
  }

  test('a table waits for its source without stalling, and its orders carry the resolved spec', () => {
    const early = new Fleet(referring);
    assert.deepEqual(
      [early.condition('Ready'), early.condition('Stalled')],
      ['False SourceMissing', 'False ValidSpec'],
    );
    assert.throws(() => early.join(), /the DimensionSource "shop" is not in this namespace/);
    const { source } = withSource().sidecars[0].order.tracks[0].spec;
    assert.deepEqual(
      [source.ref, source.postgres],
      [undefined, { endpoint: 'db:5432', database: 'shop', table: 'products', sslMode: 'require' }],
    );
  });

  for (const [what, sources, reason] of [
    ['a typo in it', { shop: shop('typo:5432') }, 'SourceUnavailable'],
    ['its deletion', {}, 'SourceMissing'],
  ]) {
    test(`${what} stops no reload and no new pod, and an edit of the windows still counts`, () => {
      const fleet = Object.assign(withSource(), { sources, version: 2 });
      fleet.run(10).join();
      assert.deepEqual(
        [fleet.run(120).contents.map((content) => content.at(-1)), fleet.condition('Ready')],
        [['2'], `False ${reason}`],
      );
      fleet.edit({ reload: { suspend: true } });
      const scans = fleet.run(10).scans.length;
      assert.equal(fleet.run(300).scans.length, scans);
    });
  }

  test('twenty tables that come due together never pass maxConcurrentScans, and none starves', () => {
    const usage = new Map();
    const fleets = Array.from({ length: 20 }, (_, i) => {
      // The first two would take every slot if they could, and each pod of the third scans.
      const cache = { policy: 'ALL', ttl: i < 2 ? '1s' : '2m', partitioned: i === 2 };
      const fleet = new Fleet(specWith({ cache, reload: { maxConcurrent: 3 } }), 3);
      if (i === 2) fleet.request('now');
      return fleet;
    });
    let most = 0;
    for (let second = 0; second < 600; second++) {
      for (const [i, fleet] of fleets.entries()) {
        fleet.shared = { maxScans: scanAllowance(`t${i}`, usage, 2) };
        fleet.step();
        usage.set(`t${i}`, fleet.status);
        most = Math.max(
          most,
          fleets.flatMap(({ sidecars }) => sidecars).filter(({ running }) => running?.task.kind === 'scan').length,
        );
      }
      if (second === 5) assert.equal(fleets[19].condition('Held'), 'True SourceBusy');
    }
    assert.equal(most, 2);
    assert.ok(
      fleets.every(({ scans }) => scans.length >= 3),
      String(fleets.map(({ scans }) => scans.length)),
    );
  });
});
