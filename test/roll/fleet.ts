// A model of a table's pods and of the operator around `plan`, on a clock that the test moves.

import assert from 'node:assert/strict';
import { plan } from '../../src/roll/plan.ts';
import { resolveTable } from '../../src/roll/references.ts';
import { statusSchema } from '../../src/roll/status.ts';
import { ModelSidecar } from './model-sidecar.ts';

export const START = Date.parse('2026-11-10T12:00:00Z');

export function specWith(changes = {}) {
  return {
    source: { postgres: { endpoint: 'db:5432', database: 'shop', table: 'products' } },
    columns: [
      { name: 'id', type: 'BIGINT' },
      { name: 'name', type: 'STRING' },
    ],
    key: ['id'],
    cache: { policy: 'ALL' },
    ...changes,
  };
}

export const settled = (changes = {}, pods = 4, options = {}) => new Fleet(specWith(changes), pods, options).settle();
export const every = (ttl) => ({ cache: { policy: 'ALL', ttl } });
export const windows = (...blacklist) => ({ reload: { timeZone: 'UTC', blacklist } });
export const upgrading = { serves: true, upgrading: true, advice: 'It is being upgraded' };
export const wrongHost = { source: { postgres: { endpoint: 'typo:5432', database: 'shop', table: 'products' } } };

export function seeded(seed) {
  let state = seed;
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
}

export class Fleet {
  now = START;
  pods = new Map();
  /** Pods with no sidecar, or one that has not started. */
  bystanders = [];
  scans = [];
  copies = [];
  events = [];
  patches = 0;
  statusWrites = 0;
  rows = 100;
  bytes = 4096;
  version = 1;
  /** Columns that the source no longer has. */
  dropped = [];
  scanTime = 3000;
  joined = 0;
  sources = {};
  shared = {};
  /** The change sets of each lead, and when the last one was made. */
  streams = new Map();
  changedAt = 0;
  orderDelay = () => 1000;
  /** What a copy and a restore make of the data that they find. A test of the checks themselves puts a fault here. */
  spoil = { copy: (sent, _own) => sent, restore: (kept) => kept };

  /** No new feed opens. */
  noFeed = false;
  /** A stream that is open gets no changes. */
  feedStuck = false;

  /** A table with a `namespace` shares its pods with the other tables there. */
  constructor(spec, pods = 0, { name = 'products', namespace = undefined, ...options } = {}) {
    Object.assign(this, { name, namespace, now: namespace?.now ?? START });
    this.object = { metadata: { name, uid: namespace ? name : 'first', generation: 1, annotations: {} }, spec };
    this.step();
    this.join(pods, options);
  }

  get status() {
    return this.object.status;
  }

  get sidecars() {
    return [...this.pods.values()];
  }

  get firstPod() {
    return this.pods.get(this.status.roll.firstPod);
  }

  condition(type) {
    const { status, reason } = this.status.conditions.find((condition) => condition.type === type);
    return `${status} ${reason}`;
  }

  message(type) {
    return this.status.conditions.find((condition) => condition.type === type).message;
  }

  count(reason) {
    return this.events.filter((event) => event.reason === reason).length;
  }

  join(count = 1, options = {}) {
    const pods = Array.from(
      { length: count },
      () => new ModelSidecar(this, `pod-${String(this.joined++).padStart(4, '0')}`, options),
    );
    for (const pod of pods) this.pods.set(pod.name, pod);
    return pods[0];
  }

  edit(changes) {
    this.object.spec = { ...this.object.spec, ...changes };
    this.object.metadata.generation++;
  }

  annotate(name, value) {
    this.object.metadata.annotations[`dimtable.io/${name}`] = value;
  }

  request(value, { force = false, accept = false } = {}) {
    this.annotate('reload-requested-at', value);
    if (force) this.annotate('reload-force', value);
    if (accept) this.annotate('reload-accept', value);
  }

  /** Changes the source's rows, and waits for every pod to have them. */
  reloadWith(version) {
    this.version = version;
    this.request(`version ${version}`);
    return this.until(() => this.status.lastHandledReloadAt === `version ${version}`);
  }

  /** The rows that the source now has for this table. */
  contentOf(table) {
    return `${table.rowsHash.slice(0, 8)}${this.version.toString(16)}`;
  }

  /** The different rows that pods serve. */
  get contents() {
    return [...new Set(this.sidecars.map(({ data }) => data?.content))];
  }

  /** A new operator knows only what is stored. */
  restartOperator() {
    for (const pod of this.sidecars) Object.assign(pod, { report: undefined, silentSince: undefined });
  }

  /** One second. With `dies`, the operator ends between its status and its orders. */
  step({ operator = true, dies = false } = {}) {
    this.now += 1000;
    for (const pod of this.pods.values()) pod.receive();
    for (const pod of this.pods.values()) pod.tick();
    if (!operator) return;
    const object = resolveTable(this.object, (name) => this.sources[name]);
    const views = [...this.sidecars.map((pod) => pod.poll()), ...this.bystanders];
    this.plan = this.namespace?.plan(this, views) ?? plan(object, views, this.now, this.shared);
    if (JSON.stringify(this.plan.status) !== JSON.stringify(this.status)) {
      assert.deepEqual(statusSchema.parse(this.plan.status), this.plan.status);
      this.object.status = this.plan.status;
      this.statusWrites++;
    }
    if (dies) return this.restartOperator();
    this.events.push(...this.plan.events.map((event) => ({ ...event, at: this.now })));
    for (const { pod: name, order } of this.plan.orders) {
      const pod = this.pods.get(name);
      assert.ok(!pod.older, 'a sidecar of another protocol got an order');
      pod.annotation = order;
      pod.inbox.push({ at: this.now + this.orderDelay(), order });
      this.patches++;
    }
  }

  run(seconds) {
    for (let i = 0; i < seconds; i++) this.step();
    return this;
  }

  runTo(clock) {
    return this.run((Date.parse(`2026-11-10T${clock}Z`) - this.now) / 1000);
  }

  until(done, seconds = 3600) {
    for (let i = 0; i < seconds; i++) {
      this.step();
      if (done()) return this;
    }
    assert.fail(
      `not so after ${seconds} s: ${done}\n${JSON.stringify({ ...this.status, activeSpec: undefined, tracks: undefined }, null, 1)}`,
    );
  }

  settle() {
    const { pods } = this;
    return this.until(
      () => !this.status.roll && this.status.pods.current === pods.size && this.plan.orders.length === 0,
    );
  }
}
