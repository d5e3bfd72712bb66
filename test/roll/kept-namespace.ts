// A namespace whose operator makes keepers: `planKeepers` runs beside the tables' plans, and each workload gets one pod.
import assert from 'node:assert/strict';
import { planKeepers } from '../../src/operator/keepers/plan.ts';
import { trimWorkload } from '../../src/operator/keepers/workload.ts';
import { START } from './fleet.ts';
import { Namespace } from './namespace.ts';

export class KeptNamespace extends Namespace {
  settings = { keepers: { enabled: true }, sidecar: { image: 'dimtable:1' }, leaderSince: START };
  workloads = [];
  /** The keepers' pods, as `planKeepers` sees them. */
  keepers = [];
  /** The manifest of every workload that was made. */
  made = [];
  /** Set this to a message, and no keeper gets a pod. */
  refusal = undefined;
  /** What each new keeper's sidecar is like. */
  traits = {};
  #pods = 0;

  /** Adds a table with no `follow`, unless `changes` has one. */
  table(changes = {}) {
    return this.create(1, { reload: {}, ...changes })[0];
  }

  get keeper() {
    assert.equal(this.keepers.length, 1);
    return this.keepers[0];
  }

  override remove(name: string): this {
    this.keepers = this.keepers.filter((pod) => pod.name !== name);
    return super.remove(name);
  }

  override run(seconds: number): this {
    for (let i = 0; i < seconds; i++) {
      for (const { shared } of this.tables) shared.makesKeepers = this.settings.keepers.enabled;
      super.run(1);
      this.#planKeepers();
    }
    return this;
  }

  /** Runs until ten seconds have passed with no write, and no load. */
  override settle(): this {
    for (let i = 0, quiet = 0; quiet < 10; i++) {
      assert.ok(i < 900, `it never settles: ${JSON.stringify(this.tables[0].events.slice(-5))}`);
      const before = this.writes + this.made.length;
      this.run(1);
      quiet =
        this.writes + this.made.length === before && this.tables.every(({ status }) => !status.roll) ? quiet + 1 : 0;
    }
    return this;
  }

  /** Replaces every pod of the job at once, as Flink does. */
  restartJob(gapSeconds = 5): this {
    this.remove('job');
    return gapSeconds > 60 ? this.run(2).skip(gapSeconds).run(10).join('job') : this.run(gapSeconds).join('job');
  }

  #planKeepers(): void {
    const tables = this.tables.map(({ object, plan }) => ({ object, keeper: plan.keeper }));
    const plan = planKeepers({ tables, workloads: this.workloads, pods: this.keepers }, this.settings, this.now);
    this.workloads = this.workloads.filter((each) => !plan.remove.includes(each));
    for (const { name, workload } of this.keepers)
      if (plan.remove.some(({ metadata }) => metadata.name === workload)) this.remove(name);
    for (const { manifest } of plan.create) {
      const stored = { uid: `${this.made.push(manifest)}`, creationTimestamp: new Date(this.now).toISOString() };
      this.workloads.push(trimWorkload(manifest.kind, { metadata: { ...manifest.metadata, ...stored } }));
    }
    for (const workload of this.workloads) this.#givePod(workload);
    for (const { name, workload } of this.keepers)
      for (const part of this.parts(name)) part.managed = plan.staying.has(workload) ? 'staying' : 'retiring';
    for (const { name, shared } of this.tables) shared.keeperRefusal = plan.refusals.get(name);
  }

  #givePod(workload): void {
    if (this.keepers.some((pod) => pod.workload === workload.metadata.name)) return;
    const tables = this.tables.filter(({ name }) => workload.madeFor.tables.includes(name));
    workload.failure = tables.length < workload.madeFor.tables.length ? 'no such table' : this.refusal;
    if (workload.failure) return;
    const name = `keeper-${++this.#pods}`;
    this.keepers.push({ name, workload: workload.metadata.name, tables: workload.madeFor.tables, evicted: false });
    this.join(name, tables, { keeper: true, managed: true });
    for (const part of this.parts(name)) Object.assign(part, this.traits);
  }
}
