// Random writers change a followed table, and each commit is held back before it becomes visible. A lookup that begins
// after a commit has returned may wait or fail, but never misses its row. SEEDS=N runs N seeds.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Redis } from 'ioredis';
import { type PlannedPods, TABLE } from '../../sidecar/planned-pods.ts';
import { range } from '../../sidecar/products.ts';
import type { TestPod } from '../../sidecar/test-pod.ts';
import type { TcpProxy } from '../../support/proxy.ts';
import { type FollowedSource, type History, KEYS, SEEDS, startFollowed, textOf, WRITERS } from './followed-table.ts';
import { Random } from './random.ts';

export interface HeldSource extends FollowedSource {
  /** Pods reach the server through it, and writers do not. */
  proxy: TcpProxy;
  server: { stop(): Promise<unknown>; start(): Promise<unknown> };
}

const WAYS = ['HTTP', 'Redis', 'now', 'time'] as const;
/** The lookups that each stage must see end. */
const LOOKUPS = 60;
const MAX_UNDER_WAY = 48;

export function lateRowCases(name: string, source: HeldSource, follow: object, cache = {}): void {
  const start = async (t, seed: number, onMiss: string) => {
    const more = { source: { timeout: '3s' }, cache: { ...cache, onMiss } };
    const { fleet, history } = await startFollowed(t, { ...source, proxied: true }, follow, seed, more);
    await fleet.add();
    await fleet.settled();
    const judge = new Judge(fleet, history, new Random(seed));
    /** Runs `stages` while the writers write, and gives its result once they have stopped. */
    const whileWriting = async <T>(stages: () => Promise<T>): Promise<T> => {
      let writing = true;
      const writers = range(WRITERS).map((n) => history.write(source, new Random(1000 * seed + n), () => writing));
      const [result] = await Promise.all([stages().finally(() => (writing = false)), ...writers]);
      return result;
    };
    return { fleet, history, judge, whileWriting };
  };

  for (const seed of SEEDS) {
    test(`${name}: under Wait no lookup misses a committed row, whatever fails (seed ${seed})`, async (t) => {
      const { fleet, history, judge, whileWriting } = await start(t, seed, 'Wait');
      const total = async (metric: string, pods = fleet.pods): Promise<number> => {
        const counts = await Promise.all(pods.map(({ client }) => client.metric(`${metric}{table="${TABLE}"}`)));
        return counts.reduce((sum, count) => sum + count);
      };
      const [WAITS, READS] = ['dimtable_waits_total', 'dimtable_keys_rechecked_total'];
      t.after(() => source.proxy.heal());

      await whileWriting(async () => {
        await judge.sees('answers', 4 * LOOKUPS);
        assert.ok((await total(WAITS)) > (await total(READS)), 'the stream answers, and not the source');

        await Promise.all([fleet.reload(), fleet.add(), judge.sees('answers')]);
        await fleet.settled();

        const { lead, followers } = fleet;
        const readsBefore = await total(READS, followers);
        judge.killed.add(lead.client);
        await lead.kill();
        await judge.sees('answers');
        assert.ok((await total(READS, followers)) > readsBefore, 'with no lead, the source answers');
        await lead.start();
        await Promise.all([fleet.settled(), judge.sees('answers')]);

        for (const port of fleet.peerPorts.values()) port.hang();
        await judge.sees('failures', 1);
        await judge.sees('answers');
        for (const port of fleet.peerPorts.values()) {
          port.heal();
          port.dropConnections();
        }
        await Promise.all([fleet.settled(), judge.sees('answers')]);

        // Commits go on that no pod can learn of.
        source.proxy.cut();
        source.proxy.dropConnections();
        await judge.sees('failures', 10);
      });
      await source.server.stop();
      source.proxy.heal();
      await judge.askAll().finally(() => source.server.start());
      await judge.askAll();

      await whileWriting(() => Promise.all([fleet.settled(), judge.sees('answers')]));
      await judge.askAll();
      await history.arrivesIn(fleet);
      t.diagnostic(JSON.stringify(judge.counts));
    });
  }

  test(`${name}: under Absent the same lookups do miss committed rows, and those with Not-Before do not`, async (t) => {
    const { fleet, judge, whileWriting } = await start(t, SEEDS[0], 'Absent');
    const missesBy = (way: string) => judge.wrong.some((wrong) => wrong.startsWith(`${way} missed`));
    await whileWriting(() => fleet.until('late misses', () => missesBy('HTTP') && missesBy('Redis')));
    assert.deepEqual(
      judge.wrong.filter((wrong) => !/^(HTTP|Redis) missed/.test(wrong)),
      [],
    );
  });
}

/** Looks keys up on every pod the moment that their commit has returned. */
class Judge {
  readonly counts = { answers: 0, failures: 0 };
  readonly wrong: string[] = [];
  /** A pod gets another client when it starts again. */
  readonly killed = new Set<TestPod['client']>();
  readonly #fleet: PlannedPods;
  readonly #history: History;
  readonly #random: Random;
  #underWay = 0;

  constructor(fleet: PlannedPods, history: History, random: Random) {
    this.#fleet = fleet;
    this.#history = history;
    this.#random = random;
    history.onCommit = (keys) => {
      if (this.#underWay < MAX_UNDER_WAY) for (const pod of fleet.pods) void this.#ask(pod, keys, random.pick(WAYS));
    };
  }

  /** Waits for so many more, and throws at a wrong answer. */
  async sees(what: 'answers' | 'failures', count = LOOKUPS): Promise<void> {
    const wanted = this.counts[what] + count;
    await this.#fleet.until(what, () => this.counts[what] >= wanted || this.wrong.length > 0);
    this.#assertRight();
  }

  async askAll(): Promise<void> {
    const ask = (pod: TestPod) => KEYS.flatMap((key) => WAYS.map((way) => this.#ask(pod, [key], way)));
    await Promise.all(this.#fleet.pods.flatMap(ask));
    this.#assertRight();
  }

  #assertRight(): void {
    if (this.wrong.length > 0) this.#fleet.explain(new Error(this.wrong.join('\n')));
  }

  async #ask(pod: TestPod, keys: number[], way: (typeof WAYS)[number]): Promise<void> {
    const { client } = pod;
    // A pod that is starting has no client yet.
    if (!client || this.killed.has(client)) return;
    const allowed = keys.map((key) => this.#history.from(key));
    // The server shares this clock. A time a little back is one that some pods are past already.
    const time = way === 'time' ? Date.now() + 1 - this.#random.pick([0, 0, 30, 300]) : undefined;
    const notBefore = way === 'now' ? way : time && new Date(time).toISOString();
    this.#underWay++;
    try {
      const { results, asOf } = await (way === 'Redis' ? askRedis(pod, keys) : client.answer(TABLE, keys, notBefore));
      for (const [i, rows] of results.entries()) {
        const [gave, since] = [textOf(rows), allowed[i]];
        const note = (what: string, states: string[]) =>
          this.wrong.push(
            `${way} ${what} at ${new Date().toISOString()}: key ${keys[i]} gave [${gave}], not [${states.join('] or [')}]`,
          );
        if (!notBefore && gave === '' && !since().includes(gave)) note('missed', since());
        if (notBefore && !since(time).includes(gave)) note('was old', since(time));
        if (!since(asOf ?? 0).includes(gave)) note('belied its As-Of', since(asOf ?? 0));
      }
      this.counts.answers++;
    } catch (error) {
      if (/^503 |^ERR (SourceUnavailable|NotLoaded)/.test(error.message)) this.counts.failures++;
      else if (!this.killed.has(client)) this.wrong.push(error.message);
    } finally {
      this.#underWay--;
    }
  }
}

/** In a transaction, as redis-py sends a pipeline. */
async function askRedis({ client }: TestPod, keys: number[]) {
  const redis = new Redis(client.ports.redis, '127.0.0.1', { retryStrategy: () => null, enableReadyCheck: false });
  try {
    const commands = keys.map((key) => ['lrange', `${TABLE}:${key}`, 0, -1]);
    const replies = await redis
      .on('error', () => {})
      .multi(commands)
      .exec();
    for (const [error] of replies) if (error) throw error;
    return { results: replies.map(([, rows]) => rows.map((row) => JSON.parse(row))) };
  } finally {
    redis.disconnect();
  }
}
