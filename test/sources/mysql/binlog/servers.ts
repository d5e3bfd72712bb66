// Servers that restart, fail over or lose their logs, and set-ups that are refused.
import assert from 'node:assert/strict';
import { readFile, writeFile } from 'node:fs/promises';
import { type TestContext, test } from 'node:test';
import { type Mysql, type MysqlOptions, startMysql } from '../../../support/mysql.ts';
import { startProxy } from '../../../support/proxy.ts';
import { until } from '../../../support/wait.ts';
import { checkpointed, connectionsOf, currentLog, podOf } from './follow.ts';

const ANOTHER = /restarted, or is another/;

export function serverCases(server: Mysql): void {
  const { flavour } = server;
  const isMysql = flavour === 'MySQL';

  async function another(t: TestContext, options: MysqlOptions): Promise<Mysql> {
    const started = await startMysql({ flavour, log: false, ...options });
    t.after(() => started.stop());
    return started;
  }

  /** Both have the same database and user already. */
  async function replicate(replica: Mysql): Promise<void> {
    const [status] = await server.query(isMysql ? 'SHOW BINARY LOG STATUS' : 'SHOW MASTER STATUS');
    const from = `@_HOST = '127.0.0.1', @_PORT = ${server.port}, @_USER = '${server.username}', @_PASSWORD = '${server.password}',
      @_LOG_FILE = '${status.File}', @_LOG_POS = ${status.Position}`;
    await replica.query(
      isMysql
        ? `CHANGE REPLICATION SOURCE TO ${from.replaceAll('@', 'SOURCE')}, GET_SOURCE_PUBLIC_KEY = 1; START REPLICA`
        : `CHANGE MASTER TO ${from.replaceAll('@', 'MASTER')}; START SLAVE`,
    );
  }

  async function disconnect(): Promise<void> {
    await server.dropConnections();
    await until('the binlog connection to end', async () => (await connectionsOf(server)).binlog === 0);
  }

  test(`${flavour}: a restart is an error while it lasts, and then ends in a scan`, async (t) => {
    await server.query('CREATE TABLE restarted (id INT PRIMARY KEY)');
    const restarted = await podOf(t, server).follow('restarted');
    await server.stop();
    await assert.rejects(restarted.next(), { reason: 'SourceUnavailable' }).finally(() => server.start());
    await restarted.lost(ANOTHER);
    await restarted.start();
    await server.query('INSERT INTO restarted VALUES (1)');
    assert.deepEqual(await restarted.next(), ['1']);
  });

  test(`${flavour}: a replica is followed, and its promotion with commits lost ends in a scan`, async (t) => {
    const replica = await another(t, { binlog: true, tls: true, settings: { log_slave_updates: 'ON' } });
    await replicate(replica);
    await server.query('CREATE TABLE promoted (id INT PRIMARY KEY)');
    const proxy = await startProxy(server.port);
    t.after(() => proxy.close());
    const onPrimary = await podOf(t, server, proxy).follow('promoted');
    await until('the table', () => replica.query('SELECT * FROM promoted'));
    const onReplica = await podOf(t, replica).follow('promoted', { mysql: { sslMode: 'REQUIRED' } });
    await server.query('INSERT INTO promoted VALUES (1)');
    await until('the key', async () => (await onReplica.next()).includes('1'));
    await replica.query(isMysql ? 'STOP REPLICA; RESET REPLICA ALL' : 'STOP SLAVE; RESET SLAVE ALL');
    await server.query('INSERT INTO promoted VALUES (2)');
    assert.deepEqual(await onPrimary.next(), ['1', '2']);

    proxy.target = replica.port;
    proxy.dropConnections();
    await onPrimary.lost(ANOTHER);
    await onPrimary.start();
    assert.deepEqual(await onPrimary.scan(), [['1']]);
    await replica.query('INSERT INTO promoted VALUES (3)');
    assert.deepEqual([await onPrimary.next(), await onReplica.next()], [['3'], ['3']]);
  });

  test(`${flavour}: a log that is purged or reset while the connection is down ends in a scan`, async (t) => {
    await server.query('CREATE TABLE purged (id INT)');
    const purged = await podOf(t, server).follow('purged');
    await disconnect();
    await server.query('INSERT INTO purged VALUES (1); FLUSH BINARY LOGS');
    await until('the purge', async () => {
      await server.query(`PURGE BINARY LOGS TO '${(await currentLog(server)).split('/').at(-1)}'`);
      return (await server.query('SHOW BINARY LOGS')).length === 1;
    });
    await purged.lost(/it was purged, reset or damaged/);
    await purged.start();
    await disconnect();
    await server.query(`INSERT INTO purged VALUES (2); RESET ${isMysql ? 'BINARY LOGS AND GTIDS' : 'MASTER'}`);
    await purged.lost(/was reset/);
  });

  test(`${flavour}: a damaged event is an error for every table, and quotes nothing`, async (t) => {
    await server.query('CREATE TABLE spoilt (id INT, note TEXT); CREATE TABLE whole (id INT); FLUSH BINARY LOGS');
    const pod = podOf(t, server);
    const feeds = [await pod.follow('spoilt'), await pod.follow('whole')];
    await disconnect();
    const file = await currentLog(server);
    await server.query("INSERT INTO spoilt VALUES (1, 'a private note'); FLUSH BINARY LOGS");
    const bytes = await readFile(file);
    bytes[bytes.lastIndexOf('a private note') - 6] ^= 2;
    await writeFile(file, bytes);
    for (const each of feeds) await each.lost(/^dim: the binlog is damaged: an event fails its checksum$/);
  });

  test(`${flavour}: a log without checksums is followed, with a warning`, async (t) => {
    await server.query('CREATE TABLE unsummed (id INT); SET GLOBAL binlog_checksum = NONE');
    const unsummed = await podOf(t, server).follow('unsummed');
    assert.match(unsummed.feed.warnings.join(), /binlog_checksum is NONE/);
    const steps = [
      'FLUSH BINARY LOGS',
      'SET GLOBAL binlog_checksum = CRC32',
      'SET GLOBAL binlog_checksum = NONE',
      'SET GLOBAL binlog_checksum = CRC32',
    ];
    for (const [id, step] of steps.entries()) {
      await server.query(step);
      await checkpointed(server);
      await server.query(`INSERT INTO unsummed VALUES (${id})`);
      assert.deepEqual(await unsummed.next(), [`${id}`]);
    }
  });

  test(`${flavour}: a table that cannot be followed exactly is refused, and the SQL that is given mends it`, async (t) => {
    const login = { username: 'narrow' };
    await server.query(`CREATE USER narrow IDENTIFIED BY '${server.password}'; CREATE TABLE hidden (id INT PRIMARY KEY);
      CREATE TABLE mended (secret INT, id INT) ENGINE = MyISAM; GRANT SELECT (id) ON mended TO narrow;
      CREATE VIEW seen AS SELECT id FROM hidden`);
    const mend = async (cause: RegExp) =>
      assert.match(await mended(server, await podOf(t, server, login).refusal('mended'), 'narrow'), cause);
    await mend(/may not read the binlog/);
    await server.query('REVOKE REPLICATION SLAVE ON *.* FROM narrow');
    await mend(/may not read the binlog/);
    await mend(/has the engine "MyISAM"/);
    await server.query('ALTER TABLE mended ADD FOREIGN KEY (id) REFERENCES hidden (id) ON DELETE CASCADE');
    await mend(/only some columns of shop.mended/);
    await mend(/cascades from shop.hidden, which is missing or hidden/);
    await server.query('SET GLOBAL binlog_format = MIXED');
    await mend(/binlog_format is MIXED/);
    if (isMysql) {
      await server.query(`${['ON_PERMISSIVE', 'OFF_PERMISSIVE', 'OFF'].map((mode) => `SET GLOBAL gtid_mode = ${mode};`).join('')}
        SET GLOBAL enforce_gtid_consistency = OFF`);
      await mend(/gtid_mode is OFF/);
      await server.query('SET GLOBAL show_gipk_in_create_table_and_information_schema = OFF');
      await mend(/may have a hidden first column/);
    } else {
      await server.query('SET GLOBAL mysql56_temporal_format = OFF; ALTER TABLE mended ADD at TIME(3) FIRST');
      await mend(/"at" of shop.mended has an old format/);
      await server.query('CREATE TABLE versioned (id INT) WITH SYSTEM VERSIONING');
      assert.match(await podOf(t, server).refusal('versioned'), /SYSTEM VERSIONED/);
    }
    const followed = await podOf(t, server, login).follow('mended');
    await server.query('INSERT INTO hidden VALUES (1); INSERT INTO mended (id) VALUES (1)');
    assert.deepEqual(await followed.next(), ['1']);
    assert.match(await podOf(t, server).refusal('seen'), /shop.seen is a view/);
  });

  test(`${flavour}: a server whose log lacks changes is refused`, async (t) => {
    const bare = await another(t, {});
    assert.match(
      await podOf(t, bare).refusal('any'),
      /writes no binlog.*\nRestart the server with log_bin.*GRANT REPLICATION/s,
    );
    const filtered = await another(t, { binlog: true, settings: { binlog_ignore_db: 'scratch' } });
    assert.match(await podOf(t, filtered).refusal('any'), /has a filter.*without binlog-do-db and binlog-ignore-db/);

    const replica = await another(t, {
      binlog: true,
      settings: { log_slave_updates: 'OFF', lower_case_table_names: isMysql ? '0' : '1' },
    });
    await Promise.all([server, replica].map((each) => each.query('CREATE TABLE Relayed (id INT)')));
    const relayed = await podOf(t, replica).follow('Relayed');
    await replica.query('INSERT INTO Relayed VALUES (1)');
    assert.deepEqual(await relayed.next(), ['1']);
    await replicate(replica);
    await server.query('INSERT INTO Relayed VALUES (2)');
    await until('the loss', () => relayed.lost(/transactions that are not in its binlog/).then(() => true));
    assert.match(
      await podOf(t, replica).refusal('Relayed'),
      /a replica that does not log what it replicates.*log_\w+_updates = ON/,
    );
  });
}

/** Runs a refusal's SQL, and gives the refusal. */
async function mended(server: Mysql, refusal: string, user: string): Promise<string> {
  for (const [, sql] of refusal.matchAll(/Run: (.*)/g)) await server.query(sql.replace('<user>', user));
  return refusal;
}
