import type { Table } from './table.ts';

/** Tables may share a connection if this and their gate are the same. */
export function destinationOf({ source }: Table): string {
  // Every field but those that choose rows may decide where a connection leads, or how safe it is.
  return JSON.stringify({ ...source, table: undefined, query: undefined, where: undefined });
}
