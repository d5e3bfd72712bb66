// A followed table, its pods, and random writers that remember each state that they committed.
import assert from 'node:assert/strict';
import type { TestContext } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { PlannedPods, type PodsOptions, TABLE } from '../../sidecar/planned-pods.ts';
import { range } from '../../sidecar/products.ts';
import { Random } from './random.ts';

export interface FollowedSource extends PodsOptions {
  /** What stands under `source`, for these fields of a SQL source. */
  source(selection: object): object;
  /** A connection that may write. */
  connect(): Promise<{ query(sql: string): Promise<unknown>; end(): Promise<unknown> }>;
  /** Makes a table with these columns. */
  create(name: string, columns: string): Promise<unknown>;
  /** The types that a stamp may have. */
  stamps: string[];
  /** A transaction needs no BEGIN. */
  implicitBegin?: boolean;
}

export const SEEDS = range(Number(process.env.SEEDS ?? 1)).map((n) => n - 1 + Number(process.env.SEED ?? 1));
export const WRITERS = 3;
export const KEYS = range(24);
/** Large enough that a run's change sets are compacted several times. */
const NOTE = 'x'.repeat(900);

let tables = 0;

/** Gives two pods that follow a new, empty table. */
export async function startFollowed(t: TestContext, source: FollowedSource, follow: object, seed: number, more = {}) {
  const table = `followed_${++tables}`;
  const stamp = source.stamps[seed % source.stamps.length];
  await source.create(table, `id INT PRIMARY KEY, k INT, v INT, note VARCHAR(1000), gone INT, stamp ${stamp}`);
  const exact = !('column' in follow);
  const from = !exact && new Random(seed).oneIn(2) ? { query: `SELECT * FROM ${table}` } : { table };
  const types = { k: 'INT', id: 'INT', v: 'INT', note: 'STRING' };
  const secretRef = source.secret && { name: 'db' };
  const spec = {
    source: { ...source.source({ ...from, where: 'gone = 0' }), secretRef, ...more.source },
    columns: Object.entries(types).map(([name, type]) => ({ name, type })),
    key: ['k'],
    cache: { policy: 'ALL', ttl: '1d', maxMemory: '1Mi', ...more.cache },
    reload: { follow, maxConcurrent: '100%', guard: { allowEmpty: true } },
  };
  const fleet = new PlannedPods(spec, source);
  t.after(() => fleet.stop());
  await fleet.add(2);
  await fleet.settled();
  return { fleet, history: new History(table, exact) };
}

export const textOf = (rows: { id: number; v: number }[]): string =>
  String(rows.map(({ id, v }) => `${id}=${v}`).sort());

/** Each key's committed states, in order. A writer holds its keys until its transaction ends. */
export class History {
  /** Called as soon as a commit has returned, with the keys that it may have changed. */
  onCommit?: (keys: number[]) => void;
  readonly #table: string;
  /** Whether rows may be deleted, and change their keys. */
  readonly #exact: boolean;
  readonly #states = new Map(KEYS.map((key) => [key, [[]]]));
  /** For each state: when its commit had returned. The last may have none yet. */
  readonly #returned = new Map(KEYS.map((key) => [key, [0]]));
  readonly #held = new Set<number>();
  #serial = 0;

  constructor(table: string, exact: boolean) {
    this.#table = table;
    this.#exact = exact;
  }

  /** Makes the function that gives what a key may show: its state now, or at an earlier `time`, and every later one. */
  from(key: number): (time?: number) => string[] {
    const returned = this.#returned.get(key);
    const now = returned.length - 1;
    return (time) => {
      const first = time === undefined ? now : returned.findLastIndex((at) => at < time);
      return this.#states.get(key).slice(Math.max(0, first)).map(textOf);
    };
  }

  /** Waits until every pod has each key's last state. */
  async arrivesIn(fleet: PlannedPods): Promise<void> {
    const latest = KEYS.map((key) => textOf(this.#states.get(key).at(-1)));
    for (const pod of fleet.pods) {
      await fleet.until('a pod to equal the table', async () => {
        assert.deepEqual((await pod.client.lookup(TABLE, KEYS)).map(textOf), latest);
        return true;
      });
    }
  }

  async write(source: FollowedSource, random: Random, goesOn: () => boolean): Promise<void> {
    const connection = await source.connect();
    for (; goesOn(); await sleep(5)) {
      const keys = [...new Set([random.pick(KEYS), random.pick(KEYS)])];
      if (keys.some((key) => this.#held.has(key))) continue;
      for (const key of keys) this.#held.add(key);
      const rows = keys.map((key) => [...this.#states.get(key).at(-1)]);
      if (!source.implicitBegin) await connection.query('BEGIN');
      for (let left = 1 + random.below(3); left > 0; left--) await connection.query(this.#change(keys, rows, random));
      if (random.oneIn(10)) await sleep(random.below(600));
      const commits = !random.oneIn(8);
      if (commits) for (const [i, key] of keys.entries()) this.#states.get(key).push(rows[i]);
      await connection.query(commits ? 'COMMIT' : 'ROLLBACK');
      if (commits) {
        for (const key of keys) this.#returned.get(key).push(Date.now());
        this.onCommit?.(keys);
      }
      for (const key of keys) this.#held.delete(key);
    }
    await connection.end();
  }

  async watch(fleet: PlannedPods, goesOn: () => boolean): Promise<void> {
    const reached = new Map<string, number>();
    for (; goesOn(); await sleep(20)) {
      for (const [n, pod] of fleet.pods.entries()) {
        // A pod that is starting has no answer.
        const answers = (await pod.client?.lookup(TABLE, KEYS).catch(() => undefined)) ?? [];
        for (const [i, rows] of answers.entries()) {
          const id = `pod ${n}, key ${KEYS[i]}`;
          const [states, from] = [this.#states.get(KEYS[i]), reached.get(id) ?? 0];
          const found = states.findIndex((state, at) => at >= from && textOf(state) === textOf(rows));
          assert.ok(
            found >= 0,
            `${new Date().toISOString()}: ${id} gave [${textOf(rows)}], after [${textOf(states[from])}]`,
          );
          reached.set(id, found);
        }
      }
    }
  }

  /** Changes the first key's `rows`, and gives the statement that does the same. */
  #change(keys: number[], [rows, others]: { id: number; v: number }[][], random: Random): string {
    const v = ++this.#serial;
    const [table, now] = [this.#table, 'LOCALTIMESTAMP(6)'];
    if (rows.length === 0 || (rows.length < 3 && random.oneIn(3))) {
      rows.push({ id: v, v });
      return `INSERT INTO ${table} VALUES (${v}, ${keys[0]}, ${v}, '${NOTE}', 0, ${now})`;
    }
    const [{ id }] = rows.splice(random.below(rows.length), 1);
    const update = (changes: string) => `UPDATE ${table} SET ${changes}, stamp = ${now} WHERE id = ${id}`;
    const kind = random.below(this.#exact ? 6 : 4);
    if (kind === 0) return update('gone = 1');
    if (kind === 4) return `DELETE FROM ${table} WHERE id = ${id}`;
    const moves = kind === 5 && others;
    (moves ? others : rows).push({ id, v });
    return update(`v = ${v}${moves ? `, k = ${keys[1]}` : ''}`);
  }
}
