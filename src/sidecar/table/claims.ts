import { setTimeout as sleep } from 'node:timers/promises';
import { asProblem, Problem } from '../../base/problem.ts';
import type { Millis } from '../../base/units.ts';
import type { Shares } from '../../snapshot/snapshot.ts';

/** A job's subtasks open at about the same time. Those within this long share the first scan. */
const GATHER_TIME: Millis = 300;

/** What a pod with no claim copies. That gives it the rows' id and stream, and asks nothing of the source. */
export const NO_SHARES: Shares = { of: 1, held: [] };

interface Claim {
  share: number;
  of: number;
  at: Millis;
  resolve(): void;
  reject(error: unknown): void;
}

export interface ShareHolder {
  now(): Millis;
  /** The shares in service. */
  held(): Shares | undefined;
  /** Claims have gathered, and no load that has begun will bring their shares. */
  wantsLoad(): void;
}

export function covers(held: Shares | undefined, wanted: Shares | undefined): boolean {
  if (!wanted?.held.length) return true;
  return held?.of === wanted.of && new Set([...held.held, ...wanted.held]).size === held.held.length;
}

/** The shares of a partitioned table that a pod should hold. */
export class Claims {
  /** The shares that every later load brings. A claim that failed is not among them: it would fail each roll. */
  standing?: Shares;
  readonly #table: string;
  readonly #holder: ShareHolder;
  /** The claims that have no answer yet, the newest last. */
  #waiting: Claim[] = [];
  #gathering = false;
  #loading = false;

  constructor(table: string, holder: ShareHolder) {
    this.#table = table;
    this.#holder = holder;
  }

  /** When the newest claim that has no answer came. */
  get claimedAt(): Millis | undefined {
    return this.#waiting.at(-1)?.at;
  }

  /** Whether claims wait for a load to begin. */
  get needLoad(): boolean {
    return this.#waiting.length > 0 && !this.#gathering && !this.#loading;
  }

  claim(share: number, of: number): Promise<void> {
    const replaces = this.#waiting.some((claim) => claim.of !== of);
    if (!replaces && covers(this.#holder.held(), { of, held: [share] })) return Promise.resolve();
    return new Promise((resolve, reject) => {
      if (this.#waiting.push({ share, of, at: this.#holder.now(), resolve, reject }) === 1) void this.#gather();
      else this.#settle();
    });
  }

  /**
   * Runs a load of the standing shares and of those that are claimed, and answers the claims. If it is stopped, or its copy
   * fails, they wait for the next load.
   */
  async load<T>(run: (shares: Shares | undefined) => Promise<T>, signal: AbortSignal): Promise<T> {
    const claims = [...this.#waiting];
    const wanted = this.#with(claims);
    this.#loading = true;
    try {
      const outcome = await run(wanted);
      if (covers(this.#holder.held(), wanted)) {
        this.standing = wanted;
        this.#answer(claims);
      }
      return outcome;
    } catch (error) {
      if (!signal.aborted && asProblem(error).reason !== 'CopyFailed') this.#answer(claims, () => error);
      throw error;
    } finally {
      this.#loading = false;
      this.#settle();
    }
  }

  close(): void {
    this.#answer(this.#waiting, () => new Problem('NotLoaded', 'the table is no longer served', this.#table));
  }

  async #gather(): Promise<void> {
    this.#gathering = true;
    await sleep(GATHER_TIME);
    this.#gathering = false;
    this.#settle();
  }

  /** Answers the claims that need no load: those that the newest has replaced, and those whose shares are in service. */
  #settle(): void {
    const of = this.#waiting.at(-1)?.of;
    if (this.#loading || of === undefined) return;
    const replaced = (claim: Claim): Problem => {
      const cause = `the claim of a share of ${claim.of} was replaced by a claim of a share of ${of}`;
      return new Problem('BadRequest', `${cause}. A pod's clients must agree on the number`, this.#table);
    };
    this.#answer(
      this.#waiting.filter((claim) => claim.of !== of),
      replaced,
    );
    this.#answer(this.#waiting.filter(({ share }) => covers(this.#holder.held(), { of, held: [share] })));
    if (this.needLoad) this.#holder.wantsLoad();
  }

  #answer(claims: Claim[], errorFor?: (claim: Claim) => unknown): void {
    const answered = new Set(claims);
    this.#waiting = this.#waiting.filter((claim) => !answered.has(claim));
    for (const claim of claims) {
      if (errorFor) claim.reject(errorFor(claim));
      else claim.resolve();
    }
  }

  #with(claims: Claim[]): Shares | undefined {
    const of = claims[0]?.of;
    if (of === undefined) return this.standing;
    const kept = this.standing?.of === of ? this.standing.held : [];
    return { of, held: [...new Set([...kept, ...claims.map(({ share }) => share)])].sort((a, b) => a - b) };
  }
}
