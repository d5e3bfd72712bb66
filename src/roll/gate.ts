import { formatInstant, type Millis } from '../base/units.ts';
import type { Calendar } from '../table/calendar.ts';
import { type Blacklist, nextWindow, type Window } from '../table/windows/blacklist.ts';

/** Everything that can hold a table's rolls. */
export interface Holds {
  blacklist: Blacklist;
  suspend: boolean;
  pinned?: boolean;
  calendars?: readonly Calendar[];
}

/** An open gate says when it closes; a closed one, when it opens, and which calendar closed it. */
export type Gate = { go: true; until?: Millis } | Hold;
export type Hold = {
  go: false;
  reason: 'Blacklisted' | 'Suspended' | 'Pinned' | 'PutOff';
  until?: Millis;
  calendar?: Calendar;
};

/** Calendars can leave no gap between them. Past so many windows in a row, the gate is asked again at that time. */
const MAX_JOINED_WINDOWS = 32;

// A plan asks for the same window several times, and the search costs more than the rest of a small table's plan.
const lastFound = new WeakMap<Blacklist, { askedAt: Millis; window: Window }>();

function knownWindow(blacklist: Blacklist, instant: Millis): Window | undefined {
  const last = lastFound.get(blacklist);
  if (last && last.askedAt <= instant && instant < last.window.end) return last.window;
  const window = nextWindow(blacklist, instant);
  if (window) lastFound.set(blacklist, { askedAt: instant, window });
  return window;
}

/** May work that takes `expected` start now? */
export function mayRoll({ blacklist, suspend, pinned, calendars = [] }: Holds, expected: Millis, now: Millis): Gate {
  if (pinned) return { go: false, reason: 'Pinned' };
  const suspending = calendars.find((calendar) => calendar.suspend);
  if (suspend || suspending) return { go: false, reason: 'Suspended', calendar: suspending };
  const windowsFrom = (instant: Millis) =>
    [...calendars, undefined].flatMap((calendar) => {
      const window = knownWindow(calendar?.blacklist ?? blacklist, instant);
      return window ? { start: Math.max(window.start, instant), end: window.end, calendar } : [];
    });
  const [first] = windowsFrom(now).sort((a, b) => a.start - b.start);
  if (!first || now + expected < first.start) return { go: true, until: first?.start };
  let until = first.end;
  for (let joined = 0; calendars.length > 0 && joined < MAX_JOINED_WINDOWS; joined++) {
    const next = windowsFrom(until).find(({ start }) => start === until);
    if (!next) break;
    until = next.end;
  }
  return { go: false, reason: now < first.start ? 'PutOff' : 'Blacklisted', until, calendar: first.calendar };
}

/** What still holds a forced reload. */
export function againstForce({ blacklist, pinned, calendars = [] }: Holds): Holds {
  return {
    blacklist: { ...blacklist, dated: [], recurring: [] },
    suspend: false,
    pinned,
    calendars: calendars.filter(({ allowForce }) => !allowForce),
  };
}

/** For the condition `Held`. `subject` is what waits. */
export function holdMessage({ reason, until, calendar }: Hold, subject = 'A roll'): string {
  if (reason === 'Pinned') return `${subject} waits until the pin is removed, which dimtable resume does`;
  const named = calendar?.name ? `the ReloadCalendar ${calendar.name}` : 'the ReloadCalendars';
  if (calendar?.invalid) return `${subject} waits until ${named} can be read: ${calendar.invalid}`;
  if (until === undefined)
    return `${subject} waits until ${calendar ? `suspend is unset in ${named}` : 'reload.suspend is unset'}`;
  const window = `a window ${calendar ? `of ${named} ` : ''}that ends at ${formatInstant(until)}`;
  return reason === 'PutOff' ? `${subject} is put off: it would run into ${window}` : `${subject} waits for ${window}`;
}

/** The end of a hold that has no time, in words. */
export function untilWhen({ reason }: Hold): string {
  return reason === 'Pinned' ? 'when the pin is removed' : 'when reloads are no longer suspended';
}
