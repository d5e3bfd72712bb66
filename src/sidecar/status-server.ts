import { createServer, type IncomingMessage, type Server } from 'node:http';
import { messageOf, type Problem } from '../base/problem.ts';
import { SECOND } from '../base/units.ts';
import { POLL_HEADER } from '../protocol/report.ts';
import type { Measured } from './metrics.ts';

export interface Observed extends Measured {
  /** It is still reopening its files, so it has no report yet. */
  readonly restoring: boolean;
  status(): object;
  /** Why the job should not start yet. */
  unready(): Problem[];
  /** An operator has asked. */
  polled(): void;
}

type StatusReply = [status: number, body: string, type?: string];

/** The operator's upgrade in place reads this as a sign that the new sidecar runs. */
const RESTORING: StatusReply = [503, 'restoring'];

const ROUTES = new Map<string, (sidecar: Observed, request: IncomingMessage) => StatusReply | Promise<StatusReply>>([
  ['/healthz', () => [200, 'ok\n']],
  ['/readyz', readiness],
  ['/status', status],
  // A pod that nobody scrapes does not pay for the library.
  ['/metrics', async (sidecar) => [200, ...(await (await import('./metrics.ts')).scrape(sidecar))]],
]);

/** The only port that other pods may ask. Nothing here shows a row or a key. */
export function createStatusServer(sidecar: Observed): Server {
  const limits = { keepAliveTimeout: 75 * SECOND, headersTimeout: 10 * SECOND, requestTimeout: 10 * SECOND };
  return createServer({ ...limits, connectionsCheckingInterval: 5 * SECOND }, async (request, response) => {
    const [code, body, type = 'text/plain; charset=utf-8'] = await answer(sidecar, request);
    response.writeHead(code, { 'Content-Type': type, 'Content-Length': Buffer.byteLength(body), Allow: 'GET, HEAD' });
    response.end(body);
  }).setTimeout(90 * SECOND);
}

async function answer(sidecar: Observed, request: IncomingMessage): Promise<StatusReply> {
  const route = ROUTES.get(request.url?.split('?')[0] ?? '');
  if (!route) return [404, `This port has ${[...ROUTES.keys()].join(', ')}. Lookups have a port of their own.\n`];
  if (request.method !== 'GET' && request.method !== 'HEAD') return [405, 'Use GET.\n'];
  try {
    return await route(sidecar, request);
  } catch (error) {
    return [500, `${messageOf(error)}\n`];
  }
}

function readiness(sidecar: Observed): StatusReply {
  if (sidecar.restoring) return RESTORING;
  const reasons = sidecar.unready().map(({ message }) => `${message}\n`);
  return reasons.length === 0 ? [200, 'ok\n'] : [503, reasons.join('')];
}

function status(sidecar: Observed, request: IncomingMessage): StatusReply {
  if (sidecar.restoring) return RESTORING;
  if (request.headers[POLL_HEADER] !== undefined) sidecar.polled();
  return [200, JSON.stringify(sidecar.status()), 'application/json'];
}
