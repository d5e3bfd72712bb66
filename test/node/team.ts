import assert from 'node:assert/strict';
import type { Json } from '../cluster/api.ts';
import { NODE_IP } from './addresses.ts';
import { BUSYBOX_IMAGE } from './disk.ts';
import { isReady, type RealNode } from './node.ts';

export const JOB = { name: 'job', image: BUSYBOX_IMAGE };
export const ROW_BYTES = 10_000;

export const sidecarOf = (pod: Json): Json =>
  pod.status.initContainerStatuses?.find(({ name }: Json) => name === 'dimtable');

/** A pod's template with the table. */
export function template(job: object = {}, spec: object = {}) {
  const metadata = {
    labels: { app: 'job', 'dimtable.io/inject': 'true' },
    annotations: { 'dimtable.io/tables': 'items' },
  };
  return { metadata, spec: { terminationGracePeriodSeconds: 1, containers: [{ ...JOB, ...job }], ...spec } };
}

/** A namespace with one ALL table, `items`. Its rows hold a version, and all but the first are `ROW_BYTES` long. */
export class Team {
  readonly namespace: string;
  readonly #node: RealNode;

  constructor(node: RealNode, namespace: string) {
    this.#node = node;
    this.namespace = namespace;
  }

  async start(rows: number, source: object = {}): Promise<void> {
    const { namespace: name } = this;
    const { cluster, postgres } = this.#node;
    await cluster.namespace(name);
    await postgres.query(`
      CREATE TABLE ${name}_state AS SELECT ${rows} AS rows, 1 AS version;
      CREATE VIEW ${name} AS SELECT id, version, CASE WHEN id > 1 THEN repeat('x', ${ROW_BYTES}) END AS padding
        FROM ${name}_state, generate_series(1, rows) AS id`);
    const types = { id: 'INT', version: 'INT', padding: 'STRING' };
    const spec = {
      source: {
        postgres: { ...postgres.source(name), endpoint: `${NODE_IP}:${postgres.port}` },
        timeout: '5m',
        ...source,
      },
      columns: Object.entries(types).map(([name, type]) => ({ name, type })),
      key: ['id'],
      cache: { policy: 'ALL', maxMemory: '4Mi' },
    };
    await this.create({
      apiVersion: 'dimtable.io/v1alpha1',
      kind: 'DimensionTable',
      metadata: { name: 'items' },
      spec,
    });
  }

  create(object: Json): Promise<Json> {
    return this.#node.cluster.create(object, this.namespace);
  }

  /** It tries again, as a pod's controller would: the webhook may be out of reach just after the chart is installed. */
  createPod(name: string, { metadata, spec }: Json = template()): Promise<Json> {
    const pod = { apiVersion: 'v1', kind: 'Pod', metadata: { ...metadata, name }, spec };
    return this.#node.until(`the pod ${name} to be admitted`, () => this.create(pod));
  }

  get(resource: string, name: string): Promise<Json> {
    return this.#node.cluster.get(resource, name, this.namespace);
  }

  patch(resource: string, name: string, change: object): Promise<Json> {
    return this.#node.cluster.patch(resource, name, change, this.namespace);
  }

  pods(): Promise<Json[]> {
    return this.#node.cluster.list('pods', this.namespace, 'app=job');
  }

  readyPods(count: number): Promise<Json[]> {
    return this.#node.until(`${count} ready pods in ${this.namespace}`, async () => {
      const pods = await this.pods();
      assert.equal(pods.filter(isReady).length, count, JSON.stringify(pods.map(({ status }) => status)));
      return pods;
    });
  }

  /** Waits for a status of the table, whose conditions are given by type. */
  status(what: string, check: (status: Json) => unknown): Promise<Json> {
    return this.#node.until(`the table of ${this.namespace} ${what}`, async () => {
      const { metadata, status } = await this.get('dimensiontables', 'items');
      const byType = { ...status, ...Object.fromEntries(status.conditions.map((each: Json) => [each.type, each])) };
      assert.ok(status.observedGeneration === metadata.generation && check(byType), JSON.stringify(status));
      return byType;
    });
  }

  settled(pods: number): Promise<Json> {
    return this.status('to be served', (status) => status.pods.current === pods && !status.roll);
  }

  /** Changes the source, and asks for a roll together with this change of the spec. */
  async publish({ version, rows }: { version: number; rows?: number }, spec: object = {}): Promise<void> {
    const update = `UPDATE ${this.namespace}_state SET version = $1, rows = coalesce($2, rows)`;
    await this.#node.postgres.query(update, [version, rows]);
    const annotations = { 'dimtable.io/reload-requested-at': `v${version}` };
    await this.patch('dimensiontables', 'items', { metadata: { annotations }, spec });
  }

  rolled(version: number, pods: number): Promise<Json> {
    return this.status(`to roll version ${version}`, (status) => {
      const handled = status.lastHandledReloadAt === `v${version}` && !status.roll;
      return handled && status.Ready.status === 'True' && status.pods.current === pods;
    });
  }

  /** Counted at the server. */
  scans(): Promise<number> {
    return this.#node.postgres.scans(this.namespace);
  }

  /** The version that a lookup from the job's own container gets. */
  async version({ metadata }: Json): Promise<number> {
    const lookup = 'wget -qO- "$DIMTABLE_URL/v1/tables/items/row?id=1"';
    const args = ['exec', '-n', this.namespace, metadata.name, '-c', 'job', '--', 'sh', '-c', lookup];
    return JSON.parse(await this.#node.cluster.kubectl(args)).version;
  }

  /** The sum of a sidecar's samples that match. */
  async metric({ status }: Json, pattern: RegExp): Promise<number> {
    const lines = (await this.#node.machine.run(`wget -qO- http://${status.podIP}:7481/metrics`)).split('\n');
    return lines.filter((line) => pattern.test(line)).reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
  }

  /** A file of the sidecar's cgroup, like `memory.max`. */
  cgroup(pod: Json, file: string): Promise<string> {
    const id = sidecarOf(pod).containerID.replace('containerd://', '');
    return this.#node.machine.run(`cat /sys/fs/cgroup/kubepods/*/*/${id}/${file}`);
  }
}
