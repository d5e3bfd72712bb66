// What only Oracle has: its names, its types, and its ways to refuse a key.
import assert from 'node:assert/strict';
import { open as openTable } from './open.ts';

const DIGITS = '12345678901234567890123456789012345678';

// A column's type in Oracle, a value, the type that is declared for it, and the value's canonical text.
const VALUES = [
  ['CHAR(4)', "'AB'", 'STRING', 'AB'],
  ['CHAR(4)', "' '", 'CHAR(4)', ''],
  ['NCHAR(4)', "N'茶'", 'STRING', '茶'],
  ['VARCHAR2(20)', "'it''s :1 '", 'STRING', "it's :1 "],
  ['NVARCHAR2(20)', "N'茶叶'", 'STRING', '茶叶'],
  ['NUMBER', DIGITS, 'DECIMAL(38,0)', DIGITS],
  ['NUMBER', `-0.${DIGITS}`, 'DECIMAL(38,38)', `-0.${DIGITS}`],
  ['NUMBER', '-0.5', 'STRING', '-0.5'],
  ['NUMBER', '1E30', 'STRING', `1${'0'.repeat(30)}`],
  ['NUMBER(19)', '9223372036854775807', 'BIGINT', '9223372036854775807'],
  ['NUMBER(1)', '1', 'BOOLEAN', 'true'],
  ['NUMBER', `0.${'3'.repeat(38)}`, 'DOUBLE', '0.3333333333333333'],
  ['NUMBER', `0.${'3'.repeat(38)}`, 'FLOAT', '0.33333334'],
  ['DECIMAL(10,3)', '7.5', 'DECIMAL(10,2)', '7.50'],
  ['FLOAT', '0.1', 'DOUBLE', '0.1'],
  ['BINARY_FLOAT', '0.1', 'DOUBLE', '0.1'],
  ['BINARY_DOUBLE', '0.1', 'FLOAT', '0.1'],
  ['BINARY_DOUBLE', '1E100', 'DOUBLE', '1e+100'],
  ['DATE', "DATE '2026-01-31'", 'DATE', '2026-01-31'],
  ['DATE', "TIMESTAMP '2026-03-08 02:30:00'", 'TIMESTAMP(0)', '2026-03-08 02:30:00'],
  ['DATE', "TIMESTAMP '2026-01-31 08:00:10'", 'STRING', '2026-01-31 08:00:10'],
  ['TIMESTAMP(9)', "TIMESTAMP '2026-01-31 08:00:00.123456789'", 'TIMESTAMP(9)', '2026-01-31 08:00:00.123456789'],
  ['TIMESTAMP', "TIMESTAMP '2026-01-31 08:00:00.010'", 'STRING', '2026-01-31 08:00:00.01'],
  ['TIMESTAMP WITH TIME ZONE', "TIMESTAMP '2026-01-31 08:00:00.5 +08:00'", 'TIMESTAMP_LTZ', '2026-01-31 00:00:00.5Z'],
  ['RAW(16)', "HEXTORAW('00FF10')", 'BYTES', 'AP8Q'],
  ['RAW(16)', "HEXTORAW('00FF10')", 'STRING', '00FF10'],
];

export function oracleTests(oracle): void {
  const { test } = oracle;
  const open = (t, name, types, key = ['id']) => openTable(t, oracle, { table: name }, types, { spec: { key } });

  for (const [i, [type, literal, declared, text]] of VALUES.entries()) {
    test(`${literal} in a ${type} is the ${declared} "${text}", as a value and as a key`, async (t) => {
      await oracle.create('TABLE', `value_${i}`, `(id ${type})`);
      await oracle.run(`INSERT INTO value_${i} VALUES (${literal})`);
      const { scan, lookup } = open(t, `value_${i}`, { id: declared });
      assert.deepEqual(await scan(), [[text]]);
      assert.deepEqual(await lookup(text), [[[text]]]);
    });
  }

  test('a CLOB and a BLOB come whole', async (t) => {
    await oracle.create('TABLE', 'lobs', '(id NUMBER, body CLOB, picture BLOB)');
    await oracle.run(
      "INSERT INTO lobs VALUES (1, RPAD('x', 4000, 'x'), HEXTORAW('00FF10'))",
      'UPDATE lobs SET body = body || body',
      'INSERT INTO lobs (id) VALUES (2)',
    );
    const { lookup } = open(t, 'lobs', { id: 'INT', body: 'STRING', picture: 'BYTES' });
    assert.deepEqual(await lookup('1', '2'), [[['1', 'x'.repeat(8000), 'AP8Q']], [['2', null, null]]]);
  });

  test("a key that Oracle would refuse is a miss, and fails no other key's lookup", async (t) => {
    await oracle.create('TABLE', 'picky', '(n NUMBER, d DATE, v VARCHAR2(10))');
    await oracle.run("INSERT INTO picky VALUES (7, DATE '2026-01-31', 'x')");
    for (const [column, good, ...refused] of [
      ['n', '7', 'abc', '07', '7.0', '1e999', '9'.repeat(200), ''],
      ['d', '2026-01-31 00:00:00', 'soon', '0000-01-01 00:00:00', '2026-02-30 00:00:00', '2026-01-31 00:00:00.5'],
      ['v', 'x', '', 'x ', 'x'.repeat(40_000), "x' OR '1' = '1"],
    ]) {
      const { lookup } = open(t, 'picky', { [column]: 'STRING' }, [column]);
      assert.deepEqual(await lookup(good, ...refused), [[[good]], ...refused.map(() => [])]);
    }
  });

  test('a table is found by its schema, in quotes, in any case, and through a view or a synonym', async (t) => {
    for (const [i, name] of ['named', '"named"', '"Mixed; Case"', '"a.b"'].entries()) {
      await oracle.create('TABLE', name, '(id NUMBER, "Unit Price" NUMBER)');
      await oracle.run(`INSERT INTO ${name} VALUES (1, ${i})`);
    }
    await oracle.create('VIEW', 'named_view', 'AS SELECT id, "Unit Price" + 10 AS "Unit Price" FROM named');
    await oracle.create('SYNONYM', 'other_name', 'FOR named');
    const schema = oracle.schema.toLowerCase();
    for (const [name, expected] of [
      ['NAMED', '0'],
      ['Named', '0'],
      ['named', '1'],
      [`${schema}.NAMED`, '0'],
      [`"${oracle.schema}"."named"`, '1'],
      ['mixed; case', '2'],
      [`${schema}."MIXED; CASE"`, '2'],
      ['"a.b"', '3'],
      ['named_view', '10'],
      ['other_name', '0'],
    ]) {
      const { lookup, client } = open(t, name, { id: 'INT', 'unit price': 'INT' });
      assert.deepEqual(await lookup('1'), [[['1', expected]]], name);
      await client.close();
    }
  });

  test('a name that could be two tables, or that no table can have, is refused', async (t) => {
    await oracle.create('TABLE', '"Twin"', '(id NUMBER)');
    await oracle.create('TABLE', '"tWin"', '(id NUMBER)');
    await assert.rejects(open(t, 'twin', { id: 'INT' }).client.check(), /could be any of (Twin, tWin|tWin, Twin)/);
    await assert.rejects(open(t, 'dual" WHERE 1 = 1 --', { id: 'INT' }).client.check(), /there is no table/);
  });

  test('a type that cannot serve is refused, naming the column and what to do', async (t) => {
    await oracle.create('TABLE', 'unfit', '(id VARCHAR2(9), body CLOB, span INTERVAL DAY TO SECOND)');
    for (const [types, key, message] of [
      [{ id: 'INT' }, 'id', /"id" is VARCHAR2 in UNFIT, so it cannot be looked up as INT. Declare it as STRING/],
      [{ body: 'STRING' }, 'body', /"body" is CLOB in UNFIT.*Choose another key/],
      [{ id: 'STRING', span: 'STRING' }, 'id', /"SPAN" is INTERVAL DAY TO SECOND in UNFIT.*Convert it in a view/],
      [{ id: 'STRING', body: 'BYTES' }, 'id', /"BODY" is CLOB in UNFIT, so it cannot be read as BYTES/],
    ]) {
      await assert.rejects(open(t, 'unfit', types, [key]).client.check(), { reason: 'SourceMismatch', message });
    }
  });

  test("a view's failed conversion fails its own key, and does not show the value", async (t) => {
    await oracle.create('TABLE', 'typed', '(id NUMBER, v VARCHAR2(10))');
    await oracle.run("INSERT INTO typed VALUES (1, '5')", "INSERT INTO typed VALUES (2, 'private')");
    await oracle.create('VIEW', 'converted', 'AS SELECT id, CAST(v AS NUMBER) AS n FROM typed');
    const [good, bad] = await open(t, 'converted', { id: 'INT', n: 'INT' }).lookup('1', '2');
    assert.deepEqual(good, [['1', '5']]);
    assert.deepEqual([bad.reason, bad.message], ['BadValue', 'dim: Oracle could not compute a value (ORA-01722)']);
  });

  test('a probe sees a change of one nanosecond, and cannot write', async (t) => {
    await oracle.create('TABLE', 'probed', '(id NUMBER, updated TIMESTAMP(9))');
    await oracle.run("INSERT INTO probed VALUES (1, TIMESTAMP '2026-01-31 08:00:00.000000001')");
    const { client, scan } = open(t, 'probed', { id: 'INT' });
    const query = 'SELECT MAX(updated), COUNT(*) FROM probed -- the latest';
    const before = await client.probe(query);
    assert.equal(await client.probe(query), before);
    await oracle.run("UPDATE probed SET updated = TIMESTAMP '2026-01-31 08:00:00.000000002'");
    assert.notEqual(await client.probe(query), before);
    await client.probe('SELECT COUNT(*) FROM probed;\n');
    for (const write of [
      'DELETE FROM probed',
      'TRUNCATE TABLE probed',
      'BEGIN DELETE FROM probed; COMMIT; END;',
      'SELECT 1 FROM dual); DELETE FROM probed; COMMIT; SELECT * FROM (SELECT 1 FROM dual',
    ]) {
      await assert.rejects(client.probe(write), { reason: 'ProbeFailed' }, write);
    }
    assert.deepEqual(await scan(), [['1']]);
    // H2 has no such transactions, so there it can only be seen that the probes asked for one.
    if (oracle.h2) assert.ok((await oracle.h2.count('SET TRANSACTION READ ONLY')) >= 6);
  });
}
