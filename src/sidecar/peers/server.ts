import { setImmediate as nextTurn } from 'node:timers/promises';
import { createServer, type Server, type TLSSocket } from 'node:tls';
import type { Log } from '../../base/log.ts';
import { messageOf } from '../../base/problem.ts';
import { type Millis, SECOND } from '../../base/units.ts';
import type { TableData } from '../../snapshot/table-data.ts';
import { encodeVersion } from '../../store/transfer.ts';
import type { Journal } from '../follow/journal.ts';
import { MAX_REQUEST_BYTES, parseCopyRequest } from './copy-request.ts';
import { type Identity, peerFingerprint } from './identity.ts';
import { LINK_REQUEST } from './messages.ts';
import { sendChanges } from './send-changes.ts';

const REQUEST_TIMEOUT: Millis = 10 * SECOND;
const IDLE_TIMEOUT: Millis = 30 * SECOND;
const MAX_CONNECTIONS = 256;

/** With no data it tells the peer so, since no answer would mean "ask again". */
export type SendVersion = (data: TableData | undefined, replaced: AbortSignal) => Promise<void>;

export interface PeerTable {
  /** Whether the table's order names this certificate. */
  allows(fingerprint: string): boolean;
  /** The table's change sets, if its order lets this certificate have them. */
  journalFor(fingerprint: string): Journal | undefined;
  /**
   * Runs `send` on its version in service, or on the earlier one with this id. The data stays valid until `send` ends,
   * which `replaced` asks it to do.
   */
  retain(send: SendVersion, earlier?: string): Promise<void>;
}

/**
 * A peer sends one line: a CopyRequest, or LINK_REQUEST for a link for change sets. If no order names the peer's certificate
 * for that, the connection ends without a byte.
 */
export function createPeerServer(identity: Identity, tables: ReadonlyMap<string, PeerTable>, log: Log): Server {
  const options = { ...identity.tls, requestCert: true, rejectUnauthorized: false, handshakeTimeout: REQUEST_TIMEOUT };
  const server = createServer(options, async (socket) => {
    socket.on('error', () => {}).setNoDelay();
    const fingerprint = peerFingerprint(socket);
    const request = (await readLine(socket)) ?? '';
    if (fingerprint && request === LINK_REQUEST) return serveLink(socket, fingerprint, tables);
    const { table: name = '', earlier, shares } = parseCopyRequest(request) ?? {};
    const table = tables.get(name);
    if (!fingerprint || !table?.allows(fingerprint)) {
      log.debug('refused a copy to a certificate that was not assigned', { peer: socket.remoteAddress });
      return socket.destroySoon();
    }
    const fields = { table: name, peer: socket.remoteAddress };
    try {
      await table.retain((data, replaced) => send(socket, encodeVersion(data, shares), replaced), earlier);
      log.info('gave a copy', fields);
    } catch (error) {
      socket.destroy();
      log.warn(`a copy to a peer broke off: ${messageOf(error)}`, fields);
    }
  });
  server.maxConnections = MAX_CONNECTIONS;
  // Node leaves a connection open when its handshake times out.
  return server.on('tlsClientError', (_, socket) => socket.destroy());
}

function readLine(socket: TLSSocket): Promise<string | undefined> {
  return new Promise((resolve) => {
    let text = '';
    const finish = (name?: string): void => {
      clearTimeout(timer);
      socket.off('data', read).pause();
      resolve(name);
    };
    const read = (bytes: Buffer): void => {
      text += bytes.toString('latin1', 0, MAX_REQUEST_BYTES);
      if (text.endsWith('\n')) finish(text.slice(0, -1));
      else if (text.length >= MAX_REQUEST_BYTES) finish();
    };
    const timer = setTimeout(finish, REQUEST_TIMEOUT);
    socket.on('data', read).once('close', () => finish());
  });
}

async function send(socket: TLSSocket, file: AsyncIterable<Uint8Array>, replaced: AbortSignal): Promise<void> {
  const cut = (): void => void socket.destroy(new Error('the snapshot was replaced'));
  replaced.addEventListener('abort', cut);
  socket.setTimeout(IDLE_TIMEOUT, () => socket.destroy(new Error('the peer stopped reading')));
  try {
    for await (const slice of file) {
      await write(socket, slice);
      // Lookups run between slices.
      await nextTurn();
    }
    socket.destroySoon();
  } finally {
    replaced.removeEventListener('abort', cut);
  }
}

async function serveLink(socket: TLSSocket, fingerprint: string, tables: ReadonlyMap<string, PeerTable>) {
  const journal = (table: string): Journal | undefined => tables.get(table)?.journalFor(fingerprint);
  const any = (): boolean => [...tables.keys()].some(journal);
  socket.setTimeout(IDLE_TIMEOUT, () => socket.destroy());
  // After a failure the peer opens another link, and asks again from where it has come to.
  if (any()) await sendChanges(socket, { journal, any }, (bytes) => write(socket, bytes)).catch(() => {});
  socket.destroySoon();
}

function write(socket: TLSSocket, slice: Uint8Array): Promise<void> {
  return new Promise((resolve, reject) => {
    socket.write(slice, (error) => (error ? reject(socket.errored ?? error) : resolve()));
  });
}
