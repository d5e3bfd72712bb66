import { delimiter, join } from 'node:path';
import manifest from '../../../package.json' with { type: 'json' };
import { root, tempFolder } from '../../support/folders.ts';
import { maven, mavenClasspath } from '../../support/maven.ts';
import { output, start } from '../../support/processes.ts';

export const EXAMPLE = join(root, 'examples/datastream');

/**
 * Builds the example as its page says, and starts a mini-cluster for it. The library reaches the job as it does in a
 * pod: in the Flink connector's jar, on the cluster's class path.
 */
export async function startExample(sidecarUrl: string) {
  const [library, connector, job] = ['library', 'connector', 'job'].map((name) => tempFolder(name));
  await maven(['--file', join(root, 'clients/java'), `-Doutput=${library}`, 'install']);
  await maven(['--file', EXAMPLE, `-Doutput=${job}`, 'package']);
  await maven(['--file', join(root, 'clients/flink'), `-Doutput=${connector}`, 'package']);
  const flink = await mavenClasspath(join(import.meta.dirname, '../flink/pom.xml'), ['-Dflink.version=2.2.1']);
  const classes = join(job, 'runner');
  await output('javac', ['-proc:none', '-cp', flink, '-d', classes, join(import.meta.dirname, 'JarRunner.java')]);

  const classpath = [classes, join(connector, `dimtable-flink-2-${manifest.version}.jar`), flink].join(delimiter);
  const options = ['-Xmx1g', '-XX:TieredStopAtLevel=1', `-Djava.io.tmpdir=${job}`, '-cp', classpath];
  const quiet = '-Dorg.slf4j.simpleLogger.defaultLogLevel=error';
  const jvm = start('java', [...options, quiet, 'JarRunner', join(job, 'enrich-orders.jar')], {
    env: { DIMTABLE_URL: sidecarUrl },
  });
  const send = (line: string) => jvm.process.stdin.write(`${line}\n`);

  return {
    jvm,
    run(parallelism: number, savepoint = '') {
      const from = jvm.stdout.length;
      /** The job's whole lines that begin with this word. With several subtasks, Flink puts each one's number first. */
      const lines = (word: string) =>
        [...jvm.stdout.slice(from).matchAll(new RegExp(`^(?:\\d+> )?(${word} .*)\n`, 'gm'))].map(([, line]) => line);
      const first = (word: string) => jvm.until(`a line "${word}"`, () => lines(word)[0]?.slice(word.length + 1));
      send(`run ${parallelism} ${savepoint}`.trim());
      return {
        orders: () => lines('order'),
        until: (what: string, check: (orders: string[]) => unknown) =>
          jvm.until(what, () => lines('ended').length > 0 || check(lines('order'))),
        /** The job's last state, and the causes of its failure. */
        ended: () => first('ended'),
        cancel() {
          send('cancel');
          return first('ended');
        },
        /** Gives the savepoint's path, or why there is none. */
        stop() {
          send(`stop ${tempFolder('savepoints')}`);
          return first('savepoint');
        },
      };
    },
  };
}
