// What every change of the binlog's feed must keep. binlog.real.test.ts has the long form.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import type { Mysql } from '../../../support/mysql.ts';
import { checkpointed, NEVER, podOf } from './follow.ts';

export function coreCases(server: Mysql): void {
  const { flavour } = server;

  test(`${flavour}: a question names the old and new keys of each commit before it, and no others`, async (t) => {
    await server.query('CREATE TABLE plain (note TEXT, id INT PRIMARY KEY); CREATE TABLE Plain (id INT, note TEXT)');
    const plain = await podOf(t, server).follow('plain');
    assert.deepEqual(await plain.next(), []);
    await server.query("INSERT INTO plain VALUES ('a', 1), (NULL, -2); INSERT INTO Plain VALUES (9, 'b')");
    assert.deepEqual(await plain.next(), ['-2', '1']);
    await server.query('BEGIN; DELETE FROM plain; ROLLBACK; FLUSH BINARY LOGS');
    await checkpointed(server);
    await server.query('UPDATE plain SET id = 3 WHERE id = 1');
    assert.deepEqual(await plain.next(), ['1', '3']);
    await server.query(
      "SET binlog_row_image = MINIMAL; UPDATE plain SET note = 'c' WHERE id = 3; DELETE FROM plain WHERE id < 0",
    );
    assert.deepEqual(await plain.next(), ['-2', '3']);

    const woken = plain.feed.wait(NEVER);
    const before = Date.now();
    await server.query('DELETE FROM plain');
    await woken;
    const { keys, sourceTime } = await plain.feed.changes('', NEVER);
    assert.deepEqual([...keys], ['3']);
    assert.ok(Number.isInteger(sourceTime) && before <= sourceTime && sourceTime <= Date.now());
  });

  test(`${flavour}: a commit that is in the log is named, and a scan may begin, only once a query sees it`, async (t) => {
    await server.query('CREATE TABLE held (id INT PRIMARY KEY)');
    const pod = podOf(t, server);
    const held = await pod.follow('held');
    await server.holdCommits(600_000);
    t.after(() => server.holdCommits(0));
    const commit = server.query('INSERT INTO held VALUES (1)');
    await held.feed.wait(NEVER);
    assert.deepEqual(await held.next(), []);

    // One joins the reader that has passed the commit, and the other has a reader of its own.
    const late = [pod, podOf(t, server)].map(async ({ follow }) => {
      const followed = await follow('held');
      return [(await followed.scan()).flat(), followed];
    });
    for (let asked = 0; asked < 200; asked++) assert.deepEqual(await held.next(), []);
    await server.holdCommits(0);
    await commit;
    assert.deepEqual(await held.next(), ['1']);
    for (const [scan, followed] of await Promise.all(late)) {
      assert.deepEqual([...new Set([...scan, ...(await followed.next())])], ['1']);
    }
  });

  test(`${flavour}: a change with no rows in the log ends in a scan, of its own table alone where that is known`, async (t) => {
    await server.query(`CREATE TABLE owners (id INT PRIMARY KEY); CREATE TABLE calm (id INT PRIMARY KEY);
      CREATE TABLE pets (id INT PRIMARY KEY, owner INT, FOREIGN KEY (owner) REFERENCES owners (id) ON DELETE CASCADE);
      INSERT INTO owners VALUES (1); INSERT INTO pets VALUES (1, 1)`);
    const pod = podOf(t, server);
    const [pets, calm] = [await pod.follow('pets'), await pod.follow('calm')];
    assert.match(pets.feed.warnings.join(), /^each delete in shop.owners costs a scan/);
    await server.query('DELETE FROM owners');
    await pets.lost(/a delete in shop.owners may have cascaded/);
    await pets.start();
    await server.query('TRUNCATE pets; INSERT INTO calm VALUES (1)');
    await pets.lost(/truncated, altered or replaced/);
    assert.deepEqual(await calm.next(), ['1']);
    await server.query('SET binlog_format = STATEMENT; INSERT INTO owners VALUES (2)');
    await calm.lost(/logged a write as a statement/);
  });

  test(`${flavour}: a connection that is cut goes on from its place, with no scan`, async (t) => {
    await server.query('CREATE TABLE resumed (id INT PRIMARY KEY)');
    const resumed = await podOf(t, server).follow('resumed');
    const woken = resumed.feed.wait(NEVER);
    await server.dropConnections();
    await woken;
    await server.query('INSERT INTO resumed VALUES (1); FLUSH BINARY LOGS; INSERT INTO resumed VALUES (2)');
    assert.deepEqual(await resumed.next(), ['1', '2']);
  });
}
