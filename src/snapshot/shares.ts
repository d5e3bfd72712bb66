import { shareOf } from '../table/key.ts';
import { afterNumber, numberAt } from './record.ts';
import type { Shares } from './snapshot.ts';

/** Tells which keys are in some shares. With none given, all are. */
export class HeldKeys {
  readonly all: boolean;
  readonly #of: number;
  readonly #held: Set<number>;

  constructor(shares: Shares | undefined) {
    this.all = shares === undefined;
    this.#of = shares?.of ?? 1;
    this.#held = new Set(shares?.held);
  }

  has(keyText: string | Uint8Array): boolean {
    return this.all || this.#held.has(shareOf(keyText, this.#of));
  }

  /** The same for the key of a record, or of a change set's entry. */
  hasRecord(view: DataView, at: number): boolean {
    return (
      this.all || this.has(new Uint8Array(view.buffer, view.byteOffset + afterNumber(view, at), numberAt(view, at)))
    );
  }
}
