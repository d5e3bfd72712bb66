import assert from 'node:assert/strict';
import { test } from 'node:test';
import { whyNotEvict } from '../../src/operator/keepers/eviction.ts';
import { MANAGED_KEEPER_LABEL } from '../../src/operator/sidecar-of.ts';

const START = Date.parse('2026-11-10T12:00:00Z');

function keeper({ labels = { [MANAGED_KEEPER_LABEL]: 'k' }, volumes = [] } = {}) {
  const pod = { metadata: { labels }, spec: { volumes }, status: { phase: 'Pending' } };
  const api = { find: async () => pod, request: async (_, __, { body }) => Object.assign(pod.metadata, body.metadata) };
  const isPutOff = async (seconds, dryRun = false) =>
    (await whyNotEvict({ namespace: 'shop', name: 'k', dryRun }, api, START + 1000 * seconds)) !== undefined;
  return { pod, isPutOff };
}

test("a keeper's eviction is put off for 100 s from the first try, even before its pod is Running", async () => {
  const { isPutOff } = keeper();
  assert.deepEqual([await isPutOff(0), await isPutOff(99), await isPutOff(100)], [true, true, false]);
});

test('a dry run, a keeper with a volume and any other pod are let through, and not marked', async () => {
  const pods = [keeper(), keeper({ volumes: [{ persistentVolumeClaim: {} }] }), keeper({ labels: {} })];
  for (const [i, { pod, isPutOff }] of pods.entries())
    assert.deepEqual([await isPutOff(0, i === 0), pod.metadata.annotations], [false, undefined]);
});
