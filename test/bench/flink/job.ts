// An endless lookup join in a JVM of its own. It runs only in its turns, so that joins can alternate with no new load.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { MiB } from '../../../src/base/units.ts';
import { startFlink } from '../../clients/flink/cluster.ts';
import { JOIN } from '../../clients/flink/statements.ts';
import type { Serve } from '../../support/serve.ts';
import { wholeCpuOf } from '../lookups/drivers.ts';

const TURN_MILLIS = 2000;
/** The warm-up ends with the first turn in which the compilers work for less than this. */
const QUIET_COMPILER_MILLIS = TURN_MILLIS / 20;

export interface JobOptions {
  /** The statement that creates the table `dim`. */
  ddl: string;
  /** How many rows that table has. */
  rows: number;
  /** The events' keys go from 1 to this. Default: `rows`. */
  keys?: number;
  /** Those that Tally checks. */
  columns?: string;
  /** The query, from FROM on. */
  from?: string;
  sidecar?: Serve;
  heap?: string;
}

export interface Turn {
  rows: number;
  seconds: number;
  /** Of every thread of the JVM and of the sidecar. */
  cpuSeconds: number;
  /** The sidecar's part of that. */
  sidecarSeconds: number;
  /** How many keys the sidecar answered. */
  asked: number;
  /** The highest number of a change that the join has seen. */
  newestChange: number;
  compilerMillis: number;
}

export type Job = Awaited<ReturnType<typeof startJob>>;

/** Returns when the first rows have been joined, so a cache is loaded by then. */
export async function startJob(options: JobOptions) {
  const { ddl, rows, keys = rows, sidecar, heap = '2g' } = options;
  const { columns = 'name, category, stock, price', from = `${JOIN} ON d.id = e.k` } = options;
  const flink = await startFlink({ line: '2', sidecar: sidecar?.url, benchmark: import.meta.dirname, heap });
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const running = flink.sql(
    [
      "CREATE FUNCTION tally AS 'Tally'",
      ddl,
      `CREATE TABLE events (k BIGINT, pt AS PROCTIME()) WITH ('connector' = 'events', 'keys' = '${keys}')`,
      "CREATE TABLE nowhere (nothing STRING) WITH ('connector' = 'blackhole')",
      `INSERT INTO nowhere SELECT t.nothing FROM (SELECT e.k, ${columns} ${from}),
        LATERAL TABLE(tally(k, ${columns})) AS t (nothing)`,
    ],
    { 'pipeline.global-job-parameters': `rows:${rows},port:${server.address().port}` },
  );
  const [socket] = await Promise.race([once(server, 'connection'), running]);
  server.close();
  const lines = createInterface(socket)[Symbol.asyncIterator]();
  const answer = async (): Promise<string> => (await Promise.race([lines.next(), running])).value ?? running;
  const ask = (request: string | number) => {
    socket.write(`${request}\n`);
    return answer();
  };
  assert.match(await answer(), /^Source: events.* -> LookupJoin.* -> Correlate/, 'one task runs the whole job');

  const hits = async () => (await sidecar?.metric('dimtable_cache_hits_total{table="products"}')) ?? 0;
  const clocks = () => [
    performance.now() / 1000,
    wholeCpuOf(flink.jvm.pid) / 1000,
    sidecar ? wholeCpuOf(sidecar.child.pid) / 1000 : 0,
  ];

  async function turn(): Promise<Turn> {
    const [hitsBefore, before] = [await hits(), clocks()];
    const [rows, compilerMillis, newestChange] = (await ask(TURN_MILLIS)).split(' ').map(Number);
    const [seconds, jvmSeconds, sidecarSeconds] = clocks().map((now, i) => now - before[i]);
    const [cpuSeconds, asked] = [jvmSeconds + sidecarSeconds, (await hits()) - hitsBefore];
    return { rows, seconds, cpuSeconds, sidecarSeconds, asked, newestChange, compilerMillis };
  }

  return {
    jvm: flink.jvm,
    turn,
    /** Gives the live heap in MiB. That collection also packs a cache into the old generation, as a long run would. */
    async warmUp(takeTurn = turn): Promise<number> {
      while ((await takeTurn()).compilerMillis > QUIET_COMPILER_MILLIS);
      return Number(await ask('heap')) / MiB;
    },
    async stop(): Promise<void> {
      socket.destroy();
      await flink.stop();
    },
  };
}

/** Each one's turns, taken in an order that is reversed from round to round. */
export async function alternate(rounds: number, turns: Record<string, () => Promise<Turn>>) {
  const names = Object.keys(turns);
  const results: Record<string, Turn[]> = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const name of round % 2 ? names.toReversed() : names) results[name].push(await turns[name]());
  }
  return results;
}

/** Both in thousands. */
export const rowsASecond = (turn: Turn) => turn.rows / turn.seconds / 1000;
export const rowsACpuSecond = (turn: Turn) => turn.rows / turn.cpuSeconds / 1000;
