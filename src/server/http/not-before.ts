import { Problem, quote } from '../../base/problem.ts';
import { type Millis, SECOND } from '../../base/units.ts';
import { InvalidValue } from '../../value/invalid-value.ts';
import { convertInstant, convertTimestamp } from '../../value/times.ts';

/** The time in a request's Dimtable-Not-Before headers. `now` is later than any time. */
export function notBeforeOf(values: readonly string[] | undefined): Millis | undefined {
  if (!values) return undefined;
  const [text = ''] = values;
  if (values.length > 1) throw new Problem('BadRequest', 'the header Dimtable-Not-Before is there twice');
  if (text.toLowerCase() === 'now') return Number.POSITIVE_INFINITY;
  // As Java prints a ZonedDateTime, GNU date a fraction, and many programs the zone UTC.
  const plain = text
    .replace(/\[[\w/+:-]+\]$/, '')
    .replace(/,(?=\d)/, '.')
    .replace(/ ?(?:UTC|GMT)$/i, 'Z');
  const leapSecond = /(?<=[ T]\d\d:\d\d):60/i;
  const time = plain.replace(leapSecond, ':59');
  const instant = convertInstant(time);
  if (instant instanceof InvalidValue) throw badTime(text, instant.outOfRange ? instant.why : 'it is no valid time');
  if (!(convertTimestamp(time) instanceof InvalidValue)) throw badTime(text, 'it has no time zone');
  const seconds = Number(`0${instant.slice(19, -1)}`) + Number(leapSecond.test(plain));
  return Date.parse(`${instant.slice(0, 10)}T${instant.slice(11, 19)}Z`) + seconds * SECOND;
}

function badTime(text: string, why: string): Problem {
  const advice = 'Send now, or a time like 2026-01-31T08:00:00.123Z or 2026-01-31T16:00:00+08:00';
  return new Problem('BadRequest', `Dimtable-Not-Before cannot be ${quote(text)}: ${why}. ${advice}`);
}
