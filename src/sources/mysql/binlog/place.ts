import type { Gtid } from './gtids.ts';

/** A place in the binlog. */
export interface Place {
  /** Like `binlog.000012`. */
  file: string;
  offset: number;
}

/** A transaction in the log, as far as is needed to tell whether a query can see it. */
export interface Commit {
  /** Where its first event ends. */
  place: Place;
  /** On MySQL. */
  gtid?: Gtid;
  /** An XA transaction's rows are logged when it is prepared. A later transaction in the log commits them. */
  isPrepared?: boolean;
}

export function isBefore(a: Place, b: Place): boolean {
  return a.file === b.file ? a.offset < b.offset : numberOf(a) < numberOf(b);
}

export function textOf({ file, offset }: Place): string {
  return `${file}:${offset}`;
}

function numberOf({ file }: Place): number {
  return Number(file.slice(file.lastIndexOf('.') + 1));
}
