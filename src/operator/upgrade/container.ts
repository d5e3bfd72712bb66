// What a pod says of its sidecar's container, and what the operator has noted there of an upgrade.
import * as z from 'zod';
import type { Pod } from '../../kubernetes/objects.ts';
import { ORDER_PREFIX } from '../../protocol/order.ts';
import { annotationName } from '../inject/annotations.ts';
import { CONNECTOR, hasStarted, SIDECAR } from '../sidecar-of.ts';

/** Holds a pod's last `Upgrade`, as JSON. The operator remembers nothing else, so a new leader goes on from here. */
export const UPGRADE_ANNOTATION: string = annotationName('upgrade');

const image = z.string().max(1024);

const upgradeSchema = z.object({
  /** The pod's UID. A template cannot know it, so only someone who may edit the pod can name the image to go back to. */
  pod: z.string(),
  /**
   * `trying` lasts until the new sidecar serves (`done`), or gets the old image again (`failed`). `given` is an image
   * that says nothing of an upgrade: no job was running yet, or something else set the old image again.
   */
  state: z.enum(['trying', 'done', 'failed', 'given']),
  from: image,
  /** As the chart names it. Another webhook may have rewritten the container's own. */
  to: image,
  since: z.number(),
  /** The old sidecar's run, the tables that it served, and how often the container had been started. */
  instance: z.string().optional(),
  tables: z.array(z.string()),
  runs: z.number(),
  /** Why it failed. */
  cause: z.string().max(256).optional(),
});

export type Upgrade = z.output<typeof upgradeSchema>;

export interface SidecarContainer {
  image: string;
  /** The pod has chosen its image by an annotation. */
  chosen: boolean;
  /** How often the kubelet has started it. */
  runs: number;
  /** A `running` container has yet to pass its startup probe. */
  state: 'waiting' | 'running' | 'started' | 'ended';
  /** The kubelet's reason, if it cannot start the container. */
  cannotStart?: string;
  /** The job's own containers have not started. */
  jobWaits: boolean;
  /** The pod has a connector whose init container has not yet copied the jar. */
  awaitsJar?: boolean;
  /** That of the operator which wrote the pod's orders. Until the sidecar has answered, nothing else tells its own. */
  orderProtocol?: number;
  upgrade?: Upgrade;
}

const CANNOT_START = [
  'ErrImagePull',
  'ImagePullBackOff',
  'ErrImageNeverPull',
  'InvalidImageName',
  'CreateContainerConfigError',
  'CreateContainerError',
  'RunContainerError',
];

const anyOrderSchema = z.object({ id: z.number(), protocol: z.int().default(1) });

/** Of a pod that has a sidecar. */
export function containerOf(pod: Pod): SidecarContainer {
  const { uid, annotations = {} } = pod.metadata;
  const status = pod.status?.initContainerStatuses?.find(({ name }) => name === SIDECAR);
  const { running, terminated, waiting } = status?.state ?? {};
  const ended = terminated || waiting?.reason === 'CrashLoopBackOff';
  const order = Object.keys(annotations).find((name) => name.startsWith(ORDER_PREFIX));
  const upgrade = read(upgradeSchema, annotations[UPGRADE_ANNOTATION]);
  return {
    image: pod.spec.initContainers?.find(({ name }) => name === SIDECAR)?.image ?? '',
    chosen: annotationName('image') in annotations,
    runs: (status?.restartCount ?? 0) + Number(hasStarted(pod)),
    state: running ? (status?.started ? 'started' : 'running') : ended ? 'ended' : 'waiting',
    cannotStart: CANNOT_START.find((reason) => reason === waiting?.reason),
    jobWaits: pod.status?.phase !== 'Running',
    awaitsJar: awaitsJar(pod),
    orderProtocol: read(anyOrderSchema, order && annotations[order])?.protocol,
    upgrade: upgrade?.pod === uid ? upgrade : undefined,
  };
}

function awaitsJar({ spec, status }: Pod): boolean {
  const copy = status?.initContainerStatuses?.find(({ name }) => name === CONNECTOR);
  return !!spec.initContainers?.some(({ name }) => name === CONNECTOR) && copy?.state?.terminated?.exitCode !== 0;
}

function read<T>(schema: z.ZodType<T>, json: string | undefined): T | undefined {
  try {
    return json ? schema.parse(JSON.parse(json)) : undefined;
  } catch {
    return undefined;
  }
}
