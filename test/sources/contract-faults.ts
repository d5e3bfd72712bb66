import assert from 'node:assert/strict';
import { type TestContext, test } from 'node:test';
import { startProxy } from '../support/proxy.ts';
import type { Contract } from './contract.ts';
import type { SourceFixture } from './contract-fixture.ts';
import { holdsAll, type Served, Stage } from './contract-stage.ts';

/** Short, since a hang takes six times this to end. So whatever must succeed is tried until it does. */
const SHORT_TIMEOUT = { timeout: '2s' };

export function faultCases(contract: Contract): void {
  const { port, refusedLogins } = contract.fixture;
  if (contract.runs('missing table') && contract.has('types', 'tables')) {
    test('a missing table is an error, never a miss', async (t) => {
      const made = await contract.pairs([['a', '1']]);
      await made.stored.drop?.();
      for (const table of await Promise.all(contract.policies.map((policy) => contract.add(t, made, policy)))) {
        assert.equal((await table.request('rows?k=a')).status, 503, table.policy);
        assert.equal((await table.failure()).reason, 'SourceMismatch', table.policy);
      }
    });
  }
  if (contract.runs('logins') && refusedLogins) loginCases(contract, refusedLogins);
  if (contract.runs('lookup faults') && port) lookupFaults(contract, port);
  if (contract.runs('scan faults') && port && contract.has('ALL')) scanFaults(contract, port);
}

/** A sidecar loads one table at a time, and logs in to a server one at a time, so a test of a failure gets its own sidecar. */
function ownStage(t: TestContext, fixture: Pick<SourceFixture, 'secret' | 'preload'>): Stage {
  const stage = new Stage(fixture);
  t.after(() => stage.stop());
  return stage;
}

async function answers(table: Served, k: string, v: string): Promise<void> {
  assert.deepEqual(await table.until('an answer', () => table.lookup([k])), [[{ k, v }]], table.policy);
}

function loginCases(contract: Contract, refusedLogins: () => Promise<number>): void {
  test('a wrong password costs at most three refusals, is never shown, and is mended with no restart', async (t) => {
    const { secret = {}, preload } = contract.fixture;
    const stage = ownStage(t, { preload, secret: { ...secret, password: 'wr0ng-s3cret' } });
    const made = await contract.pairs([['a', '1']]);
    const before = await refusedLogins();
    const tables = await Promise.all(contract.policies.map((policy) => contract.add(t, made, policy, {}, stage)));
    const asking = tables.flatMap((table) => Array.from({ length: 20 }, (_, i) => table.request(`rows?k=${i}`)));
    const replies = await Promise.all(asking);
    assert.deepEqual(new Set(replies.map(({ status }) => status)), new Set([503]));
    for (const table of tables) assert.equal((await table.failure()).reason, 'LoginRefused', table.policy);
    const refused = (await refusedLogins()) - before;
    assert.ok(refused >= 1 && refused <= 3, `${refused} logins were refused`);

    const { serve } = tables[0];
    const shown = JSON.stringify([replies, await serve.status(), serve.child.output]);
    assert.ok(!shown.includes('wr0ng-s3cret') && !shown.includes(secret.username ?? 'wr0ng'), shown);
    await stage.setSecret(secret);
    for (const table of tables) await answers(table, 'a', '1');
  });
}

function lookupFaults(contract: Contract, port: number): void {
  test('after the server ends an idle connection, the next lookup succeeds', async (t) => {
    const proxy = await startProxy(port);
    t.after(() => proxy.close());
    const made = await contract.pairs([['a', '1']]);
    const policies = contract.policies.filter((policy) => !holdsAll(policy));
    const tables = await contract.serve(t, made, { port: proxy.port }, policies);
    for (const table of tables) await table.lookup(['b']);
    proxy.dropConnections();
    for (const table of tables) assert.deepEqual(await table.lookup(['a']), [[{ k: 'a', v: '1' }]], table.policy);
  });

  for (const fault of ['hang', 'cut'] as const) {
    test(`while connections ${fault === 'hang' ? 'hang' : 'are cut'}, lookups get 503, and then recover`, async (t) => {
      const proxy = await startProxy(port);
      t.after(() => proxy.close());
      const made = await contract.pairs([['a', '1']]);
      const declared = { port: proxy.port, source: SHORT_TIMEOUT };
      const tables = await contract.serve(t, made, declared, contract.policies, ownStage(t, contract.fixture));
      proxy[fault]();
      const failsWith503 = async (table: Served) => {
        const { status, text } = await table.request('rows?k=a');
        if (holdsAll(table.policy)) return assert.equal(text, '[{"k":"a","v":"1"}]');
        assert.deepEqual([status, JSON.parse(text).reason], [503, 'SourceUnavailable'], table.policy);
        assert.equal((await table.failure()).reason, 'SourceUnavailable');
      };
      await Promise.all(tables.map(failsWith503));
      proxy.heal();
      for (const table of tables) await answers(table, 'a', '1');
    });
  }
}

function scanFaults(contract: Contract, port: number): void {
  const rowsOf = (v: string) => Array.from({ length: 2000 }, (_, i) => [`k${i}`, v.repeat(200)]);
  const keys = rowsOf('').map(([k]) => k);
  const policy = contract.policies.findLast(holdsAll);
  for (const fault of ['hang', 'cut'] as const) {
    test(`a ${fault} in mid-scan fails the load, and no part of it is served`, async (t) => {
      const proxy = await startProxy(port);
      t.after(() => proxy.close());
      const made = await contract.pairs(rowsOf('1'));
      const declared = { port: proxy.port, source: SHORT_TIMEOUT };
      const [table] = await contract.serve(t, made, declared, [policy], ownStage(t, contract.fixture));
      const versions = async () => [...new Set((await table.lookup(keys)).map(([row]) => row?.v[0]))];
      await made.stored.replace(rowsOf('2'));
      proxy[fault](200_000);
      await table.until('the fault to fail a scan', async () => {
        assert.equal((await table.reload()).error?.reason, 'SourceUnavailable');
        return proxy.tripped > 0;
      });
      assert.deepEqual(await versions(), ['1']);
      proxy.heal();
      await table.until('a good load', async () => (await table.reload()).state === 'done');
      assert.deepEqual(await versions(), ['2']);
    });
  }
}
