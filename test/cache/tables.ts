// Tables whose source is an array, under every policy.

import { Bytes } from '../../src/base/bytes.ts';
import { Batch } from '../../src/cache/batch.ts';
import type { Cache } from '../../src/cache/cache.ts';
import { Counters } from '../../src/cache/counters.ts';
import { findInTime } from '../../src/cache/late-rows.ts';
import { Lookup } from '../../src/cache/lookup.ts';
import { lruCache, noneCache, snapshotCache } from '../../src/cache/policies.ts';
import { SnapshotBuilder } from '../../src/snapshot/builder.ts';
import { keptRows } from '../../src/table/join-rows.ts';
import { keyText } from '../../src/table/key.ts';
import { parseTable } from '../../src/table/table.ts';
import { asIfOnDisk } from '../snapshot/slow-disk.ts';

export const POLICIES = ['None', 'LRU', 'ALL', 'partitioned', 'Disk', 'SlowDisk'];

/** A table with this `maxDisk` is on a disk whose every read would block. */
const SLOW = 2 ** 31;

/** `columns` is like `{ id: 'BIGINT' }`. The key is the first, unless `spec` says otherwise. */
export function tableOf(name, columns, spec = {}) {
  return parseTable(name, {
    source: { postgres: { endpoint: '127.0.0.1:5432', database: 'shop', table: 'rows' } },
    columns: Object.entries(columns).map(([column, type]) => ({ name: column, type })),
    key: Object.keys(columns).slice(0, 1),
    ...spec,
  });
}

export function cacheSpec(policy, more = {}) {
  if (policy.endsWith('Disk'))
    return { policy: 'ALL', storage: 'Disk', maxDisk: policy === 'Disk' ? '1Gi' : SLOW, ...more };
  return policy === 'partitioned' ? { policy: 'ALL', partitioned: true, ...more } : { policy, ...more };
}

export function byKey(table, rows) {
  const groups = new Map();
  for (const row of rows) {
    const key = table.key.map(({ index }) => row[index]);
    if (!key.every((part) => typeof part === 'string')) continue;
    if (!groups.has(keyText(key))) groups.set(keyText(key), []);
    groups.get(keyText(key)).push(row);
  }
  return groups;
}

/** `rows` maps a key's text to its rows or a Problem. `gate`, if set, runs before each answer. */
export function loaderOf(table, rows, paddedKey = []) {
  const loader = {
    rows: byKey(table, rows),
    requests: [],
    gate: undefined,
    facts: { paddedKey },
    error: undefined,
    async fetch(keys, _maxBytes, keep) {
      loader.requests.push(keys.map(keyText));
      await loader.gate?.(keys);
      return keys.map((key) => {
        const unpadded = key.map((part, i) => (loader.facts.paddedKey[i] ? part.replace(/ +$/, '') : part));
        const all = loader.rows.get(keyText(unpadded)) ?? [];
        if (!Array.isArray(all)) return all;
        return { rows: all.slice(0, keptRows(table)).map(keep), cut: Math.max(0, all.length - keptRows(table)) };
      });
    },
  };
  return loader;
}

export function snapshotOf(table, rows, options) {
  const builder = new SnapshotBuilder(table, options);
  for (const row of rows) builder.add(row);
  return builder.finish();
}

/** A partitioned table holds share 0 of 2. */
export function cacheOf(table, rows, { paddedKey = [], now } = {}) {
  const loader = loaderOf(table, rows, paddedKey);
  const counters = new Counters();
  const { policy, partitioned, storage, maxDisk } = table.cache;
  const shares = partitioned ? { of: 2, held: [0] } : undefined;
  const built = policy === 'ALL' ? snapshotOf(table, rows, { paddedKey, shares }) : undefined;
  const snapshot = storage === 'Disk' ? asIfOnDisk(built, { slow: maxDisk === SLOW }) : built;
  let cache: Cache;
  if (partitioned) cache = snapshotCache(table, snapshot, counters, undefined, loader);
  else if (snapshot) cache = snapshotCache(table, snapshot, counters);
  else cache = policy === 'LRU' ? lruCache(table, loader, counters, now) : noneCache(table, loader, counters);
  return { cache, loader, counters };
}

const batch = new Batch();

/** Gives each key's rows as JSON texts. A key is its text as in Redis, or an array of its parts. */
export async function lookUp(cache, keys, { commits, notBefore } = {}) {
  batch.clear(cache.integers);
  for (const key of keys) {
    const text = new Bytes(16);
    if (Array.isArray(key)) batch.addRaw(key);
    else {
      text.text(key);
      batch.add(text.view, 0, text.length);
    }
  }
  findInTime({ cache, commits }, cache, batch, notBefore);
  const lookup = await new Promise((resolve) => {
    const wake = () => {
      waiting.advance();
      if (waiting.ended) resolve(waiting);
    };
    const waiting = new Lookup({ reserve: () => true, wake }, keys.length);
    waiting.take({ cache, commits }, batch, 0, keys.length, 0);
    wake();
  });
  if (lookup.problem) throw lookup.problem;
  return lookup.answers.map((rows) => {
    let record = rows?.at;
    return Array.from({ length: rows?.count ?? 0 }, () => {
      const out = new Bytes(16);
      rows.writeJson(record, out);
      if (out.length !== rows.layout.jsonLength(rows.view, record)) throw new Error('a row is not as long as it says');
      record = rows.next(record);
      return out.bytes.toString('utf8', 0, out.length);
    });
  });
}
