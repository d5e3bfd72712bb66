import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MiB } from '../../src/base/units.ts';
import { BASE_MEMORY, FETCH_MEMORY } from '../../src/protocol/container.ts';
import { readSettings } from '../../src/sidecar/settings.ts';
import { releases } from '../compatibility/releases.ts';

function settingsIn(release: string, more = {}) {
  const [{ env }] = releases.find(({ name }) => name === release).pod.spec.initContainers;
  return readSettings({ ...Object.fromEntries(env.map(({ name, value = '127.0.0.1' }) => [name, value])), ...more });
}

test('in a container of 0.1.0, the pool is what its limit of 368Mi left beside the base', () => {
  const { pool, memory } = settingsIn('0.1.0');
  assert.deepEqual([pool, memory], [48 * MiB, undefined]);
});

test('in a container of 0.2.0, the limit sizes the pool, and the base tells whether it pays for reading keys', () => {
  const [large, small] = [{}, { DIMTABLE_BASE_MEMORY: `${BASE_MEMORY}` }].map((more) => settingsIn('0.2.0', more));
  assert.deepEqual([large.pool, large.memory.fetch, small.memory.fetch], [undefined, 0, FETCH_MEMORY]);
});
