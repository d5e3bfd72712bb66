import { copyFileSync, globSync, mkdirSync, renameSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { CONNECTORS, type Connector } from '../../src/protocol/container.ts';
import { builtCommand } from './dimtable.ts';
import { root, tempFolder } from './folders.ts';
import { maven } from './maven.ts';

/**
 * Builds connectors' jars into `connectors/NAME/` beside the built command, where the image has them. A pod of the local
 * cluster with `dimtable.io/connector` needs this first. Every build of the command removes them.
 */
export async function buildConnectors(names: readonly Connector[] = CONNECTORS): Promise<void> {
  for (const name of names) {
    const [engine, line] = name.split('-');
    const output = tempFolder(name);
    const profile = line ? [`-Dflink=${line}`] : [];
    await maven(['--file', join(root, 'clients', engine), ...profile, `-Doutput=${output}`, 'package']);
    const [jar] = globSync('*.jar', { cwd: output });
    const folder = join(dirname(builtCommand()), 'connectors', name);
    mkdirSync(folder, { recursive: true });
    // A pod of another test may be reading the jar.
    const draft = join(folder, `draft-${process.pid}`);
    copyFileSync(join(output, jar), draft);
    renameSync(draft, join(folder, jar));
  }
}
