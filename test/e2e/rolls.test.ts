import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { startCluster } from '../cluster/cluster.ts';
import { windowFromNow } from '../demo/stage.ts';
import { startPostgres } from '../support/postgres.ts';

const [cluster, shared] = await Promise.all([startCluster(), startPostgres()]);
after(() => Promise.all([cluster.stop(), shared.stop()]));

const ROWS = 2000;
const KEYS = Array.from({ length: 100 }, (_, i) => 1 + i * (ROWS / 100));
const REQUEST = 'dimtable.io/reload-requested-at';
const LONG = { timeout: 240_000 };

/** A namespace with one job, whose tables each hold rows of an id and a version. */
async function scene(name, postgres = shared) {
  const namespace = await cluster.namespace(name, { 'dimtable.io/inject': 'true' });
  const relation = (table) => `${name}_${table}`;
  const patch = (table, change) => cluster.patch('dimensiontables', table, change, namespace);
  const until = (what, check) => cluster.until(what, check, LONG);
  const status = (table, what, check) =>
    until(`${table} ${what}`, async () => {
      const { metadata, status } = await cluster.get('dimensiontables', table, namespace);
      const conditions = Object.fromEntries(status.conditions.map((each) => [each.type, each]));
      assert.ok(status.observedGeneration === metadata.generation && check(status, conditions), JSON.stringify(status));
      return { ...status, ...conditions };
    });
  return {
    namespace,
    patch,
    status,
    until,
    scans: (table) => postgres.scans(relation(table)),
    setVersion: (table, version) => postgres.query(`UPDATE ${relation(table)} SET version = ${version}`),
    request: (table, value, more) => patch(table, { metadata: { annotations: { [REQUEST]: value, ...more } } }),
    settled: (table, pods, request) =>
      status(table, 'to settle', ({ roll, pods: { current }, lastHandledReloadAt }, { Ready }) => {
        return Ready.status === 'True' && !roll && current === pods && lastHandledReloadAt === request;
      }),
    async addTable(table, { source, ...spec }, from = relation(table)) {
      await postgres.query(
        `CREATE TABLE IF NOT EXISTS ${from} AS SELECT generate_series(1, ${ROWS}) AS id, 0 AS version`,
      );
      await cluster.create({
        apiVersion: 'dimtable.io/v1alpha1',
        kind: 'DimensionTable',
        metadata: { name: table, namespace },
        spec: {
          podSelector: { matchLabels: { app: 'job' } },
          source: { postgres: postgres.source(from), ...source },
          columns: ['id', 'version'].map((column) => ({ name: column, type: 'INT' })),
          key: ['id'],
          ...spec,
        },
      });
    },
    async addPod(pod) {
      const spec = { containers: [{ name: 'job', image: 'job', command: ['sleep', 'infinity'] }] };
      await cluster.create({
        apiVersion: 'v1',
        kind: 'Pod',
        metadata: { name: pod, namespace, labels: { app: 'job' } },
        spec,
      });
      const running = await cluster.pod(pod, namespace);
      await until(`pod ${pod} to be ready`, () => running.ready);
      return running;
    },
  };
}

function lookUp(pod, table) {
  const request = {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ keys: KEYS }),
  };
  return fetch(`http://${pod.address}:7480/v1/tables/${table}/lookup`, request);
}

/** The version in a batch. It fails on an error, a miss, and a batch of two versions. */
async function versionIn(pod, table) {
  const response = await lookUp(pod, table);
  const body = await response.json();
  assert.equal(response.status, 200, body.detail);
  const { version } = body.results[0][0];
  assert.deepEqual(
    body.results,
    KEYS.map((id) => [{ id, version }]),
  );
  return version;
}

describe('on the local cluster', { concurrency: true }, () => {
  test("a job's container starts only after its ALL tables are loaded, and the Job completes", async () => {
    const it = await scene('batch');
    await shared.query(`
      CREATE SEQUENCE gate;
      CREATE FUNCTION opened() RETURNS boolean LANGUAGE plpgsql AS $$
        BEGIN WHILE NOT (SELECT is_called FROM public.gate) LOOP PERFORM pg_sleep(0.1); END LOOP; RETURN true; END $$;
      CREATE VIEW gated AS SELECT 1 AS id, 7 AS version WHERE opened()`);
    await it.addTable('items', { cache: { policy: 'ALL' }, source: { timeout: '5m' } }, 'gated');
    const script =
      "fetch(process.env.DIMTABLE_URL + '/v1/tables/items/rows?id=1').then((r) => r.text()).then(console.log)";
    const spec = {
      restartPolicy: 'Never',
      containers: [{ name: 'job', image: 'job', command: ['node', '-e', script] }],
    };
    const template = { metadata: { labels: { app: 'job' } }, spec };
    await cluster.create(
      { apiVersion: 'batch/v1', kind: 'Job', metadata: { name: 'once' }, spec: { template } },
      it.namespace,
    );
    await it.until('the scan to begin', () => shared.scans('gated'));
    const [pod] = cluster.pods('app=job', it.namespace);
    assert.equal((await lookUp(pod, 'items')).status, 503);
    assert.deepEqual(pod.container('job').status.state, { waiting: { reason: 'PodInitializing' } });

    await shared.query("SELECT nextval('gate')");
    await it.until(
      'the Job to complete',
      async () => (await cluster.get('jobs', 'once', it.namespace)).status.completionTime,
    );
    assert.equal(pod.logs('job'), '[{"id":1,"version":7}]\n');
    assert.equal(pod.container('dimtable').status.state.terminated.exitCode, 0);
  });

  test("inside a window the source sees only a new pod's first load, and one roll follows its end", async () => {
    const it = await scene('window');
    const { reload } = windowFromNow(3600);
    await it.addTable('asked', { cache: { policy: 'ALL' }, reload });
    await it.addTable('timed', { cache: { policy: 'ALL', ttl: '1s' }, reload });
    const pods = [await it.addPod('first')];
    await it.settled('asked', 1);
    await it.setVersion('asked', 1);
    await it.request('asked', 'one');
    for (const table of ['asked', 'timed']) {
      const { heldUntil } = await it.status(
        table,
        'to be held',
        (_, { Held, Ready }) => Held.status === 'True' && Ready.status === 'True',
      );
      assert.equal(heldUntil.slice(0, 19), reload.blacklist[0].slice(-19).replace(' ', 'T'));
    }
    await it.request('asked', 'two');
    pods.push(await it.addPod('second'));
    // The second pod copies the first one's snapshot.
    assert.deepEqual([await it.scans('asked'), await it.scans('timed')], [1, 1]);
    for (const pod of pods) assert.equal(await versionIn(pod, 'asked'), 0);

    const window = windowFromNow(3);
    await it.patch('asked', { spec: { reload: window.reload } });
    await it.until('a second scan', async () => (await it.scans('asked')) > 1);
    assert.ok(Date.now() >= window.end);
    const { Held, nextReloadTime } = await it.settled('asked', 2, 'two');
    assert.deepEqual([Held.status, nextReloadTime], ['False', undefined]);
    for (const pod of pods) assert.equal(await versionIn(pod, 'asked'), 1);
    assert.deepEqual([await it.scans('asked'), await it.scans('timed')], [2, 1]);
  });

  test('with the source stopped, ALL answers, None gives 503 in time, the status says why, and all recover', async (t) => {
    const postgres = await startPostgres();
    t.after(() => postgres.stop());
    const it = await scene('outage', postgres);
    const source = { timeout: '2s', maxRetries: 1000 };
    await it.addTable('whole', { source, cache: { policy: 'ALL', ttl: '3s' } });
    await it.addTable('direct', { source, cache: { policy: 'None' } });
    const pod = await it.addPod('only');
    await it.until('a first answer', async () => (await versionIn(pod, 'direct')) === 0);

    await postgres.stop();
    // A busy machine can delay one answer, but a lookup that outlasts its timeout is late every time.
    const problem = await it.until('a 503 within the timeout', async () => {
      const begin = performance.now();
      const response = await lookUp(pod, 'direct');
      const body = await response.json();
      return performance.now() - begin < 2500 && body;
    });
    assert.equal(problem.status, 503);
    for (const table of ['whole', 'direct']) {
      const { Ready } = await it.status(
        table,
        'to fail',
        (_, { Ready }) => Ready.status === 'False' && /refused/i.test(Ready.message),
      );
      assert.ok(Ready.message.includes(postgres.endpoint), Ready.message);
    }
    assert.equal(await versionIn(pod, 'whole'), 0);

    await postgres.start();
    for (const table of ['whole', 'direct']) await it.setVersion(table, 1);
    for (const table of ['whole', 'direct']) {
      await it.until(`the new rows of ${table}`, async () => (await versionIn(pod, table)) === 1);
      await it.status(table, 'to recover', (_, { Ready }) => Ready.status === 'True');
    }
    assert.equal(pod.container('dimtable').status.restartCount, 0);
  });

  test('a spec with a wrong host leaves running and new pods on the last good one', async () => {
    const it = await scene('typo');
    const tables = { whole: 'ALL', direct: 'None' };
    const moveTo = (endpoint, maxRetries) => ({ spec: { source: { maxRetries, postgres: { endpoint } } } });
    for (const [table, policy] of Object.entries(tables)) await it.addTable(table, { cache: { policy } });
    const pods = [await it.addPod('running')];
    for (const table of Object.keys(tables)) {
      await it.settled(table, 1);
      await it.patch(table, moveTo(`127.0.0.2:${shared.port}`, 0));
      const failed = (_, { Ready }) => Ready.status === 'False' && Ready.message.includes('127.0.0.2');
      const { activeSpec } = await it.status(table, 'to fail', failed);
      assert.equal(activeSpec.source.postgres.endpoint, shared.endpoint);
    }
    pods.push(await it.addPod('new'));
    for (const table of Object.keys(tables)) {
      for (const pod of pods) assert.equal(await versionIn(pod, table), 0);
      await it.patch(table, moveTo(shared.endpoint, null));
      await it.settled(table, 2);
    }
  });

  test('suspend holds a request, and force overrides it for one roll', async () => {
    const it = await scene('forced');
    await it.addTable('items', { cache: { policy: 'ALL' }, reload: { suspend: true } });
    const pod = await it.addPod('only');
    await it.settled('items', 1);
    for (const version of [1, 2]) {
      await it.setVersion('items', version);
      await it.request('items', `v${version}`);
      await it.status('items', 'to be held', (_, { Held }) => Held.status === 'True');
      assert.equal(await versionIn(pod, 'items'), version - 1);
      await it.request('items', `v${version}`, { 'dimtable.io/reload-force': `v${version}` });
      await it.settled('items', 1, `v${version}`);
      assert.equal(await versionIn(pod, 'items'), version);
    }
    assert.equal(await it.scans('items'), 3);
  });
});

test('a client that reads without pause through four rolls gets no error, no false miss and no mixed batch', async () => {
  const it = await scene('busy');
  await it.addTable('items', { cache: { policy: 'ALL' } });
  const pods = await Promise.all(['one', 'two'].map(it.addPod));
  await it.settled('items', 2);
  const seen = pods.map(() => [0]);
  let reading = true;
  const read = async () => {
    for (let turn = 0; reading; turn = (turn + 1) % pods.length) {
      const version = await versionIn(pods[turn], 'items');
      if (version !== seen[turn].at(-1)) seen[turn].push(version);
    }
  };
  const roll = async () => {
    for (let version = 1; version <= 4 && reading; version++) {
      await it.setVersion('items', version);
      await it.request('items', `v${version}`);
      await it.settled('items', 2, `v${version}`);
      await it.until(
        `the client to see version ${version}`,
        () => !reading || seen.every((each) => each.includes(version)),
      );
    }
  };
  await Promise.all([read, roll].map((part) => part().finally(() => (reading = false))));
  for (const versions of seen) assert.deepEqual(versions, [0, 1, 2, 3, 4]);
  assert.equal(await it.scans('items'), 5);
});
