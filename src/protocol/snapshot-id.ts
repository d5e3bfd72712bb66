/** A snapshot's id: the roll that scanned it, and the start of the hexadecimal digest of its rows. */
export const SNAPSHOT_ID: RegExp = /^\d{1,16}-[0-9a-f]{1,16}$/;

export function snapshotId(roll: number, digest: string): string {
  return `${roll}-${digest.slice(0, 16)}`;
}

/** Snapshots whose ids have the same digest hold the same rows. */
export function digestOf(id: string): string {
  return id.slice(id.indexOf('-') + 1);
}

/** The roll that scanned the rows. A later scan has a higher one. */
export function rollOf(id: string): number {
  return Number.parseInt(id, 10);
}
