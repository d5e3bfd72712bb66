// A preload for a sidecar. While the file disk-size lies beside its data folder, that folder holds at most so many bytes.
import { existsSync, globSync, readFileSync, statSync } from 'node:fs';
import fs from 'node:fs/promises';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';

const folder = process.env.DIMTABLE_DATA_DIR;
const sizeFile = join(folder, '../disk-size');

function room(): number {
  if (!existsSync(sizeFile)) return Number.POSITIVE_INFINITY;
  const files = globSync(join(folder, '**')).map((path) => statSync(path, { throwIfNoEntry: false }));
  return files.reduce((left, file) => left - (file?.isFile() ? file.size : 0), Number(readFileSync(sizeFile)));
}

const { open } = fs;
fs.open = async (...args) => {
  const file = await open(...args);
  const writeFile = file.writeFile.bind(file);
  file.writeFile = async (bytes) => {
    if (bytes.length > room()) throw Object.assign(new Error('ENOSPC: no space left on device'), { code: 'ENOSPC' });
    await writeFile(bytes);
  };
  return file;
};
syncBuiltinESMExports();
