import { once } from 'node:events';
import { connect, type TLSSocket } from 'node:tls';
import { parseAddress } from '../../base/address.ts';
import { formatDuration, type Millis, SECOND } from '../../base/units.ts';
import type { Peer } from '../../protocol/peer.ts';
import { type Identity, peerFingerprint } from './identity.ts';
import { LINK_REQUEST, messageStart, type Reply, type Request, replySchema, splitMessages } from './messages.ts';

/** An upstream answers each pull several times in this span. A link that nothing is asked on ends after it too. */
const SILENCE_TIMEOUT: Millis = 6 * SECOND;

type Unnumbered<Each> = Each extends unknown ? Omit<Each, 'id'> : never;
type Answer = Pick<Reply, 'mark'> & { body: Buffer };

/** A pod's links to its upstreams: one connection to each, for all the tables whose changes come from there. */
export class Links {
  readonly #identity: Identity;
  readonly #open = new Map<string, Link>();

  constructor(identity: Identity) {
    this.#identity = identity;
  }

  /** Rejects if the link fails. The next request then opens another. */
  async ask(peer: Peer, request: Unnumbered<Request>): Promise<Answer> {
    const key = `${peer.address} ${peer.fingerprint}`;
    const link = this.#open.get(key) ?? new Link(this.#identity, peer, () => this.#open.delete(key));
    this.#open.set(key, link);
    return link.ask(request);
  }
}

class Link {
  readonly #socket: TLSSocket;
  readonly #silence: NodeJS.Timeout;
  readonly #asked = new Map<number, { resolve(answer: Answer): void; reject(error: unknown): void }>();
  /** The requests that wait for the upstream to accept the link. */
  #unsent?: Buffer[] = [];
  #lastId = 0;

  constructor(identity: Identity, peer: Peer, onEnd: () => void) {
    const address = parseAddress(peer.address);
    if (!address) throw new Error('its address is not host:port');
    const socket = connect({ ...address, ...identity.tls, rejectUnauthorized: false });
    const silent = () => socket.destroy(new Error(`it sent nothing for ${formatDuration(SILENCE_TIMEOUT)}`));
    this.#socket = socket.on('error', () => {}).unref();
    this.#silence = setTimeout(silent, SILENCE_TIMEOUT).unref();
    this.#read(peer).catch((error) => {
      onEnd();
      clearTimeout(this.#silence);
      socket.destroy();
      for (const { reject } of this.#asked.values()) reject(error);
    });
  }

  ask(request: Unnumbered<Request>): Promise<Answer> {
    const id = ++this.#lastId;
    const message = messageStart({ ...request, id });
    if (this.#asked.size === 0) this.#silence.refresh();
    if (this.#unsent) this.#unsent.push(message);
    else this.#socket.write(message);
    return new Promise((resolve, reject) => this.#asked.set(id, { resolve, reject }));
  }

  /** It ends only by throwing. */
  async #read(peer: Peer): Promise<never> {
    const socket = this.#socket;
    await once(socket, 'secureConnect');
    if (peerFingerprint(socket) !== peer.fingerprint) {
      throw new Error('its certificate is not the one that the operator named');
    }
    socket.setNoDelay().write(`${LINK_REQUEST}\n`);
    for await (const [head, body] of splitMessages(socket)) {
      const { id, mark } = replySchema.parse(head);
      this.#silence.refresh();
      // The first reply answers no request: it says that the link is accepted.
      if (this.#unsent) socket.write(Buffer.concat(this.#unsent));
      this.#unsent = undefined;
      this.#asked.get(id)?.resolve({ mark, body });
      this.#asked.delete(id);
    }
    throw new Error('it closed the connection, or has no change sets for this pod');
  }
}
