// Rows that are committed just before their events, and the option `lookup.not-before-column`.
import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { tempFolder } from '../../support/folders.ts';
import { startServe } from '../../support/serve.ts';
import { until } from '../../support/wait.ts';
import { followed, HEARD, heardTables, startLateFront } from '../late-rows.ts';
import { counting, dim, JOIN, LEFT_JOIN, listing, RETRY_MISSES } from './statements.ts';
import { tableOn } from './tables.ts';

const CUSTOMERS = { id: 'BIGINT', version: 'BIGINT' };
const EVENTS = 200;
const COLUMN = { 'lookup.not-before-column': 'seen' };
const LTZ = 'TIMESTAMP_LTZ(3)';
const ON = 'ON d.id = e.k AND d.seen = e.t';
/** 2100-01-01T00:00:00Z. A time in the future means now. */
const FUTURE = 4_102_444_800_000;

/** One event whose time is null. The planner would drop a join on a constant null. */
const TIMELESS = counting(1).replace('pt AS', `t AS IF(k = 1, CAST(NULL AS ${LTZ}), TO_TIMESTAMP_LTZ(k, 3)), pt AS`);

const hint = (options: string) => `/*+ LOOKUP('table'='d', ${options}) */`;

export function lateRowTests(flink, pg, { shuffles }): void {
  const sql = async (statements, settings) => (await flink()).sql(statements, settings);
  describe('late rows', () => {
    let [sidecar, front, lastId] = [undefined, '', 0];
    before(async () => {
      await pg.query(`CREATE TABLE customers (id int8 PRIMARY KEY, version int8);
        CREATE PUBLICATION customers FOR TABLE customers`);
      const tables = [
        followed(pg, 'wait', CUSTOMERS, 'Wait', 'customers'),
        followed(pg, 'absent', CUSTOMERS, 'Absent', 'customers'),
        tableOn(pg, 'source', CUSTOMERS, ['id'], { policy: 'ALL', onMiss: 'Source' }, 'customers'),
        ...(await heardTables(pg)),
      ];
      await pg.query('INSERT INTO customers VALUES (0, 0)');
      sidecar = await startServe(tables, { args: ['--data-dir', tempFolder('data')] });
      front = await startLateFront(pg, sidecar.url);
    });
    after(() => sidecar?.stop());

    /** Event `n` follows the commit of version `n` of one of `keys` new rows, each for `run` events in turn. Gives the versions they got. */
    async function versionsIn(
      table: string,
      { keys, run = 1, asks = '', pause = 0, column = false, options = "'async'='true'" },
    ) {
      lastId += EVENTS;
      const id = `CAST(${lastId} + MOD(k / ${run}, ${keys}) AS BIGINT)`;
      const upsert = `'SELECT pg_sleep(${pause}); INSERT INTO customers VALUES (' || CAST(${id} AS STRING) || ', ' || CAST(k AS STRING)
        || ') ON CONFLICT (id) DO UPDATE SET version = excluded.version'`;
      const rows = await sql(
        [
          "CREATE FUNCTION committed AS 'Commit'",
          dim(table, { ...CUSTOMERS, ...(column && { seen: LTZ }) }, { url: sidecar.url, ...(column && COLUMN) }),
          counting(EVENTS).replace('events', 'numbers'),
          `CREATE VIEW events AS SELECT k AS n, ${id} ${asks} AS k, t, pt FROM numbers,
          LATERAL TABLE(committed('jdbc:postgresql://${pg.endpoint}/${pg.database}', ${upsert})) AS c (t)`,
          `SELECT ${hint(options)} e.n, d.version ${LEFT_JOIN} ${column ? ON : 'ON d.id = e.k'}`,
        ],
        { 'execution.buffer-timeout.interval': '1 ms' },
      );
      assert.equal(rows.length, EVENTS);
      return rows.map((row) => row.map(Number));
    }

    /** The events that got no row, or an older one than their own. */
    const lateIn = async (table: string, how) => (await versionsIn(table, how)).filter(([n, version]) => version < n);

    /** Shows that the test can fail. That is a race, which a job that falls behind its source may win. */
    const someAreLate = (table: string, how) => until('a late row', async () => (await lateIn(table, how)).length > 0);

    for (const options of ["'async'='true'", "'async'='false'"]) {
      test(`with ${options}, a row that was just inserted joins under Wait and under Source, and not under Absent`, async () => {
        assert.deepEqual(await lateIn('wait', { keys: EVENTS, options }), []);
        assert.deepEqual(await lateIn('source', { keys: EVENTS, options }), []);
        await someAreLate('absent', { keys: EVENTS, options });
      });

      test(`with ${options}, the not-before column sees every update of keys that repeat, and Wait alone does not`, async () => {
        assert.deepEqual(await lateIn('wait', { keys: 3, options, column: true }), []);
        assert.deepEqual(await lateIn('absent', { keys: 3, options: `${options}, ${RETRY_MISSES}`, column: true }), []);
        await someAreLate('wait', { keys: 3, options });
      });
    }

    test('a new key does not go back, while its first events wait for the sidecar and the mapped files get its row', async () => {
      // Every other event asks for a key that has no row, so that each request waits. A key's events outlast several requests.
      const all = await versionsIn('wait', { keys: 10, run: 26, asks: '* IF(MOD(k, 2) = 0, 1, -1)', pause: 0.003 });
      const rows = all.filter(([n]) => n % 2 === 0);
      const wentBack = rows.filter(([n, version], i) => i > 0 && n % 26 !== 0 && version < rows[i - 1][1]);
      assert.deepEqual(wentBack, []);
    });

    /** The DDL of `heard`, with the time's column between the table's own. */
    const heard = (type: string, options = {}, table = 'heard') =>
      dim(table, { id: HEARD.id, seen: type, heard: HEARD.heard }, { url: front, ...COLUMN, ...options });
    // Tests may run side by side, so each event has a row of its own. The first is that of TIMELESS.
    let lastKey = 1;
    const event = (time: string) => listing('k, t', `(CAST(${++lastKey} AS BIGINT), ${time})`);
    const LOCAL = (time: string) => `CAST('${time}' AS TIMESTAMP(6))`;
    const INSTANT = `CAST(TO_TIMESTAMP_LTZ(${FUTURE}, 3) AS ${LTZ})`;
    const SHANGHAI = { 'table.local-time-zone': 'Asia/Shanghai' };

    for (const [what, type, time, sent, { settings, options, table } = {}] of [
      ['an instant, in any session', LTZ, INSTANT, '2100-01-01T00:00:05Z', { settings: SHANGHAI }],
      ['milliseconds', 'BIGINT', `${FUTURE + 1}`, '2100-01-01T00:00:05.001Z'],
      ['seconds that pass for milliseconds', 'BIGINT', `${FUTURE / 1000}`, 'now'],
      ['a time past the last year', 'BIGINT', `${2n ** 63n - 1n}`, 'now'],
      [
        "a TIMESTAMP in the session's zone",
        'TIMESTAMP(6)',
        LOCAL('2100-01-01 08:00:00.000001'),
        '2100-01-01T00:00:05.001Z',
        { settings: SHANGHAI },
      ],
      [
        "a TIMESTAMP that the JVM's clock shows twice",
        'TIMESTAMP(6)',
        LOCAL('2100-11-07 01:30:00'),
        '2100-11-07T05:00:05Z',
      ],
      [
        'a margin of its own',
        LTZ,
        INSTANT,
        '2100-01-01T00:02:00Z',
        { options: { 'lookup.not-before-margin': '2 min' } },
      ],
      [
        'no margin, under None',
        LTZ,
        INSTANT,
        '2100-01-01T00:00:00Z',
        { options: { 'lookup.not-before-margin': '0 s' }, table: 'heard-none' },
      ],
    ]) {
      test(`the sidecar is sent the right time for ${what}, and the row repeats the event's`, async () => {
        const query = `SELECT d.heard, d.seen, e.t ${JOIN} ${ON}`;
        const [[got, seen, own]] = await sql([heard(type, options, table), event(time), query], settings);
        assert.deepEqual([got, seen], [sent, own]);
      });
    }

    test('the time keeps its place when the join leaves out a column before it', async () => {
      const ddl = dim('heard', { heard: HEARD.heard, seen: LTZ, id: HEARD.id }, { url: front, ...COLUMN });
      const [events, key] = [event(INSTANT), String(lastKey)];
      const rows = await sql([ddl, events, `SELECT d.id, d.seen ${JOIN} ${ON}`]);
      assert.deepEqual(rows, [[key, '2100-01-01T00:00:00Z']]);
    });

    test('an event-time attribute is a time, and no row of a batch is asked for with an earlier one than its own', async () => {
      const events = counting(1000)
        .replace(
          'pt AS',
          `t AS TO_TIMESTAMP_LTZ(${FUTURE} + MOD(k * 7919, 1000) * 1000, 3), WATERMARK FOR t AS t, pt AS`,
        )
        .replace("'fields.k.start' = '1'", "'fields.k.start' = '101'");
      const select = `SELECT ${shuffles ? hint("'shuffle'='true'") : ''} d.heard, d.seen, CAST(e.t AS ${LTZ})`;
      const rows = await sql([heard(LTZ), events, `${select} ${JOIN} ${ON}`], { 'parallelism.default': 2 });
      assert.equal(rows.length, 900);
      const slack = rows.map(([sent, , own]) => Date.parse(sent) - Date.parse(own));
      assert.equal(Math.min(...slack), 5000);
      assert.ok(Math.max(...slack) > 5000, 'some keys shared a request');
      for (const [, seen, own] of rows) assert.equal(seen, own);
    });

    test('a null time equals nothing, so the planner warns, and its row has no match unless the join replaces the null', async () => {
      for (const options of ["'async'='true'", "'async'='false'"]) {
        const join = (on: string) =>
          sql([heard(LTZ, {}, 'heard-none'), TIMELESS, `SELECT ${hint(options)} d.heard ${LEFT_JOIN} ${on}`]);
        assert.deepEqual(await join(ON), [[null]]);
        const began = Date.now();
        const [[sent]] = await join(ON.replace('e.t', 'COALESCE(e.t, CURRENT_TIMESTAMP)'));
        assert.ok(Date.parse(sent) >= began + 5000, sent);
      }
      await (await flink()).jvm.waitForOutput(/heard-none: the time that the join gives to seen may be null/);
    });

    test('a DDL, a join or a table that does not fit the option is refused with the cause', async () => {
      const lacksTime = /heard: 'lookup.not-before-column' is 'seen', but the join does not give it a time. Add a/;
      const noColumn = { url: front, ...COLUMN };
      for (const [ddl, on, cause, events = event(INSTANT)] of [
        [heard(LTZ), 'ON d.id = e.k', lacksTime],
        [heard(LTZ), 'ON d.id = e.k AND d.seen >= e.t', lacksTime],
        [
          heard('STRING'),
          ON,
          /that column is STRING. It must be TIMESTAMP_LTZ, TIMESTAMP, or BIGINT/,
          event("'today'"),
        ],
        [dim('heard', HEARD, noColumn), 'ON d.id = e.k', /the DDL has no such physical column \(it has id, heard\)/],
        [heard(LTZ, { 'lookup.not-before-margin': '-1 s' }), ON, /lookup.not-before-margin/],
        [dim('heard', HEARD, { 'lookup.not-before-margin': '1 s' }), 'ON d.id = e.k', /has no effect without/],
        [
          dim('heard', HEARD, { ...noColumn, 'lookup.not-before-column': 'id' }),
          'ON d.id = e.k',
          /that is a column of the DimensionTable/,
        ],
        [heard(LTZ), 'ON d.seen = e.t', /the table's key is \[id\], but the join compares \[seen\]/],
        // No key is looked up, so only a check at the task's start can fail these.
        [
          heard(LTZ, {}, 'heard-all'),
          ON,
          /'lookup.not-before-column' is set, but .*Dimtable-Not-Before.*HTTP 400/,
          TIMELESS,
        ],
        [heard(LTZ, {}, 'heard-lru'), ON, /'lookup.not-before-column' is set, but .*policy is LRU/, TIMELESS],
      ]) {
        await assert.rejects(sql([ddl, events, `SELECT d.heard ${LEFT_JOIN} ${on}`]), cause);
      }
    });
  });
}
