import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { MiB } from '../../../src/base/units.ts';
import { tablesAffected, trimPod } from '../../../src/operator/controller/records.ts';
import { inject } from '../../../src/operator/inject/inject.ts';
import { sidecarOf } from '../../../src/operator/sidecar-of.ts';
import { parseTable } from '../../../src/table/table.ts';
import { tableObject } from '../fixtures.ts';
import { admit, DEFAULTS, envOf, orderIn, podWith, products, selecting, sidecarIn } from './pods.ts';

test("a pod's tables are those that it names, and those that select it", () => {
  const other = { podSelector: { matchLabels: { app: 'other' } } };
  const tables = [
    tableObject('a'),
    tableObject('b', selecting),
    tableObject('c', other),
    tableObject('d', selecting),
    products,
  ];
  const pod = admit(podWith({ tables: ' a,\n d ,a,' }), tables);
  assert.deepEqual([...sidecarOf(pod).grants.keys()], ['a', 'b', 'd']);
  assert.equal(envOf(sidecarIn(pod)).DIMTABLE_TABLES, 'a,b,d');
  assert.equal(orderIn(pod, 'b').uid, 'uid-b');
});

test('a pod with no tables is not changed', () => {
  assert.deepEqual(inject(podWith({ tables: '' }), [products], DEFAULTS, 0).patch, []);
});

test('a pod with no metadata at all is injected', () => {
  const pod = admit({ spec: { containers: [{ name: 'job' }] } }, [tableObject('products', { podSelector: {} })]);
  assert.equal(orderIn(pod, 'products').id, 1000);
});

test('the patch only adds, keeps invented fields, and a second call gives none', async () => {
  const optional = (fields) => fc.record(fields, { requiredKeys: [], noNullPrototype: true });
  const invented = fc.jsonValue({ maxDepth: 2 }).map((value) => JSON.parse(JSON.stringify(value)));
  const named = (...names) => fc.subarray(names).map((some) => some.map((name) => ({ name })));
  const container = optional({ invented, env: named('A', 'DIMTABLE_URL', 'B') }).map((rest) => ({
    name: 'c',
    ...rest,
  }));
  const spec = fc.tuple(
    fc.array(container, { minLength: 1, maxLength: 3 }),
    optional({
      invented,
      initContainers: fc.array(container, { maxLength: 2 }),
      volumes: named('v'),
      imagePullSecrets: named('pull', 'own'),
    }),
  );
  const assertKept = (before, after) => {
    if (typeof before !== 'object' || before === null) return assert.equal(after, before);
    if (!Array.isArray(before)) return Object.keys(before).map((key) => assertKept(before[key], after[key]));
    const start =
      after.length > before.length && after[0].name.startsWith('DIMTABLE') ? after.length - before.length : 0;
    return before.map((item, i) => assertKept(item, after[start + i]));
  };
  const property = fc.property(spec, ([containers, rest]) => {
    const before = podWith({}, { containers, ...rest });
    assert.ok(inject(before, [products], DEFAULTS, 0).patch.every(({ op }) => op === 'add'));
    const after = admit(before, [products], { pullSecrets: ['pull'] });
    assertKept(before, after);
    assert.equal(sidecarIn(after).name, 'dimtable');
    assert.equal(after.spec.imagePullSecrets.filter(({ name }) => name === 'pull').length, 1);
    for (const { env } of after.spec.containers) {
      const urls = env.map(({ name }) => name).filter((name) => name.startsWith('DIMTABLE'));
      assert.deepEqual(urls.sort(), ['DIMTABLE_REDIS_URL', 'DIMTABLE_URL']);
    }
    assert.deepEqual(inject(after, [products], DEFAULTS, 0).patch, []);
  });
  await fc.assert(property, { seed: 1, numRuns: 200 });
});

test("users' text travels in the order, and none of it stands in the pod's spec", () => {
  const text = '$(HOME)\'";\n$$(A)';
  const spec = {
    source: { postgres: { endpoint: 'db:1', database: text, table: text } },
    columns: [{ name: text, type: 'INT' }],
    key: [text],
  };
  const pod = admit(podWith(), [tableObject('products', spec)]);
  assert.deepEqual(orderIn(pod, 'products').tracks[0].spec.key, [text]);
  assert.doesNotMatch(JSON.stringify(pod.spec), /\$|HOME/);
});

test("memory is the base, each table's maxMemory, and the largest ALL table's again", () => {
  const caches = [
    { policy: 'ALL' },
    { policy: 'ALL', maxMemory: '10Mi' },
    { policy: 'LRU', maxMemory: '1Gi' },
    { policy: 'None' },
  ];
  const tables = caches.map((cache, i) => tableObject(`t${i}`, { ...selecting, cache }));
  const memory = `${100 + 128 + 10 + 1024 + 128}Mi`;
  assert.deepEqual(sidecarIn(admit(podWith({ tables: '' }), tables)).resources, {
    requests: { cpu: '100m', memory, 'ephemeral-storage': `${64 + 2 * (128 + 10) + 128}Mi` },
    limits: { memory },
  });
  assert.equal(sidecarIn(admit(podWith({ tables: '', memory: '1.5Gi' }), tables)).resources.limits.memory, '1536Mi');
});

const both = { cpu: '1', memory: '1Gi' };
const guaranteed = { containers: [{ name: 'job', resources: { requests: both, limits: both } }] };
for (const [name, overrides, spec, defaults, expected] of [
  ['a Guaranteed pod stays so', {}, guaranteed, {}, ['500m', '500m']],
  ["a Guaranteed pod takes the chart's limit as its request", {}, guaranteed, { cpuLimit: 2000 }, ['2000m', '2000m']],
  ['a Guaranteed pod that names a request stays so', { 'cpu-request': '1.5' }, guaranteed, {}, ['1500m', '1500m']],
  [
    'an init container with no limits makes a pod Burstable',
    {},
    { ...guaranteed, initContainers: [{ name: 'i' }] },
    {},
    ['100m', undefined],
  ],
  ['the chart can ask for a limit', {}, {}, { cpuLimit: 1000 }, ['100m', '1000m']],
  ["a large request raises the chart's limit", { 'cpu-request': '2' }, {}, { cpuLimit: 1000 }, ['2000m', '2000m']],
  ['a small limit lowers the request', { 'cpu-limit': '50m' }, {}, {}, ['50m', '50m']],
]) {
  test(`CPU: ${name}`, () => {
    const { requests, limits } = sidecarIn(admit(podWith(overrides, spec), [products], defaults)).resources;
    assert.deepEqual([requests.cpu, limits.cpu], expected);
  });
}

test('the startup probe waits an hour for the load, unless the pod says not to', () => {
  const { startupProbe, livenessProbe, readinessProbe } = sidecarIn(admit(podWith()));
  assert.equal(startupProbe.periodSeconds * startupProbe.failureThreshold, 3600);
  assert.deepEqual(
    [startupProbe.httpGet.path, livenessProbe.httpGet.path, readinessProbe],
    ['/readyz', '/healthz', undefined],
  );
  // Istio rewrites httpGet, tcpSocket and grpc probes, and leaves exec alone.
  const { httpGet, tcpSocket, exec } = sidecarIn(admit(podWith({ 'wait-for-load': 'False' }))).startupProbe;
  assert.deepEqual([httpGet, tcpSocket, exec.command[0]], [undefined, undefined, 'node']);
});

test('a hostNetwork pod moves every port, and the probes and the job follow', () => {
  const pod = admit(
    podWith({ 'http-port': '1', 'redis-port': '2', 'status-port': '3', 'peer-port': '4' }, { hostNetwork: true }),
  );
  assert.deepEqual(sidecarOf(pod).ports, { http: 1, redis: 2, status: 3, peer: 4 });
  assert.equal(sidecarIn(pod).livenessProbe.httpGet.port, 3);
  assert.deepEqual(envOf(pod.spec.containers[0]), {
    DIMTABLE_URL: 'http://127.0.0.1:1',
    DIMTABLE_REDIS_URL: 'redis://127.0.0.1:2',
  });
});

test('a UDP port, and that of an init container that has ended, are no clash', () => {
  const containers = [{ name: 'job', ports: [{ containerPort: 7480, protocol: 'UDP' }] }];
  const initContainers = [{ name: 'init', ports: [{ containerPort: 7481 }] }];
  assert.ok(sidecarOf(admit(podWith({}, { containers, initContainers }))));
});

test('each Secret is one optional volume, mounted in the sidecar alone', () => {
  const using = (name, secret) =>
    tableObject(name, { source: { ...products.spec.source, secretRef: { name: secret } } });
  const pod = admit(podWith({ tables: 'a,b,c' }), [using('a', 'one'), using('b', 'one'), using('c', 'two.db')]);
  const secrets = pod.spec.volumes.flatMap(({ secret }) => secret ?? []);
  assert.deepEqual(
    secrets,
    ['one', 'two.db'].map((secretName) => ({ secretName, optional: true })),
  );
  assert.equal(sidecarIn(pod).volumeMounts.at(-1).mountPath, `${envOf(sidecarIn(pod)).DIMTABLE_SECRETS_DIR}/two.db`);
  assert.equal(pod.spec.containers[0].volumeMounts, undefined);
});

test("the sidecar keeps the pod's user, unless that is root", () => {
  const userIn = (runAsUser) =>
    sidecarIn(admit(podWith({}, { securityContext: { runAsUser } }))).securityContext.runAsUser;
  assert.deepEqual([userIn(9999), userIn(0)], [undefined, 65_532]);
});

test("a share comes from a StatefulSet's or an indexed Job's ordinal", () => {
  const indexOf = (pod) => envOf(sidecarIn(admit(pod))).DIMTABLE_POD_INDEX.fieldRef.fieldPath;
  assert.equal(indexOf(podWith({ shares: '4' }, {}, { name: 'job-2' })), 'metadata.name');
  const labels = { 'statefulset.kubernetes.io/pod-name': 'job-1-7' };
  assert.equal(
    indexOf(podWith({ shares: '4' }, {}, { name: 'job-1-7', labels, ownerReferences: [{}] })),
    'metadata.name',
  );
  const indexed = podWith({ shares: '4' });
  indexed.metadata.annotations['batch.kubernetes.io/job-completion-index'] = '0';
  assert.equal(indexOf(indexed), "metadata.annotations['batch.kubernetes.io/job-completion-index']");
});

test("the autoscaler may evict the sidecar's emptyDirs, and the pod's own only if it said so", () => {
  const name = 'cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes';
  // Its rule: a split at commas, with no trimming.
  const blocking = ({ metadata, spec }) =>
    spec.volumes
      .filter((volume) => volume.emptyDir && !metadata.annotations[name].split(',').includes(volume.name))
      .map((volume) => volume.name);
  assert.deepEqual(blocking(admit(podWith())), []);
  const pod = podWith(
    {},
    { volumes: ['scratch', 'state', 'dimtable-data'].map((own) => ({ name: own, emptyDir: {} })) },
  );
  pod.metadata.annotations[name] = 'scratch';
  assert.deepEqual(blocking(admit(pod)), ['state', 'dimtable-data']);
});

test("an annotation with dimtable's prefix and no meaning gets a warning, with tables or without", () => {
  for (const tables of ['products', '']) {
    const { warnings } = inject(podWith({ tables, memroy: '1Gi', keeper: 'false' }), [products], DEFAULTS, 0);
    assert.equal(warnings.length, 1);
    assert.match(warnings[0], /"dimtable.io\/memroy" is ignored.* memory, .*tables/);
  }
});

test('a canary names its own image, where the chart allows it', () => {
  const pod = podWith(
    { image: 'registry.example.com/dimtable:2', keeper: 'true' },
    { containers: [{ name: 'idle', image: 'dimtable' }] },
  );
  const { spec } = admit(pod, [products], { allowImageAnnotation: true });
  for (const { image } of [...spec.initContainers, ...spec.containers])
    assert.equal(image, 'registry.example.com/dimtable:2');
});

test("the chart's security context replaces the restricted one", () => {
  const contextWith = (securityContext, spec) =>
    sidecarIn(admit(podWith({}, spec), [products], { securityContext })).securityContext;
  assert.deepEqual(contextWith().seccompProfile, { type: 'RuntimeDefault' });
  assert.deepEqual(contextWith({ runAsNonRoot: true }), { runAsNonRoot: true });
  assert.equal(contextWith({ runAsNonRoot: true, runAsUser: 7 }, { securityContext: { runAsUser: 0 } }).runAsUser, 7);
});

const revised = (object, revision) => ({
  ...object,
  metadata: { ...object.metadata, annotations: { 'dimtable.io/revision': revision } },
});
const withSecret = (name) => ({ source: { ...products.spec.source, secretRef: { name } } });
/** A table whose spec has moved on from one that a pod has loaded. */
const edited = (before, after, track = {}) => {
  const { trackKey: key, spec } = parseTable('products', tableObject('products', before).spec);
  return tableObject('products', after, { tracks: [{ key, spec, accepted: { roll: 1 }, ...track }] });
};
const secretsIn = (pod) => pod.spec.volumes.flatMap(({ secret }) => secret?.secretName ?? []);
const all = (maxMemory) => ({ cache: { policy: 'ALL', maxMemory } });
const limitIn = (pod) => sidecarIn(pod).resources.limits.memory;

test('during a trial a pod gets the Secrets, ports and memory of both specs', () => {
  const table = edited(
    { ...withSecret('old'), ...all('50Mi'), redisPort: 6379 },
    { ...withSecret('new'), ...all('20Mi'), redisPort: 6379 },
  );
  const pod = admit(podWith(), [table]);
  assert.deepEqual([secretsIn(pod), limitIn(pod)], [['new', 'old'], '200Mi']);
  assert.equal(orderIn(pod, 'products').tracks[1].spec.source.secretRef.name, 'old');
});

test('a pod that names a revision gets that spec alone', () => {
  const table = revised(edited(withSecret('old'), withSecret('new'), { revision: 6 }), '7');
  const pod = admit(podWith({ tables: 'products@3,products@7,products' }), [table]);
  assert.deepEqual([secretsIn(pod), orderIn(pod, 'products').tracks.length], [['new'], 1]);
  assert.equal(sidecarOf(pod).grants.get('products').revision, 7);
});

for (const [what, typo, cause] of [
  ['more memory than the chart allows', all('100Gi'), /sidecar.maxMemory/],
  ["one of the sidecar's ports", { redisPort: 8080 }, /port 8080/],
]) {
  test(`a spec on trial that needs ${what} leaves a pod on the last verified one, with a warning`, () => {
    const [pod, tables, defaults] = [
      podWith({ 'http-port': '8080' }),
      [edited(all('10Mi'), typo)],
      { maxMemory: 1024 * MiB },
    ];
    const [warning] = inject(pod, tables, { ...DEFAULTS, ...defaults }, 0).warnings;
    assert.match(warning, /last verified spec of products/);
    assert.match(warning, cause);
    const admitted = admit(pod, tables, defaults);
    assert.deepEqual(
      [limitIn(admitted), orderIn(admitted, 'products').tracks[0].spec.cache.maxMemory],
      ['120Mi', '10Mi'],
    );
  });
}

const measured = (bytes, spec = all('128Mi'), track = {}) =>
  edited(spec, spec, { accepted: { roll: 1, bytes }, ...track });
for (const [name, table, limit] of [
  ['has room to double and to reload', measured(10 * MiB), 140],
  ['never passes maxMemory', measured(100 * MiB), 356],
  ['leaves a tiny table room to grow', measured(100), 104],
  ['takes maxMemory where there is no measure', tableObject('products', all('30Mi')), 160],
  ['takes maxMemory for an LRU', measured(100, { cache: { policy: 'LRU', maxMemory: '30Mi' } }), 130],
  [
    'takes maxMemory for a spec with other rows',
    edited(all('30Mi'), { ...all('30Mi'), maxJoinRows: 2 }, { accepted: { roll: 1, bytes: 100 } }),
    160,
  ],
  [
    'takes maxMemory once the table has outgrown a pod',
    measured(100, all('30Mi'), { failure: { reason: 'OutOfMemory' } }),
    160,
  ],
]) {
  test(`memory: auto ${name}`, () => assert.equal(limitIn(admit(podWith({ memory: 'auto' }), [table])), `${limit}Mi`));
}

test("the chart's sizing is the default, and a pod can choose the other", () => {
  const limitFor = (overrides) => limitIn(admit(podWith(overrides), [measured(10 * MiB)], { memory: 'auto' }));
  assert.deepEqual([limitFor({}), limitFor({ memory: 'Declared' })], ['140Mi', '356Mi']);
});

test('a memory request stands below the limit, and one above a sum raises it', () => {
  const memoryFor = (request) => {
    const { requests, limits } = sidecarIn(admit(podWith({ 'memory-request': request }), [measured(0)])).resources;
    return [requests.memory, limits.memory];
  };
  assert.deepEqual(
    [memoryFor('64Mi'), memoryFor('1Gi')],
    [
      ['64Mi', '356Mi'],
      ['1024Mi', '1024Mi'],
    ],
  );
});

test("a pod that needs more than the chart's maxMemory is refused, with the sum", () => {
  const message = /need 356Mi .*base of 100Mi, 128Mi for its tables, and 128Mi to reload.* more than the 355Mi/;
  assert.throws(() => admit(podWith(), [measured(0)], { maxMemory: 355 * MiB }), { message });
  assert.throws(
    () => admit(podWith({ memory: '1Gi' }), [products], { maxMemory: 355 * MiB }),
    /need 1Gi .*dimtable.io\/memory/,
  );
  assert.equal(limitIn(admit(podWith(), [measured(0)], { maxMemory: 356 * MiB })), '356Mi');
});

test("a pod's own limit that is just above the base leaves a quarter for the pool", () => {
  const baseIn = (memory) => envOf(sidecarIn(admit(podWith({ memory })))).DIMTABLE_BASE_MEMORY / MiB;
  assert.deepEqual([baseIn('1Gi'), baseIn('104Mi'), baseIn('80Mi')], [100, 78, 100]);
});

test('a pod with the small base has room to read keys only out of its pool', () => {
  const podFor = (policy) =>
    admit(podWith(), [{ ...products, spec: { ...products.spec, cache: { policy } } }], { baseMemory: undefined });
  const roomIn = (pod) => sidecarOf(pod).grants.get('products').fetchRoom;
  const pod = podFor('ALL');
  assert.deepEqual([roomIn(pod), roomIn(podFor('LRU'))], [128 * MiB, undefined]);
  const before = trimPod(pod);
  sidecarIn(pod).resources.limits.memory = '1Gi';
  assert.deepEqual([roomIn(pod), tablesAffected(before, trimPod(pod))], [704 * MiB, ['products']]);
  sidecarIn(pod).env = sidecarIn(pod).env.filter(({ name }) => name !== 'DIMTABLE_FETCH_MEMORY');
  assert.equal(roomIn(pod), 704 * MiB);
});

test('the base is 192Mi, and 320Mi where keys are read from the source or the pod sets no more than that', () => {
  const baseIn = (cache, overrides, reload) => {
    const table = { ...products, spec: { ...products.spec, cache, reload } };
    return envOf(sidecarIn(admit(podWith(overrides), [table], { baseMemory: undefined }))).DIMTABLE_BASE_MEMORY / MiB;
  };
  const all = { policy: 'ALL' };
  assert.deepEqual([baseIn(all), baseIn(all, { memory: '321Mi' }), baseIn(all, { memory: '256Mi' })], [192, 192, 320]);
  for (const cache of [{ policy: 'None' }, { policy: 'LRU' }, { ...all, partitioned: true }])
    assert.equal(baseIn(cache), 320);
  assert.equal(baseIn(all, {}, { follow: { publication: 'changes' } }), 320);
  assert.equal(baseIn({ ...all, onMiss: 'Source' }), 320);
});

test("a keeper gets the chart's image and keeps its storage, and no other pod's image changes", () => {
  const storage = { name: 'dimtable-data', persistentVolumeClaim: { claimName: 'kept' } };
  const spec = { containers: [{ name: 'keeper', image: 'dimtable' }], volumes: [storage] };
  const keeper = admit(podWith({ keeper: 'true' }, spec));
  assert.deepEqual(
    keeper.spec.volumes.filter(({ name }) => name === storage.name),
    [storage],
  );
  assert.equal(sidecarOf(keeper).grants.get('products').keeper, true);
  assert.partialDeepStrictEqual(keeper.spec.containers[0], { image: 'dimtable:1', imagePullPolicy: 'IfNotPresent' });
  assert.equal(admit(podWith({}, spec)).spec.containers[0].image, 'dimtable');
});

test('a new pod gets the active spec, while the spec has a typo', () => {
  const typo = tableObject('products', { key: ['di'] }, { activeSpec: products.spec });
  assert.deepEqual(orderIn(admit(podWith(), [typo]), 'products').tracks[0].spec.key, ['id']);
});

test('a table that has never been valid is left out of the pods that it only selects, with a warning', () => {
  const tables = [products, tableObject('broken', { ...selecting, key: ['di'] })];
  assert.match(inject(podWith(), tables, DEFAULTS, 0).warnings[0], /broken: spec.key\[0\]: "di" is not a column/);
  assert.deepEqual([...sidecarOf(admit(podWith(), tables)).grants.keys()], ['products']);
});

const listening = (containerPort) => ({ containers: [{ name: 'web', ports: [{ containerPort }] }] });
const wide = {
  ...selecting,
  columns: Array.from({ length: 500 }, (_, i) => ({ name: `${i}`.padEnd(80, 'x'), type: 'INT' })),
};
const wideTables = [...'abcde'].map((name) => tableObject(name, { ...wide, key: [wide.columns[0].name] }));
const onPort = (name) => tableObject(name, { ...selecting, redisPort: 6379 });
for (const [name, pod, message, tables] of [
  ['a table that does not exist', podWith({ tables: 'products,prodcuts' }), /no DimensionTable "prodcuts"/],
  [
    'a revision that is not there yet',
    podWith({ tables: 'products@8' }),
    /revision 8.* is 7/,
    [revised(products, '7')],
  ],
  ['a revision that is no number', podWith({ tables: 'products@v7' }), /like products@7, not "products@v7"/],
  ['a revision of no table', podWith({ tables: 'products @7' }), /like products@7, not "@7"/],
  ['a memory request above its limit', podWith({ memory: '1Gi', 'memory-request': '2Gi' }), /memory-request is more/],
  ['an invalid table', podWith(), /products: spec.key/, [tableObject('products', { key: ['di'] })]],
  ['a port that it uses itself', podWith({}, listening(7481)), /port 7481 .* container web .*dimtable.io\/status-port/],
  ['one port twice', podWith({ 'peer-port': '7480' }), /port 7480 .*dimtable.io\/peer-port/],
  ["a table's redisPort that it uses itself", podWith({}, listening(6379)), /spec.redisPort/, [onPort('products')]],
  [
    'two tables with one redisPort',
    podWith(),
    /table products and .* table other/,
    [onPort('products'), onPort('other')],
  ],
  [
    'hostNetwork with a default port',
    podWith({ 'http-port': '1' }, { hostNetwork: true }),
    /must set dimtable.io\/redis-port, /,
  ],
  ['a port that is none', podWith({ 'http-port': '65536' }), /dimtable.io\/http-port must be a port/],
  ['memory with no unit', podWith({ memory: '512' }), /dimtable.io\/memory must be a size/],
  ['a variable for CPU', podWith({ 'cpu-limit': '$(CPU)' }), /cpu-limit must be .*"\$\(CPU\)"/],
  ['a request above its limit', podWith({ 'cpu-request': '2', 'cpu-limit': '1' }), /cpu-request is more than/],
  ['a word for a switch', podWith({ 'wait-for-load': 'no' }), /wait-for-load must be one of true, false/],
  ['shares with no ordinal', podWith({ shares: '4' }), /shares needs a pod with an ordinal/],
  [
    "shares on a Flink task manager's counter",
    podWith({ shares: '4' }, {}, { name: 'taskmanager-1-7' }),
    /with an ordinal/,
  ],
  [
    "shares on a Spark executor's counter",
    podWith({ shares: '4' }, {}, { name: 'exec-7', ownerReferences: [{}] }),
    /with an ordinal/,
  ],
  [
    'an image that the chart does not allow',
    podWith({ image: 'other:1' }),
    /needs the value sidecar.allowImageAnnotation/,
  ],
  ['an image that is none', podWith({ image: 'a b' }), /dimtable.io\/image must be an image/],
  ["the sidecar's name", podWith({}, { containers: [{ name: 'dimtable' }] }), /needs the container name/],
  ['more orders than its annotations hold', podWith({ tables: '' }), /5 tables do not fit/, wideTables],
]) {
  test(`a pod that asks for ${name} is refused, with the cause`, () => {
    assert.throws(() => admit(pod, tables), { name: 'Problem', message });
  });
}

test("with map-snapshots, and only then, the job's containers mount the sidecar's data read-only", () => {
  const own = { name: 'conf', mountPath: '/conf' };
  const containers = [{ name: 'job', volumeMounts: [own] }, { name: 'other' }];
  const data = { name: 'dimtable-data', mountPath: '/var/lib/dimtable', readOnly: true };
  const mountsOf = (pod) => pod.spec.containers.map(({ volumeMounts }) => volumeMounts);
  assert.deepEqual(mountsOf(admit(podWith({}, { containers }))), [[own], undefined]);
  const pod = admit(podWith({ 'map-snapshots': 'true' }, { containers }));
  assert.deepEqual(mountsOf(pod), [[own, data], [data]]);
  assert.partialDeepStrictEqual(envOf(sidecarIn(pod)), {
    DIMTABLE_MAP_SNAPSHOTS: 'true',
    DIMTABLE_DATA_DIR: data.mountPath,
  });
  pod.spec.containers.push({ name: 'added-by-a-later-webhook' });
  assert.deepEqual(mountsOf(admit(pod)), [[own, data], [data], [data]]);

  const clashing = [{ name: 'job', volumeMounts: [{ name: 'mine', mountPath: '/var/lib/dimtable/' }] }];
  assert.throws(
    () => admit(podWith({ 'map-snapshots': 'true' }, { containers: clashing })),
    /job mounts the volume mine at/,
  );
});

test('a sidecar is told its CPU limit, by which its loads pace themselves', () => {
  const limitIn = (overrides) => envOf(sidecarIn(admit(podWith(overrides)))).DIMTABLE_CPU_LIMIT;
  assert.deepEqual([limitIn({}), limitIn({ 'cpu-limit': '0.5' })], [undefined, '500']);
});
