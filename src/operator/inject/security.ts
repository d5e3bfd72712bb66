import type { NewPod, SecurityContext } from '../../kubernetes/objects.ts';
import { IMAGE_USER } from '../../protocol/container.ts';
import { type Addition, add } from './patch.ts';

/** What the `restricted` Pod Security level asks for. */
const RESTRICTED: SecurityContext = {
  runAsNonRoot: true,
  allowPrivilegeEscalation: false,
  readOnlyRootFilesystem: true,
  capabilities: { drop: ['ALL'] },
  seccompProfile: { type: 'RuntimeDefault' },
};

/** Kubernetes mounts the pod's token only where nothing else is mounted. */
export const NO_TOKEN = {
  name: 'dimtable-no-token',
  mountPath: '/var/run/secrets/kubernetes.io/serviceaccount',
  readOnly: true,
  source: { emptyDir: {} },
} as const;

/** The sidecar keeps a seccomp profile that the pod names, and the pod's user unless that is root. */
export function securityContextFor(pod: NewPod, context: SecurityContext = RESTRICTED): SecurityContext {
  const { seccompProfile, ...rest } = context;
  const inherits = !seccompProfile || pod.spec.securityContext?.seccompProfile?.type === 'Localhost';
  return { ...(inherits ? rest : context), ...ownUser(pod, context) };
}

/** Keeps our init container at this index from inheriting a root user that a later webhook has given the pod. */
export function ownUserPatch(pod: NewPod, index: number): Addition[] {
  const user = ownUser(pod, pod.spec.initContainers?.[index]?.securityContext);
  return user ? [add(`/spec/initContainers/${index}/securityContext/runAsUser`, user.runAsUser)] : [];
}

/** The kubelet refuses to start a container that says `runAsNonRoot` and inherits root. */
function ownUser({ spec }: NewPod, context: SecurityContext = {}): { runAsUser: number } | undefined {
  const inheritsRoot = spec.securityContext?.runAsUser === 0 && context.runAsUser === undefined;
  return inheritsRoot && context.runAsNonRoot ? { runAsUser: IMAGE_USER } : undefined;
}
