import type { TableData } from '../snapshot/table-data.ts';
import { type Manifest, needsLog } from './manifest.ts';

export function mappingOf(data: TableData): Manifest['mapping'] {
  const { mode, columns, key } = data.table;
  const { keysOverLimit, mayBeCut } = data.snapshot?.header ?? {};
  // Only the sidecar knows which keys must fail.
  if (mode !== 'replicated' || needsLog(data) || keysOverLimit || mayBeCut) return undefined;
  return {
    columns: columns.map(({ name }) => name),
    key: key.map(({ name }) => name),
    // A part of a fixed-width row key is cut before it is compared.
    keyTypes: key.map(({ type, length }) => (length === undefined ? type.kind : 'CUT')),
    keyScales: key.map(({ type }) => (type.kind === 'DECIMAL' ? type.scale : 0)),
  };
}
