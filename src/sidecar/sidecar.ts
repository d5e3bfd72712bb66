import { randomUUID } from 'node:crypto';
import { Mutex } from '../base/async/mutex.ts';
import { type Listening, listen } from '../base/listen.ts';
import { messageOf, type Problem } from '../base/problem.ts';
import { MINUTE, type Millis, SECOND } from '../base/units.ts';
import { VERSION } from '../base/version.ts';
import { headroomFor } from '../protocol/grant.ts';
import { PROTOCOL } from '../protocol/protocol.ts';
import type { Report } from '../protocol/report.ts';
import type { Catalog } from '../server/catalog.ts';
import { type LookupServers, startLookupServers } from '../server/lookup-servers.ts';
import type { Table } from '../table/table.ts';
import type { Context } from './context.ts';
import { checkFetchRoom } from './load/fetch-room.ts';
import { MemoryPool, type PoolSizes } from './load/pool.ts';
import { poolBytes, rebuildBytes } from './load/run-load.ts';
import { createStatusServer, type Observed } from './status-server.ts';
import { TableRunner } from './table/runner.ts';
import { reported } from './table/task-run.ts';

const TICK: Millis = SECOND;

export interface Addresses {
  lookupHost: string;
  statusHost: string;
  ports: { http: number; redis: number; status: number };
}

/** Tables, and the servers that answer for them. It is the same in a pod and under `dimtable serve`. */
export class Sidecar implements Catalog, Observed {
  readonly tables = new Map<string, TableRunner>();
  peer?: Report['peer'];
  lookups?: LookupServers;
  /** Under `dimtable serve`, which has no API server to ask: its tables, each with its status. */
  resources?: () => object[];
  restoring = true;
  readonly pool: MemoryPool = new MemoryPool(() => this.#poolSizes());
  /** The memory limit, less the base. Where no limit is known, the pool is what the tables' `maxMemory` asks for. */
  poolSize?: number;
  /** What the pool gives up while any table reads keys from its source, since the base does not pay for that. */
  fetchMemory = 0;
  readonly #context: Context;
  readonly #portChanges = new Mutex();
  /** When each table's cuts were last logged, and how many there were by then. */
  readonly #cuts = new WeakMap<TableRunner, { at: Millis; rows: number }>();
  readonly #statusPorts: Listening[] = [];
  #startServing?: () => void;
  /** Resolves when every port is open. */
  readonly #serving = new Promise<void>((resolve) => {
    this.#startServing = resolve;
  });
  #ticker?: NodeJS.Timeout;
  #polledAt: Millis;
  #portErrors = new Map<string, Problem>();

  constructor(given: Omit<Context, 'instance' | 'pool' | 'requests' | 'checkFetchRoom'>) {
    const changed = (): void => {
      void this.#syncPorts();
      given.changed();
    };
    const requests = (): number => {
      const stats = this.lookups?.stats();
      return stats ? stats.httpRequests + stats.redisCommands : 0;
    };
    const checkFetchRoom = (table: string, next?: Table): void => this.#checkFetchRoom(table, next);
    this.#context = { ...given, changed, requests, checkFetchRoom, instance: randomUUID(), pool: this.pool };
    this.#polledAt = given.now();
  }

  /** `data` is where this table keeps its files. */
  add(name: string, data = this.#context.data): TableRunner {
    const table = new TableRunner(name, { ...this.#context, data });
    this.tables.set(name, table);
    return table;
  }

  /** Adds a table, with what an earlier run left on disk. */
  restore(name: string): Promise<void> {
    const room = (this.poolSize ?? Number.POSITIVE_INFINITY) - this.#poolSizes().served;
    return this.add(name).restore(room, this.#serving);
  }

  async remove(name: string): Promise<void> {
    const table = this.tables.get(name);
    this.tables.delete(name);
    await this.#syncPorts();
    await table?.close();
  }

  /** Opens the status port, unless it is open. It answers `restoring` until `listen` has opened the other ports. */
  async openStatus({ lookupHost, statusHost, ports }: Addresses): Promise<number> {
    const [open] = this.#statusPorts;
    if (open) return open.port;
    const port = await this.#listenForStatus(statusHost, ports.status);
    // A port-forward, as `dimtable status` uses, reaches only the pod's loopback.
    if (statusHost !== lookupHost) {
      await this.#listenForStatus(lookupHost, port).catch((error) => this.#context.log.warn(messageOf(error)));
    }
    return port;
  }

  /** Gives the ports, which matters where one was 0. */
  async listen(addresses: Addresses): Promise<Addresses['ports']> {
    const { lookupHost: host, ports } = addresses;
    const { log, now } = this.#context;
    this.lookups = await startLookupServers({ catalog: this, host, httpPort: ports.http, redisPort: ports.redis, log });
    await this.#syncPorts();
    const status = await this.openStatus(addresses);
    this.restoring = false;
    this.#startServing?.();
    this.#polledAt = now();
    this.#ticker = setInterval(() => this.#tick(), TICK);
    return { http: this.lookups.httpPort, redis: this.lookups.redisPort, status };
  }

  names(): string[] {
    return [...this.tables.values()].filter(({ spec }) => spec).map(({ name }) => name);
  }

  get(name: string): TableRunner | undefined {
    return this.tables.get(name);
  }

  polled(): void {
    this.#polledAt = this.#context.now();
  }

  report(): Report {
    const tables = [...this.tables].map(([name, table]) => {
      const report = table.report();
      const portError = this.#portErrors.get(name);
      return [name, { ...report, error: report.error ?? (portError && reported(portError)) }];
    });
    const { instance } = this.#context;
    const { peer } = this;
    return { protocol: PROTOCOL, instance, version: VERSION, peer, tables: Object.fromEntries(tables) };
  }

  status(): object {
    return { ...this.report(), resources: this.resources?.() };
  }

  unready(): Problem[] {
    return [...this.tables].flatMap(([name, table]) => table.unready() ?? this.#portErrors.get(name) ?? []);
  }

  async close(): Promise<void> {
    const { lookups } = this;
    this.lookups = undefined;
    clearInterval(this.#ticker);
    for (const port of this.#statusPorts) port.close();
    await this.#portChanges.run(async () => lookups?.close());
    await Promise.all([...this.tables.keys()].map((name) => this.remove(name)));
  }

  async #listenForStatus(host: string, port: number): Promise<number> {
    const listening = await listen(createStatusServer(this), 'the status port', host, port, this.#context.log);
    this.#statusPorts.push(listening);
    return listening.port;
  }

  #tick(): void {
    const now = this.#context.now();
    // The clock may have been set back.
    this.#polledAt = Math.min(this.#polledAt, now);
    this.pool.tick();
    for (const table of this.tables.values()) {
      table.tick(now - this.#polledAt);
      this.#logCuts(table, now);
    }
    if (this.#portErrors.size > 0) void this.#syncPorts();
  }

  #poolSizes(): PoolSizes {
    const tables = [...this.tables.values()];
    const served = tables.reduce((sum, { slot }) => sum + slot.bytes, 0);
    const rebuilds = tables.map(({ slot }) => (slot.served ? rebuildBytes(slot.served.table, slot.served) : 0));
    if (this.poolSize !== undefined) {
      const advice = "Raise the pod's dimtable.io/memory, or resize its container dimtable, or leave out columns";
      return { size: Math.max(0, this.poolSize - (this.#fetches ? this.fetchMemory : 0)), served, rebuilds, advice };
    }
    // A table that is larger than its lowered `maxMemory` must not take the other tables' memory.
    const declared = tables.map(({ slot, specs }) =>
      Math.max(poolBytes(slot.served), ...specs.map(({ cache }) => cache.maxMemory)),
    );
    const headroom = headroomFor(tables.flatMap(({ specs }) => specs));
    const size = declared.reduce((sum, bytes) => sum + bytes, headroom);
    return { size, served, rebuilds, advice: 'Raise cache.maxMemory, or leave out columns' };
  }

  get #fetches(): boolean {
    return [...this.tables.values()].some(({ fetches }) => fetches);
  }

  #checkFetchRoom(name: string, next?: Table): void {
    const { poolSize: pool, fetchMemory } = this;
    if (pool === undefined || fetchMemory === 0 || this.#fetches) return;
    const staying = [...this.tables.values()].filter((table) => !next || table.name !== name).map(({ slot }) => slot);
    const served = staying.reduce((sum, { bytes }) => sum + bytes, poolBytes(next && { table: next }));
    const leased = this.pool.stats().used - this.#poolSizes().served;
    checkFetchRoom(name, { pool, fetchMemory, served, loads: Math.max(leased, ...staying.map(({ bytes }) => bytes)) });
  }

  #logCuts(table: TableRunner, now: Millis): void {
    const last = this.#cuts.get(table) ?? { at: Number.NEGATIVE_INFINITY, rows: 0 };
    const rows = table.slot.counters.cutRows;
    if (rows === last.rows || Math.abs(now - last.at) < MINUTE) return;
    this.#cuts.set(table, { at: now, rows });
    const message = `${table.name}: some keys have more than ${table.table.maxJoinRows} rows, and were cut`;
    this.#context.log.warn(`${message}. Raise maxJoinRows`, { table: table.name, cutRows: rows - last.rows });
  }

  #syncPorts(): Promise<void> {
    return this.#portChanges.run(async () => {
      // A keeper has no job to answer, and its tables may be of jobs that use the same port.
      if (!this.lookups || this.#context.pod?.keeper) return;
      const wanted = new Map<number, string>();
      const errors = new Map<string, Problem>();
      for (const { name, spec } of this.tables.values()) if (spec?.redisPort) wanted.set(spec.redisPort, name);
      for (const [table, error] of await this.lookups.setTablePorts(wanted)) {
        if (!this.#portErrors.has(table)) this.#context.log.error(error.message, { table });
        errors.set(table, error);
      }
      this.#portErrors = errors;
    });
  }
}
