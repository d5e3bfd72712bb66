import { isDeepStrictEqual } from 'node:util';
import { backoff } from '../../base/async/backoff.ts';
import type { Log } from '../../base/log.ts';
import { messageOf } from '../../base/problem.ts';
import { MINUTE, type Millis, SECOND } from '../../base/units.ts';
import { type Api, hasStatus, workloadsPath } from '../../kubernetes/api.ts';
import { Informer, type WatchState } from '../../kubernetes/informer.ts';
import type { KeeperPlan, PodView, Shared } from '../../roll/observed.ts';
import { Debouncer } from '../controller/debouncer.ts';
import type { PodRecord, TableRecord } from '../controller/records.ts';
import type { Writer } from '../controller/writer.ts';
import { MANAGED_KEEPER_LABEL } from '../sidecar-of.ts';
import type { PlannedTable } from './groups.ts';
import { type KeepersPlan, planKeepers } from './plan.ts';
import { type RawWorkload, type Settings, trimWorkload, type Workload } from './workload.ts';

/** Tables that are applied together are planned within this time, and then get one keeper. */
const GATHER: Millis = SECOND;

export interface KeepersOptions {
  api: Api;
  log: Log;
  namespaces: readonly string[];
  settings: Settings;
  writer: Writer;
  now(): Millis;
  /** Undefined until they have been read. */
  tables(namespace: string): TableRecord[] | undefined;
  pods(namespace: string): PodRecord[];
  /** What `viewOf` or `sharedFor` says of this namespace has changed. */
  changed(namespace: string): void;
}

interface Namespace extends Partial<Pick<KeepersPlan, 'staying' | 'refusals'>> {
  debouncer: Debouncer;
  podLeftAt?: Millis;
  failures: number;
}

/** Observes the managed keepers, and carries out what `planKeepers` decides. It lives for one term as leader. */
export class Keepers {
  readonly #options: KeepersOptions;
  readonly #signal: AbortSignal;
  readonly #workloads: Informer<RawWorkload, Workload>[];
  readonly #namespaces = new Map<string, Namespace>();
  /** By table UID. */
  readonly #planned = new Map<string, PlannedTable>();

  constructor(options: KeepersOptions, signal: AbortSignal) {
    this.#options = options;
    this.#signal = signal;
    this.#workloads = (['Deployment', 'StatefulSet'] as const).map(
      (kind) =>
        new Informer({
          ...options,
          path: (namespace) => workloadsPath(kind, namespace),
          labelSelector: MANAGED_KEEPER_LABEL,
          trim: (raw: RawWorkload) => trimWorkload(kind, raw),
          changed: (before, after) => this.#schedule((after ?? before)?.metadata.namespace ?? ''),
          stateChanged: () => this.#namespaces.forEach((_, namespace) => void this.#schedule(namespace)),
        }),
    );
  }

  start(): void {
    this.#signal.addEventListener('abort', () => {
      for (const { debouncer } of this.#namespaces.values()) debouncer.stop();
    });
    for (const informer of this.#workloads) void informer.start(this.#signal);
  }

  watches(): WatchState[] {
    return this.#workloads.flatMap((informer) => informer.states());
  }

  /** Takes a table's newest plan. */
  note(object: TableRecord, keeper: KeeperPlan): void {
    const { uid, namespace, resourceVersion } = object.metadata;
    const before = this.#planned.get(uid);
    this.#planned.set(uid, { object, keeper });
    // The spec and the status size a keeper, and most tables have none.
    const mayResize = keeper.wanted && before?.object.metadata.resourceVersion !== resourceVersion;
    if (mayResize || !isDeepStrictEqual(before?.keeper, keeper)) this.#schedule(namespace);
  }

  forget({ metadata }: TableRecord): void {
    this.#planned.delete(metadata.uid);
    this.#schedule(metadata.namespace);
  }

  podChanged(before?: PodRecord, after?: PodRecord): void {
    const { metadata, keeper } = (after ?? before) as PodRecord;
    if (!keeper || (before?.leaving === after?.leaving && isDeepStrictEqual(before?.keeper, after?.keeper))) return;
    const known = this.#schedule(metadata.namespace);
    if (!after || after.leaving) known.podLeftAt = this.#options.now();
  }

  viewOf({ metadata, keeper }: PodRecord): PodView['managed'] {
    const stays = keeper && (this.#namespaces.get(metadata.namespace)?.staying?.has(keeper.workload) ?? true);
    return keeper && (stays ? 'staying' : 'retiring');
  }

  sharedFor({ metadata: { namespace, name } }: TableRecord): Pick<Shared, 'makesKeepers' | 'keeperRefusal'> {
    const keeperRefusal = this.#namespaces.get(namespace)?.refusals?.get(name);
    return { makesKeepers: this.#options.settings.keepers.enabled, keeperRefusal };
  }

  #schedule(namespace: string): Namespace {
    const { now } = this.#options;
    const known: Namespace = this.#namespaces.get(namespace) ?? {
      debouncer: new Debouncer(() => this.#reconcile(namespace, known), now),
      failures: 0,
    };
    this.#namespaces.set(namespace, known);
    if (!this.#signal.aborted) known.debouncer.schedule(now() + GATHER);
    return known;
  }

  async #reconcile(namespace: string, known: Namespace): Promise<Millis> {
    const { tables, pods, settings, now, changed, log } = this.#options;
    const planned = tables(namespace)?.map(({ metadata }) => this.#planned.get(metadata.uid));
    // A keeper would seem to be of no use until each of its tables has been planned.
    if (
      !planned ||
      planned.includes(undefined) ||
      !this.#workloads.every((informer) => informer.state(namespace).listed)
    )
      return 0;
    const seen = {
      tables: planned as PlannedTable[],
      workloads: this.#workloads.flatMap((informer) => informer.list(namespace)),
      pods: pods(namespace).flatMap(({ metadata, keeper, leaving }) =>
        keeper && !leaving ? { name: metadata.name, ...keeper } : [],
      ),
      podLeftAt: known.podLeftAt,
    };
    try {
      const plan = planKeepers(seen, settings, now());
      const failed = await this.#carryOut(plan, namespace);
      const { staying, refusals, wakeAt } = plan;
      const isNews = !isDeepStrictEqual([known.staying, known.refusals], [staying, refusals]);
      Object.assign(known, { staying, refusals, failures: failed ? known.failures + 1 : 0 });
      if (isNews) changed(namespace);
      if (wakeAt !== undefined) known.debouncer.schedule(wakeAt);
    } catch (error) {
      log.error("a namespace's keepers could not be planned", { namespace, cause: messageOf(error) });
      known.failures++;
    }
    if (known.failures > 0) known.debouncer.schedule(now() + backoff(known.failures, SECOND, MINUTE));
    if (seen.tables.length + seen.workloads.length === 0) this.#namespaces.delete(namespace);
    return 0;
  }

  /** Adds the causes of refusals to the plan, and gives whether a write has failed. */
  async #carryOut({ create, remove, refusals }: KeepersPlan, namespace: string): Promise<boolean> {
    const { writer, log } = this.#options;
    let failed = false;
    const write = (action: string, keeper: string, request: Promise<unknown>, tables: string[] = []): Promise<void> =>
      request.then(
        () => log.info(`${action} a keeper`, { namespace, keeper, tables }),
        (error) => {
          failed = true;
          // The watch is about to deliver the change that caused these.
          const isLate = hasStatus(error, 404, 409) || messageOf(error).endsWith('because it is being terminated');
          if (this.#signal.aborted || isLate) return;
          log.error(`a keeper could not be ${action}`, { namespace, keeper, cause: messageOf(error) });
          if (!hasStatus(error, 400, 403, 422)) return;
          for (const table of tables) refusals.set(table, `Its keeper could not be made: ${messageOf(error)}`);
        },
      );
    for (const each of remove) await write('removed', each.metadata.name, writer.removeKeeper(each));
    for (const { manifest, tables } of create)
      await write('made', manifest.metadata.name, writer.createKeeper(manifest), tables);
    return failed;
  }
}
