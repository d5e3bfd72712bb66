// From the last release to this checkout, with a client reading throughout. Each test goes on from the one before.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { PIN } from '../../src/table/schema.ts';
import { MISSING_REGISTRY } from '../cluster/launch.ts';
import { createPrices } from '../sidecar/follow/prices.ts';
import { LAST_RELEASE } from '../support/release.ts';
import { tableManifest } from '../support/serve.ts';
import { clientOf, ENDLESS_WINDOW, restartsOf, TABLE } from './fleet.ts';
import { createShop, servedBy, versionIn } from './shop.ts';
import {
  imageOf,
  loadsOf,
  NEW_IMAGE,
  OLD_IMAGE,
  startRelease,
  upgradeChart,
  upgraded,
  whileChecking,
} from './upgrade.ts';

const { cluster, postgres } = await startRelease(LAST_RELEASE);
const [windowed, pinned, followed] = await Promise.all(
  ['windowed', 'pinned', 'followed'].map((name) => createShop(cluster, postgres, name)),
);
const prices = await createPrices(postgres);

/** Inside a window: a keeper and a pod on the newest spec, and two pods that need a column which it lacks. */
async function startWindowed() {
  await windowed.addTable({ podSelector: undefined });
  const [[keeper], cohort] = await Promise.all([
    windowed.deploy('keeper', { annotations: { keeper: 'true' } }),
    windowed.deploy('cohort', { replicas: 2 }),
  ]);
  await windowed.settled();
  await windowed.patch({ spec: { columns: windowed.products.spec().columns.filter(({ name }) => name !== 'name') } });
  await windowed.status(
    'a cohort',
    ({ cohorts, roll, pods }) => cohorts?.[0].pods === 2 && !roll && pods.current === 1,
  );
  const [newest] = await windowed.deploy('newest');
  await windowed.patch({ spec: { reload: ENDLESS_WINDOW } });
  await windowed.products.setVersion(2);
  return { keeper, cohort, newest };
}

/** Versions 1 to 3 have been in service, and the table is pinned to the second. Gives the first one's id. */
async function startPinned() {
  await pinned.addTable({ podSelector: undefined, reload: { history: 2 } });
  const [pod] = await pinned.deploy('job');
  const ids = [];
  for (const version of [2, 3]) {
    await pinned.settled();
    ids.push((await servedBy(pod)).snapshot);
    await pinned.publish(version);
  }
  await pinned.settled();
  await pinned.patch({ metadata: { annotations: { [PIN]: ids[1] } } });
  await pinned.served(2);
  await pinned.settled();
  return ids[0];
}

async function changeArrives(price: number) {
  await followed.status('to follow', ({ follow }) => follow?.state === 'Following');
  await prices.set(price);
  await followed.until('the change', () => prices.areIn(followed.pods.map(clientOf)));
}

async function startFollowed() {
  await cluster.create(tableManifest(TABLE, prices.spec({ follow: prices.publication })), followed.namespace);
  await followed.deploy('job', { replicas: 2 });
  await changeArrives(7);
}

const [{ keeper, cohort, newest }, oldestId] = await Promise.all([startWindowed(), startPinned(), startFollowed()]);
const pods = [...windowed.pods, ...pinned.pods, ...followed.pods];
const scans = () => Promise.all([windowed, pinned].map(({ products }) => products.scans()));

/** Nothing in this scenario changes an answer, or scans a table that is not followed. */
async function unnoticed(scenario: () => Promise<unknown>) {
  const read = (pod) => (pod.namespace === followed.namespace ? clientOf(pod).lookup(TABLE, [1, 50]) : versionIn(pod));
  const answers = new Map(await Promise.all(pods.map(async (pod) => [pod, await read(pod)] as const)));
  const before = await scans();
  await whileChecking(pods, async (pod) => assert.deepEqual(await read(pod), answers.get(pod)), scenario);
  assert.deepEqual(await scans(), before);
}

const told = (shop, count: number, advice: RegExp) =>
  shop.status(`the advice ${advice}`, ({ UpToDate, Ready, pods }) => {
    const isTold = UpToDate.reason === 'OlderSidecar' && advice.test(UpToDate.message);
    return isTold && pods.older === count && pods.ready === shop.pods.length && Ready.status === 'True';
  });

test('with Never the pods keep their sidecars, and the status and the command line say so', async () => {
  await unnoticed(async () => {
    await upgradeChart(cluster, { upgrade: 'Never' });
    await told(followed, 2, /sidecar\.upgrade is Never/);
    const [status, row] = await Promise.all([pinned.dimtable('status'), pinned.dimtable('get', TABLE, '1')]);
    assert.match(status, /job-\S+ +older-sidecar .* 0\.2\.0/);
    assert.match(row, /product 1 +2/);
  });
  assert.deepEqual(pods.map(restartsOf), Array(pods.length).fill(0));
});

test('an image that cannot be pulled is taken back from the keeper, and no other pod gets it', async () => {
  await unnoticed(async () => {
    await upgradeChart(cluster, { image: { repository: `${MISSING_REGISTRY}/dimtable` } });
    await told(
      followed,
      2,
      /has stopped, because missing.test\S+ could not be started \(ErrImagePull\) in the pod windowed\/keeper/,
    );
    await cluster.until('the old sidecar', () => restartsOf(keeper) === 1 && keeper.ready);
  });
  assert.deepEqual(pods.filter(restartsOf), [keeper]);
  assert.deepEqual(new Set(pods.map(imageOf)), new Set([OLD_IMAGE]));
  assert.match((await windowed.events('SidecarUpgradeFailed'))[0], /gets dimtable:released again/);
});

test('a good image reaches every pod outside the window, and one holder of each spec inside it, from which a new pod copies', async () => {
  await unnoticed(async () => {
    await upgradeChart(cluster);
    const [[fresh]] = await Promise.all([
      windowed.deploy('fresh'),
      upgraded(cluster, [keeper, cohort[0], ...pinned.pods, ...followed.pods]),
    ]);
    assert.deepEqual([await versionIn(fresh), await loadsOf(fresh, TABLE, 'copy')], [1, 1]);
    await told(windowed, 2, /when the window ends, at 2099/);
    await windowed.deploy('fresh', { replicas: 0 });
  });
  assert.deepEqual([cohort[1], newest].map(imageOf), [OLD_IMAGE, OLD_IMAGE]);
});

test("the window's end upgrades the rest", async () => {
  await unnoticed(async () => {
    await windowed.patch({ spec: { reload: { blacklist: null } } });
    await upgraded(cluster, pods);
    await windowed.status('no older sidecar', ({ pods, cohorts }) => !pods.older && cohorts?.[0].pods === 2);
  });
});

test('reloads reach the cohort too, changes are followed again, and the old history can be rolled back to', async () => {
  const rollBack = async () => {
    await pinned.dimtable('rollback', TABLE, '--to', oldestId);
    await pinned.served(1);
  };
  const [reload, rollback] = await Promise.all([
    windowed.scansOf(() => windowed.publish(3)),
    pinned.scansOf(rollBack),
    changeArrives(8),
  ]);
  assert.deepEqual([reload, rollback], [2, 0]);
});

test('with Always another image of this release reaches every pod, but for one that names its own', async () => {
  await cluster.patch(
    'pods',
    newest.name,
    { metadata: { annotations: { 'dimtable.io/image': NEW_IMAGE } } },
    newest.namespace,
  );
  await unnoticed(async () => {
    await upgradeChart(cluster, { upgrade: 'Always', image: { tag: 'fix' } });
    await upgraded(
      cluster,
      pods.filter((pod) => pod !== newest),
      'dimtable:fix',
    );
  });
  assert.equal(imageOf(newest), NEW_IMAGE);
});

test("whoever may write the annotation that names the image to go back to may set the sidecar's image anyway", async () => {
  const kubectl = (line: string) => cluster.kubectl([...line.split(' '), '-n', keeper.namespace]);
  await kubectl('create role editor --verb=get,patch --resource=pods');
  await kubectl('create rolebinding editor --role=editor --user=editor');
  const setImage = () => kubectl(`set image pod/${keeper.name} dimtable=any --as=editor --dry-run=server`);
  assert.match(await cluster.until('the role to count', setImage), /image updated/);
});
