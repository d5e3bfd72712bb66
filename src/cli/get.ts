import { type Command, Option } from 'commander';
import * as z from 'zod';
import { mapLimit } from '../base/async/map-limit.ts';
import { Problem, printable, quote } from '../base/problem.ts';
import { formatSize, MINUTE, type Millis } from '../base/units.ts';
import { hasStarted } from '../operator/sidecar-of.ts';
import { MAX_SHOWN_BYTES, splitWholeKey } from '../protocol/inspection.ts';
import { openCluster } from './cluster/open.ts';
import { explain } from './explain/explain.ts';
import { holdersOf, inspectAny, whyNoHolder } from './explain/inspect.ts';
import { type ClusterFlags, durationFlag, withClusterFlags } from './flags.ts';
import { FOR_SERVE, localPort, type PolledTable, pollCluster, pollSidecar } from './polled-tables.ts';
import { printExplanations } from './show/explanation.ts';
import { rowLines, valuesOf } from './show/rows.ts';
import { print, toned } from './show/terminal.ts';
import { call, type Port, read } from './sidecar-call.ts';

interface Flags extends ClusterFlags {
  url?: string;
  pod?: string;
  timeout?: Millis;
  explain?: boolean;
  snapshot?: string;
}

/** The columns' names, and the body of a lookup's answer. */
interface Results {
  names: string[];
  answer: string;
}

const descriptionSchema = z.object({ columns: z.array(z.object({ name: z.string() })), key: z.array(z.string()) });
const resultsSchema = z.object({ results: z.array(z.array(z.unknown())) });

const EXAMPLE = `
Examples:
  dimtable get products 42 7 -n shop
  dimtable get products 42 --explain
  dimtable get products 42 --snapshot 1794203399600-5b1f0c2a7d9e4831
  dimtable get prices 42:EUR --url http://127.0.0.1:7480`;

export function define(command: Command): void {
  command
    .argument('<table>', "the table's name")
    .argument('<key...>', 'the parts of a composite key are joined by ":", with \\: and \\\\ as escapes')
    .addOption(new Option('--url <url>', 'a sidecar to ask, in place of a pod').env('DIMTABLE_URL'))
    .option('--pod <name>', 'the pod to ask (default: one that has the table)')
    .option('--explain', "compare every pod's answer with the source's, and name the likely cause of a difference")
    .addOption(
      new Option('--snapshot <id>', 'read a snapshot that "dimtable status" lists, with no rollback')
        .argParser((id) => id.trim().toLowerCase())
        .conflicts('explain'),
    )
    .option('--timeout <duration>', 'the most to wait for an answer (default: 1m)', durationFlag);
  withClusterFlags(command).addHelpText('after', EXAMPLE).action(run);
}

async function run(table: string, keys: string[], flags: Flags, command: Command): Promise<void> {
  const local = localPort(flags, command);
  const { timeout = MINUTE, snapshot, output } = flags;
  if (flags.explain) {
    const polled = await pollTable(table, flags, local);
    return printExplanations(await mapLimit(keys, 1, (key) => explain(polled, key, timeout)), output);
  }
  const { names, answer } =
    snapshot === undefined
      ? await lookUp(local ?? (await podPort(table, flags)), table, keys, timeout)
      : await lookUpInSnapshot(await pollTable(table, flags, local), snapshot, keys, timeout);
  if (output === 'json') return void process.stdout.write(`${printable(answer.trim())}\n`);
  const results = valuesOf(valuesOf(answer)[0] as string).map(valuesOf);
  const misses = keys.filter((_, i) => results[i]?.length === 0);
  print([
    ...(misses.length < keys.length ? rowLines(names, results.flat()) : []),
    ...misses.map((miss) => toned('yellow', `no row has the key ${quote(miss)}`)),
  ]);
}

async function lookUp(port: Port, name: string, keys: string[], timeout: Millis): Promise<Results> {
  const path = `/v1/tables/${encodeURIComponent(name)}`;
  const { columns, key } = read(descriptionSchema, await call(port, path, timeout), port);
  const parts = keys.map((text) => splitWholeKey({ name, key: key.map((column) => ({ name: column })) }, text));
  const answer = await call(port, `${path}/lookup`, timeout, { keys: key.length === 1 ? keys : parts });
  read(resultsSchema, answer, port);
  return { names: columns.map((column) => column.name), answer };
}

async function lookUpInSnapshot(polled: PolledTable, id: string, keys: string[], timeout: Millis): Promise<Results> {
  const { name } = polled.table.metadata;
  const pods = holdersOf(polled, id);
  if (pods.length === 0) throw new Problem('NotLoaded', whyNoHolder(polled, id), name);
  const found = await mapLimit(keys, 4, (key) => inspectAny(pods, name, id, key, timeout));
  const results = found.map(({ found, error }, i) => {
    if (found?.rows) return `[${found.rows.join(',')}]`;
    const tooLarge = `the rows of ${quote(keys[i] as string)} pass ${formatSize(MAX_SHOWN_BYTES)}, the most that --snapshot reads`;
    throw new Problem(error ? 'NotLoaded' : 'TooLarge', error?.message ?? tooLarge, name);
  });
  return { names: found[0]?.columns ?? [], answer: `{"results":[${results.join(',')}]}` };
}

/** The table with its pods, or with the one that --pod names. */
async function pollTable(name: string, flags: Flags, local: Port | undefined): Promise<PolledTable> {
  if (local) {
    // A status port would answer the poll, and no question about a key.
    await call(local, '/v1/tables', flags.timeout ?? MINUTE);
    return (await pollSidecar(local, [name]))[0] as PolledTable;
  }
  const cluster = await openCluster('get', flags, FOR_SERVE);
  const { table, pods } = (await pollCluster(cluster, [name], cluster.namespace))[0] as PolledTable;
  const chosen = pods.filter((pod) => pod.name === (flags.pod ?? pod.name));
  if (chosen.length > 0) return { table, pods: chosen };
  throw noPod(
    name,
    pods.map((pod) => pod.name),
    flags.pod,
    cluster.namespace,
  );
}

async function podPort(table: string, flags: Flags): Promise<Port> {
  const cluster = await openCluster('get', flags, FOR_SERVE);
  const pods = (await cluster.pods()).filter(({ pod, sidecar }) => sidecar.grants.has(table) && hasStarted(pod));
  // A job's pod that is past Pending has loaded its tables. A keeper may have none yet, or older rows than the job.
  const running = pods.filter(({ pod }) => pod.status?.phase === 'Running');
  const chosen = flags.pod
    ? pods.find(({ pod }) => pod.metadata.name === flags.pod)
    : (running.find(({ sidecar }) => !sidecar.grants.get(table)?.keeper) ?? running[0] ?? pods[0]);
  if (chosen) return cluster.port(chosen, 'http');
  if (pods.length === 0) await cluster.table(table);
  throw noPod(
    table,
    pods.map(({ pod }) => pod.metadata.name),
    flags.pod,
    cluster.namespace,
  );
}

function noPod(table: string, pods: string[], wanted: string | undefined, namespace: string): Problem {
  return new Problem(
    'NotLoaded',
    pods.length > 0
      ? `${quote(wanted ?? '')} is no started pod with the table ${table} (there are ${pods.slice(0, 10).join(', ')})`
      : `no started pod in the namespace ${namespace} has the table ${table}`,
  );
}
