import { type IncomingMessage, request as plainRequest } from 'node:http';
import { request as secureRequest } from 'node:https';
import type { Duplex } from 'node:stream';
import type * as z from 'zod';
import { messageOf, Problem } from '../base/problem.ts';
import { readAtMost } from '../base/read-at-most.ts';
import { formatDuration, MiB, type Millis } from '../base/units.ts';

/** A little over the largest response that a sidecar sends. */
const MAX_RESPONSE_BYTES = 65 * MiB;

/** One of a sidecar's HTTP ports. */
export interface Port {
  /** For messages, like `pod orders-0`. */
  name: string;
  url: string;
  /** Opens a tunnel, for a host that cannot be reached directly. */
  connect?(signal: AbortSignal): Promise<Duplex>;
}

/** The body of a 200 response. Any other is thrown, with the sidecar's own message. */
export async function call(port: Port, path: string, timeout: Millis, body?: unknown): Promise<string> {
  const signal = AbortSignal.timeout(timeout);
  const tooLarge = () => new Error('its answer is larger than 64 MiB');
  let answer: { status?: number; text: string };
  try {
    const response = await send(port, path, signal, body);
    answer = { status: response.statusCode, text: String(await readAtMost(response, MAX_RESPONSE_BYTES, tooLarge)) };
  } catch (error) {
    const cause = signal.aborted ? `no answer in ${formatDuration(timeout)}` : messageOf(error);
    throw new Problem('SourceUnavailable', `cannot reach ${port.name}: ${cause}`);
  }
  if (answer.status === 200) return answer.text;
  if (answer.text === 'restoring') throw new Problem('NotLoaded', `${port.name} is still opening its files`);
  if (answer.text.startsWith('This port has'))
    throw new Problem('BadRequest', `${port.name} is a status port, which gives no rows; name the lookup port`);
  const { detail, reason } = Object(parsed(answer.text));
  const message = typeof detail === 'string' ? detail : `${port.name} answered ${answer.status}`;
  throw new Problem(reason === 'BadKey' ? reason : 'BadRequest', message);
}

/** Parses an answer of the lookup port. */
export function read<T>(schema: z.ZodType<T>, json: string, port: Port): T {
  const { data } = schema.safeParse(parsed(json));
  if (!data) throw new Problem('BadRequest', `${port.name} does not answer as dimtable's lookup port does`);
  return data;
}

function parsed(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    return undefined;
  }
}

async function send(port: Port, path: string, signal: AbortSignal, body: unknown): Promise<IncomingMessage> {
  const socket = await port.connect?.(signal);
  const url = new URL(port.url.replace(/\/+$/, '') + path);
  const options = {
    method: body === undefined ? 'GET' : 'POST',
    headers: body === undefined ? {} : { 'content-type': 'application/json' },
    signal,
    ...(socket ? { createConnection: () => socket } : { agent: false }),
  };
  return new Promise((resolve, reject) => {
    const request = (url.protocol === 'https:' ? secureRequest : plainRequest)(url, options, resolve);
    request.on('error', reject).end(JSON.stringify(body));
  });
}
