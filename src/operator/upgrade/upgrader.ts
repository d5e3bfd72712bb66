import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../../base/problem.ts';
import { MINUTE, type Millis, SECOND } from '../../base/units.ts';
import { hasStatus } from '../../kubernetes/api.ts';
import { PROTOCOL } from '../../protocol/protocol.ts';
import type { OlderSidecar, Shared, TableEvent, TableObject } from '../../roll/observed.ts';
import { Debouncer } from '../controller/debouncer.ts';
import type { Polled } from '../controller/poller.ts';
import type { PodRecord } from '../controller/records.ts';
import {
  type PodPatch,
  type Prospect,
  protocolOf,
  type RulesOf,
  type SidecarPod,
  servedTables,
  type TableRules,
  tableId,
  tablesOf,
  type UpgradeSettings,
} from './observed.ts';
import { planUpgrades } from './plan.ts';
import { NO_TABLE, rulesFor } from './rules.ts';

/** The least time between two decisions. Each looks at every pod, so each pod adds a little. */
const COOLDOWN: Millis = 100;
const COOLDOWN_PER_POD: Millis = 0.5;
const RETRY: Millis = SECOND;
/** An admission policy that refuses an image is not asked again for so long. */
const REFUSAL_LIFE: Millis = MINUTE;

export interface UpgraderOptions {
  settings: UpgradeSettings;
  patchesPerSecond: number;
  now(): Millis;
  /** Undefined until each has been listed and polled once, since any of them may hold an upgrade that is under way. */
  pods(): PodRecord[] | undefined;
  polled(pod: PodRecord): Polled | undefined;
  /** `deleted` if there is no such table. Undefined until it, and what it refers to, have been read. */
  table(namespace: string, name: string): { object: TableObject; shared: Shared } | 'deleted' | undefined;
  write(patch: PodPatch): Promise<void>;
  tell(pod: PodRecord, event: TableEvent): void;
  failed(pod: PodRecord, error: unknown): void;
  /** What `olderSidecar` says of this pod has changed. */
  changed(pod: PodRecord): void;
}

/** Carries out what `planUpgrades` decides, and tells each table's plan of its pods that speak another protocol. */
export class Upgrader {
  readonly #options: UpgraderOptions;
  readonly #debouncer: Debouncer;
  #prospects = new Map<string, Prospect>();
  /** By pod UID. */
  readonly #refusals = new Map<string, { cause: string; until: Millis }>();

  constructor(options: UpgraderOptions) {
    this.#options = options;
    this.#debouncer = new Debouncer(() => this.#decide(), options.now);
  }

  /** Call it whenever a pod, a report or a table has changed. */
  schedule(): void {
    this.#debouncer.schedule();
  }

  stop(): void {
    this.#debouncer.stop();
  }

  /** Whether the pod speaks another protocol, and the next decision will be the first that knows it. */
  isUndecided(record: PodRecord): boolean {
    return !this.#prospects.has(record.metadata.uid) && this.#speaksOther(record);
  }

  /** Undefined for a pod of our protocol. */
  olderSidecar(record: PodRecord, table: string): OlderSidecar | undefined {
    const prospect = this.#prospects.get(record.metadata.uid);
    if (!prospect || !this.#speaksOther(record)) return undefined;
    return { serves: servedTables(this.#observe(record) as SidecarPod).includes(table), ...prospect };
  }

  #speaksOther(pod: PodRecord): boolean {
    const { container, leaving } = pod;
    return !!container && !leaving && protocolOf({ container, answer: this.#options.polled(pod)?.answer }) !== PROTOCOL;
  }

  #observe(pod: PodRecord): SidecarPod | undefined {
    const { container, leaving, metadata } = pod;
    if (!container || leaving) return undefined;
    const { report, answer, restoring, silentSince } = this.#options.polled(pod) ?? {};
    return {
      ...pod,
      container,
      report,
      answer,
      restoring,
      silentSince,
      refusal: this.#refusals.get(metadata.uid)?.cause,
    };
  }

  async #decide(): Promise<Millis> {
    const { settings, patchesPerSecond, now, changed } = this.#options;
    for (const [uid, { until }] of this.#refusals) {
      if (until <= now()) this.#refusals.delete(uid);
      else this.#debouncer.schedule(until);
    }
    const pods = this.#options.pods()?.flatMap((pod) => this.#observe(pod) ?? []);
    if (!pods) {
      this.schedule();
      return COOLDOWN;
    }
    const { patches, prospects, wakeAt } = planUpgrades(pods, this.#rulesAmong(pods), settings, now());
    const before = this.#prospects;
    this.#prospects = prospects;
    for (const pod of pods) {
      if (!isDeepStrictEqual(before.get(pod.metadata.uid), prospects.get(pod.metadata.uid))) changed(pod);
    }
    if (wakeAt !== undefined) this.#debouncer.schedule(wakeAt);
    // Each write changes a pod, which schedules the decision that finds the rest.
    const batch = patches.slice(0, patchesPerSecond);
    await Promise.all(batch.map((patch) => this.#carryOut(patch)));
    return Math.max(COOLDOWN + pods.length * COOLDOWN_PER_POD, (batch.length * SECOND) / patchesPerSecond);
  }

  /** A table is read only if the decision asks for it, which it does not while there is nothing to upgrade. */
  #rulesAmong(pods: readonly SidecarPod[]): RulesOf {
    const known = new Map<string, TableRules>();
    let members: Map<string, string[]> | undefined;
    const read = (id: string): TableRules => {
      const table = this.#options.table(...(id.split('/') as [string, string]));
      if (table === 'deleted') return NO_TABLE;
      if (!table) return { ...NO_TABLE, window: {} };
      members ??= Map.groupBy(
        pods.flatMap((pod) => tablesOf(pod).map((name) => tableId(pod, name))),
        String,
      );
      return rulesFor(table.object, table.shared, members.get(id)?.length ?? 0, this.#options.now());
    };
    return (id) => known.get(id) ?? (known.set(id, read(id)).get(id) as TableRules);
  }

  async #carryOut(patch: PodPatch): Promise<void> {
    const { write, tell, failed, now } = this.#options;
    const { pod, event, image } = patch;
    try {
      await write(patch);
      if (event) tell(pod, event);
    } catch (error) {
      failed(pod, error);
      this.#debouncer.schedule(now() + RETRY);
      if (!hasStatus(error, 400, 403, 422)) return;
      const cause = messageOf(error).slice(0, 500);
      this.#refusals.set(pod.metadata.uid, { cause, until: now() + REFUSAL_LIFE });
      const message = `The sidecar of the pod ${pod.metadata.name} could not get ${image ?? 'its annotation'}: ${cause}`;
      tell(pod, { type: 'Warning', reason: 'SidecarUpgradeRefused', message });
    }
  }
}
