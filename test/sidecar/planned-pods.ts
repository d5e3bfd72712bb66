import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { admit } from '../../src/roll/admission.ts';
import type { TableEvent } from '../../src/roll/observed.ts';
import { plan } from '../../src/roll/plan.ts';
import { startProxy, type TcpProxy } from '../support/proxy.ts';
import { until } from '../support/wait.ts';
import { TestPod } from './test-pod.ts';

export const TABLE = 'products';

export interface PodsOptions {
  /** The Secret `db`. */
  secret?: Record<string, string>;
  preload?: string;
  env?: Record<string, string>;
  /** Between two plans, in milliseconds. */
  interval?: number;
  /** Pods reach each other through `peerPorts`, so that a test can block that. */
  proxied?: boolean;
}

/** Real sidecars with one table, and the real `plan` as their operator, with no cluster between them. */
export class PlannedPods {
  readonly pods: TestPod[] = [];
  readonly events: TableEvent[] = [];
  readonly peerPorts = new Map<TestPod, TcpProxy>();
  readonly object;
  /** The orders and statuses that an operator would have written. */
  writes = 0;
  readonly #options: PodsOptions;
  readonly #views = new Map();
  readonly #planning: Promise<void>;
  #stopped = false;

  constructor(spec: object, options: PodsOptions = {}) {
    this.object = { metadata: { name: TABLE, uid: 'uid-1', generation: 1, annotations: {} }, spec };
    this.object.status = plan(this.object, [], Date.now()).status;
    this.#options = options;
    this.#planning = this.#plan();
  }

  get lead(): TestPod {
    return this.pods[Number(this.object.status.follow?.lead?.slice('pod-'.length))];
  }

  get followers(): TestPod[] {
    return this.pods.filter((pod) => pod !== this.lead);
  }

  async add(count = 1): Promise<void> {
    const { secret = {}, preload, env } = this.#options;
    const start = async () => {
      const { order, grant } = admit(this.object, {}, Date.now());
      const pod = new TestPod({ [TABLE]: undefined }, env, preload);
      const name = `pod-${this.pods.push(pod) - 1}`;
      mkdirSync(join(pod.env.DIMTABLE_SECRETS_DIR, 'db'), { recursive: true });
      for (const [key, text] of Object.entries(secret))
        writeFileSync(join(pod.env.DIMTABLE_SECRETS_DIR, 'db', key), text);
      pod.write(TABLE, order);
      await pod.start();
      if (this.#options.proxied) this.peerPorts.set(pod, await startProxy(0));
      this.#views.set(pod, { name, host: '127.0.0.1', grant, started: true, order });
    };
    await Promise.all(Array.from({ length: count }, start));
  }

  edit(changes: object): void {
    this.object.spec = { ...this.object.spec, ...changes };
    this.object.metadata.generation++;
  }

  annotate(word: string, value?: string): void {
    this.object.metadata.annotations[`dimtable.io/${word}`] = value;
  }

  async reload(): Promise<void> {
    const request = String(performance.now());
    this.annotate('reload-requested-at', request);
    await this.status('the reload', ({ lastHandledReloadAt }) => lastHandledReloadAt === request);
  }

  /** Waits for a status. Its conditions are there by type, too. */
  status(what: string, check: (status) => unknown) {
    return this.until(what, () => {
      const { status, metadata } = this.object;
      const seen = { ...status, ...Object.fromEntries(status.conditions.map((each) => [each.type, each])) };
      return status.observedGeneration === metadata.generation && check(seen) && seen;
    });
  }

  /** Waits until every pod is current, and follows if the table does. */
  settled() {
    return this.status('the pods to settle', ({ roll, pods, follow, activeSpec }) => {
      const follows = !activeSpec.reload.follow || (follow?.state === 'Following' && !follow.podsBehind);
      return !roll && pods.current === this.pods.length && follows;
    });
  }

  until<T>(what: string, check: () => T | Promise<T>) {
    return until(what, check).catch((error) => this.explain(error));
  }

  /** Throws the error, with the status and the pods' logs. */
  explain({ message }: Error): never {
    const status = JSON.stringify({ ...this.object.status, activeSpec: undefined });
    throw new Error([message, status, ...this.pods.map(({ child }) => child.output.slice(-2500))].join('\n'));
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await Promise.all([this.#planning, ...this.pods.map((pod) => pod.kill())]);
    await Promise.all([...this.peerPorts.values()].map((proxy) => proxy.close()));
  }

  async #plan(): Promise<void> {
    for (; !this.#stopped; await sleep(this.#options.interval ?? 100)) {
      const poll = async ([pod, view]) => {
        const report = await pod.client.status().catch(() => undefined);
        const proxy = this.peerPorts.get(pod);
        if (proxy && report?.peer) [proxy.target, report.peer.port] = [report.peer.port, proxy.port];
        Object.assign(
          view,
          report ? { report, silentSince: undefined } : { silentSince: view.silentSince ?? Date.now() },
        );
      };
      await Promise.all([...this.#views].map(poll));
      const { status, orders, events } = plan(this.object, [...this.#views.values()], Date.now());
      this.writes += orders.length + Number(JSON.stringify(status) !== JSON.stringify(this.object.status));
      this.object.status = status;
      this.events.push(...events);
      for (const [pod, view] of this.#views) {
        const { order } = orders.find((each) => each.pod === view.name) ?? {};
        if (order) pod.write(TABLE, Object.assign(view, { order }).order);
      }
    }
  }
}
