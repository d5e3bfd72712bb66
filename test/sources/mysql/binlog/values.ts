// The judge is a scan, whose keys are the ones that a lookup matches.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { keyText } from '../../../../src/table/key.ts';
import { range } from '../../../sidecar/products.ts';
import type { Mysql } from '../../../support/mysql.ts';
import { podOf } from './follow.ts';

/** A column's type, the types that it may be declared as, and values in SQL. */
type Case = [native: string, declared: string, values: string];

const TEXTS = "'', 'a', 'a b  ', ' é€', 'a\\0', 'a\\t', 'x:y\\\\'";
const NUMBER = 'STRING; DECIMAL(38,0); DOUBLE';
const UUIDS = `'00000000-0000-0000-0000-000000000000', '123e4567-e89b-12d3-a456-426655440000', UUID(),
  'f81d4fae-7dec-41d0-a765-00a0c91e6bf6', '018f4fae-7dec-71d0-a765-00a0c91e6b00', '00000000-0000-1000-8000-100000000000'`;
const withScales = (type: string, declared: string, values: string): Case[] =>
  [0, 1, 2, 3, 4, 5, 6].map((scale) => [type.replace('@', `${scale}`), declared, values]);

const EVERYWHERE: Case[] = [
  ...['TINYINT', 'SMALLINT', 'MEDIUMINT', 'INT', 'BIGINT'].flatMap((type): Case[] => [
    [type, NUMBER, '0, -1, 127, -1e30, 1e30'],
    [`${type} UNSIGNED`, NUMBER, '0, 200, 1e30'],
  ]),
  ['INT(5) ZEROFILL', 'STRING; INT', '0, 42, 1234567'],
  ['TINYINT(1)', 'BOOLEAN', '0, 1, -3'],
  ['DECIMAL(65,30)', 'STRING', "0, -1e40, '12345678901234567890.000000000123456789012345678901', -0.5"],
  ['DECIMAL(18,9)', 'STRING; DECIMAL(20,10)', '0, -123456789.000000001, 1.5'],
  ['DECIMAL(4,4)', 'STRING; DOUBLE', '0, -0.0001, 0.9999'],
  ['DECIMAL(10,0)', 'STRING; BIGINT; BOOLEAN', '0, -9999999999, 1, 1000000000'],
  ['DECIMAL(6,2) ZEROFILL', 'STRING; DECIMAL(6,2)', '0, 1.5, 1234.56'],
  ['DECIMAL(2,2) ZEROFILL', 'STRING', '0, 0.5'],
  ['FLOAT', 'STRING; FLOAT; DOUBLE', '0, -0e0, 0.1, -1e-30, 3e38, 16777217'],
  ['DOUBLE', 'STRING; FLOAT; DOUBLE; BIGINT; DECIMAL(30,5)', '0, -0e0, 0.1, -1e-300, 1e21, 1e15, 1e-5, 123456789.125'],
  ['DOUBLE(10,2)', 'STRING; DOUBLE', '0, 0.1, -12345.67'],
  ['BIT(1)', 'BOOLEAN; INT; BYTES', '0, 1'],
  ['BIT(10)', 'INT; BYTES; STRING', '0, 1, 513'],
  ['BIT(64)', 'DECIMAL(20,0); BYTES', '0, 18446744073709551615'],
  ['YEAR', 'INT; STRING', '0, 1901, 2155'],
  ['DATE', 'STRING; DATE', "'0000-00-00', '2026-00-00', '0001-01-01', '9999-12-31'"],
  ...withScales(
    'DATETIME(@)',
    'STRING; TIMESTAMP(6); TIMESTAMP_LTZ(3)',
    "0, '2026-10-25 02:30:00.012345', '9999-12-31 23:59:59'",
  ),
  ...withScales(
    'TIMESTAMP(@) NULL',
    'STRING; TIMESTAMP(6); TIMESTAMP_LTZ(6)',
    "0, '2026-10-25 00:30:00.012345', '2026-10-25 01:30:00.4', '1970-01-01 00:00:01'",
  ),
  ...withScales(
    'TIME(@)',
    'STRING; TIME(6)',
    "0, '-838:59:59', '838:59:59', '-00:00:00.412345', '-01:02:03.000001', '23:59:58.012345'",
  ),
  ...['utf8mb4', 'utf8mb3', 'latin1', 'cp1251', 'ucs2', 'utf16', 'utf16le', 'utf32'].flatMap((charset) =>
    ['CHAR(5)', 'CHAR(255)', 'VARCHAR(300)'].map(
      (type): Case => [`${type} CHARSET ${charset}`, 'STRING', `${TEXTS}, '😀'`],
    ),
  ),
  ...['TINYTEXT', 'TEXT', 'MEDIUMTEXT', 'LONGTEXT', 'VARCHAR(9)'].map((type): Case => [type, 'STRING', TEXTS]),
  ...['BINARY(6)', 'VARBINARY(300)', 'BLOB'].map(
    (type): Case => [type, 'BYTES; STRING', "'', 'a ', X'610000', X'00ff'"],
  ),
  ["ENUM('a', 'it''s', 'x,y)', 'b\\\\n', 'l\\nm', 'é', '')", 'STRING', '0, 1, 2, 3, 4, 5, 6, 7'],
  [`ENUM(${range(300).map((n) => `'v${n}'`)})`, 'STRING', '1, 256, 300'],
  ["SET('a', 'b c', 'é')", 'STRING', '0, 1, 6, 7'],
  [`SET(${range(64).map((n) => `'v${n}'`)})`, 'STRING', '256, 9223372036854775809'],
];

const ON_MARIADB: Case[] = [
  ['UUID', 'STRING', UUIDS],
  ['INET4', 'STRING', "'0.0.0.0', '10.1.0.0', '255.255.255.255'"],
  [
    'INET6',
    'STRING',
    "'::', '::1', '1::', '::ffff:1.2.3.0', '::1.2.3.4', '1:0:2:3:4:5:6:7', '1:0:0:2:0:0:0:3', '1:0:0:2:3:0:0:4', '1:2:3:4:5:6:7:8', '::1:0:0'",
  ],
  ['JSON', 'STRING', `'{"a": 1}'`],
];

export function valueCases(server: Mysql): void {
  const { flavour } = server;
  const cases = [...EVERYWHERE, ...(flavour === 'MariaDB' ? ON_MARIADB : [])];

  test(`${flavour}: a key of every type has the text in the log that it has in a scan`, async (t) => {
    const pod = podOf(t, server);
    const differences = [];
    for (const [i, [native, declared, values]] of cases.entries()) {
      await server.query(`CREATE TABLE typed_${i} (k ${native})`);
      const source = { timeZone: i % 2 ? 'Asia/Kolkata' : undefined };
      const options = (type: string) => ({ columns: { k: type }, source });
      const feeds = await Promise.all(declared.split('; ').map((type) => pod.follow(`typed_${i}`, options(type))));
      await server.query(`INSERT INTO typed_${i} VALUES (NULL), (${values.replaceAll(/,\s+/g, '), (')})`);
      for (const followed of feeds) {
        const [named, scanned] = [await followed.next(), await followed.scannedKeys()];
        assert.ok(scanned.length > 0, native);
        if (String(named) !== String(scanned))
          differences.push({ native, as: followed.table.key[0].type, named, scanned });
        await followed.feed.close();
      }
    }
    assert.deepEqual(differences, []);
  });

  test(`${flavour}: every byte of every single-byte character set is read as a lookup reads it`, async (t) => {
    const pod = podOf(t, server);
    const sets = await server.query("SHOW CHARACTER SET WHERE maxlen = 1 AND charset <> 'binary'");
    for (const { Charset: charset } of sets) {
      await server.query(`CREATE TABLE in_${charset} (k VARCHAR(3) CHARSET ${charset})`);
      const followed = await pod.follow(`in_${charset}`, { columns: { k: 'STRING' } });
      await server.query(`INSERT INTO in_${charset} VALUES ${range(256).map((n) => `(CHAR(97, ${n - 1}, 98))`)}`);
      assert.deepEqual(await followed.next(), await followed.scannedKeys(), charset);
    }
  });

  test(`${flavour}: a key of two columns is found behind columns of every type, in any image`, async (t) => {
    const more: Case[] = [
      ['GEOMETRY', '', 'POINT(1, 2)'],
      ['JSON', '', `'[1]'`],
      ['INT AS (c0 + 1) VIRTUAL', '', 'DEFAULT'],
      ['INT AS (c0 + 1) STORED', '', 'DEFAULT'],
    ];
    if (flavour !== 'MySQL 5.7') more.push(['INT INVISIBLE', '', '7']);
    if (flavour === 'MariaDB')
      more.push(['TEXT COMPRESSED', '', "REPEAT('a', 999)"], ['VARCHAR(255) CHARSET latin1 COMPRESSED', '', "'a'"]);
    const all = [...cases.filter(([native]) => !/^CHAR\(255\) CHARSET [^u]|utf16|ucs2/.test(native)), ...more];
    // Each of these indexes adds a hidden column.
    const hidden =
      { MySQL: ', KEY ((a + 1)), KEY ((CAST(j AS UNSIGNED ARRAY)))', MariaDB: ', UNIQUE (note)' }[flavour] ?? '';
    await server.query(`CREATE TABLE wide (${all.map(([native], i) => `c${i} ${native}`)}, note TEXT, j JSON,
      a INT, b VARCHAR(9), PRIMARY KEY (a, b) ${hidden})`);
    const wide = await podOf(t, server).follow('wide', {
      columns: { b: 'STRING', a: 'INT' },
      spec: { key: ['b', 'a'] },
    });
    const values = all.map(([, , values]) =>
      values.includes('(') && !values.includes("'0000") ? values : values.split(/,\s+/).at(-1),
    );
    for (const image of ['FULL', 'NOBLOB', 'MINIMAL']) {
      const write = (sql: string) => server.query(`SET binlog_row_image = ${image}; ${sql}`);
      await write(`INSERT INTO wide (${all.map((_, i) => `c${i}`)}, j, a, b) VALUES (${values}, '[1]', 1, 'x:'), (${values}, '[2]', 2, 'y');
        INSERT INTO wide (a, b) VALUES (3, 'z')`);
      assert.deepEqual(await wide.next(), [keyText(['x:', '1']), 'y:2', 'z:3']);
      await write("UPDATE wide SET a = a + 10, c1 = 5 WHERE b > 'x:'");
      assert.deepEqual(await wide.next(), ['y:12', 'y:2', 'z:13', 'z:3']);
      await write('DELETE FROM wide');
      assert.deepEqual(await wide.next(), [keyText(['x:', '1']), 'y:12', 'z:13']);
    }
  });

  test(`${flavour}: a key that cannot be read from the log is refused by name`, async (t) => {
    const refused: [string, RegExp][] = [
      ['VARCHAR(9) CHARSET gbk', /has the character set gbk/],
      ["ENUM('😀', 'a')", /has a label that the catalog shows with "\?"/],
      ["SET('', 'a')", /is a SET with an empty label/],
      ["ENUM('a') CHARSET binary", /is a binary ENUM/],
      ['INT AS (id + 1) VIRTUAL', /is a virtual column/],
    ];
    if (flavour === 'MariaDB') refused.push(['YEAR(2)', /is YEAR\(2\)/], ['VARCHAR(9) COMPRESSED', /is COMPRESSED/]);
    for (const [i, [native, why]] of refused.entries()) {
      await server.query(`CREATE TABLE unread_${i} (id INT, k ${native})`);
      const message = await podOf(t, server).refusal(`unread_${i}`, { columns: { k: 'STRING' } });
      assert.match(message, /^the key column "k" cannot be read from the binlog/);
      assert.match(message, why);
    }
  });
}
