import type { Millis } from '../../../base/units.ts';

/** A time as the canonical text of a TIMESTAMP, in the column's own zone. Such texts sort as their times do. */
export type Stamp = string;

/** The result has whole seconds. */
export function shifted(stamp: Stamp, by: Millis): Stamp {
  const time = new Date(Date.parse(`${stamp.slice(0, 19).replace(' ', 'T')}Z`) + by);
  return time.toISOString().slice(0, 19).replace('T', ' ');
}

export function earliest(stamp: Stamp, other: Stamp = stamp): Stamp {
  return other < stamp ? other : stamp;
}

export function latest(stamp: Stamp, other: Stamp = stamp): Stamp {
  return other > stamp ? other : stamp;
}
