// A view, `where`, `query`, probe or guard gives what the server's other clients get, and stored values stay exact.
import assert from 'node:assert/strict';
import { type TestContext, test } from 'node:test';
import type { Mysql } from '../../support/mysql.ts';
import { open } from './open.ts';

const DEFAULT_MODES = 'ONLY_FULL_GROUP_BY,STRICT_TRANS_TABLES,NO_ZERO_IN_DATE,NO_ZERO_DATE';
/** The servers' own zone is Berlin's, where the middle two are both 02:30. */
const INSTANTS = ['23:30:00.5', '00:30:00.5', '01:30:00.5', '02:30:00.5'].map(
  (time, i) => `2026-10-${i ? 25 : 24} ${time}`,
);

export function sessionTests(server: Mysql): void {
  /** Gives new sessions these defaults, until the test ends. */
  async function setDefaults(t: TestContext, settings: Record<string, unknown>): Promise<void> {
    const [before] = await server.query(`SELECT ${Object.keys(settings).map((name) => `@@global.${name} AS ${name}`)}`);
    const set = (to: object) =>
      server.query(`SET ${Object.keys(to).map((name) => `GLOBAL ${name} = ?`)}`, Object.values(to));
    t.after(() => set(before));
    await set(settings);
  }
  const computed = async (t: TestContext, expression: string) =>
    (await open(t, server, undefined, { v: 'STRING' }, { mysql: { query: `SELECT ${expression} AS v` } }).scan())[0][0];

  test("a where, a view, a probe and a guard read the clock in the server's zone", async (t) => {
    await setDefaults(t, { time_zone: '+08:00' });
    await server.query(`CREATE TABLE promotions (k VARCHAR(9), starts DATETIME, ends DATETIME, made TIMESTAMP NULL);
      INSERT INTO promotions SELECT k, UTC_TIMESTAMP() + INTERVAL h - 1 HOUR, UTC_TIMESTAMP() + INTERVAL h + 1 HOUR,
        '2026-01-31 20:00:00' FROM (SELECT 'running' AS k, 8 AS h UNION SELECT 'expired', 0) AS hours;
      CREATE VIEW promotion_days AS SELECT *, DATE(made) AS day FROM promotions`);
    const columns = { k: 'STRING', day: 'DATE', made: 'TIMESTAMP_LTZ' };
    const where = 'NOW() BETWEEN starts AND ends';
    const { scan, lookup, client } = open(t, server, 'promotion_days', columns, { mysql: { where } });
    const row = ['running', '2026-02-01', '2026-01-31 20:00:00Z'];
    assert.deepEqual([await scan(), await lookup('running', 'expired')], [[row], [[row], []]]);
    await client.guard(`SELECT MAX(k) = 'running' FROM promotions WHERE ${where}`);
    const probe = () => client.probe(`SELECT COUNT(*) FROM promotions WHERE ${where}`);
    const before = await probe();
    await server.query("DELETE FROM promotions WHERE k = 'running'");
    assert.notEqual(await probe(), before);
  });

  const isSame = "CONCAT('a' = 'A', 'ß' = 'ss')";
  for (const [settings, expression, expected] of [
    [{ lc_time_names: 'tr_TR' }, "MONTHNAME('2026-03-01')", 'Mart'],
    [{ div_precision_increment: 7 }, '1 / 3', '0.3333333'],
    [{ group_concat_max_len: 4 }, "GROUP_CONCAT('abcdefg')", 'abcd'],
    [{ sql_mode: DEFAULT_MODES }, "IFNULL(STR_TO_DATE('2026', '%Y'), 'none')", 'none'],
    [{ init_connect: "SET time_zone = '-03:30'" }, 'CONCAT(FROM_UNIXTIME(86400))', '1970-01-01 20:30:00'],
    [{ init_connect: 'SET NAMES utf8mb4 COLLATE utf8mb4_bin' }, isSame, '00'],
    [{ init_connect: 'SET NAMES utf8' }, `CONCAT(${isSame}, '🙂')`, '10🙂'],
    [{ init_connect: 'SET collation_connection = utf8_unicode_ci' }, isSame, '11'],
    ...(server.flavour === 'MariaDB'
      ? [
          [{ sql_mode: 'EMPTY_STRING_IS_NULL' }, "IFNULL('', 'none')", 'none'],
          [{ init_connect: 'SET collation_connection = utf8mb4_uca1400_as_cs' }, isSame, '00'],
        ]
      : []),
  ]) {
    test(`with ${JSON.stringify(settings)}, ${expression} is ${expected}`, async (t) => {
      await setDefaults(t, settings);
      assert.equal(await computed(t, expression), expected);
    });
  }

  test('where the server pads a CHAR, a query sees the blanks, and values and keys have none', async (t) => {
    await setDefaults(t, { sql_mode: 'PAD_CHAR_TO_FULL_LENGTH' });
    await server.query("CREATE TABLE padded (k CHAR(4), KEY (k)); INSERT INTO padded VALUES ('a'), ('a b'), ('')");
    const mysql = { query: "SELECT k, CONCAT(k, '|') AS v FROM padded" };
    const { scan, lookup } = open(t, server, undefined, { k: 'STRING', v: 'STRING' }, { mysql });
    const rows = [
      ['', '    |'],
      ['a b', 'a b |'],
      ['a', 'a   |'],
    ];
    assert.deepEqual((await scan()).sort(), rows);
    assert.deepEqual(
      [await lookup('', 'a b', 'a', 'A'), await lookup('a ')],
      [[...rows.map((row) => [row]), []], [[rows[2]]]],
    );
  });

  test('a query that copies rows gives a date that the SQL mode forbids as it is stored', async (t) => {
    await setDefaults(t, { sql_mode: 'TRADITIONAL' });
    const dates = ['0000-00-00', '2026-00-00', '2026-02-30'];
    await server.query(`CREATE TABLE old_dates (d DATE); SET sql_mode = 'ALLOW_INVALID_DATES';
      INSERT INTO old_dates VALUES ${dates.map((date) => `('${date}')`)}`);
    const all = 'SELECT d FROM old_dates';
    for (const query of [undefined, `${all} LIMIT 100`, `${all} UNION ${all}`]) {
      const { scan, lookup, client } = open(
        t,
        server,
        query ? undefined : 'old_dates',
        { d: 'STRING' },
        { mysql: { query } },
      );
      assert.deepEqual([(await scan()).flat().sort(), (await lookup(...dates)).flat(2)], [dates, dates], query);
      await client.guard("SELECT STR_TO_DATE('2026', '%Y') IS NULL");
    }
  });

  for (const zone of ['SYSTEM', '-03:30', '+00:00']) {
    test(`in the zone ${zone}, a TIMESTAMP is its instant as a value and as a key, and its index serves`, async (t) => {
      await setDefaults(t, { time_zone: zone, sql_mode: DEFAULT_MODES });
      const instants = ['1970-01-01 00:00:01', '2026-03-29 01:00:00', ...INSTANTS, '2038-01-19 03:14:07.9'];
      const doubling = (i) => `INSERT INTO instants SELECT ts + INTERVAL ${2 ** i} MINUTE, 0 FROM instants;`;
      await server.query(`CREATE TABLE instants (ts TIMESTAMP(1) NULL, wanted INT, KEY (ts));
        INSERT INTO instants VALUES ('2026-06-01', 0); ${Array.from({ length: 12 }, (_, i) => doubling(i)).join('')}
        INSERT INTO instants VALUES ${instants.map((time) => `('${time}', 1)`)}, (0, 1), (NULL, 1);
        ANALYZE TABLE instants; CREATE VIEW instants_view AS SELECT *, '' AS blank FROM instants`);
      t.after(() => server.query('DROP VIEW instants_view; DROP TABLE instants'));
      const keys = ['0000-00-00 00:00:00.0', ...instants.map((time) => `${time}Z`)];
      const query = 'SELECT * FROM instants_view';
      for (const from of [
        { table: 'instants' },
        { table: 'instants_view' },
        { query },
        { query: `${query} LIMIT 9999` },
      ]) {
        const columns = { ts: 'STRING', ...(from.table !== 'instants' && { blank: 'STRING' }) };
        const { scan, lookup } = open(t, server, undefined, columns, { mysql: { ...from, where: 'wanted' } });
        const found = async (...keys) => (await lookup(...keys)).map((rows) => rows.map(([ts]) => ts));
        const what = JSON.stringify(from);
        assert.deepEqual((await scan()).map(([ts]) => ts).sort(), [...keys, null], what);
        assert.deepEqual(
          await found(...keys, '1969-12-31 23:59:59Z', '9999-12-31 00:00:00Z'),
          [...keys.map((key) => [key]), [], []],
          what,
        );
        const before = await server.rowsRead();
        for (const key of keys.slice(1)) assert.deepEqual(await found(key), [[key]], what);
        await found(...keys.slice(1));
        if (!from.query?.includes('LIMIT')) assert.ok((await server.rowsRead()) - before < 4000, what);
      }
    });
  }

  test('follow.column names the keys that were stamped after an instant, also in a repeated hour', async (t) => {
    await setDefaults(t, { time_zone: 'SYSTEM', sql_mode: DEFAULT_MODES });
    const stamps = INSTANTS.map((time) => time.replace('2026', '2020'));
    await server.query(`CREATE TABLE stamped (id INT, ts TIMESTAMP(1) NULL, KEY (ts));
      INSERT INTO stamped VALUES ${stamps.map((time, i) => `(${i}, '${time}')`)}; CREATE VIEW stamped_view AS SELECT * FROM stamped`);
    const changes = (name: string, since?: string) => {
      const feed = open(t, server, name, { id: 'INT' }).client.feed({ column: 'ts', every: 1000, overlap: 1000 });
      return feed.changes(since, t.signal).finally(() => feed.close());
    };
    for (const name of ['stamped', 'stamped_view']) {
      for (const [i, since] of stamps.entries()) {
        assert.deepEqual(
          [...(await changes(name, since)).keys].sort(),
          ['0', '1', '2', '3'].slice(i + 1),
          `${name}, ${since}`,
        );
      }
    }
    for (const newest of [2, 1]) {
      await server.query(`DELETE FROM stamped WHERE id > ${newest}`);
      for (const name of ['stamped', 'stamped_view']) {
        assert.equal((await changes(name)).position, stamps[newest], name);
      }
    }
  });
}
