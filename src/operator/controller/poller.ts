import { isDeepStrictEqual } from 'node:util';
import type { Log } from '../../base/log.ts';
import { messageOf } from '../../base/problem.ts';
import { type Millis, SECOND } from '../../base/units.ts';
import type { AnyReport, Report, Serving } from '../../protocol/report.ts';
import type { Metrics } from '../metrics.ts';
import { type Poll, parseAnswer, Restoring } from './fetch-report.ts';
import type { PodRecord } from './records.ts';

const MIN_INTERVAL: Millis = 100;
const AWAITED_INTERVAL: Millis = 2 * SECOND;
const ROUTINE_INTERVAL: Millis = 3 * SECOND;
/** A pod is unreachable after 15 s of silence, so at this interval the status says so within 30 s. */
const MAX_INTERVAL: Millis = 10 * SECOND;
/** Each pod adds this to the routine interval, so that a large fleet costs about a hundred polls a second. */
const PER_POD: Millis = 10;
/** Routine polls fall on multiples of this: many polls on one timer tick cost far less CPU than a tick for each. */
const SLOT: Millis = 500;

export interface Polled {
  /** Its last answer, as far as every release gives it. It is kept while later polls fail. */
  answer?: AnyReport;
  /** The whole of that answer, if it is of our protocol. */
  report?: Report;
  /** Since that answer, a new run of the sidecar has said that it is opening its files. */
  restoring?: boolean;
  silentSince?: Millis;
}

interface Target extends Polled {
  pod: PodRecord;
  /** The last response body, so that an equal one need not be parsed. */
  text?: string;
  /** Since when the pod's next report has been awaited. Polls start quick, and slow down as the wait grows. */
  hurriedAt: Millis;
  tried: boolean;
  /** Absent while a poll is under way. */
  timer?: NodeJS.Timeout;
}

export interface PollerOptions {
  log: Log;
  metrics: Metrics;
  now(): Millis;
  fetch(poll: Poll): Promise<string>;
  isAwaited(pod: PodRecord): boolean;
  /** The pod's report on these tables, or its reachability, has changed. */
  changed(pod: PodRecord, tables: string[]): void;
}

/** Asks every sidecar for its report. */
export class Poller {
  readonly #options: PollerOptions;
  readonly #targets = new Map<string, Target>();
  #untried = 0;

  constructor(options: PollerOptions) {
    this.#options = options;
  }

  get(pod: PodRecord): Polled | undefined {
    return this.#targets.get(pod.metadata.uid);
  }

  /** Whether the pod is still to be asked for the first time. */
  isUntried(pod: PodRecord): boolean {
    return this.#targets.get(pod.metadata.uid)?.tried === false;
  }

  track(pod: PodRecord): void {
    const known = this.#targets.get(pod.metadata.uid);
    if (!pod.sidecar || !pod.host || pod.leaving) {
      this.forget(pod);
    } else if (known) {
      if (known.pod.host !== pod.host || known.pod.started !== pod.started) this.hurry(pod);
      known.pod = pod;
    } else {
      const target = { pod, hurriedAt: this.#options.now(), tried: false };
      this.#targets.set(pod.metadata.uid, target);
      // A new leader meets all pods at once, so first polls are a millisecond apart.
      this.#schedule(target, this.#untried++);
    }
  }

  /** Polls the pod at short intervals again, because its report is about to change. */
  hurry(pod: PodRecord): void {
    const target = this.#targets.get(pod.metadata.uid);
    if (!target) return;
    target.hurriedAt = this.#options.now();
    if (target.timer) this.#schedule(target, MIN_INTERVAL);
  }

  forget({ metadata: { uid } }: PodRecord): void {
    const target = this.#targets.get(uid);
    if (target?.tried === false) this.#untried--;
    clearTimeout(target?.timer);
    this.#targets.delete(uid);
  }

  stop(): void {
    for (const { pod } of this.#targets.values()) this.forget(pod);
  }

  #schedule(target: Target, delay: Millis): void {
    clearTimeout(target.timer);
    target.timer = setTimeout(() => this.#poll(target), delay);
  }

  async #poll(target: Target): Promise<void> {
    const { answer, report, restoring, silentSince, tried } = target;
    target.timer = undefined;
    await this.#fetch(target);
    if (this.#targets.get(target.pod.metadata.uid) !== target) return;
    if (!tried) this.#untried--;
    target.tried = true;
    const all = [...(target.pod.sidecar?.grants.keys() ?? [])];
    const isAsBefore = tried && silentSince === target.silentSince && restoring === target.restoring;
    const tables = isAsBefore ? differing(all, report ?? answer, target.report ?? target.answer) : all;
    if (tables.length > 0) this.#options.changed(target.pod, tables);
    this.#schedule(target, this.#interval(target));
  }

  async #fetch(target: Target): Promise<void> {
    const { log, metrics, now, fetch } = this.#options;
    const { host, sidecar, metadata } = target.pod;
    const asked = now();
    try {
      const drives = target.answer === undefined || target.report !== undefined;
      const text = await fetch({ host: host as string, port: sidecar?.ports.status as number, drives });
      if (text !== target.text) Object.assign(target, parseAnswer(text));
      target.text = text;
      target.restoring = undefined;
      target.silentSince = undefined;
      metrics.polls.inc({ result: 'ok' });
    } catch (error) {
      metrics.polls.inc({ result: 'error' });
      if (error instanceof Restoring) target.restoring = true;
      if (target.silentSince !== undefined || !(target.pod.started || target.answer)) return;
      target.silentSince = asked;
      const about = { namespace: metadata.namespace, pod: metadata.name, cause: messageOf(error) };
      log[target.answer ? 'warn' : 'info']('a sidecar does not answer', about);
    }
  }

  #interval({ pod, answer, silentSince, hurriedAt }: Target): Millis {
    const { now, isAwaited } = this.#options;
    const routine = Math.min(MAX_INTERVAL, Math.max(ROUTINE_INTERVAL, this.#targets.size * PER_POD));
    const waited = (since: Millis, most: Millis): Millis => Math.min(most, Math.max(MIN_INTERVAL, (now() - since) / 3));
    if (silentSince !== undefined) return waited(silentSince, routine);
    if (!answer) return waited(hurriedAt, routine);
    return isAwaited(pod) ? waited(hurriedAt, AWAITED_INTERVAL) : routine - ((now() + routine) % SLOT);
  }
}

type Compared = Pick<Report, 'instance' | 'peer'> & { tables: Record<string, { serving?: Partial<Serving> }> };

function differing(tables: string[], before?: Compared, after?: Compared): string[] {
  if (before === after) return [];
  if (before?.instance !== after?.instance || !isDeepStrictEqual(before?.peer, after?.peer)) return tables;
  return tables.filter((name) => !isDeepStrictEqual(coarse(before?.tables[name]), coarse(after?.tables[name])));
}

/** A followed table's id and size move with each change. Only a step of some 2% is worth a new plan. */
function coarse(table: Compared['tables'][string] | undefined): unknown {
  if (!table?.serving?.stream) return table;
  const { version: _, rows = 0, scanned = 0, bytes = 0, ...serving } = table.serving;
  return { ...table, serving, steps: [rows, scanned, bytes].map((size) => Math.ceil(32 * Math.log2(size + 1))) };
}
