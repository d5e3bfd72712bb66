// What a load to `storage: Disk` does at its start and its end, whether it scans, copies or compacts.
import { messageOf, Problem } from '../base/problem.ts';
import { formatSize } from '../base/units.ts';
import type { DiskSnapshot, Memory, SnapshotHeader } from '../snapshot/snapshot.ts';
import type { Table } from '../table/table.ts';
import type { NewFile } from './disk.ts';
import { encodeDirectory } from './rows-file.ts';
import { openRows } from './rows-reader.ts';

/** The same table with its rows left in their file, for a version that is only passed on or looked into. */
export function leftOnDisk(table: Table): Table {
  return { ...table, cache: { ...table.cache, storage: 'Disk', maxDisk: undefined } };
}

/** Throws OutOfDisk if a snapshot of this size is more than the table may hold. */
export function checkMaxDisk({ name, cache: { maxDisk } }: Table, bytes: number, rows: number): void {
  if (maxDisk === undefined || bytes <= maxDisk) return;
  const what = `the table does not fit in cache.maxDisk (${formatSize(maxDisk)}): ${rows} rows take ${formatSize(bytes)}`;
  throw new Problem('OutOfDisk', `${what}. Raise maxDisk, or leave out columns`, name);
}

/** Throws OutOfDisk if the sidecar has no data folder. */
export function requireFile<T>(file: T | undefined, table: Table): T {
  if (file === undefined) throw cannotWrite(new Error('the sidecar has no data folder'), table);
  return file;
}

export function cannotWrite(error: unknown, { name }: Table): Problem {
  if (error instanceof Problem) return error;
  const advice = 'A load needs room for its snapshot and a temporary file, beside the old snapshot and the history';
  return new Problem('OutOfDisk', `its rows cannot be written to the disk: ${messageOf(error)}. ${advice}`, name);
}

/** Ends a rows file that has all its parts, and opens it. */
export async function finishOnDisk(
  file: NewFile,
  header: SnapshotHeader,
  table: Table,
  memory: Memory,
): Promise<DiskSnapshot> {
  try {
    file.resume();
    void file.append(encodeDirectory(header));
    await file.end();
    return await openRows(file.path, table.name, memory);
  } catch (error) {
    throw cannotWrite(error, table);
  }
}
