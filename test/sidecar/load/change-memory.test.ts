import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { MemoryPool } from '../../../src/sidecar/load/pool.ts';

const MiB = 2 ** 20;
const never = new AbortController().signal;

/** A pool with followed tables of these sizes, in MiB. */
function poolOf(size: number, ...snapshots: number[]) {
  const tables = snapshots.map((each) => ({ snapshot: each * MiB, overlay: 2048 }));
  const pool = new MemoryPool(() => ({
    size: size * MiB,
    served: tables.reduce((sum, { snapshot, overlay }) => sum + snapshot + overlay, 0),
    rebuilds: tables.map(({ snapshot }) => snapshot),
    advice: '',
  }));
  const followed = tables.map((table) => {
    const room = pool.changes.roomFor(() => table.overlay);
    /** Gives what became of a change set of this size. */
    const change = (mebibytes: number) => {
      const [claim, length] = [room.claim(), Math.ceil(mebibytes * MiB)];
      try {
        claim.takeSet(length);
        table.overlay += length;
        return 'applied';
      } catch (error) {
        return error.hopeless ? 'scan' : 'wait';
      } finally {
        claim.release();
      }
    };
    const compact = () =>
      pool.run({ table: 'a', scans: false, expected: 0, onWait() {} }, never, async ({ lease }) => {
        lease.take(table.snapshot);
        table.overlay = 2048;
      });
    return { room, change, compact };
  });
  return { pool, followed };
}

test('a change set waits if a compaction would make room for it, and becomes a scan if none would', async () => {
  const [table] = poolOf(100, 30).followed;
  assert.deepEqual([table.change(5), table.room.crowded], ['applied', false]);
  assert.deepEqual([table.change(20), table.room.crowded], ['wait', true]);
  await table.compact();
  assert.deepEqual([table.change(25), table.change(20)], ['scan', 'applied']);
});

test("changes go on while a scan's reservation takes all the room, and the scan cannot use what they took", async () => {
  const { pool, followed } = poolOf(100, 10);
  await pool.run({ table: 'b', scans: true, expected: Infinity, onWait() {} }, never, async ({ lease }) => {
    assert.equal(followed[0].change(28), 'applied');
    assert.equal(Math.round(lease.grow(90 * MiB) / MiB), 70);
    assert.equal(followed[0].change(1), 'wait');
  });
});

test('a table whose changes cannot be merged fills the pool, and the others still take theirs', () => {
  const [stuck, other] = poolOf(40, 10, 10).followed;
  while (stuck.change(0.01) === 'applied');
  assert.equal(other.change(1), 'applied');
});

test('keys count against the pool until they are let go', () => {
  const { pool, followed } = poolOf(100, 30);
  const [claim, before] = [followed[0].room.claim(), pool.stats().used];
  assert.deepEqual([claim.hold(40 * MiB), claim.hold(50 * MiB)], [true, false]);
  assert.equal(pool.stats().used, before + 40 * MiB);
  assert.equal(followed[0].change(10), 'scan');
  claim.release();
  assert.deepEqual([pool.stats().used, followed[0].change(10)], [before, 'applied']);
});

test('after any changes, every table that fits can be compacted, and a set that waited then fits', async () => {
  const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1, maxLength: 8 });
  const changes = fc.array(fc.tuple(fc.nat(7), fc.double({ min: 0.001, max: 32, noNaN: true })), { maxLength: 30 });
  const property = fc.asyncProperty(sizes, fc.nat(60), changes, async (snapshots, spare, sets) => {
    const size = snapshots.reduce((sum, each) => sum + each, Math.max(...snapshots) + spare);
    const { followed } = poolOf(size, ...snapshots);
    for (const [i, mebibytes] of sets) {
      const table = followed[i % followed.length];
      if (table.change(mebibytes) !== 'wait') continue;
      for (const each of followed) if (each.room.crowded) await each.compact();
      assert.equal(table.change(mebibytes), 'applied');
    }
    for (const each of followed) await each.compact();
  });
  await fc.assert(property, { seed: 22, numRuns: 300 });
});
