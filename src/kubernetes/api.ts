import type { IncomingMessage } from 'node:http';
import { Agent, type RequestOptions, request } from 'node:https';
import { json, text } from 'node:stream/consumers';
import { type KubeConfig, Watch } from '@kubernetes/client-node';
import { type Millis, SECOND } from '../base/units.ts';
import { CALENDAR_PLURAL } from '../table/calendar.ts';
import { API_VERSION, PLURAL } from '../table/schema.ts';
import { SOURCE_PLURAL } from '../table/shared-source.ts';
import type { KubeObject } from './objects.ts';

export const JSON_PATCH = 'application/json-patch+json';
export const MERGE_PATCH = 'application/merge-patch+json';
export const STRATEGIC_MERGE_PATCH = 'application/strategic-merge-patch+json';

const REQUEST_TIMEOUT: Millis = 20 * SECOND;
// The client gives up on a watch after 30 s of silence. The server ends ours before that, so silence means a broken connection.
const WATCH_SECONDS = 20;

export class ApiError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** The message of a failed response: the API server sends a Status object, and a proxy sends plain text. */
export async function causeOf(response: IncomingMessage): Promise<string> {
  const body = await text(response);
  return response.headers['content-type']?.includes('json') ? JSON.parse(body).message : body.slice(0, 500);
}

export function hasStatus(error: unknown, ...statuses: number[]): boolean {
  return error instanceof ApiError && statuses.includes(error.status);
}

/** An empty namespace means all of them. */
export function pathOf(apiVersion: string, plural: string, namespace: string, name = ''): string {
  const root = apiVersion.includes('/') ? 'apis' : 'api';
  const scope = namespace && `namespaces/${encodeURIComponent(namespace)}`;
  return `/${[root, apiVersion, scope, plural, encodeURIComponent(name)].filter(Boolean).join('/')}`;
}

export const podsPath = (namespace: string, name?: string): string => pathOf('v1', 'pods', namespace, name);
export const workloadsPath = (kind: 'Deployment' | 'StatefulSet', namespace: string, name?: string): string =>
  pathOf('apps/v1', `${kind.toLowerCase()}s`, namespace, name);
export const tablesPath = (namespace: string, name?: string): string => pathOf(API_VERSION, PLURAL, namespace, name);
export const sourcesPath = (namespace: string, name?: string): string =>
  pathOf(API_VERSION, SOURCE_PLURAL, namespace, name);
export const calendarsPath = (_: string, name?: string): string => pathOf(API_VERSION, CALENDAR_PLURAL, '', name);
export const namespacesPath = (_: string, name?: string): string => pathOf('v1', 'namespaces', '', name);

/** The step of a JSON Patch that makes it a conflict where the object has changed since it was read. */
export function atVersion({ metadata }: KubeObject): object {
  return { op: 'replace', path: '/metadata/resourceVersion', value: metadata.resourceVersion };
}

export interface Call {
  body?: unknown;
  contentType?: string;
  accept?: string;
  timeout?: Millis;
}

export interface WatchEvent<T> {
  type: string;
  object: T;
}

/** Plain JSON to and from the API server, over connections that are kept. */
export class Api {
  readonly #config: KubeConfig;
  readonly #server: string;
  readonly #agent = new Agent({ keepAlive: true, maxFreeSockets: 16, timeout: 30 * SECOND });

  constructor(config: KubeConfig) {
    this.#config = config;
    this.#server = config.getCurrentCluster()?.server.replace(/\/$/, '') ?? '';
  }

  async request<T>(method: string, path: string, call: Call = {}): Promise<T> {
    const response = await this.#send(method, path, call);
    const status = response.statusCode ?? 0;
    if (status < 300) return json(response) as Promise<T>;
    throw new ApiError(status, `${method} ${path.split('?')[0]}: ${status} ${await causeOf(response)}`);
  }

  /** Undefined where there is no such object. */
  async find<T>(path: string, call?: Call): Promise<T | undefined> {
    try {
      return await this.request<T>('GET', path, call);
    } catch (error) {
      if (!hasStatus(error, 404)) throw error;
    }
  }

  /** Whether listing one of our own collections failed because its CRD is not installed. The rights are checked first. */
  async lacksCrd(path: string, error: unknown): Promise<boolean> {
    if (!hasStatus(error, 403)) return hasStatus(error, 404);
    const discovery = await this.find<{ resources: { name: string }[] }>(`/apis/${API_VERSION}`);
    return !discovery?.resources.some(({ name }) => path.endsWith(`/${name}`));
  }

  /** One watch request. It resolves when the server ends it, and rejects on an error or on silence. */
  async watch<T>(
    path: string,
    query: object,
    signal: AbortSignal,
    onEvent: (event: WatchEvent<T>) => void,
  ): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<unknown>();
    const connection = await new Watch(this.#config).watch(
      path,
      { ...query, allowWatchBookmarks: true, timeoutSeconds: WATCH_SECONDS },
      (type, object) => {
        // The client would swallow the error, and the event with it.
        try {
          onEvent({ type, object });
        } catch (error) {
          resolve(error);
        }
      },
      resolve,
    );
    const stop = (): void => resolve(undefined);
    signal.addEventListener('abort', stop);
    const error = signal.aborted ? undefined : await promise;
    signal.removeEventListener('abort', stop);
    connection.abort();
    if (error) throw error;
  }

  async #send(method: string, path: string, call: Call): Promise<IncomingMessage> {
    const { body, contentType = 'application/json', accept = 'application/json', timeout = REQUEST_TIMEOUT } = call;
    const sent = body === undefined ? '' : JSON.stringify(body);
    const options: RequestOptions = {
      method,
      // Node gives the body of a DELETE no length, and the server would read it as the next request.
      headers: {
        accept,
        'content-type': contentType,
        'content-length': Buffer.byteLength(sent),
        'user-agent': 'dimtable',
      },
    };
    await this.#config.applyToHTTPSOptions(options);
    // The client's own agent keeps no connection, but it knows how to reach a proxy.
    if (!this.#config.getCurrentCluster()?.proxyUrl) options.agent = this.#agent;
    return new Promise((resolve, reject) => {
      const outgoing = request(this.#server + path, options, resolve);
      const deadline = setTimeout(() => {
        outgoing.destroy(new Error(`${method} ${path.split('?')[0]}: no answer from the API server in ${timeout} ms`));
        // The idle connections are probably dead too.
        for (const socket of Object.values(this.#agent.freeSockets).flat()) socket?.destroy();
      }, timeout);
      outgoing.on('close', () => clearTimeout(deadline));
      outgoing.on('error', (error: NodeJS.ErrnoException) => {
        if (method === 'GET' && outgoing.reusedSocket && error.code === 'ECONNRESET')
          resolve(this.#send(method, path, call));
        else reject(error);
      });
      outgoing.end(sent);
    });
  }
}
