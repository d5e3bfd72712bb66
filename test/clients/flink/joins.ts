// What the connector does on every line of Flink.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { freePort } from '../../support/ports.ts';
import { counting, dim, JOIN, LEFT_JOIN, listing, RETRY_MISSES } from './statements.ts';
import { EXTREMES, NARROW, OFFERS, PRODUCTS, SCALARS, TYPES, WIDER } from './tables.ts';

export function productRows(count: number) {
  return Array.from({ length: count }, (_, i) => [`${i + 1}`, `product ${i + 1}`, ((i + 1) / 4).toFixed(2)]);
}

export function byNumber(rows) {
  return rows.toSorted((a, b) => a[0] - b[0]);
}

/** The statement that joins `types` with itself, on a key that has every type. */
export function joinOnEveryType(select: string): string[] {
  const on = Object.keys(SCALARS).map((name) => `d.${name} = again.${name}`);
  return [
    dim('types', TYPES),
    dim('by-every-type', TYPES).replace('dim', 'keyed'),
    counting(100, 'INT'),
    `SELECT ${select} ${JOIN} ON d.id = e.k JOIN keyed FOR SYSTEM_TIME AS OF e.pt again ON ${on.join(' AND ')}`,
  ];
}

export function joinTests(sql): void {
  for (const async of [true, false]) {
    test(`${async ? 'asynchronous' : 'synchronous'} lookups give each row its product, and a miss nulls`, async () => {
      const query = `SELECT e.k, d.name, d.price ${LEFT_JOIN} ON d.id = IF(e.k = 300, -1, e.k)`;
      const rows = await sql([dim('products', PRODUCTS, { 'lookup.async': async }), counting(300), query]);
      assert.deepEqual(byNumber(rows), [...productRows(299), ['300', null, null]]);
    });
  }

  test('every type arrives with its value', async () => {
    const rows = await sql([dim('types', TYPES), counting(3, 'INT'), `SELECT d.* ${JOIN} ON d.id = e.k`]);
    // biome-ignore format: a row for each
    assert.deepEqual(byNumber(rows), [
      ['1', '-128', '32767', '9223372036854775807', '0.1', '1.0E21', '1234567890123456789012345678.0123456789', 'AB',
        'a:"b"\\中😀', 'true', '00ff10', '1969-12-31', '08:00:01', '2026-01-31T08:00:00.123456',
        '2026-01-31T00:00:00.500Z', ['1', null], ['x', '']],
      ['2', '0', '0', '-9223372036854775808', 'NaN', '-Infinity', '-0.5000000000', 'ABCD',
        '', 'false', '', '9999-12-31', '00:00', '1900-01-01T00:00', '1969-12-31T23:59:59.999999Z', [], [null]],
      ['3', ...Array(16).fill(null)],
    ]);
  });

  test('every type works as a part of a key, in another order than the columns', async () => {
    const rows = await sql(joinOnEveryType('d.id, again.id'));
    const ids = Array.from({ length: 100 }, (_, i) => `${i + 1}`).filter((id) => id !== '3');
    assert.deepEqual(
      byNumber(rows),
      ids.map((id) => [id, id]),
    );
  });

  test('a key with several rows joins them all, and a null key is not the text "null"', async () => {
    const events = listing('shop, product', "('a', 1), ('c', 1), (CAST(NULL AS STRING), 1)");
    const query = `SELECT d.price, e.shop ${LEFT_JOIN} ON d.shop = e.shop AND d.product = e.product`;
    const rows = await sql([dim('offers', OFFERS), events, query]);
    assert.deepEqual(rows.map((row) => row.map(String).join(' ')).sort(), [
      '1.50 a',
      '2.00 a',
      '3.00 a',
      'null c',
      'null null',
    ]);
  });

  test('conditions on columns outside the key still filter, and a constant may be a key', async () => {
    const events = listing(
      'shop, region',
      "('a', 'north'), ('a', 'south'), ('a', CAST(NULL AS STRING)), ('b', 'south')",
    );
    const query = `SELECT d.price, d.region ${JOIN} ON d.shop = e.shop AND d.product = 1 AND d.region = e.region`;
    assert.deepEqual(await sql([dim('offers', OFFERS), events, `${query} AND d.price = 2`]), [['2.00', 'south']]);
  });

  test('a join reads only the columns that it selects, filters by or compares', async () => {
    // Reading the region would fail, since one of these rows has none.
    const types = { region: 'STRING NOT NULL', price: OFFERS.price, shop: 'STRING', product: 'INT' };
    const join = (select: string, more = '') =>
      sql([
        dim('offers', types),
        listing('k, shop', "(1, 'a'), (2, 'a')"),
        `SELECT ${select} ${JOIN} ON d.product = e.k AND d.shop = e.shop ${more}`,
      ]);
    assert.deepEqual(await join('e.k'), [['1'], ['1'], ['1']]);
    assert.deepEqual(await join(`/*+ LOOKUP('table'='d', ${RETRY_MISSES}) */ d.shop`, 'AND d.price > 2'), [['a']]);
  });

  test('a DDL that disagrees with the table is refused, naming each column, also those that the join does not use', async () => {
    const types = { id: 'DOUBLE', prise: 'INT', price: 'DECIMAL(10,3)' };
    await assert.rejects(
      sql([dim('products', types), counting(1, 'INT'), `SELECT e.k ${JOIN} ON d.id = CAST(e.k AS DOUBLE)`]),
      /products: column "id" is DOUBLE in the DDL, but BIGINT .*; column "prise" is not in the DimensionTable \(it has id, name, price\); column "price" is DECIMAL\(10, 3\) in the DDL, but DECIMAL\(10, 2\)/,
    );
  });

  test("the hint 'async'='false' chooses the synchronous function", async () => {
    const plan = async (hint: string) =>
      String(
        await sql([dim('products', PRODUCTS), counting(1), `EXPLAIN SELECT ${hint} d.name ${JOIN} ON d.id = e.k`]),
      );
    assert.match(await plan(''), /async=\[ORDERED/);
    assert.doesNotMatch(await plan("/*+ LOOKUP('table'='d', 'async'='false') */"), /async=\[/);
  });

  test('an updating input is joined under TRY_RESOLVE, also if the join does not use the primary key', async () => {
    const events = `CREATE VIEW events AS SELECT k, n, PROCTIME() AS pt
      FROM (SELECT k, COUNT(*) AS n FROM (VALUES (1), (1)) AS v (k) GROUP BY k)`;
    const settings = { 'table.optimizer.non-deterministic-update.strategy': 'TRY_RESOLVE' };
    const table = dim('products', { ...PRODUCTS, price: `${PRODUCTS.price} PRIMARY KEY NOT ENFORCED` });
    const rows = await sql([table, events, `SELECT e.n, d.name ${JOIN} ON d.id = e.k`], settings);
    assert.deepEqual(rows.at(-1), ['2', 'product 1']);
  });
}

/** What does not depend on the line, so that one line is enough. */
export function faultTests(sql): void {
  const joinOn = (condition: string) => [counting(1, 'INT'), `SELECT d.* ${JOIN} ON ${condition}`];

  test('a DDL may be wider than the table, and a key that the table cannot hold is a miss', async () => {
    const events = `CREATE VIEW events AS SELECT n, CAST(t AS DECIMAL(5,2)) AS t, CAST(s AS DOUBLE) AS s, CAST(f AS DOUBLE) AS f,
      PROCTIME() AS pt FROM (VALUES (1, '-128', '32767', '0.1'), (2, '-127.5', '32767', '0.1'), (3, '-128', 'NaN', '0.1'),
        (4, '-128', '32767', '0.10000000001'), (5, '999', '1e300', '1e300')) AS v (n, t, s, f)`;
    const query = `SELECT e.n, d.* ${JOIN} ON d.t = e.t AND d.s = e.s AND d.f = e.f`;
    assert.deepEqual(await sql([dim('by-narrow', WIDER), events, query]), [
      ['1', '1', '-128.00', '32767.0', '0.1', '2026-01-31T08:00:00.123400', '2026-01-31T00:00:00Z', ['1', null]],
    ]);
  });

  test('a string is the key of its bytes, so one that is not UTF-8 is a miss', async () => {
    const events = listing('hex', "('ff'), ('efbfbd'), ('e88cb63a')");
    const query = `SELECT e.hex, d.price ${JOIN} ON d.shop = raw_string(e.hex) AND d.product = 1`;
    const rows = await sql(["CREATE FUNCTION raw_string AS 'SqlRunner$Raw'", dim('offers', OFFERS), events, query]);
    assert.deepEqual(rows.map(String).sort(), ['e88cb63a,7.00', 'efbfbd,6.00']);
  });

  test('a DDL that could lose a digit is refused', async () => {
    const types = {
      id: 'INT',
      t: 'DECIMAL(3,1)',
      s: 'TINYINT',
      f: 'DECIMAL(38,9)',
      ts: 'TIMESTAMP(2)',
      ints: 'ARRAY<FLOAT>',
    };
    await assert.rejects(
      sql([dim('narrow', types), ...joinOn('d.id = e.k')]),
      /"t" is .*"s" is .*"f" is .*"ts" is .*"ints" is /,
    );
  });

  test('a timestamp is cut to its precision, so it equals what is printed, before 1970 too', async () => {
    const events = listing(
      'k, printed',
      "(1, TIMESTAMP '2026-01-31 08:00:00.123'), (2, TIMESTAMP '1900-01-01 00:00:00.000')",
    );
    const query = `SELECT e.k, d.tz ${JOIN} ON d.id = e.k AND d.ts = e.printed AND d.ts <= e.printed`;
    assert.deepEqual(await sql([dim('narrow', NARROW), events, query]), [
      ['1', '2026-01-31T00:00:00Z'],
      ['2', '1969-12-31T23:59:59Z'],
    ]);
  });

  test('a join that leaves out a part of the key is refused', async () => {
    await assert.rejects(
      sql([dim('offers', OFFERS), ...joinOn('d.product = e.k')]),
      /offers: the table's key is \[product, shop\], but the join compares \[product\]/,
    );
  });

  test('a table that the sidecar lacks is named', async () => {
    await assert.rejects(sql([dim('prodcts', { id: 'INT' }), ...joinOn('d.id = e.k')]), /there is no table "prodcts"/);
  });

  test('the least and the greatest dates arrive', async () => {
    const rows = await sql([dim('extremes', EXTREMES), counting(2, 'INT'), `SELECT d.* ${JOIN} ON d.id = e.k`]);
    assert.deepEqual(rows, [
      ['1', '0000-01-01', '0000-01-01T00:00', '0000-01-01T00:00:00Z'],
      ['2', '9999-12-31', '9999-12-31T23:59:59.999999999', '9999-12-31T23:59:59.999999999Z'],
    ]);
  });

  test('a null in a NOT NULL column fails the job', async () => {
    const types = { id: 'INT', t: 'TINYINT NOT NULL' };
    await assert.rejects(
      sql([dim('types', types), counting(3, 'INT'), `SELECT d.* ${JOIN} ON d.id = e.k`]),
      /column "t" is NOT NULL in the DDL/,
    );
  });

  test('a sidecar that stays away fails the job, with its address', async () => {
    const url = `http://127.0.0.1:${await freePort()}`;
    await assert.rejects(
      sql([dim('types', { id: 'INT' }, { url, 'lookup.retry-timeout': '200 ms' }), ...joinOn('d.id = e.k')]),
      new RegExp(`types: no answer from the sidecar at ${url} within 'lookup.retry-timeout'.*refused`),
    );
  });

  test('wrong options are refused before the job starts', async () => {
    for (const [options, message] of [
      [{ 'lookup.batch-size': 0 }, /'lookup.batch-size' must be from 1 to 100000/],
      [{ url: '127.0.0.1:7480' }, /must look like http:/],
      [{ table: 'a/../b' }, /'table' must be a DimensionTable's name/],
      [{ cache: 'ALL' }, /Unsupported options:\s+cache/],
    ]) {
      await assert.rejects(sql([dim('types', { id: 'INT' }, options), ...joinOn('d.id = e.k')]), message);
    }
  });

  test('a batch whose answer would pass the limit is split', async () => {
    const query = `SELECT CHAR_LENGTH(d.body) ${JOIN} ON d.id = SIGN(e.k)`;
    const rows = await sql([dim('wide', { id: 'INT', body: 'STRING' }), counting(100, 'INT'), query]);
    assert.deepEqual(rows, Array(100).fill(['1000000']));
  });
}
