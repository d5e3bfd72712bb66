// Whole tables are updated under the memory limit that injection gives. `SCALE=10` runs it at ten times the rows.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { parseQuantity } from '../../src/operator/inject/quantity.ts';
import { digestOf } from '../../src/protocol/snapshot-id.ts';
import { startCluster } from '../cluster/cluster.ts';
import { range } from '../sidecar/products.ts';
import { peakMemory } from '../support/memory.ts';
import { startPostgres } from '../support/postgres.ts';
import { tableManifest } from '../support/serve.ts';
import { clientOf, createFleet, restartsOf, SIDECAR } from './fleet.ts';

const SCALE = Number(process.env.SCALE ?? 1);
const PODS = 17;
const UPDATES = 3;
const MiB = 2 ** 20;

const settings = { wal_level: 'logical', max_wal_size: '8GB', full_page_writes: 'off' };
const [cluster, server] = await Promise.all([
  startCluster({ values: { replicas: 1, keepers: { enabled: false } } }),
  startPostgres({ log: false, settings }),
]);
after(() => Promise.all([cluster.stop(), server.stop()]));

const CASES = [
  { what: 'one table that has room for the change', name: 'roomy', tables: 1, rows: 150_000, pad: 105, room: 128 },
  { what: 'one table with a quarter to spare', name: 'tight', tables: 1, rows: 150_000, pad: 50, room: 18 },
  { what: 'six tables at once, in pods older than follow', name: 'six', tables: 6, rows: 190_000, pad: 0, room: 32 },
];

for (const { what, name, tables, rows: usualRows, pad, room } of CASES) {
  test(`every row of ${what} is updated again and again, and no pod is killed or left behind`, async (t) => {
    const rows = usualRows * SCALE;
    const names = range(tables).map((i) => `${name}${i}`);
    const fleet = await createFleet(cluster, server, name, 1);
    t.after(() => fleet.removePods());
    const follow = { publication: name };
    for (const table of names) {
      await server.query(`CREATE TABLE ${table} AS SELECT md5(i::text)::uuid AS id, 0 AS version, repeat('x', ${pad}) AS pad
        FROM generate_series(1, ${rows}) i; ALTER TABLE ${table} ADD PRIMARY KEY (id)`);
    }
    await server.query(`CREATE PUBLICATION ${name} FOR TABLE ${names}`);
    for (const table of names) {
      const spec = {
        podSelector: { matchLabels: { app: 'job' } },
        source: { postgres: server.source(table) },
        columns: Object.entries({ id: 'STRING', version: 'INT', pad: 'STRING' }).map(([name, type]) => ({
          name,
          type,
        })),
        key: ['id'],
        cache: { policy: 'ALL', maxMemory: `${room * SCALE}Mi` },
        reload: tables > 1 ? {} : { follow },
      };
      await cluster.create(tableManifest(table, spec), name);
    }
    const pods = await fleet.addPods(PODS);
    const follows = async () => {
      const isWell = (s) => s.follow?.state === 'Following' && s.UpToDate.status === 'True' && !s.roll;
      for (const table of names) await fleet.status(`${table} to follow`, isWell, table);
    };
    for (const table of names) await fleet.patch({ spec: { reload: { follow } } }, table);
    await follows();

    const ids = (await server.query(`SELECT id FROM ${names[0]}`)).map(({ id }) => id);
    const assertHas = async (pod, table, keys, version) => {
      const answers = await clientOf(pod).lookup(table, keys);
      assert.deepEqual([...new Set(answers.map((found) => found[0]?.version))], [version]);
    };
    for (const version of range(UPDATES)) {
      await server.query(names.map((table) => `UPDATE ${table} SET version = ${version};`).join(''));
      // The third update comes while the second is on its way.
      if (version === 2) continue;
      for (const pod of pods) {
        for (const table of names) {
          await fleet.until(`update ${version}`, () => assertHas(pod, table, ids.slice(-5), version).then(() => true));
        }
      }
      if (version === 1 && name === 'roomy' && SCALE === 1) assert.equal((await fleet.events('RollStarted')).length, 1);
    }
    await follows();

    for (const table of names) {
      for (let at = 0; at < rows; at += 10_000) await assertHas(pods[0], table, ids.slice(at, at + 10_000), UPDATES);
      const served = await Promise.all(pods.map(async (pod) => (await clientOf(pod).status()).tables[table].serving));
      assert.equal(new Set(served.map(({ version }) => digestOf(version))).size, 1);
      await server.query(`UPDATE ${table} SET version = -1 WHERE id = '${ids[0]}'`);
      for (const pod of pods)
        await fleet.until('a later change', () => assertHas(pod, table, [ids[0]], -1).then(() => true));
    }
    assert.deepEqual(pods.filter(restartsOf), []);
    const peak = Math.max(...pods.map((pod) => peakMemory(pod.container(SIDECAR).child.pid)));
    const limit = parseQuantity(pods[0].container(SIDECAR).spec.resources.limits.memory) / MiB;
    const sizes = `peak ${Math.round(peak / MiB)} MiB, limit ${limit} MiB`;
    t.diagnostic(`${sizes}, ${(await fleet.events('RollStarted')).length} rolls`);
    assert.ok(peak < limit * MiB, sizes);
  });
}
