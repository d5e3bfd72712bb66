// examples/flink under the real Flink Kubernetes Operator. The tests are one story: each edits the example and applies it.
import assert from 'node:assert/strict';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import type { Pod } from '../cluster/cluster.ts';
import { buildConnectors } from '../support/connectors.ts';
import { root, tempFolder } from '../support/folders.ts';
import { output } from '../support/processes.ts';
import { flinkOperatorImage, installFlinkOperator, NEWEST_FLINK_VERSION } from './flink-operator.ts';
import { flinkImage } from './images.ts';
import { hasSidecar, PATIENTLY, startStage } from './stage.ts';

const NAMESPACE = 'flink-example';
const MAIN = 'flink-main-container';
const [JOB_MANAGER_RPC, TASK_MANAGER_RPC, BLOBS, REST, POSTGRES] = [6123, 6122, 6124, 8081, 5432];
const FIRST_ROWS = ['+I[1, Kettle, 19.90]', '+I[2, Teapot, 34.00]', '+I[3, Cup, 4.50]'];

await buildConnectors(['flink-1.20']);
const { cluster, assertOnLoopback } = await startStage({ ...(await flinkImage()), ...(await flinkOperatorImage()) });
await installFlinkOperator(cluster);
const examples = tempFolder('examples');
cpSync(join(root, 'examples'), examples, { recursive: true });

const pods = (selector: string) => cluster.pods(selector, NAMESPACE);
const taskManagers = () => pods('component=taskmanager');
const table = () => cluster.get('dimensiontables', 'products', NAMESPACE);
const condition = async (type: string) => (await table()).status.conditions.find((each) => each.type === type).status;
const job = async () => (await cluster.get('flinkdeployments', 'enrich-orders', NAMESPACE)).status;
const rowsOf = (pod: Pod) => [...new Set(pod.logs(MAIN).match(/\+I\[.*\]/g))].sort();

async function editAndApply(file: string, old: string | RegExp, text: string): Promise<void> {
  const before = readFileSync(join(examples, file), 'utf8');
  assert.notEqual(before.replace(old, text), before);
  writeFileSync(join(examples, file), before.replace(old, text));
  await cluster.kubectl(['apply', '-k', join(examples, 'flink')]);
}

/** Gives the table one window, from and to so many hours from now. */
function setWindow(from: number, to: number): Promise<void> {
  const time = (hours: number) => new Date(Date.now() + hours * 3_600_000).toISOString().replace(/T(.{5}).*/, ' $1');
  return editAndApply('shop/products.yaml', /blacklist: .*/, `blacklist: ["${time(from)} -> ${time(to)}"]`);
}

/** The database's socket is in its container's own /var. */
async function raiseKettlePrice(): Promise<void> {
  const [database] = await cluster.readyPods('app=shop-db', 1, NAMESPACE);
  const update = "UPDATE products SET price = 99 WHERE name = 'Kettle'";
  const socket = `/proc/${database.pid('postgres')}/root/var`;
  assert.equal(await output('psql', ['-X', '-h', socket, '-U', 'postgres', '-d', 'shop', '-c', update]), 'UPDATE 1\n');
}

async function scaleDatabase(replicas: number): Promise<void> {
  await cluster.patch('deployments', 'shop-db', { spec: { replicas } }, NAMESPACE);
  await cluster.until(`${replicas} database pods`, () => pods('app=shop-db').length === replicas);
}

/** After `change`, so many task managers are new. They, and the old ones to their end, print the first rows and no other. */
async function assertFirstRowsAfter(change: () => unknown, count: number): Promise<void> {
  const old = taskManagers();
  await change();
  const printing = () => taskManagers().filter((pod) => !old.includes(pod) && rowsOf(pod).length >= FIRST_ROWS.length);
  await cluster.until(`${count} new task managers to print`, () => printing().length === count, PATIENTLY);
  await cluster.until('the job to run', async () => (await job()).jobStatus.state === 'RUNNING', PATIENTLY);
  for (const pod of [...old, ...printing()]) assert.deepEqual(rowsOf(pod), FIRST_ROWS);
}

test('one apply gives joined rows, and a sidecar to the task manager alone', async () => {
  await assertFirstRowsAfter(() => editAndApply('flink/job.yaml', 'n: v1_20', `n: ${NEWEST_FLINK_VERSION}`), 1);
  assert.deepEqual([...pods('component=jobmanager'), ...taskManagers()].map(hasSidecar), [false, true]);
  await cluster.until('a ready table', async () => (await condition('Ready')) === 'True');
});

test('the task manager reads the mapped snapshot, and asks its sidecar for no key', async () => {
  const metrics = await (await fetch(`http://${taskManagers()[0].address}:7481/metrics`)).text();
  assert.match(metrics, /^dimtable_cache_hits_total\{table="products"\} 0$/m);
});

test('inside a window, an edit of job.sql upgrades the job, which keeps the prices that the database has left', async () => {
  await cluster.until('a keeper that has the rows', async () => (await condition('Kept')) === 'True', PATIENTLY);
  await setWindow(-1, 3);
  await cluster.until('a reload to be held', async () => (await condition('Held')) === 'True', PATIENTLY);
  await raiseKettlePrice();
  await assertFirstRowsAfter(
    () => editAndApply('flink/job.sql', "'print'", "'print', 'print-identifier' = 'second'"),
    1,
  );
  assert.match(taskManagers()[0].logs(MAIN), /^second> \+I/m);
});

test('an upgrade inside the window needs no database', async () => {
  await scaleDatabase(0);
  await assertFirstRowsAfter(() => editAndApply('flink/job.sql', "'second'", "'third'"), 1);
  assert.deepEqual(pods('app=shop-db'), []);
});

test('nor does a rescale', async () => {
  await assertFirstRowsAfter(() => editAndApply('flink/job.yaml', 'parallelism: 1', 'parallelism: 2'), 2);
  assert.deepEqual(pods('app=shop-db'), []);
});

test('the same job goes on after a task manager is killed', async () => {
  const { jobId } = (await job()).jobStatus;
  const [jobManager] = pods('component=jobmanager');
  await assertFirstRowsAfter(() => taskManagers()[0].signal(MAIN, 'SIGKILL'), 1);
  assert.equal((await job()).jobStatus.jobId, jobId);
  assert.equal(jobManager.container(MAIN).status.restartCount, 0);
});

test('when the window is over, the new price arrives', async () => {
  await scaleDatabase(1);
  await raiseKettlePrice();
  await setWindow(3, 4);
  const hasNewPrice = (pod: Pod) => rowsOf(pod).includes('+I[1, Kettle, 99.00]');
  await cluster.until('the new price', () => taskManagers().filter(hasNewPrice).length === 2, PATIENTLY);
});

test("a fault in job.sql is in the job manager's log with its line, and its password is nowhere", async () => {
  await editAndApply('flink/job.sql', "'third'", "'third', 'login' = 'me:hunter2'");
  const message = /job\.sql, line 12: .*Unsupported options:\s+login/s;
  const hasFailed = (pod: Pod) => message.test(pod.logs(MAIN)) && pod.container(MAIN).status.restartCount > 0;
  const failed = await cluster.until('the error', () => pods('component=jobmanager').find(hasFailed), PATIENTLY);
  const told = [failed.logs(MAIN), await job(), await cluster.list('events', NAMESPACE)];
  assert.doesNotMatch(JSON.stringify(told), /hunter2/);
});

test('a delete removes it all, with the keeper', async () => {
  // Before its release 1.9, Flink's operator never lets go of a job whose namespace is being deleted (FLINK-31860).
  await cluster.kubectl(['delete', '-n', NAMESPACE, '--timeout=5m', 'flinkdeployment/enrich-orders']);
  await cluster.kubectl(['delete', '-k', join(examples, 'flink'), '--ignore-not-found', '--timeout=5m']);
  await cluster.until('the pods to go', () => pods('').length === 0);
});

test('every listener was on loopback', () =>
  assertOnLoopback([JOB_MANAGER_RPC, TASK_MANAGER_RPC, BLOBS, REST, POSTGRES]));
