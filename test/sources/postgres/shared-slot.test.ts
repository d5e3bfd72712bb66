// The tables of one process that follow one database.
import assert from 'node:assert/strict';
import { after, beforeEach, test } from 'node:test';
import { FeedLost } from '../../../src/sources/feed.ts';
import { startPostgres } from '../../support/postgres.ts';
import { startProxy } from '../../support/proxy.ts';
import { until } from '../../support/wait.ts';
import { connectionOf, createTables, feedsOf, slotsOf } from './feeds.ts';

// The server itself refuses a third slot.
const server = await startPostgres({ settings: { wal_level: 'logical', max_replication_slots: '2' } });
after(() => server.stop());

const connections = async () =>
  (await server.query("SELECT FROM pg_stat_activity WHERE application_name = 'dimtable'")).length;
const untilSlots = (count: number) => until(`${count} slots`, async () => (await slotsOf(server)).length === count);
const logged = async (text: string) => (await server.log()).split(text).length - 1;
const QUESTION = 'txid_current_snapshot';

beforeEach(() => untilSlots(0));

test('thirty tables use one slot and two connections, share their questions, and leave nothing behind', async (t) => {
  const names = await createTables(server, 30);
  const { open } = feedsOf(t, server);
  const started = await logged('starting logical decoding');
  const tables = await Promise.all(names.map((name) => open(name)));
  assert.ok((await logged('starting logical decoding')) - started <= 2);
  await untilSlots(1);
  await until('two connections', async () => (await connections()) === 2);

  await server.query(names.map((name, i) => `INSERT INTO ${name} VALUES (${i + 1})`).join(';'));
  const asked = await logged(QUESTION);
  const named = await Promise.all(tables.map((table) => table.ids()));
  assert.deepEqual(
    named,
    names.map((_, i) => [i + 1]),
  );
  assert.equal((await logged(QUESTION)) - asked, 1);

  const slots = await slotsOf(server);
  for (const { feed } of tables.slice(1)) await feed.close();
  await server.query(`DELETE FROM ${names[0]}`);
  assert.deepEqual([await tables[0].ids(), await slotsOf(server)], [[0, 1], slots]);
  await tables[0].feed.close();
  await until('no connection', async () => (await connections()) === 0);
  await untilSlots(0);
});

test('a table that is written all the time misses no key while slot follows slot', async (t) => {
  const [name, ...others] = await createTables(server, 9);
  const { open } = feedsOf(t, server);
  const table = await open(name);
  const [returned, named, slots] = [new Set<number>(), new Set<number>(), new Set<string>()];
  let [isDone, next] = [false, 1];
  const write = async () => {
    const app = await connectionOf(t, server);
    while (!isDone) {
      const ids = [next++, next++];
      await app.query('BEGIN');
      for (const id of ids) await app.query(`INSERT INTO ${name} VALUES (${id})`);
      await app.query('COMMIT');
      for (const id of ids) returned.add(id);
    }
  };
  const ask = async () => {
    const due = [...returned];
    for (const id of await table.ids()) named.add(id);
    assert.deepEqual(
      due.filter((id) => !named.has(id)),
      [],
    );
  };
  const join = async () => {
    for (const other of others) {
      await open(other);
      for (const slot of await slotsOf(server)) slots.add(slot);
    }
  };
  const follow = async () => {
    while (!isDone) await ask();
  };
  await Promise.all([write(), write(), follow(), join().finally(() => (isDone = true))]);
  await ask();
  assert.ok(slots.size >= others.length && named.size === returned.size && named.size > 0);
});

test('a table that starts while commits stream by gets all the keys of a commit, or none', async (t) => {
  const [name, other] = await createTables(server, 2);
  await server.query(`ALTER PUBLICATION ${other} ADD TABLE ${name}`);
  const { open, feedOf } = feedsOf(t, server);
  await open(other);
  const table = feedOf(name, { publication: other });
  const counts: number[] = [];
  let isDone = false;
  const write = async () => {
    for (let n = 0; !isDone; n++) await server.query(`INSERT INTO ${name} SELECT ${n}000 + generate_series(1, 1000)`);
  };
  const start = async () => {
    while (counts.length < 30 || !counts.some(Boolean)) counts.push((await (await table.open()).ids()).length);
  };
  await Promise.all([write(), start().finally(() => (isDone = true))]);
  assert.deepEqual(
    counts.filter((count) => count % 1000 !== 0),
    [],
  );
});

const HUGE = "repeat('x', 40 * 1024 * 1024)";
const FAULTS = {
  'is truncated': { sql: 'TRUNCATE @', cause: /truncated/ },
  'is altered': { sql: 'ALTER TABLE @ ADD more int', cause: /altered/ },
  'is dropped': { sql: 'DROP TABLE @', cause: /replaced/ },
  'is swapped': { sql: 'ALTER TABLE @ RENAME TO @_old; CREATE TABLE @ (id int)', cause: /replaced/ },
  'has a key of megabytes': { sql: "INSERT INTO @ VALUES (repeat('x', 2000000))", cause: /key passes 1Mi/ },
  'has no room for its keys': { sql: 'INSERT INTO @ SELECT generate_series(1, 500)', cause: /do not fit/ },
};

for (const [what, { sql, cause }] of Object.entries(FAULTS)) {
  test(`a table that ${what} is lost, and the other goes on`, async (t) => {
    const [[name], [other]] = [await createTables(server, 1, 'id text'), await createTables(server, 1)];
    await server.query(`ALTER TABLE ${name} REPLICA IDENTITY FULL`);
    const room = { hold: t.mock.fn((bytes: number) => bytes < 10_000) };
    const { open } = feedsOf(t, server);
    const [faulty, sound] = await Promise.all([open(name, { columns: { id: 'STRING' }, room }), open(other)]);
    await server.query(`INSERT INTO ${other} VALUES (1); INSERT INTO ${name} VALUES (1); ${sql.replaceAll('@', name)}`);
    const [error, ids] = await Promise.all([faulty.ids().catch((error) => error), sound.ids()]);
    assert.ok(error instanceof FeedLost);
    assert.match(error.message, cause);
    assert.deepEqual([ids, room.hold.mock.calls.at(-1).arguments], [[1], [0]]);
    await server.query(`INSERT INTO ${other} VALUES (2)`);
    assert.deepEqual(await sound.ids(), [2]);
  });
}

test('a publication that is dropped just before a write loses only its table, from PostgreSQL 18 on', async (t) => {
  const [name, other] = await createTables(server, 2);
  const { open } = feedsOf(t, server);
  const [faulty, sound] = await Promise.all([open(name), open(other)]);
  await server.query(`DROP PUBLICATION ${name}; COMMIT; INSERT INTO ${other} VALUES (1)`);
  await assert.rejects(faulty.ids(), new RegExp(`publication "${name}" (was dropped|does not exist)`));
  const [{ server_version_num }] = await server.query('SHOW server_version_num');
  if (server_version_num >= 180_000) assert.deepEqual(await sound.ids(), [1]);
  else await assert.rejects(sound.ids(), FeedLost);
});

test('a huge row costs no table its feed, wherever its key lies', async (t) => {
  const [name] = await createTables(server, 1, 'note text, id serial');
  await server.query(`ALTER TABLE ${name} REPLICA IDENTITY FULL`);
  const table = await feedsOf(t, server).open(name);
  await server.query(`INSERT INTO ${name} VALUES (${HUGE}, 7)`);
  assert.deepEqual(await table.ids(), [7]);
});

test('a table that is held, gives a call up or is locked stops no other, and comes back on the same slot', async (t) => {
  const [name, other] = await createTables(server, 2);
  const { open } = feedsOf(t, server);
  const [table, sound] = [await open(name), await open(other)];
  await untilSlots(1);
  const slots = await slotsOf(server);
  const insert = (id: number) =>
    server.query(`INSERT INTO ${name} VALUES (${id}); INSERT INTO ${other} VALUES (${id})`);

  await insert(1);
  const holder = await connectionOf(t, server);
  const untilLockIsMet = (before: number) => until('the lock', async () => (await logged('lock timeout')) > before);
  // The question that both calls share reads this catalog.
  let refusals = await logged('lock timeout');
  await holder.query('BEGIN; LOCK pg_enum');
  const stop = new AbortController();
  const calls = [assert.rejects(table.ids(stop.signal), /enough/), sound.ids()];
  await untilLockIsMet(refusals);
  stop.abort(new Error('enough'));
  await holder.query('COMMIT');
  assert.deepEqual([(await Promise.all(calls))[1], await table.ids()], [[1], [1]]);

  await table.feed.close();
  await insert(2);
  await assert.rejects(table.ids(), FeedLost);
  await holder.query(`BEGIN; LOCK ${name}`);
  refusals = await logged('lock timeout');
  const opening = table.open();
  await untilLockIsMet(refusals);
  assert.deepEqual(await sound.ids(), [2]);
  await holder.query('COMMIT');
  await opening;
  await insert(3);
  assert.deepEqual([await table.ids(), await sound.ids(), await slotsOf(server)], [[3], [3], slots]);
});

test('a publication leaves the slot at once if it is dropped, and a minute after its last table', async (t) => {
  const [name, dropped, closed] = await createTables(server, 3);
  const { open } = feedsOf(t, server);
  const [table, , leaving] = [await open(name), await open(dropped), await open(closed)];
  const untilSlotReads = (names: string[]) =>
    until(`a slot for ${names}`, async () => {
      await table.ids();
      const senders = await server.query('SELECT query FROM pg_stat_activity JOIN pg_stat_replication USING (pid)');
      return String(senders.map(({ query }) => query.match(/dim_\d+/g))) === String(names);
    });
  await server.query(`DROP PUBLICATION ${dropped}`);
  await untilSlotReads([name, closed]);
  await leaving.feed.close();
  const now = performance.now.bind(performance);
  const clock = t.mock.method(performance, 'now', () => now() + 61_000);
  await untilSlotReads([name]);
  clock.mock.restore();
  await server.query(`INSERT INTO ${name} VALUES (1)`);
  assert.deepEqual(await table.ids(), [1]);
});

test('a long transaction elsewhere is named, is waited for once, and keeps out no table whose publication the slot has', async (t) => {
  const [name, sibling, late] = await createTables(server, 3);
  await server.query(`ALTER PUBLICATION ${name} ADD TABLE ${sibling}`);
  const { open, feedOf } = feedsOf(t, server);
  const table = await open(name);
  const elsewhere = await connectionOf(t, server, 'postgres');
  const [{ pid }] = (await elsewhere.query('BEGIN; SELECT pg_backend_pid() AS pid, txid_current()'))[1].rows;

  const [blocked, waits] = [feedOf(late), await logged('lock timeout')];
  const message = new RegExp(`long transaction .* process ${pid} in the database "postgres"`);
  const refusal = assert.rejects(blocked.open(), { reason: 'SourceUnavailable', message });
  const joined = await open(sibling, { publication: name });
  await server.query(`INSERT INTO ${name} VALUES (1); INSERT INTO ${sibling} VALUES (2)`);
  assert.deepEqual([await table.ids(), await joined.ids()], [[1], [2]]);
  await refusal;
  await assert.rejects(blocked.open(), { message });
  assert.equal((await logged('lock timeout')) - waits, 1);
  await elsewhere.query('COMMIT');
  await blocked.open();
});

test('a table does not join while a write from before it was published is open', async (t) => {
  const [name, added] = await createTables(server, 2);
  const { open, feedOf } = feedsOf(t, server);
  await open(name);
  const writer = await connectionOf(t, server);
  await writer.query(`BEGIN; INSERT INTO ${added} VALUES (1)`);
  await server.query(`ALTER PUBLICATION ${name} ADD TABLE ${added}`);
  const table = feedOf(added, { publication: name, timeout: '1s' });
  await until('the refusal', () =>
    assert.rejects(table.open(), /long transaction \(process \d+\) writes to/).then(() => true),
  );
  await writer.query('COMMIT');
  await until('the feed', () => table.open());
});

test('a publication that one slot cannot read beside another is refused, and the first goes on', async (t) => {
  const [name, other] = await createTables(server, 2);
  await server.query(`ALTER PUBLICATION ${other} ADD TABLE ${name} (id)`);
  const { open } = feedsOf(t, server);
  const table = await open(name);
  await assert.rejects(open(other), { reason: 'SourceMismatch', message: /send different columns of public.dim_/ });
  await server.query(`INSERT INTO ${name} VALUES (1)`);
  assert.deepEqual(await table.ids(), [1]);
});

test("a partition is followed while another publication sends its changes as its parent's, unless that filters them", async (t) => {
  const [name, other] = await createTables(server, 2);
  await server.query(`CREATE TABLE parent (LIKE ${name} INCLUDING ALL) PARTITION BY RANGE (id);
    ALTER TABLE parent ATTACH PARTITION ${name} DEFAULT;
    ALTER PUBLICATION ${other} SET (publish_via_partition_root); ALTER PUBLICATION ${other} ADD TABLE parent`);
  const { open } = feedsOf(t, server);
  const [table] = [await open(name), await open(other)];
  await server.query('UPDATE parent SET id = 1');
  assert.deepEqual(await table.ids(), [0, 1]);
  await server.query(`ALTER PUBLICATION ${other} SET TABLE ${other}, parent WHERE (id > 5)`);
  await assert.rejects(table.ids(), (error) => error instanceof FeedLost && /filters this table/.test(error.message));
});

test('the questions get a new connection with no loss, and a slot that ends or goes silent loses every table', async (t) => {
  const names = await createTables(server, 2);
  const proxy = await startProxy(server.port);
  t.after(() => proxy.close());
  const { feedOf } = feedsOf(t, server, { endpoint: proxy.endpoint });
  const tables = names.map((name) => feedOf(name, { timeout: '300ms' }));
  const openAll = () => Promise.all(tables.map((table) => until('the feed', () => table.open())));
  const untilLost = (cause: RegExp) =>
    Promise.all(tables.map((table) => until('the loss', () => assert.rejects(table.ids(), cause).then(() => true))));
  const end = (type: string) =>
    server.query(`SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity
      WHERE application_name = 'dimtable' AND backend_type = '${type}'`);

  await openAll();
  await end('client backend');
  await server.query(`INSERT INTO ${names[0]} VALUES (1)`);
  assert.deepEqual(await until('an answer', () => tables[0].ids()), [1]);
  await end('walsender');
  await untilLost(/slot was lost/);

  await openAll();
  proxy.hang();
  await untilLost(/slot was silent/);
  proxy.heal();
  proxy.dropConnections();
  await openAll();
});
