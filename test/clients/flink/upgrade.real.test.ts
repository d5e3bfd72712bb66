// A job that ran with the last release's jar, which had no projection push-down, and goes on with this tree's.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { tempFolder } from '../../support/folders.ts';
import { startPostgres } from '../../support/postgres.ts';
import { LAST_RELEASE } from '../../support/release.ts';
import { startServe } from '../../support/serve.ts';
import { until } from '../../support/wait.ts';
import { startFront } from '../front.ts';
import { type Flink, startFlink } from './cluster.ts';
import { counting, dim, JOIN, LEFT_JOIN } from './statements.ts';
import { PRODUCTS, SQL, tableOn } from './tables.ts';

const pg = await startPostgres();
await pg.query(SQL);
const sidecar = await startServe(tableOn(pg, 'silent', PRODUCTS, ['id'], { policy: 'ALL' }, 'products'));
after(() => Promise.all([sidecar.stop(), pg.stop()]));

/** A projection moves its primary key. */
const TYPES = { price: PRODUCTS.price, name: 'STRING', id: 'BIGINT PRIMARY KEY NOT ENFORCED' };
const SINK = "CREATE TABLE sink (k BIGINT PRIMARY KEY NOT ENFORCED, name STRING) WITH ('connector' = 'print')";
const UPDATING = '(SELECT k, COUNT(*) AS n, PROCTIME() AS pt FROM events GROUP BY k)';
const QUERIES = [
  `SELECT e.k, d.name ${JOIN} ON d.id = e.k`,
  `SELECT e.k, 'only the key' ${LEFT_JOIN} ON d.id = e.k`,
  `SELECT e.k, UPPER(d.name) ${JOIN} ON d.id = e.k AND d.price > 1`,
  `SELECT d.id, MAX(d.name) ${JOIN} ON d.id = e.k AND d.price = 2 GROUP BY d.id`,
  `SELECT e.k, d.name FROM ${UPDATING} e JOIN dim FOR SYSTEM_TIME AS OF e.pt d ON d.id = e.n`,
  `SELECT e.n, d.name FROM ${UPDATING} e LEFT JOIN dim FOR SYSTEM_TIME AS OF e.pt d ON d.id = e.k`,
];

/** Each node of a compiled plan, with its types, keys and state, and without what a join says of the table's side. */
async function nodesOf(flink: Flink, query: string, strategy: string) {
  const file = join(tempFolder('plan'), 'plan.json');
  const statements = [dim('silent', TYPES), counting(1), SINK, `COMPILE PLAN '${file}' FOR INSERT INTO sink ${query}`];
  await flink.sql(statements, { 'table.optimizer.non-deterministic-update.strategy': strategy });
  return JSON.parse(readFileSync(file, 'utf8')).nodes.map((node) => {
    const { id, description, temporalTable, lookupKeys, projectionOnTemporalTable, filterOnTemporalTable, ...rest } =
      node;
    // This chooses the name of the join's state, which only a join that materializes has.
    if (!rest.requireUpsertMaterialize) delete rest.lookupKeyContainsPrimaryKey;
    return rest;
  });
}

for (const line of ['2', '1.20'] as const) {
  describe(`on Flink ${line}`, () => {
    let [old, today]: Flink[] = [];
    before(async () => {
      const options = { line, sidecar: sidecar.url };
      [old, today] = [await startFlink({ ...options, revision: LAST_RELEASE }), await startFlink(options)];
    });
    after(() => Promise.all([old?.stop(), today?.stop()]));

    test('a query has the same operators, with the same types of state', async () => {
      for (const strategy of ['IGNORE', 'TRY_RESOLVE']) {
        for (const query of QUERIES) {
          assert.deepEqual(await nodesOf(today, query, strategy), await nodesOf(old, query, strategy));
        }
      }
    });

    test('the lookups that a savepoint caught in flight are made after it is restored', async () => {
      const front = await startFront(sidecar.ports.http);
      // The second job's source begins at a later key, so its first row can only come from the saved state.
      const statements = (url: string, first: number) => [
        dim('silent', TYPES, { url }),
        counting(3000).replace("'1000000000'", "'1'").replace("start' = '1'", `start' = '${first}'`),
        SINK,
        `INSERT INTO sink ${QUERIES[0]}`,
      ];
      const stuck = old.start(statements(front.url, 1));
      await Promise.race([stuck.rows, until('the first lookup', () => front.lookups('silent'))]);
      const restored = today.start(statements(sidecar.url, 2000), {
        'execution.state-recovery.path': await stuck.save(),
      });
      await Promise.race([restored.rows, today.jvm.waitForOutput(/\+I\[1, product 1\]/)]);
      assert.deepEqual(await restored.cancel(), ['CANCELED']);
    });
  });
}
