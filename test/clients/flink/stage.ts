// The servers that the tests of each Flink line share, and its mini-cluster.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { tempFolder } from '../../support/folders.ts';
import { startPostgres } from '../../support/postgres.ts';
import { startServe } from '../../support/serve.ts';
import { until } from '../../support/wait.ts';
import { failureTables } from '../failures.ts';
import { followed, LOGICAL } from '../late-rows.ts';
import { startFlink } from './cluster.ts';
import { byNumber, productRows } from './joins.ts';
import { counting, dim, JOIN } from './statements.ts';
import { manifests, PRODUCTS, SQL } from './tables.ts';

export const pg = await startPostgres(LOGICAL);
after(() => pg.stop());
await pg.query(SQL);
export const sidecar = await startServe([...manifests(pg), ...(await failureTables(pg))]);
const mapped = await startServe([...manifests(pg), followed(pg, 'changing', PRODUCTS, 'Absent')], {
  args: ['--data-dir', tempFolder('data')],
});
after(() => Promise.all([sidecar.stop(), mapped.stop()]));

export function cluster(line, connectors) {
  let started: ReturnType<typeof startFlink> | undefined;
  after(async () => (await started)?.stop());
  const flink = () => {
    started ??= startFlink({ line, sidecar: sidecar.url, ...connectors });
    return started;
  };
  return { flink, sql: async (statements, settings) => (await flink()).sql(statements, settings) };
}

/** Runs the same statements with every table of ours on the sidecar whose snapshots are mapped. */
export const onMapped = (sql) => (statements, settings) =>
  sql(
    statements.map((each) => each.replace(/'connector' = 'dimtable'(?!.*'url')/, `$&, 'url' = '${mapped.url}'`)),
    settings,
  );

export function metricTests(sql, flink): void {
  test("Flink's metrics count the lookups, and the sidecar gets none that a mapped snapshot answers", async () => {
    const query = `SELECT e.k, d.name, d.price ${JOIN} ON d.id = e.k`;
    for (const [run, count, mappedLookups] of [
      [sql, 3011, 0],
      [onMapped(sql), 3022, 3022],
    ]) {
      assert.deepEqual(byNumber(await run([dim('products', PRODUCTS), counting(count), query])), productRows(3000));
      const counters = [mappedLookups ? 'mappedLookups' : 'sidecarLookups', 'absentKeys'];
      await (await flink()).jvm.waitForOutput(new RegExp(`metric products ${counters[0]} ${count}\\n`));
      await (await flink()).jvm.waitForOutput(new RegExp(`metric products ${counters[1]} ${count - 3000}\\n`));
    }
    assert.equal(await mapped.metric('dimtable_cache_hits_total{table="products"}'), 0);
  });

  test('a followed table is answered from its mapped files, with its changes', async () => {
    await pg.query(`UPDATE changing SET name = 'new' WHERE id = 1; DELETE FROM changing WHERE id = 2;
      INSERT INTO changing VALUES (4, 'added', 9)`);
    await until('the changes', async () => (await mapped.lookup('changing', [4]))[0].length > 0);
    const query = `SELECT e.k, d.name ${JOIN} ON d.id = e.k`;
    const rows = await onMapped(sql)([dim('changing', PRODUCTS), counting(5), query]);
    assert.deepEqual(rows.map(String), ['1,new', '3,product 3', '4,added']);
    await (await flink()).jvm.waitForOutput(/metric changing mappedLookups 5\n/);
  });
}
