import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { failureTests } from './failures.ts';
import { httpConnectorTests } from './http-connector.ts';
import { byNumber, joinTests, productRows } from './joins.ts';
import { lateRowTests } from './late-rows.ts';
import { sqlFileTests } from './sql-files.ts';
import { cluster, metricTests, pg, sidecar } from './stage.ts';
import { counting, dim, JOIN } from './statements.ts';
import { PRODUCTS } from './tables.ts';

describe('on Flink 1.20', { concurrency: 3 }, () => {
  const { flink, sql } = cluster('1.20', { http: true });
  httpConnectorTests(sql, sidecar.url);
  joinTests(sql);
  failureTests(flink, sidecar.ports.http);
  metricTests(sql, flink);
  sqlFileTests(flink);
  lateRowTests(flink, pg, { shuffles: false });

  test('a partitioned table answers from the source, with a warning', async () => {
    const rows = await sql([
      dim('unrouted', PRODUCTS),
      counting(100),
      `SELECT e.k, d.name, d.price ${JOIN} ON d.id = e.k`,
    ]);
    assert.deepEqual(byNumber(rows), productRows(100));
    await (await flink()).jvm.waitForOutput(/unrouted is partitioned, but this join does not route its keys/);
  });
});
