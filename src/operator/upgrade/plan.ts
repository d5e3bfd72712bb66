// Sidecars are upgraded in place: the container gets the chart's image, the kubelet restarts it alone, and the new
// sidecar opens the old one's files.
import { formatInstant, type Millis } from '../../base/units.ts';
import { PROTOCOL } from '../../protocol/protocol.ts';
import type { Upgrade } from './container.ts';
import {
  answeredTables,
  isKeeper,
  isOnTrial,
  type PodPatch,
  type Prospect,
  protocolOf,
  type RulesOf,
  type SidecarPod,
  type UpgradePlan,
  type UpgradeSettings,
} from './observed.ts';
import { nextTurns } from './turns.ts';
import { failureOf, retryAdvice, verdictOn } from './verdict.ts';
import { heldByWindows } from './windows.ts';

/** Decides from what is observed, and from nothing else. `pods` are all that have a sidecar, in every namespace. */
export function planUpgrades(
  pods: readonly SidecarPod[],
  rulesOf: RulesOf,
  settings: UpgradeSettings,
  now: Millis,
): UpgradePlan {
  const { image, timeout } = settings;
  const onTrial = pods.filter(isOnTrial);
  const verdicts = onTrial.map((pod) => verdictOn(pod, timeout, now));
  const endings = verdicts.flatMap(({ patch }) => patch ?? []);
  const endedAs = (state: Upgrade['state']): SidecarPod[] =>
    pods.filter(({ container: { upgrade } }) => upgrade?.state === state && upgrade.to === image);
  const [failed] = endedAs('failed').sort(inTurn);
  const upgraded = endedAs('done');

  const wanting = failed ? [] : pods.filter((pod) => wantsImage(pod, settings) && !whyLeft(pod, settings)).sort(inTurn);
  const candidates = wanting.filter(isSteady);
  const ours = pods.filter((pod) => isOnTrial(pod) || (protocolOf(pod) === PROTOCOL && pod.silentSince === undefined));
  const held = heldByWindows(candidates, ours, rulesOf);
  const waiting = candidates.filter((pod) => !held.has(pod));
  const starts = [
    ...nextTurns({ waiting: waiting.filter(isIdle), onTrial, upgraded }, rulesOf).map((pod) => begin(pod, image, now)),
    ...(upgraded.length > 0 ? wanting.filter(isStuckInInit).map((pod) => give(pod, image, now)) : []),
  ];
  const isFailing = endings.some(({ upgrade }) => upgrade.state === 'failed');

  // The plan waits for the rows of a pod that is `upgrading`. A stalled pod holds up the others, and waits for the plan.
  const stalled = onTrial.find((_, i) => verdicts[i]?.stalled);
  const soon = new Set(stalled ? [] : waiting);
  const prospectOf = (pod: SidecarPod): Prospect => {
    if (isOnTrial(pod) || soon.has(pod)) return { upgrading: true, advice: 'It is being upgraded in place' };
    const stop = failed && `${failureOf(failed, failed.container.upgrade as Upgrade)} ${retryAdvice(failed)}`;
    return { upgrading: false, advice: whyLeft(pod, settings) ?? stop ?? whyWaiting(pod) };
  };
  const whyWaiting = (pod: SidecarPod): string => {
    const window = held.get(pod);
    if (window)
      return `It is upgraded when the window ends${window.until ? `, at ${formatInstant(window.until)}` : ''}`;
    if (stalled && isSteady(pod)) {
      const { namespace, name } = stalled.metadata;
      return `It is upgraded once the new sidecar of the pod ${namespace}/${name} has loaded its tables`;
    }
    return 'It is upgraded once its sidecar has started, and answers the operator';
  };

  const times = [...verdicts.map(({ deadline }) => deadline), ...[...held.values()].map(({ until }) => until)];
  const others = pods.filter((pod) => protocolOf(pod) !== PROTOCOL);
  return {
    patches: [...endings, ...(isFailing ? [] : starts)].filter(({ pod }) => pod.refusal === undefined),
    prospects: new Map(others.map((pod) => [pod.metadata.uid, prospectOf(pod)])),
    wakeAt: times.filter((time) => time !== undefined).sort((a, b) => a - b)[0],
  };
}

function wantsImage(pod: SidecarPod, { policy }: UpgradeSettings): boolean {
  return !isOnTrial(pod) && (policy === 'Always' || protocolOf(pod) !== PROTOCOL);
}

/** Why the pod does not get the chart's image, and what its user can do. */
function whyLeft(pod: SidecarPod, { policy, image }: UpgradeSettings): string | undefined {
  const { container, refusal } = pod;
  // While a later release replaces the operator, this one may still lead. It must not undo that release's pods.
  if (protocolOf(pod) > PROTOCOL) return 'Its sidecar is of a later release than the operator. Replace the pod';
  if (container.chosen) return 'It names its own image. Remove its annotation dimtable.io/image, or replace the pod';
  if (policy === 'Never') return "The chart's sidecar.upgrade is Never. Replace the pod, or set that to WhenNeeded";
  if (container.image === image && !isSteady(pod)) return "It has the chart's image, which has yet to start and answer";
  if (container.image === image)
    return `It has the chart's image already. Check that ${image} is of the operator's release, and replace the pod`;
  if (container.upgrade?.to === image && container.upgrade.state !== 'failed')
    return `Something has changed its image from ${image}. Replace the pod`;
  return refusal && `Its upgrade was refused: ${refusal}`;
}

/**
 * The kubelet replaces a running container only once it has passed its startup probe. And a sidecar that the operator
 * cannot reach would seem to have failed, which stops the upgrade for all.
 */
function isSteady({ container, answer, silentSince }: SidecarPod): boolean {
  return container.state === 'started' && answer !== undefined && silentSince === undefined;
}

/** A restart would fail a load that is under way. */
function isIdle({ report }: SidecarPod): boolean {
  return !Object.values(report?.tables ?? {}).some(({ task }) => task?.state === 'running');
}

/** Its job waits for a sidecar that does not run, or that gets no task from us. A restart there disturbs nobody. */
function isStuckInInit(pod: SidecarPod): boolean {
  const { jobWaits, state } = pod.container;
  return jobWaits && state !== 'started' && (state !== 'running' || protocolOf(pod) !== PROTOCOL);
}

/** Keepers have no job to disturb, so they go first. The rest is by name, so that no plan depends on a list's order. */
function inTurn(a: SidecarPod, b: SidecarPod): number {
  const nameOf = ({ metadata }: SidecarPod): string => `${metadata.namespace}/${metadata.name}`;
  return Number(isKeeper(b)) - Number(isKeeper(a)) || (nameOf(a) < nameOf(b) ? -1 : 1);
}

function begin(pod: SidecarPod, image: string, now: Millis): PodPatch {
  const { metadata, answer } = pod;
  const { image: from, runs } = pod.container;
  const before = { from, runs, instance: answer?.instance, tables: answeredTables(pod) };
  const message = `The sidecar of the pod ${metadata.name} gets ${image} in place of ${from}`;
  return {
    pod,
    image,
    upgrade: { pod: metadata.uid, state: 'trying', to: image, since: now, ...before },
    event: { type: 'Normal', reason: 'SidecarUpgrading', message },
  };
}

/** The pod gets the image as a new pod does, with no trial. */
function give(pod: SidecarPod, image: string, now: Millis): PodPatch {
  const patch = begin(pod, image, now);
  return { ...patch, upgrade: { ...patch.upgrade, state: 'given' } };
}
