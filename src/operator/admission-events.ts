import type { Log } from '../base/log.ts';
import { messageOf, printable } from '../base/problem.ts';
import { MINUTE, type Millis } from '../base/units.ts';
import { type Api, pathOf } from '../kubernetes/api.ts';
import { eventAbout, type ObjectReference } from '../kubernetes/events.ts';
import type { KubeObject, NewPod } from '../kubernetes/objects.ts';
import { API_VERSION, KIND } from '../table/schema.ts';
import type { Metrics } from './metrics.ts';

/** Flink tries a refused pod for ever. Its cause is told again after this time, since an Event is kept for an hour. */
const REPEAT_AFTER: Millis = 5 * MINUTE;
/** The most causes that are told in that time: for one reason in one namespace, and in all. */
const MAX_PER_NAMESPACE = 20;
const MAX_IN_ALL = 200;
/** The most tables that hear of one cause. */
const MAX_TABLES = 3;

const VERBS = { PodRefused: 'was refused', InjectionWarning: 'was admitted with a warning' };

export interface Notice {
  namespace: string;
  pod: NewPod;
  reason: keyof typeof VERBS;
  cause: string;
  /** The pod's tables that the cause concerns. */
  tables: readonly KubeObject[];
}

/**
 * A refusal or a warning goes back to whoever creates the pod. If that is Flink, Spark or a controller, no person sees
 * it. So it also becomes an Event, on the pod's owner and on its tables.
 */
export class AdmissionEvents {
  readonly #context: { api: Api; log: Log; metrics: Metrics; now(): Millis };
  #told: { group: string; key: string; at: Millis }[] = [];

  constructor(context: { api: Api; log: Log; metrics: Metrics; now(): Millis }) {
    this.#context = context;
  }

  /** Returns at once, so that no admission waits for a write. */
  tell({ namespace, pod: { metadata }, reason, cause, tables }: Notice): void {
    const now = this.#context.now();
    const owners = metadata?.ownerReferences ?? [];
    const owner = owners.find(({ controller }) => controller) ?? owners[0];
    // Each try has another pod name, so that is no part of the key.
    const key = JSON.stringify([owner?.uid, tables[0]?.metadata.uid, cause.slice(0, 1024)]);
    if (!this.#mayTell(`${namespace}/${reason}`, key, now)) return;

    const name = metadata?.name || metadata?.generateName || 'unnamed';
    // An executor of a driver outside the cluster has no owner. `kubectl get events` lists an Event of its name.
    const { apiVersion, kind, uid, name: ownerName } = owner ?? { apiVersion: 'v1', kind: 'Pod', name, uid: undefined };
    const references = tables
      .slice(0, MAX_TABLES)
      .map(({ metadata: { name, uid } }) => ({ apiVersion: API_VERSION, kind: KIND, namespace, name, uid }));
    const message = `The pod ${printable(name)} ${VERBS[reason]}: ${cause}`;
    for (const about of [{ apiVersion, kind, namespace, name: ownerName, uid }, ...references])
      void this.#write(about, { type: 'Warning', reason, message }, now);
  }

  #mayTell(group: string, key: string, now: Millis): boolean {
    this.#told = this.#told.filter(({ at }) => now - at < REPEAT_AFTER);
    const alike = this.#told.filter((told) => told.group === group);
    if (alike.some((told) => told.key === key)) return false;
    if (alike.length >= MAX_PER_NAMESPACE || this.#told.length >= MAX_IN_ALL) return false;
    this.#told.push({ group, key, at: now });
    return true;
  }

  async #write(about: ObjectReference, event: Parameters<typeof eventAbout>[1], now: Millis): Promise<void> {
    const { api, log, metrics } = this.#context;
    const { namespace, name } = about;
    try {
      await api.request('POST', pathOf('v1', 'events', namespace), { body: eventAbout(about, event, now) });
      metrics.writes.inc({ resource: 'event', result: 'ok' });
    } catch (error) {
      metrics.writes.inc({ resource: 'event', result: 'error' });
      log.error('an Event was lost', { namespace, name, cause: messageOf(error) });
    }
  }
}
