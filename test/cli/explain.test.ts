// get --explain, get --snapshot and status --url, against one `dimtable serve` with a table for each case.
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { explain } from '../../src/cli/explain/explain.ts';
import { pollSidecar } from '../../src/cli/polled-tables.ts';
import { PIN, RELOAD_REQUESTED_AT } from '../../src/table/schema.ts';
import { runDimtable } from '../support/dimtable.ts';
import { tempFolder } from '../support/folders.ts';
import { startPostgres } from '../support/postgres.ts';
import { startProxy } from '../support/proxy.ts';
import { secretManifest, startServe, tableManifest } from '../support/serve.ts';
import { until } from '../support/wait.ts';

const server = await startPostgres();
const proxy = await startProxy(server.port);
const ALL = { policy: 'ALL', ttl: '1h' };
const WINDOW = { timeZone: 'UTC', blacklist: ['2020-01-01 00:00 -> 2099-01-01 00:00'] };
const behindProxy = { endpoint: `127.0.0.1:${proxy.port}` };
const CASES = {
  plain: { cache: ALL, postgres: { where: "name <> 'withdrawn'" } },
  kept: { cache: ALL },
  held: { cache: { ...ALL, onMiss: 'Source' }, reload: WINDOW },
  followed: { cache: ALL, reload: { follow: { column: 'stamp' } } },
  shared: { cache: { ...ALL, partitioned: true } },
  lru: { cache: { policy: 'LRU', ttl: '1h', emptyTTL: '10m' } },
  stale: { cache: { policy: 'LRU', ttl: '1ms', staleIfError: '1h' }, postgres: behindProxy },
  none: { cache: { policy: 'None' }, key: ['code', 'n'] },
};

const manifests = {};
for (const [name, { postgres = {}, ...spec }] of Object.entries<object & { postgres?: object }>(CASES)) {
  await server.query(`CREATE TABLE ${name} (code text, name text, n bigint, stamp timestamptz DEFAULT now() - interval '1 day');
    INSERT INTO ${name} VALUES ('McKay', 'Kettle', 9007199254740993), ('007', 'Teapot', 7), ('old', 'withdrawn', 0), ('a', 'Cup', 1)`);
  manifests[name] = tableManifest(name, {
    source: { postgres: { ...server.source(name), ...postgres }, secretRef: { name: 'db' }, maxRetries: 0 },
    columns: Object.entries({ code: 'STRING', name: 'STRING', n: 'BIGINT' }).map(([name, type]) => ({ name, type })),
    key: ['code'],
    ...spec,
  });
}
const secret = secretManifest('db', { username: server.username, password: server.password });
const serve = await startServe([secret, ...Object.values(manifests)], { args: ['--data-dir', tempFolder('data')] });
after(() => Promise.all([serve.stop(), proxy.close(), server.stop()]));

const port = { name: 'serve', url: serve.url };
const polled = async (table) => (await pollSidecar(port, [table]))[0];
const statusOf = async (table) => (await polled(table)).table.status;
const dimtable = (...args) => runDimtable([...args, '--url', serve.url]);

async function succeeds(...args) {
  const { code, stdout, stderr } = await dimtable(...args);
  assert.equal(code, 0, stderr);
  return stdout;
}

/** Each cause must be like its pattern, as `Reason: message`. */
async function assertCauses(table, key, ...patterns) {
  const explanation = await explain(await polled(table), key, 60_000);
  const said = explanation.causes.map(({ reason, message }) => `${reason}: ${message}`);
  assert.equal(said.length, patterns.length, said.join('\n'));
  for (const [i, pattern] of patterns.entries()) assert.match(said[i], pattern);
  return explanation;
}

function annotate(table, annotations) {
  manifests[table].metadata.annotations = { ...manifests[table].metadata.annotations, ...annotations };
  serve.write([secret, ...Object.values(manifests)]);
}

async function reload(table, request) {
  annotate(table, { [RELOAD_REQUESTED_AT]: request });
  await until('the reload', async () => (await statusOf(table)).lastHandledReloadAt === request);
}

describe('get --explain', () => {
  test('tells a filter, the letter case and other spellings from a key that the source lacks', async () => {
    await assertCauses(
      'plain',
      'McKay',
      /^None: Every pod gives what the source has now. These rows have been in service since/,
    );
    await assertCauses('plain', 'mckay', /^LetterCase: The table has "McKay"/);
    await assertCauses('plain', '7', /^KeySpelling: The table has "007"/);
    await assertCauses('plain', "a'; --", /^NotInSource/);
    const filtered = await assertCauses('plain', 'old', /^Filter: .*where leaves it out: name <> 'withdrawn'/);
    assert.deepEqual(filtered.source.answer.found, { count: 0, rows: [] });
  });

  test('a row that came after the scan waits for the next reload, and a bad value is named', async () => {
    await server.query(`INSERT INTO plain VALUES ('new', 'Jug', 1)`);
    await assertCauses(
      'plain',
      'new',
      /^NotReloaded: The source has changed since the scan of .* The next reload is at .* \(in (59m|1h)/,
    );
    await server.query(`ALTER TABLE plain ALTER n TYPE text; UPDATE plain SET n = 'many' WHERE code = 'new'`);
    await assertCauses('plain', 'new', /^BadValue: .*"n"/, /^NotReloaded/);
    await reload('plain', '1');
    await assertCauses('plain', 'new', /^BadValue/, /^ReloadFailed: The last reload failed/);
  });

  test('a window holds the row, and after an edit the rows are of an older spec', async () => {
    await server.query(`INSERT INTO held VALUES ('new', 'Jug', 1)`);
    await assertCauses('held', 'new', /^Held: .*cache.onMiss is off/);
    manifests.held.spec.source.postgres.where = 'n > 0';
    annotate('held', {});
    await until('the hold', async () => (await statusOf('held')).heldUntil);
    await assertCauses('held', 'new', /^OlderSpec/, /^Held: A roll waits for a window that ends at 2099/);
  });

  test('following by a column misses a write with no new stamp, and a delete', async () => {
    await server.query(`UPDATE followed SET name = 'Mug' WHERE code = 'a'; DELETE FROM followed WHERE code = 'old'`);
    await assertCauses('followed', 'a', /^Lag: .*did not set "stamp"/);
    await assertCauses('followed', 'old', /^NotInSource/, /^NotFollowed: reload.follow.column shows no deleted row/);
  });

  test('names a kept miss and a stale entry of an LRU, and asking fills no entry and counts no lookup', async () => {
    await serve.lookup('lru', ['new', 'a']);
    await server.query(`INSERT INTO lru VALUES ('new', 'Jug', 1); UPDATE lru SET name = 'Mug' WHERE code = 'a'`);
    const counted = async () => (await serve.metrics()).split('\n').filter((line) => line.includes('table="lru"'));
    const before = await counted();
    const { pods } = await assertCauses('lru', 'new', /^KeptMiss: .*cache.emptyTTL \(10m\)/);
    assert.ok(pods[0].answer.entry.ageSeconds >= 0 && pods[0].answer.entry.ageSeconds < 600);
    await assertCauses('lru', 'a', /^StaleEntry: .*cache.ttl \(1h\)/);
    await assertCauses('lru', 'McKay', /^None/);
    await assertCauses('lru', 'A ', /^KeySpelling: The table has "a"/);
    assert.deepEqual(await counted(), before);
  });

  test('with the source down, tells a stale answer from a lookup that fails', async () => {
    await serve.lookup('stale', ['a']);
    await proxy.close();
    await assert.rejects(serve.lookup('stale', ['007']));
    await assertCauses('stale', 'a', /^SourceUnread: .*ECONNREFUSED/, /^StaleIfError/);
    await assertCauses('stale', '007', /^SourceUnread/, /^LookupFails: A lookup gets an error, and not a miss/);
  });

  test('takes a composite key, and refuses one that is partial or no value of its type', async () => {
    await assertCauses('none', 'a:01', /^None/);
    await assertCauses('none', 'A:1', /^LetterCase: The table has "a:1"/);
    await assertCauses('none', 'a:1e30', /^KeyOutOfRange/);
    await assert.rejects(assertCauses('none', 'a'), /write it as code:n/);
    await assert.rejects(assertCauses('none', 'a:x'), /"x" is no BIGINT/);
  });

  test('a partitioned table is stale only in its own shares, and its status has figures that agree', async () => {
    await serve.claim('shared', 1, 2);
    await server.query(`UPDATE shared SET name = 'Mug'`);
    await assertCauses('shared', 'a', /^NotReloaded/);
    await assertCauses('shared', '007', /^None/);
    const { rows } = await serve.describe('shared');
    const said = await succeeds('status', 'shared');
    const [, bytes] = /partitioned, 4 rows in all shares, and at most (\d+ bytes) in one pod/.exec(said);
    assert.match(said, new RegExp(`ROWS +SIZE +SHARES.*\\n +local +current +- +\\S+ +${rows} +${bytes} +1 of 2`));
  });

  test('the status port gives no row, and asks no source', async () => {
    for (const place of ['memory', 'source']) {
      assert.equal((await fetch(`${serve.statusUrl}/v1/tables/plain/inspect/${place}?key=a`)).status, 404);
    }
    const { stderr } = await runDimtable(['get', 'plain', 'a', '--explain', '--url', serve.statusUrl]);
    assert.match(stderr, /is a status port, which gives no rows/);
  });
});

describe('a kept snapshot', () => {
  let first: string;

  test('is read with no rollback, and status and the Event say when and how it was replaced', async () => {
    await reload('kept', 'same rows');
    const { accepted, servedFrom, asOf } = await statusOf('kept');
    assert.ok(Date.parse(servedFrom) < Date.parse(asOf));
    first = accepted.snapshot;
    await server.query(`INSERT INTO kept VALUES ('new', 'Jug', 1); UPDATE kept SET name = 'Pot' WHERE code = 'McKay'`);
    await reload('kept', 'other rows');
    const now = await statusOf('kept');
    assert.partialDeepStrictEqual(now.snapshots, [{ id: first, servedFrom, servedUntil: now.servedFrom }]);
    await serve.child.waitForOutput(new RegExp(`version ${now.accepted.snapshot} has 5 rows, 1 more than before`));

    assert.equal(
      await succeeds('get', 'kept', 'McKay', 'new', '--snapshot', ` ${first.toUpperCase()}`),
      'code    name     n\nMcKay   Kettle   9007199254740993\nno row has the key "new"\n',
    );
    assert.equal((await serve.lookup('kept', ['McKay']))[0][0].name, 'Pot');
    const { stdout } = await runDimtable(['status', 'kept', '--url', serve.statusUrl]);
    const times = `in service from ${servedFrom.slice(0, 19)}Z until ${now.servedFrom.slice(0, 19)}Z`;
    assert.match(
      stdout,
      new RegExp(`In service +${now.accepted.snapshot}, since .*\\n +History +${first}, 4 rows .*${times}`),
    );
    assert.match(
      (await dimtable('get', 'kept', 'a', '--snapshot', '1-a')).stderr,
      new RegExp(`no pod keeps the snapshot "1-a".*${first}`),
    );
  });

  test('is part of an explanation, in words and in JSON with every digit', async () => {
    const said = await succeeds('get', 'kept', 'new', '--explain');
    assert.match(said, /The source now, read by local: 1 row\n/);
    assert.match(said, /local +current +\d+-\w+ +\S+ +1 row, as in the source\n/);
    assert.match(said, /In the source, local:\n +code +name +n\n +new +Jug +1\n/);
    assert.match(said, new RegExp(`EarlierVersion: The key had no row in ${first}, in service from`));
    const json = await succeeds('get', 'kept', 'McKay', '--explain', '-o', 'json');
    assert.match(json, /{"code":"McKay","name":"Kettle","n":9007199254740993}/);
    assert.partialDeepStrictEqual(JSON.parse(json).keys, [
      {
        source: { rows: [{ name: 'Pot' }] },
        pods: [{ name: 'local', count: 1 }],
        snapshots: [{ id: first }],
        causes: [{ reason: 'EarlierVersion' }],
      },
    ]);
  });

  test('a refused reload and a pin are named', async () => {
    await server.query('DELETE FROM kept');
    await reload('kept', 'empty');
    await assertCauses(
      'kept',
      'a',
      /^NotInSource/,
      /^ReloadRefused: .*it is empty/,
      /^EarlierVersion: The key had a row/,
    );
    await server.query(`INSERT INTO kept VALUES ('new', 'Jug', 1)`);
    annotate('kept', { [PIN]: first });
    await until('the rollback', async () => (await statusOf('kept')).accepted.snapshot === first);
    await assertCauses('kept', 'new', new RegExp(`^Pinned: The table is pinned to "${first}"`));
  });
});
