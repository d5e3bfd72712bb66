import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { MiB } from '../../../src/base/units.ts';
import { inject } from '../../../src/operator/inject/inject.ts';
import { sidecarOf } from '../../../src/operator/sidecar-of.ts';
import { withinDisk } from '../../../src/protocol/disk-room.ts';
import { parseTable } from '../../../src/table/table.ts';
import { tableObject } from '../fixtures.ts';
import { admit, DEFAULTS, podWith, sidecarIn } from './pods.ts';

const GiB = 1024 * MiB;
const DISK = { policy: 'ALL', storage: 'Disk', maxDisk: '4Gi', maxMemory: '100Mi' };
const PARTITIONED = { policy: 'ALL', partitioned: true, maxDisk: '4Gi', maxMemory: '100Mi' };
const limited = { containers: [{ name: 'job', resources: { limits: { 'ephemeral-storage': '1Gi' } } }] };

/** A table whose rows take 3Gi, or `bytes`. */
function loaded(cache, { name = 'products', bytes = 3 * GiB, reload = {} } = {}) {
  const object = tableObject(name, { cache, reload });
  const { trackKey: key, spec } = parseTable(name, object.spec);
  return { ...object, status: { tracks: [{ key, spec, accepted: { roll: 1, bytes } }] } };
}

function amountsOf(pod) {
  const { requests, limits } = sidecarIn(pod).resources;
  return [limits.memory, requests['ephemeral-storage'], limits['ephemeral-storage']];
}

// Memory: the base of 100Mi, maxMemory, and 16Mi. Disk: 64Mi of logs and 3.75 times maxDisk; the limit adds three pools.
for (const [name, overrides, spec, table, expected] of [
  ['has maxMemory once, and the disk for its versions', {}, {}, loaded(DISK), ['216Mi', '15424Mi', undefined]],
  ["adds its disk to the job's limit", {}, limited, loaded(DISK), ['216Mi', '15424Mi', '15772Mi']],
  ['has the disk for its history', {}, {}, loaded(DISK, { reload: { history: 3 } }), ['216Mi', '24640Mi', undefined]],
  ['is not sized by its rows', { memory: 'auto' }, {}, loaded(DISK, { bytes: MiB }), ['216Mi', '15424Mi', undefined]],
  ['is a partitioned one in a keeper', { keeper: 'true' }, {}, loaded(PARTITIONED), ['216Mi', '15424Mi', undefined]],
  ["is no partitioned one in a job's pod", {}, {}, loaded(PARTITIONED), ['300Mi', '364Mi', undefined]],
]) {
  test(`a Disk table ${name}`, () => assert.deepEqual(amountsOf(admit(podWith(overrides, spec), [table])), expected));
}

test('a table in memory beside a Disk table still has the room to reload', () => {
  const tables = [loaded(DISK), loaded({ policy: 'ALL', maxMemory: '50Mi' }, { name: 'prices' })];
  assert.deepEqual(amountsOf(admit(podWith({ tables: 'products,prices' }), tables)), ['300Mi', '15574Mi', undefined]);
});

test("a Disk table's rows are no cause for a warning about memory, and its maxDisk is one about storage", () => {
  const warnings = (overrides) => String(inject(podWith(overrides), [loaded(DISK)], DEFAULTS, 0).warnings);
  assert.deepEqual([warnings({ memory: '200Mi' }), warnings({ 'ephemeral-storage': '16Gi' })], ['', '']);
  assert.match(warnings({ memory: '110Mi' }), /a base of 100Mi, and 16Mi to hold and reload/);
  assert.match(
    warnings({ 'ephemeral-storage': '10Gi' }),
    /gives the sidecar 10Gi, but a reload of its tables takes 15Gi/,
  );
});

const roomsIn = (pod) => [...sidecarOf(pod).grants.values()].map(({ diskRoom }) => diskRoom && diskRoom / MiB);

test("a table's room on disk is what it was admitted with, and its share of what the pod has asked for beyond that", () => {
  const tables = [loaded(DISK), loaded({ ...DISK, maxDisk: '1Gi' }, { name: 'prices' })];
  const rooms = (overrides, spec) => roomsIn(admit(podWith({ tables: 'products,prices', ...overrides }, spec), tables));
  const own = (source) => ({ ...limited, volumes: [{ name: 'dimtable-data', ...source }] });
  assert.deepEqual(rooms({}, limited), [15_360, 3840]);
  assert.deepEqual(rooms({ 'ephemeral-storage': '21264Mi' }, limited), [16_360, 4840]);
  assert.deepEqual(rooms({}, { volumes: own({ emptyDir: { sizeLimit: '19400Mi' } }).volumes }), [15_460, 3940]);
  for (const spec of [{}, own({ persistentVolumeClaim: {} })])
    assert.deepEqual(rooms({}, spec), [undefined, undefined]);
});

test('a partitioned table that turns to Disk and is followed stays valid for pods that lack the room', () => {
  const own = tableObject('products', { cache: { policy: 'ALL', partitioned: true } }).spec;
  const edit = { cache: { ...PARTITIONED, storage: 'disk' }, reload: { follow: { publication: 'all' } } };
  const table = parseTable('products', { ...own, ...edit });
  const heldBy = (grant) => {
    const { storage, maxDisk } = withinDisk({ diskRoom: 375 * MiB, ...grant }, table, own).cache;
    return `${storage} ${maxDisk / MiB}`;
  };
  assert.deepEqual([heldBy({}), heldBy({ keeper: true })], ['Memory 4096', 'Disk 100']);
});

test('in a pod of 0.2.0 that has a limit, the tables share what it has asked for', () => {
  const pod = JSON.parse(readFileSync(new URL('../../compatibility/releases/0.2.0/pod.json', import.meta.url), 'utf8'));
  const { requests, limits } = sidecarIn(pod).resources;
  const count = sidecarOf(pod).grants.size;
  requests['ephemeral-storage'] = `${64 + 100 * count}Mi`;
  limits['ephemeral-storage'] = '10Gi';
  assert.deepEqual(roomsIn(pod), new Array(count).fill(100));
});
