import * as z from 'zod';
import { cel, count, duration, intOrString, size, text, word } from './fields.ts';
import { followSchema } from './follow.ts';
import { ON_TOO_MANY_ROWS } from './join-rows.ts';
import { POLICIES } from './kinds/kind.ts';
import { KIND_NAMES, KINDS } from './kinds/registry.ts';
import { ON_MISS } from './on-miss.ts';
import { labelSelector } from './selector.ts';
import { sourceSchema } from './source-schema.ts';
import { STORAGES } from './storage.ts';

export const GROUP = 'dimtable.io';
export const VERSION = 'v1alpha1';
export const API_VERSION: string = `${GROUP}/${VERSION}`;
export const KIND = 'DimensionTable';
export const PLURAL = 'dimensiontables';
export const RELOAD_REQUESTED_AT = 'dimtable.io/reload-requested-at';
export const RELOAD_FORCE = 'dimtable.io/reload-force';
export const RELOAD_ACCEPT = 'dimtable.io/reload-accept';
export const REVISION = 'dimtable.io/revision';
export const PIN = 'dimtable.io/pin';
/** The annotations of a table that `plan` and admission read. */
export const TABLE_ANNOTATIONS: readonly string[] = [RELOAD_REQUESTED_AT, RELOAD_FORCE, RELOAD_ACCEPT, REVISION, PIN];

export const ON_BAD_VALUE = ['Fail', 'Coerce', 'SetNull'] as const;
export const MAX_HISTORY = 10;

const MAX_INT = 2 ** 31 - 1;

const column = z.strictObject({
  name: text("The column's name in answers.", 256),
  type: text('A Flink SQL type, like BIGINT, STRING or "DECIMAL(10,2)".', 16_384),
  from: text('Its name in the source, where that differs. For an HBase cell, family:qualifier.').optional(),
  length: count('HBase: the bytes of this part of a composite row key.', 1, 32_767).optional(),
  onBadValue: word("This column's own onBadValue. A key column has none.", ON_BAD_VALUE).optional(),
});

const cache = z.strictObject({
  policy: word(
    'None asks the source each time, LRU keeps recent keys, ALL holds the table. Default ALL for HBase, else None.',
    POLICIES,
  ).optional(),
  ttl: duration("LRU: an entry's life. ALL: from one roll's end to the next. Default never.").optional(),
  maxKeys: count('LRU: the most keys that are kept.', 1, MAX_INT).default(10_000),
  cacheEmpty: z.boolean().default(true).describe('LRU: whether misses are remembered.'),
  emptyTTL: duration("LRU: a remembered miss's life. Default ttl, or else 1m.").optional(),
  scanBatchSize: count('ALL: rows for each round trip. Default 100 for HBase, else 5000.', 1, 1_000_000).optional(),
  maxMemory: size(
    'One snapshot with its index (a larger load fails), or the LRU (it evicts). Default 128Mi for ALL, 32Mi for LRU.',
  ).optional(),
  storage: word(
    "ALL: a pod holds the rows in Memory (the default), or reads them from its Disk, with maxMemory for the kernel's cache.",
    STORAGES,
  ).optional(),
  maxDisk: size(
    'One snapshot on disk (a larger load fails). Disk needs it. With partitioned, a keeper scans once for all pods.',
  ).optional(),
  partitioned: z.boolean().default(false).describe('ALL: each pod holds only the shares that it claims.'),
  onMiss: word(
    'ALL: a key that the pod lacks is Absent (the default), must Wait for the followed log, or is read from the Source.',
    ON_MISS,
  ).optional(),
  staleIfError: duration(
    'LRU: for this long, an expired entry answers while the source fails. Default off.',
  ).optional(),
});

export const guardSchema = z.strictObject({
  allowEmpty: z.boolean().default(false).describe('Accept an empty load after one that was not.'),
  minRows: count('Refuse a load with fewer rows.', 0, Number.MAX_SAFE_INTEGER).default(0),
  maxShrinkPercent: count('Refuse a load that is smaller than the last by more than this.', 0, 100).default(100),
  maxGrowthPercent: count('Refuse a load that is larger than the last by more than this.', 0, 1_000_000).optional(),
  query: text('SQL sources: refuse a load unless this SELECT gives true. It runs read-only.', 16_384).optional(),
});

const probe = z.strictObject({
  query: text('A query whose result changes when the table does. It runs read-only.', 16_384),
  maxAge: duration('Scan anyway when the last scan is this old.').default('1d'),
});

const NEEDS_ZONE = 'a blacklist needs a timeZone, like Asia/Shanghai: a guess could be hours off';

export const windowFields = {
  timeZone: text('The time zone of its times, like Asia/Shanghai or UTC.', 64).optional(),
  blacklist: z
    .array(z.string().max(8192))
    .max(256)
    .optional()
    .describe(
      'Windows with no reloads: "2026-11-10 23:30 -> 2026-11-11 08:00", "23:40 -> 00:30" or "0 18 * * FRI for 4h".',
    ),
};

export function withZoneRule<T extends z.ZodType<{ blacklist?: string[]; timeZone?: string }>>(schema: T): T {
  return schema
    .refine((value) => !value.blacklist?.length || value.timeZone, { path: ['timeZone'], error: NEEDS_ZONE })
    .meta(cel(['!has(self.blacklist) || size(self.blacklist) == 0 || has(self.timeZone)', NEEDS_ZONE]));
}

const reload = withZoneRule(
  z.strictObject({
    ...windowFields,
    maxConcurrent: intOrString(/^([1-9][0-9]{0,5}|([1-9][0-9]?|100)%)$/, 'must be a number from 1, or 1% to 100%')
      .default('25%')
      .describe('The pods that load at once: a number or a share, at least 1.'),
    suspend: z.boolean().default(false).describe('Hold every roll, as a window does.'),
    guard: guardSchema.prefault({}).describe('ALL: loads that are refused as bad data.'),
    probe: probe.optional().describe('ALL, SQL sources: skip the scan while the table is unchanged.'),
    follow: followSchema.optional().describe('ALL, SQL sources: apply changed rows within seconds, with no scan.'),
    history: count('ALL: the earlier snapshots that are kept for a rollback. Default 1.', 0, MAX_HISTORY).optional(),
    timeout: duration('The most that a whole load may take. Default no limit.').optional(),
    schedule: text('ALL: a cron time at which a roll is due, like "30 2 * * *". It needs a timeZone.', 256).optional(),
    jitter: duration('Delay each due roll by a share of this, which is fixed for the table.').optional(),
  }),
);

const keeper = z.strictObject({
  enabled: z
    .boolean()
    .optional()
    .describe(
      'true: always, also with no job. false: never. Default: while a job has it, if it has a window, a pin or follow.',
    ),
  volumeSize: size(
    'Gives the table a keeper of its own, with its snapshots on a persistent volume of this size.',
  ).optional(),
});

const keyIsOptional = KIND_NAMES.filter((name) => KINDS[name].defaultKey).map((name) => `has(self.source.${name})`);

export const specSchema = z
  .strictObject({
    podSelector: labelSelector.optional().describe('The pods that get this table. Absent selects none.'),
    source: sourceSchema,
    columns: z.array(column).min(1).max(1000).describe("The columns, in the order of a row's JSON."),
    key: z
      .array(z.string().min(1).max(256))
      .min(1)
      .max(32)
      .optional()
      .describe('The columns that a lookup names. An HBase table with one row key column may leave it out.'),
    maxJoinRows: count('The most rows for one key. Default no limit.', 1, 1_000_000).optional(),
    onTooManyRows: word(
      'What becomes of a key with more rows than maxJoinRows: its lookups Fail (the default), or its rows are Cut.',
      ON_TOO_MANY_ROWS,
    ).optional(),
    cache: cache.prefault({}).describe('What each pod keeps.'),
    reload: reload.prefault({}).describe('When and how rolls run. A change here starts none.'),
    keeper: keeper
      .optional()
      .describe("ALL: the pod that the operator makes to hold the rows while a job's pods are replaced."),
    redisPort: count('A port on which this table alone answers the Redis protocol.', 1, 65_535).optional(),
    unique: z.boolean().optional().describe("A second row for a key fails the load, or that key's lookup."),
    onBadValue: word(
      "What becomes of a value that does not fit its column's type: Fail (the default), Coerce or SetNull.",
      ON_BAD_VALUE,
    ).optional(),
  })
  .meta({
    description: 'The table that is wanted.',
    ...cel(
      [
        ['has(self.key)', 'has(self.source.ref)', ...keyIsOptional].join(' || '),
        'key is required: list the columns that a lookup names',
      ],
      ...Object.values(KINDS).flatMap(({ celRules = [] }) => celRules),
    ),
  });

/** A spec with the defaults that the API server fills in. */
export type Spec = z.output<typeof specSchema>;
export type Guard = z.output<typeof guardSchema>;
