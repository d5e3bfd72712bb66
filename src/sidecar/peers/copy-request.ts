// The line by which a peer asks for a copy: `TABLE`, `TABLE/ID` for an earlier version, or `TABLE?N:BITS` for some of N shares
// of the version in service. BITS is hexadecimal, and has a bit for each share.
import type { Shares } from '../../snapshot/snapshot.ts';
import { MAX_SHARES } from '../../table/key.ts';

export const MAX_REQUEST_BYTES: number = 512 + MAX_SHARES / 4;

export interface CopyRequest {
  table: string;
  earlier?: string;
  shares?: Shares;
}

export function formatCopyRequest({ table, earlier, shares }: CopyRequest): string {
  if (!shares) return earlier === undefined ? table : `${table}/${earlier}`;
  const bits = shares.held.reduce((all, share) => all | (1n << BigInt(share)), 0n);
  return `${table}?${shares.of}:${bits.toString(16)}`;
}

/** Undefined if the line is no such request. */
export function parseCopyRequest(line: string): CopyRequest | undefined {
  const [, table, earlier, of, bits] = /^([^/?]+)(?:\/(.+)|\?([1-9]\d{0,9}):([0-9a-f]+))?$/.exec(line) ?? [];
  if (table === undefined || of === undefined) return table === undefined ? undefined : { table, earlier };
  const held = [...BigInt(`0x${bits}`).toString(2)].reverse().flatMap((bit, share) => (bit === '1' ? share : []));
  return { table, shares: { of: Number(of), held } };
}
