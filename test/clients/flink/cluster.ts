import { globSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { createInterface } from 'node:readline';
import { root, tempFolder } from '../../support/folders.ts';
import { maven, mavenClasspath } from '../../support/maven.ts';
import { output, start } from '../../support/processes.ts';

/** For each line that the connector is built for, the release that it is tested on. */
const RELEASES = { '2': '2.2.1', '1.20': '1.20.3' };

/** The JVM's time zone: not UTC, not a whole hour from it, and with clock changes. */
export const ZONE = 'America/St_Johns';

interface Options {
  line: keyof typeof RELEASES;
  /** The commit whose connector is built. Default: this tree's. */
  revision?: string;
  /** The JVM's DIMTABLE_URL. */
  sidecar?: string;
  /** A JVM with its full compiler, the JDBC connector, and the Java files and services of this folder. */
  benchmark?: string;
  /** A benchmark's, like `2g`. */
  heap?: string;
  /** Adds Flink's JDBC connector and the drivers. */
  jdbc?: boolean;
  /** Adds GetInData's HTTP connector. */
  http?: boolean;
}

export type Flink = Awaited<ReturnType<typeof startFlink>>;

async function clientsOf(revision: string): Promise<string> {
  const tree = tempFolder('clients');
  await output('git', ['archive', '--output', join(tree, 'clients.tar'), revision, 'clients'], { cwd: root });
  await output('tar', ['-xf', 'clients.tar'], { cwd: tree });
  return tree;
}

/** Builds the connector's jar as a user would, and gives a class path that has it. */
async function build({ line, revision, benchmark, jdbc, http }: Options): Promise<string> {
  const folder = tempFolder('flink');
  const tree = revision ? await clientsOf(revision) : root;
  await maven(['--file', join(tree, 'clients/flink'), `-Dflink=${line}`, `-Doutput=${folder}`, 'package']);
  const args = [
    `-Dflink.version=${RELEASES[line]}`,
    ...(benchmark || jdbc ? ['-Ppeer'] : []),
    ...(http ? ['-Phttp'] : []),
  ];
  const flink = await mavenClasspath(join(import.meta.dirname, 'pom.xml'), args);
  const classes = join(folder, 'runner');
  const own = [import.meta.dirname, ...(benchmark ? [benchmark] : [])];
  const sources = globSync(own.map((each) => join(each, '*.java')));
  const [jar] = globSync(join(folder, `dimtable-flink-${line}-*.jar`));
  const classpath = [classes, ...own, jar, flink].join(delimiter);
  await output('javac', ['-J-XX:TieredStopAtLevel=1', '-proc:none', '-cp', classpath, '-d', classes, ...sources]);
  return classpath;
}

const builds = new Map<string, Promise<string>>();

/** Starts a mini-cluster that has the connector. A benchmark's clusters share one build. */
export async function startFlink({ sidecar, heap, ...parts }: Options) {
  const id = JSON.stringify(parts);
  if (!builds.has(id)) builds.set(id, build(parts));
  const classpath = await builds.get(id);
  const jvm = start(
    'java',
    [
      ...(parts.benchmark
        ? [`-Xms${heap}`, `-Xmx${heap}`, '-XX:+UseParallelGC']
        : ['-Xmx1g', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC']),
      '--add-opens=java.base/java.util=ALL-UNNAMED',
      '--add-opens=java.base/java.lang=ALL-UNNAMED',
      `-Djava.io.tmpdir=${tempFolder('flink')}`,
      '-Dorg.slf4j.simpleLogger.defaultLogLevel=error',
      '-Dorg.slf4j.simpleLogger.log.io.dimtable=warn',
      ...['-cp', classpath, 'SqlRunner'],
    ],
    { env: { DIMTABLE_URL: sidecar, TZ: ZONE } },
  );

  const waiting = new Map();
  createInterface(jvm.process.stdout).on('line', (text) => {
    const answer = text.startsWith('{') && JSON.parse(text);
    waiting.get(answer.id)?.(answer);
  });
  const ended = jvm.exited.then(({ stderr }) => ({ error: `Flink ended:\n${stderr.slice(-4000)}` }));

  function send(request: object) {
    const id = waiting.size;
    const answer = new Promise((resolve) => waiting.set(id, resolve));
    jvm.process.stdin.write(`${JSON.stringify({ id, ...request })}\n`);
    const rows = Promise.race([answer, ended]).then(({ rows, error }) => {
      if (error) throw new Error(error);
      return rows;
    });
    return {
      rows,
      cancel: () => send({ cancel: id }).rows,
      /** Cancels the job, and gives the path of its savepoint. */
      save: () => send({ cancel: id, savepoints: tempFolder('savepoints') }).rows,
    };
  }

  return {
    jvm,
    /** Runs the statements in a session of their own, and gives the last one's rows, with every value as text. */
    sql: (statements: string[], settings: Record<string, string | number> = {}) => send({ settings, statements }).rows,
    /** The same, for a job that is to be cancelled. */
    start: (statements: string[], settings = {}) => send({ settings, statements }),
    /** Runs a SQL file with the connector's main class, which returns when the file's jobs have been submitted. */
    runFile: (file: string) => send({ file }).rows,
    stop: () => jvm.stop(),
  };
}
