import type { TestContext } from 'node:test';
import { openClient } from '../../../src/sources/client.ts';
import { Logins } from '../../../src/sources/credentials/logins.ts';
import type { KeyRoom } from '../../../src/sources/feed.ts';
import { splitKeyText } from '../../../src/table/key.ts';
import type { Postgres } from '../../support/postgres.ts';
import { tableOf } from '../tables.ts';

export const NEVER = new AbortController().signal;

interface FeedOptions {
  publication?: string;
  /** In place of the publication. */
  follow?: object;
  columns?: Record<string, string>;
  timeout?: string;
  room?: KeyRoom;
}

/** The feeds of one process, until the test ends. A table's publication has the table's name. */
export function feedsOf(t: TestContext, server: Postgres, { endpoint = server.endpoint, secret = undefined } = {}) {
  const logins = new Logins(() => secret);
  const feedOf = (name: string, options: FeedOptions = {}) => {
    const { publication = name, follow = { publication }, columns = { id: 'INT' }, timeout = '2m', room } = options;
    const spec = { cache: { policy: 'ALL', ttl: '1d' }, reload: { follow } };
    const table = tableOf({ postgres: { ...server.source(name), endpoint }, timeout }, columns, { spec, secret });
    const client = openClient(table, logins);
    const feed = client.feed(table.reload.follow, room);
    t.after(() => feed.close().then(() => client.close()));
    let position: string;
    return {
      feed,
      async open() {
        ({ position } = await feed.changes(undefined, NEVER));
        return this;
      },
      async changes(signal = NEVER) {
        const changes = await feed.changes(position, signal);
        position = changes.position;
        return changes;
      },
      /** The keys that one call names, as numbers in order. */
      async ids(signal = NEVER): Promise<number[]> {
        const { keys } = await this.changes(signal);
        return [...keys].map((text) => Number(splitKeyText(table, text)[0])).sort((a, b) => a - b);
      },
    };
  };
  return { feedOf, open: (name: string, options?: FeedOptions) => feedOf(name, options).open() };
}

let made = 0;

/** Makes tables with one row, each in a publication of its own name. */
export async function createTables(server: Postgres, count: number, columns = 'id int PRIMARY KEY, note text') {
  const names = Array.from({ length: count }, () => `dim_${++made}`);
  const sql = `CREATE TABLE @ (${columns}); CREATE PUBLICATION @ FOR TABLE @; INSERT INTO @ VALUES (0);`;
  await server.query(names.map((name) => sql.replaceAll('@', name)).join(''));
  return names;
}

export async function slotsOf(server: Postgres): Promise<string[]> {
  return (await server.query('SELECT slot_name FROM pg_replication_slots')).map((row) => row.slot_name);
}

/** A superuser's connection until the test ends. */
export async function connectionOf(t: TestContext, server: Postgres, database?: string) {
  const connection = await server.connect(database);
  t.after(() => connection.end());
  return connection;
}
