import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { SLACK } from '../../src/base/bytes.ts';
import { compact } from '../../src/snapshot/compact.ts';
import { headerNow, newOverlay, versionOf } from '../../src/snapshot/table-data.ts';
import { tableOf } from '../cache/tables.ts';
import { changeSetOf, followedData } from './changes.ts';

const table = tableOf('t', { id: 'INT', name: 'STRING' }, { cache: { policy: 'ALL' }, maxJoinRows: 2 });
const key = fc.nat(12).map(String);
const rows = fc.array(fc.tuple(key, fc.option(fc.string({ maxLength: 300, size: 'max' }))), { maxLength: 20 });
const step = fc.record({ rows, removed: fc.array(key, { maxLength: 5 }), compacts: fc.boolean() });

/** The chunks' spare bytes are left out of the size, since a table that was empty has no chunk. */
function factsOf(data) {
  const { rows, keysOverLimit, bytes, partSizes } = headerNow(data);
  return { id: versionOf(data).id, rows, keysOverLimit, bytes: bytes - SLACK * (partSizes.length - 2) };
}

test("a version's id, rows and bytes are those of a scan of the same rows, through changes and compactions", async () => {
  const property = fc.asyncProperty(rows, fc.array(step, { maxLength: 6 }), async (first, steps) => {
    const data = followedData(table, first);
    const { cutRows } = data.snapshot.header;
    let source = first;
    for (const { rows, removed, compacts } of steps) {
      source = [...source.filter(([id]) => !removed.includes(id) && !rows.some(([other]) => other === id)), ...rows];
      data.overlay.apply(changeSetOf(data, rows, removed));
      if (compacts) {
        data.snapshot = await compact(table, data.snapshot, data.overlay, undefined, async () => {});
        data.overlay = newOverlay(data);
      }
      assert.deepEqual(factsOf(data), factsOf(followedData(table, source)));
      assert.equal(headerNow(data).scanned, headerNow(data).rows + cutRows);
    }
  });
  await fc.assert(property, { seed: 6, numRuns: 80 });
});
