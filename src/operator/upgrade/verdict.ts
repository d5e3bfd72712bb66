// How the upgrade of one pod ends.
import { formatDuration, type Millis } from '../../base/units.ts';
import { PROTOCOL } from '../../protocol/protocol.ts';
import type { Upgrade } from './container.ts';
import { answeredTables, type PodPatch, type SidecarPod, servedTables } from './observed.ts';

/** With none of these, the new sidecar is restoring. */
export interface Verdict {
  patch?: PodPatch;
  /** When to judge again. */
  deadline?: Millis;
  /** The new sidecar has long answered, but lacks rows that the old one had. The plan loads them as for any pod. */
  stalled?: boolean;
}

/** Judges a pod whose upgrade is `trying`. */
export function verdictOn(pod: SidecarPod, timeout: Millis, now: Millis): Verdict {
  const { container, answer } = pod;
  const upgrade = container.upgrade as Upgrade;
  const isNew = answer !== undefined && answer.instance !== upgrade.instance;
  const isDriven = isNew && answer.protocol === PROTOCOL;
  const deadline = upgrade.since + timeout;

  // Another webhook, or a person, has set the old image again.
  if (container.image === upgrade.from) return { patch: { pod, upgrade: { ...upgrade, state: 'given' } } };
  // This comes before any sign of a crash, since a sidecar that has served has removed the old one's files.
  if (isDriven && servedTables(pod).every((table) => answeredTables(pod).includes(table))) return done(pod, upgrade);
  if (container.cannotStart) return takeBack(pod, upgrade, `could not be started (${container.cannotStart})`);
  if (container.runs + Number(container.state === 'ended') > upgrade.runs + 1) return takeBack(pod, upgrade, 'crashed');
  if (pod.restoring) return {};
  if (now < deadline) return { deadline };
  if (isDriven) return { stalled: true };
  if (isNew) return takeBack(pod, upgrade, "is not of the operator's release");
  const late = container.runs > upgrade.runs ? 'did not answer' : 'was not started';
  return takeBack(pod, upgrade, `${late} within ${formatDuration(timeout)}`);
}

function done(pod: SidecarPod, upgrade: Upgrade): Verdict {
  const message = `The sidecar of the pod ${pod.metadata.name} now runs ${upgrade.to}`;
  const event = { type: 'Normal', reason: 'SidecarUpgraded', message } as const;
  return { patch: { pod, upgrade: { ...upgrade, state: 'done' }, event } };
}

function takeBack(pod: SidecarPod, tried: Upgrade, cause: string): Verdict {
  const upgrade: Upgrade = { ...tried, state: 'failed', cause };
  const { state, runs } = pod.container;
  const hangs = state === 'running' && runs === tried.runs + 1;
  const caveat = hangs
    ? ' The kubelet does not replace a running container that has not passed its startup probe, so delete this pod.'
    : '';
  const message = `${failureOf(pod, upgrade)} The pod gets ${tried.from} again.${caveat} ${retryAdvice(pod)}`;
  return {
    patch: { pod, image: tried.from, upgrade, event: { type: 'Warning', reason: 'SidecarUpgradeFailed', message } },
  };
}

export function failureOf({ metadata: { namespace, name } }: SidecarPod, { to, cause }: Upgrade): string {
  return `The upgrade of sidecars has stopped, because ${to} ${cause} in the pod ${namespace}/${name}.`;
}

export function retryAdvice({ metadata: { namespace, name } }: SidecarPod): string {
  return `Give the chart another image, or try again with: kubectl annotate pod ${name} -n ${namespace} dimtable.io/upgrade-`;
}
