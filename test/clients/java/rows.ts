// Row and AsyncTable, by the socket and from a mapped snapshot.
import assert from 'node:assert/strict';
import { after, afterEach, before, test } from 'node:test';
import { tempFolder } from '../../support/folders.ts';
import { startPostgres } from '../../support/postgres.ts';
import { startProxy } from '../../support/proxy.ts';
import { startServe } from '../../support/serve.ts';
import { until } from '../../support/wait.ts';
import { assertOutcome, FAILURES, failureTables, WRONG_TYPES } from '../failures.ts';
import { manifests, SQL } from '../flink/tables.ts';
import { startFront } from '../front.ts';
import { heardTables, LOGICAL, startLateFront } from '../late-rows.ts';

/** A getter, its column of the table `types`, and what it gives for the rows 1 and 2. Row 3 has only nulls. */
const GETTERS = [
  ['getInt', 't', '-128', '0'],
  ['getLong', 'b', '9223372036854775807', '-9223372036854775808'],
  ['getFloat', 'f', '0.1', 'NaN'],
  ['getDouble', 'd', '1.0E21', '-Infinity'],
  ['getDecimal', 'n', '1234567890123456789012345678.0123456789', '-0.5000000000'],
  ['getString', 'v', 'a:"b"\\中😀', ''],
  ['getString', 'ints', '[1,null]', '[]'],
  ['getBoolean', 'yes', 'true', 'false'],
  ['getBytes', 'bin', '00ff10', ''],
  ['getDate', 'dt', '1969-12-31', '9999-12-31'],
  ['getTime', 'tm', '08:00:01', '00:00'],
  ['getTimestamp', 'ts', '2026-01-31T08:00:00.123456', '1900-01-01T00:00'],
  ['getInstant', 'tz', '2026-01-31T00:00:00.500Z', '1969-12-31T23:59:59.999999Z'],
];
const CLOSED = /^java.io.IOException: \S+ the table was closed before this lookup had an answer$/;

const product = (id: number) => [{ id, name: `product ${id}`, price: (id / 4).toFixed(2) }];
const keysOf = (...ids: unknown[]) => ids.map((id) => [id === null ? null : String(id)]);

export function rowTests(probe): void {
  const call = (...words: unknown[]) => probe.call('rows', ...words);
  const open = (table: string, url: string, { retryMillis = 120_000, columns = null } = {}) =>
    call('open', table, url, retryMillis, columns);
  const lookUp = async (...words: unknown[]) => (await call('start', ...words)) && call('outcomes');

  let [pg, socket, mapped] = [];
  before(async () => {
    pg = await startPostgres(LOGICAL);
    await pg.query(SQL);
    const named = (...names: string[]) => manifests(pg).filter(({ metadata }) => names.includes(metadata.name));
    const both = named('types', 'products', 'offers');
    [socket, mapped] = await Promise.all([
      startServe([...both, ...named('extremes'), ...(await failureTables(pg)), ...(await heardTables(pg))]),
      startServe(both, { args: ['--data-dir', tempFolder('data')] }),
    ]);
  });
  afterEach(() => call('close'));
  after(() => Promise.all([socket.stop(), mapped.stop(), pg.stop()]));

  /** Stops the sidecar while it has the request for `first`. So all that `meanwhile` starts waits for the next request. */
  async function behind(front, table: string, first: unknown, meanwhile: () => Promise<unknown>) {
    const before = front.lookups(table);
    socket.child.signal('SIGSTOP');
    try {
      await call('start', keysOf(first));
      await until('the first request', () => front.lookups(table) > before);
      await meanwhile();
    } finally {
      socket.child.signal('SIGCONT');
    }
    return (await call('outcomes')).slice(1);
  }

  test('each getter gives its type with every digit, and null for a null, mapped or by the socket', async () => {
    for (const { url } of [socket, mapped]) {
      await open('types', url);
      for (const id of [1, 2, 3]) {
        const expected = GETTERS.map((each) => each[id + 1] ?? null);
        assert.deepEqual(await call('get', id, GETTERS), expected);
      }
      await call('close');
    }
    await open('extremes', socket.url);
    const times = GETTERS.filter(([, column]) => ['dt', 'ts', 'tz'].includes(column));
    assert.deepEqual(await call('get', 1, times), ['0000-01-01', '0000-01-01T00:00', '0000-01-01T00:00:00Z']);
    const last = '9999-12-31T23:59:59.999999999';
    assert.deepEqual(await call('get', 2, times), ['9999-12-31', last, `${last}Z`]);
  });

  test('a getter of another type, or of a column that was not asked for, names the column and not the value', async () => {
    await open('types', mapped.url, { columns: ['tz', 'ts', 'c', 'b', 'n'] });
    const wrong = [
      ['getInstant', 'ts', 'a value of the TIMESTAMP(6) column "ts" is no Instant'],
      ['getTimestamp', 'tz', 'a value of the TIMESTAMP_LTZ(6) column "tz" is no LocalDateTime'],
      ['getDate', 'ts', 'a value of the TIMESTAMP(6) column "ts" is no LocalDate'],
      ['getInt', 'b', 'a value of the BIGINT column "b" is no Integer'],
      ['getLong', 'n', 'a value of the DECIMAL(38,10) column "n" is no Long'],
      ['getBytes', 'c', 'a value of the CHAR(4) column "c" is no byte[]'],
      ['getString', 'v', 'column "v" is not one of those that were asked for: [tz, ts, c, b, n]'],
    ];
    const expected = wrong.map(([, , cause]) => `java.lang.IllegalArgumentException: types: ${cause}`);
    assert.deepEqual(await call('get', 2, wrong), expected);
  });

  test('a future has the rows that a wait gives, and is complete at once if the snapshot has them', async () => {
    const keys = [
      ['1', 'a'],
      ['1', 'b'],
      ['2', 'a'],
      ['01', 'b'],
      ['1', null],
    ];
    const prices = [['1.50', '2.00', '3.00'], ['4.00'], [], ['4.00'], []];
    const expected = prices.map((each) => each.map((price) => ({ price })));
    for (const sidecar of [socket, mapped]) {
      await open('offers', sidecar.url, { columns: ['price'] });
      sidecar.child.signal('SIGSTOP');
      const atOnce = await call('start', keys).finally(() => sidecar.child.signal('SIGCONT'));
      assert.deepEqual(atOnce, [...Array(3).fill(sidecar === mapped), false, false]);
      assert.deepEqual(await call('outcomes'), expected);
      for (const [i, key] of keys.entries()) assert.deepEqual(await call('wait', [key]), expected[i]);
      for (const times of [[null], ['now']])
        await assert.rejects(call('start', [['1']], times), /a key has 1 parts, but the table's is \[product, shop]/);
      await call('close');
    }
  });

  test('a key that waits for the sidecar is not answered from the snapshot, which could make it go back', async () => {
    await open('products', mapped.url);
    mapped.child.signal('SIGSTOP');
    const atOnce = await call('start', keysOf(1, 1, 2), ['now', null, null]).finally(() =>
      mapped.child.signal('SIGCONT'),
    );
    assert.deepEqual(atOnce, [false, false, true]);
    assert.deepEqual((await call('outcomes')).slice(1), [product(1), product(2)]);
    assert.deepEqual(await call('start', keysOf(1)), [true]);
  });

  test('several threads share a table, and each future gets the rows of its own key', async () => {
    for (const { url } of [socket, mapped]) {
      await open('products', url);
      assert.equal(await call('crowd', 3000), 4 * 3000);
      await call('close');
    }
  });

  test('keys that come during a request share the next ones, 1,000 to each, and a cancelled key is not sent', async () => {
    const front = await startFront(socket.ports.http);
    await open('products', front.url);
    const ids = Array.from({ length: 2000 }, (_, i) => i + 2);
    const outcomes = await behind(front, 'products', 1, async () => {
      await call('start', keysOf('no number', ...ids));
      await call('cancel', 1);
      await call('interruptAfter', 0);
    });
    assert.deepEqual(outcomes, ['java.util.concurrent.CancellationException', ...ids.map(product)]);
    assert.equal(front.lookups('products'), 3);
  });

  test("the clients' table of failures gives the right rows, or fails with the cause", async () => {
    const front = await startFront(socket.ports.http);
    // A key is text here. So a case is left out if its outcome comes from the type that an engine gives the key.
    const asText = WRONG_TYPES.filter(
      ({ type, column, outcome }) =>
        !String(outcome).includes('a key of type') && !/FLOAT|DOUBLE/.test(type + column) && !column.includes('LTZ'),
    );
    assert.equal(asText.length, 7);
    for (const each of [...Object.values(FAILURES), ...asText]) {
      await open(each.table, front.url, each);
      const [future, ofNull] = await lookUp(keysOf(each.key, null));
      const waited = await call('wait', keysOf(each.key)).catch(({ message }) => message);
      for (const got of [future, waited]) {
        assertOutcome(each, typeof got === 'string' ? got : [got, ofNull].map((rows) => rows[0]?.name ?? null));
      }
      await call('close');
    }
  });

  test('a bad key fails its own future, and no other of its request', async () => {
    const front = await startFront(socket.ports.http);
    await open('products', front.url);
    const [second, bad, third, absent] = await behind(front, 'products', 1, () =>
      call('start', keysOf(2, 'abc', 3, 9999)),
    );
    assert.deepEqual([second, third, absent], [product(2), product(3), []]);
    assert.match(bad, /"abc" is no BIGINT/);
  });

  test('a future outlasts an outage, and the table one that was too long', async (t) => {
    const proxy = await startProxy(socket.ports.http);
    t.after(() => proxy.close());
    for (const retryMillis of [120_000, 100]) {
      await open('products', `http://${proxy.endpoint}`, { retryMillis });
      proxy.cut();
      const cuts = proxy.tripped;
      await call('start', keysOf(1));
      await until('a second try', () => proxy.tripped > cuts + 1);
      if (retryMillis === 100) assert.match((await call('outcomes'))[0], /no answer from the sidecar/);
      proxy.heal();
      assert.deepEqual(await lookUp(keysOf(2)), [...(retryMillis === 100 ? [] : [product(1)]), product(2)]);
      await call('close');
    }
  });

  test('a request has the latest not-before time of its keys, and a key with no time is not refused for one', async () => {
    const late = new URL(await startLateFront(pg, socket.url));
    const front = await startFront(Number(late.port));
    const [sooner, later] = ['2100-01-01T00:00:00Z', '2100-01-01T00:00:00.500Z'];
    await open('heard', front.url, { columns: ['heard'] });
    for (const [keys, times, heard] of [
      [keysOf(2, 3, 4), [sooner, later, sooner], '2100-01-01T00:00:05.500Z'],
      [keysOf(5, 6, 7), [sooner, 'now', later], 'now'],
    ]) {
      const outcomes = await behind(front, 'heard', 1, () => call('start', keys, times));
      assert.deepEqual(outcomes, Array(3).fill([{ heard }]));
    }
    assert.deepEqual(await call('wait', keysOf(8), sooner), [{ heard: '2100-01-01T00:00:05Z' }]);
    await call('close');

    await open('heard-all', front.url, { columns: ['id'] });
    const [timed, plain] = await behind(front, 'heard-all', 1, () => call('start', keysOf(9, 10), ['now', null]));
    assert.match(timed, /Dimtable-Not-Before.*HTTP 400/);
    assert.deepEqual(plain, [{ id: 10 }]);
    await call('close');

    await open('products', mapped.url);
    assert.match(
      (await lookUp(keysOf(1), ['now']))[0],
      /Dimtable-Not-Before.*HTTP 400/,
      'the snapshot gives no answer',
    );
  });

  test('close fails the lookups that are under way or queued, and later ones, and leaves no thread', async () => {
    const front = await startFront(socket.ports.http);
    // The thread is waiting for an answer, or pausing between tries.
    for (const table of ['silent', 'unavailable']) {
      await open(table, front.url);
      await call('start', keysOf(1067));
      await until('the request', () => front.lookups(table));
      await call('start', keysOf(1, 2));
      await call('close');
      assert.deepEqual(await call('done'), [true, true, true]);
      for (const outcome of await lookUp(keysOf(3))) assert.match(outcome, CLOSED);
    }
    await open('products', mapped.url);
    await call('close');
    assert.match((await lookUp(keysOf(1)))[0], CLOSED);
    await until('the threads to end', async () => (await call('threads')) === 0, { timeout: 60_000 });
  });

  test('a callback may close the table', async () => {
    const front = await startFront(socket.ports.http);
    await open('products', front.url);
    const [queued] = await behind(front, 'products', 1, async () => {
      await call('start', keysOf(2));
      await call('closeAfter', 0);
    });
    assert.match(queued, CLOSED);
  });
}
