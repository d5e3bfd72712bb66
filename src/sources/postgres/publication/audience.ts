import type { FollowedTable } from './followed-table.ts';
import type { Listener, Transactions } from './pgoutput.ts';

/** The tables that take keys from a stream. It outlasts a slot that is replaced. */
export class Audience implements Transactions {
  readonly tables: Set<FollowedTable> = new Set();
  #bySender = new Map<number, FollowedTable[]>();
  /** The tables that take the open transaction. They are chosen at its start, so that none gets a part of its keys. */
  #listening = new Set<FollowedTable>();
  #xid = 0;

  /** The table gets the transactions after the open one. Its scan will see that one. */
  add(table: FollowedTable): void {
    this.tables.add(table);
    this.#index();
  }

  delete(table: FollowedTable): void {
    if (this.tables.delete(table)) this.#index();
  }

  begin(xid: number, commitLsn: bigint): void {
    this.#xid = xid;
    this.#listening = new Set([...this.tables].filter((table) => table.wants(xid, commitLsn)));
  }

  listenersOf(tableId: number): Listener[] {
    return this.#bySender.get(tableId)?.filter((table) => this.#listening.has(table) && !table.keys.lost) ?? [];
  }

  commit(): void {
    for (const table of this.#listening) table.keys.commit(this.#xid);
    this.#listening.clear();
  }

  #index(): void {
    this.#bySender = new Map();
    for (const table of this.tables) {
      for (const id of table.senders) this.#bySender.set(id, [...(this.#bySender.get(id) ?? []), table]);
    }
  }
}
