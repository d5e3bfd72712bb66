import assert from 'node:assert/strict';
import { parseTable } from '../../src/table/table.ts';
import type { Json } from '../cluster/api.ts';
import type { Cluster, Pod } from '../cluster/cluster.ts';
import { createProducts } from '../sidecar/products.ts';
import { runDimtable } from '../support/dimtable.ts';
import type { Postgres } from '../support/postgres.ts';
import { secretManifest } from '../support/serve.ts';
import { clientOf, Fleet, SIDECAR, TABLE } from './fleet.ts';
import { throughout } from './job.ts';

export const ROWS = 200;
const IDS = [1, 100, ROWS];

/** The job's first act is to print its sidecar's report, which shows what it started on. */
const PROGRAM = `host=$(echo "$DIMTABLE_URL" | cut -d/ -f3 | cut -d: -f1)
exec 3<>/dev/tcp/$host/7481 && printf 'GET /status HTTP/1.0\\r\\n\\r\\n' >&3 && tail -n 1 <&3 && exec sleep infinity`;

export interface JobOptions {
  replicas?: number;
  strategy?: 'RollingUpdate' | 'Recreate';
  /** The pods' annotations, without their prefix. */
  annotations?: Record<string, string>;
}

export const hashOf = (spec: object): string => parseTable(TABLE, spec).specHash;
export const sidecarIn = ({ spec }: Json): Json => spec.initContainers.find(({ name }) => name === SIDECAR);
export const servedBy = async (pod: Pod) => (await clientOf(pod).status()).tables[TABLE].serving;

/** The version of a pod's rows. It fails on an error, a miss, and a batch of two versions. */
export async function versionIn(pod: Pod): Promise<number> {
  const { key } = (await clientOf(pod).status()).tables[TABLE].shape ?? { key: ['id'] };
  const results = await clientOf(pod).lookup(TABLE, key[0] === 'id' ? IDS : IDS.map((id) => `product ${id}`));
  const version = results[0][0]?.version;
  assert.deepEqual(
    results.map((rows) => rows.map((row) => [row.id, row.version])),
    IDS.map((id) => [[id, version]]),
  );
  return version;
}

/** A namespace whose jobs are Deployments that name their table, as a team's chart would have them. */
export class Shop extends Fleet {
  #restarts = 0;

  secret(name: string) {
    return secretManifest(name, { username: this.server.username, password: this.server.password });
  }

  /** Each call gives another pod template, so applying it restarts the job. */
  job(name: string, { replicas = 1, strategy = 'RollingUpdate', annotations }: JobOptions = {}) {
    const entries = Object.entries({ tables: TABLE, ...annotations });
    const metadata = {
      labels: { app: 'job', job: name, start: `${++this.#restarts}` },
      annotations: Object.fromEntries(entries.map(([word, value]) => [`dimtable.io/${word}`, value])),
    };
    const containers = [{ name: 'job', image: 'job', command: ['bash', '-c', PROGRAM] }];
    const template = { metadata, spec: { containers } };
    const spec = { replicas, strategy: { type: strategy }, selector: { matchLabels: { job: name } }, template };
    return { apiVersion: 'apps/v1', kind: 'Deployment', metadata: { name }, spec };
  }

  /** A server-side apply under Helm's name, so that a later `helm upgrade` finds no conflict. */
  async apply(object: Json): Promise<void> {
    await this.cluster.serverSideApply(object, this.namespace, 'helm');
  }

  /** Waits until the job has no other pods than its newest, and those are ready. */
  rolledOut({ spec: { replicas, selector, template } }: Json): Promise<Pod[]> {
    return this.until(`the rollout of ${selector.matchLabels.job}`, () => {
      const pods = this.cluster.pods(`job=${selector.matchLabels.job}`, this.namespace);
      const isNew = (pod: Pod) => pod.ready && pod.object.metadata.labels.start === template.metadata.labels.start;
      return pods.length === replicas && pods.every(isNew) && pods;
    });
  }

  async deploy(name: string, options?: JobOptions): Promise<Pod[]> {
    const job = this.job(name, options);
    await this.apply(job);
    return this.rolledOut(job);
  }

  /** The hash of the spec that was in service when the job's container started. */
  startedOn(pod: Pod): Promise<string> {
    return this.until('its first report', () => JSON.parse(pod.logs('job')).tables[TABLE].serving.specHash);
  }

  async dimtable(...args: string[]): Promise<string> {
    const { code, stdout, stderr } = await runDimtable([...args, '-n', this.namespace], { env: this.cluster.env });
    assert.equal(code, 0, stdout + stderr);
    return stdout;
  }

  /** Asks for a roll of this version, and waits until these pods serve it. */
  async publish(version: number, pods = this.pods): Promise<void> {
    await this.products.setVersion(version);
    await this.request();
    await this.served(version, pods);
  }

  async served(version: number, pods = this.pods): Promise<void> {
    for (const pod of pods)
      await this.until(`${pod.name} to serve version ${version}`, async () => (await versionIn(pod)) === version);
  }

  /** Also waits until the new sidecar serves the table. */
  override async crash(pod: Pod): Promise<void> {
    await super.crash(pod);
    await this.until('its rows', () => servedBy(pod));
  }

  /** How many scans a scenario costs the source. */
  async scansOf(scenario: () => Promise<unknown>): Promise<number> {
    const before = await this.products.scans();
    await scenario();
    return (await this.products.scans()) - before;
  }

  /** Runs a scenario while a client reads from every ready pod, and gives the versions that it saw. */
  async whileReading(scenario: () => Promise<unknown>): Promise<number[]> {
    const seen = new Set<number>();
    const read = (pod: Pod) =>
      versionIn(pod).then(
        (version) => seen.add(version),
        // A pod that is deleted in mid-request closes its connections.
        (error) => (error instanceof TypeError && !pod.ready) || Promise.reject(error),
      );
    const readAll = () => Promise.all(this.pods.filter(({ ready }) => ready).map(read));
    await throughout(scenario, readAll, 400);
    await readAll();
    return [...seen].sort();
  }

  /** Ends every pod, since an idle sidecar still costs memory. */
  async close(): Promise<void> {
    await this.cluster.delete('dimensiontables', TABLE, this.namespace);
    for (const kind of ['deployments', 'statefulsets'])
      for (const { metadata } of await this.cluster.list(kind, this.namespace))
        await this.cluster.delete(kind, metadata.name, this.namespace);
  }
}

export async function createShop(cluster: Cluster, server: Postgres, name: string): Promise<Shop> {
  const namespace = await cluster.namespace(name, { 'dimtable.io/inject': 'true' });
  return new Shop(cluster, server, namespace, await createProducts(server, ROWS));
}
