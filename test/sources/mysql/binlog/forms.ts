// The other forms in which a log can have a commit: XA, small images, huge rows, compression, partial JSON and tags.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import zlib from 'node:zlib';
import { range } from '../../../sidecar/products.ts';
import type { Mysql } from '../../../support/mysql.ts';
import { compression, podOf } from './follow.ts';

export function formCases(server: Mysql): void {
  const { flavour } = server;

  test(`${flavour}: an XA transaction's keys are named at its commit, or it ends in a scan if it is older than the feed`, async (t) => {
    await server.query('CREATE TABLE spread (id INT PRIMARY KEY); CREATE TABLE apart (id INT PRIMARY KEY)');
    const writer = await server.connect();
    t.after(() => writer.end());
    const prepare = (xid: string, id: number) =>
      writer.query(`XA START ${xid}; INSERT INTO spread VALUES (${id}); XA END ${xid}; XA PREPARE ${xid}`);
    const pod = podOf(t, server);
    const spread = await pod.follow('spread');
    for (const [id, xid] of ["'a'", "'a'", "X'00ff', 'b', 7"].entries()) {
      await prepare(xid, id);
      assert.deepEqual(await spread.next(), []);
      await writer.query(`XA COMMIT ${xid}`);
      assert.deepEqual(await spread.next(), [`${id}`]);
    }
    await writer.query("XA START 'o'; INSERT INTO spread VALUES (5); XA END 'o'; XA COMMIT 'o' ONE PHASE");
    assert.deepEqual(await spread.next(), ['5']);
    await prepare("'r'", 6);
    await writer.query("XA ROLLBACK 'r'");
    await spread.next();

    await prepare("'late'", 7);
    const [joined, apart, fresh] = await Promise.all([
      pod.follow('spread'),
      pod.follow('apart'),
      podOf(t, server).follow('spread'),
    ]);
    await writer.query("XA COMMIT 'late'");
    assert.deepEqual([await spread.next(), await apart.next()], [['7'], []]);
    for (const late of [joined, fresh]) await late.lost(/an XA transaction was committed/);
  });

  test(`${flavour}: a key outside the primary key needs a full image, of the server and of each session`, async (t) => {
    await server.query('CREATE TABLE coded (id INT PRIMARY KEY DEFAULT 5, code INT); INSERT INTO coded VALUES (1, 10)');
    const pod = podOf(t, server);
    const byCode = await pod.follow('coded', { columns: { code: 'INT' } });
    await server.query('SET binlog_row_image = MINIMAL; UPDATE coded SET code = 11');
    await byCode.lost(/logged a row without its key/);
    await server.query('SET GLOBAL binlog_row_image = MINIMAL');
    t.after(() => server.query('SET GLOBAL binlog_row_image = FULL'));
    assert.match(
      await pod.refusal('coded', { columns: { code: 'INT' } }),
      /"code" is outside the primary key.*Run: SET \w+ binlog_row_image = FULL/,
    );
    const byId = await pod.follow('coded');
    await server.query('UPDATE coded SET id = 2; INSERT INTO coded VALUES (3, 1)');
    assert.deepEqual(await byId.next(), ['1', '2', '3']);
    // Servers differ in whether they log a primary key that took its default.
    await server.query('INSERT INTO coded VALUES ()');
    assert.match(String(await byId.next().catch((error) => error.message)), /^5$|without its key/);
  });

  test(`${flavour}: a row too large to hold ends in a scan of its own table alone`, async (t) => {
    await server.query(
      'SET GLOBAL max_allowed_packet = 100000000; CREATE TABLE blobs (body LONGBLOB, id INT); CREATE TABLE small (id INT)',
    );
    const pod = podOf(t, server);
    const [blobs, small] = [await pod.follow('blobs'), await pod.follow('small')];
    await server.query("INSERT INTO blobs VALUES (REPEAT('x', 7e6), 1)");
    assert.deepEqual(await blobs.next(), ['1']);
    // One of these events fills its packets exactly.
    const sizes = [4e7, ...range(12).map((n) => 2 ** 24 - 42 - n)];
    await server.query(
      `BEGIN; ${sizes.map((size) => `INSERT INTO blobs VALUES (REPEAT('x', ${size}), 2);`).join('')} INSERT INTO small VALUES (1); COMMIT; DROP TABLE blobs`,
    );
    await blobs.lost(/too large to read/);
    assert.deepEqual(await small.next(), ['1']);
  });

  if (flavour === 'MySQL 5.7') return;

  test(`${flavour}: compressed rows and statements are read`, async (t) => {
    await server.query('CREATE TABLE packed (note LONGTEXT, id INT PRIMARY KEY)');
    const packed = await podOf(t, server).follow('packed');
    await server.query(`SET GLOBAL ${compression(server)} = ON`);
    t.after(() => server.query(`SET GLOBAL ${compression(server)} = OFF`));
    await server.query("INSERT INTO packed VALUES (REPEAT('x', 999), 1), (REPEAT('y', 3e6), 2)");
    assert.deepEqual(await packed.next(), ['1', '2']);
    await server.query('UPDATE packed SET id = 3 WHERE id = 1; DELETE FROM packed WHERE id = 3');
    assert.deepEqual(await packed.next(), ['1', '3']);
    await server.query(
      "XA START 'c'; INSERT INTO packed VALUES (REPEAT('x', 999), 4); XA END 'c'; XA PREPARE 'c'; XA COMMIT 'c'",
    );
    assert.deepEqual(await packed.next(), ['4']);
    await server.query(`ALTER TABLE packed COMMENT '${'x'.repeat(999)}'`);
    await packed.lost(/truncated, altered or replaced/);
    await packed.start();
    await server.query(`SET binlog_format = STATEMENT; UPDATE packed SET note = '${'x'.repeat(999)}'`);
    await packed.lost(/logged a write as a statement/);
  });

  if (flavour !== 'MySQL') return;

  test('MySQL: a Node with no zstd says so, of the set-up and of a transaction', async (t) => {
    await server.query('CREATE TABLE unpacked (id INT, note TEXT)');
    const { createZstdDecompress } = zlib;
    delete zlib.createZstdDecompress;
    t.after(
      () => Object.assign(zlib, { createZstdDecompress }) && server.query(`SET GLOBAL ${compression(server)} = OFF`),
    );
    const unpacked = await podOf(t, server).follow('unpacked');
    await server.query(`SET GLOBAL ${compression(server)} = ON`);
    await server.query("INSERT INTO unpacked VALUES (1, REPEAT('x', 999))");
    await unpacked.lost(/has no zstd.*Use Node 22.15 or later/);
    assert.match(await podOf(t, server).refusal('unpacked'), /has no zstd.*binlog_transaction_compression = OFF/);
  });

  test('MySQL: partial updates of JSON are measured, in any image', async (t) => {
    await server.query(`CREATE TABLE documents (${range(9).map((n) => `j${n} JSON`)}, id INT PRIMARY KEY);
      INSERT INTO documents (j9, id) VALUES ${range(3).map((id) => `(JSON_OBJECT('a', 1, 'b', REPEAT('x', 99)), ${id})`)}`);
    const documents = await podOf(t, server).follow('documents');
    for (const [i, image] of ['FULL', 'MINIMAL'].entries()) {
      await server.query(`SET binlog_row_value_options = PARTIAL_JSON, binlog_row_image = ${image};
        UPDATE documents SET j9 = JSON_SET(j9, '$.a', ${i + 2}), id = id + 3`);
      assert.deepEqual(
        await documents.next(),
        range(6).map((n) => `${n + 3 * i}`),
      );
    }
  });

  test('MySQL: commits with tags, other origins and gaps in their GTIDs are named', async (t) => {
    await server.query('CREATE TABLE tagged (id INT PRIMARY KEY)');
    const tagged = await podOf(t, server).follow('tagged');
    const origin = 'ffeeddcc-0011-2233-4455-66778899aabb';
    const gtids = [
      'AUTOMATIC:Nightly_1',
      `${origin}:9`,
      `${origin}:7`,
      `${origin}:8`,
      `${origin}:t:9223372036854775806`,
      `${origin}:t:70000`,
    ];
    for (const [id, gtid] of gtids.entries()) {
      await server.query(`SET gtid_next = '${gtid}'; INSERT INTO tagged VALUES (${id})`);
      assert.deepEqual(await tagged.next(), [`${id}`]);
    }
    await server.query(`SET GLOBAL gtid_purged = '+${origin}:100-200'`);
    await tagged.lost(/transactions that are not in its binlog/);
    await tagged.start();
    await server.query('SET GLOBAL gtid_mode = ON_PERMISSIVE');
    t.after(() => server.query('SET GLOBAL gtid_mode = ON'));
    await tagged.lost(/gtid_mode is no longer ON/);
  });
}
