import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { type Child, start } from '../support/processes.ts';
import { type Json, kubeconfigFor } from './api.ts';
import { expand, mapPaths, type PodView, variablesOf } from './environment.ts';

const ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';

/** Every image of this registry fails its pull. */
export const MISSING_REGISTRY = 'missing.test';

export interface Host {
  /** The API server's URL. */
  server: string;
  /** The program that an image stands for, if it is a known one. */
  entrypoint(image: string): string[] | undefined;
}

/** Starts a container's own command, or another one (a probe, a hook) in the same surroundings. */
export type Launcher = (command?: string[]) => Child;

/** Clients look for their account at a fixed path, which a process on the host lacks. They read KUBECONFIG first. */
function accountVariables(server: string, root: string): Record<string, string> {
  const { hostname, port } = new URL(server);
  const address = { KUBERNETES_SERVICE_HOST: hostname, KUBERNETES_SERVICE_PORT: port };
  if (!existsSync(join(root, ACCOUNT, 'token'))) return address;
  const [token, ca, namespace] = ['token', 'ca.crt', 'namespace'].map((name) =>
    readFileSync(join(root, ACCOUNT, name), 'utf8'),
  );
  const KUBECONFIG = join(root, 'kubeconfig');
  writeFileSync(KUBECONFIG, kubeconfigFor({ server, token, ca, namespace }), { mode: 0o600 });
  return { ...address, KUBECONFIG };
}

/** `root` is the folder under which the container's volumes are mounted. */
export function launcherFor(host: Host, pod: PodView, container: Json, root: string): Launcher {
  const entrypoint = container.command ? [] : host.entrypoint(container.image);
  if (!entrypoint)
    throw new Error(`no image runs in the local cluster: give "${container.name}" a command from the host's PATH`);
  const mountPaths = (container.volumeMounts ?? []).map((mount: Json) => mount.mountPath);
  const mapped = (text: string) => mapPaths(text, mountPaths, root);
  const variables = variablesOf(pod, container);
  const home = join(root, 'home');
  mkdirSync(home, { recursive: true });
  const env = {
    PATH: [dirname(process.execPath), process.env.PATH].join(delimiter),
    HOME: home,
    HOSTNAME: pod.object.metadata.name,
    ...accountVariables(host.server, root),
    ...Object.fromEntries([...variables].map(([name, value]) => [name, mapped(value)])),
  };
  const cwd = container.workingDir ? mapped(container.workingDir) : home;
  const words = (texts: string[]) => texts.map((text) => mapped(expand(text, variables)));
  const own = [...entrypoint, ...words([...(container.command ?? []), ...(container.args ?? [])])];
  return (command) => {
    const [program, ...args] = command ? words(command) : own;
    const { NODE_COMPILE_CACHE } = process.env;
    return start(program, args, { env: { NODE_COMPILE_CACHE, ...env }, cwd, inheritEnv: false, input: '' });
  };
}
