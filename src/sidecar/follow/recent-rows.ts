import { MINUTE } from '../../base/units.ts';
import type { ServedData } from '../table/served-data.ts';

/** Long enough to see a mass delete that comes in many small commits, and short enough to follow a table's own growth. */
const SPAN_MINUTES = 60;

/**
 * How many rows a followed table had in service in its last hour of changes. The guard compares with these counts, since
 * the last scan may be days old. The time is that of the change sets, so it stands still once the guard has stopped them,
 * and a refusal does not run out.
 */
export class RecentRows {
  readonly #minutes = new Map<number, { most: number; least: number }>();
  /** The end of the scan that the changes lie on. */
  #loadedAt?: number;

  note({ meta, overlay, scanned = 0 }: ServedData): void {
    // A new scan has passed the guard, or the user has accepted it. An empty table has nothing left to lose.
    if (meta.loadedAt !== this.#loadedAt || scanned === 0) this.#minutes.clear();
    this.#loadedAt = meta.loadedAt;
    if (!overlay) return;
    const minute = Math.floor(overlay.position.asOf / MINUTE);
    const { most = scanned, least = scanned } = this.#minutes.get(minute) ?? {};
    this.#minutes.set(minute, { most: Math.max(most, scanned), least: Math.min(least, scanned) });
    for (const each of this.#minutes.keys()) if (Math.abs(minute - each) > SPAN_MINUTES) this.#minutes.delete(each);
  }

  /** The most and the fewest rows, those that are in service now included. New rows must pass the guard against both. */
  baselines(served: ServedData): [most: number, least: number] {
    this.note(served);
    const counts = [...this.#minutes.values()].flatMap(({ most, least }) => [most, least]);
    const { scanned = 0 } = served;
    return [Math.max(scanned, ...counts), Math.min(scanned, ...counts)];
  }
}
