// Two `dimtable serve`s of one table, in turns. Both have a data folder, as every pod has.
import assert from 'node:assert/strict';
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { tempFolder } from '../../support/folders.ts';
import { output } from '../../support/processes.ts';
import { startServe } from '../../support/serve.ts';
import { until } from '../../support/wait.ts';
import { ALLOCATOR, CLIENTS, inTurns, redisBenchmark } from '../lookups/drivers.ts';
import type { Figure } from '../lookups/figures.ts';
import { checkAnswers, fillPostgres, manifest, rowJson } from '../lookups/products.ts';

const ROUNDS = 3;
const MEMORY = { policy: 'ALL', maxMemory: '2Gi' };
const DISK = { policy: 'ALL', storage: 'Disk', maxDisk: '2Gi' };

async function startSide(postgres, rows: number, cache: object) {
  const folder = tempFolder('data');
  const options = { env: ALLOCATOR, args: ['--data-dir', folder], ready: false };
  const serve = await startServe(manifest(postgres, 'products', cache), options);
  const loads = () => serve.logs.filter(({ message }) => message === 'loaded');
  /** Gives the seconds of the load that these manifests cause. */
  const load = async (manifests?: object[]): Promise<number> => {
    const before = manifests ? loads().length : 0;
    if (manifests) serve.write(manifests);
    const line = await until('a load', () => loads()[before], { interval: 50, timeout: 600_000 });
    assert.equal(line.rows, rows);
    return line.seconds;
  };
  await load();
  return {
    serve,
    folder,
    load,
    reload: (round: number) =>
      load([manifest(postgres, 'products', cache, { 'dimtable.io/reload-requested-at': String(round) })]),
    async mget(seed: number): Promise<number> {
      const { rate } = await redisBenchmark(
        serve.ports.redis,
        { rows, keys: 100, clients: CLIENTS, pipeline: 1 },
        10_000,
        seed,
      );
      return rate / 1e6;
    },
  };
}

type Side = Awaited<ReturnType<typeof startSide>>;

export async function speedFigures(postgres, rows: number): Promise<Figure[]> {
  await fillPostgres(postgres, 'products', rows);
  const [disk, memory] = [await startSide(postgres, rows, DISK), await startSide(postgres, rows, MEMORY)];
  const loads = await inTurns(ROUNDS, disk.reload, memory.reload);
  const rates = await inTurns(ROUNDS, disk.mget, memory.mget);
  for (const { serve } of [disk, memory]) {
    assert.equal(await serve.metric('dimtable_keys_absent_total{table="products"}'), 0);
    await checkAnswers(rows, serve.ports.redis, serve.url);
  }
  await disk.serve.stop();
  const latencies = await besideDisk(postgres, rows, memory);
  await memory.serve.stop();
  return [
    {
      measure: 'MGET of 100 from Disk, warm',
      unit: 'M keys/s',
      better: 'more',
      must: 0.05,
      aim: 0.15,
      against: 'Memory',
      ...rates,
    },
    { measure: 'a load to Disk', unit: 's', better: 'less', must: 2, aim: 1.2, against: 'Memory', ...loads },
    ...latencies,
  ];
}

/** What a client of a Memory table feels of another, which asks a Disk table of the same sidecar for 1,000 keys at a time. */
async function besideDisk(postgres, rows: number, { serve, folder, load }: Side): Promise<Figure[]> {
  const other = manifest(postgres, 'products', DISK);
  await load([manifest(postgres, 'products', MEMORY), { ...other, metadata: { name: 'other' } }]);
  const [file] = globSync(join(folder, 'other/rows/*'));
  const client = new Redis(serve.ports.redis, '127.0.0.1');
  const fromDevice = () => Number(/^read_bytes: (\d+)/m.exec(readFileSync(`/proc/${serve.child.pid}/io`, 'utf8'))[1]);
  const drop = () => output('dd', [`if=${file}`, 'iflag=nocache', 'count=0']);
  const p99 = async (seed: number) =>
    (await redisBenchmark(serve.ports.redis, { rows, keys: 1, clients: 1, pipeline: 1 }, 5000, seed)).p99;
  const batches = { cold: [] as number[], warm: [] as number[] };

  const whileReading = (state: 'cold' | 'warm') => async (seed: number) => {
    await (state === 'cold' ? output('sync', [file]).then(drop) : output('cksum', [file]));
    const before = fromDevice();
    const times: number[] = [];
    let reading = true;
    const read = async () => {
      while (reading) {
        const ids = Array.from({ length: 1000 }, () => Math.floor(Math.random() * rows));
        const began = performance.now();
        const answers = await client.mget(ids.map((id) => `other:${id}`));
        times.push(performance.now() - began);
        assert.deepEqual(answers, ids.map(rowJson));
        // The reads would warm the file as they go.
        if (state === 'cold' && times.length % 5 === 0) await drop();
      }
    };
    const [figure] = await Promise.all([p99(seed).finally(() => (reading = false)), read()]);
    if (state === 'cold') assert.ok(fromDevice() > before, `${file} was not read from a device. Set TMPDIR to a disk`);
    if (seed > 1) batches[state].push(times.reduce((sum, time) => sum + time) / times.length);
    return figure;
  };

  const p99s = await inTurns(ROUNDS, whileReading('cold'), whileReading('warm'));
  client.disconnect();
  const about = { against: 'warm', better: 'less' } as const;
  return [
    { ...about, measure: 'MGET of 1,000 from Disk, cold', unit: 'ms', ours: batches.cold, theirs: batches.warm },
    { ...about, measure: 'meanwhile, p99 of one GET from a Memory table', unit: 'µs', ...p99s },
  ];
}
