import type { Command } from 'commander';
import { Problem, printable, printableLines, quote } from '../base/problem.ts';
import { formatSize, MINUTE, MiB, type Millis } from '../base/units.ts';
import { secretName } from '../ddl/convert.ts';
import { kubernetesName } from '../ddl/names.ts';
import { openClient, type SourceClient } from '../sources/client.ts';
import { Logins } from '../sources/credentials/logins.ts';
import { readings } from '../sources/sql/names.ts';
import { formatErrors } from '../table/field-error.ts';
import { API_VERSION, KIND } from '../table/schema.ts';
import type { Table } from '../table/table.ts';
import { validateTable } from '../table/validate.ts';
import { formatType } from '../value/column-type.ts';
import { type Survey, survey } from './check/survey.ts';
import { checkSurvey, LARGE_TABLE, missingIndex, roomFor } from './check/verdict.ts';
import { durationFlag } from './flags.ts';
import { parseUrl } from './init/address.ts';
import { outlineFromCatalog } from './init/from-catalog.ts';
import { outlineFromSample } from './init/from-sample.ts';
import { proposeLog } from './init/log.ts';
import type { Inquiry, Outline } from './init/outline.ts';
import { passwordFor } from './init/password.ts';
import { type ManifestFlags, manifestFormatOption, printManifests } from './show/manifests.ts';

interface Flags extends ManifestFlags {
  key?: string[];
  name?: string;
  scanTime?: Millis;
  secrets: boolean;
}

const MEMORY_STEP = 8 * MiB;
const PLACEHOLDER = { columns: ['key', 'value'].map((name) => ({ name, type: 'STRING' })), key: ['key'] };

const HELP = `
The password comes from the URL, DIMTABLE_PASSWORD or a prompt, and goes only into the Secret.

Examples:
  dimtable init postgres://shop@db.example.com/shop public.products > products.yaml
  dimtable init mysql://shop@db.example.com/shop prices --key product_id region
  dimtable init redis://cache.example.com 'user:*'`;

export function define(command: Command): void {
  command
    .argument('<url>', 'postgres://, hologres://, mysql://, oracle://, redis:// or rediss://')
    .argument('<table>', 'a table or view; for Redis, a hash or a prefix like user:*')
    .option('--key <column...>', 'the columns that a lookup names (default: the primary key)')
    .option('--name <name>', "the resource's name (default: the table's)")
    .option('--scan-time <duration>', 'stop a scan of the table after this long (default: 1m)', durationFlag)
    .option('--no-secrets', 'leave the Secret out, for Git')
    .addOption(manifestFormatOption())
    .addHelpText('after', HELP)
    .action(run);
}

const warn = (message: string): void => console.error(`warning: ${printable(message)}`);

async function run(url: string, table: string, flags: Flags): Promise<void> {
  const address = parseUrl(url);
  if (address.ignored.length > 0) warn(`the URL's parameters ${address.ignored.join(', ')} are not used`);
  const login = { ...address.login, password: await passwordFor(address) };
  const logins = new Logins(() => login);
  const name = flags.name ?? kubernetesName(readings(table)[0]?.name.replace(/\W+$/, '') || address.kind);
  const secretRef = Object.values(login).some(Boolean) ? { name: secretName(name) } : undefined;

  const manifestOf = ({ fields, ...rest }: Outline, settings = {}) => {
    const spec = { source: { [address.kind]: { ...address.fields, ...fields }, secretRef }, ...rest, ...settings };
    return { apiVersion: API_VERSION, kind: KIND, metadata: { name }, spec };
  };
  const tableOf = (outline: Outline): Table => validated(manifestOf(outline));
  const ask: Inquiry['ask'] = (fields, question) => using(tableOf({ fields, ...PLACEHOLDER }), logins, question);
  const first = await (address.sampled ? outlineFromSample : outlineFromCatalog)({
    table,
    key: flags.key ?? [],
    ask,
    warn,
  });
  const limits = { samples: 0, scanTime: flags.scanTime ?? MINUTE };
  const { outline, found } = await fitTypes(first, tableOf, (each) =>
    using(each, logins, (client) => survey(each, client, limits)),
  );

  const fitted = tableOf(outline);
  const cache = cacheFor(fitted, found);
  const follow = cache.policy === 'ALL' && (await using(fitted, logins, (client) => logOf(fitted, client)));
  // A followed table needs no ttl, since it is scanned once a day anyway.
  const settings = follow ? { cache: { ...cache, ttl: undefined, onMiss: 'Wait' }, reload: { follow } } : { cache };
  const manifest = manifestOf(outline, settings);
  const result = validated(manifest);
  if (!address.sampled && result.mode === 'lru') {
    for (const message of missingIndex(result, await ask(outline.fields, (client) => client.catalog()))) warn(message);
  }
  const secret = { apiVersion: 'v1', kind: 'Secret', metadata: secretRef, type: 'Opaque', stringData: login };
  printManifests([...(secretRef && flags.secrets ? [secret] : []), manifest], flags);
  console.error(
    `A pod gets this table with the label dimtable.io/inject=true and the annotation dimtable.io/tables=${name}.`,
  );
}

function validated(manifest: { metadata: { name: string }; spec: object }): Table {
  // Through JSON, which drops what is undefined.
  const { value, errors } = validateTable(JSON.parse(JSON.stringify(manifest)));
  if (errors) throw new Problem('InvalidSpec', formatErrors(errors));
  return value;
}

async function using<T>(table: Table, logins: Logins, work: (client: SourceClient) => Promise<T>): Promise<T> {
  const client = openClient(table, logins);
  try {
    return await work(client);
  } finally {
    await client.close();
  }
}

/** Widens the types that some value does not fit as it is written, then measures the table again with them. */
async function fitTypes(
  first: Outline,
  tableOf: (outline: Outline) => Table,
  measure: (table: Table) => Promise<Survey>,
): Promise<{ outline: Outline; found: Survey }> {
  const found = await measure(tableOf(first));
  if (found.badColumns.length === 0 && found.writtenTypes.size === 0) return { outline: first, found };
  const columns = first.columns.map((column, i) => {
    const bad = found.badColumns.find(({ index }) => index === i);
    const fits = bad ? bad.fits : found.writtenTypes.get(i);
    if (!fits) return column;
    const type = formatType(fits);
    const example = bad ? `, like that of the key ${quote(bad.keys[0] ?? '')}` : '';
    warn(`the column ${quote(column.name)} is ${type} to fit today's values${example}`);
    return { ...column, type };
  });
  const outline = { ...first, columns };
  const again = await measure(tableOf(outline));
  checkSurvey(tableOf(outline), again);
  return { outline, found: again };
}

/** The `reload.follow` of a log that works today. If there is none, it tells the user how to get one. */
async function logOf(table: Table, client: SourceClient): Promise<object | undefined> {
  const { follow, warnings = [], refusal } = await proposeLog(table, client);
  for (const message of warnings) warn(message);
  if (refusal) {
    console.error("The table is reloaded each hour, since it cannot follow the server's log yet:");
    console.error(printableLines(refusal.cause));
    console.error('Once that is mended, run init again. A lookup then finds a row as soon as it is committed.');
  }
  return follow;
}

function cacheFor({ traits }: Table, { bytes: size, rows, whole }: Survey) {
  if (whole && size <= LARGE_TABLE) {
    const maxMemory = formatSize(Math.max(1, Math.ceil((2 * size) / MEMORY_STEP)) * MEMORY_STEP);
    return { policy: 'ALL', ttl: '1h', maxMemory };
  }
  if (whole) {
    warn(`the storage is Disk, since the rows would take ${formatSize(size)} of each pod's memory`);
    return { policy: 'ALL', ttl: '1h', storage: 'Disk', maxDisk: roomFor(size) };
  }
  const longer = '--scan-time ran out. With a longer one, init can size the table for storage: Disk';
  if (traits.scan) warn(`the policy is LRU, and the types fit only the first ${rows} rows: ${longer}`);
  else warn(`the columns and types come from a sample of ${rows} rows`);
  return { policy: 'LRU', ttl: '1m', maxMemory: '32Mi' };
}
