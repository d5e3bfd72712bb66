// Thirty tables of one database, in nine pods and a keeper. The server counts who reads its log.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { startCluster } from '../cluster/cluster.ts';
import { range } from '../sidecar/products.ts';
import { runDimtable } from '../support/dimtable.ts';
import { startMysql } from '../support/mysql.ts';
import { startPostgres } from '../support/postgres.ts';
import { secretManifest, tableManifest } from '../support/serve.ts';
import { clientOf, ENDLESS_WINDOW, JOB, restartsOf } from './fleet.ts';
import { argoHealth, fluxHealthIn } from './health.ts';

const TABLES = range(30).map((i) => `t${String(i).padStart(2, '0')}`);
const PODS = 9;

const cluster = await startCluster({ values: { replicas: 1, keepers: { enabled: false } } });
after(() => cluster.stop());
const fluxHealth = await fluxHealthIn(cluster);

const LOGS = {
  postgres: {
    reader: 'slot',
    async start() {
      const server = await startPostgres({ settings: { wal_level: 'logical' } });
      await server.query(`ALTER ROLE ${server.username} REPLICATION`);
      return server;
    },
    publish: (name) => `CREATE PUBLICATION ${name} FOR TABLE ${name}; GRANT SELECT ON ${name} TO PUBLIC;`,
    follow: (name) => ({ publication: name }),
    readers: 'SELECT FROM pg_replication_slots',
  },
  mysql: {
    reader: 'binlog connection',
    start: () => startMysql({ binlog: true }),
    publish: () => '',
    follow: () => ({ binlog: {} }),
    readers: "SELECT id FROM information_schema.processlist WHERE command LIKE 'Binlog Dump%'",
  },
};

for (const [kind, log] of Object.entries(LOGS)) {
  test(`${kind}: thirty tables, nine pods and a keeper use one ${log.reader}, and one table's fault stops no other`, async (t) => {
    const [server, namespace] = await Promise.all([
      log.start(),
      cluster.namespace(kind, { 'dimtable.io/inject': 'true' }),
    ]);
    const pods = () => cluster.pods('', namespace);
    t.after(async () => {
      await Promise.all(pods().map(({ name }) => cluster.delete('pods', name, namespace)));
      await server.stop();
    });
    const until = (what, check) => cluster.until(what, check, { timeout: 400_000, interval: 1000 });
    const create = (name) =>
      `CREATE TABLE ${name} (id int PRIMARY KEY, price int); INSERT INTO ${name} VALUES (1, 0), (2, 0); ${log.publish(name)}`;
    await server.query(TABLES.map(create).join(''));
    await cluster.create(secretManifest('db', { username: server.username, password: server.password }), namespace);
    const specOf = (name) => ({
      source: { [kind]: server.source(name), secretRef: { name: 'db' }, timeout: '1m' },
      columns: ['id', 'price'].map((column) => ({ name: column, type: 'INT' })),
      key: ['id'],
      cache: { policy: 'ALL', maxMemory: '1Mi' },
      reload: { follow: log.follow(name), maxConcurrent: '100%' },
    });
    await Promise.all(TABLES.map((name) => cluster.create(tableManifest(name, specOf(name)), namespace)));

    const addPod = (name, more = {}) => {
      const metadata = { name, annotations: { 'dimtable.io/tables': TABLES.join(','), ...more } };
      return cluster.create({ apiVersion: 'v1', kind: 'Pod', metadata, spec: JOB }, namespace);
    };
    const reasonOf = ({ status }, type) => status.conditions.find((condition) => condition.type === type).reason;
    const scansOf = async (names) => {
      let sum = 0;
      for (const name of names) sum += await server.scans(name);
      return sum;
    };
    let price = 0;
    /** Waits until these tables follow one lead, shows that by a change of each, and counts the log's readers. */
    const follow = async (names, count, lead = /./) => {
      await until(`${names.length} tables to follow in ${count} pods`, async () => {
        const tables = (await cluster.list('dimensiontables', namespace)).filter(({ metadata }) =>
          names.includes(metadata.name),
        );
        for (const { status } of tables) {
          const { roll, pods, follow } = status;
          const isWell = !roll && pods.current === count && follow.state === 'Following' && lead.test(follow.lead);
          assert.ok(isWell, JSON.stringify({ ...status, tracks: undefined }));
        }
        return new Set(tables.map(({ status }) => status.follow.lead)).size === 1;
      });
      price++;
      await server.query(names.map((name) => `UPDATE ${name} SET price = ${price} WHERE id = 1;`).join(''));
      for (const pod of pods()) {
        for (const name of names)
          await until(
            `${name} to change in ${pod.name}`,
            async () => (await clientOf(pod).lookup(name, [1]))[0][0].price === price,
          );
      }
      await until(`one ${log.reader}`, async () => (await server.query(log.readers)).length === 1);
    };

    await Promise.all(range(PODS).map((i) => addPod(`job-${i}`)));
    await follow(TABLES, PODS);
    assert.equal(await scansOf(TABLES), TABLES.length);
    await addPod('keeper', { 'dimtable.io/keeper': 'true' });
    await follow(TABLES, PODS + 1, /^keeper$/);
    assert.equal(await scansOf(TABLES), 2 * TABLES.length);

    const [dropped, altered, held, ...others] = TABLES;
    const tableOf = (name) => cluster.get('dimensiontables', name, namespace);
    const warningsOf = async (name) =>
      (await cluster.list('events', namespace)).filter(
        ({ involvedObject, type }) => involvedObject.name === name && type === 'Warning',
      );
    const warned = (await warningsOf(held)).length;
    await cluster.patch('dimensiontables', held, { spec: { reload: ENDLESS_WINDOW } }, namespace);
    await server.query(`DROP TABLE ${dropped}; ALTER TABLE ${altered} ADD COLUMN note int`);
    await until('the fault', async () => reasonOf(await tableOf(dropped), 'UpToDate') === 'FollowFailing');
    await until('a scan of the altered table', async () => (await server.scans(altered)) > 2);
    const whileHeld = await tableOf(held);
    assert.deepEqual(
      ['Held', 'UpToDate'].map((type) => reasonOf(whileHeld, type)),
      ['Blacklisted', 'FollowHeld'],
    );
    assert.match(await argoHealth(whileHeld), /^Healthy: The table's changes are not followed/);
    assert.equal(await fluxHealth(whileHeld), 'current');
    await follow([altered, ...others], PODS + 1);
    const args = ['reload', held, '--force', '--wait', '-n', namespace];
    assert.match((await runDimtable(args, { env: cluster.env })).stdout, /reloaded 10 of 10 pods/);

    await cluster.patch('dimensiontables', held, { spec: { reload: { blacklist: null } } }, namespace);
    await follow([altered, held, ...others], PODS + 1);
    assert.deepEqual((await warningsOf(held)).slice(warned), []);
    assert.equal(await scansOf(others), 2 * others.length);
    assert.deepEqual(pods().filter(restartsOf), []);
  });
}
