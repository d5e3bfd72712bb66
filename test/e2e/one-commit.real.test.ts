// One commit changes a table and restarts its job.
import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, describe, test } from 'node:test';
import { REVISION } from '../../src/table/schema.ts';
import { startCluster } from '../cluster/cluster.ts';
import { root, tempFolder } from '../support/folders.ts';
import { startPostgres } from '../support/postgres.ts';
import { tableManifest } from '../support/serve.ts';
import { ENDLESS_WINDOW, TABLE } from './fleet.ts';
import { createShop, hashOf } from './shop.ts';

const [cluster, postgres] = await Promise.all([startCluster({ values: { replicas: 1 } }), startPostgres()]);
after(() => Promise.all([cluster.stop(), postgres.stop()]));

function chartOf(template) {
  const folder = tempFolder('chart');
  mkdirSync(join(folder, 'templates'));
  writeFileSync(join(folder, 'Chart.yaml'), '{apiVersion: v2, name: job, version: 1.0.0}');
  writeFileSync(join(folder, 'templates/all.yaml'), template);
  return folder;
}

const chart = chartOf('{{ range .Values.objects }}\n---\n{{ toYaml . }}\n{{ end }}');

const CHANGES = {
  'a larger maxMemory': () => ({ cache: { policy: 'ALL', maxMemory: '256Mi' } }),
  'a renamed Secret': ({ source }) => ({ source: { ...source, secretRef: { name: 'db-2' } } }),
  'an added column': ({ columns }) => ({ columns: [...columns, { name: 'title', type: 'STRING', from: 'name' }] }),
  'a removed column': ({ columns }) => ({ columns: columns.toSpliced(1, 1) }),
  'a retyped column': ({ columns }) => ({ columns: columns.with(2, { name: 'version', type: 'BIGINT' }) }),
  'another key': () => ({ key: ['name'] }),
};

// With revisions, any two of order, strategy and window meet in every way. Without, each is seen both ways.
// Each change is made in two cases, which differ in their order and their window.
const CASES = [
  {
    first: 'job',
    strategy: 'RollingUpdate',
    window: false,
    revisions: true,
    changes: ['a larger maxMemory', 'a removed column'],
  },
  { first: 'job', strategy: 'Recreate', window: true, revisions: true, changes: ['a renamed Secret', 'another key'] },
  {
    first: 'table',
    strategy: 'RollingUpdate',
    window: true,
    revisions: true,
    changes: ['a larger maxMemory', 'a removed column'],
  },
  {
    first: 'table',
    strategy: 'Recreate',
    window: false,
    revisions: true,
    changes: ['an added column', 'a retyped column'],
  },
  {
    first: 'job',
    strategy: 'RollingUpdate',
    window: true,
    revisions: false,
    changes: ['an added column', 'a retyped column'],
  },
  {
    first: 'table',
    strategy: 'Recreate',
    window: false,
    revisions: false,
    changes: ['a renamed Secret', 'another key'],
  },
];

async function ship(t, name, { first, strategy, window, revisions, changes }) {
  const shop = await createShop(cluster, postgres, name);
  t.after(() => shop.close());
  const helm = (objects) =>
    cluster.helm(['upgrade', '--install', 'job', chart, '-n', name, '--wait', '--timeout=6m', '-f', '-'], {
      input: JSON.stringify({ objects }),
    });
  const commit = (spec, revision) => ({
    secret: shop.secret(spec.source.secretRef.name),
    table: tableManifest(TABLE, spec, revisions ? { [REVISION]: `${revision}` } : undefined),
    job: shop.job('job', { strategy, annotations: { tables: revisions ? `${TABLE}@${revision}` : TABLE } }),
  });
  const admissionTried = async ({ spec }) =>
    cluster.pods(`start=${spec.template.metadata.labels.start}`, name).length > 0 ||
    (await shop.events('FailedCreate')).some((text) => text.includes(`needs revision ${revision},`));

  let revision = 1;
  let spec = shop.products.spec({ source: { secretRef: { name: 'db-1' } }, reload: window ? ENDLESS_WINDOW : {} });
  const installed = commit(spec, revision);
  await helm([installed.secret, installed.table, installed.job]);

  for (const what of changes) {
    spec = { ...spec, ...CHANGES[what](spec) };
    const { secret, table, job } = commit(spec, ++revision);
    const upgrade = async () => {
      // Helm leaves the order to chance, so one half of the commit is applied ahead of it.
      await shop.apply(first === 'job' ? job : table);
      if (first === 'job') await shop.until(`${what}: the job's first try`, () => admissionTried(job));
      else await shop.status(`${what} to be seen`, () => true);
      await helm([secret, table, job]);
      const [pod] = await shop.rolledOut(job);
      if (revisions) assert.equal(await shop.startedOn(pod), hashOf(spec), what);
      await shop.status(`${what}: no roll`, ({ roll, Ready }) => !roll && Ready.status === 'True');
    };
    const scans = await shop.scansOf(async () => assert.deepEqual(await shop.whileReading(upgrade), [1]));
    // The old pod may reload before it goes, and then leave with its snapshot.
    assert.ok(scans <= 2, `${what} took ${scans} scans`);
    if (what.includes('maxMemory') && strategy === 'RollingUpdate') assert.equal(scans, 0);
  }
  if (!revisions) await shop.deploy('job', { strategy });
  await shop.status('every pod to be up to date', ({ UpToDate, Verified }) =>
    [UpToDate, Verified].every(({ status }) => status === 'True'),
  );
}

describe('a Helm upgrade ends, whatever the commit changes', { concurrency: true }, () => {
  for (const [i, each] of CASES.entries()) {
    const { first, strategy, window, revisions, changes } = each;
    const how = `${window ? 'inside' : 'outside'} a window, ${revisions ? 'on the new spec' : 'with no revision'}`;
    test(`after ${changes.join(' and ')}, with the ${first} first, by ${strategy}, ${how}`, (t) =>
      ship(t, `commit-${i}`, each));
  }
});

test('the API server takes the chart in the docs, whose job names the revision of its table', async () => {
  const [, template] = /```yaml\n(.*?)```/s.exec(readFileSync(join(root, 'docs/gitops.md'), 'utf8'));
  const input = await cluster.helm(['template', chartOf(template)]);
  const args = ['create', '--dry-run=server', '-f', '-', '-o', 'jsonpath={..annotations}'];
  assert.match(
    await cluster.kubectl(args, { input }),
    /"dimtable.io\/tables":"products@7".*"dimtable.io\/revision":"7"/,
  );
});
