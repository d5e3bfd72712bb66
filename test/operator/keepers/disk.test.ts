import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MiB } from '../../../src/base/units.ts';
import { planKeepers } from '../../../src/operator/keepers/plan.ts';
import { trimWorkload } from '../../../src/operator/keepers/workload.ts';
import { parseTable } from '../../../src/table/table.ts';
import { tableObject } from '../fixtures.ts';

const SETTINGS = { keepers: { enabled: true }, sidecar: { image: 'dimtable:1' }, leaderSince: 0 };
const onDisk = (maxDisk) => ({ policy: 'ALL', storage: 'Disk', maxDisk, maxMemory: '64Mi' });

function kept(name, cache, changes = {}) {
  const object = tableObject(name, { cache, ...changes });
  const { trackKey: key, spec } = parseTable(name, object.spec);
  object.status = { tracks: [{ key, spec, accepted: { roll: 1, bytes: 900 * MiB } }] };
  return { object, keeper: { wanted: 'now', spare: [], unfit: [] } };
}

/** The workloads that are made for these tables, beside those that are there. */
function madeFor(tables, workloads = []) {
  const { create } = planKeepers({ tables, workloads, pods: [] }, SETTINGS, 0);
  return create.map(({ manifest }) => trimWorkload(manifest.kind, manifest));
}

test('a keeper of a Disk table, or of a partitioned one with a maxDisk, has the disk for every row and memory for none', () => {
  for (const cache of [onDisk('1Gi'), { ...onDisk('1Gi'), storage: 'Memory', partitioned: true }]) {
    const [{ madeFor: sizes }] = madeFor([kept('products', cache)]);
    // The base, maxMemory, a build and the spare.
    assert.deepEqual([sizes.memory / MiB, sizes.disk / MiB], [192 + 64 + 16 + 32, 3840]);
  }
});

test('a keeper is replaced when its tables need another amount of disk, unless it has a volume', () => {
  const replacements = (before, after) => madeFor([after], madeFor([before])).length;
  const small = kept('products', onDisk('1Gi'));
  const edits = [[onDisk('2Gi')], [onDisk('1Gi'), { reload: { history: 2 } }], [{ ...onDisk('1Gi'), ttl: '1h' }]];
  assert.deepEqual(
    edits.map((edit) => replacements(small, kept('products', ...edit))),
    [1, 1, 0],
  );

  const [before, after] = ['1Gi', '2Gi'].map((size) =>
    kept('products', onDisk(size), { keeper: { volumeSize: '10Gi' } }),
  );
  assert.deepEqual(planKeepers({ tables: [after], workloads: madeFor([before]), pods: [] }, SETTINGS, 0).remove, []);
});

test('tables share a keeper only while their disk is one that a node may have', () => {
  const tables = Object.entries({ a: '4Gi', b: '4Gi', c: '4Gi', d: '100Gi' }).map(([name, size]) =>
    kept(name, onDisk(size)),
  );
  assert.deepEqual(
    madeFor(tables).map(({ madeFor }) => madeFor.tables),
    [['a', 'b'], ['c'], ['d']],
  );
});
