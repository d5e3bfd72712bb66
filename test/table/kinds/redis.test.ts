import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseTable } from '../../../src/table/table.ts';

const host = '127.0.0.1';
const sentinel = { masterName: 'main', addresses: [host] };

function tableOf(fields: object, types = ['STRING', 'STRING'], keyParts = 1) {
  const columns = types.map((type, i) => ({ name: `c${i}`, type }));
  return parseTable('dim', { source: { redis: fields }, columns, key: columns.slice(0, keyParts).map((c) => c.name) });
}

test('a layout that Redis cannot hold is refused, with the place and the way out', () => {
  for (const [message, ...table] of [
    [/exactly one of host, sentinel/, {}],
    [/exactly one of host, sentinel/, { host, sentinel }],
    [/sentinel: a Redis Cluster has no sentinels/, { sentinel, cluster: true }],
    [/addresses\[0\]: must be an address/, { sentinel: { ...sentinel, addresses: ['redis://a'] } }],
    [/format: must be one of string, json, hash, field/, { host, format: 'zset' }],
    [/columns: .*set source.redis.format to json or hash/, { host }, ['STRING', 'INT', 'INT']],
    [/key: .*use hashName/, { host, format: 'field' }],
    [/hashName: with the format hash/, { host, format: 'hash', hashName: 'h' }],
    [/columns\[1\].type: .*only the format json/, { host, format: 'hash' }, ['STRING', 'ARRAY<INT>']],
  ]) {
    assert.throws(() => tableOf(...table), { message });
  }
});
