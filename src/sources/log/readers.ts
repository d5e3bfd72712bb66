import { destinationOf } from '../../table/destination.ts';
import type { SourceOptions } from '../source.ts';

/** The readers of one kind of log. A process has one for each destination and login, which all the tables there share. */
export class Readers<Reader> {
  readonly #byGate = new WeakMap<object, Map<string, Reader>>();
  readonly #make: () => Reader;

  /** A reader that has no table must hold nothing at the server. */
  constructor(make: () => Reader) {
    this.#make = make;
  }

  of({ table, gate = table }: SourceOptions): Reader {
    const readers = this.#byGate.get(gate) ?? new Map<string, Reader>();
    const reader = readers.get(destinationOf(table)) ?? this.#make();
    this.#byGate.set(gate, readers.set(destinationOf(table), reader));
    return reader;
  }
}
