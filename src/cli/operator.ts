import { KubeConfig } from '@kubernetes/client-node';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { createLog, LOG_LEVELS } from '../base/log.ts';
import { parseDuration, parseSize } from '../base/units.ts';
import { parseCpu, SIZINGS } from '../operator/inject/annotations.ts';
import { keeperSettingsSchema } from '../operator/keepers/workload.ts';
import { runOperator, type Settings } from '../operator/operator.ts';
import { UPGRADE_POLICIES } from '../operator/upgrade/observed.ts';
import { countFlag } from './flags.ts';

function parser<T>(parse: (text: string) => T | undefined, expected: string): (text: string) => T {
  return (text) => {
    const value = parse(text);
    if (value === undefined) throw new InvalidArgumentError(`It must be ${expected}.`);
    return value;
  };
}

const port = countFlag(1, 65_535);
const duration = parser(parseDuration, 'a duration like 30d');
const size = parser(parseSize, 'a size like 320Mi');
const cpu = parser(parseCpu, 'an amount of CPU like 250m or 2');
const names = (text: string): string[] => [...new Set(text.split(',').filter(Boolean))];
const jsonObject = parser((text) => {
  try {
    const value = JSON.parse(text);
    return value?.constructor === Object ? (value as object) : undefined;
  } catch {
    return undefined;
  }
}, 'a JSON object');
const keeperSettings = parser(
  (text) => keeperSettingsSchema.safeParse(jsonObject(text)).data,
  "the chart's value keepers",
);
const fromPod = (flags: string, about: string, variable: string): Option =>
  new Option(flags, about).env(variable).makeOptionMandatory();
const level = (flags: string, about: string): Option => new Option(flags, about).choices(LOG_LEVELS).default('info');

function parsed(flags: string, about: string, parse: (text: string) => number, preset: string): Option {
  return new Option(flags, about).argParser(parse).default(parse(preset), preset);
}

export function define(command: Command): void {
  command
    .description('Run the webhooks and the controller. The Helm chart starts this; it is not meant for a terminal.')
    .option('--name <name>', 'the name of its Service, Lease and webhook configurations', 'dimtable')
    .addOption(fromPod('--namespace <name>', 'its own namespace', 'DIMTABLE_NAMESPACE'))
    .addOption(fromPod('--pod-name <name>', 'its name in the Lease', 'DIMTABLE_POD_NAME'))
    .addOption(fromPod('--host <a,b>', 'the addresses to listen on', 'DIMTABLE_POD_IP'))
    .option('--webhook-port <port>', 'the port of the webhooks', port, 9443)
    .option('--status-port <port>', 'the port of /healthz, /readyz and /metrics', port, 8080)
    .option('--watch-namespaces <a,b>', 'the namespaces to serve; none means all', names, [])
    .option('--patches-per-second <n>', 'the most pods that get new orders in a second', countFlag(1, 1000), 20)
    .addOption(level('--log-level <level>', 'what it logs'))
    .option('--certificate-secret <name>', "the Secret with the webhook's certificate", 'dimtable-webhook')
    .option('--external-certificate', 'leave that Secret and the caBundle to another, such as cert-manager', false)
    .addOption(parsed('--certificate-lifetime <duration>', 'how long a certificate lasts', duration, '365d'))
    .addOption(parsed('--renew-before <duration>', 'how early it is renewed', duration, '30d'))
    .option('--keepers <json>', "the chart's values for the keepers that it makes", keeperSettings, { enabled: true })
    .requiredOption('--sidecar-image <image>', 'the image to inject')
    .addOption(
      new Option('--sidecar-upgrade <when>', 'which running sidecars get that image')
        .choices(UPGRADE_POLICIES)
        .default('WhenNeeded'),
    )
    .addOption(parsed('--sidecar-upgrade-timeout <duration>', 'when an upgrade is taken back', duration, '60s'))
    .option('--allow-image-annotation', 'let a pod name another with dimtable.io/image', false)
    .option('--sidecar-security-context <json>', 'its securityContext, in place of a restricted one', jsonObject)
    .option('--sidecar-pull-policy <policy>', 'its pull policy', 'IfNotPresent')
    .option('--sidecar-pull-secrets <a,b>', 'pull secrets to add to injected pods', names, [])
    .option('--sidecar-base-memory <size>', "its memory besides its tables' (default: by their policies)", size)
    .addOption(
      new Option('--sidecar-memory <sizing>', "how its tables' memory is sized").choices(SIZINGS).default('declared'),
    )
    .option('--sidecar-max-memory <size>', 'refuse a pod whose sidecar would need more', size)
    .addOption(parsed('--sidecar-cpu-request <cpu>', 'its CPU request', cpu, '100m'))
    .option('--sidecar-cpu-limit <cpu>', 'its CPU limit', cpu)
    .addOption(parsed('--sidecar-guaranteed-cpu <cpu>', 'its CPU in a Guaranteed pod', cpu, '500m'))
    .addOption(level('--sidecar-log-level <level>', 'what it logs'))
    .addHelpText('after', '\nExample:\n  helm install dimtable charts/dimtable -n dimtable-system --create-namespace')
    .action(() => run(command));
}

async function run(command: Command): Promise<void> {
  const settings = settingsOf(command);
  if (settings.certificate.renewBefore >= settings.certificate.lifetime) {
    command.error('error: --renew-before must be shorter than --certificate-lifetime');
  }
  const config = new KubeConfig();
  config.loadFromDefault();
  const ending = new AbortController();
  for (const signal of ['SIGTERM', 'SIGINT']) process.once(signal, () => ending.abort());
  await runOperator(settings, config, createLog(command.opts().logLevel), ending.signal);
  // A request to an API server that has gone would keep the process for its whole timeout.
  process.exit();
}

function settingsOf(command: Command): Settings {
  const flags = command.opts();
  const { name, namespace, podName, webhookPort, statusPort, watchNamespaces, patchesPerSecond } = flags;
  return {
    ...{ name, namespace, podName, webhookPort, statusPort, watchNamespaces, patchesPerSecond },
    hosts: names(flags.host),
    certificate: {
      secret: flags.certificateSecret,
      external: flags.externalCertificate,
      lifetime: flags.certificateLifetime,
      renewBefore: flags.renewBefore,
    },
    keepers: flags.keepers,
    upgrade: { policy: flags.sidecarUpgrade, image: flags.sidecarImage, timeout: flags.sidecarUpgradeTimeout },
    sidecar: {
      image: flags.sidecarImage,
      allowImageAnnotation: flags.allowImageAnnotation,
      securityContext: flags.sidecarSecurityContext,
      pullPolicy: flags.sidecarPullPolicy,
      pullSecrets: flags.sidecarPullSecrets,
      baseMemory: flags.sidecarBaseMemory,
      memory: flags.sidecarMemory,
      maxMemory: flags.sidecarMaxMemory,
      cpuRequest: flags.sidecarCpuRequest,
      cpuLimit: flags.sidecarCpuLimit,
      guaranteedCpu: flags.sidecarGuaranteedCpu,
      logLevel: flags.sidecarLogLevel,
    },
  };
}
