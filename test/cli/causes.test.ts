// The causes that need several pods, on a modelled fleet. A pod's row is its model's content.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { causesOf } from '../../src/cli/explain/causes.ts';
import { tableStatus } from '../../src/cli/show/status.ts';
import { parseTable } from '../../src/table/table.ts';
import { settled } from '../roll/fleet.ts';

const answerOf = (content) => ({ columns: ['id'], found: { count: 1, rows: [JSON.stringify(content)] } });

function causes(fleet, more = {}) {
  const polls = fleet.sidecars.map((pod) =>
    pod.silent ? { name: pod.name, error: 'no answer in 10s' } : { name: pod.name, report: pod.reportNow() },
  );
  const pods = tableStatus(fleet.object, polls, fleet.now).pods.map((status, i) => {
    const { report } = polls[i];
    return {
      status,
      report: report?.tables.products ?? {},
      answer: report && { ...answerOf(fleet.sidecars[i].data.content), ...more },
    };
  });
  const table = parseTable('products', fleet.status.activeSpec);
  const source = { answer: answerOf(fleet.contentOf(table)), track: table.trackKey };
  const found = causesOf({ table: fleet.object, key: '1', source, pods, snapshots: [] }, fleet.now);
  return found.map(({ reason, pods }) => [reason, ...(pods ?? [])].join(' '));
}

test('a pod that does not answer is named, and the others are still explained', () => {
  const fleet = Object.assign(settled({}, 3), { version: 2 });
  fleet.sidecars[1].silent = true;
  assert.deepEqual(causes(fleet), ['NotReloaded pod-0000 pod-0002', 'PodUnreachable pod-0001']);
});

test('only the pod whose own load failed is behind', () => {
  const fleet = settled({}, 2);
  Object.assign(fleet, { version: 2 }).request('now');
  fleet.until(() => fleet.status.roll);
  const small = Object.assign(
    fleet.sidecars.find((pod) => pod !== fleet.firstPod),
    { room: 1 },
  );
  fleet.until(() => !fleet.status.roll);
  assert.deepEqual(causes(fleet), [`PodBehind ${small.name}`]);
});

test('a roll under way, and suspend with no roll due, are named', () => {
  const fleet = Object.assign(settled({}, 1), { version: 2 });
  fleet.edit({ reload: { suspend: true } });
  assert.deepEqual(causes(fleet.run(5)), ['Held pod-0000']);
  fleet.edit({ reload: {} });
  fleet.request('now');
  assert.deepEqual(causes(fleet.until(() => fleet.status.roll)), ['Rolling pod-0000']);
});

test('pods that cannot take an edit are on an older spec', () => {
  const fleet = settled({}, 1);
  fleet.edit({ columns: [{ name: 'id', type: 'BIGINT' }] });
  const pod = fleet.join();
  assert.deepEqual(causes(fleet.until(() => pod.serving).run(5)), ['OlderSpec pod-0000']);
});

test('a feed that fails is told from a lag, and onMiss makes a miss harmless', () => {
  const fleet = Object.assign(settled({ reload: { follow: { publication: 'p' } } }, 1), { version: 2 });
  assert.deepEqual(causes(fleet), ['Lag pod-0000']);
  assert.deepEqual(causes(fleet, { found: { count: 0, rows: [] }, onMiss: 'Wait' }), ['None']);
  assert.deepEqual(causes(Object.assign(fleet, { feedStuck: true }).run(2)), ['FollowFailing pod-0000']);
});
