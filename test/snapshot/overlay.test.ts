import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { SLACK } from '../../src/base/bytes.ts';
import { Counters } from '../../src/cache/counters.ts';
import { snapshotCache } from '../../src/cache/policies.ts';
import { compact } from '../../src/snapshot/compact.ts';
import { freeTableData, headerNow, newOverlay, versionOf } from '../../src/snapshot/table-data.ts';
import { Rebuild } from '../../src/store/rebuild.ts';
import { lookUp, tableOf } from '../cache/tables.ts';
import { anyMemory, newFile, ON_DISK } from '../store/on-disk.ts';
import { changeSetOf, followedData } from './changes.ts';

const table = tableOf('t', { id: 'INT', name: 'STRING' }, { cache: { policy: 'ALL' }, maxJoinRows: 2 });
const onDisk = tableOf('t', { id: 'INT', name: 'STRING' }, { cache: ON_DISK, maxJoinRows: 2 });
const key = fc.nat(12).map(String);
const rows = fc.array(fc.tuple(key, fc.option(fc.string({ maxLength: 300, size: 'max' }))), { maxLength: 20 });
const step = fc.record({
  rows,
  removed: fc.array(key, { maxLength: 5 }),
  compactsTo: fc.constantFrom(undefined, table, onDisk),
});

/** The chunks' spare bytes are left out of the size, since a table that was empty has no chunk. */
function factsOf(data) {
  const { rows, keysOverLimit, bytes, partSizes } = headerNow(data);
  return { id: versionOf(data).id, rows, keysOverLimit, bytes: bytes - SLACK * (partSizes.length - 2) };
}

function answersOf({ table, snapshot, overlay }) {
  const cache = snapshotCache(table, snapshot, new Counters(), overlay);
  return Promise.all(Array.from({ length: 14 }, (_, id) => lookUp(cache, [`0${id}`]).catch(String)));
}

async function compacted(data, to) {
  const rebuild = new Rebuild(to, { memory: anyMemory, file: newFile(), pause: async () => {} });
  const header = await compact(data, rebuild.builder, () => rebuild.turn());
  const snapshot = await rebuild.finish(({ bytes, partSizes }) => ({ ...header, bytes, partSizes }));
  freeTableData(data);
  const next = { table: to, meta: data.meta, snapshot };
  return { ...next, overlay: newOverlay(next) };
}

test("a version's id, counts and answers are those of a scan of the same rows, through changes and compactions to either storage", async () => {
  const property = fc.asyncProperty(rows, fc.array(step, { maxLength: 6 }), async (first, steps) => {
    let data = followedData(table, first);
    const { cutRows } = data.snapshot.header;
    let source = first;
    for (const { rows, removed, compactsTo } of steps) {
      source = [...source.filter(([id]) => !removed.includes(id) && !rows.some(([other]) => other === id)), ...rows];
      await data.overlay.apply(changeSetOf(data, rows, removed));
      if (compactsTo) data = await compacted(data, compactsTo);
      const scanned = followedData(table, source);
      assert.deepEqual([factsOf(data), await answersOf(data)], [factsOf(scanned), await answersOf(scanned)]);
      assert.equal(headerNow(data).scanned, headerNow(data).rows + cutRows);
    }
    freeTableData(data);
  });
  await fc.assert(property, { seed: 6, numRuns: 80 });
});
