// What the source says of one key now. It is asked as the table's own lookups ask it, with the pod's Secret.
import { asProblem, Problem } from '../../base/problem.ts';
import { formatSize } from '../../base/units.ts';
import type { KeyAnswer } from '../../cache/answer.ts';
import { Counters } from '../../cache/counters.ts';
import { RowReader } from '../../cache/row-reader.ts';
import type { Inspection } from '../../protocol/inspection.ts';
import { RecordLayout } from '../../snapshot/record-layout.ts';
import { RowTexts } from '../../snapshot/row-texts.ts';
import { openClient, type SourceClient } from '../../sources/client.ts';
import { type Key, keyConverter, keyText } from '../../table/key.ts';
import type { Selection } from '../../table/kinds/sql.ts';
import type { Table } from '../../table/table.ts';
import type { Context } from '../context.ts';
import { SMALL_REQUEST } from '../load/on-demand-source.ts';
import { folded, hasTextKey, spellingsOf } from './similar-keys.ts';

export const MAX_SIMILAR = 5;

type InSource = Pick<Inspection, 'found' | 'filtered' | 'cut' | 'similar'>;

/** `candidates` gives keys in memory that are similar to this one. It throws if the source fails for the key itself. */
export async function askSource(
  table: Table,
  context: Context,
  key: Key,
  candidates: () => Promise<Key[]>,
): Promise<InSource> {
  const own = await withClient(table, context, (client) => readKey(table, client, key));
  if (own.found?.count) return own;
  const spellings = hasTextKey(table) ? spellingsOf(table, key).map(keyConverter(table)) : [];
  const others = await withRows(table, context, [
    ...(await candidates()),
    ...spellings.filter((each) => each !== null),
  ]);
  const similar = others.filter((text) => text !== keyText(key) && folded(text) === folded(keyText(key)));
  return { ...own, similar: similar.slice(0, MAX_SIMILAR), filtered: await isFiltered(table, context, key) };
}

async function readKey(table: Table, client: SourceClient, key: Key): Promise<InSource> {
  const counters = new Counters();
  const layout = new RecordLayout(table);
  const texts = new RowTexts(layout);
  let count = 0;
  const take = ([answer]: KeyAnswer[]): void => {
    if (answer instanceof Problem) throw answer;
    answer?.each((view, record) => texts.add(view, record));
    count = answer?.count ?? 0;
  };
  const reader = new RowReader(layout, { fetch: (...asked) => client.lookup(...asked) }, counters);
  await reader.read([key], SMALL_REQUEST, take).catch((error) => {
    if (asProblem(error).reason !== 'TooLarge') throw error;
    throw new Problem('TooLarge', `the key's rows pass ${formatSize(SMALL_REQUEST)}, the most that is compared`);
  });
  return { found: texts.of(count), cut: counters.cutRows > 0 || undefined };
}

async function isFiltered(table: Table, context: Context, key: Key): Promise<true | undefined> {
  if ((table.source as Selection).where === undefined) return undefined;
  const unfiltered = { ...table, source: { ...table.source, where: undefined } } as Table;
  return (await withRows(unfiltered, context, [key])).includes(keyText(key)) || undefined;
}

/**
 * The texts of those keys that have a row, and of a few others that the source takes for the same, as MySQL does with
 * letter case. It only adds a hint to an answer that stands, so a failure gives none.
 */
async function withRows(table: Table, context: Context, keys: Key[]): Promise<string[]> {
  if (keys.length === 0) return [];
  const found = new Set<string>();
  const stray = (key: Key) => found.size < MAX_SIMILAR && found.add(keyText(key));
  const firstRows: Table = { ...table, maxJoinRows: 1, onTooManyRows: 'Cut' };
  const lookUp = (client: SourceClient) => client.lookup(keys, SMALL_REQUEST, () => true, stray);
  for (const [i, match] of (await withClient(firstRows, context, lookUp).catch(() => [])).entries()) {
    if (!(match instanceof Problem) && match.rows.length > 0) found.add(keyText(keys[i] as Key));
  }
  return [...found];
}

/** The client does not retry, since a person is waiting and can ask again. */
function withClient<T>(table: Table, { logins }: Context, use: (client: SourceClient) => Promise<T>): Promise<T> {
  const client = openClient({ ...table, maxRetries: 0 }, logins);
  return use(client).finally(() => void client.close());
}
