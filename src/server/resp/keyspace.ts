import { Bytes } from '../../base/bytes.ts';
import { Problem, quote } from '../../base/problem.ts';
import type { Cache } from '../../cache/cache.ts';
import { sameBytes } from '../../snapshot/hash.ts';
import type { Table } from '../../table/table.ts';
import type { Catalog, ServedTable } from '../catalog.ts';
import type { Input } from '../connection/input.ts';
import { cacheOf, servedTable } from '../connection/look-up.ts';

/**
 * Says which table a Redis key belongs to. On the shared port a key starts with `NAME:`. On a table's own port it has
 * no prefix, or the one that it has in a Redis source. The last prefix is kept as bytes, so a run of keys needs no string.
 */
export class Keyspace {
  readonly #catalog: Catalog;
  readonly #own: string | undefined;
  readonly #prefix = new Bytes(64);
  #prefixText: string | undefined;
  #name = '';
  #served: ServedTable | undefined;

  constructor(catalog: Catalog, own: string | undefined) {
    this.#catalog = catalog;
    this.#own = own;
  }

  /** The length of the prefix of the key that was last given to `cacheFor`. */
  get prefixLength(): number {
    return this.#prefix.length;
  }

  /** The port's own table, where its source is Redis. */
  redisTable(): Table | undefined {
    const table = this.#own === undefined ? undefined : this.#catalog.get(this.#own)?.table;
    return table?.traits.redisLayout && table;
  }

  ownCache(): Cache {
    return this.#cacheOf(this.#own as string);
  }

  /** The table whose cache was last given. */
  get served(): ServedTable {
    return this.#served as ServedTable;
  }

  cacheFor(input: Input, start: number, end: number): Cache {
    if (this.#own !== undefined) this.#use(this.#own, this.redisTable()?.traits.redisLayout?.keyPrefix ?? '');
    else if (this.#prefixText === undefined || !this.hasPrefix(input, start, end)) {
      const colon = input.bytes.subarray(start, Math.min(end, start + 256)).indexOf(':');
      if (colon < 0) throw outside(input, start, end, "does not start with a table's name and a colon");
      const name = input.bytes.toString('utf8', start, start + colon);
      this.#use(name, `${name}:`);
    }
    const cache = this.#cacheOf(this.#name);
    if (this.hasPrefix(input, start, end)) return cache;
    throw outside(input, start, end, `does not start with the keyPrefix of ${this.#name}`);
  }

  hasPrefix({ view }: Input, start: number, end: number): boolean {
    const prefix = this.#prefix;
    return end - start >= prefix.length && sameBytes(view, start, prefix.view, 0, prefix.length);
  }

  #cacheOf(name: string): Cache {
    this.#served = servedTable(this.#catalog, name);
    return cacheOf(this.#served);
  }

  #use(name: string, prefix: string): void {
    this.#name = name;
    if (prefix === this.#prefixText) return;
    this.#prefixText = prefix;
    this.#prefix.clear();
    this.#prefix.text(prefix);
  }
}

function outside({ bytes }: Input, start: number, end: number, why: string): Problem {
  return new Problem('BadKey', `the key ${quote(bytes.toString('utf8', start, Math.min(end, start + 512)))} ${why}`);
}
