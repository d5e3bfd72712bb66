import { Problem } from '../../base/problem.ts';
import type { NewPod, SecurityContext } from '../../kubernetes/objects.ts';
import { DATA_VOLUME } from '../../protocol/container.ts';
import { ORDER_PREFIX } from '../../protocol/order.ts';
import type { Admitted } from '../../roll/admission.ts';
import {
  BASE_MEMORY_VARIABLE,
  FETCH_MEMORY_VARIABLE,
  GRANTS_VARIABLE,
  PORT_NAMES,
  type Ports,
  portVariable,
  SIDECAR,
} from '../sidecar-of.ts';
import { annotationName, type PodOverrides } from './annotations.ts';
import { LOOKUP_HOST } from './job-containers.ts';
import { type MemoryDefaults, specsOf } from './memory.ts';
import { type CpuDefaults, formatResources, type SidecarResources } from './resources.ts';
import { NO_TOKEN, securityContextFor } from './security.ts';
import { DATA_PATH } from './storage.ts';

export const MAP_VARIABLE = 'DIMTABLE_MAP_SNAPSHOTS';

const ORDERS = '/var/run/dimtable/orders';
const SECRETS = '/var/run/dimtable/secrets';
const LIMITS = '/var/run/dimtable/limits';
const JOB_INDEX = 'batch.kubernetes.io/job-completion-index';
const STATEFUL_POD = 'statefulset.kubernetes.io/pod-name';
/** Passes once the lookup port is open. It needs only Node, since the image has no shell. */
const PORT_IS_OPEN = `const { env } = process; net.connect(env.${portVariable('http')}, env.DIMTABLE_LOOKUP_HOST, process.exit)`;

/** What the chart says of every sidecar. */
export interface SidecarDefaults extends CpuDefaults, MemoryDefaults {
  image: string;
  pullPolicy: string;
  pullSecrets: string[];
  logLevel: string;
  /** Whether a pod may name another image. */
  allowImageAnnotation?: boolean;
  securityContext?: SecurityContext;
}

export interface Injection {
  pod: NewPod;
  admitted: Admitted[];
  overrides: PodOverrides;
  ports: Ports;
  image: string;
  resources: SidecarResources;
  defaults: SidecarDefaults;
}

interface Mount {
  name: string;
  mountPath: string;
  readOnly?: true;
  source: object;
}

const field = (fieldPath: string): object => ({ fieldRef: { fieldPath } });

function mountsFor(admitted: readonly Admitted[]): Mount[] {
  // A file, unlike a variable, follows an in-place resize.
  const limit = { path: 'memory', resourceFieldRef: { containerName: SIDECAR, resource: 'limits.memory' } };
  const items = admitted.map(({ table: { name } }) => ({
    path: name,
    ...field(`metadata.annotations['${ORDER_PREFIX}${name}']`),
  }));
  const secrets = new Set(admitted.flatMap(specsOf).flatMap(({ secretRef }) => secretRef?.name ?? []));
  return [
    { name: 'dimtable-orders', mountPath: ORDERS, readOnly: true, source: { downwardAPI: { items } } },
    { name: 'dimtable-limits', mountPath: LIMITS, readOnly: true, source: { downwardAPI: { items: [limit] } } },
    { name: DATA_VOLUME, mountPath: DATA_PATH, source: { emptyDir: {} } },
    NO_TOKEN,
    ...[...secrets].map(
      (secretName, i): Mount => ({
        name: `dimtable-secret-${i}`,
        mountPath: `${SECRETS}/${secretName}`,
        readOnly: true,
        source: { secret: { secretName, optional: true } },
      }),
    ),
  ];
}

export function volumesFor(admitted: readonly Admitted[]): { name: string; emptyDir?: object }[] {
  return mountsFor(admitted).map(({ name, source }) => ({ name, ...source }));
}

export function containerFor(injection: Injection): object {
  const { pod, admitted, overrides, ports, image, resources, defaults } = injection;
  const probe = (path: string): object => ({ httpGet: { path, port: ports.status }, timeoutSeconds: 5 });
  return {
    name: SIDECAR,
    image,
    imagePullPolicy: defaults.pullPolicy,
    args: ['sidecar'],
    restartPolicy: 'Always',
    env: environmentFor(injection),
    ports: [
      { name: 'dimtable-status', containerPort: ports.status },
      { name: 'dimtable-peer', containerPort: ports.peer },
    ],
    resources: formatResources(resources),
    startupProbe: {
      // Istio sends HTTP and TCP probes through its proxy, which as a plain container starts only after this one passes.
      ...(overrides.waitForLoad
        ? probe('/readyz')
        : { exec: { command: ['node', '-e', PORT_IS_OPEN] }, timeoutSeconds: 30 }),
      periodSeconds: 1,
      failureThreshold: 3600,
    },
    livenessProbe: { ...probe('/healthz'), periodSeconds: 10, failureThreshold: 6 },
    securityContext: securityContextFor(pod, defaults.securityContext),
    terminationMessagePolicy: 'FallbackToLogsOnError',
    volumeMounts: mountsFor(admitted).map(({ source: _, ...mount }) => mount),
  };
}

function environmentFor({ pod, admitted, overrides, ports, resources, defaults }: Injection): object[] {
  const grants = admitted.map(({ table, grant }, i) => [table.name, { ...grant, disk: resources.diskParts[i] }]);
  const values = {
    DIMTABLE_TABLES: admitted.map(({ table }) => table.name).join(','),
    [GRANTS_VARIABLE]: JSON.stringify(Object.fromEntries(grants)),
    DIMTABLE_ORDERS_DIR: ORDERS,
    DIMTABLE_SECRETS_DIR: SECRETS,
    DIMTABLE_DATA_DIR: DATA_PATH,
    DIMTABLE_MEMORY_LIMIT_FILE: `${LIMITS}/memory`,
    [BASE_MEMORY_VARIABLE]: `${resources.baseMemory}`,
    [FETCH_MEMORY_VARIABLE]: `${resources.fetchMemory}`,
    ...(resources.amounts.cpu.limit && { DIMTABLE_CPU_LIMIT: `${resources.amounts.cpu.limit}` }),
    DIMTABLE_LOOKUP_HOST: LOOKUP_HOST,
    ...Object.fromEntries(PORT_NAMES.map((name) => [portVariable(name), `${ports[name]}`])),
    ...(overrides.shares && { DIMTABLE_SHARES: `${overrides.shares}` }),
    ...(overrides.keeper && { DIMTABLE_KEEPER: 'true' }),
    ...(overrides.mapSnapshots && { [MAP_VARIABLE]: 'true' }),
    DIMTABLE_LOG_LEVEL: overrides.logLevel ?? defaults.logLevel,
    // With these two settings, glibc gives a worker's and an old snapshot's memory back.
    MALLOC_ARENA_MAX: '2',
    MALLOC_MMAP_THRESHOLD_: '131072',
  };
  // The kubelet expands $(…) in values. Only checked names and numbers stand here: users' text travels in the orders.
  return [
    ...Object.entries(values).map(([name, value]) => ({ name, value })),
    { name: 'DIMTABLE_POD_IP', valueFrom: field('status.podIP') },
    ...(overrides.shares ? [{ name: 'DIMTABLE_POD_INDEX', valueFrom: field(ordinalField(pod)) }] : []),
  ];
}

function ordinalField({ metadata }: NewPod): string {
  if (metadata?.annotations?.[JOB_INDEX] !== undefined) return `metadata.annotations['${JOB_INDEX}']`;
  // Flink's taskmanager-1-7 and Spark's exec-7 end in a counter, which a replacement does not inherit.
  const namedByHand = !metadata?.ownerReferences?.length && /(?<!-[0-9]+)-[0-9]+$/.test(metadata?.name ?? '');
  if (metadata?.labels?.[STATEFUL_POD] !== undefined || namedByHand) return 'metadata.name';
  const cause = 'needs a pod with an ordinal, as those of a StatefulSet or an indexed Job have';
  throw new Problem('BadRequest', `the annotation ${annotationName('shares')} ${cause}`);
}
