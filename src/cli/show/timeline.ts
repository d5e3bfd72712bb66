import { DAY, MINUTE, type Millis } from '../../base/units.ts';
import type { Window } from '../../table/windows/blacklist.ts';
import { readings, type Zone } from '../../value/zone.ts';
import { type Run, reloadsIn } from '../forecast.ts';
import { columns, type Line, type Piece, toned } from './terminal.ts';
import { counted, roughly } from './words.ts';

export interface Timeline {
  zone: Zone;
  /** The first day's start on the local clock. */
  midnight: Millis;
  days: number;
  from: Millis;
  /** Each with the calendars that have a part in it, and whether it keeps a followed table's changes from its pods. */
  windows: (Window & { calendars: string[]; holdsChanges?: boolean })[];
  runs: Run[];
}

const CELL = 30 * MINUTE;
const MAX_LISTED = 20;
const WEEKDAYS = ['Sun', 'Mon', 'Tue', 'Wed', 'Thu', 'Fri', 'Sat'];
const MARKS = {
  window: toned('yellow', '█'),
  part: toned('yellow', '▒'),
  reload: toned('cyan', '|'),
  free: toned('dim', '·'),
};

export const LEGEND: Line = [
  '  ',
  MARKS.window,
  ' window  ',
  MARKS.part,
  ' partly  ',
  MARKS.reload,
  ' reload  (a mark is 30m)',
];

export function instantOf(zone: Zone, local: Millis): Millis {
  return readings(zone, local)[1];
}

export function timelineLines(timeline: Timeline): Line[] {
  const hours = Array.from({ length: 8 }, (_, i) => String(i * 3).padEnd(6)).join('');
  const days = Array.from({ length: timeline.days }, (_, i) => dayLine(timeline, timeline.midnight + i * DAY));
  return [toned('dim', `${' '.repeat(18)}${hours.trimEnd()}`), ...days, ...windowList(timeline)];
}

function dayLine(timeline: Timeline, midnight: Millis): Line {
  const { zone, runs } = timeline;
  // Where a clock change skips an hour, its cells are empty.
  const edges = Array.from({ length: DAY / CELL + 1 }, (_, i) => instantOf(zone, midnight + i * CELL));
  for (let i = edges.length - 2; i >= 0; i--) edges[i] = Math.min(edges[i] as Millis, edges[i + 1] as Millis);
  const cells = edges.slice(1).map((end, i) => markOf(timeline, edges[i] as Millis, end));
  const { count, first } = reloadsIn(runs, edges[0] as Millis, edges.at(-1) as Millis, 2);
  const times = first.map((at) => clock(zone, at).slice(15, 20));
  return [
    `  ${dayName(midnight)}  `,
    ...cells,
    '  ',
    toned('cyan', count > 2 ? counted(count, 'reload') : times.join(', ')),
  ];
}

function markOf({ from, windows, runs }: Timeline, start: Millis, end: Millis): Piece {
  if (end <= from || end === start) return ' ';
  const window = windows.find((each) => each.end > start && each.start < end);
  if (window) return window.start <= start && window.end >= end ? MARKS.window : MARKS.part;
  return reloadsIn(runs, start, end).count > 0 ? MARKS.reload : MARKS.free;
}

function windowList({ zone, from, windows }: Timeline): Line[] {
  if (windows.length === 0) return [];
  const rows = windows.slice(0, MAX_LISTED).map(({ start, end, calendars, holdsChanges }) => {
    const notes = [
      roughly(end - start),
      ...(start <= from ? ['under way'] : []),
      ...(holdsChanges ? ['changes held'] : []),
      ...calendars.map((name) => `calendar ${name}`),
    ];
    return [`${clock(zone, start)} -> ${clock(zone, end)}`, toned('dim', notes.join(', '))];
  });
  const more = windows.length - rows.length;
  return ['', ...columns(rows, '  '), ...(more > 0 ? [`  and ${counted(more, 'more window')}`] : [])];
}

export function clock(zone: Zone, instant: Millis): string {
  const local = instant + zone(instant);
  return `${dayName(local)} ${new Date(local).toISOString().slice(11, 19).replace(/:00$/, '')}`;
}

function dayName(local: Millis): string {
  const date = new Date(local);
  return `${WEEKDAYS[date.getUTCDay()]} ${date.toISOString().slice(0, 10)}`;
}
