import { existsSync, symlinkSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { tempFolder } from './folders.ts';

export function which(program: string): string {
  const found = process.env.PATH?.split(delimiter)
    .map((folder) => join(folder, program))
    .find(existsSync);
  if (!found) throw new Error(`${program} is not on PATH; scripts/tools.sh provides it`);
  return found;
}

/** A folder for PATH that holds only these programs. `node=node20` gives one under another name. */
export function pathWith(programs: string[]): string {
  const folder = tempFolder('bin');
  for (const [name, program = name] of programs.map((each) => each.split('=')))
    symlinkSync(which(program), join(folder, name));
  return folder;
}
