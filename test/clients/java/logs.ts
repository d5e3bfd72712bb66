// A followed table's files, which TypeScript writes and Java follows. No sidecar takes part.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer } from 'node:http';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { heartbeat } from '../../../src/snapshot/change-set.ts';
import { tableOf } from '../../cache/tables.ts';
import { changeSetOf, followedData } from '../../snapshot/changes.ts';
import { freePort } from '../../support/ports.ts';
import { eventually } from '../../support/wait.ts';
import { GROUP_COLUMNS, groupAt, untilReaders } from './groups.ts';
import { descriptionOf, flipped, TableFiles } from './table-files.ts';

const NOWHERE = `http://127.0.0.1:${await freePort()}`;
const TABLE = tableOf('t', GROUP_COLUMNS, { cache: { policy: 'ALL' } });
const row = (id: number, version: number, note = 'x') => [`${id}`, `${version}`, note];
const range = (count: number) => Array.from({ length: count }, (_, i) => i);

/** A table's files, with the number of its last change set. */
class Stream extends TableFiles {
  number = 0;

  /** A compaction or a scan: these rows hold the sets so far but for `sets`, with which the new log begins. */
  begin(rows, sets: Buffer[] = [], header = {}): this {
    const { snapshot } = followedData(TABLE, rows);
    snapshot.header.follow.number = this.number - sets.length;
    this.swap(TABLE, { ...snapshot, header: { ...snapshot.header, ...header } }, { sets });
    return this;
  }

  next(rows, removed: string[] = []): Buffer {
    return changeSetOf({ table: TABLE, overlay: { position: { number: this.number++ } } }, rows, removed);
  }

  append(...bytes: Buffer[]): void {
    fs.appendFileSync(this.logPath, Buffer.concat(bytes));
  }
}

export function logTests({ call, mapped, jvm }): void {
  async function open(t, stream: Stream, url = NOWHERE) {
    await call('open', 't', url, descriptionOf(TABLE, stream.manifestPath));
    t.after(() => call('close', 't'));
    return stream;
  }
  const answers = (...ids: number[]) =>
    call(
      'mapped',
      't',
      ids.map((id) => [`${id}`]),
    );
  const becomes = (id: number, rows) =>
    eventually(async () => assert.deepEqual(await answers(id), [rows]), { interval: 10, timeout: 30_000 });
  /** A table that opens has the files read first. */
  async function look(stream: Stream) {
    await call('open', 'other', NOWHERE, descriptionOf(TABLE, stream.manifestPath));
    await call('close', 'other');
  }

  test('a set counts only once it is whole, and one that is torn gives way to the one in its place', async (t) => {
    const stream = await open(t, new Stream().begin([row(1, 0), row(2, 0)]));
    stream.append(heartbeat({ number: 0, asOf: 1, readAt: 1 }));
    for (const [version, tornAt] of [4, 32, 50, -1].entries()) {
      const [before, whole] = [await answers(1, 2), fs.statSync(stream.logPath).size];
      stream.append(stream.next([row(1, 99, 'a longer row than the next'), row(2, 99)]).subarray(0, tornAt));
      await look(stream);
      assert.deepEqual(await answers(1, 2), before);
      fs.truncateSync(stream.logPath, whole);
      stream.number--;
      stream.append(stream.next([row(1, version + 1)]));
      await becomes(1, [row(1, version + 1)]);
    }
    assert.deepEqual(await answers(2), [[row(2, 0)]]);
  });

  test('a damaged or short log is left to the sidecar, until the next version', async (t) => {
    const stream = await open(t, new Stream().begin([]));
    const editCurrent = (sequence) => stream.editManifest({ current: { ...stream.manifest.current, sequence } });
    for (const [cause, spoil] of Object.entries({
      'the checksum of a change set is wrong': () => stream.append(flipped(stream.next([row(1, 1)]), 40)),
      'a change set has a wrong length': () => stream.append(flipped(stream.next([row(1, 1)]), 3, 64)),
      'a change set is missing': () => stream.next([row(1, 1)]) && stream.append(stream.next([row(1, 2)])),
      'its log is cut short': () => editCurrent(stream.number + 1),
    })) {
      stream.begin([row(1, 0)]);
      await becomes(1, [row(1, 0)]);
      spoil();
      await becomes(1, null);
      await jvm.waitForOutput(new RegExp(`the sidecar answers: ${cause}`));
    }
  });

  test('a log that is cut under its mapping gives no wrong row, and the JVM lives', async (t) => {
    const stream = await open(t, new Stream().begin([]));
    for (const [version, back] of [20, 5000, 1_000_000].entries()) {
      const rows = range(1200).map((id) => row(id, version, 'x'.repeat(1000)));
      stream.begin([], [stream.next(rows, ['5000'])]);
      await becomes(1199, [rows[1199]]);
      fs.truncateSync(stream.logPath, fs.statSync(stream.logPath).size - back);
      assert.deepEqual(await answers(1199), [null]);
    }
  });

  test('a version that was rolled back ends at its own set, although its log goes on', async (t) => {
    const stream = await open(t, new Stream().begin([row(1, 0)]));
    stream.append(...[1, 2, 3].map((version) => stream.next([row(1, version)])));
    await becomes(1, [row(1, 3)]);
    stream.editManifest({ current: { ...stream.manifest.current, meta: {}, sequence: 2 } });
    await becomes(1, [row(1, 2)]);
    stream.append(stream.next([row(1, 4)]));
    await look(stream);
    assert.deepEqual(await answers(1), [[row(1, 2)]]);
  });

  test("a pod's shares take their own keys from a log that has every share's", async (t) => {
    const ids = range(60);
    const held = (id: number) => crc32(`${id}`) % 3 !== 1;
    const rows = ids.filter((id) => id < 30 && held(id)).map((id) => row(id, 0));
    const stream = new Stream();
    const set = stream.next(
      range(20).map((i) => row(20 + i, 1)),
      range(10).map(String),
    );
    await open(t, stream.begin(rows, [set], { shares: { of: 3, held: [0, 2] } }));
    const expected = (id: number) => (id < 10 || id >= 40 ? [] : [row(id, id < 20 ? 0 : 1)]);
    assert.deepEqual(
      await answers(...ids),
      ids.map((id) => (held(id) ? expected(id) : null)),
    );
  });

  test('many changes take little direct memory, and a compaction gives it back', async (t) => {
    const stream = await open(t, new Stream().begin([]));
    const [before, note] = [await call('direct', ''), 'x'.repeat(200)];
    for (const round of range(10))
      stream.append(stream.next(range(3000).map((i) => row(2000 * round + i, round, note))));
    await becomes(20_999, [row(20_999, 9, note)]);
    const ids = range(3000).map((i) => 7 * i);
    assert.deepEqual(
      await answers(...ids),
      ids.map((id) => [row(id, Math.min(9, Math.floor(id / 2000)), note)]),
    );
    const grown = (await call('direct', '')) - before;
    assert.ok(grown > 21_000 * 8 && grown < fs.statSync(stream.logPath).size / 10, `${grown} bytes`);
    stream.begin([]);
    await eventually(async () => {
      assert.deepEqual(mapped(stream.folder), [stream.rowsPath]);
      assert.ok((await call('direct', '')) - before < 21_000);
    });
  });

  test('changes whose index has no room are left to the sidecar, until a compaction', async (t) => {
    const stream = await open(t, new Stream().begin([row(1, 0)]));
    stream.append(stream.next([], range(140_000).map(String)));
    await jvm.waitForOutput(/the sidecar answers: the JVM has no direct memory left for its changes/);
    assert.deepEqual(await answers(1), [null]);
    stream.begin([]);
    await becomes(1, []);
  });

  test('readers see each set whole and never go back, through compactions that are older than the log', async (t) => {
    const groups = range(40);
    const at = (version: number) => groups.map((group) => groupAt(group, version));
    const rowsAt = (version: number) => at(version).flatMap(({ rows }) => rows);
    const stream = await open(t, new Stream().begin(rowsAt(0)));
    const sets = [];
    await call('groups', 't', groups.length, 0, 1);
    t.after(() => call('stopGroups', 't').catch(() => {}));
    for (let version = 1; version <= 150; version++) {
      sets.push(
        stream.next(
          rowsAt(version),
          at(version).flatMap(({ removed }) => removed),
        ),
      );
      stream.append(sets.at(-1));
      if (version % 50 === 0) stream.begin(rowsAt(version - 10), sets.slice(-10));
      await look(stream);
    }
    await untilReaders(call, 'the last set', ({ newest }) => newest.every((each) => each === 150));
    await call('stopGroups', 't');
  });

  test('a key does not go back on the way to a sidecar that is behind the log, nor from one that is ahead', async (t) => {
    const stream = new Stream().begin([row(1, 0)]);
    const [logged, requests] = [{ version: 0 }, []];
    let served = 0;
    const log = () => stream.append(stream.next([row(1, ++logged.version)]));
    let logsAtLookup = false;
    const server = createServer(async (request, response) => {
      const route = request.url.split('/')[4];
      if (route) requests.push(route);
      if (route === 'lookup' && logsAtLookup) log();
      if (route === 'settled' || logsAtLookup) served = await nextTurn(logged.version);
      const results = [[{ id: 1, version: served, note: 'x' }]];
      response.end(JSON.stringify(route ? { results } : descriptionOf(TABLE, stream.manifestPath)));
    });
    const port = await freePort();
    await once(server.listen(port, '127.0.0.1').unref(), 'listening');
    await open(t, stream, `http://127.0.0.1:${port}`);

    log();
    await becomes(1, [row(1, 1)]);
    for (const _ of range(2)) assert.deepEqual(await call('ask', 't', [['1']]), [[row(1, 1)]]);
    assert.deepEqual(requests, ['settled', 'lookup', 'lookup']);
    logsAtLookup = true;
    for (const version of [2, 3, 4, 5])
      assert.deepEqual(await call('askThenMapped', 't', [['1']]), Array(2).fill([row(1, version)]));
  });
}
