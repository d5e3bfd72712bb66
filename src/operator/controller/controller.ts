import { isDeepStrictEqual } from 'node:util';
import { backoff } from '../../base/async/backoff.ts';
import type { Log } from '../../base/log.ts';
import { messageOf } from '../../base/problem.ts';
import { type Millis, SECOND } from '../../base/units.ts';
import { type Api, hasStatus, podsPath, tablesPath } from '../../kubernetes/api.ts';
import { Informer, type WatchState } from '../../kubernetes/informer.ts';
import type { Term } from '../../kubernetes/leader-election.ts';
import type { Pod } from '../../kubernetes/objects.ts';
import type { Order } from '../../protocol/order.ts';
import { treeModel } from '../../roll/follow/siblings.ts';
import type { Plan, PodView, TableEvent } from '../../roll/observed.ts';
import { plan } from '../../roll/plan.ts';
import { sourceRefOf } from '../../table/shared-source.ts';
import type { SidecarDefaults } from '../inject/container.ts';
import { Keepers } from '../keepers/keepers.ts';
import type { KeeperSettings } from '../keepers/workload.ts';
import type { Leadership, Metrics } from '../metrics.ts';
import { tablesOf, type UpgradeSettings } from '../upgrade/observed.ts';
import { Upgrader } from '../upgrade/upgrader.ts';
import { Debouncer } from './debouncer.ts';
import { fetchReport, pollingAgent } from './fetch-report.ts';
import { Leads } from './leads.ts';
import { OrderQueue } from './order-queue.ts';
import { Poller } from './poller.ts';
import {
  belongsTo,
  hasSameTables,
  type PodRecord,
  type TableRecord,
  tablesAffected,
  trimPod,
  trimTable,
} from './records.ts';
import { References } from './references.ts';
import { ScanTurns } from './scan-turns.ts';
import { sharedStatuses } from './shared-statuses.ts';
import { TableEvents } from './table-events.ts';
import { Writer } from './writer.ts';

/** The least time between two plans of a table. A plan's cost grows with its pods, so each pod adds a little. */
const COOLDOWN: Millis = 50;
const COOLDOWN_PER_POD: Millis = 1;

export interface ControllerOptions {
  api: Api;
  log: Log;
  metrics: Metrics;
  /** One empty name means all namespaces. */
  namespaces: readonly string[];
  patchesPerSecond: number;
  upgrade: UpgradeSettings;
  keepers: KeeperSettings;
  sidecar: SidecarDefaults;
  now(): Millis;
}

/** What is kept between a table's plans. A new leader does without: what decides anything is in the status too. */
interface Planning {
  debouncer: Debouncer;
  events: TableEvents;
  /** The names of the table's pods. */
  members: Set<string>;
  awaited: Set<string>;
  /** Whether each of the table's pods has been polled once. */
  informed: boolean;
  failures: number;
}

/** Observes tables and pods, and carries out what `plan` decides. It lives for one term as leader. */
export class Controller implements Leadership {
  readonly #options: ControllerOptions;
  readonly #term: Term;
  readonly #writer: Writer;
  readonly #tables: Informer<TableRecord, TableRecord>;
  readonly #pods: Informer<Pod, PodRecord>;
  readonly #references: References;
  readonly #sharedStatuses: Debouncer;
  readonly #turns = new ScanTurns();
  readonly #leads = new Leads();
  readonly #agent = pollingAgent();
  readonly #poller: Poller;
  readonly #queue: OrderQueue;
  readonly #upgrader: Upgrader;
  readonly #keepers: Keepers;
  /** Whether every pod that was there at the term's start has been polled once. */
  #informed = false;
  /** By table UID. */
  readonly #plannings = new Map<string, Planning>();

  constructor(options: ControllerOptions, term: Term) {
    const { api, metrics, patchesPerSecond, now } = options;
    this.#options = options;
    this.#term = term;
    this.#writer = new Writer(api, term, metrics);
    const stateChanged = (namespace: string): void => this.#replanAll(namespace);
    this.#references = new References({ ...options, changed: stateChanged }, term.signal);
    this.#sharedStatuses = sharedStatuses({
      references: this.#references,
      writer: this.#writer,
      tables: (namespace) => this.#tables.list(namespace),
      seesAllTables: options.namespaces.includes(''),
      now,
      failed: (error) => this.#logError('a status could not be written', {}, error),
    });
    this.#tables = new Informer({
      ...options,
      stateChanged,
      path: tablesPath,
      trim: trimTable,
      changed: (...both) => this.#tableChanged(...both),
    });
    this.#pods = new Informer({
      ...options,
      stateChanged,
      path: podsPath,
      fieldSelector: 'status.phase!=Succeeded,status.phase!=Failed',
      trim: trimPod,
      changed: (...both) => this.#podChanged(...both),
    });
    this.#poller = new Poller({
      ...options,
      fetch: (poll) => fetchReport(this.#agent, poll),
      isAwaited: (pod) => this.#isAwaited(pod),
      changed: (pod, tables) => {
        this.#upgrader.schedule();
        this.#replan(pod, tables);
      },
    });
    this.#queue = new OrderQueue({
      perSecond: patchesPerSecond,
      now,
      write: (pod, orders) => this.#writeOrders(pod, orders),
      written: (pod, tables) => this.#replan(pod, tables),
      failed: (pod, tables, error) => this.#ordersFailed(pod, tables, error),
    });
    this.#upgrader = new Upgrader({
      settings: options.upgrade,
      patchesPerSecond,
      now,
      pods: () => this.#allPods(),
      polled: (pod) => this.#poller.get(pod),
      table: (namespace, name) => {
        const table = this.#tables.get(namespace, name);
        if (table) return this.#references.resolve(table);
        return this.#tables.state(namespace).listed ? 'deleted' : undefined;
      },
      write: async (patch) => {
        this.#pods.update(await this.#writer.upgrade(patch));
        this.#poller.hurry(patch.pod);
      },
      tell: (pod, event) => this.#tellOfUpgrade(pod, event),
      failed: ({ metadata: { namespace, name } }, error) =>
        this.#logError("a sidecar's upgrade could not be written", { namespace, pod: name }, error),
      changed: (pod) => this.#replan(pod, tablesOf(pod)),
    });
    this.#keepers = new Keepers(
      {
        ...options,
        settings: { keepers: options.keepers, sidecar: options.sidecar, leaderSince: now() },
        writer: this.#writer,
        tables: (namespace) => (this.#tables.state(namespace).listed ? this.#tables.list(namespace) : undefined),
        pods: (namespace) => this.#pods.list(namespace),
        changed: stateChanged,
      },
      term.signal,
    );
  }

  start(): void {
    const { signal } = this.#term;
    signal.addEventListener('abort', () => {
      for (const { debouncer } of this.#plannings.values()) debouncer.stop();
      this.#sharedStatuses.stop();
      this.#poller.stop();
      this.#queue.stop();
      this.#upgrader.stop();
      this.#agent.destroy();
    });
    this.#references.start();
    this.#keepers.start();
    void this.#pods.start(signal);
    void this.#tables.start(signal);
  }

  tables(): TableRecord[] {
    return this.#tables.list();
  }

  queuedPods(): number {
    return this.#queue.size;
  }

  watches(): (WatchState & { up: boolean })[] {
    const states = [
      this.#tables.states(),
      this.#pods.states(),
      this.#references.watches(),
      this.#keepers.watches(),
    ].flat();
    return states.map((state) => ({ ...state, up: state.error === undefined }));
  }

  /** The tables that pods still have, and that were deleted. */
  missingTables(): { namespace: string; table: string; pods: number }[] {
    const missing = this.#pods.list().flatMap(({ metadata: { namespace }, sidecar, leaving }) => {
      const tables = leaving || !this.#tables.state(namespace).listed ? [] : [...(sidecar?.grants.keys() ?? [])];
      return tables.filter((table) => !this.#tables.get(namespace, table)).map((table) => ({ namespace, table }));
    });
    const groups = Map.groupBy(missing, ({ namespace, table }) => `${namespace}/${table}`);
    return [...groups.values()].flatMap(([first, ...rest]) => (first ? { ...first, pods: rest.length + 1 } : []));
  }

  /** An empty namespace means all of them. `waiting` picks the tables that wait for a turn to scan. */
  #replanAll(namespace: string, only?: 'waiting'): void {
    if (this.#term.signal.aborted) return;
    for (const table of this.#tables.list(namespace)) {
      if (!only || this.#turns.isWaiting(table)) this.#plannings.get(table.metadata.uid)?.debouncer.schedule();
    }
    this.#sharedStatuses.schedule();
    this.#upgrader.schedule();
  }

  #tableChanged(before?: TableRecord, after?: TableRecord): void {
    if (before && before.metadata.uid !== after?.metadata.uid) {
      this.#plannings.get(before.metadata.uid)?.debouncer.stop();
      this.#plannings.delete(before.metadata.uid);
      this.#turns.forget(before);
      this.#leads.forget(before);
      this.#keepers.forget(before);
      this.#queue.dropTable(before.metadata.namespace, before.metadata.name);
    }
    const references = (table?: TableRecord): unknown =>
      table && [table.metadata.uid, sourceRefOf(table.spec), table.metadata.labels];
    if (!isDeepStrictEqual(references(before), references(after))) {
      this.#replanAll((after ?? before)?.metadata.namespace ?? '', 'waiting');
    }
    if (!after || this.#term.signal.aborted) return;
    const { namespace, name, uid } = after.metadata;
    const planning: Planning = this.#plannings.get(uid) ?? {
      debouncer: new Debouncer(() => this.#reconcile(namespace, name, planning), this.#options.now),
      events: new TableEvents({ ...this.#options, write: (...both) => this.#writeEvent(...both) }),
      members: new Set(),
      awaited: new Set(),
      informed: false,
      failures: 0,
    };
    if (before?.metadata.uid !== uid || before.metadata.generation !== after.metadata.generation) {
      const pods = this.#pods.list(namespace).filter((pod) => belongsTo(after, pod));
      planning.members = new Set(pods.map(({ metadata }) => metadata.name));
    }
    this.#plannings.set(uid, planning);
    this.#upgrader.schedule();
    planning.debouncer.schedule();
  }

  #podChanged(before?: PodRecord, after?: PodRecord): void {
    if (before && (before.metadata.uid !== after?.metadata.uid || after.leaving)) {
      this.#poller.forget(before);
      this.#queue.dropPod(before);
    }
    if (this.#term.signal.aborted) return;
    if (after) this.#poller.track(after);
    this.#keepers.podChanged(before, after);
    if ((after ?? before)?.sidecar) this.#upgrader.schedule();
    if (before && after && hasSameTables(before, after)) this.#replan(after, tablesAffected(before, after));
    else this.#regroup(before, after);
  }

  #regroup(before?: PodRecord, after?: PodRecord): void {
    for (const table of this.#tables.list((after ?? before)?.metadata.namespace)) {
      const planning = this.#plannings.get(table.metadata.uid) as Planning;
      const was = before && planning.members.delete(before.metadata.name);
      const is = after && belongsTo(table, after) && planning.members.add(after.metadata.name);
      if (was || is) planning.debouncer.schedule();
    }
  }

  #planningOf({ metadata }: PodRecord, table: string): Planning | undefined {
    return this.#plannings.get(this.#tables.get(metadata.namespace, table)?.metadata.uid ?? '');
  }

  #replan(pod: PodRecord, tables: string[]): void {
    for (const table of tables) this.#planningOf(pod, table)?.debouncer.schedule();
  }

  /** A pod is not awaited while its order is still queued: its report cannot have changed. */
  #isAwaited(pod: PodRecord): boolean {
    if (pod.container?.upgrade?.state === 'trying') return true;
    return tablesOf(pod).some(
      (table) => this.#planningOf(pod, table)?.awaited.has(pod.metadata.name) && !this.#queue.waiting(pod, table),
    );
  }

  /** A namespace that cannot be read holds up no other. */
  #allPods(): PodRecord[] | undefined {
    const { namespaces } = this.#options;
    const states = namespaces.flatMap((namespace) => [this.#pods.state(namespace), this.#tables.state(namespace)]);
    const pods = this.#pods.list();
    this.#informed ||=
      states.every(({ listed, error }) => listed || error !== undefined) &&
      pods.length > 0 &&
      !pods.some((pod) => this.#poller.isUntried(pod));
    return this.#informed || pods.length === 0 ? pods : undefined;
  }

  async #reconcile(namespace: string, name: string, planning: Planning): Promise<Millis> {
    const table = this.#tables.get(namespace, name) as TableRecord;
    const resolved = this.#references.resolve(table);
    // A table that was planned before its pods are known would seem to have none.
    if (!resolved || !this.#pods.state(namespace).listed || !this.#tables.state(namespace).listed) return COOLDOWN;
    const pods = [...planning.members].map((pod) => this.#pods.get(namespace, pod) as PodRecord);
    planning.informed ||= !pods.some((pod) => pod.sidecar?.grants.has(name) && this.#poller.isUntried(pod));
    // The upgrader plans the table again when it has decided what becomes of these pods.
    if (!planning.informed || pods.some((pod) => this.#upgrader.isUndecided(pod))) return COOLDOWN;
    try {
      const tables = this.#tables.list(namespace);
      const otherLeads = this.#leads.ofOthers(table, tables);
      const model = treeModel(this.#leads.of(table), otherLeads);
      const views = pods.map((pod) => this.#viewOf(pod, name, model));
      const { object, shared, source } = resolved;
      const maxScans = this.#turns.allowance(name, source, tables);
      const decided = plan(object, views, this.#options.now(), {
        ...shared,
        ...this.#keepers.sharedFor(table),
        maxScans,
        otherLeads,
      });
      if (this.#turns.note(table, decided.status)) this.#replanAll(namespace, 'waiting');
      for (const { metadata } of this.#leads.note(table, decided.status, tables))
        this.#plannings.get(metadata.uid)?.debouncer.schedule();
      await this.#carryOut(decided, table, pods, planning);
      if (this.#plannings.has(table.metadata.uid))
        this.#keepers.note({ ...object, status: decided.status }, decided.keeper);
      planning.failures = 0;
      return COOLDOWN + pods.length * COOLDOWN_PER_POD;
    } catch (error) {
      this.#logError('a plan could not be carried out', { namespace, table: name }, error);
      planning.debouncer.schedule();
      return backoff(planning.failures++, SECOND / 4, 10 * SECOND);
    }
  }

  #viewOf(pod: PodRecord, table: string, model: string | undefined): PodView {
    const { metadata, createdAt, host } = pod;
    const grant = pod.sidecar?.grants.get(table);
    const managed = this.#keepers.viewOf(pod);
    if (!grant) return { name: metadata.name, host, managed, started: false };
    const { answer, report, silentSince } = this.#poller.get(pod) ?? {};
    const older = this.#upgrader.olderSidecar(pod, table);
    const orderFor = (name: string): Order | undefined => this.#queue.waiting(pod, name) ?? pod.orders?.get(name);
    const [order, modelUpstream] = [orderFor(table), model && orderFor(model)?.follow?.upstream?.pod];
    // A sidecar may report before the kubelet says that it has started.
    const started = pod.started || answer !== undefined;
    return {
      name: metadata.name,
      createdAt,
      host,
      grant,
      started,
      order,
      modelUpstream,
      report,
      silentSince,
      older,
      managed,
    };
  }

  async #carryOut(decided: Plan, table: TableRecord, pods: PodRecord[], planning: Planning): Promise<void> {
    if (!isDeepStrictEqual(JSON.parse(JSON.stringify(decided.status)), table.status)) {
      this.#tables.update(
        await this.#writer.status(tablesPath(table.metadata.namespace, table.metadata.name), table, decided.status),
      );
    }
    this.#term.check();
    if (!this.#plannings.has(table.metadata.uid)) return;
    const byName = new Map(pods.map((pod) => [pod.metadata.name, pod]));
    for (const { pod, order, first } of decided.orders) {
      this.#queue.add(byName.get(pod) as PodRecord, table.metadata.name, order, first);
    }
    const before = planning.awaited;
    planning.awaited = new Set(decided.awaited);
    for (const name of decided.awaited) {
      const pod = byName.get(name) as PodRecord;
      if (!before.has(name) && this.#isAwaited(pod)) this.#poller.hurry(pod);
    }
    if (decided.orders.length > 0) planning.debouncer.schedule();
    if (decided.wakeAt !== undefined) planning.debouncer.schedule(decided.wakeAt);
    for (const event of decided.events) planning.events.record(table, event);
    planning.events.recordBlocked(table, decided.blocked, byName);
  }

  async #writeOrders({ metadata: { namespace, name, uid } }: PodRecord, orders: Map<string, Order>): Promise<void> {
    const pod = this.#pods.get(namespace, name);
    if (pod?.metadata.uid !== uid || pod.leaving) return;
    const newer = [...orders].filter(([table, { id }]) => id > (pod.orders?.get(table)?.id ?? -1));
    if (newer.length === 0) return;
    this.#pods.update(await this.#writer.orders(pod, newer));
    this.#poller.hurry(pod);
  }

  #ordersFailed({ metadata: { namespace, name } }: PodRecord, tables: string[], error: unknown): void {
    this.#logError('a pod could not be given its orders', { namespace, pod: name }, error);
    if (!hasStatus(error, 400, 403, 413, 422)) return;
    const message = `the order for the pod ${name} was refused: ${messageOf(error)}`;
    for (const table of tables.flatMap((each) => this.#tables.get(namespace, each) ?? [])) {
      this.#plannings
        .get(table.metadata.uid)
        ?.events.record(table, { type: 'Warning', reason: 'OrderRefused', message });
    }
  }

  /** The pod hears of every step. A failure concerns the owners of its tables too. */
  #tellOfUpgrade(pod: PodRecord, event: TableEvent): void {
    const { namespace, name } = pod.metadata;
    const isWarning = event.type === 'Warning';
    this.#options.log[isWarning ? 'warn' : 'info'](event.message, { reason: event.reason, namespace, pod: name });
    const tables = isWarning ? tablesOf(pod).flatMap((table) => this.#tables.get(namespace, table) ?? []) : [];
    for (const about of [pod, ...tables]) this.#writeEvent(about, event);
  }

  #writeEvent(about: TableRecord | PodRecord, event: TableEvent): void {
    const { namespace, name } = about.metadata;
    this.#writer
      .event(about, event, this.#options.now())
      .catch((error) => this.#logError('an Event was lost', { namespace, name }, error));
  }

  /** A conflict or a missing object is expected: the watch is about to deliver that change. */
  #logError(message: string, about: object, error: unknown): void {
    const expected = this.#term.signal.aborted || hasStatus(error, 404, 409);
    this.#options.log[expected ? 'debug' : 'error'](message, { ...about, cause: messageOf(error) });
  }
}
