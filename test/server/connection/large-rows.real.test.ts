// Lookups from the source of far more than the sidecar's memory. Its peak must stay under the base of its injected limit.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { FETCHING_BASE_MEMORY } from '../../../src/operator/inject/memory.ts';
import { peakMemory } from '../../support/memory.ts';
import { startPostgres } from '../../support/postgres.ts';
import { startRedis } from '../../support/redis.ts';
import { startServe, tableManifest } from '../../support/serve.ts';

const MiB = 2 ** 20;
const [postgres, redis] = await Promise.all([startPostgres({ log: false }), startRedis()]);
after(() => Promise.all([postgres.stop(), redis.stop()]));

let views = 0;

/** Serves `keys` keys, each with `rows` rows whose value is `size` bytes, as the tables `none` and `lru`. */
async function serveRows(t, { keys = 1, rows = 1, size, type = 'STRING', limit = {} }) {
  const name = `rows${++views}`;
  const text = `repeat(repeat('x', 1000), thousands)`;
  await postgres.query(`
    CREATE TABLE ${name}_ids AS SELECT id, ${Math.floor(size / 1000)} AS thousands
      FROM generate_series(1, ${keys}) AS id, generate_series(1, ${rows});
    INSERT INTO ${name}_ids VALUES (0, 1); CREATE INDEX ON ${name}_ids (id); ANALYZE ${name}_ids;
    CREATE VIEW ${name} AS SELECT id, ${type === 'BYTES' ? `convert_to(${text}, 'UTF8')` : text} AS payload FROM ${name}_ids`);
  return serveFrom(t, { postgres: postgres.source(name) }, type, limit);
}

/** The source must have a small row for the key 0. */
async function serveFrom(t, source, type = 'STRING', limit = {}) {
  const spec = (cache) => ({
    source: { ...source, timeout: '5m' },
    columns: [
      { name: 'id', type: 'INT' },
      { name: 'payload', type },
    ],
    key: ['id'],
    ...limit,
    cache,
  });
  const lru = { policy: 'LRU', maxMemory: '16Mi' };
  const serve = await startServe([tableManifest('none', spec({ policy: 'None' })), tableManifest('lru', spec(lru))]);
  t.after(() => serve.stop());

  /** So many clients at once, half on each table. Gives each one's status, and its answer's length or its problem. */
  return async (clients, keysOf) => {
    const answers = await Promise.all(
      Array.from({ length: clients }, async (_, i) => {
        const request = { method: 'POST', body: JSON.stringify({ keys: keysOf(i) }) };
        const response = await fetch(`${serve.url}/v1/tables/${i % 2 ? 'lru' : 'none'}/lookup`, request);
        if (!response.ok) return await response.json();
        let length = 0;
        for await (const chunk of response.body) length += chunk.length;
        return { status: 200, length };
      }),
    );
    for (const table of ['none', 'lru']) assert.equal((await serve.lookup(table, [0]))[0].length, 1);
    const peak = peakMemory(serve.child.pid);
    t.diagnostic(`peak ${Math.round(peak / MiB)} MiB`);
    assert.ok(peak < FETCHING_BASE_MEMORY, `a peak of ${Math.round(peak / MiB)} MiB`);
    return answers;
  };
}

const thousandKeys = (client) => Array.from({ length: 1000 }, (_, i) => 1000 * client + i + 1);

function assertWhole(answers, size) {
  for (const answer of answers)
    assert.ok(answer.length > size && answer.length < 1.01 * size + 100, JSON.stringify(answer));
}

test('a key with 15,000 rows of 40 KB gives the one row that maxJoinRows allows', async (t) => {
  const ask = await serveRows(t, { rows: 15_000, size: 40_000, limit: { maxJoinRows: 1, onTooManyRows: 'Cut' } });
  assertWhole(await ask(2, () => [1]), 40_000);
});

test('a key with millions of narrow rows comes whole, or is refused where they pass the limit of an answer', async (t) => {
  await postgres.query(`CREATE VIEW narrow AS SELECT id, '' AS payload
    FROM (VALUES (0, 1), (1, 2900000), (2, 100000000)) AS sizes (id, rows), LATERAL (SELECT generate_series(1, rows)) AS n`);
  const ask = await serveFrom(t, { postgres: postgres.source('narrow') });
  assertWhole(await ask(2, () => [1]), 2_900_000 * '{"id":1,"payload":""},'.length);
  for (const { detail } of await ask(2, () => [2])) assert.match(detail, /one key's rows pass 64 MiB/);
});

test('eight cold batches of 1,000 keys of 60 KB are each answered whole', async (t) => {
  const ask = await serveRows(t, { keys: 8000, size: 60_000 });
  assertWhole(await ask(8, thousandKeys), 60_000_000);
});

test('a batch of 1,000 keys of 400 KB is refused as too large', async (t) => {
  const ask = await serveRows(t, { keys: 2000, size: 400_000 });
  for (const { status } of await ask(2, thousandKeys)) assert.equal(status, 413);
});

test('keys whose rows nearly fill an answer are answered whole', async (t) => {
  const ask = await serveRows(t, { keys: 4, rows: 1000, size: 66_000 });
  assertWhole(await ask(4, (client) => [client + 1]), 66_000_000);
});

for (const [type, size, length] of [
  ['STRING', 16_777_000, 16_777_000],
  ['BYTES', 8_388_000, (8_388_000 * 4) / 3],
]) {
  test(`the largest ${type} values are answered whole`, async (t) => {
    const ask = await serveRows(t, { keys: 12, size, type });
    assertWhole(await ask(4, (client) => [1, 2, 3].map((n) => 3 * client + n)), 3 * length);
  });
}

test("a value of ten times the limit is refused with its column's name", async (t) => {
  const ask = await serveRows(t, { size: 160 * MiB });
  for (const { status, detail } of await ask(2, () => [0, 1])) {
    assert.equal(status, 502, detail);
    assert.match(detail, /column "payload" is larger than 16 MiB/);
  }
});

for (const [format, command, stored] of [
  ['string', ['SET'], (text) => text],
  ['json', ['SET'], (text) => `{"payload":"${text}"}`],
  ['hash', ['HSET', 'payload'], (text) => text],
]) {
  test(`Redis, ${format}: the largest values are answered whole, and one of ten times that is refused`, async (t) => {
    const [name, ...field] = command;
    const set = (id, size) => redis.call(name, id, ...field, stored('x'.repeat(size)));
    await redis.call('FLUSHALL');
    await Promise.all([set(0, 1), set(1, 16_777_000), set(2, 160 * MiB)]);
    for (const id of [3, 4, 5]) await redis.call('COPY', 1, id);
    const ask = await serveFrom(t, { redis: { host: redis.host, port: redis.port, format } });
    assertWhole(await ask(2, (client) => [1, 3, 4 + client]), 3 * 16_777_000);
    for (const { status, detail } of await ask(2, () => [0, 2])) {
      assert.equal(status, 502, detail);
      assert.match(detail, /column "payload" is larger than 16 MiB/);
    }
  });
}
