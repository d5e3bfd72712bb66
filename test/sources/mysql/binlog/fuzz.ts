// A real server's log is cut, split and damaged at random, and given to the decoder. SEEDS=N runs N seeds.
import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import { test } from 'node:test';
import { crc32 } from 'node:zlib';
import { FeedLost } from '../../../../src/sources/feed.ts';
import { DumpEnded, readEvents } from '../../../../src/sources/mysql/binlog/events.ts';
import { readLayout } from '../../../../src/sources/mysql/binlog/layout.ts';
import { checkServer } from '../../../../src/sources/mysql/binlog/set-up.ts';
import { Transactions } from '../../../../src/sources/mysql/binlog/transactions.ts';
import { Watch } from '../../../../src/sources/mysql/binlog/watch.ts';
import { MysqlConnection } from '../../../../src/sources/mysql/connection.ts';
import type { Mysql } from '../../../support/mysql.ts';
import { SEEDS } from '../../differential/followed-table.ts';
import { Random } from '../../differential/random.ts';
import { compression, currentLog, NEVER, podOf } from './follow.ts';

const ROUNDS = 400;
const END = Buffer.from([1, 0, 0, 0, 0xfe]);

export function fuzzCases(server: Mysql): void {
  test(`${server.flavour}: the decoder gives a damaged log's true keys or an error, and survives any bytes`, async (t) => {
    await server.query(`CREATE TABLE fuzzed (note TEXT, j JSON, at DATETIME(3), e ENUM('a', 'b'), price DECIMAL(12,3), id INT PRIMARY KEY);
      FLUSH BINARY LOGS`);
    const file = await currentLog(server);
    const insert = (id: number) =>
      `INSERT INTO fuzzed VALUES (REPEAT('hunter2', 50), '{"a": 1}', NOW(), 'b', -1.5, ${id})`;
    await server.query(`${insert(1)}; UPDATE fuzzed SET id = 2; CREATE TABLE hunter2 (id INT); DROP TABLE hunter2;
      XA START 'x'; ${insert(3)}; XA END 'x'; XA PREPARE 'x'; XA COMMIT 'x'`);
    const scope = server.flavour === 'MariaDB' ? 'GLOBAL' : 'SESSION';
    await server.query(`SET ${scope} ${compression(server)} = ON; ${insert(4)}; DELETE FROM fuzzed WHERE id = 2;
      SET ${scope} ${compression(server)} = OFF; FLUSH BINARY LOGS`);
    const events = eventsOf(await readFile(file));

    const columns = { id: 'INT', price: 'DECIMAL(12,3)', at: 'TIMESTAMP(3)', e: 'STRING' };
    const { table } = podOf(t, server).open('fuzzed', { columns, spec: { key: Object.keys(columns) } });
    const layout = await layoutOf(server, table);

    /** The keys, or why there are none. */
    async function decode(sent: Buffer[], random: Random): Promise<string[] | Error> {
      const watch = new Watch(table, { hold: () => true });
      watch.begin(layout, 0);
      const ended = await readEvents(chunksOf(sent, random), transactionsFor(watch)).catch((error) => error);
      const error = ended instanceof DumpEnded ? watch.keys.lost : ended;
      if (!error) return [...watch.keys.take(({ isPrepared }) => !isPrepared)];
      assert.ok(error instanceof FeedLost, error.stack);
      assert.doesNotMatch(error.message, /hunter2/);
      return error;
    }

    const keys = await decode(events, new Random(0));
    assert.deepEqual(
      keys.map((key) => key.split(':')[0]),
      ['1', '2', '3', '4'],
    );
    for (const seed of SEEDS) {
      const random = new Random(seed);
      for (let round = 0; round < ROUNDS; round++) {
        const at = 1 + random.below(events.length - 1);
        const event = Buffer.from(events[at]);
        event[random.below(event.length)] ^= 1 + random.below(255);
        const place = `seed ${seed}, round ${round}`;
        if (round % 4 === 0) assert.ok((await decode(events.with(at, event), random)) instanceof FeedLost, place);
        if (round % 20 === 0) assert.deepEqual(await decode(events, random), keys, place);

        // With a checksum that fits, the damage reaches the parsers.
        const cut = random.oneIn(4) ? event.subarray(0, 23 + random.below(event.length - 22)) : event;
        cut.writeUInt32LE(cut.length, 9);
        cut.writeUInt32LE(crc32(cut.subarray(0, -4)), cut.length - 4);
        await decode(events.with(at, cut), random);
      }
    }
  });

  test(`${server.flavour}: at whichever event a table begins, it gets all the keys of a commit, or none`, async (t) => {
    await server.query('CREATE TABLE begun (id INT PRIMARY KEY); FLUSH BINARY LOGS');
    const file = await currentLog(server);
    const insert = (id: number) => `INSERT INTO begun VALUES (${id});`;
    await server.query(`BEGIN; ${insert(1)} ${insert(2)} COMMIT; ${insert(3)} FLUSH BINARY LOGS`);
    const events = eventsOf(await readFile(file));
    const { table } = podOf(t, server).open('begun');
    const layout = await layoutOf(server, table);

    const named = new Set<string>();
    for (const first of events) {
      const watch = new Watch(table, { hold: () => true });
      const transactions = transactionsFor(watch);
      async function* packets() {
        for (const event of events) {
          if (event === first) watch.begin(layout, transactions.latest?.serial ?? 0);
          yield packetOf(event);
        }
        yield Buffer.from(END);
      }
      await assert.rejects(readEvents(packets(), transactions), DumpEnded);
      named.add([...watch.keys.take(() => true)].join());
    }
    assert.deepEqual([...named], ['1,2,3', '3', '']);
  });
}

async function layoutOf({ username, password }: Mysql, table) {
  const connection = await MysqlConnection.open({ table, login: (connect) => connect({ username, password }) }, NEVER);
  const query = (sql) => connection.query(sql, NEVER);
  return readLayout(table, connection.session, await checkServer(query), query).finally(() => connection.close());
}

function transactionsFor(watch: Watch): Transactions {
  return new Transactions({ file: 'binlog.1', offset: 4 }, undefined, new Set([watch]));
}

function packetOf(event: Buffer): Buffer {
  const head = Buffer.alloc(5);
  head.writeUIntLE(1 + event.length, 0, 3);
  return Buffer.concat([head, event]);
}

function eventsOf(log: Buffer): Buffer[] {
  const events = [];
  for (let at = 4; at < log.length; at += events.at(-1).length)
    events.push(log.subarray(at, at + log.readUInt32LE(at + 9)));
  return events;
}

async function* chunksOf(events: Buffer[], random: Random): AsyncGenerator<Buffer> {
  const bytes = Buffer.concat([...events.map(packetOf), END]);
  const size = 7 + random.below(2000);
  for (let at = 0; at < bytes.length; at += size) {
    yield bytes.subarray(at, at + size);
    // The feed frees a chunk that has been read.
    bytes.subarray(at, at + size).fill(0);
  }
}
