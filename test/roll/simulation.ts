// A random history of one table's pods, with the rules that must hold at each step of it.

import assert from 'node:assert/strict';
import { TASK_LIFE } from '../../src/roll/pod.ts';
import { readWanted } from '../../src/roll/specs.ts';
import { Fleet, seeded, specWith, upgrading, wrongHost } from './fleet.ts';

// The last three minutes of every ten.
const BLACKLIST = ['7/10 * * * * for 3m'];
const KEPT = { partitioned: true, maxDisk: '1Gi' };
const inWindow = (now) => new Date(now).getUTCMinutes() % 10 >= 7;

/** The claim may be gone by the time that its order comes. */
const isForClaim = ({ lastClaimAt, running }) => lastClaimAt > running.task.expiresAt - TASK_LIFE - 2000;

function checkLoads(fleet, limit) {
  const running = fleet.sidecars.filter((pod) => pod.running);
  // Nothing can be known of a silent pod's load, so it gives up its place.
  for (const pod of running) pod.running.unheard ||= pod.unheardAt >= pod.running.orderId;
  const heard = running.filter((pod) => !pod.running.unheard);
  for (const pods of Map.groupBy(heard, ({ running }) => running.task.track).values()) {
    // A partitioned table's keeper takes no place from the job's pods.
    const placed = pods.filter(({ grant, running }) => !(grant.keeper && running.table.cache.maxDisk));
    if (placed.length > limit)
      assert.fail(`too many loads: ${JSON.stringify(pods.map(({ running }) => running.task))}`);
    const rolls = new Set(
      pods.filter((pod) => !pod.running.first && !isForClaim(pod)).map((pod) => pod.running.task.roll),
    );
    assert.ok(rolls.size <= 1, `the rolls ${[...rolls]} overlap`);
  }
  const receivers = Map.groupBy(
    heard.filter((pod) => pod.running.task.peer),
    (pod) => pod.running.task.peer.pod,
  );
  for (const [sender, pods] of receivers) assert.ok(pods.length <= 2, `${sender} serves ${pods.length} copies`);
}

/** Only a pin's copies, a load for a claim, and a keeper's scan for a new pod, may replace rows inside a window. */
function checkWindow(fleet) {
  if (!inWindow(fleet.now)) return;
  assert.notEqual(fleet.changedAt, fleet.now, 'changes are followed inside a window');
  const unaware = fleet.sidecars.filter(
    ({ annotation: { followsLog, hold } }) => followsLog && !(hold?.from <= fleet.now),
  );
  assert.equal(unaware.length, 0, 'a pod may ask the source inside a window');
  const isExcused = (pod) => {
    const { first, task } = pod.running;
    const isUnheld = pod.grant.keeper || isForClaim(pod) || (fleet.wasPinned && task.kind !== 'scan');
    return first || (task.stopAt === undefined && isUnheld);
  };
  const reloading = fleet.sidecars.filter((pod) => pod.running && !isExcused(pod));
  assert.deepEqual(
    reloading.map(({ name }) => name),
    [],
    'a reload runs inside a window',
  );
}

/** Rule 7: an id gives the same rows in every pod, and at every time. `names` remembers what each first gave. */
function checkNames(fleet, names) {
  for (const { data } of fleet.sidecars) {
    if (!data?.version) continue;
    if (!names.has(data.version)) names.set(data.version, data.content);
    assert.equal(data.content, names.get(data.version), `${data.version} names different rows`);
  }
}

/** Rule 7 again: a pod of the accepted roll is current only if it has the rows that the status names. */
function hasOtherRows(fleet, names, { table, data }) {
  const { accepted } = fleet.status.tracks.find(({ key }) => key === table.trackKey) ?? {};
  if (!accepted?.snapshot || data.roll !== accepted.roll || !data.content) return false;
  // With changes, those are the rows that the accepted stream had after as many sets as this pod has.
  const set = fleet.streams.get(accepted.stream)?.[data.sets - 1];
  return data.content !== (set?.to ?? names.get(accepted.snapshot) ?? data.content);
}

/** Of a plan that has just heard every pod that answers. */
function checkStatus(fleet, names) {
  const { status, object } = fleet;
  const heard = fleet.sidecars.filter((pod) => !pod.silent && !pod.older && pod.data);
  const others = heard.filter((pod) => hasOtherRows(fleet, names, pod));
  const ofSpec = others.filter(({ table }) => table.trackKey === status.tracks[0].key && status.tracks[0].accepted);
  assert.ok(ofSpec.length <= (status.pods.diverged ?? 0), 'a pod with other rows is not counted');
  assert.ok(status.pods.current + others.length <= status.pods.total, 'a pod with other rows counts as current');
  // Rule 6: the status says so wherever a pod is not on its way to fresh rows of the spec.
  const wanted = readWanted(object).table.specHash;
  const isBehind =
    object.metadata.annotations['dimtable.io/pin'] ||
    others.length > 0 ||
    heard.some(({ table }) => table.specHash !== wanted) ||
    fleet.sidecars.some(({ older }) => older) ||
    (status.follow?.lead && inWindow(fleet.now));
  if (isBehind) assert.match(fleet.condition('UpToDate'), /^False/);
  for (const { order } of fleet.plan.orders)
    assert.ok(JSON.stringify(order).length < 4000, 'an order grows with the pods');
  assert.ok(JSON.stringify(status).length < 15_000, 'the status grows with the pods');
}

/** Each edit is of another sort: of rows, of settings alone, one that needs new pods, or a typo. */
function edit(fleet, choice, n) {
  const { source } = specWith();
  const { secretRef } = fleet.object.spec.source;
  const edits = [
    { maxJoinRows: n },
    { source: { ...source, secretRef, timeout: `${n}s` } },
    { source: { ...source, secretRef: { name: `secret-${n}` } } },
    { source: { ...source, secretRef: { name: `secret-${n}` } } },
    { source: { ...wrongHost.source, secretRef } },
  ];
  fleet.edit(edits[Math.floor(choice * edits.length)]);
}

function ensureKeeper(fleet) {
  if (!fleet.sidecars.some(({ grant }) => grant.keeper)) fleet.join(1, { keeper: true });
}

/** `mode` is replicated, followed, partitioned, or kept: partitioned, followed, and held whole by a keeper. */
export function simulate({ seed, mode, pods, limit, seconds, trouble, spoil }) {
  const random = seeded(seed);
  const follow = mode === 'followed' || mode === 'kept' ? { publication: 'products' } : undefined;
  const reload = { timeZone: 'UTC', blacklist: BLACKLIST, maxConcurrent: limit, follow };
  const cache = { policy: 'ALL', partitioned: mode === 'partitioned', ...(mode === 'kept' && KEPT) };
  const fleet = new Fleet(specWith({ cache: { ...cache, ttl: '90s' }, reload }), pods);
  Object.assign(fleet.spoil, spoil);
  fleet.orderDelay = () => 1000 * (random() < 0.01 ? Math.ceil(random() * 120) : Math.ceil(random() * 3));
  const anyPod = () => fleet.sidecars[Math.floor(random() * fleet.pods.size)];
  // Chance alone would hardly ever hit the pod that matters.
  const victim = () => (random() < 0.2 && fleet.pods.get(fleet.status.roll?.firstPod)) || anyPod();
  const happens = (chance) => random() < chance * trouble;
  const [seen, names] = [new Set(), new Map()];
  const step = (options) => {
    fleet.step(options);
    checkLoads(fleet, limit);
    checkWindow(fleet);
    checkNames(fleet, names);
    if (options?.operator !== false) checkStatus(fleet, names);
    seen.add(fleet.condition('UpToDate')).add(fleet.status.roll?.reason);
    if (fleet.status.pods.keepers) seen.add('keepers');
    for (const field of ['cohorts', 'keeperLostAt']) if (fleet.status[field]) seen.add(field);
  };
  let [operatorBack, pinWanted, pinEnds] = [0, false, -1];
  for (let second = 0; second < seconds; second++) {
    // Some scans run into a window, or outlast a change of the spec.
    fleet.scanTime = random() < 0.3 ? 70_000 : 3000;
    if (second % 20 === 0) fleet.version++;
    if (second % 300 === 0) fleet.peersBlocked = pods < 100 && random() < 0.3;
    // Each outage of the feed lasts longer than the time between two scans.
    if (follow && pods < 100) fleet.noFeed = second % 500 >= 380;
    if (mode === 'kept' && second % 200 === 0) ensureKeeper(fleet);
    if (happens(0.1)) fleet.join(1, { keeper: random() < 0.05 });
    if (happens(0.1) && fleet.pods.size > 1) fleet.pods.delete(victim().name);
    if (happens(0.1)) victim().crash({ loseDisk: random() < 0.3 });
    if (mode === 'kept' && happens(0.02)) victim().damage();
    if (happens(0.05)) Object.assign(victim(), { silent: true, silentUntil: fleet.now + random() * 90_000 });
    if (happens(0.01)) Object.assign(victim(), { older: upgrading, olderUntil: fleet.now + random() * 60_000 }).crash();
    if (random() < 0.2) anyPod().claim(mode === 'kept' && random() < 0.2 ? 8 : 4);
    if (happens(0.003)) fleet.request(`request ${second}`);
    if (happens(fleet.status.roll?.phase === 'FirstPod' ? 0.02 : 0.003)) edit(fleet, random(), second + 1);
    // A later edit or a pin may come before a new pod has verified this one.
    if (second >= 450 && second % 100 === 50 && !seen.has('cohorts')) edit(fleet, 0.5, second);
    // An edit of the rows leaves no earlier snapshot, so the pin waits until there is one.
    if (second % 700 === 300) pinWanted = true;
    if (pinWanted && fleet.status.snapshots) {
      fleet.annotate('pin', fleet.status.snapshots[0].id);
      [pinWanted, pinEnds, fleet.wasPinned] = [false, second + 120, true];
    }
    if (second === pinEnds) fleet.annotate('pin', undefined);
    // The orders that stop a pin's copies may take two minutes to arrive.
    if (second === pinEnds + 130) fleet.wasPinned = false;
    if (happens(0.004)) {
      operatorBack = fleet.now + random() * 40_000;
      fleet.restartOperator();
    }
    for (const pod of fleet.pods.values()) {
      pod.silent &&= fleet.now < pod.silentUntil;
      if (fleet.now >= pod.olderUntil)
        Object.assign(pod, { older: undefined, olderUntil: undefined, report: undefined });
      if (pod.silent && fleet.now + 1000 - pod.silentSince >= 15_000) pod.unheardAt = fleet.now + 1000;
    }
    step({ operator: fleet.now >= operatorBack, dies: happens(0.01) });
  }
  const calmUntil = (done) => {
    for (let i = 0; i === 0 || !done(); i++) {
      assert.ok(i < 3600, `seed ${seed} never came to ${done}\n${JSON.stringify(fleet.status)}`);
      for (const pod of fleet.pods.values()) pod.claim();
      step();
    }
  };
  for (const pod of fleet.pods.values()) Object.assign(pod, { silent: false, older: undefined });
  Object.assign(fleet, { peersBlocked: false, noFeed: false, scanTime: 3000, version: 0xfff }).annotate(
    'pin',
    undefined,
  );
  // Rule 6 again: whatever the spec is by now, every pod gets the newest rows, or is counted as frozen.
  calmUntil(
    () =>
      fleet.sidecars.filter(({ data }) => !data?.content?.endsWith('fff')).length <= (fleet.status.pods.frozen ?? 0),
  );
  fleet.edit({ cache, source: { ...fleet.object.spec.source, ...specWith().source } });
  for (const { name, grant } of fleet.sidecars) {
    if (grant.secret === fleet.object.spec.source.secretRef?.name) continue;
    fleet.pods.delete(name);
    fleet.join();
  }
  if (mode === 'kept') ensureKeeper(fleet);
  const isHeld = () => follow && inWindow(fleet.now);
  calmUntil(() => !fleet.status.roll && fleet.status.pods.current === fleet.pods.size && !isHeld());
  assert.equal(new Set(fleet.sidecars.map(({ serving }) => `${serving.specHash} ${serving.roll}`)).size, 1);
  assert.deepEqual(
    [fleet.contents.length, fleet.condition('Ready'), fleet.condition('UpToDate')],
    [1, 'True Serving', 'True UpToDate'],
  );
  if (follow) {
    calmUntil(() => fleet.status.follow.state === 'Following' && !fleet.status.roll && !fleet.plan.orders.length);
    const scans = fleet.scans.length;
    fleet.version = 0xffe;
    calmUntil(() => fleet.contents.every((content) => content?.endsWith('ffe')));
    assert.equal(fleet.scans.length, scans, 'a change needed a scan to reach every pod');
  }
  return { fleet, seen };
}
