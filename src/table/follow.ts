import * as z from 'zod';
import { type Millis, parseDuration, SECOND } from '../base/units.ts';
import type { FieldError } from './field-error.ts';
import { duration, exactlyOneOf, text } from './fields.ts';

const MIN_EVERY: Millis = 50;
const WAYS = ['column', 'publication', 'binlog'] as const;

export const followSchema = z
  .strictObject({
    column: text('A timestamp column of the source that every insert and update sets.', 256).optional(),
    publication: text('PostgreSQL: a publication that holds the table. It shows deletes too.', 256).optional(),
    binlog: z
      .strictObject({})
      .optional()
      .describe("MySQL and MariaDB: {} follows the server's binlog. It shows deletes too."),
    every: duration('column: how often the source is asked. Default 1s.').optional(),
    overlap: duration('column: how far each question looks back, for late commits. Default 30s.').optional(),
    duringWindows: z.boolean().optional().describe('Go on inside windows. Default false.'),
  })
  .meta(exactlyOneOf(WAYS));

/** `reload.follow` with its defaults. It has one of `column`, `publication` and `binlog`. */
export interface Follow {
  column?: string;
  publication?: string;
  binlog?: object;
  /** The longest time between two questions to the source. */
  every: Millis;
  overlap: Millis;
  duringWindows: boolean;
}

export function readFollow(spec: z.output<typeof followSchema>): Follow {
  const { column, publication, binlog, every = '', overlap = '', duringWindows = false } = spec;
  return {
    column,
    publication,
    binlog,
    every: parseDuration(every) ?? SECOND,
    overlap: parseDuration(overlap) ?? 30 * SECOND,
    duringWindows,
  };
}

/** A log names every commit, in order, so a pod can know that it has them all. A column cannot show that. */
export function followsLog(follow: Pick<Follow, 'publication' | 'binlog'> | undefined): boolean {
  return follow?.publication !== undefined || follow?.binlog !== undefined;
}

/** The parts of a table that decide whether it can be followed. */
interface Followed {
  mode: string;
  cache: { maxDisk?: number };
  traits: { probe: boolean };
  source: { kind: string; query?: string };
  spec: { cache: { ttl?: string }; reload: { schedule?: string; follow?: z.output<typeof followSchema> } };
}

/** Paths start inside the spec. */
export function followErrors({
  mode,
  cache: { maxDisk },
  traits,
  source,
  spec: { cache, reload },
}: Followed): FieldError[] {
  if (!reload.follow) return [];
  const error = (message: string, ...field: string[]): FieldError[] => [
    { path: ['reload', 'follow', ...field], message },
  ];
  const [way, other] = WAYS.filter((each) => reload.follow?.[each] !== undefined);
  if (!way || other) return error(`set exactly one of ${WAYS.join(', ')}`);
  if (!traits.probe) return error('only a SQL source can be followed');
  if (mode === 'partitioned' && maxDisk === undefined)
    return error('a partitioned table is followed by its keeper, which holds every row on disk. Set cache.maxDisk');
  if (mode !== 'replicated' && mode !== 'partitioned') return error('only a table with the policy ALL is followed');
  if (way === 'publication' && source.kind !== 'postgres') {
    return error(`only PostgreSQL has publications; use ${source.kind === 'mysql' ? 'binlog' : 'column'}`, way);
  }
  if (way === 'binlog' && source.kind !== 'mysql') {
    return error(
      `only MySQL and MariaDB have a binlog; use ${source.kind === 'postgres' ? 'publication' : 'column'}`,
      way,
    );
  }
  if (way !== 'column') {
    if (source.query !== undefined) return error(`a ${way} shows the changes of a table, not a query; use column`, way);
    const needless = (['every', 'overlap'] as const).find((field) => reload.follow?.[field] !== undefined);
    return needless ? error('is for column alone; remove it', needless) : [];
  }
  if (readFollow(reload.follow).every < MIN_EVERY) return error(`must be at least ${MIN_EVERY}ms`, 'every');
  if (cache.ttl !== undefined || reload.schedule !== undefined) return [];
  return error('a column shows no deleted row, so the table needs cache.ttl or reload.schedule too', 'column');
}
