// The whole real driver, for what needs no Oracle server.
import assert from 'node:assert/strict';
import { createPrivateKey } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { createServer as createTlsServer } from 'node:tls';
import ThinConnection from 'oracledb/lib/thin/connection.js';
import { openClient } from '../../../src/sources/client.ts';
import { Logins } from '../../../src/sources/credentials/logins.ts';
import { OracleConnection } from '../../../src/sources/oracle/driver.ts';
import { oracleProblem } from '../../../src/sources/oracle/errors.ts';
import { parseTable } from '../../../src/table/table.ts';
import { freePort } from '../../support/ports.ts';
import { secretManifest, startServe, tableManifest } from '../../support/serve.ts';
import { certificates } from '../../support/tls.ts';
import { until } from '../../support/wait.ts';

const SECRET = { username: 'hr', password: 'open-sesame' };

function specFor(url: string, source: object = {}) {
  return {
    source: { oracle: { url: `jdbc:oracle:thin:@${url}`, table: 't' }, secretRef: { name: 'db' }, ...source },
    columns: [{ name: 'id', type: 'INT' }],
    key: ['id'],
  };
}

async function check(url: string, source: object = {}, secret: object = SECRET) {
  const table = parseTable('people', specFor(url, { maxRetries: 0, timeout: '60s', ...source }));
  const client = openClient(table, new Logins(() => secret));
  return client.check().finally(() => client.close());
}

/** A listener that keeps what it hears. Unless it is silent, it hangs up once it has a whole descriptor. */
async function listen(t, { silent = false, tls = undefined } = {}) {
  const heard = { port: await freePort(), text: '', accepted: 0, open: new Set() };
  const serve = (socket) => {
    heard.accepted++;
    heard.open.add(socket);
    socket.on('error', () => {}).on('close', () => heard.open.delete(socket));
    socket.on('data', (bytes) => {
      heard.text += bytes.toString('latin1');
      if (!silent && bytes.includes('CONNECT_DATA')) socket.destroy();
    });
  };
  const server = tls ? createTlsServer(tls, serve) : createServer(serve);
  await once(server.listen(heard.port, '127.0.0.1'), 'listening');
  t.after(() => {
    server.close();
    for (const socket of heard.open) socket.destroy();
  });
  return heard;
}

for (const [url, wanted] of [
  ['127.0.0.1:PORT:ORCL', '(SID=ORCL)'],
  ['//127.0.0.1:PORT/shop.example.com', '(SERVICE_NAME=shop.example.com)'],
  ['127.0.0.1:PORT/x', '(SERVICE_NAME=x)'],
  ['//127.0.0.1:PORT/shop:pooled?connect_timeout=50', '(SERVICE_NAME=shop)(SERVER=pooled)'],
  ['(DESCRIPTION = (ADDRESS = (PROTOCOL=TCP)(HOST=127.0.0.1)(PORT=PORT))\n (CONNECT_DATA=(SID=XE)))', '(SID=XE)'],
]) {
  test(`the URL ${JSON.stringify(url)} asks the listener for ${wanted}`, async (t) => {
    const listener = await listen(t);
    await assert.rejects(check(url.replace(/PORT(?!=)/, listener.port)), { reason: 'SourceUnavailable' });
    assert.ok(listener.text.includes(wanted), listener.text);
  });
}

test('a refused connection names the host and the port, and not the password', async () => {
  const port = await freePort();
  await assert.rejects(check(`127.0.0.1:${port}:ORCL`), ({ reason, message }) => {
    assert.equal(reason, 'SourceUnavailable');
    assert.match(message, new RegExp(`^people: .*NJS-503.*127.0.0.1 port ${port}.*ECONNREFUSED`));
    assert.doesNotMatch(message, /open-sesame|CONNECTION_ID/);
    return true;
  });
});

test('a lost connection is tried again maxRetries times', async (t) => {
  const listener = await listen(t);
  await assert.rejects(check(`127.0.0.1:${listener.port}:ORCL`, { maxRetries: 2 }), { reason: 'SourceUnavailable' });
  assert.equal(listener.accepted, 3);
});

test('a silent listener fails the call at its deadline, and its socket is let go', async (t) => {
  const listener = await listen(t, { silent: true });
  await assert.rejects(check(`127.0.0.1:${listener.port}:ORCL`, { timeout: '1500ms' }), {
    reason: 'SourceUnavailable',
  });
  await until('the socket to close', () => listener.open.size === 0);
});

test("a call that is given up is sent a break, and then loses its socket through the driver's private forceDisconnect", async (t) => {
  const listener = await listen(t, { silent: true });
  // No login can succeed here, so the real one is left waiting on its socket, and marked as connected.
  const { connect } = ThinConnection.prototype;
  t.mock.method(ThinConnection.prototype, 'connect', async function (params) {
    connect.call(this, params).catch(() => {});
    await until('the driver to connect', () => listener.text.includes('CONNECT_DATA'));
    this.nscon.connected = true;
  });
  const connection = await OracleConnection.open(`127.0.0.1:${listener.port}/shop`, SECRET, 600_000, t.signal);
  assert.equal(listener.open.size, 1);
  const sendBreak = t.mock.method(ThinConnection.prototype, 'breakExecution', async () => listener.open.size);
  connection.abandon();
  assert.equal(await (await until('a break', () => sendBreak.mock.calls[0])).result, 1);
  await until('the socket to close', () => listener.open.size === 0);
});

test('a table with no Secret is told that it needs one', async () => {
  await assert.rejects(check(`127.0.0.1:${await freePort()}:ORCL`, { secretRef: undefined }), {
    reason: 'LoginRefused',
    message: /no credentials.*source\.secretRef/,
  });
});

test("over TLS, a server is trusted by the Secret's CA, and not without it", async (t) => {
  const { ca, cert, key } = await certificates();
  const listener = await listen(t, { tls: { cert, key } });
  const url = `tcps://127.0.0.1:${listener.port}/shop`;
  await assert.rejects(check(url), /NJS-506/);
  assert.equal(listener.text, '');
  await assert.rejects(check(url, {}, { ...SECRET, 'ca.crt': ca }), { reason: 'SourceUnavailable' });
  assert.match(listener.text, /\(SERVICE_NAME=shop\)/);
});

test("a wallet's key is opened with the Secret's walletPassword, and a wrong one is final", async (t) => {
  const { ca, cert, key } = await certificates();
  const listener = await listen(t, { tls: { cert, key } });
  const locked = createPrivateKey(key).export({
    type: 'pkcs8',
    format: 'pem',
    cipher: 'aes-128-cbc',
    passphrase: 'w4llet',
  });
  const open = (walletPassword) =>
    check(`tcps://127.0.0.1:${listener.port}/shop`, {}, { ...SECRET, 'ca.crt': locked + cert + ca, walletPassword });
  await assert.rejects(open('wr0ng'), { reason: 'SourceMismatch', message: /NJS-505/ });
  await assert.rejects(open('w4llet'), { reason: 'SourceUnavailable' });
  assert.match(listener.text, /\(SERVICE_NAME=shop\)/);
});

const addressOf = ({ port }) => `(ADDRESS=(PROTOCOL=TCP)(HOST=127.0.0.1)(PORT=${port}))`;

test('after a silent address the next is tried within the timeout, whatever CONNECT_TIMEOUT says', async (t) => {
  const [silent, second] = [await listen(t, { silent: true }), await listen(t)];
  const url = `(DESCRIPTION=(CONNECT_TIMEOUT=900)${addressOf(silent)}${addressOf(second)}(CONNECT_DATA=(SID=XE)))`;
  await assert.rejects(check(url, { timeout: '9s' }), /NJS-5(00|01|21)/);
  assert.deepEqual([silent.accepted, second.accepted], [1, 1]);
});

test('RETRY_COUNT starts no logins of its own', async (t) => {
  const listener = await listen(t);
  for (const url of [
    `(DESCRIPTION=(RETRY_COUNT=50)(RETRY_DELAY=1)${addressOf(listener)}(CONNECT_DATA=(SID=XE)))`,
    `//127.0.0.1:${listener.port}/shop?retry_count=50&retry_delay=1`,
    `//127.0.0.1:${listener.port}/shop?RETRY_COUNT=50`,
  ]) {
    listener.accepted = 0;
    await assert.rejects(check(url), { reason: 'SourceUnavailable' });
    assert.equal(listener.accepted, 1, url);
  }
});

test('a login that its caller has given up keeps the gate until it ends', async (t) => {
  const listener = await listen(t, { silent: true });
  const table = parseTable('people', specFor(`127.0.0.1:${listener.port}:ORCL`, { maxRetries: 0, timeout: '10m' }));
  const client = openClient(table, new Logins(() => SECRET));
  const first = new AbortController();
  const checking = client.check(first.signal);
  await until('a login', () => listener.accepted === 1);
  first.abort();
  await assert.rejects(checking);
  for (let i = 0; i < 5; i++) await assert.rejects(client.check(AbortSignal.timeout(50)));
  assert.equal(listener.accepted, 1);
  await client.close();
});

test("an error is final, or is one row's, only where its code is known to be", () => {
  for (const [reason, codes] of Object.entries({
    BadValue: ['ORA-01427', 'ORA-01489', 'ORA-29275', 'ORA-20001'],
    SourceMismatch: ['NJS-100', 'NJS-110', 'NJS-130', 'NJS-505', 'NJS-508', 'ORA-03047', 'ORA-03049'],
    LoginRefused: ['ORA-28040', 'ORA-28009'],
    SourceUnavailable: ['ORA-01555', 'ORA-00600', 'NJS-500'],
  })) {
    for (const code of codes)
      assert.equal(oracleProblem(Object.assign(new Error(code), { code })).reason, reason, code);
  }
});

test('an error is classed by every code in it, and quoted only if each of them is known to hold no value', () => {
  const parallel = 'ORA-12801: error signaled in parallel query server P001';
  const invalid = "ORA-01722: unable to convert string value containing 'p' to a number: V";
  const details = 'ORA-03302: (ORA-01722 details) invalid string value: private';
  for (const [reason, shown, ...lines] of [
    ['BadValue', /\(ORA-12801, ORA-01722\)$/, parallel, invalid, details],
    ['BadValue', /\(ORA-01722\)$/, invalid, `${details}\nORA-01017: private`],
    ['BadValue', /\(ORA-99999, ORA-03302\)$/, 'ORA-99999: a new error', details],
    ['SourceMismatch', /ORA-12801.*insufficient privileges/, parallel, 'ORA-01031: insufficient privileges'],
    ['SourceMismatch', /'WHERE' is not/, "ORA-03049: SQL keyword 'WHERE' is not syntactically valid following 'AND '"],
    ['SourceMismatch', /ORA-00904, ORA-06512\./, 'ORA-00904: "private": invalid identifier', 'ORA-06512: at line 3'],
    ['SourceMismatch', /from REMOTE$/, 'ORA-01017: logon denied', 'ORA-02063: preceding line from REMOTE'],
    ['SourceUnavailable', /snapshot too old/, parallel, 'ORA-01555: snapshot too old'],
    ['SourceUnavailable', /ORA-12801, ORA-99999\./, parallel, 'ORA-99999: cannot use private'],
    ['SourceUnavailable', /NJS-500, ORA-00600\./, 'NJS-500: connection was closed', 'ORA-00600: arguments: [private]'],
  ]) {
    const problem = oracleProblem(Object.assign(new Error(lines.join('\n')), { code: lines[0].split(':')[0] }));
    assert.equal(problem.reason, reason, lines.join());
    assert.match(problem.message, shown);
    assert.doesNotMatch(problem.message, /private|'p'/);
  }
});

test('the bundled driver reaches a listener, from the main thread and from a load', async (t) => {
  const listener = await listen(t);
  const table = (sid, policy) =>
    tableManifest(sid, { ...specFor(`127.0.0.1:${listener.port}:${sid}`, { maxRetries: 0 }), cache: { policy } });
  const serve = await startServe([table('direct', 'None'), table('loaded', 'ALL'), secretManifest('db', SECRET)], {
    ready: false,
  });
  t.after(() => serve.stop());
  await serve.child.until(
    'both tables to connect',
    () => /SID=direct/.test(listener.text) && /SID=loaded/.test(listener.text),
  );
});
