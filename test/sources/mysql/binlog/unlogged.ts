// Changes for which the log has no rows. Each is followed exactly, or ends in a scan.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import type { Mysql } from '../../../support/mysql.ts';
import { podOf } from './follow.ts';

const REPLACED = /truncated, altered or replaced/;

export function unloggedCases(server: Mysql): void {
  const { flavour } = server;
  const only = <T>(wanted: string, ...items: T[]): T[] => (flavour === wanted ? items : []);

  test(`${flavour}: each statement that replaces a table's rows ends in a scan of that table alone`, async (t) => {
    await server.query(
      `CREATE DATABASE other; GRANT SELECT ON other.* TO ${server.username}; CREATE TABLE bystander (id INT)`,
    );
    const pod = podOf(t, server);
    const bystander = await pod.follow('bystander');
    const statements = [
      'TRUNCATE TABLE hit',
      'USE other; /* a note */ truncate `shop` . `hit`',
      'SET sql_mode = ANSI_QUOTES; TRUNCATE "hit"',
      '/*!40000 ALTER TABLE hit ADD first INT FIRST */',
      'DROP TABLE IF EXISTS spare, hit',
      'CREATE INDEX i ON hit (id)',
      'RENAME TABLE spare TO gone, hit TO spare, gone TO hit',
      'ALTER TABLE parted EXCHANGE PARTITION p WITH TABLE hit',
      "SET sql_mode = NO_BACKSLASH_ESCAPES; ALTER TABLE hit COMMENT 'a\\'",
      ...only(
        'MariaDB',
        'CREATE OR REPLACE TABLE hit (id INT)',
        'SET STATEMENT max_statement_time = 99 FOR TRUNCATE hit',
      ),
    ];
    for (const sql of statements) {
      await server.query(`DROP TABLE IF EXISTS hit, spare, parted; CREATE TABLE hit (id INT); CREATE TABLE spare (id INT);
        CREATE TABLE parted (id INT) PARTITION BY RANGE (id) (PARTITION p VALUES LESS THAN (9)); INSERT INTO hit VALUES (1)`);
      const hit = await pod.follow('hit');
      await server.query(sql);
      await hit.lost(REPLACED).catch((error) => assert.fail(`${sql}: ${error.message}`));
      assert.deepEqual(await bystander.next(), [], sql);
    }
    await server.query('CREATE TABLE other.`größe` (id INT)');
    for (const sql of [Buffer.from('TRUNCATE other.`größe`', 'latin1'), 'DROP DATABASE other']) {
      const hit = await pod.follow('other.größe');
      await server.query(
        typeof sql === 'string'
          ? sql
          : `SET NAMES latin1; SET @sql = _latin1 X'${sql.toString('hex')}'; PREPARE s FROM @sql; EXECUTE s`,
      );
      await hit.lost(REPLACED);
    }
    assert.deepEqual(await bystander.next(), []);
  });

  test(`${flavour}: a partitioned table is followed, until a partition is exchanged or dropped`, async (t) => {
    await server.query(`CREATE TABLE split (id INT PRIMARY KEY) PARTITION BY RANGE (id)
      (PARTITION low VALUES LESS THAN (5), PARTITION high VALUES LESS THAN (99)); CREATE TABLE staged (id INT PRIMARY KEY)`);
    const split = await podOf(t, server).follow('split');
    await server.query('INSERT INTO split VALUES (1), (7); UPDATE split SET id = 8 WHERE id = 1');
    assert.deepEqual(await split.next(), ['1', '7', '8']);
    for (const change of ['EXCHANGE PARTITION low WITH TABLE staged', 'DROP PARTITION high']) {
      await server.query(`ALTER TABLE split ${change}`);
      await split.lost(REPLACED);
      await split.start();
    }
  });

  test(`${flavour}: statements that change no row of a table cost it no scan, even where they name it`, async (t) => {
    await server.query(
      'CREATE TABLE quiet (id INT PRIMARY KEY); CREATE TABLE mysql.rds_heartbeat2 (id INT PRIMARY KEY, value INT)',
    );
    const quiet = await podOf(t, server).follow('quiet');
    const statements = [
      'CREATE DATABASE twin; CREATE TABLE twin.quiet (id INT); INSERT INTO twin.quiet VALUES (99); USE twin; TRUNCATE quiet',
      'DROP DATABASE twin',
      "CREATE TABLE child (quiet INT COMMENT 'select one', FOREIGN KEY (quiet) REFERENCES quiet (id) ON DELETE CASCADE)",
      'ALTER TABLE child ADD other INT AFTER quiet; CREATE INDEX quiet2 ON child (quiet, other); DROP TABLE child',
      'CREATE VIEW quiet_view AS SELECT * FROM quiet; DROP VIEW quiet_view',
      'CREATE PROCEDURE wipe() TRUNCATE TABLE quiet; DROP PROCEDURE wipe',
      'CREATE EVENT later ON SCHEDULE EVERY 1 DAY DISABLE DO DELETE FROM quiet; DROP EVENT later',
      "CREATE USER visitor IDENTIFIED BY 'x'; GRANT SELECT ON quiet TO visitor; ALTER USER visitor IDENTIFIED BY 'y'; DROP USER visitor",
      'ANALYZE TABLE quiet; OPTIMIZE TABLE quiet; FLUSH TABLES; FLUSH PRIVILEGES',
      'CREATE TEMPORARY TABLE quiet (id INT); INSERT INTO quiet VALUES (99); DROP TEMPORARY TABLE quiet',
      'CREATE TABLE flat (id INT) ENGINE = MyISAM; INSERT INTO flat VALUES (99); DROP TABLE flat',
      'BEGIN; UPDATE quiet SET id = id; SAVEPOINT s; DELETE FROM quiet; ROLLBACK TO s; COMMIT',
      'SET binlog_format = STATEMENT; INSERT INTO mysql.rds_heartbeat2(id, value) values (1,2) ON DUPLICATE KEY UPDATE value = 2',
      ...(flavour === 'MySQL 5.7' ? [] : ['CREATE TABLE copied AS SELECT * FROM quiet']),
      ...only('MariaDB', 'CREATE SEQUENCE counter; SELECT NEXTVAL(counter)'),
      ...only('MySQL', 'SET binlog_rows_query_log_events = ON; DELETE FROM copied'),
    ];
    for (const [i, sql] of statements.entries()) {
      await server.query(sql);
      await server.query(`INSERT INTO quiet VALUES (${i})`);
      assert.deepEqual(await quiet.next().catch((error) => error.message), [`${i}`], sql);
    }
  });

  test(`${flavour}: an online schema change is followed until its rename, and the new table after a scan`, async (t) => {
    await server.query('CREATE TABLE online (id INT PRIMARY KEY); INSERT INTO online VALUES (1)');
    const online = await podOf(t, server).follow('online');
    await server.query(`CREATE TABLE _online_new LIKE online; ALTER TABLE _online_new ADD first INT DEFAULT 99 FIRST;
      CREATE TRIGGER online_insert AFTER INSERT ON online FOR EACH ROW REPLACE INTO _online_new (id) VALUES (NEW.id);
      INSERT INTO online VALUES (2); INSERT IGNORE INTO _online_new (id) SELECT id FROM online`);
    assert.deepEqual(await online.next(), ['2']);
    await server.query('RENAME TABLE online TO _online_old, _online_new TO online');
    await online.lost(REPLACED);
    await online.start();
    await server.query('DROP TRIGGER online_insert; DROP TABLE _online_old; INSERT INTO online (id) VALUES (3)');
    assert.deepEqual(await online.next(), ['3']);
    await server.query(
      'SET sql_log_bin = 0; ALTER TABLE online ADD zeroth INT FIRST; SET sql_log_bin = 1; DELETE FROM online',
    );
    await online.lost(REPLACED);
  });

  test(`${flavour}: a write in statement format ends in a scan, also where it does not name the table`, async (t) => {
    await server.query(`CREATE TABLE target (id INT); CREATE TABLE door (id INT); CREATE VIEW pane AS SELECT id FROM target;
      CREATE TRIGGER through AFTER INSERT ON door FOR EACH ROW INSERT INTO target VALUES (NEW.id);
      CREATE FUNCTION writes() RETURNS INT DETERMINISTIC BEGIN INSERT INTO target VALUES (1); RETURN 1; END`);
    const [{ folder }] = await server.query('SELECT @@secure_file_priv AS folder');
    const target = await podOf(t, server).follow('target');
    const statements = [
      "INSERT INTO target VALUES (LENGTH('hunter2'))",
      'INSERT INTO door VALUES (1)',
      'UPDATE pane SET id = id + 1',
      'SELECT writes()',
      'DO writes()',
      `SELECT 1 INTO OUTFILE '${folder}/rows'; LOAD DATA INFILE '${folder}/rows' INTO TABLE door`,
      ...only('MariaDB', 'CREATE TABLE made AS SELECT writes()', 'ANALYZE UPDATE pane SET id = id + 1'),
    ];
    for (const sql of statements) {
      await server.query(`SET binlog_format = STATEMENT; ${sql}`);
      await target.lost(
        /^dim: a session logged a write as a statement, which can change any table. Every session needs binlog_format = ROW$/,
      );
      await target.start();
    }
    await server.query('INSERT INTO door VALUES (7); SELECT writes()');
    assert.deepEqual(await target.next(), ['1', '7']);
  });

  test(`${flavour}: a change that can cascade to a table ends in a scan, and other changes of its parents do not`, async (t) => {
    await server.query(`CREATE TABLE lands (name TEXT, code INT PRIMARY KEY); CREATE TABLE makers (id INT PRIMARY KEY);
      CREATE TABLE tags (id INT PRIMARY KEY); CREATE TABLE mayors (id INT PRIMARY KEY); CREATE TABLE kinds (id INT PRIMARY KEY);
      CREATE TABLE towns (land INT, id INT, mayor INT, PRIMARY KEY (land, id),
        FOREIGN KEY (land) REFERENCES lands (code) ON DELETE CASCADE ON UPDATE CASCADE,
        FOREIGN KEY (mayor) REFERENCES mayors (id) ON DELETE SET NULL);
      CREATE TABLE shops (id INT PRIMARY KEY, land INT, town INT, maker INT, tag INT, kind INT COMMENT 'it''s \\\\ (',
        FOREIGN KEY (kind) REFERENCES kinds (id), FOREIGN KEY (tag) REFERENCES tags (id) ON DELETE SET NULL,
        FOREIGN KEY (land, town) REFERENCES towns (land, id) ON DELETE CASCADE ON UPDATE CASCADE,
        FOREIGN KEY (maker) REFERENCES makers (id) ON DELETE SET NULL);
      INSERT INTO lands VALUES ('a', 1), ('b', 2); INSERT INTO makers VALUES (1); INSERT INTO tags VALUES (1);
      INSERT INTO mayors VALUES (1); INSERT INTO kinds VALUES (1); INSERT INTO towns VALUES (1, 1, 1); INSERT INTO shops VALUES (1, 1, 1, 1, 1, NULL)`);
    const shops = await podOf(t, server).follow('shops', { columns: { id: 'INT', land: 'INT', maker: 'INT' } });
    await server.query(`UPDATE lands SET name = 'c'; INSERT INTO lands VALUES ('d', 3); DELETE FROM mayors; DELETE FROM tags;
      DELETE FROM kinds; SET binlog_row_image = MINIMAL; UPDATE lands SET name = 'e'`);
    assert.deepEqual(await shops.next(), []);
    const changes: [string, RegExp][] = [
      ['UPDATE lands SET code = 8 WHERE code = 1', /an update in shop.lands/],
      ['SET binlog_row_image = MINIMAL; UPDATE lands SET code = 9 WHERE code = 8', /an update in shop.lands/],
      ['DELETE FROM makers', /a delete in shop.makers/],
      ["REPLACE INTO lands VALUES ('f', 9)", /a delete in shop.lands/],
      [
        'INSERT INTO kinds SELECT code FROM lands; ALTER TABLE lands ADD FOREIGN KEY (code) REFERENCES kinds (id) ON DELETE CASCADE',
        /shop.lands was altered/,
      ],
      ['DELETE FROM kinds', /a delete in shop.kinds/],
    ];
    for (const [sql, cause] of changes) {
      await server.query(sql);
      await shops.lost(cause);
      await shops.start();
    }
  });

  test(`${flavour}: a table that cascades to itself is scanned after a delete`, async (t) => {
    await server.query(
      `CREATE TABLE tree (id INT PRIMARY KEY, up INT, FOREIGN KEY (up) REFERENCES tree (id) ON DELETE CASCADE)`,
    );
    const tree = await podOf(t, server).follow('tree');
    await server.query('INSERT INTO tree VALUES (1, NULL), (2, 1)');
    assert.deepEqual(await tree.next(), ['1', '2']);
    await server.query('DELETE FROM tree WHERE id = 1');
    await tree.lost(/a delete in shop.tree/);
  });
}
