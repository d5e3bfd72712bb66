// What H2 cannot show, since its adapter replaces the driver's network layer: logins, sessions, outages and breaks.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { before, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { collectGarbage } from '../../../../src/cache/large-keys.ts';
import { runDimtable } from '../../../support/dimtable.ts';
import { tempFolder } from '../../../support/folders.ts';
import { freePort } from '../../../support/ports.ts';
import { startProxy } from '../../../support/proxy.ts';
import { secretManifest, tableManifest } from '../../../support/serve.ts';
import { certificates } from '../../../support/tls.ts';
import { eventually, until } from '../../../support/wait.ts';
import { clientOf, scanned, tableOf } from '../../tables.ts';
import { open } from '../open.ts';
import type { Oracle } from '../server.ts';
import { ACCOUNTS, startTap } from './stand-in.ts';

/** A marker packet, of 11 bytes, that interrupts the call under way. */
const BREAK = /0000000b0c......010003$/;
const FOUND = [[['1']]];

export function connectionTests(oracle: Oracle): void {
  const { standIn } = oracle;
  before(async () => {
    await oracle.create('TABLE', 'one', '(id NUMBER)');
    await oracle.run('INSERT INTO one VALUES (1)', 'GRANT SELECT ON one TO PUBLIC');
  });

  /** The table `one` at this address, with other fields of the Secret and of the source. */
  function at(t, address: number | string, { secret: changes = {}, where = undefined, ...source } = {}) {
    const secret = { username: oracle.username, password: oracle.password, ...changes };
    const url = typeof address === 'number' ? standIn.urlAt(address) : `jdbc:oracle:thin:@${address}`;
    const table = tableOf({ oracle: { url, table: 'shop.one', where }, ...source }, { id: 'INT' }, { secret });
    const client = clientOf(t, table, { secret });
    return { client, lookup: () => client.fetch([['1']]), scan: (signal?) => scanned(table, client, signal) };
  }

  loginTests(standIn, at);
  sessionTests(oracle, at);
  outageTests(standIn, at);
}

function loginTests(standIn, at): void {
  test('each form of URL logs in, and an address that is down gives way to the next', async (t) => {
    const [port, down] = [standIn.port, await freePort()];
    const address = (each: number) => `(ADDRESS=(PROTOCOL=TCP)(HOST=127.0.0.1)(PORT=${each}))`;
    for (const url of [
      `127.0.0.1:${port}:ORCL`,
      `//127.0.0.1:${down},127.0.0.1:${port}/shop?retry_count=3`,
      `(DESCRIPTION=${address(down)}${address(port)}(CONNECT_DATA=(SERVICE_NAME=shop)))`,
    ]) {
      assert.deepEqual(await at(t, url, { maxRetries: 0 }).lookup(), FOUND, url);
    }
  });

  test("over TLS, a login succeeds with the Secret's CA", async (t) => {
    const { ca, cert, key } = await certificates();
    const { port } = await startTap(t, standIn.port, { cert, key });
    assert.deepEqual(await at(t, `tcps://127.0.0.1:${port}/shop`, { secret: { 'ca.crt': ca } }).lookup(), FOUND);
  });

  test('a password may hold blanks, quotes and any letters, and does not cross the wire as text', async (t) => {
    const tap = await startTap(t, standIn.port);
    assert.deepEqual(await at(t, tap.port, { secret: { username: 'odd', password: ACCOUNTS.odd } }).lookup(), FOUND);
    assert.deepEqual([tap.sent.includes('AUTH_PASSWORD'), tap.sent.includes(ACCOUNTS.odd.trim())], [true, false]);
  });

  test('`dimtable check` tries a wrong password once, names the Secret, and shows the password nowhere', async () => {
    const file = join(tempFolder('check'), 'tables.yaml');
    const source = { oracle: { url: standIn.urlAt(standIn.port), table: 'one' }, secretRef: { name: 'db' } };
    const table = tableManifest('one', { source, columns: [{ name: 'id', type: 'INT' }], key: ['id'] });
    const check = (password: string) => {
      const manifests = [table, secretManifest('db', { username: 'shop', password })];
      writeFileSync(file, manifests.map((each) => JSON.stringify(each)).join('\n---\n'));
      return runDimtable(['check', '-f', file]);
    };
    const before = await standIn.refusedLogins();
    const { code, stdout, stderr } = await check('wr0ng-s3cret');
    assert.equal(code, 1);
    assert.match(stdout + stderr, /ORA-01017.*source\.secretRef/);
    assert.doesNotMatch(stdout + stderr, /wr0ng/);
    await eventually(async () => assert.equal(await standIn.refusedLogins(), before + 1));
    const good = await check(ACCOUNTS.shop);
    assert.equal(good.code, 0, good.stdout + good.stderr);
  });

  test('an unknown user and a locked account are refused logins, and are not tried again', async (t) => {
    const tap = await startTap(t, standIn.port);
    const refused = (secret, message) =>
      assert.rejects(at(t, tap.port, { secret }).lookup(), { reason: 'LoginRefused', message });
    await refused({ username: 'nobody' }, /ORA-01017/);
    // As in Oracle's default profile, the tenth failure locks the account.
    for (let i = 0; i < 10; i++) await refused({ username: 'locked', password: 'wr0ng' }, /ORA-01017/);
    await refused({ username: 'locked', password: ACCOUNTS.locked }, /ORA-28000/);
    assert.equal(tap.sent.toString('latin1').match(/\(CONNECT_DATA=/g).length, 12);
  });
}

function sessionTests(oracle: Oracle, at): void {
  const { standIn } = oracle;
  const sessions = () => oracle.select("SELECT sid, serial# FROM v$session WHERE program = 'dimtable'", {});

  test('lookups share one session, named dimtable. If that is killed they get another, and close logs it off', async (t) => {
    await until("the other tests' sessions to end", async () => (await sessions()).length === 0);
    const { client, lookup } = at(t, standIn.port);
    assert.deepEqual(await lookup(), FOUND);
    const [first] = await sessions();
    assert.deepEqual([await lookup(), await sessions()], [FOUND, [first]]);
    await oracle.run(`ALTER SYSTEM KILL SESSION '${first}' IMMEDIATE`);
    assert.deepEqual(await lookup(), FOUND);
    await eventually(async () => assert.equal((await sessions()).length, 1));
    assert.notDeepEqual(await sessions(), [first]);
    await client.close();
    await eventually(async () => assert.deepEqual(await sessions(), []));
  });

  // With no source.timeZone it is at the server's offset. That cannot be shown here, where SYSTIMESTAMP is in the session's zone.
  test('the session is in source.timeZone', async (t) => {
    for (const [timeZone, zone] of [
      ['Asia/Kolkata', 'Asia/Kolkata'],
      ['GMT-3:30', '-03:30'],
    ]) {
      const query = 'SELECT SESSIONTIMEZONE AS zone FROM dual';
      assert.deepEqual(await open(t, oracle, { query }, { zone: 'STRING' }, { source: { timeZone } }).scan(), [[zone]]);
    }
  });

  test('a scan reads LOBs whole, over several round trips', async (t) => {
    await oracle.create('TABLE', 'scanned', '(id NUMBER, body CLOB, picture BLOB)');
    await oracle.run(
      ...[1, 2, 3].map((id) => `INSERT INTO scanned VALUES (${id}, '茶${id}', HEXTORAW('00FF10'))`),
      ...Array(16).fill('UPDATE scanned SET body = body || body'),
      'INSERT INTO scanned (id) VALUES (4)',
    );
    const types = { id: 'INT', body: 'STRING', picture: 'BYTES' };
    const spec = { cache: { policy: 'ALL', scanBatchSize: 2 } };
    assert.deepEqual((await open(t, oracle, { table: 'scanned' }, types, { spec }).scan()).sort(), [
      ...['1', '2', '3'].map((id) => [id, `茶${id}`.repeat(2 ** 16), 'AP8Q']),
      ['4', null, null],
    ]);
  });
}

/** The errors that finalizers throw in a full collection. Each would end a sidecar. */
async function uncaughtInCollection(): Promise<Error[]> {
  const errors: Error[] = [];
  const note = (error: Error) => errors.push(error);
  process.on('uncaughtExceptionMonitor', note);
  collectGarbage();
  // Finalizers run as tasks of their own, and nothing tells when the last has ended.
  await sleep(200);
  process.off('uncaughtExceptionMonitor', note);
  return errors;
}

function outageTests(standIn, at): void {
  test('while the server is down a lookup fails, and once it is back the same client answers', async (t) => {
    const port = await freePort();
    let server = await standIn.listen(port);
    t.after(() => server.stop());
    const { lookup } = at(t, port, { maxRetries: 1 });
    assert.deepEqual(await lookup(), FOUND);
    await server.stop();
    await assert.rejects(lookup(), { reason: 'SourceUnavailable', message: /NJS-503/ });
    server = await standIn.listen(port);
    assert.deepEqual(await until('an answer', lookup), FOUND);
  });

  for (const fault of ['hang', 'cut'] as const) {
    test(`a ${fault} at any step of a login fails the lookup, and leaves no connection open`, async (t) => {
      // The server's bytes before the fault: none; a part of its first packet; and places in each later step.
      const steps = [0, 10, 100, 300, 1000, 2500].map(async (bytes) => {
        const proxy = await startProxy(standIn.port);
        t.after(() => proxy.close());
        proxy[fault](bytes);
        const { lookup } = at(t, proxy.port, { timeout: '5s', maxRetries: 0 });
        await assert.rejects(lookup(), { reason: 'SourceUnavailable' }, `after ${bytes} bytes`);
        await until(`the connection to close after ${bytes} bytes`, () => proxy.open === 0, { timeout: 30_000 });
        proxy.heal();
        assert.deepEqual(await until('an answer', lookup), FOUND);
      });
      await Promise.all(steps);
    });
  }

  for (const scheme of ['tcp', 'tcps']) {
    test(`over ${scheme}, a login that was given up throws nothing when it is collected`, async (t) => {
      const { ca, ...tls } = await certificates();
      const secret = scheme === 'tcps' ? { 'ca.crt': ca } : {};
      const steps = [0, 100, 1000, 2500].map(async (bytes) => {
        const proxy = await startProxy(standIn.port);
        t.after(() => proxy.close());
        proxy.hang(bytes);
        const { port } = await startTap(t, proxy.port, scheme === 'tcps' && tls);
        const { lookup } = at(t, `${scheme}://127.0.0.1:${port}/shop`, { secret, timeout: '3s', maxRetries: 0 });
        await assert.rejects(lookup(), { reason: 'SourceUnavailable' });
        await until('the connection to close', () => proxy.open === 0);
      });
      await Promise.all(steps);
      assert.deepEqual(await uncaughtInCollection(), []);
    });

    test(`over ${scheme}, a scan that is given up and a lookup that is late each send a break, and hang up`, async (t) => {
      const { ca, ...tls } = await certificates();
      const tap = await startTap(t, standIn.port, scheme === 'tcps' && tls);
      // The query waits in PostgreSQL, for a lock that this connection holds.
      const holder = await standIn.pg.connect();
      t.after(() => holder.end());
      await holder.query(`SELECT pg_advisory_lock(1);
        CREATE OR REPLACE FUNCTION sys.held(numeric) RETURNS numeric
        BEGIN ATOMIC SELECT pg_advisory_xact_lock_shared(1); SELECT $1; END`);
      const waiting = async () => (await holder.query('SELECT FROM pg_locks WHERE NOT granted')).rowCount;
      const breaks = async (cause: RegExp, source: object, call) => {
        const secret = scheme === 'tcps' ? { 'ca.crt': ca } : {};
        const table = at(t, `${scheme}://127.0.0.1:${tap.port}/shop`, { secret, where: 'held(id) = 1', ...source });
        const before = await waiting();
        const stop = new AbortController();
        const ended = assert.rejects(call(table, stop.signal), cause);
        await until('the query to wait', async () => (await waiting()) > before);
        stop.abort(new Error('a window'));
        await ended;
        await until('the connection to close', () => tap.open.size === 0);
        assert.match(tap.sent.toString('hex'), BREAK);
        return table;
      };
      await breaks(/a window/, {}, ({ scan }, signal) => scan(signal));
      const { lookup } = await breaks(/timeout/, { timeout: '5s', maxRetries: 0 }, ({ lookup }) => lookup());
      await holder.query('SELECT pg_advisory_unlock(1)');
      assert.deepEqual(await until('an answer', lookup), FOUND);
    });
  }
}
