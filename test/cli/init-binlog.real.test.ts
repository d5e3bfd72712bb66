import assert from 'node:assert/strict';
import { test } from 'node:test';
import { FLAVOURS, startMysql } from '../support/mysql.ts';
import { check, findsNewRows, init } from './logs.ts';

for (const flavour of FLAVOURS) {
  test(`init on ${flavour} says what the binlog needs, and then writes a table that misses no committed row`, async (t) => {
    const server = await startMysql({ flavour, log: false, binlog: true, settings: { binlog_checksum: 'NONE' } });
    t.after(() => server.stop());
    await server.query(`CREATE TABLE items (id INT PRIMARY KEY); INSERT INTO items VALUES (1);
      CREATE VIEW items_view AS SELECT * FROM items;
      REVOKE REPLICATION SLAVE, REPLICATION CLIENT ON *.* FROM ${server.username}`);
    const before = await init('mysql', server, 'items');
    assert.deepEqual([before.spec.cache.ttl, before.spec.reload], ['1h', undefined]);
    assert.match(before.sql.join(), /^GRANT REPLICATION SLAVE/);
    for (const line of before.sql) await server.query(line);

    const { spec, yaml, stderr } = await init('mysql', server, 'items');
    assert.deepEqual([spec.cache.onMiss, spec.reload], ['Wait', { follow: { binlog: {} } }]);
    assert.match(stderr, /warning: binlog_checksum is NONE/);
    assert.match(await check(yaml), /Follows +the binlog\n +Misses +.* waits.*\n +Warning +binlog_checksum is NONE/);
    await findsNewRows(t, server, yaml, 'items');

    const view = await init('mysql', server, 'items_view', '--key', 'id');
    assert.equal(view.spec.reload, undefined);
    assert.doesNotMatch(view.stderr, /log/);
  });
}
