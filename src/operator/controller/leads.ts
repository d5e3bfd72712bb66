import { isDeepStrictEqual } from 'node:util';
import { leadsOf } from '../../roll/follow/siblings.ts';
import type { Lead } from '../../roll/observed.ts';
import type { Status } from '../../roll/status.ts';
import type { TableRecord } from './records.ts';

/** Each table's leads by its newest plan. That is ahead of its status, so that tables which start together choose one pod. */
export class Leads {
  /** By table UID. A new leader starts from the statuses. */
  readonly #leads = new Map<string, Lead[]>();

  /** `tables` are those of its namespace. */
  ofOthers(table: TableRecord, tables: readonly TableRecord[]): Lead[] {
    return tables.flatMap((each) => (each.metadata.uid === table.metadata.uid ? [] : this.of(each)));
  }

  /** Gives the tables whose plans may change by it. */
  note(table: TableRecord, status: Status | undefined, tables: readonly TableRecord[]): TableRecord[] {
    const [before, after] = [this.of(table), leadsOf(table.metadata.name, status)];
    this.#leads.set(table.metadata.uid, after);
    if (isDeepStrictEqual(before, after)) return [];
    const logs = [...before, ...after].map(({ log }) => log);
    return tables.filter((each) => this.of(each).some(({ log }) => logs.includes(log)));
  }

  forget({ metadata }: TableRecord): void {
    this.#leads.delete(metadata.uid);
  }

  of({ metadata, status }: TableRecord): Lead[] {
    return this.#leads.get(metadata.uid) ?? leadsOf(metadata.name, status);
  }
}
