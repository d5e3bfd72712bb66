// `make demo`: the samples on the local cluster, with a real PostgreSQL and a real Redis.
import assert from 'node:assert/strict';
import { Cluster, type Pod } from '../cluster/cluster.ts';
import { runDimtable } from '../support/dimtable.ts';
import { type Postgres, startPostgres } from '../support/postgres.ts';
import { startRedis } from '../support/redis.ts';
import {
  atTheEnd,
  clock,
  newProduct,
  perform,
  priceChange,
  sample,
  say,
  showCommand,
  step,
  windowFromNow,
} from './stage.ts';

const cluster = new Cluster();
let postgres: Postgres;
let pods: Pod[];

async function kubectl(...args: string[]): Promise<void> {
  showCommand(['kubectl', ...args.map((arg) => (/[\s{]/.test(arg) ? `'${arg}'` : arg))].join(' '));
  say(await cluster.kubectl(args));
}

async function dimtable(...args: string[]): Promise<void> {
  showCommand(['dimtable', ...args].join(' '));
  const { code, stdout, stderr } = await runDimtable(args, { env: cluster.env });
  assert.equal(code, 0, stderr);
  say(stdout);
}

/** Starts the sources, and gives what points a sample at them. */
async function startSources(): Promise<(manifest: string) => string> {
  postgres = await startPostgres({ settings: { wal_level: 'logical' } });
  atTheEnd(() => postgres.stop());
  await postgres.query(sample('shop.sql'));
  await postgres.query("CREATE ROLE shop LOGIN PASSWORD 'change-me' IN ROLE pg_read_all_data");
  const redis = await startRedis();
  atTheEnd(() => redis.stop());
  await redis.call('HSET', 'currencies', 'DE', 'EUR', 'CN', 'CNY', 'BR', 'BRL');
  say(`PostgreSQL is on ${postgres.endpoint}, and stands in for Hologres too. Redis is on 127.0.0.1:${redis.port}.`);
  return (manifest) =>
    manifest
      .replace(/endpoint: "[^"]*"/, `endpoint: "${postgres.endpoint}"`)
      .replace('host: localhost, port: 6379', `host: ${redis.host}, port: ${redis.port}`)
      // The sample's own window may be open today.
      .replace(/ +blacklist:\n( +- .*\n)+/, '');
}

/** The last three orders that a pod's job has enriched. */
function lastOrders(pod: Pod): string[] {
  return (pod.logs('job').match(/^\{.*\}$/gm) ?? []).slice(-3);
}

const priceIn = (pod: Pod) =>
  lastOrders(pod)
    .map((line) => JSON.parse(line))
    .find(({ product }) => product === 'Kettle')?.price;

function showPrices(prices = pods.map(priceIn)): void {
  say(`${clock()}  ${pods.map((pod, i) => `pod ${pod.name.slice(-5)}: ${prices[i]}`).join('   ')}`);
}

/** Prints each change of the price that the jobs see, until all see this one. It gives the time of the first change. */
async function followPrices(price: string): Promise<number> {
  let shown = pods.map(priceIn);
  let firstChange = Date.now();
  showPrices(shown);
  const everywhere = () => {
    if (!shown.includes(price)) firstChange = Date.now();
    const prices = pods.map(priceIn);
    if (prices.join() !== shown.join()) showPrices(prices);
    shown = prices;
    return prices.every((each) => each === price);
  };
  await cluster.until(`every pod to have the price ${price}`, everywhere, { interval: 50 });
  return firstChange;
}

function untilSettled(): Promise<unknown> {
  return cluster.until('every table to be current in every pod', async () => {
    const tables = await cluster.list('dimensiontables');
    return tables.every(
      ({ status }) => !status.roll && status.pods.current === pods.length && status.pods.ready === pods.length,
    );
  });
}

async function showScans(): Promise<void> {
  say(`Scans of products so far, counted by PostgreSQL: ${await postgres.scans('products')}`);
}

async function psql(sql: string): Promise<void> {
  showCommand(`psql -c "${sql}"`);
  await postgres.query(sql);
}

async function changePrice(price: string): Promise<void> {
  await psql(priceChange(price));
  await kubectl(
    'annotate',
    '--overwrite',
    'dim/products',
    `dimtable.io/reload-requested-at=${new Date().toISOString()}`,
  );
}

async function startJob(localize: (manifest: string) => string): Promise<void> {
  step('Apply three tables, and a job of three pods');
  for (const name of ['postgres.yaml', 'hologres.yaml', 'redis.yaml', 'enrich-orders.yaml']) {
    showCommand(`kubectl apply -f config/samples/${name}`);
    say(await cluster.apply(localize(sample(name))));
  }
  pods = await cluster.readyPods('app=enrich-orders', 3);
  await untilSettled();
  await kubectl('get', 'pods');
  await kubectl('get', 'dim');
  say('Each pod has a sidecar. One of them scanned products, and the others copied its snapshot.');
  await showScans();

  step('The job enriches orders through localhost');
  await cluster.until('enriched orders', () => pods.every((pod) => lastOrders(pod).length === 3));
  say(lastOrders(pods[0]).join('\n'));
}

async function showRoll(): Promise<void> {
  step("Change the kettle's price, and watch it roll from pod to pod");
  // An order takes about this long to reach a pod through a real kubelet.
  cluster.volumeDelay = 1000;
  await changePrice('24.90');
  await followPrices('24.90');
  await untilSettled();
  await showScans();
}

async function showWindow(): Promise<void> {
  step('Change it again, inside a blacklist window');
  const window = windowFromNow(12);
  await kubectl('patch', 'dim/products', '--type=merge', '-p', JSON.stringify({ spec: { reload: window.reload } }));
  await changePrice('29.90');
  const held = async () => (await cluster.get('dimensiontables', 'products')).status.heldUntil;
  await cluster.until('the roll to be held', async () => (await held()) || Date.now() >= window.end);
  await kubectl('get', 'dim/products', '-o', 'jsonpath={.status.conditions[?(@.type=="Held")].message}');
  await showScans();
  say(`The old price stays until ${clock(window.end)} UTC, when the roll that was held runs.`);
  assert.ok((await followPrices('29.90')) >= window.end, 'the price changed inside the window');
  await untilSettled();
  await showScans();
}

async function showRollback(): Promise<void> {
  step('Load a wrong price, and roll it back');
  await changePrice('0.00');
  await followPrices('0.00');
  await untilSettled();
  await showScans();
  await dimtable('rollback', 'products');
  await followPrices('29.90');
  await untilSettled();
  say('The database still has the wrong price. The old rows came from a pod, with no scan.');
  await showScans();
  await dimtable('status', 'products');

  step('Mend the price, and resume');
  await changePrice('27.90');
  await dimtable('resume', 'products');
  await followPrices('27.90');
  await untilSettled();
  await showScans();
}

async function showFollowing(): Promise<void> {
  step("Follow the table's changes, so that a price arrives with no roll and no scan");
  await psql('CREATE PUBLICATION dim_products FOR TABLE products; ALTER ROLE shop REPLICATION');
  const reload = { follow: { publication: 'dim_products' } };
  await kubectl('patch', 'dim/products', '--type=merge', '-p', JSON.stringify({ spec: { reload } }));
  await cluster.until('its keeper to follow the table', async () => {
    const { state, lead } = (await cluster.get('dimensiontables', 'products')).status.follow;
    return state === 'Following' && lead.startsWith('dimtable-keeper-');
  });
  await untilSettled();
  await kubectl('get', 'pods');
  say('The operator has made a keeper, which reads the changes, and holds the rows while the job restarts.');
  say('Each pod that has read them began with a scan.');
  await showScans();
  await psql(priceChange('22.50'));
  await followPrices('22.50');
  await showScans();
}

/** Commits a row, and at once asks every pod for it, as its job would on an order for that product. */
async function lookUpNewRow(id: number, name: string): Promise<number[]> {
  await psql(newProduct(id, name));
  const committed = performance.now();
  const ask = async (pod: Pod) => {
    const response = await fetch(`http://${pod.address}:7480/v1/tables/products/row?id=${id}`);
    const answer = response.status === 404 ? 'no such row' : await response.text();
    say(`pod ${pod.name.slice(-5)}, ${Math.round(performance.now() - committed)} ms after the commit: ${answer}`);
    return response.status;
  };
  return Promise.all(pods.map(ask));
}

async function showWait(): Promise<void> {
  step('Add a product, and look it up the instant it is committed');
  say('The change takes a moment to reach the pods, so a lookup may come before its row.');
  await lookUpNewRow(10_001, 'Toaster');
  await kubectl('patch', 'dim/products', '--type=merge', '-p', JSON.stringify({ spec: { cache: { onMiss: 'Wait' } } }));
  const onMissOf = async (pod: Pod) =>
    (await (await fetch(`http://${pod.address}:7480/v1/tables/products`)).json()).onMiss;
  await cluster.until('every pod to wait', async () =>
    (await Promise.all(pods.map(onMissOf))).every((each) => each === 'Wait'),
  );
  say('Now a pod that lacks a key first catches up with every commit from before the lookup.');
  assert.deepEqual(await lookUpNewRow(10_002, 'Blender'), [200, 200, 200]);
  await showScans();
  await kubectl('events', '--for', 'dim/products');
}

await perform(async () => {
  step('Start a local cluster, PostgreSQL and Redis');
  say('A real etcd, API server and controller manager. Pods run as processes: no kubelet or image takes part.');
  atTheEnd(() => cluster.stop());
  const [localize] = await Promise.all([startSources(), cluster.start({ chart: false })]);

  step('Install the operator');
  showCommand('helm install dimtable charts/dimtable --namespace dimtable-system --create-namespace --wait');
  await cluster.installChart();
  await kubectl('get', 'pods', '--namespace', 'dimtable-system');

  await startJob(localize);
  await showRoll();
  await showWindow();
  await showRollback();
  await showFollowing();
  await showWait();
});
