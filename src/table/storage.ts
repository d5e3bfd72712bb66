import type { FieldError } from './field-error.ts';

/** Where a pod holds an ALL table's rows and their index. */
export const STORAGES = ['Memory', 'Disk'] as const;
export type Storage = (typeof STORAGES)[number];

/** The parts of a table that decide where it may be held. */
interface Stored {
  cache: { policy: string; partitioned: boolean; storage: Storage; maxDisk?: number };
}

/** Paths start inside the spec. */
export function storageErrors({ cache: { policy, partitioned, storage, maxDisk } }: Stored): FieldError[] {
  const error = (field: string, message: string): FieldError[] => [{ path: ['cache', field], message }];
  if (storage === 'Disk' && policy !== 'ALL') return error('storage', 'Disk is for the policy ALL');
  if (storage === 'Disk' && maxDisk === undefined)
    return error('maxDisk', 'is required with storage: Disk. dimtable check prints the size of the table');
  if (maxDisk !== undefined && storage !== 'Disk' && !partitioned)
    return error('maxDisk', 'is for a table with storage: Disk, or a partitioned one. Set one of them, or remove it');
  return [];
}
