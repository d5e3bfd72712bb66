import { randomUUID } from 'node:crypto';
import { printable, quote } from '../../base/problem.ts';
import { type Millis, optionalInstant } from '../../base/units.ts';
import type { Inspection } from '../../protocol/inspection.ts';
import { haveSameRows, type PodEvidence } from '../explain/evidence.ts';
import type { Explanation } from '../explain/explain.ts';
import { rowLines } from './rows.ts';
import { podCells } from './status.ts';
import { columns, heading, jsonText, type Line, type Piece, print, toned } from './terminal.ts';
import { counted, inService } from './words.ts';

const SHOWN_ROWS = 5;
const SHOWN_PODS = 3;

export function printExplanations(explanations: Explanation[], output: 'json' | undefined): void {
  if (output === 'json') console.log(explanationsJson(explanations));
  else print(explanations.flatMap((each) => ['', ...explanationLines(each, Date.now())]).slice(1));
}

function explanationLines({ table, key, source, pods, snapshots, causes }: Explanation, now: Millis): Line[] {
  const answerOf = (answer: Inspection | undefined): Piece => answerCell(answer, source.answer);
  const podRow = (pod: PodEvidence): Piece[] => [
    ...podCells({ ...pod.status, ageSeconds: ageOf(pod) }),
    answerOf(pod.answer),
  ];
  const places = [
    { name: 'the source', answer: source.answer },
    ...pods.map(({ status, answer }) => ({ name: status.name, answer })),
    ...snapshots.map(({ version, answer }) => ({ name: version.id, answer })),
  ];
  const keptRows = snapshots.map(({ version, answer }) => [version.id, inService(version, now), answerOf(answer)]);
  return [
    [toned('bold', table.metadata.name), `  key ${quote(key)}`],
    ['  The source now', source.pod ? `, read by ${source.pod}: ` : ': ', answerCell(source.answer)],
    '',
    ...columns([heading(['POD', 'STATE', 'VERSION', 'AGE', 'ANSWER']), ...pods.map(podRow)], '  '),
    ...(snapshots.length > 0
      ? ['', ...columns([heading(['KEPT SNAPSHOT', 'WHEN', 'ANSWER']), ...keptRows], '  ')]
      : []),
    ...distinctRows(places),
    '',
    toned('bold', '  Likely cause'),
    ...causes.map(({ reason, message, pods: some }): Line => {
      const which = some && some.length < pods.length ? ` (${listed(some)})` : '';
      return ['    ', toned(reason === 'None' ? 'green' : 'yellow', reason), `${which}: ${message}`];
    }),
  ];
}

/** Under LRU it is the age of the key's entry. An answer that is read from the source has none. */
function ageOf({ status, answer }: PodEvidence): number | undefined {
  if (answer?.entry) return answer.entry.ageSeconds;
  return answer && !answer.found ? undefined : status.ageSeconds;
}

function answerCell(answer: Inspection | undefined, source?: Inspection): Piece {
  if (!answer) return toned('dim', 'not known');
  if (answer.error) return toned('red', `error (${answer.error.reason})`);
  if (!answer.found) return 'not in memory: a lookup reads the source';
  if (answer.onMiss === 'Source') return 'no row in memory: a lookup reads the source';
  if (answer.onMiss === 'Wait') return 'no row in memory: a lookup waits for the latest commits';
  const rows = answer.found.count === 0 ? 'no row' : counted(answer.found.count, 'row');
  const same = source && haveSameRows(answer, source);
  if (same === undefined) return rows;
  return same ? toned('green', `${rows}, as in the source`) : toned('yellow', `${rows}, unlike the source`);
}

/** Each set of rows once, under the places that have it. */
function distinctRows(places: { name: string; answer?: Inspection }[]): Line[] {
  const groups: { names: string[]; answer: Inspection }[] = [];
  for (const { name, answer } of places) {
    if (!answer?.found?.rows?.length) continue;
    const group = groups.find((each) => haveSameRows(each.answer, answer));
    if (group) group.names.push(name);
    else groups.push({ names: [name], answer });
  }
  return groups.flatMap(({ names, answer: { columns: header, found } }) => {
    const { rows = [] } = found ?? {};
    const more = rows.length > SHOWN_ROWS ? [`    and ${counted(rows.length - SHOWN_ROWS, 'more row')}`] : [];
    return ['', `  In ${listed(names)}:`, ...rowLines(header, rows.slice(0, SHOWN_ROWS), '    '), ...more];
  });
}

function listed(names: string[]): string {
  const shown = names.slice(0, SHOWN_PODS).join(', ');
  return names.length > SHOWN_PODS ? `${shown} and ${names.length - SHOWN_PODS} more` : shown;
}

/** The rows go in as the texts that they are, since JSON.parse would round a BIGINT. */
function explanationsJson(explanations: Explanation[]): string {
  const mark = randomUUID();
  const texts: string[] = [];
  const answerOf = ({ found, error }: Partial<Inspection> = {}) => ({
    count: found?.count,
    rows: found?.rows?.map((row) => `${mark}${texts.push(row) - 1}`),
    error,
  });
  const all = explanations.map(({ table, key, source, pods, snapshots, causes }) => ({
    table: table.metadata.name,
    key,
    source: { readBy: source.pod, ...answerOf(source.answer) },
    pods: pods.map((pod) => {
      const { name, keeper, state, version, snapshot } = pod.status;
      return { name, keeper, state, version, snapshot, ageSeconds: ageOf(pod), ...answerOf(pod.answer) };
    }),
    snapshots: snapshots.map(({ version: { id, servedFrom, servedUntil }, answer }) => ({
      id,
      servedFrom: optionalInstant(servedFrom),
      servedUntil: optionalInstant(servedUntil),
      ...answerOf(answer),
    })),
    causes,
  }));
  const marked = new RegExp(`"${mark}(\\d+)"`, 'g');
  return jsonText({ keys: all }).replace(marked, (_, i) => printable(texts[Number(i)] as string));
}
