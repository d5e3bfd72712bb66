// A preload for a sidecar. Its write number STOP_AT never ends, nor does any later one, and it prints "stopped". So a test
// can ask what the sidecar serves at that moment, and then kill it. A write of bytes is left half done.
//
// The count begins at SIGUSR2, and leaves out the notes, whose writes come at any time. With STOP_COUNTS=all it begins at
// the start. With STOP_LIES, a write that is not done says that it is, as if the sidecar did not wait for it.
import fs from 'node:fs/promises';
import { syncBuiltinESMExports } from 'node:module';

const { STOP_AT, STOP_COUNTS, STOP_LIES } = process.env;
let counting = STOP_COUNTS === 'all';
let left = Number(STOP_AT);

process.on('SIGUSR2', () => {
  counting = true;
  console.error('counting');
});

async function write(path: string, whole: () => Promise<unknown>, half?: () => Promise<unknown>) {
  const counts = counting && (STOP_COUNTS === 'all' || !path.includes('/notes'));
  if (!counts || --left > 0) return whole();
  if (left === 0) {
    await half?.();
    console.error(`stopped at ${path}`);
  }
  return STOP_LIES ? undefined : new Promise(() => {});
}

for (const name of ['writeFile', 'rename', 'rm', 'rmdir', 'truncate']) {
  const real = fs[name];
  fs[name] = (path, ...rest) => write(path, () => real(path, ...rest));
}

const { open } = fs;
fs.open = async (path: string, flags, mode) => {
  if (flags !== 'w' && flags !== 'a') return open(path, flags, mode);
  const opening = () => open(path, flags, mode);
  const file = await (flags === 'w' && !STOP_LIES ? write(path, opening) : opening());
  const writeFile = file.writeFile.bind(file);
  file.writeFile = (bytes) =>
    bytes.length === 0
      ? writeFile(bytes)
      : write(
          path,
          () => writeFile(bytes),
          () => writeFile(bytes.subarray(0, bytes.length >> 1)),
        );
  return file;
};
syncBuiltinESMExports();
