// Input past each limit of docs/limits.md that one request or file can pass, given to a process with a small heap.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { BASE_MEMORY } from '../src/protocol/container.ts';
import { exchange, open, post } from './server/lookup-fixture.ts';
import { builtCommand } from './support/dimtable.ts';
import { folderWith } from './support/folders.ts';
import { peakMemory } from './support/memory.ts';
import { startPostgres } from './support/postgres.ts';
import { run } from './support/processes.ts';
import { type Serve, startServe, tableManifest } from './support/serve.ts';
import { until } from './support/wait.ts';

const MiB = 2 ** 20;
const CAP = '--max-old-space-size=96';
const many = (count, each) => Array.from({ length: count }, (_, i) => each(i));
const columns = [
  { name: 'id', type: 'INT' },
  { name: 'text', type: 'STRING' },
];

function manifest(changes, name = 't') {
  const source = { postgres: { endpoint: 'db:5432', database: 'shop', table: 't' } };
  return JSON.stringify(tableManifest(name, { source, columns, key: ['id'], ...changes }));
}

const blacklist = (entries) => manifest({ reload: { timeZone: 'UTC', blacklist: entries } });
const statement = (name, fields) =>
  `CREATE TABLE ${name} (${fields}, PRIMARY KEY (c0)) WITH ('connector'='redis', 'host'='cache');\n`;

const FILES = [
  ['validate', 'its size', '#'.repeat(20 * MiB), /larger than 4Mi/],
  ['validate', 'its tokens', `a: [${'a,'.repeat(2_000_000)}]`, /more than 500000 words/],
  ['validate', 'its nesting', '['.repeat(4 * MiB), /nests more than 64/],
  ['validate', "a name's length", manifest({}, 'n'.repeat(MiB)), /at most 63/],
  ['validate', "a spec's size", manifest({ columns: many(20_000, (i) => ({ name: `c${i}`, type: 'INT' })) }), /64 KiB/],
  [
    'validate',
    'its columns',
    manifest({ columns: many(1001, (i) => ({ name: `c${i}`, type: 'INT' })) }),
    /columns: .*1000/,
  ],
  ['validate', "a type's nesting", manifest({ columns: [{ name: 'id', type: 'ARRAY<'.repeat(2500) }] }), /more than 8/],
  ['validate', 'its windows', blacklist(many(256, () => '* * * * * for 1s')), /more than 1000 windows/],
  ['import', 'its size', '-- x\n'.repeat(400_000), /at most 1 MiB/],
  ['import', 'its nesting', `SELECT ${'('.repeat(200_000)}`, /nest more than 64/],
  [
    'import',
    'its tables',
    many(1001, (i) => statement(`t${i}`, 'c0 STRING, c1 STRING')).join(''),
    /at most 1000 tables/,
  ],
  [
    'import',
    'its columns',
    statement(
      't',
      many(20_000, (i) => `c${i} INT`),
    ),
    /at most 5000 columns/,
  ],
];

for (const [command, what, text, refusal] of FILES) {
  test(`${command} refuses a file for ${what}`, async () => {
    const file = join(folderWith({ input: text }), 'input');
    const args = command === 'validate' ? [command, '-f', file] : [command, file];
    const { code, stderr } = await run(process.execPath, [CAP, builtCommand(), ...args]);
    assert.match(stderr, refusal);
    assert.equal(code, 1);
  });
}

describe('a sidecar', () => {
  let serve: Serve;
  before(async () => {
    const postgres = await startPostgres({ log: false });
    await postgres.query("CREATE TABLE t AS SELECT 1 AS id, repeat('x', 1000) AS text");
    const spec = { source: { postgres: postgres.source('t') }, columns, key: ['id'], cache: { policy: 'ALL' } };
    const shared = tableManifest('shared', { ...spec, cache: { policy: 'ALL', partitioned: true } });
    serve = await startServe([tableManifest('t', spec), shared], { nodeArgs: [CAP] }).finally(() => postgres.stop());
  });
  after(() => serve.stop());

  const keys = (count) => JSON.stringify({ keys: new Array(count).fill(1) });
  const mget = (count) => `*${count + 1}\r\n$4\r\nMGET\r\n${'$3\r\nt:1\r\n'.repeat(count)}`;
  const REQUESTS = [
    ['http', 'its keys', post('t', keys(8_000_000)), /^HTTP\/1.1 413.*100,000 keys/s],
    ['http', 'its body', post('t', '').replace('Length: 0', `Length: ${2 ** 40}`), /^HTTP\/1.1 413.*16 ?Mi/s],
    ['http', 'its URL', `GET /${'a'.repeat(100_000)}`, /^HTTP\/1.1 413.*64 ?Ki/s],
    ['http', 'its answer', post('t', keys(100_000)), /^HTTP\/1.1 413.*64 ?Mi/s],
    [
      'http',
      'its shares',
      'PUT /v1/tables/shared/shares/0?of=99999999 HTTP/1.1\r\nHost: x\r\n\r\n',
      /^HTTP\/1.1 400.*32,?768/s,
    ],
    ['redis', 'its keys', mget(100_001), /^-ERR TooLarge.*100,000 keys/],
    ['redis', 'its size', `*2\r\n$3\r\nGET\r\n$${2 ** 28}\r\n`, /^-ERR TooLarge.*16 ?Mi/],
    ['redis', 'its inline size', `GET ${'a'.repeat(100_000)}`, /^-ERR TooLarge.*64 ?Ki/],
    ['redis', 'its answer', mget(100_000), /^-ERR TooLarge.*64 ?Mi/],
  ];
  for (const [port, what, request, refusal] of REQUESTS) {
    test(`refuses a request over ${port} for ${what}`, async () => {
      assert.match(String(await exchange(serve.ports[port], request)), refusal);
    });
  }

  test('closes the connection after its 4,096th', async (t) => {
    await until('earlier connections to end', async () => (await serve.metric('dimtable_client_connections')) === 0);
    const sockets = [];
    t.after(() => sockets.map((socket) => socket.destroy()));
    while (sockets.length < 4096) sockets.push(...(await Promise.all(many(64, () => open(serve.ports.redis)))));
    await until('all to be accepted', async () => (await serve.metric('dimtable_client_connections')) === 4096);
    assert.equal(String(await exchange(serve.ports.redis, 'PING\r\n')), '');
  });

  test('still answers afterwards, and never held more than the base of its injected limit', async () => {
    assert.equal((await until('an answer', () => serve.lookup('t', [1])))[0][0].id, 1);
    const peak = peakMemory(serve.child.pid);
    assert.ok(peak < BASE_MEMORY, `${peak / MiB} MiB`);
  });
});
