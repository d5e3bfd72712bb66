// InnoDB carries out a foreign key's CASCADE or SET NULL by itself, and the log has only the change of the parent row.
import { printable } from '../../../base/problem.ts';
import type { Query } from '../connection.ts';
import { type CatalogTable, type ForeignKey, grantOn, readForeignKeys, readTable } from './catalog.ts';
import { refusal } from './set-up.ts';

/** A table whose changes can reach the followed one through foreign keys. It may be that table itself. */
export interface Ancestor {
  table: CatalogTable;
  /** Whether a delete of one of its rows can. */
  byDelete: boolean;
  /** The columns, in lower case, of which an update can. */
  byUpdateOf: Set<string>;
}

/** `matters` says whether a change of this column of the followed table can change an answer. */
export async function readAncestors(
  followed: CatalogTable,
  matters: (column: string) => boolean,
  query: Query,
): Promise<Ancestor[]> {
  const ancestors = new Map<string, Ancestor>();
  const foreignKeys = new Map<string, ForeignKey[]>();

  async function climb(child: CatalogTable, byDelete: boolean, byUpdateOf: (column: string) => boolean): Promise<void> {
    const keys = foreignKeys.get(child.sql) ?? (await readForeignKeys(child, query));
    foreignKeys.set(child.sql, keys);
    for (const { columns, parent, referenced, onDelete, onUpdate } of keys) {
      const updateMatters = columns.some(byUpdateOf);
      const deletes = onDelete === 'delete' ? byDelete : onDelete === 'update' && updateMatters;
      const updates = onUpdate && updateMatters ? referenced : [];
      if (!deletes && updates.length === 0) continue;

      const id = JSON.stringify(parent);
      const table = ancestors.get(id)?.table ?? (await readTable(parent, query));
      if (!table) {
        const what = `a foreign key of ${child.title} cascades from ${printable(parent.join('.'))}`;
        throw refusal(`${what}, which is missing or hidden from the user`, [grantOn(parent)]);
      }
      const known = ancestors.get(id) ?? { table, byDelete: false, byUpdateOf: new Set() };
      const next = {
        table,
        byDelete: known.byDelete || deletes,
        byUpdateOf: new Set([...known.byUpdateOf, ...updates]),
      };
      if (next.byDelete === known.byDelete && next.byUpdateOf.size === known.byUpdateOf.size) continue;
      ancestors.set(id, next);
      await climb(table, next.byDelete, (column) => next.byUpdateOf.has(column));
    }
  }

  await climb(followed, true, matters);
  return [...ancestors.values()];
}

export function cascadeWarning({ table, byDelete, byUpdateOf }: Ancestor): string {
  const update = byUpdateOf.size > 0 ? [`update of ${printable([...byUpdateOf].join(' or '))}`] : [];
  const changes = [...(byDelete ? ['delete'] : []), ...update].join(' or ');
  return `each ${changes} in ${table.title} costs a scan: a foreign key cascades from there, and the binlog has no rows for that`;
}
