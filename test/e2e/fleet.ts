import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { DEFAULT_PORTS } from '../../src/protocol/container.ts';
import { RELOAD_FORCE, RELOAD_REQUESTED_AT } from '../../src/table/schema.ts';
import type { Json } from '../cluster/api.ts';
import type { Cluster, Pod } from '../cluster/cluster.ts';
import { createProducts, type Products, range, rowsOf } from '../sidecar/products.ts';
import type { Postgres } from '../support/postgres.ts';
import { SidecarClient, tableManifest } from '../support/serve.ts';

export const TABLE = 'products';
export const SIDECAR = 'dimtable';
export const ROWS = 2000;
export const JOB = { containers: [{ name: 'job', image: 'job', command: ['sleep', 'infinity'] }] };
export const ENDLESS_WINDOW = { timeZone: 'UTC', blacklist: ['2020-01-01 00:00 -> 2099-01-01 00:00'] };

const SAMPLE = range(50).map((i) => (i * ROWS) / 50);

export function clientOf(pod: Pod): SidecarClient {
  return new SidecarClient(DEFAULT_PORTS, pod.address);
}

export function restartsOf(pod: Pod): number {
  return pod.container(SIDECAR).status.restartCount;
}

/** A namespace with one job, and a source table of its own. */
export class Fleet {
  readonly cluster: Cluster;
  readonly server: Postgres;
  readonly namespace: string;
  readonly products: Products;
  #podsMade = 0;
  #requests = 0;

  constructor(cluster: Cluster, server: Postgres, namespace: string, products: Products) {
    this.cluster = cluster;
    this.server = server;
    this.namespace = namespace;
    this.products = products;
  }

  get pods(): Pod[] {
    return this.cluster.pods('app=job', this.namespace);
  }

  until<T>(what: string, check: () => T | Promise<T>) {
    return this.cluster.until(`${this.namespace}: ${what}`, check, { timeout: 400_000, interval: 500 });
  }

  /** Any number of pods load at once, unless `reload` says otherwise. */
  async addTable({ reload = {}, ...changes }: Json = {}, name = TABLE): Promise<void> {
    const podSelector = { matchLabels: { app: 'job' } };
    const spec = this.products.spec({ podSelector, reload: { maxConcurrent: '100%', ...reload }, ...changes });
    await this.cluster.create(tableManifest(name, spec), this.namespace);
  }

  /** Creates them together, and waits until they are ready. */
  addPods(count: number): Promise<Pod[]> {
    return Promise.all(
      range(count).map(async () => {
        const metadata = { name: `${this.namespace}-${++this.#podsMade}`, labels: { app: 'job' } };
        await this.cluster.create({ apiVersion: 'v1', kind: 'Pod', metadata, spec: JOB }, this.namespace);
        const pod = await this.cluster.pod(metadata.name, this.namespace);
        await this.until(`pod ${pod.name} to be ready`, () => pod.ready);
        return pod;
      }),
    );
  }

  /** A table, and pods that have loaded it. */
  async start(pods: number, changes?: Json): Promise<void> {
    await this.addTable(changes);
    await this.addPods(pods);
    await this.settled();
  }

  async patch(change: object, name = TABLE): Promise<void> {
    await this.cluster.patch('dimensiontables', name, change, this.namespace);
  }

  /** Asks for a roll, and gives the request. */
  async request({ force = false, name = TABLE } = {}): Promise<string> {
    const request = String(++this.#requests);
    const annotations = { [RELOAD_REQUESTED_AT]: request, [RELOAD_FORCE]: force ? request : null };
    await this.patch({ metadata: { annotations } }, name);
    return request;
  }

  /** Waits for a status. Its conditions are there by type, too. */
  status(what: string, check: (status: Json) => unknown, name = TABLE): Promise<Json> {
    return this.until(what, async () => {
      const { metadata, status } = await this.cluster.get('dimensiontables', name, this.namespace);
      const seen = { ...status, ...Object.fromEntries(status.conditions.map((each: Json) => [each.type, each])) };
      assert.ok(status.observedGeneration === metadata.generation && check(seen), JSON.stringify(status));
      return seen;
    });
  }

  /** Waits until every pod is current, and this request has been handled. */
  settled(request?: string, name = TABLE): Promise<Json> {
    const isSettled = ({ Ready, roll, pods, lastHandledReloadAt }: Json) =>
      Ready.status === 'True' &&
      !roll &&
      pods.current === this.pods.length &&
      (request === undefined || lastHandledReloadAt === request);
    return this.status(`${name} to settle`, isSettled, name);
  }

  async notReady(reason: string, message = /./): Promise<void> {
    await this.status(`the reason ${reason}`, ({ Ready }) => {
      return Ready.status === 'False' && Ready.reason === reason && message.test(Ready.message);
    });
  }

  /** Kills a pod's sidecar, and waits until its successor listens. */
  async crash(pod: Pod): Promise<void> {
    const { instance } = await clientOf(pod).status();
    pod.signal(SIDECAR, 'SIGKILL');
    await this.until('the restart', async () => (await clientOf(pod).status()).instance !== instance);
  }

  async events(reason: string): Promise<string[]> {
    const events = await this.cluster.list('events', this.namespace);
    return events.filter((event) => event.reason === reason).map(({ message }) => message);
  }

  async assertServes(version: number, pods = this.pods): Promise<void> {
    for (const pod of pods) assert.deepEqual(await clientOf(pod).lookup(TABLE, SAMPLE), rowsOf(SAMPLE, version));
  }

  /** Reads from each pod until the result is called. That throws where any answer was wrong, mixed or went back. */
  keepReading(table = TABLE): () => Promise<Reading> {
    const reading: Reading = { versions: new Set(), errors: new Set() };
    let stopped = false;
    const read = async (pod: Pod) => {
      // A reader that was left behind by a failed test ends with its pod.
      for (let last = 0, final = false; !final && this.pods.includes(pod); await sleep(50)) {
        final = stopped;
        const rows = await clientOf(pod)
          .lookup(table, SAMPLE)
          .catch((error) => void reading.errors.add(error.status ?? 'no connection'));
        if (!rows) continue;
        last = Math.max(last, rows[0][0]?.version ?? 0);
        assert.deepEqual(rows, rowsOf(SAMPLE, last));
        reading.versions.add(last);
      }
    };
    const readers = Promise.allSettled(this.pods.map(read));
    return async () => {
      stopped = true;
      for (const reader of await readers) if (reader.status === 'rejected') throw reader.reason;
      return reading;
    };
  }

  async removePods(): Promise<void> {
    await this.cluster.delete('statefulsets', 'job', this.namespace);
    await Promise.all(this.pods.map(({ name }) => this.cluster.delete('pods', name, this.namespace)));
  }
}

export interface Reading {
  versions: Set<number>;
  errors: Set<number | 'no connection'>;
}

export function reading(versions: number[], errors: (number | 'no connection')[] = []): Reading {
  return { versions: new Set(versions), errors: new Set(errors) };
}

export async function createFleet(cluster: Cluster, server: Postgres, name: string, rows = ROWS): Promise<Fleet> {
  const namespace = await cluster.namespace(name, { 'dimtable.io/inject': 'true' });
  return new Fleet(cluster, server, namespace, await createProducts(server, rows));
}
