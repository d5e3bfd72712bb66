import { randomBytes } from 'node:crypto';
import { after, describe, type TestContext } from 'node:test';
import { answerCases } from './contract-answers.ts';
import { changeCases } from './contract-changes.ts';
import { faultCases } from './contract-faults.ts';
import type { Cell, Lack, SourceFixture, StoredTable, TableDefinition } from './contract-fixture.ts';
import { type Declared, type Policy, type Served, Stage, scans } from './contract-stage.ts';
import { differentialCases } from './differential/history.ts';
import { modelled } from './differential/modelled.ts';

/** The contract's cases come in these parts. */
export type Part =
  'text' | 'types' | 'rows' | 'changes' | 'differential' | 'missing table' | 'logins' | 'lookup faults' | 'scan faults';

export interface Scope {
  /** Default: all. A variant of a source names the parts in which it may differ from the source's main fixture. */
  parts?: Part[];
  /**
   * What each case runs under. A source only sees lookups and scans, which the default of None and ALL gives it. The
   * differential test, and a case about one policy, have theirs in any event.
   */
  policies?: Policy[];
}

/** What every source must do. Call it at the top level of a test file. */
export function sourceContract(name: string, fixture: SourceFixture, scope: Scope = {}): void {
  describe(`${name} keeps the contract`, { concurrency: true }, () => {
    const contract = new Contract(fixture, scope);
    after(() => contract.stage.stop());
    describe('in its answers', { concurrency: 2 }, () => answerCases(contract));
    if (contract.runs('changes')) describe('when rows change', { concurrency: 2 }, () => changeCases(contract));
    if (contract.runs('differential')) {
      describe('in a differential test', { concurrency: 1 }, () =>
        differentialCases(fixture.differential ?? modelled(contract), fixture),
      );
    }
    describe('when the source fails', { concurrency: true }, () => faultCases(contract));
  });
}

export interface Made {
  definition: TableDefinition;
  stored: StoredTable;
}

export class Contract {
  readonly fixture: SourceFixture;
  readonly stage: Stage;
  readonly policies: Policy[];
  readonly #parts?: Part[];

  constructor(fixture: SourceFixture, { parts, policies = ['None', 'ALL'] }: Scope) {
    this.fixture = fixture;
    this.stage = new Stage(fixture);
    this.policies = policies.filter((policy) => this.has('ALL') || !scans(policy));
    this.#parts = parts;
  }

  runs(part: Part): boolean {
    return this.#parts?.includes(part) ?? true;
  }

  has(...features: Lack[]): boolean {
    return features.every((feature) => !this.fixture.lacks?.includes(feature));
  }

  hasType(type: string): boolean {
    return this.has('types') && !this.fixture.lacksTypes?.test(type);
  }

  /** Makes a table in the source. `columns` gives each name's type, and the first `keyParts` of them are the key. */
  async make(columns: Record<string, string>, rows: Cell[][], keyParts = 1, nameEnd = ''): Promise<Made> {
    const definition = {
      name: `t${randomBytes(5).toString('hex')}${nameEnd}`,
      columns: Object.entries(columns).map(([name, type]) => ({ name, type })),
      key: Object.keys(columns).slice(0, keyParts),
    };
    return { definition, stored: await this.fixture.create(definition, rows) };
  }

  /** A table that every source can hold: `k` and `v`, both STRING. */
  pairs(rows: Cell[][]): Promise<Made> {
    return this.make({ k: 'STRING', v: 'STRING' }, rows);
  }

  add(t: TestContext, { definition, stored }: Made, policy: Policy, declared?: Declared, stage = this.stage) {
    return stage.add(t, definition, stored, policy, declared);
  }

  /** Serves the table under these policies, and waits until each answers. */
  serve(t: TestContext, made: Made, declared?: Declared, policies = this.policies, stage?: Stage): Promise<Served[]> {
    return Promise.all(policies.map(async (policy) => (await this.add(t, made, policy, declared, stage)).ready()));
  }

  /** Runs the same check under each of the contract's policies. */
  async everywhere(t: TestContext, made: Made, check: (table: Served) => Promise<void>, declared?: Declared) {
    for (const table of await this.serve(t, made, declared)) await t.test(table.policy, () => check(table));
  }
}
