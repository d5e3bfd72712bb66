import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { Problem } from '../../../src/base/problem.ts';
import { cacheSpec, POLICIES } from '../../cache/tables.ts';
import { addSamples, INK, PEN, PREFIXES, startServers } from '../lookup-fixture.ts';

const fixture = await startServers();
addSamples(fixture);
after(() => fixture.servers.close());

async function call(path, body, method = body === undefined ? 'GET' : 'POST') {
  const response = await fetch(`${fixture.url}${path}`, { method, body });
  return [response.status, await response.text()];
}

async function assertProblem(answer, status, reason, detail) {
  const [code, text] = await answer;
  const problem = JSON.parse(text);
  assert.deepEqual([code, problem.status, problem.reason], [status, status, reason]);
  assert.match(problem.detail, detail);
}

for (const policy of PREFIXES) {
  const products = `/${policy}-products`;
  const rates = `/${policy}-rates`;

  test(`${policy}: /rows gives an array and /row an object, or no body for a miss`, async () => {
    assert.deepEqual(await call(`${products}/rows?id=42`), [200, `[${PEN}]`]);
    assert.deepEqual(await call(`${products}/row?id=042`), [200, PEN]);
    assert.deepEqual(await call(`${products}/rows?id=7`), [200, '[]']);
    assert.deepEqual(await call(`${products}/row?id=7`), [200, '']);
    assert.deepEqual(await call(`${products}/row`), [200, '']);
  });

  test(`${policy}: a batch is answered in order, with every digit of a BIGINT`, async () => {
    const keys = '[9007199254740993,9007199254740992,42,"42","042",4.2e1,[42],null,-0,42.5,1e30,"\\u0034\\u0032"]';
    const expected = `{"results":[[${INK}],[],[${PEN}],[${PEN}],[${PEN}],[${PEN}],[${PEN}],[],[],[],[],[${PEN}]]}`;
    assert.deepEqual(await call(`${products}/lookup`, `{"keys":${keys}}`), [200, expected]);
    assert.deepEqual(await call(`${products}/lookup`, `\ufeff{\r\n "keys" : ${keys.replaceAll(',', ' ,\t')} }\n`), [
      200,
      expected,
    ]);
    assert.deepEqual(await call(`${products}/lookup`, '{"keys":[]}'), [200, '{"results":[]}']);
  });

  test(`${policy}: a composite key may have several rows, and a null or absent part is a miss`, async () => {
    const keys = [['a:b', 1.5], ['null', '2'], ['null', '2.00'], [null, 2], ['null'], [], null, ['é +\\', 2]];
    const [, body] = await call(`${rates}/lookup`, JSON.stringify({ keys }));
    const tags = JSON.parse(body).results.map((rows) => rows.map(({ tag }) => tag).join(''));
    assert.deepEqual(tags, ['xy', 'z', 'z', '', '', '', '', 'w']);
    assert.match((await call(`${rates}/row?weight=2&zone=%C3%A9+%2B%5C`))[1], /"tag":"w"/);
    assert.deepEqual(await call(`${rates}/rows?zone=a:b`), [200, '[]']);
    await assertProblem(call(`${rates}/row?zone=a:b&weight=1.5`), 409, 'SeveralRows', /has 2 rows: use \/rows/);
  });

  test(`${policy}: a key that is no value of its type is a 400 that names the column`, async () => {
    await assertProblem(call(`${products}/rows?id=abc`), 400, 'BadKey', /"abc" is no BIGINT for the key column "id"/);
    await assertProblem(call(`${products}/rows?id=`), 400, 'BadKey', /"id"/);
    for (const key of ['true', '"0-42"', '"42 "', '""', '{}', '[[42]]', '[42,1]']) {
      await assertProblem(call(`${products}/lookup`, `{"keys":[42,${key}]}`), 400, 'BadKey', /"id"/);
    }
    await assertProblem(call(`${rates}/lookup`, '{"keys":["a:2"]}'), 400, 'BadKey', /keys\[0\].*an array of "zone"/);
    await assertProblem(call(`${rates}/lookup`, '{"keys":[["\\ud800",2]]}'), 400, 'BadKey', /not Unicode/);
    const latin1 = Buffer.from('{"keys":[["\xe9",2]]}', 'latin1');
    await assertProblem(call(`${rates}/lookup`, latin1), 400, 'BadKey', /not UTF-8/);
  });
}

test('a table is described, alone and in the list', async () => {
  const description = {
    name: 'all-rates',
    columns: [
      { name: 'zone', type: 'STRING' },
      { name: 'weight', type: 'DECIMAL(5,2)' },
      { name: 'tag', type: 'STRING' },
    ],
    key: ['zone', 'weight'],
    policy: 'ALL',
    partitioned: false,
    onMiss: 'Absent',
    state: 'ready',
    rows: 4,
    ageSeconds: 5,
  };
  assert.deepEqual(await call('/all-rates'), [200, JSON.stringify(description)]);
  const { tables } = JSON.parse((await call('/'))[1]);
  assert.deepEqual(
    tables.find(({ name }) => name === 'all-rates'),
    description,
  );
});

test('an unknown table, route, method or parameter is refused with what there is', async () => {
  await assertProblem(call('/nothing/rows?id=1'), 404, 'NoSuchTable', /"nothing".*all-products/);
  await assertProblem(call('/all-products/columns'), 404, 'BadRequest', /no route/);
  await assertProblem(call('/all-products/lookup'), 405, 'BadRequest', /takes POST/);
  await assertProblem(call('/all-products/rows?id=42&name=pen'), 400, 'BadRequest', /"name" is unknown.*"id"/);
  await assertProblem(call('/all-products/rows?id=1&id=2'), 400, 'BadRequest', /twice/);
  await assertProblem(call('/all-products/rows?id=%ff'), 400, 'BadRequest', /percent-encoded/);
  const response = await fetch(`${fixture.url}/nothing`);
  assert.equal(response.headers.get('content-type'), 'application/problem+json');
});

test('a body that is not {"keys":[…]} is a 400 that says where', async () => {
  const bodies = ['', '[1]', '{}', '{"key":[1]}', '{"keys":1}', '{"keys":[1,]}', '{"keys":[01]}', '{"keys":[1]} x'];
  for (const body of [...bodies, '{"keys":["a', '{"keys":["\\x"]}', '{"keys":[1],"more":2}', '{"keys":[nul]}']) {
    await assertProblem(call('/all-products/lookup', body), 400, 'BadRequest', /must be JSON like/);
  }
  await assertProblem(call('/all-products/lookup', '{"keys":[1 2]}'), 400, 'BadRequest', /"]" is expected at byte 11/);
});

test('a failure is never a miss: 503 while a table is not loaded or its source is down, 502 for a bad value', async () => {
  const { loader } = fixture.add('flaky', { id: 'INT' }, []);
  loader.rows.set('1', new Problem('BadValue', 'flaky: a value of column "id" does not fit'));
  await assertProblem(call('/flaky/row?id=1'), 502, 'BadValue', /column "id"/);
  loader.gate = () => Promise.reject(new Problem('LoginRefused', 'flaky: no'));
  await assertProblem(call('/flaky/lookup', '{"keys":[2]}'), 503, 'LoginRefused', /flaky: no/);
  fixture.tables.get('flaky').cache = new Problem('NotLoaded', 'flaky: not yet');
  await assertProblem(call('/flaky/rows?id=2'), 503, 'NotLoaded', /not yet/);
  assert.equal(JSON.parse((await call('/flaky'))[1]).rows, 0);
});

test('100,000 keys are answered, and one more is a 413', async () => {
  const body = (count) => JSON.stringify({ keys: new Array(count).fill(42) });
  const expected = `{"results":[${new Array(100_000).fill(`[${PEN}]`)}]}`;
  for (const policy of ['all', 'none']) {
    assert.ok((await call(`/${policy}-products/lookup`, body(100_000)))[1] === expected);
  }
  await assertProblem(call('/all-products/lookup', body(100_001)), 413, 'TooLarge', /100,000 keys/);
});

test('a body of 16 MiB is read, and a larger one is a 413', async () => {
  const body = (size) => '{"keys":[42]}'.padEnd(size);
  assert.deepEqual(await call('/all-products/lookup', body(2 ** 24)), [200, `{"results":[[${PEN}]]}`]);
  await assertProblem(call('/all-products/lookup', body(2 ** 24 + 1)), 413, 'TooLarge', /16 MiB/);
});

for (const policy of POLICIES) {
  test(`${policy}: an answer past 64 MiB is a 413`, async () => {
    fixture.add('wide', { id: 'INT', text: 'STRING' }, [['1', 'x'.repeat(2 ** 20)]], { cache: cacheSpec(policy) });
    const body = (count) => JSON.stringify({ keys: new Array(count).fill(1) });
    await assertProblem(call('/wide/lookup', body(64)), 413, 'TooLarge', /64 MiB/);
    await assertProblem(call('/wide/lookup', body(100_000)), 413, 'TooLarge', /64 MiB/);
    assert.equal(JSON.parse((await call('/wide/lookup', body(3)))[1]).results[2][0].text.length, 2 ** 20);
  });
}

test('a claim is answered when its share is loaded, and a wrong one is refused', async () => {
  const claim = (path) => call(path, undefined, 'PUT');
  const served = fixture.tables.get('partitioned-products');
  const [status, body] = await claim('/partitioned-products/shares/1?of=4');
  assert.deepEqual([status, JSON.parse(body).partitioned], [200, true]);
  for (const wrong of ['4?of=4', '0?of=0', '0', '-1?of=4', 'a?of=4', '0?of=1.5', '0?of=32769']) {
    await assertProblem(claim(`/partitioned-products/shares/${wrong}`), 400, 'BadRequest', /shares\/I\?of=N/);
  }
  assert.deepEqual(served.claims, [[1, 4]]);
  await assertProblem(claim('/all-products/shares/0?of=2'), 400, 'BadRequest', /cache.partitioned/);
  served.claim = () => Promise.reject(new Problem('OutOfMemory', 'too large'));
  await assertProblem(claim('/partitioned-products/shares/0?of=1'), 503, 'OutOfMemory', /too large/);
});
