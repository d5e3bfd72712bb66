// The annotation dimtable.io/connector: an init container copies a jar from our image to where the engine looks for jars.
import { Problem } from '../../base/problem.ts';
import type { Container, NewPod } from '../../kubernetes/objects.ts';
import type { Connector } from '../../protocol/container.ts';
import { CONNECTOR, SIDECAR } from '../sidecar-of.ts';
import { annotationName } from './annotations.ts';
import type { SidecarDefaults } from './container.ts';
import { mountPatch } from './job-containers.ts';
import { type Addition, addItems } from './patch.ts';
import { pullSecretsPatch, volumesPatch } from './pod.ts';
import { amountIn, RESOURCES } from './quantity.ts';
import { NO_TOKEN, ownUserPatch, securityContextFor } from './security.ts';

const VOLUME = 'dimtable-connector';
const COPY_PATH = '/var/run/dimtable/connector';

interface Engine {
  /** The jar's name in the pod. It has no version, so that a manifest can name it. */
  jar: string;
  mount: { mountPath: string; subPath?: string };
  /** Whether the engine has marked this container as the one that runs its JVM. */
  runsIn(container: Container): boolean;
}

/** Flink's scripts put every jar under `lib` on the class path, at any depth. */
const FLINK: Engine = {
  jar: 'dimtable-flink.jar',
  mount: { mountPath: '/opt/flink/lib/dimtable' },
  runsIn: ({ name }) => name === 'flink-main-container',
};

/**
 * Spark's class path has `jars/*`, which takes no folder, so the one file is mounted. No variable would do: a driver
 * reads only SPARK_DIST_CLASSPATH, and to set that in the pod would hide the image's own value, or its Hadoop.
 */
const SPARK: Engine = {
  jar: 'dimtable-spark.jar',
  mount: { mountPath: '/opt/spark/jars/dimtable-spark.jar', subPath: 'dimtable-spark.jar' },
  // A pod template may give the container any name.
  runsIn: ({ env = [] }) =>
    env.some(({ name }) => name === 'SPARK_EXECUTOR_ID' || name === 'SPARK_DRIVER_BIND_ADDRESS'),
};

const ENGINES: Record<Connector, Engine> = { 'flink-2': FLINK, 'flink-1.20': FLINK, spark: SPARK };

/** Gives the pod the jar. If the pod has it already, this only mends what a later webhook has broken. */
export function connectorPatch(
  pod: NewPod,
  connector: Connector,
  image: string,
  defaults: SidecarDefaults,
): Addition[] {
  const { initContainers, containers } = pod.spec;
  const { jar, mount, runsIn } = ENGINES[connector];
  const jobs = containers.some(runsIn) ? containers.filter(runsIn) : containers;
  const purpose = `${annotationName('connector')} puts the jar`;
  const mounts = jobs.flatMap((job) => mountPatch(pod, job, { name: VOLUME, ...mount, readOnly: true }, purpose));

  const present = initContainers?.findIndex(({ name, args }) => name === CONNECTOR && args?.[0] === 'connector') ?? -1;
  if (present >= 0) return [...ownUserPatch(pod, present), ...mounts];
  if ([...(initContainers ?? []), ...containers].some(({ name }) => name === CONNECTOR)) {
    throw new Problem('BadRequest', `the connector needs the container name ${CONNECTOR}: rename the pod's own`);
  }
  const { source, ...noToken } = NO_TOKEN;
  const copier = {
    name: CONNECTOR,
    image,
    imagePullPolicy: defaults.pullPolicy,
    args: ['connector', connector, `${COPY_PATH}/${jar}`],
    resources: resourcesLike(jobs),
    securityContext: securityContextFor(pod, defaults.securityContext),
    terminationMessagePolicy: 'FallbackToLogsOnError',
    volumeMounts: [{ name: VOLUME, mountPath: COPY_PATH }, noToken],
  };
  // The pod has a sidecar already if a later webhook has added the annotation.
  const sidecar = initContainers?.findIndex(({ name }) => name === SIDECAR) ?? -1;
  return [
    ...addItems('/spec/initContainers', initContainers, [copier], sidecar >= 0 ? sidecar : undefined),
    ...volumesPatch(pod, [
      { name: VOLUME, emptyDir: {} },
      { name: noToken.name, ...source },
    ]),
    ...pullSecretsPatch(pod, defaults.pullSecrets),
    ...mounts,
  ];
}

/**
 * The resources of the job's largest container. An init container ends before that starts, so they add nothing to the
 * pod's, keep its quality of service, and pass every LimitRange and quota that the job passes.
 */
function resourcesLike(jobs: readonly Container[]): Container['resources'] {
  const memoryOf = ({ resources }: Container): number => amountIn(resources?.limits, 'memory') ?? Infinity;
  const { requests, limits } =
    jobs.reduce((most, job) => (memoryOf(job) > memoryOf(most) ? job : most)).resources ?? {};
  const plain = (list: Record<string, string> = {}): Record<string, string> =>
    Object.fromEntries(Object.entries(list).filter(([name]) => RESOURCES.some((each) => each === name)));
  return { requests: plain(requests), limits: plain(limits) };
}
