// What a pod and its upstream say on their link. A message is
//
//   u32 length of the JSON, u32 length of the body, the JSON, the body
//
// The pod asks, and each request gets one reply with its id, in any order. So a table that cannot take more simply does
// not ask, and holds up no other.
import * as z from 'zod';
import { splitFrames } from '../../base/split-frames.ts';
import { MiB } from '../../base/units.ts';

/** In place of a table's name, this opens a link. */
export const LINK_REQUEST = '*';
/** The most of a log in one reply. */
export const SLICE_BYTES: number = MiB / 8;
const MAX_JSON_BYTES = 512;
const START = 8;

const amount = z.int().min(0);
const about = z.object({ id: amount, table: z.string(), stream: z.string() });

export const requestSchema = z.discriminatedUnion('kind', [
  /**
   * The log's next slice, from `offset` bytes after the set numbered `after`. If there is none, the reply comes when the
   * upstream's `asOf` is no longer this one, or after a heartbeat's interval.
   */
  about.extend({ kind: z.literal('pull'), after: amount, offset: amount, asOf: z.number() }),
  /** The reply comes when the upstream holds every commit from before this request. Its id is the waiters' ticket. */
  about.extend({ kind: z.literal('sync') }),
]);

/** Without a `mark`, the upstream has no such stream for this pod, or cannot sync it. */
export const replySchema = z.object({
  id: amount,
  mark: z
    .object({ number: amount, asOf: z.number(), readAt: z.number(), sourceTime: z.number().optional() })
    .optional(),
});

export type Request = z.output<typeof requestSchema>;
export type Reply = z.output<typeof replySchema>;

/** All of a message that comes before its body. */
export function messageStart(head: Request | Reply, bodyLength = 0): Buffer {
  const json = JSON.stringify(head);
  const bytes = Buffer.allocUnsafe(START + Buffer.byteLength(json));
  bytes.writeUInt32LE(bytes.write(json, START), 0);
  bytes.writeUInt32LE(bodyLength, 4);
  return bytes;
}

/** Cuts a socket's bytes into messages. It throws at one that is too long, or no JSON. */
export function splitMessages(pieces: AsyncIterable<Buffer>): AsyncGenerator<[head: unknown, body: Buffer]> {
  return splitFrames(pieces, lengthOf, (message): [unknown, Buffer] => {
    const bodyAt = START + message.readUInt32LE(0);
    return [JSON.parse(message.toString('utf8', START, bodyAt)), message.subarray(bodyAt)];
  });
}

function lengthOf(bytes: Buffer): number {
  if (bytes.length < START) return START;
  const [json, body] = [bytes.readUInt32LE(0), bytes.readUInt32LE(4)];
  if (json > MAX_JSON_BYTES || body > SLICE_BYTES) throw new Error('it sent a message that is too long');
  return START + json + body;
}
