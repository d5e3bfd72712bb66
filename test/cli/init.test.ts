import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { parseAllDocuments } from 'yaml';
import { parseUrl } from '../../src/cli/init/address.ts';
import { usesOnlyTls } from '../../src/table/kinds/oracle-url.ts';
import { runDimtable } from '../support/dimtable.ts';
import { startMysql } from '../support/mysql.ts';
import { startPostgres } from '../support/postgres.ts';
import { startRedis } from '../support/redis.ts';
import { startServe } from '../support/serve.ts';
import { certificates } from '../support/tls.ts';
import { startAtTerminal } from './at-terminal.ts';

const [postgres, mysql, redis] = await Promise.all([startPostgres(), startMysql({ flavour: 'MariaDB' }), startRedis()]);
after(() => Promise.all([postgres.stop(), mysql.stop(), redis.stop()]));

const PASSWORD = 'p/w#1 %';
const UUID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const env = { DIMTABLE_PASSWORD: undefined, PGPASSWORD: undefined, MYSQL_PWD: undefined, REDISCLI_AUTH: undefined };

await postgres.query(`
  CREATE ROLE reader LOGIN PASSWORD '${PASSWORD}' IN ROLE pg_read_all_data;
  CREATE TYPE mood AS ENUM ('sad', 'glad');
  CREATE TABLE "Offer_Lines" (tenant uuid, id bigint, doc jsonb, mood mood, tags text[], sizes int[], price numeric,
    huge numeric, "Valid Until" timestamptz, PRIMARY KEY (tenant, id));
  INSERT INTO "Offer_Lines" VALUES
    ('${UUID}', 9007199254740993, '{"a": 1}', 'glad', '{x,"y,z"}', '{1,NULL}', 333.3333, 1e40, '2026-01-02 03:04:05+00'),
    ('${UUID}', 2, NULL, NULL, NULL, NULL, 19.9, NULL, NULL);
  CREATE TABLE fees (id int PRIMARY KEY, tenths numeric, whole numeric);
  INSERT INTO fees VALUES (1, 12.50, 5.00);
  CREATE TABLE events AS SELECT 1 AS kind, i AS n FROM generate_series(1, 1500) i;
  CREATE VIEW large AS SELECT id, repeat('x', 100000) AS text FROM generate_series(1, 2800) id;
  CREATE VIEW endless AS SELECT generate_series(1, 2000000000) AS id`);
await mysql.query(`CREATE TABLE prices (id BIGINT UNSIGNED, region VARCHAR(8), cents DECIMAL(10,2), size ENUM('s', 'l'),
  doc JSON, flag TINYINT(1), at DATETIME(6), PRIMARY KEY (id, region))`);
await mysql.query(
  `INSERT INTO prices VALUES (18446744073709551615, 'eu', 19.9, 'l', '[1]', 2, '2026-01-02 03:04:05.000006')`,
);
await mysql.query('CREATE TABLE flags (id INT PRIMARY KEY, flag TINYINT(1)) SELECT 1 AS id, 1 AS flag');
await redis.call('HSET', 'shop:10115', 'zip', '10115', 'price', '12.50', 'open', 'true');
await redis.call('SET', 'offer:1', '{"zip": 10115, "price": 5.0, "steps": [12.50]}');
await redis.call('HSET', 'user:1', 'id', 'u-1', 'zip', '01067', 'age', '30', 'credit', '2.5');
await redis.call('HSET', 'user:2', 'zip', '10115', 'credit', '10.25');
await redis.call('SET', 'item:7:eu', '{"name":"Kettle","stock":3,"sold":true,"tags":["a"],"size":{"l":1}}');
await redis.call('HSET', 'currencies', 'DE', 'EUR');
await redis.call('HSET', 'stock:berlin', '42', '7');
await redis.call('ZADD', 'rank:1', '1', 'a');

const { database } = postgres.source('any');
const postgresUrl = (password = '') =>
  `postgres://reader${password && `:${encodeURIComponent(password)}`}@${postgres.endpoint}/${database}`;
const redisUrl = `redis://${redis.host}:${redis.port}`;
const init = (args, more = {}) => runDimtable(['init', ...args], { env: { ...env, ...more } });

async function printed(args, more?) {
  const { code, stdout, stderr } = await init(args, more);
  assert.equal(code, 0, stderr);
  const documents = parseAllDocuments(stdout).map((document) => document.toJS());
  const { metadata, spec } = documents.at(-1);
  const types = Object.fromEntries(spec.columns.map(({ name, type }) => [name, type]));
  return { yaml: stdout, stderr, documents, name: metadata.name, spec, types };
}

/** Gives the manifests, unedited, to `check` and to `serve`. */
async function served(t, ...tables) {
  const input = tables.map(({ yaml }) => yaml).join('---\n');
  const { code, stderr } = await runDimtable(['check', '-f', '-'], { input });
  assert.equal(code, 0, stderr);
  const serve = await startServe(input);
  t.after(() => serve.stop());
  return serve;
}

describe('init', { concurrency: 2 }, () => {
  test('a PostgreSQL table passes check and serves, with types that fit its data', async (t) => {
    const table = await printed([postgresUrl(PASSWORD), 'public.offer_lines']);
    assert.partialDeepStrictEqual(table.spec, {
      key: ['tenant', 'id'],
      unique: true,
      cache: { policy: 'ALL', maxMemory: '8Mi' },
    });
    assert.partialDeepStrictEqual(table.types, { sizes: 'ARRAY<INT>', price: 'DECIMAL(38,4)', huge: 'STRING' });
    assert.equal(table.types['Valid Until'], 'TIMESTAMP_LTZ(6)');
    assert.deepEqual(table.documents[0].stringData, { username: 'reader', password: PASSWORD });
    assert.doesNotMatch(JSON.stringify(table.documents[1]) + table.stderr, /w#1|w%231/);
    const serve = await served(t, table);
    const [[{ id: _, ...row }]] = await serve.lookup('offer-lines', [[UUID, '9007199254740993']]);
    assert.deepEqual(row, {
      tenant: UUID,
      doc: '{"a": 1}',
      mood: 'glad',
      tags: ['x', 'y,z'],
      sizes: [1, null],
      price: '333.3333',
      huge: `1${'0'.repeat(40)}`,
      'Valid Until': '2026-01-02 03:04:05Z',
    });
  });

  test('a key that is not unique keeps all its rows, and a table with no key asks for one', async (t) => {
    const more = { PGPASSWORD: PASSWORD };
    assert.match(
      (await init([postgresUrl(), 'events'], more)).stderr,
      /no primary or unique key.*--key \(there are kind, n\)/,
    );
    assert.match((await init([postgresUrl(), 'events', '--key', 'knid'], more)).stderr, /"knid" is not one of/);
    const table = await printed([postgresUrl(), 'events', '--key', 'KIND'], more);
    assert.equal(table.spec.unique, undefined);
    assert.equal((await (await served(t, table)).lookup('events', [1]))[0].length, 1500);
  });

  test('a large table gets storage: Disk, with a maxDisk that leaves it room to grow', async () => {
    const { spec, stderr } = await printed([postgresUrl(PASSWORD), 'large', '--key', 'id']);
    assert.deepEqual(spec.cache, { policy: 'ALL', ttl: '1h', storage: 'Disk', maxDisk: '334Mi' });
    assert.match(stderr, /the storage is Disk, since the rows would take 267\.\dMi/);
  });

  test('a table too long to scan gets the policy LRU, and --no-secrets leaves only the reference', async () => {
    const args = [postgresUrl(), 'endless', '--key', 'id', '--scan-time', '300ms', '--no-secrets'];
    const { documents, spec, stderr } = await printed(args, { DIMTABLE_PASSWORD: PASSWORD });
    assert.deepEqual(
      [documents.length, spec.source.secretRef, spec.cache.policy],
      [1, { name: 'endless-credentials' }, 'LRU'],
    );
    assert.match(stderr, /the types fit only the first \d+ rows/);
  });

  test('at a terminal it asks for the password, and does not echo it', async () => {
    const child = startAtTerminal(['init', postgresUrl(), 'events', '--key', 'n', '--no-secrets'], {
      env,
      typed: ['Password', PASSWORD],
    });
    const { code, stdout } = await child.exited;
    assert.equal(code, 0, stdout);
    assert.match(stdout, /kind: DimensionTable/);
    assert.doesNotMatch(stdout, /w#1/);
  });

  test('a MySQL table passes check and serves', async (t) => {
    const url = `jdbc:mysql://${mysql.endpoint}/${mysql.database}?user=${mysql.username}&useSSL=false`;
    const table = await printed([url, 'prices'], { MYSQL_PWD: mysql.password });
    assert.match(table.stderr, /parameters "useSSL" are not used/);
    const id = '18446744073709551615';
    assert.deepEqual(await (await served(t, table)).lookup('prices', [[id, 'eu']]), [
      [{ id, region: 'eu', cents: '19.90', size: 'l', doc: '[1]', flag: 2, at: '2026-01-02 03:04:05.000006' }],
    ]);
  });

  test('each layout of Redis is found from a sample, passes check and serves', async (t) => {
    const tables = [];
    for (const args of [['user:*'], ['item:', '--key', 'id', 'region'], ['currencies'], ['stock:*']]) {
      tables.push(await printed([redisUrl, ...args]));
    }
    const serve = await served(t, ...tables);
    assert.deepEqual(await serve.lookup('user', [1]), [
      [{ id: '1', id_value: 'u-1', zip: '01067', age: '30', credit: '2.5' }],
    ]);
    assert.deepEqual(await serve.lookup('item', [[7, 'eu']]), [
      [{ id: '7', region: 'eu', name: 'Kettle', stock: 3, sold: true, tags: ['a'], size: '{"l":1}' }],
    ]);
    assert.deepEqual(await serve.lookup('currencies', ['DE']), [[{ id: 'DE', value: 'EUR' }]]);
    assert.deepEqual(await serve.lookup('stock', [['berlin', 42]]), [[{ id: 'berlin', field: '42', value: '7' }]]);
    assert.match((await init([redisUrl, 'rank:*'])).stderr, /matches only a zset/);
    assert.match((await init([redisUrl, 'nothing'])).stderr, /matches no key/);
  });

  test('values that come after init are not changed by the types that it chose', async (t) => {
    const mysqlUrl = `mysql://${mysql.username}@${mysql.endpoint}/${mysql.database}`;
    const [fees, flags, shop, offer] = await Promise.all([
      printed([postgresUrl(PASSWORD), 'fees']),
      printed([mysqlUrl, 'flags'], { MYSQL_PWD: mysql.password }),
      printed([redisUrl, 'shop:*']),
      printed([redisUrl, 'offer:*']),
    ]);
    assert.match(shop.stderr, /"price" is STRING.*fits DECIMAL\(38,2\)/);
    await postgres.query('INSERT INTO fees VALUES (2, 19.99, 19.99)');
    await mysql.query('INSERT INTO flags VALUES (2, 3)');
    await redis.call('HSET', 'shop:01067', 'zip', '01067', 'price', '19.999', 'open', 'T');
    await redis.call('SET', 'offer:2', '{"zip": 1, "price": 19.99, "steps": [0.10000000000000000001]}');
    const serve = await served(t, fees, flags, shop, offer);
    const rows = async (name, ...keys) => (await serve.lookup(name, keys)).flat();
    assert.deepEqual(await rows('fees', 1, 2), [
      { id: 1, tenths: '12.50', whole: '5.00' },
      { id: 2, tenths: '19.99', whole: '19.99' },
    ]);
    assert.deepEqual(await rows('flags', 2), [{ id: 2, flag: 3 }]);
    assert.deepEqual(await rows('shop', '10115', '01067', '1067'), [
      { id: '10115', zip: '10115', price: '12.50', open: 'true' },
      { id: '01067', zip: '01067', price: '19.999', open: 'T' },
    ]);
    assert.deepEqual(await rows('offer', 1, 2), [
      { id: '1', zip: 10115, price: '5.0', steps: ['12.50'] },
      { id: '2', zip: 1, price: '19.99', steps: ['0.10000000000000000001'] },
    ]);
    await redis.call('SET', 'offer:3', '{"zip": "01067"}');
    await assert.rejects(rows('offer', 3), { status: 502 });
  });

  test('check fails a hashName that names no hash', async () => {
    const input = (await printed([redisUrl, 'currencies'])).yaml.replace('hashName: currencies', 'hashName: curencies');
    const { code, stderr } = await runDimtable(['check', '-f', '-'], { input });
    assert.equal(code, 1);
    assert.match(stderr, /has no hash "curencies"/);
  });

  test('a URL that asks for TLS gets it, or is refused', async () => {
    const ca = `ssl-ca=${(await certificates()).caFile}`;
    assert.equal(parseUrl(`redis://db.example.com?${ca}`).fields.tls, true);
    for (const rest of [`/ORCL?${ca}`, `?sid=XE&${ca}`]) {
      assert.ok(usesOnlyTls(parseUrl(`oracle://db.example.com${rest}`).fields.url), rest);
    }
    for (const url of ['redis://db.example.com?ssl=true', 'jdbc:mysql://db.example.com/shop?requireSSL=true']) {
      assert.throws(() => parseUrl(url), /which is not read; ask for TLS with/);
    }
  });

  test("a URL gives its source's fields", () => {
    for (const [url, kind, fields] of Object.values({
      service: ['oracle://u@db.example.com/ORCL', 'oracle', { url: 'jdbc:oracle:thin:@//db.example.com:1521/ORCL' }],
      sid: ['oracle://db.example.com:1522?sid=XE', 'oracle', { url: 'jdbc:oracle:thin:@db.example.com:1522:XE' }],
      six: [
        'PostgreSQL://[::1]/my%20shop?sslmode=require',
        'postgres',
        { endpoint: '[::1]:5432', database: 'my shop', sslMode: 'require' },
      ],
      mysql: [
        'mysql://db.example.com/shop?ssl-mode=REQUIRED',
        'mysql',
        { endpoint: 'db.example.com:3306', sslMode: 'REQUIRED' },
      ],
      tls: ['rediss://[::1]:6380/2', 'redis', { host: '::1', port: 6380, db: 2, tls: true }],
    })) {
      assert.partialDeepStrictEqual(parseUrl(url), { kind, fields, ignored: [] }, url);
    }
  });

  test('no error repeats a password, whether the URL is malformed or the login is refused', async () => {
    for (const password of ['hun/ter2', '12/ter2', '12?ter2', '12#ter2', '%ter2']) {
      assert.throws(() => parseUrl(`postgres://u:${password}@db.example.com/shop`), /^(?!.*ter2).*the URL/);
    }
    const { code, stdout, stderr } = await init([postgresUrl('hunter2'), 'events']);
    assert.deepEqual([code, stdout], [1, '']);
    assert.match(stderr, /^(?!.*hunter2).*login/is);
  });
});
