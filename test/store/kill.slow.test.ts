// The real sidecar, killed at every write. test/migrations/files.real.test.ts does the same to a conversion.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { startPod } from '../sidecar/test-pod.ts';
import { manifestOf, strayFiles } from './files.ts';
import { IDS, table, Upstream } from './upstream.ts';

const NODE_OPTIONS = `--import=${import.meta.resolve('./stop-at-write.ts')}`;

/** The number of the version that the pod serves. Its rows must all be of that one, and its id too. */
async function servedBy(pod, upstream: Upstream): Promise<number> {
  const numbers = (await pod.client.lookup('a', IDS)).map(([{ n }]) => n);
  assert.deepEqual(
    numbers,
    IDS.map(() => numbers[0]),
  );
  assert.equal((await pod.report('a')).serving.version, upstream.ids[numbers[0]]);
  return numbers[0];
}

/**
 * Runs `act` again and again on a pod that follows, and kills the pod at its first write, its second, and so on. `act`
 * gives a check of whether the pod has got to the end. Gives the files of those writes.
 */
async function killAtEveryWrite(t, act, { env = {}, afterRestart = async (..._) => {} } = {}): Promise<string[]> {
  const upstream = await new Upstream().start(t);
  const pod = await startPod(t, { a: table.spec }, { NODE_OPTIONS, STOP_AT: '1', ...env });
  const stop = () => /stopped at .*\/a\/(\w+)/.exec(pod.child.stderr)?.[1];
  const settled = async () => (await servedBy(pod, upstream)) === upstream.newest && strayFiles(pod, 'a').length === 0;
  for (const stops = []; ; ) {
    upstream.silent = false;
    const copy = upstream.scan();
    upstream.change();
    assert.equal((await pod.run('a', { ...copy, history: 1 }, { follow: { upstream: upstream.peer } })).state, 'done');
    await pod.child.until('the old files to go', settled);
    const before = upstream.newest;
    pod.child.signal('SIGUSR2');
    await pod.child.waitForOutput(/counting/);
    const ended = await act(pod, upstream);
    await pod.child.until(
      'a stop, or the end',
      async () => (stop() && !env.STOP_LIES) || ((await ended()) && settled()),
    );
    if (!stop()) return stops;
    stops.push(stop());
    const served = await pod.child.until('a whole version', () => servedBy(pod, upstream));
    upstream.silent = true;
    await pod.kill();
    pod.env.STOP_AT = String(stops.length + 1);
    await pod.start();
    const back = await servedBy(pod, upstream);
    assert.ok(back >= served, `it served version ${served}, and came back with ${back}`);
    await afterRestart(pod, upstream, back > before && upstream.ids[before]);
  }
}

async function change(_, upstream: Upstream) {
  upstream.change();
  return () => true;
}

describe('a sidecar that is killed at any write comes back with a whole version, and no older one', {
  concurrency: 2,
}, () => {
  test('in a swap, with the version that it replaced in its history', async (t) => {
    const swap = async (pod, upstream: Upstream) => {
      const copy = upstream.scan();
      upstream.change();
      await pod.order('a', { task: { ...copy, history: 1 } });
      return async () => (await pod.report('a')).task.state === 'done';
    };
    const afterRestart = async (pod, _, replaced) => {
      if (replaced) assert.equal((await pod.report('a')).history[0].id, replaced);
    };
    const stops = await killAtEveryWrite(t, swap, { afterRestart });
    assert.deepEqual(new Set(stops), new Set(['rows', 'log', 'manifest']));
  });

  test('in a compaction', async (t) => {
    const compact = async (pod, upstream: Upstream) => {
      const { rows } = manifestOf(pod, 'a').current;
      upstream.change({ large: true });
      // Any order makes the sidecar look at once whether a compaction is due.
      return async () => (await pod.order('a', {})) && manifestOf(pod, 'a').current.rows !== rows;
    };
    assert.deepEqual(new Set(await killAtEveryWrite(t, compact)), new Set(['rows', 'log', 'manifest']));
  });

  test('in a change set', async (t) => {
    assert.deepEqual(await killAtEveryWrite(t, change), ['log']);
  });

  test('and this check fails for a sidecar that serves a change before it is on disk', async (t) => {
    const killing = killAtEveryWrite(t, change, { env: { STOP_LIES: 'true' } });
    await assert.rejects(killing, /it served version 2, and came back with 1/);
  });
});
