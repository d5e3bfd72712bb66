// The Flink Kubernetes Operator from Maven Central, as a pod of the local cluster.
import { readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { parse } from 'yaml';
import type { Cluster } from '../cluster/cluster.ts';
import type { StandIn } from '../cluster/launch.ts';
import { folderWith, tempFolder } from '../support/folders.ts';
import { mavenClasspath } from '../support/maven.ts';
import { output } from '../support/processes.ts';
import { JVM } from './images.ts';

const NAME = 'flink-operator';

/** The operator's release knows no later Flink than this. It starts Flink 1.20 in the same way. */
export const NEWEST_FLINK_VERSION = 'v1_18';

const SETTINGS = `
kubernetes.operator.health.probe.enabled: false
kubernetes.operator.reconcile.interval: 10 s
kubernetes.operator.observer.progress-check.interval: 3 s
kubernetes.operator.observer.rest-ready.delay: 2 s
`;

const classpath = () => mavenClasspath(join(import.meta.dirname, 'flink-operator.pom.xml'));

export async function flinkOperatorImage(): Promise<Record<string, StandIn>> {
  const main = 'org.apache.flink.kubernetes.operator.FlinkOperator';
  const folder = folderWith({ 'flink-conf.yaml': SETTINGS });
  const env = { ...JVM, FLINK_CONF_DIR: folder, FLINK_PLUGINS_DIR: folder, OPERATOR_NAMESPACE: 'default' };
  const entrypoint = ['java', '-Xmx384m', '-XX:+UseSerialGC', '-cp', await classpath(), main];
  return { [NAME]: { entrypoint, env: { ...env, OPERATOR_NAME: NAME, POD_NAME: NAME } } };
}

export async function installFlinkOperator(cluster: Cluster): Promise<void> {
  const jar = (await classpath()).split(delimiter).find((each) => each.includes('flink-kubernetes-operator-api'));
  const cwd = tempFolder('crds');
  await output('jar', ['xf', jar, 'META-INF/fabric8'], { cwd });
  const folder = join(cwd, 'META-INF/fabric8');
  for (const file of readdirSync(folder).filter((name) => name.endsWith('-v1.yml'))) {
    const { metadata } = await cluster.create(parse(readFileSync(join(folder, file), 'utf8')));
    await cluster.until(metadata.name, () => cluster.kubectl(['get', metadata.name]).then(() => true));
  }
  await cluster.kubectl(['create', 'serviceaccount', NAME]);
  const binding = ['--clusterrole=cluster-admin', `--serviceaccount=default:${NAME}`];
  await cluster.kubectl(['create', 'clusterrolebinding', NAME, ...binding]);
  const spec = { serviceAccountName: NAME, containers: [{ name: 'operator', image: NAME }] };
  await cluster.create({ apiVersion: 'v1', kind: 'Pod', metadata: { name: NAME }, spec });
}
