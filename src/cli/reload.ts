import type { Command } from 'commander';
import { Problem } from '../base/problem.ts';
import { formatInstant, parseDuration } from '../base/units.ts';
import { againstForce, type Hold, mayRoll } from '../roll/gate.ts';
import { readWanted } from '../roll/specs.ts';
import type { Status } from '../roll/status.ts';
import type { Calendar } from '../table/calendar.ts';
import { PIN, RELOAD_ACCEPT, RELOAD_FORCE, RELOAD_REQUESTED_AT } from '../table/schema.ts';
import { hasSnapshot } from '../table/table.ts';
import { Cluster, type ClusterTable } from './cluster/cluster.ts';
import { pinnedLine, podsDone, requestProgress } from './show/progress.ts';
import { jsonText, print, toned } from './show/terminal.ts';
import { counted, when } from './show/words.ts';
import { type WaitFlags, waitForRoll, withWaitFlags } from './wait.ts';

interface Flags extends WaitFlags {
  force?: boolean;
  accept?: boolean;
}

export function define(command: Command): void {
  command
    .argument('<table>', "the table's name")
    .option('--force', 'roll now, whatever windows and suspend say, unless a calendar forbids it')
    .option('--accept', 'let this one scan pass the guards on its size');
  withWaitFlags(command).addHelpText('after', '\nExample:\n  dimtable reload products --wait -n shop').action(run);
}

async function run(name: string, flags: Flags): Promise<void> {
  const cluster = new Cluster(flags);
  const table = await cluster.table(name);
  const { invalid } = readWanted(table);
  if (invalid && !table.status?.activeSpec) throw new Problem('InvalidSpec', `${name} cannot be loaded: ${invalid}`);
  const request = new Date().toISOString();
  const annotations = {
    [RELOAD_REQUESTED_AT]: request,
    [RELOAD_FORCE]: flags.force ? request : null,
    [RELOAD_ACCEPT]: flags.accept ? request : null,
  };
  await cluster.patch(name, { metadata: { annotations } });
  if (flags.wait) reportEnd(await follow(cluster, table, request, flags), table.status, request, flags);
  else reportRequest(table, (await cluster.calendars())(table).calendars, request, flags);
}

/** The operator has not seen the request yet, so the hold is worked out here, by the operator's rule. */
function reportRequest(object: ClusterTable, calendars: Calendar[], request: string, flags: Flags): void {
  const { metadata, status } = object;
  const { name } = metadata;
  const now = Date.parse(request);
  const { table, blacklist } = readWanted(object);
  const pin = table && hasSnapshot(table) ? metadata.annotations?.[PIN] : undefined;
  const expected = parseDuration(status?.lastReloadDuration ?? '') ?? 0;
  const holds = table && table.mode !== 'none' && !pin && { blacklist, calendars, suspend: table.spec.reload.suspend };
  const gate = holds ? mayRoll(flags.force ? againstForce(holds) : holds, expected, now) : undefined;
  const hold = gate?.go === false ? gate : undefined;
  if (flags.output === 'json') {
    const heldUntil = hold?.until && formatInstant(hold.until);
    console.log(jsonText({ table: name, request, state: hold || pin ? 'held' : 'requested', heldUntil, pin }));
  } else if (pin) print([[`${name}: reload requested, and `, ...pinnedLine(name)]]);
  else if (hold) {
    const advice = hold.calendar?.allowForce === false ? 'It allows no --force.' : '--force overrides that.';
    print([[`${name}: reload requested, and `, toned('yellow', heldWords(hold, now)), `. ${advice}`]]);
  } else print([`${name}: reload requested`]);
}

function heldWords({ until, calendar }: Hold, now: number): string {
  const end = until === undefined ? `${calendar ? 'its ' : 'reload.'}suspend is unset` : when(until, now);
  return `held ${calendar ? `by the calendar ${calendar.name} ` : ''}until ${end}`;
}

function follow(cluster: Cluster, asked: ClusterTable, request: string, flags: Flags): Promise<ClusterTable> {
  // The operator answers only the newest request, and that roll reads the source later than this one would.
  const requests = new Set<string | undefined>([request]);
  return waitForRoll(cluster, asked, flags.timeout, ({ metadata: { name, annotations }, status }) => {
    requests.add(annotations?.[RELOAD_REQUESTED_AT] ?? request);
    const open = [status, ...(status?.cohorts ?? [])].filter((each) => !requests.has(each?.lastHandledReloadAt));
    if (open.length === 0) return undefined;
    if (annotations?.[PIN] && status?.policy === 'ALL') return pinnedLine(name);
    return open[0] === status ? requestProgress(status, requests, flags.force) : ['reloading pods on an older spec'];
  });
}

/** `before` is the status from before the request. */
function reportEnd(
  { metadata: { name }, status }: ClusterTable,
  before: Status | undefined,
  request: string,
  flags: Flags,
): void {
  const { failures = [], cohorts = [], pods, rows } = status ?? {};
  const { current = 0, ready = 0, total = 0, frozen = 0 } = pods ?? {};
  const inCohorts = cohorts.reduce((sum, cohort) => sum + cohort.pods, 0);
  const rolled = current > 0 || status?.lastReloadTime !== before?.lastReloadTime;
  // While no pod can try a new spec, those on the active one reload, and none of them counts as current.
  const reloaded = (current || (rolled ? Math.max(0, ready - inCohorts - frozen) : 0)) + inCohorts;
  const failure = [...cohorts.flatMap((cohort) => cohort.failures ?? []), ...failures].at(-1)?.message;
  const why = status?.conditions?.find(({ type, status }) => type === 'UpToDate' && status === 'False')?.message;
  // The operator's keeper is in no count of pods.
  const keeperAlone = rolled && total === 0;
  const idle =
    reloaded === 0 && !keeperAlone
      ? `no pod was reloaded: ${(total > 0 && why) || 'no started pod has the table'}`
      : undefined;
  const error = failure ?? idle;
  if (flags.output === 'json') {
    console.log(jsonText({ table: name, request, state: error ? 'failed' : 'done', pods, rows, error }));
  }
  if (failure) throw new Problem('NotLoaded', `the reload failed, and pods keep what they have: ${failure}`, name);
  if (idle) throw new Problem('NotLoaded', idle, name);
  if (flags.output === 'json') return;
  const verdict = toned(current < total ? 'yellow' : 'green', `reloaded ${podsDone(reloaded, total)}`);
  const { lastReloadDuration: took, rows: count } = (rolled ? status : cohorts[0]) ?? {};
  print([
    [`${name}: `, verdict, took ? ` in ${took}` : '', count === undefined ? '' : `, ${counted(count, 'row')}`],
    ...(reloaded > current ? [`${counted(reloaded - current, 'pod')} reloaded with an older spec`] : []),
    ...(current < total ? [`"dimtable status ${name}" shows the pods that are not current`] : []),
  ]);
}
