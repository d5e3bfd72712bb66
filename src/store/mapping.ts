import { mostRows } from '../snapshot/snapshot.ts';
import type { TableData } from '../snapshot/table-data.ts';
import type { Manifest } from './manifest.ts';

/** What a job must know to answer from a version's files. Undefined if the version has no rows. */
export function mappingOf({ table, snapshot }: TableData): Manifest['mapping'] {
  if (!snapshot) return undefined;
  const { columns, key } = table;
  return {
    columns: columns.map(({ name }) => name),
    key: key.map(({ name }) => name),
    // A part of a fixed-width row key is cut before it is compared.
    keyTypes: key.map(({ type, length }) => (length === undefined ? type.kind : 'CUT')),
    keyScales: key.map(({ type }) => (type.kind === 'DECIMAL' ? type.scale : 0)),
    mostRows: mostRows(table, snapshot.header),
  };
}
