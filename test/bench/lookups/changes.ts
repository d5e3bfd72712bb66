import { setTimeout as sleep } from 'node:timers/promises';
import { type PlannedPods, TABLE } from '../../sidecar/planned-pods.ts';
import type { TestPod } from '../../sidecar/test-pod.ts';
import type { Mysql } from '../../support/mysql.ts';
import type { Postgres } from '../../support/postgres.ts';

type Server = Postgres | Mysql;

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
export async function whileChanging<T>(server: Server, rows: number, work: () => Promise<T>) {
  const client = await server.connect();
  const change = (done: number) => {
    const ids = Array.from({ length: 10 }, (_, i) => 1 + (((done + i) * 7919) % (rows - 1)));
    return client.query(`UPDATE products SET price = price + 1 WHERE id IN (${ids})`);
  };
  return whilePacing(1000, 10, change, work).finally(() => client.end());
}

let mark = 0;

/** Changes one row twenty times a second. Gives the 99th percentile of the seconds until the last pod has a change. */
export async function lag(server: Server, { pods }: PlannedPods, marks: number): Promise<number> {
  const client = await server.connect();
  const [first, committed, arrived] = [mark + 1, [], []];
  const write = async () => {
    for (let i = 0; i < marks; i++) {
      await client.query(`UPDATE products SET price = ${++mark} WHERE id = 0`);
      committed.push(performance.now());
      await sleep(47);
    }
  };
  const read = async (pod: TestPod) => {
    for (let seen = 0; seen < marks; await sleep(10)) {
      const [[{ price }]] = await pod.client.lookup(TABLE, [0]);
      for (; seen <= Number(price) - first; seen++) arrived[seen] = performance.now();
    }
  };
  await Promise.all([write(), ...pods.map(read)]);
  await client.end();
  return committed.map((at, i) => (arrived[i] - at) / 1000).sort((a, b) => a - b)[Math.floor(0.99 * marks)];
}
