import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { TestContext } from 'node:test';
import { programOf } from '../support/dimtable.ts';
import { tempFolder } from '../support/folders.ts';
import { start } from '../support/processes.ts';
import { listeningPorts, Serve, secretManifest, tableManifest } from '../support/serve.ts';
import type { SourceFixture, StoredTable, TableDefinition } from './contract-fixture.ts';

const ON_DISK = { storage: 'Disk', maxDisk: '1Gi' };

/** The ways to serve a table, each with its `cache`. */
const CACHES = {
  None: { policy: 'None' },
  LRU: { policy: 'LRU' },
  ALL: { policy: 'ALL' },
  'partitioned ALL': { policy: 'ALL', partitioned: true },
  'ALL on Disk': { policy: 'ALL', ...ON_DISK },
  'partitioned ALL on Disk': { policy: 'ALL', partitioned: true, ...ON_DISK },
};
export type Policy = keyof typeof CACHES;

/** Shares on Disk are left to disk.real.test.ts. */
export const POLICIES: Policy[] = ['None', 'LRU', 'ALL', 'partitioned ALL', 'ALL on Disk'];

export const scans = (policy: Policy): boolean => policy.includes('ALL');
/** Whether a pod holds every row, and so asks the source for none. */
export const holdsAll = (policy: Policy): boolean => policy.startsWith('ALL');
export const isOnDisk = (policy: Policy): boolean => policy.endsWith('Disk');

/** What differs from a plain spec. */
export interface Declared {
  /** Declared types, by column. */
  types?: Record<string, string>;
  /** Reach the server through this port. */
  port?: number;
  source?: object;
  cache?: object;
  maxJoinRows?: number;
  onTooManyRows?: string;
  onBadValue?: string;
}

/** One `dimtable serve`, to which tests add tables. It is reached only as a user reaches it: by files and HTTP. */
export class Stage {
  readonly #fixture: Pick<SourceFixture, 'secret' | 'preload'>;
  readonly #manifests = new Map<string, object>();
  #serve?: Promise<Serve>;
  #tables = 0;

  constructor(fixture: Pick<SourceFixture, 'secret' | 'preload'>) {
    this.#fixture = fixture;
    if (fixture.secret) this.#manifests.set('', secretManifest('login', fixture.secret));
  }

  /** Serves a table until the test ends. It does not wait for the table to load. */
  async add(
    t: TestContext,
    definition: TableDefinition,
    stored: Pick<StoredTable, 'source' | 'columns'>,
    policy: Policy,
    declared: Declared = {},
  ) {
    const name = `table-${++this.#tables}`;
    const { types = {}, port, maxJoinRows, onTooManyRows, onBadValue } = declared;
    const secretRef = this.#fixture.secret && { name: 'login' };
    const spec = {
      source: { ...stored.source(port), secretRef, timeout: '2m', ...declared.source },
      columns: (stored.columns ?? definition.columns).map((each) => ({ ...each, type: types[each.name] ?? each.type })),
      key: definition.key,
      maxJoinRows,
      onTooManyRows,
      onBadValue,
      cache: { ...CACHES[policy], ...declared.cache },
      reload: { guard: { allowEmpty: true } },
    };
    const write = (annotations?: Record<string, string>) => this.#write(name, tableManifest(name, spec, annotations));
    t.after(() => this.#manifests.delete(name));
    const serve = await write();
    await serve.child.until(`${name} to be served`, () => serve.describe(name));
    return new Served(serve, name, policy, write);
  }

  async setSecret(data: Record<string, string>): Promise<void> {
    await this.#write('', secretManifest('login', data));
  }

  async stop(): Promise<void> {
    await (await this.#serve)?.stop();
  }

  async #write(name: string, manifest: object): Promise<Serve> {
    this.#manifests.set(name, manifest);
    this.#serve ??= this.#start();
    const serve = await this.#serve;
    serve.write(this.#text());
    return serve;
  }

  async #start(): Promise<Serve> {
    const file = join(tempFolder('contract'), 'tables.yaml');
    writeFileSync(file, this.#text());
    const program = programOf(this.#fixture.preload);
    const ports = ['--http-port', '0', '--redis-port', '0', '--status-port', '0'];
    // No answer may depend on the process's zone.
    const env = { TZ: 'America/St_Johns', TMPDIR: tempFolder('disk') };
    const child = start(process.execPath, [...program, 'serve', '-f', file, ...ports], { env });
    return new Serve(child, await listeningPorts(child), file);
  }

  #text(): string {
    return [...this.#manifests.values()].map((manifest) => JSON.stringify(manifest)).join('\n---\n');
  }
}

export class Served {
  readonly serve: Serve;
  readonly name: string;
  readonly policy: Policy;
  readonly #annotate: (annotations: Record<string, string>) => Promise<unknown>;
  #requests = 0;

  constructor(serve: Serve, name: string, policy: Policy, annotate: (to: Record<string, string>) => Promise<unknown>) {
    this.serve = serve;
    this.name = name;
    this.policy = policy;
    this.#annotate = annotate;
  }

  /** A partitioned table gets half of the shares, so that some keys come from memory and some from the source. */
  async ready(): Promise<this> {
    const { error } = await this.until('the table to be ready', async () => {
      const report = await this.report();
      // On a busy machine a short timeout can fail the first load, and a roll's own backoff grows long.
      if (report.task?.error?.reason === 'SourceUnavailable') await this.reload();
      if (['BadValue', 'SourceMismatch'].includes(report.task?.error?.reason)) return report.task;
      assert.ok(report.shape, JSON.stringify(report));
      return report.task?.state !== 'running' && !report.task?.error && {};
    });
    assert.ifError(error?.message);
    if (this.policy.startsWith('partitioned')) await this.until('a share', () => this.serve.claim(this.name, 0, 2));
    return this;
  }

  lookup(keys: unknown[]) {
    return this.serve.lookup(this.name, keys);
  }

  /** A request below the table's URL, whatever its answer. */
  async request(path: string, init?: RequestInit): Promise<{ status: number; text: string }> {
    const response = await fetch(`${this.serve.url}/v1/tables/${this.name}/${path}`, init);
    return { status: response.status, text: await response.text() };
  }

  async report() {
    return (await this.serve.status()).tables[this.name];
  }

  /** Waits for the status to name a failure. */
  failure(): Promise<{ reason: string; message: string }> {
    return this.until('a failure', async () => {
      const { error, task } = await this.report();
      return error ?? task?.error;
    });
  }

  /** Asks for a roll, and gives its task once that has ended. */
  async reload() {
    const before = (await this.report()).task?.roll ?? 0;
    await this.#annotate({ 'dimtable.io/reload-requested-at': String(++this.#requests) });
    return this.until('the roll to end', async () => {
      const { task } = await this.report();
      return task && task.roll > before && task.state !== 'running' && task;
    });
  }

  until<T>(what: string, check: () => T | Promise<T>) {
    return this.serve.child.until(`${what} (${this.name}, ${this.policy})`, check, { interval: 100 });
  }
}
