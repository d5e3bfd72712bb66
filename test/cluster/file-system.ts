import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { NOBODY } from '../support/processes.ts';
import type { Json } from './api.ts';

/** Where a container sees the host's files. Outside its namespace this is an empty folder. */
const HOST = '/.host';

export interface FileSystem {
  /** The folder that becomes the container's `/`. It is made anew. */
  folder: string;
  /** The host's file or folder for each path of the image. */
  files: Record<string, string>;
  mounts: Json[];
  /** The folder in which each mount path is a link to its volume. */
  volumes: string;
  hostname: string;
  hostsFile: string;
}

const quoted = (word: string) => `'${word.replaceAll("'", `'\\''`)}'`;

/** Jars are large, so they are linked. A script finds its home by its real path, so it must be a copy. */
function addImageFiles(source: string, target: string): void {
  fs.mkdirSync(dirname(target), { recursive: true });
  if (source.endsWith('.jar')) fs.symlinkSync(HOST + source, target);
  else if (!fs.statSync(source).isDirectory()) fs.copyFileSync(source, target);
  else for (const name of fs.readdirSync(source)) addImageFiles(join(source, name), join(target, name));
}

/** Links the host's programs and libraries in wherever the container has nothing of its own. */
function addHostFiles(folder: string, path: string): void {
  for (const name of fs.readdirSync(path)) {
    const entry = join(path, name);
    const own = fs.lstatSync(folder + entry, { throwIfNoEntry: false });
    if (!own) fs.symlinkSync(HOST + entry, folder + entry);
    else if (own.isDirectory() && entry !== '/var') addHostFiles(folder, entry);
  }
}

/** Makes a container's file system, and gives the words that run a command in it as a plain user. It needs no root. */
export function makeFileSystem({ folder, files, mounts, volumes, hostname, hostsFile }: FileSystem, cwd: string) {
  fs.rmSync(folder, { recursive: true, force: true });
  for (const path of [HOST, '/etc', '/var']) fs.mkdirSync(folder + path, { recursive: true });
  for (const [path, source] of Object.entries(files)) addImageFiles(source, folder + path);
  fs.symlinkSync(HOST + hostsFile, `${folder}/etc/hosts`);
  // No name is ever asked of a DNS server.
  fs.writeFileSync(`${folder}/etc/nsswitch.conf`, 'passwd: files\ngroup: files\nhosts: files\n');

  const steps = [
    ['hostname', hostname],
    ['mount', '--rbind', '/', folder + HOST],
  ];
  for (const { mountPath, readOnly } of mounts.toSorted((a, b) => a.mountPath.length - b.mountPath.length)) {
    const [source, target] = [volumes + mountPath, folder + mountPath];
    const isFolder = fs.statSync(source).isDirectory();
    fs.mkdirSync(isFolder ? target : dirname(target), { recursive: true });
    if (!isFolder) fs.writeFileSync(target, '');
    steps.push(['mount', '--no-mtab', '--bind', ...(readOnly ? ['--read-only'] : []), source, target]);
  }
  addHostFiles(folder, '/');
  steps.push(['exec', 'unshare', `--map-user=${NOBODY}`, `--map-group=${NOBODY}`, `--root=${folder}`, `--wd=${cwd}`]);
  const script = `${steps.map((words) => words.map(quoted).join(' ')).join(' && ')} -- "$@"`;
  return ['unshare', '--map-root-user', '--mount', '--uts', 'sh', '-c', script, 'sh'];
}
