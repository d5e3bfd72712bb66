import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MINUTE } from '../../src/base/units.ts';
import { AdmissionEvents } from '../../src/operator/admission-events.ts';
import { Metrics } from '../../src/operator/metrics.ts';
import { log, tableObject } from './fixtures.ts';

function setUp() {
  const world = { now: 0, written: [], errors: [], fails: false };
  const api = {
    async request(_method, _path, { body }) {
      if (world.fails) throw new Error('forbidden');
      world.written.push(body);
    },
  };
  const error = (_, { cause }) => world.errors.push(cause);
  const events = new AdmissionEvents({ api, log: { ...log, error }, metrics: new Metrics(), now: () => world.now });
  let pods = 0;
  const tell = (more = {}) => {
    const pod = { metadata: { name: `exec-${++pods}` } };
    events.tell({ namespace: 'shop', pod, reason: 'PodRefused', cause: 'no table', tables: [], ...more });
  };
  return Object.assign(world, { tell });
}

test('a pod that is tried each second for an hour, under new names, gives one Event in five minutes', () => {
  const world = setUp();
  for (; world.now < 60 * MINUTE; world.now += 1000) world.tell();
  assert.equal(world.written.length, 12);
  assert.partialDeepStrictEqual(world.written[1], {
    involvedObject: { kind: 'Pod', namespace: 'shop', name: 'exec-301' },
    message: 'The pod exec-301 was refused: no table',
  });
});

test("endless causes are bounded, and hide neither a refusal behind warnings nor another namespace's", () => {
  const world = setUp();
  for (let i = 0; i < 1000; i++) world.tell({ reason: 'InjectionWarning', cause: `${i}` });
  assert.equal(world.written.length, 20);
  world.tell();
  world.tell({ namespace: 'other', reason: 'InjectionWarning' });
  assert.equal(world.written.length, 22);
  for (let i = 0; i < 1000; i++) world.tell({ namespace: `team-${i}` });
  assert.equal(world.written.length, 200);
});

test('two jobs with one cause are each told, with three of their tables at most', () => {
  const world = setUp();
  const tables = [...'abcde'].map((name) => tableObject(name));
  for (const name of ['one', 'two']) {
    const ownerReferences = [{ name: 'bystander' }, { name, uid: name, controller: true }];
    world.tell({ pod: { metadata: { ownerReferences } }, tables });
  }
  assert.equal(world.written.map(({ involvedObject }) => involvedObject.name).join(' '), 'one a b c two a b c');
});

test('an Event that cannot be written is logged', async () => {
  const world = setUp();
  world.fails = true;
  world.tell();
  await new Promise(setImmediate);
  assert.deepEqual(world.errors, ['forbidden']);
});
