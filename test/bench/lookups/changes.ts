import { setTimeout as sleep } from 'node:timers/promises';
import type { Postgres } from '../../support/postgres.ts';

/** Calls `act` for each `size` items, at `rate` items a second, while `work` runs. Gives its result, and the items. */
export async function whilePacing<T>(
  rate: number,
  size: number,
  act: (done: number) => unknown,
  work: () => Promise<T>,
) {
  let [done, running] = [0, true];
  const pace = async () => {
    for (const began = performance.now(); running; done += size) {
      const early = began + (1000 * done) / rate - performance.now();
      if (early > 0) await sleep(early);
      await act(done);
    }
  };
  const [result] = await Promise.all([work().finally(() => (running = false)), pace()]);
  return [result, done] as const;
}

/** Changes 1,000 rows of `products` a second, all over the table but for row 0, while `work` runs. */
export async function whileChanging<T>(server: Postgres, rows: number, work: () => Promise<T>) {
  const client = await server.connect();
  const change = (done: number) => {
    const ids = Array.from({ length: 10 }, (_, i) => 1 + (((done + i) * 7919) % (rows - 1)));
    return client.query('UPDATE products SET price = price + 1 WHERE id = ANY($1)', [ids]);
  };
  return whilePacing(1000, 10, change, work).finally(() => client.end());
}
