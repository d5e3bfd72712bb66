import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MiB } from '../../../src/base/units.ts';
import { inject } from '../../../src/operator/inject/inject.ts';
import { parseQuantity } from '../../../src/operator/inject/quantity.ts';
import { parseTable } from '../../../src/table/table.ts';
import { tableObject } from '../fixtures.ts';
import { admit, DEFAULTS, envOf, podWith, sidecarIn } from './pods.ts';

const all = (spec = {}) => tableObject('products', { cache: { policy: 'ALL', maxMemory: '10Mi' }, ...spec });
const limited = (size, name = 'job') => ({ name, resources: { limits: { 'ephemeral-storage': size } } });
const amountsOf = (pod, resource) => ['requests', 'limits'].map((list) => sidecarIn(pod).resources[list][resource]);

test('a quantity is read in each of its spellings', () => {
  const texts = ['1Gi', '1.5Ki', '1500m', '2k', '1e3', '12E2', '1E', '.5', '1Ei'];
  assert.deepEqual(texts.map(parseQuantity), [2 ** 30, 1536, 1.5, 2000, 1000, 1200, 1e18, 0.5, 2 ** 60]);
});

const flink = { containers: [limited('1Gi')] };
const data = (source) => ({ ...flink, volumes: [{ name: 'dimtable-data', ...source }] });
// 64Mi of logs; three snapshots of 10Mi; and three times the pool of 20Mi.
for (const [name, overrides, spec, table, expected] of [
  ["has no limit that would become the job's", {}, {}, all(), ['94Mi', undefined]],
  ["adds a limit to the job's", {}, flink, all(), ['94Mi', '124Mi']],
  ['counts the history', {}, flink, all({ reload: { history: 3 } }), ['114Mi', '164Mi']],
  ['lets the tables grow into a larger pool', { memory: '1100Mi' }, flink, all(), ['94Mi', '3064Mi']],
  ['goes by maxMemory where there is no pool', { memory: '90Mi' }, flink, all(), ['94Mi', '94Mi']],
  ['is only for logs under None', {}, {}, all({ cache: { policy: 'None' } }), ['64Mi', undefined]],
  ["is only for logs with a keeper's own volume", {}, data({ persistentVolumeClaim: {} }), all(), ['64Mi', '64Mi']],
  ["counts the pod's own emptyDir", {}, data({ emptyDir: {} }), all(), ['94Mi', '124Mi']],
  [
    "leaves the job the room that an init container's limit gave it",
    {},
    { initContainers: [limited('100Mi', 'i')] },
    all(),
    ['94Mi', '224Mi'],
  ],
  ['can be set', { 'ephemeral-storage': '2Gi' }, flink, all(), ['2048Mi', '2048Mi']],
]) {
  test(`ephemeral storage ${name}`, () => {
    assert.deepEqual(amountsOf(admit(podWith(overrides, spec), [table]), 'ephemeral-storage'), expected);
  });
}

function measured(bytes) {
  const { trackKey: key, spec } = parseTable('products', all().spec);
  return { ...all(), status: { tracks: [{ key, spec, accepted: { roll: 1, bytes } }] } };
}

test("a pod's ephemeral storage gets a warning if a reload would not fit, unless the snapshots are on a claim", () => {
  const warningFor = (size, spec) =>
    String(inject(podWith({ 'ephemeral-storage': size }, spec), [measured(20 * MiB)], DEFAULTS, 0).warnings);
  assert.match(warningFor('32Mi'), /ephemeral-storage gives the sidecar 32Mi, but a reload of its tables takes 40Mi/);
  assert.deepEqual([warningFor('40Mi'), warningFor('32Mi', data({ persistentVolumeClaim: {} }))], ['', '']);
});

test('a memory limit gets a warning if it is not above the base that its tables need, and their known rows twice', () => {
  const warningFor = (memory, table) =>
    String(inject(podWith({ memory }), [table], { ...DEFAULTS, baseMemory: undefined }, 0).warnings);
  const loaded = measured(8 * MiB);
  assert.match(warningFor('100Mi', all()), /dimtable.io\/memory gives the sidecar 100Mi, but it needs a base of 192Mi/);
  assert.match(warningFor('300Mi', all({ cache: { policy: 'None' } })), /a base of 320Mi/);
  assert.match(warningFor('200Mi', loaded), /a base of 192Mi, and 16Mi to hold and reload its tables/);
  assert.deepEqual([warningFor('200Mi', all()), warningFor('210Mi', loaded), warningFor('auto', loaded)], ['', '', '']);
});

test("a pod's own resources grow by the sidecar's, and only those that it names", () => {
  const grown = (resources, overrides) => admit(podWith(overrides, { resources }), [all()]).spec.resources;
  const burstable = { requests: { cpu: '1', memory: '1G' }, limits: { memory: '2Gi' } };
  assert.deepEqual(grown(burstable, { 'memory-request': '64Mi' }), {
    requests: { cpu: '1100m', memory: `${1e9 + 64 * MiB}` },
    limits: { memory: '2168Mi' },
  });
  const { requests, limits } = grown({ requests: { cpu: '1' }, limits: { cpu: '1' } }, { 'cpu-limit': '2' });
  assert.deepEqual([requests, limits], [{ cpu: '3000m' }, { cpu: '3000m' }]);
});

for (const [name, resource, range, expected, warning = /^$/] of [
  ['a default limit below the request', 'cpu', { default: { cpu: '50m' } }, ['100m', '100m']],
  ['a least amount', 'cpu', { min: { cpu: '250m' } }, ['250m', undefined]],
  ['a ratio', 'cpu', { default: { cpu: '2' }, maxLimitRequestRatio: { cpu: '4' } }, ['500m', '2000m']],
  ['a ratio with no default', 'cpu', { maxLimitRequestRatio: { cpu: '1500m' } }, ['100m', '150m']],
  [
    'a most amount',
    'memory',
    { max: { memory: '80Mi' } },
    ['80Mi', '80Mi'],
    /to 80Mi, in place of 120Mi.* dimtable.io\/memory/,
  ],
  [
    'a most amount for the pod',
    'memory',
    { type: 'Pod', max: { memory: '100Mi' } },
    ['120Mi', '120Mi'],
    /past a LimitRange's 100Mi.* dimtable.io\/memory/,
  ],
]) {
  test(`a LimitRange with ${name}`, () => {
    const ranges = [{ type: 'Container', ...range }];
    assert.deepEqual(amountsOf(admit(podWith(), [all()], {}, ranges), resource), expected);
    assert.match(String(inject(podWith(), [all()], DEFAULTS, 0, ranges).warnings), warning);
  });
}

test('a limit that a LimitRange has cut still leaves a pool, which guards it', () => {
  const pod = admit(podWith(), [all()], {}, [{ type: 'Container', max: { memory: '80Mi' } }]);
  assert.equal(envOf(sidecarIn(pod)).DIMTABLE_BASE_MEMORY / MiB, 60);
});

test('a storage limit that a later webhook gives the job brings one for the sidecar, once', () => {
  const pod = admit(podWith(), [all({ reload: { history: 3 } })]);
  pod.spec.containers[0].resources = limited('1Gi').resources;
  const mended = admit(pod, []);
  assert.deepEqual(amountsOf(mended, 'ephemeral-storage'), ['114Mi', '164Mi']);
  assert.deepEqual(inject(mended, [], DEFAULTS, 0).patch, []);
});
