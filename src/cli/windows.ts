import { type Command, InvalidArgumentError } from 'commander';
import { Problem } from '../base/problem.ts';
import { DAY, formatDuration, formatInstant, type Millis, parseDuration } from '../base/units.ts';
import type { TableObject } from '../roll/observed.ts';
import { pinOf } from '../roll/pin.ts';
import { readWanted } from '../roll/specs.ts';
import { ttlOf } from '../roll/timed.ts';
import type { Calendar } from '../table/calendar.ts';
import { hasSnapshot, type Table } from '../table/table.ts';
import { merge, nextWindow, type Window } from '../table/windows/blacklist.ts';
import { parseSchedule } from '../table/windows/cron-times.ts';
import { parseZone } from '../value/zone.ts';
import { openCluster } from './cluster/open.ts';
import type { SeenCalendars } from './cluster/shared.ts';
import { loadManifests } from './files.ts';
import { type ClusterFlags, countFlag, filesOption, pickTables, timeZoneOption, withClusterFlags } from './flags.ts';
import { type Cadence, reloadsIn, reloadsUntil, windowsBetween } from './forecast.ts';
import { jsonText, type Line, print, toned } from './show/terminal.ts';
import { clock, instantOf, LEGEND, type Timeline, timelineLines } from './show/timeline.ts';

interface Flags extends ClusterFlags {
  filename?: string[];
  days: number;
  /** A local midnight. */
  from?: Millis;
  timeZone?: string;
}

type Subject = TableObject & SeenCalendars;

interface Forecast extends Timeline, SeenCalendars {
  table: Table;
  timeZone: string;
  to: Millis;
  /** The time between its reloads. */
  ttl?: Millis;
  /** Whether the first reload's time comes from the operator. */
  known: boolean;
  later?: Window;
  pinned: boolean;
}

const MAX_LISTED_RELOADS = 1000;

const EXAMPLE = `
Examples:
  dimtable windows products -n shop
  dimtable windows -f tables.yaml -f calendar.yaml --from 2026-11-09 --days 4`;

export function define(command: Command): void {
  command
    .argument('[table...]', 'only these tables')
    .addOption(filesOption())
    .option('--days <count>', 'the days to show', countFlag(1, 62), 7)
    .option('--from <date>', 'the first day (default: today)', dateFlag)
    .addOption(timeZoneOption("the zone to show (default: the table's, else this machine's)"));
  withClusterFlags(command).addHelpText('after', EXAMPLE).action(run);
}

function dateFlag(text: string): Millis {
  const midnight = Date.parse(`${text}T00:00:00Z`);
  if (midnight >= 0 && formatInstant(midnight).startsWith(`${text}T`)) return midnight;
  throw new InvalidArgumentError('It must be a date like 2026-11-09.');
}

async function run(names: string[], flags: Flags): Promise<void> {
  const now = Date.now();
  const forecasts = (await subjectsOf(names, flags)).map((subject) => forecastOf(subject, flags, now));
  if (flags.output === 'json') console.log(jsonText({ tables: forecasts.map(forecastJson) }));
  else if (forecasts.length === 0) print(['No tables in this namespace.']);
  else print([...forecasts.flatMap((forecast) => [...forecastLines(forecast), '']), LEGEND]);
}

async function subjectsOf(names: string[], flags: Flags): Promise<Subject[]> {
  if (flags.filename) {
    const { tables } = await loadManifests(flags.filename);
    return pickTables(tables, names).map(({ name, table: { spec }, annotations, calendars }) => {
      return { metadata: { name, annotations, uid: '', generation: 1 }, spec, calendars, partial: false };
    });
  }
  const cluster = await openCluster('windows', flags, '. For manifests, add -f FILE');
  const tables = await cluster.tables(names);
  const calendarsOf = await cluster.calendars();
  return tables.map((table) => ({ ...table, ...calendarsOf(table) }));
}

function forecastOf(subject: Subject, flags: Flags, now: Millis): Forecast {
  const {
    metadata: { name },
    status,
    calendars,
    partial,
  } = subject;
  const { table, blacklist, invalid } = readWanted(subject);
  if (!table) throw new Problem('InvalidSpec', invalid, name);
  const timeZone =
    flags.timeZone ?? table.spec.reload.timeZone ?? Intl.DateTimeFormat().resolvedOptions().timeZone ?? 'UTC';
  const zone = parseZone(timeZone);
  const midnight = flags.from ?? Math.floor((now + zone(now)) / DAY) * DAY;
  const from = flags.from === undefined ? now : instantOf(zone, midnight);
  const to = instantOf(zone, midnight + flags.days * DAY);
  const { follow } = table.reload;
  const shared = calendars.map((calendar) => ({ ...calendar, windows: windowsBetween(calendar.blacklist, from, to) }));
  const windows = merge([...windowsBetween(blacklist, from, to), ...shared.flatMap((each) => each.windows)]).map(
    (window) => {
      const parts = shared.filter((each) =>
        each.windows.some(({ start }) => start >= window.start && start < window.end),
      );
      const holdsChanges = follow && (!follow.duringWindows || parts.some(({ allowForce }) => !allowForce));
      return { ...window, calendars: parts.map((calendar) => calendar.name), holdsChanges };
    },
  );
  const next = flags.from === undefined ? status?.nextReloadTime : undefined;
  // The operator also knows of a feed that fails.
  const scanEvery = parseDuration((next && status?.follow?.scanEvery) || '');
  const ttl = hasSnapshot(table) ? (scanEvery ?? ttlOf(table)) : undefined;
  const cadence = cadenceOf(table, ttl, from, next, status?.lastReloadDuration);
  const pinned = hasSnapshot(table) && pinOf(subject) !== undefined;
  const runs = cadence && !pinned && !suspending(calendars) ? reloadsUntil(to, windows, cadence) : [];
  const coming =
    windows.length === 0 ? [{ blacklist }, ...calendars].flatMap((each) => nextWindow(each.blacklist, to) ?? []) : [];
  return {
    table,
    timeZone,
    zone,
    midnight,
    days: flags.days,
    from,
    to,
    windows,
    runs,
    ttl,
    known: Boolean(next),
    later: merge(coming)[0],
    pinned,
    calendars,
    partial,
  };
}

const suspending = (calendars: Calendar[]): Calendar | undefined => calendars.find(({ suspend }) => suspend);

function cadenceOf(
  table: Table,
  ttl: Millis | undefined,
  from: Millis,
  next?: string,
  lastDuration = '',
): Cadence | undefined {
  const { reload } = table.spec;
  const schedule = reload.schedule ? parseSchedule(reload.schedule, reload.timeZone) : undefined;
  const timed = Math.min(from + (ttl ?? Number.POSITIVE_INFINITY), schedule?.(from - 1) ?? Number.POSITIVE_INFINITY);
  const due = next ? Math.max(from, Date.parse(next)) : timed;
  return reload.suspend ? undefined : { due, ttl, schedule, duration: parseDuration(lastDuration) ?? 0 };
}

function forecastLines(forecast: Forecast): Line[] {
  const { table, timeZone, zone, later, calendars, partial } = forecast;
  return [
    [toned('bold', table.name), `  ${summaryOf(forecast)}; times in ${timeZone}`],
    ...(table.reload.follow ? [`  Changes: ${changesOf(forecast)}`] : []),
    ...(calendars.length > 0 ? [`  Calendars: ${calendars.map(({ name }) => name).join(', ')}`] : []),
    ...(partial
      ? [toned('yellow', '  You may not read the calendars or this namespace, so windows may be missing.')]
      : []),
    ...timelineLines(forecast),
    ...(later ? ['', `  The next window starts on ${clock(zone, later.start)}.`] : []),
  ];
}

function summaryOf({ table: { mode, cache, spec }, ttl, known, pinned, calendars }: Forecast): string {
  if (mode === 'none') return 'None: it has no cache, so windows hold nothing';
  if (pinned) return `${cache.policy}, pinned to a snapshot: no reload runs`;
  if (spec.reload.suspend) return `${cache.policy}, suspended: only a forced reload runs`;
  const calendar = suspending(calendars);
  if (calendar)
    return `${cache.policy}, suspended by the ${calendar.invalid ? 'invalid ' : ''}calendar ${calendar.name}`;
  if (mode === 'lru') return 'LRU: windows hold only a requested reload';
  const { schedule, jitter } = spec.reload;
  const every = ttl === undefined ? undefined : `every ${formatDuration(ttl)}`;
  if (!every && !schedule) return 'ALL, with no ttl: it reloads only on request';
  const times = [every, schedule && `at "${schedule}"`].filter(Boolean).join(' and ');
  return `ALL, ${times}${jitter ? `, up to ${jitter} later` : ''}${known || !every ? '' : ' (as if it had just loaded)'}`;
}

function changesOf({ table: { reload, spec }, pinned, calendars }: Forecast): string {
  if (pinned || spec.reload.suspend || suspending(calendars)) return 'not followed meanwhile';
  if (!reload.follow?.duringWindows) return 'followed, except in windows';
  const strict = calendars.filter(({ allowForce }) => !allowForce).map(({ name }) => name);
  return strict.length > 0 ? `followed, except in the windows of ${strict.join(', ')}` : 'followed, in windows too';
}

function forecastJson({ table, timeZone, from, to, windows, runs, calendars }: Forecast): object {
  const { count, first } = reloadsIn(runs, from, to, MAX_LISTED_RELOADS);
  return {
    name: table.name,
    timeZone,
    from: formatInstant(from),
    to: formatInstant(to),
    suspended: table.spec.reload.suspend || suspending(calendars) !== undefined,
    calendars: calendars.map(({ name }) => name),
    windows: windows.map((window) => ({
      start: formatInstant(window.start),
      end: formatInstant(window.end),
      calendars: window.calendars.length > 0 ? window.calendars : undefined,
      holdsChanges: window.holdsChanges,
    })),
    reloadCount: count,
    reloads: first.map(formatInstant),
  };
}
