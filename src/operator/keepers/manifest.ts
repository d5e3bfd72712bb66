// A keeper's workload: the same for the one that `dimtable keeper` prints and for those that the operator makes.
import { DATA_VOLUME, IMAGE_USER } from '../../protocol/container.ts';
import { annotationName } from '../inject/annotations.ts';
import { INJECT_LABEL } from '../sidecar-of.ts';

/** A StatefulSet's name, with the hash of its revision, must fit in a label's 63 characters. */
export const MAX_KEEPER_NAME = 52;

export interface KeeperManifestOptions {
  metadata: { name: string; namespace?: string };
  tables: readonly string[];
  /** The labels that tell its pods from those of other keepers. */
  selector: Record<string, string>;
  image: string;
  cpuLimit?: string;
  /** With a volume it is a StatefulSet. */
  volume?: { size: string | number; storageClass?: string; ownerReferences?: object[] };
  /** More for its pod's labels, annotations and spec. */
  pod?: { labels?: Record<string, string>; annotations?: Record<string, string>; spec?: object };
}

export interface KeeperManifest {
  apiVersion: string;
  kind: 'Deployment' | 'StatefulSet';
  metadata: KeeperManifestOptions['metadata'];
  spec: object;
}

export function keeperManifest(options: KeeperManifestOptions): KeeperManifest {
  const { metadata, tables, selector, volume, pod } = options;
  const labels = { 'app.kubernetes.io/name': 'dimtable-keeper', ...selector };
  const template = {
    metadata: {
      labels: { ...pod?.labels, ...labels, [INJECT_LABEL]: 'true' },
      annotations: {
        ...pod?.annotations,
        [annotationName('keeper')]: 'true',
        [annotationName('tables')]: tables.join(','),
      },
    },
    spec: { ...pod?.spec, ...podSpec(options) },
  };
  const spec = { replicas: 1, selector: { matchLabels: labels }, template };
  if (!volume) return { apiVersion: 'apps/v1', kind: 'Deployment', metadata, spec };
  const { size: storage, storageClass: storageClassName, ownerReferences } = volume;
  const claim = {
    // Injection gives the sidecar the volume of this name.
    metadata: { name: DATA_VOLUME, ownerReferences },
    spec: { accessModes: ['ReadWriteOnce'], storageClassName, resources: { requests: { storage } } },
  };
  // Under the default policy, a pod that is not ready is never replaced by an edit.
  const policy = { serviceName: metadata.name, podManagementPolicy: 'Parallel' };
  return {
    apiVersion: 'apps/v1',
    kind: 'StatefulSet',
    metadata,
    spec: { ...policy, ...spec, volumeClaimTemplates: [claim] },
  };
}

/** It meets the `restricted` level. The chart's keeper-policy.yaml lets the operator make no other pod. */
function podSpec({ image, cpuLimit, volume }: KeeperManifestOptions): object {
  return {
    automountServiceAccountToken: false,
    securityContext: {
      runAsNonRoot: true,
      fsGroup: volume && IMAGE_USER,
      seccompProfile: { type: 'RuntimeDefault' },
    },
    containers: [
      {
        name: 'keeper',
        image,
        args: ['idle'],
        resources: { requests: { cpu: '10m', memory: '32Mi' }, limits: { cpu: cpuLimit, memory: '64Mi' } },
        securityContext: {
          allowPrivilegeEscalation: false,
          readOnlyRootFilesystem: true,
          capabilities: { drop: ['ALL'] },
        },
      },
    ],
  };
}
