import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { KubeConfig } from '@kubernetes/client-node';
import { listenOnEach } from '../base/listen.ts';
import type { Log } from '../base/log.ts';
import { type Millis, SECOND } from '../base/units.ts';
import { Api } from '../kubernetes/api.ts';
import { Election, type Term } from '../kubernetes/leader-election.ts';
import { AdmissionEvents } from './admission-events.ts';
import { watchLimitRanges } from './admission-limits.ts';
import { AdmissionTables } from './admission-tables.ts';
import { expiryOf } from './certificates/renewal.ts';
import { CertificateRotator, type RotatorOptions } from './certificates/rotator.ts';
import { Controller } from './controller/controller.ts';
import type { SidecarDefaults } from './inject/container.ts';
import type { KeeperSettings } from './keepers/workload.ts';
import { Metrics } from './metrics.ts';
import { statusServer, webhookServer } from './servers.ts';
import type { UpgradeSettings } from './upgrade/observed.ts';

/** A Service goes on sending to a pod for a moment after it is told to end. */
const DRAIN_TIME: Millis = 5 * SECOND;

export interface Settings {
  /** The name of its Service, Lease and webhook configurations. */
  name: string;
  namespace: string;
  podName: string;
  hosts: string[];
  webhookPort: number;
  statusPort: number;
  /** Empty means all. */
  watchNamespaces: string[];
  patchesPerSecond: number;
  certificate: { secret: string; external: boolean; lifetime: Millis; renewBefore: Millis };
  sidecar: SidecarDefaults;
  upgrade: UpgradeSettings;
  keepers: KeeperSettings;
}

/** What the operator's parts share. */
interface Context {
  api: Api;
  log: Log;
  metrics: Metrics;
  /** One empty name means all namespaces. */
  namespaces: string[];
  now(): Millis;
}

/** Serves admission, and plans while it leads, until the signal aborts. */
export async function runOperator(
  settings: Settings,
  config: KubeConfig,
  log: Log,
  signal: AbortSignal,
): Promise<void> {
  const { hosts, watchNamespaces } = settings;
  const namespaces = watchNamespaces.length > 0 ? watchNamespaces : [''];
  const context = { api: new Api(config), log, metrics: new Metrics(), namespaces, now: Date.now };
  setMaxListeners(0, signal);

  const tables = new AdmissionTables(context.api, log, namespaces);
  const limitRanges = watchLimitRanges(context.api, log, namespaces);
  const events = new AdmissionEvents(context);
  const webhooks = webhookServer({ ...context, tables, limitRanges, events, defaults: settings.sidecar }, signal);
  let certified = false;
  const status = statusServer(context.metrics, () => certified && !signal.aborted);
  await Promise.all([
    listenOnEach(webhooks, 'the webhook port', hosts, settings.webhookPort, log),
    listenOnEach(status, 'the status port', hosts, settings.statusPort, log),
  ]);
  const rotator = rotatorFor(settings, context, (cert, key) => {
    webhooks.setSecureContext({ cert, key });
    context.metrics.certificateExpiry.set(expiryOf(cert) / SECOND);
    certified = true;
  });
  await Promise.all([
    tables.start(signal),
    limitRanges.start(signal),
    rotator.run(signal),
    electionFor(settings, context).run(signal),
  ]);

  await sleep(DRAIN_TIME);
  status.close();
  await new Promise((closed) => webhooks.close(closed));
}

function rotatorFor(
  { name, namespace, certificate }: Settings,
  context: Context,
  serve: RotatorOptions['serve'],
): CertificateRotator {
  const policy = certificate.external ? undefined : { ...certificate, host: `${name}.${namespace}.svc` };
  return new CertificateRotator({
    ...context,
    namespace,
    secret: certificate.secret,
    configuration: name,
    policy,
    serve,
  });
}

function electionFor(settings: Settings, context: Context): Election {
  const { name, namespace, podName, patchesPerSecond, upgrade, keepers, sidecar } = settings;
  const lead = (term: Term): void => {
    const controller = new Controller({ ...context, patchesPerSecond, upgrade, keepers, sidecar }, term);
    context.metrics.leadership = controller;
    term.signal.addEventListener('abort', () => {
      context.metrics.leadership = undefined;
    });
    controller.start();
  };
  return new Election({ ...context, namespace, name, identity: podName, elapsed: () => performance.now(), lead });
}
