import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { TestContext } from 'node:test';
import { connect } from 'node:tls';
import { DEFAULT_PORTS } from '../../src/protocol/container.ts';
import { makeIdentity } from '../../src/sidecar/peers/identity.ts';
import { shareOf } from '../../src/table/key.ts';
import { range, rowsOf } from '../sidecar/products.ts';
import { currentFile } from '../store/files.ts';
import { clientOf, ENDLESS_WINDOW, type Fleet, JOB, ROWS, reading, restartsOf, SIDECAR, TABLE } from './fleet.ts';

export interface Scenario {
  name: string;
  /** It stops its PostgreSQL, so it shares none. */
  ownServer?: true;
  /** What is there before orders are slowed. */
  prepare(fleet: Fleet): Promise<unknown>;
  run(fleet: Fleet, t: TestContext): Promise<void>;
}

const PEER_PORT = DEFAULT_PORTS.peer;
const loads = (pod, kind, result) =>
  clientOf(pod).metric(`dimtable_loads_total{table="${TABLE}",kind="${kind}",result="${result}"}`);

async function assertOneSnapshot(fleet: Fleet): Promise<void> {
  const servings = await Promise.all(
    fleet.pods.map(async (pod) => (await clientOf(pod).status()).tables[TABLE].serving),
  );
  for (const serving of servings) assert.deepEqual(serving, servings[0]);
}

function damageDiskCopy(pod): void {
  const { env } = pod.object.spec.initContainers.find(({ name }) => name === SIDECAR);
  const { value: folder } = env.find(({ name }) => name === 'DIMTABLE_DATA_DIR');
  const file = currentFile({ dataFile: (name) => pod.path(SIDECAR, join(folder, name)) }, TABLE);
  const bytes = readFileSync(file);
  bytes[bytes.indexOf('product 1000')] ^= 1;
  writeFileSync(file, bytes);
}

export const SCENARIOS: Scenario[] = [
  {
    name: 'eight pods that start together cause one scan, and so does a roll',
    prepare: (fleet) => fleet.addTable(),
    async run(fleet) {
      await fleet.addPods(8);
      await fleet.settled();
      assert.equal(await fleet.products.scans(), 1);
      await assertOneSnapshot(fleet);
      await fleet.products.setVersion(2);
      await fleet.settled(await fleet.request());
      assert.equal(await fleet.products.scans(), 2);
      await assertOneSnapshot(fleet);
      await fleet.assertServes(2);
    },
  },
  {
    name: 'inside a window, with the source stopped, a new pod becomes ready from a peer',
    ownServer: true,
    prepare: (fleet) => fleet.start(1, { reload: ENDLESS_WINDOW }),
    async run(fleet) {
      await fleet.server.stop();
      await fleet.addPods(1);
      await fleet.assertServes(1);
      await assertOneSnapshot(fleet);
      assert.equal(await fleet.products.scans(), 1);
    },
  },
  {
    name: 'with the source stopped, a killed sidecar answers again from its disk, or from a peer where that is damaged',
    ownServer: true,
    prepare: (fleet) => fleet.start(2),
    async run(fleet, t) {
      const [pod] = fleet.pods;
      await fleet.server.stop();
      let stop = fleet.keepReading();
      const killed = performance.now();
      await fleet.crash(pod);
      await fleet.assertServes(1);
      t.diagnostic(`it answered ${Math.round(performance.now() - killed)} ms after it was killed`);
      // Its own work is held to the five seconds. The time on the clock also has that of other tests.
      assert.ok((await clientOf(pod).metric('process_cpu_seconds_total')) < 5);
      assert.ok(!(await stop()).errors.has(503), 'its very first answer has the rows');

      stop = fleet.keepReading();
      damageDiskCopy(pod);
      await fleet.crash(pod);
      await fleet.until('a copy', () => loads(pod, 'copy', 'done'));
      assert.equal(await loads(pod, 'restore', 'failed'), 1);
      await fleet.assertServes(1);
      assert.deepEqual((await stop()).versions, new Set([1]));
    },
  },
  {
    name: 'a certificate that was not assigned gets no byte, and a pod whose peer stalls goes on to another',
    prepare: (fleet) => fleet.start(2),
    async run(fleet) {
      const [first] = fleet.pods;
      const stranger = connect({ host: first.ip, port: PEER_PORT, rejectUnauthorized: false, ...makeIdentity().tls });
      await once(stranger, 'secureConnect');
      stranger.write(`${TABLE}\n`);
      assert.deepEqual(await stranger.toArray(), []);

      fleet.cluster.block(PEER_PORT, first.name);
      const [late] = await fleet.addPods(1);
      assert.deepEqual([await loads(late, 'copy', 'failed'), await loads(late, 'copy', 'done')], [1, 1]);
      assert.equal(await fleet.products.scans(), 1);
      await fleet.assertServes(1);
    },
  },
  {
    name: 'a copy that is cut and one that is damaged are not served, and the pod goes on to the source',
    prepare: (fleet) => fleet.start(2),
    async run(fleet) {
      const [first, second] = fleet.pods;
      // Past the handshake, and within the rows.
      fleet.cluster.spoil(first, PEER_PORT, { kind: 'cut', atByte: 20_000 });
      fleet.cluster.spoil(second, PEER_PORT, { kind: 'damage', atByte: 20_000 });
      const [late] = await fleet.addPods(1);
      assert.deepEqual([await loads(late, 'copy', 'failed'), await loads(late, 'scan', 'done')], [2, 1]);
      assert.ok(!(await loads(late, 'copy', 'done')));
      assert.match(late.logs(SIDECAR), /was cut/);
      assert.match(late.logs(SIDECAR), /bad record mac/);
      assert.equal(await fleet.products.scans(), 2);
      assert.deepEqual(await clientOf(late).lookup(TABLE, range(ROWS)), rowsOf(range(ROWS), 1));
    },
  },
  {
    name: 'with all peers blocked, a roll finishes by scans, within maxConcurrent',
    prepare: (fleet) => fleet.start(3, { reload: { maxConcurrent: 1 } }),
    async run(fleet, t) {
      const { products } = fleet;
      for (const { name } of fleet.pods) fleet.cluster.block(PEER_PORT, name);
      await products.setVersion(2);
      const stop = fleet.keepReading();
      let hold = await products.hold();
      t.after(() => hold.release());
      const request = await fleet.request();
      for (const scans of [2, 3, 4]) {
        await fleet.until('the next scan', hold.waiting);
        const reports = await Promise.all(fleet.pods.map((pod) => clientOf(pod).status()));
        assert.equal(reports.filter(({ tables }) => tables[TABLE].task?.state === 'running').length, 1);
        assert.equal(await products.scans(), scans);
        // The next hold queues behind this scan, so no other can slip through.
        const next = products.hold();
        await fleet.until('the next hold to queue', async () => (await hold.waiting()) === 2);
        await hold.release();
        hold = await next;
      }
      await fleet.settled(request);
      assert.deepEqual(await stop(), reading([1, 2]));
      await fleet.assertServes(2);
    },
  },
  {
    name: 'after a TRUNCATE all pods keep the old rows, a new pod gets them, and the status says what to change',
    prepare: (fleet) => fleet.start(2),
    async run(fleet) {
      const stop = fleet.keepReading();
      await fleet.server.query(`TRUNCATE ${fleet.products.base}`);
      await fleet.request();
      await fleet.notReady('GuardRefused', /it is empty, after one of 2000 rows.*reload.guard.allowEmpty/);
      await fleet.addPods(1);
      await fleet.assertServes(1);
      assert.deepEqual(await stop(), reading([1]));
    },
  },
  {
    name: 'a shrink past the guard reaches no pod, until the guard is changed as the status says',
    prepare: (fleet) => fleet.start(2, { reload: { guard: { maxShrinkPercent: 10 } } }),
    async run(fleet) {
      await fleet.products.deleteAbove(ROWS / 2);
      await fleet.request();
      await fleet.notReady('GuardRefused', /50% fewer.*raise reload.guard.maxShrinkPercent to 50/);
      await fleet.assertServes(1);
      await fleet.patch({ spec: { reload: { guard: { maxShrinkPercent: 50 } } } });
      assert.equal((await fleet.settled()).rows, ROWS / 2);
      for (const pod of fleet.pods) assert.deepEqual(await clientOf(pod).lookup(TABLE, [ROWS]), [[]]);
    },
  },
  {
    name: 'a first pod that dies during its load stops the roll',
    prepare: (fleet) => fleet.start(2),
    async run(fleet, t) {
      await fleet.products.setVersion(2);
      const hold = await fleet.products.hold();
      t.after(hold.release);
      await fleet.request();
      await fleet.until('the scan', hold.waiting);
      const { roll, accepted } = await fleet.status('a roll', ({ roll }) => roll);
      await fleet.crash(fleet.pods.find(({ name }) => name === roll.firstPod));
      const after = await fleet.status('a failure', ({ Ready }) => /^FirstPod(Restarted|Silent)$/.test(Ready.reason));
      assert.notEqual(after.roll?.id, roll.id);
      assert.deepEqual(after.accepted, accepted);
      await fleet.assertServes(1);
    },
  },
  {
    name: 'with a probe an unchanged table is not scanned, and a change during a scan arrives with the next roll',
    async prepare(fleet) {
      await fleet.addTable({ cache: { policy: 'ALL', ttl: '1s' }, reload: { probe: fleet.products.probe } });
      await fleet.addPods(2);
    },
    async run(fleet, t) {
      const { products } = fleet;
      const skipped = async () => {
        const counts = await Promise.all(fleet.pods.map((pod) => loads(pod, 'scan', 'unchanged')));
        return counts.reduce((sum: number, count) => sum + (count ?? 0), 0);
      };
      const goal = (await skipped()) + 4;
      await fleet.until('rolls with no scan', async () => (await skipped()) >= goal);
      assert.equal(await products.scans(), 1);

      const hold = await products.hold();
      t.after(hold.release);
      await products.setVersion(2);
      await fleet.until('the scan', hold.waiting);
      await products.setVersion(3);
      await hold.release();
      await fleet.until('the second change', async () => [await fleet.assertServes(3)]);
      assert.equal(await products.scans(), 3);
    },
  },
  {
    name: 'a probe cannot write, and its error fails the roll',
    prepare: (fleet) => fleet.start(1, { reload: { probe: fleet.products.probe } }),
    async run(fleet) {
      const { base } = fleet.products;
      const query = `WITH gone AS (DELETE FROM ${base} RETURNING id) SELECT count(*) FROM gone`;
      await fleet.patch({ spec: { reload: { probe: { query } } } });
      await fleet.request();
      await fleet.notReady('ProbeFailed', /reload.probe.query failed/);
      assert.deepEqual(await fleet.server.query(`SELECT count(*)::int FROM ${base}`), [{ count: ROWS }]);
      assert.deepEqual(await fleet.events('RollSkipped'), []);
      await fleet.assertServes(1);
    },
  },
  {
    name: 'with four shares each pod holds at most 30% and answers every key, those of its share with no query',
    prepare: (fleet) => fleet.addTable({ cache: { policy: 'ALL', partitioned: true } }),
    async run(fleet) {
      const { cluster, namespace, products } = fleet;
      const labels = { app: 'job' };
      const template = { metadata: { labels, annotations: { 'dimtable.io/shares': '4' } }, spec: JOB };
      const spec = { replicas: 4, podManagementPolicy: 'Parallel', selector: { matchLabels: labels }, template };
      await cluster.create({ apiVersion: 'apps/v1', kind: 'StatefulSet', metadata: { name: 'job' }, spec }, namespace);
      const pods = await cluster.readyPods('app=job', 4, namespace);
      const assertShares = async (version) => {
        for (const [share, client] of pods.map(clientOf).entries()) {
          const own = range(ROWS).filter((id) => shareOf(String(id), 4) === share);
          const queries = await products.lookups();
          assert.deepEqual(await client.lookup(TABLE, own), rowsOf(own, version));
          assert.equal(await products.lookups(), queries);
          assert.ok((await client.describe(TABLE)).rows <= 0.3 * ROWS);
          assert.deepEqual(await client.lookup(TABLE, range(ROWS + 1)), [...rowsOf(range(ROWS), version), []]);
          assert.ok((await products.lookups()) > queries);
        }
      };
      await assertShares(1);
      await fleet.settled();
      await products.setVersion(2);
      await fleet.settled(await fleet.request());
      await assertShares(2);
      assert.equal(await products.scans(), 8);
      assert.deepEqual(pods.map(restartsOf), [0, 0, 0, 0]);
    },
  },
];
