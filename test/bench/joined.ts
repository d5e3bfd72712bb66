// The tables that the engines' benchmarks join with.
import { setTimeout as sleep } from 'node:timers/promises';
import { columnsOf } from '../clients/columns.ts';
import { tempFolder } from '../support/folders.ts';
import { startServe, tableManifest } from '../support/serve.ts';
import { ALLOCATOR } from './lookups/drivers.ts';

const CHANGES_A_SECOND = 1000;
const ROWS_A_COMMIT = 10;

/** Each column's type, and its value in row `i`. */
type Columns = Record<string, [type: string, value: string]>;

const NARROW: Columns = {
  id: ['BIGINT', 'i::int8'],
  name: ['STRING', "'product ' || i"],
  category: ['STRING', "'category ' || i % 100"],
  stock: ['INT', 'i % 1000'],
  price: ['DOUBLE', 'i / 4.0::float8'],
};

function others(from: number, count: number): Columns {
  const kinds = [NARROW.category, NARROW.stock, NARROW.price];
  return Object.fromEntries(Array.from({ length: count }, (_, i) => [`other${from + i}`, kinds[i % kinds.length]]));
}

/** Forty columns, with `name` at the start, `stock` in the middle and `price` at the end. */
const { stock, price, ...first } = NARROW;
export const WIDE: Columns = { ...first, ...others(0, 17), stock, ...others(17, 18), price };

export const typesOf = (columns: Columns) =>
  Object.fromEntries(Object.entries(columns).map(([name, [type]]) => [name, type]));
export const TYPES = typesOf(NARROW);

/** Gives the new table's name. */
export async function fill(pg, rows: number, columns = NARROW): Promise<string> {
  const values = Object.entries(columns).map(([name, [, value]]) => `${value} AS ${name}`);
  const table = `products_${rows}_by_${values.length}`;
  await pg.query(`DROP TABLE IF EXISTS ${table};
    CREATE UNLOGGED TABLE ${table} AS SELECT ${values.join(', ')} FROM generate_series(1, ${rows}) i;
    ALTER TABLE ${table} ADD PRIMARY KEY (id)`);
  await pg.query(`VACUUM (FREEZE, ANALYZE) ${table}`);
  return table;
}

/** Gives the `reload` of a DimensionTable that follows this table. */
export async function publish(pg, table: string) {
  await pg.query(`ALTER TABLE ${table} SET LOGGED; CREATE PUBLICATION ${table} FOR TABLE ${table}`);
  return { follow: { publication: table } };
}

/** Changes rows all over the table, at a steady rate. Change number N adds N thousand to a row's first stock. */
export class Changes {
  count = 0;
  number = 0;
  readonly #change: (ids: number[]) => Promise<unknown>;
  readonly #rows: number;

  constructor(pg, table: string, rows: number) {
    this.#rows = rows;
    this.#change = (ids) =>
      pg.query(`UPDATE ${table} SET stock = id % 1000 + $2 WHERE id = ANY($1)`, [ids, 1000 * this.number]);
  }

  async commit(rows: number): Promise<void> {
    await this.#change(Array.from({ length: rows }, () => 1 + ((this.count++ * 7919) % this.#rows)));
  }

  /** The changes that are made while `work` runs have the next number. */
  async during<T>(work: () => Promise<T>): Promise<T> {
    this.number++;
    const [began, before] = [performance.now(), this.count];
    let done = false;
    const result = work().finally(() => {
      done = true;
    });
    while (!done) {
      // A writer that has fallen behind makes a larger commit.
      const due = Math.floor(((performance.now() - began) / 1000) * CHANGES_A_SECOND) - (this.count - before);
      await this.commit(Math.max(ROWS_A_COMMIT, due));
      await sleep(Math.max(0, began + (1000 * (this.count - before)) / CHANGES_A_SECOND - performance.now()));
    }
    return result;
  }
}

export function productsManifest(pg, table: string, { types = TYPES, cache = {}, reload = undefined } = {}) {
  return tableManifest('products', {
    source: { postgres: pg.source(table) },
    columns: columnsOf(types),
    key: ['id'],
    cache: { policy: 'ALL', maxMemory: '1Gi', ...cache },
    reload,
  });
}

export function serveProducts(pg, table: string, mapped: boolean, spec = {}) {
  return startServe(productsManifest(pg, table, spec), {
    env: ALLOCATOR,
    args: mapped ? ['--data-dir', tempFolder('data')] : [],
  });
}
