// MySQL's names for transactions, and sets of them.
import { Cursor, damaged } from './bytes.ts';

export interface Gtid {
  /** A server's UUID without its dashes, and then the tag, if there is one. */
  origin: string;
  number: bigint;
}

type Range = [first: bigint, last: bigint];

export class GtidSet {
  /** Each origin's ranges are in order, with gaps between them. */
  readonly #ranges = new Map<string, Range[]>();

  /** From the server's text, like `uuid:1-5:8:tag:1-2,uuid:1`. */
  static parse(text: string): GtidSet {
    const set = new GtidSet();
    for (const part of text.toLowerCase().split(',')) {
      const [uuid = '', ...items] = part.trim().split(':');
      let tag = '';
      for (const item of items) {
        const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(item) ?? [];
        if (first && last) set.#add(uuid.replaceAll('-', '') + tag, [BigInt(first), BigInt(last)]);
        else tag = item;
      }
    }
    return set;
  }

  add({ origin, number }: Gtid): void {
    this.#add(origin, [number, number]);
  }

  has({ origin, number }: Gtid): boolean {
    return this.#has(origin, [number, number]);
  }

  covers(other: GtidSet): boolean {
    return [...other.#ranges].every(([origin, ranges]) => ranges.every((range) => this.#has(origin, range)));
  }

  copy(): GtidSet {
    const copy = new GtidSet();
    for (const [origin, ranges] of this.#ranges) copy.#ranges.set(origin, [...ranges]);
    return copy;
  }

  #has(origin: string, [first, last]: Range): boolean {
    const ranges = this.#ranges.get(origin) ?? [];
    const range = ranges[firstEndingFrom(ranges, last)];
    return range !== undefined && range[0] <= first;
  }

  #add(origin: string, [first, last]: Range): void {
    const ranges = this.#ranges.get(origin) ?? [];
    const start = firstEndingFrom(ranges, first - 1n);
    let end = start;
    for (let next = ranges[end]; next && next[0] <= last + 1n; next = ranges[++end]) {
      if (next[0] < first) first = next[0];
      if (next[1] > last) last = next[1];
    }
    ranges.splice(start, end - start, [first, last]);
    this.#ranges.set(origin, ranges);
  }
}

/** A search by halves, since a set can have thousands of gaps. */
function firstEndingFrom(ranges: Range[], number: bigint): number {
  let low = 0;
  for (let high = ranges.length; low < high; ) {
    const middle = (low + high) >> 1;
    if ((ranges[middle] as Range)[1] < number) low = middle + 1;
    else high = middle;
  }
  return low;
}

export function readGtid(body: Buffer): Gtid {
  const cursor = new Cursor(body);
  cursor.skip(1);
  return { origin: cursor.take(16).toString('hex'), number: cursor.take(8).readBigUInt64LE() };
}

/** From MySQL 8.3 on. The event has a version, a size and a count, and then fields, each after its number. */
export function readTaggedGtid(body: Buffer): Gtid {
  const cursor = new Cursor(body);
  const next = (): bigint => variableInteger(cursor);
  const field = <T>(number: bigint, read: () => T): T => {
    if (next() !== number) throw damaged();
    return read();
  };
  for (let skipped = 0; skipped < 3; skipped++) next();
  field(0n, next);
  const uuid = field(1n, () => Buffer.from(Array.from({ length: 16 }, () => Number(next()))));
  // The lowest bit is a sign.
  const number = field(2n, next) >> 1n;
  const tag = field(3n, () => cursor.take(Number(next())));
  return { origin: uuid.toString('hex') + tag.toString().toLowerCase(), number };
}

/** The first byte ends in as many ones as there are further bytes. */
function variableInteger(cursor: Cursor): bigint {
  const first = cursor.uint(1);
  let further = 0;
  while ((first >> further) & 1) further++;
  const rest = cursor.take(further).reduceRight((sum, byte) => (sum << 8n) | BigInt(byte), 0n);
  return further === 8 ? rest : ((rest << 8n) | BigInt(first)) >> BigInt(further + 1);
}
