import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import type { Contract } from './contract.ts';
import { isOnDisk, type Policy, scans } from './contract-stage.ts';

// Of two shares, `d` is in the one that a partitioned table holds, and `a` is not.
const KEYS = ['a', 'd'];
const rowsOf = (v: string) => KEYS.map((k) => [k, v]);
const answerOf = (v: string) => KEYS.map((k) => [{ k, v }]);

/** The value column is declared too narrow for this. */
const TOO_LONG = 'private';
const NARROW = { types: { v: 'VARCHAR(3)' } };

export function changeCases(contract: Contract): void {
  test('None sees an update at once, and LRU with cacheEmpty: false an insert', async (t) => {
    const made = await contract.pairs([['a', 'old']]);
    const [none, lru] = await contract.serve(t, made, { cache: { cacheEmpty: false } }, ['None', 'LRU']);
    for (const table of [none, lru]) assert.deepEqual(await table.lookup(KEYS), [[{ k: 'a', v: 'old' }], []]);
    await made.stored.replace(rowsOf('new'));
    assert.deepEqual(await none.lookup(KEYS), answerOf('new'));
    assert.deepEqual(await lru.lookup(KEYS), [[{ k: 'a', v: 'old' }], [{ k: 'd', v: 'new' }]]);
  });

  test('a deleted row is a miss after a reload', async (t) => {
    const made = await contract.pairs([...rowsOf('old'), ['e', 'old']]);
    const tables = await contract.serve(t, made);
    for (const table of tables) assert.deepEqual(await table.lookup(KEYS), answerOf('old'), table.policy);
    await made.stored.replace([['e', 'new']]);
    await Promise.all(tables.map((table) => table.policy !== 'None' && table.reload()));
    for (const table of tables) {
      assert.deepEqual(await table.lookup([...KEYS, 'e']), [[], [], [{ k: 'e', v: 'new' }]], table.policy);
    }
  });

  test('a value that does not fit fails its own key only, and names the column but not the value', async (t) => {
    const made = await contract.pairs([...rowsOf('ok'), ['bad', TOO_LONG]]);
    for (const table of await contract.serve(t, made, NARROW, ['None', 'LRU'])) {
      const [bad, good] = await Promise.all([table.request('rows?k=bad'), table.lookup(KEYS)]);
      assert.deepEqual(good, answerOf('ok'));
      assert.equal(bad.status, 502);
      assert.match(JSON.parse(bad.text).detail, /column "v" does not fit VARCHAR\(3\)/);
      assert.doesNotMatch(bad.text + table.serve.child.output, new RegExp(TOO_LONG));
    }
  });

  if (contract.has('ALL')) reloadCases(contract);
}

function reloadCases(contract: Contract): void {
  for (const policy of new Set<Policy>([...contract.policies.filter(scans), 'partitioned ALL'])) {
    const [limit, reason] = isOnDisk(policy) ? ['maxDisk', 'OutOfDisk'] : ['maxMemory', 'OutOfMemory'];
    test(`a failed reload leaves the old rows, and later ones still run (${policy})`, async (t) => {
      const made = await contract.pairs(rowsOf('old'));
      const [table] = await contract.serve(t, made, { ...NARROW, cache: { [limit]: '16Ki' } }, [policy]);
      const old = [[{ k: 'd', v: 'old' }]];

      await made.stored.replace([...rowsOf('new'), ['e', TOO_LONG]]);
      const { error } = await table.reload();
      assert.equal(error?.reason, 'BadValue');
      assert.match(error.message, /column "v"/);
      assert.deepEqual(await table.lookup(['d']), old);

      const many = Array.from({ length: 600 }, () => [randomBytes(50).toString('hex'), 'new']);
      await made.stored.replace([...rowsOf('new'), ...many]);
      assert.equal((await table.reload()).error?.reason, reason);
      assert.deepEqual(await table.lookup(['d']), old);

      await made.stored.replace(rowsOf('new'));
      assert.equal((await table.reload()).state, 'done');
      assert.deepEqual(await table.lookup(KEYS), answerOf('new'));
    });
  }
}
