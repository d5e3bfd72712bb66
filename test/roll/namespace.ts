// Several tables in the same pods. Each is a Fleet, and they hear of each other as they do in the operator.
import assert from 'node:assert/strict';
import { Leads } from '../../src/operator/controller/leads.ts';
import { treeModel } from '../../src/roll/follow/siblings.ts';
import { plan } from '../../src/roll/plan.ts';
import { Fleet, START, specWith } from './fleet.ts';
import { ModelSidecar } from './model-sidecar.ts';

export class Namespace {
  now = START;
  tables: Fleet[] = [];
  leads = new Leads();
  #created = 0;

  /** Adds tables that follow one database's log. */
  create(count: number, changes = {}): Fleet[] {
    return Array.from({ length: count }, () => {
      const name = `table-${String(this.#created++).padStart(2, '0')}`;
      const reload = { follow: { publication: name }, maxConcurrent: '100%' };
      const table = new Fleet(specWith({ reload, ...changes }), 0, { name, namespace: this });
      // Its first plan took no time.
      table.now = this.now;
      this.tables.push(table);
      return table;
    });
  }

  join(name: string, tables = this.tables, options = {}): this {
    for (const table of tables) table.pods.set(name, new ModelSidecar(table, name, options));
    return this;
  }

  remove(name: string): this {
    for (const table of this.tables) table.pods.delete(name);
    return this;
  }

  /** The pod's part in each of its tables. */
  parts(name: string): ModelSidecar[] {
    return this.tables.flatMap(({ pods }) => pods.get(name) ?? []);
  }

  plan(table: Fleet, views) {
    const objects = this.tables.map(({ object }) => object);
    const otherLeads = this.leads.ofOthers(table.object, objects);
    const model = this.tables.find(({ name }) => name === treeModel(this.leads.of(table.object), otherLeads));
    const whole = views.map(({ report, ...view }) => {
      const others = Object.fromEntries(this.parts(view.name).map(({ fleet }) => [fleet.name, {}]));
      const modelUpstream = model?.pods.get(view.name)?.annotation.follow?.upstream?.pod;
      return { ...view, modelUpstream, report: report && { ...report, tables: { ...others, ...report.tables } } };
    });
    const planned = plan(table.object, whole, table.now, { ...table.shared, otherLeads });
    this.leads.note(table.object, planned.status, objects);
    return planned;
  }

  run(seconds: number): this {
    for (let i = 0; i < seconds; i++) {
      this.now += 1000;
      for (const table of this.tables) table.step();
    }
    return this;
  }

  /** Lets time pass in which nothing happens. */
  skip(seconds: number): this {
    for (const each of [this, ...this.tables]) each.now += 1000 * seconds;
    return this;
  }

  /** Runs until every table follows, and five seconds have passed with no write. */
  settle(): this {
    const isSettled = ({ status, pods }) =>
      !status.roll && !status.failures && status.pods.current === pods.size && status.follow.state === 'Following';
    for (let i = 0, quiet = 0; quiet < 5; i++) {
      assert.ok(i < 900, `it never settles: ${JSON.stringify(this.tables.map(({ status }) => status.follow))}`);
      const { writes } = this;
      quiet = this.run(1).writes === writes && this.tables.every(isSettled) ? quiet + 1 : 0;
    }
    return this;
  }

  get writes(): number {
    return this.tables.reduce((sum, { patches, statusWrites }) => sum + patches + statusWrites, 0);
  }

  get scans(): number {
    return this.tables.flatMap(({ scans }) => scans).length;
  }

  /** The pods that lead some table. */
  get leading(): string[] {
    return [...new Set(this.tables.map(({ status }) => status.follow.lead))].sort();
  }
}
