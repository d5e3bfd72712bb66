import assert from 'node:assert/strict';
import { test } from 'node:test';
import { admit } from '../../src/roll/admission.ts';
import { readCalendar } from '../../src/table/calendar.ts';
import { settled, specWith, windows } from './fleet.ts';

const at = (clock, day = 10) => Date.parse(`2026-11-${day}T${clock}Z`);
const follow = { publication: 'products' };
const WINDOW = windows('12:01 -> 12:02').reload;
const NEXT = { from: at('12:01:00'), until: at('12:02:00') };
const WAITING = { cache: { policy: 'ALL', onMiss: 'Wait' }, reload: { ...WINDOW, follow } };
const calendar = (spec) => ({ calendars: [readCalendar('freeze', { ...WINDOW, ...spec })] });

const holdsIn = (fleet) => fleet.sidecars.map(({ annotation }) => annotation.hold);
const conditions = (fleet) => ['Ready', 'Held', 'UpToDate'].map((type) => fleet.condition(type));
const atAdmission = ({ object, now }) => {
  const { followsLog, hold } = admit(object, {}, now).order;
  return [followsLog, hold];
};

test('a window shows in Held and UpToDate, warns nobody, and costs each pod one order', () => {
  const fleet = settled(WAITING, 2).run(10);
  const { patches } = fleet;
  assert.deepEqual(holdsIn(fleet), [NEXT, NEXT]);
  assert.deepEqual(conditions(fleet.runTo('12:01:30')), ['True Serving', 'True Blacklisted', 'False FollowHeld']);
  assert.match(fleet.message('UpToDate'), /not followed.* a window that ends at 2026-11-10T12:02:00Z$/);
  assert.deepEqual([fleet.status.heldUntil, fleet.condition('Reconciling')], ['2026-11-10T12:02:00Z', 'False Settled']);
  assert.equal(fleet.patches, patches);
  assert.deepEqual(conditions(fleet.runTo('12:02:30')), ['True Serving', 'False NotHeld', 'True UpToDate']);
  assert.deepEqual([fleet.patches, holdsIn(fleet)[0].from], [patches + 2, at('12:01:00', 11)]);
  assert.deepEqual(
    fleet.events.filter(({ type }) => type === 'Warning'),
    [],
  );
});

test('only the pods that could ask the source are told of windows', () => {
  const told = (cache, way) =>
    holdsIn(settled({ cache: { policy: 'ALL', ttl: '1d', ...cache }, reload: { ...WINDOW, follow: way } }, 3)).filter(
      Boolean,
    ).length;
  assert.deepEqual([told({}), told({}, { column: 'at' }), told({}, follow), told({ onMiss: 'Source' })], [0, 1, 3, 3]);
});

test('a new pod is admitted with the hold, that of a calendar too', () => {
  const own = settled(WAITING, 1);
  const shared = Object.assign(settled({ ...WAITING, reload: { follow } }, 1), { shared: calendar({}) }).run(1);
  for (const fleet of [own, shared]) {
    assert.deepEqual(atAdmission(fleet), [true, NEXT]);
    assert.deepEqual(atAdmission(fleet.runTo('12:01:30')), [true, { from: 0, until: NEXT.until }]);
  }
  // No operator has planned since the window ended.
  assert.deepEqual(atAdmission({ object: shared.object, now: at('12:03:00') }), [true, undefined]);
  assert.deepEqual(atAdmission(settled({ reload: WINDOW }, 1)), [undefined, undefined]);
});

test('duringWindows passes a window, but no strict calendar, suspend or pin', () => {
  const reload = { ...WINDOW, follow: { ...follow, duringWindows: true } };
  const cases = [
    [() => {}, undefined, 'False NotHeld'],
    [(fleet) => (fleet.shared = calendar({})), undefined, 'False NotHeld'],
    [(fleet) => (fleet.shared = calendar({ allowForce: false })), NEXT, 'True Blacklisted'],
    [(fleet) => (fleet.shared = calendar({ suspend: true })), { from: 0, until: undefined }, 'True Suspended'],
    [(fleet) => fleet.edit({ reload: { ...reload, suspend: true } }), { from: 0, until: undefined }, 'True Suspended'],
    [(fleet) => fleet.annotate('pin', fleet.status.accepted.snapshot), { from: 0, until: undefined }, 'True Pinned'],
  ];
  for (const [change, hold, held] of cases) {
    const fleet = settled({ reload }, 2);
    change(fleet);
    assert.deepEqual([holdsIn(fleet.runTo('12:01:10')), fleet.condition('Held')], [[hold, hold], held], String(change));
  }
});

test('a roll that is put off holds no change, and a forced one does not lift a window', () => {
  const fleet = settled(WAITING, 2).runTo('12:00:57');
  fleet.request('soon');
  assert.deepEqual(conditions(fleet.run(1)).slice(1), ['True PutOff', 'True UpToDate']);
  assert.deepEqual(holdsIn(fleet), [NEXT, NEXT]);
  fleet.runTo('12:01:05').request('now', { force: true });
  assert.deepEqual([fleet.run(20).scans.length, holdsIn(fleet)], [2, [NEXT, NEXT]]);
  assert.deepEqual(conditions(fleet), ['True Serving', 'True Blacklisted', 'False FollowHeld']);
});

test('a pod that a trial borrows is told of the window at which it must stop leading', () => {
  const fleet = settled({ reload: WINDOW }, 2);
  fleet.edit({
    source: { postgres: { ...specWith().source.postgres, table: 'other' } },
    reload: { ...WINDOW, follow },
  });
  const { annotation } = fleet.until(() => fleet.status.roll).firstPod;
  assert.deepEqual([annotation.follow.lead.settings, annotation.hold], [follow, NEXT]);
});

test('a cohort goes on finding late rows, in the way that the follow in force allows', () => {
  const fleet = settled(WAITING, 1);
  const [old] = fleet.sidecars;
  const columns = [{ name: 'id', type: 'BIGINT' }];
  const told = () => [old.table.cache.onMiss, old.annotation.followsLog, old.annotation.hold];
  fleet.edit({ columns });
  fleet.join();
  fleet.run(15);
  assert.deepEqual(told(), ['Wait', true, NEXT]);
  // Only the pod's order is left of its spec.
  fleet.status.tracks.pop();
  fleet.run(10);
  assert.deepEqual([...told(), fleet.status.cohorts.length], ['Wait', true, NEXT, 1]);
  fleet.edit({ cache: { policy: 'ALL' }, reload: WINDOW });
  fleet.run(10);
  assert.deepEqual([...told(), fleet.status.cohorts.length], ['Source', undefined, NEXT, 1]);
});
