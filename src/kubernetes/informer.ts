import { backoff } from '../base/async/backoff.ts';
import { pause } from '../base/async/deadline.ts';
import type { Log } from '../base/log.ts';
import { messageOf } from '../base/problem.ts';
import { type Millis, SECOND } from '../base/units.ts';
import type { Api, WatchEvent } from './api.ts';
import type { KubeObject } from './objects.ts';

const PAGE_SIZE = 200;
/** After so many failures in a row, about ten seconds' worth, a copy is no longer trusted. */
const MAX_FAILURES = 5;
const CRD_POLL: Millis = 5 * SECOND;

export interface WatchState {
  resource: string;
  namespace: string;
  /** It has been read whole at least once. */
  listed: boolean;
  /** Why it has never been read, or why its copy is stale. */
  error?: string;
}

interface Page<Raw> {
  metadata: { resourceVersion: string; continue?: string };
  items: Raw[];
}

export interface InformerOptions<Raw, Item> {
  api: Api;
  log: Log;
  /** The collection's path in a namespace. */
  path(namespace: string): string;
  /** One empty name means all namespaces. */
  namespaces: readonly string[];
  fieldSelector?: string;
  labelSelector?: string;
  /** Its CRD may be missing. The collection is then empty. */
  optional?: boolean;
  /** Keeps what is needed of an object. */
  trim(object: Raw): Item;
  changed(before: Item | undefined, after: Item | undefined): void;
  stateChanged?(namespace: string): void;
}

/** A local copy of a collection, which follows it through restarts of the API server and silent connections. */
export class Informer<Raw extends KubeObject, Item extends KubeObject> {
  readonly #options: InformerOptions<Raw, Item>;
  readonly #items = new Map<string, Map<string, Item>>();
  readonly #states = new Map<string, WatchState>();

  constructor(options: InformerOptions<Raw, Item>) {
    this.#options = options;
  }

  get(namespace: string, name: string): Item | undefined {
    return this.#items.get(namespace)?.get(name);
  }

  /** An empty namespace means all of them. */
  list(namespace = ''): Item[] {
    const maps = namespace ? [this.#items.get(namespace)] : [...this.#items.values()];
    return maps.flatMap((items) => [...(items?.values() ?? [])]);
  }

  /** Each namespace is followed apart, so that one which was deleted holds up no other. */
  state(namespace: string): Pick<WatchState, 'listed' | 'error'> {
    return this.#states.get(namespace) ?? this.#states.get('') ?? { listed: false };
  }

  states(): WatchState[] {
    return [...this.#states.values()];
  }

  /** Resolves once everything has been listed, and goes on following until the signal aborts. */
  async start(signal: AbortSignal): Promise<void> {
    const first = (namespace: string): Promise<void> =>
      new Promise((listed) => void this.#follow(namespace, signal, listed).then(listed));
    await Promise.all(this.#options.namespaces.map(first));
  }

  /** Stores the response to a write ahead of the watch, so that nobody acts on the older version. */
  update(object: Raw): void {
    const { namespace = '', name, uid } = object.metadata;
    if (this.get(namespace, name)?.metadata.uid === uid) this.#advance(object);
  }

  async #follow(namespace: string, signal: AbortSignal, listed: () => void): Promise<void> {
    let failures = 0;
    while (!signal.aborted) {
      try {
        let version = await this.#list(namespace, signal);
        this.#setState(namespace, true);
        listed();
        while (!signal.aborted) {
          const pace = pause(SECOND, signal);
          version = await this.#watch(namespace, version, signal);
          failures = 0;
          await pace;
        }
      } catch (error) {
        if (signal.aborted) return;
        if (await this.#lacksCrd(namespace, error)) {
          for (const item of this.list(namespace)) this.#remove(item);
          this.#setState(namespace, true);
          listed();
          await pause(CRD_POLL, signal);
          continue;
        }
        const cause = messageOf(error);
        const wasListed = this.state(namespace).listed;
        if (++failures >= MAX_FAILURES || !wasListed) this.#setState(namespace, wasListed, cause);
        this.#options.log.warn('a watch failed', { path: this.#options.path(namespace), cause });
        await pause(backoff(failures, SECOND / 4, 5 * SECOND), signal);
      }
    }
  }

  async #lacksCrd(namespace: string, error: unknown): Promise<boolean> {
    const { api, path, optional = false } = this.#options;
    return optional && api.lacksCrd(path(namespace), error).catch(() => false);
  }

  #setState(namespace: string, listed: boolean, error?: string): void {
    const before = this.state(namespace);
    if (before.listed === listed && before.error === error) return;
    const resource = this.#options.path(namespace).split('/').at(-1) as string;
    this.#states.set(namespace, { resource, namespace, listed, error });
    this.#options.stateChanged?.(namespace);
  }

  async #list(namespace: string, signal: AbortSignal): Promise<string> {
    const { api, path, fieldSelector = '', labelSelector = '' } = this.#options;
    const missing = new Map(this.list(namespace).map((item) => [item.metadata.uid, item]));
    let page: Page<Raw> | undefined;
    do {
      const query = new URLSearchParams({
        fieldSelector,
        labelSelector,
        limit: `${PAGE_SIZE}`,
        continue: page?.metadata.continue ?? '',
      });
      page = await api.request<Page<Raw>>('GET', `${path(namespace)}?${query}`);
      signal.throwIfAborted();
      for (const object of page.items) {
        missing.delete(object.metadata.uid);
        // A list counts even where its version is lower: etcd may have been restored.
        this.#put(object);
      }
    } while (page.metadata.continue);
    for (const item of missing.values()) this.#remove(item);
    return page.metadata.resourceVersion;
  }

  async #watch(namespace: string, from: string, signal: AbortSignal): Promise<string> {
    const { api, path, fieldSelector, labelSelector } = this.#options;
    let resourceVersion = from;
    await api.watch(
      path(namespace),
      { fieldSelector, labelSelector, resourceVersion },
      signal,
      ({ type, object }: WatchEvent<Raw>) => {
        if (type === 'ERROR') throw new Error((object as { message?: string }).message);
        if (type === 'DELETED') this.#remove(object);
        else if (type !== 'BOOKMARK') this.#advance(object);
        resourceVersion = object.metadata.resourceVersion;
      },
    );
    return resourceVersion;
  }

  #advance(object: Raw): void {
    const { namespace = '', name, resourceVersion } = object.metadata;
    const known = this.get(namespace, name)?.metadata.resourceVersion;
    if (!(Number(resourceVersion) <= Number(known))) this.#put(object);
  }

  #put(object: Raw): void {
    const { namespace = '', name, resourceVersion } = object.metadata;
    const before = this.get(namespace, name);
    if (before?.metadata.resourceVersion === resourceVersion) return;
    const after = this.#options.trim(object);
    this.#items.set(namespace, (this.#items.get(namespace) ?? new Map()).set(name, after));
    this.#options.changed(before, after);
  }

  #remove({ metadata: { namespace = '', name, uid } }: KubeObject): void {
    const items = this.#items.get(namespace);
    const before = items?.get(name);
    if (!items || before?.metadata.uid !== uid) return;
    items.delete(name);
    if (items.size === 0) this.#items.delete(namespace);
    this.#options.changed(before, undefined);
  }
}
