import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { type Child, start } from '../support/processes.ts';
import { type Json, kubeconfigFor } from './api.ts';
import { expand, mapPaths, type PodView, variablesOf } from './environment.ts';
import { makeFileSystem } from './file-system.ts';

const ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';

/** Every image of this registry fails its pull. */
export const MISSING_REGISTRY = 'missing.test';

/** What runs in place of an image. */
export interface StandIn {
  entrypoint: string[];
  env?: Record<string, string>;
  /** The host's file or folder for each path of the image. */
  files?: Record<string, string>;
}

export interface Host {
  /** The API server's URL. */
  server: string;
  /** The program that an image stands for, if it is a known one. */
  entrypoint(image: string): string[] | undefined;
  /** By image. With these, each container has a file system of its own, with real paths and the names of Services. */
  standIns?: Record<string, StandIn>;
}

interface LaunchedPod extends PodView {
  hostname: string;
  hostsFile: string;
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
export function launcherFor(host: Host, pod: LaunchedPod, container: Json, root: string): Launcher {
  const standIn = host.standIns?.[container.image];
  const entrypoint = container.command ? [] : (standIn?.entrypoint ?? host.entrypoint(container.image));
  if (!entrypoint)
    throw new Error(`no image runs in the local cluster: give "${container.name}" a command from the host's PATH`);
  const mounts = container.volumeMounts ?? [];
  const mountPaths = mounts.map((mount: Json) => mount.mountPath);
  const mapped = (text: string) => (host.standIns ? text : mapPaths(text, mountPaths, root));
  const variables = variablesOf(pod, container);
  const home = join(root, 'home');
  mkdirSync(home, { recursive: true });
  const account = accountVariables(host.server, root);
  const env = {
    PATH: [dirname(process.execPath), process.env.PATH].join(delimiter),
    HOME: home,
    HOSTNAME: pod.object.metadata.name,
    ...account,
    ...standIn?.env,
    ...Object.fromEntries([...variables].map(([name, value]) => [name, mapped(value)])),
  };
  const cwd = container.workingDir ? mapped(container.workingDir) : home;
  const { hostname, hostsFile } = pod;
  const files = standIn?.files ?? {};
  const fileSystem = { folder: join(root, 'root'), files, mounts, volumes: root, hostname, hostsFile };
  const enter = host.standIns ? makeFileSystem(fileSystem, cwd) : [];
  const known = new Map([...Object.entries(account), ...variables]);
  const words = (texts: string[]) => texts.map((text) => mapped(expand(text, known)));
  const own = [...entrypoint, ...words([...(container.command ?? []), ...(container.args ?? [])])];
  return (command) => {
    const [program, ...args] = [...enter, ...(command ? words(command) : own)];
    const { NODE_COMPILE_CACHE } = process.env;
    const options = { env: { NODE_COMPILE_CACHE, ...env }, inheritEnv: false, input: '' };
    return start(program, args, { ...options, cwd: host.standIns ? home : cwd });
  };
}
