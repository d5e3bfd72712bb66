// Random histories of a namespace with managed keepers. SEEDS=500 runs it long.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MiB } from '../../src/base/units.ts';
import { activeTrack } from '../../src/roll/tracks.ts';
import { seeded, specWith } from './fleet.ts';
import { KeptNamespace } from './kept-namespace.ts';

const windows = { timeZone: 'UTC', blacklist: ['6/10 * * * * for 4m'], maxConcurrent: '100%' };
const inWindow = (now) => new Date(now).getUTCMinutes() % 10 >= 6;
const sourceWith = (name) => ({ ...specWith().source, secretRef: { name } });
const KINDS = [
  { reload: windows },
  { reload: windows, cache: { policy: 'ALL', ttl: '2m' } },
  { reload: { ...windows, follow: { publication: 'p' } } },
];
const partitioned = { policy: 'ALL', partitioned: true, maxDisk: '1Gi' };
const PARTITIONED = KINDS.map(({ reload, cache }) => ({ reload, cache: { ...cache, ...partitioned } }));

/** The key of the active track, if a keeper has rows of it. */
function keptTrack({ status, sidecars }) {
  const { key } = activeTrack(status.tracks);
  return sidecars.some(({ managed, data, table }) => managed && data && table.trackKey === key) ? key : undefined;
}

const isLoaded = (pod) => !!pod?.data && !pod.claimed;

function simulate(seed, kinds) {
  const random = seeded(seed * 7919);
  const pick = (items) => items[Math.floor(random() * items.length)];
  const namespace = new KeptNamespace();
  let secret = 'secret-0';
  const addTable = () => namespace.table({ ...pick(kinds), source: sourceWith(secret) });
  const tables = [addTable(), addTable()];
  for (const table of tables) table.orderDelay = () => 1000 * Math.ceil(random() * 3);
  namespace.join('job').run(60);

  let jobBackAt = Number.POSITIVE_INFINITY;
  const changes = [
    () => {
      namespace.remove('job');
      jobBackAt = namespace.now + random() * 60_000;
    },
    () => Object.assign(pick(namespace.keepers) ?? {}, { evicted: true }),
    () => namespace.parts(pick(namespace.keepers)?.name).map((part) => part.crash()),
    () => namespace.tables.length < 4 && namespace.join('other', [addTable()]),
    () => namespace.tables.length > 2 && namespace.tables.pop(),
    () => {
      secret = `secret-${namespace.now}`;
      for (const table of namespace.tables) table.edit({ source: sourceWith(secret) });
    },
    () => (namespace.settings.sidecar.image = `dimtable:${namespace.now}`),
    () => (namespace.refusal = namespace.refusal ? undefined : 'exceeded quota'),
    () => (pick(tables).bytes = Math.ceil(random() * 60 * MiB)),
    () => Object.assign(pick(tables), { sourceDown: random() < 0.5 }),
    () => pick(tables).request(`${namespace.now}`),
    () => namespace.tables.map((each) => each.restartOperator()),
  ];
  let startsInWindow = 0;
  for (let second = 0; second < 1200; second++) {
    if (second % 10 === 0) for (const table of tables) table.version++;
    if (random() < 0.05) pick([changes[0], ...changes])();
    if (namespace.now >= jobBackAt && namespace.join('job', tables)) jobBackAt = Number.POSITIVE_INFINITY;
    for (const part of namespace.parts('job')) part.claim(second % 200 < 100 ? 4 : 8);
    const waiting = tables.filter(({ pods }) => pods.get('job') && !isLoaded(pods.get('job')));
    const before = tables.map((table) => ({ scans: table.scans.length, kept: keptTrack(table) }));
    namespace.run(1);
    for (const [i, table] of tables.entries()) {
      const { scans, kept } = before[i];
      // The rows of an older spec are of no use to a new pod.
      if (kept === undefined || kept !== activeTrack(table.status.tracks).key) continue;
      assert.equal(keptTrack(table), kept, `no keeper has ${table.name} after ${second} s`);
      if (!inWindow(namespace.now) || !inWindow(namespace.now - 5000)) continue;
      // A cohort has no keeper to copy its shares from.
      const isOwn = ({ pod, key }) => pod === 'job' && key !== kept && table.pods.get(pod)?.claimed;
      assert.deepEqual(
        table.scans.slice(scans).filter((scan) => !isOwn(scan)),
        [],
        `${table.name} is scanned inside a window`,
      );
      startsInWindow += Number(waiting.includes(table) && isLoaded(table.pods.get('job')));
    }
    assert.ok(namespace.workloads.length <= 2 * 4, 'keepers pile up');
  }

  namespace.refusal = undefined;
  for (const table of tables) table.sourceDown = false;
  namespace.remove('job').remove('other').join('job');
  for (const part of namespace.parts('job')) part.claim();
  namespace.run(900);
  const { length } = namespace.made;
  const before = tables.map(({ scans }) => scans.length);
  namespace.run(600);
  assert.deepEqual(
    [namespace.workloads.length, namespace.made.length],
    [1, length],
    'it ends with one keeper, which stays',
  );
  for (const [i, table] of tables.entries()) {
    assert.deepEqual(
      [table.condition('Ready'), table.condition('Kept').at(0), table.contents.length],
      ['True Serving', 'T', 1],
    );
    assert.ok(table.scans.length - before[i] <= 4, `${table.name} is scanned again and again`);
  }
  return startsInWindow;
}

function simulateAll(kinds) {
  let startsInWindow = 0;
  for (let seed = 1; seed <= Number(process.env.SEEDS ?? 2); seed++) {
    try {
      startsInWindow += simulate(seed, kinds);
    } catch (cause) {
      throw new Error(`seed ${seed} fails`, { cause });
    }
  }
  assert.ok(startsInWindow > 0);
}

test('through restarts, drains, edits, quotas and outages, a keeper always has the rows and no window is scanned in', () =>
  simulateAll(KINDS));

test('the same holds for partitioned tables, whose job also changes its number of shares', () =>
  simulateAll(PARTITIONED));
