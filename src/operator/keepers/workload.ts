// A managed keeper's Deployment or StatefulSet. It is never edited: if it no longer suits its tables, another replaces it.
import { createHash } from 'node:crypto';
import * as z from 'zod';
import { MiB, type Millis } from '../../base/units.ts';
import type { KubeObject } from '../../kubernetes/objects.ts';
import { API_VERSION, KIND } from '../../table/schema.ts';
import { annotationName } from '../inject/annotations.ts';
import type { SidecarDefaults } from '../inject/container.ts';
import { MANAGED_KEEPER_LABEL } from '../sidecar-of.ts';
import type { Group } from './groups.ts';
import { type KeeperManifest, keeperManifest, MAX_KEEPER_NAME } from './manifest.ts';

/** The chart's eviction webhook picks pods by this. */
const DEPLOYMENT_PREFIX = 'dimtable-keeper-';
/** On a workload: what it was made for, as `madeForSchema` has it. */
const MADE_FOR = annotationName('made-for');

/** What the chart says of keepers. */
export const keeperSettingsSchema = z.strictObject({
  enabled: z.boolean().default(true),
  nodeSelector: z.record(z.string(), z.string()).optional(),
  tolerations: z.array(z.record(z.string(), z.unknown())).optional(),
  priorityClassName: z.string().optional(),
  podLabels: z.record(z.string(), z.string()).optional(),
  podAnnotations: z.record(z.string(), z.string()).optional(),
});

export type KeeperSettings = z.output<typeof keeperSettingsSchema>;

export interface Settings {
  keepers: KeeperSettings;
  sidecar: SidecarDefaults;
  /** When this operator began to lead. */
  leaderSince: Millis;
}

const madeForSchema = z.object({
  /** Names. */
  tables: z.array(z.string()),
  /** A hash of those tables' identities and of the chart's settings. */
  template: z.string(),
  /** The least memory limit that its sidecar gets. */
  memory: z.number(),
  /** The ephemeral storage that its Disk tables need. */
  disk: z.number().optional(),
  /** A hash of the tables' specs and the leader's term. If a pod cannot take a spec, it is replaced once for each. */
  specs: z.string(),
});

export type MadeFor = z.output<typeof madeForSchema>;

export interface RawWorkload extends KubeObject {
  status?: { conditions?: { type: string; status: string; message?: string }[] };
}

export interface Workload extends KubeObject {
  kind: KeeperManifest['kind'];
  createdAt: Millis;
  leaving: boolean;
  /** Absent if someone has damaged the annotation. */
  madeFor?: MadeFor;
  /** Why a Deployment's pod was refused. */
  failure?: string;
}

export function trimWorkload(kind: Workload['kind'], { metadata, status }: RawWorkload): Workload {
  const { name, namespace, uid, resourceVersion, annotations, creationTimestamp = '', deletionTimestamp } = metadata;
  const refused = status?.conditions?.find((each) => each.type === 'ReplicaFailure' && each.status === 'True');
  return {
    kind,
    metadata: { name, namespace, uid, resourceVersion },
    createdAt: Date.parse(creationTimestamp),
    leaving: deletionTimestamp !== undefined,
    madeFor: parseMadeFor(annotations?.[MADE_FOR]),
    // Each try has another pod name, which would be another status.
    failure: refused?.message?.replace(/^pods "[^"]*" is forbidden: /, ''),
  };
}

function parseMadeFor(text = ''): MadeFor | undefined {
  try {
    return madeForSchema.parse(JSON.parse(text));
  } catch {
    return undefined;
  }
}

function hashOf(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 10);
}

export function madeForOf(
  { members, volumeSize, memory, disk }: Group,
  { keepers, sidecar, leaderSince }: Settings,
): MadeFor {
  const uids = members.map(({ object }) => object.metadata.uid);
  const specs = members.map(({ object, admitted }) => [object.metadata.generation, admitted.table.specHash]);
  return {
    tables: members.map(({ name }) => name),
    template: hashOf([uids, volumeSize, keepers, sidecar.image, sidecar.cpuLimit !== undefined]),
    memory: memory.limit,
    disk: disk || undefined,
    specs: hashOf([specs, leaderSince]),
  };
}

/**
 * A StatefulSet's name stays, since its claim goes by that. A Deployment's differs from those of the workloads that it
 * `replaces`, and is the same at each try, so that a try which is repeated makes no second one.
 */
export function nameOf({ members, volumeSize }: Group, replaces: readonly Workload[]): string {
  const uids = members.map(({ object }) => object.metadata.uid);
  if (volumeSize === undefined)
    return DEPLOYMENT_PREFIX + hashOf([uids, replaces.map(({ metadata }) => metadata.uid).sort()]);
  const suffix = `-keeper-${hashOf([uids, volumeSize])}`;
  return `${members[0]?.name.replaceAll('.', '-').slice(0, MAX_KEEPER_NAME - suffix.length)}${suffix}`;
}

export function manifestOf(group: Group, name: string, settings: Settings): KeeperManifest {
  const { members, volumeSize, memory } = group;
  const { keepers, sidecar } = settings;
  const { nodeSelector, tolerations, priorityClassName, podLabels, podAnnotations } = keepers;
  const ownerReferences = members.map(({ object: { metadata } }) => {
    return { apiVersion: API_VERSION, kind: KIND, name: metadata.name, uid: metadata.uid };
  });
  const selector = { [MANAGED_KEEPER_LABEL]: name };
  const madeFor = madeForOf(group, settings);
  const metadata = {
    name,
    namespace: members[0]?.object.metadata.namespace,
    labels: { 'app.kubernetes.io/name': 'dimtable-keeper', 'app.kubernetes.io/managed-by': 'dimtable', ...selector },
    annotations: { [MADE_FOR]: JSON.stringify(madeFor) },
    ownerReferences,
  };
  const annotations = {
    [annotationName('memory')]: 'auto',
    // A later pod of this workload gets no less, even if the tables have shrunk for a while.
    [annotationName('memory-request')]: `${memory.limit / MiB}Mi`,
    // Otherwise one table that cannot load would fail the sidecar's startup probe.
    [annotationName('wait-for-load')]: 'false',
    ...podAnnotations,
  };
  return keeperManifest({
    metadata,
    tables: madeFor.tables,
    selector,
    image: sidecar.image,
    // A quota that counts limits.cpu needs one in every container.
    cpuLimit: sidecar.cpuLimit === undefined ? undefined : '100m',
    volume: volumeSize === undefined ? undefined : { size: `${volumeSize}`, ownerReferences },
    pod: { labels: podLabels, annotations, spec: { nodeSelector, tolerations, priorityClassName } },
  });
}
