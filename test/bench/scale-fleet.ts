import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { VERSION } from '../../src/base/version.ts';
import { shapeOf } from '../../src/protocol/grant.ts';
import { ORDER_PREFIX } from '../../src/protocol/order.ts';
import { PROTOCOL } from '../../src/protocol/protocol.ts';
import { snapshotId } from '../../src/protocol/snapshot-id.ts';
import { parseTable } from '../../src/table/table.ts';
import type { Cluster } from '../cluster/cluster.ts';

const ROWS = 1000;

/** Pod objects that no runner starts. This process answers for their status ports, as sidecars whose loads take no time. */
export class Fleet {
  /** The tasks that the pods have carried out, by kind. */
  readonly tasks = { scan: 0, copy: 0, check: 0 };
  readonly #cluster: Cluster;
  readonly #namespace: string;
  readonly #port: number;
  readonly #reports = new Map();
  readonly #shapes = new Map();
  readonly #servers: Server[] = [];
  readonly #halt = new AbortController();

  constructor(cluster: Cluster, namespace: string, port: number) {
    this.#cluster = cluster;
    this.#namespace = namespace;
    this.#port = port;
    void cluster.api.follow(`/api/v1/namespaces/${namespace}/pods`, this.#halt.signal, (pod) => this.#applyOrder(pod));
  }

  get size(): number {
    return this.#servers.length;
  }

  /** How many pods serve this roll of a table. */
  serving(table: string, roll: number): number {
    return [...this.#reports.values()].filter(({ tables }) => tables[table]?.serving.roll === roll).length;
  }

  async growTo(size: number, labelsOf: (index: number) => object): Promise<void> {
    const add = async () => {
      while (this.size < size) await this.#add(this.size, labelsOf(this.size));
    };
    await Promise.all(Array.from({ length: 8 }, add));
  }

  stop(): void {
    this.#halt.abort();
    for (const server of this.#servers) server.close().closeAllConnections();
  }

  async #add(index: number, labels: object): Promise<void> {
    const name = `pod-${index}`;
    const podIP = `127.4.${index >> 7}.${1 + (index % 128)}`;
    const server = createServer({ keepAliveTimeout: 75_000 }, (_, response) => {
      response.end(JSON.stringify(this.#reports.get(name)));
    });
    this.#servers.push(server);
    await once(server.listen(this.#port, podIP), 'listening');
    const metadata = { name, labels, annotations: { 'dimtable.io/status-port': `${this.#port}` } };
    const spec = { nodeName: 'elsewhere', containers: [{ name: 'job', image: 'job' }] };
    this.#applyOrder(await this.#cluster.create({ apiVersion: 'v1', kind: 'Pod', metadata, spec }, this.#namespace));
    const sidecar = { name: 'dimtable', image: 'dimtable', imageID: '', ready: true, restartCount: 0 };
    const status = { phase: 'Running', podIP, initContainerStatuses: [{ ...sidecar, state: { running: {} } }] };
    const path = `/api/v1/namespaces/${this.#namespace}/pods/${name}/status`;
    await this.#cluster.api.request('PATCH', path, { status }, 'application/merge-patch+json');
  }

  #applyOrder({ metadata: { name, uid, annotations } }): void {
    const peer = { port: 7482, fingerprint: uid.replaceAll('-', '').repeat(2) };
    const report = this.#reports.get(name) ?? { protocol: PROTOCOL, instance: uid, version: VERSION, peer, tables: {} };
    this.#reports.set(name, report);
    for (const key of Object.keys(annotations).filter((each) => each.startsWith(ORDER_PREFIX))) {
      const table = key.slice(ORDER_PREFIX.length);
      report.tables[table] = this.#after(table, JSON.parse(annotations[key]), report.tables[table]);
    }
  }

  /** A pod is born with its data, so that setting up a thousand costs no roll. */
  #after(table: string, { id, uid, tracks, task }, before) {
    const { key, specHash, spec, ...track } = tracks.find(({ key }) => key === task?.track) ?? tracks[0];
    const { roll } = task ?? track;
    const isNew = task && (task.roll !== before?.task?.roll || task.attempt !== before.task.attempt);
    if (before && !isNew) return { ...before, order: Math.max(id, before.order) };
    if (task) this.tasks[task.kind]++;
    if (!this.#shapes.has(specHash)) this.#shapes.set(specHash, shapeOf(parseTable(table, spec)));
    const now = Date.now();
    const snapshot = spec.cache.policy === 'ALL' ? snapshotId(roll, 'abc') : undefined;
    const sizes = { rows: ROWS, scanned: ROWS, bytes: 90 * ROWS };
    return {
      order: id,
      serving: { uid, key, specHash, roll, loadedAt: now, snapshot, version: snapshot, ...sizes },
      shape: this.#shapes.get(specHash),
      task: task && { roll, attempt: task.attempt, state: 'done', endedAt: now },
    };
  }
}
