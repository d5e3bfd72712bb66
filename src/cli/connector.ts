import { chmodSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Argument, type Command } from 'commander';
import { Problem } from '../base/problem.ts';
import { CONNECTORS } from '../protocol/container.ts';

export function define(command: Command): void {
  command
    .addArgument(new Argument('<name>', 'the connector').choices(CONNECTORS))
    .argument('<file>', 'where to write its jar')
    .action((name: string, file: string) => {
      // A copy would keep the image's mode, and a read-only jar could not be written again after a node's restart.
      writeFileSync(file, readFileSync(jarOf(name)));
      // The job runs as another user, whatever the runtime's umask is.
      chmodSync(file, 0o644);
    });
}

/** The Dockerfile puts each jar in `connectors/NAME`, beside the built command. */
function jarOf(name: string): string {
  const folder = join(import.meta.dirname, 'connectors', name);
  const jar = existsSync(folder) ? readdirSync(folder).find((file) => file.endsWith('.jar')) : undefined;
  if (jar) return join(folder, jar);
  throw new Problem('Internal', `${folder} holds no jar: build the image with dimtable's own Dockerfile`);
}
