// The operator with 1,000 pods, 100 tables and 10 calendars, on a real API server.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { issue } from '../../src/operator/certificates/issue.ts';
import { OPERATOR_NAMESPACE, startCluster } from '../cluster/cluster.ts';
import { freePort } from '../support/ports.ts';
import { Fleet } from './scale-fleet.ts';

const PODS = 1000;
const GROUPS = 99;
const CALENDARS = 10;
const ADMISSIONS = 500;
const CAP = 20;
const PATIENT = { timeout: 600_000, interval: 500 };

// The fleet's pods are stand-ins with no rows, which no keeper could copy from.
const cluster = await startCluster({ values: { replicas: 1, keepers: { enabled: false } } });
const [operator] = cluster.pods('', OPERATOR_NAMESPACE);
const [crowded, sparse] = await Promise.all(['crowded', 'sparse'].map((name) => cluster.namespace(name)));
const fleet = new Fleet(cluster, crowded, await freePort());
const groups = Array.from({ length: GROUPS }, (_, i) => `group-${i}`);
const labelsOf = (index) => ({ 'dimtable.io/inject': 'true', app: 'job', group: groups[index % GROUPS] });

function addTable(name, matchLabels, namespace = crowded) {
  const spec = {
    podSelector: { matchLabels },
    source: { postgres: { endpoint: '127.0.0.1:1', database: 'shop', table: name }, secretRef: { name: 'shop-db' } },
    columns: ['id', 'name', 'brand', 'price', 'updated'].map((column) => ({ name: column, type: 'STRING' })),
    key: ['id'],
    cache: { policy: 'ALL' },
  };
  return cluster.create({
    apiVersion: 'dimtable.io/v1alpha1',
    kind: 'DimensionTable',
    metadata: { name, namespace },
    spec,
  });
}

/** It holds every table, on a day that is far off. */
function addCalendar(day) {
  const spec = {
    namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': crowded } },
    timeZone: 'Asia/Shanghai',
    blacklist: [`2099-01-${day} 00:00 -> 08:00`],
  };
  const metadata = { name: `sale-${day}` };
  return cluster.create({ apiVersion: 'dimtable.io/v1alpha1', kind: 'ReloadCalendar', metadata, spec }, '');
}

const proc = (file) => readFileSync(`/proc/${operator.pid('operator')}/${file}`, 'utf8');
const cpuSeconds = () =>
  proc('stat')
    .split(' ')
    .slice(13, 15)
    .reduce((sum, ticks) => sum + ticks / 100, 0);

async function metric(pattern) {
  const text = await (await fetch(`http://${operator.address}:8080/metrics`)).text();
  const lines = text.split('\n').filter((line) => line.startsWith('dimtable_operator_') && pattern.test(line));
  return lines.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}

/** Waits until every pod is current, and the last orders are written. */
async function settled(request) {
  const isDone = ({ status }) =>
    status.pods.current === fleet.size && !status.roll && status.lastHandledReloadAt === request;
  await cluster.until(
    'the roll to end',
    async () => isDone(await cluster.get('dimensiontables', 'all', crowded)),
    PATIENT,
  );
  await cluster.until('the queue to drain', async () => (await metric(/queued_pods/)) === 0, PATIENT);
}

/** One roll of the table that every pod has. */
async function roll(request) {
  const [cpu, begin, { scan, copy }] = [cpuSeconds(), performance.now(), { ...fleet.tasks }];
  const annotations = { 'dimtable.io/reload-requested-at': request };
  await cluster.patch('dimensiontables', 'all', { metadata: { annotations } }, crowded);
  await settled(request);
  const cost = { cpu: cpuSeconds() - cpu, seconds: (performance.now() - begin) / 1000 };
  const { status } = await cluster.get('dimensiontables', 'all', crowded);
  assert.equal(fleet.serving('all', status.accepted.roll), fleet.size);
  assert.deepEqual([fleet.tasks.scan - scan, fleet.tasks.copy - copy], [1, fleet.size - 1]);
  return cost;
}

/** A webhook that allows everything, reached as ours is: in a pod, behind a Service. */
async function addIdleWebhook() {
  const { ca, cert, key } = await issue('idle.default.svc', Date.now(), 3_600_000);
  const script = `require('https').createServer({ ...JSON.parse(process.env.TLS), keepAliveTimeout: 120000 }, async (request, response) => {
    const { apiVersion, kind, request: { uid } } = await require('stream/consumers').json(request);
    response.setHeader('content-type', 'application/json').end(JSON.stringify({ apiVersion, kind, response: { uid, allowed: true } }));
  }).listen(9443, process.env.HOST)`;
  const env = Object.entries({ TLS: JSON.stringify({ cert, key }), HOST: '127.0.0.1' }).map(([name, value]) => ({
    name,
    value,
  }));
  const container = {
    name: 'idle',
    image: 'node',
    command: ['node', '-e', script],
    env,
    readinessProbe: { tcpSocket: { port: 9443 } },
  };
  const metadata = { name: 'idle', labels: { app: 'idle' } };
  await cluster.create({ apiVersion: 'v1', kind: 'Pod', metadata, spec: { containers: [container] } });
  await cluster.create({
    apiVersion: 'v1',
    kind: 'Service',
    metadata,
    spec: { selector: metadata.labels, ports: [{ port: 9443 }] },
  });
  await cluster.readyPods('app=idle', 1);
  const webhook = {
    name: 'idle.example.com',
    admissionReviewVersions: ['v1'],
    sideEffects: 'None',
    clientConfig: { caBundle: btoa(ca), service: { name: 'idle', namespace: 'default', port: 9443 } },
    objectSelector: { matchLabels: { idle: 'true' } },
    rules: [{ apiGroups: [''], apiVersions: ['v1'], resources: ['pods'], operations: ['CREATE'] }],
  };
  await cluster.create({
    apiVersion: 'admissionregistration.k8s.io/v1',
    kind: 'MutatingWebhookConfiguration',
    metadata,
    webhooks: [webhook],
  });
}

/** Dry runs of a pod's creation, through each webhook in turn. */
async function admissions() {
  const kinds = [
    { namespace: crowded, labels: { idle: 'true' }, sidecars: undefined },
    { namespace: crowded, labels: labelsOf(0), sidecars: 1 },
    { namespace: sparse, labels: labelsOf(0), sidecars: 1 },
  ].map((kind) => ({ ...kind, times: [] }));
  for (let round = -50; round < ADMISSIONS; round++) {
    for (const { namespace, labels, sidecars, times } of kinds) {
      const pod = { metadata: { name: 'trial', labels }, spec: { containers: [{ name: 'job', image: 'job' }] } };
      const begin = performance.now();
      const { spec } = await cluster.api.request('POST', `/api/v1/namespaces/${namespace}/pods?dryRun=All`, pod);
      if (round >= 0) times.push(performance.now() - begin);
      assert.equal(spec.initContainers?.length, sidecars);
    }
  }
  const calls = /admission_duration_seconds_count\{name="idle.example.com".* (\d+)/.exec(
    await cluster.api.request('GET', '/metrics'),
  );
  assert.ok(Number(calls[1]) >= ADMISSIONS);
  return kinds.map(({ times }) => {
    times.sort((a, b) => a - b);
    return { p50: times[ADMISSIONS / 2], p99: times[Math.ceil(ADMISSIONS * 0.99) - 1] };
  });
}

/** The operator's writes and CPU, for each second. */
async function rates(seconds) {
  const read = async () => ({
    pods: await metric(/api_writes.*"pod"/),
    all: await metric(/api_writes/),
    cpu: cpuSeconds(),
  });
  const begin = performance.now();
  const before = await read();
  await sleep(seconds * 1000);
  const after = await read();
  const took = (performance.now() - begin) / 1000;
  return Object.fromEntries(Object.keys(after).map((name) => [name, (after[name] - before[name]) / took]));
}

function row(measure, ours, peer, unit, target) {
  const show = (value) => (value === undefined ? '' : `${Number(value.toPrecision(3))}${unit}`);
  const judged = peer === undefined ? ours : ours / peer;
  const ratio = peer === undefined ? '' : `${judged.toFixed(1)}×`;
  const goal =
    target === undefined
      ? ['', '']
      : [`${target}${ratio ? '×' : unit}${target ? ' or less' : ''}`, judged <= target ? 'met' : 'missed'];
  console.log(`| ${[measure, show(ours), show(peer), ratio, ...goal].join(' | ')} |`);
}

try {
  console.log('| measure | ours | peer | ratio | target | result |\n|---|---|---|---|---|---|');
  await Promise.all([addIdleWebhook(), addTable('all', { app: 'job' }), addTable('all', { app: 'job' }, sparse)]);
  for (const group of groups) await addTable(group, { group });
  for (let day = 1; day <= CALENDARS; day++) await addCalendar(day);
  await fleet.growTo(PODS / 10, labelsOf);
  await settled();
  await roll('warm-up');
  const small = await roll('small');
  await fleet.growTo(PODS, labelsOf);
  await settled('small');

  const [idle, many, one] = await admissions();
  for (const [where, ours] of [
    ['100 tables', many],
    ['one table', one],
  ]) {
    row(`admission p99, ${where} in the namespace, against a webhook that does nothing`, ours.p99, idle.p99, ' ms', 3);
    row('the same, median', ours.p50, idle.p50, ' ms');
  }
  const quiet = await rates(10);
  row("API writes when idle, besides the Lease's", quiet.all, undefined, ' a second', 0);
  row('CPU when idle', quiet.cpu * 100, undefined, '% of a core');

  const large = await roll('large');
  row('CPU for a roll of 1,000 pods, against one of 100', large.cpu, small.cpu, ' s', 12);
  row('the length of those rolls', large.seconds, small.seconds, ' s');

  for (const table of ['all', ...groups])
    await cluster.patch('dimensiontables', table, { spec: { cache: { ttl: '5s' } } }, crowded);
  const busy = await rates(20);
  assert.ok(busy.pods > 1);
  row('pod patches at a 5 s ttl', busy.pods, undefined, ' a second', CAP);
  row('status writes and Events at a 5 s ttl', busy.all - busy.pods, undefined, ' a second');
  row("the operator's peak resident memory", /VmHWM:\s*(\d+)/.exec(proc('status'))[1] / 1024, undefined, ' MiB', 300);
  assert.equal(operator.container('operator').status.restartCount, 0);
} finally {
  fleet.stop();
  await cluster.stop();
}
