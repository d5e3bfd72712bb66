import assert from 'node:assert/strict';
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, describe, test } from 'node:test';
import { currentFile, manifestOf, strayFiles } from '../../store/files.ts';
import { startPostgres } from '../../support/postgres.ts';
import { until } from '../../support/wait.ts';
import { createProducts, range, rowsOf } from '../products.ts';
import { startPod, TestPod } from '../test-pod.ts';

const server = await startPostgres();
after(() => server.stop());

function saved(pod, order) {
  return until('the order to be on disk', () => readFileSync(pod.dataFile('a/notes')).includes(`"id":${order.id},`));
}

describe('a sidecar that crashes', { concurrency: 3 }, () => {
  test('serves the same snapshot from its first answer, with no order file and no scan', async (t) => {
    const products = await createProducts(server, 30_000);
    const pod = await startPod(t, { a: products.spec() });
    await pod.run('a', { roll: 1 });
    await saved(pod, await pod.order('a', { task: { roll: 1 } }));
    const { task: _, ...before } = await pod.report('a');
    await pod.kill();
    await products.setVersion(2);
    rmSync(join(pod.env.DIMTABLE_ORDERS_DIR, 'a'));
    await pod.start();
    assert.deepEqual(await pod.client.lookup('a', range(30_000)), rowsOf(range(30_000), 1));
    assert.deepEqual(await pod.report('a'), before);
    assert.equal(await products.scans(), 1);
  });

  test('does not repeat the load during which it died', async (t) => {
    const products = await createProducts(server);
    const pod = await startPod(t, { a: products.spec() });
    await pod.run('a', { roll: 1 });
    const hold = await products.hold();
    t.after(hold.release);
    const { id } = await pod.order('a', { task: { roll: 2 } });
    await hold.reached();
    await pod.kill();
    await pod.start();
    const { order, task, serving } = await pod.report('a');
    assert.deepEqual([order, task, serving?.roll], [id, undefined, 1]);
  });

  test('goes back to the spec that it served, not to one that it was ordered and refused', async (t) => {
    const products = await createProducts(server);
    const spec = products.spec({ cache: { policy: 'None' } });
    const pod = await startPod(t, { a: spec });
    await pod.run(
      'a',
      { kind: 'check', roll: 1 },
      { spec: { ...spec, source: { postgres: server.source('absent') } } },
    );
    await pod.kill();
    await pod.start();
    assert.deepEqual(await pod.client.lookup('a', [1]), rowsOf([1], 1));
  });

  test('never serves a file that is changed, cut, longer or empty', async (t) => {
    const products = await createProducts(server, 30_000);
    const pod = await startPod(t, { a: products.spec() });
    await pod.run('a', { roll: 1 });
    await saved(pod, await pod.order('a', {}));
    const [file, backup] = [currentFile(pod, 'a'), join(pod.folder, 'backup')];
    cpSync(pod.dataFile('a'), backup, { recursive: true });
    const good = readFileSync(file);
    const changed = Buffer.from(good);
    changed[good.indexOf('product 20000')] ^= 1;
    const damages = [changed, good.subarray(0, -1), Buffer.concat([good, Buffer.of(0)]), ''].map((bytes) => [
      file,
      bytes,
    ]);
    for (const [path, bytes] of [...damages, [pod.dataFile('a/manifest'), '']]) {
      await pod.kill();
      cpSync(backup, pod.dataFile('a'), { recursive: true });
      writeFileSync(path, bytes);
      await pod.start();
      await assert.rejects(pod.client.lookup('a', [1]), /503/);
      const { serving, shape } = await pod.report('a');
      assert.deepEqual([serving, shape?.key], [undefined, ['id']]);
      assert.equal(await pod.client.metric('dimtable_loads_total{table="a",kind="restore",result="failed"}'), 1);
    }
  });

  test('needs only its snapshot where its saved state is damaged', async (t) => {
    const products = await createProducts(server);
    const pod = await startPod(t, { a: products.spec() });
    await pod.run('a', { roll: 1 });
    await pod.kill();
    writeFileSync(pod.dataFile('a/notes'), 'x'.repeat(100));
    await pod.start();
    assert.deepEqual(await pod.client.lookup('a', [1]), rowsOf([1], 1));
  });

  test('served new rows although the disk took none, and does not go back to the old ones', async (t) => {
    const products = await createProducts(server);
    const pod = await startPod(t, { a: products.spec() });
    await pod.run('a', { roll: 1 });
    await products.setVersion(2);
    mkdirSync(pod.dataFile('a/manifest.new'));
    assert.equal((await pod.run('a', { roll: 2 })).state, 'done');
    assert.deepEqual(await pod.client.lookup('a', [1]), rowsOf([1], 2));
    await pod.logged(/cannot write .*a crash would lose the table/);
    assert.deepEqual([manifestOf(pod, 'a'), strayFiles(pod, 'a')], [undefined, []]);
  });

  test('does not go back to old rows that a read-only disk kept, and removes them once it can', async (t) => {
    const products = await createProducts(server);
    const pod = await new TestPod({ a: products.spec() }, { DIMTABLE_MAP_SNAPSHOTS: 'true' }).startUnprivileged(t);
    const named = async () => (await pod.client.describe('a')).snapshotFile;
    await pod.run('a', { roll: 1 });
    await products.setVersion(2);
    pod.setReadOnly(true);
    await pod.run('a', { roll: 2 });
    assert.deepEqual([await pod.client.lookup('a', [1]), await named()], [rowsOf([1], 2), undefined]);
    await pod.kill();
    await pod.start();
    await assert.rejects(pod.client.lookup('a', [1]), /503/);
    assert.equal(await named(), undefined);
    await pod.run('a', { roll: 2, attempt: 2 });
    assert.deepEqual(await pod.client.lookup('a', [1]), rowsOf([1], 2));
    pod.setReadOnly(false);
    assert.ok(!existsSync(await until('the old file to go', named)));
  });

  test("gives its scan's time, although the clock was far ahead at that scan", async (t) => {
    const ahead = 'const{now}=Date;Date.now=()=>now()+300000';
    const env = { NODE_OPTIONS: `--import=data:text/javascript,${ahead}` };
    const pod = await startPod(t, { a: (await createProducts(server)).spec() }, env);
    await pod.run('a', { roll: 1, expiresAt: Date.now() + 3_600_000 });
    const { asOf } = (await pod.report('a')).serving;
    assert.ok(asOf > Date.now() + 60_000);
    await pod.kill();
    pod.env.NODE_OPTIONS = '';
    await pod.start();
    const { headers } = await fetch(`${pod.client.url}/v1/tables/a/rows?id=1`);
    assert.equal(headers.get('dimtable-as-of'), new Date(asOf).toISOString());
    assert.equal((await pod.report('a')).serving.verifiedAt, undefined);
  });
});
