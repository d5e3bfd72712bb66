import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { tempFolder } from '../support/folders.ts';
import { start } from '../support/processes.ts';
import { eventually } from '../support/wait.ts';

/** Every process of a demo names its temporary folder: in its arguments, its environment or both. */
function processesOf(folder) {
  const mentions = (pid, file) => {
    try {
      return readFileSync(`/proc/${pid}/${file}`, 'utf8').includes(folder);
    } catch {
      return false;
    }
  };
  return readdirSync('/proc').filter(
    (pid) => /^\d+$/.test(pid) && (mentions(pid, 'cmdline') || mentions(pid, 'environ')),
  );
}

export function startDemo(t, command, args, options = {}) {
  const TMPDIR = tempFolder('demo');
  const demo = start(command, args, { ...options, env: { ...options.env, TMPDIR } });
  t.after(() => demo.stop());
  const leavesNothing = () => eventually(() => assert.deepEqual([processesOf(TMPDIR), readdirSync(TMPDIR)], [[], []]));
  return { demo, leavesNothing, processes: () => processesOf(TMPDIR) };
}
