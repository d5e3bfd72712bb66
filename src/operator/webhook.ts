import type { Log } from '../base/log.ts';
import { messageOf, Problem } from '../base/problem.ts';
import type { Millis } from '../base/units.ts';
import type { Api } from '../kubernetes/api.ts';
import type { NewPod } from '../kubernetes/objects.ts';
import type { TableObject } from '../roll/observed.ts';
import type { AdmissionEvents, Notice } from './admission-events.ts';
import type { LimitRanges } from './admission-limits.ts';
import type { AdmissionTables } from './admission-tables.ts';
import { wantsOnlyJar } from './inject/annotations.ts';
import type { SidecarDefaults } from './inject/container.ts';
import { type Injected, inject } from './inject/inject.ts';
import { whyNotEvict } from './keepers/eviction.ts';
import type { Metrics } from './metrics.ts';
import { sidecarOf } from './sidecar-of.ts';
import { deletionWarnings } from './validate-deletion.ts';
import { validateResource } from './validate-resource.ts';

export interface AdmissionRequest {
  uid: string;
  /** Empty for a calendar. */
  namespace: string;
  name?: string;
  /** Null in a deletion. */
  object: unknown;
  oldObject?: TableObject | null;
  dryRun?: boolean;
}

interface Verdict {
  allowed: boolean;
  patchType?: 'JSONPatch';
  patch?: string;
  warnings?: string[];
  status?: { code: number; message: string };
}

export interface WebhookOptions {
  api: Api;
  log: Log;
  metrics: Metrics;
  defaults: SidecarDefaults;
  now(): Millis;
  tables: AdmissionTables;
  limitRanges: LimitRanges;
  events: AdmissionEvents;
}

const REVIEWERS = { inject: reviewPod, validate: reviewResource, evict: reviewEviction };
export type WebhookName = keyof typeof REVIEWERS;
export const WEBHOOKS = Object.keys(REVIEWERS) as WebhookName[];

/** Answers an AdmissionReview. A dry run gets the same answer as any other request, and leaves no Event. */
export async function review(
  webhook: WebhookName,
  request: AdmissionRequest,
  options: WebhookOptions,
): Promise<object> {
  const { log, metrics } = options;
  const done = metrics.admissionSeconds.startTimer({ webhook });
  const verdict = await REVIEWERS[webhook](request, options).catch((error): Verdict => {
    const refused = error instanceof Problem;
    const message = messageOf(error);
    log[refused ? 'info' : 'error']('an admission was refused', {
      webhook,
      namespace: request.namespace,
      cause: message,
    });
    return { allowed: false, status: { code: refused ? 400 : 500, message } };
  });
  done();
  metrics.admissions.inc({ webhook, result: resultOf(verdict) });
  return { apiVersion: 'admission.k8s.io/v1', kind: 'AdmissionReview', response: { uid: request.uid, ...verdict } };
}

function resultOf({ allowed, patch, status }: Verdict): string {
  if (allowed) return patch ? 'injected' : 'allowed';
  return status?.code === 500 ? 'error' : 'refused';
}

async function injectPod(namespace: string, pod: NewPod, options: WebhookOptions): Promise<Injected> {
  const tables = sidecarOf(pod) || wantsOnlyJar(pod) ? [] : await options.tables.read(namespace, pod);
  const ranges = options.limitRanges.list(namespace).flatMap(({ spec }) => spec?.limits ?? []);
  return inject(pod, tables, options.defaults, options.now(), ranges);
}

async function reviewPod({ namespace, object, dryRun }: AdmissionRequest, options: WebhookOptions): Promise<Verdict> {
  const pod = object as NewPod;
  if (!namespace) throw new Problem('BadRequest', 'the review names no namespace');
  const tell = (reason: Notice['reason'], cause: string, table?: string): void => {
    if (dryRun) return;
    const tables = options.tables
      .watchedFor(namespace, pod)
      .filter(({ metadata }) => !table || metadata.name === table);
    options.events.tell({ namespace, pod, reason, cause, tables });
  };
  const { patch, warnings } = await injectPod(namespace, pod, options).catch((error) => {
    tell('PodRefused', messageOf(error), error instanceof Problem ? error.table : undefined);
    throw error;
  });
  if (warnings.length > 0) tell('InjectionWarning', warnings.join('; '));
  if (patch.length === 0) return { allowed: true, warnings };
  return {
    allowed: true,
    warnings,
    patchType: 'JSONPatch',
    patch: Buffer.from(JSON.stringify(patch)).toString('base64'),
  };
}

async function reviewResource(request: AdmissionRequest, { api, tables }: WebhookOptions): Promise<Verdict> {
  const { namespace, object, oldObject } = request;
  if (!object && oldObject) return { allowed: true, warnings: deletionWarnings(oldObject, tables.watched(namespace)) };
  return { allowed: true, warnings: await validateResource(request, api) };
}

/** `kubectl drain` and the autoscalers try again after a 429, and give up after any other refusal. */
async function reviewEviction(request: AdmissionRequest, { api, log, now }: WebhookOptions): Promise<Verdict> {
  const { namespace, name = '' } = request;
  const message = await whyNotEvict({ ...request, name }, api, now()).catch((error) => {
    log.error('a keeper is evicted with no hand-over', { namespace, pod: name, cause: messageOf(error) });
    return undefined;
  });
  return message === undefined ? { allowed: true } : { allowed: false, status: { code: 429, message } };
}
