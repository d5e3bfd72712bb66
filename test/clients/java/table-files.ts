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

export class TableFiles {
  readonly folder = tempFolder('mapped');
  readonly manifestPath = join(this.folder, 'manifest');
  /** The rows file that was written last, and the manifest for it. */
  rowsPath?: string;
  manifest?: { current: object };

  /**
   * Writes a new rows file, renames its manifest into place, and removes the last rows file, as a sidecar does.
   * `directory` has fields to replace, and `spoil` may change the file before a reader can know of it.
   */
  swap(table, snapshot, { directory = {}, spoil = (_path: string) => {} } = {}): void {
    const [last, rows] = [this.rowsPath, `rows/${randomBytes(8).toString('hex')}`];
    this.rowsPath = join(this.folder, rows);
    const frame = encodeFrame({ ...directoryOf(snapshot), ...directory });
    writeSparse(this.rowsPath, [...encodeParts(snapshot), frame, u32(frame.length), Buffer.from('ROWS')]);
    spoil(this.rowsPath);
    this.manifest = { current: { rows, meta: {} }, mapping: mappingOf({ table, snapshot, meta: {} }), history: [] };
    this.editManifest({});
    if (last) fs.rmSync(last, { force: true });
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
