import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createServer, request } from 'node:https';
import { text } from 'node:stream/consumers';
import { after, describe, test } from 'node:test';
import jsonPatch from 'fast-json-patch';
import { sidecarOf } from '../../src/operator/sidecar-of.ts';
import { OPERATOR_NAMESPACE, startCluster } from '../cluster/cluster.ts';
import { startPostgres } from '../support/postgres.ts';
import { run } from '../support/processes.ts';
import { certificates } from '../support/tls.ts';
import { admit, Job, operatorMetric, PATIENT, SLEEPER } from './job.ts';

const [cluster, postgres] = await Promise.all([startCluster({ values: { replicas: 1 } }), startPostgres()]);
after(() => Promise.all([cluster.stop(), postgres.stop()]));

const [operator] = cluster.pods('', OPERATOR_NAMESPACE);
const until = (what, check) => cluster.until(what, check, PATIENT);
const prepare = (name, labels) => new Job(cluster, postgres, name).prepare(labels);
const tablesOf = (pod) => [...(sidecarOf(pod)?.grants.keys() ?? [])];
/** kubectl's warnings, which it prints beside its result. */
const warningsOf = async (args, object) => {
  const { code, stderr } = await run('kubectl', args, { env: cluster.env, input: JSON.stringify(object) });
  return code === 0 ? stderr : `refused: ${stderr}`;
};
const dryRun = (namespace, annotations, resources) =>
  warningsOf(['create', '--dry-run=server', '-n', namespace, '-f', '-'], {
    apiVersion: 'v1',
    kind: 'Pod',
    metadata: { name: 'trial', labels: { app: 'job' }, annotations },
    spec: { containers: [{ ...SLEEPER, resources }] },
  });
const shop = await prepare('shop');
await cluster.create(shop.manifest());

/** Posts to the webhook as the API server does, for what the API server would never send. */
async function post(body) {
  const { data } = await cluster.get('secrets', 'dimtable-webhook', OPERATOR_NAMESPACE);
  const tls = { ca: atob(data['ca.crt']), servername: `dimtable.${OPERATOR_NAMESPACE}.svc` };
  const [response] = await once(
    request(`https://${operator.address}:9443/inject`, { method: 'POST', ...tls }).end(body),
    'response',
  );
  return { status: response.statusCode, body: await text(response) };
}

async function patchFor(object) {
  const { response } = JSON.parse(
    (await post(JSON.stringify({ request: { uid: 'u', namespace: 'shop', object } }))).body,
  );
  assert.deepEqual([response.uid, response.allowed], ['u', true]);
  return response.patch && JSON.parse(atob(response.patch));
}

describe('a pod', { concurrency: 4 }, () => {
  test("keeps invented fields, and a second call undoes no other webhook's edit", async () => {
    const pod = {
      metadata: { labels: { app: 'job' } },
      spec: { future: { x: [1] }, containers: [{ name: 'job', future: true }] },
    };
    const injected = jsonPatch.applyPatch(structuredClone(pod), await patchFor(pod), true).newDocument;
    assert.partialDeepStrictEqual(injected, pod);
    assert.deepEqual(tablesOf(injected), ['items']);
    injected.spec.initContainers[0].image = 'mirror.example.com/dimtable';
    assert.equal(await patchFor(injected), undefined);
  });

  test("is injected by its own label or its namespace's, unless it opts out or is the operator's neighbour", async () => {
    const namespaces = { shop: [1, 1, 0], default: [0, 1, 0], [OPERATOR_NAMESPACE]: [0, 0, 0] };
    for (const [namespace, expected] of Object.entries(namespaces)) {
      if (namespace !== 'shop') await cluster.create({ ...shop.manifest(), metadata: { name: 'items', namespace } });
      const pods = [undefined, 'true', 'false'].map((label) =>
        admit(cluster, namespace, { labels: { app: 'job', 'dimtable.io/inject': label } }),
      );
      assert.deepEqual(
        (await Promise.all(pods)).map(({ spec }) => spec.initContainers?.length ?? 0),
        expected,
        namespace,
      );
    }
  });

  test('behind a mesh has our sidecar after the native proxy, and the URLs in every container', async () => {
    const initContainers = [{ name: 'native-proxy', image: 'proxy', restartPolicy: 'Always' }];
    const { spec } = await admit(
      cluster,
      'shop',
      {},
      { initContainers, containers: [{ name: 'proxy', image: 'proxy' }, SLEEPER] },
    );
    assert.deepEqual(
      spec.initContainers.map(({ name }) => name),
      ['native-proxy', 'dimtable'],
    );
    for (const { env } of spec.containers)
      assert.deepEqual(
        env.map(({ name }) => name),
        ['DIMTABLE_URL', 'DIMTABLE_REDIS_URL'],
      );
  });

  test('is refused for a port that is taken or a table that is missing, and told what to change', async () => {
    const spec = { containers: [{ ...SLEEPER, ports: [{ containerPort: 7480 }] }] };
    await assert.rejects(admit(cluster, 'shop', {}, spec), /port 7480 .* dimtable.io\/http-port/);
    assert.ok(sidecarOf(await admit(cluster, 'shop', { annotations: { 'dimtable.io/http-port': '8480' } }, spec)));
    await assert.rejects(
      admit(cluster, 'shop', { annotations: { 'dimtable.io/tables': 'itmes' } }),
      /no DimensionTable "itmes"/,
    );
  });

  test('is admitted under the restricted level and a ResourceQuota, and stays Guaranteed', async () => {
    const job = await prepare('strict', { 'pod-security.kubernetes.io/enforce': 'restricted' });
    await cluster.create(job.manifest());
    const hard = { 'requests.cpu': '4', 'requests.memory': '4Gi', 'limits.cpu': '4', 'limits.memory': '4Gi' };
    await cluster.create(
      { apiVersion: 'v1', kind: 'ResourceQuota', metadata: { name: 'quota' }, spec: { hard } },
      'strict',
    );
    const securityContext = {
      runAsNonRoot: true,
      allowPrivilegeEscalation: false,
      capabilities: { drop: ['ALL'] },
      seccompProfile: { type: 'RuntimeDefault' },
    };
    const refusal = (container) => admit(cluster, 'strict', {}, { containers: [container] }).then(() => '', String);
    await until('the quota to count', async () =>
      /must specify limits.cpu/.test(await refusal({ ...SLEEPER, securityContext })),
    );
    assert.match(await refusal(SLEEPER), /violates PodSecurity/);

    const containers = [{ ...SLEEPER, securityContext, resources: { limits: { cpu: '1', memory: '1Gi' } } }];
    const pod = await admit(cluster, 'strict', {}, { containers });
    assert.deepEqual([tablesOf(pod), pod.status.qosClass], [['items'], 'Guaranteed']);

    // The copy of a jar adds nothing to what a pod takes of the quota.
    const whole = [{ ...containers[0], resources: { limits: { cpu: '4', memory: '4Gi' } } }];
    const annotations = { 'dimtable.io/connector': 'spark' };
    const driver = await admit(
      cluster,
      'strict',
      { annotations, labels: { 'spark-role': 'driver' } },
      { containers: whole },
    );
    const executor = await admit(cluster, 'strict', { annotations }, { containers });
    for (const { spec, status } of [driver, executor]) {
      const [{ name, volumeMounts }] = spec.initContainers;
      assert.deepEqual([name, status.qosClass], ['dimtable-connector', 'Guaranteed']);
      assert.deepEqual(
        volumeMounts.map((mount) => mount.name),
        ['dimtable-connector', 'dimtable-no-token'],
      );
    }
  });

  test('stays Guaranteed with its sizes in two spellings, and with resources of its own', async () => {
    const resources = { requests: { cpu: '1', memory: '1073741824' }, limits: { cpu: '1000m', memory: '1Gi' } };
    const spelt = await admit(cluster, 'shop', {}, { containers: [{ ...SLEEPER, resources }] });
    const small = { cpu: '50m', memory: '128Mi' };
    const whole = await admit(cluster, 'shop', {}, { resources: { requests: small, limits: small } });
    assert.deepEqual([spelt.status.qosClass, whole.status.qosClass], ['Guaranteed', 'Guaranteed']);
    assert.deepEqual(whole.spec.resources.limits, { cpu: '150m', memory: '576Mi' });
  });

  test('is fitted to a tight LimitRange, and told which annotation to set', async () => {
    const job = await prepare('tight');
    await cluster.create(job.manifest());
    const limits = [
      {
        type: 'Container',
        max: { cpu: '80m', memory: '400Mi', 'ephemeral-storage': '256Mi' },
        default: { cpu: '50m' },
        maxLimitRequestRatio: { memory: '2' },
      },
    ];
    await cluster.create(
      { apiVersion: 'v1', kind: 'LimitRange', metadata: { name: 'tight' }, spec: { limits } },
      'tight',
    );
    const said = await until('the pod to fit', async () => {
      const warnings = await dryRun('tight', { 'dimtable.io/memory-request': '64Mi', 'dimtable.io/memroy': '1Gi' });
      assert.match(warnings, /^Warning.*memroy.*LimitRange/s);
      return warnings;
    });
    assert.match(said, /memory to 400Mi, in place of 448Mi. Set the pod annotation dimtable.io\/memory/);
    const { spec } = await admit(cluster, 'tight', { annotations: { 'dimtable.io/connector': 'flink-2' } });
    assert.deepEqual(spec.initContainers[0].resources, spec.containers[0].resources);
  });

  test('is mended after a later webhook has changed it', async (t) => {
    const job = await prepare('sparked');
    await cluster.create(job.manifest());
    const edits = {
      root: [{ op: 'add', path: '/spec/securityContext', value: { runAsUser: 0 } }],
      container: [{ op: 'add', path: '/spec/containers/-', value: { name: 'added', image: 'added' } }],
      older: [{ op: 'remove', path: '/spec/initContainers/0/restartPolicy' }],
      host: [{ op: 'add', path: '/spec/hostNetwork', value: true }],
    };
    const { ca, cert, key } = await certificates();
    const later = createServer({ cert, key }, async (asked, response) => {
      const { request, ...review } = JSON.parse(await text(asked));
      const patch = btoa(JSON.stringify(edits[request.object.metadata.name]));
      response.end(
        JSON.stringify({ ...review, response: { uid: request.uid, allowed: true, patchType: 'JSONPatch', patch } }),
      );
    });
    t.after(() => later.close().closeAllConnections());
    await once(later.listen(0, '127.0.0.1'), 'listening');
    const webhook = {
      name: 'later.example.com',
      admissionReviewVersions: ['v1'],
      sideEffects: 'None',
      clientConfig: { url: `https://127.0.0.1:${later.address().port}`, caBundle: btoa(ca) },
      namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': 'sparked' } },
      rules: [{ apiGroups: [''], apiVersions: ['v1'], resources: ['pods'], operations: ['CREATE'] }],
    };
    const kind = { apiVersion: 'admissionregistration.k8s.io/v1', kind: 'MutatingWebhookConfiguration' };
    await cluster.create({ ...kind, metadata: { name: 'later' }, webhooks: [webhook] });

    const edited = async (name) => (await admit(cluster, 'sparked', { name })).spec;
    const added = await until('the later webhook', async () => (await edited('container')).containers[1]);
    assert.equal(added.env[0].name, 'DIMTABLE_URL');
    assert.equal((await edited('root')).initContainers[0].securityContext.runAsUser, 65_532);
    assert.equal((await edited('older')).initContainers[0].restartPolicy, 'Always');
    await assert.rejects(edited('host'), /hostNetwork pod .* must set dimtable.io\/http-port/);
  });

  test('is admitted while the API server answers the operator with 429', async () => {
    const job = await prepare('throttled');
    await cluster.create(job.manifest());
    const common = { apiVersion: 'flowcontrol.apiserver.k8s.io/v1', metadata: { name: 'narrow' } };
    const limited = { nominalConcurrencyShares: 0, borrowingLimitPercent: 0, limitResponse: { type: 'Reject' } };
    await cluster.create({ ...common, kind: 'PriorityLevelConfiguration', spec: { type: 'Limited', limited } });
    const rule = {
      subjects: [{ kind: 'ServiceAccount', serviceAccount: { name: 'dimtable', namespace: OPERATOR_NAMESPACE } }],
      resourceRules: [
        { verbs: ['get', 'list'], apiGroups: ['dimtable.io'], resources: ['*'], namespaces: ['throttled'] },
      ],
    };
    const spec = { matchingPrecedence: 100, priorityLevelConfiguration: { name: 'narrow' }, rules: [rule] };
    await cluster.create({ ...common, kind: 'FlowSchema', spec });
    await job.status('to be seen', () => true);
    const admitted = [];
    await until('a 429', async () => {
      const burst = Array.from({ length: 30 }, () => admit(cluster, 'throttled').then(tablesOf, String));
      admitted.push(...(await Promise.all(burst)));
      const levels = await cluster.kubectl(['get', '--raw', '/debug/api_priority_and_fairness/dump_priority_levels']);
      const [header, narrow] = levels.match(/^(PriorityLevelName|narrow),.*/gm).map((line) => line.split(/, */));
      return Number(narrow[header.indexOf('RejectedRequests')]) > 0;
    });
    assert.deepEqual([...new Set(admitted.flat())], ['items']);
  });

  test('gets a table that was applied just before it, and loses one that was deleted, among few tables or many', async () => {
    const job = await prepare('crowded');
    for (let i = 0; i < 14; i++) {
      const labels = { job: `j${i}` };
      await cluster.create(job.manifest({ podSelector: { matchLabels: labels } }, `t${i}`));
      assert.deepEqual(tablesOf(await admit(cluster, 'crowded', { labels })), [`t${i}`]);
    }
    await cluster.delete('dimensiontables', 't0', 'crowded');
    assert.deepEqual(tablesOf(await admit(cluster, 'crowded', { labels: { job: 'j0' } })), []);
    const naming = (names) => admit(cluster, 'crowded', { annotations: { 'dimtable.io/tables': names } });
    assert.deepEqual(tablesOf(await naming('t2,t1')), ['t1', 't2']);
    for (const name of ['t0', '..']) await assert.rejects(naming(name), /no DimensionTable/);
  });

  test('of a Job has a generated name, hides its token from the sidecar, and completes in the middle of a load', async () => {
    const job = await prepare('batch');
    await job.holdScans(true);
    await cluster.create(job.manifest());
    const metadata = { labels: { app: 'job' }, annotations: { 'dimtable.io/wait-for-load': 'false' } };
    // The job ends well on a signal. A sidecar that waited for its load would outlast this test.
    const command = [
      'node',
      '-e',
      "process.on('SIGHUP', () => process.exit()); console.log('up'); setInterval(() => {}, 1e6)",
    ];
    const spec = { restartPolicy: 'Never', terminationGracePeriodSeconds: 3600, containers: [{ ...SLEEPER, command }] };
    await cluster.create(
      { apiVersion: 'batch/v1', kind: 'Job', metadata: { name: 'once' }, spec: { template: { metadata, spec } } },
      'batch',
    );
    await until('the scan to begin', () => job.scans());
    const [pod] = cluster.pods('', 'batch');
    await until('the job to start', () => pod.logs('job').includes('up'));
    assert.equal((await fetch(`http://${pod.address}:7480/v1/tables/items/rows?id=1`)).status, 503);
    const account = (container) => readdirSync(pod.path(container, '/var/run/secrets/kubernetes.io/serviceaccount'));
    assert.deepEqual([account('job').includes('token'), account('dimtable')], [true, []]);

    pod.signal('job', 'SIGHUP');
    await until('the Job to complete', async () => (await cluster.get('jobs', 'once', 'batch')).status.completionTime);
    assert.equal(pod.container('dimtable').status.state.terminated.exitCode, 0);
    await job.status('to forget the pod', ({ pods }) => pods.total === 0);
  });

  test('that a table selects too late counts under restartRequired, for as long as it is selected', async () => {
    const job = await prepare('late');
    await job.addPod('early');
    await job.addPod('unwilling', { labels: { app: 'job', 'dimtable.io/inject': 'false' } });
    await cluster.create(job.manifest());
    await job.status('to count the pod', ({ pods }) => pods.total === 1 && pods.restartRequired === 1);
    await until('the metric', () =>
      operatorMetric(operator, 'table_pods{namespace="late",table="items",state="restartRequired"}'),
    );
    await until('the Event', async () =>
      /RestartRequired .* pod early/.test(await cluster.kubectl(['describe', 'dim', '-n', 'late'])),
    );

    await cluster.patch('pods', 'early', { metadata: { labels: { app: 'other' } } }, 'late');
    await job.status('to let it go', ({ pods, Ready }) => pods.total === 0 && Ready.status === 'True');
    await job.patch({ spec: { podSelector: { matchLabels: { app: 'other' } } } });
    await job.status('to count it again', ({ pods }) => pods.restartRequired === 1);
  });

  test('that is a job manager or a driver lacks no sidecar, though a table selects it or its template names one', async () => {
    const job = await prepare('managed', { 'dimtable.io/inject': 'false' });
    const annotations = { 'dimtable.io/connector': 'flink-2', 'dimtable.io/tables': 'items' };
    await job.addPod('manager', { labels: { app: 'job', component: 'jobmanager' } });
    await job.addPod('driver', { labels: { app: 'job', 'spark-role': 'driver' } });
    await job.addPod('shared', { labels: { app: 'job', component: 'jobmanager' }, annotations });
    await job.addPod('worker', { labels: { app: 'job', component: 'taskmanager' } });
    await cluster.create(job.manifest());
    await job.status('to count the worker alone', ({ pods }) => pods.total === 1 && pods.restartRequired === 1);
    await cluster.delete('pods', 'worker', 'managed');
    await job.status('to be ready', ({ pods, Ready }) => pods.total === 0 && Ready.status === 'True');
  });

  test('that is refused, or warned, leaves one Event on its owner and on its table, and a dry run leaves none', async () => {
    const job = await prepare('told');
    await cluster.create(job.manifest());
    await job.status('to be seen', ({ Ready }) => Ready);
    const type = { apiVersion: 'v1', kind: 'Pod' };
    const driver = await cluster.create(
      { ...type, metadata: { name: 'driver' }, spec: { containers: [SLEEPER] } },
      'told',
    );
    const ownerReferences = [{ ...type, name: 'driver', uid: driver.metadata.uid, controller: true }];
    const create = (name, annotations) => {
      const metadata = { name, labels: { app: 'job' }, annotations, ownerReferences };
      return cluster.create(
        { ...type, metadata, spec: { containers: [SLEEPER], schedulingGates: [{ name: 'never' }] } },
        'told',
      );
    };
    assert.match(await dryRun('told', { 'dimtable.io/tables': 'tried' }), /^refused/);
    for (const name of ['exec-1', 'exec-2']) await assert.rejects(create(name, { 'dimtable.io/tables': 'itmes' }));
    await create('exec-3', { 'dimtable.io/memory': '100Mi' });

    const told = async (object) =>
      (await cluster.kubectl(['describe', object, '-n', 'told'])).match(/Warning +(PodRefused|InjectionWarning) .*/g) ??
      [];
    for (const object of ['pod/driver', 'dim/items']) {
      await until('the Events', async () => (await told(object)).length >= 2);
      const [warned, refused, ...more] = (await told(object)).sort();
      assert.match(refused, /The pod exec-1 was refused: this namespace has no DimensionTable "itmes"/);
      assert.match(warned, /The pod exec-3 was admitted with a warning: .*dimtable.io\/memory .*100Mi.* 192Mi/);
      assert.deepEqual(more, []);
    }
  });

  test('whose order is erased gets it back, and an order that a policy refuses is reported and tried again', async () => {
    const job = await new Job(cluster, postgres, 'policed').start(1);
    await cluster.patch(
      'pods',
      'pod-0',
      { metadata: { annotations: { 'orders.dimtable.io/items': null } } },
      'policed',
    );
    await until('the order', async () => (await job.orders())[0]);

    const kind = { apiVersion: 'admissionregistration.k8s.io/v1', metadata: { name: 'frozen' } };
    const matchConstraints = {
      namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': 'policed' } },
      resourceRules: [{ apiGroups: [''], apiVersions: ['v1'], resources: ['pods'], operations: ['UPDATE'] }],
    };
    const validations = [{ expression: 'false', message: 'pods are frozen' }];
    await cluster.create({ ...kind, kind: 'ValidatingAdmissionPolicy', spec: { matchConstraints, validations } });
    await cluster.create({
      ...kind,
      kind: 'ValidatingAdmissionPolicyBinding',
      spec: { policyName: 'frozen', validationActions: ['Deny'] },
    });
    await until('the policy to hold', () => cluster.patch('pods', 'pod-0', {}, 'policed').then(() => false, String));
    await job.publish(1);
    await until('the Event', async () => /pod-0 .*pods are frozen/.test(await job.events('OrderRefused')));
    await cluster.delete('validatingadmissionpolicybindings', 'frozen');
    await job.rolled(1);
    assert.deepEqual(await job.versions(), [1]);

    assert.match(
      await warningsOf(['delete', 'dim/items', '-n', 'policed']),
      /^Warning: 1 pod uses the DimensionTable "items"/,
    );
  });
});

describe('kubectl', { concurrency: 4 }, () => {
  const { postgres: source } = shop.manifest().spec.source;
  const schema = /The DimensionTable "bad" is invalid/;
  const webhook = /admission webhook "validate.dimtable.io" denied/;
  for (const [what, spec, judge, message] of [
    ['two sources', { source: { postgres: source, hologres: source } }, schema, /set exactly one of postgres/],
    ['no key', { key: undefined }, schema, /key is required/],
    ['a policy that is none', { cache: { policy: 'FIFO' } }, schema, /must be one of None, LRU, ALL/],
    ['Redis under ALL', { source: { redis: { host: 'redis' } } }, schema, /None or LRU/],
    ['a blacklist with no zone', { reload: { blacklist: ['23:00 -> 01:00'] } }, schema, /needs a timeZone/],
    ['an unknown field', { cache: { tll: '1m' } }, /strict decoding/, /unknown field "spec.cache.tll"/],
    ['a key that is no column', { key: ['di'] }, webhook, /spec.key\[0\]: "di" is not a column/],
    ['a type that is none', { columns: [{ name: 'id', type: 'BIGGINT' }] }, webhook, /spec.columns\[0\].type/],
    [
      'a wrong zone',
      { reload: { timeZone: 'Asia/Shangai', blacklist: ['23:00 -> 01:00'] } },
      webhook,
      /spec.reload.timeZone/,
    ],
    [
      'a window with no length',
      { reload: { timeZone: 'UTC', blacklist: ['23:00 -> 23:00'] } },
      webhook,
      /spec.reload.blacklist\[0\]/,
    ],
  ]) {
    test(`apply refuses a table with ${what}`, async () => {
      const refusal = await until('a refusal', () =>
        cluster
          .kubectl(['apply', '--dry-run=server', '-f', '-'], { input: JSON.stringify(shop.manifest(spec, 'bad')) })
          .then(() => '', String),
      );
      assert.match(refusal, judge);
      assert.match(refusal, message);
    });
  }

  test('apply refuses a calendar that only the webhook can judge, and delete warns of a source in use', async () => {
    const apiVersion = 'dimtable.io/v1alpha1';
    const calendar = {
      apiVersion,
      kind: 'ReloadCalendar',
      metadata: { name: 'bad' },
      spec: { timeZone: 'Asia/Shangai', blacklist: ['23:00 -> 01:00'] },
    };
    const apply = () => warningsOf(['apply', '--dry-run=server', '-f', '-'], calendar);
    assert.match(await until('a refusal', apply), /validate.dimtable.io" denied.*spec.timeZone/);

    const job = await prepare('sourced');
    const { table, ...server } = job.manifest().spec.source.postgres;
    await cluster.create(
      { apiVersion, kind: 'DimensionSource', metadata: { name: 'db' }, spec: { postgres: server } },
      'sourced',
    );
    await cluster.create(job.manifest({ source: { ref: 'db', postgres: { table } } }));
    const { metadata } = await admit(cluster, 'sourced');
    assert.equal(
      JSON.parse(metadata.annotations['orders.dimtable.io/items']).tracks[0].spec.source.postgres.endpoint,
      server.endpoint,
    );
    const remove = (what) => warningsOf(['delete', '--dry-run=server', what, '-n', 'sourced']);
    assert.match(
      await until('a warning', () => remove('dimensionsource/db')),
      /^Warning: 1 table refers to the DimensionSource "db"/,
    );
    assert.equal(await remove('dim/items'), '');
  });

  test('annotate refuses a revision that is no number', async () => {
    const args = ['annotate', '--dry-run=server', '-n', 'shop', 'dim/items', 'dimtable.io/revision=v2'];
    assert.match(
      await until('a refusal', () => cluster.kubectl(args).then(() => '', String)),
      /must be a whole number/,
    );
  });

  test('explain describes the fields, and get shows the columns', async () => {
    assert.match(
      await until('the schema', () => cluster.kubectl(['explain', 'dim.spec.cache.ttl'])),
      /an entry's life/,
    );
    await cluster.kubectl(['wait', '--for=condition=Ready', '--timeout=240s', 'dim/items', '-n', 'shop']);
    const table = await cluster.kubectl(['get', 'dim', '-n', 'shop']);
    assert.match(
      table,
      /^NAME +SOURCE +POLICY +PODS +ROWS +LAST RELOAD +NEXT RELOAD +READY +UP TO DATE +SUSPENDED +AGE\nitems +postgres +ALL +0\/0 +True/,
    );
  });
});

test('the webhook refuses what is no review, or too large, and goes on', async () => {
  for (const body of ['', 'null', '{"request":{"uid":"u"}}']) assert.equal((await post(body)).status, 400);
  assert.match((await post(Buffer.alloc(7 * 2 ** 20 + 1, ' '))).body, /larger than 7Mi/);
  assert.deepEqual(tablesOf(await admit(cluster, 'shop')), ['items']);
});
