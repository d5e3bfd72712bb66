import assert from 'node:assert/strict';
import { test } from 'node:test';
import { specWith } from '../roll/fleet.ts';
import { runDimtable } from '../support/dimtable.ts';
import { tableManifest } from '../support/serve.ts';

test('windows shows which windows hold the changes of a followed table, and the scans that following adds', async () => {
  const followed = (follow, changes = {}) =>
    specWith({
      reload: { timeZone: 'UTC', blacklist: ['01:00 -> 02:00'], follow: { publication: 'p', ...follow } },
      ...changes,
    });
  const drifting = { source: { postgres: { ...specWith().source.postgres, where: 'ends > now()' } } };
  const spec = { timeZone: 'UTC', blacklist: ['12:00 -> 13:00'], allowForce: false };
  const items = [
    tableManifest('plain', followed({})),
    tableManifest('eager', followed({ duringWindows: true }, drifting)),
    { apiVersion: 'dimtable.io/v1alpha1', kind: 'ReloadCalendar', metadata: { name: 'noon' }, spec },
  ];
  const input = items.map((item) => JSON.stringify(item)).join('\n---\n');
  const { stdout } = await runDimtable(['windows', '-f', '-', '--from', '2026-11-10', '--days', '1'], { input });
  const [plain, eager] = stdout.split(/^(?=eager)/m);
  const heldFrom = (text) => [...text.matchAll(/(\d\d:\d\d) -> .*changes held/g)].map(([, start]) => start);
  assert.match(plain, /^plain {2}ALL, every 1d .*\n {2}Changes: followed, except in windows\n/);
  assert.match(eager, /^eager {2}ALL, every 5m .*\n {2}Changes: followed, except in the windows of noon\n/);
  assert.deepEqual([heldFrom(plain), heldFrom(eager)], [['01:00', '12:00'], ['12:00']]);
});
