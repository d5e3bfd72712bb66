// The test vectors of docs/snapshot-format.md: TypeScript writes each file, and Java reads it with no sidecar.
import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { Bytes } from '../../../src/base/bytes.ts';
import { SnapshotBuilder } from '../../../src/snapshot/builder.ts';
import { hashKey } from '../../../src/snapshot/hash.ts';
import { CHUNK_BYTES } from '../../../src/snapshot/hash-index.ts';
import { parseTable } from '../../../src/table/table.ts';
import { releases } from '../../compatibility/releases.ts';
import { createProducts } from '../../sidecar/products.ts';
import { TestPod } from '../../sidecar/test-pod.ts';
import { root } from '../../support/folders.ts';
import { freePort } from '../../support/ports.ts';
import { startPostgres } from '../../support/postgres.ts';
import { eventually, until } from '../../support/wait.ts';
import { columnsOf } from '../columns.ts';
import { descriptionOf, directoryOf, flipped, TableFiles } from './table-files.ts';

/** No sidecar answers here, as while one restarts. */
const NOWHERE = `http://127.0.0.1:${await freePort()}`;
const source = { postgres: { endpoint: 'db:5432', database: 'd', table: 't' } };
const tableOf = (types, key) =>
  parseTable('t', { source, columns: columnsOf(types), key, cache: { policy: 'ALL', maxMemory: '4Gi' } });
const VERSIONED = tableOf({ id: 'INT', version: 'INT', note: 'STRING' }, ['id']);
const versioned = (count, version) =>
  Array.from({ length: count }, (_, id) => [`${id}`, `${version}`, `${id}/${version} `.padEnd(100, 'x')]);

function snapshotOf(table, rows, chunkBytes = 20_000) {
  const builder = new SnapshotBuilder(table, { chunkBytes });
  for (const row of rows) builder.add(row);
  return builder.finish();
}

/** An option of `swap` that changes the new rows file's bytes. */
const spoilt = (change) => ({ spoil: (path) => fs.writeFileSync(path, change(fs.readFileSync(path))) });

export function fileTests({ call, mapped, jvm }): void {
  async function open(t, table, snapshotFile: string) {
    await call('open', 't', NOWHERE, descriptionOf(table, snapshotFile));
    t.after(() => call('close', 't'));
  }
  async function opened(t, table, snapshot) {
    const files = new TableFiles();
    files.swap(table, snapshot);
    await open(t, table, files.manifestPath);
    return files;
  }
  const first = async () => (await call('mapped', 't', [['0']]))[0];
  const soon = (what: string, check) => until(what, check, { interval: 10 });

  test("the format page's hashes are those of both languages", async () => {
    const page = fs.readFileSync(join(root, 'docs/snapshot-format.md'), 'utf8');
    const vectors = [...page.matchAll(/^\| `"(.*)"` \| `(0x\w+)` \|$/gm)];
    assert.ok(vectors.length > 3);
    for (const [, key, hash] of vectors) {
      const bytes = new Bytes(64);
      bytes.text(key);
      assert.deepEqual([hashKey(bytes.view, 0, bytes.length) >>> 0, await call('hash', key)], [+hash, +hash], key);
    }
  });

  test('random text arrives whole: escapes, long values, composite keys, several rows, many chunks', async (t) => {
    const unit = fc.constantFrom('a', ':', '\\', '"', '\n', '\0', '\u007f', 'é', '中', '😀', 'null');
    const text = fc.oneof(fc.string({ unit, maxLength: 3 }), fc.string({ unit, maxLength: 300, size: 'max' }));
    const rows = await fc.sample(fc.tuple(text, text, fc.option(text)), { seed: 1, numRuns: 4000 });
    for (const key of [['a'], ['b', 'a']]) {
      await t.test(`with the key ${key}`, async (t) => {
        const table = tableOf({ a: 'STRING', b: 'STRING', c: 'STRING' }, key);
        const keyOf = (row) => table.key.map(({ index }) => row[index]);
        const byKey = Map.groupBy(rows, (row) => JSON.stringify(keyOf(row)));
        await opened(t, table, snapshotOf(table, rows));
        const keys = [...byKey.keys()].map((each) => JSON.parse(each));
        for (const way of ['mapped', 'cursor']) assert.deepEqual(await call(way, 't', keys), [...byKey.values()]);
        const absent = keys.map((parts) => parts.map((part) => `${part}z`));
        assert.deepEqual(await call('mapped', 't', absent), Array(keys.length).fill([]));
      });
    }
  });

  test('a cursor writes every long as its text', async (t) => {
    const table = tableOf({ id: 'BIGINT' }, ['id']);
    const powers = Array.from({ length: 19 }, (_, i) => 10n ** BigInt(i));
    const edges = [...powers.flatMap((power) => [power, -power, power - 1n, 1n - power]), 2n ** 63n - 1n, -(2n ** 63n)];
    const keys = [...new Set(edges)].map((id) => [`${id}`]);
    await opened(t, table, snapshotOf(table, keys));
    assert.deepEqual(await call('cursor', 't', [...keys, ['2']]), [...keys.map((key) => [key]), []]);
  });

  test('a cursor makes no object for a key, a row or a miss', async (t) => {
    await opened(t, VERSIONED, snapshotOf(VERSIONED, versioned(2000, 1)));
    const [rows, bytes] = await call('allocated', 't', 4000);
    assert.equal(rows, 2000);
    assert.ok(bytes < 4000, `${bytes} bytes`);
  });

  test('a double is read to its last bit', async () => {
    const short = fc.tuple(fc.integer(), fc.nat(14)).map(([digits, scale]) => Number(`${digits}e-${scale}`));
    const numbers = await fc.sample(fc.oneof(short, fc.double({ noNaN: true, noDefaultInfinity: true })), {
      seed: 1,
      numRuns: 5000,
    });
    assert.deepEqual(await call('doubles', '', numbers), JSON.parse(JSON.stringify(numbers)));
  });

  test('a decimal keeps its scale, and a time its every digit', async () => {
    const decimal = fc.stringMatching(/^(0|-?[1-9]\d{0,19})(\.\d{1,18})?$/, { size: 'max' });
    const [min, max] = [Date.parse('0000-01-01T00:00Z') / 1000, Date.parse('9999-12-31T23:59:59Z') / 1000];
    const drawn = fc.tuple(decimal, fc.integer({ min, max }), fc.stringMatching(/^(\.\d{1,9})?$/));
    const cases = await fc.sample(drawn, { seed: 1, numRuns: 1000 });
    const timeOf = (second, fraction) =>
      `${new Date(1000 * second).toISOString().slice(0, 19).replace('T', ' ')}${fraction}Z`;
    assert.deepEqual(
      await call(
        'exact',
        '',
        cases.map(([number, second, fraction]) => [number, timeOf(second, fraction)]),
      ),
      cases.map(([number, second, fraction]) => [number, second, Number(fraction.slice(1).padEnd(9, '0'))]),
    );
    for (const wrong of [
      '2026-02-30 00:00:00Z',
      '2026-01-01 00:0x:00Z',
      '2026-01-01 00:00:00.xZ',
      '2026-01-01Z',
      'Z',
      '',
    ])
      await assert.rejects(call('exact', '', [['1', wrong]]), /it is no TIMESTAMP_LTZ/);
  });

  test('the file of a sidecar that has not been upgraded is left to that sidecar, with no warning', async (t) => {
    for (const { name, data } of releases) {
      await t.test(name, async (t) => {
        const [zone, id] = [{ name: 'zone' }, { name: 'id' }];
        await open(t, { columns: [id, { name: 'price' }], key: [zone, id] }, join(data, 'prices.snapshot'));
        const [rows] = await call('mapped', 't', [['north', '9007199254740993']]);
        assert.deepEqual(rows, null);
        assert.doesNotMatch(jvm.output, /prices.snapshot/);
      });
    }
  });

  test('forty swaps under load give no wrong or older row, and leave no old file mapped', async (t) => {
    const files = await opened(t, VERSIONED, snapshotOf(VERSIONED, versioned(1000, 0)));
    await call('read', 't', 1000);
    for (let version = 1; version <= 40; version++) {
      files.swap(VERSIONED, snapshotOf(VERSIONED, versioned(1000, version)));
      await soon('the next version', async () => (await first())?.[0][1] === `${version}`);
    }
    assert.ok((await call('stop', 't')) > 1000);
    await eventually(() => assert.deepEqual(mapped(files.folder), [files.rowsPath]));
    fs.rmSync(files.manifestPath);
    await eventually(() => assert.deepEqual(mapped(files.folder), []));
    assert.equal(await first(), null);
  });

  test('a manifest that names the same rows keeps their mapping, and what it says of them counts', async (t) => {
    const files = await opened(t, VERSIONED, snapshotOf(VERSIONED, versioned(10, 1)));
    // A reader that opened the file again would not find it.
    fs.rmSync(files.rowsPath);
    files.editManifest({ mapping: { ...files.manifest.mapping, columns: ['version', 'id', 'note'] } });
    await soon('the new order of columns', async () => (await first())?.[0][0] === '1');
  });

  test('a file that is cut while it is read gives no wrong row, and the JVM lives', async (t) => {
    const files = await opened(t, VERSIONED, snapshotOf(VERSIONED, versioned(5000, 0)));
    await call('read', 't', 5000);
    for (let round = 0; round < 40; round++) {
      files.swap(VERSIONED, snapshotOf(VERSIONED, versioned(5000, round + 1)));
      await soon('the whole file', async () => (await first())?.[0][1] === `${round + 1}`);
      fs.truncateSync(files.rowsPath, Math.floor((fs.statSync(files.rowsPath).size * round) / 40));
      assert.equal(await first(), null);
    }
    assert.ok((await call('stop', 't')) > 0);
  });

  test('a withdrawn, damaged or unknown version is left to the sidecar', async (t) => {
    const snapshot = snapshotOf(VERSIONED, versioned(1000, 1));
    const files = await opened(t, VERSIONED, snapshot);
    const otherKey = tableOf({ id: 'INT', version: 'INT', note: 'STRING' }, ['version']);
    const withRows = (options) => () => files.swap(VERSIONED, snapshot, options);
    const { parts } = directoryOf(snapshot);
    for (const spoil of [
      () => files.editManifest({ current: undefined }),
      () => files.editManifest({ mapping: undefined }),
      () => files.editManifest({ current: { ...files.manifest.current, log: 'log/0', sequence: 1 } }),
      ...[0, 8, 15, 30].map((at) => () => files.editManifest({}, (frame) => flipped(frame, at))),
      ...[0, 10, -1].map((end) => () => files.editManifest({}, (frame) => frame.subarray(0, end))),
      ...[1, 8, 30].map((back) => withRows(spoilt((bytes) => flipped(bytes, bytes.length - back)))),
      ...[0, 10, -1].map((end) => withRows(spoilt((bytes) => bytes.subarray(0, end)))),
      withRows({ spoil: fs.rmSync }),
      withRows({ directory: { requires: ['folding'] } }),
      withRows({ directory: { blockBytes: 0 } }),
      withRows({ directory: { parts: parts.filter(({ name }) => name !== 'slots') } }),
      withRows({ directory: { parts: parts.map((part) => ({ ...part, at: part.at + 2 ** 30 })) } }),
      () => files.swap(otherKey, snapshotOf(otherKey, versioned(10, 0))),
    ]) {
      files.swap(VERSIONED, snapshot);
      await soon('the whole file', first);
      spoil();
      await soon('the old file to go', async () => (await first()) === null);
      // A reader that opens now has the manifest read first.
      await call('read', 't', 1000);
      assert.equal(await call('stop', 't'), 0);
    }
    for (const cause of ['the checksum of its JSON is wrong', 'it is cut short', 'its rows need a newer jar']) {
      await jvm.waitForOutput(new RegExp(`cannot be mapped, so the sidecar answers: ${cause}`));
    }
  });

  test('parts that a reader does not know are passed over, in any order', async (t) => {
    const rows = versioned(1000, 1);
    const snapshot = snapshotOf(VERSIONED, rows);
    const parts = [{ name: 'later', at: 0, length: 1 }, ...directoryOf(snapshot).parts.toReversed()];
    const files = new TableFiles();
    files.swap(VERSIONED, snapshot, { directory: { parts } });
    await open(t, VERSIONED, files.manifestPath);
    assert.deepEqual(await call('mapped', 't', [['0'], ['999']]), [[rows[0]], [rows[999]]]);
  });

  test('an empty table answers every key with a miss', async (t) => {
    await opened(t, VERSIONED, snapshotOf(VERSIONED, []));
    assert.deepEqual(await call('mapped', 't', [['0'], ['1']]), [[], []]);
  });

  test('a file is in use before its blocks are checked, and a damaged one is noticed when it is read', async (t) => {
    const rows = versioned(1000, 1);
    const files = new TableFiles();
    const damage = spoilt((bytes) => flipped(bytes, bytes.indexOf('999/1 ')));
    files.swap(VERSIONED, snapshotOf(VERSIONED, rows), damage);
    await open(t, VERSIONED, files.manifestPath);
    assert.deepEqual(await first(), [rows[0]]);
    assert.deepEqual(await call('mapped', 't', [['999']]), [null]);
    assert.equal(await first(), null);
    await jvm.waitForOutput(/is damaged, so the sidecar answers: .*the checksum of block \d+ of records.\d+ is wrong/);
  });

  test('no flipped bit in a slot, a link, a record or a checksum gives a wrong row or a false miss', async () => {
    const rows = [...versioned(1500, 1), ...versioned(400, 2)];
    const snapshot = snapshotOf(VERSIONED, rows);
    const byKey = Map.groupBy(rows, ([id]) => id);
    const keys = Array.from({ length: 1600 }, (_, id) => [`${id}`]);
    const files = new TableFiles();
    const seed = Number(process.env.SEED ?? 1);
    const draws = await fc.sample(fc.tuple(fc.nat(), fc.nat(7)), { seed, numRuns: 60, unbiased: true });
    for (const [round, [place, bit]] of draws.entries()) {
      const name = ['slots', 'links', 'records.0'][round % 3];
      const { at, length } = directoryOf(snapshot).parts.find((part) => part.name === name);
      // Every tenth flip is in the first block's checksum.
      const target = at + (round % 10 === 9 ? length : place % length);
      files.swap(
        VERSIONED,
        snapshot,
        spoilt((bytes) => flipped(bytes, target, 1 << bit)),
      );
      await call('open', 't', NOWHERE, descriptionOf(VERSIONED, files.manifestPath));
      const answers = await call('each', 't', keys).finally(() => call('close', 't'));
      const noticed = answers.indexOf(null);
      assert.ok(noticed >= 0, `the damage at ${target} in ${name} was not noticed`);
      assert.deepEqual(
        answers,
        keys.map(([id], i) => (i < noticed ? (byKey.get(id) ?? []) : null)),
      );
    }
  });

  test('a file that a read-only disk keeps past a reload is left to the sidecar, also through its restart', async (t) => {
    const server = await startPostgres();
    t.after(() => server.stop());
    const products = await createProducts(server);
    const env = { DIMTABLE_MAP_SNAPSHOTS: 'true', DIMTABLE_HTTP_PORT: String(await freePort()) };
    const pod = await new TestPod({ t: products.spec() }, env).startUnprivileged(t);
    const versionIn = async (way: string) => (await call(way, 't', [['1']]))[0]?.[0][2];
    await pod.run('t', { roll: 1 });
    await call('open', 't', pod.client.url);
    t.after(() => call('close', 't'));
    assert.equal(await versionIn('mapped'), '1');

    await products.setVersion(2);
    pod.setReadOnly(true);
    await pod.run('t', { roll: 2 });
    await until('the new rows', async () => (await versionIn('find')) === '2');
    await pod.kill();
    assert.equal(await versionIn('mapped'), undefined);
    await pod.start();
    await pod.run('t', { roll: 2, attempt: 2 });
    assert.deepEqual([await versionIn('mapped'), await versionIn('find')], [undefined, '2']);

    pod.setReadOnly(false);
    await pod.run('t', { roll: 3 });
    assert.equal(await until('the next file', () => versionIn('mapped')), '2');
  });

  test('a file past 2 GiB is read to its end', async (t) => {
    const rows = versioned(6500, 1);
    const { header, parts } = snapshotOf(VERSIONED, rows, 19_000);
    const padded = (chunk) => {
      const bytes = new Uint8Array(CHUNK_BYTES);
      bytes.set(chunk);
      return bytes;
    };
    const large = [...parts.slice(0, 2), ...parts.slice(2).map(padded)];
    const partSizes = large.map(({ length }) => length);
    const { rowsPath } = await opened(t, VERSIONED, { header: { ...header, partSizes }, parts: large });
    assert.ok(fs.statSync(rowsPath).size > 2 ** 31 + CHUNK_BYTES);
    assert.deepEqual(
      await call(
        'mapped',
        't',
        rows.map(([id]) => [id]),
      ),
      rows.map((row) => [row]),
    );
  });
}
