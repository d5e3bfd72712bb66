import { Problem } from '../../base/problem.ts';
import { MINUTE, type Millis } from '../../base/units.ts';
import type { Load, Order } from '../../protocol/order.ts';
import type { Shares } from '../../snapshot/snapshot.ts';
import { isKeptWhole, type Table } from '../../table/table.ts';
import type { Context } from '../context.ts';
import type { Following } from '../follow/following.ts';
import { Claims, covers, NO_SHARES } from './claims.ts';
import type { TableSlot } from './slot.ts';
import type { Outcome } from './task-run.ts';

/** An operator that has heard of a claim says so within a minute, and its order can take minutes to arrive. */
const UNHEARD_CLAIM: Millis = 5 * MINUTE;

/** What the loads of shares need of their table's runner. */
export interface SharedTable {
  readonly name: string;
  readonly slot: TableSlot;
  readonly following: Following;
  readonly closed: AbortSignal;
  spec(): Table | undefined;
  order(): Order | undefined;
  /** No operator has polled for so long that the pod loads for itself. */
  isAlone(): boolean;
  saveState(): Promise<void>;
}

/** How a pod gets the shares that are claimed: by a task, as a rule a copy from the keeper, or else by a scan of its own. */
export class ShareLoads {
  readonly claims: Claims;
  readonly #table: SharedTable;
  readonly #context: Context;
  readonly #startedAt: Millis;
  #scanIsQueued = false;

  constructor(table: SharedTable, context: Context) {
    const { pod, now } = context;
    this.#table = table;
    this.#context = context;
    this.#startedAt = now();
    this.claims = new Claims(table.name, { now, held: () => this.held, wantsLoad: () => this.scanForClaims() });
    this.claims.standing = pod?.share && { of: pod.share.of, held: [pod.share.share] };
  }

  /** The shares in service. */
  get held(): Shares | undefined {
    const { shares } = this.#table.slot.served?.snapshot?.header ?? {};
    return shares?.held.length ? shares : undefined;
  }

  /** Whether some standing share is not in service. */
  get lacking(): boolean {
    return this.#table.slot.served?.table.mode === 'partitioned' && !covers(this.held, this.claims.standing);
  }

  /** As in the report. */
  get claimedAt(): Millis | undefined {
    return this.#comeByTask ? (this.claims.claimedAt ?? (this.lacking ? 0 : undefined)) : undefined;
  }

  get mayScan(): boolean {
    if (!this.#comeByTask) return true;
    const { noScan, claimWaits } = this.#table.order() ?? {};
    const waited = this.#context.now() - (this.claims.claimedAt ?? this.#startedAt);
    return !noScan && (this.#table.isAlone() || (!claimWaits && waited > UNHEARD_CLAIM));
  }

  /** Runs a load with its shares. A task brings those of waiting claims too, unless the pod scans for them by itself. */
  around({ kind }: Load, run: (shares?: Shares) => Promise<Outcome>, signal: AbortSignal): Promise<Outcome> {
    const load = (shares?: Shares): Promise<Outcome> => run(kind === 'copy' ? (shares ?? NO_SHARES) : shares);
    return this.#comeByTask ? this.claims.load(load, signal) : load(this.claims.standing);
  }

  /** Scans for the claims that wait, if no task is to bring their shares. A failure goes to those who claimed. */
  scanForClaims(): void {
    if (!this.claims.needLoad || !this.mayScan || this.#scanIsQueued) return;
    const { slot, closed } = this.#table;
    this.#scanIsQueued = true;
    const scan = async (): Promise<void> => {
      this.#scanIsQueued = false;
      await this.claims.load((shares) => this.scan(shares, closed), closed);
      await this.#table.saveState();
    };
    slot.mutex.run(scan, closed).catch(() => {});
  }

  /** Scans the spec in service again, for these shares. The caller holds the slot's mutex. */
  async scan(shares: Shares | undefined, signal: AbortSignal): Promise<void> {
    const { name, slot, following } = this.#table;
    if (slot.served?.table.mode !== 'partitioned')
      throw new Problem('NotLoaded', 'no partitioned table is in service', name);
    if (covers(this.held, shares)) return;
    const { meta, table } = slot.served;
    const baseline = this.#table.order()?.tracks.find(({ key }) => key === table.trackKey)?.baseline;
    const scan = { kind: 'scan' } as const;
    await following.around(scan, table, signal, () =>
      slot.load(scan, { target: { ...meta, table, baseline }, shares }, signal),
    );
  }

  /** Whether the pod reports its claims, and the operator answers with a task. */
  get #comeByTask(): boolean {
    const spec = this.#table.spec();
    return this.#context.pod !== undefined && spec !== undefined && isKeptWhole(spec);
  }
}
