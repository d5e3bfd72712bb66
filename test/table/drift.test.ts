import assert from 'node:assert/strict';
import { test } from 'node:test';
import { drifts } from '../../src/table/drift.ts';
import { parseTable } from '../../src/table/table.ts';

const SERVERS = {
  postgres: { endpoint: 'db:5432', database: 'shop' },
  mysql: { endpoint: 'db:3306', database: 'shop' },
  oracle: { url: 'jdbc:oracle:thin:@//db:1521/shop' },
};
type Kind = keyof typeof SERVERS;

function tableOf(kind: Kind, selection: object) {
  const source = { [kind]: { ...SERVERS[kind], ...selection } };
  return parseTable('offers', { source, columns: [{ name: 'id', type: 'BIGINT' }], key: ['id'] });
}

function assertEach(expected: boolean, field: 'where' | 'query', cases: [Kind, string][]) {
  for (const [kind, sql] of cases) {
    const selection = field === 'where' ? { table: 'offers', where: sql } : { query: sql };
    assert.equal(drifts(tableOf(kind, selection)), expected, sql);
  }
}

test('a table does not drift if its condition reads only the row', () => {
  assert.equal(drifts(tableOf('postgres', { table: 'offers' })), false);
  assertEach(false, 'where', [
    ['postgres', "active AND (region IN ('eu', 'us') OR NOT (current_price > 1.5))"],
    ['postgres', "lower(trim(both from name)) LIKE 'a%' AND price::numeric(10, 2) = ANY (ARRAY[1, 2])"],
    ['postgres', `"now" > timestamp '2020-01-01' AND note <> 'select snow()' -- was: now()`],
    ['postgres', `extract(year from starts) = 2026 AND tags @> '{a}' AND "current_date" IS NULL`],
    ['mysql', "IFNULL(`sysdate`, 0) = 0 AND label = 'today' # NOW()"],
    ['oracle', "NVL(kind, q'[sysdate]') = 'A' AND starts > TO_DATE('2020-01-01', 'YYYY-MM-DD')"],
  ]);
});

test('a table drifts if its condition reads the clock or another table, or calls an unknown function', () => {
  assertEach(true, 'where', [
    ['postgres', 'ends > now()'],
    ['postgres', 'ends > Now /* the clock */ ()'],
    ['postgres', 'ends >= current_date'],
    ['postgres', "ends > 'now'::timestamp"],
    ['postgres', "ends > ' Today 10:00'"],
    ['postgres', 'ends > $$tomorrow$$'],
    ['postgres', "age(starts) < interval '1 day'"],
    ['postgres', 'shop IN (SELECT id FROM shops)'],
    ['postgres', 'shop IN (TABLE open_shops)'],
    ['postgres', 'is_open(shop)'],
    ['postgres', 'mine.lower(name) = name'],
    ['postgres', '"lower"(name) = name'],
    ['mysql', 'ends > UTC_TIMESTAMP'],
    ['mysql', 'ends > UNIX_TIMESTAMP()'],
    ['mysql', 'ends > @@session.timestamp'],
    ['oracle', 'ends > TRUNC(SYSDATE) - 1'],
  ]);
});

test('a query drifts unless it is a pure SELECT of one table', () => {
  assertEach(false, 'query', [
    ['postgres', 'SELECT id, a IS DISTINCT FROM b AS c, extract(day from at), d FROM s.offers o WHERE id IN (1, 2);'],
    ['postgres', 'TABLE offers'],
    ['mysql', 'select (id), upper(name) from offers order by id, name'],
  ]);
  assertEach(true, 'query', [
    ['postgres', 'SELECT id, ends > now() AS open FROM offers'],
    ['postgres', 'SELECT o.id FROM offers o LEFT JOIN shops s USING (shop)'],
    ['oracle', 'SELECT o.id FROM offers o, shops s WHERE s.id = o.shop'],
    ['mysql', 'SELECT id FROM offers UNION SELECT id FROM old_offers'],
  ]);
  assert.equal(drifts(tableOf('postgres', { query: 'SELECT * FROM offers', where: 'ends > now()' })), true);
});
