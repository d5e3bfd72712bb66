/** A length of time, or an instant since 1970, in milliseconds. */
export type Millis = number;

export const SECOND: Millis = 1000;
export const MINUTE: Millis = 60 * SECOND;
export const HOUR: Millis = 60 * MINUTE;
export const DAY: Millis = 24 * HOUR;
export const MiB: number = 2 ** 20;

const TIME_UNITS: Record<string, Millis> = { d: DAY, h: HOUR, m: MINUTE, s: SECOND, ms: 1 };
const LONGEST: Millis = 36_500 * DAY;

export const DURATION: RegExp = /^([0-9]+(\.[0-9]+)?(ms|s|m|h|d))+$/;

/** `1h30m` in milliseconds. Undefined where the text is no duration from 1 ms to 100 years. */
export function parseDuration(text: string): Millis | undefined {
  if (!DURATION.test(text)) return undefined;
  let total = 0;
  for (const [, amount, unit] of text.matchAll(/([0-9.]+)(ms|s|m|h|d)/g)) {
    total += Number(amount) * (TIME_UNITS[unit as string] as number);
  }
  return total >= 1 && total <= LONGEST ? Math.round(total) : undefined;
}

export function formatDuration(duration: Millis): string {
  let rest = Math.round(duration);
  let text = '';
  for (const [unit, size] of Object.entries(TIME_UNITS)) {
    if (rest >= size) text += `${Math.floor(rest / size)}${unit}`;
    rest %= size;
  }
  return text || '0s';
}

const SIZE_UNITS: Record<string, number> = {
  Ti: 2 ** 40,
  Gi: 2 ** 30,
  Mi: 2 ** 20,
  Ki: 2 ** 10,
  T: 1e12,
  G: 1e9,
  M: 1e6,
  k: 1e3,
};

export const SIZE: RegExp = /^([0-9]+(?:\.[0-9]+)?)(Ki|Mi|Gi|Ti|k|M|G|T)?$/;

/** A Kubernetes quantity such as `128Mi`, in bytes. */
export function parseSize(size: string | number): number | undefined {
  const match = SIZE.exec(String(size));
  if (!match) return undefined;
  const bytes = Math.ceil(Number(match[1]) * (SIZE_UNITS[match[2] ?? ''] ?? 1));
  return Number.isSafeInteger(bytes) ? bytes : undefined;
}

/** Rounded up to a tenth of its unit, so that the text can be used as a limit. */
export function formatSize(bytes: number): string {
  for (const [unit, size] of Object.entries(SIZE_UNITS)) {
    if (unit.endsWith('i') && bytes >= size) return `${Math.ceil((bytes / size) * 10) / 10}${unit}`;
  }
  return String(bytes);
}

/** RFC 3339 in UTC, with a fraction only where there is one. */
export function formatInstant(instant: Millis): string {
  return new Date(instant).toISOString().replace('.000Z', 'Z');
}

export function optionalInstant(instant: Millis | undefined): string | undefined {
  return instant === undefined ? undefined : formatInstant(instant);
}
