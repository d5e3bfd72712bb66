import type { TLSSocket } from 'node:tls';
import { Mutex } from '../../base/async/mutex.ts';
import type { Journal } from '../follow/journal.ts';
import { messageStart, type Request, requestSchema, SLICE_BYTES, splitMessages } from './messages.ts';

/** A pod has a pull and a sync under way for each table, and a few more that it has given up. */
const MAX_REQUESTS = 4096;

/** What a link may have of the pod's tables. The orders can change that at any time. */
export interface Allowed {
  journal(table: string): Journal | undefined;
  any(): boolean;
}

/**
 * Answers the requests of one link until it ends, and throws at one that is wrong. Replies are written one at a time,
 * through one buffer, so a follower costs this pod one slice however large the change sets are.
 */
export async function sendChanges(
  socket: TLSSocket,
  allowed: Allowed,
  write: (bytes: Uint8Array) => Promise<void>,
): Promise<void> {
  const turns = new Mutex();
  const slice = Buffer.allocUnsafeSlow(SLICE_BYTES);
  let requests = 0;

  const reply = (request: Request, synced: boolean): Promise<void> => {
    const journal = allowed.journal(request.table);
    const mark = request.kind === 'pull' || synced ? journal?.markOf(request.stream) : undefined;
    if (!mark && !allowed.any()) throw new Error('no order names this peer any more');
    const length = mark && request.kind === 'pull' ? (journal?.copy(request.after, request.offset, slice) ?? 0) : 0;
    socket.cork();
    socket.write(messageStart({ id: request.id, mark }, length));
    const written = write(slice.subarray(0, length));
    socket.uncork();
    return written;
  };
  const answer = async (request: Request): Promise<void> => {
    const journal = allowed.journal(request.table);
    const has = journal?.markOf(request.stream) !== undefined;
    if (has && request.kind === 'pull') await journal.news(request.after, request.asOf);
    const synced = has && request.kind === 'sync' && (await journal.sync());
    await turns.run(async () => reply(request, synced));
    requests--;
  };

  await write(messageStart({ id: 0 }));
  for await (const [head] of splitMessages(socket)) {
    if (++requests > MAX_REQUESTS) throw new Error('it has too many requests under way');
    answer(requestSchema.parse(head)).catch(() => socket.destroy());
  }
}
