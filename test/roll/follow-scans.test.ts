import assert from 'node:assert/strict';
import { test } from 'node:test';
import { every, settled, specWith, windows } from './fleet.ts';

const follow = { publication: 'products' };
const PROBED = { reload: { follow, probe: { query: 'SELECT 1', maxAge: '7d' } } };
const DRIFTING = { source: { postgres: { ...specWith().source.postgres, where: 'ends > now()' } } };

const minutesToReload = ({ status, now }) => Math.round((Date.parse(status.nextReloadTime) - now) / 60_000);
const skip = (fleet, seconds) => Object.assign(fleet, { now: fleet.now + 1000 * seconds });
const loseStream = (fleet) => Object.assign(fleet.pods.get(fleet.status.follow.lead), { leads: undefined });

test('a followed table is scanned daily if it has no times of its own, and often if its rows drift', () => {
  const nightly = { reload: { follow, schedule: '0 2 * * *', timeZone: 'UTC' } };
  const cases = [
    [{}, 24 * 60, '1d'],
    [every('3d'), 72 * 60, undefined],
    [nightly, 14 * 60, undefined],
    [DRIFTING, 5, '5m'],
    [{ ...DRIFTING, ...every('1h') }, 60, undefined],
    [{ ...DRIFTING, reload: {} }, Number.NaN, undefined],
  ];
  for (const [changes, minutes, scanEvery] of cases) {
    const fleet = settled({ reload: { follow }, ...changes }, 1);
    assert.deepEqual([minutesToReload(fleet), fleet.status.follow?.scanEvery], [minutes, scanEvery]);
  }
  assert.ok(minutesToReload(settled({ ...DRIFTING, reload: { follow, jitter: '6h' } }, 1)) <= 10);
});

test('a probe spares neither the daily scan nor that of rows that drift', () => {
  for (const [changes, seconds] of [
    [{}, 86_400],
    [DRIFTING, 300],
    [{ ...DRIFTING, ...every('1h') }, 3600],
  ]) {
    const fleet = skip(settled({ ...PROBED, ...changes }, 2), seconds).run(20);
    assert.deepEqual([fleet.scans.length, fleet.count('RollSkipped')], [2, 0]);
  }
});

test('a lost stream with no new feed is scanned at once, and then at the ttl or each five minutes, whatever the probe says', () => {
  for (const [ttl, minutes] of [
    ['1d', 5],
    ['2m', 2],
  ]) {
    const fleet = Object.assign(settled({ ...PROBED, ...every(ttl) }, 2), { noFeed: true });
    loseStream(fleet);
    const { statusWrites } = fleet.run(20);
    assert.deepEqual(
      [fleet.scans.length, minutesToReload(fleet), fleet.status.follow.scanEvery],
      [2, minutes, `${minutes}m`],
    );
    assert.deepEqual([fleet.run(30).condition('UpToDate'), fleet.statusWrites], ['False FollowFailing', statusWrites]);
    assert.equal(skip(fleet, minutes * 60 - 30).run(20).scans.length, 3);
    fleet.noFeed = false;
    assert.deepEqual(
      [fleet.run(20).scans.length, fleet.status.follow.state, fleet.status.follow.scanEvery],
      [4, 'Following', undefined],
    );
  }
});

test('a stream that cannot advance is scanned five minutes after it stopped, and a short fault costs no scan', () => {
  const fleet = skip(settled({ reload: { follow } }, 2), 3600);
  Object.assign(fleet, { feedStuck: true }).run(60).feedStuck = false;
  assert.equal(skip(fleet.run(1), 600).run(5).scans.length, 1);
  Object.assign(fleet, { feedStuck: true }).run(2);
  assert.deepEqual([minutesToReload(fleet), skip(fleet, 290).run(2).scans.length], [5, 1]);
  assert.deepEqual([fleet.run(30).scans.length, minutesToReload(fleet)], [2, 5]);
});

test('a window holds the scan that takes the place of a feed, with duringWindows too', () => {
  const reload = { ...windows('12:01 -> 13:00').reload, follow: { ...follow, duringWindows: true } };
  const fleet = Object.assign(settled({ reload }, 2).runTo('12:01:10'), { noFeed: true });
  loseStream(fleet);
  assert.deepEqual([fleet.run(20).scans.length, fleet.status.nextReloadTime], [1, '2026-11-10T13:00:00Z']);
  assert.equal(skip(fleet, 3600).run(10).scans.length, 2);
});

test('when a server is back, its tables do not wait for the retry of a scan that failed meanwhile', () => {
  const fleet = Object.assign(settled({ reload: { follow } }, 2), { sourceDown: true });
  loseStream(fleet);
  fleet.until(() => fleet.status.failures?.[0].attempts === 5).run(5).sourceDown = false;
  assert.deepEqual([fleet.run(15).status.follow.state, fleet.condition('Ready')], ['Following', 'True Serving']);
});
