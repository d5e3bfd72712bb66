// statuses-0.2.0.jsonl is what the plan of commit eeda557 made of its modelled pods. It is never edited.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { describe, test } from 'node:test';
import { parseOrder } from '../../src/migrations/order.ts';
import { trimPod } from '../../src/operator/controller/records.ts';
import { PROTOCOL } from '../../src/protocol/protocol.ts';
import { admit } from '../../src/roll/admission.ts';
import { plan } from '../../src/roll/plan.ts';
import { statusSchema } from '../../src/roll/status.ts';
import { upgrading } from '../roll/fleet.ts';
import { releases } from './releases.ts';

const lines = readFileSync(new URL('statuses-0.2.0.jsonl', import.meta.url), 'utf8')
  .trim()
  .split('\n');

const SHOWN = ['rows', 'bytes', 'asOf', 'lastReloadDuration', 'activeSpec', 'policy'];

/** The fields that docs/resource.md shows, of the status or of a cohort. */
function shown(status) {
  const failures = status.failures?.map(({ reason, message, attempts, retryAt }) => [
    reason,
    message,
    attempts,
    retryAt,
  ]);
  return [...SHOWN.map((field) => status[field]), status.accepted.snapshot, failures, status.cohorts?.map(shown)];
}

for (const { name, tables, pod } of releases) {
  test(`while the sidecars of ${name} are upgraded, its tables keep their status, and nothing is ordered`, () => {
    const { host, started, sidecar, orders } = trimPod(pod);
    for (const object of tables) {
      const table = object.metadata.name;
      const view = { name: 'job', host, started, grant: sidecar.grants.get(table), order: orders.get(table) };
      const now = Date.parse(object.status.lastReloadTime) + 60_000;
      const { status, ...decided } = plan(object, [{ ...view, older: upgrading }], now);
      assert.deepEqual([decided.orders, decided.events, status.roll], [[], [], undefined]);
      assert.deepEqual([shown(status), status.lastReloadTime], [shown(object.status), object.status.lastReloadTime]);
      assert.equal(view.order.tracks[0].key, status.tracks[0].key);
    }
  });
}

describe('a status of 0.2.0 becomes tracks with no roll and no scan', () => {
  for (const { name, now, object, pods } of lines.map((line) => JSON.parse(line))) {
    const views = pods.map(({ name, grant, order }) => {
      return { name, grant, host: '127.0.0.1', started: true, order: parseOrder(JSON.stringify(order)) };
    });
    /** As the new sidecar reports the files that the old one left. */
    const upgraded = (view, i) => {
      const { serving, shape, history } = pods[i];
      const { key } = view.order.tracks[0];
      const kept = history.map((each) => ({ ...each, snapshot: each.id, key }));
      const products = {
        order: view.order.id,
        serving: { ...serving, key, version: serving.snapshot },
        shape,
        history: kept,
      };
      const peer = { port: 7482, fingerprint: view.name };
      return { ...view, report: { protocol: PROTOCOL, instance: 'new', peer, tables: { products } } };
    };

    test(name, () => {
      const during = plan(
        object,
        views.map((view) => ({ ...view, older: upgrading })),
        now + 1000,
      );
      assert.deepEqual([during.orders, statusSchema.parse(during.status)], [[], during.status]);
      assert.deepEqual(shown(during.status), shown(object.status));
      const { status, orders } = plan({ ...object, status: during.status }, views.map(upgraded), now + 2000);
      assert.deepEqual([status.roll, orders.filter(({ order }) => order.task?.kind === 'scan')], [undefined, []]);
      assert.deepEqual([shown(status), status.snapshots], [shown(object.status), object.status.snapshots]);
      // The webhook may be asked before the controller has written the tracks.
      assert.deepEqual(admit(object, {}, now).order.tracks, admit({ ...object, status }, {}, now).order.tracks);
    });
  }
});
