import assert from 'node:assert/strict';
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { folderWith, tempFolder } from '../../support/folders.ts';
import { startPostgres } from '../../support/postgres.ts';
import { startServe } from '../../support/serve.ts';
import { assertOutcome, CASES, failureTables, titleOf } from '../failures.ts';
import { manifests, SCALARS, SQL } from '../flink/tables.ts';
import { startFront } from '../front.ts';
import { heardTables, LOGICAL, startLateFront } from '../late-rows.ts';
import { buildJar, type RELEASES, submit } from './spark.ts';

const [jar, pg] = await Promise.all([buildJar(), startPostgres(LOGICAL)]);
after(() => pg.stop());
await pg.query(`${SQL}; INSERT INTO products VALUES (9007199254740993, '茶', 19.9), (0, 'twin', 1), (0, 'twin', 2)`);
const tables = [...manifests(pg), ...(await failureTables(pg)), ...(await heardTables(pg))];

const order = (k, time) => JSON.stringify({ k, at: `2026-01-01T${time}:00+08:00` });
const FILES = {
  'cases.json': JSON.stringify(CASES.map((each) => ({ ...each, title: titleOf(each) }))),
  'stream/orders.json': [order(4, '00:00'), order(4, '00:00'), order(8, '01:00')].join('\n'),
  'orders.json': ['9007199254740993', 0, 7777, null]
    .map((id, i) => `{"order_id":${i},"product_id":${id},"quantity":2}`)
    .join('\n'),
};
const TYPED_ROWS = [
  String.raw`{"k":1,"t":-128,"s":32767,"b":9223372036854775807,"f":0.1,"d":1.0E21,"n":1234567890123456789012345678.0123456789,"c":"AB","v":"a:\"b\"\\中😀","yes":true,"bin":"AP8Q","dt":"1969-12-31","tm":"08:00:01","ts":"2026-01-31T08:00:00.123","tz":"2026-01-31T08:00:00.500+08:00","ints":[1,null],"texts":["x",""]}`,
  '{"k":2,"t":0,"s":0,"b":-9223372036854775808,"f":"NaN","d":"-Infinity","n":-0.5000000000,"c":"ABCD","v":"","yes":false,"bin":"","dt":"9999-12-31","tm":"00:00:00","ts":"1900-01-01T00:00:00.000","tz":"1970-01-01T07:59:59.999+08:00","ints":[],"texts":[null]}',
];

/** Each way to a row is tested on one release, since the rest of the library is the same for both. */
export function sparkTests(release: keyof typeof RELEASES, { mapped }: { mapped: boolean }): void {
  describe(`on Spark ${release}, ${mapped ? 'with mapped snapshots' : 'over the socket'}`, () => {
    const cwd = folderWith(FILES);
    let results: Record<string, string[] & string>;
    let [requests, queries] = [0, 0];
    before(async () => {
      const sidecar = await startServe(tables, { args: mapped ? ['--data-dir', tempFolder('data')] : [] });
      try {
        const earlier = await pg.lookups('batched');
        const late = new URL(await startLateFront(pg, sidecar.url));
        const { url } = await startFront(Number(late.port));
        const job = { jars: [jar], release, sidecar: url, cwd, main: join(import.meta.dirname, 'Joins.java') };
        const flags = ['-Xmx1g', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC'];
        results = JSON.parse(await submit({ ...job, flags, args: [Object.keys(SCALARS).reverse().join()] }));
        queries = (await pg.lookups('batched')) - earlier;
        requests = await sidecar.metric('dimtable_cache_hits_total{table="products"}');
      } finally {
        await sidecar.stop();
      }
    });

    test("the schema is the sidecar's, and every type arrives with its value", () => {
      assert.equal(
        results.schema,
        'struct<k:bigint,t:tinyint,s:smallint,b:bigint,f:float,d:double,n:decimal(38,10),c:string,v:string,yes:boolean,' +
          'bin:binary,dt:date,tm:string,ts:timestamp_ntz,tz:timestamp,ints:array<int>,texts:array<string>>',
      );
      for (const javaTime of [false, true])
        assert.deepEqual(results[`types ${javaTime}`], [...TYPED_ROWS, '{"k":3}', '{"k":101}']);
      assert.equal(requests > 0, !mapped);
    });

    test('every type works as a part of a key', () => {
      const ids = Array.from({ length: 101 }, (_, i) => i + 1);
      const rows = ids.map((id) => JSON.stringify({ first_id: id, id: id === 3 || id === 101 ? undefined : id }));
      for (const javaTime of [false, true]) assert.deepEqual(results[`keys ${javaTime}`], rows);
    });

    test("the SQL function gives a key's rows", () => {
      const prices = ['1.50', '2.00', '3.00'].map((price) => `{"s":"a","price":${price}}`);
      assert.deepEqual(results.function.toSorted(), [...prices, '{"s":"c"}', '{}']);
      assert.deepEqual(results["function's types"], TYPED_ROWS);
    });

    test('a wrong name, type, key or value fails the job, and gives no nulls', () => {
      assert.match(
        results.misspelt,
        /products: column "prise" is not in the DimensionTable \(it has id, name, price\)/,
      );
      assert.match(results['too narrow'], /types: a value of column "b" is no INT/);
      assert.match(results.taken, /products: the input has a column "name" too/);
      assert.match(results['taken, with columns'], /products: the input has a column "name" too/);
      assert.match(results['too coarse'], /products: a value of column "price" is no DECIMAL\(10,1\)/);
      assert.match(results['short key'], /offers: a key has 1 parts, but the table's is \[product, shop\]/);
    });

    test('each failure, and each key of another type, gives the right rows or fails with the cause', () => {
      for (const each of CASES) {
        const got = results[titleOf(each)];
        assertOutcome(each, Array.isArray(got) ? got.map((row) => JSON.parse(row).name ?? null) : got);
      }
    });

    test('a task that is killed with no interrupt stops waiting for the sidecar', () => {
      assert.match(results.cancelled, /cancelled/);
      assert.equal(results['asking after the cancel'], false);
    });

    test("a prefix keeps the table's columns apart from the input's", () => {
      assert.deepEqual(results.prefix, ['{"Name":1,"p_name":"product 1","p_price":0.25}']);
    });

    test('the least and the greatest dates arrive', () => {
      for (const javaTime of [false, true]) {
        assert.deepEqual(results[`extremes ${javaTime}`], [
          '{"dt":"0000-01-01","ts":"0000-01-01 00:00:00","tz":-62167219200000000}',
          '{"dt":"9999-12-31","ts":"9999-12-31 23:59:59.999999","tz":253402300799999999}',
        ]);
      }
    });

    test('keys travel by the thousand, and a batch whose answer is too large is split', () => {
      assert.deepEqual([results.batched, queries, results.split], [['{"n":2500}'], 3, ['{"n":70000000}']]);
    });

    test("a batch's latest time of each type reaches the sidecar with the margin, and a null means now", () => {
      const heard = (name: string) => results[`not before ${name}`].map((row) => JSON.parse(row).heard);
      for (const javaTime of [false, true])
        assert.deepEqual(heard(`instants ${javaTime}`), Array(2).fill('2100-01-01T00:00:05.001Z'));
      assert.deepEqual(heard('a local time'), ['2100-01-01T00:00:05Z']);
      assert.deepEqual(heard('a null'), ['now', 'now']);
      assert.deepEqual(heard('in the function'), ['2100-01-01T00:00:05Z', 'now']);
      assert.deepEqual(heard('in a stream'), ['2025-12-31T17:00:05Z']);
      assert.deepEqual(heard('milliseconds, with no margin'), ['2100-01-01T00:00:00Z']);
    });

    test('a not-before time of another type, a bad margin, and a table that takes no time fail the job', () => {
      assert.match(results['not before text'], /heard: the not-before time is of type STRING. It must be TIMESTAMP/);
      assert.match(results['not before text in the function'], /FAILED_EXECUTE_UDF/);
      assert.match(results['not before a bad margin'], /spark.dimtable.notBeforeMargin must be a time like/);
      assert.match(results['not before a still table'], /Dimtable-Not-Before.*HTTP 400/);
    });

    test('a stream keeps its watermark', () => {
      assert.deepEqual(results.stream, ['{"start":"2026-01-01T00:00:00.000+08:00","total":2.00}']);
    });

    test('the example enriches its orders', () => {
      const lines = globSync(join(cwd, 'enriched/part-*')).flatMap((file) =>
        readFileSync(file, 'utf8').trim().split('\n'),
      );
      assert.deepEqual(lines.sort(), [
        '{"order_id":0,"product_id":9007199254740993,"name":"茶","total":39.80}',
        '{"order_id":1,"product_id":0,"name":"twin","total":2.00}',
        '{"order_id":1,"product_id":0,"name":"twin","total":4.00}',
        '{"order_id":2,"product_id":7777}',
        '{"order_id":3}',
      ]);
    });
  });
}
