import { createHash } from 'node:crypto';
import { messageOf, Problem, quote } from '../base/problem.ts';
import { MINUTE, MiB, type Millis, parseDuration, parseSize } from '../base/units.ts';
import { formatType, isScalar, parseType } from '../value/column-type.ts';
import type { Column, KeyColumn } from './column.ts';
import { type Checked, check, type FieldError, formatErrors, inside } from './field-error.ts';
import { spelled } from './fields.ts';
import { type Follow, followErrors, readFollow } from './follow.ts';
import { NO_ROW_LIMIT, ON_TOO_MANY_ROWS, type RowLimit } from './join-rows.ts';
import { POLICIES, type Policy, type Traits } from './kinds/kind.ts';
import { KIND_NAMES, type KindName, kindOf, type SourceSpec } from './kinds/registry.ts';
import { ON_MISS, type OnMiss } from './on-miss.ts';
import { type Guard, ON_BAD_VALUE, type Spec, specSchema } from './schema.ts';
import { zoneErrors } from './source-schema.ts';
import { STORAGES, type Storage, storageErrors } from './storage.ts';

/** How a table is served: its policy, and under ALL whether each pod holds every row or only its shares. */
export type Mode = 'none' | 'lru' | 'replicated' | 'partitioned';

/** A valid spec with every default filled in. It is plain data, so a worker thread can be sent one. */
export interface Table extends RowLimit {
  /** The spec that it was made from. */
  spec: Spec;
  /** Changes with anything outside `reload`, `keeper` and `podSelector`. */
  specHash: string;
  /** Changes only with the fields that change rows. Specs that share it can share a snapshot. */
  rowsHash: string;
  /** Changes when a roll is needed: it is `rowsHash` under ALL, and `specHash` under None and LRU. */
  trackKey: string;
  source: SourceSpec;
  traits: Traits;
  mode: Mode;
  secretRef?: { name: string; usernameKey: string; passwordKey: string };
  maxRetries: number;
  maxConnections: number;
  timeout: Millis;
  columns: Column[];
  key: KeyColumn[];
  unique: boolean;
  /** `source.timeZone`, which `parseZone` reads. */
  timeZone?: string;
  cache: {
    policy: Policy;
    ttl?: Millis;
    maxKeys: number;
    cacheEmpty: boolean;
    emptyTTL: Millis;
    scanBatchSize: number;
    /** In bytes; 0 under None. */
    maxMemory: number;
    storage: Storage;
    /** In bytes. Present with `Disk`, and for a partitioned table that a keeper can hold whole. */
    maxDisk?: number;
    partitioned: boolean;
    staleIfError?: Millis;
    onMiss: OnMiss;
  };
  reload: {
    guard: Guard;
    probe?: { query: string; maxAge: Millis };
    history: number;
    timeout?: Millis;
    follow?: Follow;
  };
  redisPort?: number;
}

export function hasSnapshot({ mode }: Table): boolean {
  return mode === 'replicated' || mode === 'partitioned';
}

/** Whether the table is partitioned, and a keeper is to hold every row, so that the other pods can copy their shares. */
export function isKeptWhole({ mode, cache }: Table): boolean {
  return mode === 'partitioned' && cache.maxDisk !== undefined;
}

/** Whether one scan can serve all of the table's pods. Only such a table has ids, keepers and `follow`. */
export function isCopied(table: Table): boolean {
  return table.mode === 'replicated' || isKeptWhole(table);
}

/** The table as a keeper holds it. If it is partitioned and has a `maxDisk`, that is with every row, on disk. */
export function inKeeper(table: Table): Table {
  return isKeptWhole(table) ? { ...table, mode: 'replicated', cache: { ...table.cache, storage: 'Disk' } } : table;
}

/** Throws InvalidSpec. It does not read the windows, which only `plan` needs: see `validateTable`. */
export function parseTable(name: string, spec: unknown): Table {
  const { value, errors } = checkTable(name, spec);
  if (errors) throw new Problem('InvalidSpec', formatErrors(errors), name);
  return value;
}

export function checkTable(name: string, input: unknown): Checked<Table> {
  const { value: spec, errors: schemaErrors } = check(specSchema, input, ['spec']);
  if (schemaErrors) return { errors: schemaErrors };
  const errors: FieldError[] = [];
  const columns = readColumns(spec, errors);
  const key = errors.length === 0 ? readKey(spec, columns, errors) : [];
  if (errors.length === 0) readOnBadValue(spec, columns, key, errors);
  const table = fillIn(name, spec, columns, key);
  if (errors.length === 0) errors.push(...ruleErrors(table));
  if (errors.length === 0) return { value: table };
  return { errors: inside(['spec'], errors) };
}

/** What is wrong between a table's fields. Paths start inside the spec. */
function ruleErrors(table: Table): FieldError[] {
  const { cache, reload, traits } = table;
  const { title, rules } = kindOf(table.source);
  const errors: FieldError[] = [];
  const add = (path: string[], message: string): number => errors.push({ path, message });
  if (cache.partitioned && !hasSnapshot(table))
    add(['cache', 'partitioned'], 'only a table with the policy ALL can be partitioned');
  const { keeper } = table.spec;
  if ((keeper?.enabled || (keeper?.volumeSize && keeper.enabled !== false)) && !isCopied(table))
    add(['keeper'], 'only a table with the policy ALL has a keeper, and a partitioned one needs cache.maxDisk for it');
  if (table.onTooManyRows === 'Cut' && table.maxJoinRows === NO_ROW_LIMIT)
    add(['onTooManyRows'], 'Cut needs a maxJoinRows to cut at');
  if (reload.probe && !traits.probe) add(['reload', 'probe'], 'a probe is a query, so it needs a SQL source');
  if (reload.guard.query && !traits.probe) add(['reload', 'guard', 'query'], 'a query needs a SQL source');
  errors.push(...inside(['source'], zoneErrors(table.timeZone)));
  const { schedule, timeZone } = table.spec.reload;
  if (schedule && !hasSnapshot(table))
    add(['reload', 'schedule'], 'only a table with the policy ALL is reloaded on a schedule');
  if (schedule && !timeZone)
    add(['reload', 'timeZone'], 'a schedule needs a timeZone, like Asia/Shanghai: a guess could be hours off');
  if (hasSnapshot(table) && !traits.scan) add(['cache', 'policy'], `a ${title} table has the policy None or LRU`);
  return [...errors, ...storageErrors(table), ...followErrors(table), ...rules.flatMap((rule) => rule(table))];
}

function readColumns(spec: Spec, errors: FieldError[]): Column[] {
  const names = new Set<string>();
  return spec.columns.flatMap(({ name, type, from = name, length }, index) => {
    if (names.has(name)) errors.push({ path: ['columns', index, 'name'], message: `${quote(name)} is there twice` });
    names.add(name);
    try {
      return [{ index, name, type: parseType(type), from, length }];
    } catch (error) {
      errors.push({ path: ['columns', index, 'type'], message: messageOf(error) });
      return [];
    }
  });
}

function readOnBadValue(spec: Spec, columns: Column[], key: Column[], errors: FieldError[]): void {
  for (const column of columns) {
    const own = spec.columns[column.index]?.onBadValue;
    const choice = spelled(own ?? spec.onBadValue ?? 'Fail', ON_BAD_VALUE);
    if (choice === 'Fail') continue;
    if (!key.includes(column)) column.onBadValue = choice;
    else if (own)
      errors.push({ path: ['columns', column.index, 'onBadValue'], message: 'a key is never changed; remove this' });
  }
}

function readKey(spec: Spec, columns: Column[], errors: FieldError[]): KeyColumn[] {
  const names =
    spec.key ??
    kindOf(sourceOf(spec))
      .defaultKey?.(columns)
      .map((column) => column.name);
  if (!names) {
    errors.push({ path: ['key'], message: 'is required: list the columns that a lookup names' });
    return [];
  }
  const key: Column[] = [];
  for (const [i, name] of names.entries()) {
    const alike = columns.filter((column) => column.name.toLowerCase() === name.toLowerCase());
    const column = alike.length === 1 ? alike[0] : alike.find((each) => each.name === name);
    const add = (message: string): number => errors.push({ path: ['key', i], message: `${quote(name)} ${message}` });
    if (!column)
      add(
        `is not a column (there are ${columns
          .slice(0, 30)
          .map((each) => quote(each.name))
          .join(', ')})`,
      );
    else if (key.includes(column)) add('is there twice');
    else if (!isScalar(column.type)) add(`is of the type ${column.type.kind}, which cannot be a key`);
    else key.push(column);
  }
  return key as KeyColumn[];
}

function fillIn(name: string, spec: Spec, columns: Column[], key: KeyColumn[]): Table {
  const source = sourceOf(spec);
  const { defaults, traits } = kindOf(source);
  const { cache, reload } = spec;
  const policy = spelled(cache.policy ?? defaults.policy, POLICIES);
  const ttl = optionalDuration(cache.ttl);
  const served = {
    source,
    secretRef: spec.source.secretRef,
    maxRetries: spec.source.maxRetries ?? defaults.maxRetries,
    timeout: parseDuration(spec.source.timeout) as Millis,
    maxJoinRows: spec.maxJoinRows ?? NO_ROW_LIMIT,
    cache: {
      policy,
      ttl,
      maxKeys: cache.maxKeys,
      cacheEmpty: cache.cacheEmpty,
      emptyTTL: optionalDuration(cache.emptyTTL) ?? ttl,
      scanBatchSize: cache.scanBatchSize ?? defaults.scanBatchSize,
      maxMemory: policy === 'None' ? 0 : (parseSize(cache.maxMemory ?? (policy === 'ALL' ? 128 : 32) * MiB) as number),
      partitioned: cache.partitioned,
    },
    redisPort: spec.redisPort,
  };
  const mode = ({ None: 'none', LRU: 'lru', ALL: cache.partitioned ? 'partitioned' : 'replicated' } as const)[policy];
  const { unique = false } = spec;
  const onTooManyRows = spelled(spec.onTooManyRows ?? 'Fail', ON_TOO_MANY_ROWS);
  const { timeZone } = spec.source;
  const types = columns.map((c) => [c.name, formatType(c.type), c.from, c.length]);
  const keyPlaces = key.map((c) => c.index);
  const optional = Object.entries(optionalFields(spec)).filter(([, value]) => value !== undefined);
  const rows = [source, spec.source.secretRef, types, keyPlaces, served.maxJoinRows, mode];
  const probe = reload.probe && { query: reload.probe.query, maxAge: parseDuration(reload.probe.maxAge) as Millis };
  const follow = reload.follow && readFollow(reload.follow);
  // Statuses and pods' files hold these hashes, so a new field may enter one only if the spec sets that field.
  const specHash = hashOf([served, types, keyPlaces, ...optional]);
  const cut = onTooManyRows === 'Cut' ? ['Cut'] : [];
  const rowsHash = hashOf([...rows, unique, timeZone, columns.map((c) => c.onBadValue), ...cut]);
  return {
    name,
    spec,
    specHash,
    rowsHash,
    trackKey: policy === 'ALL' ? rowsHash : specHash,
    ...served,
    cache: {
      ...served.cache,
      emptyTTL: served.cache.emptyTTL ?? MINUTE,
      staleIfError: optionalDuration(cache.staleIfError),
      storage: spelled(cache.storage ?? 'Memory', STORAGES),
      maxDisk: cache.maxDisk === undefined ? undefined : parseSize(cache.maxDisk),
      onMiss: spelled(cache.onMiss ?? 'Absent', ON_MISS),
    },
    maxConnections: spec.source.maxConnections ?? 4,
    traits: traits(source),
    mode,
    columns,
    key,
    unique,
    onTooManyRows,
    timeZone,
    reload: {
      guard: reload.guard,
      probe,
      history: reload.history ?? 1,
      timeout: optionalDuration(reload.timeout),
      follow,
    },
  };
}

/** The fields outside `reload` that enter `specHash` only if they are set. */
function optionalFields(spec: Spec): Record<string, unknown> {
  const { source, columns, cache, unique, onBadValue, onTooManyRows } = spec;
  const choices = [onBadValue, ...columns.map((column) => column.onBadValue)].map((each) => each?.toLowerCase());
  return {
    unique,
    timeZone: source.timeZone,
    staleIfError: optionalDuration(cache.staleIfError),
    onBadValue: choices.some(Boolean) ? choices : undefined,
    maxConnections: source.maxConnections,
    onTooManyRows: onTooManyRows?.toLowerCase(),
    onMiss: cache.onMiss?.toLowerCase(),
    storage: cache.storage?.toLowerCase(),
    maxDisk: cache.maxDisk === undefined ? undefined : parseSize(cache.maxDisk),
  };
}

function hashOf(fields: unknown[]): string {
  return createHash('sha256').update(JSON.stringify(fields)).digest('hex').slice(0, 16);
}

function sourceOf({ source }: Spec): SourceSpec {
  const kind = KIND_NAMES.find((each) => source[each]) as KindName;
  const fields = { kind, ...source[kind] } as SourceSpec;
  return kindOf(fields).normalize?.(fields) ?? fields;
}

function optionalDuration(text: string | undefined): Millis | undefined {
  return text === undefined ? undefined : parseDuration(text);
}
