// One reader for all of a pod's tables, and faults of its connections.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MiB } from '../../../../src/base/units.ts';
import { range } from '../../../sidecar/products.ts';
import type { Mysql } from '../../../support/mysql.ts';
import { startProxy } from '../../../support/proxy.ts';
import { eventually, until } from '../../../support/wait.ts';
import { compression, connectionsOf, NEVER, numbers, podOf } from './follow.ts';

export function sharingCases(server: Mysql): void {
  const { flavour } = server;
  const hasConnections = (binlog: number, other: number) =>
    eventually(async () => assert.deepEqual(await connectionsOf(server), { binlog, other }));

  test(`${flavour}: thirty tables share one binlog connection and one for questions, and no fault of one stops another`, async (t) => {
    const names = range(30).map((n) => `shared_${n}`);
    await server.query(names.map((name) => `CREATE TABLE ${name} (id INT PRIMARY KEY)`).join(';'));
    const pod = podOf(t, server);
    const room = { hold: (bytes: number) => bytes < 1000 };
    const feeds = await Promise.all(names.map((name, i) => pod.follow(name, i === 0 ? { room } : {})));
    await hasConnections(1, 1);
    const dumpId = "SELECT id FROM information_schema.processlist WHERE command LIKE 'Binlog Dump%'";
    const dump = await server.query(dumpId);

    const [cramped, truncated, held, locked, ...others] = feeds;
    const locker = await server.connect();
    t.after(() => locker.end());
    await server.query(`INSERT INTO shared_1 SELECT n FROM ${numbers(100)}; TRUNCATE shared_2`);
    await cramped.lost(/do not fit/);
    await truncated.lost(/truncated/);
    await held.feed.close();
    await held.lost(/stopped reading/);
    await locker.query('LOCK TABLES shared_4 WRITE');
    await assert.rejects(locked.start(), /Lock wait timeout/);
    assert.match(await pod.refusal('absent'), /there is no table/);
    await Promise.all([cramped, truncated, held].map((each) => each.start()));
    await server.query(others.map((_, i) => `INSERT INTO ${names[i + 4]} VALUES (${i})`).join(';'));
    const named = await Promise.all(others.map((each) => each.next()));
    assert.deepEqual(
      named,
      others.map((_, i) => [`${i}`]),
    );
    assert.deepEqual(await server.query(dumpId), dump);

    await Promise.all(feeds.map(({ feed }) => feed.close()));
    await hasConnections(0, 0);
  });

  test(`${flavour}: the questions of many tables at once cost the server one statement`, async (t) => {
    await server.query('CREATE TABLE asked (id INT PRIMARY KEY)');
    const pod = podOf(t, server);
    const feeds = await Promise.all(range(5).map(() => pod.follow('asked')));
    const counter = await server.connect();
    t.after(() => counter.end());
    const count = async () => Number((await counter.query("SHOW GLOBAL STATUS LIKE 'Questions'"))[0][0].Value);
    await eventually(
      async () => {
        const before = await count();
        await Promise.all(feeds.map((each) => each.next()));
        assert.equal((await count()) - before, 2, 'the question, and the count');
      },
      { timeout: 10_000 },
    );
  });

  test(`${flavour}: under many writers, the next question gives the row of each commit that has returned`, async (t) => {
    await server.query('CREATE TABLE busy (id INT PRIMARY KEY)');
    const busy = await podOf(t, server).follow('busy');
    await server.holdCommits(20);
    t.after(() => server.holdCommits(0));
    const [returned, named] = [[], new Set()];
    const write = async (writer: number) => {
      const connection = await server.connect();
      for (const id of range(300).map((n) => 1000 * writer + n)) {
        const [insert, xid] = [`INSERT INTO busy VALUES (${id})`, `'w${writer}'`];
        await connection.query(
          writer % 2 ? insert : `XA START ${xid}; ${insert}; XA END ${xid}; XA PREPARE ${xid}; XA COMMIT ${xid}`,
        );
        returned.push(`${id}`);
        if (id % 100 === 0 && writer === 1) await connection.query('FLUSH BINARY LOGS');
        if (id % 70 === 0 && writer === 3) await server.dropConnections();
      }
      await connection.end();
    };
    const judge = await server.connect();
    t.after(() => judge.end());
    const writers = Promise.all(range(4).map(write));
    while (named.size < 1200) {
      const due = returned.splice(0);
      const keys = await until('an answer', () =>
        busy.next().catch((error) => (/Problem/.test(error.constructor.name) ? undefined : [error])),
      );
      assert.deepEqual(
        keys.filter((key) => key instanceof Error),
        [],
      );
      // As a lead does. A key whose row is not there yet must come again.
      const [rows] = await judge.query(`SELECT id FROM busy WHERE id IN (${[0, ...keys]})`);
      for (const { id } of rows) named.add(`${id}`);
      assert.deepEqual(
        due.filter((key) => !named.has(key)),
        [],
      );
      if (flavour !== 'MariaDB') assert.equal(rows.length, keys.length);
    }
    await writers;
  });

  test(`${flavour}: a commit that a new file or a checkpoint overtakes is named once a query sees it`, async (t) => {
    await server.query('CREATE TABLE overtaken (id INT PRIMARY KEY, note TEXT)');
    const overtaken = await podOf(t, server).follow('overtaken');
    t.after(() => server.holdCommits(0).then(() => server.query('SET GLOBAL max_binlog_size = DEFAULT')));
    const shown = async () =>
      String((await server.query("SHOW STATUS LIKE 'Binlog_snapshot%'")).map(({ Value }) => Value));
    const ways = {
      'a full file': 'SET GLOBAL max_binlog_size = 4096',
      'a checkpoint': 'SET GLOBAL max_binlog_size = DEFAULT; FLUSH BINARY LOGS',
      'a flush': 'DO 1',
    };
    for (const [i, [way, before]] of Object.entries(ways).entries()) {
      await server.query(`INSERT INTO overtaken VALUES (${-1 - i}, ''); ${before}`);
      assert.ok((await overtaken.next()).includes(`${-1 - i}`));
      await server.holdCommits(600_000);
      const place = await shown();
      const work = [server.query(`INSERT INTO overtaken VALUES (${i}, REPEAT('x', 5000))`)];
      await overtaken.feed.wait(NEVER);
      if (way === 'a flush') work.push(server.query('FLUSH BINARY LOGS'));
      // The checkpoint comes within a second of the flush, and on a slow machine before the commit.
      if (flavour === 'MariaDB')
        await until(way, async () => (await shown()) !== place, { timeout: 3000 }).catch(() => {});
      // A flush keeps the log locked for as long as the commit is held.
      if (way !== 'a flush') await overtaken.next();
      const late = podOf(t, server)
        .open('overtaken')
        .start()
        .then(async (followed) => [(await followed.scan()).flat(), followed]);
      if (way !== 'a flush')
        for (let asked = 0; asked < 200; asked++) assert.deepEqual(await overtaken.next(), [], way);
      await server.holdCommits(0);
      await Promise.all(work);
      assert.ok((await overtaken.next()).includes(`${i}`), way);
      const [scan, followed] = await late;
      assert.ok([...scan, ...(await followed.next())].includes(`${i}`), way);
    }
    await server.query('INSERT INTO overtaken VALUES (8, NULL)');
    await overtaken.next();
    await server.query('INSERT INTO overtaken VALUES (9, NULL)');
    assert.ok((await overtaken.next()).includes('9'));
  });

  test(`${flavour}: connections that fall silent, or end inside a transaction, cost no scan`, async (t) => {
    await server.query('CREATE TABLE far (id INT PRIMARY KEY, note TEXT)');
    const proxy = await startProxy(server.port);
    t.after(() => proxy.close());
    const far = await podOf(t, server, proxy).follow('far');
    proxy.cut(20_000);
    await server.query(`INSERT INTO far SELECT n, REPEAT('x', 100) FROM ${numbers(1000)}`);
    await until('the cut', () => proxy.tripped > 0);
    proxy.heal();
    assert.equal((await until('an answer', () => far.next())).length, 1000);

    proxy.hang();
    await server.query('INSERT INTO far VALUES (0, NULL)');
    const answer = far.next();
    await until('both connections to be silent', () => proxy.tripped === 3);
    proxy.heal();
    assert.deepEqual(await answer, ['0']);
  });
}

export function hugeCases(server: Mysql): void {
  test(`${server.flavour}: a commit of 1,500,000 rows, plain or compressed, takes bounded memory and costs one table a scan`, async (t) => {
    await server.query(
      'CREATE TABLE huge (id INT PRIMARY KEY, note VARBINARY(200)); CREATE TABLE modest (id INT PRIMARY KEY)',
    );
    const pod = podOf(t, server);
    const [huge, modest] = [pod.open('huge'), await pod.follow('modest')];
    const note = "CONCAT(UNHEX(SHA2(n, 512)), REPEAT('x', 100))";
    const changes = [`INSERT INTO huge SELECT n, ${note} FROM ${numbers(1_500_000)} ORDER BY n`, 'DELETE FROM huge'];
    t.after(() => server.query(`SET GLOBAL ${compression(server)} = OFF`));
    for (const [i, sql] of changes.entries()) {
      await huge.start();
      await server.query(`SET GLOBAL ${compression(server)} = ${i}`);
      if (server.flavour === 'MariaDB') await server.query('SET GLOBAL log_bin_compress_min_len = 10');
      const before = process.memoryUsage.rss();
      let most = before;
      const sampling = setInterval(() => (most = Math.max(most, process.memoryUsage.rss())), 20).unref();
      await server.query(`BEGIN; ${sql}; INSERT INTO modest VALUES (${i}); COMMIT`);
      const began = performance.now();
      assert.deepEqual(await modest.next(), [`${i}`]);
      clearInterval(sampling);
      await huge.lost(/more than 200,000 keys/);
      t.diagnostic(`${Math.round((most - before) / MiB)} MiB more, ${Math.round(performance.now() - began)} ms`);
      assert.ok(most - before < 150 * MiB, 'the rows take 250 MiB');
    }
  });
}
