// A key on a slow disk is not known to be a miss until it has been read. Late rows must be found all the same.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Fetcher } from '../../src/cache/fetcher.ts';
import { cacheOf, cacheSpec, loaderOf, lookUp, tableOf } from './tables.ts';

const rowOf = (id, from) => [JSON.stringify({ id, from })];

/** The pod has key 1, and the source has the keys 1 and 2. `synced` is how each wait for commits ends. */
function slowTable(onMiss, { synced = true, held = false } = {}) {
  const table = tableOf('t', { id: 'INT', from: 'STRING' }, { cache: cacheSpec('SlowDisk', { onMiss }) });
  const { cache, counters } = cacheOf(table, [['1', 'disk']]);
  const source = loaderOf(table, [
    ['1', 'source'],
    ['2', 'source'],
  ]);
  const fetcher = new Fetcher(cache.layout, source, counters, () => {});
  const wait = (waiter) => {
    setImmediate(() => waiter.end(synced));
    return () => {};
  };
  const commits = { followsLog: true, held, wait, fetcherFor: () => fetcher };
  return { counters, source, ask: (notBefore?) => lookUp(cache, ['01', '2', '3'], { commits, notBefore }) };
}

test('the source is asked only for the keys that a slow disk turns out to lack', async () => {
  for (const { ask, source, counters } of [slowTable('Source'), slowTable('Wait', { synced: false })]) {
    assert.deepEqual(await ask(), [rowOf(1, 'disk'), rowOf(2, 'source'), []]);
    assert.deepEqual([source.requests.flat().sort(), counters.lateKeys, counters.absent], [['2', '3'], 2, 1]);
  }
});

test('under Wait, a key on a slow disk is a miss only after a wait', async () => {
  const { ask, source, counters } = slowTable('Wait');
  assert.deepEqual([await ask(), counters.waits, source.requests], [[rowOf(1, 'disk'), [], []], 1, []]);
});

test('a not-before time with no stream to wait for takes every key from the source', async () => {
  const { ask } = slowTable('Absent', { synced: false });
  assert.deepEqual(await ask(Date.now()), [rowOf(1, 'source'), rowOf(2, 'source'), []]);
});

test('a table that is held answers from its slow disk alone', async () => {
  const { ask, source, counters } = slowTable('Source', { held: true });
  assert.deepEqual([await ask(), counters.waits, source.requests], [[rowOf(1, 'disk'), [], []], 0, []]);
});
