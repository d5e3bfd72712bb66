import type { FollowedTable } from './followed-table.ts';
import type { Listener, Transactions } from './pgoutput.ts';

/** The tables that take keys from a stream. It outlasts a slot that is replaced. */
export class Audience implements Transactions {
  readonly tables: Set<FollowedTable> = new Set();
  #bySender = new Map<number, FollowedTable[]>();
  /** The tables that have been given changes of the open transaction. */
  readonly #touched = new Set<FollowedTable>();
  #xid = 0;
  #commitLsn = 0n;

  /** The table gets what is left of the open transaction, and all later ones. */
  add(table: FollowedTable): void {
    this.tables.add(table);
    this.#index();
  }

  delete(table: FollowedTable): void {
    if (this.tables.delete(table)) this.#index();
  }

  begin(xid: number, commitLsn: bigint): void {
    this.#xid = xid;
    this.#commitLsn = commitLsn;
  }

  listenersOf(tableId: number): Listener[] {
    const listeners = this.#bySender.get(tableId)?.filter((table) => table.wants(this.#xid, this.#commitLsn)) ?? [];
    for (const table of listeners) this.#touched.add(table);
    return listeners;
  }

  commit(): void {
    for (const table of this.#touched) table.keys.commit(this.#xid);
    this.#touched.clear();
  }

  #index(): void {
    this.#bySender = new Map();
    for (const table of this.tables) {
      for (const id of table.senders) this.#bySender.set(id, [...(this.#bySender.get(id) ?? []), table]);
    }
  }
}
