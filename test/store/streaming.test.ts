// A load writes its rows file while it runs.
import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { SnapshotBuilder } from '../../src/snapshot/builder.ts';
import { SLICE_BYTES } from '../../src/snapshot/snapshot.ts';
import { NewFile } from '../../src/store/disk.ts';
import { keepTails, readRows, writeRows } from '../../src/store/rows-file.ts';
import { ScanFile } from '../../src/store/scan-file.ts';
import { tableOf } from '../cache/tables.ts';
import { createProducts } from '../sidecar/products.ts';
import { startPod } from '../sidecar/test-pod.ts';
import { tempFolder } from '../support/folders.ts';
import { startPostgres } from '../support/postgres.ts';
import { strayFiles } from './files.ts';

const ROWS = 30_000;

/** As a scan's thread and then the main thread do. Gives how much was on disk before the last row came. */
async function scanToFile(changes, keyOf) {
  const table = tableOf('t', { id: 'INT', name: 'STRING' }, { cache: { policy: 'ALL' }, ...changes });
  const file = new NewFile(join(tempFolder('rows'), 'rows'), { durable: false, mapped: false });
  const [builder, scanFile] = [new SnapshotBuilder(table, { chunkBytes: 2.5 * SLICE_BYTES }), new ScanFile(file)];
  for (let i = 0; i < ROWS; i++) {
    if (i % 997 === 0) scanFile.catchUp(builder.chunks());
    builder.add([keyOf(i), 'x'.repeat(i % 100)]);
  }
  const early = statSync(file.path).size;
  const snapshot = builder.finish();
  const tails = scanFile.finish(snapshot, () => {});
  scanFile.close();
  if (tails) {
    keepTails(snapshot, tails);
    file.resume();
  }
  await writeRows(file, snapshot);
  assert.deepEqual((await readRows(file.path, { take() {} })).parts, snapshot.parts);
  return { early, streamed: tails !== undefined, snapshot };
}

test('most records are on disk before a scan ends, and the file reads back as the snapshot', async () => {
  const { early, streamed, snapshot } = await scanToFile({}, String);
  assert.ok(streamed && snapshot.parts.length > 4 && early > snapshot.header.bytes / 2, String(early));
});

test('if rows are cut after they were written, the file is written anew', async () => {
  const { streamed, snapshot } = await scanToFile({ maxJoinRows: 2, onTooManyRows: 'Cut' }, (i) => String(i >> 2));
  assert.deepEqual([streamed, snapshot.header.rows], [false, ROWS / 2]);
});

test('a scan that the guard refuses leaves no file, and a restart serves the rows of the scan before it', async (t) => {
  const server = await startPostgres();
  t.after(() => server.stop());
  const products = await createProducts(server, ROWS);
  const pod = await startPod(t, { a: products.spec({ reload: { guard: { minRows: ROWS } } }) });
  assert.equal((await pod.run('a', { roll: 1 })).state, 'done');
  await products.deleteAbove(ROWS - 1);
  assert.equal((await pod.run('a', { roll: 2 })).error.reason, 'GuardRefused');
  assert.deepEqual(strayFiles(pod, 'a'), []);
  await pod.kill();
  await pod.start();
  assert.equal((await pod.client.lookup('a', [ROWS]))[0][0].id, ROWS);
});
