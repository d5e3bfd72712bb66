// A table whose keys change in groups, for GroupProbe.java. A group's last key has a row only at an even version.
import { Hopeless, until } from '../../support/wait.ts';

export const GROUP_SIZE = 8;
export const GROUP_COLUMNS = { id: 'INT', version: 'INT', note: 'STRING' };

export function groupAt(group: number, version: number, noteLength = 100) {
  const ids = Array.from({ length: GROUP_SIZE }, (_, i) => `${group * GROUP_SIZE + i}`);
  const removed = version % 2 === 1 ? [ids.pop()] : [];
  return { rows: ids.map((id) => [id, `${version}`, `${id}/${version} `.padEnd(noteLength, 'x')]), removed };
}

/** Waits until the readers' progress passes the check. If a reader has failed, it fails at once with that cause. */
export function untilReaders(call, what: string, check) {
  const progress = () => call('progress', 't').catch(({ message }) => Promise.reject(new Hopeless(message)));
  return until(what, async () => check(await progress()));
}
