import assert from 'node:assert/strict';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { test } from 'node:test';
import { FeedLost } from '../../../src/sources/feed.ts';
import { startPostgres } from '../../support/postgres.ts';
import { until } from '../../support/wait.ts';
import { createTables, feedsOf, slotsOf } from './feeds.ts';

test('updates of 1,500,000 rows lose only their own table, even beside tables with a short timeout', async (t) => {
  const server = await startPostgres({ log: false, settings: { wal_level: 'logical', max_wal_size: '4GB' } });
  const [name, other] = await createTables(server, 2);
  await server.query(`INSERT INTO ${name} SELECT generate_series(1, 1500000); CREATE TABLE unpublished (id int)`);
  const { feedOf } = feedsOf(t, server);
  t.after(() => server.stop());
  const [huge, sound] = [feedOf(name, { timeout: '200ms' }), feedOf(other, { timeout: '200ms' })];
  for (const table of [huge, sound]) await until('the feed', () => table.open());
  const slots = await until('one slot', async () => [await slotsOf(server)].find(({ length }) => length === 1));
  const outcomeOf = (table) =>
    until('an outcome', () => table.ids().catch((error) => (error instanceof FeedLost ? error : undefined)));
  const delay = monitorEventLoopDelay();
  delay.enable();

  for (const id of [1, 2]) {
    await server.query(`UPDATE ${name} SET note = '${id}'; INSERT INTO ${other} VALUES (${id})`);
    const began = performance.now();
    assert.deepEqual(await outcomeOf(sound), [id]);
    t.diagnostic(`the other table waited ${Math.round(performance.now() - began)} ms`);
    assert.match(String(await outcomeOf(huge)), /more than 200,000 keys/);
    await until('the feed', () => huge.open());
  }
  // The server sends nothing while it reads this.
  await server.query(`INSERT INTO unpublished SELECT generate_series(1, 5000000); INSERT INTO ${other} VALUES (3)`);
  assert.deepEqual([await outcomeOf(sound), await outcomeOf(huge), await slotsOf(server)], [[3], [], slots]);
  t.diagnostic(`the event loop's longest delay was ${Math.round(delay.max / 1e6)} ms`);
});
