import assert from 'node:assert/strict';
import { test } from 'node:test';
import { until } from '../../support/wait.ts';
import { feedOf, stampedTable } from './stamped.ts';

const UTC = -480;

/** What a column's feed must do on every server. */
export function columnCases(db): void {
  /** A day of so many rows is read only once in ten seconds, so an ordinary question must find what comes between. */
  const busyTable = () => stampedTable(db, { rows: 10_000 });

  const olderThan = (seconds: number, { sql }, id: number) =>
    until(
      'a stamp to age',
      async () =>
        (await sql(`SELECT 1 FROM @ WHERE id = ${id} AND stamp < ${db.at(0)} - INTERVAL '${seconds}' SECOND`)).length,
    );

  test('writers in several zones are all followed, in any order', async (t) => {
    const table = await stampedTable(db);
    const { settle } = await feedOf(t, table);
    // A fix by hand in the server's zone, a writer in UTC, one that is ahead, and one in the Americas.
    for (const [i, minutes] of [0, UTC, 345, -960].entries()) await settle(1 + (i % 3), db.at(minutes));
  });

  test('a sentinel stops no writer that is behind the clock, and is not named for ever', async (t) => {
    const table = await stampedTable(db);
    await table.write(3, "'9999-12-31 00:00:00.5'");
    const { ask, named, settle } = await feedOf(t, table);
    await named(3);
    await settle(1, db.at(UTC));
    assert.deepEqual(await ask(), []);
  });

  test('a writer that is behind the clock is found by the next question', async (t) => {
    const table = await busyTable();
    const { ask, named } = await feedOf(t, table);
    for (const id of [1, 2]) {
      await table.write(id, db.at(UTC));
      assert.deepEqual(await ask(), [id]);
      await named(id);
    }
  });

  test("a sentinel and a fix by hand stop no writer in UTC, also if the day's rows do not fit in memory", async (t) => {
    const table = await busyTable();
    await table.write(3, "'9999-12-31 00:00:00.5'");
    const { feed, settle } = await feedOf(t, table, { memory: 64_000 });
    assert.match(feed.warnings.join(), /too many stamps from the last day/);
    await settle(1, db.at(0));
    await settle(2, db.at(UTC));
  });

  test('a transaction that lasts longer than the overlap is found by the next question', async (t) => {
    // PostgreSQL shows every user which transactions write.
    if (db.kind === 'mysql') await db.server.query(db.rightToSeeWriters);
    const table = await busyTable();
    const { ask, settle } = await feedOf(t, table);
    const writer = await db.server.connect();
    t.after(() => writer.end());
    await writer.query('BEGIN');
    await writer.query(table.update(1, db.at(0)));
    for (const id of [2, 3, 4]) await settle(id, db.at(0));
    await writer.query('COMMIT');
    assert.deepEqual(await ask(), [1]);
  });

  test('a transaction that was open before the feed is found, by a user that may see its start', async (t) => {
    await db.server.query(db.rightToSeeWriters);
    const table = await busyTable();
    const writer = await db.server.connect();
    t.after(() => writer.end());
    await writer.query('BEGIN');
    await writer.query(table.update(1, db.at(0)));
    await table.write(2, db.at(0));
    await olderThan(3, table, 2);
    const { ask } = await feedOf(t, table);
    await table.write(2, db.at(0));
    await writer.query('COMMIT');
    // By then the feed asks the server for its transactions again.
    await olderThan(2, table, 2);
    assert.deepEqual(await ask(), [1, 2]);
  });

  test('a stamp that may be null gives a warning', async (t) => {
    const warnings = async (type) => (await feedOf(t, await stampedTable(db, { type }))).feed.warnings;
    assert.match((await warnings(db.type)).join(), /column "stamp" may be null/);
    assert.deepEqual(await warnings(`${db.type} NOT NULL`), []);
  });
}
