// HBase 1.2 keeps a finished scanner open, and its REST gateway has neither base64 keys nor reversed scans.
import assert from 'node:assert/strict';
import { after, describe, it } from 'node:test';
import { until } from '../../support/wait.ts';
import { readOnly, startFront } from './front.ts';
import { startHBase } from './server.ts';
import { byId, createNumbered, NUMBERED_COLUMNS, openTable, reach } from './tables.ts';

const hbase = await startHBase({ old: true });
after(() => hbase.stop());

const ROWS = await createNumbered(hbase, 'numbered', 1500, [600]);
const PAIRS = Array.from({ length: 300 }, (_, i) => [`a${i}`.padEnd(4, '-'), 'b']);
await hbase.create('pairs', ['f']);
await hbase.put(
  'pairs',
  PAIRS.map(([a, b]) => ({ key: a + b, cells: { 'f:v': a } })),
);

const ways = {
  zookeeper: async () => reach(hbase, 'zookeeper'),
  rest: async () => reach(hbase, 'rest'),
  'rest, read-only': async (t) => ({ rest: { url: await startFront(t, hbase.restUrl, readOnly) } }),
};

for (const [name, way] of Object.entries(ways)) {
  describe(name, () => {
    const numbered = async (t) =>
      openTable(t, { hbase: { ...(await way(t)), table: 'numbered' }, columns: NUMBERED_COLUMNS, maxRetries: 0 });

    it('scans the whole table, and looks rows up', async (t) => {
      const table = await numbered(t);
      await table.check();
      assert.deepEqual(await table.scan(), ROWS);
      assert.deepEqual(byId(await table.lookup(0, 200, 1499, 1500, -1)), [ROWS[0], ROWS[200], ROWS[1499]]);
    });

    it('never takes an error for the end of a scan', async (t) => {
      const table = await numbered(t);
      t.after(() => hbase.mend('numbered'));
      for (const after of [0, 2, 7, 12]) {
        await hbase.fail('numbered', 'DoNotRetryIOException', { after });
        await assert.rejects(table.scan(), { reason: 'SourceUnavailable' }, `after ${after} calls`);
      }
    });

    it('gives the whole table or an error where HBase fails once', async (t) => {
      const table = await numbered(t);
      await hbase.fail('numbered', 'DoNotRetryIOException', { after: 5, times: 1 });
      const outcome = await table.scan().catch(({ reason }) => reason);
      if (outcome !== 'SourceUnavailable') assert.deepEqual(outcome, ROWS);
    });

    it('leaves no scanner open after lookups of composite keys', async (t) => {
      const columns = [
        { name: 'a', type: 'STRING', length: 4 },
        { name: 'b', type: 'STRING', length: 1 },
        { name: 'v', type: 'STRING', from: 'f:v' },
      ];
      const table = openTable(t, { hbase: { ...(await way(t)), table: 'pairs' }, columns });
      const before = await hbase.run<number>('openScanners');
      assert.equal((await table.lookup(...PAIRS)).length, PAIRS.length);
      await until('the scanners to close', async () => (await hbase.run<number>('openScanners')) <= before);
    });
  });
}
