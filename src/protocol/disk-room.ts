// The disk that a table with `storage: Disk` takes of its pod. `storage`, `maxDisk` and `history` reach running pods, and
// the kubelet evicts a pod that passes its ephemeral-storage limit. So such a pod takes an edit only as far as it has room.
import { MiB } from '../base/units.ts';
import { spelled } from '../table/fields.ts';
import type { Spec } from '../table/schema.ts';
import { STORAGES } from '../table/storage.ts';
import { inKeeper, parseTable, type Table } from '../table/table.ts';
import type { Grant } from './grant.ts';

/** A version with its log of changes, which is merged at an eighth of the rows. */
const KEPT_VERSION = 9 / 8;
/** A version that is being built, with the temporary file of its index. */
const NEW_VERSION = 3 / 2;

const versionsOf = ({ reload }: Table): number => (1 + reload.history) * KEPT_VERSION + NEW_VERSION;

/** The most that a Disk table's files take, in bytes. It is 0 for any other table, whose files are bounded by its memory. */
export function diskFor(table: Table): number {
  const { storage, maxDisk = 0 } = table.cache;
  return storage === 'Disk' ? Math.ceil((maxDisk * versionsOf(table)) / MiB) * MiB : 0;
}

const heldBy = ({ keeper }: Grant, table: Table): Table => (keeper ? inKeeper(table) : table);

/** Why the pod cannot hold all that the table's spec allows, if it cannot. */
export function whyTooLittleDisk(grant: Grant | 'any' | undefined, table: Table): string | undefined {
  if (!grant || grant === 'any' || diskFor(heldBy(grant, table)) <= (grant.diskRoom ?? Infinity)) return undefined;
  return 'its ephemeral-storage limit is too low for cache.maxDisk and reload.history';
}

// `plan` runs many times a second, and would parse the same spec for each pod.
const fitted = new WeakMap<Table, Map<string, Table>>();

/**
 * The table as far as the pod has the disk for it. `own` is the pod's present spec for the same rows. A pod that holds
 * them in memory goes on so, and one that holds them on disk gets the `maxDisk` that it has room for.
 */
export function withinDisk(grant: Grant | 'any' | undefined, table: Table, own?: Spec): Table {
  if (!grant || grant === 'any' || !whyTooLittleDisk(grant, table)) return table;
  const withCache = (changes: Partial<Spec['cache']>): Table => {
    const known = fitted.get(table) ?? new Map<string, Table>();
    fitted.set(table, known);
    const id = JSON.stringify(changes);
    if (!known.has(id))
      known.set(id, parseTable(table.name, { ...table.spec, cache: { ...table.spec.cache, ...changes } }));
    return known.get(id) as Table;
  };
  const { storage, maxMemory } = own?.cache ?? table.spec.cache;
  // A partitioned table keeps its maxDisk, which its keeper and `follow` need.
  const maxDisk = table.mode === 'partitioned' ? table.spec.cache.maxDisk : undefined;
  const isInMemory = spelled(storage ?? 'Memory', STORAGES) === 'Memory' && !(grant.keeper && maxDisk);
  if (isInMemory) return withCache({ storage, maxDisk, maxMemory });
  return withCache({ maxDisk: Math.max(MiB, Math.floor((grant.diskRoom ?? 0) / versionsOf(table))) });
}
