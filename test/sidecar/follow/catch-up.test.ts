import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { connectionOf } from '../../sources/postgres/feeds.ts';
import { startPostgres } from '../../support/postgres.ts';
import { startPod } from '../test-pod.ts';
import { createPrices } from './prices.ts';

const server = await startPostgres({ log: false });
after(() => server.stop());

test("a pod that scanned for itself takes the lead's rows only when they have every commit that it saw", async (t) => {
  const prices = await createPrices(server);
  await prices.sql('ALTER TABLE @ ALTER stamp TYPE timestamptz(0)');
  const settings = { ...prices.column, overlap: '5s' };
  const specs = { prices: prices.spec({ follow: settings }) };
  const [lead, pod] = await Promise.all([startPod(t, specs), startPod(t, specs)]);
  const priceIn = async ({ client }) => (await client.lookup('prices', [1]))[0][0].price;
  const peers = [(await pod.peer()).fingerprint];
  await lead.run('prices', { roll: 1 }, { follow: { lead: { settings }, followers: peers }, allow: peers });

  await prices.set(2, 'id = 1');
  await lead.child.until('the first change', async () => (await priceIn(lead)) === 2);
  // Once the stamp's second is over, a change that gets the same stamp looks like no change.
  const secondIsOver = async () =>
    (await prices.sql("SELECT FROM @ WHERE stamp > now() - interval '2.5 s'")).length === 0;
  await lead.child.until('the second to be over', secondIsOver);
  await prices.sql('UPDATE @ SET price = 3 WHERE id = 1');
  await pod.run('prices', { roll: 1 });
  assert.equal(await priceIn(pod), 3);

  assert.equal((await pod.run('prices', { ...(await lead.copyOf('prices')), attempt: 2 })).state, 'done');
  assert.equal((await pod.report('prices')).serving.stream, (await lead.report('prices')).serving.stream);
  assert.equal(await priceIn(pod), 3);
});

test("a lead's scan that is ordered in the middle of a step gives no mix of two commits", async (t) => {
  const prices = await createPrices(server);
  const guard = { query: 'SELECT true FROM pg_advisory_xact_lock_shared(1)' };
  const lead = await startPod(t, { prices: prices.spec({ follow: prices.column, guard }) });
  await lead.run('prices', { roll: 1 }, { follow: { lead: { settings: prices.column } } });
  const holder = await connectionOf(t, server);
  await holder.query('SELECT pg_advisory_lock(1)');

  // The step leaves out the second key, whose price stays. The longer its guard waits, the later the next step comes.
  await prices.sql('UPDATE @ SET price = 3 - id, stamp = now() WHERE id <= 2');
  const waits = "SELECT FROM pg_locks WHERE NOT granted AND waitstart < now() - interval '0.5 s'";
  await lead.child.until('the guard to wait', async () => (await server.query(waits)).length > 0);
  await prices.set(3);
  await lead.order('prices', { task: { roll: 2 } });
  await holder.query('SELECT pg_advisory_unlock(1)');

  assert.equal((await lead.ended('prices')).state, 'done');
  assert.deepEqual(await lead.client.lookup('prices', [1, 2]), [[{ id: 1, price: 3 }], [{ id: 2, price: 3 }]]);
});
