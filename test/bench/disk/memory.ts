// The most anonymous memory that a sidecar holds for a followed Disk table, on default settings.
import assert from 'node:assert/strict';
import { rmSync, writeFileSync } from 'node:fs';
import { MiB } from '../../../src/base/units.ts';
import { PlannedPods, TABLE } from '../../sidecar/planned-pods.ts';
import type { TestPod } from '../../sidecar/test-pod.ts';
import { peakMemory } from '../../support/memory.ts';
import { until } from '../../support/wait.ts';
import { ALLOCATOR } from '../lookups/drivers.ts';
import type { Figure } from '../lookups/figures.ts';
import { checkAnswers, manifest, productsOf } from '../lookups/products.ts';

const MOST = 256;
/** With these names they pass a quarter of the default maxMemory, at which they are merged. */
const CHANGES = 36_000;
const BATCH = 2000;
const NAME = 'x'.repeat(1000);

/**
 * The view makes its rows as it is scanned, so the server stores none. Changes are new rows of `added`. A read by key
 * would make every row, so `making` is emptied once the scan is over.
 */
async function createView(postgres, rows: number): Promise<void> {
  const made = productsOf(`(SELECT generate_series(0, ${rows - 1}) AS id) AS ids`);
  await postgres.query(`
    DROP TABLE IF EXISTS added, making CASCADE;
    CREATE TABLE making AS SELECT 1;
    CREATE TABLE added (id bigint PRIMARY KEY, name text, category text, price numeric(10,2), in_stock bool, stamp timestamptz NOT NULL);
    CREATE INDEX ON added (stamp);
    CREATE VIEW made AS
      SELECT *, timestamptz '2020-01-01 00:00Z' AS stamp FROM (${made}) AS rows WHERE EXISTS (TABLE making) UNION ALL TABLE added`);
}

/** In MiB: the highest peak among these pods while `work` runs. */
async function peakIn(pods: TestPod[], work: () => Promise<unknown>): Promise<number> {
  // This sets the kernel's mark of the peak back to what the process holds now.
  for (const { child } of pods) writeFileSync(`/proc/${child.pid}/clear_refs`, '5');
  await work();
  return Math.max(...pods.map(({ child }) => peakMemory(child.pid))) / MiB;
}

async function peaksAt(postgres, rows: number): Promise<Record<string, number>> {
  await createView(postgres, rows);
  const { spec } = manifest(postgres, 'made', {
    policy: 'ALL',
    ttl: '1d',
    storage: 'Disk',
    maxDisk: 100 * rows + 256 * MiB,
  });
  const fleet = new PlannedPods({ ...spec, reload: { follow: { column: 'stamp' } } }, { env: ALLOCATOR });
  const done = (pod: TestPod, kind: string) =>
    pod.client.metric(`dimtable_loads_total{table="${TABLE}",kind="${kind}",result="done"}`);
  const wait = (what: string, check: () => Promise<unknown>) =>
    until(what, check, { interval: 200, timeout: 1_800_000 }).catch((error) => fleet.explain(error));
  const load = (pod: TestPod, kind: string) => async () => {
    await wait(`a ${kind}`, () => done(pod, kind));
    console.error(`${Math.round(process.uptime())} s: a ${kind} of ${rows} rows`);
  };

  await fleet.add();
  const [lead] = fleet.pods;
  const scan = await peakIn([lead], load(lead, 'scan'));
  await fleet.settled();
  await postgres.query('DELETE FROM making');

  await fleet.add();
  const [, taker] = fleet.pods;
  const copy = await peakIn([lead, taker], load(taker, 'copy'));
  await checkAnswers(rows, taker.client.ports.redis);
  // One pod's files are enough for the compaction.
  await taker.kill();
  rmSync(taker.folder, { recursive: true });

  // The id `rows` stays a miss, which checkAnswers asks for.
  let last = rows;
  const nameOfLast = async () => (await lead.client.lookup(TABLE, [last]))[0][0]?.name;
  const compaction = await peakIn([lead], async () => {
    while (last < rows + CHANGES) {
      await postgres.query(`
        INSERT INTO added SELECT id, '${NAME}', 'new', 1, true, now() FROM generate_series(${last + 1}, ${last + BATCH}) AS id`);
      last += BATCH;
      await wait('the changes to arrive', nameOfLast);
    }
    await load(lead, 'compact')();
  });
  await checkAnswers(rows, lead.client.ports.redis);
  assert.deepEqual([await nameOfLast(), await done(lead, 'scan')], [NAME, 1]);
  await fleet.stop();
  rmSync(lead.folder, { recursive: true });
  return { 'a scan': scan, 'a copy': copy, 'a compaction': compaction };
}

export async function memoryFigures(postgres, rows: number, manyRows: number): Promise<Figure[]> {
  const [small, large] = [await peaksAt(postgres, rows), await peaksAt(postgres, manyRows)];
  const [few, many] = [rows, manyRows].map((count) => `${count.toLocaleString('en')} rows`);
  const about = { unit: 'MiB', better: 'less' } as const;
  const growth = Object.keys(small).map((work) => {
    const measure = `peak anonymous memory in ${work} of ${many}`;
    return { ...about, measure, against: few, ours: [large[work]], theirs: [small[work]], must: 1.3, aim: 1 };
  });
  const highest = [Math.max(...Object.values(large))];
  return [
    ...growth,
    { ...about, measure: 'the highest of those', against: 'its bound', ours: highest, theirs: [MOST], must: 1 },
  ];
}
