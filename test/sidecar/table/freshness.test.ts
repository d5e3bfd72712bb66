import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Freshness } from '../../../src/sidecar/table/freshness.ts';

const DAY = 86_400_000;

/** Both clocks run with `pass`; setting `wall` moves only the wall clock. */
function clocks(t, wall) {
  const clock = { wall, monotonic: 0, now: () => clock.wall };
  t.mock.method(performance, 'now', () => clock.monotonic);
  const pass = (time) => Object.assign(clock, { wall: clock.wall + time, monotonic: clock.monotonic + time });
  return { clock, pass };
}

test('the age counts from the start of the scan, then from the latest probe', (t) => {
  const { clock, pass } = clocks(t, DAY + 20_000);
  const freshness = new Freshness(DAY, clock.now);
  assert.equal(freshness.age, 20_000);
  freshness.verify(DAY + 15_000);
  freshness.verify(DAY + 10_000);
  pass(1000);
  assert.deepEqual([freshness.age, freshness.verifiedAt], [6000, DAY + 15_000]);
});

test('the age grows after a scan during which the clock was a day ahead, and a probe renews it', (t) => {
  const { clock, pass } = clocks(t, 2 * DAY);
  const freshness = new Freshness(2 * DAY, clock.now);
  clock.wall = DAY;
  pass(60_000);
  assert.equal(freshness.age, 60_000);
  freshness.verify(clock.wall - 500);
  assert.equal(freshness.age, 500);
});

test('a probe by a pod whose clock is far ahead renews nothing', (t) => {
  const { clock, pass } = clocks(t, DAY);
  const freshness = new Freshness(DAY, clock.now);
  pass(60_000);
  freshness.verify(2 * DAY);
  assert.deepEqual([freshness.age, freshness.verifiedAt], [60_000, undefined]);
});

test('the time in which a machine slept counts', (t) => {
  const { clock } = clocks(t, DAY);
  const freshness = new Freshness(DAY, clock.now);
  clock.wall += 3_600_000;
  assert.equal(freshness.age, 3_600_000);
});

test("As-Of is never past the source's clock, nor inside a column's overlap, and the age is not shifted", (t) => {
  const { clock, pass } = clocks(t, DAY);
  const [log, column] = [new Freshness(DAY, clock.now), new Freshness(DAY, clock.now)];
  const seen = [];
  for (const time of [10_000, 60_000]) {
    pass(time);
    const position = { asOf: clock.wall };
    log.follow({ stamp: {}, position }, clock.wall - 15_000);
    column.follow({ stamp: { overlap: 30_000 }, position }, undefined);
    seen.push([log, column].flatMap(({ text, age, lag }) => [Date.parse(text) - DAY, age + lag]));
  }
  assert.deepEqual(seen, [
    [-5000, 0, 0, 0],
    [55_000, 0, 40_000, 0],
  ]);
});
