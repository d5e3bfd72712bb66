// What the guard compares a followed table's changes with, and the scans that follow them.
import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { after, describe, test } from 'node:test';
import { startPostgres } from '../../support/postgres.ts';
import { PlannedPods, TABLE } from '../planned-pods.ts';
import { startPod } from '../test-pod.ts';
import { createPrices } from './prices.ts';

const server = await startPostgres({ settings: { wal_level: 'logical' } });
after(() => server.stop());

/** Each SIGUSR2 puts the sidecar's clock two hours ahead. */
const CLOCK = "let ahead=0;const{now}=Date;Date.now=()=>now()+ahead;process.on('SIGUSR2',()=>ahead+=72e5)";

/** A lead of 100 rows, which scans only when its test says so. No order of it has a baseline. */
async function lead(t, guard = {}) {
  const prices = await createPrices(server);
  const env = { NODE_OPTIONS: `--import="data:text/javascript,${CLOCK}"` };
  const pod = await startPod(t, { a: prices.spec({ guard }) }, env);
  const rows = async () => (await pod.client.describe('a')).rows;
  const resize = (size: number) =>
    prices.sql(`DELETE FROM @ WHERE id > ${size};
      INSERT INTO @ SELECT i, 1 FROM generate_series(1, ${size}) i ON CONFLICT DO NOTHING`);
  let roll = 0;
  const scan = (more = {}) =>
    pod.run('a', { roll: ++roll, expiresAt: 8e15, ...more }, { follow: { lead: { settings: prices.publication } } });
  const asOf = async () => Date.parse((await pod.client.describe('a')).verifiedAt);
  await scan();
  return {
    scan,
    async arrives(size: number) {
      await resize(size);
      await pod.child.until(`${size} rows`, async () => (await rows()) === size);
    },
    /** The change is refused, and so is the scan that follows. Gives that scan's message. */
    async refuses(change: number | string) {
      const before = await rows();
      await (typeof change === 'number' ? resize(change) : prices.sql(change));
      await pod.child.until('the refusal', async () => (await pod.report('a')).follow.state === 'needsScan');
      const { error } = await scan();
      assert.deepEqual([error?.reason, await rows()], ['GuardRefused', before]);
      return error.message;
    },
    async passHours() {
      const before = await pod.child.until('a heartbeat', asOf);
      process.kill(pod.child.pid, 'SIGUSR2');
      await pod.child.until('a later heartbeat', async () => (await asOf()) > before + 7_000_000);
    },
  };
}

describe('the guard of a followed table', { concurrency: 3 }, () => {
  test('refuses a mass delete of rows that came after the last scan, until it is accepted', async (t) => {
    const { arrives, refuses, scan } = await lead(t, { maxShrinkPercent: 20 });
    await arrives(2000);
    assert.match(await refuses(100), /100 rows, 95% fewer than 2000/);
    assert.equal((await scan({ accept: true })).state, 'done');
    await arrives(90);
  });

  test('refuses a mass delete that comes in small commits, and not the same over hours', async (t) => {
    const { arrives, refuses, passHours } = await lead(t, { maxShrinkPercent: 20 });
    await arrives(85);
    await passHours();
    for (const size of [78, 71]) await arrives(size);
    assert.match(await refuses(64), /64 rows, 25% fewer than 85/);
  });

  test('lets a table grow over hours, and refuses the same growth at once', async (t) => {
    const { arrives, refuses, passHours } = await lead(t, { maxGrowthPercent: 50 });
    await arrives(140);
    await passHours();
    await arrives(200);
    assert.match(await refuses(280), /280 rows, 100% more than 140/);
  });

  test('lets deletes empty a small table, but no truncate', async (t) => {
    const { arrives, refuses } = await lead(t);
    await arrives(0);
    await arrives(1);
    assert.match(await refuses('TRUNCATE @'), /empty, after one of 1 rows/);
  });

  test('does not let deletes empty a larger table, although they come in steps', async (t) => {
    const { arrives, refuses } = await lead(t);
    for (const size of [101, 50]) await arrives(size);
    assert.match(await refuses(0), /empty, after one of 101 rows/);
  });

  test('passes a later scan of a table that deletes have emptied, also by a pod that has lost its rows', async (t) => {
    const prices = await createPrices(server);
    const fleet = new PlannedPods(prices.spec({ follow: prices.publication }));
    t.after(() => fleet.stop());
    await fleet.add();
    await fleet.settled();
    await prices.sql('DELETE FROM @');
    await fleet.status('no rows', ({ rows }) => rows === 0);
    const [pod] = fleet.pods;
    await pod.kill();
    rmSync(pod.env.DIMTABLE_DATA_DIR, { recursive: true });
    await pod.start();
    await fleet.until('its scan', () => prices.areIn([pod.client]));
    await fleet.settled();
    await fleet.reload();
    assert.equal((await fleet.settled()).Ready.status, 'True');
    assert.equal((await pod.report(TABLE)).task.state, 'done');
  });
});
