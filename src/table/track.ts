// A track is one spec of a table, and how far its loads have come. The status holds a table's tracks, and they are all
// that the operator remembers of it.
import * as z from 'zod';

export const time = (description: string): z.ZodString => z.string().meta({ description, format: 'date-time' });
export const int = (description: string): z.ZodInt => z.int().describe(description);
export const text = (description: string): z.ZodString => z.string().describe(description);
export const anySpec = (description: string): z.ZodType<object> =>
  z.record(z.string(), z.unknown()).describe(description);

export const rollSchema = z.object({
  id: int("The roll's id."),
  reason: z
    .enum(['FirstLoad', 'SpecChanged', 'Requested', 'TTL', 'Retry', 'Pinned', 'Resumed', 'Scheduled', 'Resync'])
    .describe('What started it.'),
  phase: z.enum(['FirstPod', 'Spreading']).describe('Whether the first pod has succeeded.'),
  firstPod: text('The pod that goes first.'),
  startedAt: time('When it started.'),
  request: text('The request that it answers.').optional(),
  force: z.boolean().describe('It overrides windows and suspend.').optional(),
  accept: z.boolean().describe('Its scan passes the size guards.').optional(),
  pin: text('The snapshot that it brings back.').optional(),
  paused: z.boolean().describe('It has been held, so its length says nothing of the next.').optional(),
  replaces: z
    .object({ snapshot: text('The id of its rows.').optional(), rows: int('Its rows.') })
    .describe('The version that was in service when it started.')
    .optional(),
});

export const failureSchema = z.object({
  generation: int("The table's generation then. A later one is tried at once."),
  reason: text('Why, in one word.'),
  message: text('Why, for a person.'),
  attempts: int('The failures in a row.'),
  retryAt: time('When it is due again. A window may hold it until later.'),
  failedAt: time('When it failed.').optional(),
  cheap: z.boolean().describe('A try costs the source little, so a pod with no data need not wait long.').optional(),
  pin: text('The snapshot that it was to bring back.').optional(),
});

/** Under None and LRU, and for a partitioned table with no claim, it has only its roll. */
export const versionSchema = z.object({
  roll: int('The roll that loaded it.'),
  snapshot: text("The id of its rows as they were loaded. A followed table's changes leave it alone.").optional(),
  stream: text('The stream of change sets that its rows follow.').optional(),
  rows: int("Its rows. A followed table's count moves in coarse steps.").optional(),
  bytes: int(
    "Their size in one pod, in the same steps. If partitioned, the size of the largest pod's shares.",
  ).optional(),
  wholeBytes: int('If partitioned, the size of all shares, in the keeper that has scanned them.').optional(),
  asOf: time('When its scan began.').optional(),
  scannedAt: time('When its scan ended.').optional(),
  servedFrom: time('When its rows came into service. A scan that gives the same rows leaves it alone.').optional(),
  probe: text("A digest of the probe's result before that scan.").optional(),
  confirmedAt: time('When a probe last confirmed its rows.').optional(),
  pin: text('The pin that put it in service, or held it there.').optional(),
});

const lastRollSchema = z.object({
  startedAt: time('When it started. The next time of reload.schedule counts from then.'),
  endedAt: time('When it ended. The ttl counts from then.'),
  took: text('How long the last roll that was not held took.').optional(),
});

export const trackSchema = z.object({
  key: text('A hash of the fields that need a roll when they change.'),
  spec: anySpec('The spec, with the settings that are in force.'),
  revision: int('Its dimtable.io/revision.').optional(),
  verifiedSpec: anySpec('The spec before an edit of its settings, until some pod serves that edit.').optional(),
  recovered: z.boolean().describe("Its spec was read from a pod's annotation, so no other pod is given it.").optional(),
  accepted: versionSchema.optional().describe('What its pods should serve. Absent until some pod has loaded the spec.'),
  roll: rollSchema.optional().describe('The roll under way.'),
  failure: failureSchema.optional().describe('Its last roll, if that failed.'),
  lastRoll: lastRollSchema.optional().describe('The last roll that read the source.'),
  handledRequest: text('The last reload request whose roll has ended or failed.').optional(),
  putOffUntil: time('The end of the window that a due roll has waited for. It is not put off again.').optional(),
  lead: text('The pod that reads its changes from the source.').optional(),
  log: text('A hash of the database and login whose log it follows. Tables with one hash share a lead.').optional(),
  failedMove: z
    .object({ to: text('The pod.'), at: time('When it failed.') })
    .describe(
      'A pod that could not take its lead over, or a keeper that could not give a copy. It is passed over for a day.',
    )
    .optional(),
  feedFailedAt: time('Since when its lead has read no changes. It is scanned often meanwhile.').optional(),
  hold: z
    .object({ from: time('Its start, or 1970 once it has begun.'), until: time('Its end.').optional() })
    .describe('Where calendars select the table: the present or next hold, for the orders of new pods.')
    .optional(),
});

export type Track = z.output<typeof trackSchema>;
export type Version = z.output<typeof versionSchema>;
export type Roll = z.output<typeof rollSchema>;
export type Failure = z.output<typeof failureSchema>;
