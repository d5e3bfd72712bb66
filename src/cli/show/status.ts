import { formatInstant, type Millis, SECOND } from '../../base/units.ts';
import { tracksOf } from '../../migrations/status.ts';
import type { AnyReport, Report, TableReport } from '../../protocol/report.ts';
import { readSpec } from '../../roll/specs.ts';
import { hasOtherRows } from '../../roll/standing.ts';
import type { Progress, Status } from '../../roll/status.ts';
import { drifts } from '../../table/drift.ts';
import { PIN } from '../../table/schema.ts';
import type { ClusterTable } from '../cluster/cluster.ts';
import { columns, heading, type Line, type Piece, type Tone, toned } from './terminal.ts';
import { counted, inService, roughly, size, when } from './words.ts';

/** A pod's report, or why it gave none. A pod that has not started has neither. */
export interface PodPoll {
  name: string;
  keeper?: boolean;
  report?: Report;
  /** All that is understood of a sidecar of another protocol, which has no `report`. */
  answer?: AnyReport;
  error?: string;
}

export interface PodStatus {
  name: string;
  keeper?: boolean;
  state: keyof typeof TONES;
  /** The roll that the pod serves, as Events name it. */
  version?: number;
  snapshot?: string;
  loadedAt?: string;
  /** Since its scan began, or since a probe or a change feed last confirmed it. */
  ageSeconds?: number;
  rows?: number;
  bytes?: number;
  /** Of a partitioned table: how many shares it holds, and of how many. */
  shares?: { held: number; of: number };
  sidecarVersion?: string;
  error?: string;
}

export interface TableStatus {
  /** Absent if the table was asked of a sidecar, by its URL. */
  namespace?: string;
  name: string;
  pin?: string;
  partitioned?: boolean;
  ageSeconds?: number;
  status: Omit<Status, 'activeSpec' | 'tracks'>;
  pods: PodStatus[];
}

const TONES = {
  current: 'green',
  serving: 'green',
  behind: 'yellow',
  'old-spec': 'yellow',
  'older-sidecar': 'yellow',
  frozen: 'red',
  diverged: 'yellow',
  waiting: 'yellow',
  loading: 'cyan',
  starting: 'dim',
  failing: 'red',
  unreachable: 'red',
} satisfies Record<string, Tone>;

export function tableStatus(table: ClusterTable, pods: PodPoll[], now: Millis): TableStatus {
  const { namespace, name, annotations } = table.metadata;
  const { activeSpec: _, tracks: __, ...status }: Status = table.status ?? { observedGeneration: -1 };
  const { table: active } = readSpec(name, table.status?.activeSpec);
  // The age of rows that drift counts from their scan, however small their lag is.
  const drifting = active?.reload.follow !== undefined && drifts(active);
  const partitioned = active?.mode === 'partitioned' || undefined;
  const ageSeconds = status.follow && !drifting ? undefined : secondsSince([status.asOf, status.verifiedAt], now);
  const pin = annotations?.[PIN];
  return {
    namespace,
    name,
    pin,
    partitioned,
    ageSeconds,
    status,
    pods: pods.map((pod) => podStatus(table, drifting, pod, now)),
  };
}

export function tableReport({ report }: Pick<PodPoll, 'report'>, table: string): TableReport {
  return new Map(Object.entries(report?.tables ?? {})).get(table) ?? {};
}

function secondsSince(instants: (string | Millis | undefined)[], now: Millis): number | undefined {
  const known = instants.flatMap((instant) => (instant === undefined ? [] : new Date(instant).getTime()));
  return known.length > 0 ? Math.max(0, now - Math.max(...known)) / SECOND : undefined;
}

function podStatus(
  table: ClusterTable,
  drifting: boolean,
  { name, keeper, report, answer, error }: PodPoll,
  now: Millis,
): PodStatus {
  if (answer && !report) {
    const version = answer.tables[table.metadata.name]?.serving?.roll;
    return { name, keeper, state: 'older-sidecar', version, sidecarVersion: answer.version };
  }
  if (!report) return { name, keeper, state: error ? 'unreachable' : 'starting', error };
  const own = tableReport({ report }, table.metadata.name);
  const { serving, task } = own;
  const scannedAt = serving?.asOf ?? serving?.loadedAt;
  return {
    name,
    keeper,
    state: stateOf(table, own),
    version: serving?.roll,
    snapshot: serving?.version ?? serving?.snapshot,
    loadedAt: serving && formatInstant(serving.loadedAt),
    ageSeconds: drifting
      ? secondsSince([scannedAt], now)
      : (own.follow?.lagSeconds ?? secondsSince([scannedAt, serving?.verifiedAt], now)),
    rows: serving?.rows,
    bytes: serving?.bytes,
    shares: serving?.shares,
    sidecarVersion: report.version,
    error:
      (own.error ?? own.follow?.error ?? (task?.state === 'failed' ? task.error : undefined))?.message ?? task?.waiting,
  };
}

/** `current` means what it means in the status's count: the newest spec, and the accepted roll's rows. */
function stateOf(
  { metadata, spec, status }: ClusterTable,
  { serving, task, error, follow, claimedAt }: TableReport,
): PodStatus['state'] {
  if (task?.state === 'running') return task.waiting ? 'waiting' : 'loading';
  if (error || (!serving && task?.state === 'failed')) return 'failing';
  if (!serving || claimedAt !== undefined) return 'loading';
  if (spec === undefined) return 'serving';
  if (serving.uid !== metadata.uid) return 'behind';
  const wanted = readSpec(metadata.name, spec).table ?? readSpec(metadata.name, status?.activeSpec).table;
  const track = tracksOf(status).find(({ key }) => key === serving.key);
  if (serving.specHash !== wanted?.specHash) return !track && status?.pods?.frozen ? 'frozen' : 'old-spec';
  const { roll = 0 } = track?.accepted ?? {};
  if (serving.roll < roll) return 'behind';
  return serving.roll === roll && hasOtherRows({ serving, follow }, track?.accepted) ? 'diverged' : 'current';
}

export function statusLines(table: TableStatus, now: Millis, withNamespace: boolean): Line[] {
  const { namespace, name, status, pods } = table;
  const ready = status.conditions?.find(({ type }) => type === 'Ready');
  const verdict = ready?.status === 'True' ? toned('green', 'Ready') : toned('red', `Not ready (${ready?.reason})`);
  const title = toned('bold', withNamespace ? `${namespace}/${name}` : name);
  const partitioned = table.partitioned || pods.some(({ shares }) => shares);
  const podRow = (pod: PodStatus): Piece[] => [
    ...podCells(pod),
    pod.rows?.toLocaleString('en-US') ?? '-',
    ...(partitioned ? shareCells(pod) : []),
    pod.sidecarVersion ?? '-',
    toned('red', pod.error ?? ''),
  ];
  const names = [
    'POD',
    'STATE',
    'VERSION',
    'AGE',
    'ROWS',
    ...(partitioned ? ['SIZE', 'SHARES'] : []),
    'SIDECAR',
    'ERROR',
  ];
  const unseen =
    namespace === undefined ? "Only its cluster has the table's status" : 'The operator has not seen it yet';
  return [
    [title, '  ', ready ? verdict : toned('yellow', unseen)],
    ...columns(facts(table, now), '  '),
    ...(pods.length > 0 ? ['', ...columns([heading(names), ...pods.map(podRow)], '  ')] : []),
  ];
}

/** The columns POD, STATE, VERSION and AGE. A pod that no roll has reached has no version to name. */
export function podCells({ name, keeper, state, snapshot, version, ageSeconds }: PodStatus): Piece[] {
  return [
    keeper ? `${name} (keeper)` : name,
    toned(TONES[state], state),
    String(snapshot ?? (version || '-')),
    ageSeconds === undefined ? '-' : roughly(ageSeconds * SECOND),
  ];
}

function shareCells({ bytes, shares }: PodStatus): Piece[] {
  if (shares?.held) return [size(bytes ?? 0), `${shares.held} of ${shares.of}`];
  return !shares && bytes !== undefined ? [size(bytes), 'all'] : ['-', '-'];
}

type Fact = [label: string, value: Piece | undefined];

function facts({ status, pin, partitioned, ageSeconds }: TableStatus, now: Millis): Piece[][] {
  const { source, policy, revision, pods, roll, asOf, verifiedAt, follow, snapshots = [], cohorts = [] } = status;
  const took = status.lastReloadDuration ? `, took ${status.lastReloadDuration}` : '';
  const confirmed = asOf && verifiedAt && Date.parse(verifiedAt) > Date.parse(asOf);
  const since = confirmed ? `scanned ${asOf}, confirmed ${verifiedAt}` : `scanned ${asOf}`;
  const all: Fact[] = [
    [
      'Table',
      source &&
        [source, policy, revision && `revision ${revision}`, (partitioned ? sizeOfShares : sizeOf)(status)]
          .filter(Boolean)
          .join(', '),
    ],
    ['Pods', pods && (pods.total === 0 ? 'none' : `${pods.ready} of ${pods.total} ready, ${pods.current} current`)],
    ['Age', ageSeconds === undefined ? undefined : `${roughly(ageSeconds * SECOND)} (${since})`],
    [
      'Changes',
      follow?.state &&
        follow.lead &&
        `${follow.state}, led by ${follow.lead}; no pod lags by more than ${follow.lagSeconds}s`,
    ],
    ['Scans', follow?.scanEvery && `every ${follow.scanEvery}, for the changes that following does not bring`],
    ['Last reload', status.lastReloadTime && when(status.lastReloadTime, now) + took],
    ['Next reload', status.nextReloadTime && when(status.nextReloadTime, now)],
    ['Rolling', roll && `${roll.id} (${roll.reason}), since ${when(roll.startedAt, now)}`],
    ['In service', status.servedFrom && `${status.accepted?.snapshot}, since ${when(status.servedFrom, now)}`],
    ['Pinned to', pin && toned('yellow', pin)],
    ...snapshots.map((each, i): Fact => {
      const notes = [each.changed && 'with the changes up to then', each.rolledBack && 'rolled back'];
      return [
        i === 0 ? 'History' : '',
        [each.id, sizeOf(each), inService(each, now), ...notes].filter(Boolean).join(', '),
      ];
    }),
    ...cohorts.map(({ pods, lastReloadTime }, i): Fact => {
      const reloaded = lastReloadTime ? `, reloaded ${when(lastReloadTime, now)}` : '';
      return [i === 0 ? 'Older specs' : '', `${counted(pods, 'pod')}${reloaded}`];
    }),
    ...conditionFacts(status),
  ];
  return all.flatMap(([label, value]) => (value ? [[toned('dim', label), value]] : []));
}

function sizeOf({ rows, bytes }: Progress): string | undefined {
  return rows === undefined ? undefined : counted(rows, 'row') + (bytes ? ` in ${size(bytes)}` : '');
}

function sizeOfShares({ rows, bytes }: Progress): string {
  const all = rows === undefined ? '' : `${counted(rows, 'row')} in all shares, `;
  return `partitioned, ${all}and ${bytes === undefined ? 'no pod has claimed a share' : `at most ${size(bytes)} in one pod`}`;
}

/** The conditions that need a word, each message once. */
function conditionFacts({ conditions = [] }: TableStatus['status']): Fact[] {
  const upToDate = conditions.find(({ type }) => type === 'UpToDate');
  const notable = conditions.flatMap(({ type, status, reason, message }): [string, Tone, string][] => {
    const holds = status === 'True';
    // UpToDate says the same of pods that must be replaced, and more.
    if (type === 'Ready' && !['Serving', 'NoPods'].includes(reason) && !(holds && reason === upToDate?.reason))
      return [['Why', holds ? 'yellow' : 'red', message]];
    if (type === 'Held' && holds) return [['Held', 'yellow', message]];
    if (type === 'Kept') return [['Keeper', ['Keeping', 'Resting'].includes(reason) ? 'dim' : 'yellow', message]];
    if (type === 'Verified' && !holds) return [['Not verified', 'yellow', message]];
    return type === 'UpToDate' && !holds && reason !== 'Rolling' ? [['Not up to date', 'yellow', message]] : [];
  });
  return notable
    .filter(([, , message], i) => notable.findIndex((other) => other[2] === message) === i)
    .map(([label, tone, message]) => [label, toned(tone, message)]);
}
