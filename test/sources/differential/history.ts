// Plays a random history of changes on a random table. Every policy, over both protocols, must give what a plain query
// gave in a committed state that the policy allows, or an error. SEEDS=N runs N seeds; SEED=N is the first.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { after, type TestContext, test } from 'node:test';
import { Redis } from 'ioredis';
import { startProxy, type TcpProxy } from '../../support/proxy.ts';
import type { Cell, SourceFixture } from '../contract-fixture.ts';
import { holdsAll, POLICIES, type Served, Stage, scans } from '../contract-stage.ts';
import type { Column, DifferentialFixture, Subject } from './fixture.ts';
import { Random } from './random.ts';
import { type Answer, type Reading, type RowLimit, States } from './states.ts';

const STEPS = 8;

/** Seeds take these in turn. `crowd` is how many more rows one key may get at once. */
const ROW_LIMITS: (RowLimit & { crowd: number })[] = [
  { crowd: 0 },
  { crowd: 4, maxJoinRows: 2 },
  { crowd: 1030 },
  { crowd: 4, maxJoinRows: 2, onTooManyRows: 'Cut' },
];

type Source = Pick<SourceFixture, 'secret' | 'preload' | 'port' | 'lacks'>;

export function differentialCases(fixture: DifferentialFixture, source: Source): void {
  const stage = new Stage(source);
  after(() => stage.stop());
  const first = Number(process.env.SEED ?? 1);
  for (let seed = first; seed < first + Number(process.env.SEEDS ?? fixture.quickSeeds ?? 1); seed++) {
    test(`every policy answers as a plain query did, through a random history (seed ${seed})`, async (t) => {
      const history = new History(fixture, source, seed);
      await history.play(t, stage).catch((error) => {
        throw new Error(`${error.message}\n${history.log.join('\n')}`);
      });
    });
  }
}

class History {
  readonly log: string[] = [];
  readonly #fixture: DifferentialFixture;
  readonly #source: Source;
  readonly #random: Random;
  readonly #keyParts: number;
  readonly #columns: Column[];
  readonly #limit: (typeof ROW_LIMITS)[number];
  readonly #states: States;
  /** For each table, the oldest state that its memory may hold. */
  readonly #loaded = new Map<Served, number>();
  #subject: Subject;
  #proxy?: TcpProxy;
  #redis: Redis;
  #written = 0;

  constructor(fixture: DifferentialFixture, source: Source, seed: number) {
    const random = new Random(seed);
    this.#fixture = fixture;
    this.#source = source;
    this.#random = random;
    const keyTypes = fixture.types.filter(({ key }) => key !== false);
    // Seeds take the key types in turn, so that a long run has them all.
    const key = [keyTypes[seed % keyTypes.length]];
    while (this.#has('types') && this.#has('composite keys') && random.oneIn(3)) key.push(random.pick(keyTypes));
    const values = Array.from({ length: this.#has('types') ? 8 : 0 }, () => random.pick(fixture.types));
    const tag = fixture.types.find(({ type }) => type === 'STRING');
    this.#keyParts = key.length;
    this.#columns = [...key, ...values, { ...tag, becomes: [] }].map((type, i) => ({ ...type, name: `c${i}` }));
    this.#limit = ROW_LIMITS[this.#several ? seed % ROW_LIMITS.length : 0];
    this.#states = new States(key.length, this.#limit);
  }

  async play(t: TestContext, stage: Stage): Promise<void> {
    const name = `t${randomBytes(5).toString('hex')}`;
    const subject = await this.#fixture.create(name, [...this.#columns], this.#keyParts, this.#random);
    this.#subject = subject;
    const natives = this.#columns.map(({ name, native, type }) => `${name} ${native} as ${type}`);
    this.log.push(
      `${natives.join(', ')}; ${this.#keyParts} in the key; ${JSON.stringify([this.#limit, subject.settings])}`,
    );
    await subject.replace(this.#rows());
    this.#states.add(this.#columns, await this.#read());

    this.#proxy = this.#source.port ? await startProxy(this.#source.port) : undefined;
    t.after(() => this.#proxy?.close());
    const definition = {
      name,
      columns: this.#columns.map(({ name, type }) => ({ name, type })),
      key: this.#columns.slice(0, this.#keyParts).map((column) => column.name),
    };
    const declared = { ...subject.declared, ...this.#limit, port: this.#proxy?.port };
    const policies = POLICIES.filter((policy) => this.#has('ALL') || !scans(policy));
    const serve = async (policy) => (await stage.add(t, definition, subject, policy, declared)).ready();
    const tables = await Promise.all(policies.map(serve));
    for (const table of tables) this.#loaded.set(table, 0);
    this.#redis = new Redis({ host: '127.0.0.1', port: tables[0].serve.ports.redis, enableReadyCheck: false });
    t.after(() => this.#redis.disconnect());
    t.after(() => subject.drop?.());

    await this.#checkQuietly();
    for (let step = 0; step < STEPS; step++) await this.#step();
    await Promise.all(tables.map((table) => table.until('a good reload', () => this.#reload(table))));
    await this.#checkQuietly();
  }

  /** One change, with lookups and reloads during it where the source's changes are atomic. */
  async #step(): Promise<void> {
    const [name, change] = this.#pickChange();
    const tables = [...this.#loaded.keys()];
    const reloaded = tables.filter(({ policy }) => policy !== 'None' && this.#random.oneIn(3));
    const cut = this.#proxy && this.#random.oneIn(4) ? this.#random.below(30) : undefined;
    this.log.push(`${name}${cut === undefined ? '' : ', cut connections'}, reload [${reloaded.map((t) => t.policy)}]`);
    const changed = change().then(() => this.#read());
    if (!this.#fixture.atomic) this.#states.add(this.#columns, await changed);
    const timer = cut === undefined ? undefined : setTimeout(() => this.#proxy.dropConnections(), cut);
    const [reading, checks] = await Promise.all([
      changed,
      Promise.all(tables.map((table) => this.#observe(table).catch(() => {}))),
      ...reloaded.map((table) => this.#reload(table)),
    ]).finally(() => clearTimeout(timer));
    if (this.#fixture.atomic) this.#states.add(this.#columns, reading);
    for (const check of checks) check?.();
    await this.#checkQuietly();
  }

  async #read(): Promise<Reading> {
    return { rows: await this.#subject.read(), hidden: (await this.#subject.hidden?.()) ?? [] };
  }

  #pickChange(): [string, () => Promise<unknown>] {
    const subject = this.#subject;
    const alterable = this.#columns.filter(({ becomes }) => subject.alter && becomes?.length > 0);
    if (alterable.length > 0 && this.#random.oneIn(4)) {
      const old = this.#random.oneIn(2) ? alterable[0] : this.#random.pick(alterable);
      const native = this.#random.pick(old.becomes);
      const type = this.#fixture.types.find((each) => each.native === native && each.type === old.type);
      const column = { ...type, name: old.name };
      this.#columns[this.#columns.indexOf(old)] = column;
      return [`alter ${column.name} to ${native}`, () => subject.alter(column)];
    }
    const changes = Object.entries({ replace: (rows) => subject.replace(rows), ...subject.changes });
    const [name, change] = this.#random.pick(changes);
    const rows = this.#rows();
    return [name, () => change(rows)];
  }

  /** The last column numbers the rows, so that no two states have the same row by chance. */
  #rows(): Cell[][] {
    const random = this.#random;
    const several = this.#several;
    const isFirst = this.#written === 0;
    const rows = Array.from({ length: 2 + random.below(12) }, () => [
      ...this.#columns
        .slice(0, -1)
        .map(({ values }, i) => ((several || i >= this.#keyParts) && random.oneIn(10) ? null : random.pick(values))),
      `row${++this.#written}`,
    ]);
    if (isFirst || random.oneIn(5)) {
      const model = rows.find((row) => !row.slice(0, this.#keyParts).includes(null)) ?? rows[0];
      for (let i = 0; i < this.#limit.crowd; i++) rows.push(model.with(-1, `row${++this.#written}`));
    }
    return several ? rows : [...new Map(rows.map((row) => [String(row.slice(0, this.#keyParts)), row])).values()];
  }

  async #reload(table: Served): Promise<boolean> {
    if (table.policy === 'None') return true;
    const before = this.#states.latest;
    const { state, error } = await table.reload();
    if (state === 'done') this.#loaded.set(table, before);
    else this.log.push(`  ${table.policy} did not reload: ${error?.message}`);
    return state === 'done';
  }

  /** With nothing going on, errors must end: so no table passes by failing always. */
  async #checkQuietly(): Promise<void> {
    const check = async (table: Served) => {
      for (let tries = 1; ; tries++) {
        const observed = await this.#observe(table).catch((error) => {
          this.log.push(`  ${table.policy}: ${error.message}`);
          assert.ok(tries < 3, `${table.policy} keeps failing`);
        });
        if (observed) return observed();
      }
    };
    await Promise.all([...this.#loaded.keys()].map(check));
  }

  /** Looks every key up over both protocols. Gives the check, which must wait until the state under way is known. */
  async #observe(table: Served): Promise<() => void> {
    const states = this.#states;
    const { keys } = states;
    const first = table.policy === 'None' ? states.latest : this.#loaded.get(table);
    const [http, redis] = await Promise.all([overHttp(table, keys), this.#overRedis(table, keys)]);
    return () => {
      states.check(`${table.policy} over HTTP`, keys, http.answers, {
        first,
        oneState: holdsAll(table.policy) && http.requests === 1,
      });
      states.check(`${table.policy} over Redis`, keys, redis, { first, oneState: false });
    };
  }

  #overRedis(table: Served, keys: string[][]): Promise<Answer[]> {
    const rowsOf = async (key: string[]) => {
      const text = key.length === 1 ? key[0] : key.map((part) => part.replace(/[\\:]/g, '\\$&')).join(':');
      const replies = await this.#redis.lrange(`${table.name}:${text}`, 0, -1);
      // A table of plain strings gives the value alone.
      return replies.map((reply) => (reply.startsWith('{') ? Object.values(parse(reply)) : [...key, reply]));
    };
    const refusal = (error: Error) => (error.message.includes('TooManyRows') ? 'TooManyRows' : Promise.reject(error));
    return Promise.all(keys.map((key) => rowsOf(key).catch(refusal)));
  }

  /** Whether a key may have several rows. */
  get #several(): boolean {
    return this.#has('one-to-many') && !this.#fixture.uniqueKeys;
  }

  #has(feature: Source['lacks'][number]): boolean {
    return !this.#source.lacks?.includes(feature);
  }
}

/** One key with too many rows fails its whole request, so the keys are halved until that key is alone. */
async function overHttp(table: Served, keys: string[][]): Promise<{ answers: Answer[]; requests: number }> {
  const { status, text } = await table.request('lookup', { method: 'POST', body: JSON.stringify({ keys }) });
  if (status === 200) return { answers: parse(text).results.map((rows) => rows.map(Object.values)), requests: 1 };
  if (status !== 409 || JSON.parse(text).reason !== 'TooManyRows') throw new Error(text);
  if (keys.length === 1) return { answers: ['TooManyRows'], requests: 1 };
  const half = keys.length >> 1;
  const [a, b] = await Promise.all([overHttp(table, keys.slice(0, half)), overHttp(table, keys.slice(half))]);
  return { answers: [...a.answers, ...b.answers], requests: 1 + a.requests + b.requests };
}

/** Numbers and booleans stay the text that they came as. */
function parse(json: string) {
  return JSON.parse(json, (_, value, { source }) => (['number', 'boolean'].includes(typeof value) ? source : value));
}
