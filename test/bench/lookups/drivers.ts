// The programs that make the load, and what Linux says of a server.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from '../../support/folders.ts';
import { output } from '../../support/processes.ts';

const HOST = '127.0.0.1';
const KEY = 'products:__rand_int__';
export const CLIENTS = 16;

/** The allocator's settings of an injected sidecar. */
export const ALLOCATOR = { MALLOC_ARENA_MAX: '2', MALLOC_MMAP_THRESHOLD_: '131072' };

export interface Load {
  rows: number;
  /** For each command: 1 is a GET, more an MGET. */
  keys: number;
  clients: number;
  pipeline: number;
}

export async function redisBenchmark(port: number, load: Load, requests: number, seed: number) {
  const flags = { h: HOST, p: port, c: load.clients, P: load.pipeline, r: load.rows, n: requests, '-seed': seed };
  const command = load.keys === 1 ? ['GET', KEY] : ['MGET', ...new Array(load.keys).fill(KEY)];
  const args = Object.entries(flags).flatMap(([flag, value]) => [`-${flag}`, String(value)]);
  // It ends with a failure at the first reply that is an error.
  const csv = await output('redis-benchmark', [...args, '--csv', ...command]);
  const [names, values] = csv
    .trim()
    .split('\n')
    .map((line) => JSON.parse(`[${line}]`));
  const figure = (name: string) => Number(values[names.indexOf(name)]);
  return { keys: requests * load.keys, rate: figure('rps') * load.keys, p99: 1000 * figure('p99_latency_ms') };
}

export async function wrk(url: string, rows: number, seed: number) {
  const script = join(import.meta.dirname, 'batch.lua');
  const target = [`${url}/v1/tables/products/lookup`, '--', String(rows), String(seed)];
  const report = await output('wrk', ['-t1', `-c${CLIENTS}`, '-d1s', '-s', script, ...target]);
  assert.doesNotMatch(report, /Non-2xx|Socket errors/);
  const thousands = (pattern: RegExp) => 1000 * Number(pattern.exec(report)?.[1]);
  return { keys: thousands(/(\d+) requests in/), rate: thousands(/Requests\/sec:\s+([\d.]+)/) };
}

/** 64 clients that each run one prepared query for each key. */
export async function pgbench(postgres, rows: number, seed: number): Promise<number> {
  const script = join(tempFolder('pgbench'), 'lookup.sql');
  writeFileSync(script, `\\set id random(0, ${rows - 1})\nSELECT * FROM products WHERE id = :id;\n`);
  const server = ['-h', HOST, '-p', String(postgres.port), '-U', 'postgres', postgres.database];
  const load = ['-n', '-M', 'prepared', '-c', '64', '-T', '2', `--random-seed=${seed}`, '-f', script];
  return Number(/tps = ([\d.]+)/.exec(await output('pgbench', [...load, ...server]))?.[1]);
}

export async function copySeconds(postgres): Promise<number> {
  const started = performance.now();
  await output('psql', [...postgres.psqlArgs, '-o', '/dev/null', '-c', 'COPY products TO STDOUT']);
  return (performance.now() - started) / 1000;
}

/** In MiB: what is resident now (VmRSS), or the most that ever was (VmHWM). */
export function memoryOf(pid: number, field: 'VmRSS' | 'VmHWM' = 'VmRSS'): number {
  return Number(new RegExp(`${field}:\\s+(\\d+) kB`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) / 1024;
}

/** In nanoseconds, of its main thread, user and system. */
export function cpuOf(pid: number): number {
  return Number(readFileSync(`/proc/${pid}/schedstat`, 'utf8').split(' ')[0]);
}

/** In milliseconds, of all its threads, those that have ended too. The kernel counts it in steps of 10 ms. */
export function wholeCpuOf(pid: number): number {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ').slice(11);
  return 10 * (Number(user) + Number(system));
}

type Side<T> = (seed: number) => Promise<T>;

/** Runs each side once to warm it up, then in turns. */
export async function inTurns<T>(rounds: number, ours: Side<T>, theirs: Side<T>) {
  const results = { ours: [] as T[], theirs: [] as T[] };
  for (let seed = 1; seed <= rounds + 1; seed++) {
    results.ours.push(await ours(seed));
    results.theirs.push(await theirs(seed));
  }
  return { ours: results.ours.slice(1), theirs: results.theirs.slice(1) };
}
