// What runs in place of the examples' images: the engines' own releases, from PyPI, behind entrypoints of ours.
import { existsSync, mkdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import type { StandIn } from '../cluster/launch.ts';
import { root, tempFolder } from '../support/folders.ts';
import { output } from '../support/processes.ts';

const FLINK = '1.20.3';
const SPARK = '4.1.4';

/** JVMs start faster, keep their files in the container, and see a Service's new address at once. */
export const JVM = {
  JAVA_TOOL_OPTIONS:
    '-XX:TieredStopAtLevel=1 -XX:-UsePerfData -Djava.io.tmpdir=/var -Dsun.net.inetaddr.ttl=0 -Dsun.net.inetaddr.negative.ttl=0',
};

const script = (name: string) => join(import.meta.dirname, 'images', name);

/** The folder of a PyPI package's files, without its dependencies. It is downloaded once. */
async function unpacked(name: string, version: string, options: string[] = []): Promise<string> {
  const folder = join(root, '.local/tools', `${name}-${version}`);
  if (existsSync(folder)) return folder;
  const [python, draft] = [tempFolder('python'), `${folder}.${process.pid}`];
  mkdirSync(draft, { recursive: true });
  await output('python3', ['-m', 'venv', python]);
  const install = ['install', '--quiet', '--no-deps', '--no-compile', '--target', draft, ...options];
  await output(join(python, 'bin/pip'), [...install, `${name}==${version}`]);
  renameSync(draft, folder);
  return folder;
}

export const POSTGRES_IMAGE: Record<string, StandIn> = {
  'postgres:18': { entrypoint: ['/entrypoint.sh'], files: { '/entrypoint.sh': script('postgres.sh') } },
};

/** Flink's distribution is split over two packages. Only scripts are taken from the wheel, so its Python does not matter. */
export async function flinkImage(): Promise<Record<string, StandIn>> {
  const jars = join(await unpacked('apache-flink-libraries', FLINK), 'pyflink');
  const wheel = await unpacked('apache-flink', FLINK, ['--only-binary=:all:', '--python-version=3.11']);
  const files = {
    '/docker-entrypoint.sh': script('flink.sh'),
    '/opt/flink/lib': join(jars, 'lib'),
    '/opt/flink/bin': join(wheel, 'pyflink/bin'),
    '/opt/flink/bin/bash-java-utils.jar': join(jars, 'bin/bash-java-utils.jar'),
    '/opt/flink/log4j-console.properties': join(wheel, 'pyflink/conf/log4j-console.properties'),
  };
  return { 'flink:1.20-java17': { entrypoint: ['/docker-entrypoint.sh'], env: JVM, files } };
}

export async function sparkImage(): Promise<Record<string, StandIn>> {
  const home = join(await unpacked('pyspark', SPARK), 'pyspark');
  const files = {
    '/opt/entrypoint.sh': script('spark.sh'),
    '/opt/spark/jars': join(home, 'jars'),
    '/opt/spark/bin': join(home, 'bin'),
  };
  const env = { ...JVM, SPARK_HOME: '/opt/spark' };
  return { [`apache/spark:${SPARK}`]: { entrypoint: ['/opt/entrypoint.sh'], env, files } };
}
