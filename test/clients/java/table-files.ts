// A table's folder, written with the store's own encoders, and with what a sidecar would never put in it.
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { decodeFrame, encodeFrame, u32 } from '../../../src/store/frame.ts';
import { mappingOf } from '../../../src/store/mapping.ts';
import { encodeDirectory, encodeParts } from '../../../src/store/rows-file.ts';
import { tempFolder } from '../../support/folders.ts';

const ZEROS = Buffer.alloc(2 ** 18);

export const directoryOf = ({ header }) => decodeFrame(encodeDirectory(header).subarray(0, -8));

export function descriptionOf({ columns, key }, snapshotFile: string) {
  const typed = columns.map(({ name }) => ({ name, type: '' }));
  return { columns: typed, key: key.map(({ name }) => name), policy: 'ALL', partitioned: false, snapshotFile };
}

export const flipped = (bytes: Buffer, at: number, bits = 2) => Buffer.from(bytes).fill(bytes[at] ^ bits, at, at + 1);

export class TableFiles {
  readonly folder = tempFolder('mapped');
  readonly manifestPath = join(this.folder, 'manifest');
  /** The rows file that was written last, and the manifest for it. */
  rowsPath?: string;
  logPath?: string;
  manifest?: { current: object };

  /**
   * Writes a new rows file, renames its manifest into place, and removes the last rows file, as a sidecar does.
   * `directory` has fields to replace, and `spoil` may change the file before a reader can know of it. With `sets`, the
   * version is followed, and its log begins with those.
   */
  swap(table, snapshot, { directory = {}, spoil = (_path: string) => {}, sets = undefined } = {}): void {
    const last = [this.rowsPath ?? [], this.logPath ?? []].flat();
    const id = randomBytes(8).toString('hex');
    let current: object = { rows: `rows/${id}`, meta: {} };
    this.rowsPath = join(this.folder, 'rows', id);
    this.logPath = sets && join(this.folder, 'log', id);
    const frame = encodeFrame({ ...directoryOf(snapshot), ...directory });
    writeSparse(this.rowsPath, [...encodeParts(snapshot), frame, u32(frame.length), Buffer.from('ROWS')]);
    spoil(this.rowsPath);
    if (sets) {
      const { stream, number } = snapshot.header.follow;
      writeSparse(this.logPath, sets);
      current = { ...current, meta: { stream }, log: `log/${id}`, sequence: number + sets.length };
    }
    this.manifest = { current, mapping: mappingOf({ table, snapshot, meta: {} }), history: [] };
    this.editManifest({});
    for (const path of last) fs.rmSync(path, { force: true });
  }

  editManifest(changes: object, spoil = (frame: Buffer) => frame): void {
    fs.writeFileSync(`${this.manifestPath}.new`, spoil(encodeFrame({ ...this.manifest, ...changes })));
    fs.renameSync(`${this.manifestPath}.new`, this.manifestPath);
  }
}

/** Zeros are left as holes, so a file of gigabytes takes no room. */
function writeSparse(path: string, slices: Uint8Array[]): void {
  fs.mkdirSync(join(path, '..'), { recursive: true });
  const file = fs.openSync(path, 'w');
  let at = 0;
  for (const slice of slices) {
    if (!ZEROS.equals(slice)) fs.writeSync(file, slice, 0, slice.length, at);
    at += slice.length;
  }
  fs.closeSync(file);
}
