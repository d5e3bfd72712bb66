import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { delimiter, join } from 'node:path';
import { PassThrough } from 'node:stream';
import { after, describe, test } from 'node:test';
import { KubeConfig, PortForward } from '@kubernetes/client-node';
import { parse } from 'yaml';
import { startAtTerminal } from '../cli/at-terminal.ts';
import { startCluster } from '../cluster/cluster.ts';
import { FOLDERS, VALUES } from '../ddl/scripts.ts';
import { builtCommand, runDimtable, startDimtable } from '../support/dimtable.ts';
import { root, tempFolder } from '../support/folders.ts';
import { startPostgres } from '../support/postgres.ts';
import { output } from '../support/processes.ts';
import { secretManifest, tableManifest } from '../support/serve.ts';

const [cluster, postgres] = await Promise.all([
  startCluster({ values: { replicas: 1, keepers: { enabled: false } } }),
  startPostgres(),
]);
after(() => Promise.all([cluster.stop(), postgres.stop()]));

const LONG_WAIT = { timeout: 240_000 };
const JOB = { name: 'job', image: 'job', command: ['sleep', 'infinity'] };
const env = { ...cluster.env, DIMTABLE_URL: undefined };
const dimtable = (args, options = {}) => runDimtable(args, { env, ...options });

async function succeeds(args, options?) {
  const { code, stdout, stderr } = await dimtable(args, options);
  assert.equal(code, 0, stderr);
  return stdout;
}

async function fails(args, message) {
  const { code, stderr } = await dimtable(args);
  assert.match(stderr, message);
  assert.equal(code, 1);
}

/** A kubeconfig whose current context is `name`, in that namespace. */
function kubeconfigIn(name, user?) {
  const config = parse(readFileSync(cluster.kubeconfig, 'utf8'));
  config.contexts.push({ name, context: { ...config.contexts[0].context, namespace: name } });
  if (user) config.users[0].user = user;
  const file = join(tempFolder('kubeconfig'), 'config');
  writeFileSync(file, JSON.stringify({ ...config, 'current-context': name }));
  return file;
}

describe('the command line on a cluster', { concurrency: true }, () => {
  test('the API server takes every imported sample, as YAML and as JSON, and keeps its texts', async () => {
    const values = [...VALUES].flatMap(([name, value]) => ['--set', `${name}=${value}`]);
    const args = ['import', ...FOLDERS, '--time-zone', 'Asia/Shanghai', ...values];
    const [yaml, json] = [await succeeds(args), await succeeds([...args, '-o', 'json'])];
    const { items } = JSON.parse(json);
    assert.equal(items.filter(({ kind }) => kind === 'DimensionTable').length, 21);
    for (const [name, text] of Object.entries({ yaml, json })) {
      const namespace = await cluster.namespace(name);
      await cluster.apply(text, namespace);
      for (const { kind, metadata, spec, stringData = {} } of items) {
        const stored = await cluster.get(`${kind.toLowerCase()}s`, metadata.name, namespace);
        if (spec) assert.partialDeepStrictEqual(stored.spec, spec);
        for (const [key, value] of Object.entries(stringData)) assert.equal(atob(stored.data[key]), value);
      }
    }
  });

  test('the commands of "Move a job to dimtable" do what the page says', async () => {
    const namespace = await cluster.namespace('move');
    await postgres.query(`CREATE TABLE products AS SELECT 42::bigint AS id, 'Kettle' AS name, 19.9 AS price`);
    const labels = { app: 'taskmanager' };
    const template = { metadata: { labels }, spec: { containers: [JOB] } };
    const spec = { replicas: 2, selector: { matchLabels: labels }, template };
    await cluster.create({
      apiVersion: 'apps/v1',
      kind: 'Deployment',
      metadata: { name: 'taskmanager', namespace },
      spec,
    });

    const page = readFileSync(join(root, 'docs/move-a-job.md'), 'utf8');
    const blocks = (language) =>
      [...page.matchAll(new RegExp(`\`\`\`${language}\\n(.*?)\`\`\``, 'gs'))].map((match) => match[1]);
    const cwd = tempFolder('move');
    writeFileSync(join(cwd, 'job.sql'), blocks('sql')[0].replace('db.example.com:80', postgres.endpoint));
    mkdirSync(join(cwd, 'bin'));
    for (const name of ['dimtable', 'kubectl-dimtable']) {
      const launcher = `#!/bin/sh\nexec '${process.execPath}' '${builtCommand()}' "$@"\n`;
      writeFileSync(join(cwd, 'bin', name), launcher, { mode: 0o755 });
    }
    const shell = {
      ...env,
      KUBECONFIG: kubeconfigIn(namespace),
      PATH: `${join(cwd, 'bin')}:${process.env.PATH}`,
      DB_USER: postgres.username,
      DB_PASSWORD: postgres.password,
    };
    let said = '';
    for (const block of blocks('sh')) said += await output('sh', ['-ec', block], { cwd, env: shell });

    for (const words of [
      /dim-product {2}OK/,
      /Tue 2026-11-10 23:30 -> Wed 2026-11-11 08:00/,
      /CREATE TABLE `dim_product`.*'table' = 'dim-product'/s,
      /POD +STATE +VERSION.*\n( {2}taskmanager-.*\n){2}/,
      /id +name +price\n42 +Kettle +19.90\n/,
      /dim-product: reloaded 2 of 2 pods in \S+, 1 row\n$/,
    ]) {
      assert.match(said, words);
    }
  });

  test('the API server takes both kinds of keeper under the restricted level, and their pods get the table', async () => {
    const namespace = await cluster.namespace('kept', { 'pod-security.kubernetes.io/enforce': 'restricted' });
    await postgres.query('CREATE TABLE kept AS SELECT 1 AS id');
    const source = { postgres: postgres.source('kept'), secretRef: { name: 'db' } };
    const table = tableManifest('kept.v1', {
      source,
      columns: [{ name: 'id', type: 'INT' }],
      key: ['id'],
      cache: { policy: 'ALL' },
    });
    await cluster.apply(
      [secretManifest('db', { username: postgres.username, password: postgres.password }), table],
      namespace,
    );
    await cluster.until(
      'a status',
      async () => (await cluster.get('dimensiontables', 'kept.v1', namespace)).status?.pods,
    );
    await fails(['reload', 'kept.v1', '--wait', '-n', namespace], /no pod was reloaded: no started pod has the table/);
    await fails(['rollback', 'kept.v1', '-n', namespace], /it has no snapshot with an id/);
    for (const flags of [[], ['--storage', '1Gi', '--name', 'stored', '-o', 'json']]) {
      await cluster.apply(await succeeds(['keeper', 'kept.v1', ...flags]), namespace);
    }
    const current = async () => (await cluster.get('dimensiontables', 'kept.v1', namespace)).status.pods.current === 2;
    await cluster.until('both keepers to load', current, LONG_WAIT);
    assert.match(
      await succeeds(['status', '-n', namespace]),
      /kept-v1-keeper-\S+ \(keeper\) .*\n {2}stored-0 \(keeper\) /,
    );
  });

  describe('with a running job', { concurrency: false }, async () => {
    const namespace = await cluster.namespace('shop', { 'dimtable.io/inject': 'true' });
    const inShop = (...args) => [...args, '-n', namespace];
    const edit = (spec) => cluster.patch('dimensiontables', 'items', { spec }, namespace);
    // Each scan waits until the gate is open.
    await postgres.query(`
      CREATE TABLE item_rows AS SELECT generate_series(1, 3000) AS id, 'first' AS note;
      CREATE TABLE gate AS SELECT true AS open;
      CREATE FUNCTION opened() RETURNS boolean LANGUAGE plpgsql VOLATILE AS $$ BEGIN
        WHILE NOT (SELECT open FROM public.gate) LOOP PERFORM pg_sleep(0.1); END LOOP; RETURN true; END $$;
      CREATE VIEW items AS SELECT * FROM item_rows WHERE (SELECT opened())`);
    const items = tableManifest('items', {
      podSelector: { matchLabels: { app: 'job' } },
      source: { postgres: postgres.source('items'), secretRef: { name: 'db' }, timeout: '5m' },
      columns: [
        { name: 'id', type: 'INT' },
        { name: 'note', type: 'STRING' },
      ],
      key: ['id'],
      cache: { policy: 'ALL', ttl: '6h' },
    });
    await cluster.apply(
      [secretManifest('db', { username: postgres.username, password: postgres.password }), items],
      namespace,
    );
    for (const [name, annotations] of [
      ['job-0', {}],
      ['job-1', { 'dimtable.io/http-port': '7500', 'dimtable.io/status-port': '7501' }],
    ]) {
      const metadata = { name, namespace, labels: { app: 'job' }, annotations };
      await cluster.create({ apiVersion: 'v1', kind: 'Pod', metadata, spec: { containers: [JOB] } });
    }
    const settled = () =>
      cluster.until(
        'the table to settle',
        async () => {
          const { status } = await cluster.get('dimensiontables', 'items', namespace);
          return status.pods.ready === 2 && status.pods.current === 2 && !status.roll && status;
        },
        LONG_WAIT,
      );
    await settled();

    test('get asks a pod through a port-forward, on the port that the pod has', async () => {
      assert.equal(await succeeds(inShop('get', 'items', '7')), 'id   note\n7    first\n');
      const keys = Array.from({ length: 3000 }, (_, i) => String(i + 1));
      const { results } = JSON.parse(await succeeds(inShop('get', 'items', ...keys, '--pod', 'job-1', '-o', 'json')));
      assert.deepEqual(
        results.map(([row]) => String(row.id)),
        keys,
      );
      await fails(inShop('get', 'items', '7', '--pod', 'other'), /"other" is no started pod .*job-0, job-1/);
      await fails(inShop('get', 'itmes', '7'), /the namespace shop has no table "itmes" \(it has items\)/);
    });

    test("the runner's port-forward also satisfies Kubernetes' own client library", async () => {
      const config = new KubeConfig();
      config.loadFromFile(cluster.kubeconfig);
      const [received, sent] = [new PassThrough({ encoding: 'utf8' }), new PassThrough()];
      const socket = await new PortForward(config).portForward(namespace, 'job-0', [7481], received, null, sent);
      sent.write('GET /healthz HTTP/1.1\r\nHost: pod\r\n\r\n');
      const answer = await cluster.until('an answer', () => received.read()).finally(() => socket.terminate());
      assert.match(answer, /^HTTP\/1.1 200/);
    });

    test("status shows each pod's version, and takes its namespace from --context", async () => {
      const { accepted } = await settled();
      const flags = ['--kubeconfig', kubeconfigIn(namespace), '--context', namespace];
      const [{ pods }] = JSON.parse(
        await succeeds(['status', '-o', 'json', ...flags], { env: { KUBECONFIG: undefined } }),
      ).tables;
      const expected = ['job-0', 'job-1'].map((name) => ({
        name,
        state: 'current',
        version: accepted.roll,
        rows: 3000,
      }));
      assert.partialDeepStrictEqual(pods, expected);
      assert.match(
        await succeeds(['status', 'items', '-A']),
        /^shop\/items {2}Ready\n.*postgres, ALL, 3,000 rows in .*Next reload/s,
      );
      await fails(['status', '--context', 'nowhere'], /no context "nowhere"/);
    });

    test('the first file of KUBECONFIG chooses the cluster, and HTTPS_PROXY carries requests and port-forwards', async (t) => {
      const config = parse(readFileSync(kubeconfigIn(namespace), 'utf8'));
      const server = new URL(config.clusters[0].cluster.server);
      // A loopback address is never proxied, so the server gets a name that only this proxy knows.
      Object.assign(config.clusters[0].cluster, {
        server: 'https://api.cluster.test',
        'tls-server-name': 'local-cluster',
      });
      const asked = new Set();
      const proxy = createServer().on('connect', ({ url }, socket) => {
        asked.add(url);
        const upstream = connect(Number(server.port), server.hostname, () => socket.write('HTTP/1.1 200 OK\r\n\r\n'));
        socket
          .on('error', () => upstream.destroy())
          .pipe(upstream.on('error', () => socket.destroy()))
          .pipe(socket);
      });
      await once(proxy.listen(0, '127.0.0.1'), 'listening');
      t.after(() => proxy.close());
      const folder = tempFolder('kubeconfig');
      writeFileSync(join(folder, 'first'), JSON.stringify(config));
      const KUBECONFIG = [join(folder, 'missing'), join(folder, 'first'), kubeconfigIn('default')].join(delimiter);
      const proxied = { KUBECONFIG, HTTPS_PROXY: `127.0.0.1:${proxy.address().port}`, NO_PROXY: '', no_proxy: '' };
      assert.equal(await succeeds(['get', 'items', '7'], { env: { ...env, ...proxied } }), 'id   note\n7    first\n');
      assert.deepEqual([...asked], ['api.cluster.test:443']);
    });

    test('status still shows the table to someone who may not forward ports, and says why it has no more', async () => {
      const rules = [
        { apiGroups: ['', 'dimtable.io'], resources: ['pods', 'dimensiontables'], verbs: ['get', 'list'] },
      ];
      const rbac = { apiVersion: 'rbac.authorization.k8s.io/v1', metadata: { name: 'viewer', namespace } };
      await cluster.create({ ...rbac, kind: 'Role', rules });
      const subjects = [{ kind: 'ServiceAccount', name: 'default', namespace }];
      await cluster.create({ ...rbac, kind: 'RoleBinding', subjects, roleRef: { kind: 'Role', name: 'viewer' } });
      const token = (await cluster.kubectl(inShop('create', 'token', 'default'))).trim();
      const args = ['status', '--kubeconfig', kubeconfigIn(namespace, { token })];
      const said = await cluster.until('the role to count', () => succeeds(args));
      assert.match(said, /items {2}Ready.*job-0 +unreachable.*refused \(403\).*pods\/portforward/s);
    });

    test('check takes the Secret from the cluster, and windows starts from the next reload', async () => {
      assert.match(
        await succeeds(inShop('check', '-f', '-'), { input: JSON.stringify(items) }),
        /items {2}OK.*Rows +3,000/s,
      );
      const { nextReloadTime } = await settled();
      assert.equal(JSON.parse(await succeeds(inShop('windows', '-o', 'json'))).tables[0].reloads[0], nextReloadTime);
    });

    test('reload --wait draws a bar, and ends when every pod has the new rows', async () => {
      await postgres.query(`UPDATE item_rows SET note = 'second'; UPDATE gate SET open = false`);
      const reload = startAtTerminal(inShop('reload', 'items', '--wait'), { env });
      await reload
        .waitForOutput(/░{24}.* 0\/2 pods, first job-\d/, LONG_WAIT)
        .finally(() => postgres.query('UPDATE gate SET open = true'));
      const { code, stdout } = await reload.exited;
      assert.match(stdout, /reloaded 2 of 2 pods.*3,000 rows/);
      assert.equal(code, 0);
      for (const pod of ['job-0', 'job-1'])
        assert.match(await succeeds(inShop('get', 'items', '1', '--pod', pod)), /second/);
    });

    test('get reads the snapshot before that from the pod that keeps it, and explains a row that no pod has yet', async () => {
      const { snapshots } = await settled();
      assert.equal(
        await succeeds(inShop('get', 'items', '1', '--snapshot', snapshots[0].id)),
        'id   note\n1    first\n',
      );
      await postgres.query(`INSERT INTO item_rows VALUES (3001, 'late')`);
      const said = await succeeds(inShop('get', 'items', '3001', '--explain')).finally(() =>
        postgres.query('DELETE FROM item_rows WHERE id = 3001'),
      );
      assert.match(said, /read by job-0: 1 row\n.*(\n +job-\d +current .* no row, unlike the source){2}\n/s);
      assert.match(said, /3001 +late\n.*NotReloaded: The source has changed since the scan/s);
    });

    test('rollback brings the earlier rows to every pod and holds reloads, and resume lets them run', async () => {
      const { snapshots, accepted } = await settled();
      await fails(
        inShop('rollback', 'items', '--to', '1-a'),
        new RegExp(`no pod keeps the snapshot "1-a".*${snapshots[0].id}`),
      );
      assert.match(
        await succeeds(inShop('rollback', 'items', '--wait')),
        new RegExp(`rolled 2 of 2 pods back to ${snapshots[0].id}`),
      );
      for (const pod of ['job-0', 'job-1'])
        assert.match(await succeeds(inShop('get', 'items', '1', '--pod', pod)), /first/);
      const [shown] = JSON.parse(await succeeds(inShop('status', '-o', 'json'))).tables;
      const age = (Date.now() - Date.parse(snapshots[0].asOf)) / 1000;
      assert.deepEqual([shown.pin, ...shown.pods.map(({ snapshot }) => snapshot)], Array(3).fill(snapshots[0].id));
      for (const { ageSeconds } of [shown, ...shown.pods]) {
        assert.ok(
          ageSeconds <= age &&
            ageSeconds > (Date.parse(shown.status.lastReloadTime) - Date.parse(snapshots[0].asOf)) / 1000,
        );
      }
      assert.match(
        await succeeds(inShop('status')),
        new RegExp(`Pinned to +${snapshots[0].id}\\n +History +${accepted.snapshot}, 3,000 rows`),
      );
      await fails(inShop('rollback', 'items'), /no pod keeps an earlier snapshot/);
      assert.match(await succeeds(inShop('windows', 'items')), /pinned to a snapshot: no reload runs/);
      assert.match(await succeeds(inShop('reload', 'items', '--force')), /held by a rollback/);

      await succeeds(inShop('suspend', 'items'));
      assert.match(await succeeds(inShop('resume', 'items')), /no longer suspended or pinned/);
      const { spec, metadata } = await cluster.get('dimensiontables', 'items', namespace);
      assert.deepEqual([spec.reload.suspend, metadata.annotations['dimtable.io/pin']], [false, undefined]);
      await succeeds(inShop('reload', 'items', '--wait'));
      assert.match(await succeeds(inShop('get', 'items', '1')), /second/);
    });

    test('in a window, reload says until when it is held, and a later --force ends both waits', async () => {
      await edit({ reload: { timeZone: 'UTC', blacklist: ['2020-01-01 00:00 -> 2099-01-01 00:00'] } });
      assert.match(await succeeds(inShop('reload', 'items')), /held until 2099-01-01T00:00:00Z/);
      await fails(inShop('reload', 'items', '--wait', '--timeout', '1s'), /has not ended in 1s; the request stands/);
      const waiting = startDimtable(inShop('reload', 'items', '--wait'), { env });
      await waiting.waitForOutput(/items: A roll waits for a window that ends at 2099-01-01T00:00:00Z/, LONG_WAIT);
      const forced = JSON.parse(await succeeds(inShop('reload', 'items', '--force', '--wait', '-o', 'json')));
      assert.partialDeepStrictEqual(forced, { state: 'done', pods: { current: 2 }, rows: 3000 });
      assert.equal((await waiting.exited).code, 0);
    });

    test('a roll that fails makes reload --wait fail, and status shows the cause', async () => {
      await postgres.query('TRUNCATE item_rows');
      await fails(
        inShop('reload', 'items', '--force', '--wait'),
        /the reload failed.*it is empty, after one of 3000 rows/,
      );
      assert.match(
        await succeeds(inShop('status')),
        /Not ready \(GuardRefused\).*job-\d +current .* 3,000 +[\d.]+ +items: the load was refused/s,
      );
    });

    test('reload --accept lets that scan pass the guard', async () => {
      await postgres.query(`INSERT INTO item_rows VALUES (1, 'third')`);
      await edit({ reload: { blacklist: null, guard: { maxShrinkPercent: 20 } } });
      await fails(inShop('reload', 'items', '--wait'), /100% fewer than 3000/);
      assert.match(await succeeds(inShop('reload', 'items', '--accept', '--wait')), /reloaded 2 of 2 pods.*, 1 row\n/);
    });

    test('where no pod can take the spec, status says so once, and reload counts the pods on the older one', async () => {
      await edit({ columns: [{ name: 'id', type: 'INT' }] });
      const stuck = async () =>
        (await cluster.get('dimensiontables', 'items', namespace)).status.pods.restartRequired === 2;
      await cluster.until('both pods to need a restart', stuck);
      const said = await succeeds(inShop('status'));
      assert.match(said, /2 of 2 ready, 0 current.*job-0 +old-spec .*job-1 +old-spec /s);
      assert.equal(said.match(/"note" was removed/g).length, 1, said);
      assert.doesNotMatch(said, /in 0 bytes/);
      await postgres.query(`UPDATE item_rows SET note = 'fourth'`);
      assert.match(
        await succeeds(inShop('reload', 'items', '--wait')),
        /reloaded 2 of 2 pods.*\n2 pods reloaded with an older spec/,
      );
      assert.match(await succeeds(inShop('get', 'items', '1', '--pod', 'job-1')), /fourth/);
    });
  });
});
