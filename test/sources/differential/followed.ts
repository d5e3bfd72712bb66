// Random writers change a followed table, while its pods reload, compact and crash. No key may show rows that it never
// had, or go back, and in the end every pod equals the table. SEEDS=N runs N seeds.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { TABLE } from '../../sidecar/planned-pods.ts';
import { range } from '../../sidecar/products.ts';
import { type FollowedSource, SEEDS, startFollowed, WRITERS } from './followed-table.ts';
import { Random } from './random.ts';

export const BY_COLUMN = { column: 'stamp', every: '100ms', overlap: '5s' };

export const ON_DISK = { storage: 'Disk', maxDisk: '64Mi' };

export function followedCases(name: string, source: FollowedSource, follow: object, cache = {}): void {
  for (const seed of SEEDS) {
    test(`${name}: pods that follow changes never go back, and end equal to the table (seed ${seed})`, async (t) => {
      const random = new Random(seed);
      const { fleet, history } = await startFollowed(t, source, follow, seed, { cache });
      let writing = true;
      const work = [
        ...range(WRITERS).map((n) => history.write(source, new Random(1000 * seed + n), () => writing)),
        history.watch(fleet, () => writing).catch((error) => fleet.explain(error)),
      ];
      const disturb = async () => {
        const compactions = `dimtable_loads_total{table="${TABLE}",kind="compact",result="done"}`;
        await fleet.until('a compaction', () => fleet.lead.client.metric(compactions));
        await Promise.all([fleet.reload(), fleet.add()]);
        await fleet.settled();
        const crashed = random.pick(fleet.followers);
        await crashed.kill();
        await crashed.start();
        await fleet.reload();
        await fleet.settled();
      };
      await Promise.all([...work, disturb()].map((each) => each.finally(() => (writing = false))));

      await history.arrivesIn(fleet);
      const reasons = fleet.events
        .filter(({ reason }) => reason === 'RollStarted')
        .map(({ message }) => /\((\w+)/.exec(message)[1]);
      assert.deepEqual(reasons, ['FirstLoad', 'Requested', 'Requested']);
      const scans = fleet.followers.flatMap(({ child }) => child.output.match(/.*"kind":"scan".*/g) ?? []);
      assert.deepEqual(scans, [], 'only the lead reads the source');
    });
  }
}
