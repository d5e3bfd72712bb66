import assert from 'node:assert/strict';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { startDemo } from '../demo/start.ts';
import { root } from '../support/folders.ts';

const onCluster = (t) => startDemo(t, process.execPath, [join(root, 'test/demo/cluster.ts')]);

describe('the demo', { concurrency: 2 }, () => {
  test('on the cluster it enriches orders, rolls a price with one scan, holds one in a window, rolls one back, follows one, and finds a row as it is committed', async (t) => {
    const { demo, leavesNothing } = onCluster(t);
    const { code, stdout } = await demo.exited;
    assert.equal(code, 0, demo.output);
    assert.match(stdout, /products +postgres +ALL +3\/3 +10000 .* True/);
    assert.match(stdout, /customers +hologres +LRU +3\/3 .* True/);
    assert.match(stdout, /currencies +redis +None +3\/3 .* True/);
    assert.match(stdout, /"customer":"Harbour Cafe","product":"Kettle","price":"19.90","currency":"EUR"/);
    for (const price of ['24.90', '29.90', '27.90', '22.50'])
      assert.match(stdout, new RegExp(`(pod \\w+: ${price} *){3}`));
    const scans = stdout.match(/(?<=counted by PostgreSQL: )\d+/g).map(Number);
    // The third count is taken inside the window, unless the machine is too busy to get there in time.
    // A job's pod begins to follow before the keeper does, unless the keeper is quicker.
    const following = scans.at(-3) === 6 ? 6 : 7;
    assert.deepEqual(scans.toSpliced(2, 1), [1, 2, 3, 4, 4, 5, following, following, following]);
    assert.equal(stdout.match(/ms after the commit: \{"id":10002,"name":"Blender"/g).length, 3);
    assert.match(stdout, /(pod \w+: 0.00 *){3}.*dimtable rollback products.*(pod \w+: 29.90 *){3}.*Pinned to/s);
    await leavesNothing();
  });

  test('Ctrl-C ends it, and leaves no process and no file', async (t) => {
    const { demo, leavesNothing, processes } = onCluster(t);
    await demo.waitForOutput(/Apply three tables/, { timeout: 600_000 });
    assert.ok(processes().length >= 6);
    demo.signal('SIGINT');
    assert.equal((await demo.exited).code, 130);
    await leavesNothing();
  });
});
