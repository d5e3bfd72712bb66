import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { builtCommand } from '../../support/dimtable.ts';
import { folderWith } from '../../support/folders.ts';
import { startPostgres } from '../../support/postgres.ts';
import { start } from '../../support/processes.ts';
import { listeningPorts, SidecarClient, tableManifest } from '../../support/serve.ts';
import { exchange, post } from '../lookup-fixture.ts';

test('on Node 20, both protocols keep every digit of a BIGINT, and read a large request', async (t) => {
  const postgres = await startPostgres();
  t.after(() => postgres.stop());
  await postgres.query('CREATE TABLE ids AS SELECT 9007199254740993 AS id');
  const spec = { source: { postgres: postgres.source('ids') }, columns: [{ name: 'id', type: 'BIGINT' }], key: ['id'] };
  const manifest = tableManifest('ids', { ...spec, cache: { policy: 'ALL' } });
  const file = join(folderWith({ 'ids.yaml': JSON.stringify(manifest) }), 'ids.yaml');
  const anyPorts = ['--http-port', '0', '--redis-port', '0', '--status-port', '0'];
  const child = start('node20', [builtCommand(), 'serve', '-f', file, ...anyPorts]);
  t.after(() => child.stop());
  const ports = await listeningPorts(child);
  await child.until('its table', async () => (await new SidecarClient(ports).readiness()) === 'ok\n');

  const body = '{"keys":[9007199254740993,9007199254740992]}'.padEnd(5_000_000);
  assert.ok((await exchange(ports.http, post('ids', body))).endsWith('{"results":[[{"id":9007199254740993}],[]]}'));
  const replies = await exchange(ports.redis, 'GET ids:9007199254740993\r\nGET ids:9007199254740992\r\n');
  assert.equal(replies, '$23\r\n{"id":9007199254740993}\r\n$-1\r\n');
});
