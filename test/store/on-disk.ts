// Snapshots in real rows files, with no source.
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { NewFile } from '../../src/store/disk.ts';
import { DiskBuilder } from '../../src/store/disk-builder.ts';
import { finishOnDisk } from '../../src/store/disk-rows.ts';
import { tempFolder } from '../support/folders.ts';

const folder = tempFolder('on-disk');

export const ON_DISK = { policy: 'ALL', storage: 'Disk', maxDisk: '1Gi' };
export const anyMemory = { take() {}, grow: (bytes) => bytes };
export const newFile = () => new NewFile(join(folder, randomUUID()), { durable: false, mapped: false });

/** What a scan of these rows to disk gives. `follow` is its stamp, and the other options are the builder's. */
export async function diskSnapshotOf(table, rows, { follow, file = newFile(), ...options } = {}) {
  const builder = new DiskBuilder(table, { blocks: true, ...options, file });
  try {
    for (const row of rows) builder.add(row);
    return await finishOnDisk(file, { ...(await builder.finish(async () => {})), follow }, table, anyMemory);
  } finally {
    await builder.discard();
  }
}
