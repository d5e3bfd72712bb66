import assert from 'node:assert/strict';
import { test } from 'node:test';
import { mappingOf } from '../../src/store/mapping.ts';
import { cacheOf, cacheSpec, lookUp, POLICIES, snapshotOf, tableOf } from './tables.ts';

const COLUMNS = { id: 'INT', name: 'STRING' };
/** Each key has as many rows as its own number. They lie in both shares of a partitioned table. */
const SIZES = [1, 2, 3, 4, 5, 3000];
const ROWS = SIZES.flatMap((size) => Array.from({ length: size }, (_, i) => [String(size), `row ${i}`]));
const ALL = { policy: 'ALL' };

/** Each key's count of rows, or the reason of its error. */
async function answers(cache) {
  const answer = (key) =>
    lookUp(cache, [String(key)]).then(
      ([rows]) => new Set(rows).size,
      ({ reason }) => reason,
    );
  const first = await Promise.all(SIZES.map(answer));
  assert.deepEqual(await Promise.all(SIZES.map(answer)), first, 'the second time');
  return first;
}

for (const policy of POLICIES) {
  const served = (spec) => cacheOf(tableOf('t', COLUMNS, { ...spec, cache: cacheSpec(policy) }), ROWS);

  test(`${policy}: by default a key gives all its rows`, async () => {
    assert.deepEqual(await answers(served({}).cache), SIZES);
  });

  test(`${policy}: a key past maxJoinRows fails, and no other does`, async () => {
    const { cache, counters } = served({ maxJoinRows: 3 });
    assert.deepEqual(await answers(cache), [1, 2, 3, 'TooManyRows', 'TooManyRows', 'TooManyRows']);
    await assert.rejects(lookUp(cache, ['1', '4']), { message: /^t: the key has more rows than maxJoinRows \(3\)/ });
    assert.equal(counters.cutRows, 0);
  });

  test(`${policy}: onTooManyRows: Cut gives maxJoinRows of them`, async () => {
    assert.deepEqual(await answers(served({ maxJoinRows: 3, onTooManyRows: 'cut' }).cache), [1, 2, 3, 3, 3, 3]);
  });
}

test('the rows that a lookup cuts are counted', async () => {
  const { cache, counters } = cacheOf(tableOf('t', COLUMNS, { maxJoinRows: 2, onTooManyRows: 'Cut' }), ROWS);
  await lookUp(cache, ['5']);
  assert.equal(counters.cutRows, 3);
});

test('a snapshot counts its keys past maxJoinRows once, although it drops their surplus rows many times', () => {
  const table = tableOf('t', COLUMNS, { maxJoinRows: 3, cache: { ...ALL, maxMemory: '16Ki' } });
  assert.partialDeepStrictEqual(snapshotOf(table, ROWS).header, { rows: 1 + 2 + 3 + 3 * 4, keysOverLimit: 3 });
});

test("a job is told the most rows that a key may have, which is one less if an old snapshot's keys may be cut", () => {
  const table = tableOf('t', COLUMNS, { maxJoinRows: 3, cache: ALL });
  const { header, parts } = snapshotOf(table, ROWS);
  const limitOf = (mayBeCut) =>
    mappingOf({ table, snapshot: { header: { ...header, mayBeCut }, parts }, meta: {} }).mostRows;
  assert.deepEqual([false, true].map(limitOf), [3, 2]);
});

test('a cut needs a limit, and each choice has rows of its own', () => {
  assert.throws(() => tableOf('t', COLUMNS, { onTooManyRows: 'Cut' }), /spec\.onTooManyRows: Cut needs a maxJoinRows/);
  const limits = [{}, { maxJoinRows: 1024 }, { maxJoinRows: 1024, onTooManyRows: 'Cut' }];
  const tables = limits.map((limit) => tableOf('t', COLUMNS, limit));
  assert.equal(new Set(tables.flatMap(({ specHash, rowsHash }) => [specHash, rowsHash])).size, 6);
});
