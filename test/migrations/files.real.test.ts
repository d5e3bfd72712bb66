// Files that the sidecar of release 0.2.0 really wrote. test/compatibility has those of 0.1.0, which kept no history or log.
import assert from 'node:assert/strict';
import { cpSync, existsSync, globSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { after, describe, test } from 'node:test';
import { digestOf } from '../../src/protocol/snapshot-id.ts';
import { readRows } from '../../src/store/rows-file.ts';
import { parseTable } from '../../src/table/table.ts';
import { createProducts, range, rowsOf } from '../sidecar/products.ts';
import { TestPod } from '../sidecar/test-pod.ts';
import { manifestOf, strayFiles } from '../store/files.ts';
import { startPostgres } from '../support/postgres.ts';
import { start } from '../support/processes.ts';
import { LAST_RELEASE, releaseCommand } from '../support/release.ts';
import { listeningPorts, SidecarClient } from '../support/serve.ts';

const command = await releaseCommand(LAST_RELEASE);
const server = await startPostgres({ settings: { wal_level: 'logical' } });
after(() => server.stop());

const ROWS = 5000;
const IDS = range(ROWS);
const preload = (name: string) => `--import=${import.meta.resolve(`../store/${name}.ts`)}`;

/** A pod with the table `a`, which can run the sidecar of 0.2.0 too. */
class Pod extends TestPod {
  #id = 0;

  constructor(t?, env = {}) {
    super({ a: undefined }, env);
    t?.after(() => this.kill());
  }

  async startOld(): Promise<this> {
    await this.child?.stop('SIGKILL');
    this.child = start(process.execPath, [command, 'sidecar'], { env: this.env });
    this.client = new SidecarClient(await listeningPorts(this.child));
    return this;
  }

  /** Scans by an order of format 1, and waits until that is in the notes. */
  async scanOld(given: object, roll: number, more = {}) {
    const { spec, specHash } = parseTable('a', given);
    const { instance } = await this.client.status();
    const task = { kind: 'scan', roll, attempt: 1, instance, expiresAt: Date.now() + 240_000, history: 2 };
    const id = ++this.#id;
    this.write('a', JSON.stringify({ format: 1, id, uid: 'uid-1', specHash, roll, spec, pods: 1, task, ...more }));
    await this.child.until('its scan', async () => {
      const { task, order } = await this.report('a');
      return order === id && task.state === 'done' && readFileSync(this.dataFile('a.notes')).includes('"shape"');
    });
    return this.report('a');
  }

  /** The files of format 1, with their bytes. */
  oldFiles() {
    const names = globSync(['a.*', 'a.*/*'], { cwd: this.dataFile('') }).sort();
    return names.map((name) => [name, statSync(this.dataFile(name)).isFile() && readFileSync(this.dataFile(name))]);
  }

  /** An empty folder may stay. */
  get converted(): boolean {
    return globSync(['a.{notes,snapshot}*', 'a.*/*'], { cwd: this.dataFile('') }).length === 0;
  }

  async upgrade(): Promise<this> {
    await this.child?.stop('SIGKILL');
    await this.start();
    await this.child.until('the old files to go', () => this.converted);
    return this;
  }
}

/** A lead with two earlier snapshots, whose rows of version 3 have become 4 by a compaction, and 5 by its log. */
async function recordLead() {
  const products = await createProducts(server, ROWS);
  await server.query(`CREATE PUBLICATION ${products.base} FOR TABLE ${products.base}`);
  const spec = products.spec({
    source: { postgres: server.source(products.base) },
    maxJoinRows: 1024,
    cache: { policy: 'ALL', maxMemory: '1Mi' },
  });
  const pod = await new Pod().startOld();
  const follow = { lead: { settings: { publication: products.base }, guard: parseTable('a', spec).reload.guard } };
  for (const version of [1, 2, 3]) {
    await products.setVersion(version);
    await pod.scanOld(spec, version, version === 3 ? { follow } : {});
  }
  await products.setVersion(4);
  await pod.child.until('a compaction', () => pod.logs.some(({ kind }) => kind === 'compact'));
  await server.query(`UPDATE ${products.base} SET version = 5 WHERE id = 1; DELETE FROM ${products.base} WHERE id = 2`);
  await pod.child.until('the change', async () => (await pod.client.lookup('a', [2]))[0].length === 0);
  const report = await pod.report('a');
  await pod.kill();
  return { products, spec, report, data: pod.dataFile(''), files: pod.oldFiles() };
}

const lead = await recordLead();
const HISTORY = lead.report.history.map(({ id, rowsHash, ...rest }) => ({ id, snapshot: id, key: rowsHash, ...rest }));

/** A pod with that lead's files, and no order but the one in its notes. */
function podOfLead(t, env = {}): Pod {
  const pod = new Pod(t, env);
  cpSync(lead.data, pod.dataFile(''), { recursive: true });
  return pod;
}

async function assertAsLead(pod: Pod): Promise<void> {
  assert.deepEqual(await pod.client.lookup('a', IDS), [...rowsOf([1], 5), [], ...rowsOf(IDS.slice(2), 4)]);
  const { order, shape, serving, history } = await pod.report('a');
  const { snapshot, stream, asOf, roll } = lead.report.serving;
  assert.deepEqual([order, shape, history], [lead.report.order, lead.report.shape, HISTORY]);
  assert.partialDeepStrictEqual(serving, { snapshot, stream, asOf, roll, rows: ROWS - 1, scanned: ROWS - 1 });
}

describe('the files of release 0.2.0', { concurrency: 2 }, () => {
  for (const half of [0, 1]) {
    test(`give the same version and history after a kill at each ${half ? 'even' : 'odd'} write of their conversion`, async (t) => {
      const stops = [];
      for (let write = 1 + half; ; write += 2) {
        const pod = podOfLead(t, {
          NODE_OPTIONS: preload('stop-at-write'),
          STOP_COUNTS: 'all',
          STOP_AT: String(write),
        });
        const stop = () => /stopped at .*\/data\/(\S+)/.exec(pod.child.stderr)?.[1];
        void pod.start().catch(() => {});
        await pod.child.until('a stop, or the end', () => stop() || pod.converted);
        await pod.kill();
        if (!stop()) break;
        stops.push(stop());
        if (!pod.logs.some(({ message }) => message === 'listening')) assert.deepEqual(pod.oldFiles(), lead.files);
        pod.env.NODE_OPTIONS = '';
        await assertAsLead(await pod.upgrade());
        for (const { rows } of manifestOf(pod, 'a').history) await readRows(pod.dataFile(`a/${rows}`), { take() {} });
        await pod.child.until('stray files to go', () => strayFiles(pod, 'a').length === 0);
        await pod.kill();
      }
      for (const file of [/^a\/rows/, /^a\/manifest/, /^a\./]) assert.ok(stops.some((each) => file.test(each)));
    });
  }

  test('keep their ids, and their history can be restored', async (t) => {
    const pod = await podOfLead(t).upgrade();
    await pod.kill();
    await assertAsLead(await pod.start());
    const { version } = (await pod.report('a')).serving;
    const run = (roll, task) => pod.run('a', { roll, history: 3, ...task }, { id: roll, spec: lead.spec });
    await run(10, { kind: 'restore', version: HISTORY[1].id });
    assert.deepEqual(await pod.client.lookup('a', IDS), rowsOf(IDS, 1));
    assert.partialDeepStrictEqual((await pod.report('a')).serving, { version: HISTORY[1].id, asOf: HISTORY[1].asOf });
    assert.ok(manifestOf(pod, 'a').mapping);
    await run(11, {});
    assert.equal(digestOf((await pod.report('a')).serving.snapshot), digestOf(version));
  });

  test('are converted on a disk that cannot hold them twice', async (t) => {
    const pod = podOfLead(t, { NODE_OPTIONS: preload('full-disk') });
    const used = lead.files.reduce((sum, [, bytes]) => sum + (bytes.length ?? 0), 0);
    writeFileSync(pod.dataFile('../disk-size'), String(used + 50_000));
    await pod.upgrade();
    await pod.logged(/ENOSPC/);
    await pod.kill();
    await assertAsLead(await pod.start());
  });

  test('stay if their snapshot does not fit in memory, until a load replaces it', async (t) => {
    const pod = podOfLead(t);
    const DIMTABLE_MEMORY_LIMIT_FILE = pod.dataFile('../limit');
    const limitTo = (pool: number) => writeFileSync(DIMTABLE_MEMORY_LIMIT_FILE, String(2 ** 28 + pool));
    Object.assign(pod.env, { DIMTABLE_MEMORY_LIMIT_FILE, DIMTABLE_BASE_MEMORY: String(2 ** 28) });
    limitTo(1000);
    await pod.start();
    await pod.child.until('its history', () => !existsSync(pod.dataFile('a.history')));
    assert.deepEqual([(await pod.report('a')).serving, existsSync(pod.dataFile('a.snapshot'))], [undefined, true]);
    limitTo(2 ** 27);
    await pod.child.until('the new limit', () => pod.logs.some(({ bytes }) => bytes === 2 ** 27));
    assert.equal((await pod.run('a', { roll: 10 }, { id: 10, spec: lead.spec })).state, 'done');
    assert.ok(!existsSync(pod.dataFile('a.snapshot')));
  });

  test('count, and not their earlier conversion, if the old sidecar has run again', async (t) => {
    const products = await createProducts(server);
    const spec = products.spec({ maxJoinRows: 1024 });
    const pod = await new Pod(t).startOld();
    await pod.scanOld(spec, 1);
    await pod.upgrade();
    await products.setVersion(2);
    await pod.startOld();
    const { snapshot } = (await pod.scanOld(spec, 2)).serving;
    await pod.upgrade();
    assert.deepEqual(await pod.client.lookup('a', [1]), rowsOf([1], 2));
    assert.partialDeepStrictEqual(await pod.report('a'), { order: 2, serving: { snapshot, version: snapshot } });
  });

  test('are served if a key may have been cut, with an error for each key that is full, and say so', async (t) => {
    const products = await createProducts(server, 6);
    await server.query(`UPDATE ${products.base} SET version = least(id / 2, 2)`);
    const pod = await new Pod(t).startOld();
    const spec = products.spec({ key: ['version'], maxJoinRows: 2 });
    await pod.scanOld(spec, 1);
    const answers = () =>
      Promise.all(
        [0, 1, 2].map((key) =>
          pod.client.lookup('a', [key]).then(
            ([rows]) => rows.length,
            () => 'fails',
          ),
        ),
      );
    const state = async () => [await answers(), (await pod.report('a')).serving.mayBeCut];
    await pod.upgrade();
    await pod.upgrade();
    assert.deepEqual([await state(), manifestOf(pod, 'a').mapping.mostRows], [[[1, 'fails', 'fails'], true], 1]);
    await pod.run('a', { roll: 10 }, { id: 10, spec });
    assert.deepEqual(await state(), [[1, 2, 'fails'], undefined]);
  });
});
