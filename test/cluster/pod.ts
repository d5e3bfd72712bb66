import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { abortable } from '../../src/base/async/deadline.ts';
import { type Api, ignoring, type Json } from './api.ts';
import { Container, timestamp } from './container.ts';
import type { PodView } from './environment.ts';
import { type Host, launcherFor } from './launch.ts';
import { pause } from './probes.ts';
import { type ClaimFolder, Volumes } from './volumes.ts';

export interface Placement extends Host {
  api: Api;
  folder: string;
  ip: string;
  address: string;
  entries: PodView['entries'];
  claim: ClaimFolder;
  /** Aborts when the cluster stops. */
  halt: AbortSignal;
}

const isSidecar = (container: Container) => container.spec.restartPolicy === 'Always';

/** A pod's life, in the kubelet's order. */
export class Pod implements PodView {
  object: Json;
  readonly name: string;
  readonly namespace: string;
  /** Its `status.podIP`. */
  readonly ip: string;
  /** Where its processes listen: its 127.0.0.1. It differs from `ip` only behind a firewall. */
  readonly address: string;
  readonly hostname: string;
  /** Its /etc/hosts, if its containers have file systems of their own. */
  readonly hostsFile: string;
  readonly entries: PodView['entries'];
  readonly volumes: Volumes;
  /** Settles when no process of it is left. */
  readonly ended: Promise<void>;
  readonly #at: Placement;
  readonly #path: string;
  readonly #init: Container[];
  readonly #main: Container[];
  readonly #ending = new AbortController();
  readonly #graceOver = new AbortController();
  readonly #startTime = timestamp();
  #phase = 'Pending';
  #initialized = false;
  #conditions: Json[] = [];
  #reported = '';
  #reporting = Promise.resolve();

  constructor(object: Json, at: Placement) {
    this.object = object;
    ({ name: this.name, namespace: this.namespace } = object.metadata);
    ({ ip: this.ip, address: this.address, entries: this.entries } = at);
    this.hostname = this.name.slice(0, 63);
    this.hostsFile = join(at.folder, 'hosts');
    this.#at = at;
    this.#path = `/api/v1/namespaces/${this.namespace}/pods/${this.name}`;
    mkdirSync(at.folder, { recursive: true });
    this.volumes = new Volumes(this, join(at.folder, 'volumes'), at.claim);
    this.#init = (object.spec.initContainers ?? []).map((spec: Json) => this.#makeContainer(spec));
    this.#main = object.spec.containers.map((spec: Json) => this.#makeContainer(spec));
    this.ended = this.#live();
  }

  get containers(): Container[] {
    return [...this.#init, ...this.#main];
  }

  get ready(): boolean {
    const serving = [...this.#init.filter(isSidecar), ...this.#main];
    return !this.#ending.signal.aborted && serving.every(({ status }) => status.ready);
  }

  container(name: string): Container {
    const container = this.containers.find(({ spec }) => spec.name === name);
    if (!container) throw new Error(`pod ${this.name} has no container "${name}"`);
    return container;
  }

  /** What a container has written, in all its runs. */
  logs(container: string): string {
    const file = this.#logFile(container);
    return existsSync(file) ? readFileSync(file, 'utf8') : '';
  }

  pid(container: string): number | undefined {
    const { child } = this.container(container);
    return child?.running ? child.pid : undefined;
  }

  signal(container: string, signal: NodeJS.Signals): void {
    this.container(container).child?.signal(signal);
  }

  /** Where a path in one of a container's mounts is on the host. */
  path(container: string, path = ''): string {
    return join(this.#at.folder, 'containers', container, path);
  }

  /** Takes the pod's newest version. Of a running container's spec, only the resources and the image can change. */
  update(object: Json): void {
    this.object = object;
    for (const { name, resources, image } of [...(object.spec.initContainers ?? []), ...object.spec.containers]) {
      this.container(name).resize(resources);
      this.container(name).setImage(image);
    }
  }

  /** Ends its containers. A later call may shorten the grace period. */
  end(graceSeconds: number): void {
    this.#ending.abort();
    for (const container of this.containers) container.retire();
    setTimeout(() => this.#graceOver.abort(), graceSeconds * 1000).unref();
    for (const container of this.containers) if (!isSidecar(container)) void container.stop(this.#graceOver.signal);
  }

  /** Confirms a deletion once all has ended. */
  async release(): Promise<void> {
    await this.ended;
    const options = { gracePeriodSeconds: 0, preconditions: { uid: this.object.metadata.uid } };
    await this.#insist(() => this.#at.api.request('DELETE', this.#path, options).catch(ignoring(404, 409)));
  }

  async #live(): Promise<void> {
    const succeeded = (await this.#createVolumes()) && (await this.#initialize()) && (await this.#runMain());
    this.end(this.object.spec.terminationGracePeriodSeconds);
    for (const sidecar of this.#init.filter(isSidecar).reverse()) await sidecar.stop(this.#graceOver.signal);
    this.#phase = succeeded ? 'Succeeded' : 'Failed';
    await this.#report();
  }

  async #createVolumes(): Promise<boolean> {
    do {
      try {
        await this.volumes.create((projection) => this.#requestToken(projection));
        return true;
      } catch (error) {
        const waiting = { reason: 'ContainerCreating', message: (error as Error).message };
        this.containers[0].update({ state: { waiting } });
      }
    } while (await pause(250, this.#ending.signal));
    return false;
  }

  async #requestToken({ audience, expirationSeconds }: Json): Promise<string> {
    const { metadata, spec } = this.object;
    const boundObjectRef = { apiVersion: 'v1', kind: 'Pod', name: metadata.name, uid: metadata.uid };
    const path = `/api/v1/namespaces/${this.namespace}/serviceaccounts/${spec.serviceAccountName}/token`;
    const request = { spec: { audiences: audience && [audience], expirationSeconds, boundObjectRef } };
    return (await this.#at.api.request('POST', path, request)).status.token;
  }

  async #initialize(): Promise<boolean> {
    for (const container of this.#init) {
      if (isSidecar(container)) {
        void container.run('Always');
        if (!(await abortable(container.started, this.#ending.signal).catch(() => false))) return false;
      } else {
        if (!(await container.run(this.object.spec.restartPolicy === 'Never' ? 'Never' : 'OnFailure'))) return false;
        container.update({ ready: true });
      }
    }
    this.#initialized = true;
    return true;
  }

  async #runMain(): Promise<boolean> {
    const results = await Promise.all(this.#main.map((container) => container.run(this.object.spec.restartPolicy)));
    return results.every(Boolean);
  }

  #logFile(container: string): string {
    return join(this.#at.folder, `${container}.log`);
  }

  #makeContainer(spec: Json): Container {
    return new Container(spec, {
      address: this.address,
      logFile: this.#logFile(spec.name),
      graceSeconds: this.object.spec.terminationGracePeriodSeconds,
      changed: () => void this.#report(),
      prepare: (newest) => {
        this.volumes.mount(spec.volumeMounts ?? [], this.path(spec.name));
        return launcherFor(this.#at, this, newest, this.path(spec.name));
      },
    });
  }

  /** Writes the status as it is when its turn comes, unless that is what was written last. */
  #report(): Promise<void> {
    const write = async () => {
      const patch = { metadata: { uid: this.object.metadata.uid }, status: this.#status() };
      const text = JSON.stringify(patch);
      if (text === this.#reported) return;
      await this.#at.api
        .request('PATCH', `${this.#path}/status`, patch, 'application/strategic-merge-patch+json')
        .catch(ignoring(404, 422));
      this.#reported = text;
    };
    this.#reporting = this.#reporting.then(() => this.#insist(write));
    return this.#reporting;
  }

  /** Tries again for as long as the API server is away. */
  async #insist(call: () => Promise<unknown>): Promise<void> {
    const failed = () =>
      call().then(
        () => false,
        () => true,
      );
    while (!this.#at.halt.aborted && (await failed())) await pause(500, this.#at.halt);
  }

  #status(): Json {
    if (this.#phase === 'Pending' && this.#main.every(({ child }) => child)) this.#phase = 'Running';
    const truths = { Initialized: this.#initialized, ContainersReady: this.ready, Ready: this.ready };
    this.#conditions = Object.entries(truths).map(([type, truth]) => {
      const status = truth ? 'True' : 'False';
      const same = this.#conditions.find((old) => old.type === type && old.status === status);
      return same ?? { type, status, lastTransitionTime: timestamp() };
    });
    return {
      phase: this.#phase,
      conditions: this.#conditions,
      startTime: this.#startTime,
      hostIP: '127.0.0.1',
      podIP: this.ip,
      podIPs: [{ ip: this.ip }],
      initContainerStatuses: this.#init.map(({ status }) => status),
      containerStatuses: this.#main.map(({ status }) => status),
    };
  }
}
