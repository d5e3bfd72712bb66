import { formatDuration, formatSize, type Millis, SECOND } from '../../base/units.ts';

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}

/** A duration's two largest units, as in `2h5m`. */
export function roughly(duration: Millis): string {
  const rounded = duration < SECOND ? Math.max(0, duration) : Math.round(duration / SECOND) * SECOND;
  return /^(\d+[a-z]+){1,2}/.exec(formatDuration(rounded))?.[0] ?? '';
}

/** An instant and how far off it is, as in `2026-11-11T00:00:00Z (in 2h5m)`. */
export function when(instant: string | Millis, now: Millis): string {
  const at = new Date(instant);
  const distance = roughly(Math.abs(at.getTime() - now));
  return `${toSeconds(instant)} (${at.getTime() > now ? `in ${distance}` : `${distance} ago`})`;
}

export function size(bytes: number): string {
  return bytes < 1024 ? counted(bytes, 'byte') : formatSize(bytes);
}

interface Served {
  asOf: string | Millis;
  servedFrom?: string | Millis;
  servedUntil?: string | Millis;
}

/** When an earlier version answered lookups. One that an earlier release kept has only the time of its rows. */
export function inService({ asOf, servedFrom, servedUntil }: Served, now: Millis): string {
  if (servedUntil === undefined) return `as of ${when(asOf, now)}`;
  return `in service ${servedFrom === undefined ? '' : `from ${toSeconds(servedFrom)} `}until ${when(servedUntil, now)}`;
}

function toSeconds(instant: string | Millis): string {
  return `${new Date(instant).toISOString().slice(0, 19)}Z`;
}
