// What a test sees of a table's folder.
import { closeSync, existsSync, globSync, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { decodeFrame } from '../../src/store/frame.ts';
import type { Manifest } from '../../src/store/manifest.ts';

interface Pod {
  dataFile(name: string): string;
}

/** Undefined if there is none. */
export function manifestOf(pod: Pod, table: string): Manifest | undefined {
  const path = pod.dataFile(join(table, 'manifest'));
  return existsSync(path) ? (decodeFrame(readFileSync(path)) as Manifest) : undefined;
}

/** The path of a file of the version in service. */
export function currentFile(pod: Pod, table: string, which: 'rows' | 'log' = 'rows'): string {
  return pod.dataFile(join(table, manifestOf(pod, table).current[which]));
}

/** The rows files and logs that the manifest does not name. */
export function strayFiles(pod: Pod, table: string): string[] {
  const { current, history = [] } = manifestOf(pod, table) ?? {};
  const named = [current, ...history].flatMap((version) => [version?.rows, version?.log]);
  return globSync('{rows,log}/*', { cwd: pod.dataFile(table) }).filter((file) => !named.includes(file));
}

/** Overwrites the first byte of this text in a file, in place. */
export function damage(path: string, text: string): void {
  const file = openSync(path, 'r+');
  writeSync(file, 'X', readFileSync(path).indexOf(text));
  closeSync(file);
}
