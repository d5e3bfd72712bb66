// The clients' table of failures in each kind of lookup join, and cancels. SEEDS=N cancels N rounds of jobs.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Random } from '../../sources/differential/random.ts';
import { until } from '../../support/wait.ts';
import { assertOutcome, FAILURES, SESSION_ZONE, WRONG_TYPES } from '../failures.ts';
import { startFront } from '../front.ts';
import type { Flink } from './cluster.ts';
import { counting, dim, JOIN, LEFT_JOIN, listing, RETRY_MISSES } from './statements.ts';

// Any two of these meet in every way. Flink's asynchronous retries ignore a failure, so they have both kinds of join.
const MODES = [
  { async: true, retry: true, left: true },
  { async: true, retry: true, left: false },
  { async: true, retry: false, left: true },
  { async: false, retry: true, left: true },
  { async: false, retry: false, left: false },
];
const [USUAL] = MODES;
const PLANNER_REFUSES = /implicit type conversion between|Cannot apply '=' to|requires an equality condition/;

const nameOf = ({ async, retry, left }) =>
  `${async ? 'an asynchronous' : 'a synchronous'} ${left ? 'left' : 'inner'} join${retry ? ' that retries misses' : ''}`;

function select({ async, retry, left }, on: string): string {
  const hint = `/*+ LOOKUP('table'='d', 'async'='${async}'${retry ? `, ${RETRY_MISSES}` : ''}) */`;
  return `SELECT ${hint} d.name ${left ? LEFT_JOIN : JOIN} ON ${on}`;
}

export function failureTests(flink: () => Promise<Flink>, sidecarPort: number): void {
  const started = startFront(sidecarPort);

  /** The names that the join gives, or the text of its error. */
  async function outcomeOf({ table, type, key, column = 'BIGINT', retryMillis = 120_000 }, mode) {
    const options = { url: (await started).url, 'lookup.retry-timeout': `${retryMillis} ms` };
    const events = listing('k', `(CAST('${key}' AS ${type})), (CAST(NULL AS ${type}))`);
    const statements = [dim(table, { id: column, name: 'STRING' }, options), events, select(mode, 'd.id = e.k')];
    return (await flink())
      .sql(statements, { 'table.local-time-zone': SESSION_ZONE, 'table.exec.async-lookup.timeout': '1 min' })
      .then(
        // An inner join drops the row whose key is null. The two events may come in either order, so nulls go last.
        (rows) =>
          [...rows.flat(), ...(mode.left ? [] : [null])].sort((a, b) => Number(a === null) - Number(b === null)),
        (error) => error.message,
      );
  }

  for (const mode of MODES) {
    test(`${nameOf(mode)} gives the right rows, or fails with the cause`, async () => {
      for (const each of Object.values(FAILURES)) assertOutcome(each, await outcomeOf(each, mode));
    });
  }

  test("a key of another type finds its row, or Flink's planner refuses the join", async () => {
    // Against a float column, SQL's = casts the key before the connector gets it.
    for (const each of WRONG_TYPES.filter(({ column }) => !['FLOAT', 'DOUBLE'].includes(column))) {
      const got = await outcomeOf(each, USUAL);
      if (!PLANNER_REFUSES.test(String(got))) assertOutcome(each, got);
    }
  });

  test('a job that is cancelled at any moment ends', async () => {
    for (let seed = 1; seed <= Number(process.env.SEEDS ?? 1); seed++) {
      const random = new Random(seed);
      // The join is decoding large answers, pausing between tries, or waiting for an answer.
      for (const [table, async] of [
        ['crowd', true],
        ['crowd', true],
        ['unavailable', random.oneIn(2)],
        ['silent', true],
        ['silent', false],
      ] as const) {
        const mode = { async, retry: seed > 1 && random.oneIn(2), left: random.oneIn(2) };
        const front = await startFront(sidecarPort);
        const query = select(mode, 'd.id = 1067 * SIGN(e.k) AND CHAR_LENGTH(d.name) > e.k + 4');
        const job = (await flink()).start([
          dim(table, { id: 'BIGINT', name: 'STRING' }, { url: front.url }),
          counting(100_000),
          "CREATE TABLE nowhere (name STRING) WITH ('connector' = 'blackhole')",
          `INSERT INTO nowhere ${query}`,
        ]);
        await Promise.race([job.rows, until('the first lookup', () => front.lookups(table))]);
        await sleep(random.below(400));
        assert.deepEqual(await job.cancel(), ['CANCELED'], `seed ${seed}: ${nameOf(mode)} with ${table}`);
      }
    }
  });
}
