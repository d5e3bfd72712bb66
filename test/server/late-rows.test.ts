// Lookups that wait, on a table whose lead takes a step only when the test says so.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { MiB } from '../../src/base/units.ts';
import { Fetcher } from '../../src/cache/fetcher.ts';
import { snapshotCache } from '../../src/cache/policies.ts';
import { notBeforeOf } from '../../src/server/http/not-before.ts';
import { TableCommits } from '../../src/sidecar/table/commits.ts';
import { byKey, snapshotOf, tableOf } from '../cache/tables.ts';
import { freePort } from '../support/ports.ts';
import { SidecarClient } from '../support/serve.ts';
import { until } from '../support/wait.ts';
import { exchange, HOST, open, post, resp, startServers } from './lookup-fixture.ts';

const fixture = await startServers();
const { servers } = fixture;
after(() => servers.close());
const client = new SidecarClient({ http: servers.httpPort }, HOST);

const COLUMNS = { id: 'INT', name: 'STRING' };
const OLD = [['1', 'old']];
const NEW = [
  ['1', 'new'],
  ['2', 'late'],
];
const [ONE_OLD, ONE_NEW, TWO] = [...OLD, ...NEW].map(([id, name]) => [{ id: Number(id), name }]);
const JANUARY = '2026-01-31T08:00:00.000Z';
let made = 0;

/** Its cache has the OLD rows, and its source the NEW. */
function followed(onMiss: string, timeout = '60s') {
  const name = `t${++made}`;
  const source = { postgres: { endpoint: '127.0.0.1:5432', database: 'shop', table: 'rows' }, timeout };
  const specOf = (onMiss: string) => ({ source, cache: { policy: 'ALL', onMiss } });
  const served = fixture.add(name, COLUMNS, OLD, specOf(onMiss));
  const { counters, loader } = served;
  let next = Promise.withResolvers();
  const journal = { asked: 0, sync: () => ++journal.asked && next.promise };
  const fetcher = new Fetcher(served.cache.layout, loader, counters, () => {});
  served.commits = Object.assign(new TableCommits({ journal, served }, { now: Date.now }), {
    fetcherFor: () => fetcher,
  });
  served.commits.update({ followsLog: true });
  served.cache.freshness = { text: JANUARY };
  loader.rows = byKey(served.table, NEW);
  return {
    ...served,
    name,
    journal,
    waiting: (count: number) => until(`${count} waits`, () => journal.asked >= count),
    /** Begins a step. It gives the function that ends it, with the rows that are then swapped in, or with no stream. */
    step() {
      const answer = next.resolve;
      next = Promise.withResolvers();
      return (rows?: string[][]) => {
        if (rows) served.cache = snapshotCache(served.table, snapshotOf(served.table, rows), counters);
        if (rows) served.cache.freshness = { text: '2026-02-01T08:00:00.000Z' };
        answer(rows !== undefined);
      };
    },
    edit(onMiss: string) {
      served.table = served.cache.table = tableOf(name, COLUMNS, specOf(onMiss));
      served.commits.update({ followsLog: true });
    },
  };
}

test('a miss waits, and then all its keys and its As-Of come from the cache that is in service', async () => {
  const table = followed('Wait');
  const answer = client.answer(table.name, ['01', 2, 3, null]);
  await table.waiting(1);
  table.step()(NEW);
  assert.deepEqual(await answer, { results: [ONE_NEW, TWO, [], []], asOf: Date.parse('2026-02-01T08:00:00Z') });
  const { waits, hits, absent, lateKeys } = table.counters;
  assert.deepEqual([waits, hits, absent, lateKeys, table.loader.requests], [1, 4, 2, 0, []]);
});

test('hits, keys that no row can have and bad keys do not wait', async () => {
  const table = followed('Wait');
  assert.deepEqual(await client.lookup(table.name, [1, null, 99_999_999_999, 1.5]), [ONE_OLD, [], [], []]);
  assert.deepEqual(await client.lookup(table.name, [null], 'now'), [[]]);
  await assert.rejects(client.lookup(table.name, [2, 'x']), /^Error: 400 .*BadKey/);
  assert.equal(table.journal.asked, 0);
});

test('a miss that comes during a step waits for the next one, also behind another on its connection', async () => {
  const table = followed('Wait');
  const socket = await open(servers.redisPort);
  let replies = '';
  socket.on('data', (chunk) => (replies += chunk));
  socket.write(resp('EXISTS', `${table.name}:2`));
  await table.waiting(1);
  const endFirst = table.step();
  socket.write(resp('EXISTS', `${table.name}:2`));
  await table.waiting(2);
  endFirst(OLD);
  await until('the first reply', () => replies !== '');
  table.step()(NEW);
  await until('the second reply', () => replies.length === 8);
  assert.equal(replies, ':0\r\n:1\r\n');
  socket.destroy();
});

for (const way of ['the stream', 'the source']) {
  test(`every way to read keys finds a late row by ${way}, and a pipeline waits for one step`, async () => {
    const [table, other] = [followed('Wait'), followed('Wait')];
    const [key, row] = [`${table.name}:2`, '$22\r\n{"id":2,"name":"late"}\r\n'];
    const commands = [
      [['GET', key], row],
      [['GET', `${table.name}:3`], '$-1\r\n'],
      [['MGET', key, `${table.name}:3`], `*2\r\n${row}$-1\r\n`],
      [['MGET', `${other.name}:2`, key], `*2\r\n${row}${row}`],
      [['EXISTS', key], ':1\r\n'],
      [['HGET', key, 'name'], '$4\r\nlate\r\n'],
      [['HMGET', key, 'id'], '*1\r\n$1\r\n2\r\n'],
      [['HEXISTS', key, 'name'], ':1\r\n'],
      [['HGETALL', key], '*4\r\n$2\r\nid\r\n$1\r\n2\r\n$4\r\nname\r\n$4\r\nlate\r\n'],
      [['LRANGE', key, '0', '-1'], `*1\r\n${row}`],
      [['LLEN', key], ':1\r\n'],
    ];
    const pipeline = Buffer.concat(commands.map(([words]) => resp(...words)));
    const expected = commands.map(([, reply]) => reply).join('');
    const ownPort = await freePort();
    await servers.setTablePorts(new Map([[ownPort, table.name]]));
    const get = (route: string) => `GET /v1/tables/${table.name}/${route}?id=2 HTTP/1.1\r\n\r\n`;
    const replies = Promise.all([
      exchange(servers.redisPort, pipeline),
      exchange(servers.redisPort, Buffer.concat([resp('MULTI'), pipeline, resp('EXEC')])),
      exchange(ownPort, resp('GET', '2')),
      exchange(servers.httpPort, get('row') + get('rows') + post(table.name, '{"keys":[2]}')),
    ]);
    await Promise.all([table.waiting(2 * commands.length + 4), other.waiting(2)]);
    for (const each of [table, other]) each.step()(way === 'the stream' ? NEW : undefined);
    const [plain, queued, own, http] = await replies;
    assert.deepEqual([plain, own], [expected, row]);
    assert.equal(queued, `+OK\r\n${'+QUEUED\r\n'.repeat(commands.length)}*${commands.length}\r\n${expected}`);
    assert.equal(http.match(/"late"/g).length, 3);
    assert.equal(table.loader.requests.length > 0, way === 'the source');
  });
}

test('with no stream the source answers the misses, or under Not-Before all keys, and nothing is kept', async () => {
  const table = followed('Wait');
  for (const [i, notBefore] of [undefined, 'now', undefined].entries()) {
    const answer = client.answer(table.name, [1, 2], notBefore);
    await table.waiting(i + 1);
    table.step()();
    assert.deepEqual(await answer, { results: [notBefore ? ONE_NEW : ONE_OLD, TWO], asOf: Date.parse(JANUARY) });
  }
  assert.deepEqual(table.loader.requests, [['2'], ['1', '2'], ['2']]);
  assert.equal(table.counters.lateKeys, 4);
});

test('a wait that passes source.timeout is an error, and gives back its memory', async () => {
  const table = followed('Wait', '100ms');
  await assert.rejects(client.lookup(table.name, [2]), /^Error: 503 .*did not reach this pod within 100ms/);
  assert.match(await exchange(servers.redisPort, resp('GET', `${table.name}:2`)), /^-ERR SourceUnavailable/);
  assert.deepEqual([table.counters.waitTimeouts, table.counters.failed, table.counters.absent], [2, 2, 0]);
  await until('no memory to be held', () => servers.stats().heldBytes === 0);
});

test('Not-Before waits unless the pod is strictly past its time, whatever onMiss is', async () => {
  for (const onMiss of ['Absent', 'Wait']) {
    const table = followed(onMiss);
    table.journal.sourceTime = Date.parse(JANUARY);
    assert.deepEqual(await client.lookup(table.name, [1, 2], '2026-01-31T07:59:59.999Z'), [ONE_OLD, []]);
    const answers = [JANUARY, '2999-01-01T00:00:00Z', 'NOW'].map((time) => client.lookup(table.name, [1], time));
    await table.waiting(3);
    table.step()(NEW);
    assert.deepEqual(await Promise.all(answers), [[ONE_NEW], [ONE_NEW], [ONE_NEW]]);
  }
});

test('a hold answers from the old rows between its two times, also the lookups that were waiting', async () => {
  const table = followed('Wait');
  const hold = (from: number, until?: number) => table.commits.update({ followsLog: true, hold: { from, until } });
  for (const [i, times] of [[Date.now() + 3_600_000], [0, Date.now()]].entries()) {
    hold(...times);
    const answers = [client.lookup(table.name, [1, 2]), client.lookup(table.name, [1, 2], 'now')];
    await table.waiting(2 * i + 2);
    hold(0);
    answers.push(client.lookup(table.name, [1, 2]), client.lookup(table.name, [1, 2], 'now'));
    for (const answer of answers) assert.deepEqual(await answer, [ONE_OLD, []]);
  }
  assert.deepEqual([table.journal.asked, table.loader.requests], [4, []]);
});

test('an edit to Absent ends the waits of misses, and not those under Not-Before', async () => {
  const table = followed('Wait');
  const [miss, hit] = [client.lookup(table.name, [2]), client.lookup(table.name, [1], 'now')];
  await table.waiting(2);
  table.edit('Absent');
  assert.deepEqual(await miss, [[]]);
  table.step()(NEW);
  assert.deepEqual([await hit, table.loader.requests], [[ONE_NEW], []]);
});

test('the rows that come for many waiting lookups stay within the budget, and all arrive', async () => {
  const table = followed('Wait');
  const text = 'x'.repeat(MiB);
  const sockets = await Promise.all(Array.from({ length: 4 }, () => open(servers.redisPort)));
  for (const socket of sockets) socket.write(resp('GET', `${table.name}:2`).toString().repeat(30));
  await table.waiting(120);
  assert.ok(servers.stats().heldBytes >= 120 * 1024, 'a wait is charged');
  table.step()([['2', text]]);
  let [most, received] = [0, 0];
  const count = (chunk: Buffer) => {
    most = Math.max(most, servers.stats().heldBytes);
    received += chunk.length;
  };
  for (const socket of sockets) socket.on('data', count);
  await until('the rows', () => received === 120 * `$${MiB + 18}\r\n{"id":2,"name":"${text}"}\r\n`.length);
  assert.ok(most > MiB && most < 28 * MiB, `${most} bytes were held`);
  for (const socket of sockets) socket.destroy();
});

test('None accepts Not-Before, and a table that follows no log refuses it', async () => {
  const add = (name: string, cache: object) =>
    Object.assign(fixture.add(name, COLUMNS, OLD, { cache }), { commits: {} });
  add('none', { policy: 'None' });
  assert.deepEqual(await client.lookup('none', [1], 'now'), [ONE_OLD]);
  await assert.rejects(client.lookup('none', [1], 'soon'), /^Error: 400 .*cannot be \\"soon\\"/);
  for (const cache of [{ policy: 'LRU' }, { policy: 'ALL' }, { policy: 'ALL', onMiss: 'Source' }]) {
    add('other', cache);
    await assert.rejects(client.lookup('other', [1], 'now'), /^Error: 400 .*other: Dimtable-Not-Before needs a table/);
  }
  const twice = post('none', '{"keys":[1]}', 'Dimtable-Not-Before: now\r\ndimtable-not-before: now\r\n');
  assert.match(await exchange(servers.httpPort, twice + post('none', '{"keys":[1]}')), /400.*is there twice.*200 OK/s);
});

test('a time is read in its usual spellings, and never without its zone', () => {
  const spellings = {
    '2026-01-31T08:00:00Z': 0,
    '2026-01-31t08:00:00.5z': 500,
    '2026-01-31 08:00:00.123+00': 123,
    '2026-01-31T16:00:00+08:00': 0,
    '2026-01-31 02:30:00 -0530': 0,
    '2026-01-31T08:00Z': 0,
    '2026-01-31T08:00:00.000500000Z': 0.5,
    '2026-01-31T09:00:00,25+01:00': 250,
    '2026-01-31T09:00+01:00[Europe/Paris]': 0,
    '2026-01-31 08:00:00 UTC': 0,
    '2026-01-31T07:59:60Z': 0,
  };
  for (const [text, later] of Object.entries(spellings))
    assert.equal(notBeforeOf([text]), Date.parse(JANUARY) + later, text);
  for (const text of ['2026-01-31T08:00:00', '2026-01-31']) assert.throws(() => notBeforeOf([text]), /no time zone/);
  for (const text of [
    '',
    '1769846400',
    '2026-02-30T08:00:00Z',
    '2026-01-31T08:00:00+25:00',
    'now, now',
    '01/02/2026 08:00Z',
  ]) {
    assert.throws(() => notBeforeOf([text]), /it is no valid time. Send now, or a time like/, text);
  }
});
