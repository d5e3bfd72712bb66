// A model of one sidecar: what it makes of its orders, on the fleet's clock and source.

import assert from 'node:assert/strict';
import { shapeOf } from '../../src/protocol/grant.ts';
import { PROTOCOL } from '../../src/protocol/protocol.ts';
import { digestOf, rollOf, snapshotId } from '../../src/protocol/snapshot-id.ts';
import { admit } from '../../src/roll/admission.ts';
import { resolveTable } from '../../src/roll/references.ts';
import { checkGuard } from '../../src/snapshot/guard.ts';
import { inKeeper, isKeptWhole, parseTable } from '../../src/table/table.ts';

/** A pod that is further behind than this finds that its parent has compacted the change sets away. */
const KEPT_SETS = 2;

const tables = new Map();

function parsed(spec) {
  const text = JSON.stringify(spec);
  if (!tables.has(text)) tables.set(text, parseTable('products', spec));
  return tables.get(text);
}

const fail = (reason, message) => {
  throw { reason, message };
};

export class ModelSidecar {
  runs = 0;
  inbox = [];
  history = [];
  silent = false;
  started = true;
  /** The bytes that its pool has room for. */
  room = Number.POSITIVE_INFINITY;
  /** Set this to a `PodView.older`, and the sidecar is one of another protocol. */
  older = undefined;
  /** Its `PodView.managed`. */
  managed = undefined;
  /** The keys of the tracks whose source it has shown that it can read. */
  reached = [];
  /** If a keeper is to hold the table whole: the shares that the pod loads, and a claim that waits. */
  shares = undefined;
  claimed = undefined;

  constructor(fleet, name, pod = {}) {
    Object.assign(this, { fleet, name, createdAt: fleet.now });
    const object = resolveTable(fleet.object, (ref) => fleet.sources[ref]);
    const { table, order, grant } = admit(object, pod, fleet.now);
    Object.assign(this, { grant, order, annotation: order });
    if (this.tableOf(table).mode !== 'replicated' && order.tracks.length === 1) this.serveAlone({});
  }

  tableOf({ spec }) {
    return this.grant.keeper ? inKeeper(parsed(spec)) : parsed(spec);
  }

  get instance() {
    return `${this.name}#${this.runs}`;
  }

  get lacksFeed() {
    return this.fleet.noFeed || this.fleet.sourceDown || this.noFeed || this.broken;
  }

  get serving() {
    if (!this.data) return undefined;
    const { content: _, sets, probe, ...data } = this.data;
    const { trackKey: key, specHash } = this.table;
    const version = data.shares && data.stream ? undefined : data.version;
    return { ...data, version, key, specHash, probe: data.version === data.snapshot ? probe : undefined };
  }

  crash({ loseDisk = false } = {}) {
    this.runs++;
    Object.assign(this, { task: undefined, running: undefined, leads: undefined, reached: [], claimed: undefined });
    if (loseDisk) Object.assign(this, { shape: undefined, data: undefined, history: [] });
  }

  /** Its file is found damaged. It keeps its shape, and the stream that it leads. */
  damage() {
    this.data = undefined;
  }

  /** A job claims a share. The pod reports that, or else scans with no task. */
  claim(of = 4) {
    const { data, table } = this;
    if (table?.mode !== 'partitioned' || !data || this.grant.keeper) return;
    if (isKeptWhole(table)) {
      if (data.shares?.held && data.shares.of === of) this.claimed = undefined;
      else if (this.claimed?.of !== of) this.claimed = { of, at: this.fleet.now };
    } else if (!data.content && !this.running && table.source.endpoint === 'db:5432') {
      this.shares = { held: 1, of };
      this.data = { ...data, ...this.scanOf(table), shares: this.shares };
    }
  }

  /** The part of the rows that a load of this table keeps. */
  filtered(data) {
    const { table, claimed } = this.running;
    if (table.mode !== 'partitioned') return data;
    if (!isKeptWhole(table)) return { ...data, shares: { held: 1, of: 4 } };
    const shares = claimed ? { held: 1, of: claimed.of } : (this.shares ?? { held: 0, of: 1 });
    return { ...data, shares, bytes: Math.ceil((data.bytes * shares.held) / shares.of) };
  }

  /** What a scan that begins now finds. */
  scanOf(table) {
    const { rows, bytes, now } = this.fleet;
    return { content: this.fleet.contentOf(table), rows, scanned: rows, bytes, asOf: now };
  }

  /** Serves its order's first track with no task. */
  serveAlone(data) {
    const [track] = this.order.tracks;
    const id =
      data.content && this.tableOf(track).mode === 'replicated' ? snapshotId(track.roll, data.content) : undefined;
    this.serve(this.tableOf(track), { ...data, snapshot: id, version: id, uid: this.order.uid, roll: track.roll });
  }

  /**
   * `data.content` stands for the rows themselves. An id is only a label that travels with them, so a test can compare
   * the two.
   */
  serve(table, data) {
    Object.assign(this, { table, shape: shapeOf(table), missedSets: false });
    this.data = { loadedAt: this.fleet.now, ...data };
    this.takeSettings();
  }

  takeSettings() {
    const track = this.data && this.order.tracks.find(({ key }) => key === this.table.trackKey);
    if (track) this.table = this.tableOf(track);
  }

  receive() {
    const { now } = this.fleet;
    if (this.inbox.length === 0) return;
    for (const { order } of this.inbox.filter(({ at }) => at <= now)) if (order.id > this.order.id) this.order = order;
    this.inbox = this.inbox.filter(({ at }) => at > now);
    if (!this.order.follow?.lead) this.leads = undefined;
    this.takeSettings();
  }

  tick() {
    if (this.older) return;
    if (this.claimed) this.lastClaimAt = this.fleet.now;
    this.follow();
    this.work();
    this.keep();
  }

  keep() {
    const { check = [], inherit } = this.order.keeper ?? {};
    this.checkError = undefined;
    for (const table of check.map(parsed)) {
      if (!this.reaches(table)) this.checkError = { reason: 'SourceUnavailable', message: 'no route' };
      else if (!this.reached.includes(table.trackKey)) this.reached = [...this.reached, table.trackKey];
    }
    const sender = this.fleet.pods.get(inherit?.peer.pod);
    if (!sender?.order.allow?.includes(this.instance) || this.cannotInherit) return;
    const known = [...this.history, ...sender.history.filter(({ version }) => version === inherit.version.id)];
    this.history = inherit.history.flatMap((id) => known.find(({ version }) => version === id) ?? []);
  }

  reaches(table) {
    return !this.fleet.sourceDown && !this.broken && table.source.endpoint === 'db:5432';
  }

  follow() {
    const { fleet, data } = this;
    const { lead, upstream } = this.order.follow ?? {};
    if (!data?.stream) return;
    if (lead && this.leads === data.stream && !(this.order.hold?.from <= fleet.now) && this.publish())
      fleet.changedAt = fleet.now;
    const parent = fleet.pods.get(upstream?.pod);
    if (parent?.instance !== upstream?.fingerprint || parent?.data?.stream !== data.stream || fleet.peersBlocked)
      return;
    if (!parent.order.follow?.followers?.includes(this.instance)) return;
    this.missedSets ||= parent.data.sets - data.sets > KEPT_SETS;
    while (!this.missedSets && this.data.sets < parent.data.sets) this.apply();
  }

  /** False if the source has nothing new. */
  publish() {
    const { content: to, rows, bytes } = this.scanOf(this.table);
    if (this.data.content === to || this.fleet.sourceDown || this.fleet.feedStuck) return false;
    this.fleet.streams.get(this.leads).push({ from: this.data.content, to, rows, bytes });
    this.apply();
    return true;
  }

  /** A change set has only the keys that changed, so on other rows than its lead's it gives rows that never were. */
  apply() {
    const { content, snapshot, stream, sets } = this.data;
    const { from, to, rows, bytes } = this.fleet.streams.get(stream)[sets];
    const size = !this.data.shares && { rows, scanned: rows, bytes };
    const changed = { content: content === from ? to : `${content}+${to}`, ...size, sets: sets + 1 };
    this.data = { ...this.data, ...changed, version: snapshotId(rollOf(snapshot), to) };
  }

  work() {
    const { now } = this.fleet;
    const { task, tracks, uid } = this.order;
    const { claimed } = this;
    if (task?.instance === this.instance && (task.roll !== this.task?.roll || task.attempt !== this.task?.attempt)) {
      const track = tracks.find(({ key }) => key === task.track);
      this.task = { roll: task.roll, attempt: task.attempt, state: 'running' };
      this.running = {
        orderId: this.order.id,
        uid,
        task,
        track,
        table: this.tableOf(track),
        first: !this.data || !!claimed,
        claimed,
      };
      if (now >= task.expiresAt) this.end('stopped');
    }
    if (!this.running) return;
    if (task?.roll === this.task.roll && task.attempt === this.task.attempt) this.running.task = task;
    if (this.running.task.stopAt <= now) return this.end('stopped');
    try {
      const { kind } = this.running.task;
      if (kind === 'restore') this.restore();
      else if (kind === 'copy') this.copy();
      else this.read();
    } catch (error) {
      if (!error.reason) throw error;
      if (this.running.task.kind === 'scan')
        this.reached = this.reached.filter((key) => key !== this.running.task.track);
      if (error.reason !== 'CopyFailed' && this.claimed === this.running.claimed) this.claimed = undefined;
      this.end('failed', { reason: error.reason, message: error.message });
    }
  }

  restore() {
    const { version: id, track } = this.running.task;
    const all = [{ ...this.data, key: this.table?.trackKey }, ...this.history].filter(({ key }) => key === track);
    const found = all.find(({ version }) => version === id) ?? all.find(({ snapshot }) => snapshot === id);
    const { key: _, rolledBack, servedUntil, ...data } = this.fleet.spoil.restore(found ?? fail('CopyFailed', 'gone'));
    this.swap({ ...data, snapshot: data.version, stream: undefined, servedFrom: this.fleet.now });
  }

  copy() {
    const { fleet, running } = this;
    const { peer, roll, track, version, expiresAt } = running.task;
    const sender = fleet.pods.get(peer.pod);
    if (fleet.peersBlocked || sender?.closed || sender?.instance !== peer.fingerprint) fail('CopyFailed', 'refused');
    if (!sender.order.allow?.includes(this.instance) && fleet.now < expiresAt) return;
    if (sender.data?.roll !== roll || sender.table.trackKey !== track) fail('CopyFailed', 'gone');
    if (digestOf(version) !== digestOf(sender.data.snapshot)) fail('CopyFailed', 'other rows');
    assert.equal(sender.data.shares, undefined, `${this.name} copies from the shares of ${sender.name}`);
    running.endsAt ??= fleet.now + 1000;
    if (fleet.now < running.endsAt) return;
    this.swap(this.filtered(fleet.spoil.copy(sender.data, this.data)));
    fleet.copies.push({ pod: this.name, from: sender.name, at: fleet.now });
  }

  read() {
    const { fleet, running } = this;
    const { table, task } = running;
    if (!this.reaches(table)) fail('SourceUnavailable', `cannot reach ${table.source.endpoint}`);
    const dropped = table.columns.find(({ name }) => fleet.dropped.includes(name));
    if (dropped) fail('SourceMismatch', `no column ${dropped.name}`);
    if (task.kind === 'check' || (isKeptWhole(table) && !running.claimed && !this.shares)) return this.swap({});
    if (!running.endsAt) {
      const probe = table.reload.probe && `version ${fleet.version}`;
      if (probe && probe === task.unchangedIf) return this.end('unchanged');
      Object.assign(running, { endsAt: fleet.now + fleet.scanTime, scan: { ...this.scanOf(table), probe } });
      fleet.scans.push({
        pod: this.name,
        keeper: this.grant.keeper,
        at: fleet.now,
        key: table.trackKey,
        version: fleet.version,
      });
    }
    if (fleet.now < running.endsAt) return;
    if (!task.accept) checkGuard(table, running.scan.scanned, running.track.baseline);
    const { content, stream, sets } = this.placeInStream(table, running.scan.content);
    const id = table.mode === 'replicated' ? snapshotId(task.roll, content) : undefined;
    this.swap(
      this.filtered({ ...running.scan, content, stream, sets, snapshot: id, version: id, servedFrom: id && fleet.now }),
    );
  }

  /** A lead's scan joins its stream, or else starts one. */
  placeInStream(table, content) {
    const { streams, now } = this.fleet;
    const lead = table.mode === 'replicated' && this.order.follow?.lead;
    if (lead && this.leads && this.leads === this.data?.stream && table.trackKey === this.table.trackKey) {
      this.publish();
      return this.data;
    }
    this.leads = lead && !(this.order.hold?.from <= now) && !this.lacksFeed ? `stream ${streams.size}` : undefined;
    if (this.leads) streams.set(this.leads, []);
    return { content, stream: this.leads, sets: 0 };
  }

  swap(data) {
    const { table, task, uid } = this.running;
    const onDisk = table.cache.storage === 'Disk';
    const [reason, limit] = onDisk ? ['OutOfDisk', 'maxDisk'] : ['OutOfMemory', 'maxMemory'];
    if (onDisk && data.bytes > table.cache.maxDisk) fail(reason, 'it is larger than cache.maxDisk');
    if (data.bytes > Math.min(this.room, table.cache[limit])) fail(reason, 'it does not fit');
    if (data.shares?.held) this.shares = data.shares;
    if (this.claimed === this.running.claimed) this.claimed = undefined;
    if (task.history !== undefined && this.data?.snapshot) {
      const kept = { ...this.data, key: this.table.trackKey, rolledBack: task.kind === 'restore' || undefined };
      kept.servedUntil = this.fleet.now;
      this.history = [...(this.data.content === data.content ? [] : [kept]), ...this.history]
        .filter(({ version }) => version !== data.version)
        .slice(0, task.history);
    }
    this.serve(table, { ...data, uid, roll: task.roll });
    this.end('done');
  }

  end(state, error) {
    this.task = { ...this.task, state, error, endedAt: this.fleet.now };
    this.running = undefined;
  }

  poll() {
    const { name, grant, createdAt, started, older, managed, annotation: order } = this;
    if (!started || older) return { name, grant, createdAt, started, order, older, managed };
    if (this.silent) this.silentSince ??= this.fleet.now;
    else Object.assign(this, { report: this.reportNow(), silentSince: undefined });
    const { report, silentSince } = this;
    return { name, host: '127.2.0.1', started, createdAt, grant, order, report, silentSince, managed };
  }

  followState() {
    const error = { reason: 'SourceUnavailable', message: 'the feed fails' };
    if (!this.order.follow.lead) return { state: this.missedSets ? 'needsCopy' : undefined };
    const held = this.order.hold?.from <= this.fleet.now;
    if (this.leads && this.leads === this.data.stream)
      return { state: 'leading', error: this.fleet.feedStuck && !held ? error : undefined };
    if (this.running || held) return {};
    return this.lacksFeed ? { state: 'noFeed', error } : { state: 'needsScan' };
  }

  reportNow() {
    const { instance, serving, shape, task, error, compactionError } = this;
    const history = this.history.map(({ version: id, content: _, ...kept }) => ({ id, ...kept }));
    const follow = this.order.follow && serving && { ...this.followState(), lagSeconds: 0 };
    const keeper = { reached: this.reached, error: this.checkError, cannotInherit: this.cannotInherit };
    const tables = {
      [this.fleet.name]: {
        order: this.order.id,
        serving,
        claimedAt: this.claimed?.at,
        history,
        shape,
        task,
        follow,
        compactionError,
        keeper,
        error,
      },
    };
    return { protocol: PROTOCOL, instance, version: 'model', peer: { port: 7482, fingerprint: instance }, tables };
  }
}
