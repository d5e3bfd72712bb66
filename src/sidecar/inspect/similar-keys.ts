// Finds keys that a person would take for the same as another. dimtable compares keys exactly, so a job that spells a key
// in another way gets no row.

import { viewOf } from '../../base/memory.ts';
import { entryEnd, lengthOf, SET_HEADER } from '../../snapshot/change-set.ts';
import { eachRecord } from '../../snapshot/each-record.ts';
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
export async function* similarKeysIn(
  data: TableData,
  layout: RecordLayout,
  text: string,
): AsyncGenerator<string | undefined> {
  const wanted = folded(text);
  const similar: string[] = [];
  const note = (view: DataView, at: number): void => {
    const [from, to] = [afterNumber(view, at), afterKey(view, at)];
    const key =
      mayFoldTo(wanted, view, from, to) && Buffer.from(view.buffer, view.byteOffset + from, to - from).toString();
    if (key !== false && folded(key) === wanted) similar.push(key);
  };
  let seen = 0;
  for (let sets = data.overlay?.unmerged(); sets?.length; sets = sets.subarray(lengthOf(sets))) {
    const view = viewOf(sets.subarray(0, lengthOf(sets)));
    for (let entry = SET_HEADER; entry < view.byteLength; entry = entryEnd(view, entry)) {
      note(view, entry);
      if (++seen % KEYS_PER_TURN === 0) yield* [...similar.splice(0), undefined];
    }
  }
  if (data.snapshot)
    for await (const _ of eachRecord(data.snapshot, layout, note)) yield* [...similar.splice(0), undefined];
  yield* similar;
}

/** Rules most keys out by their first ASCII bytes, and makes no string. */
function mayFoldTo(wanted: string, view: DataView, from: number, to: number): boolean {
  let matched = 0;
  for (let at = from; at < to; at++) {
    const byte = view.getUint8(at);
    if (byte >= 0x80) return true;
    if (byte <= BLANK || (byte === ZERO && matched === 0)) continue;
    const lower = byte >= CAPITAL_A && byte <= CAPITAL_Z ? byte | 0x20 : byte;
    if (lower !== wanted.charCodeAt(matched++)) return false;
  }
  return matched === wanted.length;
}
