import assert from 'node:assert/strict';
import { test } from 'node:test';
import { inject } from '../../../src/operator/inject/inject.ts';
import { tableObject } from '../fixtures.ts';
import { admit, DEFAULTS, envOf, podWith, products, selecting, sidecarIn } from './pods.ts';

const FLINK = { name: 'dimtable-connector', mountPath: '/opt/flink/lib/dimtable', readOnly: true };
const namesOf = (items = []) => items.map(({ name }) => name);
const jarMounts = ({ spec }) =>
  spec.containers.map(({ volumeMounts = [] }) => volumeMounts.filter(({ name }) => name === FLINK.name));
const copierIn = ({ spec }) => spec.initContainers.find(({ name }) => name === 'dimtable-connector');
const again = (pod) => inject(pod, [products], DEFAULTS, 1000).patch;

test('a task manager gets the jar after its own init containers, and then a sidecar whose snapshots it maps', () => {
  const containers = [{ name: 'logs' }, { name: 'flink-main-container' }];
  const spec = { initContainers: [{ name: 'own' }], containers };
  const pod = admit(podWith({ connector: ' Flink-1.20\n' }, spec), [products], { pullSecrets: ['login'] });
  assert.deepEqual(namesOf(pod.spec.initContainers), ['own', 'dimtable-connector', 'dimtable']);
  assert.partialDeepStrictEqual(copierIn(pod), {
    image: 'dimtable:1',
    args: ['connector', 'flink-1.20', '/var/run/dimtable/connector/dimtable-flink.jar'],
    securityContext: sidecarIn(pod).securityContext,
  });
  assert.deepEqual(jarMounts(pod), [[], [FLINK]]);
  assert.equal(envOf(sidecarIn(pod)).DIMTABLE_MAP_SNAPSHOTS, 'true');
  assert.deepEqual(pod.spec.imagePullSecrets, [{ name: 'login' }]);
  assert.equal(
    pod.metadata.annotations['cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes'],
    'dimtable-connector,dimtable-no-token,dimtable-data',
  );
  assert.deepEqual(again(pod), []);
});

test('a pod with a connector may turn mapping off', () => {
  const pod = admit(podWith({ connector: 'flink-2', 'map-snapshots': 'false' }));
  assert.equal(envOf(sidecarIn(pod)).DIMTABLE_MAP_SNAPSHOTS, undefined);
  assert.deepEqual(pod.spec.containers[0].volumeMounts, [FLINK]);
});

test("an executor gets the jar among Spark's own, and keeps its class path", () => {
  const env = [
    { name: 'SPARK_EXECUTOR_ID', value: '1' },
    { name: 'SPARK_CLASSPATH', value: '/own/*' },
  ];
  const pod = admit(podWith({ connector: 'spark' }, { containers: [{ name: 'logs' }, { name: 'any', env }] }));
  const mount = { ...FLINK, mountPath: '/opt/spark/jars/dimtable-spark.jar', subPath: 'dimtable-spark.jar' };
  assert.deepEqual(jarMounts(pod), [[], [mount]]);
  assert.equal(copierIn(pod).args[2], `${copierIn(pod).volumeMounts[0].mountPath}/${mount.subPath}`);
  assert.deepEqual(pod.spec.containers[1].env.slice(2), env);
});

for (const [connector, labels] of [
  ['flink-2', { component: 'jobmanager' }],
  ['spark', { 'spark-role': 'driver' }],
]) {
  test(`a pod with the label ${Object.keys(labels)} gets the jar of ${connector} and no sidecar, whatever tables it has`, () => {
    const tables = [tableObject('products', selecting)];
    const metadata = { labels: { app: 'job', ...labels } };
    const asked = podWith({ connector, tables: 'products,missing' }, {}, metadata);
    const pod = admit(asked, tables);
    assert.deepEqual(namesOf(pod.spec.initContainers), ['dimtable-connector']);
    assert.deepEqual([pod.metadata.labels, pod.spec.containers[0].env], [metadata.labels, undefined]);
    assert.deepEqual([inject(asked, tables, DEFAULTS, 0).warnings, again(pod)], [[], []]);
    // A driver that looks rows up itself asks for its tables without the annotation.
    assert.deepEqual(namesOf(admit(podWith({}, {}, metadata)).spec.initContainers), ['dimtable']);
  });
}

test('a worker with no table gets the jar, and a warning', () => {
  const asked = podWith({ connector: 'flink-2', tables: '' });
  assert.deepEqual(namesOf(admit(asked).spec.initContainers), ['dimtable-connector']);
  assert.match(String(inject(asked, [products], DEFAULTS, 0).warnings), /no sidecar.* dimtable.io\/tables/);
});

test("if the engine has marked no container, each gets the jar, and the copy has the largest one's resources but no GPU", () => {
  const limits = { cpu: '2', memory: '2Gi' };
  const containers = [
    { name: 'logs', resources: { limits: { memory: '16Mi' } } },
    { name: 'job', resources: { requests: { cpu: '1' }, limits: { ...limits, 'example.com/gpu': '1' } } },
  ];
  const pod = admit(podWith({ connector: 'flink-2' }, { containers }));
  assert.deepEqual(jarMounts(pod), [[FLINK], [FLINK]]);
  assert.deepEqual(copierIn(pod).resources, { requests: { cpu: '1' }, limits });
});

test('a second pass keeps the copy from running as root, and gives the jar to a pod that has gained the annotation', () => {
  const manager = admit(podWith({ connector: 'flink-2' }, {}, { labels: { component: 'jobmanager' } }));
  manager.spec.securityContext = { runAsUser: 0 };
  assert.equal(copierIn(admit(manager)).securityContext.runAsUser, 65_532);

  const late = admit(podWith());
  late.metadata.annotations['dimtable.io/connector'] = 'flink-2';
  const { spec } = admit(late);
  assert.deepEqual(namesOf(spec.initContainers), ['dimtable-connector', 'dimtable']);
  assert.deepEqual(namesOf(spec.volumes), [...namesOf(late.spec.volumes), 'dimtable-connector']);
});

test('the jar comes from the image that a pod names for its sidecar, if the chart allows that', () => {
  const asked = podWith({ connector: 'spark', image: 'dimtable:2' }, {}, { labels: { 'spark-role': 'driver' } });
  assert.equal(copierIn(admit(asked, [], { allowImageAnnotation: true })).image, 'dimtable:2');
  assert.throws(() => admit(asked), /sidecar.allowImageAnnotation/);
});

test("a pod is refused for an unknown connector, or for having the jar's path or the container's name", () => {
  assert.throws(() => admit(podWith({ connector: 'flink' })), /must be one of flink-2, flink-1.20, spark, not "flink"/);
  const refused = (container) => () => admit(podWith({ connector: 'flink-2' }, { containers: [container] }));
  assert.throws(
    refused({ name: 'job', volumeMounts: [{ name: 'jars', mountPath: '/opt/flink/lib/dimtable/' }] }),
    /mounts the volume jars at \/opt\/flink\/lib\/dimtable, where dimtable.io\/connector puts the jar/,
  );
  assert.throws(refused({ name: 'dimtable-connector' }), /needs the container name dimtable-connector/);
});
