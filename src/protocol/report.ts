import * as z from 'zod';
import { PROTOCOL } from './protocol.ts';
import { SNAPSHOT_ID } from './snapshot-id.ts';

/** The operator polls `/status` with this header, so that a sidecar can tell it from a person. */
export const POLL_HEADER = 'dimtable-operator';

// A pod is not trusted: what it says can reach a status, so every text has a limit.
const short = z.string().max(256);
const instant = z.number().min(0).max(8e15);
const amount = z.int().min(0);

const snapshot = z.string().regex(SNAPSHOT_ID);

/** A status and an Event show one short line, and SQL that is cut short or run out of step can do harm. */
function withoutLongSql(message: string): string {
  const fits = message.length <= 600 && !message.includes('\n');
  return fits ? message : message.replace(/\sRun: .*/s, ' `dimtable check` prints the SQL');
}

const errorSchema = z.object({
  reason: z.string().regex(/^[A-Z][A-Za-z]{0,63}$/),
  message: z.string().transform((message) => withoutLongSql(message).slice(0, 1000)),
});

/** Whether a load failed for want of memory or disk. No other peer would mend that. */
export function lackedRoom(error: { reason: string } | undefined): boolean {
  return error?.reason === 'OutOfMemory' || error?.reason === 'OutOfDisk';
}

/** What a sidecar answers from. An unchecked None or LRU spec counts; an ALL table counts once it is loaded. */
const servingSchema = z.object({
  uid: short,
  /** The `trackKey` of its spec. */
  key: short,
  /** Of the spec with the settings that are in force. */
  specHash: short,
  roll: instant,
  /** When its scan ended, in whichever pod; under None and LRU, when it was taken. */
  loadedAt: instant,
  /**
   * ALL: the id of the table's rows as they were scanned or restored. Change sets and compactions leave it alone. Shares
   * have the id of the rows that they were copied from, and none if the pod has scanned for them.
   */
  snapshot: snapshot.optional(),
  /** The id of its rows now. It is `snapshot` unless changes have come. Shares that follow changes have none. */
  version: snapshot.optional(),
  /** When the rows of `snapshot` came into service, in the pod that scanned or restored them. */
  servedFrom: instant.optional(),
  /** A partitioned table: how many shares this pod holds, and of how many. A keeper that has every row has none. */
  shares: z.object({ held: amount, of: amount }).optional(),
  /** The stream of change sets that the snapshot is of. */
  stream: short.optional(),
  /** ALL: when its scan began, and when a probe last confirmed it. */
  asOf: instant.optional(),
  verifiedAt: instant.optional(),
  /** ALL: the rows that this pod holds, with their changes, and the bytes that a new pod would need for them. */
  rows: amount.optional(),
  bytes: amount.optional(),
  /** ALL: the source's rows with a key, in all shares, and with their changes. Absent if a partitioned table has no claim. */
  scanned: amount.optional(),
  /** ALL: the keys whose lookups fail, since they have more rows than `maxJoinRows`. */
  keysOverLimit: amount.optional(),
  /** ALL: the rows were converted from a file that does not say which keys were cut, so they should be scanned again. */
  mayBeCut: z.boolean().optional(),
  /** A digest of the probe's query and result, from before the scan. Absent once changes have come. */
  probe: short.optional(),
});

const followSchema = z.object({
  /**
   * A lead that has no stream is `needsScan` if its feed works, and `noFeed` if that cannot be opened. `needsCopy` is a
   * pod that missed change sets, or has no room for one.
   */
  state: z.enum(['leading', 'needsScan', 'noFeed', 'needsCopy']).optional(),
  lagSeconds: amount,
  error: errorSchema.optional(),
});

/** A version that was in service before, with the changes that it had by then. */
export const keptSchema = z.object({
  id: snapshot,
  /** Its `serving.snapshot` at the time. */
  snapshot,
  key: short,
  /** It holds every commit before this time. */
  asOf: instant,
  rows: amount,
  bytes: amount,
  /** Its `serving.servedFrom`, and when it was replaced. Absent if an earlier release kept it. */
  servedFrom: instant.optional(),
  servedUntil: instant.optional(),
  /** A restore replaced it, so someone has judged it bad. */
  rolledBack: z.boolean().optional(),
});

/** What has come of the order's `keeper`. */
const keeperSchema = z.object({
  /** The keys of the tracks whose source it has reached. */
  reached: z.array(short).max(64),
  /** Why the last check failed, if it did. */
  error: errorSchema.optional(),
  /** Its copies of an earlier version keep failing, so no old keeper should wait for them. */
  cannotInherit: z.boolean().optional(),
});

const tableReportSchema = z.object({
  /** The id of the order that the sidecar has. */
  order: instant.optional(),
  serving: servingSchema.optional(),
  /**
   * The pod waits for a task that brings it shares which it lacks, and this is when the newest of them was claimed. It is
   * 0 for the claim in the pod's annotation.
   */
  claimedAt: instant.optional(),
  /** The earlier versions on its disk, the newest first. */
  history: z.array(keptSchema).max(64).optional(),
  /** `shapeOf` the served table, from when it has loaded or has passed a check. The job may depend on it. */
  shape: z.object({ key: z.array(short), columns: z.array(z.tuple([short, z.string()])) }).optional(),
  /** The last task that the sidecar took. `running` includes waiting for another table's load. */
  task: z
    .object({
      roll: instant,
      attempt: amount,
      state: z.enum(['running', 'done', 'unchanged', 'stopped', 'failed']),
      /** What a running load waits for, as a sentence. */
      waiting: errorSchema.shape.message.optional(),
      endedAt: instant.optional(),
      error: errorSchema.optional(),
    })
    .optional(),
  /** Present where its order has a part in following changes. */
  follow: followSchema.optional(),
  /** Why the last compaction failed, if it did. The rows stay in their old storage, and changes stop once they have no room. */
  compactionError: errorSchema.optional(),
  keeper: keeperSchema.optional(),
  /** Why lookups fail now: a None or LRU table's source is down, a load of its own failed, an order is unreadable. */
  error: errorSchema.optional(),
});

/** The body of a sidecar's `/status`. */
export const reportSchema = z.object({
  protocol: z.literal(PROTOCOL),
  /** New at each start of the sidecar. */
  instance: short,
  /** The sidecar's release. */
  version: short,
  /** Where its snapshots can be copied, and the SHA-256 of its certificate. */
  peer: z.object({ port: z.int().min(1).max(65_535), fingerprint: short }).optional(),
  tables: z.record(z.string(), tableReportSchema),
});

/** What the report of every release says, whatever its protocol. It is enough to upgrade the sidecar, and must not change. */
export const anyReportSchema = z.object({
  protocol: z.int().default(1),
  instance: short,
  version: short.default('0.1.0'),
  tables: z.record(z.string(), z.object({ serving: z.object({ specHash: short, roll: instant }).optional() })),
});

export type AnyReport = z.output<typeof anyReportSchema>;
export type KeptVersion = z.output<typeof keptSchema>;
export type Report = z.output<typeof reportSchema>;
export type TableReport = z.output<typeof tableReportSchema>;
export type Serving = z.output<typeof servingSchema>;
export type FollowReport = z.output<typeof followSchema>;
export type Shape = NonNullable<TableReport['shape']>;
export type ReportedError = z.output<typeof errorSchema>;
