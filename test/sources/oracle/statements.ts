// What is sent to the server: filters, queries, the dictionary's views, and statements that fail or are given up.
import assert from 'node:assert/strict';
import { formatType } from '../../../src/value/column-type.ts';
import { until } from '../../support/wait.ts';
import { open } from './open.ts';
import type { Oracle } from './server.ts';

const PAIR = { k: 'STRING', v: 'STRING' };

export function statementTests(oracle: Oracle): void {
  userSqlTests(oracle);
  catalogTests(oracle);
  sizeTests(oracle);
  if (oracle.h2) h2Tests(oracle, oracle.h2);
}

function userSqlTests(oracle: Oracle): void {
  const { test } = oracle;
  test('where and query choose the rows of scans and lookups alike', async (t) => {
    await oracle.create('TABLE', 'goods', '(k VARCHAR2(9), v VARCHAR2(9), gone NUMBER(1))');
    await oracle.run(
      ...["'a', ':1;', 0", "'b', 'x', 1", "'c', 'y', 0"].map((row) => `INSERT INTO goods VALUES (${row})`),
    );
    for (const selection of [
      { table: 'goods', where: "goods.v = ':1;' OR gone = 1 AND k = 'none' -- the end" },
      { query: "SELECT g.k, g.v FROM goods g JOIN goods h ON h.k = g.k WHERE g.k = 'a'; -- the end" },
      { query: 'SELECT * FROM goods WHERE gone = 0', where: "k < 'c'" },
    ]) {
      const { scan, lookup } = open(t, oracle, selection, PAIR);
      assert.deepEqual(await scan(), [['a', ':1;']]);
      assert.deepEqual([await lookup('a', 'b', 'c'), await lookup('b')], [[[['a', ':1;']], [], []], [[]]]);
    }
    const misspelt = open(t, oracle, { table: 'goods', where: 'goen = 0' }, PAIR);
    await assert.rejects(misspelt.client.check(), { reason: 'SourceMismatch', message: /ORA-00904/ });
  });

  test("a user's SQL is refused where it could reach a key, or end our statement", (t) => {
    open(t, oracle, { table: 'goods', where: "v = q'[it's); :1]'" }, PAIR);
    for (const where of [
      'k = :1',
      '1 = 1) OR (1 = 1',
      '1 = 1; DELETE FROM goods',
      "v = q'[']'); DELETE FROM goods --'",
    ]) {
      assert.throws(() => open(t, oracle, { table: 'goods', where }, PAIR), { reason: 'InvalidSpec' }, where);
    }
  });

  test("the order of a probe's rows does not count, and a guard must give 1", async (t) => {
    await oracle.create('TABLE', 'shuffled', '(id NUMBER, place NUMBER)');
    await oracle.run('INSERT INTO shuffled VALUES (1, 1)', 'INSERT INTO shuffled VALUES (2, 2)');
    const { client } = open(t, oracle, { table: 'shuffled' }, { id: 'INT' });
    const before = await client.probe('SELECT id FROM shuffled ORDER BY place');
    await oracle.run('UPDATE shuffled SET place = -place');
    assert.equal(await client.probe('SELECT id FROM shuffled ORDER BY place'), before);
    const guard = (least: number) =>
      client.guard(`SELECT CASE WHEN COUNT(*) >= ${least} THEN 1 ELSE 0 END AS ok FROM shuffled`);
    await guard(2);
    await assert.rejects(guard(3), { reason: 'GuardRefused', message: /gave false/ });
  });

  test("a view's session is in source.timeZone, or else in the server's zone, and instants stay exact", async (t) => {
    await oracle.create('TABLE', 'offers', '(ts TIMESTAMP WITH TIME ZONE, starts DATE, ends DATE)');
    const hours = (count: number) => `SYSDATE + INTERVAL '${count}' HOUR`;
    await oracle.run(
      `INSERT INTO offers VALUES (TIMESTAMP '2026-01-31 20:00:00 +00:00', ${hours(-1)}, ${hours(1)})`,
      `INSERT INTO offers VALUES (TIMESTAMP '2026-01-30 20:00:00 +00:00', ${hours(-9)}, ${hours(-7)})`,
    );
    const [key, expired] = ['2026-01-31 20:00:00Z', '2026-01-30 20:00:00Z'];
    const where = 'LOCALTIMESTAMP BETWEEN starts AND ends';
    const running = open(t, oracle, { table: 'offers', where }, { ts: 'TIMESTAMP_LTZ' });
    assert.deepEqual([await running.scan(), await running.lookup(key, expired)], [[[key]], [[[key]], []]]);
    await oracle.create('VIEW', 'local', "AS SELECT ts, TO_CHAR(ts AT LOCAL, 'DD HH24:MI') AS shown FROM offers");
    for (const [timeZone, shown] of [
      ['Asia/Kolkata', '01 01:30'],
      ['GMT-3:30', '31 16:30'],
      ['utc', '31 20:00'],
    ]) {
      const { lookup } = open(
        t,
        oracle,
        { table: 'local' },
        { ts: 'TIMESTAMP_LTZ', shown: 'STRING' },
        { source: { timeZone } },
      );
      assert.deepEqual(await lookup(key), [[[key, shown]]], timeZone);
    }
  });

  test('source.timeZone moves a time, and a key finds both instants of a repeated hour', async (t) => {
    await oracle.create('TABLE', 'zoned', '(ts TIMESTAMP WITH TIME ZONE, dt DATE)');
    await oracle.run(
      "INSERT INTO zoned VALUES (TIMESTAMP '2026-10-25 00:30:00 +00:00', TIMESTAMP '2026-01-31 08:00:00')",
      "INSERT INTO zoned VALUES (TIMESTAMP '2026-10-25 01:30:00 +00:00', NULL)",
    );
    const source = { timeZone: 'Europe/Berlin' };
    const local = open(t, oracle, { table: 'zoned' }, { ts: 'TIMESTAMP' }, { source });
    const rows = [['2026-10-25 02:30:00'], ['2026-10-25 02:30:00']];
    assert.deepEqual([await local.scan(), await local.lookup('2026-10-25 02:30:00')], [rows, [rows]]);
    const instants = open(t, oracle, { table: 'zoned' }, { dt: 'TIMESTAMP_LTZ' }, { source });
    assert.deepEqual(await instants.lookup('2026-01-31 07:00:00Z'), [[['2026-01-31 07:00:00Z']]]);
  });
}

function catalogTests(oracle: Oracle): void {
  const { test } = oracle;
  for (const [i, [before, after, literal, key]] of [
    ['NUMBER', 'VARCHAR2(9)', "'abc'", 'abc'],
    ['CHAR(4)', 'VARCHAR2(4)', "'AB '", 'AB '],
    ['DATE', 'TIMESTAMP(3)', "TIMESTAMP '2026-01-31 08:00:00.5'", '2026-01-31 08:00:00.5'],
  ].entries()) {
    test(`after a key column turns from ${before} to ${after}, the next lookup finds "${key}"`, async (t) => {
      await oracle.create('TABLE', `altered_${i}`, `(k ${before})`);
      const { lookup } = open(t, oracle, { table: `altered_${i}` }, { k: 'STRING' });
      assert.deepEqual(await lookup(key), [[]]);
      await oracle.run(`ALTER TABLE altered_${i} MODIFY k ${after}`, `INSERT INTO altered_${i} VALUES (${literal})`);
      assert.deepEqual(await lookup(key), [[[key]]]);
    });
  }

  test('the catalog gives types that fit, unique keys and indexes, through a synonym too', async (t) => {
    const fitting = {
      'NUMBER(9)': 'INT',
      'NUMBER(18)': 'BIGINT',
      'NUMBER(8,2)': 'DECIMAL(8,2)',
      NUMBER: 'DECIMAL(38,0)',
      BINARY_DOUBLE: 'DOUBLE',
      DATE: 'TIMESTAMP(0)',
      'TIMESTAMP(3) WITH TIME ZONE': 'TIMESTAMP_LTZ(3)',
      'RAW(4)': 'BYTES',
      CLOB: 'STRING',
      'INTERVAL DAY TO SECOND': undefined,
    };
    const definitions = Object.keys(fitting).map((type, i) => `c${i} ${type}`);
    await oracle.create('TABLE', 'listed', `(${definitions}, UNIQUE (c2), PRIMARY KEY (c1, c0))`);
    await oracle.run('CREATE INDEX zz_listed ON listed (c5, c3)');
    await oracle.create('SYNONYM', 'listed_too', 'FOR listed');
    await oracle.create('VIEW', 'listed_view', 'AS SELECT c0 FROM listed');
    const catalogOf = (table: string) => open(t, oracle, { table }, { unknown: 'INT' }).client.catalog();
    const { columns, ...keys } = await catalogOf('listed_too');
    assert.deepEqual(
      columns.map(({ type }) => type && formatType(type)),
      Object.values(fitting),
    );
    assert.deepEqual(keys, { uniqueKeys: [['C1', 'C0'], ['C2']], indexes: [['C1', 'C0'], ['C2'], ['C5', 'C3']] });
    assert.equal((await catalogOf('listed_view')).indexes, undefined);
  });
}

function sizeTests(oracle: Oracle): void {
  const { test } = oracle;
  test('LOBs that are too large for a lookup, or for maxMemory, stay at the server', async (t) => {
    await oracle.create('TABLE', 'large', '(k VARCHAR2(9), v CLOB)');
    const double = (k: string, times: number) => Array(times).fill(`UPDATE large SET v = v || v WHERE k = '${k}'`);
    await oracle.run(...['a', 'b'].map((k) => `INSERT INTO large VALUES ('${k}', RPAD('x', 2100, 'x'))`));
    await oracle.run(...double('a', 13), ...double('b', 3));
    const { client, lookup, scan } = open(t, oracle, { table: 'large' }, PAIR, {
      spec: { cache: { policy: 'ALL', maxMemory: '1Mi' } },
    });
    const [a, b] = await lookup('a', 'b');
    assert.match(a.message, /column "v" is larger than 16 MiB/);
    assert.deepEqual(b, [['b', 'x'.repeat(16_800)]]);
    await assert.rejects(client.lookup([['b']], 10_000, assert.fail), { reason: 'TooLarge' });
    await assert.rejects(scan(), { reason: 'OutOfMemory', message: /one row takes.*cache.maxMemory/ });
    await oracle.run('DELETE FROM large');
  });
}

/** These need H2's log, or its own functions. */
function h2Tests(oracle: Oracle, h2: Oracle['h2']): void {
  const { test } = oracle;
  test("one row's ORA-01427 fails its key alone, and costs no login", async (t) => {
    await oracle.create('TABLE', 'many', '(id NUMBER, v VARCHAR2(9))');
    await oracle.run(...["1, 'a'", "2, 'b'", "2, 'c'"].map((row) => `INSERT INTO many VALUES (${row})`));
    await oracle.create('VIEW', 'lone', 'AS SELECT id, (SELECT v FROM many m WHERE m.id = many.id) AS v FROM many');
    const { client, lookup } = open(t, oracle, { table: 'lone' }, { id: 'INT', v: 'STRING' });
    await client.check();
    const logins = await h2.count('logged in');
    const [good, bad] = await lookup('1', '2');
    assert.deepEqual([good, bad.reason, await h2.count('logged in')], [[['1', 'a']], 'BadValue', logins]);
  });

  test('a key over 4,000 bytes is found where its column can hold it, also just after the column was widened', async (t) => {
    await oracle.create('TABLE', 'extended', '(k VARCHAR2(100), b RAW(5000))');
    const [wide, long, bytes] = ['商'.repeat(1500), 'x'.repeat(20_000), 'AB'.repeat(3000)];
    const { lookup } = open(t, oracle, { table: 'extended' }, { k: 'STRING' });
    assert.deepEqual(await lookup(wide, long), [[], []]);
    await oracle.run(
      'ALTER TABLE extended MODIFY k VARCHAR2(32767)',
      ...[`'${wide}', NULL`, `'${long}', HEXTORAW('${bytes}')`].map((row) => `INSERT INTO extended VALUES (${row})`),
    );
    assert.deepEqual(await lookup(wide, long, long.repeat(2)), [[[wide]], [[long]], []]);
    assert.deepEqual(await open(t, oracle, { table: 'extended' }, { b: 'STRING' }).lookup(bytes), [[[bytes]]]);
  });

  test("under a collation that ignores case, another key's rows neither come nor count", async (t) => {
    await oracle.create('TABLE', 'caseless', '(k VARCHAR_IGNORECASE(9), v VARCHAR2(9))');
    await oracle.run(...['A', 'A', 'A', 'a'].map((k) => `INSERT INTO caseless VALUES ('${k}', 'x')`));
    const { lookup } = open(t, oracle, { table: 'caseless' }, PAIR, { spec: { maxJoinRows: 1 } });
    assert.deepEqual(await lookup('a'), [[['a', 'x']]]);
  });

  test('a column whose type the driver lacks does no harm unless it is declared', async (t) => {
    await oracle.create('TABLE', 'exotic', 'AS SELECT 1 AS id, RANDOM_UUID() AS odd');
    assert.deepEqual(await open(t, oracle, { table: 'exotic' }, { id: 'INT' }).lookup('1'), [[['1']]]);
    const declared = open(t, oracle, { table: 'exotic' }, { id: 'INT', odd: 'STRING' });
    await assert.rejects(declared.client.check(), /"ODD" is XMLTYPE in EXOTIC, which dimtable does not read/);
  });

  test('a scan that is given up is sent a break', async (t) => {
    await oracle.run('CREATE ALIAS nap FOR "java.lang.Thread.sleep(long)"');
    await oracle.create('TABLE', 'napping', 'AS SELECT 3000 AS id');
    const stop = new AbortController();
    const scanning = open(t, oracle, { table: 'napping', where: 'nap(id) IS NULL' }, { id: 'INT' }).scan(stop.signal);
    await until('the scan to begin', () => h2.count('AS c0 FROM "NAPPING"'));
    const breaks = await h2.count('break');
    stop.abort(new Error('a window'));
    await assert.rejects(scanning, /a window/);
    await until('a break', async () => (await h2.count('break')) > breaks);
  });
}
