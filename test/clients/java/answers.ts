// One suite of answers, which a table that maps a real sidecar's files and one that uses its socket must both give.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { crc32 } from 'node:zlib';
import { tempFolder } from '../../support/folders.ts';
import { startPostgres } from '../../support/postgres.ts';
import { startServe, tableManifest } from '../../support/serve.ts';
import { eventually } from '../../support/wait.ts';
import { tableOn } from '../flink/tables.ts';
import { startFront } from '../front.ts';
import { LOGICAL } from '../late-rows.ts';

const STOCK = { note: 'STRING', shop: 'STRING', item: 'INT', count: 'INT', last: 'STRING' };
const LONG = 'é'.repeat(300);
const SQL = `CREATE TABLE @ (note text, shop text, item int, count int, last text, id serial PRIMARY KEY);
  ALTER TABLE @ REPLICA IDENTITY FULL; CREATE PUBLICATION @ FOR TABLE @;
  INSERT INTO @ VALUES ('one', 'a:b', 1, 10, 'z'), (NULL, 'a', 2, 20, NULL), ('"two"', 'a', 2, 21, '${LONG}');
  INSERT INTO @ SELECT 'filler', 'c', i, i FROM generate_series(1, 20) i`;

export function answerTests({ call }): void {
  let [pg, serve, front] = [];
  before(async () => {
    pg = await startPostgres(LOGICAL);
    await pg.query(['files', 'socket'].map((name) => SQL.replaceAll('@', name)).join(';'));
    const tables = ['files', 'socket'].flatMap((way) => {
      const { spec } = tableOn(pg, way, STOCK, ['shop', 'item'], { policy: 'ALL' });
      const followed = { ...spec, maxJoinRows: 3, reload: { follow: { publication: way } } };
      return [
        tableManifest(`followed-${way}`, followed),
        tableManifest(`waiting-${way}`, { ...followed, cache: { policy: 'ALL', onMiss: 'Wait' } }),
        tableManifest(`crowded-${way}`, { ...spec, maxJoinRows: 1 }),
        tableManifest(`shared-${way}`, { ...spec, cache: { policy: 'ALL', partitioned: true } }),
      ];
    });
    serve = await startServe(tables, { args: ['--data-dir', tempFolder('data')] });
    front = await startFront(serve.ports.http);
  });
  after(() => serve.stop().then(() => pg.stop()));

  for (const way of ['files', 'socket']) {
    const sql = (text: string) => pg.query(text.replaceAll('@', way));

    /** The result's `has` checks some keys' rows, and that only a lookup which `asks` goes to the socket from the files. */
    async function open(t, kind: string, columns = ['count', 'note']) {
      const name = `${kind}-${way}`;
      const { snapshotFile, ...description } = await serve.describe(name);
      await call('open', name, front.url, way === 'files' ? { ...description, snapshotFile } : description, columns);
      t.after(() => call('close', name));
      const find = (keys) => call('find', name, keys);
      async function has(keys, expected, asks = false) {
        const before = front.lookups(name);
        // The rows of one key come in no order.
        assert.deepEqual(
          (await find(keys)).map((rows) => rows.toSorted()),
          expected,
        );
        assert.equal(front.lookups(name) - before, Number(asks || way === 'socket'));
      }
      return {
        name,
        find,
        has,
        comesTo: (keys, expected) => eventually(() => has(keys, expected), { timeout: 30_000 }),
      };
    }

    test(`${way}: a key has its rows, with the wanted columns in their order, and another has none`, async (t) => {
      const { has } = await open(t, 'followed', ['last', 'count', 'note']);
      const two = [
        [null, '20', null],
        [LONG, '21', '"two"'],
      ];
      await has(
        [
          ['a:b', '1'],
          ['a', '2'],
          ['a', '1'],
        ],
        [[['z', '10', 'one']], two, []],
      );
      await has(
        [
          ['a:b', '01'],
          ['a', null],
        ],
        [[['z', '10', 'one']], []],
        true,
      );
    });

    test(`${way}: a followed table has an insert, an update and a delete`, async (t) => {
      const { comesTo } = await open(t, 'followed');
      const keys = [
        ['new', '1'],
        ['c', '1'],
        ['c', '2'],
      ];
      await sql(`INSERT INTO @ VALUES ('first', 'new', 1, 1, '${LONG}'), (NULL, 'new', 1, 2, NULL), ('third', 'new', 1, 3, '');
        UPDATE @ SET count = 7 WHERE shop = 'c' AND item = 1; DELETE FROM @ WHERE shop = 'c' AND item = 2`);
      await comesTo(keys, [
        [
          ['1', 'first'],
          ['2', null],
          ['3', 'third'],
        ],
        [['7', 'filler']],
        [],
      ]);
      await sql("DELETE FROM @ WHERE shop = 'new'; INSERT INTO @ VALUES ('back', 'c', 2, 8)");
      await comesTo(keys, [[], [['7', 'filler']], [['8', 'back']]]);
    });

    test(`${way}: a key past maxJoinRows fails, by a scan or by a change, and no other does`, async (t) => {
      const [crowded, followed] = [await open(t, 'crowded'), await open(t, 'followed')];
      await assert.rejects(crowded.find([['a', '2']]), /more rows than maxJoinRows \(1\)/);
      await sql("INSERT INTO @ SELECT 'many', 'many', 1, i FROM generate_series(1, 4) i");
      await eventually(() => assert.rejects(followed.find([['many', '1']]), /more rows than maxJoinRows \(3\)/));
      for (const { has } of [crowded, followed]) await has([['a:b', '1']], [[['10', 'one']]]);
      await sql("DELETE FROM @ WHERE shop = 'many' AND count > 1");
      await followed.comesTo([['many', '1']], [[['1', 'many']]]);
    });

    test(`${way}: under onMiss: Wait a row is found as soon as it is committed, and stays`, async (t) => {
      const { find, has } = await open(t, 'waiting');
      await has([['late', '0']], [[]], true);
      for (const item of ['1', '2', '3']) {
        await sql(`INSERT INTO @ VALUES ('late', 'late', ${item}, 1)`);
        assert.deepEqual(await find([['late', item]]), [[['1', 'late']]]);
        await has([['late', item]], [[['1', 'late']]]);
      }
    });

    test(`${way}: a partitioned table has every key, and a share is in use when its claim returns`, async (t) => {
      const { name, has } = await open(t, 'shared');
      const items = Array.from({ length: 16 }, (_, i) => i + 13);
      const rowsOf = (item: number) => (item > 20 ? [] : [[`${item}`, 'filler']]);
      const keys = items.map((item) => ['c', `${item}`]);
      await has(keys, items.map(rowsOf), true);
      for (const [share, of, held] of [
        [0, 3, [0]],
        [2, 3, [0, 2]],
        [1, 2, [1]],
      ]) {
        const isHeld = (item: number) => held.includes(crc32(`c:${item}`) % of);
        const inFiles = items.map((item) => (way === 'files' && isHeld(item) ? rowsOf(item) : null));
        assert.deepEqual(await call('claim', name, share, of, keys), inFiles);
        await has(keys, items.map(rowsOf), true);
      }
    });
  }
}
