// Names the likely causes of what lookups of one key get. It is pure. docs/operations.md lists the reasons.
import { groupBy } from '../../base/group-by.ts';
import { quote } from '../../base/problem.ts';
import { formatDuration, type Millis } from '../../base/units.ts';
import { tracksOf } from '../../migrations/status.ts';
import { pinOf } from '../../roll/pin.ts';
import { readSpec } from '../../roll/specs.ts';
import type { Condition } from '../../roll/status.ts';
import { drifts } from '../../table/drift.ts';
import type { Selection } from '../../table/kinds/sql.ts';
import type { Table } from '../../table/table.ts';
import type { Track } from '../../table/track.ts';
import { inService, when } from '../show/words.ts';
import { type Evidence, haveSameRows, type PodEvidence } from './evidence.ts';
import { NO_ANSWER } from './inspect.ts';

export interface Cause {
  reason: string;
  message: string;
  /** Absent if it is about the key or the source, and not about some pods. */
  pods?: string[];
}

/** One pod, with the track that it serves and that track's spec, if the table's status has them. */
interface Case extends PodEvidence {
  all: Evidence;
  track?: Track;
  spec?: Table;
  now: Millis;
}

type Check = (pod: Case) => Cause | undefined;

const cause = (reason: string, message: string): Cause => ({ reason, message });

/** The source has answered, and its rows are at fault. */
const KEY_ERRORS = ['BadValue', 'SeveralRows', 'TooManyRows'];

export function causesOf(all: Evidence, now: Millis): Cause[] {
  const ofPods = all.pods.flatMap((pod) => {
    const found = podCauses({ ...pod, ...trackOf(all, pod.report.serving?.key), all, now });
    return found.map((each) => ({ ...each, pod: pod.status.name }));
  });
  const grouped = [...groupBy(ofPods, ({ reason, message }) => reason + message).values()].map((same) => {
    const { reason, message } = same[0] as Cause;
    return { reason, message, pods: same.map(({ pod }) => pod) };
  });
  const causes = [...keyCauses(all), ...grouped, ...earlierCauses(all, now)];
  return causes.length > 0 ? causes : [agreement(all, now)];
}

function trackOf({ table: { metadata, status } }: Evidence, key: string | undefined): Pick<Case, 'track' | 'spec'> {
  const track = tracksOf(status).find((each) => each.key === key);
  return { track, spec: readSpec(metadata.name, track?.spec).table };
}

function conditionOf({ table }: Evidence, type: string): Condition | undefined {
  return table.status?.conditions?.find((condition) => condition.type === type);
}

/** Why the source gives no row. */
function keyCauses(all: Evidence): Cause[] {
  const { found, error, impossible, filtered, similar = [] } = all.source.answer;
  if (impossible) return [cause('KeyOutOfRange', "No row can have this key: it does not fit its column's type.")];
  if (found?.count) return [];
  const { where, query } = (trackOf(all, all.source.track).spec?.source ?? {}) as Selection;
  const causes: Cause[] = [];
  if (error && KEY_ERRORS.includes(error.reason))
    causes.push(cause(error.reason, `The source's rows for this key cannot be served: ${error.message}`));
  else if (error) causes.push(cause('SourceUnread', `The pods cannot be compared with the source: ${error.message}`));
  if (filtered) {
    const condition = where === undefined ? '' : `: ${where.trim().replace(/\s+/g, ' ')}`;
    causes.push(cause('Filter', `The source has a row with this key, but the table's where leaves it out${condition}`));
  }
  if (similar.length > 0 && !all.pods.every(({ answer }) => answer?.found?.count))
    causes.push(spelling(all.key, similar));
  if (causes.length > 0) return causes;
  const unless = query === undefined ? '' : " The table's query may leave it out.";
  return [cause('NotInSource', `The source has no row with this key now.${unless}`)];
}

function spelling(key: string, similar: string[]): Cause {
  const byCase = similar.filter((other) => other.toUpperCase() === key.toUpperCase());
  const [reason, keys, what] =
    byCase.length > 0
      ? ['LetterCase', byCase, 'letter case']
      : ['KeySpelling', similar, 'blanks, leading zeros, accents or letter case'];
  const advice = 'Keys are compared exactly, even if the source does not: spell the key as the table does.';
  return cause(reason, `The table has ${keys.map(quote).join(' and ')}, with a difference only in ${what}. ${advice}`);
}

function podCauses(pod: Case): Cause[] {
  const unusable = noAnswer(pod);
  if (unusable) return [unusable];
  const old = olderSpec(pod);
  // Rows of two specs cannot be compared.
  if (old && pod.report.serving?.key !== pod.all.source.track) return [old];
  const found = mayBeStale(pod) ? whyStale(pod) : [];
  return old ? [old, ...found] : found;
}

const noAnswer: Check = ({ status, answer }) => {
  if (status.state === 'starting') return cause('Starting', 'The sidecar has not started, so the job gets no answer.');
  if (status.state === 'older-sidecar')
    return cause(
      'OlderSidecar',
      'The sidecar is of another release, and is not reloaded. "get --pod" shows its answer.',
    );
  if (!answer || answer.error?.reason === NO_ANSWER)
    return cause(NO_ANSWER, `The answer is not known: ${answer?.error?.message ?? status.error}`);
  return answer.error && cause('LookupFails', `A lookup gets an error, and not a miss: ${answer.error.message}`);
};

const olderSpec: Check = ({ all, report, status }) => {
  const { metadata, spec } = all.table;
  const wanted = readSpec(metadata.name, spec).table;
  if (!wanted || wanted.trackKey === report.serving?.key) return undefined;
  const findings = ['Verified', 'Held', 'UpToDate'].map((type) => conditionOf(all, type));
  const why = findings.find((each) => each?.status === (each?.type === 'Held' ? 'True' : 'False'))?.message;
  const frozen = status.state === 'frozen' ? ', which is no longer reloaded' : '';
  return cause('OlderSpec', `The rows are those of an older spec${frozen}.${why ? ` ${why}` : ''}`);
};

/** If the source cannot be read, a miss may be stale, and nothing shows that rows are. */
function mayBeStale({ answer, all, spec }: Case): boolean {
  if (!answer?.found || answer.impossible) return false;
  // Under Wait, a lookup gets only what following brings.
  if (answer.onMiss === 'Source' || (answer.onMiss === 'Wait' && !(spec && drifts(spec)))) return false;
  const { answer: source } = all.source;
  if (source.found) return haveSameRows(answer, source) === false;
  return answer.found.count === 0 || answer.entry?.expired === true || KEY_ERRORS.includes(source.error?.reason ?? '');
}

/** Every obstacle to newer rows, or else the table's ordinary delay. */
function whyStale(pod: Case): Cause[] {
  const own = cut(pod) ?? lruEntry(pod);
  if (own) return [own];
  const obstacles = [pinned(pod) ?? held(pod), reloadFailed(pod), podBehind(pod), followFailing(pod)];
  const found = obstacles.filter((each) => each !== undefined);
  return found.length > 0 ? found : [notFollowed(pod) ?? lag(pod) ?? notReloaded(pod)];
}

const cut: Check = ({ all, answer }) =>
  all.source.answer.cut && answer?.found?.count === all.source.answer.found?.count
    ? cause('Cut', 'The key has more rows than maxJoinRows, and each read may keep different ones.')
    : undefined;

const lruEntry: Check = ({ answer, spec }) => {
  if (!answer?.entry) return undefined;
  if (answer.entry.expired)
    return cause('StaleIfError', 'The LRU entry has expired, and cache.staleIfError serves it while the source fails.');
  const miss = answer.found?.count === 0;
  const [field, life] = miss ? ['cache.emptyTTL', spec?.cache.emptyTTL] : ['cache.ttl', spec?.cache.ttl];
  const end =
    answer.entry.ageSeconds === undefined ? 'until it is evicted, since there is no cache.ttl' : `for ${field}`;
  const kept = `${end}${life ? ` (${formatDuration(life)})` : ''}. A reload empties the LRU.`;
  return miss
    ? cause('KeptMiss', `The key had no row when it was first looked up, and the LRU keeps that miss ${kept}`)
    : cause('StaleEntry', `The LRU keeps the rows that it once read ${kept}`);
};

const pinned: Check = ({ all }) => {
  const pin = pinOf(all.table);
  return pin === undefined
    ? undefined
    : cause('Pinned', `The table is pinned to ${quote(pin)} until "dimtable resume".`);
};

const held: Check = ({ all, answer }) => {
  const { status, message } = conditionOf(all, 'Held') ?? {};
  if (status === 'True') return cause('Held', `${message}.`);
  if (readSpec(all.table.metadata.name, all.table.spec).table?.spec.reload.suspend)
    return cause('Held', 'reload.suspend holds every reload until "dimtable resume".');
  return answer?.onMiss === 'held'
    ? cause('Held', 'A window, suspend or a pin holds the rows, so cache.onMiss is off.')
    : undefined;
};

const reloadFailed: Check = ({ track, report: { task } }) => {
  const failure = track ? track.failure : task?.error;
  if (!failure) return undefined;
  const [reason, what] =
    failure.reason === 'GuardRefused' ? ['ReloadRefused', 'was refused'] : ['ReloadFailed', 'failed'];
  return cause(reason, `The last reload ${what}, so the rows before it stay: ${failure.message}`);
};

const podBehind: Check = ({ status: { state, error }, track }) => {
  if (state === 'diverged')
    return cause('Diverged', 'The pod scanned by itself or missed changes, and copies again when it can.');
  if (track?.roll || state === 'loading') return cause('Rolling', 'A reload is under way.');
  if (state !== 'behind' && state !== 'waiting') return undefined;
  return cause('PodBehind', `The pod lacks the last reload${error ? `: ${error}` : '.'}`);
};

const followFailing: Check = ({ all, spec, report: { follow } }) => {
  const { reason = '', message } = conditionOf(all, 'UpToDate') ?? {};
  const failing = ['FollowFailing', 'CompactionFailing'].includes(reason) ? message : follow?.error?.message;
  return (follow || spec?.reload.follow) && failing
    ? cause('FollowFailing', `Changes do not arrive: ${failing}`)
    : undefined;
};

/** A change that following cannot bring, however small the lag is. */
const notFollowed: Check = (pod) => {
  const { spec, all } = pod;
  if (!spec?.reload.follow) return undefined;
  const deleted = spec.reload.follow.column !== undefined && all.source.answer.found?.count === 0;
  if (!deleted && !drifts(spec)) return undefined;
  const why = deleted
    ? 'reload.follow.column shows no deleted row'
    : "The table's where or query can change its rows with no write to them, which following does not show";
  return cause('NotFollowed', `${why}, so only a scan brings that. ${nextReload(pod)}`);
};

const lag: Check = ({ report, spec }) => {
  if (!report.follow) return undefined;
  const column = spec?.reload.follow?.column;
  const otherwise = column === undefined ? '' : ` If it stays so, the write did not set ${quote(column)}.`;
  return cause(
    'Lag',
    `The table follows its changes, and this one has yet to arrive. AGE is the pod's lag.${otherwise}`,
  );
};

function notReloaded(pod: Case): Cause {
  const { asOf, verifiedAt } = pod.report.serving ?? {};
  const changed = pod.all.source.answer.found ? 'has changed' : 'may have changed';
  const scan = `The source ${changed} since the scan${asOf === undefined ? '' : ` of ${when(asOf, pod.now)}`}.`;
  const probe =
    verifiedAt && ` reload.probe saw no change at ${when(verifiedAt, pod.now)}: check that it shows this kind.`;
  return cause('NotReloaded', `${scan}${probe || ''} ${nextReload(pod)}`.trim());
}

function nextReload({ all: { table }, now }: Case): string {
  if (!table.status) return '';
  const { nextReloadTime } = table.status;
  return nextReloadTime
    ? `The next reload is at ${when(nextReloadTime, now)}.`
    : 'No reload is due until one is asked for.';
}

/** The newest kept version that would have answered otherwise than the source does now. */
function earlierCauses({ snapshots, source, pods }: Evidence, now: Millis): Cause[] {
  const present = source.answer.found ? source.answer : pods.find(({ answer }) => answer?.found)?.answer;
  const served = new Set(pods.map(({ status }) => status.snapshot));
  const other =
    present &&
    snapshots.find(({ version, answer }) => !served.has(version.id) && haveSameRows(answer, present) === false);
  if (!other) return [];
  const count = other.answer.found?.count;
  const had = count === 0 ? 'no row' : present.found?.count === 0 ? 'a row' : 'other rows';
  const { id, snapshot } = other.version;
  const where = id === snapshot ? `in ${id}` : `after the last change to ${id}`;
  return [cause('EarlierVersion', `The key had ${had} ${where}, ${inService(other.version, now)}.`)];
}

/** What is left to say if every pod has the source's rows, and every kept version too. */
function agreement(all: Evidence, now: Millis): Cause {
  const { servedFrom, follow } = all.table.status ?? {};
  const spec = trackOf(all, all.source.track).spec;
  const lookup = 'Every pod gives what the source has now.';
  if (follow && spec?.cache.onMiss === 'Absent')
    return cause(
      'None',
      `${lookup} A lookup just after the row's commit may have missed it, which cache.onMiss prevents.`,
    );
  const since = servedFrom && !follow ? ` These rows have been in service since ${when(servedFrom, now)}.` : '';
  return cause('None', lookup + since);
}
