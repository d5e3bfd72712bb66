import { type Problem, printable, quote } from '../../base/problem.ts';
import { formatDuration, formatSize, type Millis } from '../../base/units.ts';
import { FETCH_MEMORY } from '../../protocol/container.ts';
import { diskFor } from '../../protocol/disk-room.ts';
import type { OnMiss } from '../../table/on-miss.ts';
import { hasSnapshot, inKeeper, type Table } from '../../table/table.ts';
import { formatType } from '../../value/column-type.ts';
import type { Survey } from '../check/survey.ts';
import { LARGE_TABLE, roomFor, whyAllReadsKeys } from '../check/verdict.ts';
import { rowLines } from './rows.ts';
import { columns, type Line, type Piece, toned } from './terminal.ts';
import { counted, size, when } from './words.ts';

export interface Finding {
  table: Table;
  /** The login passed, and the source has the table and its columns. */
  connected?: boolean;
  /** Rows, as JSON. */
  samples: string[];
  misses: string[];
  warnings: string[];
  survey?: Survey;
  /** The end of the window that kept the scan short. */
  heldUntil?: Millis;
  problem?: Problem;
}

const MISSES: Record<OnMiss, string> = {
  Absent: 'a key that a pod lacks is a miss at once, though its row may be on its way; see cache.onMiss',
  Wait: 'a key that a pod lacks waits until the pod has every earlier commit',
  Source: 'a key that a pod lacks is read from the source each time',
};

export function checkLines(finding: Finding): Line[] {
  const { table, connected, samples, misses, problem } = finding;
  const verdict = problem ? toned('red', `Failed (${problem.reason})`) : toned('green', 'OK');
  const title = [toned('bold', table.name), '  ', verdict];
  if (!connected) return [title];
  const names = table.columns.map(({ name }) => name);
  const facts: [string, Piece][] = [
    ['Source', `${table.source.kind}, connected`],
    ...table.columns.map(({ name, type, from }, i): [string, Piece] => {
      const remarks = [from !== name && `from ${from}`, table.key.some(({ index }) => index === i) && 'key'];
      return [i === 0 ? 'Columns' : '', [`${name} ${formatType(type)}`, ...remarks.filter(Boolean)].join(', ')];
    }),
    ...sizeFacts(finding),
    ...(problem ? [] : freshnessFacts(table)),
    ...finding.warnings.map((warning): [string, Piece] => ['Warning', toned('yellow', warning)]),
  ];
  return [
    title,
    ...columns(
      facts.map(([label, value]) => [toned('dim', label), value]),
      '  ',
    ),
    ...(samples.length > 0 ? ['', ...rowLines(names, samples, '  ')] : []),
    ...misses.map((key) => toned('yellow', `  no row has the key ${quote(key)}`)),
  ];
}

function freshnessFacts({ reload: { follow }, cache: { onMiss } }: Table): [string, Piece][] {
  if (!follow) return onMiss === 'Absent' ? [] : [['Misses', MISSES[onMiss]]];
  const { column, publication, every } = follow;
  if (column !== undefined) return [['Follows', `the column ${quote(column)}, every ${formatDuration(every)}`]];
  return [
    ['Follows', publication === undefined ? 'the binlog' : `the publication ${quote(publication)}`],
    ['Misses', MISSES[onMiss]],
  ];
}

function sizeFacts({ table, survey, heldUntil }: Finding): [string, Piece][] {
  if (!survey) return [];
  const { rows, nullKeys, cutRows, whole, unsampled } = survey;
  if (!table.traits.scan) {
    const none = unsampled ? `not sampled: ${unsampled}` : "a sample of the source's keys had none of this table";
    return [['Rows', rows > 0 ? `${rows} sampled` : toned('yellow', none)]];
  }
  if (heldUntil && !whole) {
    return [
      ['Rows', toned('yellow', `not counted in a window, which ends ${when(heldUntil, Date.now())}; see --force`)],
    ];
  }
  const field = whyAllReadsKeys(table);
  const more: [string, Piece][] = field
    ? [['', `${field} reads keys from the source, for which a sidecar gets ${formatSize(FETCH_MEMORY)} more`]]
    : [];
  const leftOut = (count: number, why: string): [string, Piece][] =>
    count > 0 ? [['Cut', toned('yellow', `${counted(count, 'row')} ${why} would be left out`)]] : [];
  return [
    ['Rows', whole ? rows.toLocaleString('en-US') : `${counted(rows, 'row')} read before --scan-time ran out`],
    ...storageFacts(table, survey),
    ...more,
    ...leftOut(cutRows, `past maxJoinRows (${table.maxJoinRows})`),
    ...leftOut(nullKeys, 'with a null key'),
  ];
}

/** What the rows take of a pod's memory or disk, and where a large table would be held better. */
function storageFacts(table: Table, { bytes, whole }: Survey): [string, Piece][] {
  const { policy, storage, maxMemory, maxDisk, partitioned } = table.cache;
  const measured = `${whole ? '' : 'more than '}${size(bytes)}`;
  const need = `ALL needs ${measured}${partitioned ? ', over all shares' : ''}`;
  const limit = `cache.maxMemory is ${formatSize(maxMemory)}`;
  const memory = hasSnapshot(table) ? `${need}; ${limit}` : `ALL would need ${measured}; the policy is ${policy}`;
  if (maxDisk !== undefined) {
    const asked = `for which ${storage === 'Disk' ? 'each pod' : 'the keeper'} asks for ${formatSize(diskFor(inKeeper(table)))}`;
    return [
      ['Disk', `${need}; cache.maxDisk is ${formatSize(maxDisk)}, ${asked}`],
      ['Memory', storage === 'Disk' ? `${limit}, for the kernel's cache` : memory],
    ];
  }
  const proposed = `maxDisk: ${roomFor(bytes)}${whole ? '' : ' or more'}`;
  const advice = partitioned
    ? `each pod scans the whole table. With ${proposed}, a keeper scans it once for all of them`
    : bytes > LARGE_TABLE && `with storage: Disk and ${proposed}, ALL reads the rows from each pod's disk instead`;
  return [['Memory', memory], ...(advice ? [['', advice] as [string, Piece]] : [])];
}

/** The samples go in as text, which keeps every digit of a BIGINT. */
export function checkJson(findings: Finding[]): string {
  const tables = findings.map(({ table, samples, misses, survey, warnings, problem }) => {
    const { rows, nullKeys, bytes, cutRows, whole, unsampled } = survey ?? {};
    const error = problem && { reason: problem.reason, message: problem.message };
    const badColumns = survey?.badColumns.map(({ index, fits, ...bad }) => {
      return { name: table.columns[index]?.name, ...bad, fits: fits && formatType(fits) };
    });
    const measure = { rows, nullKeys, bytes, cutRows, whole, unsampled };
    const facts = { name: table.name, ok: !problem, error, warnings, badColumns, ...measure, misses };
    return `${JSON.stringify(facts).slice(0, -1)},"samples":[${samples.join(',')}]}`;
  });
  return printable(`{"tables":[${tables.join(',')}]}`);
}
