import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { builtCommand, programOf } from '../support/dimtable.ts';
import { root, tempFolder } from '../support/folders.ts';
import { type Child, output, type StartOptions } from '../support/processes.ts';
import { until, type WaitOptions } from '../support/wait.ts';
import { type Api, ignoring, type Json } from './api.ts';
import { type Additions, ControlPlane } from './control-plane.ts';
import type { Fault } from './forwarder.ts';
import type { StandIn } from './launch.ts';
import type { Pod } from './pod.ts';
import { answerPortForwards } from './port-forward.ts';
import { Resources } from './resources.ts';
import { hasLabels, Runner } from './runner.ts';

export type { Pod };

export interface ClusterOptions {
  /** Install the chart. Default true. */
  chart?: boolean;
  values?: object;
  /** Run pods. Default true. */
  pods?: boolean;
  /** The pod ports that `block` and `spoil` act on. With any, no other port of a pod's IP is open. */
  firewall?: number[];
  /** A module that each thread of dimtable imports first. It then runs from source, not bundled. */
  preload?: string;
  /** Other builds of the command, by the image that stands for each. */
  images?: Record<string, string>;
  /** What runs in place of other images. Each container then has a file system of its own, and Services have names. */
  standIns?: Record<string, StandIn>;
  controlPlane?: Additions;
}

export const OPERATOR_NAMESPACE = 'dimtable-system';

/** The one thing that the pod runner knows of dimtable. */
function entrypointOf(image: string, preload?: string): string[] | undefined {
  return /(^|\/)dimtable([:@][^/]*)?$/.test(image) ? [process.execPath, ...programOf(preload)] : undefined;
}

/** A real control plane with a pod runner, on loopback. */
export class Cluster {
  /** Holds the kubeconfig and, under pods/, each container's log. */
  readonly folder = tempFolder('cluster');
  readonly #plane = new ControlPlane(this.folder);
  readonly kubeconfig = this.#plane.kubeconfig;
  /** For kubectl, Helm and dimtable, so that they touch nothing of the user's. */
  readonly env = {
    KUBECONFIG: this.kubeconfig,
    KUBECACHEDIR: join(this.folder, 'cache'),
    HELM_CACHE_HOME: join(this.folder, 'helm'),
    HELM_CONFIG_HOME: join(this.folder, 'helm'),
    HELM_DATA_HOME: join(this.folder, 'helm'),
  };
  #resources!: Resources;
  #runner?: Runner;
  #stopForwards?: () => void;

  async start({
    chart = true,
    values,
    pods = true,
    firewall = [],
    preload,
    images = {},
    standIns,
    controlPlane,
  }: ClusterOptions = {}): Promise<void> {
    chmodSync(this.folder, 0o700);
    if (chart) builtCommand();
    await this.#plane.start(controlPlane);
    const { api, subnet } = this.#plane;
    this.#resources = new Resources(api);
    const folder = join(this.folder, 'pods');
    const entrypoint = (image: string) =>
      images[image] ? [process.execPath, images[image]] : entrypointOf(image, preload);
    const { server } = api.access;
    if (pods) this.#runner = new Runner({ api, subnet, firewall, folder, server, entrypoint, standIns });
    if (pods) this.#stopForwards = await answerPortForwards(api, this.folder, () => this.#podRunner().pods);
    if (chart) await this.installChart(values);
  }

  async stop(): Promise<void> {
    this.#stopForwards?.();
    await Promise.all([this.#runner?.stop(), this.#plane.stop()]);
  }

  get api(): Api {
    return this.#plane.api;
  }

  get apiServer(): Child {
    return this.#plane.apiServer;
  }

  async restartApiServer(whileDown?: () => Promise<unknown>): Promise<void> {
    await this.apiServer.stop();
    try {
      await whileDown?.();
    } finally {
      await this.#plane.startApiServer();
    }
  }

  kubectl(args: string[], options?: StartOptions): Promise<string> {
    return output('kubectl', args, { cwd: root, ...options, env: { ...this.env, ...options?.env } });
  }

  helm(args: string[], options?: StartOptions): Promise<string> {
    return output('helm', args, { cwd: root, ...options, env: { ...this.env, ...options?.env } });
  }

  /** Installs or upgrades the chart, and waits until its webhook answers. */
  async installChart(values: object = {}, chart = 'charts/dimtable'): Promise<void> {
    const args = `upgrade --install -n ${OPERATOR_NAMESPACE} --create-namespace --wait -f - dimtable`;
    await this.helm([...args.split(' '), chart], { input: JSON.stringify(values) }).catch((error) =>
      this.#explain(error),
    );
    await this.until('the webhook to refuse a pod of an unknown table', async () => {
      const metadata = {
        name: 'trial',
        labels: { 'dimtable.io/inject': 'true' },
        annotations: { 'dimtable.io/tables': 'no-such-table' },
      };
      const pod = { metadata, spec: { containers: [{ name: 'job', image: 'job' }] } };
      return this.api.request('POST', '/api/v1/namespaces/default/pods?dryRun=All', pod).then(
        () => false,
        (error) => error.message.includes('no-such-table') || Promise.reject(error),
      );
    });
  }

  /** `kubectl apply` of YAML text, an object or several. */
  apply(manifests: string | object | object[], namespace?: string): Promise<string> {
    const input =
      typeof manifests === 'string'
        ? manifests
        : JSON.stringify({ apiVersion: 'v1', kind: 'List', items: [manifests].flat() });
    return this.kubectl(['apply', '-f', '-', ...(namespace ? ['-n', namespace] : [])], { input });
  }

  /** Makes a namespace that is ready for pods. */
  async namespace(name: string, labels: Record<string, string> = {}): Promise<string> {
    await this.create({ apiVersion: 'v1', kind: 'Namespace', metadata: { name, labels } });
    await until(`the service account of ${name}`, () => this.get('serviceaccounts', 'default', name));
    return name;
  }

  async get(resource: string, name: string, namespace = 'default'): Promise<Json> {
    return this.api.request('GET', await this.#resources.path(resource, namespace, name)).catch(ignoring(404));
  }

  /** An empty namespace means all of them. */
  async list(resource: string, namespace = 'default', labelSelector = ''): Promise<Json[]> {
    const path = await this.#resources.path(resource, namespace);
    return (await this.api.request('GET', `${path}?${new URLSearchParams({ labelSelector })}`)).items;
  }

  async create(object: Json, namespace = object.metadata.namespace ?? 'default'): Promise<Json> {
    return this.api.request('POST', await this.#resources.path(object.kind, namespace), object);
  }

  async serverSideApply(object: Json, namespace: string, fieldManager: string): Promise<Json> {
    const path = await this.#resources.path(object.kind, namespace, object.metadata.name);
    return this.api.request('PATCH', `${path}?fieldManager=${fieldManager}`, object, 'application/apply-patch+yaml');
  }

  async patch(resource: string, name: string, mergePatch: object, namespace = 'default'): Promise<Json> {
    const path = await this.#resources.path(resource, namespace, name);
    return this.api.request('PATCH', path, mergePatch, 'application/merge-patch+json');
  }

  async delete(resource: string, name: string, namespace = 'default'): Promise<void> {
    const path = await this.#resources.path(resource, namespace, name);
    await this.api.request('DELETE', path, { propagationPolicy: 'Background' }).catch(ignoring(404));
  }

  /** Sets the memory request and limit of a running pod's native sidecar, in place. */
  async resize({ name, namespace }: Pick<Pod, 'name' | 'namespace'>, sidecar: string, memory: string): Promise<void> {
    const initContainers = [{ name: sidecar, resources: { requests: { memory }, limits: { memory } } }];
    const path = `${await this.#resources.path('pods', namespace, name)}/resize`;
    await this.api.request('PATCH', path, { spec: { initContainers } }, 'application/strategic-merge-patch+json');
  }

  /** The pods that the runner has now, by name. A selector is like `app=x,tier=y`; an empty namespace means all. */
  pods(selector = '', namespace = 'default'): Pod[] {
    const labels = Object.fromEntries(
      selector
        .split(',')
        .filter(Boolean)
        .map((pair) => pair.split('=')),
    );
    return (this.#runner?.pods ?? []).filter(
      (pod) => [pod.namespace, ''].includes(namespace) && hasLabels(pod.object, labels),
    );
  }

  pod(name: string, namespace = 'default'): Promise<Pod> {
    return this.until(`pod ${name}`, () => this.pods('', namespace).find((pod) => pod.name === name));
  }

  /** Waits until exactly so many pods are ready, and the API server knows. */
  readyPods(selector: string, count: number, namespace = 'default'): Promise<Pod[]> {
    const saysReady = ({ type, status }: Json) => type === 'Ready' && status === 'True';
    return this.until(`${count} ready pods with ${selector}`, () => {
      const ready = this.pods(selector, namespace).filter(
        (pod) => pod.ready && pod.object.status.conditions?.some(saysReady),
      );
      return ready.length === count && ready;
    });
  }

  /** Like `until`, but a failure shows each container's state and last lines. */
  until<T>(what: string, check: () => T | Promise<T>, options?: WaitOptions) {
    return until(what, check, options).catch((error) => this.#explain(error));
  }

  set volumeDelay(milliseconds: number) {
    this.#podRunner().volumeDelay = milliseconds;
  }

  /** Silences a port of one pod, or of all, for other pods. The result opens it again. */
  block(port: number, pod?: string): () => void {
    return this.#podRunner().block(port, pod);
  }

  /** Cuts or damages what a pod sends to other pods from this port. */
  spoil(pod: Pod, port: number, fault: Fault): void {
    this.#podRunner().spoil(pod, port, fault);
  }

  #podRunner(): Runner {
    if (!this.#runner) throw new Error('this cluster runs no pods');
    return this.#runner;
  }

  #explain(error: Error): never {
    const reports = (this.#runner?.pods ?? []).flatMap((pod) =>
      pod.containers.map(({ status: { name, state, restartCount } }) => {
        const tail = pod.logs(name).trimEnd().split('\n').slice(-5).join('\n');
        return `-- ${pod.namespace}/${pod.name} ${name}: ${JSON.stringify(state)}, ${restartCount} restarts\n${tail}`.trimEnd();
      }),
    );
    throw new Error([error.message, ...reports].join('\n'));
  }
}

export async function startCluster(options?: ClusterOptions): Promise<Cluster> {
  const cluster = new Cluster();
  try {
    await cluster.start(options);
  } catch (error) {
    await cluster.stop();
    throw error;
  }
  return cluster;
}
