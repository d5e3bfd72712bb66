import assert from 'node:assert/strict';
import { join } from 'node:path';
import type { TestContext } from 'node:test';
import { openClient } from '../../../../src/sources/client.ts';
import { Logins } from '../../../../src/sources/credentials/logins.ts';
import { FeedLost } from '../../../../src/sources/feed.ts';
import { keyOfRow } from '../../../../src/sources/matches.ts';
import { readFollow } from '../../../../src/table/follow.ts';
import { keyText } from '../../../../src/table/key.ts';
import type { Mysql } from '../../../support/mysql.ts';
import { until } from '../../../support/wait.ts';
import { scanned, tableOf } from '../../tables.ts';

export const NEVER = new AbortController().signal;

export interface Options {
  /** Default `{ id: 'INT' }`. The first is the key. */
  columns?: Record<string, string>;
  /** More of `source.mysql`, of `source` and of the spec. */
  mysql?: object;
  source?: object;
  spec?: object;
  room?: { hold(bytes: number): boolean };
}

/** The feeds of one pod, until the test ends. They share a reader. */
export function podOf(t: TestContext, server: Mysql, { username = server.username, endpoint = server.endpoint } = {}) {
  const secret = { username, password: server.password };
  const logins = new Logins(() => secret);

  function open(name: string, { columns = { id: 'INT' }, mysql, source, spec, room }: Options = {}) {
    const table = tableOf({ mysql: { ...server.source(name), endpoint, ...mysql }, ...source }, columns, {
      secret,
      spec,
    });
    const client = openClient(table, logins);
    const feed = client.feed(readFollow({ binlog: {} }), room);
    t.after(() => feed.close().then(() => client.close()));
    let position: string | undefined;
    const followed = {
      feed,
      client,
      table,
      scan: () => scanned(table, client),
      /** The distinct keys of the rows that fit their types, in order. */
      async scannedKeys() {
        const keys = new Set<string>();
        const keyOf = keyOfRow(table);
        const raw = (row) => keyOf(row) && keys.add(keyText(keyOf(row)));
        const textAt = (row, i) => (row.starts[i] < 0 ? null : row.bytes.toString('utf8', row.starts[i], row.ends[i]));
        const valueAt = (row, i) => (textAt(row, i) === null ? null : (row.decoders[i] ?? String)(textAt(row, i)));
        await client.scan({ raw, wire: (row) => raw(table.columns.map((_, i) => valueAt(row, i))) });
        return [...keys].sort();
      },
      async start() {
        ({ position } = await feed.changes(undefined, NEVER));
        return followed;
      },
      /** The keys that have changed, in order. */
      async next() {
        const changes = await feed.changes(position, NEVER);
        ({ position } = changes);
        return [...changes.keys].sort();
      },
      /** The next question must end in a scan, for this cause. */
      lost: (cause: RegExp) =>
        assert.rejects(followed.next(), (error: Error) => {
          assert.ok(error instanceof FeedLost, error.message);
          assert.match(error.message, cause);
          return true;
        }),
    };
    return followed;
  }

  return {
    open,
    follow: (name: string, options?: Options) => checkpointed(server).then(() => open(name, options).start()),
    /** The message with which the table is refused. */
    async refusal(name: string, options?: Options): Promise<string> {
      const problem = await open(name, options)
        .start()
        .catch((error) => error);
      assert.equal(problem.reason, 'SourceMismatch', problem.message);
      return problem.cause;
    },
  };
}

/** A SELECT of `n`, from 1 to the count. */
export function numbers(count: number): string {
  const digits = `(${Array.from({ length: 10 }, (_, d) => `SELECT ${d} AS d`).join(' UNION ALL ')})`;
  const places = Array.from(String(count - 1), (_, i) => i);
  const sum = places.map((i) => `${10 ** i} * p${i}.d`).join(' + ');
  return `(SELECT 1 + ${sum} AS n FROM ${places.map((i) => `${digits} AS p${i}`)} WHERE ${sum} < ${count}) AS numbers`;
}

/** How many connections the server has from the tests' user, by what they do. */
export async function connectionsOf(server: Mysql): Promise<{ binlog: number; other: number }> {
  const rows = await server.query('SELECT command AS c FROM information_schema.processlist WHERE user = ?', [
    server.username,
  ]);
  const binlog = rows.filter(({ c }) => c.startsWith('Binlog Dump')).length;
  return { binlog, other: rows.length - binlog };
}

/** The path of the file that the server is writing. */
export async function currentLog(server: Mysql): Promise<string> {
  const [{ folder }] = await server.query('SELECT @@datadir AS folder');
  return join(folder, (await server.query('SHOW BINARY LOGS')).at(-1).Log_name);
}

/** Waits for the checkpoint that MariaDB writes soon after a new file. The keys of a commit just before it are named twice. */
export async function checkpointed(server: Mysql): Promise<void> {
  if (server.flavour !== 'MariaDB') return;
  await until('a checkpoint', async () => {
    const [{ File: file }] = await server.query('SHOW MASTER STATUS');
    const events = await server.query(`SHOW BINLOG EVENTS IN '${file}' LIMIT 5000`);
    return events.some(({ Event_type: type, Info: info }) => type === 'Binlog_checkpoint' && info === file);
  });
}

/** The variable that compresses the log. */
export function compression({ flavour }: Mysql): string {
  return flavour === 'MariaDB' ? 'log_bin_compress' : 'binlog_transaction_compression';
}
