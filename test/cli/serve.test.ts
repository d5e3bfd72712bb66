import assert from 'node:assert/strict';
import { once } from 'node:events';
import { globSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { basename, join } from 'node:path';
import { after, describe, test } from 'node:test';
import { RELOAD_FORCE, RELOAD_REQUESTED_AT } from '../../src/table/schema.ts';
import { createProducts, rowsOf } from '../sidecar/products.ts';
import { runDimtable, startDimtable } from '../support/dimtable.ts';
import { folderWith } from '../support/folders.ts';
import { freePort } from '../support/ports.ts';
import { startPostgres } from '../support/postgres.ts';
import { output } from '../support/processes.ts';
import { listeningPorts, SidecarClient, secretManifest, startServe, tableManifest } from '../support/serve.ts';
import { eventually, until } from '../support/wait.ts';

const server = await startPostgres();
after(() => server.stop());

const FREE_PORTS = ['--http-port', '0', '--redis-port', '0', '--status-port', '0'];

async function serving(t, manifests, options = {}) {
  const serve = await startServe(manifests, options);
  t.after(() => serve.stop());
  const answer = async (version) => assert.deepEqual(await serve.lookup('a', [1]), rowsOf([1], version));
  const logged = (pattern) => serve.child.waitForOutput(pattern);
  return { serve, answer, logged, comesTo: (version) => eventually(() => answer(version)) };
}

describe('dimtable serve', { concurrency: 4 }, () => {
  test('keeps a table on Disk, and no other, in a temporary folder that goes when it ends', async (t) => {
    const products = await createProducts(server);
    const TMPDIR = folderWith({});
    const onDisk = products.spec({ cache: { policy: 'ALL', storage: 'Disk', maxDisk: '1Mi' } });
    const other = tableManifest('b', products.spec());
    const { serve, comesTo } = await serving(t, [tableManifest('a', products.spec()), other], { env: { TMPDIR } });
    assert.deepEqual(readdirSync(TMPDIR), []);

    await products.setVersion(2);
    serve.write([tableManifest('a', onDisk), other]);
    await comesTo(2);
    assert.deepEqual(
      globSync('*/*', { cwd: TMPDIR }).map((path) => basename(path)),
      ['a'],
    );
    await serve.child.stop('SIGHUP');
    assert.deepEqual(readdirSync(TMPDIR), []);

    const file = join(folderWith({ 'a.json': JSON.stringify(tableManifest('a', onDisk)) }), 'a.json');
    const { code, stderr } = await runDimtable(['serve', '-f', file, ...FREE_PORTS], { env: { TMPDIR: file } });
    assert.match(`${code} ${stderr}`, /^1 .*storage: Disk needs a folder, so set --data-dir: ENOTDIR/);
  });

  test('reloads when the ttl has passed', async (t) => {
    const products = await createProducts(server);
    const { answer, comesTo } = await serving(
      t,
      tableManifest('a', products.spec({ cache: { policy: 'ALL', ttl: '1s' } })),
    );
    await answer(1);
    await products.setVersion(2);
    await comesTo(2);
  });

  test('holds a requested reload inside a window, until it is forced or the window is gone', async (t) => {
    const products = await createProducts(server);
    const spec = products.spec({ reload: { timeZone: 'UTC', blacklist: ['2020-01-01 00:00 -> 2099-01-01 00:00'] } });
    const { serve, answer, logged, comesTo } = await serving(
      t,
      tableManifest('a', spec, { [RELOAD_REQUESTED_AT]: '0' }),
    );
    await products.setVersion(2);
    serve.write(tableManifest('a', spec, { [RELOAD_REQUESTED_AT]: '1' }));
    await logged(/waits for a window that ends at 2099/);
    await answer(1);
    serve.write(tableManifest('a', spec, { [RELOAD_REQUESTED_AT]: '1', [RELOAD_FORCE]: '1' }));
    await comesTo(2);
    await products.setVersion(3);
    serve.write(tableManifest('a', products.spec(), { [RELOAD_REQUESTED_AT]: '2' }));
    await comesTo(3);
    assert.equal(await products.scans(), 3);
  });

  test('keeps the last good table through bad edits, and takes the next good one, another key included', async (t) => {
    const products = await createProducts(server);
    const spec = products.spec();
    const { serve, answer, logged } = await serving(t, tableManifest('a', spec));
    const edits = [
      [() => serve.write('spec: [unclosed'), /ignored an edit: .*tables.yaml:\d/],
      [() => serve.write(tableManifest('a', { ...spec, kye: [] })), /ignored an edit: .*spec.kye: unknown field/],
      [() => serve.write(''), /ignored an edit: these files hold no DimensionTable/],
      [() => rmSync(serve.file), /ignored an edit: .*no such file/],
      [() => serve.write(tableManifest('a', { ...spec, source: { postgres: server.source('absent') } })), /RollFailed/],
    ];
    for (const [edit, message] of edits) {
      edit();
      await logged(message);
      await answer(1);
    }
    serve.write(tableManifest('a', { ...spec, key: ['name'] }));
    await eventually(async () => assert.deepEqual(await serve.lookup('a', ['product 7']), rowsOf([7], 1)));
  });

  test('follows a Secret, and never logs it', async (t) => {
    const products = await createProducts(server);
    const table = tableManifest('a', products.spec({ source: { secretRef: { name: 'db' } } }));
    const { serve, comesTo } = await serving(t, table, { ready: false });
    await eventually(() => assert.rejects(serve.lookup('a', [1]), /503.*the Secret \\"db\\" is missing/));
    serve.write([table, secretManifest('db', { username: server.username, password: 'wr0ng-one' })]);
    await eventually(() => assert.rejects(serve.lookup('a', [1]), /503.*password authentication failed/));
    serve.write([table, secretManifest('db', { username: server.username, password: server.password })]);
    await comesTo(1);
    assert.doesNotMatch(serve.child.output + JSON.stringify(await serve.status()), /wr0ng-one|s3cret/);
  });

  test("adds and removes a folder's tables, with their Redis ports", async (t) => {
    const products = await createProducts(server);
    const spec = products.spec({ cache: { policy: 'None' } });
    const folder = folderWith({ 'a.json': JSON.stringify(tableManifest('a', spec)) });
    const child = startDimtable(['serve', '-f', folder, ...FREE_PORTS]);
    t.after(() => child.stop());
    const client = new SidecarClient(await listeningPorts(child));
    const redisPort = await freePort();
    const isOpen = async () => {
      const socket = connect(redisPort, '127.0.0.1');
      return Boolean(
        await once(socket, 'connect')
          .catch(() => false)
          .finally(() => socket.destroy()),
      );
    };
    writeFileSync(join(folder, 'b.json'), JSON.stringify(tableManifest('b', { ...spec, redisPort })));
    await until('its port', isOpen);
    assert.deepEqual(await client.lookup('b', [1]), rowsOf([1], 1));
    rmSync(join(folder, 'b.json'));
    await until('its port to close', async () => !(await isOpen()));
    await assert.rejects(client.lookup('b', [1]), /404/);
    assert.deepEqual(await client.lookup('a', [1]), rowsOf([1], 1));
  });

  test('reads standard input, logs JSON, counts and logs a cut, and exits 0 on Ctrl-C', async (t) => {
    const spec = (await createProducts(server)).spec({ key: ['version'], maxJoinRows: 10, onTooManyRows: 'Cut' });
    const child = startDimtable(['serve', '-f', '-', ...FREE_PORTS], {
      input: JSON.stringify(tableManifest('a', spec)),
    });
    t.after(() => child.stop());
    const client = new SidecarClient(await listeningPorts(child));
    const [line] = await child.waitForOutput(/^.*were cut.*$/m);
    assert.partialDeepStrictEqual(JSON.parse(line), { level: 'warn', table: 'a', cutRows: 90 });
    assert.equal(await client.metric('dimtable_cut_rows_total{table="a"}'), 90);
    assert.partialDeepStrictEqual(await child.stop('SIGINT'), { code: 0, stderr: '' });
  });

  test('loads a table with a key past maxJoinRows, warns of it, and fails that key over both protocols', async (t) => {
    const spec = (await createProducts(server)).spec({ key: ['version'], maxJoinRows: 10 });
    const client = await startServe([tableManifest('a', spec)]);
    t.after(() => client.stop());
    for (const start of ['a', 'Roll \\d+']) {
      const warning = new RegExp(`^.*"${start}: lookups fail for 1 key, which has more rows.*$`, 'm');
      const [line] = await client.child.waitForOutput(warning);
      assert.partialDeepStrictEqual(JSON.parse(line), { level: 'warn', reason: 'TooManyRows' });
    }
    await assert.rejects(client.lookup('a', [1]), /409/);
    const reply = await output('redis-cli', ['-p', String(client.ports.redis), 'LLEN', 'a:1']);
    assert.match(reply, /^ERR TooManyRows: a: the key has more rows than maxJoinRows \(10\)/);
    assert.equal(await client.metric('dimtable_cut_rows_total{table="a"}'), 0);
  });

  test('refuses at the start what it cannot serve, and says where', async () => {
    const spec = (await createProducts(server)).spec();
    const inNamespace = (manifest, namespace) => ({ ...manifest, metadata: { ...manifest.metadata, namespace } });
    const table = tableManifest('a', spec);
    const cases = [
      [[tableManifest('a', { ...spec, key: ['di'] })], /-:1:\d+: spec.key\[0\]: "di" is not a column/],
      [[inNamespace(table, 'x'), inNamespace(table, 'y')], /the table a is already defined/],
      [['a', 'b'].map((name) => tableManifest(name, { ...spec, redisPort: 6379 })), /the table a has that port/],
      [[table, ...['x', 'y'].map((ns) => inNamespace(secretManifest('db', { password: ns }), ns))], /two namespaces/],
    ];
    for (const [manifests, message] of cases) {
      const input = manifests.map((manifest) => JSON.stringify(manifest)).join('\n---\n');
      const { code, stderr } = await runDimtable(['serve', '-f', '-', ...FREE_PORTS], { input });
      assert.equal(code, 1);
      assert.match(stderr, message);
    }
    assert.equal((await runDimtable(['serve', '-f', '-', '--http-port', '70000'])).code, 2);
  });
});
