// Answers under stress: a table that changes, a server's settings, rare keys, and a user's own SQL.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { after, describe, type TestContext, test } from 'node:test';
import pg from 'pg';
import { freePort } from '../../support/ports.ts';
import { startPostgres } from '../../support/postgres.ts';
import { startProxy } from '../../support/proxy.ts';
import { until } from '../../support/wait.ts';
import { clientOf, scanned, tableOf } from '../tables.ts';

const server = await startPostgres({ settings: { timezone: 'Asia/Shanghai', array_nulls: 'off' } });
after(() => server.stop());
await server.query('CREATE EXTENSION citext; CREATE EXTENSION ltree');

const PAIR = { k: 'STRING', v: 'STRING' };

function open(t: TestContext, name: string | undefined, columns: object, options = {}) {
  const { kind = 'postgres', fields, source, cache, secret } = options;
  const table = tableOf({ [kind]: { ...server.source(name), ...fields }, ...source }, columns, {
    secret,
    spec: { cache: { policy: 'ALL', ...cache } },
  });
  const client = clientOf(t, table, { secret });
  return { client, scan: () => scanned(table, client), lookup: (...keys) => client.fetch(keys.map((key) => [key])) };
}

describe('a table that changes', () => {
  for (const [i, cache] of [{}, { scanBatchSize: 10 }].entries()) {
    test(`a scan that waits for a partition's TRUNCATE and INSERT has every row (${JSON.stringify(cache)})`, async (t) => {
      await server.query(`CREATE TABLE whole_${i} (id int) PARTITION BY LIST (id);
        CREATE TABLE first_${i} PARTITION OF whole_${i} FOR VALUES IN (1); CREATE TABLE rest_${i} PARTITION OF whole_${i} DEFAULT;
        INSERT INTO whole_${i} VALUES (1), (2);
        CREATE ROLE strict_${i} LOGIN PASSWORD 'p' IN ROLE pg_read_all_data;
        ALTER ROLE strict_${i} SET default_transaction_isolation = 'repeatable read'`);
      const writer = new pg.Client({ host: '127.0.0.1', port: server.port, user: 'postgres', database: 'shop' });
      await writer.connect();
      t.after(() => writer.end());
      // The refresh must begin after the table was described, and before the scan's own statement.
      const { query } = pg.Client.prototype;
      t.mock.method(pg.Client.prototype, 'query', function (statement, ...rest) {
        let isScan = false;
        const spy = new Proxy({ stream: { cork() {}, uncork() {} } }, { get: (own, name) => own[name] ?? note });
        const note = (message) => {
          isScan ||= new RegExp(`"whole_${i}"(\\) TO STDOUT)?$`).test(message?.text);
        };
        statement.submit?.(spy);
        if (!isScan) return query.call(this, statement, ...rest);
        void writer
          .query(`BEGIN; TRUNCATE rest_${i}; INSERT INTO rest_${i} VALUES (3)`)
          .then(() => query.call(this, statement));
      });
      const secret = { username: `strict_${i}`, password: 'p' };
      const scanning = open(t, `whole_${i}`, { id: 'INT' }, { cache, secret }).scan();
      await until(
        'the scan to wait',
        async () => (await server.query('SELECT FROM pg_locks WHERE NOT granted')).length,
      );
      await writer.query('COMMIT');
      assert.deepEqual(await scanning, [['1'], ['3']]);
    });
  }

  for (const [i, [before, after, declared, key]] of [
    ['int', 'bigint', 'BIGINT', '3000000000'],
    ['char(4)', 'varchar(4)', 'STRING', 'AB '],
    ['uuid', 'text', 'STRING', 'abc'],
  ].entries()) {
    test(`after a key column turns from ${before} to ${after}, the next lookup finds "${key}"`, async (t) => {
      await server.query(`CREATE TABLE altered_${i} (k ${before})`);
      const tables = ['postgres', 'hologres'].map((kind) => open(t, `altered_${i}`, { k: declared }, { kind }));
      for (const { lookup } of tables) assert.deepEqual(await lookup(key), [[]]);
      await server.query(`ALTER TABLE altered_${i} ALTER k TYPE ${after}; INSERT INTO altered_${i} VALUES ('${key}')`);
      for (const { lookup } of tables) assert.deepEqual(await lookup(key), [[[key]]]);
    });
  }

  test("a new connection follows the role's search_path to another schema", async (t) => {
    await server.query(`CREATE SCHEMA blue; CREATE SCHEMA green; CREATE ROLE mover LOGIN PASSWORD 'p' IN ROLE pg_read_all_data;
      CREATE TABLE blue.live AS SELECT 'a' AS k, 'blue' AS v; CREATE TABLE green.live AS SELECT 'a' AS k, 'green' AS v`);
    const { lookup } = open(t, 'live', PAIR, { secret: { username: 'mover', password: 'p' } });
    for (const schema of ['blue', 'green']) {
      await server.query(`ALTER ROLE mover SET search_path = ${schema}`);
      await server.endConnections();
      assert.deepEqual(await lookup('a'), [[['a', schema]]]);
    }
  });
});

describe('rare keys', () => {
  for (const [i, [type, literal, declared, key, ...misses]] of [
    ['timestamptz', '9999-12-31 23:59:59+00', 'TIMESTAMP_LTZ', '9999-12-31 23:59:59Z'],
    ['ltree', 'a.b', 'STRING', 'a.b', 'a..b', '?'],
    ['regclass', 'pg_class', 'STRING', 'pg_class', 'no_such_table', 'a.b.c.d'],
    ['pair', '(1,a)', 'STRING', '(1,a)', '(1', '(x,a)'],
    ['known_mood', 'ok', 'STRING', 'ok', 'nope'],
  ].entries()) {
    test(`a ${type} key is found by a lookup as by a scan, and a malformed one is a miss`, async (t) => {
      if (i === 0) {
        await server.query(
          `CREATE TYPE pair AS (n int, s text); CREATE TYPE mood AS ENUM ('ok'); CREATE DOMAIN known_mood AS mood`,
        );
      }
      await server.query(`CREATE TABLE rare_${i} (k ${type}); INSERT INTO rare_${i} VALUES ('${literal}')`);
      const { scan, lookup } = open(t, `rare_${i}`, { k: declared });
      assert.deepEqual(await scan(), [[key]]);
      assert.deepEqual(await lookup(...misses, key), [...misses.map(() => []), [[key]]]);
    });
  }

  test('a citext key is found behind 12,000 rows in another case', async (t) => {
    await server.query(`CREATE TABLE cased AS SELECT 'KEY'::citext AS k, repeat('x', 500) AS v FROM generate_series(1, 12000);
      INSERT INTO cased VALUES ('key', 'mine')`);
    assert.deepEqual(await open(t, 'cased', PAIR).lookup('key', 'other'), [[['key', 'mine']], []]);
  });

  test('1,000 unknown labels of an enum cost a few statements', async (t) => {
    await server.query("CREATE TYPE size AS ENUM ('s'); CREATE TABLE sized AS SELECT 's'::size AS k");
    const { client, lookup } = open(t, 'sized', { k: 'STRING' });
    await client.check();
    const statements = async () => (await server.log()).match(/ (LOG: {2}execute|ERROR:) /g)?.length ?? 0;
    const before = await statements();
    assert.deepEqual((await lookup('s', ...Array.from({ length: 999 }, (_, i) => `x${i}`))).flat(2), ['s']);
    assert.ok((await statements()) - before <= 5);
  });
});

for (const kind of ['postgres', 'hologres']) {
  describe(`a user's SQL, for ${kind}`, () => {
    test('where and query choose the rows of scans and lookups alike', async (t) => {
      await server.query(`DROP TABLE IF EXISTS goods; CREATE TABLE goods (k text, v text, gone bool);
        INSERT INTO goods VALUES ('a', '$1;', false), ('b', 'x', true), ('c', 'y', false)`);
      for (const fields of [
        { where: "goods.v = '$1;' OR gone AND k = $$none$$ -- the end" },
        { table: undefined, query: "SELECT k, g.v FROM goods g JOIN goods USING (k) WHERE k = 'a'; -- the end" },
        { table: undefined, query: 'WITH live AS (SELECT * FROM goods WHERE NOT gone) TABLE live', where: "k < 'c'" },
      ]) {
        const { scan, lookup } = open(t, 'goods', PAIR, { kind, fields });
        assert.deepEqual(await scan(), [['a', '$1;']]);
        assert.deepEqual(await lookup('a', 'b', 'c', "' OR ''='"), [[['a', '$1;']], [], [], []]);
      }
      for (const where of ['k = $1', 'true) OR (true', 'true; DELETE FROM goods']) {
        assert.throws(() => open(t, 'goods', PAIR, { kind, fields: { where } }), { reason: 'InvalidSpec' }, where);
      }
    });

    test("it has the role's own zone and styles, while values, keys, probes and stamps stay exact", async (t) => {
      const [name, secret] = [`styled_${kind}`, { username: `styled_${kind}`, password: 'p' }];
      const styles = [
        "datestyle = 'SQL, DMY'",
        'intervalstyle = iso_8601',
        'bytea_output = escape',
        'extra_float_digits = 0',
      ];
      const shown = "concat_ws(' ', k, k::date, span, bytes)";
      const text = '04/03/2026 07:00:00 CST 04/03/2026 P1D a';
      await server.query(`CREATE ROLE ${name} LOGIN PASSWORD 'p' IN ROLE pg_read_all_data;
        ${styles.map((style) => `ALTER ROLE ${name} SET ${style};`).join('')}
        CREATE TABLE ${name} AS SELECT timestamptz '2026-03-03 23:00Z' AS k, 0.1::float8 + 0.2 AS v,
          interval '1 day' AS span, bytea 'a' AS bytes, now() - interval '1 day' AS stamp;
        CREATE VIEW ${name}_view AS SELECT * FROM ${name} WHERE ${shown} = '${text}';
        CREATE TABLE ${name}_rows AS TABLE ${name}; ALTER TABLE ${name}_rows ENABLE ROW LEVEL SECURITY;
        CREATE POLICY shown ON ${name}_rows USING (${shown} = '${text}')`);
      const columns = { k: 'TIMESTAMP_LTZ', v: 'DOUBLE', span: 'STRING', bytes: 'STRING' };
      const row = ['2026-03-03 23:00:00Z', '0.30000000000000004', '1 day', '\\x61'];
      for (const fields of [
        { where: `${shown} = '${text}' AND k::date = '04/03/2026'` },
        { table: undefined, query: `SELECT * FROM ${name} WHERE ${shown} = '${text}'` },
        { table: `${name}_view` },
        { table: `${name}_rows` },
      ]) {
        const { scan, lookup } = open(t, name, columns, { kind, fields, secret });
        assert.deepEqual([await scan(), await lookup(row[0])], [[row], [[row]]], JSON.stringify(fields));
      }

      const { client, lookup } = open(t, name, columns, { kind, secret });
      await client.guard(`SELECT ${shown} = '${text}' FROM ${name}`);
      assert.deepEqual(await lookup(row[0]), [[row]]);
      const feed = open(t, `${name}_view`, columns, { kind, secret }).client.feed({ column: 'stamp', overlap: 1000 });
      t.after(() => feed.close());
      const { signal } = new AbortController();
      const probed = await client.probe(`SELECT max(v) FROM ${name}`);
      const { position } = await feed.changes(undefined, signal);
      await server.query(`UPDATE ${name} SET v = 0.3, stamp = now()`);
      assert.deepEqual((await feed.changes(position, signal)).keys, new Set([row[0]]));
      assert.notEqual(await client.probe(`SELECT max(v) FROM ${name}`), probed);
    });

    test('no where, query or guard can write, even as a superuser', async (t) => {
      await server.query(`CREATE TABLE kept_${kind} AS SELECT 'a' AS k, 'x' AS v;
        CREATE FUNCTION wipe_${kind}() RETURNS bool LANGUAGE sql AS 'DELETE FROM kept_${kind} RETURNING true'`);
      for (const fields of [
        { where: `wipe_${kind}()` },
        { table: undefined, query: `SELECT 'a' AS k, wipe_${kind}() AS v` },
      ]) {
        const { scan, lookup } = open(t, `kept_${kind}`, PAIR, { kind, fields });
        await assert.rejects(scan(), /read-only transaction/);
        await assert.rejects(lookup('a'), /read-only transaction/);
      }
      const { client } = open(t, `kept_${kind}`, PAIR, { kind });
      await assert.rejects(client.guard(`SELECT wipe_${kind}()`), { reason: 'GuardRefused' });
      await client.guard(`SELECT count(*) = 1 FROM kept_${kind}`);
      await assert.rejects(client.guard('SELECT null::bool'), /gave null, and must give true/);
    });
  });
}

describe('errors', () => {
  test('a connection that has fallen silent is overtaken by a new one', async (t) => {
    const proxy = await startProxy(server.port);
    t.after(() => proxy.close());
    const fields = { endpoint: proxy.endpoint, query: 'SELECT 1 AS id' };
    const { client, lookup } = open(t, undefined, { id: 'INT' }, { fields, source: { timeout: '9s' } });
    await client.check();
    proxy.hang();
    const looking = lookup('1');
    await until('the silence', () => proxy.tripped, { interval: 10 });
    proxy.heal();
    assert.deepEqual(await looking, [[['1']]]);
  });

  test("Hologres's 28P01 for an expired token is tried again, and closes no login gate", async (t) => {
    const fields = ['SFATAL', 'C28P01', 'Mauthentication failed: Invalid expire_time'];
    const refusal = Buffer.from(`E\0\0\0\0${fields.join('\0')}\0\0`);
    refusal.writeInt32BE(refusal.length - 1, 1);
    const refuser = createServer((client) => client.on('error', () => {}).once('data', () => client.end(refusal)));
    const proxy = await startProxy(await freePort());
    await once(refuser.listen(proxy.target, '127.0.0.1'), 'listening');
    t.after(() => proxy.close().then(() => refuser.close()));
    const { lookup } = open(
      t,
      undefined,
      { id: 'INT' },
      {
        kind: 'hologres',
        fields: { endpoint: proxy.endpoint, sslMode: 'disable', query: 'SELECT 1 AS id' },
        source: { maxRetries: 1 },
        secret: { username: server.username, password: server.password },
      },
    );
    await assert.rejects(lookup('1'), { reason: 'SourceUnavailable', message: /Invalid expire_time/ });
    assert.equal(proxy.connections, 2);
    proxy.target = server.port;
    assert.deepEqual(await lookup('1'), [[['1']]]);
  });

  for (const code of ['HG000', 'HG001']) {
    test(`Hologres's ${code} is tried again on new connections, and is then no key's fault`, async (t) => {
      // A function in C passes on another server's code, as PL/pgSQL's RAISE does not.
      await server.query(`CREATE EXTENSION IF NOT EXISTS dblink;
        CREATE VIEW busy_${code} AS SELECT id FROM dblink('host=127.0.0.1 port=${server.port} dbname=shop user=postgres',
          $$DO 'BEGIN RAISE USING ERRCODE = ''${code}''; END'$$) AS remote (id int)`);
      const proxy = await startProxy(server.port);
      t.after(() => proxy.close());
      const options = {
        kind: 'hologres',
        fields: { endpoint: proxy.endpoint, sslMode: 'disable' },
        source: { maxRetries: 2 },
      };
      const keys = Array.from({ length: 200 }, (_, i) => String(i));
      await assert.rejects(open(t, `busy_${code}`, { id: 'INT' }, options).lookup(...keys), {
        reason: 'SourceUnavailable',
        message: new RegExp(code),
      });
      assert.equal(proxy.connections, 3);
    });
  }
});
