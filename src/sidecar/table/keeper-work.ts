import { messageOf } from '../../base/problem.ts';
import type { KeeperOrder } from '../../protocol/order.ts';
import type { TableReport } from '../../protocol/report.ts';
import { openClient } from '../../sources/client.ts';
import type { Spec } from '../../table/schema.ts';
import { parseTable } from '../../table/table.ts';
import type { Context } from '../context.ts';
import { inheritVersion } from '../peers/history.ts';
import { OwnLoads } from './own-loads.ts';
import type { TableSlot } from './slot.ts';
import { reported } from './task-run.ts';

/** A table has at most five tracks, and the newest checks are of those. */
const MAX_REPORTED = 16;
/** With their backoff, so many tries outlast a peer's restart or its wait for memory. */
const MAX_COPY_TRIES = 5;

/** What a keeper does for one table beside its tasks: it checks that it can read the source, and copies earlier versions. */
export class KeeperWork {
  readonly #name: string;
  readonly #slot: TableSlot;
  readonly #context: Context;
  readonly #checks: OwnLoads;
  readonly #copies: OwnLoads;
  /** The keys of the tracks whose check has passed. */
  readonly #reached = new Set<string>();
  #order?: KeeperOrder;

  constructor(name: string, slot: TableSlot, context: Context) {
    this.#name = name;
    this.#slot = slot;
    this.#context = context;
    this.#checks = new OwnLoads(context);
    this.#copies = new OwnLoads(context);
  }

  /** Called with each order, and about once a second. */
  update(order: KeeperOrder | undefined): void {
    const { check, inherit } = order ?? {};
    const isNew = order !== this.#order;
    if (isNew && JSON.stringify(check) !== JSON.stringify(this.#order?.check)) restart(this.#checks);
    if (isNew && JSON.stringify(inherit) !== JSON.stringify(this.#order?.inherit)) restart(this.#copies);
    this.#order = order;
    if (check) this.#checks.start((signal) => this.#checkAll(check, signal));
    if (inherit && !this.#slot.store.history.some(({ id }) => id === inherit.version.id))
      this.#copies.start((signal) => this.#inherit(inherit, signal));
  }

  /** After a failed scan the source must be reached again, so that the job's pods scan meanwhile. */
  doubt(track: string): void {
    this.#reached.delete(track);
  }

  report(): TableReport['keeper'] {
    const error = this.#checks.failure && reported(this.#checks.failure);
    const cannotInherit = this.#copies.failures >= MAX_COPY_TRIES || undefined;
    const reached = [...this.#reached].slice(-MAX_REPORTED);
    return reached.length > 0 || error || cannotInherit ? { reached, error, cannotInherit } : undefined;
  }

  /** One spec's failure keeps no other from its check. */
  async #checkAll(specs: Spec[], signal: AbortSignal): Promise<void> {
    const outcomes = await Promise.allSettled(specs.map((spec) => this.#check(spec, signal)));
    const failed = outcomes.find((outcome) => outcome.status === 'rejected');
    if (!failed) return;
    if (!signal.aborted && !this.#checks.failure)
      this.#context.log.warn(`this keeper only copies: ${messageOf(failed.reason)}`, { table: this.#name });
    throw failed.reason;
  }

  async #check(spec: Spec, signal: AbortSignal): Promise<void> {
    const table = parseTable(this.#name, spec);
    if (this.#reached.has(table.trackKey)) return;
    const client = openClient(table, this.#context.logins);
    try {
      await client.check(signal);
      this.#reached.add(table.trackKey);
    } finally {
      void client.close();
    }
  }

  async #inherit(inherit: NonNullable<KeeperOrder['inherit']>, signal: AbortSignal): Promise<void> {
    const fields = { table: this.#name, snapshot: inherit.version.id, from: inherit.peer.pod };
    try {
      await inheritVersion(inherit, this.#slot, this.#context, signal);
      this.#context.log.info('copied an earlier version', fields);
    } catch (error) {
      if (!signal.aborted) this.#context.log.warn(`cannot copy an earlier version: ${messageOf(error)}`, fields);
      throw error;
    }
  }
}

function restart(loads: OwnLoads): void {
  loads.stop();
  loads.endBackoff();
  loads.failures = 0;
}
