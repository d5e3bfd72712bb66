import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Json, kubeconfigFor } from '../cluster/api.ts';
import { Cluster, OPERATOR_NAMESPACE } from '../cluster/cluster.ts';
import { daemon } from '../cluster/control-plane.ts';
import { folderWith, root } from '../support/folders.ts';
import { type Postgres, startPostgres } from '../support/postgres.ts';
import type { Child } from '../support/processes.ts';
import { API_SERVICE_IP, NODE_IP, SERVICE_RANGE } from './addresses.ts';
import { IMAGE, makeBootFiles } from './disk.ts';
import { Machine } from './machine.ts';

const LOGS = join(root, '.local/test-logs/node');
const PATIENT = { timeout: 600_000, interval: 1000 };

const VALUES = {
  image: { ...IMAGE, pullPolicy: 'Never' },
  replicas: 1,
  // The operator keeps its lease while several sidecars start on the two emulated cores.
  // During an upgrade, two of its pods must fit on them beside a job.
  resources: { requests: { cpu: '800m' } },
  webhook: { timeoutSeconds: 30 },
};

/** Sends what the API server asks of webhooks and the kubelet through this proxy, as to a managed cluster's nodes. */
function egressFile(udsName: string): string {
  const connection = { proxyProtocol: 'HTTPConnect', transport: { uds: { udsName } } };
  const egressSelections = [{ name: 'cluster', connection }];
  const config = { apiVersion: 'apiserver.k8s.io/v1beta1', kind: 'EgressSelectorConfiguration', egressSelections };
  return join(folderWith({ 'egress.json': JSON.stringify(config) }), 'egress.json');
}

/** A cluster of one real node. Emulation is slow, so the control plane and PostgreSQL run on the host's loopback. */
export class RealNode {
  readonly cluster = new Cluster();
  readonly machine = new Machine();
  postgres!: Postgres;
  #scheduler?: Child;

  async start(): Promise<void> {
    await this.#startControlPlane();
    this.postgres = await startPostgres();
    const { access } = this.cluster.api;
    const kubeconfig = kubeconfigFor({ ...access, server: access.server.replace('127.0.0.1', NODE_IP) });
    const ports = [Number(new URL(access.server).port), this.postgres.port];
    await this.machine.boot(await makeBootFiles(kubeconfig, ports), ports);
    await this.until('the node to be ready', async () => isReady(await this.cluster.get('nodes', 'guest')));
  }

  async installChart(values: object = {}, chart = 'charts/dimtable'): Promise<void> {
    const args = `upgrade --install -n ${OPERATOR_NAMESPACE} --create-namespace --wait --timeout 10m -f -`.split(' ');
    await this.cluster.helm([...args, 'dimtable', chart], { input: JSON.stringify({ ...VALUES, ...values }) });
  }

  /** Fails at once when the guest stops. */
  until<T>(what: string, check: () => T | Promise<T>) {
    return this.machine.qemu.until(what, check, PATIENT);
  }

  /** Keeps the console, the daemons' and containers' logs, and the cluster's objects. */
  async saveLogs(): Promise<void> {
    rmSync(LOGS, { recursive: true, force: true });
    mkdirSync(LOGS, { recursive: true });
    const { qemu } = this.machine;
    if (!qemu) return;
    writeFileSync(join(LOGS, 'console.log'), qemu.output);
    const objects = await this.cluster
      .kubectl('get nodes,pods,dimensiontables,events -A -o yaml'.split(' '))
      .catch(String);
    writeFileSync(join(LOGS, 'objects.yaml'), objects);
    const logs = await this.machine.run('tail -n 1000 /var/log/node/*.log /var/log/pods/*/*/*.log').catch(String);
    writeFileSync(join(LOGS, 'guest.log'), logs);
  }

  async stop(): Promise<void> {
    await Promise.all([this.machine.stop(), this.#scheduler?.stop(), this.postgres?.stop(), this.cluster.stop()]);
  }

  async #startControlPlane(): Promise<void> {
    const apiServerFlags = {
      'advertise-address': NODE_IP,
      'endpoint-reconciler-type': 'lease',
      'service-cluster-ip-range': SERVICE_RANGE,
      'egress-selector-config-file': egressFile(this.machine.proxy),
      'kubelet-preferred-address-types': 'InternalIP',
      // No node controller runs, which would take this plugin's taint off a ready node.
      'disable-admission-plugins': 'TaintNodesByCondition',
    };
    const addresses = [NODE_IP, API_SERVICE_IP];
    const controlPlane = { apiServerFlags, addresses, controllers: ['endpointslice-controller'] };
    await this.cluster.start({ chart: false, pods: false, controlPlane });
    const { kubeconfig } = this.cluster;
    this.#scheduler = daemon('kube-scheduler', { kubeconfig, 'leader-elect': false, 'secure-port': 0 });
  }
}

/** Of a node or a pod. */
export function isReady(object: Json): boolean {
  return object?.status.conditions?.some(({ type, status }: Json) => type === 'Ready' && status === 'True');
}
