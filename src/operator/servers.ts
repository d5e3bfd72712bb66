import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createServer as createSecureServer, type Server as SecureServer } from 'node:https';
import { messageOf } from '../base/problem.ts';
import { readAtMost } from '../base/read-at-most.ts';
import { formatSize, MiB, SECOND } from '../base/units.ts';
import type { Metrics } from './metrics.ts';
import { type AdmissionRequest, review, WEBHOOKS, type WebhookOptions } from './webhook.ts';

/** An object and its old version, each of which the API server holds to 3 MiB. */
const MAX_REVIEW = 7 * MiB;

function respond(response: ServerResponse, status: number, body: string, type = 'text/plain'): void {
  response.writeHead(status, { 'content-type': type, 'content-length': Buffer.byteLength(body) }).end(body);
}

async function readReview(request: IncomingMessage): Promise<AdmissionRequest> {
  const tooLarge = (): Error => new Error(`its body is larger than ${formatSize(MAX_REVIEW)}`);
  const { request: asked } = JSON.parse(String(await readAtMost(request, MAX_REVIEW, tooLarge)));
  // A calendar has no namespace, and a deletion has only the old object.
  if (
    typeof asked?.uid === 'string' &&
    typeof (asked.namespace ?? '') === 'string' &&
    (asked.object ?? asked.oldObject)
  )
    return { ...asked, namespace: asked.namespace ?? '' };
  throw new Error('it is no AdmissionReview of an object');
}

/** The server has no certificate until `setSecureContext`. Once `leaving` aborts, each response closes its connection. */
export function webhookServer(options: WebhookOptions, leaving: AbortSignal): SecureServer {
  // Longer than the API server keeps an idle connection, so that we never close one that it is about to use.
  return createSecureServer(
    { keepAliveTimeout: 120 * SECOND, requestTimeout: 30 * SECOND },
    async (request, response) => {
      const webhook = WEBHOOKS.find((name) => `/${name}` === request.url?.split('?')[0]);
      if (request.method !== 'POST' || !webhook) {
        return respond(response, 404, 'POST an AdmissionReview to /inject, /validate or /evict\n');
      }
      try {
        const body = JSON.stringify(await review(webhook, await readReview(request), options));
        if (leaving.aborted) response.setHeader('connection', 'close');
        respond(response, 200, body, 'application/json');
      } catch (error) {
        respond(response.setHeader('connection', 'close'), 400, `the request is refused: ${messageOf(error)}\n`);
      }
    },
  );
}

export function statusServer({ registry }: Metrics, isReady: () => boolean): Server {
  return createServer(async (request, response) => {
    const path = request.url?.split('?')[0];
    if (path === '/metrics') respond(response, 200, await registry.metrics(), registry.contentType);
    else if (path === '/readyz' && !isReady())
      respond(response, 503, 'the webhook has no certificate yet, or is ending\n');
    else if (path === '/readyz' || path === '/healthz') respond(response, 200, 'ok\n');
    else respond(response, 404, 'there are /healthz, /readyz and /metrics\n');
  });
}
