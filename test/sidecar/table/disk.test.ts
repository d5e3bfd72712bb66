// `storage: Disk` in a real sidecar, with a test in the operator's place.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { currentFile, damage, manifestOf, strayFiles } from '../../store/files.ts';
import { startPostgres } from '../../support/postgres.ts';
import { createProducts, range, rowsOf } from '../products.ts';
import { startPod } from '../test-pod.ts';

const ROWS = 20_000;
const DISK = { policy: 'ALL', storage: 'Disk', maxDisk: '10Mi' };
const server = await startPostgres({ log: false });
after(() => server.stop());

const isOnDisk = async (pod) => (await pod.client.metric('dimtable_table_on_disk{table="a"}')) === 1;

test('a table on disk lives through a failed load, a restart, a rollback and edits of its storage', async (t) => {
  const products = await createProducts(server, ROWS);
  const specOf = (cache) => ({ spec: products.spec({ cache }) });
  const pod = await startPod(t, { a: specOf(DISK).spec });
  const assertServes = async (version) =>
    assert.deepEqual(await pod.client.lookup('a', range(ROWS + 1)), [...rowsOf(range(ROWS), version), []]);
  await pod.run('a', { roll: 1 });
  const { snapshot, bytes } = (await pod.report('a')).serving;
  assert.ok((await pod.client.metric('dimtable_pool_used_bytes')) < bytes / 100);

  await products.setVersion(2);
  const { error } = await pod.run('a', { roll: 2 }, specOf({ ...DISK, maxDisk: '100Ki' }));
  assert.deepEqual([error?.reason, strayFiles(pod, 'a')], ['OutOfDisk', []]);
  await assertServes(1);
  await pod.run('a', { roll: 3, history: 1 }, specOf(DISK));
  await pod.kill();
  await pod.start();
  await assertServes(2);
  assert.ok(await isOnDisk(pod));
  const earlier = await (await fetch(`${pod.client.url}/v1/tables/a/inspect/${snapshot}?key=7`)).json();
  assert.deepEqual(earlier.found.rows, ['{"id":7,"name":"product 7","version":1}']);

  await pod.run('a', { kind: 'restore', version: snapshot, roll: 4, history: 1 });
  for (const cache of [{ policy: 'ALL' }, DISK]) {
    await pod.order('a', specOf(cache));
    await pod.child.until('the rows to move', async () => (await isOnDisk(pod)) === (cache === DISK));
    await assertServes(1);
    assert.equal((await pod.report('a')).serving.version, snapshot);
  }

  const [kept] = manifestOf(pod, 'a').history;
  damage(pod.dataFile(`a/${kept.rows}`), 'product 7000');
  const restore = await pod.run('a', { kind: 'restore', version: kept.kept.id, roll: 5 });
  assert.match(restore.error?.message, /a checksum is wrong/);
  assert.equal((await pod.report('a')).history, undefined);
  await assertServes(1);
});

test('a damaged block fails its keys alone, and the pod asks to be given the table as an empty one does', async (t) => {
  const products = await createProducts(server, ROWS);
  const spec = products.spec({ cache: DISK });
  const [sender, pod] = await Promise.all([startPod(t, { a: products.spec() }), startPod(t, { a: spec })]);
  await sender.run('a', { roll: 1 }, { allow: [(await pod.peer()).fingerprint] });
  await pod.run('a', await sender.copyOf('a'));
  assert.deepEqual(await pod.client.lookup('a', [7000]), rowsOf([7000], 1));
  damage(currentFile(pod, 'a'), 'product 7000');
  await assert.rejects(pod.client.lookup('a', [7000]), /503.*a checksum is wrong/s);
  assert.deepEqual([await pod.client.lookup('a', [1]), (await pod.report('a')).serving], [rowsOf([1], 1), undefined]);
  await pod.run('a', { ...(await sender.copyOf('a')), attempt: 2, history: 1 });
  assert.deepEqual(await pod.client.lookup('a', range(ROWS)), rowsOf(range(ROWS), 1));
  assert.deepEqual([(await pod.report('a')).serving.bytes > 0, manifestOf(pod, 'a').history], [true, []]);
});
