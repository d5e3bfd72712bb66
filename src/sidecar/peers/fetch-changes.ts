import { once } from 'node:events';
import { addAbortSignal } from 'node:stream';
import { connect } from 'node:tls';
import { parseAddress } from '../../base/address.ts';
import { formatDuration, type Millis, SECOND } from '../../base/units.ts';
import type { Peer } from '../../protocol/peer.ts';
import { splitChangeSets } from '../../snapshot/change-set.ts';
import type { Overlay } from '../../snapshot/overlay.ts';
import { type Identity, peerFingerprint } from './identity.ts';

/** A peer sends a heartbeat several times in this span. */
const SILENCE_TIMEOUT: Millis = 6 * SECOND;

/** The change sets that come after an overlay's, and heartbeats. It ends only by throwing. */
export async function* fetchChanges(
  identity: Identity,
  peer: Peer,
  table: string,
  { stamp, position }: Pick<Overlay, 'stamp' | 'position'>,
  signal: AbortSignal,
): AsyncGenerator<Buffer> {
  const address = parseAddress(peer.address);
  if (!address) throw new Error('its address is not host:port');
  const socket = addAbortSignal(signal, connect({ ...address, ...identity.tls, rejectUnauthorized: false }));
  const silent = () => socket.destroy(new Error(`it sent nothing for ${formatDuration(SILENCE_TIMEOUT)}`));
  socket.on('error', () => {}).setTimeout(SILENCE_TIMEOUT, silent);
  try {
    await once(socket, 'secureConnect');
    if (peerFingerprint(socket) !== peer.fingerprint) {
      throw new Error('its certificate is not the one that the operator named');
    }
    socket.write(`${table} ${stamp.stream} ${position.number}\n`);
    yield* splitChangeSets(socket);
    throw new Error('it closed the connection, or has no change sets for this pod and its snapshot');
  } finally {
    socket.destroy();
  }
}
