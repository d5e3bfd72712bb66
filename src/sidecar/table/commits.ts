import type { Millis } from '../../base/units.ts';
import type { Cache } from '../../cache/cache.ts';
import { Fetcher } from '../../cache/fetcher.ts';
import type { Commits, CommitWaiter } from '../../cache/late-rows.ts';
import type { Order } from '../../protocol/order.ts';
import type { Context } from '../context.ts';
import { OnDemandSource } from '../load/on-demand-source.ts';
import type { TableSlot } from './slot.ts';

/** One table's ways to commits that its rows may lack: a wait for its stream, or a read of its source. */
export class TableCommits implements Commits {
  followsLog = false;
  readonly #slot: TableSlot;
  readonly #context: Context;
  #hold?: Order['hold'];
  /** By the question that they wait for. A question may stay unanswered for long, and must not keep those who have left. */
  readonly #waiters = new Map<Promise<boolean>, Set<CommitWaiter>>();
  #reading?: { trackKey: string; source: OnDemandSource; fetcher: Fetcher };

  constructor(slot: TableSlot, context: Context) {
    this.#slot = slot;
    this.#context = context;
  }

  get held(): boolean {
    if (!this.#hold) return false;
    const { from, until = Number.POSITIVE_INFINITY } = this.#hold;
    const now = this.#context.now();
    return from <= now && now < until;
  }

  get sourceTime(): Millis | undefined {
    return this.#slot.journal.sourceTime;
  }

  /** Whether it has taken the memory to read keys from the source. */
  get fetches(): boolean {
    return this.#reading?.source.hasRoom ?? false;
  }

  /** Called with each order, once its settings are in force, and about once a second. */
  update(order: Order | undefined): void {
    const table = this.#slot.served?.table;
    this.followsLog = order?.followsLog ?? false;
    this.#hold = order?.hold;
    if (table && table.trackKey === this.#reading?.trackKey) this.#reading.source.takeSettings(table);
    this.#reading?.source.closeIfIdle();
    const { held } = this;
    if (!held && table?.cache.onMiss !== 'Absent') return;
    for (const waiters of this.#waiters.values()) {
      for (const waiter of waiters) if (held || !waiter.doubtsHits) waiter.end(false);
    }
  }

  wait(waiter: CommitWaiter): () => void {
    const question = this.#slot.journal.sync();
    const waiters = this.#waiters.get(question) ?? this.#await(question);
    waiters.add(waiter);
    return () => waiters.delete(waiter);
  }

  fetcherFor({ table, layout, counters }: Cache): Fetcher {
    if (this.#reading?.trackKey !== table.trackKey) {
      void this.close();
      const source = new OnDemandSource(table, this.#context);
      this.#reading = { trackKey: table.trackKey, source, fetcher: new Fetcher(layout, source, counters, () => {}) };
    }
    return this.#reading.fetcher;
  }

  async close(): Promise<void> {
    await this.#reading?.source.close();
  }

  #await(question: Promise<boolean>): Set<CommitWaiter> {
    const waiters = new Set<CommitWaiter>();
    this.#waiters.set(question, waiters);
    void question.then((synced) => {
      this.#waiters.delete(question);
      for (const waiter of waiters) waiter.end(synced);
    });
    return waiters;
  }
}
