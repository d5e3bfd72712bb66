import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { startCluster } from '../cluster/cluster.ts';
import { startHBase } from '../sources/hbase/server.ts';
import { root } from '../support/folders.ts';
import { startPostgres } from '../support/postgres.ts';
import { startRedis } from '../support/redis.ts';
import { PATIENT, startPod } from './job.ts';

const [cluster, hbase, postgres, redis] = await Promise.all([
  startCluster({ values: { replicas: 1 } }),
  startHBase(),
  startPostgres(),
  startRedis(),
]);
after(() => Promise.all([cluster.stop(), hbase.stop(), postgres.stop(), redis.stop()]));

const INJECT = { 'dimtable.io/inject': 'true' };
const sample = (name) => readFileSync(join(root, 'config/samples', name), 'utf8');

const JOB = `
  const row = (path) => fetch(process.env.DIMTABLE_URL + '/v1/tables/' + path).then((response) => response.json());
  const paths = ['customer-profiles/row?id=1', 'products/row?id=1', 'currencies/row?country=DE'];
  Promise.all(paths.map(row)).then((rows) => console.log(JSON.stringify(rows)));
  setInterval(() => {}, 60000);
`;

test('a job reads the HBase, PostgreSQL and Redis samples through one sidecar', async () => {
  await hbase.create('retail:customers', ['profile', 'loyalty']);
  const cells = { 'profile:name': 'Ada', 'profile:since': ['DATE', '2024-03-01'], 'loyalty:points': ['BIGINT', 1200] };
  await hbase.put('retail:customers', [{ key: ['INT', 1], cells }]);
  await postgres.query(sample('shop.sql'));
  await redis.call('HSET', 'currencies', 'DE', 'EUR');

  const namespace = await cluster.namespace('three-sources', INJECT);
  const manifests = [
    sample('hbase.yaml').replace('localhost:2181', hbase.quorum),
    sample('postgres.yaml')
      .replace('localhost:5432', postgres.endpoint)
      .replace('username: shop', `username: ${postgres.username}`)
      .replace('change-me', postgres.password),
    sample('redis.yaml').replace('localhost, port: 6379', `${redis.host}, port: ${redis.port}`),
  ];
  await cluster.apply(manifests.join('---\n'), namespace);
  const pod = await startPod(cluster, namespace, { name: 'job', labels: { app: 'enrich-orders' } }, [
    'node',
    '-e',
    JOB,
  ]);

  assert.deepEqual(
    pod.object.spec.initContainers.map(({ name }) => name),
    ['dimtable'],
  );
  const [line] = await cluster.until('the job to print its rows', () => /^.*\n/.exec(pod.logs('job')), PATIENT);
  assert.deepEqual(JSON.parse(line), [
    { id: 1, profile: { name: 'Ada', since: '2024-03-01' }, points: 1200 },
    { id: 1, name: 'Kettle', price: '19.90' },
    { country: 'DE', currency: 'EUR' },
  ]);
  await cluster.until(
    'each table to count the pod as current',
    async () => {
      const tables = await cluster.list('dimensiontables', namespace);
      return tables.length === 3 && tables.every(({ status }) => status.pods.current === 1);
    },
    PATIENT,
  );
  await cluster.delete('pods', 'job', namespace);
});
