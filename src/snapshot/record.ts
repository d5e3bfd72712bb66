// A record is one row without its column names:
//
//   number(key's length)  key's text  number(length of the values as JSON)  field…
//
// A field is number(kind << 1 | quoted), then for a kind of TEXT + n, n bytes of JSON without their quotes.
// A number is one byte, or LONG and four more.

import { sameBytes } from './hash.ts';

export const LONG = 255;
/** The most bytes that a number takes. */
export const NUMBER_BYTES = 5;
/** The field's text is the key's, so it is not stored again. */
export const AS_KEY = 0;
export const NULL = 1;
export const TEXT = 2;

export function numberAt(view: DataView, at: number): number {
  const first = view.getUint8(at);
  return first === LONG ? view.getInt32(at + 1, true) : first;
}

export function afterNumber(view: DataView, at: number): number {
  return at + (view.getUint8(at) === LONG ? 5 : 1);
}

/** Where the key of a record, or of a change set's entry, ends. */
export function afterKey(view: DataView, at: number): number {
  return afterNumber(view, at) + numberAt(view, at);
}

export function putNumber(view: DataView, at: number, value: number): number {
  view.setUint8(at, Math.min(value, LONG));
  if (value < LONG) return at + 1;
  view.setInt32(at + 1, value, true);
  return at + 5;
}

export function hasKey(view: DataView, at: number, key: DataView, keyAt: number, length: number): boolean {
  return numberAt(view, at) === length && sameBytes(view, afterNumber(view, at), key, keyAt, length);
}
