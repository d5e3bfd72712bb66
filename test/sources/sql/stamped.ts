// A table with a stamp on a real server, and the feed that follows it.
import type { TestContext } from 'node:test';
import { startMysql } from '../../support/mysql.ts';
import { startPostgres } from '../../support/postgres.ts';
import { until } from '../../support/wait.ts';
import { clientOf, tableOf } from '../tables.ts';

/** Each server's zone is eight hours ahead of UTC. `at(n)` is its local time in so many minutes. */
export async function postgresInShanghai() {
  const server = await startPostgres({ log: false, settings: { timezone: 'Asia/Shanghai' } });
  return {
    server,
    name: 'PostgreSQL',
    kind: 'postgres',
    type: 'timestamp',
    at: (minutes: number) => `LOCALTIMESTAMP + interval '${minutes} minutes'`,
    numbers: (count: number) => `generate_series(1, ${count}) AS seq`,
    rightToSeeWriters: `GRANT pg_read_all_stats TO ${server.username}`,
  };
}

export async function mysqlInShanghai(flavour: 'MySQL' | 'MariaDB') {
  const server = await startMysql({ flavour, log: false, settings: { default_time_zone: '+08:00' } });
  const digits = `(${[0, 1, 2, 3, 4, 5, 6, 7, 8, 9].map((digit) => `SELECT ${digit} AS d`).join(' UNION ')})`;
  const all = `SELECT 1 + a.d + 10 * b.d + 100 * c.d + 1000 * e.d AS seq FROM ${[...'abce'].map((as) => `${digits} ${as}`)}`;
  return {
    server,
    name: flavour,
    kind: 'mysql',
    type: 'DATETIME(6)',
    at: (minutes: number) => `UTC_TIMESTAMP(6) + INTERVAL ${480 + minutes} MINUTE`,
    numbers: (count: number) => `(${all}) AS numbers WHERE seq <= ${count}`,
    rightToSeeWriters: `GRANT PROCESS ON *.* TO ${server.username}`,
  };
}

let made = 0;

export async function stampedTable(db, { rows = 3, stamp = db.at(-600), type = db.type } = {}) {
  const name = `stamped_${++made}`;
  const sql = (text: string) => db.server.query(text.replaceAll('@', name));
  await sql(`CREATE TABLE @ (id INT PRIMARY KEY, v INT, stamp ${type}); CREATE INDEX @_stamp ON @ (stamp);
    INSERT INTO @ SELECT seq, 0, ${stamp} FROM ${db.numbers(rows)}`);
  const secret = { username: db.server.username, password: db.server.password };
  const tableWith = (more = {}) => tableOf({ [db.kind]: db.server.source(name), ...more }, { id: 'INT' }, { secret });
  const update = (id: number, to: string) => `UPDATE ${name} SET v = v + 1, stamp = ${to} WHERE id = ${id}`;
  return { name, sql, secret, tableWith, update, write: (id: number, to: string) => sql(update(id, to)) };
}

/** Opens a feed that has `memory` bytes, and asks it as a lead does. */
export async function feedOf(t: TestContext, table, { overlap = 100, memory = Infinity, client = undefined } = {}) {
  const room = {
    held: 0,
    hold(bytes: number) {
      if (bytes <= memory) room.held = bytes;
      return bytes <= memory;
    },
  };
  const source = client ?? clientOf(t, table.tableWith(), table);
  const feed = source.feed({ column: 'stamp', every: 100, overlap }, room);
  let { position } = await feed.changes(undefined, t.signal);
  const ask = async (): Promise<number[]> => {
    const changes = await feed.changes(position, t.signal);
    position = changes.position;
    return [...changes.keys].map(Number).sort((a, b) => a - b);
  };
  const named = (id: number) => until(`key ${id}`, async () => (await ask()).includes(id), { timeout: 60_000 });
  /** A write with a fraction of a second is named when it is found, and again when it settles. */
  const settle = async (id: number, stamp: string) => {
    await table.write(id, stamp);
    await named(id);
    await named(id);
  };
  return { feed, room, ask, named, settle, position: () => position };
}
