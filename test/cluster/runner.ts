import { setMaxListeners } from 'node:events';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { type Api, ApiError, type Json } from './api.ts';
import { type Destination, type Fault, Forwarder } from './forwarder.ts';
import { writeHosts } from './hosts.ts';
import type { Host } from './launch.ts';
import { Pod } from './pod.ts';
import { pause, portNumber } from './probes.ts';

const NODE = 'local';

export interface RunnerOptions extends Host {
  api: Api;
  folder: string;
  subnet: number;
  /** With any port here, a pod listens on a hidden address, and only these ports are forwarded from its IP. */
  firewall: number[];
}

export function hasLabels(object: Json, labels: Record<string, string>): boolean {
  return Object.entries(labels).every(([name, value]) => object.metadata.labels?.[name] === value);
}

/** Stands in for the scheduler, the kubelet and kube-proxy. */
export class Runner {
  /** From a change of a pod, a Secret or a ConfigMap to the change of its files, in milliseconds. */
  volumeDelay = 0;
  readonly #options: RunnerOptions;
  readonly #halt = new AbortController();
  readonly #pods = new Map<string, Pod>();
  readonly #leaving = new Set<Pod>();
  readonly #entries = new Map<string, Map<string, Buffer>>();
  /** The UID of each PersistentVolumeClaim, by its namespace and name. */
  readonly #claims = new Map<string, string>();
  readonly #services = new Map<string, { metadata: Json; spec: Json; forwarders: Forwarder[] }>();
  readonly #gates = new Map<Pod, Map<number, Forwarder>>();
  readonly #blocks = new Set<{ port: number; pod?: string }>();
  #lastHost = 0;
  #turn = 0;

  constructor(options: RunnerOptions) {
    this.#options = options;
    setMaxListeners(0, this.#halt.signal);
    const follow = (resource: string, report: (object: Json, gone: boolean) => void) =>
      void options.api.follow(`/api/v1/${resource}`, this.#halt.signal, (object, gone) => {
        report(object, gone);
        if (options.standIns) this.#writeHosts();
      });
    follow('secrets', (object, gone) => this.#onEntries('Secret', object, gone));
    follow('configmaps', (object, gone) => this.#onEntries('ConfigMap', object, gone));
    follow('persistentvolumeclaims', ({ metadata: { namespace, name, uid } }, gone) => {
      if (gone) this.#claims.delete(`${namespace}/${name}`);
      else this.#claims.set(`${namespace}/${name}`, uid);
    });
    follow('services', (object, gone) => this.#onService(object, gone));
    follow('pods', (object, gone) => this.#onPod(object, gone));
  }

  get pods(): Pod[] {
    return [...this.#pods.values()].sort((a, b) => a.name.localeCompare(b.name));
  }

  block(port: number, pod?: string): () => void {
    if (!this.#options.firewall.includes(port))
      throw new Error(`start the cluster with firewall: [${port}] to block it`);
    const rule = { port, pod };
    this.#blocks.add(rule);
    this.#applyBlocks();
    return () => {
      this.#blocks.delete(rule);
      this.#applyBlocks();
    };
  }

  spoil(pod: Pod, port: number, fault: Fault): void {
    const gate = this.#gates.get(pod)?.get(port);
    if (!gate) throw new Error(`start the cluster with firewall: [${port}] to spoil it`);
    gate.fault = fault;
  }

  async stop(): Promise<void> {
    this.#halt.abort();
    for (const { forwarders } of this.#services.values()) for (const forwarder of forwarders) forwarder.close();
    await Promise.all([...this.pods, ...this.#leaving].map((pod) => this.#remove(pod, 0)));
  }

  #onEntries(kind: string, { metadata, data = {}, binaryData = {} }: Json, gone: boolean): void {
    const decode = (values: Json, encoding: BufferEncoding) =>
      Object.keys(values).map((key) => [key, Buffer.from(values[key], encoding)] as const);
    const id = `${kind}/${metadata.namespace}/${metadata.name}`;
    if (gone) this.#entries.delete(id);
    else
      this.#entries.set(
        id,
        new Map([...decode(data, kind === 'Secret' ? 'base64' : 'utf8'), ...decode(binaryData, 'base64')]),
      );
    for (const pod of this.#pods.values())
      if (pod.namespace === metadata.namespace) pod.volumes.refresh(this.volumeDelay);
  }

  #onService({ metadata, spec }: Json, gone: boolean): void {
    const old = this.#services.get(metadata.uid);
    // A new label must not cut connections.
    if (!gone && isDeepStrictEqual(old?.spec, spec)) return;
    for (const forwarder of old?.forwarders ?? []) forwarder.close();
    this.#services.delete(metadata.uid);
    if (gone || !spec.selector || !spec.clusterIP) return;
    const forward = ({ port, targetPort }: Json) =>
      new Forwarder({ host: spec.clusterIP, port }, () =>
        this.#endpoint(metadata.namespace, spec.selector, targetPort),
      );
    const forwarders = spec.clusterIP === 'None' ? [] : spec.ports.map(forward);
    this.#services.set(metadata.uid, { metadata, spec, forwarders });
  }

  #readyPods(namespace: string, selector: Json): Pod[] {
    return this.pods.filter((pod) => pod.namespace === namespace && pod.ready && hasLabels(pod.object, selector));
  }

  #writeHosts(): void {
    const readyPodsOf = ({ metadata, spec }: Json) => this.#readyPods(metadata.namespace, spec.selector);
    for (const pod of this.#pods.values()) writeHosts(pod, [...this.#services.values()], readyPodsOf);
  }

  #endpoint(namespace: string, selector: Json, targetPort: number | string): Destination | undefined {
    const ready = this.#readyPods(namespace, selector);
    const pod = ready[this.#turn++ % ready.length];
    if (!pod) return undefined;
    const port = portNumber(
      targetPort,
      pod.containers.flatMap(({ spec }) => spec.ports ?? []),
    );
    return port ? { host: pod.address, port } : undefined;
  }

  #onPod(object: Json, gone: boolean): void {
    const { uid, deletionTimestamp, deletionGracePeriodSeconds } = object.metadata;
    if (gone) {
      const pod = this.#pods.get(uid);
      if (pod) void this.#remove(pod, 2);
    } else if (!object.spec.nodeName) {
      if (!deletionTimestamp && !object.spec.schedulingGates?.length) void this.#bind(object.metadata);
    } else if (object.spec.nodeName === NODE) {
      const pod = this.#pods.get(uid) ?? this.#add(object);
      pod.update(object);
      pod.volumes.refresh(this.volumeDelay);
      if (!deletionTimestamp) return;
      pod.end(deletionGracePeriodSeconds);
      void pod.release();
    }
  }

  async #bind({ namespace, name, uid }: Json): Promise<void> {
    const binding = { metadata: { name, uid }, target: { kind: 'Node', name: NODE } };
    do {
      try {
        return await this.#options.api.request('POST', `/api/v1/namespaces/${namespace}/pods/${name}/binding`, binding);
      } catch (error) {
        if (error instanceof ApiError && [404, 409].includes(error.status)) return;
      }
    } while (await pause(500, this.#halt.signal));
  }

  #add(object: Json): Pod {
    const { namespace, name, uid } = object.metadata;
    const { folder, firewall } = this.#options;
    const ip = this.#freeAddress();
    const address = firewall.length > 0 ? ip.replace('127.2.', '127.3.') : ip;
    const pod = new Pod(object, {
      ...this.#options,
      folder: join(folder, `${namespace}_${name}_${uid.slice(0, 8)}`),
      ip,
      address,
      entries: (kind, entry) => this.#entries.get(`${kind}/${namespace}/${entry}`),
      claim: (claim) => this.#claimFolder(namespace, claim),
      halt: this.#halt.signal,
    });
    this.#pods.set(uid, pod);
    const gate = (port: number) => new Forwarder({ host: ip, port }, () => ({ host: address, port }));
    this.#gates.set(pod, new Map(firewall.map((port) => [port, gate(port)])));
    this.#applyBlocks();
    return pod;
  }

  #claimFolder(namespace: string, name: string): string {
    const uid = this.#claims.get(`${namespace}/${name}`);
    if (!uid) throw new Error(`persistentvolumeclaim "${name}" not found`);
    return join(this.#options.folder, '..', 'claims', uid);
  }

  async #remove(pod: Pod, graceSeconds: number): Promise<void> {
    this.#pods.delete(pod.object.metadata.uid);
    this.#leaving.add(pod);
    pod.end(graceSeconds);
    await pod.ended;
    for (const gate of this.#gates.get(pod)?.values() ?? []) gate.close();
    this.#gates.delete(pod);
    this.#leaving.delete(pod);
    pod.volumes.remove();
  }

  /** In turn, so that a new pod does not answer for one that has just gone. */
  #freeAddress(): string {
    const taken = new Set([...this.#pods.values(), ...this.#leaving].map((pod) => pod.ip));
    for (let tries = 0; tries < 254; tries++) {
      this.#lastHost = (this.#lastHost % 254) + 1;
      const ip = `127.2.${this.#options.subnet}.${this.#lastHost}`;
      if (!taken.has(ip)) return ip;
    }
    throw new Error('the local cluster runs at most 254 pods');
  }

  #applyBlocks(): void {
    for (const [{ name }, gates] of this.#gates) {
      for (const [port, gate] of gates) {
        gate.blocked = [...this.#blocks].some((rule) => rule.port === port && (rule.pod ?? name) === name);
      }
    }
  }
}
