import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { describe, test } from 'node:test';
import { orderedSpec } from '../../src/protocol/order.ts';
import { validateTable } from '../../src/table/validate.ts';
import { TestPod } from '../sidecar/test-pod.ts';
import { ask, send } from './exchanges.ts';
import { releases } from './releases.ts';

for (const { name, tables, pod, report, exchanges, data } of releases) {
  const orderText = (table) => pod.metadata.annotations[`orders.dimtable.io/${table}`];

  describe(`what ${name} stored`, () => {
    test('its tables mean what they did', () => {
      for (const object of tables) {
        const { value: table } = validateTable(object);
        const order = JSON.parse(orderText(table.name));
        assert.equal(table.specHash, order.specHash);
        // A default that the schema gave a new field would change every stored table, and so its hashes.
        assert.deepEqual(JSON.parse(JSON.stringify(orderedSpec(table.spec))), order.spec);
      }
    });

    test('a sidecar opens its orders and snapshots, and gives every recorded answer with no source', async (t) => {
      const sidecar = new TestPod(Object.fromEntries(tables.map(({ metadata }) => [metadata.name, undefined])));
      t.after(() => sidecar.kill());
      for (const { metadata } of tables) sidecar.write(metadata.name, orderText(metadata.name));
      cpSync(data, sidecar.env.DIMTABLE_DATA_DIR, { recursive: true });
      const { client } = await sidecar.start();
      for (const { request, answer } of exchanges.http) {
        assert.partialDeepStrictEqual(await ask(client.url, request), answer);
      }
      const replies = await send(
        '127.0.0.1',
        client.ports.redis,
        exchanges.redis.map(({ command }) => command),
      );
      assert.deepEqual(
        replies,
        exchanges.redis.map(({ reply }) => reply),
      );
      for (const [table, { order, serving, shape }] of Object.entries(report.tables)) {
        const { rowsHash: key, ...same } = serving;
        assert.partialDeepStrictEqual(await sidecar.report(table), {
          order,
          serving: { ...same, ...(key && { key }) },
          shape,
        });
      }
      // Every release's fixture has the same rows, and 0.1.0 gave them no id.
      const { roll, snapshot, version } = (await sidecar.report('prices')).serving;
      assert.deepEqual([snapshot, version], [`${roll}-173b95f7472a49b8`, snapshot]);
      for (const path of ['/healthz', '/readyz', '/metrics']) {
        assert.equal((await fetch(client.statusUrl + path)).status, 200);
      }
    });
  });
}
