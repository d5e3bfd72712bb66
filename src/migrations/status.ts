// Releases 0.1.0 and 0.2.0 stored the active spec's progress flat in the status, and each older spec's in `cohorts`.
// The CRD keeps unknown fields in those places, or the API server would drop them before they could be read here.
import * as z from 'zod';
import { checkTable } from '../table/table.ts';
import { failureSchema, type Track, versionSchema } from '../table/track.ts';

const words = z.string().optional();

const progressSchema = z.object({
  ...versionSchema.pick({ rows: true, bytes: true, asOf: true }).shape,
  activeSpec: z.unknown().optional(),
  revision: z.int().optional(),
  accepted: versionSchema.extend({ verified: z.boolean().optional() }).optional(),
  verifiedAt: words,
  lastReloadTime: words,
  lastReloadStart: words,
  lastReloadDuration: words,
  lastHandledReloadAt: words,
  putOffUntil: words,
  roll: z.object({ phase: z.string(), startedAt: z.string(), request: words }).optional(),
  failures: z.array(failureSchema.extend({ specHash: z.string() })).default([]),
  follow: z.object({ lead: words }).optional(),
  specHash: words,
});

const storedSchema = progressSchema.extend({ cohorts: z.array(progressSchema).default([]) });

/** The tracks of a status that any release stored. Reading an earlier one's starts no roll. */
export function tracksOf(status: { tracks?: Track[] } | undefined): Track[] {
  if (status?.tracks) return status.tracks;
  const stored = storedSchema.safeParse(status).data;
  const tracks = stored ? [stored, ...stored.cohorts].flatMap(trackOf) : [];
  // Specs that differ only in their settings are now one track.
  return tracks.filter(({ key }, i) => tracks.findIndex((other) => other.key === key) === i);
}

function trackOf(progress: z.output<typeof progressSchema>): Track[] {
  const table = checkTable('', progress.activeSpec).value;
  if (!table) return [];
  const { rows, bytes, asOf, verifiedAt: confirmedAt, revision, putOffUntil, follow } = progress;
  const { verified, ...version } = progress.accepted ?? { verified: false, roll: 0 };
  // If the first pod of a roll had loaded, that roll counts as over. The other pods catch up by copies.
  const spreading = progress.roll?.phase === 'Spreading' ? progress.roll : undefined;
  const endedAt = (spreading && version.scannedAt) ?? progress.lastReloadTime;
  const startedAt = spreading?.startedAt ?? progress.lastReloadStart ?? endedAt;
  const failure = progress.failures.find(({ specHash }) => specHash === (progress.specHash ?? table.specHash));
  const track = {
    key: table.trackKey,
    spec: table.spec,
    accepted: verified === false ? undefined : { ...version, rows, bytes, asOf, confirmedAt },
    failure: failure && failureSchema.parse(failure),
    lastRoll: startedAt && endedAt ? { startedAt, endedAt, took: progress.lastReloadDuration } : undefined,
    handledRequest: spreading?.request ?? progress.lastHandledReloadAt,
    lead: follow?.lead,
  };
  return [{ ...track, revision, putOffUntil }];
}
