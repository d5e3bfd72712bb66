import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Leads } from '../../src/operator/controller/leads.ts';
import { seeded, specWith } from './fleet.ts';
import { Namespace } from './namespace.ts';

function running(tables: number, pods: string[]): Namespace {
  const shop = new Namespace();
  shop.create(tables);
  for (const pod of pods) shop.join(pod);
  return shop.settle();
}

/** Two jobs with a table each, and then a pod that holds both. */
function apart(): Namespace {
  const shop = new Namespace();
  const [first, second] = shop.create(2);
  return shop.join('a', [first]).join('b', [second]).settle().join('both');
}

test('thirty tables choose one lead with one scan each, while pods start one by one, and again when it goes', () => {
  const shop = new Namespace();
  // Each table hears of the pods at another time.
  for (const [i, table] of shop.create(30).entries()) {
    for (const pod of ['c', 'b', 'a'].slice(0, 1 + (i % 3))) shop.join(pod, [table]);
  }
  for (const pod of ['a', 'b', 'd'])
    shop.run(1).join(
      pod,
      shop.tables.filter(({ pods }) => !pods.has(pod)),
    );
  assert.deepEqual([shop.settle().leading, shop.scans], [['c'], 30]);
  assert.deepEqual([shop.remove('c').settle().leading.length, shop.scans], [1, 60]);
});

test('an idle namespace causes no writes, with a new operator too', () => {
  const shop = running(3, ['a', 'b', 'c']);
  const { writes } = shop;
  shop.leads = new Leads();
  for (const table of shop.tables) table.restartOperator();
  assert.equal(shop.run(5).skip(3600).run(5).writes, writes);
});

test('a lead that restarts and misses polls keeps its tables, and a keeper then takes them all', () => {
  const shop = running(4, ['a', 'b', 'c']);
  const [lead] = shop.leading;
  for (const part of shop.parts(lead)) part.crash();
  shop.tables[0].request('now');
  shop.parts(lead)[0].silent = true;
  shop.run(10).parts(lead)[0].silent = false;
  assert.deepEqual([shop.settle().leading, shop.scans], [[lead], 8]);
  for (const keeper of ['keeper-0', 'keeper-1']) shop.join(keeper, shop.tables, { keeper: true });
  assert.match(shop.settle().leading.join(), /^keeper-\d$/);
  assert.equal(shop.scans, 12);
});

test('when a table is added, the others move to the new pod that holds them all', () => {
  const shop = running(3, ['old']);
  shop.create(1);
  assert.deepEqual([shop.join('new').settle().leading, shop.scans], [['new'], 7]);
  assert.equal(shop.remove('old').settle().scans, 7);
});

test('a pod that holds the tables of two jobs takes them over only once it has run for ten minutes', () => {
  const shop = apart().settle();
  assert.deepEqual([shop.leading, shop.scans], [['a', 'b'], 2]);
  assert.deepEqual([shop.skip(600).settle().leading, shop.scans], [['both'], 4]);
});

test('a pod that cannot take a lead over fails no table, and is tried again only a day later', () => {
  const shop = apart().settle();
  for (const part of shop.parts('both')) part.broken = true;
  shop.skip(600).settle().skip(3600).settle();
  const tries = shop.tables.map((table) => [table.count('RollStopped'), table.count('RollFailed')]);
  assert.deepEqual([shop.leading, shop.scans, ...tries], [['a', 'b'], 2, [1, 0], [1, 0]]);
  for (const part of shop.parts('both')) part.broken = false;
  assert.deepEqual(shop.skip(86_400).settle().leading, ['both']);
});

test('a table goes back to its old lead, and stays, if the new one can scan but opens no feed', () => {
  const shop = apart().settle();
  for (const part of shop.parts('both')) part.noFeed = true;
  const { scans } = shop.skip(600).run(20).skip(300).settle();
  assert.deepEqual([shop.leading, shop.skip(3600).settle().scans], [['a', 'b'], scans]);
});

test('after an outage of the server of any length, its tables have one lead, for one scan each', () => {
  for (const seconds of [3, 9, 22]) {
    const shop = running(4, ['a', 'b', 'c', 'd']);
    for (const table of shop.tables) table.sourceDown = true;
    for (const part of shop.parts(shop.leading[0])) part.leads = undefined;
    for (const table of shop.run(seconds).tables) table.sourceDown = false;
    assert.deepEqual([shop.settle().leading.length, shop.scans], [1, 8], `${seconds} s`);
  }
});

test('tables of another login or database, and those that follow a column, are led by any pod', () => {
  const { postgres } = specWith().source;
  const changes = [
    (i) => ({ source: { postgres, secretRef: { name: `login-${i}` } } }),
    (i) => ({ source: { postgres: { ...postgres, database: `shop${i}` } } }),
    () => ({ cache: { policy: 'ALL', ttl: '1d' }, reload: { follow: { column: 'at' } } }),
  ];
  for (const change of changes) {
    const shop = new Namespace();
    for (let i = 0; i < 5; i++) shop.create(1, change(i));
    assert.ok(shop.join('a').join('b').join('c').settle().leading.length > 1, String(change));
  }
});

test('a pod gets the changes of all its tables from one peer, although they loaded at other times', () => {
  const shop = new Namespace();
  const pods = Array.from({ length: 40 }, (_, i) => `pod-${i + 10}`);
  for (const [i, table] of shop.create(3).entries()) table.orderDelay = () => 1000 * (1 + i);
  shop.join('lead').settle();
  for (const [i, pod] of pods.entries())
    shop
      .join(pod, shop.tables.slice(0, 2))
      .join(pods.at(-1 - i), shop.tables.slice(2))
      .run(i % 2);
  const upstreams = (pod) => new Set(shop.parts(pod).map(({ annotation }) => annotation.follow.upstream.pod)).size;
  shop.settle();
  assert.deepEqual(
    pods.filter((pod) => upstreams(pod) > 1),
    [],
  );
  shop.remove(pods[0]).settle();
  assert.deepEqual(
    pods.filter((pod) => upstreams(pod) > 1),
    [],
  );
});

test('whichever pods hold whichever tables, and wherever the leads begin, they come to rest together', () => {
  for (let seed = 1; seed <= Number(process.env.SEEDS ?? 6); seed++) {
    const random = seeded(seed);
    const shop = new Namespace();
    const tables = shop.create(4);
    for (const pod of ['a', 'b', 'c', 'd'])
      shop
        .join(
          pod,
          tables.filter(() => random() < 0.5),
        )
        .run(2);
    shop.join('all-1').join('all-2').settle().skip(600).settle();
    const { scans, leading } = shop;
    assert.deepEqual([leading.length, shop.skip(3600).settle().scans], [1, scans], `seed ${seed}`);
    assert.ok(scans <= 3 * tables.length, `seed ${seed}: ${scans} scans`);
  }
});
