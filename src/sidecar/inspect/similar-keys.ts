// Finds keys that a person would take for the same as another. dimtable compares keys exactly, so a job that spells a key
// in another way gets no row.

import { SLACK } from '../../base/bytes.ts';
import { viewOf } from '../../base/memory.ts';
import { entryEnd, lengthOf, SET_HEADER } from '../../snapshot/change-set.ts';
import { afterKey, afterNumber } from '../../snapshot/record.ts';
import type { RecordLayout } from '../../snapshot/record-layout.ts';
import type { TableData } from '../../snapshot/table-data.ts';
import type { RawKey } from '../../table/key.ts';
import type { Table } from '../../table/table.ts';

/** So many keys take a millisecond or two, even if they are not ASCII. */
const KEYS_PER_TURN = 2048;
const [BLANK, ZERO, CAPITAL_A, CAPITAL_Z] = Buffer.from(' 0AZ') as unknown as [number, number, number, number];

/** A key's text without its letter case, accents, blanks, invisible characters and leading zeros. */
export function folded(text: string): string {
  const plain = text.normalize('NFKD').replace(/[\p{M}\p{Cf}\s\0- ]/gu, '');
  return plain.toUpperCase().toLowerCase().replace(/^0+/, '');
}

export function hasTextKey({ key }: Table): boolean {
  return key.some(({ type }) => type.kind === 'STRING');
}

/** The usual other spellings of a key, for a source that can only be asked for exact ones. */
export function spellingsOf({ key }: Table, raw: readonly string[]): RawKey[] {
  const spellings = [
    (text: string) => text,
    (text: string) => text.toLowerCase(),
    (text: string) => text.toUpperCase(),
    (text: string) => text.slice(0, 1).toUpperCase() + text.slice(1).toLowerCase(),
    (text: string) => text.replace(/^0+/, ''),
    (text: string) => text.normalize('NFC'),
  ];
  return spellings.map((spell) => raw.map((part, i) => (key[i]?.type.kind === 'STRING' ? spell(part.trim()) : part)));
}

/**
 * Goes through all keys of a snapshot and its changes, those that a change has deleted too. It gives the text of each that
 * folds as this one does, and undefined whenever lookups should have a turn.
 */
export function* similarKeysIn(data: TableData, layout: RecordLayout, text: string): Generator<string | undefined> {
  const wanted = folded(text);
  let seen = 0;
  function* search(bytes: Uint8Array, end: (view: DataView, at: number) => number, slack = 0) {
    const view = viewOf(bytes);
    for (let at = 0; at < bytes.length - slack; at = end(view, at)) {
      const [from, to] = [afterNumber(view, at), afterKey(view, at)];
      const key = mayFoldTo(wanted, bytes, from, to) && Buffer.from(bytes.subarray(from, to)).toString();
      if (key !== false && folded(key) === wanted) yield key;
      if (++seen % KEYS_PER_TURN === 0) yield undefined;
    }
  }
  for (let sets = data.overlay?.unmerged(); sets?.length; sets = sets.subarray(lengthOf(sets))) {
    yield* search(sets.subarray(SET_HEADER, lengthOf(sets)), entryEnd);
  }
  for (const chunk of data.snapshot?.parts.slice(2) ?? [])
    yield* search(chunk, (view, at) => layout.end(view, at), SLACK);
}

/** Rules most keys out by their first ASCII bytes, and makes no string. */
function mayFoldTo(wanted: string, bytes: Uint8Array, from: number, to: number): boolean {
  let matched = 0;
  for (let at = from; at < to; at++) {
    const byte = bytes[at] as number;
    if (byte >= 0x80) return true;
    if (byte <= BLANK || (byte === ZERO && matched === 0)) continue;
    const lower = byte >= CAPITAL_A && byte <= CAPITAL_Z ? byte | 0x20 : byte;
    if (lower !== wanted.charCodeAt(matched++)) return false;
  }
  return matched === wanted.length;
}
