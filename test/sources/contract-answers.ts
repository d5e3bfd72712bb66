import assert from 'node:assert/strict';
import { test } from 'node:test';
import type { Contract } from './contract.ts';
import type { Cell } from './contract-fixture.ts';

const ODD_KEYS = [
  ...["o'clock", 'say "hi"', "'; DROP TABLE t; --", '$(reboot)', '`id`', '$1', '%', '_', 'a*', '{a,b}', 'NULL'],
  ...['two\nlines', 'tab\there', 'back\\slash', '\\N', 'a:b', 'a/b,c', ' lead', 'trail ', 'trail', 'Case', 'case'],
  ...['商品', '🙂', 'e\u0301', '\u00e9'],
];

/** A type, then each value's stored text and its JSON. */
export function typedValues(contract: Contract): [string, ...[Cell, string][]][] {
  const micros = contract.has('microseconds') ? '456' : '';
  const special = contract.has('NaN and infinity');
  const bare = (text: string): [Cell, string] => [text, text];
  const quoted = (text: string): [Cell, string] => [text, JSON.stringify(text)];
  return [
    ['TINYINT', bare('-128'), bare('127')],
    ['SMALLINT', bare('-32768'), bare('0')],
    ['INT', bare('2147483647'), bare('-1')],
    ['BIGINT', bare('9223372036854775807'), bare('-9007199254740993')],
    ['FLOAT', bare('0.1'), special ? quoted('NaN') : bare('16777216')],
    ['DOUBLE', bare('0.30000000000000004'), special ? quoted('-Infinity') : bare('-1.5')],
    ['DECIMAL(10,2)', quoted('19.90'), quoted('-0.05')],
    ['DECIMAL(38,10)', quoted('1234567890123456789012345678.0123456789'), quoted('0.0000000000')],
    ['BOOLEAN', bare('true'), bare('false')],
    ['STRING', quoted('"q" \\ \n\t\r\u0001 商品 🙂'), quoted('\\N')],
    ['VARCHAR(3)', quoted('商品🙂'), quoted('a ')],
    ['BYTES', quoted('AAH/XA=='), quoted('Cg==')],
    ['DATE', quoted('2024-02-29'), quoted('1969-12-31')],
    ['TIME', quoted('08:00:00'), quoted('23:59:59')],
    ['TIMESTAMP(6)', quoted(`2026-01-31 08:00:00.123${micros}`), quoted('2026-03-08 02:30:00')],
    ['TIMESTAMP_LTZ(6)', quoted('2026-01-31 00:00:00Z'), quoted(`2026-06-30 23:59:59.001${micros}Z`)],
    ['ARRAY<STRING>', [['a,b', null, 'NULL', '"\\', ''], '["a,b",null,"NULL","\\"\\\\",""]'], [[], '[]']],
    ['ARRAY<DECIMAL(30,2)>', [['12345678901234567890.10'], '["12345678901234567890.10"]'], [[null], '[null]']],
  ];
}

export function answerCases(contract: Contract): void {
  if (contract.runs('text')) stringCases(contract);
  if (contract.runs('types') && contract.has('types')) typeCases(contract);
  if (contract.runs('rows')) keyAndRowCases(contract);
}

function stringCases(contract: Contract): void {
  test('a batch is answered in order, with its misses and repeats, past the size of one query', async (t) => {
    const rows = Array.from({ length: 1300 }, (_, i) => [`k${2 * i}`, `v${i}`]);
    const numbers = [...Array.from({ length: 2600 }, (_, i) => (i * 7) % 2600), 0, 1, 0];
    const expected = numbers.map((n) => (n % 2 === 0 ? [{ k: `k${n}`, v: `v${n / 2}` }] : []));
    await contract.everywhere(t, await contract.pairs(rows), async (table) => {
      const keys = numbers.map((n) => `k${n}`);
      assert.deepEqual(await table.lookup(keys), expected);
      assert.deepEqual(await table.lookup(keys), expected);
      assert.deepEqual(await table.request('row?k=k2'), { status: 200, text: '{"k":"k2","v":"v1"}' });
      assert.deepEqual(await table.request('row?k=k3'), { status: 200, text: '' });
    });
  });

  test('keys stay text, and match only themselves', async (t) => {
    const rows = [...ODD_KEYS, 'null', 'ab'].map((key) => [key, `<${key}>`]);
    if (contract.has('empty strings')) rows.push(['empty', '']);
    const made = await contract.pairs(rows);
    await contract.everywhere(t, made, async (table) => {
      const queries = await made.stored.lookups?.();
      assert.deepEqual(await table.lookup([null]), [[]], 'null is a miss');
      assert.equal(await made.stored.lookups?.(), queries, 'and needs no query');
      const misses = ["' OR '1'='1", 'CASE', 'a%', 'a', 'ab ', '*', '', 'x'.repeat(5000)];
      if (contract.has('NUL')) misses.push('ab\0');
      assert.deepEqual(await table.lookup([...rows.map(([key]) => key), ...misses]), [
        ...rows.map(([k, v]) => [{ k, v }]),
        ...misses.map(() => []),
      ]);
      const outsideKey = await table.request('rows?k=ab&v=other');
      assert.equal(outsideKey.status, 400, 'a condition on another column is never ignored');
    });
  });

  test('an empty table is ready, and every lookup a miss', async (t) => {
    await contract.everywhere(t, await contract.pairs([]), async (table) => {
      assert.equal((await table.serve.describe(table.name)).state, 'ready');
      assert.deepEqual(await table.lookup(['a', 'b', 'c', 'd']), [[], [], [], []]);
    });
  });

  if (!contract.has('odd names')) return;
  test('names of tables and columns stay text', async (t) => {
    const odd = ` o'x; $(id)\n--${contract.has('quotes in names') ? '"' : ''}`;
    const [k, v] = [`k${odd}`, `V${odd}`];
    const made = await contract.make({ [k]: 'STRING', [v]: 'STRING' }, [['a', '1']], 1, odd);
    await contract.everywhere(t, made, async (table) => {
      assert.deepEqual(await table.lookup(['a', 'd']), [[{ [k]: 'a', [v]: '1' }], []]);
    });
  });
}

function typeCases(contract: Contract): void {
  test('every type keeps every digit, in any time zone of the process', async (t) => {
    const types = typedValues(contract).filter(([type]) => contract.hasType(type));
    const columns = Object.fromEntries(types.map(([type], i) => [`c${i}`, type]));
    const rows = [0, 1, 2].map((id) => types.map(([, ...values]) => values[id] ?? [null, 'null']));
    const stored = rows.map((row, id) => [String(id), 'x', ...row.map(([cell]) => cell)]);
    const made = await contract.make({ id: 'INT', note: 'STRING', ...columns }, stored);
    await contract.everywhere(t, made, async (table) => {
      for (const [id, row] of rows.entries()) {
        const text = `{"id":${id},"note":"x",${row.map(([, json], i) => `"c${i}":${json}`)}}`;
        assert.deepEqual(await table.request(`row?id=${id}`), { status: 200, text });
      }
    });
  });

  const keys: [type: string, stored: string, hits: unknown[], misses: unknown[]][] = [
    ['BIGINT', '42', [42, '42', '042', '4.2e1'], [43, '42.5', '9223372036854775808', -42]],
    ['DECIMAL(10,3)', '7.500', [7.5, '7.5', '07.5000'], ['7.5001', '7', '1e30']],
    ['CHAR(4)', 'AB', ['AB', 'AB  ', 'AB      '], ['ab', ' AB', 'AB  X', 'A']],
    ['TIMESTAMP_LTZ(3)', '2026-01-31 00:00:00Z', ['2026-01-31T08:00+08', '2026-01-31'], ['2026-01-31 08:00:00Z']],
  ];
  for (const [type, stored, hits, misses] of keys) {
    if (!contract.hasType(type) || (type.startsWith('CHAR') && !contract.has('CHAR'))) continue;
    test(`a ${type} key is found however it is written`, async (t) => {
      const row = { k: type === 'BIGINT' ? Number(stored) : stored, v: 'x' };
      await contract.everywhere(t, await contract.make({ k: type, v: 'STRING' }, [[stored, 'x']]), async (table) => {
        assert.deepEqual(await table.lookup([...hits, ...misses]), [...hits.map(() => [row]), ...misses.map(() => [])]);
        assert.equal((await table.request('rows?k=junk')).status, type.startsWith('CHAR') ? 200 : 400);
      });
    });
  }

  if (!contract.has('composite keys', 'typed composite keys')) return;
  test('a key may have a part of each type', async (t) => {
    const parts = typedValues(contract).filter(([type]) => contract.hasType(type) && !type.startsWith('ARRAY'));
    const [first, second] = [1, 2].map((i) => parts.map((part) => (part[i] as [Cell, string])[0]));
    const columns = Object.fromEntries(parts.map(([type], i) => [`c${i}`, type]));
    const rows = [
      [...first, 'first'],
      [...second, 'second'],
    ];
    const nearMisses = parts.map((_, i) => first.with(i, second[i]));
    await contract.everywhere(
      t,
      await contract.make({ ...columns, v: 'STRING' }, rows, parts.length),
      async (table) => {
        const found = await table.lookup([first, second, ...nearMisses]);
        assert.deepEqual(
          found.map((rows) => rows.map(({ v }) => v)),
          [['first'], ['second'], ...nearMisses.map(() => [])],
        );
      },
    );
  });
}

function keyAndRowCases(contract: Contract): void {
  if (contract.has('types', 'composite keys')) {
    test("a composite key's parts do not run together", async (t) => {
      const rows = [
        ['a:b', 'c', '1'],
        ['a', 'b:c', '2'],
        ['a\\', 'b', '3'],
        ...Array.from({ length: 250 }, (_, i) => [`x${i}`, `y${i}`, `${i}`]),
      ];
      const made = await contract.make({ a: 'STRING', b: 'STRING', v: 'STRING' }, rows, 2);
      await contract.everywhere(t, made, async (table) => {
        const misses = [['a', 'c'], ['x1', 'y2'], ['a', null], ['a']];
        assert.deepEqual(await table.lookup([...rows.map((row) => row.slice(0, 2)), ...misses]), [
          ...rows.map(([a, b, v]) => [{ a, b, v }]),
          ...misses.map(() => []),
        ]);
      });
    });
  }

  if (!contract.has('one-to-many')) return;
  test('a key gives all its rows; past a maxJoinRows it fails, or is cut where the table asks for that', async (t) => {
    const sizes = { one: 1, two: 2, three: 3, four: 4, many: 1100 };
    const valuesOf = (k) => Array.from({ length: sizes[k] }, (_, i) => `${k}${i}`).sort();
    const rows = Object.keys(sizes).flatMap((k) => valuesOf(k).map((v) => [k, v]));
    const stored = await contract.pairs([...rows, [null, 'keyless']]);
    const found = async (table, keys) => (await table.lookup(keys)).map((each) => each.map(({ v }) => v).sort());
    const assertWhole = async (table, keys) => assert.deepEqual(await found(table, keys), keys.map(valuesOf));

    await contract.everywhere(t, stored, async (table) => {
      await assertWhole(table, Object.keys(sizes));
      assert.equal((await table.request('row?k=two')).status, 409);
    });
    const fails = async (table) => {
      for (const k of ['four', 'many']) {
        const { status, text } = await table.request(`rows?k=${k}`);
        assert.deepEqual([status, JSON.parse(text).reason], [409, 'TooManyRows']);
      }
      await assertWhole(table, ['one', 'two', 'three']);
    };
    await contract.everywhere(t, stored, fails, { maxJoinRows: 3 });
    const cuts = async (table) => {
      const [three, many] = await found(table, ['three', 'many']);
      assert.deepEqual(three, valuesOf('three'));
      assert.match([...new Set(many)].join(), /^many\d+,many\d+,many\d+$/);
    };
    await contract.everywhere(t, stored, cuts, { maxJoinRows: 3, onTooManyRows: 'Cut' });
  });
}
