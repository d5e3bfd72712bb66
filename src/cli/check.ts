import type { Command } from 'commander';
import { asProblem, messageOf, Problem, quote } from '../base/problem.ts';
import { MINUTE, type Millis } from '../base/units.ts';
import { blacklistOf } from '../roll/specs.ts';
import { openClient, type SourceClient } from '../sources/client.ts';
import { Logins } from '../sources/credentials/logins.ts';
import type { Follow } from '../table/follow.ts';
import { keyConverter, splitKeyText } from '../table/key.ts';
import type { SecretManifest, TableManifest } from '../table/manifests/manifests.ts';
import { hasSnapshot, type Table } from '../table/table.ts';
import { nextWindow } from '../table/windows/blacklist.ts';
import { rowJson } from '../value/row.ts';
import { missingStampIndex } from './check/stamp-index.ts';
import { survey } from './check/survey.ts';
import { tryFeed } from './check/try-feed.ts';
import { checkSurvey, idleFields, missingIndex, smallVolume, whyAllReadsKeys } from './check/verdict.ts';
import { openCluster } from './cluster/open.ts';
import { loadManifests } from './files.ts';
import { type ClusterFlags, countFlag, durationFlag, filesOption, pickTables, withClusterFlags } from './flags.ts';
import { checkJson, checkLines, type Finding } from './show/check.ts';
import { print } from './show/terminal.ts';

interface Flags extends ClusterFlags {
  filename: string[];
  rows: number;
  key?: string[];
  scanTime?: Millis;
  force?: boolean;
}

export function define(command: Command): void {
  command
    .argument('[table...]', 'only these tables')
    .addOption(filesOption().makeOptionMandatory())
    .option('--rows <count>', 'the sample rows to show', countFlag(0, 1000), 5)
    .option('--key <key>', 'look this key up too; may be repeated', (key, all: string[] = []) => [...all, key])
    .option('--scan-time <duration>', 'stop the scan that measures a table after this long (default: 1m)', durationFlag)
    .option('--force', 'measure a table even inside one of its windows');
  withClusterFlags(command).addHelpText('after', '\nExample:\n  dimtable check -f tables.yaml').action(run);
}

async function run(names: string[], flags: Flags): Promise<void> {
  const { tables, secrets } = await loadManifests(flags.filename);
  const findings: Finding[] = [];
  const known = new Map<string, Logins>();
  for (const manifest of pickTables(tables, names)) {
    const { table } = manifest;
    const finding: Finding = {
      table,
      samples: [],
      misses: [],
      warnings: [...idleFields(table), ...smallVolume(table)],
    };
    try {
      await examine(finding, await loginsFor(manifest, secrets, flags, known), flags);
    } catch (error) {
      finding.problem = asProblem(error);
    }
    if (!flags.output) print([...(findings.length > 0 ? [''] : []), ...checkLines(finding)]);
    findings.push(finding);
  }
  if (flags.output === 'json') console.log(checkJson(findings));
  const failures = findings.flatMap(({ problem }) => problem?.message ?? []);
  if (failures.length > 0) throw new Problem('SourceMismatch', failures.join('\n'));
}

/** Tables with one Secret share its Logins, so a wrong password is tried once. */
async function loginsFor(manifest: TableManifest, secrets: SecretManifest[], flags: Flags, known: Map<string, Logins>) {
  const id = JSON.stringify([manifest.namespace, manifest.table.secretRef?.name]);
  if (!known.has(id)) {
    const data = await secretOf(manifest, secrets, flags);
    known.set(id, new Logins(() => data));
  }
  return known.get(id) as Logins;
}

/** The table's Secret: from the files, else from the cluster. */
async function secretOf(manifest: TableManifest, secrets: SecretManifest[], flags: Flags) {
  const { name } = manifest.table.secretRef ?? {};
  if (name === undefined) return undefined;
  const namespace = manifest.namespace ?? flags.namespace;
  const given = secrets.findLast(
    (each) => each.name === name && (!each.namespace || !namespace || each.namespace === namespace),
  );
  if (given) return given.data;
  try {
    const cluster = await openCluster('check', flags, '');
    const data = await cluster.secret(name, namespace);
    if (data) return data;
    throw new Error(`the namespace ${namespace ?? cluster.namespace} has none of that name`);
  } catch (error) {
    const what = `the Secret ${quote(name)} is not in these files, and cannot be had from a cluster`;
    throw new Problem('SecretMissing', `${what}: ${messageOf(error)}`, manifest.name);
  }
}

/** Fills the finding in step by step, so that a failure leaves what was found before it. */
async function examine(finding: Finding, logins: Logins, flags: Flags): Promise<void> {
  const { table } = finding;
  const client = openClient(table, logins);
  try {
    await client.check();
    finding.connected = true;
    await lookUp(finding, client, flags.key ?? []);
    if (table.traits.probe && (!hasSnapshot(table) || whyAllReadsKeys(table))) {
      const unknown = (error: unknown) => [`its indexes could not be read: ${asProblem(error).cause}`];
      finding.warnings.push(...(await client.catalog().then((catalog) => missingIndex(table, catalog), unknown)));
    }
    const { probe, guard, follow } = table.reload;
    if (follow) await checkFeed(finding, client, follow);
    if (probe) await client.probe(probe.query);
    finding.heldUntil = flags.force || !table.traits.scan ? undefined : windowEnd(table, Date.now());
    const scanTime = finding.heldUntil ? 0 : (flags.scanTime ?? MINUTE);
    finding.survey = await survey(table, client, { samples: flags.key ? 0 : flags.rows, scanTime });
    finding.samples.push(...finding.survey.samples);
    checkSurvey(table, finding.survey);
    if (guard.query && hasSnapshot(table) && !finding.heldUntil) await client.guard(guard.query);
  } finally {
    await client.close();
  }
}

async function checkFeed({ table, warnings }: Finding, client: SourceClient, follow: Follow): Promise<void> {
  warnings.push(...(await tryFeed(client, follow)));
  if (follow.column) warnings.push(...missingStampIndex(table, follow.column, await client.catalog()));
}

async function lookUp({ table, samples, misses }: Finding, client: SourceClient, texts: string[]): Promise<void> {
  const convert = keyConverter(table, client.facts?.paddedKey);
  for (const text of texts) {
    const key = convert(splitKeyText(table, text));
    const [match = []] = key ? await client.fetch([key]) : [];
    if (match instanceof Problem) throw match;
    if (match.length === 0) misses.push(text);
    for (const row of match) samples.push(rowJson(table, row));
  }
}

/** The end of the window that is open now. Inside one, a check spares the source its scan as a roll does. */
function windowEnd({ spec }: Table, now: Millis): Millis | undefined {
  const window = nextWindow(blacklistOf(spec), now);
  return window && window.start <= now ? window.end : undefined;
}
