import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, describe, test } from 'node:test';
import { OPERATOR_NAMESPACE, startCluster } from '../cluster/cluster.ts';
import { windowFromNow } from '../demo/stage.ts';
import { runDimtable } from '../support/dimtable.ts';
import { root } from '../support/folders.ts';
import { startPostgres } from '../support/postgres.ts';
import { Job, leaderOf, operatorMetric, PATIENT, SLEEPER, startPod } from './job.ts';

const [cluster, postgres] = await Promise.all([
  startCluster({ values: { replicas: 1, keepers: { enabled: false } } }),
  startPostgres(),
]);
after(() => Promise.all([cluster.stop(), postgres.stop()]));

const resource = (kind, name, spec, namespace) => ({
  apiVersion: 'dimtable.io/v1alpha1',
  kind,
  metadata: { name, namespace },
  spec,
});
const calendar = (name, spec) =>
  resource('ReloadCalendar', name, { namespaceSelector: { matchLabels: { calendar: name } }, ...spec });
const { table: _, ...server } = postgres.source('');
const source = (namespace, spec) => resource('DimensionSource', 'shop', { postgres: server, ...spec }, namespace);
const referring = (table) => ({ source: { ref: 'shop', postgres: { table }, timeout: '5m' } });
const until = (what, check) => cluster.until(what, check, PATIENT);
const dimtable = async (job, ...args) =>
  (await runDimtable([...args, '-n', job.namespace], { env: cluster.env })).stdout;

async function startJob(name, labels, spec = {}) {
  const job = await new Job(cluster, postgres, name).prepare(labels);
  await cluster.create(job.manifest(spec));
  await job.addPod('pod-0');
  return job;
}

const served = (job) => job.status('to be served', ({ pods, roll }) => pods.ready === job.pods.length && !roll);

/** A held scan is awake between its sleeps, so only its absence shows that it has stopped. */
async function scanOf({ namespace }): Promise<'held' | 'awake' | 'none'> {
  const active = "SELECT wait_event FROM pg_stat_activity WHERE state = 'active' AND query ~ $1";
  const queries = await postgres.query(active, [`\\m${namespace}\\M`]);
  if (queries.length === 0) return 'none';
  return queries.some(({ wait_event }) => wait_event === 'PgSleep') ? 'held' : 'awake';
}

async function startEndlessScan(job, version) {
  await job.holdScans(true);
  await job.publish(version);
  await until('a scan under way', async () => (await scanOf(job)) === 'held');
}

const teams = [];

describe('side by side', { concurrency: true }, () => {
  test('one calendar holds tables in three namespaces, also a scan under way, and no other table', async () => {
    const labels = { calendar: 'sales' };
    teams.push(...(await Promise.all(['north', 'south', 'west'].map((name) => startJob(name, labels)))));
    const other = await startJob('other');
    await Promise.all([...teams, other].map(served));
    await startEndlessScan(teams[0], 1);

    await cluster.apply(calendar('sales', { ...windowFromNow(3600).reload, allowForce: false }));
    await until('the scan to stop', async () => (await scanOf(teams[0])) === 'none');
    await teams[0].holdScans(false);
    const before = await Promise.all(teams.map((job) => job.scans()));
    await Promise.all([teams[1], teams[2], other].map((job) => job.publish(1)));
    for (const job of teams)
      await job.status('to be held', ({ Held }) => Held.message.includes('the ReloadCalendar sales'));
    await other.rolled(1);

    assert.match(await dimtable(teams[1], 'windows'), /under way, calendar sales/);
    assert.doesNotMatch(await dimtable(other, 'windows'), /sales/);
    assert.match(
      await dimtable(teams[2], 'reload', 'items', '--force'),
      /held by the calendar sales .*allows no --force/,
    );
    await until('the calendar to count its tables', async () =>
      /^sales .* 3 /m.test(await cluster.kubectl(['get', 'reloadcalendars'])),
    );
    assert.deepEqual(await Promise.all(teams.map((job) => job.scans())), before);
    assert.deepEqual(await Promise.all(teams.map((job) => job.versions())), [[0], [0], [0]]);

    await cluster.patch('namespaces', 'north', { metadata: { labels: { calendar: null } } }, '');
    await teams[0].rolled(1);
    await cluster.delete('reloadcalendars', 'sales', '');
    for (const job of teams) await until('the held rows', async () => String(await job.versions()) === '1');
  });

  test('eight tables that come due together never pass maxConcurrentScans at the server, and none starves', async () => {
    const job = await new Job(cluster, postgres, 'eight').prepare({ calendar: 'night' });
    const names = Array.from({ length: 8 }, (_, i) => `t${i}`);
    // Each scan takes the lowest lock that no other holds, and logs which.
    await postgres.query(`
      CREATE FUNCTION counted() RETURNS boolean LANGUAGE plpgsql AS $$ DECLARE n int := 1; BEGIN
        WHILE NOT pg_try_advisory_lock(n) LOOP n := n + 1; END LOOP;
        RAISE LOG 'scan in slot %', n;
        PERFORM pg_sleep(0.4), pg_advisory_unlock(n); RETURN true; END $$;
      CREATE VIEW counted AS SELECT * FROM eight_rows WHERE (SELECT counted())`);
    await cluster.apply(source('eight', { maxConcurrentScans: 2 }));
    // Always due, so a table that could take every turn would starve the rest.
    for (const name of names)
      await cluster.create(
        job.manifest({ ...referring('counted'), cache: { policy: 'ALL', ttl: '1s', maxMemory: '4Mi' } }, name),
      );
    const pod = await startPod(cluster, 'eight', { name: 'pod', labels: { app: 'job' } });
    const tables = () => cluster.list('dimensiontables', 'eight');
    const reasons = async () =>
      (await tables()).map(({ status }) => status.conditions.find(({ type }) => type === 'Held').reason);

    await cluster.apply(calendar('night', { suspend: true }));
    await until('all to be held', async () => (await reasons()).every((reason) => reason === 'Suspended'));
    await postgres.query('UPDATE eight_rows SET version = 1');
    await cluster.delete('reloadcalendars', 'night', '');
    await until('some to wait for a turn', async () => (await reasons()).includes('SourceBusy'));
    for (const name of names) {
      const row = async () => (await fetch(`http://${pod.address}:7480/v1/tables/${name}/row?id=1`)).json();
      await until(`${name} to reload`, async () => (await row()).version === 1);
    }
    await cluster.delete('pods', 'pod', 'eight');

    const slots = [...(await postgres.log()).matchAll(/LOG: +scan in slot (\d+)/g)].map(([, slot]) => slot);
    assert.ok(slots.length >= 2 * names.length, `${slots.length} scans`);
    assert.deepEqual(new Set(slots), new Set(['1', '2']));
    const { status } = await cluster.get('dimensionsources', 'shop', 'eight');
    assert.deepEqual([status.tables, status.kind, status.conditions[0].status], [8, 'postgres', 'True']);
  });

  test('an edit of a source rolls its tables; a typo in it, or its loss, stops none', async () => {
    const job = await new Job(cluster, postgres, 'edits').prepare();
    await cluster.create(job.manifest({ ...referring('edits'), cache: { policy: 'ALL', ttl: '5s' } }));
    await job.status(
      'to lack its source',
      ({ Ready, Stalled }) => Ready.reason === 'SourceMissing' && Stalled.status === 'False',
    );
    await cluster.create(source('edits'));
    await job.addPod('pod-0');
    await served(job);
    const edit = (database) => cluster.patch('dimensionsources', 'shop', { spec: { postgres: { database } } }, 'edits');
    await postgres.query('CREATE DATABASE moved');
    await postgres.query('CREATE TABLE edits AS SELECT generate_series(1, 500) AS id, 7 AS version', [], 'moved');

    await job.whileReading(async () => {
      await edit('mvoed');
      await job.status('to name the typo', ({ Verified }) => Verified.message.includes('mvoed'));
      await postgres.query('UPDATE edits_rows SET version = 1');
      await until('a reload on the old spec', async () => String(await job.versions()) === '1');
      job.pods.push(await startPod(cluster, 'edits', { name: 'pod-1', labels: { app: 'job' } }));
      assert.deepEqual(await job.versions(), [1, 1]);

      await edit('moved');
      await until('the rows of the other database', async () => String(await job.versions()) === '7,7');
      await job.status('to settle', ({ Ready, UpToDate }) => Ready.status === 'True' && UpToDate.status === 'True');
      assert.doesNotMatch(await dimtable(job, 'status', 'items'), /older|invalid/i);

      await cluster.delete('dimensionsources', 'shop', 'edits');
      await job.status('to lack its source', ({ Ready }) => Ready.reason === 'SourceMissing');
      job.pods.push(await startPod(cluster, 'edits', { name: 'pod-2', labels: { app: 'job' } }));
      await postgres.query('UPDATE edits SET version = 8', [], 'moved');
      await job.publish(8);
      await until('a reload with no source', async () => String(await job.versions()) === '8,8,8');
    });
  });

  test('the API server takes the sample, and refuses what is wrong in each kind with its place', async () => {
    const job = await new Job(cluster, postgres, 'checks').prepare();
    const trial = (input) => cluster.kubectl(['apply', '--dry-run=server', '-n', 'checks', '-f', '-'], { input });
    const tried = (object) => trial(JSON.stringify(object));
    assert.equal(
      (await trial(readFileSync(join(root, 'config/samples/shared.yaml'), 'utf8'))).match(/created/g).length,
      3,
    );
    await assert.rejects(tried(calendar('bad', { timeZone: 'UTC', blacklist: ['noon'] })), /spec.blacklist\[0\]/);
    await assert.rejects(tried(source('checks', { redis: { host: 'cache' } })), /exactly one of/);
    await assert.rejects(tried(job.manifest({ source: { postgres: { table: 'checks' } } })), /endpoint/);
    await cluster.create(source('checks'));
    await assert.rejects(tried(job.manifest({ ...referring('checks'), key: ['sku'] })), /spec.key\[0\]/);
    const hidden = { source: { ref: 'shop', postgres: { table: 'checks', where: 'true; DROP TABLE checks' } } };
    await assert.rejects(tried(job.manifest(hidden)), /spec.source.postgres.where/);
  });

  test('a pod that is stuck in Init gets an Event, and one that names a table with no label is counted', async () => {
    const job = await startJob('stuck', {}, { source: { postgres: postgres.source('no_such_table') } });
    await until('the Event', async () =>
      /WaitingForTable.*items.*no_such_table/.test(await cluster.kubectl(['describe', 'pod', '-n', 'stuck'])),
    );
    await cluster.delete('pods', 'pod-0', 'stuck');

    await cluster.patch('namespaces', 'stuck', { metadata: { labels: { 'dimtable.io/inject': null } } }, '');
    await job.patch({ spec: { source: { postgres: { table: 'stuck' } } } });
    const metadata = { name: 'bare', annotations: { 'dimtable.io/tables': 'items' } };
    await cluster.create({ apiVersion: 'v1', kind: 'Pod', metadata, spec: { containers: [SLEEPER] } }, 'stuck');
    await job.status(
      'to count it',
      ({ pods, Ready }) => pods.restartRequired === 1 && /bare .*no sidecar/.test(Ready.message),
    );
  });
});

test("a scan stops at a calendar's window while the operator is down", async (t) => {
  const [, job] = teams;
  const start = Math.ceil(Date.now() / 1000) * 1000 + 20_000;
  const time = (instant) => new Date(instant).toISOString().slice(0, 19);
  await cluster.apply(
    calendar('sales', { timeZone: 'UTC', blacklist: [`${time(start)} -> ${time(start + 3_600_000)}`] }),
  );
  await until(
    'the calendar to be read',
    async () => (await cluster.get('reloadcalendars', 'sales', '')).status?.windowStart,
  );
  await job.holdScans(true);
  await dimtable(job, 'reload', 'items');
  await until('a scan under way', async () => (await scanOf(job)) === 'held');
  const leader = await leaderOf(cluster);
  leader.signal('operator', 'SIGSTOP');
  t.after(() => leader.signal('operator', 'SIGCONT'));
  await until('the scan to stop', async () => (await scanOf(job)) === 'none');
  assert.ok(Date.now() >= start);
  assert.deepEqual(await job.versions(), [1]);
});

test('rolls are held while the calendars cannot be read, and run in a cluster that has no such CRDs', async () => {
  const [job] = teams;
  const roles = await cluster.list('clusterroles', '', 'app.kubernetes.io/instance=dimtable');
  for (const { metadata, rules } of roles.filter((role) => role.rules?.length)) {
    const kept = rules.filter(({ resources }) => !resources.includes('reloadcalendars'));
    await cluster.patch('clusterroles', metadata.name, { rules: kept }, '');
  }
  const restart = async () => cluster.delete('pods', (await leaderOf(cluster)).name, OPERATOR_NAMESPACE);
  await restart();
  await until('the watch to be reported', async () => {
    const leader = await leaderOf(cluster);
    return (await (await fetch(`http://${leader.address}:8080/metrics`)).text()).match(
      /watch_up\{resource="reloadcalendars".* 0/,
    );
  });
  await job.publish(2);
  await job.status('to be held', ({ Held }) => /the ReloadCalendars can be read.*403/.test(Held.message));

  await cluster.kubectl(['delete', 'crd', 'reloadcalendars.dimtable.io', 'dimensionsources.dimtable.io']);
  await job.rolled(2);
  // Helm would take the edits above for another manager's, and makes the roles again.
  await cluster.kubectl(['delete', 'clusterroles', ...roles.map(({ metadata }) => metadata.name)]);
});

test('a watched namespace that is deleted holds up no other, and a metric names it', async () => {
  const [job] = teams;
  await cluster.namespace('gone');
  await cluster.installChart({ replicas: 1, watchNamespaces: ['default', 'gone', job.namespace] });
  await cluster.kubectl(['delete', 'rolebindings', '--all', '-n', 'gone']);
  await cluster.delete('pods', (await leaderOf(cluster)).name, OPERATOR_NAMESPACE);
  await until('the metric', async () => {
    const leader = await leaderOf(cluster);
    const up = (namespace) => operatorMetric(leader, `watch_up{resource="pods",namespace="${namespace}"`);
    const text = await (await fetch(`http://${leader.address}:8080/metrics`)).text();
    return text.includes('namespace="gone"') && (await up('gone')) === 0 && (await up(job.namespace)) === 1;
  });
  await job.publish(3);
  await job.rolled(3);
});
