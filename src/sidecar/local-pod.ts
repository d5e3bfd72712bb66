import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Log } from '../base/log.ts';
import { MINUTE, type Millis } from '../base/units.ts';
import type { Order } from '../protocol/order.ts';
import { admit } from '../roll/admission.ts';
import type { Plan, PodView, Shared, TableObject } from '../roll/observed.ts';
import { plan } from '../roll/plan.ts';
import { scanAllowance } from '../roll/references.ts';
import { Logins } from '../sources/credentials/logins.ts';
import type { Manifests, TableManifest } from '../table/manifests/manifests.ts';
import type { Table } from '../table/table.ts';
import { type Addresses, Sidecar } from './sidecar.ts';

/** What the API server would keep: the table with its status, and the pod's order. */
interface Planned {
  object: TableObject;
  order: Order;
  manifest: TableManifest;
  /** Where it keeps its files, if it has any. */
  folder?: string;
}

/** A sidecar that is its own operator: it runs `plan` for its one pod. */
export class LocalPod {
  readonly #sidecar: Sidecar;
  readonly #log: Log;
  readonly #now: () => Millis;
  readonly #folderFor: (table: Table) => string | undefined;
  readonly #planned = new Map<string, Planned>();
  #secrets = new Map<string, Record<string, string>>();
  #timer?: NodeJS.Timeout;
  #due = false;

  /** Jobs may map the snapshots in the folder that `folderFor` gives a table. */
  constructor(log: Log, now: () => Millis, folderFor: (table: Table) => string | undefined) {
    const logins = new Logins((name) => this.#secrets.get(name), now);
    this.#sidecar = new Sidecar({ log, now, logins, changed: () => this.#planSoon() });
    this.#sidecar.resources = () => [...this.#planned.values()].map(({ object }) => object);
    this.#log = log;
    this.#now = now;
    this.#folderFor = folderFor;
  }

  listen(addresses: Addresses): Promise<Addresses['ports']> {
    return this.#sidecar.listen(addresses);
  }

  /** Makes these manifests the whole truth: a table that they lack is no longer served. */
  apply({ tables, secrets }: Manifests): void {
    // This comes first, so that nothing has changed if a folder cannot be made.
    const folders = new Map(tables.map(({ name, table }) => [name, this.#folderFor(table)]));
    const before = this.#secrets;
    this.#secrets = new Map(secrets.map(({ name, data }) => [name, data]));
    for (const [table, { folder }] of this.#planned) {
      // A table cannot be given a folder while it is served, so one that needs its first starts anew.
      if (folders.has(table) && (folder || !folders.get(table))) continue;
      this.#planned.delete(table);
      void this.#sidecar.get(table)?.slot.withdraw();
      void this.#sidecar.remove(table);
      this.#log.info('removed', { table });
    }
    for (const manifest of tables) {
      const known = this.#planned.get(manifest.name);
      const secret = manifest.table.secretRef?.name ?? '';
      const newSecret = !isDeepStrictEqual(before.get(secret), this.#secrets.get(secret));
      if (known) Object.assign(known, { manifest, object: edited(known.object, manifest, newSecret) });
      else this.#admit(manifest, folders.get(manifest.name));
    }
    this.#planSoon();
  }

  #admit(manifest: TableManifest, folder?: string): void {
    const { name, annotations, table } = manifest;
    const created = { metadata: { name, uid: randomUUID(), generation: 1, annotations }, spec: table.spec };
    // As in a cluster, the table is there before its pod.
    const object = { ...created, status: plan(created, [], this.#now()).status };
    const { order } = admit(object, {}, this.#now());
    this.#planned.set(name, { object, order, manifest, folder });
    const runner = this.#sidecar.add(name, folder ? { path: folder, durable: false, mapped: true } : undefined);
    // What an earlier run left may be of another spec, and of any age.
    void runner.slot.withdraw();
    runner.applyOrder(order);
  }

  #planSoon(): void {
    if (this.#due) return;
    this.#due = true;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#planAll(), 0);
  }

  #planAll(): void {
    this.#due = false;
    this.#sidecar.polled();
    const report = this.#sidecar.report();
    const pod = { name: 'local', grant: 'any', started: true, report } as const;
    const wakes = [...this.#planned.values()].map((planned) => this.#plan(planned, { ...pod, order: planned.order }));
    // Often enough to notice that a laptop has slept, and for the sidecar to know that it has an operator.
    const wait = Math.min(MINUTE / 6, ...wakes.map((at) => (at ?? Number.POSITIVE_INFINITY) - this.#now()));
    if (!this.#due) this.#timer = setTimeout(() => this.#planAll(), Math.max(1, wait));
  }

  #plan(planned: Planned, pod: PodView): Plan['wakeAt'] {
    const { object } = planned;
    const table = object.metadata.name;
    const { status, orders, events, wakeAt } = plan(object, [pod], this.#now(), this.#sharedOf(planned.manifest));
    for (const { type, reason, message } of events) {
      this.#log[type === 'Warning' ? 'warn' : 'info'](message, { table, reason });
    }
    if (!isDeepStrictEqual(status, object.status)) {
      planned.object = { ...object, status };
      this.#planSoon();
    }
    for (const { order } of orders) {
      planned.order = order;
      this.#sidecar.get(table)?.applyOrder(order);
    }
    return wakeAt;
  }

  #sharedOf({ name, calendars, source }: TableManifest): Shared {
    if (source?.maxConcurrentScans === undefined) return { calendars };
    const sharing = [...this.#planned].filter(([, { manifest }]) => manifest.source === source);
    const usage = new Map(sharing.map(([table, { object }]) => [table, object.status ?? {}]));
    return { calendars, maxScans: scanAllowance(name, usage, source.maxConcurrentScans) };
  }
}

/** A new generation ends the wait after a failed roll, which a changed Secret should do too. */
function edited(object: TableObject, { annotations, table: { spec } }: TableManifest, newSecret: boolean): TableObject {
  const generation = object.metadata.generation + Number(newSecret || !isDeepStrictEqual(spec, object.spec));
  return { ...object, spec, metadata: { ...object.metadata, annotations, generation } };
}
