// A running pod's annotation, and its notes on disk, may hold an order that release 0.1.0 or 0.2.0 wrote.
import * as z from 'zod';
import { type Order, type OrderedTrack, orderSchema } from '../protocol/order.ts';
import { PROTOCOL } from '../protocol/protocol.ts';
import { parseTable } from '../table/table.ts';

const specAtRoll = z.object({ spec: z.unknown(), roll: z.number() });

const firstFormat = specAtRoll.extend({
  format: z.literal(1),
  id: z.number(),
  uid: z.string(),
  fallback: specAtRoll.optional(),
  pinned: z.boolean().optional(),
  verified: z.object({ roll: z.number(), at: z.number() }).optional(),
  baseline: z.number().optional(),
  pods: z.number(),
});

/** An order of any release, as one of today's. Undefined if the text is absent, or no order. */
export function parseOrder(text: string | undefined): Order | undefined {
  try {
    const stored = JSON.parse(text ?? '');
    return stored.format === 1 ? fromFirstFormat(firstFormat.parse(stored)) : orderSchema.parse(stored);
  } catch {
    return undefined;
  }
}

/** Its task, its peers and its part in following are left out, since they were for the sidecar that has been replaced. */
function fromFirstFormat(order: z.output<typeof firstFormat>): Order {
  const { id, uid, pods, baseline, fallback, pinned, verified } = order;
  const tracks = [order, fallback ?? []].flat().map(({ spec: stored, roll }): OrderedTrack => {
    const { trackKey: key, specHash, spec } = parseTable('', stored);
    return { key, specHash, spec, roll, baseline };
  });
  // Specs that differ only in their settings are now one track.
  if (tracks[1]?.key === tracks[0]?.key) tracks.pop();
  return { protocol: PROTOCOL, id, uid, tracks, noScan: pinned, confirmed: verified, pods };
}
