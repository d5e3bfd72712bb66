// What a roll did to the rows, for the Event at its end.
import { digestOf } from '../protocol/snapshot-id.ts';
import type { Roll } from '../table/track.ts';
import { fullHolders } from './standing.ts';
import type { State } from './state.ts';

/** The version in service. A pod is asked first, since a followed table's status moves in coarse steps. */
export function replacedVersion(state: State): Roll['replaces'] {
  const { serving } = fullHolders(state)[0] ?? {};
  const rows = serving?.scanned ?? state.baseline;
  return rows === undefined ? undefined : { snapshot: serving?.version ?? state.track.accepted?.snapshot, rows };
}

/** The end of the Event's message. It is empty if the roll has loaded no rows, as under None and LRU. */
export function rowsChange({ track: { accepted } }: State, { id, replaces }: Roll): string {
  if (accepted?.roll !== id || !accepted.scannedAt) return '';
  const { snapshot, rows = 0 } = accepted;
  const size = `${rows.toLocaleString('en-US')} ${rows === 1 ? 'row' : 'rows'}`;
  const loaded = snapshot ? `: version ${snapshot} has ${size}` : `: all shares have ${size}`;
  if (!replaces) return loaded;
  const more = rows - replaces.rows;
  if (more !== 0)
    return `${loaded}, ${Math.abs(more).toLocaleString('en-US')} ${more > 0 ? 'more' : 'fewer'} than before`;
  if (!snapshot || !replaces.snapshot) return `${loaded}, as many as before`;
  const same = digestOf(snapshot) === digestOf(replaces.snapshot);
  return `${loaded}, ${same ? 'the same as before' : 'as many as before, with changes'}`;
}
