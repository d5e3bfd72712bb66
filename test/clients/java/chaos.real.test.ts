// A JVM reads a followed table from its files and by its socket, while the table is written and its sidecar compacts,
// scans, rests and is killed. SEED and ROUNDS change the history.
import assert from 'node:assert/strict';
import { appendFileSync, globSync, readFileSync } from 'node:fs';
import { after, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { lengthOf } from '../../../src/snapshot/change-set.ts';
import { seeded } from '../../roll/fleet.ts';
import { startPod } from '../../sidecar/test-pod.ts';
import { freePort } from '../../support/ports.ts';
import { startPostgres } from '../../support/postgres.ts';
import { tableOn } from '../flink/tables.ts';
import { LOGICAL } from '../late-rows.ts';
import { GROUP_COLUMNS, GROUP_SIZE, groupAt, untilReaders } from './groups.ts';
import { startProbe } from './probe.ts';

const SEED = Number(process.env.SEED ?? 1);
const ROUNDS = Number(process.env.ROUNDS ?? 12);
/** So few keys are read again by one query. A change set then has all of a transaction. */
const GROUPS = 40;
const CACHES = { Memory: {}, Disk: { storage: 'Disk', maxDisk: '1Gi' } };

const pg = await startPostgres(LOGICAL);
after(() => pg.stop());

/** Creates the table, and commits one group after another until `stop` is called. */
async function startWriter(name: string, random: () => number) {
  const versions = Array(GROUPS).fill(0);
  const write = (group: number) => {
    const values = groupAt(group, versions[group], 600).rows.map(
      ([id, version, note]) => `(${id}, ${version}, '${note}')`,
    );
    return pg.query(`DELETE FROM ${name} WHERE id / ${GROUP_SIZE} = ${group}; INSERT INTO ${name} VALUES ${values}`);
  };
  await pg.query(
    `CREATE TABLE ${name} (id int PRIMARY KEY, version int, note text); CREATE PUBLICATION ${name} FOR TABLE ${name}`,
  );
  for (const group of versions.keys()) await write(group);
  let writing = true;
  const ended = (async () => {
    for (; writing; await sleep(2)) {
      const group = Math.floor(random() * GROUPS);
      versions[group]++;
      await write(group);
    }
  })();
  const stop = () => {
    writing = false;
    return ended;
  };
  return { versions, stop };
}

/** Leaves the start of a set at the end of each log that is whole, as a kill in the middle of a write does. */
function tearLogs(folder: string, random: () => number): void {
  for (const path of globSync(`${folder}/log/*`)) {
    const log = readFileSync(path);
    let [last, end] = [0, 0];
    for (; end < log.length; end += lengthOf(log.subarray(end))) last = end;
    if (end !== log.length || end === 0) continue;
    const torn = Buffer.from(log.subarray(last, last + Math.floor(random() * (end - last))));
    if (torn.length >= 16 && end - last > 32) torn.writeDoubleLE(torn.readDoubleLE(8) + 1, 8);
    appendFileSync(path, torn);
  }
}

for (const [n, java] of ['java', 'java21'].entries()) {
  for (const [m, [storage, cache]] of Object.entries(CACHES).entries()) {
    test(`${java}, ${storage}: no key goes back, a change set is seen whole, and the JVM lives`, async (t) => {
      const seed = 100 * SEED + 10 * n + m;
      const [name, random] = [`groups_${seed}`, seeded(seed)];
      const { call, jvm } = await startProbe(java);
      t.after(() => jvm.stop('SIGKILL'));
      const writer = await startWriter(name, seeded(seed));
      t.after(writer.stop);
      const { spec } = tableOn(pg, 't', GROUP_COLUMNS, ['id'], { policy: 'ALL', ...cache }, name);
      const follow = { publication: name };
      const env = { DIMTABLE_MAP_SNAPSHOTS: 'true', DIMTABLE_HTTP_PORT: String(await freePort()) };
      const pod = await startPod(t, { t: { ...spec, reload: { follow } } }, env);
      let roll = 0;
      const scan = () => pod.send('t', { task: { roll: ++roll, history: 2 }, follow: { lead: { settings: follow } } });
      const progress = (what: string, check) => untilReaders(call, what, check);
      const loads = async (kind: string) =>
        (await pod.client.metric(`dimtable_loads_total{table="t",kind="${kind}",result="done"}`)) ?? 0;
      async function another(kind: string, start = async () => {}) {
        const before = await loads(kind);
        await start();
        await progress(`a load of the kind ${kind}`, async () => (await loads(kind)) > before);
      }
      const events = {
        compaction: () => another('compact'),
        async scan() {
          for (let i = 0; i < 3; i++) await another('scan', scan);
        },
        async rest() {
          pod.child.signal('SIGSTOP');
          await sleep(random() * 300);
          pod.child.signal('SIGCONT');
        },
        async kill() {
          // The kill may come in the middle of a scan or of its swap.
          if (random() < 0.5) await scan();
          await sleep(random() * 1000);
          await pod.kill();
          tearLogs(pod.dataFile('t'), random);
          await sleep(random() * 100);
          await pod.start();
          await scan();
        },
      };

      await scan();
      await call('open', 't', pod.client.url);
      await call('groups', 't', GROUPS, 200, seed);
      for (let round = 0; round < ROUNDS; round++) {
        const others = ['compaction', 'scan', 'rest'];
        await events[round % 2 === 1 ? 'kill' : others[(round / 2) % others.length]]();
        const [written, before] = [[...writer.versions], await call('progress', 't')];
        await progress('the commits so far', ({ newest }) =>
          newest.every((version, group) => version >= written[group]),
        );
        await progress(
          'answers in both ways',
          (now) => now.byFile > before.byFile + 1000 && now.bySocket > before.bySocket,
        );
      }
      const { byFile, bySocket } = await call('stopGroups', 't');
      t.diagnostic(`${byFile} answers from the files, ${bySocket} by the socket`);
      assert.doesNotMatch(jvm.output, /cannot be mapped|is damaged/);
    });
  }
}
