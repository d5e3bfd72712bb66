import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { folded, similarKeysIn } from '../../src/sidecar/inspect/similar-keys.ts';
import { RecordLayout } from '../../src/snapshot/record-layout.ts';
import { tableOf } from '../cache/tables.ts';
import { changeSetOf, followedData } from '../snapshot/changes.ts';

const table = tableOf('t', { id: 'STRING' }, { cache: { policy: 'ALL' } });

test('keys are similar if they differ in letter case, accents, blanks, invisible characters or leading zeros', () => {
  for (const [a, b] of [
    ['Ab-1', 'aB-1'],
    ['Café', 'cafe\u0301'],
    ['straße', 'STRASSE'],
    ['a 1\r', '\ufeffa\u00a01'],
    ['0042', '４２'],
  ]) {
    assert.equal(folded(a), folded(b));
  }
  for (const [a, b] of [
    ['a-1', 'a1'],
    ['420', '42'],
    ['茶', '荼'],
  ])
    assert.notEqual(folded(a), folded(b));
});

test('a search finds every similar key of a snapshot and of its changes, and no other', async () => {
  const key = fc.string({ unit: fc.constantFrom(...'aA0 1é\t茶\u200b[{'), maxLength: 3 });
  const keys = fc.uniqueArray(key, { minLength: 2, maxLength: 80, size: 'max' });
  const property = fc.asyncProperty(keys, key, async (all, wanted) => {
    const rows = all.map((each) => [each]);
    const data = followedData(table, rows.slice(2), { chunkBytes: 100 });
    for (const row of rows.slice(0, 2)) await data.overlay.apply(changeSetOf(data, [row]));
    const found = await Array.fromAsync(similarKeysIn(data, new RecordLayout(table), wanted));
    assert.deepEqual(
      found.filter((each) => each !== undefined),
      all.filter((each) => folded(each) === folded(wanted)),
    );
  });
  await fc.assert(property, { seed: 23, numRuns: 30 });
});
