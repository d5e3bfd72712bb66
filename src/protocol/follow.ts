import * as z from 'zod';
import { followSchema } from '../table/follow.ts';
import { peerSchema } from './peer.ts';

/** A pod's part in following a table's changes. It has `lead` or `upstream`. No change passes through an order. */
export const followOrderSchema = z.object({
  /** The pod asks the source, and its scans start a stream of change sets. */
  lead: z.object({ settings: z.object(followSchema.shape) }).optional(),
  /** The pod gets change sets from this peer. */
  upstream: peerSchema.optional(),
  /** The fingerprints of the peers that get them from this pod. */
  followers: z.array(z.string()).optional(),
});

export type FollowOrder = z.output<typeof followOrderSchema>;
export type LeadOrder = NonNullable<FollowOrder['lead']>;
