// PgBouncer in transaction mode, before a hot standby.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import pg from 'pg';
import { startPostgres } from '../../support/postgres.ts';
import { until } from '../../support/wait.ts';
import { sourceContract } from '../contract.ts';
import { clientOf, scanned, tableOf } from '../tables.ts';
import { postgresFixture } from './fixture.ts';
import { startPgBouncer } from './pgbouncer.ts';

const primary = await startPostgres({ settings: { extra_float_digits: '0', datestyle: 'SQL, DMY' } });
// A standby refuses every query at this level.
await primary.query(`ALTER ROLE ${primary.username} SET default_transaction_isolation = serializable;
  CREATE TABLE sums AS SELECT 1 AS id, 0.1::float8 + 0.2 AS v;
  CREATE VIEW texts AS SELECT id, v, concat(v, ' ', date '2026-03-04') AS shown FROM sums;
  CREATE VIEW slow AS SELECT 1 AS id FROM pg_sleep(600)`);
const standby = await primary.startStandby();
await primary.waitForStandbys();
const bouncer = await startPgBouncer(standby);
after(async () => {
  await bouncer.stop();
  await Promise.all([primary.stop(), standby.stop()]);
});
const secret = { username: primary.username, password: primary.password };

const fixture = postgresFixture(primary, 'postgres', { port: bouncer.port, lookups: (name) => standby.lookups(name) });
// A session's settings decide how values are written, and PgBouncer has its own way to refuse a login.
sourceContract(
  'a hot standby behind PgBouncer',
  { ...fixture, refusedLogins: bouncer.refusedLogins },
  { parts: ['types', 'missing table', 'logins'] },
);

function open(t, { endpoint }, name: string, columns: Record<string, string>, source = {}) {
  const table = tableOf({ postgres: { ...primary.source(name), endpoint }, ...source }, columns, {
    secret,
    spec: { cache: { policy: 'ALL' } },
  });
  const client = clientOf(t, table, { secret });
  return { client, scan: (signal?: AbortSignal) => scanned(table, client, signal) };
}

for (const [name, front] of Object.entries({ 'a standby': standby, PgBouncer: bouncer })) {
  test(`${name} gives every digit, to lookups, scans and guards, on every connection`, async (t) => {
    const { client, scan } = open(t, front, 'sums', { id: 'INT', v: 'DOUBLE' });
    const rows = [['1', '0.30000000000000004']];
    const answers = await Promise.all(Array.from({ length: 40 }, () => client.fetch([['1']])));
    assert.deepEqual([answers, await scan()], [Array(40).fill([rows]), rows]);
    await client.guard('SELECT pg_is_in_recovery()');
    const view = open(t, front, 'texts', { id: 'INT', v: 'DOUBLE', shown: 'STRING' });
    const shown = [[...rows[0], '0.3 04/03/2026']];
    assert.deepEqual([await view.client.fetch([['1']]), await view.scan()], [[shown], shown]);
  });
}

test("no setting reaches PgBouncer's other clients", async (t) => {
  const other = new pg.Client({
    host: '127.0.0.1',
    port: bouncer.port,
    database: 'shop',
    user: secret.username,
    ...secret,
  });
  await other.connect();
  t.after(() => other.end());
  for (let i = 0; i < 40; i++) {
    const results = await other.query('BEGIN ISOLATION LEVEL READ COMMITTED; SHOW extra_float_digits; COMMIT');
    assert.deepEqual(results[1].rows, [{ extra_float_digits: '0' }]);
  }
});

test('through PgBouncer, lookups that time out and a scan that is given up end at the server', async (t) => {
  const sleepers = async () =>
    (await standby.query("SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'")).length;
  const { client } = open(t, bouncer, 'slow', { id: 'INT' }, { timeout: '3s' });
  await until('the check', () => client.check());
  const lookups = Array.from({ length: 12 }, () =>
    assert.rejects(client.fetch([['1']]), { reason: 'SourceUnavailable' }),
  );
  await until('the lookups to begin', sleepers);
  await Promise.all(lookups);
  await until('the lookups to end', async () => (await sleepers()) === 0);

  const stop = new AbortController();
  const scanning = assert.rejects(open(t, bouncer, 'slow', { id: 'INT' }).scan(stop.signal), /a window/);
  await until('the scan to begin', sleepers);
  stop.abort(new Error('a window'));
  await scanning;
  await until('the scan to end', async () => (await sleepers()) === 0);
});
