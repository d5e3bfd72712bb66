import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { type ConnectionOptions, connect } from 'node:tls';
import { parseAddress } from '../../base/address.ts';
import { backoff } from '../../base/async/backoff.ts';
import { MiB, type Millis, SECOND } from '../../base/units.ts';
import type { Peer } from '../../protocol/peer.ts';
import type { VersionReceiver } from '../../store/receiver.ts';
import type { Context } from '../context.ts';
import { Pacer } from '../load/pacer.ts';
import { type CopyRequest, formatCopyRequest } from './copy-request.ts';
import { type Identity, peerFingerprint } from './identity.ts';

const CONNECT_SECONDS = 5;
const STALL_SECONDS = 10;
/** In bytes a second: a peer that trickles has stalled too. */
const MIN_RATE = MiB / 4;
/** A copy yields to the event loop after this much: seldom in an idle pod, and often while lookups come. */
const IDLE_BURST_BYTES = MiB;
const BUSY_BURST_BYTES = MiB / 16;
const BUSY_FOR: Millis = 100;

export interface FetchOptions extends CopyRequest {
  identity: Identity;
  peer: Peer;
  into: Pick<VersionReceiver, 'push' | 'ready' | 'whole' | 'passed'>;
  /** The requests that the lookup ports have had so far. */
  requests(): number;
  pacer?: Pacer;
  signal: AbortSignal;
}

/** The peer's order may come minutes after this pod's, so the peer is asked until `deadline`. */
export async function fetchOnceAllowed(
  { pod, requests, cpuLimit, now }: Context,
  options: CopyRequest & Pick<FetchOptions, 'peer' | 'into' | 'signal'>,
  deadline: Millis,
): Promise<void> {
  if (!pod) throw new Error('this sidecar has no peers');
  const request = { ...options, identity: pod.identity, requests, pacer: new Pacer(cpuLimit) };
  for (let retries = 0; !(await fetchSnapshot(request)); retries++) {
    if (now() >= deadline) throw new Error('it was never told to serve this pod');
    await sleep(backoff(retries, 50, SECOND), undefined, { signal: options.signal });
  }
}

/** Fetches a peer's version. False where the peer sent nothing: its order does not name this pod, or not yet. */
export function fetchSnapshot({
  identity,
  peer,
  into,
  requests,
  pacer,
  signal,
  ...request
}: FetchOptions): Promise<boolean> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const address = parseAddress(peer.address);
    if (!address) throw new Error('its address is not host:port');
    let seconds = 0;
    let silentSeconds = 0;
    let received = 0;
    let burstEnd = BUSY_BURST_BYTES;
    let trusted = false;
    /** The rests and the writes to disk that the socket is paused for. */
    let waits = 0;
    const isBusy = watchRequests(requests);

    const finish = (outcome: unknown): void => {
      clearInterval(watchdog);
      signal.removeEventListener('abort', abort);
      trusted = false;
      socket.destroy();
      if (typeof outcome === 'boolean') resolve(outcome);
      else reject(outcome);
    };
    const resume = (): void => {
      if (--waits === 0) socket.resume();
    };
    const abort = (): void => finish(signal.reason);
    const callback = (length: number, buffer: Uint8Array): boolean => {
      if (!trusted) return true;
      silentSeconds = 0;
      received += length;
      try {
        into.push(buffer.subarray(0, length));
        if (into.whole) finish(true);
      } catch (error) {
        finish(error);
      }
      if (received < burstEnd) return true;
      const busy = isBusy();
      burstEnd = received + (busy ? BUSY_BURST_BYTES : IDLE_BURST_BYTES);
      // A timer also leaves the processor to the job, which a copy at full speed would take from it.
      const rest = Math.max(Number(busy), pacer?.due() ?? 0);
      waits++;
      Promise.all([into.ready(), rest > 0 ? sleep(rest) : nextTurn()]).then(resume, finish);
      return false;
    };
    // It counts ticks, not time, so that a pause of this process or a slow disk is not blamed on the peer.
    const watchdog = setInterval(() => {
      if (waits > 0) return;
      const cause = stallCause(trusted, ++seconds, ++silentSeconds, received + into.passed);
      if (cause) finish(new Error(cause));
    }, SECOND);

    // One buffer for every read, so that a copy makes no garbage.
    const onread = { buffer: Buffer.allocUnsafe(64 * 1024), callback };
    const socket = connect({ ...address, ...identity.tls, rejectUnauthorized: false, onread } as ConnectionOptions);
    signal.addEventListener('abort', abort);
    socket.once('secureConnect', () => {
      trusted = peerFingerprint(socket) === peer.fingerprint;
      if (trusted) socket.write(`${formatCopyRequest(request)}\n`);
      else finish(new Error('its certificate is not the one that the operator named'));
    });
    socket.on('error', finish);
    socket.once('end', () => finish(trusted && received === 0 ? false : new Error('the connection was cut')));
    socket.once('close', () => finish(new Error('the connection was cut')));
  });
}

function watchRequests(requests: () => number): () => boolean {
  let seen = requests();
  let busyUntil = 0;
  return () => {
    const now = performance.now();
    if (requests() !== seen) busyUntil = now + BUSY_FOR;
    seen = requests();
    return now < busyUntil;
  };
}

function stallCause(connected: boolean, seconds: number, silentSeconds: number, received: number): string | undefined {
  if (!connected && seconds >= CONNECT_SECONDS) return `no connection within ${CONNECT_SECONDS}s`;
  if (silentSeconds >= STALL_SECONDS) return `it sent nothing for ${STALL_SECONDS}s`;
  return seconds > 1.5 * STALL_SECONDS + received / MIN_RATE ? 'it sends too slowly' : undefined;
}
