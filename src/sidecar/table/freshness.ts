import { MINUTE, type Millis } from '../../base/units.ts';
import type { Overlay } from '../../snapshot/overlay.ts';

/** How far another pod's clock may be ahead of ours. A later time comes from a clock that was wrong. */
const CLOCK_SKEW: Millis = MINUTE;

/** When a snapshot was last known to match its source. */
export class Freshness {
  /** The start of its scan. */
  readonly asOf: Millis;
  verifiedAt?: Millis;
  readonly #now: () => Millis;
  /** The later of the two on the monotonic clock, so that the age grows although the wall clock was set back. */
  #confirmed: Millis;
  /** The rows hold every commit before this time. Under a column it is earlier than `verifiedAt`. */
  #bound: Millis;
  #sourceTime?: Millis;
  #text?: string;
  /** If the rows drift: how far their stream has come, which says nothing of their age. */
  #stream?: Freshness;

  constructor(asOf: Millis, now: () => Millis) {
    this.asOf = asOf;
    this.#bound = asOf;
    this.#now = now;
    this.#confirmed = this.#monotonic(asOf);
  }

  /** The wall clock counts too, since the monotonic one stops while a laptop sleeps. */
  get age(): Millis {
    return Math.max(performance.now() - this.#confirmed, this.#now() - Math.max(this.asOf, this.verifiedAt ?? 0));
  }

  /** How far its stream of change sets is behind. */
  get lag(): Millis {
    return (this.#stream ?? this).age;
  }

  /** Dimtable-As-Of. The pods' clocks may be ahead of the source's, by which a client would read it. */
  get text(): string {
    this.#text ??= new Date(Math.min(this.#bound, this.#sourceTime ?? this.#bound)).toISOString();
    return this.#text;
  }

  /** Notes how far the change sets have come. `sourceTime` is the journal's. */
  follow({ stamp, position }: Pick<Overlay, 'stamp' | 'position'>, sourceTime: Millis | undefined): void {
    this.#sourceTime = sourceTime;
    this.#text = undefined;
    if (stamp.drifts) this.#stream ??= new Freshness(this.asOf, this.#now);
    (this.#stream ?? this).verify(position.asOf, stamp.overlap);
  }

  /** Notes that a probe or a change feed has confirmed the rows at this time. A column may lack its last `overlap`. */
  verify(at: Millis, overlap: Millis = 0): void {
    const future = this.#now() + CLOCK_SKEW;
    const known = this.verifiedAt ?? this.asOf;
    if (at > future || (at <= known && known <= future)) return;
    this.verifiedAt = at;
    this.#bound = Math.max(this.#bound > future ? 0 : this.#bound, at - overlap);
    this.#text = undefined;
    this.#confirmed = Math.max(this.#confirmed, this.#monotonic(at));
  }

  #monotonic(at: Millis): Millis {
    return performance.now() - Math.max(0, this.#now() - at);
  }
}
