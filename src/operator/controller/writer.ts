import type { Millis } from '../../base/units.ts';
import {
  type Api,
  atVersion,
  type Call,
  hasStatus,
  JSON_PATCH,
  MERGE_PATCH,
  pathOf,
  podsPath,
  STRATEGIC_MERGE_PATCH,
  workloadsPath,
} from '../../kubernetes/api.ts';
import { eventAbout } from '../../kubernetes/events.ts';
import type { Term } from '../../kubernetes/leader-election.ts';
import type { KubeObject, Pod } from '../../kubernetes/objects.ts';
import { ORDER_PREFIX, type Order } from '../../protocol/order.ts';
import type { TableEvent } from '../../roll/observed.ts';
import { API_VERSION, KIND } from '../../table/schema.ts';
import type { KeeperManifest } from '../keepers/manifest.ts';
import type { Workload } from '../keepers/workload.ts';
import type { Metrics } from '../metrics.ts';
import { CONNECTOR, SIDECAR } from '../sidecar-of.ts';
import { UPGRADE_ANNOTATION } from '../upgrade/container.ts';
import type { PodPatch } from '../upgrade/observed.ts';
import type { PodRecord, TableRecord } from './records.ts';

/** Every write of the controller. None is sent after its term, and none lands on an object that has changed. */
export class Writer {
  readonly #api: Api;
  readonly #term: Term;
  readonly #metrics: Metrics;

  constructor(api: Api, term: Term, metrics: Metrics) {
    this.#api = api;
    this.#term = term;
    this.#metrics = metrics;
  }

  status<T extends KubeObject>(path: string, object: T, status: object): Promise<T> {
    const body = [atVersion(object), { op: 'add', path: '/status', value: status }];
    return this.#write('status', 'PATCH', `${path}/status`, { body, contentType: JSON_PATCH });
  }

  orders({ metadata: { namespace, name, resourceVersion } }: PodRecord, orders: [string, Order][]): Promise<Pod> {
    const annotations = Object.fromEntries(
      orders.map(([table, order]) => [ORDER_PREFIX + table, JSON.stringify(order)]),
    );
    const body = { metadata: { resourceVersion, annotations } };
    return this.#write('pod', 'PATCH', podsPath(namespace, name), { body, contentType: MERGE_PATCH });
  }

  /** The image and its annotation change together, so that no leader ever finds one without the other. */
  upgrade({ pod, image, upgrade }: PodPatch): Promise<Pod> {
    const { namespace, name, resourceVersion } = pod.metadata;
    // A pod that still waits for its jar may be unable to pull the old image. A jar that is in use stays as it is.
    const names = pod.container.awaitsJar ? [CONNECTOR, SIDECAR] : [SIDECAR];
    const body = {
      metadata: { resourceVersion, annotations: { [UPGRADE_ANNOTATION]: JSON.stringify(upgrade) } },
      spec: image === undefined ? undefined : { initContainers: names.map((name) => ({ name, image })) },
    };
    return this.#write('pod', 'PATCH', podsPath(namespace, name), { body, contentType: STRATEGIC_MERGE_PATCH });
  }

  async createKeeper(body: KeeperManifest): Promise<void> {
    await this.#write('keeper', 'POST', workloadsPath(body.kind, body.metadata.namespace ?? ''), { body });
  }

  async removeKeeper({ kind, metadata: { namespace, name, uid } }: Workload): Promise<void> {
    await this.#write('keeper', 'DELETE', workloadsPath(kind, namespace, name), { body: { preconditions: { uid } } });
  }

  async event(about: TableRecord | PodRecord, event: TableEvent, now: Millis): Promise<void> {
    const { namespace, name, uid } = about.metadata;
    const type = 'spec' in about ? { apiVersion: API_VERSION, kind: KIND } : { apiVersion: 'v1', kind: 'Pod' };
    const body = eventAbout({ ...type, namespace, name, uid }, event, now);
    await this.#write('event', 'POST', pathOf('v1', 'events', namespace), { body });
  }

  async #write<T>(resource: string, method: string, path: string, call: Call): Promise<T> {
    this.#term.check();
    try {
      const written = await this.#api.request<T>(method, path, call);
      this.#metrics.writes.inc({ resource, result: 'ok' });
      return written;
    } catch (error) {
      this.#metrics.writes.inc({ resource, result: hasStatus(error, 409) ? 'conflict' : 'error' });
      throw error;
    }
  }
}
