import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, describe, test } from 'node:test';
import { create, JDBC, SAMPLES } from '../ddl/scripts.ts';
import { runDimtable } from '../support/dimtable.ts';
import { root, tempFolder } from '../support/folders.ts';
import { freePort } from '../support/ports.ts';
import { startPostgres } from '../support/postgres.ts';
import { startRedis } from '../support/redis.ts';
import { secretManifest, startServe, tableManifest } from '../support/serve.ts';
import { startAtTerminal } from './at-terminal.ts';

const READER = ['--user', 'reader', 'on', '>pass', '~*', '+get'];
const [postgres, redis] = await Promise.all([startPostgres(), startRedis({ args: READER })]);
const folder = tempFolder('commands');
const env = { KUBECONFIG: join(folder, 'no-kubeconfig'), DIMTABLE_URL: undefined };

await redis.call('SET', 'u1', 'gold');
await redis.call('HSET', 'h:1', 'tier', 'gold');
await postgres.query(`
  CREATE TABLE products (id bigint, name text, unit_price numeric(10,2), sold boolean, tags text[]);
  INSERT INTO products VALUES (9007199254740993, '水壶', 19.9, true, '{a,"b,c"}'), (-7, E'\\x1b[2J\\u009b\\n', NULL, false, NULL);
  CREATE TABLE many AS SELECT i AS id, repeat(md5(i::text), 2) AS name FROM generate_series(1, 260000) i;
  CREATE TABLE prices AS SELECT 1 AS id, 'a:b' AS region, i AS cents FROM generate_series(1, 2) i;
  CREATE TABLE untidy AS SELECT i AS id, 2147483640::bigint + i AS hits, CASE WHEN i > 6 THEN 333.3333 ELSE 1 END AS price,
    repeat('x', i) AS code, ARRAY[i / 8.0] AS parts, CASE WHEN i = 4 THEN 'infinity' ELSE now() END AS until
    FROM generate_series(1, 10) i;
  CREATE TABLE crowded AS SELECT i % 2 AS id, 'x' AS name FROM generate_series(1, 100) i;
  CREATE TABLE keyless AS SELECT nullif(i % 2, 0) AS id, 'x' AS name FROM generate_series(1, 10) i;
  CREATE TABLE indexed (id bigint, name text, PRIMARY KEY (id, name));
  CREATE VIEW endless AS SELECT i AS id, 'x' AS name FROM (SELECT generate_series(1, 2000000000) AS i) numbers`);

const columns = (types) => Object.entries(types).map(([name, type]) => ({ name, type }));
const secret = secretManifest('db', { username: postgres.username, password: postgres.password });

function table(name, spec = {}, relation = name) {
  const source = { postgres: postgres.source(relation), secretRef: { name: 'db' }, timeout: '2m' };
  return tableManifest(name, { source, columns: columns({ id: 'BIGINT', name: 'STRING' }), key: ['id'], ...spec });
}

const products = table('products', {
  columns: [
    ...columns({ id: 'BIGINT', name: 'STRING' }),
    { name: 'price', type: 'DECIMAL(10,2)', from: 'unit_price' },
    ...columns({ sold: 'BOOLEAN', tags: 'ARRAY<STRING>' }),
  ],
  cache: { policy: 'ALL' },
});
const prices = table('prices', {
  columns: columns({ id: 'INT', region: 'STRING', cents: 'INT' }),
  key: ['id', 'region'],
});
const many = (cache = {}) => table('many', { cache: { policy: 'ALL', ...cache } });
const serve = await startServe([secret, products, prices, many()]);
after(() => Promise.all([serve.stop(), postgres.stop(), redis.stop()]));

const dimtable = (args, options = {}) => runDimtable(args, { ...options, env: { ...env, ...options.env } });
const withManifests = (args, items) =>
  dimtable([...args, '-f', '-'], { input: JSON.stringify({ apiVersion: 'v1', kind: 'List', items }) });

function assertFails({ code, stderr }, message, expectedCode = 1) {
  assert.match(stderr, message);
  assert.equal(code, expectedCode);
}

const PRODUCT_ROWS = [
  'id                 name                  price   sold    tags',
  '9007199254740993   水壶                  19.90   true    ["a","b,c"]',
  '-7                 "\\u001b[2J\\u009b\\n"   NULL    false   NULL',
];

describe('the commands', { concurrency: 2 }, () => {
  test('each has help with an example', async () => {
    for (const name of [
      'init',
      'import',
      'ddl',
      'check',
      'get',
      'status',
      'reload',
      'rollback',
      'suspend',
      'resume',
      'windows',
      'keeper',
    ]) {
      assert.match((await dimtable([name, '--help'])).stdout, new RegExp(`Examples?:\\n  dimtable ${name} `));
    }
  });

  test('import prints manifests alone on standard output, and validate and ddl read them', async () => {
    const imported = await dimtable(['import', '-'], { input: SAMPLES.get('jdbc-pg-old-options.sql') });
    assert.match(imported.stderr, /^-:6:3: warning: dim_customer: the computed column/m);
    const input = imported.stdout;
    assert.match((await dimtable(['validate', '-f', '-'], { input })).stdout, /dim-customer is valid/);
    const { stdout } = await dimtable(['ddl', '--temporary', '-f', '-'], { input });
    assert.match(
      stdout,
      /^CREATE TEMPORARY TABLE `default_catalog`.`ref`.`dim_customer` \(.*'table' = 'dim-customer'\n\);\n$/s,
    );
  });

  test('import reads UTF-16 and CRLF, and GBK where it stands in a comment', async () => {
    const script = create({ ...JDBC, 'table-name': 'NAME' });
    const gbk = (text) => Buffer.from(text.replace('#', '\xc9\xcc\xc6\xb7'), 'latin1');
    for (const input of [Buffer.from(`\ufeff${script.replaceAll('\n', '\r\n')}`, 'utf16le'), gbk(`-- #\n${script}`)]) {
      const list = JSON.parse((await dimtable(['import', '-', '--output', 'json'], { input })).stdout);
      assert.deepEqual([list.kind, list.items[0].spec.source.postgres.table], ['List', 'NAME']);
    }
    assertFails(await dimtable(['import', '-'], { input: gbk(script.replace('NAME', '#')) }), /save the file as UTF-8/);
  });

  test('import prints the good tables beside one that it refuses, counts that one last, and fails', async () => {
    const ranks = `CREATE TABLE ranks (k STRING, v STRING) WITH ('connector' = 'redis', 'host' = 'r', 'command' = 'zscore');
      SELECT * FROM s JOIN ranks FOR SYSTEM_TIME AS OF s.t AS r ON s.k = r.k;`;
    const result = await dimtable(['import', '-', '-o', 'json'], { input: `${create(JDBC)};\n${ranks}` });
    assertFails(result, /zscore.*\ndimtable: 1 lookup table was left out\n$/s);
    assert.equal(JSON.parse(result.stdout).items.filter(({ kind }) => kind === 'DimensionTable').length, 1);
  });

  test('import fails on a script with no lookup table, and never repeats a wrong --set', async () => {
    assertFails(await dimtable(['import', '-'], { input: 'SELECT 1' }), /no lookup table/);
    assertFails(
      await dimtable(['import', '-', '--set', 'hunter2']),
      /^error: --set takes NAME=VALUE\n[^\n]*usage\)\n$/,
      2,
    );
    assertFails(await dimtable(['import', '-', '--time-zone', 'Mars/Base']), /not a time zone/, 2);
  });

  test('check shows the columns and sample rows, with every digit and no control character', async () => {
    const { code, stdout } = await withManifests(['check'], [secret, products]);
    assert.equal(code, 0);
    assert.match(stdout, /^products {2}OK\n.*id BIGINT, key\n.*price DECIMAL\(10,2\), from unit_price\n.*Rows +2\n/s);
    assert.match(stdout, /Memory +ALL needs \d+ bytes; cache.maxMemory is 128Mi/);
    assert.deepEqual(
      stdout.split('\n').slice(-4, -1),
      PRODUCT_ROWS.map((line) => `  ${line}`),
    );
  });

  test("check's memory is what the sidecar needs, and a table past maxMemory fails with the size to set", async () => {
    const result = await withManifests(
      ['check', '-o', 'json', '--scan-time', '10m'],
      [secret, many({ maxMemory: '1Mi' })],
    );
    const [{ ok, rows, bytes, samples }] = JSON.parse(result.stdout).tables;
    const real = (await serve.status()).tables.many.serving.bytes;
    assert.deepEqual([ok, rows, samples.length], [false, 260_000, 5]);
    assert.ok(Math.abs(bytes - real) < real / 100, `${bytes} against ${real}`);
    assertFails(
      result,
      new RegExp(`does not fit in cache.maxMemory \\(1Mi\\). Set it to ${Math.ceil((bytes * 1.25) / 2 ** 20)}Mi`),
    );
  });

  test('check goes on after a table that fails, and names each cause but no password', async () => {
    const wrong = table('wrong', { columns: columns({ id: 'BIGINT', nmae: 'STRING' }) }, 'products');
    const invalid = table('misfit', { columns: columns({ id: 'INT' }) }, 'products');
    const [refused, lost] = [table('refused', {}, 'products'), table('lost', {}, 'products')];
    refused.spec.source.secretRef.name = 'stale';
    lost.spec.source.secretRef.name = 'absent';
    const stale = secretManifest('stale', { username: postgres.username, password: 'hunter2' });
    const result = await withManifests(['check'], [secret, stale, wrong, invalid, refused, lost, prices]);
    assertFails(
      result,
      /wrong: .*"nmae".*\nmisfit: .*"id" does not fit INT.*\nrefused: .*\nlost: the Secret "absent" is not in these files/,
    );
    assert.match(result.stdout, /refused {2}Failed \(LoginRefused\).*prices {2}OK.*ALL would need/s);
    assert.doesNotMatch(result.stdout + result.stderr, /hunter2/);
  });

  test('check names each column with bad values, with a count, three keys and a type that then passes', async () => {
    const types = {
      id: 'INT',
      hits: 'INT',
      price: 'DECIMAL(10,2)',
      code: 'VARCHAR(8)',
      parts: 'ARRAY<DECIMAL(38,0)>',
      until: 'TIMESTAMP_LTZ',
    };
    const result = await withManifests(['check', '-o', 'json'], [secret, table('untidy', { columns: columns(types) })]);
    assertFails(
      result,
      /untidy: column "price" does not fit DECIMAL\(10,2\) in 4 rows \(keys "7", "8", "9"\).*Use DECIMAL\(12,4\)/,
    );
    const [{ badColumns }] = JSON.parse(result.stdout).tables;
    assert.deepEqual(
      badColumns.map(({ name, count, keys, fits }) => [name, count, keys.join(), fits]),
      [
        ['hits', 3, '8,9,10', 'BIGINT'],
        ['price', 4, '7,8,9', 'DECIMAL(12,4)'],
        ['code', 2, '9,10', 'STRING'],
        ['parts', 9, '1,2,3', 'ARRAY<DECIMAL(38,20)>'],
        ['until', 1, '4', 'STRING'],
      ],
    );
    const mended = columns({ ...types, ...Object.fromEntries(badColumns.map(({ name, fits }) => [name, fits])) });
    const nulled = { columns: columns(types), onBadValue: 'SetNull' };
    const again = await withManifests(
      ['check'],
      [secret, table('untidy', { columns: mended }), table('nulled', nulled, 'untidy')],
    );
    assert.equal(again.code, 0, again.stderr);
  });

  test('check fails where a key has too many rows, a unique key repeats, or the guard says no', async () => {
    const cache = { policy: 'ALL' };
    const guarded = (query) => ({ cache, reload: { guard: { query } } });
    const result = await withManifests(
      ['check'],
      [
        secret,
        table('crowded', { maxJoinRows: 49 }),
        table('roomy', { maxJoinRows: 40, onTooManyRows: 'Cut', ...guarded('SELECT true') }, 'crowded'),
        table('repeats', { cache, unique: true }, 'crowded'),
        table('guarded', guarded('SELECT count(*) > 100 FROM crowded'), 'crowded'),
        table('keyless', { cache, reload: { guard: { minRows: 9 } } }),
      ],
    );
    assertFails(
      result,
      /crowded: lookups fail for 2 keys, which have more rows than maxJoinRows \(49\).*\nrepeats: .*unique.*\nguarded: .*must give true/,
    );
    assert.match(result.stderr, /keyless: .*5 rows, fewer than 9 \(5 rows with a null key do not count/);
    assert.match(result.stdout, /roomy {2}OK.*20 rows past maxJoinRows/s);
  });

  test('check warns of a key with no index and of a ttl under None, and of nothing else', async () => {
    const lru = { cache: { policy: 'LRU', ttl: '1m' } };
    const items = [
      table('indexed', lru),
      table('second-column', { ...lru, key: ['name'] }, 'indexed'),
      table('scanned', { key: ['name'], cache: { policy: 'ALL' } }, 'indexed'),
      table('uncached', { cache: { ttl: '1m' } }, 'indexed'),
      table('asks', { key: ['name'], cache: { policy: 'ALL', onMiss: 'Source' } }, 'indexed'),
    ];
    const { code, stdout } = await withManifests(['check', '-o', 'json'], [secret, ...items]);
    assert.equal(code, 0);
    assert.deepEqual(
      JSON.parse(stdout).tables.map(({ warnings }) => warnings),
      [
        [],
        ['no index starts with "name", so each lookup reads the whole table. Add one, or use the policy ALL'],
        [],
        ['cache.ttl has no effect under the policy None, the default'],
        [
          'no index starts with "name", so each key that cache.onMiss asks for reads the whole table. Add one, or remove cache.onMiss',
        ],
      ],
    );
  });

  test("check samples a Redis table's keys, and fails where they hold another type", async () => {
    const tiers = (name, fields, tier = 'STRING') => {
      const source = { redis: { host: redis.host, port: redis.port, keyPrefix: 'h:', ...fields }, timeout: '2m' };
      return tableManifest(name, { source, columns: columns({ uid: 'INT', tier }), key: ['uid'] });
    };
    const format = 'hash';
    const result = await withManifests(
      ['check'],
      [tiers('strings'), tiers('hashes', { format }), tiers('numbers', { format }, 'INT')],
    );
    assertFails(
      result,
      /strings: no sampled key holds a string: "h:1" is a hash.*\nnumbers: column "tier" does not fit INT in 1 row \(key "1"\)/,
    );
    assert.match(result.stdout, /hashes {2}OK.*1 sampled.*1 +gold/s);
  });

  test('check passes a Redis table whose user may only GET, and says that it has no sample', async () => {
    const source = { redis: { host: redis.host, port: redis.port }, secretRef: { name: 'reader' }, timeout: '2m' };
    const { code, stdout, stderr } = await withManifests(
      ['check'],
      [
        secretManifest('reader', { username: 'reader', password: 'pass' }),
        tableManifest('tiers', { source, columns: columns({ uid: 'STRING', tier: 'STRING' }), key: ['uid'] }),
      ],
    );
    assert.equal(code, 0, stderr);
    assert.match(stdout, /not sampled: .*NOPERM/);
  });

  test('keeper refuses what the API server or injection would', async () => {
    assertFails(await dimtable(['keeper', 'Products']), /"Products" is no table/);
    assertFails(await dimtable(['keeper', 'products', '--storage', '1GB']), /a size like/, 2);
    assertFails(await dimtable(['keeper', 'products', '--storage-class', 'fast']), /goes with --storage/, 2);
  });

  test('check stops an endless scan at its time limit, and inside a window after its samples', async () => {
    const timed = await withManifests(['check', '--scan-time', '300ms'], [secret, table('endless')]);
    assert.match(timed.stdout, /read before --scan-time ran out\n.*more than/);
    const reload = { timeZone: 'UTC', blacklist: ['2020-01-01 00:00 -> 2099-01-01 00:00'] };
    const held = await withManifests(['check', '--rows', '2'], [secret, table('endless', { reload })]);
    assert.match(held.stdout, /not counted in a window, which ends 2099-01-01T00:00:00Z.*\n {2}1 +x\n {2}2 +x\n$/s);
  });

  test('check shows the rows of a Redis source by key', async () => {
    const source = { redis: { host: redis.host, port: redis.port }, timeout: '2m' };
    const tiers = tableManifest('tiers', { source, columns: columns({ uid: 'STRING', tier: 'STRING' }), key: ['uid'] });
    const { stdout } = await withManifests(['check', '--key', 'u1', '--key', 'u2'], [tiers]);
    assert.match(stdout, /tiers {2}OK.*u1 +gold\n {2}no row has the key "u2"\n$/s);
  });

  test('get prints rows in columns that line up, and names a miss', async () => {
    const { code, stdout } = await dimtable(['get', 'products', '9007199254740993', '-7', '1', '--url', serve.url]);
    assert.deepEqual([code, stdout.split('\n')], [0, [...PRODUCT_ROWS, 'no row has the key "1"', '']]);
  });

  test('get finds the sidecar by DIMTABLE_URL, and takes composite keys', async () => {
    const { stdout } = await dimtable(['get', 'prices', '1:a\\:b', '2:x', '-o', 'json'], {
      env: { DIMTABLE_URL: serve.url },
    });
    const [found, missed] = JSON.parse(stdout).results;
    assert.deepEqual([found.map(({ cents }) => cents).sort(), missed], [[1, 2], []]);
  });

  test('get says why it has no answer', async () => {
    const get = (...args) => dimtable(['get', ...args]);
    assertFails(await get('products', 'x', '--url', serve.url), /"x" is no BIGINT/);
    assertFails(await get('prices', '1', '--url', serve.url), /write it as id:region/);
    assertFails(await get('nothing', '1', '--url', serve.url), /no table "nothing"/);
    assertFails(
      await get('products', '1', '--url', `127.0.0.1:${await freePort()}`),
      /cannot reach the sidecar at .*ECONNREFUSED/,
    );
    assertFails(await get('products', '1'), /kubeconfig.*add --url/);
    assertFails(await get('products', '1', '--url', serve.url, '-n', 'shop'), /does not go with/, 2);
  });

  test('on a narrow terminal a row is a block, and only colours reach it as escapes', async () => {
    const args = ['get', 'products', '-7', '--url', serve.url];
    const colored = (await startAtTerminal(args, { columns: 40 }).exited).stdout;
    const plain = (await startAtTerminal(args, { columns: 40, env: { NO_COLOR: '1' } }).exited).stdout;
    assert.ok(colored.includes('\x1b[1mname\x1b[22m'), colored);
    assert.equal(colored.replaceAll('\x1b', '^').replace(/\^\[\d+m/g, ''), plain);
    assert.match(plain, /^id +-7\r\nname +"\\u001b\[2J\\u009b\\n"\r\nprice +NULL/);
  });

  test("windows prints the manual's timeline", async () => {
    const reload = { timeZone: 'Asia/Shanghai', blacklist: ['2026-11-10 23:30 -> 2026-11-11 08:00'] };
    const items = [table('products', { cache: { policy: 'ALL', ttl: '6h' }, reload })];
    const { stdout } = await withManifests(['windows', '--from', '2026-11-10', '--days', '2'], items);
    const [, printed] = /\$ dimtable windows -f .*?\n(.*?)```/s.exec(
      readFileSync(join(root, 'docs/command-line.md'), 'utf8'),
    );
    assert.equal(stdout, printed);
  });

  test('windows follows a clock change, and counts more reloads than it lists', async () => {
    const reload = { timeZone: 'Europe/Berlin', blacklist: ['01:00 -> 04:00'] };
    const items = [table('often', { cache: { policy: 'ALL', ttl: '1s' }, reload })];
    const args = ['windows', '--from', '2027-03-28', '--days', '1'];
    const [{ windows, reloadCount, reloads }] = JSON.parse(
      (await withManifests([...args, '-o', 'json'], items)).stdout,
    ).tables;
    assert.deepEqual(windows, [{ start: '2027-03-28T00:00:00Z', end: '2027-03-28T02:00:00Z' }]);
    assert.deepEqual([reloadCount, reloads.length], [21 * 3600 - 1, 1000]);
    assert.match((await withManifests(args, items)).stdout, /Sun 2027-03-28 {2}\|\|██ {2}██\|{40} {2}75,599 reloads/);
  });

  test("a kubeconfig's error does not show its credentials", async () => {
    const file = join(folder, 'broken');
    writeFileSync(file, 'users:\n- user: {token: hunter2\n  name: [');
    const result = await dimtable(['status', '--kubeconfig', file]);
    assertFails(result, /cannot read the kubeconfig/);
    assert.doesNotMatch(result.stderr, /hunter2/);
  });
});
