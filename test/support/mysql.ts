import { join } from 'node:path';
import mysql from 'mysql2/promise';
import { tempFolder } from './folders.ts';
import { freePort } from './ports.ts';
import { type Child, output, start } from './processes.ts';
import { certificates } from './tls.ts';

export const FLAVOURS = ['MySQL', 'MariaDB'] as const;
export type Flavour = keyof typeof SERVERS;

const SERVERS = { MySQL: 'mysqld', 'MySQL 5.7': 'mysqld57', MariaDB: 'mariadbd' };

/** The zone of each server's machine, which is Berlin's. As a rule, it needs no zone files. */
const SYSTEM_ZONE = 'CET-1CEST,M3.5.0,M10.5.0/3';

export interface MysqlOptions {
  /** Default MySQL. */
  flavour?: Flavour;
  /** Offer TLS, with a certificate for 127.0.0.1 and localhost, or for these names. */
  tls?: boolean | string[];
  /** Log each statement, which `scans`, `lookups` and `refusedLogins` need. Default true. */
  log?: boolean;
  /** Write a binlog that can be followed, and let `username` read it. */
  binlog?: boolean;
  /** The server's options, like `{ default_time_zone: '+08:00' }`. */
  settings?: Record<string, string>;
}

/** A real MySQL or MariaDB on loopback. `root` needs no password; `username` does, and can only read. */
export class Mysql {
  readonly flavour: Flavour;
  readonly port: number;
  readonly endpoint: string;
  readonly database = 'shop';
  readonly username = 'dim_reader';
  readonly password = 'first-s3cret';
  ca = '';
  readonly #folder = tempFolder('mysql');
  #args: string[] = [];
  #server?: Child;
  #holding?: NodeJS.Timeout;

  constructor(port: number, flavour: Flavour) {
    this.flavour = flavour;
    this.port = port;
    this.endpoint = `127.0.0.1:${port}`;
  }

  /** What stands under `source.mysql` in a spec. */
  source(table: string): { endpoint: string; database: string; table: string } {
    return { endpoint: this.endpoint, database: this.database, table };
  }

  async create({ tls, log = true, binlog, settings }: MysqlOptions): Promise<this> {
    const isMysql8 = this.flavour === 'MySQL';
    const always = [
      '--no-defaults',
      `--datadir=${join(this.#folder, 'data')}`,
      `--tmpdir=${this.#folder}`,
      '--innodb-flush-log-at-trx-commit=0',
      '--innodb-doublewrite=0',
      '--innodb-use-native-aio=0',
      isMysql8 ? '--innodb-redo-log-capacity=32M' : '--innodb-log-file-size=32M',
    ];
    const asRoot = process.getuid?.() === 0 ? ['--user=root'] : [];
    if (this.flavour !== 'MariaDB')
      await output(SERVERS[this.flavour], [...always, ...asRoot, '--initialize-insecure']);
    else await output('mariadb-install-db', [...always, '--auth-root-authentication-method=normal', '--skip-test-db']);
    const all = {
      default_time_zone: '+00:00',
      bind_address: '127.0.0.1',
      port: this.port,
      socket: 'socket',
      pid_file: 'pid',
      secure_file_priv: this.#folder,
      character_set_server: 'utf8mb4',
      performance_schema: 'OFF',
      // The test's process may be busy for longer than the default, while it builds the command.
      connect_timeout: 300,
      max_connections: 300,
      general_log: log ? 'ON' : 'OFF',
      log_output: 'TABLE',
      ...(isMysql8 && { mysqlx: 'OFF' }),
      ...(await this.#tlsSettings(tls)),
      ...(binlog && this.#binlogSettings()),
      ...settings,
    };
    const options = Object.entries(all).map(([name, value]) => `--${name}=${value}`);
    this.#args = [...always, ...asRoot, ...(binlog ? [] : ['--skip-log-bin']), ...options];
    await this.start();
    await this.query(
      `CREATE DATABASE shop; CREATE USER ${this.username} IDENTIFIED BY '${this.password}';
       GRANT SELECT, EXECUTE ON shop.* TO ${this.username}`,
      [],
      '',
    );
    if (binlog) await this.query(`GRANT REPLICATION SLAVE, REPLICATION CLIENT ON *.* TO ${this.username}`);
    return this;
  }

  /**
   * From now on, each commit is in the binlog for up to so many milliseconds before a query can see it and before it
   * returns. The server waits for a semi-synchronous replica that it does not have. 0 ends that at once.
   */
  async holdCommits(time: number): Promise<void> {
    clearInterval(this.#holding);
    this.#holding = undefined;
    const name = `GLOBAL rpl_semi_sync_${this.flavour === 'MySQL' ? 'source' : 'master'}`;
    await this.query(`SET ${name}_enabled = OFF`);
    if (time === 0) return;
    await this.query(`SET ${name}_timeout = ${time}, ${name}_wait_point = AFTER_SYNC, ${name}_enabled = ON`);
    // After one wait has run out, the server waits no more until it is told again.
    const renew = async () => {
      const [status] = await this.query(
        "SHOW GLOBAL STATUS WHERE variable_name RLIKE 'semi_sync_(source|master)_status'",
      );
      if (status.Value === 'OFF' && this.#holding === holding)
        await this.query(`SET ${name}_enabled = OFF; SET ${name}_enabled = ON`);
    };
    const holding = setInterval(() => renew().catch(() => {}), Math.min(time, 100)).unref();
    this.#holding = holding;
  }

  /** Starts it again after `stop`, with the same port and data. */
  async start(): Promise<void> {
    if (this.#server?.running) return;
    this.#server = start(SERVERS[this.flavour], this.#args, { env: { TZ: SYSTEM_ZONE } });
    await this.#server.until(`${this.flavour} to start`, () => this.query('SELECT 1', [], ''), { timeout: 300_000 });
  }

  async stop(): Promise<void> {
    await this.#server?.stop('SIGTERM');
  }

  /** A connection as root, in UTC and with no SQL mode. Times, DECIMALs and BIGINTs come as text. */
  async connect(database: string = this.database): Promise<mysql.Connection> {
    const exact = { dateStrings: true, supportBigNumbers: true, jsonStrings: true };
    const login = { socketPath: join(this.#folder, 'data/socket'), user: 'root', database, connectTimeout: 0 };
    const connection = await mysql.createConnection({ ...login, ...exact, multipleStatements: true });
    connection.on('error', () => {});
    await connection.query(
      "SET time_zone = '+00:00', sql_mode = '', autocommit = 1, sql_select_limit = 18446744073709551615",
    );
    return connection;
  }

  /** Runs SQL as root, and gives the last statement's rows. */
  async query(sql: string, values: unknown[] = [], database?: string): Promise<mysql.RowDataPacket[]> {
    const connection = await this.connect(database);
    try {
      const [results, fields] = await connection.query(sql, values.length > 0 ? values : undefined);
      const several = fields?.some((each) => each === undefined || Array.isArray(each));
      const last = several ? (results as unknown[]).at(-1) : results;
      return Array.isArray(last) ? last : [];
    } finally {
      await connection.end().catch(() => {});
    }
  }

  /** Runs one SELECT in the `mysql` command, as `username`, whose session has the server's defaults. */
  async asPlainClient(sql: string): Promise<string[][]> {
    const login = [
      '-h',
      '127.0.0.1',
      '-P',
      `${this.port}`,
      '-u',
      this.username,
      '--get-server-public-key',
      '--ssl-mode=DISABLED',
    ];
    const args = [
      '--no-defaults',
      '--batch',
      '--skip-column-names',
      '--default-character-set=utf8mb4',
      ...login,
      '-e',
      sql,
      this.database,
    ];
    const text = await output('mysql', args, { env: { MYSQL_PWD: this.password } });
    return text
      .split('\n')
      .slice(0, -1)
      .map((line) => line.split('\t'));
  }

  /** How many rows the server has read, other than by a search of an index. */
  async rowsRead(): Promise<number> {
    const counts = await this.query(
      "SHOW GLOBAL STATUS WHERE variable_name IN ('Handler_read_next', 'Handler_read_rnd_next')",
    );
    return Number(counts[0].Value) + Number(counts[1].Value);
  }

  /** The statements that `username` is running now. */
  async running(): Promise<{ id: number; sql: string }[]> {
    const sql = 'SELECT id, info AS `sql` FROM information_schema.processlist WHERE user = ? AND info IS NOT NULL';
    return this.query(sql, [this.username]);
  }

  /** Ends every connection of `username`. */
  async dropConnections(): Promise<void> {
    const rows = await this.query('SELECT id AS id FROM information_schema.processlist WHERE user = ?', [
      this.username,
    ]);
    // One may have ended by itself.
    for (const { id } of rows) await this.query(`KILL ${id}`).catch(() => {});
  }

  /** How many reads of the whole table have begun. */
  scans(table: string): Promise<number> {
    return this.#logged('/* dimtable scan ', mysql.escapeId(table, true));
  }

  /** How many reads by key have begun. */
  lookups(table: string): Promise<number> {
    return this.#logged('/* dimtable lookup ', mysql.escapeId(table, true));
  }

  refusedLogins(): Promise<number> {
    return this.#logged('Access denied for user', '');
  }

  async #logged(beginning: string, part: string): Promise<number> {
    const sql = 'SELECT COUNT(*) AS n FROM mysql.general_log WHERE LOCATE(?, argument) = 1 AND LOCATE(?, argument) > 0';
    return Number((await this.query(sql, [beginning, part]))[0].n);
  }

  #binlogSettings(): object {
    const common = { log_bin: 'binlog', server_id: this.port, binlog_format: 'ROW', sync_binlog: 0 };
    if (this.flavour === 'MariaDB') return common;
    const plugin = this.flavour === 'MySQL' ? 'semisync_source.so' : 'semisync_master.so';
    return { ...common, gtid_mode: 'ON', enforce_gtid_consistency: 'ON', plugin_load_add: plugin };
  }

  async #tlsSettings(tls: MysqlOptions['tls']): Promise<object> {
    if (!tls) return this.flavour === 'MySQL' ? { tls_version: '' } : { ssl: 'OFF' };
    const { ca, certFile, keyFile } = await certificates(tls === true ? undefined : tls);
    this.ca = ca;
    return { ssl_cert: certFile, ssl_key: keyFile };
  }
}

export async function startMysql(options: MysqlOptions = {}): Promise<Mysql> {
  return new Mysql(await freePort(), options.flavour ?? 'MySQL').create(options);
}
