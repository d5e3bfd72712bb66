import * as z from 'zod';
import { anySpec, failureSchema, int, rollSchema, text, time, trackSchema, versionSchema } from '../table/track.ts';

/** The API server drops unknown fields when it reads, and src/migrations/status.ts needs those of earlier releases. */
const KEEP_UNKNOWN = { 'x-kubernetes-preserve-unknown-fields': true };

export const KEPT = 'Kept';

const conditionSchema = z.object({
  type: text('Ready, Reconciling, Held, Stalled, Verified, UpToDate or Kept.'),
  status: z.enum(['True', 'False', 'Unknown']).describe('Whether it holds.'),
  reason: text('Why, in one word.'),
  message: text('Why, for a person.'),
  lastTransitionTime: time('When its status last changed.'),
  observedGeneration: int('The generation that it speaks of.').optional(),
});

const followSchema = z.object({
  lead: text('The pod that reads changes from the source.').optional(),
  state: z.enum(['Starting', 'Following', 'Held', 'Failing']).describe('What the lead does.').optional(),
  lagSeconds: int('No pod lags by more. It doubles or halves, so that a change causes no write.').optional(),
  podsBehind: int('Pods that lag by more than is usual.').optional(),
  scanEvery: text('The time between its scans, where following sets that in place of cache.ttl.').optional(),
});

const specHash = text('A hash of the spec that it is of.');

/** What users see of one track. The active one is shown at the top of the status, and each older one as a cohort. */
const progressSchema = z.object({
  ...versionSchema.pick({ rows: true, bytes: true, asOf: true, servedFrom: true }).shape,
  verifiedAt: versionSchema.shape.confirmedAt,
  lastReloadTime: time('When the last roll ended.').optional(),
  lastReloadDuration: text('How long the last roll with a load took.').optional(),
  lastHandledReloadAt: trackSchema.shape.handledRequest,
  roll: rollSchema.extend({ specHash }).optional().describe('The roll under way.'),
  accepted: versionSchema
    .pick({ roll: true, snapshot: true })
    .meta({ ...KEEP_UNKNOWN, description: 'What every pod should serve.' })
    .optional(),
  follow: followSchema.optional().describe('How its changes are followed, under reload.follow.'),
  failures: z
    .array(failureSchema.extend({ specHash }))
    .optional()
    .describe('The last failed roll of the spec, and of activeSpec.'),
  activeSpec: anySpec('The last spec that is known to work. A new pod falls back to it.').optional(),
});

const cohortSchema = z.object({ specHash, pods: int('Its pods.'), ...progressSchema.shape }).meta(KEEP_UNKNOWN);

const snapshotSchema = z.object({
  id: text('What dimtable.io/pin takes.'),
  asOf: time('It holds every commit before this time.'),
  rows: int('Its rows.'),
  bytes: int('Its size.'),
  servedFrom: time('When it last came into service, in the first pod.').optional(),
  servedUntil: time('When it was replaced there.').optional(),
  changed: z.boolean().describe('It followed changes in that time, and holds the rows of its end.').optional(),
  rolledBack: z.boolean().describe('A rollback replaced it, so dimtable rollback takes it only with --to.').optional(),
});

export const statusSchema = z
  .object({
    observedGeneration: int('The generation that this status speaks of.').default(-1),
    conditions: z
      .array(conditionSchema)
      .optional()
      .meta({
        description: "The table's state.",
        'x-kubernetes-list-type': 'map',
        'x-kubernetes-list-map-keys': ['type'],
      }),
    source: text("The source's kind.").optional(),
    policy: text('The cache policy in force.').optional(),
    pods: z
      .object({
        total: int('Pods that have the table, or that it selects.'),
        ready: int('Pods that are reachable and serve the table.'),
        current: int('Pods that serve the newest spec and roll.'),
        unreachable: int('Started pods that do not answer the operator.'),
        restartRequired: int('Pods that cannot take the spec until they are replaced.'),
        frozen: int('Pods on a spec so old that they are no longer reloaded.').optional(),
        diverged: int("Pods whose own scan gave other rows than the roll's.").optional(),
        keepers: int('Keepers that a user has made.').optional(),
        older: int('Pods that get no reloads until their sidecar is upgraded.').optional(),
      })
      .optional()
      .describe("The table's pods, counted. The operator's own keeper is left out."),
    readyPods: text('Ready pods of all, for kubectl get.').optional(),
    nextReloadTime: time('When the next roll starts, after any window that holds it.').optional(),
    heldUntil: time('When the window that holds a roll, or its changes, ends.').optional(),
    ...progressSchema.shape,
    revision: int('The dimtable.io/revision of activeSpec.').optional(),
    snapshots: z
      .array(snapshotSchema)
      .optional()
      .describe('The snapshots that a pin can bring back, the newest first.'),
    cohorts: z
      .array(cohortSchema)
      .optional()
      .describe('Pods that cannot take activeSpec, by the older spec that they are reloaded with.'),
    scans: int("Its scans under way, where they count against its source's maxConcurrentScans.").optional(),
    scanWaitingSince: time('Since when it has waited for its turn to scan.').optional(),
    keeperLostAt: time('When the last keeper went. Rolls wait a minute for its replacement.').optional(),
    jobEndedAt: time("When the table's last job pod went, if it has a keeper of the operator's.").optional(),
    tracks: z
      .array(trackSchema)
      .optional()
      .describe("The operator's own record of each spec and its loads, the newest first. Its form may change."),
  })
  .meta({ ...KEEP_UNKNOWN, description: 'What the operator observes.' });

/** The condition `Kept`. A status has it if the plan that wrote it found a need for a managed keeper. */
export function keptCondition(status: Status | undefined): Condition | undefined {
  return status?.conditions?.find(({ type }) => type === KEPT);
}

export type Status = z.output<typeof statusSchema>;
export type Condition = z.output<typeof conditionSchema>;
export type Progress = z.output<typeof progressSchema>;
