import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './folders.ts';
import { output } from './processes.ts';

/** The Python of a virtual environment with the packages that these files pin. The environment is made once. */
export async function pythonWith(pins: string[]): Promise<string> {
  const hash = pins.reduce((sum, file) => sum.update(readFileSync(file)), createHash('sha256'));
  const folder = join(root, '.local/tools', `python-${hash.digest('hex').slice(0, 8)}`);
  const python = join(folder, 'bin/python');
  if (!existsSync(join(folder, 'done'))) {
    await output('python3', ['-m', 'venv', '--clear', folder]);
    await output(python, ['-m', 'pip', 'install', '--quiet', '--no-compile', ...pins.flatMap((file) => ['-r', file])]);
    writeFileSync(join(folder, 'done'), '');
  }
  return python;
}
