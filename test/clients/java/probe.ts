import { globSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { createInterface } from 'node:readline';
import manifest from '../../../package.json' with { type: 'json' };
import { root, tempFolder } from '../../support/folders.ts';
import { maven } from '../../support/maven.ts';
import { output, start } from '../../support/processes.ts';

/** Builds the library's jar as a user would, and starts Probe.java with nothing else on its class path. */
export async function startProbe(java = 'java') {
  const folder = tempFolder('java');
  await maven(['--file', join(root, 'clients/java'), `-Doutput=${folder}`, 'package']);
  const classpath = [join(folder, `dimtable-client-${manifest.version}.jar`), join(folder, 'probe')];
  await output('javac', ['-cp', classpath[0], '-d', classpath[1], ...globSync(join(import.meta.dirname, '*.java'))]);
  const limits = ['-Xmx256m', '-XX:MaxDirectMemorySize=6m'];
  const jvm = start(java, [...limits, '-cp', classpath.join(delimiter), 'io.dimtable.client.Probe'], {
    cwd: folder,
    // No date or time may depend on the JVM's zone.
    env: { TZ: 'America/St_Johns' },
  });
  const lines = createInterface(jvm.process.stdout)[Symbol.asyncIterator]();
  return {
    jvm,
    async call(...words: unknown[]) {
      jvm.process.stdin.write(`${JSON.stringify(words)}\n`);
      const { value: line } = await lines.next();
      if (!line?.startsWith('{')) throw new Error(`the JVM ended:\n${jvm.output.slice(-3000)}`);
      const { value, error } = JSON.parse(line);
      if (error) throw new Error(error);
      return value;
    },
    /** The files under this folder that the JVM has mapped. A replaced one ends in "(deleted)". */
    mapped(under: string): string[] {
      const maps = readFileSync(`/proc/${jvm.pid}/maps`, 'utf8').split('\n');
      return [...new Set(maps.filter((line) => line.includes(under)).map((line) => line.slice(line.indexOf(under))))];
    },
  };
}
