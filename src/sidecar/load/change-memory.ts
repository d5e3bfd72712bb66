import { Mutex } from '../../base/async/mutex.ts';
import { Problem } from '../../base/problem.ts';
import { MiB, type Millis, SECOND } from '../../base/units.ts';
import type { KeyRoom } from '../../sources/feed.ts';

/** What the sidecar's base pays for changes. Each followed table has its share of it, so a full pool stops none. */
const BASE_CHANGES = 8 * MiB;
const MIN_SHARE = MiB / 8;
/** Keys are counted in steps of this size, so that most calls cost nothing and a few keys always fit. */
const KEY_STEP = MiB / 16;
/** After a refusal, tables merge their changes for so long. It is more than the longest wait between two tries. */
const HURRY_FOR: Millis = 12 * SECOND;

/** What the pool can spare for changes, beside the snapshots and the room to rebuild the largest of them. */
export interface Spare {
  now: number;
  /** Once the loads that run have ended. */
  later: number;
}

/** A change set does not fit. If it is `hopeless`, it never will, and only a scan or a copy can bring its rows. */
export class NoRoom extends Problem {
  readonly hopeless: boolean;

  constructor(hopeless: boolean) {
    const what = hopeless ? 'the rows that changed at once do not fit in' : 'the changes wait for room in';
    const advice = hopeless ? '' : ". If this lasts, raise cache.maxMemory, or the pod's dimtable.io/memory";
    super('OutOfMemory', `${what} the sidecar's free memory${advice}`);
    this.hopeless = hopeless;
  }
}

/** One holder's memory for keys or for a change set. Each call replaces what it held. */
export interface Claim extends KeyRoom {
  /** Throws NoRoom. */
  takeSet(length: number): void;
  release(): void;
}

/** One table's part of the memory for changes. */
export interface ChangeRoom {
  claim(): Claim;
  /** Its overlay should be merged now, to make room. */
  readonly crowded: boolean;
  close(): void;
}

interface Account {
  overlay(): number;
  claimed: number;
}

/**
 * The memory for changes: overlays, and the keys and change sets on their way there. They never take the room that a
 * compaction needs, so every overlay can be merged, and nothing waits for good. A change set counts twice, since it is
 * held twice for a moment: when it is copied into an overlay, and when a swap carries it over to the next.
 */
export class ChangeMemory {
  /** Leads read large change sets one at a time. So each gets all the room, and one large reply is decoded at once. */
  readonly largeReads: Mutex = new Mutex();
  readonly #accounts = new Set<Account>();
  readonly #spare: (overlays: number) => Spare;
  readonly #onChange: () => void;
  #refusedAt: Millis = Number.NEGATIVE_INFINITY;

  /** `spare` is told the bytes of the overlays, which count as data in service. `onChange` follows each large claim. */
  constructor(spare: (overlays: number) => Spare, onChange: () => void) {
    this.#spare = spare;
    this.#onChange = onChange;
  }

  get claimed(): number {
    return this.#sum(({ claimed }) => claimed);
  }

  /** The part of the overlays and the claims that is not the pool's to pay. */
  get paidByBase(): number {
    const share = this.#share;
    return this.#sum(({ overlay, claimed }) => Math.min(share, overlay() + claimed));
  }

  roomFor(overlay: () => number): ChangeRoom {
    const account = { overlay, claimed: 0 };
    const isCrowded = (): boolean => this.#isCrowded(account);
    this.#accounts.add(account);
    return {
      claim: () => this.#claim(account),
      get crowded() {
        return isCrowded();
      },
      close: () => this.#accounts.delete(account),
    };
  }

  #claim(account: Account): Claim {
    let held = 0;
    const resize = (bytes: number): NoRoom | undefined => {
      if (bytes === held) return undefined;
      account.claimed += bytes - held;
      const refusal = bytes > held ? this.#refusal(account) : undefined;
      if (refusal) account.claimed -= bytes - held;
      else {
        const isLarge = Math.abs(bytes - held) >= KEY_STEP;
        held = bytes;
        if (isLarge) this.#onChange();
      }
      return refusal;
    };
    return {
      hold: (bytes) => !resize(bytes - (bytes % KEY_STEP)),
      takeSet(length) {
        const refusal = resize(2 * length);
        if (refusal) throw refusal;
      },
      release: () => void resize(0),
    };
  }

  /** Undefined if all that this table has claimed fits. */
  #refusal(account: Account): NoRoom | undefined {
    const share = this.#share;
    const beyondShare = (overlay: number, { claimed }: Account): number => Math.max(0, 2 * overlay + claimed - share);
    if (beyondShare(account.overlay(), account) === 0) return undefined;
    const spare = this.#spare(this.#overlays);
    if (this.#sum((each) => beyondShare(each.overlay(), each)) <= spare.now) return undefined;
    this.#refusedAt = performance.now();
    // Other tables' claims count as lasting. Otherwise two leads could each wait for the other's keys.
    const merged = (each: Account): number => beyondShare(Math.min(each.overlay(), share / 4), each);
    return new NoRoom(merged(account) > 0 && this.#sum(merged) > spare.later);
  }

  /** Overlays are merged early once they take half of their room, so that changes seldom have to wait. */
  #isCrowded({ overlay }: Account): boolean {
    if (overlay() <= this.#share / 4) return false;
    const overlays = this.#overlays;
    return performance.now() < this.#refusedAt + HURRY_FOR || 4 * overlays > this.#spare(overlays).later;
  }

  get #overlays(): number {
    return this.#sum(({ overlay }) => overlay());
  }

  get #share(): number {
    const followed = this.#sum(({ overlay, claimed }) => Number(overlay() + claimed > 0));
    return Math.max(MIN_SHARE, Math.floor(BASE_CHANGES / Math.max(1, followed)));
  }

  #sum(of: (account: Account) => number): number {
    let sum = 0;
    for (const account of this.#accounts) sum += of(account);
    return sum;
  }
}
