import assert from 'node:assert/strict';
import { test } from 'node:test';
import { trimPod } from '../../../src/operator/controller/records.ts';
import { UPGRADE_ANNOTATION } from '../../../src/operator/upgrade/container.ts';
import { planUpgrades } from '../../../src/operator/upgrade/plan.ts';
import { rulesFor } from '../../../src/operator/upgrade/rules.ts';
import { PROTOCOL } from '../../../src/protocol/protocol.ts';
import { readCalendar } from '../../../src/table/calendar.ts';
import { PIN } from '../../../src/table/schema.ts';
import { parseTable } from '../../../src/table/table.ts';
import { tableObject } from '../fixtures.ts';

const NOW = Date.parse('2030-01-01T00:00:00Z');
const WINDOW_END = Date.parse('2030-01-02T00:00:00Z');
const WINDOW = { timeZone: 'UTC', blacklist: ['2020-01-01 00:00 -> 2030-01-02 00:00'] };
const ALL = { cache: { policy: 'ALL' } };
const STARTED = { restartCount: 0, started: true, state: { running: {} } };

/** Pods as the API server has them, and their polls. Nothing else is kept between decisions, as under a new leader. */
class Fleet {
  pods = new Map();
  tables = {};
  settings = { policy: 'WhenNeeded', image: 'new', timeout: 60_000 };
  now = NOW;

  /** A pod that serves its tables from a sidecar of the first protocol. */
  add(name, { tables = ['a'], keeper, spec = ALL, roll = 1, protocol = 1, annotations, namespace = 'shop' } = {}) {
    const table = parseTable('a', tableObject('a', spec).spec);
    const each = (value) => Object.fromEntries(tables.map((name) => [name, value]));
    const order = JSON.stringify({ format: 1, id: 1, uid: 'uid', pods: 1, roll, spec: table.spec });
    const orders = Object.fromEntries(tables.map((name) => [`orders.dimtable.io/${name}`, order]));
    const env = [{ name: 'DIMTABLE_GRANTS', value: JSON.stringify(each({ memory: 1, headroom: 1, keeper })) }];
    const object = {
      metadata: { name, namespace, uid: `uid-${name}`, annotations: { ...orders, ...annotations } },
      spec: { initContainers: [{ name: 'dimtable', image: 'old', env }], containers: [] },
      status: { phase: 'Running', initContainerStatuses: [{ name: 'dimtable', ...STARTED }] },
    };
    const answer = { protocol, instance: 'first', tables: each({ serving: { specHash: table.specHash, roll } }) };
    this.pods.set(name, { object, answer });
    return this;
  }

  /** `status` is the kubelet's, of the container; the rest is what the polls show. */
  set(name, { status, phase, image, ...polled }) {
    const { object } = Object.assign(this.pods.get(name), polled);
    Object.assign(object.status.initContainerStatuses[0], status);
    if (phase) object.status.phase = phase;
    if (image) object.spec.initContainers[0].image = image;
    return this;
  }

  /** The new sidecar answers. */
  restart(name, answer = {}) {
    const pod = this.pods.get(name);
    const restartCount = pod.object.status.initContainerStatuses[0].restartCount + 1;
    const instance = `run ${restartCount}`;
    return this.set(name, {
      status: { restartCount },
      answer: { ...pod.answer, protocol: PROTOCOL, instance, ...answer },
    });
  }

  /** Decides once, and writes the patches. */
  step() {
    const pods = [...this.pods.values()].reverse().map(({ object, ...polled }) => ({ ...trimPod(object), ...polled }));
    const rulesOf = (id) => {
      const name = id.split('/')[1];
      const { reload, annotations, shared = {} } = this.tables[name] ?? {};
      const object = tableObject(name, { ...ALL, reload });
      Object.assign(object.metadata, { annotations });
      return rulesFor(object, shared, pods.length, this.now);
    };
    this.plan = planUpgrades(pods, rulesOf, this.settings, this.now);
    return this.plan.patches.map(({ pod: { metadata }, image, upgrade }) => {
      this.set(metadata.name, { image });
      this.pods.get(metadata.name).object.metadata.annotations[UPGRADE_ANNOTATION] = JSON.stringify(upgrade);
      return [metadata.name, upgrade.state, image].filter(Boolean).join(' ');
    });
  }

  /** Lets every upgrade succeed, and gives the pods that were restarted together. */
  waves() {
    const waves = [];
    for (let begun = this.step(); begun.length > 0; begun = this.step()) {
      const names = begun.filter((line) => line.includes(' trying ')).map((line) => line.split(' ')[0]);
      if (names.length === 0) continue;
      assert.deepEqual(this.step(), []);
      for (const name of names) this.restart(name);
      waves.push(names.join(' '));
    }
    return waves;
  }

  prospect(name) {
    return this.plan.prospects.get(`uid-${name}`);
  }
}

function fleetOf(...names) {
  return names.reduce((fleet, name) => fleet.add(name), new Fleet());
}

test('one pod goes first, then maxConcurrent at a time, and then nothing is written or awaited', () => {
  const fleet = fleetOf('p1', 'p2', 'p3', 'p4');
  fleet.tables.a = { reload: { maxConcurrent: '50%' } };
  assert.deepEqual(fleet.waves(), ['p1', 'p2 p3', 'p4']);
  assert.deepEqual(fleet.plan, { patches: [], prospects: new Map(), wakeAt: undefined });
});

test("a table's keepers go before its other pods", () => {
  const fleet = fleetOf('p1', 'p2').add('x1', { keeper: true }).add('x2', { keeper: true });
  fleet.tables.a = { reload: { maxConcurrent: 9 } };
  assert.deepEqual(fleet.waves(), ['x1', 'x2', 'p1 p2']);
});

test('each table tries one pod, and a pod with two tables needs a turn in both', () => {
  const fleet = fleetOf('a1', 'a2');
  for (const name of ['b1', 'b2', 'b3']) fleet.add(name, { tables: ['b'] });
  for (const name of ['c1', 'c2']) fleet.add(name, { tables: ['a', 'b'] });
  fleet.tables.b = { reload: { maxConcurrent: 9 } };
  assert.deepEqual(fleet.waves(), ['a1', 'a2 b1', 'b2 b3 c1', 'c2']);
});

test('inside a window only the keeper is upgraded, and the plan does not wait for the rest until it ends', () => {
  const fleet = fleetOf('p1', 'p2').add('x', { keeper: true });
  fleet.tables.a = { reload: WINDOW };
  assert.deepEqual(fleet.waves(), ['x']);
  assert.deepEqual(fleet.prospect('p1'), {
    upgrading: false,
    advice: 'It is upgraded when the window ends, at 2030-01-02T00:00:00Z',
  });
  fleet.now = fleet.plan.wakeAt;
  assert.deepEqual([fleet.now, fleet.waves()], [WINDOW_END, ['p1', 'p2']]);
});

test('inside a window the rows of each spec and table get one holder, of their newest roll', () => {
  const other = { ...ALL, columns: ['id', 'more'].map((name) => ({ name, type: 'BIGINT' })) };
  const fleet = fleetOf('p1').add('p2', { roll: 2 }).add('p3', { roll: 2 });
  fleet.add('q1', { spec: other }).add('q2', { spec: other });
  fleet.add('r1', { tables: ['a', 'b'] }).add('r2', { tables: ['a', 'b'] });
  fleet.tables.a = { reload: WINDOW };
  assert.deepEqual(fleet.step(), ['p2 trying new']);
  const upgrading = [...fleet.pods.keys()].filter((name) => fleet.prospect(name).upgrading);
  assert.deepEqual(upgrading, ['p2', 'q1', 'r1']);
  assert.deepEqual(fleet.restart('p2').waves(), ['q1', 'r1']);
});

test('inside a window no pod is upgraded for rows that cannot be copied, or that our own protocol holds', () => {
  for (const fleet of [
    new Fleet().add('p1', { spec: { cache: { policy: 'None' } } }),
    fleetOf('p1').add('p2', { protocol: PROTOCOL }),
  ]) {
    fleet.tables.a = { reload: WINDOW };
    assert.deepEqual(fleet.waves(), []);
  }
});

test('suspend and a pin hold no upgrade, and hide no window', () => {
  for (const held of [{ reload: { suspend: true } }, { annotations: { [PIN]: '1-0123456789abcdef' } }]) {
    const [free, inWindow] = [fleetOf('p1', 'p2'), fleetOf('p1', 'p2')];
    free.tables.a = held;
    inWindow.tables.a = { ...held, reload: { ...held.reload, ...WINDOW } };
    assert.deepEqual([free.waves(), inWindow.waves()], [['p1', 'p2'], ['p1']]);
  }
});

test("a calendar's window holds an upgrade, and so do calendars that cannot be read", () => {
  const calendar = readCalendar('peak', { ...WINDOW, suspend: true });
  for (const shared of [{ calendars: [calendar] }, { calendarError: 'forbidden' }]) {
    const fleet = fleetOf('p1', 'p2');
    fleet.tables.a = { shared };
    assert.deepEqual(fleet.waves(), ['p1']);
  }
});

const running = (restartCount) => ({ restartCount, started: false, state: { running: {} } });
const waiting = (reason, restartCount) => ({ restartCount, started: false, state: { waiting: { reason } } });
const terminated = (restartCount) => ({ restartCount, started: false, state: { terminated: {} } });

for (const [what, change, after, cause] of [
  ['cannot be pulled', { status: waiting('ErrImagePull', 0) }, 0, /could not be started \(ErrImagePull\)/],
  ['ends', { status: terminated(1) }, 0, /crashed/],
  ['crashes while it restores', { status: waiting('CrashLoopBackOff', 1), restoring: true }, 0, /crashed/],
  ['has crashed and runs again', { status: running(2) }, 0, /crashed/],
  ['is never started', { status: terminated(0) }, 60_000, /was not started within 1m/],
  ['runs and never answers', { status: running(1) }, 60_000, /did not answer within 1m.*delete this pod/],
  [
    'is of an earlier release',
    { answer: { protocol: 1, instance: 'second', tables: {} } },
    60_000,
    /not of the operator's release/,
  ],
]) {
  test(`an image that ${what} is taken back, and no other pod gets it`, () => {
    const fleet = fleetOf('p1', 'p2').add('p3', { namespace: 'elsewhere', tables: ['b'] });
    assert.deepEqual(fleet.step(), ['p3 trying new']);
    fleet.set('p3', { silentSince: NOW, ...change });
    if (after > 0) assert.deepEqual([fleet.step(), fleet.plan.wakeAt], [[], NOW + after]);
    fleet.now += after;
    assert.deepEqual(fleet.step(), ['p3 failed old']);
    assert.match(fleet.plan.patches[0].event.message, cause);
    assert.deepEqual(fleet.set('p3', { status: STARTED, silentSince: undefined }).step(), []);
    assert.equal(fleet.prospect('p1').upgrading, false);
    assert.match(
      fleet.prospect('p1').advice,
      /has stopped.*kubectl annotate pod p3 -n elsewhere dimtable.io\/upgrade-$/,
    );
  });
}

test("a stopped upgrade goes on with another image, or once the pod's annotation is removed", () => {
  for (const mend of [
    (fleet) => Object.assign(fleet.settings, { image: 'newer' }),
    (fleet) => delete fleet.pods.get('p1').object.metadata.annotations[UPGRADE_ANNOTATION],
  ]) {
    const fleet = fleetOf('p1', 'p2');
    fleet.step();
    fleet.set('p1', { status: waiting('ErrImagePull', 0) }).step();
    mend(fleet.set('p1', { status: { ...STARTED, restartCount: 1 } }));
    assert.deepEqual(fleet.waves(), ['p1', 'p2']);
  }
});

test('a sidecar may restore for as long as it takes, and its rows are waited for, also by a new leader', () => {
  const fleet = fleetOf('p1', 'p2');
  fleet.step();
  fleet.now += 3_600_000;
  fleet.set('p1', { status: running(1), answer: undefined, restoring: true, silentSince: NOW });
  assert.deepEqual([fleet.step(), fleet.prospect('p1').upgrading], [[], true]);
});

test('a report that comes before the kubelet has said anything ends the upgrade', () => {
  const fleet = fleetOf('p1');
  fleet.step();
  assert.deepEqual(fleet.restart('p1').set('p1', { status: STARTED }).step(), ['p1 done']);
});

test('a new sidecar that lost its rows holds up the others, and the plan stops waiting for theirs', () => {
  const fleet = fleetOf('p1', 'p2');
  const { tables } = fleet.pods.get('p1').answer;
  fleet.step();
  assert.deepEqual([fleet.restart('p1', { tables: {} }).step(), fleet.prospect('p2').upgrading], [[], true]);
  fleet.now += 60_000;
  assert.deepEqual([fleet.step(), fleet.prospect('p2').upgrading], [[], false]);
  assert.match(fleet.prospect('p2').advice, /the pod shop\/p1 has loaded/);
  fleet.pods.get('p1').answer.tables = tables;
  assert.deepEqual(fleet.waves(), ['p2']);
});

test('an upgrade that is under way is still taken back after the chart has changed', () => {
  const fleet = fleetOf('p1');
  fleet.step();
  Object.assign(fleet.settings, { policy: 'Never', image: 'newer' });
  assert.deepEqual(fleet.set('p1', { status: terminated(1) }).step(), ['p1 failed old']);
});

for (const [what, prepare, advice] of [
  ['the chart says Never', (fleet) => Object.assign(fleet.add('p').settings, { policy: 'Never' }), /is Never/],
  [
    'it names its image',
    (fleet) => fleet.add('p', { annotations: { 'dimtable.io/image': 'old' } }),
    /dimtable.io\/image/,
  ],
  ["it has the chart's image", (fleet) => fleet.add('p').set('p', { image: 'new' }), /chart's image already/],
  ['it is of a later release', (fleet) => fleet.add('p', { protocol: PROTOCOL + 1 }), /later release/],
  ['it does not answer', (fleet) => fleet.add('p').set('p', { silentSince: NOW }), /answers the operator/],
  ['it has never answered', (fleet) => fleet.add('p').set('p', { answer: undefined }), /answers the operator/],
  ['a policy refuses the image', (fleet) => fleet.add('p').set('p', { refusal: 'denied' }), /refused: denied/],
]) {
  test(`a pod is left behind, and holds up no other, if ${what}`, () => {
    const fleet = fleetOf('q');
    prepare(fleet);
    assert.deepEqual(fleet.waves(), fleet.settings.policy === 'Never' ? [] : ['q']);
    assert.equal(fleet.prospect('p').upgrading, false);
    assert.match(fleet.prospect('p').advice, advice);
  });
}

test('only Always upgrades a sidecar of our own protocol, and not while it loads', () => {
  const fleet = new Fleet().add('p1', { protocol: PROTOCOL }).add('p2', { protocol: PROTOCOL });
  assert.deepEqual(fleet.waves(), []);
  fleet.settings.policy = 'Always';
  fleet.set('p1', { report: { tables: { a: { task: { state: 'running' } } } } });
  assert.deepEqual(fleet.waves(), ['p2']);
  assert.deepEqual(fleet.set('p1', { report: undefined }).waves(), ['p1']);
});

test('a pod whose job waits for an older sidecar gets an image that has worked at once, whatever the window', () => {
  const fleet = fleetOf('p1', 'p2', 'p3');
  fleet.tables.a = { reload: WINDOW };
  fleet.set('p1', { phase: 'Pending', status: running(0), answer: { protocol: 1, instance: 'first', tables: {} } });
  fleet.set('p2', { phase: 'Pending', status: waiting('PodInitializing', 0), answer: undefined });
  assert.deepEqual(fleet.step(), ['p3 trying new']);
  assert.deepEqual(fleet.restart('p3').step(), ['p3 done']);
  assert.deepEqual(fleet.step(), ['p1 given new', 'p2 given new']);
  fleet.now += 3_600_000;
  assert.deepEqual(fleet.step(), []);
});

test('a webhook that rewrites the image causes no second patch, and one that undoes it stops no other pod', () => {
  const fleet = fleetOf('p1', 'p2');
  fleet.settings.policy = 'Always';
  fleet.step();
  assert.deepEqual(fleet.set('p1', { image: 'old' }).step(), ['p1 given']);
  assert.deepEqual(fleet.step(), ['p2 trying new']);
  assert.deepEqual(fleet.set('p2', { image: 'mirror/new' }).restart('p2').step(), ['p2 done']);
  assert.deepEqual(fleet.step(), []);
  assert.match(fleet.prospect('p1').advice, /Something has changed its image/);
});

test("an annotation that is damaged, or came with the pod's template, names no image to go back to", () => {
  const planted = { pod: 'guessed', state: 'trying', from: 'mine', to: 'new', since: 0, tables: ['a'], runs: 1 };
  for (const text of ['{', JSON.stringify(planted)]) {
    assert.deepEqual(new Fleet().add('p', { annotations: { [UPGRADE_ANNOTATION]: text } }).step(), ['p trying new']);
  }
});
