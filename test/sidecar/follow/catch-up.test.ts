import assert from 'node:assert/strict';
import { after, test } from 'node:test';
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
