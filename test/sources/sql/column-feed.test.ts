import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { openClient } from '../../../src/sources/client.ts';
import { Logins } from '../../../src/sources/credentials/logins.ts';
import { FeedLost } from '../../../src/sources/feed.ts';
import { SeenRows } from '../../../src/sources/sql/column/seen-rows.ts';
import { until } from '../../support/wait.ts';
import { Random } from '../differential/random.ts';
import { columnCases } from './column-cases.ts';
import { feedOf, postgresInShanghai, stampedTable } from './stamped.ts';

const db = await postgresInShanghai();
after(() => db.server.stop());

describe("a column's feed", () => columnCases(db));

describe("a column's feed on PostgreSQL", { concurrency: true }, () => {
  test('a write that was stamped before the clocks went forward, and commits after, is found', async (t) => {
    const table = await stampedTable(db);
    const { settle } = await feedOf(t, table);
    await settle(1, db.at(0));
    await settle(2, db.at(-60));
  });

  test('a second change with the same stamp is named within the lateness', async (t) => {
    const table = await stampedTable(db, { type: 'timestamp(0)' });
    const { feed, ask } = await feedOf(t, table, { overlap: 2000 });
    await table.write(1, db.at(0));
    assert.deepEqual(await ask(), [1]);
    await until('its second to end', async () => (await ask()).length === 0);
    await table.write(1, 'stamp');
    const committed = performance.now();
    const named = [];
    for (let began = 0; began < committed + feed.lateness; ) {
      began = performance.now();
      named.push(...(await ask()));
      await db.server.query('SELECT pg_sleep(0.2)');
    }
    assert.ok(feed.lateness > 2000 && named.length > 0);
  });

  test('there is no lateness only if the stamps have fractions of a second', async (t) => {
    const latenessOf = async (stamp: string) => (await feedOf(t, await stampedTable(db, { stamp }))).feed.lateness;
    const whole = `date_trunc('second', ${db.at(-5)})`;
    assert.equal(await latenessOf(`${whole} + interval '1 ms'`), 0);
    assert.equal(await latenessOf(whole), 2100);
    assert.equal(await latenessOf(`${whole} + interval '1 ms' * (seq % 2)`), 2100, 'one writer has none');
    assert.equal(await latenessOf("'9999-12-31 23:59:59.999'"), 2100, 'a sentinel says nothing of the writers');
  });

  test('after a hold, a write that was stamped behind the others is named', async (t) => {
    const table = await stampedTable(db, { stamp: db.at(-5) });
    const { feed, room, named } = await feedOf(t, table);
    await feed.close();
    assert.equal(room.held, 0);
    await table.write(2, db.at(-480));
    await named(2);
  });

  test('its memory is counted, and changes that do not fit end the feed', async (t) => {
    const table = await stampedTable(db, { rows: 5000 });
    const roomy = await feedOf(t, table);
    assert.ok(roomy.room.held > 12 * 5000 && roomy.room.held < 36 * 5000);
    const tight = await feedOf(t, table, { memory: 64_000 });
    await table.sql(`UPDATE @ SET stamp = ${db.at(0)}`);
    await assert.rejects(tight.ask(), (error) => error instanceof FeedLost && /free memory/.test(error.message));
    assert.equal((await roomy.ask()).length, 5000);
  });

  test('a feed goes on under a maxConnections that is edited', async (t) => {
    await db.server.query("CREATE ROLE edited LOGIN PASSWORD 'edited' IN ROLE pg_read_all_data");
    const [table, locked] = [await stampedTable(db), await stampedTable(db)];
    const logins = new Logins(() => ({ username: 'edited', password: 'edited' }));
    const [client, other] = [table.tableWith({ maxConnections: 1 }), locked.tableWith()].map((each) =>
      openClient(each, logins),
    );
    const lock = await db.server.connect();
    t.after(() => lock.end().then(() => Promise.all([client.close(), other.close()])));
    const { ask } = await feedOf(t, table, { client });
    client.takeSettings(table.tableWith({ maxConnections: 2 }));
    await ask();
    await lock.query(`BEGIN; LOCK ${locked.name}`);
    other.check().catch(() => {});
    const waiting = () =>
      db.server.query("SELECT FROM pg_stat_activity WHERE usename = 'edited' AND wait_event_type = 'Lock'");
    await until('the other table to hold a connection', async () => (await waiting()).length);
    await table.write(2, db.at(0));
    assert.deepEqual(await ask(), [2]);
    assert.equal((await waiting()).length, 1);
  });

  test("thirty tables' feeds share source.maxConnections", async (t) => {
    await db.server.query("CREATE ROLE two LOGIN PASSWORD 'two' CONNECTION LIMIT 20 IN ROLE pg_read_all_data");
    const table = await stampedTable(db);
    const logins = new Logins(() => ({ username: 'two', password: 'two' }));
    const feeds = [];
    for (let i = 0; i < 30; i++) {
      const client = openClient(table.tableWith({ maxConnections: 2 }), logins);
      t.after(() => client.close());
      feeds.push(await feedOf(t, table, { client }));
    }
    await table.write(2, db.at(0));
    for (const keys of await Promise.all(feeds.map(({ ask }) => ask()))) assert.deepEqual(keys, [2]);
    const connections = () => db.server.query("SELECT FROM pg_stat_activity WHERE usename = 'two'");
    await until('the closed connections to end', async () => (await connections()).length <= 2);
  });
});

test('the rows that were seen are those that a Map would hold', () => {
  const random = new Random(1);
  const seen = new SeenRows();
  let model = new Map<number, number>();
  for (let round = 0; round < 300; round++) {
    const read = new Map<number, number>();
    seen.beginRound();
    for (let left = random.below(random.oneIn(10) ? 2000 : 200); left > 0; left--) {
      // These ids crowd into few slots, around the table's end.
      const id = 2 ** 40 * (1 + random.below(30)) + random.below(100) - 50;
      const known = read.get(id) ?? model.get(id);
      assert.equal(seen.read(id), known);
      read.set(id, known ?? 100 * random.below(1000));
      if (known === undefined) seen.set(id, read.get(id));
    }
    const sweeps = random.oneIn(3);
    if (sweeps) seen.sweep();
    model = sweeps ? read : new Map([...model, ...read]);
    assert.equal(seen.size, model.size);
  }
});
