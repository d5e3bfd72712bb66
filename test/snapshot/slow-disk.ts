// Stands in for a rows file, so that a test can choose whether its reads may block.
import { blocking } from '../../src/snapshot/blocking.ts';

const WOULD_BLOCK = new Error('the read would block');
const fill = blocking.fill.bind(blocking);
blocking.fill = (window) => {
  try {
    return fill(window);
  } catch (error) {
    if (error === WOULD_BLOCK) return false;
    throw error;
  }
};

/** From now on every read of this file has to wait for a later turn. */
export function slowDown(file): void {
  const block = () => {
    throw WOULD_BLOCK;
  };
  Object.assign(file, { readSync: block, glance: block });
}

/** The same snapshot behind the interface of a file. */
export function asIfOnDisk({ header, parts }, { slow = false } = {}) {
  const copy = (part, at, into) => into.set(parts[part].subarray(at, at + into.length));
  const file = {
    readSync: copy,
    glance: copy,
    read: async (...request) => copy(...request),
    hold: () => () => {},
    close() {},
  };
  if (slow) slowDown(file);
  return { header, file };
}
