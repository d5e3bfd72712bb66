import { type Command, InvalidArgumentError } from 'commander';
import { Problem, quote } from '../base/problem.ts';
import { MiB, parseSize } from '../base/units.ts';
import { keeperManifest, MAX_KEEPER_NAME } from '../operator/keepers/manifest.ts';
import { KEEPER_IMAGE } from '../protocol/container.ts';
import { NAME_RULE, validateTable } from '../table/validate.ts';
import { type ManifestFlags, manifestFormatOption, printManifests } from './show/manifests.ts';

interface Flags extends ManifestFlags {
  name?: string;
  namespace?: string;
  storage?: string;
  storageClass?: string;
}

const HELP = `
A keeper is a pod with the tables and no job. It goes first in every roll, and a job's pods copy from it.
The operator makes one by itself. Apply this one instead if it needs labels, a service account or a storage class.

Examples:
  dimtable keeper products prices | kubectl apply -n shop -f -
  dimtable keeper products --storage 1Gi > keeper.yaml`;

export function define(command: Command): void {
  command
    .argument('<table...>', 'the tables to keep')
    .option('--storage <size>', 'keep the snapshots on a persistent volume of this size', storageFlag)
    .option('--storage-class <name>', "the volume's class (default: the cluster's)")
    .option('--name <name>', "the keeper's name (default: the first table's, and -keeper)", nameFlag)
    .option('-n, --namespace <name>', 'the namespace to write into the manifest')
    .addOption(manifestFormatOption())
    .addHelpText('after', HELP)
    .action((tables: string[], flags: Flags) => {
      if (flags.storageClass && !flags.storage) command.error('error: --storage-class goes with --storage');
      const invalid = tables.find((name) => validateTable({ metadata: { name } }).errors?.[0]?.path[0] === 'metadata');
      if (invalid !== undefined) throw new Problem('BadRequest', `${quote(invalid)} is no table: ${NAME_RULE}`);
      printManifests([manifestFor([...new Set(tables)], flags)], flags);
    });
}

function storageFlag(text: string): string {
  if ((parseSize(text) ?? 0) >= MiB) return text;
  throw new InvalidArgumentError('It must be a size like 512Mi or 10Gi.');
}

function nameFlag(text: string): string {
  if (text.length <= MAX_KEEPER_NAME && /^[a-z0-9]([-a-z0-9]*[a-z0-9])?$/.test(text)) return text;
  throw new InvalidArgumentError(`It must be at most ${MAX_KEEPER_NAME} lower-case letters, digits and inner dashes.`);
}

/** Injection replaces the image `dimtable` with the sidecar's. */
function manifestFor(tables: string[], { name: given, namespace, storage, storageClass }: Flags): object {
  const name = given ?? `${tables[0]?.replaceAll('.', '-').slice(0, MAX_KEEPER_NAME - '-keeper'.length)}-keeper`;
  return keeperManifest({
    metadata: { name, namespace },
    tables,
    selector: { 'app.kubernetes.io/instance': name },
    image: KEEPER_IMAGE,
    volume: storage === undefined ? undefined : { size: storage, storageClass },
  });
}
