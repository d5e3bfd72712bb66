import { backoff } from '../../base/async/backoff.ts';
import { type Millis, SECOND } from '../../base/units.ts';
import type { Order } from '../../protocol/order.ts';
import type { PodRecord } from './records.ts';

const MAX_IN_FLIGHT = 8;

interface Entry {
  pod: PodRecord;
  /** By table name. An order stays here until its write is known to have ended. */
  orders: Map<string, Order>;
  first: boolean;
  writing: boolean;
  failures: number;
  notBefore: Millis;
}

export interface OrderQueueOptions {
  perSecond: number;
  now(): Millis;
  write(pod: PodRecord, orders: Map<string, Order>): Promise<void>;
  /** These orders have left the queue. */
  written(pod: PodRecord, tables: string[]): void;
  failed(pod: PodRecord, tables: string[], error: unknown): void;
}

/** Paces the patches of pods: one for all of a pod's tables, first loads ahead of the rest, and never a burst. */
export class OrderQueue {
  readonly #options: OrderQueueOptions;
  /** By pod UID, the longest waiting first. */
  readonly #entries = new Map<string, Entry>();
  #inFlight = 0;
  #timer?: NodeJS.Timeout;

  constructor(options: OrderQueueOptions) {
    this.#options = options;
  }

  get size(): number {
    return this.#entries.size;
  }

  waiting(pod: PodRecord, table: string): Order | undefined {
    return this.#entries.get(pod.metadata.uid)?.orders.get(table);
  }

  add(pod: PodRecord, table: string, order: Order, first: boolean): void {
    const fresh = { pod, orders: new Map(), first, writing: false, failures: 0, notBefore: 0 };
    const entry = this.#entries.get(pod.metadata.uid) ?? fresh;
    entry.orders.set(table, order);
    entry.first ||= first;
    this.#entries.set(pod.metadata.uid, entry);
    // Deferred, so that a plan's orders are all here before one is picked.
    this.#timer ??= setTimeout(() => this.#tick(), 0);
  }

  dropPod({ metadata }: PodRecord): void {
    this.#entries.delete(metadata.uid);
  }

  dropTable(namespace: string, table: string): void {
    for (const { pod, orders, writing } of this.#entries.values()) {
      if (pod.metadata.namespace === namespace) orders.delete(table);
      if (orders.size === 0 && !writing) this.dropPod(pod);
    }
  }

  stop(): void {
    this.#entries.clear();
  }

  #tick(): void {
    const entry = this.#inFlight < MAX_IN_FLIGHT ? this.#next() : undefined;
    const busy = this.#entries.size > 0;
    this.#timer = busy ? setTimeout(() => this.#tick(), Math.ceil(SECOND / this.#options.perSecond)) : undefined;
    if (entry) void this.#write(entry);
  }

  #next(): Entry | undefined {
    const now = this.#options.now();
    let oldest: Entry | undefined;
    for (const entry of this.#entries.values()) {
      if (entry.writing || entry.notBefore > now) continue;
      if (entry.first) return entry;
      oldest ??= entry;
    }
    return oldest;
  }

  async #write(entry: Entry): Promise<void> {
    const { write, written, failed, now } = this.#options;
    const orders = new Map(entry.orders);
    entry.writing = true;
    this.#inFlight++;
    try {
      await write(entry.pod, orders);
      for (const [table, order] of orders) if (entry.orders.get(table) === order) entry.orders.delete(table);
      entry.failures = 0;
      // Orders that were added during the write go to the back, so that a busy pod cannot starve the others.
      const { uid } = entry.pod.metadata;
      if (this.#entries.delete(uid) && entry.orders.size > 0) this.#entries.set(uid, entry);
      written(entry.pod, [...orders.keys()]);
    } catch (error) {
      entry.notBefore = now() + backoff(entry.failures++, SECOND / 4, 30 * SECOND);
      failed(entry.pod, [...orders.keys()], error);
    }
    entry.writing = false;
    this.#inFlight--;
  }
}
