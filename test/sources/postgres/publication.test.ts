// One table's feed. The tables that share a reader are in shared-slot.test.ts.
import assert from 'node:assert/strict';
import { after, type TestContext, test } from 'node:test';
import { FeedLost } from '../../../src/sources/feed.ts';
import { startPostgres } from '../../support/postgres.ts';
import { until } from '../../support/wait.ts';
import { connectionOf, createTables, feedsOf, slotsOf } from './feeds.ts';

const server = await startPostgres({ log: false, settings: { wal_level: 'logical', autovacuum: 'off' } });
after(() => server.stop());

const isLost = (cause: RegExp) => (error) => error instanceof FeedLost && cause.test(error.message);

/** Until the test ends, the server flushes its log only for a commit that waits for that. */
async function pauseWalWriter(t: TestContext): Promise<void> {
  const [{ pid }] = await server.query("SELECT pid FROM pg_stat_activity WHERE backend_type = 'walwriter'");
  // It must hold no lock when it stops.
  await until('the WAL writer to stop in its sleep', async () => {
    process.kill(pid, 'SIGSTOP');
    const [{ wait_event_type }] = await server.query('SELECT wait_event_type FROM pg_stat_activity WHERE pid = $1', [
      pid,
    ]);
    if (wait_event_type !== 'Activity') process.kill(pid, 'SIGCONT');
    return wait_event_type === 'Activity';
  });
  t.after(() => process.kill(pid, 'SIGCONT'));
}

test('a call names each commit that has returned, with synchronous_commit off too, and no subscriber hears of it', async (t) => {
  const [name] = await createTables(server, 1);
  await server.query("SELECT pg_create_logical_replication_slot('subscriber', 'pgoutput')");
  t.after(() => server.query("SELECT pg_drop_replication_slot('subscriber')"));
  const [table, app] = [await feedsOf(t, server).open(name), await connectionOf(t, server)];
  await pauseWalWriter(t);
  for (let id = 1; id <= 40; id++) {
    await app.query(`SET synchronous_commit = ${id % 4 === 0 ? 'on' : 'off'}; INSERT INTO ${name} VALUES (${id})`);
    assert.deepEqual(await table.ids(), [id]);
  }
  const sent =
    await server.query(`SELECT DISTINCT chr(get_byte(data, 0)) AS type FROM pg_logical_slot_peek_binary_changes(
    'subscriber', NULL, NULL, 'proto_version', '1', 'publication_names', '${name}', 'messages', 'true') ORDER BY 1`);
  assert.equal(sent.map(({ type }) => type).join(''), 'BCIR');
});

test("sourceTime is the server's time during the call, and every commit before it is named", async (t) => {
  const [name] = await createTables(server, 1);
  const [table, app] = [await feedsOf(t, server).open(name), await connectionOf(t, server)];
  const returned: number[] = [];
  const writing = (async () => {
    for (let id = 1; id <= 200; id++) {
      await app.query(`INSERT INTO ${name} VALUES (${id})`);
      returned.push(Date.now());
    }
  })();
  for (let named = 0; named < 200; ) {
    const began = Date.now();
    const { keys, sourceTime } = await table.changes();
    named += keys.size;
    assert.ok(sourceTime >= began && sourceTime <= Date.now());
    assert.ok(named >= returned.filter((time) => time < sourceTime).length);
  }
  await writing;
});

test('an idle open writer holds no call up, and its keys come when it commits', async (t) => {
  const [name] = await createTables(server, 1);
  const [table, writer] = [await feedsOf(t, server).open(name), await connectionOf(t, server)];
  await pauseWalWriter(t);
  await server.query(`INSERT INTO ${name} VALUES (1)`);
  await writer.query(`BEGIN; INSERT INTO ${name} SELECT i, repeat('x', 1000) FROM generate_series(2, 100) i`);
  assert.deepEqual(await table.ids(), [1]);

  // No transaction has ended since the last call, so there is nothing to wait for.
  const { position } = await table.changes();
  await writer.query(`UPDATE ${name} SET note = repeat('y', 1000) WHERE id > 1`);
  assert.equal((await table.changes()).position, position);
  await writer.query('COMMIT');
  assert.equal((await table.ids()).length, 99);
});

const SCHEMA = 'CREATE SCHEMA @; ALTER TABLE @ SET SCHEMA @; ALTER PUBLICATION @ SET TABLES IN SCHEMA @';
const PARTITION = `CREATE TABLE @_all (LIKE @ INCLUDING ALL) PARTITION BY RANGE (id);
  ALTER TABLE @_all ATTACH PARTITION @ DEFAULT; ALTER PUBLICATION @ SET TABLE @_all`;
const FULL = 'ALTER TABLE @ REPLICA IDENTITY FULL';
const UNDONE = {
  'its schema leaves the publication': [
    SCHEMA,
    'ALTER PUBLICATION @ DROP TABLES IN SCHEMA @',
    'ALTER PUBLICATION @ ADD TABLES IN SCHEMA @',
  ],
  'it leaves its schema': [SCHEMA, 'ALTER TABLE @.@ SET SCHEMA public', 'ALTER TABLE public.@ SET SCHEMA @'],
  'it leaves the publication': ['', 'ALTER PUBLICATION @ DROP TABLE @', 'ALTER PUBLICATION @ ADD TABLE @'],
  'its parent leaves the publication': [
    PARTITION,
    'ALTER PUBLICATION @ DROP TABLE @_all',
    'ALTER PUBLICATION @ ADD TABLE @_all',
  ],
  'it leaves its parent': [
    PARTITION,
    'ALTER TABLE @_all DETACH PARTITION @',
    'ALTER TABLE @_all ATTACH PARTITION @ DEFAULT',
  ],
  'it gets a row filter': ['', 'ALTER PUBLICATION @ SET TABLE @ WHERE (id > 5)', 'ALTER PUBLICATION @ SET TABLE @'],
  'updates are turned off': [
    '',
    "ALTER PUBLICATION @ SET (publish = 'insert')",
    "ALTER PUBLICATION @ SET (publish = 'insert, update, delete, truncate')",
  ],
  'the publication is renamed': ['', 'ALTER PUBLICATION @ RENAME TO @_x', 'ALTER PUBLICATION @_x RENAME TO @'],
  'it is made UNLOGGED': [SCHEMA, 'ALTER TABLE @.@ SET UNLOGGED', 'ALTER TABLE @.@ SET LOGGED'],
  'its identity leaves out the key': [
    `${FULL}; ALTER TABLE @ ADD code int NOT NULL DEFAULT 0 UNIQUE`,
    'ALTER TABLE @ REPLICA IDENTITY USING INDEX @_code_key',
    FULL,
  ],
  'another column is its primary key': [
    'ALTER TABLE @ ADD code int NOT NULL DEFAULT 0',
    'ALTER TABLE @ DROP CONSTRAINT @_pkey, ADD PRIMARY KEY (code)',
    'ALTER TABLE @ DROP CONSTRAINT @_pkey, ADD PRIMARY KEY (id)',
  ],
};

for (const [what, [setUp, change, undo]] of Object.entries(UNDONE)) {
  test(`a feed is lost for good if ${what} for one update, between two calls`, async (t) => {
    const [name] = await createTables(server, 1);
    const sql = (text: string) => server.query(`SET search_path = @, public; ${text}`.replaceAll('@', name));
    await sql(setUp);
    const table = await feedsOf(t, server).open(setUp === SCHEMA ? `${name}.${name}` : name, { publication: name });
    assert.deepEqual(await table.ids(), []);
    for (const step of [change, 'UPDATE @ SET id = 1', undo]) await sql(step);
    await assert.rejects(table.ids(), FeedLost);
    await assert.rejects(table.ids(), FeedLost);
    await table.open();
    await sql('UPDATE @ SET id = 2');
    assert.deepEqual(await table.ids(), [1, 2]);
  });
}

test('upkeep, grants and other tables of the publication cost no scan', async (t) => {
  const [name, other] = await createTables(server, 2);
  const table = await feedsOf(t, server).open(name);
  for (const sql of [
    `VACUUM (ANALYZE, FREEZE) ${name}`,
    `GRANT SELECT ON ${name} TO PUBLIC; CREATE INDEX ON ${name} (note)`,
    `ALTER PUBLICATION ${name} ADD TABLE ${other}; CREATE TYPE ${name}_unused AS ENUM ('a')`,
    `ALTER PUBLICATION ${name} DROP TABLE ${other}; ALTER TYPE ${name}_unused RENAME VALUE 'a' TO 'b'`,
  ]) {
    await server.query(sql);
    assert.deepEqual(await table.ids(), []);
  }
});

test('an UNLOGGED partition ends the feed, and is refused', async (t) => {
  await server.query(`CREATE TABLE parts (id int PRIMARY KEY) PARTITION BY RANGE (id); CREATE PUBLICATION parts FOR TABLE parts;
    CREATE TABLE parts_low PARTITION OF parts FOR VALUES FROM (0) TO (10) PARTITION BY RANGE (id)`);
  const table = await feedsOf(t, server).open('parts');
  await server.query('CREATE UNLOGGED TABLE parts_lowest PARTITION OF parts_low DEFAULT');
  await assert.rejects(table.ids(), FeedLost);
  await assert.rejects(table.open(), { reason: 'SourceMismatch', message: /public.parts_lowest is UNLOGGED/ });
});

const RENAME = "ALTER TYPE @_size RENAME VALUE 'small' TO 'tiny'";
const TYPES = {
  'an enum': ['', '@_size', RENAME],
  'an array of an enum': ['', '@_size[]', RENAME],
  'a domain over an array': ['CREATE DOMAIN @_x AS @_size[]', '@_x', RENAME],
  'an array of a composite': ['CREATE TYPE @_x AS (n int, size @_size)', '@_x[]', RENAME],
  'a multirange': ['CREATE TYPE @_range AS RANGE (subtype = @_size)', '@_multirange', RENAME],
  'a rename that is undone': ['', '@_size', `${RENAME}; ALTER TYPE @_size RENAME VALUE 'tiny' TO 'small'`],
  'a new attribute': ['CREATE TYPE @_x AS (n int)', '@_x', 'ALTER TYPE @_x ADD ATTRIBUTE m int'],
};

for (const [what, [setUp, type, change]] of Object.entries(TYPES)) {
  test(`ALTER TYPE ends the feed of a publication and of a column: ${what}`, async (t) => {
    const [name] = await createTables(server, 1, 'id int PRIMARY KEY, stamp timestamptz');
    const sql = (text: string) => server.query(text.replaceAll('@', name));
    await sql(`CREATE TYPE @_size AS ENUM ('small'); ${setUp}; ALTER TABLE @ ADD size ${type}`);
    const { open } = feedsOf(t, server);
    const columns = { id: 'INT', size: 'STRING' };
    const tables = [await open(name, { columns }), await open(name, { columns, follow: { column: 'stamp' } })];
    for (const table of tables) assert.deepEqual(await table.ids(), []);
    await sql(change);
    for (const table of tables) await assert.rejects(table.ids(), isLost(/altered/));
  });
}

test('a feed warns where it leaves too few WAL senders or slots, and a refusal has the words of the service', async (t) => {
  const settings = { wal_level: 'replica', max_wal_senders: '2', max_replication_slots: '3' };
  const small = await startPostgres({ log: false, settings });
  t.after(() => small.stop());
  const [name] = await createTables(small, 1);
  const open = () => feedsOf(t, small, { secret: { username: small.username, password: small.password } }).open(name);
  // This role is how RDS and Aurora are known.
  await small.query('CREATE ROLE rds_replication');
  await assert.rejects(open(), /wal_level is replica.* Set rds.logical_replication to 1 [^;]*$/);
  await small.query("ALTER SYSTEM SET wal_level = 'logical'");
  await small.stop().then(() => small.start());
  await assert.rejects(open(), { reason: 'SourceMismatch', message: /Run: GRANT rds_replication TO <user>;$/ });
  await small.query('DROP ROLE rds_replication');
  await assert.rejects(open(), { reason: 'SourceMismatch', message: /Run: ALTER ROLE <user> REPLICATION;$/ });
  await small.query(`ALTER ROLE ${small.username} REPLICATION`);

  const first = await open();
  assert.match(first.feed.warnings.join('\n'), /^following leaves 1 of the server's 2 WAL senders free.*$/);
  assert.match((await open()).feed.warnings.join('\n'), /0 of .* max_wal_senders.*\n.*1 of the server's 3 replication/);
  await assert.rejects(open(), /Raise max_wal_senders/);
  await until('no slot of earlier tests', async () => (await slotsOf(server)).length === 0);
  assert.deepEqual((await feedsOf(t, server).open((await createTables(server, 1))[0])).feed.warnings, []);

  // A user who may write no message still gets an asynchronous commit, by the WAL writer.
  await small.query(`DO $$ BEGIN EXECUTE (SELECT 'REVOKE EXECUTE ON FUNCTION ' || string_agg(oid::regprocedure::text, ',')
    || ' FROM PUBLIC' FROM pg_proc WHERE proname = 'pg_logical_emit_message'); END $$`);
  await small.query(`SET synchronous_commit = off; INSERT INTO ${name} VALUES (1)`);
  assert.deepEqual(await first.ids(), [1]);
});
