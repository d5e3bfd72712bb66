// What a job can ask of the recorded table, on every route and with every Redis command.
import { Redis } from 'ioredis';

const KEY = 'zone=north&id=9007199254740993';

export const REQUESTS = [
  ['GET', '/v1/tables'],
  ['GET', '/v1/tables/prices'],
  ['GET', '/v1/tables/prices/settled'],
  ['GET', `/v1/tables/prices/row?${KEY}`],
  ['GET', '/v1/tables/prices/row?zone=north&id=0'],
  ['GET', '/v1/tables/prices/row?zone=a:b&id=2'],
  ['GET', '/v1/tables/prices/rows?zone=a:b&id=2'],
  ['GET', '/v1/tables/prices/rows?zone=north&id=x'],
  ['GET', '/v1/tables/other/rows?id=1'],
  ['POST', '/v1/tables/prices/lookup', '{"keys":[["north",9007199254740993],["south","03"],["north",null]]}'],
  ['PUT', '/v1/tables/shared/shares/1?of=2'],
];

export const COMMANDS = [
  ['GET', 'prices:north:9007199254740993'],
  ['MGET', 'prices:south:3', 'prices:south:4'],
  ['EXISTS', 'prices:south:3', 'prices:south:4'],
  ['HGET', 'prices:north:9007199254740993', 'price'],
  ['HMGET', 'prices:south:3', 'id', 'price'],
  ['HGETALL', 'prices:south:3'],
  ['HEXISTS', 'prices:south:3', 'price'],
  ['LRANGE', 'prices:a\\:b:2', '0', '-1'],
  ['LLEN', 'prices:a\\:b:2'],
  ['PING'],
  ['ECHO', 'x'],
  ['AUTH', 'x'],
  ['SELECT', '0'],
  ['CLIENT', 'SETNAME', 'job'],
  ['MULTI'],
  ['EXEC'],
];

/** Rows are kept as text, for their digits. Of a description or a problem, only what cannot vary is kept. */
export async function ask(url, [method, path, body]) {
  const response = await fetch(url + path, { method, body });
  const text = await response.text();
  const stable = (name, value) => (name === 'ageSeconds' || name === 'detail' ? undefined : value);
  const isRows = response.ok && /\/(rows?|lookup)/.test(path);
  return { status: response.status, body: isRows ? text : JSON.parse(text, stable) };
}

export async function send(host, port, commands) {
  const redis = new Redis({ host, port, protocol: 2 });
  const replies = [];
  for (const [name, ...args] of commands) replies.push(await redis.call(name, ...args));
  redis.disconnect();
  return replies;
}
