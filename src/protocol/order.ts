import * as z from 'zod';
import type { Spec } from '../table/schema.ts';
import { followOrderSchema } from './follow.ts';
import { peerSchema } from './peer.ts';
import { PROTOCOL } from './protocol.ts';
import { keptSchema } from './report.ts';

/** One annotation for each table: this prefix, and the table's name. */
export const ORDER_PREFIX = 'orders.dimtable.io/';

/** How a pod gets a table. The plan chooses one, and the sidecar's loader takes it as it is. */
const loadSchema = z.discriminatedUnion('kind', [
  /** None and LRU: check the spec against the source, then serve it with an empty cache. */
  z.object({ kind: z.literal('check') }),
  z.object({
    kind: z.literal('scan'),
    /** If the probe's digest is this one, the task ends as `unchanged`, with no scan. */
    unchangedIf: z.string().optional(),
    /** The user has let this scan pass the guard's limits on size. */
    accept: z.boolean().optional(),
  }),
  z.object({
    kind: z.literal('copy'),
    peer: peerSchema,
    /**
     * The peer's `snapshot` must name the same rows as this id. The copy also takes the changes that came since. Of a
     * partitioned table, a job's pod takes only the shares that are claimed by then.
     */
    version: z.string(),
    /** For `plan` alone: the fingerprints of the peers that have failed this pod in this roll. */
    tried: z.array(z.string()).optional(),
  }),
  /**
   * Serve a version that the pod has, in service or in its history, and take it out of its stream of change sets. If no
   * version has this id, it means the last one whose `snapshot` has.
   */
  z.object({ kind: z.literal('restore'), version: z.string() }),
]);

/** A sidecar tries a load once. A task is known by `roll` and `attempt`: the same pair again is the same task. */
const attemptSchema = z.object({
  /** The key of one of the order's tracks. */
  track: z.string(),
  roll: z.number(),
  attempt: z.number(),
  /** The run of the sidecar that it is for. A restarted sidecar leaves it alone, so a load that kills is not repeated. */
  instance: z.string(),
  /** A task that arrives later is not started. */
  expiresAt: z.number(),
  /** The next window's start, or the moment of a withdrawal: the task stops then. A later order may move it. */
  stopAt: z.number().optional(),
  /** Keep the version that this load replaces on disk, and at most so many such versions. */
  history: z.number().optional(),
});

const specSchema = z.custom<Spec>((spec) => typeof spec === 'object' && spec !== null);

const orderedTrackSchema = z.object({
  /** The `trackKey` of `spec`. */
  key: z.string(),
  specHash: z.string(),
  /**
   * The spec, with the settings that are now in force. If the sidecar serves this track, it takes them at once, with no
   * load. Windows and the selector are left out.
   */
  spec: specSchema,
  /** The roll that a sidecar reports if it serves this track with no task: None, LRU, shares, or a scan of its own. */
  roll: z.number(),
  /** The rows in service, for the guard. */
  baseline: z.number().optional(),
});

/**
 * What a keeper does beside its tasks. It tries each again until the order no longer asks for it. A job's pod
 * inherits too, from a table's last keeper.
 */
const keeperOrderSchema = z.object({
  /** Specs whose source it should show that it can read. */
  check: z.array(specSchema).optional(),
  /** An earlier version to copy from a peer's history. `history` lists all that are wanted, the newest first. */
  inherit: z.object({ peer: peerSchema, version: keptSchema, history: z.array(z.string()) }).optional(),
});

export const orderSchema = z.object({
  protocol: z.literal(PROTOCOL),
  /** Rises with each order for a pod. The sidecar ignores a lower one, and echoes the one that it has. */
  id: z.number(),
  uid: z.string(),
  /**
   * The best first. A sidecar that has nothing of the table takes a lone track at once. If there are several, the first
   * is on trial: nothing is served unchecked, and the next is its fall-back. A sidecar that serves one track moves to
   * another only by a task.
   */
  tracks: z.array(orderedTrackSchema).min(1),
  /** A pod with no rows must not scan for itself, because a scan cannot give the version that is wanted, or no job waits. */
  noScan: z.boolean().optional(),
  /**
   * The plan knows of the pod's claim, which is slow to get its task. A pod that hears neither this nor of a task scans for
   * its shares at last, since its table may have been deleted, or its spec may be too old to be planned.
   */
  claimWaits: z.boolean().optional(),
  /** When a probe in some pod last confirmed the rows of this roll. */
  confirmed: z.object({ roll: z.number(), at: z.number() }).optional(),
  /** The table's pods. A new pod that no operator polls spreads its own scan over a time that grows with them. */
  pods: z.number(),
  /** An order with no task does not stop one that runs. */
  task: loadSchema.and(attemptSchema).optional(),
  /** The fingerprints of the peers that may copy this pod's rows. */
  allow: z.array(z.string()).optional(),
  follow: followOrderSchema.optional(),
  keeper: keeperOrderSchema.optional(),
  /** The table follows a log, so a lookup may ask to wait for a commit. */
  followsLog: z.boolean().optional(),
  /**
   * The present or next time in which the user wants the old rows: a window, `suspend` or a pin. `from` is 0 if it has
   * begun. A lead stops at `from`, until another order comes. No lookup waits or asks the source between the two times.
   */
  hold: z.object({ from: z.number(), until: z.number().optional() }).optional(),
});

export type Order = z.output<typeof orderSchema>;
export type OrderedTrack = z.output<typeof orderedTrackSchema>;
export type KeeperOrder = z.output<typeof keeperOrderSchema>;
export type Load = z.output<typeof loadSchema>;
export type Attempt = z.output<typeof attemptSchema>;
export type Task = Load & Attempt;

/** The part of a spec that a sidecar needs. An edit of the rest changes no order. */
export function orderedSpec({ podSelector: _, keeper: __, reload: { guard, probe, timeout }, ...spec }: Spec): Spec {
  return { ...spec, reload: { maxConcurrent: 1, suspend: false, guard, probe, timeout } };
}
