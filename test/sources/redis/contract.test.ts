import { after, describe } from 'node:test';
import { type RedisServer, startRedis, startRedisCluster } from '../../support/redis.ts';
import { type Scope, sourceContract } from '../contract.ts';
import type { Cell, SourceFixture, TableDefinition } from '../contract-fixture.ts';

const ACL_USER = ['--user', 'dim_reader', 'on', '>acl-s3cret', '~*', '+get', '+hmget', '+select'];
const [plain, hashes, cluster] = await Promise.all([
  startRedis({ password: 'plain-s3cret' }),
  startRedis({ password: 'unused', tls: true, args: ACL_USER }),
  startRedisCluster({ password: 'cluster-s3cret' }),
]);
after(() => Promise.all([plain.stop(), hashes.stop(), cluster.stop()]));

/** Runs each command on every node. In a cluster, all but the key's owner answer MOVED. */
async function run(nodes: RedisServer[], db: number, commands: string[][]): Promise<void> {
  const all = [['select', String(db)], ...commands];
  const replies = await Promise.all(nodes.map((node) => node.session((client) => client.pipeline(all).exec())));
  for (const [error] of replies.flatMap((each) => each ?? [])) if (error && !/^MOVED/.test(error.message)) throw error;
}

function fixture(nodes: RedisServer[], fields: { db?: number; cluster?: boolean; tls?: boolean }, inHash = false) {
  const create: SourceFixture['create'] = async ({ name }, rows) => {
    let present: string[] = [];
    const replace = async (rows: Cell[][]) => {
      const pairs = rows as string[][];
      await run(nodes, fields.db ?? 0, [
        ...present.map((k) => (inHash ? ['hdel', name, k] : ['del', `${name}:${k}`])),
        ...pairs.map(([k, v]) => (inHash ? ['hset', name, k, v] : ['set', `${name}:${k}`, v])),
      ]);
      present = pairs.map(([k]) => k);
    };
    await replace(rows);
    const place = inHash ? { hashName: name } : { keyPrefix: `${name}:` };
    return { source: (port = nodes[0].port) => ({ redis: { host: '127.0.0.1', port, ...fields, ...place } }), replace };
  };
  const refusedLogins = async () =>
    (await Promise.all(nodes.map((node) => node.refusedLogins()))).reduce((sum, count) => sum + count);
  return { create, refusedLogins, lacks: ['ALL', 'types', 'one-to-many'] } satisfies SourceFixture;
}

/** A row as the commands that store it. Its key's parts are joined by `|`, since some tests' parts hold colons. */
function commandsFor(format: string, { name, columns, key }: TableDefinition, row: Cell[]): unknown[][] {
  const stored = row.map((cell, i) =>
    columns[i].type === 'BYTES' && cell !== null && (i < key.length || format !== 'json')
      ? Buffer.from(cell as string, 'base64')
      : cell,
  );
  const nameOf = (parts) =>
    Buffer.concat(parts.flatMap((part, i) => [Buffer.from(i ? '|' : `${name}:`), Buffer.from(part)]));
  const parts = stored.slice(0, key.length);
  const values = columns.map(({ name }, i) => [name, stored[i]]).slice(key.length);
  if (format === 'json') return [['set', nameOf(parts), JSON.stringify(Object.fromEntries(values))]];
  return [['hset', nameOf(parts), 'undeclared', '', ...values.filter(([, value]) => value !== null).flat()]];
}

function typedFixture(nodes: RedisServer[], fields: { format: string; cluster?: boolean }): SourceFixture {
  const create: SourceFixture['create'] = async (definition, rows) => {
    let present: unknown[][] = [];
    const replace = async (rows: Cell[][]) => {
      const next = rows.flatMap((row) => commandsFor(fields.format, definition, row));
      await run(nodes, 0, [...present.map(([, name]) => ['del', name]), ...next]);
      present = next;
    };
    await replace(rows);
    const redis = { host: '127.0.0.1', keyPrefix: `${definition.name}:`, keySeparator: '|', ...fields };
    return { source: (port = nodes[0].port) => ({ redis: { ...redis, port } }), replace };
  };
  const lacksTypes = fields.format === 'json' ? undefined : /^ARRAY/;
  return { create, lacks: ['ALL', 'one-to-many', 'CHAR', 'tables'], lacksTypes };
}

describe('redis', { concurrency: true }, () => {
  const [plainSecret, clusterSecret] = [{ password: 'plain-s3cret' }, { password: 'cluster-s3cret' }];
  sourceContract('plain keys', { ...fixture([plain], {}), port: plain.port, secret: plainSecret });
  sourceContract(
    'a hash in database 3, read over TLS by an ACL user,',
    {
      ...fixture([hashes], { db: 3, tls: true }, true),
      port: hashes.port,
      secret: { username: 'dim_reader', password: 'acl-s3cret', 'ca.crt': hashes.ca as string },
    },
    { parts: ['text', 'logins', 'lookup faults'] },
  );
  const typed: Scope = { parts: ['text', 'types', 'rows', 'differential'] };
  sourceContract('JSON', { ...typedFixture([plain], { format: 'json' }), secret: plainSecret }, typed);
  const clusterHashes = typedFixture(cluster.nodes, { format: 'hash', cluster: true });
  sourceContract('hashes in a cluster', { ...clusterHashes, secret: clusterSecret }, typed);
  const clusterKeys = fixture(cluster.nodes, { cluster: true });
  sourceContract('a cluster', { ...clusterKeys, secret: clusterSecret }, { parts: ['text', 'logins'] });
});
