// When the user wants the old rows: changes are not followed then, and no lookup waits or asks the source.
import { formatInstant, type Millis } from '../../base/units.ts';
import type { Order } from '../../protocol/order.ts';
import { type Follow, followsLog } from '../../table/follow.ts';
import type { Table } from '../../table/table.ts';
import { againstForce, type Gate, type Holds, mayRoll } from '../gate.ts';
import { type Scene, type State, withTrack } from '../state.ts';

type Clock = Pick<Scene, 'holds' | 'gate' | 'now'>;
export type Freshness = Pick<Order, 'followsLog' | 'hold'>;

/** `duringWindows` passes the windows that a forced reload would, and nothing else that holds a roll. */
function followHolds(holds: Holds, follow: Follow | undefined): Holds {
  const suspended = holds.suspend || holds.calendars?.some(({ suspend }) => suspend);
  return follow?.duringWindows && !suspended ? againstForce(holds) : holds;
}

export function followGate({ holds, gate, now }: Clock, follow: Follow | undefined): Gate {
  const own = followHolds(holds, follow);
  return own === holds ? gate : mayRoll(own, 0, now);
}

/** The present or the next hold. It has its end too, so that lookups wait again after it while the operator is down. */
export function holdOf(clock: Clock, follow: Follow | undefined): Order['hold'] {
  const { go, until } = followGate(clock, follow);
  if (!go) return { from: 0, until };
  if (until === undefined) return undefined;
  return { from: until, until: mayRoll(followHolds(clock.holds, follow), 0, until).until };
}

/** What any pod of the table must know to wait for a commit, or to ask the source for a key that it lacks. */
export function freshnessOf(clock: Clock, { reload: { follow }, cache }: Table): Freshness {
  if (followsLog(follow)) return { followsLog: true, hold: holdOf(clock, follow) };
  return cache.onMiss === 'Absent' ? {} : { hold: holdOf(clock, follow) };
}

/** For a pod that has a part in several specs: it heeds the first hold of any. */
export function together(parts: Freshness[]): Freshness {
  const holds = parts.flatMap(({ hold }) => hold ?? []).sort((a, b) => a.from - b.from);
  return { followsLog: parts.some((part) => part.followsLog) || undefined, hold: holds[0] };
}

/** A window's start needs no order if the pod has been told of it. */
export function keptHold(told: Order['hold'], hold: Order['hold'], now: Millis): Order['hold'] {
  return told && hold?.from === 0 && told.from <= now && told.until === hold.until ? told : hold;
}

/** Admission reads no calendar, so the track tells it of their holds. */
export function noteHold(state: State): State {
  const hold = state.holds.calendars?.length ? freshnessOf(state, state.table).hold : undefined;
  const until = hold?.until === undefined ? undefined : formatInstant(hold.until);
  return withTrack(state, { hold: hold && { from: formatInstant(hold.from), until } });
}

export function notedHold({ hold }: State['track'], now: Millis): Freshness {
  const until = hold?.until === undefined ? undefined : Date.parse(hold.until);
  return hold && (until === undefined || now < until) ? { hold: { from: Date.parse(hold.from), until } } : {};
}
