import { setTimeout as sleep } from 'node:timers/promises';
import { backoff, jittered } from '../base/async/backoff.ts';
import type { Log } from '../base/log.ts';
import { messageOf } from '../base/problem.ts';
import { type Millis, SECOND } from '../base/units.ts';
import { type Api, ApiError, type Call, hasStatus, tablesPath } from '../kubernetes/api.ts';
import { Informer } from '../kubernetes/informer.ts';
import type { NewPod } from '../kubernetes/objects.ts';
import { resolveTables } from './admission-sources.ts';
import { type TableRecord, trimTable } from './controller/records.ts';
import { namedTables } from './inject/annotations.ts';
import { selectsPod } from './sidecar-of.ts';

/** For all tries together. With the reading of sources it is under the webhook's own timeout. */
const READ_TIME: Millis = 4 * SECOND;
const MAX_RETRIES = 3;
const FIRST_RETRY: Millis = 100;
/** Up to this many tables, one list is as quick as reading some of them by name. */
const FEW = 8;

interface List {
  metadata: { continue?: string; remainingItemCount?: number };
  items: TableRecord[];
}

/**
 * Reads tables from the API server at each admission, so that a pod gets a table that was applied just before it.
 * Listing a hundred would take a tenth of a second. So where there are many, a watch says which of them concern
 * the pod; those are read, and a count shows that the watch has missed none.
 */
export class AdmissionTables {
  readonly #api: Api;
  readonly #log: Log;
  readonly #watched: Informer<TableRecord, TableRecord>;

  constructor(api: Api, log: Log, namespaces: readonly string[]) {
    this.#api = api;
    this.#log = log;
    this.#watched = new Informer({ api, log, namespaces, path: tablesPath, trim: trimTable, changed() {} });
  }

  start(signal: AbortSignal): Promise<void> {
    return this.#watched.start(signal);
  }

  watched(namespace: string): TableRecord[] {
    return this.#watched.list(namespace);
  }

  /** The tables that the pod names or that select it, as the watch has them. */
  watchedFor(namespace: string, pod: NewPod): TableRecord[] {
    return namesFor(pod, this.watched(namespace)).flatMap((name) => this.#watched.get(namespace, name) ?? []);
  }

  /** The tables that the pod names or that select it, with their sources resolved. */
  async read(namespace: string, pod: NewPod): Promise<TableRecord[]> {
    const tables = await this.#readWithRetries(namespace, pod).catch((error) => {
      const isRefusal = error instanceof ApiError && !isOverload(error);
      if (isRefusal || !this.#watched.state(namespace).listed) throw error;
      this.#log.warn("a pod is admitted from the watch's copy of its tables", { namespace, cause: messageOf(error) });
      return this.watched(namespace);
    });
    const names = namesFor(pod, tables);
    return resolveTables(
      this.#api,
      namespace,
      tables.filter(({ metadata }) => names.includes(metadata.name)),
    );
  }

  async #readWithRetries(namespace: string, pod: NewPod): Promise<TableRecord[]> {
    const deadline = performance.now() + READ_TIME;
    const call = (): Call => ({ timeout: Math.max(1, Math.round(deadline - performance.now())) });
    for (let retries = 0; ; retries++) {
      try {
        return await this.#readOnce(namespace, pod, call);
      } catch (error) {
        const wait = jittered(backoff(retries, FIRST_RETRY, SECOND));
        if (!isOverload(error) || retries === MAX_RETRIES || performance.now() + wait >= deadline) throw error;
        await sleep(wait);
      }
    }
  }

  async #readOnce(namespace: string, pod: NewPod, call: () => Call): Promise<TableRecord[]> {
    const some = await this.#readSome(namespace, pod, call());
    const tables = some ?? (await this.#api.request<List>('GET', tablesPath(namespace), call())).items;
    // The watch's copy of the same version has been validated before.
    return tables.map((table) => {
      const known = this.#watched.get(namespace, table.metadata.name);
      return known?.metadata.resourceVersion === table.metadata.resourceVersion ? known : table;
    });
  }

  /** Reads by name the tables that concern the pod. Undefined where the caller must list them all. */
  async #readSome(namespace: string, pod: NewPod, call: Call): Promise<TableRecord[] | undefined> {
    const known = this.#watched.list(namespace);
    const names = namesFor(pod, known);
    // Other text than a name could change the request's path.
    if (!names.every((name) => /^[a-z0-9][-a-z0-9.]{0,62}$/.test(name))) return undefined;
    if (known.length <= FEW || names.length > known.length / 2) return undefined;
    const [count, tables] = await Promise.all([
      this.#count(namespace, call),
      Promise.all(names.map((name) => this.#api.find<TableRecord>(tablesPath(namespace, name), call))),
    ]);
    // The watch has had time to bring what was written before the pod came.
    const later = this.#watched.list(namespace);
    const agrees = count === later.length && String(namesFor(pod, later)) === String(names);
    return agrees && tables.every((table) => table !== undefined) ? tables : undefined;
  }

  async #count(namespace: string, call: Call): Promise<number> {
    const accept = 'application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1';
    const { items, metadata } = await this.#api.request<List>('GET', `${tablesPath(namespace)}?limit=1`, {
      ...call,
      accept,
    });
    return items.length + (metadata.remainingItemCount ?? 0);
  }
}

const isOverload = (error: unknown): boolean => hasStatus(error, 429, 500, 502, 503, 504);

function namesFor({ metadata }: NewPod, tables: TableRecord[]): string[] {
  const selecting = tables.filter((table) => selectsPod(table, metadata?.labels)).map((table) => table.metadata.name);
  return [...new Set([...namedTables(metadata?.annotations), ...selecting])].sort();
}
